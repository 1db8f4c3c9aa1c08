"""The linear model: a Gaussian fit that aliases columns as readily as R's ``lm``."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.families import gaussian
from eqlpy.solver.batch import plain_regression
from eqlpy.solver.elimination import Factorisation
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.least_squares import qr_solve
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution
from eqlpy.solver.triangle import Triangle, without_aliased

_ALIAS_TOLERANCE = 1e-7  # the share of a column that the earlier ones must leave, as in R's lm
_ROUGH, _STEPS = Control(1e-7, 2), 3  # a rough fit is not reviewed; steps after the first remove rounding


def _without_weak_columns(rows: Rows, triangle: Factorisation) -> Factorisation:
    """Leave out, in turn, each column of which the earlier ones leave too little."""
    if isinstance(triangle, Triangle):
        some = without_aliased(triangle.R, _ALIAS_TOLERANCE * triangle.lengths())[0]
        return some.among(triangle.kept, triangle.p)
    return triangle if triangle.safe else qr_solve(rows, plain_regression, tolerance=_ALIAS_TOLERANCE)[0]


def _score_and_deviance(beta: Floats, block: Block) -> tuple[Floats, float]:
    local = local_at(gaussian(), beta, block)
    return block.X.tdot(local.score[None])[0], float(local.deviance())


def fit_lm(rows: Rows) -> Solution:
    """Fit by least squares. Steps after the first only remove rounding, so there is nothing to converge."""
    solution = fit_glm(rows, gaussian(), None, _ROUGH)
    triangle = _without_weak_columns(rows, solution.triangle)
    if len(triangle.kept) < len(solution.triangle.kept):
        beta = np.zeros(rows.p)
        for _ in range(_STEPS):
            score, deviance = rows.reduce(partial(_score_and_deviance, beta))
            beta = beta + triangle.solve(score)
        solution = replace(solution, beta=beta, weights_at=beta, triangle=triangle, deviance=deviance)
    return replace(solution, converged=True, warnings=())
