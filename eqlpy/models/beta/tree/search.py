"""The cut of a node whose two sides have the greatest likelihood, found without fitting every cut.

Both searches keep a ceiling on the likelihood of the cuts that are not fitted yet, and go on until no ceiling
reaches the best fit. Of cuts that tie, the first is taken.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import EqlError
from eqlpy.models.beta.equations import BetaBlock, BetaLocal, Links, Pairs
from eqlpy.models.beta.solve import BetaProblem, BetaSolution, fit_beta
from eqlpy.models.beta.tree.stability import reaches, runs
from eqlpy.solver.batch import basis_of
from eqlpy.solver.scoring import Control
from eqlpy.solver.triangle import cholesky_triangle

_TIE = 1e-10  # for each case, the difference of log-likelihoods that rounding cannot make
_TRUST = 0.25  # the squared move of a row's law, in its own standard deviations, up to which ℓ is quadratic
_WARM = 100  # rows for each coefficient, from which the start no longer decides which maximum is found
_AMPLE = 4  # rows for each coefficient, from which a maximum is trusted to be the highest
_EXACT, _RUNNING = 1e18, 1e12  # shapes from which a mean fits exactly, in a fit that converged or did not


class Outcome(NamedTuple):
    """A fit to some rows, or None if it failed. Then it fails too for the first `hopeless` rows or more."""

    solution: BetaSolution | None
    hopeless: float = np.inf

    @property
    def value(self) -> float:
        return -np.inf if self.solution is None else self.solution.log_likelihood


class Cut(NamedTuple):
    """Which rows go `left`, and the coefficients of each side."""

    left: Bools
    coefficients: tuple[Floats, Floats]


@dataclass(frozen=True)
class Fitter:
    """Fits blocks with dense columns, none of which may be aliased."""

    links: Links
    control: Control
    jobs: int = 1

    @np.errstate(all="ignore")
    def __call__(self, block: BetaBlock, near: Floats | None = None) -> Outcome:
        size = block.X.shape[1] + block.Z.shape[1]
        problem = BetaProblem.of(block, self.links, self.jobs)
        if len(block.y) < size or sum(basis.rank for basis in problem.bases) < size:
            return Outcome(None, 0)
        if near is not None and len(block.y) >= _WARM * size and (warm := self._from(problem, near)).solution:
            return warm
        return self._from(problem, None)

    def _from(self, problem: BetaProblem, start: Floats | None) -> Outcome:
        try:
            solution = fit_beta(problem, "ML", self.control, start)
        except EqlError:
            return Outcome(None)
        block, law = problem.block, BetaLocal(self.links, solution.point.theta, problem.block).law
        exact = np.minimum(law.a, law.b) > (_EXACT if solution.converged else _RUNNING)
        if not exact.any():
            return Outcome(solution if solution.converged else None)
        # If the rows that are fitted exactly have a precision of their own, fewer rows cannot hold it back.
        others = block.precision_part().take(np.flatnonzero(~exact))
        if exact.all() or basis_of(others).rank < block.Z.shape[1]:
            return Outcome(None, 0)
        # Rows off the mean only hold the precision back, so it runs away without the last of them as well.
        on_mean = exact | (law.residual(block.y) ** 2 * _RUNNING < law.mu * law.nu)
        return Outcome(None, int(np.flatnonzero(on_mean)[-1]) + 1)


def _leverages(spread: Pairs, information: Pairs) -> Floats:
    own = spread.mean * information.mean + spread.precision * information.precision
    return own + 2 * spread.mixed * information.mixed


def _extended(solution: BetaSolution, block: BetaBlock, sizes: Ints) -> tuple[Floats, Floats]:
    """From the fit to a block's first rows, return a floor and a ceiling on ℓ for each of some greater `sizes`.

    The floor is ℓ at the same coefficients. The further rows, whose scores sum to S, can only add to the
    information H. So a refit gains at most S'H⁻¹S/2 while ℓ is quadratic, and the ceiling allows twice that.
    It is infinite where that step could move the law of any row so far that ℓ is no longer near a quadratic.
    """
    problem, theta = solution.problem, solution.coefficients
    if (triangle := cholesky_triangle(solution.point.observed)) is None:
        return np.full(len(sizes), -np.inf), np.full(len(sizes), np.inf)
    root, first = problem.to_columns @ triangle.inverse_root(), len(problem.block.y)
    more = block.take(slice(first, sizes[-1]))
    local, ends = BetaLocal(problem.links, theta, more), sizes - first - 1
    floor = solution.log_likelihood + np.cumsum(more.weigh(local.law.log_density(more.y)))[ends]
    scores = (problem.links.scores(theta, more) @ root) * more.prior_weights[:, None]
    gain = (np.cumsum(scores, axis=0)[ends] ** 2).sum(axis=1)
    fitted = BetaLocal(problem.links, solution.point.theta, problem.block)
    leverage = np.maximum(
        _leverages(problem.block.spread(triangle.covariance()), fitted.expected).max(),
        np.maximum.accumulate(_leverages(more.spread(root @ root.T), local.expected))[ends],
    )
    trusted = (leverage * gain <= _TRUST) & np.isfinite(floor)
    return np.where(trusted, floor, -np.inf), np.where(trusted, floor + gain, np.inf)


class _Side:
    """What is known of ℓ for the first rows of a block, up to each of the rising `sizes`."""

    def __init__(self, fitter: Fitter, block: BetaBlock, sizes: Ints) -> None:
        self.fitter, self.block, self.sizes = fitter, block, sizes
        self.floor, self.ceiling = np.full(len(sizes), -np.inf), np.full(len(sizes), np.inf)
        self.known = np.zeros(len(sizes), dtype=bool)
        self.coefficients: dict[int, Floats] = {}

    def doubt(self, cut: int) -> float:
        return -1.0 if self.known[cut] else float(self.ceiling[cut] - self.floor[cut])

    def refine(self, cut: int, contending: Bools) -> None:
        """Fit the middle one of the cuts that are `contending` in the gap between fits that holds `cut`."""
        fences = np.concatenate([[-1], np.flatnonzero(self.known), [len(self.sizes)]])
        below, above = fences[np.searchsorted(fences, cut) - 1 :][:2].tolist()
        choices = below + 1 + np.flatnonzero(contending[below + 1 : above])
        middle = int(choices[(len(choices) - 1) // 2])
        near = self.coefficients.get(above if above - middle <= middle - below else below)
        outcome = self.fitter(self.block.take(slice(self.sizes[middle])), near)
        settled = slice(np.clip(np.searchsorted(self.sizes, outcome.hopeless), below + 1, middle), middle + 1)
        self.floor[settled] = self.ceiling[settled] = outcome.value
        self.known[settled] = True
        if outcome.solution is None:
            return
        self.coefficients[middle] = outcome.solution.coefficients
        if len(sizes := self.sizes[later := slice(middle + 1, above)]):
            self.floor[later], self.ceiling[later] = _extended(outcome.solution, self.block, sizes)


@np.errstate(all="ignore")
def best_threshold(fitter: Fitter, block: BetaBlock, values: Floats, minsize: float) -> Cut | None:
    """Return the best cut of the form ``values <= v``, or None if there is none with two fits."""
    (order, ends), weights = runs(values), block.prior_weights
    sizes = np.cumsum(weights[order])[ends - 1]
    ends, tie = ends[reaches(np.minimum(sizes, weights.sum() - sizes), minsize)], _TIE * weights.sum()
    left = _Side(fitter, block.take(order), ends)
    right = _Side(fitter, block.take(order[::-1]), len(order) - ends[::-1])
    while True:
        ceiling = left.ceiling + right.ceiling[::-1]
        ceiling[np.isnan(ceiling)] = -np.inf  # one side has failed
        if (top := ceiling.max(initial=-np.inf)) == -np.inf:
            return None
        unsettled = ~(left.known & right.known[::-1]) & (ceiling >= top - tie)
        cut = int(np.argmax(unsettled if unsettled.any() else ceiling >= top - tie))
        mirrored = len(ends) - 1 - cut
        if not unsettled.any():
            return Cut(
                values <= values[order[ends[cut] - 1]], (left.coefficients[cut], right.coefficients[mirrored])
            )
        contending = (ceiling >= (left.floor + right.floor[::-1]).max() - tie) & (ceiling > -np.inf)
        if left.doubt(cut) >= right.doubt(mirrored):
            left.refine(cut, contending)
        else:
            right.refine(mirrored, contending[::-1])


class _Group(NamedTuple):
    """The fit to the rows of some levels. Its `ceiling` holds for them as a part of any larger group."""

    value: float
    ceiling: float
    coefficients: Floats | None


def best_grouping(fitter: Fitter, block: BetaBlock, values: Floats, minsize: float) -> Cut | None:
    """Return the best parting of a factor's levels into two groups, with the first level on the left.

    The levels are dealt out in turn. A joint fit is never better than fits to its parts, so those to the two
    groups so far and to each level that remains give a ceiling.
    """
    codes = np.unique(values, return_inverse=True)[1]
    sizes, tie = np.bincount(codes, block.prior_weights), _TIE * block.prior_weights.sum()
    ample, bits = _AMPLE * (block.X.shape[1] + block.Z.shape[1]), 1 << np.arange(len(sizes))
    counts, everyone = np.bincount(codes), int(bits.sum())

    @cache
    def fitted(group: int) -> _Group:
        rows = np.flatnonzero(bits[codes] & group)
        outcome = fitter(block.take(rows))
        if outcome.solution is None:
            return _Group(-np.inf, np.inf, None)
        return _Group(outcome.value, outcome.value, outcome.solution.coefficients)

    def ceiling(*groups: int) -> float:
        if any(counts[bits & group > 0].sum() < ample for group in groups if group):
            return np.inf
        return sum(fitted(group).ceiling for group in groups if group)

    found: dict[int, float] = {}  # by the left group

    def complete(left: int, right: int, rest: list[int]) -> Iterator[int]:
        """Yield each way to deal out the `rest` that may be the best, as its group with the first level."""
        if not reaches(min(sizes[bits & (everyone - other) > 0].sum() for other in (left, right)), minsize):
            return
        if not rest:
            yield left if left & 1 else right
        elif (
            not found or ceiling(*rest) == np.inf or ceiling(left, right, *rest) >= max(found.values()) - tie
        ):
            ways = [(left | rest[0], right), (left, right | rest[0])]
            for way in sorted(ways, key=lambda way: -ceiling(*way)):
                yield from complete(*way, rest[1:])

    # Levels without a ceiling go first, and then the large ones, which rule out most.
    first, *rest = sorted(
        bits.tolist(), key=lambda bit: (ceiling(bit) < np.inf, -sizes[bit.bit_length() - 1])
    )
    for group in complete(first, 0, rest):
        if (value := fitted(group).value + fitted(everyone - group).value) > -np.inf:
            found[group] = value
    if not found:
        return None
    top = max(found.values())
    best = min(group for group, value in found.items() if value >= top - tie)
    left, right = fitted(best).coefficients, fitted(everyone - best).coefficients
    assert left is not None
    assert right is not None
    return Cut(bits[codes] & best > 0, (left, right))
