"""Functions that reduce a column to a few values, as a whole or within the groups of a factor."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.arrays import Floats
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.functions.factors import Crossing, Levels, as_factor, interaction
from eqlpy.formula.levels import all_levels, one_string
from eqlpy.formula.values import (
    FALSE,
    TRUE,
    Factor,
    Numbers,
    Refusal,
    Value,
    constant,
    finite,
    flag,
    numbers,
    scalar,
    text,
    vector,
)

_SEVEN = constant(7)
_QUARTILES = constant([0, 0.25, 0.5, 0.75, 1])
_MEAN = text(["mean"])


def mean(values: Floats) -> float:
    # R sums in extended precision, and the last bit decides `x > mean(x)` for a value at the mean.
    return float(values.sum(dtype=np.longdouble) / np.longdouble(len(values)))


def quantiles(values: Floats, probabilities: Floats) -> Floats:
    """Return quantiles of type 7, rounded as in R so that `cut` puts a value at a break on the same side."""
    ordered = np.sort(values)
    position = 1 + (len(values) - 1) * probabilities
    low, high = ordered[np.floor(position).astype(int) - 1], ordered[np.ceil(position).astype(int) - 1]
    share = position - np.floor(position)
    return np.where(low == high, low, (1 - share) * low + share * high)


def variance(values: Floats) -> float:
    return mean((values - mean(values)) ** 2) * len(values) / np.float64(len(values) - 1)


def _present(values: Floats, na_rm: Value) -> Floats:
    missing = np.isnan(values)
    if missing.any() and not flag(na_rm, "na.rm"):
        raise Refusal("a value is missing in {rows}, so the result would be NA. Add na.rm = TRUE.", missing)
    if missing.all():
        raise Refusal("there are no values.")
    return values[~missing]


def _of_one(function: Callable[[Floats], ArrayLike]) -> Builtin:
    def apply(x: Value, *, na_rm: Value = FALSE) -> Numbers:
        return constant(function(_present(vector(x), na_rm)))

    return Builtin(apply, Needs.SUMMARY)


def _of_all(function: Callable[[Floats], ArrayLike]) -> Builtin:
    def apply(x: Value, *others: Value, na_rm: Value = FALSE) -> Numbers:
        values = np.concatenate([numbers(value).values.ravel() for value in (x, *others)])
        return constant(function(_present(values, na_rm)))

    return Builtin(apply, Needs.SUMMARY)


def _quantile(
    x: Value, probs: Value = _QUARTILES, na_rm: Value = FALSE, names: Value = FALSE, type_: Value = _SEVEN
) -> Numbers:
    if scalar(type_, "type") != 7:
        raise Refusal("only quantiles of type 7, R's default, are supported. Give the numbers themselves.")
    probabilities = finite(probs, "probs")
    if ((probabilities < 0) | (probabilities > 1)).any():
        raise Refusal("probs must lie between 0 and 1.")
    return Numbers(quantiles(_present(vector(x), na_rm), probabilities))


def _weighted_mean(x: Value, w: Value, *, na_rm: Value = FALSE) -> Numbers:
    if len(x) != len(w):
        raise Refusal("x and w differ in length.")
    values = _present(vector(x), na_rm)
    weights = finite(Numbers(vector(w)[~x.missing()]), "w")
    return constant(np.divide(mean(values * weights), mean(weights)))


def _length(x: Value) -> Numbers:
    return constant(len(x) if isinstance(x, Factor) else x.values.size, "integer")


def _levels(x: Value) -> Factor:
    if not isinstance(x, Factor):
        raise Refusal("numbers have no levels. Put them in factor() first.")
    return text(all_levels(x))


_SUMMARIES: dict[str, Callable[[Floats], ArrayLike]] = {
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
    cells: Crossing
    summaries: Floats
    keeps_time: bool = False  # a group's first date is a date, but its size is not

    def __call__(self, x: Value, *groups: Value) -> Numbers:
        cells = self.cells(*groups)
        # As in R, a row without a group keeps its own value.
        values = np.where(cells.missing(), vector(x), cells.per_level(self.summaries))
        return Numbers(values, time=numbers(x).time if self.keeps_time else None)


def _ave(x: Value, *groups: Value, FUN: Value = _MEAN) -> GroupSummaries:
    if not groups:
        raise Refusal("give a factor to group by, or use mean().")
    cells = interaction(*groups, drop=TRUE)
    summaries = _by_level(vector(x), cells(*groups), FUN)
    return GroupSummaries(cells, summaries, one_string(FUN, "FUN") not in ("length", "var", "sd"))


def _reorder(x: Value, X: Value, FUN: Value = _MEAN, *, decreasing: Value = FALSE) -> Levels:
    learnt = as_factor(x)
    scores = _by_level(vector(X), learnt(x), FUN)
    order = np.argsort(-scores if flag(decreasing, "decreasing") else scores, kind="stable")
    levels = tuple(learnt.levels[i] for i in order)
    return replace(learnt, levels=levels, labels=levels, contrast=None)


FUNCTIONS = {
    "mean": _of_one(mean),
    "median": _of_one(np.median),
    "var": _of_one(variance),
    "sd": _of_one(lambda values: np.sqrt(variance(values))),
    "mad": _of_one(lambda values: 1.4826 * np.median(np.abs(values - np.median(values)))),
    "weighted.mean": Builtin(_weighted_mean, Needs.SUMMARY),
    "IQR": _of_one(lambda values: np.diff(quantiles(values, np.array([0.25, 0.75])))),
    "sum": _of_all(lambda values: values.sum(dtype=np.longdouble)),
    "min": _of_all(np.min),
    "max": _of_all(np.max),
    "range": _of_all(lambda values: [values.min(), values.max()]),
    "quantile": Builtin(_quantile, Needs.SUMMARY),
    "length": Builtin(_length, Needs.SUMMARY),
    "levels": Builtin(_levels, Needs.SUMMARY),
    "nlevels": Builtin(lambda x: _length(_levels(x)), Needs.SUMMARY),
    "ave": Builtin(_ave, Needs.BASIS),
    "reorder": Builtin(_reorder, Needs.BASIS),
}
