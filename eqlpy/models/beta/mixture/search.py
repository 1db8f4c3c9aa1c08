"""The climb from one start to a maximum of a mixture's likelihood, by EM and then by Newton's method."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.errors import FitError
from eqlpy.models.beta.equations import BetaLocal
from eqlpy.models.beta.mixture.likelihood import FLAT, Mixture, MixtureLocal, Parameters, curvature
from eqlpy.models.beta.mixture.problem import MixtureProblem
from eqlpy.models.beta.solve import fit_beta
from eqlpy.parallel import one_blas_thread
from eqlpy.solver.equations import VALUE_ROUNDING, Evaluate, Iterate, Proposal, evaluate, newton, solve
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Control

_OWN, _OTHER = 0.9, 0.1  # what a label gives its component and each other one, as in R
_LEAST_SHARE = (
    1e-6  # of every row that each component starts with, so that all its coefficients are determined
)
_M_STEP = Control(epsilon=1e-2, maxit=12)
_SETTLED = 1e-3  # the gain for each case below which the steps may grow beyond those of EM
_FACTOR, _TRIES = 3.0, 30  # by which the damping changes, and how often in one step
_NUDGE = 0.01  # standard errors, which take a start off a saddle
_NEAR = 1e-8  # the squared length of a step, in standard errors, below which rounding can hide its gain
_RUNNING, _LINEAR = 1e-9, 0.1  # near a finite maximum, steps of such a squared length shrink by far more
_COLLAPSED = 1e12  # with both shapes above this, a component fits its rows to six digits
_CHECK_EVERY = 5  # steps between tests for that, which cost a pass


class Start(NamedTuple):
    """The start with this `number`, from 0, for `k` components. It is random unless its `posterior` is given."""

    k: int
    number: int
    posterior: Floats | None = None


class Climb(NamedTuple):
    """Where a start ended. If a component `collapsed` onto some rows, these are named."""

    mixture: Mixture
    point: Iterate
    iterations: int
    converged: bool
    collapsed: str


def from_labels(labels: np.ndarray, k: int) -> Floats:
    """Return starting posteriors for labels that count from 0."""
    return np.where(np.arange(k)[:, None] == labels, _OWN, _OTHER) / (_OWN + (k - 1) * _OTHER)


class _Steps:
    """Newton's steps, with no direction flatter than the `damping`. At 1 that is a round of EM.

    The damping stays there while EM gains quickly, so that a start leads to the maximum that EM would find.
    """

    def __init__(self, problem: MixtureProblem) -> None:
        self.unit, self.settled, self.damping = problem.pooled.unit, _SETTLED * problem.cases, 1.0
        self.last = np.inf  # the length of the step before, if that was Newton's own

    def __call__(self, at: Evaluate, point: Iterate) -> Proposal:
        shares, directions = curvature(point)
        slopes = point.score @ directions
        length = np.inf if shares[0] < -FLAT else float(slopes**2 @ (1 / np.maximum(shares, FLAT)))
        if self.last * _LINEAR < length < _RUNNING * self.unit:
            return Proposal(
                0, iter(())
            )  # an estimate runs to infinity, as under separation, and gains nothing more
        self.last = length if self.damping <= shares[0] else np.inf
        return Proposal(length / self.unit, self._trials(at, point, shares, directions, length))

    def _trials(
        self, at: Evaluate, point: Iterate, shares: Floats, directions: Floats, length: float
    ) -> Iterator[Iterate]:
        slopes, hidden = point.score @ directions, max(_NEAR * self.unit, VALUE_ROUNDING * abs(point.value))
        if shares[0] < -FLAT:
            slopes[0] = np.copysign(max(abs(slopes[0]), _NUDGE * np.sqrt(self.unit) * -shares[0]), slopes[0])
        for _ in range(_TRIES):
            step = slopes / np.maximum(shares, self.damping)
            if (trial := at(point.theta + directions @ step)) is not None:
                gain, promised = trial.value - point.value, step @ (slopes - shares * step / 2)
                if gain > (-hidden if length < hidden else 0 if self.damping >= 1 else promised / 4):
                    least = 1 if gain > self.settled and self.damping >= 1 else FLAT
                    self.damping = max(self.damping / _FACTOR, least)
                    yield trial
            self.damping = _FACTOR * max(self.damping, shares[0])


def _collapsed(mixture: Mixture, theta: Floats, block: Block) -> Bools:
    local = MixtureLocal(mixture, theta, block)
    sharp = np.array([np.minimum(each.law.a, each.law.b) > _COLLAPSED for each in local.components])
    if sharp.any():
        sharp &= local.block.to_rows(local.posterior[: mixture.n_free]) > 0.5
    return sharp.sum(axis=0) > 0


@dataclass(frozen=True, eq=False)
class Search:
    """What all starts have in common. `single` is the fit of one beta regression, where every component begins."""

    problem: MixtureProblem
    single: Iterate
    minprior: float
    control: Control
    seed: int

    @classmethod
    def of(cls, problem: MixtureProblem, minprior: float, control: Control, seed: int) -> Search:
        single = fit_beta(problem.pooled, "ML", Control(maxit=200))
        if not single.converged:
            raise FitError(f"Even one component cannot be fitted: {single.warnings[0]}")
        return cls(problem, single.point, minprior, control, seed)

    def _random(self, start: Start) -> Floats:
        """Assign the units at random: by turns in bands of their residuals from the single fit, and one by one.

        With many units the second way makes all components alike, and the first does not.
        """
        problem, n_free = self.problem, start.k - self.problem.n_extras
        generator = np.random.default_rng([self.seed, start.k, start.number])
        if start.number % 2:
            return from_labels(generator.integers(start.k, size=len(problem.counts)), start.k)
        single = BetaLocal(problem.pooled.links, self.single.theta, problem.pooled.block)
        residuals = problem.unit_means(single.departures[0] / np.sqrt(single.law.logit_variance))
        extra = problem.unit_means(np.hstack([block.extra for block in problem.blocks]) - single.kernel())
        cuts = np.cumsum(generator.dirichlet(np.full(n_free, 3.0)))[:-1]
        labels = np.searchsorted(np.quantile(residuals, cuts), residuals)
        for j, advantage in enumerate(extra):
            labels[advantage > 0] = n_free + j
        return from_labels(labels, start.k)

    def _first_theta(self, mixture: Mixture, posterior: Floats) -> Floats:
        """Fit the components and their probabilities to starting posteriors."""
        rows = self.problem.holding(posterior + _LEAST_SHARE * (1 - mixture.k * posterior))
        alike = Parameters(
            np.tile(self.single.theta, (mixture.n_free, 1)), np.zeros((mixture.k, mixture.width))
        )
        first = evaluate(mixture, rows, mixture.pack(alike))
        assert first is not None
        return solve(
            mixture, rows, first, _M_STEP, partial(newton, unit=self.problem.pooled.unit)
        ).point.theta

    def _too_small(self, mixture: Mixture, theta: Floats) -> int | None:
        """Return the component to drop, if there is one. The last free one stays."""
        prior = self.problem.rows.reduce(partial(mixture.prior_sums, theta)) / self.problem.counts.sum()
        if mixture.n_free == 1:
            prior[0] = np.inf
        return int(prior.argmin()) if prior.min() < self.minprior else None

    def _watch(self, mixture: Mixture, before: int, point: Iterate, iteration: int) -> bool:
        if self.control.trace:
            value = point.value + self.problem.constant
            print(f"Log-likelihood = {value:.10g} Iterations - {before + iteration}", file=sys.stderr)
        return self._too_small(mixture, point.theta) is not None or bool(
            (iteration + 1) % _CHECK_EVERY == 0
            and self.problem.rows.find(partial(_collapsed, mixture, point.theta))
        )

    def _in_order(self, climb: Climb) -> Climb:
        """Sort the free components by their average linear predictor, so that the seed does not choose the order."""
        mixture, X = climb.mixture, self.problem.pooled.block.X.numeric
        levels = mixture.unpack(climb.point.theta).components[:, : len(X)] @ X.mean(axis=1)
        order = np.append(np.argsort(levels, kind="stable"), np.arange(mixture.n_free, mixture.k))
        point = evaluate(mixture, self.problem.rows, mixture.only(climb.point.theta, order)[1])
        return climb._replace(point=point or climb.point)

    @np.errstate(all="ignore")
    def climb(self, start: Start) -> Climb | None:
        """Climb to a maximum, dropping components as they grow too small. Return None if a sum overflows."""
        rows, mixture, done = self.problem.rows, self.problem.mixture(start.k), 0
        with one_blas_thread():
            theta = self._first_theta(
                mixture, self._random(start) if start.posterior is None else start.posterior
            )
            while point := evaluate(mixture, rows, theta):
                control = replace(self.control, maxit=self.control.maxit - done)
                watch = partial(self._watch, mixture, done)
                point, count, converged = solve(mixture, rows, point, control, _Steps(self.problem), watch)
                done += count
                if (small := self._too_small(mixture, point.theta)) is None:
                    collapsed = rows.find(partial(_collapsed, mixture, point.theta))
                    climb = Climb(mixture, point, done, converged, collapsed)
                    return self._in_order(climb) if start.posterior is None else climb
                mixture, theta = mixture.only(point.theta, np.delete(np.arange(mixture.k), small))
        return None
