"""Checks as text and as JSON."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from eqlpy.display import format_table
from eqlpy.replicate.verdicts import AS_PUBLISHED, FAILED, VERDICTS, Check, Simulated, last_place


def tally(checks: Sequence[Check]) -> pd.DataFrame:
    """Return the number of checks by work and verdict."""
    counts = pd.DataFrame(0, list(dict.fromkeys(check.claim.work for check in checks)), list(VERDICTS))
    for check in checks:
        counts.loc[check.claim.work, check.verdict] += 1
    return counts


def right_values(check: Check) -> list[str]:
    """Return the right values of a claim that has any, with the published ones where those are right."""
    pairs = zip(check.claim.right, check.claim.published, strict=False)
    return [published if right == AS_PUBLISHED else right for right, published in pairs]


def _written(value: float | str | Simulated, like: str, more_digits: int) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Simulated):
        return f"{value.value:.2f} ± {value.error:.2f}"
    if "e" in like:
        return f"{value:.{len(like.partition('.')[2].partition('e')[0])}e}"
    return f"{value:.{more_digits - last_place(like)}f}"


def computed_values(check: Check) -> list[str]:
    """Return the computed values with the digits of those that they are compared with."""
    like, more_digits = right_values(check) or check.claim.published, 2 * check.claim.truncated
    return [_written(value, like[i], more_digits) for i, value in enumerate(check.computed)]


def summary_text(checks: Sequence[Check]) -> str:
    """Return the counts of the verdicts, and what went wrong in each failed check."""
    lines = [format_table(tally(checks))]
    for check in checks:
        if check.verdict == FAILED:
            claim, computed = check.claim, computed_values(check)
            lines += ["", f"failed: {claim.source}: {claim.topic}, {claim.quantity}. {check.reason}"]
            for i in [i for i, miss in enumerate(check.misses) if miss > 1][:5]:
                label = claim.labels[i] and f"{claim.labels[i]}: "
                right = f", right {right_values(check)[i]}" if claim.right else ""
                lines.append(f"  {label}published {claim.published[i]}{right}, computed {computed[i]}")
    return "\n".join(lines)


def _one_or_all(values: Sequence[Any]) -> Any:
    return list(values) if len(values) > 1 else next(iter(values), None)


def _as_numbers(printed: Sequence[str], check: Check) -> Any:
    def read(text: str) -> float | str:
        try:
            return float(text)
        except ValueError:  # a bound, or a name
            return text

    are_words = any(isinstance(value, str) for value in check.computed)
    return _one_or_all(printed if are_words else [read(text) for text in printed])


def json_fields(check: Check) -> dict[str, Any]:
    """Return a check's entry in JSON. Several values make a list, and none makes null."""
    claim, computed = check.claim, check.computed
    return {
        "source": claim.source,
        "quantity": f"{claim.topic}, {claim.quantity}",
        "labels": _one_or_all([label for label in claim.labels if label]),
        "published": _as_numbers(claim.published, check),
        "computed": _one_or_all(
            [value.value if isinstance(value, Simulated) else value for value in computed]
        ),
        "std_error": _one_or_all([value.error for value in computed if isinstance(value, Simulated)]),
        "right": _as_numbers(right_values(check), check),
        "verdict": check.verdict,
        "reason": check.reason or None,
    }
