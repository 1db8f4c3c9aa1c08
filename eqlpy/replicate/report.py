"""Checks as text, as JSON, and as the page of verdicts and figures."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby
from textwrap import fill

import pandas as pd

from eqlpy import __version__
from eqlpy.display import format_table
from eqlpy.replicate.auer import N_SAMPLES
from eqlpy.replicate.figures import FIGURES
from eqlpy.replicate.published import (
    AS_PUBLISHED,
    FAILED,
    STANDARD_ERRORS,
    VERDICTS,
    Check,
    Simulated,
    last_place,
)
from eqlpy.reports.page import element, figure, page, wrap
from eqlpy.reports.tables import table_html

_MOST_VALUES = 10  # in one row; longer columns are folded away
_UNCHECKED = "no data"
_MEANINGS = (
    "reproduced: the computed value agrees to the last printed digit, or within the allowance that its note gives.",
    "erratum: the computed value misses the printed one, and matches a right value that was found without eqlpy.",
    "not reproducible: the computed value misses the printed one, and matches a separate simulation. A part of the "
    "author's method was never published, so neither is called wrong.",
    "failed: the computed value misses what it must match.",
    f"{_UNCHECKED}: the data were never published. The printed values are listed, and do not count as checks.",
)
_SCANS = "The printed values were read from scans. A note marks the tables whose scan allowed two readings."
_SIMULATIONS = (
    f"Each value is from {N_SAMPLES:,} samples, with its Monte Carlo standard error. It agrees if it is within "
    f"{STANDARD_ERRORS} standard errors of the difference, which counts her error too. L and D are the numbers of "
    "location and dispersion effects in the model, α and γ their coefficients, and LM and DM her true models. A "
    "rate below about 1% cannot be told from zero, so in its row it only bounds ours from above. In tables 4.7, "
    "4.8 and 4.10 the last check of each method pools its false finds, and bounds them from both sides."
)


def _outcome(check: Check) -> str:
    return check.verdict if check.counts else _UNCHECKED


def tally(checks: Sequence[Check]) -> pd.DataFrame:
    """Return the number of checks by work and verdict, and of the results that have no data."""
    works = list(dict.fromkeys(check.claim.work for check in checks))
    counts = pd.DataFrame(0, works, [*VERDICTS, _UNCHECKED])
    for check in checks:
        counts.loc[check.claim.work, _outcome(check)] += 1
    return counts


def verdict_counts(checks: Sequence[Check]) -> dict[str, int]:
    """Return the number of checks with each verdict."""
    return {verdict: sum(_outcome(check) == verdict for check in checks) for verdict in VERDICTS}


def finding(checks: Sequence[Check]) -> str:
    """Return the counts as a sentence."""
    counts = verdict_counts(checks)
    total = sum(counts.values())
    reproduced, errata, open_ones, failed = counts.values()
    text = (
        f"Of {total} checks, {reproduced} reproduced, {errata} found an erratum, {open_ones} could not be "
        f"reproduced, and {failed or 'none'} failed."
    )
    if unchecked := len(checks) - total:
        text += f" Printed results without data, which are not checks: {unchecked}."
    return text


def right_values(check: Check) -> list[str]:
    """Return the right values of a claim that has any, with the published ones where those are right."""
    pairs = zip(check.claim.right, check.claim.published, strict=False)
    return [published if right == AS_PUBLISHED else right for right, published in pairs]


def _written(value: float | str | Simulated, like: str, more_digits: int) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Simulated):
        digits = 2 if value.error >= 0.05 else 3
        return f"{value.value:.{digits}f} ± {value.error:.{digits}f}"
    if "e" in like:
        return f"{value:.{len(like.partition('.')[2].partition('e')[0])}e}"
    return f"{value:.{more_digits - last_place(like)}f}"


def computed_values(check: Check) -> list[str]:
    """Return the computed values with the digits of those that they are compared with."""
    like, more_digits = right_values(check) or check.claim.published, 2 * check.claim.truncated
    return [_written(value, like[i], more_digits) for i, value in enumerate(check.computed)]


def summary_text(checks: Sequence[Check]) -> str:
    """Return the counts of the verdicts, and what went wrong in each failed check."""
    lines = [fill(finding(checks), 100), "", format_table(tally(checks))]
    for check in checks:
        if check.verdict == FAILED:
            claim, computed = check.claim, computed_values(check)
            lines += ["", f"failed: {claim.source}: {claim.topic}, {claim.quantity}. {check.reason}"]
            for i in [i for i, miss in enumerate(check.misses) if miss > 1][:5]:
                label = claim.labels[i] and f"{claim.labels[i]}: "
                right = f", right {right_values(check)[i]}" if claim.right else ""
                lines.append(f"  {label}published {claim.published[i]}{right}, computed {computed[i]}")
    return "\n".join(lines)


def _one_or_all(values: Sequence[object]) -> object:
    return list(values) if len(values) > 1 else next(iter(values), None)


def _as_numbers(printed: Sequence[str], check: Check) -> object:
    def read(text: str) -> float | str:
        try:
            return float(text)
        except ValueError:  # a bound, or a name
            return text

    are_words = any(isinstance(value, str) for value in check.computed)
    return _one_or_all(printed if are_words else [read(text) for text in printed])


def json_fields(check: Check) -> dict[str, object]:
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
        "checked": check.counts,
        "reason": check.reason or None,
    }


def _columns(check: Check) -> dict[str, Sequence[str]]:
    claim = check.claim
    return {"Published": claim.published, "Computed": computed_values(check), "Right": right_values(check)}


def _row(check: Check, names: Sequence[str], note: int | None) -> str:
    claim, columns, quantity = check.claim, _columns(check), check.claim.quantity
    shown = list(range(len(claim.published)))
    if len(shown) > _MOST_VALUES:
        quantity += f" (worst of {len(shown)})"
        shown = [check.worst]
    stacks = [claim.labels, *(columns[name] for name in names)]
    cells = [
        element(
            "th", _outcome(check) + (f" [{note}]" if note else "")
        ),  # first, to be seen on a narrow screen
        element("td", quantity, "words"),
        *(wrap("td", ["<br>".join(escape(stack[i]) for i in shown if stack)]) for stack in stacks),
        element("td", claim.place),
    ]
    return wrap("tr", cells, "failed" * (check.verdict == FAILED))


def _table(checks: Sequence[Check]) -> Iterator[str]:
    """Yield a table of checks, its notes, and the whole of its long columns."""
    reasons = list(dict.fromkeys(check.reason for check in checks if check.reason))
    numbers = {reason: i + 1 for i, reason in enumerate(reasons)}
    names = ["Published", "Computed"] + ["Right"] * any(check.claim.right for check in checks)
    head = [element("th", "Verdict"), element("th", "Quantity", "words")]
    head += [element("th", name) for name in ["", *names, "Source"]]
    rows = [_row(check, names, numbers.get(check.reason)) for check in checks]
    yield wrap("table", [wrap("thead", [wrap("tr", head)]), wrap("tbody", rows)], "checks")
    yield from (element("p", f"[{number}] {reason}", "note") for reason, number in numbers.items())
    long = [check for check in checks if len(check.claim.published) > _MOST_VALUES]
    parts = [element("summary", "All values of the long rows")]
    for check in long:
        values = pd.DataFrame({name: c for name, c in _columns(check).items() if c}, list(check.claim.labels))
        parts += [element("h4", f"{check.claim.place}: {check.claim.quantity}"), table_html(values)]
    if long:
        yield wrap("details", parts, "note")


def _figures() -> Iterator[str]:
    for title, panels in FIGURES.items():
        yield element("h3", title)
        images = [figure(*panel) for panel in panels]
        yield wrap("div", images, "panels" * (len(panels) > 1))


def replication_page(checks: Sequence[Check], full: bool) -> str:
    """Return the page: the counts, any failures, a table for each topic, and the figures."""
    failed = [check for check in checks if check.verdict == FAILED]
    sample = "" if full else " Auer's tables are sampled; --full simulates every cell."
    parts = [
        element("p", f"eqlpy {__version__}. The figures follow the tables.{sample}", "note"),
        wrap("div", [element("p", finding(checks))], "finding" + " failed" * bool(failed)),
        table_html(tally(checks)),
        wrap("ul", [element("li", meaning) for meaning in _MEANINGS]),
        element("p", _SCANS, "note"),
    ]
    if failed:
        parts.append(element("h2", "Failures"))
        for (work, topic), some in groupby(failed, lambda check: (check.claim.work, check.claim.topic)):
            parts += [element("h3", f"{work}. {topic}"), *_table(list(some))]
    for work, of_work in groupby(checks, lambda check: check.claim.work):
        parts.append(element("h2", work))
        topics = [list(some) for _, some in groupby(of_work, lambda check: check.claim.topic)]
        if any(some[0].claim.samples for some in topics):
            parts.append(element("p", _SIMULATIONS))
        for of_topic in topics:
            parts += [element("h3", of_topic[0].claim.topic), *_table(of_topic)]
    parts += [element("h2", "The figures of Thaler (2009)"), *_figures()]
    return page("The published results, recomputed", parts)
