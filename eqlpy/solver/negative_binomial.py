"""The joint maximum of the negative binomial likelihood in the coefficients and θ (Weiderer 2004, ch. 6)."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Floats
from eqlpy.families import Family, Link, negative_binomial, poisson
from eqlpy.families.likelihoods import NegativeBinomial, Poisson
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.least_squares import factorise, qr_solve
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution

_TOLERANCE = 1e-13  # of the squared step, in standard errors
_LONGEST_STEP = 1.5  # in log θ
_SERIES_FROM = 40.0


@dataclass(frozen=True)
class NbSolution:
    """The fit at the best θ, with a dispersion of 1. In the Poisson limit θ is infinite and has no error."""

    solution: Solution
    theta: float
    se_theta: float  # from the observed information at fixed coefficients, as in MASS
    log_likelihood: float


class _Sums(NamedTuple):
    invalid: int
    log_likelihood: float
    score: Floats
    gram: Floats  # the observed information of the coefficients
    cross: Floats  # and that between them and θ
    theta_score: float
    theta_information: float


class _Peak(NamedTuple):
    beta: Floats
    theta: float
    sums: _Sums
    converged: bool


def nb_family(theta: float, link: Link) -> Family:
    """Return the family at an estimated θ, which leaves no dispersion to estimate."""
    return poisson(link) if np.isinf(theta) else replace(negative_binomial(theta, link), dispersion=1.0)


def _digamma_rest(x: Floats) -> tuple[Floats, Floats]:
    """Return log x − 1/(2x) − ψ(x) and its derivative, by Stirling's series where they would cancel."""
    z = 1 / x**2
    rest = z * (1 / 12 - z * (1 / 120 - z * (1 / 252 - z / 240)))
    slope = -z / x * (1 / 6 - z * (1 / 30 - z * (1 / 42 - z / 30)))
    small = x < _SERIES_FROM
    near = x[small]
    rest[small] = np.log(near) - 0.5 / near - scipy.special.digamma(near)
    slope[small] = 1 / near + 0.5 / near**2 - scipy.special.zeta(2, near)
    return rest, slope


def theta_derivatives(theta: float, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
    """Return each row's score and information for θ, in a form that keeps its digits as θ grows."""
    codes, counts = pd.factorize(y)  # counts repeat, and the special functions are dear
    rest, slope = _digamma_rest(theta + np.append(counts, 0))
    share = counts / (theta * (theta + counts))
    own_score = share / 2 + rest[-1] - rest[:-1]
    own_information = share * (1 / theta + 1 / (theta + counts)) / 2 - slope[-1] + slope[:-1]
    u = (y - mu) / (theta + mu)
    series = -u * u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u * (1 / 5 - u / 6))))
    gap = np.where(np.abs(u) < 2e-3, series, np.log((theta + y) / (theta + mu)) - u)
    return gap + own_score[codes], own_information[codes] - u * u / (theta + y)


def _sums(family: Family, theta: float, beta: Floats, block: Block) -> _Sums:
    local = local_at(family, beta, block)
    density = NegativeBinomial(theta).log_density(block.y, local.mu, block.prior_weights, block.sizes, 1)
    score, cross = block.X.tdot(np.stack([local.score, -local.score * local.mu / (theta + local.mu) / theta]))
    gram = block.X.gram(local.observed_weights()[None])[0]
    of_theta = (float(block.total(values)) for values in theta_derivatives(theta, block.y, local.mu))
    return _Sums(int(not local.valid()), float(density.sum()), score, gram, cross, *of_theta)


def _positive_weights(family: Family, beta: Floats, block: Block) -> tuple[Floats, Floats]:
    local = local_at(family, beta, block)
    observed = local.observed_weights()
    return np.where(observed > 0, observed, local.working_weights), local.score


def _newton_step(rows: Rows, link: Link, at: _Peak, held: bool) -> tuple[Floats, float, float]:
    """Return the steps in the coefficients, unless `held`, and in log θ, and their squared length in errors."""
    sums, theta = at.sums, at.theta
    working = partial(_positive_weights, nb_family(theta, link), at.beta)
    triangle = factorise(rows, working, sums.gram) or qr_solve(rows, working)[0]
    effects, cross = triangle.half_solve(sums.score), theta * triangle.half_solve(sums.cross)
    if held:
        effects, cross = 0 * effects, 0 * cross
    slope = theta * sums.theta_score - cross @ effects
    curvature = theta**2 * sums.theta_information - theta * sums.theta_score - cross @ cross
    change = float(slope / max(curvature, abs(slope) / _LONGEST_STEP)) if slope else 0.0
    return triangle.back_solve(effects - change * cross), change, float(effects @ effects + slope * change)


def _climb(
    rows: Rows, link: Link, beta: Floats, theta: float, ceiling: float, control: Control, held: bool = False
) -> _Peak | None:
    """Take Newton steps in the coefficients and log θ. None if the start is invalid or θ passes `ceiling`."""

    def evaluate(beta: Floats, theta: float) -> _Peak | None:
        sums = rows.reduce(partial(_sums, nb_family(theta, link), theta, beta))
        return (
            None if sums.invalid or not np.isfinite(sums.log_likelihood) else _Peak(beta, theta, sums, False)
        )

    at = evaluate(beta, theta)
    for _ in range(control.maxit if control.maxit < Control.maxit else 4 * control.maxit):
        if at is None or at.theta > ceiling:
            return None
        step, change, length = _newton_step(rows, link, at, held)
        height = at.sums.log_likelihood
        # Near the peak the gain is lost in the rounding of the likelihood, and the full step is safe.
        least = -np.inf if length < 1e-6 + 1e-11 * abs(height) else height
        for share in 0.5 ** np.arange(40):
            trial = evaluate(at.beta + share * step, float(at.theta * np.exp(share * change)))
            if trial is not None and trial.sums.log_likelihood >= least:
                break
        else:
            return at
        at = trial
        if control.trace:
            print(f"Theta = {at.theta:.7g} 2 x log-lik. = {2 * at.sums.log_likelihood:.7g}", file=sys.stderr)
        if share**2 * length < _TOLERANCE and abs(change) < 1e-5:
            return at._replace(converged=True)
    return at


def _poisson_sums(solution: Solution, block: Block) -> Floats:
    y, mu = block.y, local_at(solution.family, solution.beta, block).mu
    density = Poisson.smooth_log_density(y, mu)
    return block.total(np.stack([density, (y - mu) ** 2, y, (y / mu - 1) ** 2, np.ones(len(y))]))


def _largest(block: Block) -> float:
    return max(float(block.y.max()), 1.0)


def _alternate(
    rows: Rows, link: Link, solution: Solution, peak: _Peak, control: Control
) -> tuple[Solution, _Peak]:
    """Fit θ and the coefficients in turn, which goes on where the edge of the valid means stops joint steps."""
    for _ in range(min(control.maxit, 8)):
        moved = _climb(rows, link, solution.beta, peak.theta, np.inf, control, held=True)
        if moved is None or not moved.converged:
            break
        if np.log(moved.theta / peak.theta) ** 2 * moved.theta**2 * moved.sums.theta_information < 1e-8:
            peak = peak._replace(converged=True)
            break
        peak = moved._replace(converged=False)
        solution = fit_glm(rows, nb_family(peak.theta, link), solution.beta, control)
    sums = rows.reduce(partial(_sums, nb_family(peak.theta, link), peak.theta, solution.beta))
    return solution, peak._replace(sums=sums)


def _finish(rows: Rows, link: Link, peak: _Peak, control: Control) -> NbSolution:
    control = replace(control, trace=False)
    solution = fit_glm(rows, nb_family(peak.theta, link), peak.beta, control)
    if not peak.converged:
        solution, peak = _alternate(rows, link, solution, peak, control)
    if not peak.converged:
        message = (
            "The estimate of theta did not converge. Allow more steps with control={'maxit': 100}, "
            "pass init_theta=, or use the log link."
        )
        solution = replace(solution, converged=False, warnings=(*solution.warnings, message))
    information = peak.sums.theta_information
    error = information**-0.5 if information > 0 else np.nan
    return NbSolution(solution, peak.theta, error, peak.sums.log_likelihood)


@np.errstate(all="ignore")
def fit_negative_binomial(
    rows: Rows, link: Link, control: Control, beta: Floats | None = None, theta: float | None = None
) -> NbSolution:
    """Estimate the coefficients and θ, starting from `beta` and `theta` where they are given.

    `theta` may be infinite, as an earlier fit's can be. At least one count must be positive.
    """
    largest = rows.reduce(_largest, max)
    theta = None if theta is None or np.isinf(theta) else theta
    if beta is not None and theta is not None:
        peak = _climb(rows, link, beta, theta, 1e3 * largest, control)
        # A peak that does not stand clear of the Poisson limit has to be compared with it.
        if peak is not None and peak.converged and peak.theta**2 * peak.sums.theta_information > 1:
            return _finish(rows, link, peak, control)
    limit = fit_glm(rows, poisson(link), beta, replace(control, trace=False))
    height, squares, total, relative, weight = rows.reduce(partial(_poisson_sums, limit))
    # squares − total is twice the score for 1/θ at 0. Even if it is negative, a higher peak can lie further in.
    overdispersed = squares > (1 + 1e-9) * total
    first = float(np.clip(weight / relative, 0.01, largest if overdispersed else 0.5))
    ceiling = np.inf if overdispersed else 100 * largest
    peak = _climb(rows, link, limit.beta, min(theta or first, 10 * largest), ceiling, control)
    if peak is None or (not overdispersed and peak.sums.log_likelihood <= height):
        return NbSolution(limit, np.inf, np.nan, float(height))
    return _finish(rows, link, peak, control)
