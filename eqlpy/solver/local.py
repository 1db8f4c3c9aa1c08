"""What each row contributes to a fit at a given linear predictor. The one place that defines it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.families import Family
from eqlpy.solver.rows import Block


class Local:
    """A block's rows at `eta`, of shape (rows,) or (points, rows). Derivatives are with respect to η."""

    def __init__(self, family: Family, block: Block, eta: Floats) -> None:
        self.family, self.block, self.eta = family, block, eta
        self.mu, self.mu_eta = family.link_function.means(eta)

    @cached_property
    def residual(self) -> Floats:
        return self.block.y - self.mu

    @cached_property
    def variance(self) -> Floats:
        return self.family.variance.value(self.mu)

    @cached_property
    def _gain(self) -> Floats:
        return self.block.weigh(self.mu_eta / self.variance)

    @cached_property
    def score(self) -> Floats:
        """The quasi-score, for a dispersion of 1."""
        return self._gain * self.residual

    @cached_property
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

    def deviance(self) -> Floats:
        return self.block.total(self.family.variance.unit_deviance(self.block.y, self.mu))

    def loss(self) -> Floats:
        return self.block.total(self.family.variance.loss(self.block.y, self.mu))

    def valid(self) -> Bools:
        """Say whether η and μ are in range in every row. NaN never is."""
        in_range = self.family.variance.admits(self.mu) & self.family.link_function.admits(self.eta)
        return in_range & np.isfinite(self.mu.sum(axis=-1))


def starting_predictor(family: Family, block: Block) -> Floats:
    """Return η at the user's starting values, or else at the family's."""
    if block.eta_start is not None:
        return block.eta_start
    return family.link_function.predictor(family.start(block.y, block.sizes))


def local_at(family: Family, beta: Floats | None, block: Block) -> Local:
    """Return a block at the coefficients `beta`, or at the start if there are none yet."""
    return Local(family, block, starting_predictor(family, block) if beta is None else block.predictor(beta))


def scoring_regression(family: Family, beta: Floats | None, block: Block) -> tuple[Floats, Floats]:
    """Return the weights and weighted working response whose regression is the next Fisher step."""
    local = local_at(family, beta, block)
    return local.working_weights, local.working_weights * block.remove_offset(local.eta) + local.score
