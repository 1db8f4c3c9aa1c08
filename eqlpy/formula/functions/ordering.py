"""Functions that reorder, search or run along a vector."""

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.functions.vectors import take
from eqlpy.formula.levels import all_levels, find_levels, labelled, with_levels
from eqlpy.formula.limits import MAX_LENGTH
from eqlpy.formula.values import FALSE, Factor, Numbers, Refusal, Value, constant, flag, vector, whole

_ONE, _SIX = constant(1), constant(6)


def _keys(x: Value) -> Floats:
    """Return numbers that sort as the value does."""
    if isinstance(x, Numbers):
        return vector(x)
    levels = all_levels(x)
    return with_levels(x, levels).per_level(np.arange(len(levels)))


def _sort(x: Value, decreasing: Value = FALSE) -> Value:
    keys = -_keys(x) if flag(decreasing, "decreasing") else _keys(x)
    return take(x, np.argsort(keys, kind="stable")[: np.count_nonzero(~np.isnan(keys))])


def _rank(x: Value) -> Numbers:
    ranks, missing = pd.Series(_keys(x)).rank().to_numpy(copy=True), x.missing()
    # As in R, missing values take the last ranks, in the order of their rows.
    ranks[missing] = np.arange(len(x) - missing.sum(), len(x)) + 1
    return Numbers(ranks)


def _end(last: bool) -> Builtin:
    def apply(x: Value, n: Value = _SIX) -> Value:
        count, positions = whole(n, "n", -MAX_LENGTH, MAX_LENGTH), np.arange(len(x))
        return take(x, positions[::-1][:count][::-1] if last else positions[:count])

    return Builtin(apply, Needs.POSITION)


def _diff(x: Value, lag: Value = _ONE) -> Numbers:
    values, step = vector(x), whole(lag, "lag", 1, MAX_LENGTH)
    return Numbers(values[step:] - values[:-step])


def _match(x: Value, table: Value) -> Numbers:
    if isinstance(x, Factor) or isinstance(table, Factor):
        a, b = labelled(x), labelled(table)
        # A string that the table lacks gets -1, which is no level's position.
        wanted, known = a.per_level(find_levels(a.levels, b.levels)), b.per_level(np.arange(len(b.levels)))
    else:
        wanted, known = vector(x), vector(table)
    distinct, first = np.unique(known, return_index=True)
    return Numbers(np.append(first + 1.0, np.nan)[pd.Index(distinct).get_indexer(wanted)], "integer")


def _find_interval(
    x: Value,
    vec: Value,
    rightmost_closed: Value = FALSE,
    all_inside: Value = FALSE,
    left_open: Value = FALSE,
) -> Numbers:
    values, breaks, is_open = vector(x), vector(vec), flag(left_open, "left.open")
    if not len(breaks) or vec.missing().any() or (breaks[1:] < breaks[:-1]).any():
        raise Refusal("vec must be numbers in rising order, with none missing.")
    found = np.searchsorted(breaks, values, side="left" if is_open else "right")
    if flag(rightmost_closed, "rightmost.closed"):
        found[values == breaks[0 if is_open else -1]] = 1 if is_open else len(breaks) - 1
    if flag(all_inside, "all.inside"):
        found = np.clip(found, 1, len(breaks) - 1)
    return Numbers(np.where(np.isnan(values), np.nan, found), "integer")


def _unique(x: Value) -> Value:
    return take(x, np.sort(np.unique(_keys(x), return_index=True)[1]))


FUNCTIONS = {
    "rev": Builtin(lambda x: take(x, np.arange(len(x))[::-1]), Needs.POSITION),
    "sort": Builtin(_sort, Needs.POSITION),
    "rank": Builtin(_rank, Needs.POSITION),
    "head": _end(last=False),
    "tail": _end(last=True),
    "diff": Builtin(_diff, Needs.POSITION),
    "cumsum": Builtin(lambda x: Numbers(np.cumsum(vector(x))), Needs.POSITION),
    "unique": Builtin(_unique, Needs.SUMMARY),
    "match": Builtin(_match),
    "findInterval": Builtin(_find_interval),
}
