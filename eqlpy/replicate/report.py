"""The page of verdicts and figures."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby

import pandas as pd

from eqlpy import __version__
from eqlpy.display.notebook import html_table
from eqlpy.replicate.auer import N_SAMPLES
from eqlpy.replicate.figures import FIGURES
from eqlpy.replicate.results import computed_values, right_values, tally
from eqlpy.replicate.verdicts import FAILED, STANDARD_ERRORS, Check
from eqlpy.reports.page import element, figure, page, wrap

_MOST_VALUES = 10  # in one row; longer columns are folded away
_MEANINGS = (
    "reproduced: the computed value agrees to the last printed digit, or within the allowance that its note gives.",
    "erratum: the printed value is wrong, and the computed one matches a right value that was found without eqlpy.",
    "not reproducible: the data, the random draw or a part of the method was never published.",
    "failed: the computed value misses what it must match.",
)
_SIMULATIONS = (
    f"Each value is from {N_SAMPLES:,} samples, with its Monte Carlo standard error. It agrees if it is within "
    f"{STANDARD_ERRORS} standard errors of the difference, which counts her error too. L and D are the numbers of "
    "location and dispersion effects in the model, α and γ their coefficients, and LM and DM her true models."
)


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
        element("th", check.verdict + (f" [{note}]" if note else "")),  # first, to be seen on a narrow screen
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
        parts += [element("h4", f"{check.claim.place}: {check.claim.quantity}"), html_table(values)]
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
    finding = f"{len(failed) or 'None'} of {len(checks)} checks failed."
    sample = "" if full else " Auer's tables are sampled; --full simulates every cell."
    parts = [
        element("p", f"eqlpy {__version__}. The figures follow the tables.{sample}", "note"),
        wrap("div", [element("p", finding)], "finding" + " failed" * bool(failed)),
        html_table(tally(checks)),
        wrap("ul", [element("li", meaning) for meaning in _MEANINGS]),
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
