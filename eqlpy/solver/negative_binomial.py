"""The joint maximum of the negative binomial likelihood in the coefficients and θ (Weiderer 2004, ch. 6)."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.errors import FitError
from eqlpy.families import Family, Link, negative_binomial, poisson
from eqlpy.families.likelihoods import NegativeBinomial, Poisson
from eqlpy.families.stirling import digamma_tail
from eqlpy.solver.equations import Evaluate, Iterate, Proposal, Root, Sums, evaluate, halved, higher, solve
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.least_squares import factorise, qr_solve
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution

_LONGEST_STEP = 1.5  # in log θ, in which the likelihood is far from a parabola
_HALVINGS = 40  # a step cut shorter has met an edge
_WIDEST_ERROR = 1e3  # of log θ in the stopping rule, so that a flat likelihood does not pass for a maximum
_NEAR, _ROUNDING = 1e-6, 1e-11  # a gain below this, plus this share of the likelihood, is lost in rounding
_MORE_STEPS = 4  # times the limit of a glm, since θ may have far to go
_SERIES_BELOW = 2e-3  # the |u| up to which five terms give log(1 + u) − u to 13 digits
_ALTERNATIONS, _SETTLED = 8, 1e-8  # few, as each is a whole fit; the squared move in errors that ends them
_OVERDISPERSED = 1 + 1e-9  # the ratio of variance to mean that rounding cannot explain
_LEAST_START, _LOW_START = 0.01, 0.5  # of θ; the second lies inside any peak that rivals the Poisson limit
# In multiples of the largest count: the highest start, and where a cold and a warm fit have reached that limit.
_HIGHEST_START, _COLD_CEILING, _WARM_CEILING = 10, 100, 1e3
_PROFILE_CONTROL = Control(1e-12, 200)


@dataclass(frozen=True)
class NbSolution:
    """The fit at the best θ, with a dispersion of 1. In the Poisson limit θ is infinite and has no error."""

    solution: Solution
    theta: float
    se_theta: float  # from the observed information at fixed coefficients, as in MASS
    log_likelihood: float


def nb_family(theta: float, link: Link) -> Family:
    """Return the family at an estimated θ, which leaves no dispersion to estimate."""
    return poisson(link) if np.isinf(theta) else replace(negative_binomial(theta, link), dispersion=1.0)


def theta_derivatives(theta: float, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
    """Return each row's score and information for θ, in a form that keeps its digits as θ grows."""
    codes, counts = pd.factorize(y)  # counts repeat, and the special functions are costly
    rest, slope = digamma_tail(theta + np.append(counts, 0))
    share = counts / (theta * (theta + counts))
    own_score = share / 2 + rest[-1] - rest[:-1]
    own_information = share * (1 / theta + 1 / (theta + counts)) / 2 - slope[-1] + slope[:-1]
    u = (y - mu) / (theta + mu)
    series = -u * u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u * (1 / 5 - u / 6))))
    gap = np.where(np.abs(u) < _SERIES_BELOW, series, np.log((theta + y) / (theta + mu)) - u)
    return gap + own_score[codes], own_information[codes] - u * u / (theta + y)


@dataclass(frozen=True)
class NbEquations:
    """The likelihood equations in the coefficients and then log θ.

    `observed` is only the row of log θ, and `expected` holds the observed cross-products of the coefficients.
    """

    link: Link
    frequency_weights = True

    def sums(self, theta: Floats, block: Block) -> Sums | None:
        k = float(np.exp(theta[-1]))
        if not 0 < k < np.inf or not (local := local_at(nb_family(k, self.link), theta[:-1], block)).valid():
            return None
        density = NegativeBinomial(k).log_density(block.y, local.mu, block.prior_weights, block.sizes, 1)
        score, cross = block.X.tdot(np.stack([local.score, -local.score * local.mu / (k + local.mu)]))
        slope, curvature = map(block.total, theta_derivatives(k, block.y, local.mu))
        products = block.X.cross_products(local.observed_weights()[None])[0]
        observed = np.append(cross, k * (k * curvature - slope))[None]
        return Sums(float(density.sum()), np.append(score, k * slope), observed, products)

    def scores(self, theta: Floats, block: Block) -> Floats:
        k = float(np.exp(theta[-1]))
        local = local_at(nb_family(k, self.link), theta[:-1], replace(block, weights=None))
        return np.c_[block.X.toarray() * local.score[:, None], k * theta_derivatives(k, block.y, local.mu)[0]]


def _theta(point: Iterate) -> float:
    return float(np.exp(point.theta[-1]))


def _information(point: Iterate) -> float:
    """Return θ² times the observed information for θ, at fixed coefficients."""
    return float(point.observed[-1, -1] + point.score[-1])


def _positive_weights(family: Family, beta: Floats, block: Block) -> tuple[Floats, Floats]:
    local = local_at(family, beta, block)
    observed = local.observed_weights()
    return np.where(observed > 0, observed, local.working_weights), local.score


def _newton_step(rows: Rows, link: Link, held: bool, at: Evaluate, point: Iterate) -> Proposal:
    """Step in the coefficients, unless `held`, and log θ. Aliased columns stay at 0."""
    working = partial(_positive_weights, nb_family(_theta(point), link), point.theta[:-1])
    triangle = factorise(rows, working, point.expected) or qr_solve(rows, working)[0]
    effects, cross = (triangle.half_solve(sums) * (not held) for sums in (point.score, point.observed[-1]))
    slope, curvature = point.score[-1] - cross @ effects, point.observed[-1, -1] - cross @ cross
    change = float(slope / max(curvature, abs(slope) / _LONGEST_STEP)) if slope else 0.0
    length = float(effects @ effects + slope * change)
    trials = halved(at, point, np.append(triangle.back_solve(effects - change * cross), change), _HALVINGS)
    near = length < _NEAR + _ROUNDING * abs(point.value)
    return Proposal(max(length, (change / _WIDEST_ERROR) ** 2), higher(point, trials, near))


def _maximise(
    rows: Rows, link: Link, beta: Floats, theta: float, ceiling: float, control: Control, held: bool = False
) -> Root | None:
    """Return the maximum near a start; None if that is invalid or θ passes `ceiling`."""

    def watch(point: Iterate, iteration: int) -> bool:
        if control.trace and iteration:
            print(f"Theta = {_theta(point):.7g} 2 x log-lik. = {2 * point.value:.7g}", file=sys.stderr)
        return _theta(point) > ceiling

    if (start := evaluate(NbEquations(link), rows, np.append(beta, np.log(theta)))) is None:
        return None
    limits = Control(maxit=control.maxit if control.maxit < Control.maxit else _MORE_STEPS * control.maxit)
    root = solve(NbEquations(link), rows, start, limits, partial(_newton_step, rows, link, held), watch)
    return None if _theta(root.point) > ceiling else root


def _poisson_sums(solution: Solution, block: Block) -> Floats:
    y, mu = block.y, local_at(solution.family, solution.beta, block).mu
    density = Poisson.smooth_log_density(y, mu)
    return block.total(np.stack([density, (y - mu) ** 2, y, (y / mu - 1) ** 2, np.ones(len(y))]))


@np.errstate(all="ignore")
def profile_likelihood(rows: Rows, link: Link, theta: float, beta: Floats) -> float:
    """Return the log-likelihood at `theta` with the best coefficients, from `beta`; NaN if they are not found."""
    try:
        fit = fit_glm(rows, nb_family(theta, link), beta, _PROFILE_CONTROL)
    except FitError:
        return np.nan
    return rows.reduce(partial(_log_likelihood, fit, theta)) if fit.converged or fit.separated else np.nan


def _log_likelihood(solution: Solution, theta: float, block: Block) -> float:
    mu = local_at(solution.family, solution.beta, block).mu
    if np.isinf(theta):
        return float(block.total(Poisson.smooth_log_density(block.y, mu)))
    return float(NegativeBinomial(theta).log_density(block.y, mu, block.prior_weights, block.sizes, 1).sum())


def _largest(block: Block) -> float:
    return max(float(block.y.max()), 1.0)


def _finish(rows: Rows, link: Link, root: Root, control: Control) -> NbSolution:
    control, (point, _, converged) = replace(control, trace=False), root
    solution = fit_glm(rows, nb_family(_theta(point), link), point.theta[:-1], control)
    if not converged:  # fitting in turn goes on where the edge of the valid means stops joint steps
        for _ in range(min(control.maxit, _ALTERNATIONS)):
            moved = _maximise(rows, link, solution.beta, _theta(point), np.inf, control, held=True)
            if moved is None or not moved.converged:
                break
            if converged := (moved.point.theta - point.theta)[-1] ** 2 * _information(moved.point) < _SETTLED:
                break
            point = moved.point
            solution = fit_glm(rows, nb_family(_theta(point), link), solution.beta, control)
        point = evaluate(NbEquations(link), rows, np.append(solution.beta, point.theta[-1])) or point
    if not converged:
        message = (
            "The estimate of theta did not converge. Allow more steps with control={'maxit': 100}, "
            "pass init_theta=, or use the log link."
        )
        solution = replace(solution, converged=False, warnings=(*solution.warnings, message))
    error = _information(point) ** -0.5 if _information(point) > 0 else np.nan
    return NbSolution(solution, _theta(point), _theta(point) * error, point.value)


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
        peak = _maximise(rows, link, beta, theta, _WARM_CEILING * largest, control)
        # A peak that does not stand clear of the Poisson limit has to be compared with it.
        if peak is not None and peak.converged and _information(peak.point) > 1:
            return _finish(rows, link, peak, control)
    limit = fit_glm(rows, poisson(link), beta, replace(control, trace=False))
    height, squares, total, relative, weight = rows.reduce(partial(_poisson_sums, limit))
    # squares − total is twice the score for 1/θ at 0. Even if it is negative, a higher peak can lie further in.
    overdispersed = squares > _OVERDISPERSED * total
    first = float(np.clip(weight / relative, _LEAST_START, largest if overdispersed else _LOW_START))
    ceiling = np.inf if overdispersed else _COLD_CEILING * largest
    peak = _maximise(rows, link, limit.beta, min(theta or first, _HIGHEST_START * largest), ceiling, control)
    if peak is None or (not overdispersed and peak.point.value <= height):
        return NbSolution(limit, np.inf, np.nan, float(height))
    return _finish(rows, link, peak, control)
