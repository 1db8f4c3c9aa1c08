"""The maximum-likelihood shape of a gamma GLM (McCullagh and Nelder 1989, section 8.3.6)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.core.inputs import is_zero
from eqlpy.errors import InputError
from eqlpy.families.stirling import remainders
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution


class Shape(NamedTuple):
    alpha: float
    error: float
    converged: bool


def _sums(alpha: float, block: Block) -> Floats:
    """Return the expected half deviance, and the information on α."""
    weights, counts = np.unique(block.prior_weights, return_counts=True)
    left = remainders(weights * alpha)
    return np.array([-(counts * weights) @ left.digamma, (counts * weights**2) @ left.trigamma])


def likeliest_shape(
    rows: Rows,
    solution: Solution,
    steps: int = 200,
    tolerance: float = 0,
    watch: Callable[[int, float], None] = lambda step, alpha: None,
) -> Shape:
    """Return α, where a row of weight w has the shape wα, by Newton's method from the mean deviance."""
    if where := rows.find(is_zero):
        raise InputError(
            f"A gamma response is positive, but this one is 0 in {where}. For amounts with zeros, use tweedie_profile."
        )
    df = rows.n - len(solution.triangle.kept)
    if not (df > 0 and solution.deviance > 1e-25 * rows.n):
        raise InputError("The fit is exact, so it leaves nothing to estimate a shape from. Fit fewer terms.")
    mean = solution.deviance / df
    alpha, converged = (6 + 2 * mean) / (mean * (6 + mean)), False
    watch(0, alpha)
    for step in range(1, steps + 1):
        expected, information = rows.reduce(partial(_sums, alpha))
        change = max((expected - solution.deviance / 2) / information, -0.9 * alpha)
        watch(step, alpha := alpha + change)
        # An absolute tolerance alone would stop at once for a tiny α, and never for a huge one.
        if converged := bool(abs(change) <= max(tolerance * min(10 * alpha, 1), 1e-12 * alpha)):
            break
    return Shape(float(alpha), float(information**-0.5), converged)
