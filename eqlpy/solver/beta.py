"""Beta regression by maximum likelihood, with or without the removal of its first-order bias."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import FitError, InputError
from eqlpy.parallel import one_blas_thread
from eqlpy.solver.batch import Basis, basis_of, in_basis, to_columns
from eqlpy.solver.beta_local import BetaBlock, BetaLocal, Links
from eqlpy.solver.beta_starts import starts
from eqlpy.solver.rows import WIDE, Rows
from eqlpy.solver.scoring import Control

_HALVINGS = 60
_JUDGES = 5000  # rows that suffice to choose between starts
_NEAR = 1e-8  # the squared length of a step, in standard errors, below which rounding can hide its gain
_RUNAWAY = 1e18  # with both shapes above this, y and μ agree to nine digits
_MEMORY = 5  # earlier steps that speed up bias reduction


class Point(NamedTuple):
    """The sums over the rows at θ. The `kernel` is the log-likelihood less a constant."""

    theta: Floats
    kernel: float
    score: Floats
    expected: Floats
    observed: Floats


def _sums(links: Links, theta: Floats, block: Any) -> tuple[Any, ...]:
    local = BetaLocal(links, theta, block)
    if not local.valid():
        return np.nan, np.nan, np.nan, np.nan
    informations = block.sum_pairs(local.expected), block.sum_pairs(local.observed())
    return block.total(local.kernel()), block.sum_scores(*local.scores()), *informations


def _kernel(links: Links, theta: Floats, block: Any) -> float:
    local = BetaLocal(links, theta, block)
    return float(block.total(local.kernel())) if local.valid() else np.nan


def _adjustment(links: Links, theta: Floats, covariance: Floats, block: Any) -> Floats:
    return block.sum_scores(*BetaLocal(links, theta, block).adjustments(covariance))


def _fitted_exactly(links: Links, theta: Floats, limit: float, block: Any) -> Bools:
    law = BetaLocal(links, theta, block).law
    return np.minimum(law.a, law.b) > limit


def inverse(information: Floats) -> Floats | None:
    """Return the inverse of a matrix, or None unless it is positive definite."""
    if not len(information):
        return information
    R, failed = scipy.linalg.lapack.dpotrf(information)
    if failed:
        return None
    root = scipy.linalg.lapack.dtrtri(R)[0]
    return root @ root.T


@dataclass(frozen=True, eq=False)
class BetaProblem:
    """Rows of positive weight, with their matrices in the `bases`."""

    block: BetaBlock
    links: Links
    bases: tuple[Basis, Basis]
    jobs: int = 1

    @classmethod
    def of(
        cls, block: BetaBlock, links: Links, jobs: int = 1, columns: Sequence[Ints | None] = (None, None)
    ) -> BetaProblem:
        """Prepare the rows, with only the `columns` of X and of Z where those are given."""
        if block.weights is not None and not block.weights.all():
            block = block.take(np.flatnonzero(block.weights))
        with np.errstate(all="ignore"):
            bases = basis_of(block, columns[0]), basis_of(block.precision_part(), columns[1])
        X, Z = in_basis(bases[0], block.X), in_basis(bases[1], block.Z)
        return cls(block.with_matrices(X, Z if Z.shape[1] > 8 else Z.dense()), links, bases, jobs)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.block.split(), self.jobs)

    @cached_property
    def unit(self) -> float:
        """The mean weight, by which tolerances are scaled."""
        return float(self.block.prior_weights.mean())

    @property
    def to_columns(self) -> Floats:
        return scipy.linalg.block_diag(*map(to_columns, self.bases))

    def from_columns(self, values: Floats) -> Floats:
        parts = np.split(values, [self.bases[0].triangle.p])
        return np.concatenate(
            [basis.from_coefficients(part) for basis, part in zip(self.bases, parts, strict=True)]
        )

    def at(self, theta: Floats) -> Point | None:
        """Return the sums, or None if a mean or a precision is out of range."""
        sums = self.rows.reduce(partial(_sums, self.links, theta))
        return Point(theta, *sums) if all(np.isfinite(part).all() for part in sums) else None

    def adjusted_step(self, point: Point) -> Floats | None:
        """Return the scoring step for the score that has no first-order bias."""
        if (covariance := inverse(point.expected)) is None:
            return None
        step = covariance @ (
            point.score + self.rows.reduce(partial(_adjustment, self.links, point.theta, covariance))
        )
        return step if np.isfinite(step).all() else None

    def exact_rows(self, theta: Floats, limit: float) -> str:
        return self.rows.find(partial(_fitted_exactly, self.links, theta, limit))


@dataclass(frozen=True, eq=False)
class BetaSolution:
    """A fitted beta regression, as the solver sees it."""

    problem: BetaProblem
    point: Point
    iterations: tuple[int, int]  # for the maximum, and for the bias
    converged: bool
    warnings: tuple[str, ...] = ()

    @property
    def coefficients(self) -> Floats:
        """Those of every column of X and then of Z, with 0 where aliased."""
        return self.problem.to_columns @ self.point.theta

    @property
    def log_likelihood(self) -> float:
        block = self.problem.block
        return float(self.point.kernel - block.total(np.log(block.y) + np.log1p(-block.y)))


def _first_point(problem: BetaProblem, start: Floats | None) -> Point:
    if start is not None:
        if point := problem.at(problem.from_columns(start)):
            return point
        raise InputError(
            "start gives a mean outside (0, 1) or a precision that is not positive. Leave it out."
        )
    stride = problem.rows.n // _JUDGES
    judges = problem.rows if stride < 2 else Rows([problem.block.take(slice(None, None, stride))])
    tried: list[tuple[float, Floats]] = []
    for theta in (others := iter(starts(problem.links, problem.bases, problem.block))):
        if np.isfinite(kernel := judges.reduce(partial(_kernel, problem.links, theta))):
            tried.append((kernel, theta))
        if len(tried) == 2:
            break
    for theta in chain((theta for _, theta in sorted(tried, key=lambda pair: -pair[0])), others):
        if point := problem.at(theta):
            return point
    raise FitError(
        "No start was found with every mean inside (0, 1) and every precision positive. Give start=, or use "
        "link='logit' and link_phi='log', which keep them there."
    )


def _search(
    problem: BetaProblem, point: Point, step: Floats, tries: int, accept: Callable[[Point], bool]
) -> Point | None:
    for k in range(tries):
        if (trial := problem.at(point.theta + step / 2**k)) and accept(trial):
            return trial
    return None


def _climb(problem: BetaProblem, point: Point, newton: Floats | None, near: bool) -> Point | None:
    """Take Newton's step if it gains, and otherwise as much of Fisher's as does."""

    def gains(trial: Point) -> bool:
        return near or trial.kernel > point.kernel

    if newton is not None and (found := _search(problem, point, newton, 2, gains)):
        return found
    covariance = inverse(point.expected)
    return None if covariance is None else _search(problem, point, covariance @ point.score, _HALVINGS, gains)


def _settled(length: float, previous: float, control: Control) -> bool:
    """Say whether a step's squared length is negligible, or is small and has met the rounding of the sums."""
    return length <= control.epsilon**2 or previous <= length < _NEAR


def _maximise(problem: BetaProblem, point: Point, control: Control) -> tuple[Point, int, bool]:
    length = np.inf
    for iteration in range(control.maxit + 1):
        covariance = inverse(point.observed)
        newton = None if covariance is None else covariance @ point.score
        previous, length = length, np.inf if newton is None else float(newton @ point.score) / problem.unit
        if control.trace:
            value = BetaSolution(problem, point, (0, 0), False).log_likelihood
            print(f"Log-likelihood = {value:.10g} Iterations - {iteration}", file=sys.stderr)
        if _settled(length, previous, control):
            return point, iteration, True
        runaway = iteration % 10 == 9 and problem.exact_rows(point.theta, _RUNAWAY)
        near = length < max(_NEAR, 1e-13 * abs(point.kernel) / problem.unit)
        if iteration == control.maxit or runaway or not (found := _climb(problem, point, newton, near)):
            break
        point = found
    return point, iteration, False


def _accelerated(thetas: list[Floats], steps: list[Floats], information: Floats) -> Floats:
    """Return the next θ by Anderson's method: from the mix of the last few whose step is shortest."""
    moves, changes = np.diff(thetas, axis=0).T, np.diff(steps, axis=0).T
    root = scipy.linalg.lapack.dpotrf(information)[0]
    mix = np.linalg.lstsq(root @ changes, root @ steps[-1], rcond=1e-10)[0]
    return thetas[-1] + steps[-1] - (moves + changes) @ mix


def _shorter(problem: BetaProblem, trials: list[Floats], length: float) -> tuple[Point, Floats] | None:
    """Return the first of `trials` whose step is shorter than `length`, or else the first valid one."""
    first = None
    for theta in trials:
        if (point := problem.at(theta)) and (step := problem.adjusted_step(point)) is not None:
            if step @ point.expected @ step < length * problem.unit:
                return point, step
            first = first or (point, step)
    return first


def _reduce_bias(problem: BetaProblem, point: Point, control: Control) -> tuple[Point, int, bool]:
    """Solve the adjusted score equations (Kosmidis and Firth 2010), which maximise nothing."""
    thetas: list[Floats] = []
    steps: list[Floats] = []
    found, length = _shorter(problem, [point.theta], np.inf), np.inf
    most = 1e8 * point.expected.diagonal()
    for iteration in range(control.maxit + 1):
        # The equations can vanish towards an edge of a link's range, where the information is infinite.
        if found is None or (found[0].expected.diagonal() > most).any():
            break
        point, step = found
        previous, length = length, float(step @ point.expected @ step) / problem.unit
        if _settled(length, previous if length < _NEAR**1.5 else np.inf, control):
            return point, iteration, True
        thetas, steps = [*thetas[-_MEMORY:], point.theta], [*steps[-_MEMORY:], step]
        trials = [point.theta + step / 2**k for k in range(12)]
        if len(steps) > 1 and length < 1:
            trials.insert(0, _accelerated(thetas, steps, point.expected))
        found = _shorter(problem, trials, length)
    return point, iteration, False


def _correct_bias(problem: BetaProblem, point: Point) -> Point:
    step = problem.adjusted_step(point)
    if step is not None and (corrected := problem.at(point.theta + step)):
        return corrected
    raise FitError(
        "The bias correction takes a precision or a mean out of its range: there are too few rows for it. "
        "Use type='BR', or link_phi='log'."
    )


def _failure(problem: BetaProblem, point: Point, type: str, count: int, control: Control) -> str:
    text = f"betareg did not converge in {count} iteration{'s' * (count != 1)}, so its estimates are not reliable. "
    if rows := problem.exact_rows(point.theta, 1e12):
        return text + (
            f"The precision grows without bound in {rows}, which the mean fits exactly. "
            "Use fewer terms, above all for the precision."
        )
    if type == "BR" and (count >= 100 or count < control.maxit):
        return text + "A bias-reduced estimate need not exist. Try type='BC', or the logit and log links."
    if count == control.maxit:
        return text + f"Allow more, as with control={{'maxit': {10 * count}}}, or use fewer terms."
    return text + "Try other links, fewer terms or start=."


@np.errstate(all="ignore")
def fit_beta(problem: BetaProblem, type: str, control: Control, start: Floats | None = None) -> BetaSolution:
    """Fit by ``"ML"``, ``"BC"`` or ``"BR"``. `start` has a value for every column."""
    with one_blas_thread(problem.rows.p < WIDE):
        first = _first_point(problem, start)
        point, count, converged = _maximise(problem, first, control)
        extra = 0
        if type == "BR":
            point, extra, converged = _reduce_bias(problem, point if converged else first, control)
        elif type == "BC" and converged:
            point, extra = _correct_bias(problem, point), 1
    solution = BetaSolution(problem, point, (count, extra), converged)
    if converged:
        return solution
    return replace(
        solution, warnings=(_failure(problem, point, type, extra if type == "BR" else count, control),)
    )
