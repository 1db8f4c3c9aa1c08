"""What works on each row on its own: R's operators, mathematics, tests, conversions and text."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.errors import warn
from eqlpy.formula.collation import sort_key
from eqlpy.formula.functions.builtin import Builtin
from eqlpy.formula.functions.dates import in_units
from eqlpy.formula.levels import (
    check_level_count,
    find_level,
    find_levels,
    labelled,
    merged,
    one_string,
    recode,
    used_levels,
)
from eqlpy.formula.limits import MAX_LENGTH
from eqlpy.formula.values import (
    FALSE,
    Factor,
    Kind,
    Numbers,
    Refusal,
    Value,
    align,
    common_kind,
    common_length,
    flag,
    logical,
    names_of,
    numbers,
    read_number,
    text,
    vector,
    whole,
)

Operation = Callable[[Floats, Floats], np.ndarray]
_TRUTH = {
    **dict.fromkeys(["TRUE", "true", "True", "T"], 1),
    **dict.fromkeys(["FALSE", "false", "False", "F"], 0),
}
_SPACE, _NOTHING = text([" "]), text([""])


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


def _math(function: Callable[[Floats], Floats]) -> Builtin:
    return Builtin(lambda x: Numbers(function(numbers(x).values), column_names=names_of(x)))


def _special(name: str, poles: bool = False) -> Builtin:
    def function(x: Floats) -> Floats:
        from scipy import special

        result = getattr(special, name)(x)
        return np.where((x <= 0) & (x == np.floor(x)), np.nan, result) if poles else result

    return _math(function)


def _shifted(builtin: Builtin) -> Builtin:
    return Builtin(lambda x: builtin.function(Numbers(numbers(x).values + 1)))


def _log(x: Value, base: Value | None = None) -> Numbers:
    if base is None:
        return Numbers(np.log(numbers(x).values), column_names=names_of(x))
    values, bases = align(x, base)
    # As in R, log(1000, 10) is exactly 3.
    exact = np.where(bases == 10, np.log10(values), np.log2(values))
    result = np.where((bases == 10) | (bases == 2), exact, np.log(values) / np.log(bases))
    return Numbers(result, column_names=names_of(x))


def _abs(x: Value) -> Numbers:
    x = numbers(x)
    return replace(x, values=np.abs(x.values), kind=common_kind([x], "integer"))


def _round(x: Value, digits: Value | None = None) -> Numbers:
    values = numbers(x).values
    places = 0 if digits is None else whole(digits, "digits", -300, 300)
    # R takes the nearer of the two candidates as doubles, so 0.15, a little under 3/20, goes to 0.1.
    scale = 10.0 ** abs(places)
    scaled = values * scale if places >= 0 else values / scale
    steps = np.floor(scaled), np.ceil(scaled)
    down, up = (step / scale if places >= 0 else step * scale for step in steps)
    below, above = values - down, up - values
    rounded = np.where((below < above) | ((below == above) & (steps[0] % 2 == 0)), down, up)
    return Numbers(np.where(np.abs(scaled) < 1e15, rounded, values), column_names=names_of(x))


def _extreme(strict: np.ufunc, skipping: np.ufunc) -> Builtin:
    def apply(x: Value, *others: Value, na_rm: Value = FALSE) -> Numbers:
        values = reduce(skipping if flag(na_rm, "na.rm") else strict, align(x, *others))
        kind = common_kind([numbers(value) for value in (x, *others)], "integer")
        return Numbers(values, kind, names_of(x, *others))

    return Builtin(apply)


def _codes_of_factor(x: Value) -> Value:
    if isinstance(x, Numbers) or x.is_text:
        return x
    warn(
        f"As in R, ifelse() takes the numbers of the levels of {x.column or 'a factor'}, not their labels. "
        "Put it in as.character() or as.integer() to say which is meant."
    )
    return _as_integer(x)


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    common_length([test, yes, no])
    condition = vector(test)
    yes, no = _codes_of_factor(yes), _codes_of_factor(no)
    if isinstance(yes, Factor) or isinstance(no, Factor):
        a, b = labelled(yes), labelled(no)
        positions = {level: i for i, level in enumerate(dict.fromkeys(a.levels + b.levels))}
        codes = np.where(condition != 0, a.codes, recode(b.codes, [positions[level] for level in b.levels]))
        return Factor(np.where(np.isnan(condition), -1, codes), tuple(positions), is_text=True)
    values = np.where(condition != 0, vector(yes), vector(no))
    return Numbers(np.where(np.isnan(condition), np.nan, values), common_kind([yes, no]))


def _replace(x: Value, list_: Value, values: Value) -> Value:
    if isinstance(list_, Factor) or list_.kind != "logical" or len(values) != 1:
        raise Refusal("only a condition and one new value are supported. Use ifelse().")
    if isinstance(x, Factor) and not x.is_text:
        code = -1 if values.missing().all() else find_level(one_string(values, "values"), x.levels)
        common_length([x, list_])
        return replace(x, codes=np.where(vector(list_) == 1, code, x.codes))
    return _ifelse(Numbers(np.nan_to_num(list_.values)), values, x)


def _signif(x: Value, digits: Value | None = None) -> Numbers:
    values = numbers(x).values
    places = (
        (6 if digits is None else whole(digits, "digits", 1, 22)) - 1 - np.floor(np.log10(np.abs(values)))
    )
    scale = 10.0 ** np.abs(places)
    rounded = np.where(places >= 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale)
    return Numbers(np.where(np.isfinite(rounded), rounded, values), column_names=names_of(x))


def _xor(x: Value, y: Value) -> Numbers:
    a, b = align(x, y)
    return logical((a != 0) != (b != 0), np.isnan(a) | np.isnan(b))


def _complete_cases(x: Value, *others: Value) -> Numbers:
    common_length([x, *others])
    return Numbers(1.0 - reduce(np.logical_or, [value.missing() for value in (x, *others)]), "logical")


def _is_na(x: Value) -> Numbers:
    return Numbers((x.missing() if isinstance(x, Factor) else np.isnan(x.values)).astype(float), "logical")


def _as_numeric(x: Value, units: Value | None = None) -> Numbers:
    if units is not None:
        x = in_units(x, units)
    if isinstance(x, Numbers):
        return Numbers(vector(x))
    if x.is_text:
        return Numbers(x.per_level([read_number(level) for level in x.levels]))
    return Numbers(x.per_level(np.arange(1, len(x.levels) + 1)))


def _as_integer(x: Value) -> Numbers:
    values = np.trunc(_as_numeric(x).values)
    return Numbers(np.where(np.abs(values) < 2**31, values, np.nan), "integer")


def _as_logical(x: Value) -> Numbers:
    if isinstance(x, Factor):
        return Numbers(x.per_level([_TRUTH.get(level, np.nan) for level in x.levels]), "logical")
    return logical(vector(x) != 0, x.missing())


def _as_character(x: Value) -> Factor:
    return replace(labelled(x), is_text=True, ordered=False, contrast=None)


_NUMPY = ["log2", "log10", "log1p", "exp", "expm1", "sqrt", "sign", "floor", "trunc"]
_TRIGONOMETRIC = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]


def _edit(x: Value, change: Callable[[str], str]) -> Factor:
    """Change the distinct strings, not every row."""
    factor = labelled(x)
    edited = merged(factor.codes, [change(level) for level in factor.levels])
    return Factor(edited.codes, edited.levels, is_text=True)


def _spell_missing(x: Value) -> Factor:
    factor = labelled(x)
    codes = np.where(factor.missing(), np.intp(len(factor.levels)), factor.codes)
    return merged(codes, [*factor.levels, "NA"])


def _paste(x: Value, *others: Value, sep: Value = _SPACE) -> Factor:
    common_length([x, *others])
    joint, left = one_string(sep, "sep"), _spell_missing(x)
    for right in map(_spell_missing, others):
        width = len(right.levels)
        codes, pairs = pd.factorize(left.codes.astype(np.intp) * width + right.codes)
        check_level_count(len(pairs))
        left = merged(codes, [left.levels[p // width] + joint + right.levels[p % width] for p in pairs])
    return Factor(left.codes, left.levels, is_text=True)


def _substr(x: Value, start: Value, stop: Value) -> Factor:
    first, last = whole(start, "start", 0, MAX_LENGTH), whole(stop, "stop", 0, MAX_LENGTH)
    return _edit(x, lambda level: level[max(first - 1, 0) : last])


def _nchar(x: Value) -> Numbers:
    factor = labelled(x)
    return Numbers(factor.per_level([len(level) for level in factor.levels]), "integer")


def _has_affix(x: Value, affix: str, test: Callable[[str, str], bool]) -> Numbers:
    factor = labelled(x)
    return Numbers(factor.per_level([test(level, affix) for level in factor.levels]), "logical")


def _by_character(change: Callable[[str], str]) -> Builtin:
    # R maps one character to one, so ß stays as it is where Python would write SS.
    return Builtin(lambda x: _edit(x, lambda s: "".join(change(c) if len(change(c)) == 1 else c for c in s)))


MATHEMATICS = {
    **{name: _math(getattr(np, name)) for name in _NUMPY + _TRIGONOMETRIC},
    **{f"a{name}": _math(getattr(np, f"arc{name}")) for name in _TRIGONOMETRIC},
    "atan2": Builtin(lambda y, x: Numbers(np.arctan2(*align(y, x)))),
    "sinpi": _math(lambda x: np.sin(np.pi * np.fmod(x, 2))),
    "cospi": _math(lambda x: np.cos(np.pi * np.fmod(x, 2))),
    "ceiling": _math(np.ceil),
    "abs": Builtin(_abs),
    "log": Builtin(_log),
    "logb": Builtin(_log),
    "signif": Builtin(_signif),
    "round": Builtin(_round),
    "plogis": _special("expit"),
    "qlogis": _special("logit"),
    "pnorm": _special("ndtr"),
    "qnorm": _special("ndtri"),
    "gamma": _special("gamma", poles=True),
    "digamma": _special("digamma", poles=True),
    "lgamma": _special("gammaln"),
    "factorial": _shifted(_special("gamma", poles=True)),
    "lfactorial": _shifted(_special("gammaln")),
}
FUNCTIONS = {
    **MATHEMATICS,
    "pmin": _extreme(np.minimum, np.fmin),
    "pmax": _extreme(np.maximum, np.fmax),
    "ifelse": Builtin(_ifelse),
    "replace": Builtin(_replace),
    "xor": Builtin(_xor),
    "complete.cases": Builtin(_complete_cases),
    "is.infinite": Builtin(lambda x: Numbers(np.isinf(numbers(x).values).astype(float), "logical")),
    "is.na": Builtin(_is_na),
    "is.finite": Builtin(lambda x: Numbers(np.isfinite(numbers(x).values).astype(float), "logical")),
    "as.numeric": Builtin(_as_numeric),
    "as.double": Builtin(_as_numeric),
    "as.integer": Builtin(_as_integer),
    "as.logical": Builtin(_as_logical),
    "as.character": Builtin(_as_character),
    "identity": Builtin(lambda x: x),
    "I": Builtin(lambda x: x),
    "offset": Builtin(lambda object_: object_),
    "paste": Builtin(_paste),
    "paste0": Builtin(lambda x, *others: _paste(x, *others, sep=_NOTHING)),
    "substr": Builtin(_substr),
    "nchar": Builtin(_nchar),
    "toupper": _by_character(str.upper),
    "tolower": _by_character(str.lower),
    "trimws": Builtin(lambda x: _edit(x, lambda level: level.strip(" \t\r\n"))),
    "startsWith": Builtin(lambda x, prefix: _has_affix(x, one_string(prefix, "prefix"), str.startswith)),
    "endsWith": Builtin(lambda x, suffix: _has_affix(x, one_string(suffix, "suffix"), str.endswith)),
}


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
