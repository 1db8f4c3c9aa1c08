"""R's arithmetic, comparisons and three-valued logic."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.formula.collation import sort_key
from eqlpy.formula.functions.builtin import Builtin
from eqlpy.formula.levels import find_level, find_levels, labelled, used_levels
from eqlpy.formula.values import (
    Factor,
    Kind,
    Numbers,
    Refusal,
    Value,
    align,
    common_kind,
    common_length,
    logical,
    names_of,
    numbers,
    vector,
)

Operation = Callable[[Floats, Floats], np.ndarray]


def _arithmetic(operation: Operation, lowest: Kind) -> Builtin:
    def apply(e1: Value, e2: Value) -> Numbers:
        kind = common_kind([numbers(e1), numbers(e2)], lowest)
        values = operation(*align(e1, e2))
        # Integers have no infinity in R: 1L %/% 0L is NA.
        if kind == "integer":
            values[np.isinf(values)] = np.nan
        return Numbers(values, kind, names_of(e1, e2))

    return Builtin(apply)


def _power(base: Floats, exponent: Floats) -> Floats:
    return base * base if exponent.shape == (1,) and exponent[0] == 2 else base**exponent


def _compare(operation: Operation, a: Floats, b: Floats) -> Numbers:
    return logical(operation(a, b), np.isnan(a) | np.isnan(b))


def _equality(operation: Operation) -> Builtin:
    def apply(e1: Value, e2: Value) -> Numbers:
        if isinstance(e1, Numbers) and isinstance(e2, Numbers):
            return _compare(operation, *align(e1, e2))
        common_length([e1, e2])
        a, b = labelled(e1), labelled(e2)
        return _compare(
            operation, a.per_level(find_levels(a.levels, b.levels)), b.per_level(np.arange(len(b.levels)))
        )

    return Builtin(apply)


def _ranks(e1: Value, e2: Value) -> list[Floats]:
    """Return numbers that are in the order of two values."""
    common_length([e1, e2])
    factors = [value for value in (e1, e2) if isinstance(value, Factor)]
    if any(not factor.ordered and not factor.is_text for factor in factors):
        raise Refusal("the levels of an unordered factor can only be compared by ==, != and %in%.")
    if scales := {factor.levels for factor in factors if factor.ordered}:
        if len(scales) > 1:
            raise Refusal("the two ordered factors have different levels.")
        [scale] = scales
        for value in (e1, e2):
            for level in used_levels(labelled(value)):
                if level not in scale:
                    find_level(level, scale)
        factors = [labelled(e1), labelled(e2)]
    elif len(factors) == 2:
        scale = tuple(sorted({*factors[0].levels, *factors[1].levels}, key=sort_key))
    else:
        # R would compare a number with text as text, by which 10 < "9". This refuses the text.
        return align(e1, e2)
    return [factor.per_level(find_levels(factor.levels, scale)) for factor in factors]


def _ordering(operation: Operation) -> Builtin:
    return Builtin(lambda e1, e2: _compare(operation, *_ranks(e1, e2)))


def _and(e1: Value, e2: Value) -> Numbers:
    a, b = align(e1, e2)
    false = (a == 0) | (b == 0)
    return logical(~false, ~false & (np.isnan(a) | np.isnan(b)))


def _not(x: Value) -> Numbers:
    values = numbers(x).values
    return logical(values == 0, np.isnan(values))


def _or(e1: Value, e2: Value) -> Numbers:
    return _not(_and(_not(e1), _not(e2)))


def _single(operation: Callable[[Value, Value], Numbers], elementwise: str) -> Builtin:
    def apply(e1: Value, e2: Value) -> Numbers:
        if common_length([e1, e2]) != 1:
            raise Refusal(f"{elementwise * 2} is for single values. For columns, write {elementwise}.")
        return operation(e1, e2)

    return Builtin(apply)


def _within(x: Value, table: Value) -> Numbers:
    if isinstance(x, Numbers) and isinstance(table, Numbers):
        found = np.isin(vector(x), table.values)
    else:
        factor = labelled(x)
        found = factor.per_level(find_levels(factor.levels, used_levels(labelled(table)))) >= 0
    return Numbers((found | (x.missing() & table.missing().any())).astype(float), "logical")


def _sign(factor: float) -> Builtin:
    def apply(x: Value) -> Numbers:
        x = numbers(x)
        return replace(x, values=factor * x.values, kind=common_kind([x], "integer"))

    return Builtin(apply)


UNARY = {"+": _sign(1.0), "-": _sign(-1.0), "!": Builtin(_not)}
BINARY = {
    "+": _arithmetic(np.add, "integer"),
    "-": _arithmetic(np.subtract, "integer"),
    "*": _arithmetic(np.multiply, "integer"),
    "/": _arithmetic(np.divide, "double"),
    "^": _arithmetic(_power, "double"),
    "%%": _arithmetic(np.mod, "integer"),
    "%/%": _arithmetic(np.floor_divide, "integer"),
    "==": _equality(np.equal),
    "!=": _equality(np.not_equal),
    "<": _ordering(np.less),
    "<=": _ordering(np.less_equal),
    ">": _ordering(np.greater),
    ">=": _ordering(np.greater_equal),
    "&": Builtin(_and),
    "|": Builtin(_or),
    "&&": _single(_and, "&"),
    "||": _single(_or, "|"),
    "%in%": Builtin(_within),
}
