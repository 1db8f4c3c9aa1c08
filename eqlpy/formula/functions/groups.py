"""Functions that summarise a column within the groups of a factor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.functions.factors import Cells, Levels, as_factor, interaction
from eqlpy.formula.functions.summaries import mean, variance
from eqlpy.formula.levels import one_string
from eqlpy.formula.values import FALSE, TRUE, Factor, Numbers, Refusal, Value, flag, text, vector

_MEAN = text(["mean"])
_SUMMARIES: dict[str, Callable[[Floats], Any]] = {
    "mean": mean,
    "median": np.median,
    "sum": np.sum,
    "min": np.min,
    "max": np.max,
    "var": variance,
    "sd": lambda values: np.sqrt(variance(values)),
    "length": len,
}


def _by_level(values: Floats, groups: Factor, function: Value) -> Floats:
    """Summarise the values of each level. An empty level, or one with a missing value, gives NaN."""
    if (name := one_string(function, "FUN")) not in _SUMMARIES:
        raise Refusal(f"FUN must be one of {', '.join(_SUMMARIES)}.")
    if len(values) != len(groups):
        raise Refusal("the values and the groups differ in length.")
    order = np.argsort(groups.codes, kind="stable")
    parts = np.split(values[order], np.searchsorted(groups.codes[order], np.arange(len(groups.levels))))
    return np.array([_SUMMARIES[name](part) if len(part) else np.nan for part in parts[1:]], dtype=float)


@dataclass(frozen=True)
class GroupSummaries:
    cells: Cells
    summaries: Floats

    def __call__(self, x: Value, *groups: Value) -> Numbers:
        cells = self.cells(*groups)
        # As in R, a row without a group keeps its own value.
        return Numbers(np.where(cells.missing(), vector(x), cells.per_level(self.summaries)))


def _ave(x: Value, *groups: Value, FUN: Value = _MEAN) -> GroupSummaries:
    if not groups:
        raise Refusal("give a factor to group by, or use mean().")
    cells = interaction(*groups, drop=TRUE)
    return GroupSummaries(cells, _by_level(vector(x), cells(*groups), FUN))


def _reorder(x: Value, X: Value, FUN: Value = _MEAN, *, decreasing: Value = FALSE) -> Levels:
    learnt = as_factor(x)
    scores = _by_level(vector(X), learnt(x), FUN)
    order = np.argsort(-scores if flag(decreasing, "decreasing") else scores, kind="stable")
    levels = tuple(learnt.levels[i] for i in order)
    return replace(learnt, levels=levels, labels=levels, contrast=None)


FUNCTIONS = {"ave": Builtin(_ave, Needs.BASIS), "reorder": Builtin(_reorder, Needs.BASIS)}
