"""Functions that make factors and give them contrasts. Each learns its levels from the whole column."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.conventions import conventions
from eqlpy.formula.contrasts import SCHEMES, check_matrix, contrast_coding, scheme_named
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.levels import (
    all_levels,
    check_level_count,
    find_level,
    find_levels,
    labelled,
    merged,
    one_string,
    strings,
    used_levels,
    with_fitted_levels,
    with_levels,
)
from eqlpy.formula.limits import MAX_CODING, MAX_LEVELS
from eqlpy.formula.values import (
    FALSE,
    NA,
    TRUE,
    Contrast,
    Factor,
    Numbers,
    Refusal,
    Value,
    common_length,
    constant,
    flag,
    refuse_infinite,
    text,
    vector,
    whole,
)

_DOT = text(["."])
_THREE = constant(3)


@dataclass(frozen=True)
class Levels:
    """Maps values to levels, and those to `labels`.

    `known` holds the values that the fit saw, if it found the levels itself: any other is then an error.
    With `keeps_missing`, the last label is that of NA.
    """

    levels: tuple[str, ...]
    labels: tuple[str, ...]
    ordered: bool
    known: tuple[str, ...] | None
    keeps_missing: bool = False
    contrast: Contrast | None = None

    def __call__(self, x: Value) -> Factor:
        factor = labelled(x)
        if self.known is not None:
            factor = with_fitted_levels(factor, self.known)
        codes = with_levels(factor, self.levels).codes
        if self.keeps_missing:
            codes = np.where(factor.missing(), np.intp(len(self.levels)), codes)
        return replace(merged(codes, self.labels, self.ordered), contrast=self.contrast)


def _factor(
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    exclude: Value = NA,
    ordered: Value | None = None,
) -> Levels:
    factor, excluded = labelled(x), labelled(exclude)
    if levels is None:
        found, has_missing = used_levels(factor), factor.missing().any()
    else:
        given = labelled(levels)
        check_level_count(len(given))
        found = tuple(given.levels[code] for code in given.codes if code >= 0)
        has_missing = given.missing().any()
        if len(set(found)) < len(found):
            raise Refusal("a level is given twice.")
    kept = tuple(itertools.compress(found, (i < 0 for i in find_levels(found, used_levels(excluded)))))
    keeps_missing = bool(has_missing and not excluded.missing().any())
    names = kept + ("NA",) * keeps_missing
    if labels is not None:
        given_names = strings(labels, "labels")
        if len(given_names) == 1 != len(names):
            given_names = [f"{given_names[0]}{i + 1}" for i in range(len(names))]
        names = _one_for_each(given_names, len(names), "levels")
    is_ordered = factor.ordered if ordered is None else flag(ordered, "ordered")
    return Levels(kept, names, is_ordered, found if levels is None else None, keeps_missing)


def _one_for_each(labels: Sequence[str], count: int, things: str) -> tuple[str, ...]:
    if len(labels) != count:
        raise Refusal(f"there are {len(labels)} labels for {count} {things}.")
    return tuple(labels)


def _ordered(
    x: Value, levels: Value | None = None, labels: Value | None = None, exclude: Value = NA
) -> Levels:
    return _factor(x, levels, labels, exclude, TRUE)


def as_factor(x: Value) -> Levels:
    factor = labelled(x)
    levels = all_levels(factor)
    return Levels(levels, levels, factor.ordered, levels, contrast=factor.contrast)


def _add_na(x: Value, ifany: Value = FALSE) -> Levels:
    learnt = as_factor(x)
    if flag(ifany, "ifany") and not x.missing().any():
        return learnt
    return replace(learnt, labels=(*learnt.labels, "NA"), keeps_missing=True, contrast=None)


def need_factor(x: Value) -> Levels:
    if isinstance(x, Numbers) and x.kind != "logical":
        raise Refusal("this needs a factor. Put the numbers in factor() first.")
    return as_factor(x)


def _relevel(x: Value, ref: Value) -> Levels:
    learnt = need_factor(x)
    if learnt.ordered:
        raise Refusal("an ordered factor has no baseline. Put it in factor(..., ordered = FALSE) first.")
    if len(ref) != 1:
        raise Refusal("ref must be one level, or its number.")
    levels = list(learnt.levels)
    if isinstance(ref, Factor):
        first = find_level(strings(ref, "ref")[0], levels)
    else:
        first = whole(ref, "ref, as a level's number,", 1, len(levels)) - 1
    levels.insert(0, levels.pop(first))
    return Levels(tuple(levels), tuple(levels), False, learnt.levels)


@dataclass(frozen=True)
class Crossing:
    """Crosses factors. The first varies fastest, or with `last_fastest` the last."""

    margins: tuple[Levels, ...]
    labels: tuple[str, ...]
    last_fastest: bool
    used: tuple[str, ...] | None = None

    def __call__(self, *values: Value) -> Factor:
        length = common_length(values)
        codes, missing, stride = np.zeros(length, dtype=np.intp), np.zeros(length, dtype=bool), 1
        pairs = list(zip(self.margins, values, strict=True))
        for margin, value in reversed(pairs) if self.last_fastest else pairs:
            factor = margin(value)
            codes += stride * factor.codes.astype(np.intp)
            missing |= factor.missing()
            stride *= len(factor.levels)
        cells = merged(np.where(missing, -1, codes), self.labels)
        return cells if self.used is None else with_fitted_levels(cells, self.used)


def interaction(
    x: Value, *others: Value, drop: Value = FALSE, sep: Value = _DOT, lex_order: Value = FALSE
) -> Crossing:
    margins = tuple(as_factor(value) for value in (x, *others))
    check_level_count(math.prod(len(margin.levels) for margin in margins))
    joint, step = one_string(sep, "sep"), 1 if flag(lex_order, "lex.order") else -1
    combinations = itertools.product(*(margin.levels for margin in margins[::step]))
    cells = Crossing(
        margins, tuple(joint.join(combination[::step]) for combination in combinations), step == 1
    )
    return replace(cells, used=used_levels(cells(x, *others))) if flag(drop, "drop") else cells


@dataclass(frozen=True)
class Intervals:
    """Puts numbers into intervals. Without `labels` it gives the intervals' numbers."""

    breaks: Floats
    right: bool
    include_lowest: bool
    labels: tuple[str, ...] | None
    ordered: bool

    def __call__(self, x: Value) -> Value:
        values, last = vector(x), len(self.breaks) - 2
        codes = np.searchsorted(self.breaks, values, side="left" if self.right else "right") - 1
        if self.include_lowest:
            codes[values == self.breaks[0 if self.right else -1]] = 0 if self.right else last
        codes[codes > last] = -1
        if self.labels is None:
            return Numbers(np.where(codes < 0, np.nan, codes + 1), "integer")
        return merged(codes, self.labels, self.ordered)


def _cut(
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value = FALSE,
    right: Value = TRUE,
    dig_lab: Value = _THREE,
    ordered_result: Value = FALSE,
) -> Intervals:
    if len(breaks) == 1:
        points = _equal_breaks(vector(x), whole(breaks, "the number of intervals", 2, MAX_LEVELS))
    else:
        points = np.sort(vector(breaks)[~breaks.missing()])
    check_level_count(len(points) - 1)
    if len(points) < 2 or not (points[1:] > points[:-1]).all():
        raise Refusal("the breaks must be two or more distinct numbers.")
    closed_right, closed_end = flag(right, "right"), flag(include_lowest, "include.lowest")
    if labels is None:
        names = _interval_labels(points, whole(dig_lab, "dig.lab", 1, 50), closed_right, closed_end)
    elif isinstance(labels, Numbers) and labels.kind == "logical" and labels.values.tolist() == [0]:
        names = None
    else:
        names = _one_for_each(strings(labels, "labels"), len(points) - 1, "intervals")
    return Intervals(points, closed_right, closed_end, names, flag(ordered_result, "ordered_result"))


def _equal_breaks(values: Floats, count: int) -> Floats:
    """Divide the range equally, and move its ends out by a thousandth so that they fall inside."""
    refuse_infinite(values)
    if np.isnan(values).all():
        raise Refusal("there are no values.")
    low, high = np.nanmin(values), np.nanmax(values)
    margin = (high - low or abs(low) or 1) / 1000
    if low == high:
        return np.linspace(low - margin, high + margin, count + 1)
    points = np.linspace(low, high, count + 1)
    points[[0, -1]] = low - margin, high + margin
    return points


def _interval_labels(points: Floats, digits: int, right: bool, closed_end: bool) -> tuple[str, ...] | None:
    # R pads Inf to the width of -Inf when both are there.
    infinity = " Inf" if points[0] == -np.inf else "Inf"
    for precision in range(digits, max(digits, 12) + 1):
        ends = [infinity if p == np.inf else f"{p + 0.0:.{precision}g}".replace("inf", "Inf") for p in points]
        if len(set(ends)) == len(ends):
            break
    else:
        return tuple(f"Range_{i}" for i in range(1, len(points)))
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in itertools.pairwise(ends)]
    if closed_end:
        end = 0 if right else -1
        labels[end] = f"[{labels[end][1:-1]}]"
    return tuple(labels)


def _base(base: Value | None, scheme: str | Numbers, levels: tuple[str, ...]) -> str | None:
    if base is None:
        return None
    if scheme != "treatment":
        raise Refusal("only treatment contrasts have a base.")
    if isinstance(base, Factor) and len(base) == 1:
        return levels[find_level(strings(base, "base")[0], levels)]
    return levels[whole(base, "base", 1, len(levels)) - 1]


def _check_dense(count: int) -> None:
    if count**2 > MAX_CODING:
        raise Refusal(f"{count:,} levels are too many for a full contrast matrix.")


def _complete(contr: Numbers, count: int, width: int) -> Numbers:
    """Add orthonormal columns to a contrast matrix that has too few, as R's ``contrasts<-`` does."""
    given = check_matrix(contr, count)
    if given.shape[1] >= width:
        return contr
    _check_dense(count)
    spanned = np.column_stack([np.ones(count), given])
    if np.linalg.matrix_rank(spanned) < spanned.shape[1]:
        raise Refusal("the contrast matrix is singular.")
    rest = np.linalg.qr(spanned, mode="complete")[0][:, spanned.shape[1] :]
    names = contr.column_names and contr.column_names + ("",) * rest.shape[1]
    return Numbers(np.column_stack([given, rest]), column_names=names)


def _attach(
    object_: Value,
    contr: Value | None = None,
    how_many: Value | None = None,
    *,
    base: Value | None = None,
    _as_function: Value | None = None,
) -> Levels:
    learnt = need_factor(object_)
    count = len(learnt.levels)
    width = None if how_many is None else whole(how_many, "how.many", 1, count - 1)
    scheme: str | Numbers
    if contr is None:
        scheme = "poly" if learnt.ordered else "treatment"
    elif isinstance(contr, Factor):
        scheme = scheme_named(", ".join(strings(contr, "contr")))
    else:
        scheme, width = _complete(contr, count, width or count - 1), width or count - 1
    # R 4.2 numbers the columns when it is given a function or further arguments. It has no base by name.
    numbered = any(v is not None for v in (_as_function, how_many, base)) and not isinstance(base, Factor)
    numbered = numbered and not conventions().contrasts_keep_levels
    contrast = Contrast(scheme, _base(base, scheme, learnt.levels), width, numbered=numbered)
    return replace(learnt, contrast=contrast)


def _matrix_of(scheme: str) -> Builtin:
    def apply(n: Value, base: Value | None = None) -> Numbers:
        if len(n) == 1:
            levels = tuple(str(i + 1) for i in range(whole(n, "n", 2, MAX_LEVELS)))
        else:
            levels = tuple(strings(n, "n"))
        _check_dense(len(levels))
        coding = contrast_coding(Contrast(scheme, _base(base, scheme, levels)), levels)
        return Numbers(coding.matrix.toarray(), column_names=coding.names)

    return Builtin(apply, Needs.SUMMARY)


FUNCTIONS = {
    "factor": Builtin(_factor, Needs.BASIS),
    "ordered": Builtin(_ordered, Needs.BASIS),
    "as.factor": Builtin(as_factor, Needs.BASIS),
    "as.ordered": Builtin(lambda x: _ordered(x), Needs.BASIS),
    "droplevels": Builtin(lambda x: _factor(x), Needs.BASIS),
    "addNA": Builtin(_add_na, Needs.BASIS),
    "relevel": Builtin(_relevel, Needs.BASIS),
    "interaction": Builtin(interaction, Needs.BASIS),
    "cut": Builtin(_cut, Needs.BASIS),
    "C": Builtin(_attach, Needs.BASIS),
    **{f"contr.{scheme}": _matrix_of(scheme) for scheme in SCHEMES},
}
