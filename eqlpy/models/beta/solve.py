"""Beta regression by maximum likelihood, with or without the removal of its first-order bias."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import FitError, InputError
from eqlpy.models.beta.distribution import share_means
from eqlpy.models.beta.equations import BetaBlock, BetaLocal, Links
from eqlpy.parallel import one_blas_thread
from eqlpy.solver.batch import Basis, basis_of, in_basis, to_columns
from eqlpy.solver.equations import (
    Equations,
    Evaluate,
    Iterate,
    Proposal,
    evaluate,
    halved,
    newton,
    sandwich,
    solve,
)
from eqlpy.solver.equations import inverse as inverse
from eqlpy.solver.rows import WIDE, Block, Rows
from eqlpy.solver.scoring import Control

_SHRINK = 0.2  # of the way to their mean, which takes shares clear of 0 and 1
_LEAST_PHI, _MOST_PHI = 0.5, 1e30  # the moment estimate can be negative, or infinite
_START_ROWS = 5000  # suffice to choose between starts
_DENSE_COLUMNS = 8  # of Z, up to which dense columns beat codes
_UNBOUNDED = 1e18  # with both shapes above this, y and μ agree to nine digits
_CHECK_EVERY = 10  # iterations between tests for that, which cost a pass
_HUGE_SHAPE = 1e12  # from here on, a fit that failed blames the precision
_MEMORY, _MIX_RCOND = 5, 1e-10  # earlier steps that speed up bias reduction, unless they are this dependent
_BIAS_HALVINGS = 12  # few, since each costs two passes and the longest valid step will do
_BIAS_NOISE = 1e-12  # these steps shrink unevenly, so only a squared length this small has met rounding
_EDGE_GROWTH = 1e8  # of the information, which is infinite where the equations vanish on a link's edge
_AMPLE = 100  # iterations, after which more seldom find a bias-reduced estimate


def _regress(basis: Basis, block: Block, values: Floats) -> Floats:
    """Return the least-squares coordinates of `values`, for a block that is in the basis."""
    sums = block.X.tdot(block.weigh(block.remove_offset(values))[None])[0]
    return basis.triangle.dense().covariance() @ sums if basis.rotation is None else sums


def _mean_targets(links: Links, block: Block) -> Iterator[Floats]:
    """Yield values of η to regress on, from the closest to the data to the safest."""
    y, link = block.y, links.mean
    centre = block.total(y) / block.prior_weights.sum()
    yield link.predictor(y)  # Ferrari and Cribari-Neto (2004); poor if some y are very near 0 or 1
    yield link.predictor((1 - _SHRINK) * y + _SHRINK * centre)
    level = link.predictor(np.full(len(y), centre))
    yield level
    if block.offset is not None:
        yield level + block.offset - block.offset.max()


def _precision_starts(links: Links, basis: Basis, block: Block, phi: float) -> Iterator[Floats]:
    level = links.precision.predictor(np.full(len(block.y), phi))
    yield _regress(basis, block, level)
    if block.offset is not None:
        yield _regress(basis, block, level + block.offset - block.offset.min())


def starts(links: Links, bases: tuple[Basis, Basis], block: BetaBlock) -> Iterator[Floats]:
    """Yield values of θ to try: least squares for the mean, and the moment estimate of a constant precision."""
    for target in _mean_targets(links, block):
        beta = _regress(bases[0], block, target)
        mu, nu, _ = share_means(links.mean, block.predictor(beta))
        if mu.min() > 0 and nu.min() > 0:
            ratio = float(block.total(mu * nu) / block.total((block.y - mu) ** 2))
            phi = min(max(ratio - 1, _LEAST_PHI), _MOST_PHI)
            for delta in _precision_starts(links, bases[1], block.precision_part(), phi):
                yield np.concatenate([beta, delta])


def _kernel(links: Links, theta: Floats, block: Block) -> float:
    local = BetaLocal(links, theta, block)
    return float(block.total(local.kernel())) if local.valid() else np.nan


def _adjustment(links: Links, theta: Floats, covariance: Floats, block: Block) -> Floats:
    local = BetaLocal(links, theta, block)
    return local.block.sum_scores(*local.adjustments(covariance))


def _fitted_exactly(links: Links, theta: Floats, limit: float, block: Block) -> Bools:
    law = BetaLocal(links, theta, block).law
    return np.minimum(law.a, law.b) > limit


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
        return cls(replace(block, X=X, Z=Z if Z.shape[1] > _DENSE_COLUMNS else Z.dense()), links, bases, jobs)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.block.split(), self.jobs)

    @cached_property
    def unit(self) -> float:
        """The mean weight, by which tolerances are scaled."""
        return float(self.block.prior_weights.mean())

    @property
    def equations(self) -> Equations:
        return self.links

    @property
    def to_columns(self) -> Floats:
        return scipy.linalg.block_diag(*map(to_columns, self.bases))

    def from_columns(self, values: Floats) -> Floats:
        parts = np.split(values, [self.bases[0].triangle.p])
        return np.concatenate(
            [basis.from_coefficients(part) for basis, part in zip(self.bases, parts, strict=True)]
        )

    def at(self, theta: Floats) -> Iterate | None:
        return evaluate(self.equations, self.rows, theta)

    def log_likelihood(self, point: Iterate) -> float:
        return float(point.value - self.block.total(np.log(self.block.y) + np.log1p(-self.block.y)))

    def adjusted_step(self, point: Iterate) -> Floats | None:
        """Return the scoring step for the score that has no first-order bias."""
        if (covariance := inverse(point.expected)) is None:
            return None
        adjustment = self.rows.reduce(partial(_adjustment, self.links, point.theta, covariance))
        step = covariance @ (point.score + adjustment)
        return step if np.isfinite(step).all() else None

    def exact_rows(self, theta: Floats, limit: float) -> str:
        return self.rows.find(partial(_fitted_exactly, self.links, theta, limit))


@dataclass(frozen=True, eq=False)
class BetaSolution:
    """A fitted beta regression, as the solver sees it."""

    problem: BetaProblem
    point: Iterate
    iterations: tuple[int, int]  # for the maximum, and for the bias
    converged: bool
    warnings: tuple[str, ...] = ()

    @property
    def coefficients(self) -> Floats:
        """Those of every column of X and then of Z, with 0 where aliased."""
        return self.problem.to_columns @ self.point.theta

    @property
    def log_likelihood(self) -> float:
        return self.problem.log_likelihood(self.point)

    def sandwich(self, type: str) -> Floats:
        """Return the ``"HC0"`` or ``"HC1"`` covariance of `point.theta`. Weights count as repeated rows."""
        return sandwich(self.problem.equations, self.problem.rows, self.point, type)


def first_point(problem: BetaProblem, start: Floats | None) -> Iterate:
    """Return the point at `start`, which has a value for every column, or else the best of the `starts`."""
    if start is not None:
        if point := problem.at(problem.from_columns(start)):
            return point
        raise InputError(
            "start gives a mean outside (0, 1) or a precision that is not positive. Leave it out."
        )
    stride = problem.rows.n // _START_ROWS
    sample = problem.rows if stride < 2 else Rows([problem.block.take(slice(None, None, stride))])
    tried: list[tuple[float, Floats]] = []
    for theta in (others := iter(starts(problem.links, problem.bases, problem.block))):
        if np.isfinite(kernel := sample.reduce(partial(_kernel, problem.links, theta))):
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


def watch_precision(problem: BetaProblem, trace: bool, point: Iterate, iteration: int) -> bool:
    """Print the trace, and say whether the precision grows without bound."""
    if trace:
        value = problem.log_likelihood(point)
        print(f"Log-likelihood = {value:.10g} Iterations - {iteration}", file=sys.stderr)
    return (iteration + 1) % _CHECK_EVERY == 0 and bool(problem.exact_rows(point.theta, _UNBOUNDED))


class _BiasReduction:
    """The step rule for the adjusted score equations (Kosmidis and Firth 2010), which maximise nothing."""

    def __init__(self, problem: BetaProblem, start: Iterate) -> None:
        self.problem, self.most = problem, _EDGE_GROWTH * start.expected.diagonal()
        self.history = [] if (step := problem.adjusted_step(start)) is None else [(start.theta, step)]

    def __call__(self, at: Evaluate, point: Iterate) -> Proposal:
        if not self.history:
            return Proposal(np.inf, iter(()))
        step = self.history[-1][1]
        size = float(step @ point.expected @ step)
        return Proposal(size / self.problem.unit, self._shorter(at, point, size), _BIAS_NOISE)

    def _trials(self, at: Evaluate, point: Iterate, size: float) -> Iterator[Iterate]:
        thetas, steps = map(np.array, zip(*self.history, strict=True))
        if len(steps) > 1 and size < self.problem.unit:
            # Anderson's method: step from the mix of the last few points whose step is shortest.
            moves, changes = np.diff(thetas, axis=0).T, np.diff(steps, axis=0).T
            root = scipy.linalg.lapack.dpotrf(point.expected)[0]
            mix = np.linalg.lstsq(root @ changes, root @ steps[-1], rcond=_MIX_RCOND)[0]
            yield from filter(None, [at(point.theta + steps[-1] - (moves + changes) @ mix)])
        yield from halved(at, point, steps[-1], _BIAS_HALVINGS)

    def _shorter(self, at: Evaluate, point: Iterate, size: float) -> Iterator[Iterate]:
        """Yield the first trial whose own step is shorter, or else the first valid one."""
        found = None
        for trial in self._trials(at, point, size):
            if (step := self.problem.adjusted_step(trial)) is not None:
                shorter = step @ trial.expected @ step < size
                found = (trial, step) if shorter or not found else found
                if shorter:
                    break
        if found and (found[0].expected.diagonal() <= self.most).all():
            self.history = [*self.history[-_MEMORY:], (found[0].theta, found[1])]
            yield found[0]


def _correct_bias(problem: BetaProblem, point: Iterate) -> Iterate:
    step = problem.adjusted_step(point)
    if step is not None and (corrected := problem.at(point.theta + step)):
        return corrected
    raise FitError(
        "The bias correction takes a precision or a mean out of its range: there are too few rows for it. "
        "Use type='BR', or link_phi='log'."
    )


def failure(problem: BetaProblem, point: Iterate, type: str, count: int, control: Control) -> str:
    """Say that a fit did not converge, and what may help."""
    text = f"betareg did not converge in {count} iteration{'s' * (count != 1)}, so its estimates are not reliable. "
    if rows := problem.exact_rows(point.theta, _HUGE_SHAPE):
        return text + (
            f"The precision grows without bound in {rows}, which the mean fits exactly. "
            "Use fewer terms, above all for the precision."
        )
    if type == "BR" and (count >= _AMPLE or count < control.maxit):
        return text + "A bias-reduced estimate need not exist. Try type='BC', or the logit and log links."
    if count == control.maxit:
        return text + f"Allow more, as with control={{'maxit': {10 * count}}}, or use fewer terms."
    return text + "Try other links, fewer terms or start=."


@np.errstate(all="ignore")
def fit_beta(problem: BetaProblem, type: str, control: Control, start: Floats | None = None) -> BetaSolution:
    """Fit by ``"ML"``, ``"BC"`` or ``"BR"``. `start` has a value for every column."""
    with one_blas_thread(problem.rows.p < WIDE):
        first = first_point(problem, start)
        run, extra = partial(solve, problem.links, problem.rows, control=control), 0
        rule, watch = partial(newton, unit=problem.unit), partial(watch_precision, problem, control.trace)
        point, count, converged = run(first, rule=rule, watch=watch)
        if type == "BR":
            point = point if converged else first
            point, extra, converged = run(point, rule=_BiasReduction(problem, point))
            extra = min(extra + (not converged), control.maxit)  # a step that failed counts too
        elif type == "BC" and converged:
            point, extra = _correct_bias(problem, point), 1
    said = () if converged else (failure(problem, point, type, extra if type == "BR" else count, control),)
    return BetaSolution(problem, point, (count, extra), converged, said)
