"""What each row contributes to an extended-support beta regression.

Its likelihood is an average over the nodes of a rule. Derivatives are first by the shapes a and b and by
λ = log ν, and then by the predictors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.models.beta.distribution import Beta
from eqlpy.models.beta.equations import BetaLocal, Links, Pairs
from eqlpy.models.beta.extended_distribution import FIXED, ExtendedBeta, Rule, laguerre_rule, some_rows
from eqlpy.models.beta.tails import lower_tails
from eqlpy.solver.equations import Sums
from eqlpy.solver.rows import Block, pieces

QUAD = 20
_PAIRS = ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2))  # the order of the second derivatives
_MIRRORED = [0, 2, 1, 3, 6, 5, 4, 8, 7, 9]  # a value and its nine derivatives, with a and b exchanged
_LOG_NU_RANGE = 300

_Terms = tuple[Floats, list[Floats], list[Floats]]  # a logarithm at each node, with its slopes and its bends


def _inside(law: Beta, y: Floats, u: Floats) -> _Terms:
    """Return the log density of a y between 0 and 1."""
    u = u[:, None]
    width = 1 + 2 * u
    s, cut = (y + u) / width, 2 * u / width
    lower, upper = law.log_ratios(s)
    of_a, of_b, of_phi = law.remainders
    pull = u / width**2 * (1 - 2 * y)
    left, right = pull / s, pull / (s - 1)  # the slopes of log s and log(1 − s) in λ
    of_left, of_right = (law.a - 1) * left, (law.b - 1) * right
    slope, shared = of_left + of_right, of_phi.trigamma + 1 / law.phi
    return (
        law.kernel(lower, upper) - np.log((y + u) * (1 - s)),
        [lower + (of_phi.digamma - of_a.digamma), upper + (of_phi.digamma - of_b.digamma), slope - cut],
        [
            shared - of_a.trigamma - 1 / law.a,
            shared,
            shared - of_b.trigamma - 1 / law.b,
            left,
            right,
            slope * (1 - 2 * cut) - of_left * left - of_right * right - cut / width,
        ],
    )


def _at_zero(law: Beta, y: Floats, u: Floats) -> _Terms:
    """Return the log probability of a y of 0."""
    tails, u = lower_tails(law, u / (1 + 2 * u)), u[:, None]
    pull = 1 / (1 + u)  # the slope of the logit of the cut in λ
    slope, growth = pull * tails.hazard, pull * (law.a - law.phi * u / (1 + 2 * u) - u)
    return (
        tails.log,
        [*tails.slopes, slope],
        [*tails.bends, *(pull * tails.hazard_slopes), slope * (growth - slope)],
    )


def _averaged(terms: _Terms, weights: Floats) -> Floats:
    """Return the logarithm of the average over the nodes, and its nine derivatives."""
    logs, slopes, bends = terms
    logs = logs + np.log(weights)[:, None]
    top = logs.max(axis=0)
    shares = np.exp(np.maximum(logs - top, -300))
    total = shares.sum(axis=0)
    shares /= total

    def mean(values: Floats) -> Floats:
        return values if values.ndim == 1 else np.einsum("tn,tn->n", shares, values)

    means = [mean(slope) for slope in slopes]
    apart = [slope - centre for slope, centre in zip(slopes, means, strict=True)]
    second = (mean(bend) + mean(apart[i] * apart[j]) for bend, (i, j) in zip(bends, _PAIRS, strict=True))
    return np.array([top + np.log(total), *means, *second])


def log_likelihoods(law: ExtendedBeta, y: Floats) -> Floats:
    """Return ten rows: the log-likelihood of each y, its slopes in a, b and λ, and its bends in `_PAIRS`."""
    high, near = y > 0.5, np.minimum(y, 1 - y)
    u, out = law.nu * law.rule.nodes, np.empty((10, len(y)))
    for terms, marked in ((_inside, near > 0), (_at_zero, near == 0)):
        chosen = np.flatnonzero(marked)
        for part in pieces(len(chosen), 8 * max(len(u), QUAD)):
            rows = chosen[part]
            own = some_rows(law.beta, rows, high[rows])
            out[:, rows] = _averaged(terms(own, near[rows], u), law.rule.weights)
    return np.where(high, out[_MIRRORED], out)


class Exceedance(NamedTuple):
    """The arguments `dist`, `nu` and ``quad``. A `nu` of None is estimated."""

    dist: str
    nu: float | None
    quad: int = QUAD

    @property
    def rule(self) -> Rule:
        return FIXED if self.dist == "xbeta" else laguerre_rule(self.quad)


class ExtendedEquations(NamedTuple):
    """The likelihood equations. θ is that of a `BetaBlock`, followed by λ unless `nu` is given."""

    links: Links
    nu: float | None
    rule: Rule

    @property
    def frequency_weights(self) -> bool:
        return True

    def local(self, theta: Floats, block: Block) -> tuple[BetaLocal, ExtendedBeta]:
        """Return the rows at θ, and their law."""
        local = BetaLocal(self.links, theta[:-1] if self.nu is None else theta, block)
        return local, ExtendedBeta(local.law, self.nu or float(np.exp(theta[-1])), self.rule)

    def sums(self, theta: Floats, block: Block) -> Sums | None:
        local, law = self.local(theta, block)
        if not local.valid() or (self.nu is None and abs(theta[-1]) > _LOG_NU_RANGE):
            return None
        value, by_a, by_b, by_lambda, aa, ab, bb, a_lambda, b_lambda, twice = log_likelihoods(law, block.y)
        mu, rest, (mu_bend, phi_bend) = law.beta.mu, law.beta.nu, local.second_derivatives()
        slope, phi_zeta = law.beta.phi * local.mu_eta, local.phi_zeta
        bends = Pairs(
            slope**2 * (aa - 2 * ab + bb) + law.beta.phi * mu_bend * (by_a - by_b),
            phi_zeta * (slope * (mu * (aa - ab) + rest * (ab - bb)) + local.mu_eta * (by_a - by_b)),
            phi_zeta**2 * (mu * (mu * aa + 2 * rest * ab) + rest**2 * bb)
            + phi_bend * (mu * by_a + rest * by_b),
        )
        score = local.block.sum_scores(*_by_predictors(local, by_a, by_b))
        hessian = local.block.sum_pairs(bends)
        if self.nu is None:
            border = local.block.sum_scores(*_by_predictors(local, a_lambda, b_lambda))
            score = np.append(score, block.total(by_lambda))
            hessian = np.vstack([np.column_stack([hessian, border]), np.append(border, block.total(twice))])
        return Sums(float(block.total(value)), score, -hessian, -hessian)

    def scores(self, theta: Floats, block: Block) -> Floats:
        local, law = self.local(theta, block)
        by_a, by_b, by_lambda = log_likelihoods(law, block.y)[1:4]
        scores = local.block.case_scores(*_by_predictors(local, by_a, by_b))
        return np.column_stack([scores, by_lambda]) if self.nu is None else scores


def _by_predictors(local: BetaLocal, by_a: Floats, by_b: Floats) -> tuple[Floats, Floats]:
    law = local.law
    return law.phi * local.mu_eta * (by_a - by_b), local.phi_zeta * (law.mu * by_a + law.nu * by_b)
