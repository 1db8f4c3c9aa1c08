"""The linear model: a Gaussian fit that aliases columns as readily as R's ``lm``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from eqlpy.families import gaussian
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.least_squares import Triangle
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Control, Solution

_ALIAS_TOLERANCE = 1e-7


def fit_lm(rows: Rows) -> Solution:
    """Fit by least squares. The second step refines the first, and there is nothing to converge."""
    solution = fit_glm(rows, gaussian(), None, Control(epsilon=1e-7, maxit=2))
    solution = replace(solution, converged=True, warnings=())
    while True:
        R, kept = solution.triangle.R, solution.triangle.kept
        weak = np.flatnonzero(np.diag(R) < _ALIAS_TOLERANCE * np.linalg.norm(R, axis=0))
        if not len(weak):
            return solution
        columns = np.column_stack([np.delete(R, weak[0], axis=1), R @ solution.beta[kept]])
        reduced = np.linalg.qr(columns, mode="r")
        reduced *= np.where(np.diag(reduced) < 0, -1, 1)[:, None]
        triangle = Triangle(reduced[:-1, :-1], np.delete(kept, weak[0]), rows.p)
        beta, deviance = triangle.back_solve(reduced[:-1, -1]), solution.deviance + reduced[-1, -1] ** 2
        solution = replace(solution, beta=beta, weights_at=beta, triangle=triangle, deviance=float(deviance))
