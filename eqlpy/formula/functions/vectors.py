"""Functions that build vectors and matrices, reorder or search them, and take elements out of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.functions.factors import interaction
from eqlpy.formula.levels import all_levels, find_level, find_levels, labelled, merged, strings, with_levels
from eqlpy.formula.limits import MAX_LENGTH, MAX_LEVELS
from eqlpy.formula.values import (
    FALSE,
    NULL,
    TRUE,
    Factor,
    Numbers,
    Refusal,
    Value,
    check_size,
    common_kind,
    common_length,
    constant,
    finite,
    flag,
    matrix,
    numbers,
    scalar,
    text,
    vector,
    whole,
)

_ONE = constant(1)
_SIX = constant(6)


def _check_length(length: float) -> int:
    if not length <= MAX_LENGTH:
        raise Refusal(f"{length:,.0f} values pass the limit of {MAX_LENGTH:,} for a vector.")
    return int(length)


def positions_of(index: Value, length: int) -> Ints:
    """Return the 0-based positions that R's numeric index selects: it counts from 1, and negatives exclude."""
    values = np.trunc(finite(index, "positions"))
    if (np.abs(values) > length).any():
        raise Refusal(f"the position {np.abs(values).max():.0f} is beyond the last, {length:,}.")
    positions = values[values != 0].astype(np.intp)
    if (positions > 0).all():
        return positions - 1
    if (positions > 0).any():
        raise Refusal("positive and negative positions cannot be mixed.")
    return np.delete(np.arange(length), -positions - 1)


def take(x: Value, positions: Ints) -> Value:
    """Take elements by position. -1 gives NA."""
    if isinstance(x, Factor):
        return replace(x, codes=np.append(x.codes, -1)[positions])
    return Numbers(np.append(vector(x), np.nan)[positions], x.kind)


def _elements(x: Value, i: Value) -> Value:
    if isinstance(i, Factor):
        if i.is_text:
            raise Refusal("elements cannot be taken by name.")
        i = Numbers(i.per_level(np.arange(1, len(i.levels) + 1)))
    values = vector(i)
    if i.kind == "logical":
        if len(i) != len(x):
            raise Refusal(f"a logical index needs {len(x):,} values, not {len(i):,}.")
        return take(x, np.where(i.missing(), -1, np.arange(len(x)))[values != 0])
    if i.missing().any() and not (values < 1).any():
        positions = np.full(len(i), -1)
        positions[~i.missing()] = positions_of(Numbers(values[~i.missing()]), len(x))
        return take(x, positions)
    return take(x, positions_of(i, len(x)))


def _columns(x: Value, j: Value) -> Numbers:
    x = numbers(x)
    if x.values.ndim != 2:
        raise Refusal("only a matrix has columns.")
    if isinstance(j, Factor):
        positions = [find_level(name, x.column_names or ()) for name in strings(j, "the index")]
    elif j.kind == "logical":
        raise Refusal("columns are taken by number or by name.")
    else:
        positions = positions_of(j, x.values.shape[1]).tolist()
    if not positions:
        raise Refusal("no column is selected.")
    if len(positions) == 1:
        return Numbers(x.values[:, positions[0]], x.kind)
    check_size(len(x), len(positions))
    return Numbers(
        x.values[:, positions], x.kind, x.column_names and tuple(x.column_names[i] for i in positions)
    )


def _c(*values: Value, labels: tuple[str, ...]) -> Value:
    if not values:
        return NULL
    _check_length(sum(map(len, values)))
    numeric = [value for value in values if isinstance(value, Numbers)]
    if len(numeric) == len(values):
        return Numbers(
            np.concatenate([value.values.ravel(order="F") for value in numeric]), common_kind(numeric)
        )
    codes, levels = [], list[str]()
    for factor in map(labelled, values):
        codes.append(np.where(factor.missing(), -1, factor.codes.astype(np.intp) + len(levels)))
        levels += factor.levels
    only_factors = all(isinstance(value, Factor) and not value.is_text for value in values)
    return replace(merged(np.concatenate(codes), levels), is_text=not only_factors)


def _cbind(*values: Value, labels: tuple[str, ...]) -> Numbers:
    if not values:
        raise Refusal("there is nothing to bind.")
    length = common_length(values)
    names: list[str] = []
    for label, value in zip(labels, map(numbers, values), strict=True):
        names += [label] if value.values.ndim == 1 else value.column_names or [""] * value.values.shape[1]
    check_size(length, len(names))
    blocks = [np.broadcast_to(block, (length, block.shape[1])) for block in map(matrix, values)]
    return Numbers(np.hstack(blocks), column_names=tuple(names) if any(names) else None)


def _rep(x: Value, times: Value = _ONE, length_out: Value | None = None, each: Value = _ONE) -> Value:
    copies = whole(each, "each", 1, MAX_LENGTH)
    positions = np.arange(_check_length(len(x) * copies)) // copies
    if length_out is not None:
        length = whole(length_out, "length.out", 0, MAX_LENGTH)
        return take(x, np.resize(positions if len(x) else -1, length))
    counts = np.trunc(finite(times, "times"))
    if (counts < 0).any() or len(counts) not in (1, len(positions)):
        raise Refusal("times must be one count, or one for each element.")
    if len(counts) == 1:
        return take(x, np.resize(positions, _check_length(counts[0] * len(positions))))
    _check_length(counts.sum())
    return take(x, np.repeat(positions, counts.astype(np.intp)))


def _steps(start: float, end: float, step: float) -> Numbers:
    if start == end:
        return constant(start)
    if step == 0 or (end > start) != (step > 0):
        raise Refusal("by must step towards the end.")
    # The margin is R's: seq(0, 0.3, 0.1) reaches 0.3 although 0.3 / 0.1 is just under 3.
    return Numbers(start + step * np.arange(_check_length((end - start) / step + 1e-10) + 1))


def _colon(from_: Value, to: Value) -> Numbers:
    if len(from_) != 1 or len(to) != 1:
        raise Refusal(
            "inside a call, : makes a sequence between two numbers, or crosses two factors. For a product, use *."
        )
    start, end = scalar(from_, "the start"), scalar(to, "the end")
    values = _steps(start, end, 1.0 if end >= start else -1.0).values
    return Numbers(values, "integer" if start.is_integer() else "double")


def _colon_or_cross(a: Value, b: Value) -> Value:
    if isinstance(a, Factor) and isinstance(b, Factor):
        return interaction(a, b, sep=text([":"]), lex_order=TRUE)(a, b)
    return _colon(a, b)


def _gl(
    n: Value, k: Value, length: Value | None = None, labels: Value | None = None, ordered: Value = FALSE
) -> Factor:
    count, each = whole(n, "n", 1, MAX_LEVELS), whole(k, "k", 1, MAX_LENGTH)
    size = _check_length(count * each) if length is None else whole(length, "length", 0, MAX_LENGTH)
    names = [str(i + 1) for i in range(count)] if labels is None else strings(labels, "labels")
    if len(names) < count:
        raise Refusal(f"there are {len(names)} labels for {count} levels.")
    return merged(np.arange(size) // each % count, names, flag(ordered, "ordered"))


def _matrix(
    data: Value, nrow: Value | None = None, ncol: Value | None = None, byrow: Value = FALSE
) -> Numbers:
    values = numbers(data).values.ravel(order="F")
    width = 1 if ncol is None else whole(ncol, "ncol", 1, MAX_LENGTH)
    height = len(values) // width if nrow is None else whole(nrow, "nrow", 1, MAX_LENGTH)
    if not height or len(values) % height or (ncol is not None and height * width != len(values)):
        raise Refusal(f"{len(values):,} values do not fill a matrix of this shape.")
    return Numbers(values.reshape((height, -1), order="C" if flag(byrow, "byrow") else "F"))


def _across(average: bool) -> Builtin:
    def apply(x: Value, na_rm: Value = FALSE) -> Numbers:
        values = matrix(x)
        counted = ~np.isnan(values) | (not flag(na_rm, "na.rm"))
        return Numbers(values.sum(axis=1, where=counted) / (counted.sum(axis=1) if average else 1))

    return Builtin(apply)


def _as_vector(x: Value) -> Value:
    if isinstance(x, Factor):
        return Factor(x.codes, x.levels, is_text=True)
    return Numbers(x.values.ravel(order="F"), x.kind)


def _drop(x: Value) -> Value:
    return _as_vector(x) if isinstance(x, Numbers) and x.values.shape[1:] == (1,) else x


def _seq_along(along_with: Value) -> Numbers:
    return Numbers(np.arange(1.0, len(along_with) + 1), "integer")


def _seq_len(length_out: Value) -> Numbers:
    return Numbers(np.arange(1.0, whole(length_out, "length.out", 0, MAX_LENGTH) + 1), "integer")


def _seq(
    from_: Value | None = None,
    to: Value | None = None,
    by: Value | None = None,
    length_out: Value | None = None,
) -> Numbers:
    if from_ is not None and to is None and by is None and length_out is None:
        return _colon(_ONE, from_) if len(from_) == 1 else _seq_along(from_)
    start, end = scalar(_ONE if from_ is None else from_, "from"), scalar(_ONE if to is None else to, "to")
    step = scalar(_ONE if by is None else by, "by")
    if length_out is None:
        if by is None:
            return _colon(constant(start), constant(end))
        return Numbers(np.clip(_steps(start, end, step).values, min(start, end), max(start, end)))
    offsets = _seq_len(length_out).values - 1
    if to is None:
        return Numbers(start + step * offsets)
    if from_ is None:
        return Numbers(end - step * offsets[::-1])
    if by is not None:
        raise Refusal("give at most three of from, to, by and length.out.")
    return Numbers(np.linspace(start, end, len(offsets)))


OPERATORS = {":": Builtin(_colon_or_cross, Needs.POSITION)}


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
    "[": Builtin(_elements, Needs.POSITION),
    "[,": Builtin(_columns),
    "c": Builtin(_c, Needs.POSITION, labels_arguments=True),
    "cbind": Builtin(_cbind, labels_arguments=True),
    "matrix": Builtin(_matrix, Needs.POSITION),
    "as.matrix": Builtin(lambda x: replace(numbers(x), values=matrix(x), time=None)),
    "as.vector": Builtin(_as_vector),
    "drop": Builtin(_drop),
    "rowSums": _across(average=False),
    "rowMeans": _across(average=True),
    "gl": Builtin(_gl, Needs.POSITION),
    "rep": Builtin(_rep, Needs.POSITION),
    "seq": Builtin(_seq, Needs.POSITION),
    "seq_along": Builtin(_seq_along, Needs.POSITION),
    "seq_len": Builtin(_seq_len, Needs.POSITION),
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
