"""Whether the residuals of a GLM vary more than its fixed dispersion allows."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.core.glm import GlmCore
from eqlpy.core.response import Response
from eqlpy.inference.adequacy import misfit_of
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Solution


class Excess(NamedTuple):
    """Pearson's statistic over the dispersion, and what it should be about."""

    pearson: float
    df: float


def _sums(solution: Solution, repeated: bool, block: Block) -> Floats:
    """Return the cases, the part of Pearson's statistic that is linear in y, and Σ 1/size over the cases."""
    local, weights = local_at(solution.family, solution.beta, block), block.prior_weights
    sizes = block.trials if block.trials is not None else np.ones(len(weights)) if repeated else weights
    copies = np.maximum(weights / sizes, 1)
    linear = local.residual * solution.family.variance.log_slope(local.mu)
    return np.array([copies.sum(), copies @ linear, copies @ (copies / weights)])


def overdispersion(fit: GlmCore, size: float) -> Excess | None:
    """Return Pearson's statistic if its χ² test of this `size` rejects the family's dispersion.

    Small counts give the statistic a longer tail than χ² has, mostly through a term V′(μ)(y − μ)/V(μ) in each
    row. The statistic without that term (Farrington 1996) must then reject too. For V(μ) = vμ² + μ, each case
    adds 2(1 + vφ/a) to its variance, however small the mean. The same goes for a negative binomial's long tail.
    """
    phi, family = fit.family.dispersion, fit.family
    if phi is None or fit.df_residual < 1:
        return None
    if not (misfit := misfit_of(fit.rows, fit.solution)).not_binary:
        return None
    repeated = fit.law().weights == "repeat" and Response.find(fit.rows).whole
    cases, linear, inverse_sizes = fit.rows.reduce(partial(_sums, fit.solution, repeated))
    found = Excess(misfit.pearson / phi, cases - fit.rank)
    if not scipy.special.chdtrc(found.df, found.pearson) < size:
        return None
    bend = 8 * float(family.variance([0.25, 0.5, 0.75]) @ [1, -2, 1])
    if misfit.sparse > fit.nobs / 5 or bend > 1e-9:
        spread = max(1 + bend * phi * inverse_sizes / cases, 1e-3)  # its variance over that of χ²
        if not scipy.special.chdtrc(found.df / spread, max(found.pearson - linear, 0) / spread) < size:
            return None
    return found
