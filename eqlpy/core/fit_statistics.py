"""The dispersion, null deviance and likelihood of a GLM, and information criteria (Thaler 2009, section 3.2.3)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.core.inputs import is_zero
from eqlpy.errors import FitError
from eqlpy.families import Family
from eqlpy.families.likelihoods import GammaDistribution
from eqlpy.families.stirling import remainders
from eqlpy.families.variances import PatchedSquareVariance
from eqlpy.matrix import ModelMatrix
from eqlpy.search.climb import Scales, maximise
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.local import Local, local_at, statistic
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution
from eqlpy.solver.starts import mean_response


def _working_squares(solution: Solution, block: Block) -> float:
    local = local_at(solution.family, solution.beta, block)
    lagging = solution.weights_at is not solution.beta
    weights = (local_at(solution.family, solution.weights_at, block) if lagging else local).working_weights
    return float(weights @ local.working_residuals() ** 2)


def dispersion(rows: Rows, solution: Solution) -> float:
    """Return the known dispersion, or Pearson's estimate with the last step's weights, as in R."""
    if solution.family.dispersion is not None:
        return solution.family.dispersion
    df = rows.n - len(solution.triangle.kept)
    return rows.reduce(partial(_working_squares, solution)) / df if df > 0 else np.nan


def _constant_deviance(family: Family, mu: float | None, block: Block) -> float:
    if mu is None:
        return float(Local(family, block, block.add_offset(np.zeros(len(block.y)))).deviance())
    if np.all(block.y == mu):  # also where the mean is on the edge of its range
        return 0.0
    return float(block.total(family.variance.unit_deviance(block.y, np.full(len(block.y), mu))))


def _intercept_only(beta: Floats, block: Block) -> Block:
    ones = ModelMatrix(np.ones((1, len(block.y))))
    return replace(block, X=ones, eta_start=block.predictor(beta))


def null_deviance(rows: Rows, solution: Solution, intercept: bool, offset: bool, control: Control) -> float:
    """Return the deviance with the intercept alone, or with nothing; the offset stays in."""
    family = solution.family
    if not (intercept and offset):
        return rows.reduce(partial(_constant_deviance, family, mean_response(rows) if intercept else None))
    control = Control(min(control.epsilon, Control.epsilon), max(control.maxit, Control.maxit))
    try:
        return fit_glm(rows.derive(partial(_intercept_only, solution.beta)), family, None, control).deviance
    except FitError:
        return np.nan


def _weight_sum(block: Block) -> float:
    return float(block.prior_weights.sum())


def _log_density_sum(solution: Solution, phi: float, block: Block) -> float:
    assert solution.family.likelihood is not None
    mu, weights = local_at(solution.family, solution.beta, block).mu, block.prior_weights
    return float(solution.family.likelihood.log_density(block.y, mu, weights, block.sizes, phi).sum())


def log_likelihood(rows: Rows, solution: Solution) -> tuple[float, int]:
    """Return the log-likelihood (NaN for a quasi family) and the number of parameters."""
    likelihood, rank = solution.family.likelihood, len(solution.triangle.kept)
    if likelihood is None:
        return np.nan, rank
    phi = likelihood.dispersion(max(solution.deviance, 0), rows.n, rows.reduce(_weight_sum))
    return rows.reduce(partial(_log_density_sum, solution, phi)), rank + likelihood.extra_parameters


def _gamma_remainders(phi: float, block: Block) -> float:
    shapes, counts = np.unique(block.prior_weights / phi, return_counts=True)
    return float(remainders(shapes).log_gamma @ counts)


def _log_scales(family: Family, block: Block) -> float:
    return float(family.variance.log_sum(block.y) - np.log(block.prior_weights).sum())


def maximised_likelihood(rows: Rows, solution: Solution) -> float:
    """Return a density's log-likelihood at its best dispersion, with weights that divide the dispersion.

    R's takes the mean deviance instead, which for the gamma distribution is no maximum.
    """
    n, deviance, family = rows.n, solution.deviance, solution.family
    exact = not isinstance(family.likelihood, GammaDistribution)  # is the saddlepoint density

    def height(shifts: Floats) -> Floats:
        phis = deviance / n * np.exp(shifts[:, 0])
        rest = [0 if exact else rows.reduce(partial(_gamma_remainders, phi)) for phi in phis]
        return -(n * np.log(2 * np.pi * phis) + deviance / phis) / 2 - rest

    peak = maximise(height, np.zeros(1), Scales(np.ones(1), 100, 1e-14 * n))
    return peak.value - rows.reduce(partial(_log_scales, family)) / 2


def with_exact_differences(rows: Rows, solution: Solution) -> Solution:
    """Return the fit with a deviance whose differences are those of the quasi-likelihood.

    R's stand-in for the deviance of a zero under V = μ² is cut off at 0, which spoils them.
    """
    variance = solution.family.variance
    if not (isinstance(variance, PatchedSquareVariance) and variance.truncated and rows.find(is_zero)):
        return solution
    family = replace(solution.family, variance=replace(variance, truncated=False))
    deviance = rows.reduce(partial(statistic, "deviance", family, solution.beta))
    return replace(solution, family=family, deviance=deviance)


def explained_squares(solution: Solution, intercept: bool) -> tuple[float, float]:
    """Return the sum of squares that a linear model's terms explain, and that with the intercept's added."""
    triangle = solution.triangle
    effects = centred = triangle.effects(solution.beta)
    if intercept:
        ones = triangle.effects(np.eye(1, triangle.p)[0])
        centred = effects - ones * (ones @ effects) / (ones @ ones) if ones[1:].any() else effects[1:]
    return float(centred @ centred), float(effects @ effects)


def _weight_range(block: Block) -> list[float]:
    return [float(block.prior_weights.min()), float(block.prior_weights.max())]


def weights_vary(rows: Rows) -> bool:
    return len(set(rows.reduce(_weight_range))) > 1


def small_sample_penalty(n: int, parameters: Any, k: float = 2) -> Any:
    """Return Hurvich and Tsai's replacement for `k` × parameters; infinite where n is too small for it."""
    spare = np.asarray(n - parameters - 1)
    return np.where(spare > 0, k * n * parameters / np.maximum(spare, 1), np.inf)


@np.errstate(all="ignore")
def normal_misfit(deviance: Any, n: int, scale: float = 0) -> Any:
    """Return −2 log-likelihood of a normal model but for a constant. A `scale` of 0 is an unknown variance."""
    return deviance / scale - n if scale else n * np.log(np.maximum(deviance, 0) / n)


def eql_aicc(deviance: Any, n: int, rank: Any, k: float = 2) -> Any:
    """Return eq. 3.41, with φ = D/n, which maximises the extended quasi-likelihood and counts as a parameter."""
    with np.errstate(invalid="ignore"):
        return normal_misfit(deviance, n) + n + small_sample_penalty(n, rank + 1, k)


def mallows_cp(misfit: Any, rank: int, full_misfit: Any, full_rank: int, n: int) -> Any:
    """Return eq. 3.39 for Pearson statistics, or eq. 3.40 for deviances."""
    return (n - full_rank) * misfit / full_misfit + 2 * rank - n
