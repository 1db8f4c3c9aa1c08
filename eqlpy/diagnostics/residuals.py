"""The residuals of a GLM, and its generalized leverages (Wei, Hu and Fung 1998)."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.core.covariance import covariance_of
from eqlpy.core.glm import GlmCore
from eqlpy.diagnostics.case_frame import frame_of
from eqlpy.partitioned.quartiles import quartiles
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Solution


@np.errstate(all="ignore")
def residuals_of(solution: Solution, type: str, df_residual: int, block: Block) -> Floats:
    local, weights = local_at(solution.family, solution.beta, block), block.prior_weights
    if type == "response":
        return local.residual
    if type == "working":
        return local.working_residuals()
    if type == "pearson":
        squares = local.residual * (local.residual / local.variance)
    elif df_residual > 0:
        squares = np.maximum(solution.family.variance.unit_deviance(block.y, local.mu), 0)
    else:
        return np.zeros(len(weights))
    return np.where(weights > 0, np.copysign(np.sqrt(weights * squares), local.residual), 0)


def glm_residuals(fit: GlmCore, type: str) -> pd.Series:
    """Return the ``"deviance"``, ``"pearson"``, ``"working"`` or ``"response"`` residuals."""
    design, block = fit.data.all_rows("residuals()")
    return design.per_row(residuals_of(fit.solution, type, fit.df_residual, block))


def summary_residuals(fit: GlmCore) -> pd.Series:
    """Return the deviance residuals, or for a partitioned table the quartiles that a summary prints."""
    residuals = partial(residuals_of, fit.solution, "deviance", fit.df_residual)
    if fit.data.mean is None:
        return quartiles(fit.rows, residuals, fit.data.n_weightless)
    return fit.data.mean.series(residuals(fit.data.mean.block))


@np.errstate(all="ignore")
def generalized_leverages(fit: GlmCore) -> pd.Series:
    """Return the derivative of each fitted mean of a GLM by its own response."""
    frame = frame_of(fit, "gleverage()")
    inverse = covariance_of(fit.rows, frame.cases.solution, "observed", 1)
    return frame.series(frame.cases.local.working_weights * inverse.of_rows(frame.cases.block.X), fill=0)
