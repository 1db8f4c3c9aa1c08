"""``C()``, which attaches contrasts to a factor, and the functions that make contrast matrices."""

from dataclasses import replace

import numpy as np

from eqlpy.formula.contrasts import SCHEMES, check_matrix, contrast_coding, scheme_named
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.functions.factors import Levels, need_factor
from eqlpy.formula.levels import find_level, strings
from eqlpy.formula.limits import MAX_CODING, MAX_LEVELS
from eqlpy.formula.values import Contrast, Factor, Numbers, Refusal, Value, whole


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
    # R numbers the columns when it is given a function or further arguments. It has no base by name.
    numbered = any(v is not None for v in (_as_function, how_many, base)) and not isinstance(base, Factor)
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
    "C": Builtin(_attach, Needs.BASIS),
    **{f"contr.{scheme}": _matrix_of(scheme) for scheme in SCHEMES},
}
