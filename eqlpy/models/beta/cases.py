"""The residuals, leverages and influence of each row of positive weight in a beta regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.diagnostics.envelope import kept_ranks
from eqlpy.errors import FitError
from eqlpy.models.beta.distribution import Beta
from eqlpy.models.beta.equations import BetaLocal
from eqlpy.models.beta.solve import BetaSolution, fit_beta
from eqlpy.solver.equations import inverse
from eqlpy.solver.rows import pieces
from eqlpy.solver.scoring import Control

RESIDUALS = ("quantile", "deviance", "pearson", "response", "weighted", "sweighted", "sweighted2")


def _local(solution: BetaSolution) -> BetaLocal:
    return BetaLocal(solution.problem.links, solution.point.theta, solution.problem.block)


@np.errstate(all="ignore")
def hat_values(solution: BetaSolution) -> Floats:
    """Return the diagonal of the hat matrix of the mean, with the weights φ v (dμ/dη)² of R's betareg."""
    local, block = _local(solution), solution.problem.block
    weights = block.weigh(local.expected.mean / local.law.phi)
    p, covariance = block.X.shape[1], np.zeros_like(solution.point.expected)
    own = inverse(block.X.gram(weights[None])[0])
    covariance[:p, :p] = np.nan if own is None else own
    values = weights * block.spread(covariance).mean
    return np.where(values > 1 - 1e-10, 1, values)


def _slack(hat: Floats) -> Floats:
    """Return 1 − h, or NaN for a row that a coefficient rests on alone."""
    return np.where(hat < 1, 1 - hat, np.nan)


@np.errstate(all="ignore")
def residuals(solution: BetaSolution, type: str) -> Floats:
    """Return one of the `RESIDUALS` (Espinheira, Ferrari and Cribari-Neto 2008)."""
    local, block = _local(solution), solution.problem.block
    law, y = local.law, block.y
    if type == "response":
        return law.residual(y)
    if type == "quantile":
        values = law.normal_scores(y)
    elif type == "pearson":
        values = law.residual(y) / np.sqrt(law.variance)
    elif type == "deviance":
        # As in R the saturated mean is y, which is not quite the maximum: hence the absolute value.
        gain = Beta(y, 1 - y, law.phi).kernel(np.zeros(len(y)), np.zeros(len(y))) - local.kernel()
        values = np.sign(law.residual(y)) * np.sqrt(2 * np.abs(gain))
    else:
        scale = _slack(hat_values(solution)) if type == "sweighted2" else law.phi if type == "weighted" else 1
        values = local.departures[0] / np.sqrt(law.logit_variance * scale)
    return values * np.sqrt(block.prior_weights)


@np.errstate(all="ignore")
def cooks_distance(solution: BetaSolution) -> Floats:
    """Return the one-step approximation of Ferrari and Cribari-Neto (2004)."""
    hat = hat_values(solution)
    return hat * (residuals(solution, "pearson") / _slack(hat)) ** 2 / solution.problem.bases[0].rank


@np.errstate(all="ignore")
def generalized_leverage(solution: BetaSolution) -> Floats:
    """Return the derivative of each fitted mean by its own response (Wei, Hu and Fung 1998)."""
    local, block = _local(solution), solution.problem.block
    scale = np.sqrt(np.outer(*[np.diag(solution.point.expected)] * 2))
    try:  # away from the maximum, as after a bias correction, the matrix need not be positive definite
        spread = block.spread(np.linalg.inv(solution.point.observed / scale) / scale)
    except np.linalg.LinAlgError:
        return np.full(len(block.y), np.nan)
    pull = spread.mean * local.law.phi * local.mu_eta - spread.mixed * local.phi_zeta * local.law.residual(
        block.y
    )
    return block.weigh(local.mu_eta * pull / (block.y * (1 - block.y)))


@np.errstate(all="ignore")
def case_effects(solution: BetaSolution, information: Floats, reduced: bool) -> Floats:
    """Return each row's weighted score over the `information`. A bias-`reduced` fit has its adjusted scores."""
    problem, theta, to_columns = solution.problem, solution.point.theta, solution.problem.to_columns
    out = np.full((problem.rows.n, len(to_columns)), np.nan)
    covariance, expected = inverse(information), inverse(solution.point.expected)
    if covariance is None or expected is None:
        return out
    spread = covariance @ to_columns.T
    for part in pieces(*out.shape):
        block = problem.block.take(part)
        scores = problem.equations.scores(theta, block)
        if reduced:
            scores += block.case_scores(*BetaLocal(problem.links, theta, block).adjustments(expected))
        out[part] = block.weigh(scores.T).T @ spread
    return out


@np.errstate(all="ignore")
def pseudo_r_squared(solution: BetaSolution) -> float:
    """Return the squared weighted correlation of η and the link of y; NaN if η is constant."""
    block = solution.problem.block
    eta, linked = _local(solution).eta, solution.problem.links.mean.predictor(block.y)
    if np.ptp(eta) <= 1e-14 * np.abs(eta).max() or not np.ptp(linked):
        return np.nan
    total = block.prior_weights.sum()
    eta, linked = (values / np.abs(values).max() for values in (eta, linked))
    eta, linked = (values - block.total(values) / total for values in (eta, linked))
    return float(block.total(eta * linked) ** 2 / (block.total(eta * eta) * block.total(linked * linked)))


@np.errstate(all="ignore")
def simulated_residuals(
    solution: BetaSolution,
    estimator: str,
    control: Control,
    type: str,
    shown: Bools,
    seeds: Sequence[np.random.SeedSequence],
) -> Floats:
    """Refit to a response drawn with each seed, and sort the absolute residuals of the rows `shown`.

    Each seed gives a row with those at the `kept_ranks`, or NaN if its fit failed.
    """
    problem, law = solution.problem, _local(solution).law
    ranks = kept_ranks(int(shown.sum()))
    out = np.full((len(seeds), len(ranks)), np.nan)
    for row, seed in zip(out, seeds, strict=True):
        drawn = replace(
            problem, block=replace(problem.block, y=law.draw(np.random.default_rng(seed))), jobs=1
        )
        try:
            refit = fit_beta(drawn, estimator, replace(control, trace=False), solution.coefficients)
        except FitError:
            continue
        if refit.converged:
            row[:] = np.sort(np.abs(residuals(refit, type)[shown]))[ranks]
    return out
