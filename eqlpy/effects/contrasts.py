"""The families of contrasts among some means: their coefficients, their labels and their usual adjustment."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arguments import as_floats, as_whole, match_arg
from eqlpy.arrays import Ints
from eqlpy.errors import InputError, did_you_mean
from eqlpy.matrix import Sparse
from eqlpy.memory import require_room

METHODS = (
    "pairwise", "revpairwise", "tukey", "trt.vs.ctrl", "trt.vs.ctrl1", "trt.vs.ctrlk", "dunnett",
    "consec", "eff", "del.eff", "poly",
)  # fmt: skip
_MOST_PAIRS = 500_000
_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")


class Contrasts(NamedTuple):
    """A row of `coefficients` for each contrast, and its label as a difference and as a ratio."""

    coefficients: Sparse
    labels: list[str]
    ratios: list[str]
    adjust: str


def _named(rows: object, labels: Sequence[str], adjust: str) -> Contrasts:
    return Contrasts(scipy.sparse.csr_array(rows), list(labels), list(labels), adjust)


def _differences(means: Sparse, names: Sequence[str], plus: Ints, minus: Ints, adjust: str) -> Contrasts:
    labels, ratios = ([f"{names[i]} {s} {names[j]}" for i, j in zip(plus, minus, strict=True)] for s in "-/")
    return Contrasts(means[plus] - means[minus], labels, ratios, adjust)


def _polynomials(k: int) -> list[list[int]]:
    """Return orthogonal polynomials on equally spaced points, as the least whole numbers."""
    x, found = [2 * i - k + 1 for i in range(k)], [[1] * k]
    for _ in range(min(k - 1, len(_DEGREES))):
        new = [a * b for a, b in zip(x, found[-1], strict=True)]
        for old in found[-2:]:
            norm, overlap = sum(b * b for b in old), sum(a * b for a, b in zip(new, old, strict=True))
            new = [norm * a - overlap * b for a, b in zip(new, old, strict=True)]
        divisor = math.gcd(*new)
        found.append([a // divisor for a in new])
    return found[1:]


def _controls(ref: object, levels: list[str]) -> list[int]:
    found = []
    for item in np.atleast_1d(np.asarray(ref, dtype=object)):
        if isinstance(item, str) and item not in levels:
            hint = did_you_mean(item, levels) or f" They are: {', '.join(levels):.300}."
            raise InputError(f"ref names {item!r}, which is not one of the means.{hint}")
        found.append(
            levels.index(item) if isinstance(item, str) else as_whole(item, "ref", 1, len(levels)) - 1
        )
    if not 0 < len(set(found)) < len(levels):
        raise InputError("ref must name at least one of the means, and leave one to compare with it.")
    return list(dict.fromkeys(found))


def _own(given: Mapping[object, object], levels: list[str]) -> Contrasts:
    rows = [as_floats(row, f"The contrast {name!r}") for name, row in given.items()]
    if not rows or not all(row.shape == (len(levels),) and np.isfinite(row).all() for row in rows):
        raise InputError(
            f"Each contrast needs {len(levels)} finite coefficients, one for each of: {', '.join(levels):.300}."
        )
    found = _named(np.array(rows), list(map(str, given)), "none")
    return found._replace(ratios=[label.replace(" - ", " / ") for label in found.labels])


def contrasts_among(levels: list[str], method: object, ref: object, reverse: bool) -> Contrasts:
    """Return the contrasts of a named family, or those of a dict of coefficients, among means with these labels."""
    method = method if isinstance(method, Mapping) else match_arg(method, METHODS, "method")
    to_control = isinstance(method, str) and method.startswith(("trt", "dunnett"))
    if ref is not None and not to_control:
        raise InputError('ref= names the control, so it goes with the method "trt.vs.ctrl".')
    if reverse and (isinstance(method, Mapping) or method in ("eff", "del.eff", "poly")):
        raise InputError("reverse= applies to differences of two means.")
    if isinstance(method, Mapping):
        return _own(method, levels)
    if (k := len(levels)) < 2:
        raise InputError(
            "A contrast needs two means, but there is one. Give a number several values with at=."
        )
    names = [f"({level})" if re.search(r"[-+*/]", level) else level for level in levels]
    if method == "poly":
        return _named(np.array(_polynomials(k), dtype=float), _DEGREES[: k - 1], "none")
    if method.endswith("eff"):
        require_room("The effects", k, k, 8, 'Use "trt.vs.ctrl", or choose some levels with at=.')
        rows = (k * np.eye(k) - 1) / (k if method == "eff" else k - 1)
        return _named(rows, [f"{name} effect" for name in names], "fdr")
    means = scipy.sparse.eye_array(k, format="csr")
    if to_control:
        controls = _controls((k if method.endswith("k") else 1) if ref is None else ref, levels)
        shown = ",".join(names[i] for i in controls)
        names.append(f"avg({shown})" if controls[1:] else shown)
        control = np.isin(np.arange(k), controls)[None] / len(controls)
        means = scipy.sparse.csr_array(scipy.sparse.vstack([means, scipy.sparse.csr_array(control)]))
        plus = np.setdiff1d(np.arange(k), controls)
        minus, adjust = np.full(len(plus), k), "dunnettx"
    elif method == "consec":
        plus, minus, adjust = np.arange(1, k), np.arange(k - 1), "mvt"
    elif k * (k - 1) // 2 > _MOST_PAIRS:
        raise InputError(
            f'{k:,} means have more than {_MOST_PAIRS:,} pairs. Use "trt.vs.ctrl", or choose some levels with at=.'
        )
    else:
        plus, minus = (
            np.tril_indices(k, -1) if reverse != (method == "revpairwise") else np.triu_indices(k, 1)
        )
        return _differences(means, names, plus, minus, "tukey")
    return _differences(means, names, minus if reverse else plus, plus if reverse else minus, adjust)
