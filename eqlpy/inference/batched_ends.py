"""The ends of many profile intervals at once.

An end meets two conditions: the other coefficients are at their best, and the deviance has risen by the cut-off.
Both are solved together (Venzon and Moolgavkar 1988), so an end costs about one fit, and the ends share their passes
over the rows. The steps first use the information at the estimate with quasi-Newton updates, and if that fails their
own. An end that neither finds is left to a search that can cope with walls and with open intervals.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.solver.batch import Basis, BatchSums, Problem, Wanted
from eqlpy.solver.boundary import fixed_member, has_wall
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.fit import FINAL_TOLERANCE
from eqlpy.solver.newton import descend
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

_STEPS = 16
# The squared step of the others and the miss of the end, in standard errors, that leave the end within 1e-8 of one.
_SETTLED, _MET = 1e-8, 3e-5
_RUNNING = 0.1  # a change in η that a converged fit's next step makes only where a coefficient is infinite
_UNBOUNDED = 10  # a standard error of so many units of η says nothing
_OBSERVED = Wanted(loss=True, information="observed")


def _inner(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)


def _is_used(values: Floats) -> Floats:
    return (values != 0).astype(float)


def _column_sizes(block: Block) -> Floats:
    ones = np.ones((1, len(block.y)))
    return np.vstack([block.X.mapped(np.abs).tdot(ones), block.X.mapped(_is_used).tdot(ones)])


def column_units(rows: Rows) -> Floats:
    """Return the change of each coefficient that moves η by about 1 in the rows that it moves at all."""
    total, count = rows.reduce(_column_sizes)
    return count / np.where(total > 0, total, 1)


class _Updated:
    """The inverse of an information that learns from each end's own steps (Broyden, Fletcher, Goldfarb, Shanno)."""

    def __init__(self, inverse: FactoredCovariance) -> None:
        self.inverse = inverse
        self.pairs: list[tuple[Floats, Floats, Floats]] = []

    def learn(self, step: Floats, fall: Floats) -> None:
        """Take note of steps, and of how far the score fell in them."""
        bend = _inner(step, fall)[:, None]
        self.pairs.append((step, fall, np.where(bend > 0, 1 / bend, 0)))

    def keep(self, going: Bools) -> None:
        self.pairs = [(step[going], fall[going], over[going]) for step, fall, over in self.pairs]

    def times(self, right: Floats) -> Floats:
        shares = []
        for step, fall, over in reversed(self.pairs):
            shares.append(over * _inner(step, right)[..., None])
            right = right - shares[-1] * fall
        out = self.inverse.times(right)
        for step, fall, over in self.pairs:
            out += step * (shares.pop() - over * _inner(fall, out)[..., None])
        return out


@dataclass(frozen=True)
class BatchedEnds:
    """A fit at its least deviance, `loss`, with the `inverse` information of its coordinates.

    Under separation, the coefficients are `running` off in this direction, and `units` are the `column_units`.
    """

    problem: Problem
    centre: Floats
    loss: float
    inverse: FactoredCovariance
    phi: float
    cutoff: float
    running: Floats
    units: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, rows: Rows, solution: Solution, phi: float, cutoff: float) -> BatchedEnds | None:
        """Prepare, unless the means can meet an edge or the fit has no maximum to go out from."""
        if has_wall(solution.family) or solution.boundary or not (solution.converged or solution.separated):
            return None
        basis, nowhere = Basis(solution.triangle), np.zeros((1, 0))
        problem = Problem(rows, basis, partial(fixed_member, solution.family.unclamped()), phi)
        centre = basis.from_coefficients(solution.beta)[None]
        # Infinite coefficients go on until their rows no longer count, but not until those are lost in rounding.
        fit = descend(problem, nowhere, centre, 1e-9 if solution.separated else FINAL_TOLERANCE)
        sums = problem.sums(nowhere, fit.coordinates, _OBSERVED)
        factors, definite = problem.factorise(sums.information)
        if not (fit.converged[0] and definite[0] and sums.usable()[0]):
            return None
        running: Floats = np.zeros(rows.p)
        units = running
        if solution.separated:
            running, units = basis.to_coefficients(problem.solve(factors, sums.score))[0], column_units(rows)
        inverse = problem.inverse(factors[0])
        return cls(problem, fit.coordinates[0], float(sums.loss[0]), inverse, phi, cutoff, running, units)

    def __call__(self, tasks: Sequence[tuple[int, int]]) -> Floats:
        """Return the ends that are given as (column, side), and NaN for each that was not found."""
        columns, sides = np.array(tasks).T
        combinations = np.zeros((len(columns), self.problem.rows.p))
        combinations[np.arange(len(columns)), columns] = 1
        return self.along(combinations, sides)

    @np.errstate(all="ignore")
    def along(self, combinations: Floats, sides: Ints) -> Floats:
        """Do the same for linear combinations of the coefficients, a row for each."""
        basis, units = self.problem.basis, (np.abs(combinations) * self.units).max(axis=1)
        picks = combinations[:, basis.triangle.kept]  # the same combinations of the coordinates
        picks = picks if basis.rotation is None else picks @ basis.rotation
        trends = self.inverse.times(picks)
        variances, units = _inner(picks, trends), np.where(units > 0, units, np.inf)
        moves = np.sqrt(2 * self.cutoff * self.phi * variances)
        # Coming back from infinity, the deviance rises exponentially.
        unbounded = self.phi * variances > (_UNBOUNDED * units) ** 2
        moves = np.where(unbounded, units * np.log(self.cutoff * self.phi * variances / units**2), moves)
        starts = self.centre + trends * (sides * moves / variances)[:, None]
        ends = np.where(sides * (combinations @ self.running) > _RUNNING * units, sides * np.inf, np.nan)
        for exact in (False, True):
            if len(at := np.flatnonzero(np.isnan(ends) & (exact | ~unbounded))):
                ends[at] = self._solve(
                    starts[at], picks[at], sides[at], np.minimum(moves, 2 * units)[at], exact
                )
        return ends

    def _directions(self, sums: BatchSums, picks: Floats, updated: _Updated | None) -> Floats:
        """Return the inverse information times the scores, and times the picks."""
        if updated is not None:
            return updated.times(np.stack([sums.score, picks]))
        factors, definite = self.problem.factorise(sums.information)
        both = np.stack([self.problem.solve(factors, right) for right in (sums.score, picks)])
        return np.where(definite[:, None], both, np.nan)

    def _solve(self, x: Floats, picks: Floats, sides: Ints, strides: Floats, exact: bool) -> Floats:
        ends, active, target = np.full(len(x), np.nan), np.arange(len(x)), np.sqrt(2 * self.cutoff)
        updated = None if exact else _Updated(self.inverse)
        step, score = x - self.centre, np.zeros_like(x)
        for _ in range(_STEPS):
            sums = self.problem.sums(np.zeros((len(x), 0)), x, _OBSERVED if exact else Wanted(loss=True))
            if updated is not None:
                updated.learn(step, score - sums.score)
            free, trend = self._directions(sums, picks, updated)
            trend /= _inner(picks, trend)[:, None]
            # With the coefficient held, the others take the step `held`. The profile then has this root and slope.
            held, slope = free - trend * _inner(picks, free)[:, None], -_inner(trend, sums.score) / self.phi
            decrement = _inner(held, sums.score) / self.phi
            root = np.sqrt((sums.loss - self.loss) / self.phi - decrement)
            move = np.clip((target - root) * root / slope, -strides[active], strides[active])
            sound = sums.usable() & (sides[active] * slope > 0) & np.isfinite(move)
            done = sound & (np.abs(decrement) < _SETTLED) & (np.abs(target - root) < _MET)
            ends[active[done]] = (_inner(picks, x) + move)[done]
            if not (going := sound & ~done).any():
                break
            step = (held + trend * move[:, None])[going]
            active, x, picks, score = active[going], x[going] + step, picks[going], sums.score[going]
            if updated is not None:
                updated.keep(going)
        return ends
