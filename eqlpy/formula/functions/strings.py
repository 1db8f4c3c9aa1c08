"""Functions of text. They work on the distinct strings, not on every row."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from eqlpy.formula.functions.builtin import Builtin
from eqlpy.formula.levels import check_level_count, labelled, merged, one_string
from eqlpy.formula.limits import MAX_LENGTH
from eqlpy.formula.values import Factor, Numbers, Value, common_length, text, whole

_SPACE, _NOTHING = text([" "]), text([""])


def _edit(x: Value, change: Callable[[str], str]) -> Factor:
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


FUNCTIONS = {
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
