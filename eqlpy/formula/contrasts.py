"""The coding matrix of one factor: a row for each level, and a column for each coefficient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.errors import did_you_mean
from eqlpy.formula.levels import find_level
from eqlpy.formula.limits import MAX_CODING, MAX_DEGREE
from eqlpy.formula.values import Contrast, Numbers, Refusal, matrix
from eqlpy.matrix import Sparse

SCHEMES = ("treatment", "sum", "helmert", "SAS", "poly")
_SPELLINGS = {prefix + scheme.lower(): scheme for scheme in SCHEMES for prefix in ("", "contr.")}


class Coding(NamedTuple):
    """A matrix and the names of its columns, if they are more than numbers."""

    matrix: Sparse
    names: tuple[str, ...] | None


def is_scheme(name: str) -> bool:
    return name.lower() in _SPELLINGS


def scheme_named(name: str) -> str:
    if not is_scheme(name):
        hint = did_you_mean(name, _SPELLINGS) or f" There are: {', '.join(SCHEMES)}."
        raise Refusal(f"there are no contrasts called {name!r:.60}.{hint}")
    return _SPELLINGS[name.lower()]


def indicators(levels: Sequence[str], omit: int | None = None) -> Coding:
    """Return a column for each level, except the one at the position `omit`."""
    from scipy import sparse

    kept = np.arange(len(levels)) != omit
    starts = np.concatenate([[0], np.cumsum(kept)])
    width = int(starts[-1])
    coding = sparse.csr_array((np.ones(width), np.arange(width), starts), shape=(len(levels), width))
    return Coding(coding, tuple(level for i, level in enumerate(levels) if i != omit))


def check_matrix(given: Numbers, n_levels: int) -> Floats:
    values = matrix(given)
    if len(values) != n_levels:
        raise Refusal(f"the contrast matrix has {len(values)} rows, but {n_levels} levels are in use.")
    if not np.isfinite(values).all():
        raise Refusal("the contrast matrix must be finite and not missing.")
    return values


def contrast_coding(contrast: Contrast, levels: tuple[str, ...]) -> Coding:
    from scipy import sparse

    if len(levels) < 2:
        raise Refusal("contrasts need at least two levels.")
    scheme = contrast.scheme
    names = [str(i + 1) for i in range(len(levels))] if contrast.numbered else levels
    if isinstance(scheme, Numbers):
        values = check_matrix(scheme, len(levels))
        if set(contrast.row_names) == set(levels):
            values = values[[contrast.row_names.index(level) for level in levels]]
        coding = Coding(sparse.csr_array(values), scheme.column_names)
    elif scheme == "treatment":
        coding = indicators(names, 0 if contrast.base is None else find_level(contrast.base, levels))
    elif scheme == "SAS":
        coding = indicators(names, len(levels) - 1)
    else:
        coding = _computed(scheme, len(levels))
    if contrast.width is None:
        return coding
    return Coding(coding.matrix[:, : contrast.width], coding.names and coding.names[: contrast.width])


def _computed(scheme: str, count: int) -> Coding:
    from formulaic.transforms.contrasts import HelmertContrasts, PolyContrasts, SumContrasts
    from scipy import sparse

    if scheme == "poly" and count > MAX_DEGREE + 1:
        raise Refusal(
            f"polynomial contrasts take at most {MAX_DEGREE + 1} levels. Make the factor unordered."
        )
    if scheme == "helmert" and count**2 > MAX_CODING:
        raise Refusal(f"{count:,} levels are too many for Helmert contrasts.")
    contrasts = {"sum": SumContrasts, "helmert": HelmertContrasts, "poly": PolyContrasts}[scheme]()
    coding = contrasts.get_coding_matrix(list(range(count)), sparse=scheme == "sum")
    names = (".L", ".Q", ".C", *(f"^{k}" for k in range(4, count)))[: count - 1] if scheme == "poly" else None
    return Coding(sparse.csr_array(coding if scheme == "sum" else coding.to_numpy()), names)
