"""The phrases in which a report says what a result found."""

from collections.abc import Iterable

import pandas as pd

from eqlpy.display import format_number
from eqlpy.display.axes import percent

_MOST_NAMED = 8
NO_TREND, ON_LINE = "should show no trend.", "Points far from the line are outliers, or a sign of skewness."


def briefly(x: float) -> str:
    return format_number(x, 3)


def listed(items: Iterable[str], joint: str = "and") -> str:
    """Join words as a sentence does.

    >>> listed(["a", "b", "c"])
    'a, b and c'
    """
    *first, last = words = list(items)
    if len(words) > _MOST_NAMED + 1:
        first, last = words[:_MOST_NAMED], f"{len(words) - _MOST_NAMED} more"
    return f"{', '.join(first)} {joint} {last}" if first else last


def name_estimates(parameters: pd.DataFrame, level: float) -> str:
    def one(name: str, x: float, low: float, high: float) -> str:
        return f"{name} = {briefly(x)} ({percent(level)} interval {briefly(low)} to {briefly(high)})"

    return listed(one(*row) for row in parameters.itertuples())


def clear_terms(table: pd.DataFrame, level: float, intercept: bool, of: str = "") -> str:
    """Name the coefficients of a summary's table whose Wald tests reject zero."""
    table = table.iloc[int(intercept) :]
    if table.empty:
        return ""
    clear = table[table.iloc[:, -1] < 1 - level]
    size = percent(round(1 - level, 10))
    if clear.empty:
        return f"No coefficient{of}, an intercept aside, differs from zero at the {size} level."
    signed = (f"{name} ({x:+.3g})" for name, x in clear.iloc[:, 0].items())
    return f"Coefficients{of} that differ from zero at the {size} level, each tested alone: {listed(signed)}."
