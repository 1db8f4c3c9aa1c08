"""What each row contributes to a fit at a given linear predictor. The one place that defines it."""

from __future__ import annotations

from typing import Literal, cast

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.families import Family
from eqlpy.families.links import Log
from eqlpy.families.variances import PowerVariance
from eqlpy.parallel import cached
from eqlpy.solver.rows import Block

_QUICK_ROWS = 256  # from which the quick form repays the test for it
LOWEST, HIGHEST = -36.0, 100.0  # between these η, R's clamp is idle and every mean is valid
_CANCELLING = 1e3  # the ratio of terms to their sum that leaves 13 digits


class Local:
    """A block's rows at `eta`, of shape (rows,) or (points, rows). Derivatives are with respect to η."""

    def __init__(self, family: Family, block: Block, eta: Floats) -> None:
        self.family, self.block, self.eta = family, block, eta

    @cached
    def _means(self) -> tuple[Floats, Floats]:
        return self.family.link_function.means(self.eta)

    @property
    def mu(self) -> Floats:
        return self._means[0]

    @property
    def mu_eta(self) -> Floats:
        return self._means[1]

    @cached
    def residual(self) -> Floats:
        return self.block.y - self.mu

    @cached
    def variance(self) -> Floats:
        return self.family.variance.value(self.mu)

    @cached
    def _gain(self) -> Floats:
        return self.block.weigh(self.mu_eta / self.variance)

    @cached
    def score(self) -> Floats:
        """The quasi-score, for a dispersion of 1."""
        return self._gain * self.residual

    @cached
    def working_weights(self) -> Floats:
        """The expected information."""
        return self._gain * self.mu_eta

    def observed_weights(self) -> Floats:
        """Return the observed information, which can be negative."""
        bend = self.family.link_function.bend(self.eta, self.mu)
        tilt = bend - self.mu_eta * self.family.variance.log_slope(self.mu)
        return self.working_weights - self.score * tilt

    def working_residuals(self) -> Floats:
        return self.residual / self.mu_eta

    def pearson(self) -> Floats:
        """Return the Pearson statistic."""
        return self.block.total(self.residual * (self.residual / self.variance))

    def pearson_slope(self) -> Floats:
        """Return the derivative of each row's term of the Pearson statistic."""
        return -self.score * (2 + self.residual * self.family.variance.log_slope(self.mu))

    def slopes(self) -> tuple[Floats, Floats]:
        """Return the score of the coefficients and their `pearson_slope`, a row for each point. It reads X once."""
        score, slope = np.split(self.block.X.tdot(np.concatenate([self.score, self.pearson_slope()])), 2)
        return score, slope

    def deviance(self) -> Floats:
        return self.block.total(self.family.variance.unit_deviance(self.block.y, self.mu))

    def loss(self) -> Floats:
        return self.block.total(self.family.variance.loss(self.block.y, self.mu))

    def valid(self) -> Bools:
        """Say whether η and μ are in range in every row. NaN never is."""
        in_range = self.family.variance.admits(self.mu) & self.family.link_function.admits(self.eta)
        return in_range & np.isfinite(self.mu.sum(axis=-1))


def textbook_deviance(theta: Floats, powers: Floats, weights: Floats, scores: Floats) -> Floats:
    """Return a power deviance under the log link from three sums; NaN wherever that would not keep 13 digits.

    They are of the prior weights times y^(2 − θ), of the working `weights`, and of the `scores`.
    """
    own, divisor = powers - weights, (1 - theta) * (2 - theta) / 2
    total = (own - (2 - theta) * scores) / divisor
    return np.where(np.abs(own + 2 * weights) < _CANCELLING * np.abs(divisor) * total, total, np.nan)


class _PowerLog(Local):
    """The same for V(μ) = μ^θ under the log link, where all is a function of y/μ times μ^(2 − θ).

    Nearly all large fits are of this kind, and this takes half the time.
    """

    def __init__(self, family: Family, block: Block, eta: Floats, power: PowerVariance) -> None:
        super().__init__(family, block, eta)
        self.power, self._both = (
            power,
            np.empty((2, *np.broadcast_shapes(np.shape(power.theta), eta.shape))),
        )  # the scores, and room for the squares
        self.excess = block.y / self.mu
        self.excess -= 1
        self.working_weights = weights = (2 - power.theta) * eta
        np.exp(weights, out=weights)
        if block.weights is not None:
            weights *= block.weights
        self.score = np.multiply(weights, self.excess, out=self._both[0])

    def slopes(self) -> tuple[Floats, Floats]:
        np.multiply(self.score, self.excess, out=self._both[1])
        score, squares = np.split(self.block.X.tdot(self._both.reshape(-1, len(self.block.y))), 2)
        return score, -2 * score - self.power.theta * squares

    def observed_weights(self) -> Floats:
        return self.working_weights + (self.power.theta - 1) * self.score

    def pearson(self) -> Floats:
        return np.einsum("...i,...i->...", self.score, self.excess)

    def pearson_slope(self) -> Floats:
        return self.score * (-2 - self.power.theta * self.excess)

    def deviance(self) -> Floats:
        theta, weights, mu = np.ravel(self.power.theta), *np.atleast_2d(self.working_weights, self.mu)
        total: Floats = np.full(len(weights), np.nan)
        if np.any((theta != 1) & (theta != 2)):
            sums = self.block.power_sums(2 - theta), weights.sum(axis=-1), self.score.sum(axis=-1)
            total = textbook_deviance(theta, *sums)
        if len(at := np.flatnonzero(np.isnan(total))):
            power = self.power if len(theta) == 1 else PowerVariance(theta[at, None])
            rows = slice(None) if len(at) == len(total) else at
            total[at] = np.einsum("gi,gi->g", weights[rows], power.deviance_at_one(self.block.y / mu[rows]))
        return total.reshape(self.eta.shape[:-1])

    loss = deviance

    def valid(self) -> Bools:
        return np.ones(self.eta.shape[:-1], dtype=bool)


def is_power_log(family: Family) -> bool:
    """Say whether a family is that of `_PowerLog`. At θ = 0 it is not, since y may be negative."""
    power = family.variance
    return type(power) is PowerVariance and type(family.link_function) is Log and bool(np.all(power.theta))


def localise(family: Family, block: Block, eta: Floats) -> Local:
    """Return the block at `eta`, in the quickest form that applies."""
    if len(block.y) >= _QUICK_ROWS and is_power_log(family) and eta.min() > LOWEST and eta.max() < HIGHEST:
        return _PowerLog(family, block, eta, cast(PowerVariance, family.variance))
    return Local(family, block, eta)


def starting_predictor(family: Family, block: Block) -> Floats:
    """Return η at the user's starting values, or else at the family's."""
    if block.eta_start is not None:
        return block.eta_start
    return family.link_function.predictor(family.start(block.y, block.sizes))


def local_at(family: Family, beta: Floats | None, block: Block) -> Local:
    """Return a block at the coefficients `beta`, or at the start if there are none yet."""
    eta = starting_predictor(family, block) if beta is None else block.predictor(beta)
    return localise(family, block, eta)


def statistic(name: Literal["deviance", "pearson"], family: Family, beta: Floats, block: Block) -> float:
    return float(getattr(local_at(family, beta, block), name)())


def scoring_regression(family: Family, beta: Floats | None, block: Block) -> tuple[Floats, Floats]:
    """Return the weights and weighted working response whose regression is the next Fisher step."""
    local = local_at(family, beta, block)
    return local.working_weights, local.working_weights * block.remove_offset(local.eta) + local.score


def step_regression(family: Family, beta: Floats, block: Block) -> tuple[Floats, Floats]:
    """Do the same for the step itself, in a family that stands for a batch of one point."""
    local = local_at(family, beta, block)
    return local.working_weights.ravel(), local.score.ravel()
