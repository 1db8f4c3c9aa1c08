"""The precision of predictions."""

from functools import partial

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.families import Family
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.least_squares import least_squares
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

_CELLS = 2**18  # rows × columns at a time


def predictor_variances(solution: Solution, X: ModelMatrix) -> Floats:
    """Return x'(X'WX)⁻¹x for each row x of `X`."""
    triangle = solution.triangle
    root = np.zeros((len(triangle.kept), triangle.p))
    root[:, triangle.kept] = triangle.inverse_root().T
    out = np.empty(X.shape[0])
    size = max(_CELLS // max(triangle.p, 1), 256)
    for first in range(0, len(out), size):
        part = slice(first, first + size)
        out[part] = np.square(X.take(part).dot(root)).sum(axis=0)
    return out


def _random_combination(
    family: Family, beta: Floats | None, mix: Floats, block: Block
) -> tuple[Floats, Floats]:
    weights = local_at(family, beta, block).working_weights
    return weights, weights * block.X.dot(mix[None])[0]


def not_estimable(rows: Rows, solution: Solution, X: ModelMatrix) -> Bools:
    """Mark the rows of `X` that break a dependence which aliased a column in the fit.

    One arbitrary mix of the aliased columns stands for them all: a row that breaks any dependence breaks
    that of the mix.
    """
    triangle = solution.triangle
    if len(triangle.kept) == triangle.p:
        return np.zeros(X.shape[0], dtype=bool)
    mix = np.random.default_rng(0).uniform(1, 2, triangle.p)
    mix[triangle.kept] = 0
    stand_in = least_squares(rows, partial(_random_combination, solution.family, solution.weights_at, mix))[1]
    direct, through_kept = X.dot(np.stack([mix, stand_in]))
    size = np.abs(direct) + np.abs(through_kept) + np.abs(stand_in).max()
    return np.abs(direct - through_kept) > 1e-6 * size
