"""How a report names the response and the rows, and what it says of both at its head."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eqlpy.core.fit import Fit
from eqlpy.display.sentences import listed
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse
from eqlpy.formula.syntax import Call, Name, Node, names_in
from eqlpy.reports.source import Source
from eqlpy.screening.result import Screening

_NUMBER = r"-?[\d.]+(?:e[-+]\d+)?"
# The forms in which `name_rows` cites rows.
_CITED = {
    r"\b([Rr])ow(?= \d+\b)": lambda found: "Line" if found[1] == "R" else "line",
    r"\b([Rr])ows(?= \d+(?:,| and) \d)": lambda found: "Lines" if found[1] == "R" else "lines",
    r"\brows \((?=\d+, \d+, )": lambda _: "rows (lines ",
}


def _before_recoding(node: Node) -> tuple[Node, list[str]]:
    """Take off what only moves a few values of a response, and say what that was."""
    if not isinstance(node, Call) or len(set(names_in(node))) != 1:
        return node, []
    texts = list(map(deparse, node.arguments))
    if node.function == "ifelse" and len(texts) == 3 and re.fullmatch(_NUMBER, texts[1]):
        inner, steps = _before_recoding(node.arguments[2])
        if found := re.fullmatch(rf"{re.escape(deparse(inner))} == ({_NUMBER})", texts[0]):
            return inner, [*steps, f"{float(found[1]):g} was recoded to {float(texts[1]):.15g}"]
    if node.function in ("pmax", "pmin") and len(texts) == 2 and re.fullmatch(_NUMBER, texts[1]):
        inner, steps = _before_recoding(node.arguments[0])
        how = "below {0} were raised" if node.function == "pmax" else "above {0} were lowered"
        return inner, [*steps, f"values {how} to {{0}}".format(f"{float(texts[1]):.15g}")]
    return node, []


def spoken(node: Node) -> str:
    """Name a response as a person would.

    >>> [spoken(parse_formula(f"{y} ~ 1").response) for y in ("`air flow`", "cbind(dead, n - dead)", "I(y/100)")]
    ['air flow', 'dead out of n', 'y/100']
    """
    if isinstance(node, Name):
        return node.name
    if isinstance(node, Call) and node.function in ("I", "factor", "as.factor") and len(node.arguments) == 1:
        return spoken(node.arguments[0])
    if isinstance(node, Call) and node.function == "cbind" and len(node.arguments) == 2:
        first, second = map(deparse, node.arguments)
        total = (
            second.removesuffix(f" - {first}") if second.endswith(f" - {first}") else f"{first} + {second}"
        )
        return f"{spoken(node.arguments[0])} out of {total}"
    return deparse(node)


@dataclass(frozen=True)
class Wording:
    """The `response` in words, and as R code both as it was `fitted` and as it is `shown`, before any recoding."""

    response: str
    fitted: str
    shown: str
    recoding: str  # a sentence, if the formula itself recodes
    by_line: bool

    @classmethod
    def of(cls, result: Fit | Screening, source: Source | None) -> Wording:
        by_line = bool(source and source.by_line)
        fitted = parse_formula(
            result.data.spec.formula if isinstance(result, Fit) else result.formula
        ).response
        given = parse_formula(result.record.arguments["formula"]).response if result.record else fitted
        if given is None or fitted is None:
            return cls("the response", "", "", "", by_line)
        plain, steps = _before_recoding(given)
        recoding = f"In {spoken(plain)}, {listed(steps)} before the fit." if steps else ""
        return cls(spoken(plain), deparse(fitted), deparse(plain), recoding, by_line)

    def __call__(self, text: str) -> str:
        """Put a text of the result's into the report's terms."""
        if self.fitted != self.shown:
            text = text.replace(self.fitted, self.shown)
        text = re.sub(r"^([\d,]+ rows? with exact [a-z ]+) left out\.$", r"The fit leaves out \1.", text)
        text = re.sub(r"`(eqlpy [^`]*)`", r"“\1”", text)
        for pattern, replacement in _CITED.items() if self.by_line else ():
            text = re.sub(pattern, replacement, text)
        return text

    def formula(self, result: Fit | Screening) -> str:
        """Return the formula of a model, or that of the candidates of a screening."""
        if isinstance(result, Fit):
            return self(result.label.removesuffix(" | 1"))
        return self(_arguments(result).get("formula", result.formula))

    @property
    def row(self) -> str:
        return "Line" if self.by_line else "Row"


def _arguments(result: Fit | Screening) -> dict[str, Any]:
    return dict(result.record.arguments) if result.record else {}


def _rows_used(result: Fit | Screening) -> str:
    if not isinstance(result, Fit):
        return f"The analysis uses {result.nobs:,} runs."
    table, used = _arguments(result).get("data"), result.nobs
    left = {"for a missing value": result.n_missing, "for a weight of zero": result.data.n_weightless}
    if isinstance(table, pd.DataFrame):
        causes = ["by the subset"] * (_arguments(result).get("subset") is not None)
        causes += ["for an exact zero or one"] * (_arguments(result).get("zeros") == "drop")
        left[" or ".join(causes) or "before the fit"] = len(table) - used - sum(left.values())
    left = {why: count for why, count in left.items() if count > 0}
    if not left:
        return f"The fit uses {used:,} rows, and none was dropped."
    dropped = listed(f"{count:,} {why}" for why, count in left.items())
    return f"The fit uses {used:,} of {used + sum(left.values()):,} rows. It drops {dropped}."


def _row_names(result: Fit | Screening, source: Source | None) -> str:
    table = _arguments(result).get("data")
    if source and source.by_line:
        span = f", from {table.index[0]:,} to {table.index[-1]:,}" if table is not None else ""
        return f"In plots and tables, a row is named by its line in the file{span}."
    if source:
        return "Rows are numbered from 1."
    if isinstance(table, pd.DataFrame) and not table.index.equals(pd.RangeIndex(len(table))):
        return "Rows are named by their labels in the index of the table."
    return "Rows are numbered from 0, as in Python."


def about_the_rows(result: Fit | Screening, source: Source | None, wording: Wording) -> Iterator[str]:
    """Yield sentences on which rows the fit used, what it did to them, and how the report names them."""
    if source:
        yield f"The data are from {source.name}."
    yield _rows_used(result)
    for name, verb in (("subset", "subset is"), ("weights", "weights are"), ("offset", "offset is")):
        if (given := _arguments(result).get(name)) is not None:
            yield f"The {verb} {given if isinstance(given, str) else 'an array passed in Python'}."
    yield wording.recoding
    if isinstance(result, Fit) and result.data.mean and result.data.mean.design.response_kind == "factor":
        failure, *successes = result.data.mean.design.response_levels
        yield f"{wording.response} counts as a success where it is {listed(successes, 'or')}, and not {failure}."
    if isinstance(result, Fit) and result.data.in_memory:
        yield _row_names(result, source)
