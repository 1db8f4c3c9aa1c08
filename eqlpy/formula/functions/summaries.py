"""Functions that reduce a column to a few values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.levels import all_levels
from eqlpy.formula.values import (
    FALSE,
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


def _of_one(function: Callable[[Floats], Any]) -> Builtin:
    def apply(x: Value, *, na_rm: Value = FALSE) -> Numbers:
        return constant(function(_present(vector(x), na_rm)))

    return Builtin(apply, Needs.SUMMARY)


def _of_all(function: Callable[[Floats], Any]) -> Builtin:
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
}
