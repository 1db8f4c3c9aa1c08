"""Fits over a grid of variance parameters, from coarse to fine.

A few anchor points are fitted from several starts. Each finer level starts from an interpolation of the
level before it, so most points need one or two Newton steps. A deviance can have several local minima:
wherever neighbours disagree, each is fitted again from the other's solution, and the least deviance stays.

For shares, evaluating the deviance is a quadrature, whose nodes and powers are shared by neighbouring points.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.parallel import one_blas_thread, run_tasks
from eqlpy.solver.batch import Problem
from eqlpy.solver.newton import TOLERANCE, Fits, chord_newton, descend, polish
from eqlpy.solver.reuse import lagrange_weights
from eqlpy.solver.rows import WIDE
from eqlpy.solver.starts import Starts

_TILE_POINTS = 2**14  # solved together, which bounds the memory
_MATRIX_CELLS = 2**20  # points × rank² in one batch
_CHEAP_CELLS = 1024  # points × rows for which one more level costs more than it saves
_SMALL_DATA = 20_000  # rows × rank up to which extra starts cost little
_SCATTER_CELLS, _SCATTERED = 20_000, 32  # points × random starts × rows, and starts, that cost little
_TASK_CELLS = 50_000  # points × rows below which workers cost more than they save
_STRIP = 20  # points across, so that a batch has like fits and few distinct values
_NODES, _ANCHORS = 6, 4  # of an interpolation; on an axis at the coarsest level, enough for a cubic
_DRAGGED = 2  # a mean squared change in η, over its noise, that suggests other minima
_APART, _FEW = 0.25, 100  # the same between two minima; in one row of so many, if fits are cheap
_SPARE_TRIALS = 150  # of a line search beyond its steps; one that backs off more often is creeping
_SCATTER_TRIALS = 200  # within which a random start must get below the fit that it challenges
_RING_TRIALS, _RING_TURNS = 8, 3  # of a line search from a neighbour's fit; the rings that it may last
_AHEAD = np.array([[0, 0, 0], [1, 0, 0], [2, -1, 0], [3, -3, 1]])  # extrapolate from 0 to 3 fits in a line
_ON_BRANCH = 0.05  # the share of that gap by which a fit may miss its interpolation


def grid_points(axes: Sequence[Floats]) -> Floats:
    """Return the product of the axes, one point a row, with the first axis varying fastest."""
    return np.stack([mesh.ravel(order="F") for mesh in np.meshgrid(*axes, indexing="ij")], axis=1)


def tiles(shape: Sequence[int], rank: int) -> Iterator[tuple[slice, ...]]:
    """Cut a grid into boxes that are solved apart, which bounds the memory."""
    pieces = [1] * len(shape)
    most = min(_TILE_POINTS, max(4 * _MATRIX_CELLS // max(rank, 1), 1))
    while math.prod(sides := [-(-n // k) for n, k in zip(shape, pieces, strict=True)]) > most:
        pieces[int(np.argmax(sides))] += 1
    cuts = [[slice(i, i + side) for i in range(0, n, side)] for n, side in zip(shape, sides, strict=True)]
    return itertools.product(*cuts)


def _interpolate(values: Floats, axis: int, known: Floats, wanted: Floats, n_nodes: int) -> Floats:
    n_nodes = min(n_nodes, len(known))
    first = np.clip(np.searchsorted(known, wanted) - n_nodes // 2, 0, len(known) - n_nodes)
    weights = lagrange_weights(known[first[:, None] + np.arange(n_nodes)], wanted)
    values = np.moveaxis(values, axis, -1)
    out = values[..., first] * weights[:, 0]
    for j in range(1, n_nodes):
        out += values[..., first + j] * weights[:, j]
    return np.moveaxis(out, -1, axis)


def _levels(shape: Sequence[int], n_rows: int) -> list[list[Ints]]:
    """Return the positions on each axis at each level, the coarsest first."""
    levels: list[list[Ints]] = [[np.arange(n) for n in shape]]
    while math.prod(map(len, levels[0])) * n_rows > _CHEAP_CELLS and max(map(len, levels[0])) > _ANCHORS:
        levels.insert(0, [np.union1d(at[::2], at[-1:]) if len(at) > _ANCHORS else at for at in levels[0]])
    return levels


def _in_strips(wanted: Bools) -> tuple[Ints, ...]:
    """Return the marked places of a box strip by strip."""
    places = np.nonzero(wanted)
    order = np.lexsort([places[0], *(place // _STRIP for place in places[1:])])
    return tuple(place[order] for place in places)


def _run_batch(
    method: Callable[..., Fits], problem: Problem, tolerance: float, batch: tuple[Floats, Floats]
) -> Fits:
    with one_blas_thread(len(batch[0]) * problem.rows.n >= _TASK_CELLS and problem.rows.p < WIDE):
        return method(problem, *batch, tolerance)


@dataclass(frozen=True)
class GridSolver:
    """Fits the members of a variance family to one set of rows."""

    problem: Problem
    starts: Starts
    reference: Floats  # the coordinates of one easy fit
    scatter: float  # the variance of noise in η
    patience: float = np.inf  # the most trials of a line search, where a failed fit is no great loss

    @property
    def thorough(self) -> bool:
        """Whether a fit that fails is tried from every other start."""
        return self.patience == np.inf

    def _batched(self, method: Callable[..., Fits], points: Floats, start: Floats, tolerance: float) -> Fits:
        fits, rows = Fits.unsolved(start), self.problem.rows
        size = max(_MATRIX_CELLS // self.problem.information_cells, 1)
        jobs = rows.jobs if len(points) * rows.n >= _TASK_CELLS and rows.can_travel() else 1
        size = min(size, -(-len(points) // jobs))
        batches = [np.arange(first, min(first + size, len(points))) for first in range(0, len(points), size)]
        problem = self.problem if jobs == 1 else replace(self.problem, rows=rows.serial())
        task = partial(_run_batch, method, problem, tolerance)
        done = run_tasks(task, [(points[at], start[at]) for at in batches], jobs, prefer="threads")
        for at, batch in zip(batches, done, strict=True):
            fits.put(at, batch)
        return fits

    def _descend(self, points: Floats, start: Floats, tolerance: float, patience: float = np.inf) -> Fits:
        start = np.broadcast_to(start, (len(points), self.problem.basis.rank))
        patience = min(patience, self.problem.maxit + _SPARE_TRIALS)
        return self._batched(
            partial(descend, patience=min(patience, self.patience)), points, start, tolerance
        )

    def _retry(self, points: Floats, fits: Fits, at: Ints, start: Floats, tolerance: float) -> Ints:
        return fits.keep_better(at, self._descend(points[at], start, tolerance)) if len(at) else at

    def _unsettled(self, fits: Fits) -> Ints:
        """Return the fits that are worth another start. In haste, those are the ones that had no valid one."""
        return np.flatnonzero(~fits.converged & (self.thorough | np.isinf(fits.loss)))

    def warm(self, points: Floats, start: Floats, fallback: Floats, tolerance: float = TOLERANCE) -> Fits:
        """Fit from starts near the solutions. `fallback` holds rougher starts that are likelier to be valid."""
        method = (
            chord_newton if self.problem.information_is_costly and not self.problem.rows.large else polish
        )
        fits = self._batched(method, points, start, tolerance)
        fits.loss[~fits.converged] = np.inf
        for attempt in (fallback, np.broadcast_to(self.reference, start.shape)):
            failed = self._unsettled(fits)
            self._retry(points, fits, failed, attempt[failed], tolerance)
        return fits

    def cold(self, points: Floats, tolerance: float = TOLERANCE) -> Fits:
        """Fit with no neighbours to learn from."""
        rank = self.problem.basis.rank
        fits = Fits.unsolved(np.broadcast_to(self.reference, (len(points), rank)))
        starts = [self.reference]
        if small := self.problem.rows.n * rank <= _SMALL_DATA:
            starts.append(next(iter(self.starts)))
        at = np.tile(np.arange(len(points)), len(starts))
        if self.problem.information_is_costly:
            fits = self.warm(points, fits.coordinates, fits.coordinates, tolerance)
        else:
            self._retry(points, fits, at, np.repeat(starts, len(points), axis=0), tolerance)
        if len(self._unsettled(fits)):
            tried = small and not self.problem.information_is_costly
            for start in itertools.islice(self.starts, int(tried), None):
                self._retry(points, fits, self._unsettled(fits), start, tolerance)
        if small:
            self._scatter_starts(points, fits, tolerance)
        return fits

    def _scatter_starts(self, points: Floats, fits: Fits, tolerance: float) -> None:
        """Try seeded random starts where a few rows have dragged a fit far from the easy one.

        Such a deviance tends to have a minimum for each set of rows that the fit gives up on.
        """
        basis, n = self.problem.basis, self.problem.rows.n
        drag = np.square(basis.to_orthogonal(fits.coordinates - self.reference)).sum(axis=1)
        dragged = np.flatnonzero(fits.converged & (drag > _DRAGGED * n * self.scatter))
        if len(dragged):
            cells = n * len(dragged) * (1 if self.thorough else basis.rank)
            count = min(_SCATTERED, _SCATTER_CELLS // cells)
            noise = basis.from_orthogonal(np.random.default_rng(0).normal(size=(count, 1, basis.rank)))
            starts = fits.coordinates[dragged] + np.sqrt(drag[dragged, None] / basis.rank) * noise
            if len(at := np.tile(dragged, count)):
                found = self._descend(points[at], starts.reshape(-1, basis.rank), tolerance, _SCATTER_TRIALS)
                lower = ~found.converged & (found.loss < fits.loss[at])
                fits.keep_better(at, found)
                self._retry(points, fits, at[lower], found.coordinates[lower], tolerance)

    def _distance(self, change: Floats) -> Floats:
        """Return squared changes in η, in units of the least that could part two local minima."""
        gap = self.problem.basis.to_orthogonal(change)
        rows = max(1, self.problem.df_residual / (1 if self.problem.information_is_costly else _FEW))
        return np.einsum("gi,gi->g", gap, gap) / (_APART * self.scatter * rows)

    def _reconcile(self, points: Floats, fits: Fits, index: Ints, suspect: Ints) -> None:
        """Let `suspect` points and their neighbours in the box `index` try each other's solutions."""
        if not len(suspect):
            return
        lines = [np.moveaxis(index, axis, 0) for axis in range(index.ndim)]
        left = np.concatenate([line[:-1].ravel() for line in lines])
        right = np.concatenate([line[1:].ravel() for line in lines])
        source, target = np.concatenate([left, right]), np.concatenate([right, left])
        changed = np.union1d(suspect, source[np.isin(target, suspect)])
        while len(changed):
            fresh = np.zeros(len(points), dtype=bool)
            fresh[changed] = True
            pairs = (fresh & fits.converged)[source]
            origin, at = source[pairs], target[pairs]
            apart = self._distance(fits.coordinates[origin] - fits.coordinates[at]) > 1
            worth = apart | ~fits.converged[at]
            changed = self._retry(points, fits, at[worth], fits.coordinates[origin[worth]], TOLERANCE)

    @np.errstate(all="ignore")
    def solve(self, axes: Sequence[Floats], report: Callable[[int], object] | None = None) -> Fits:
        """Fit every point of the product of increasing `axes`, and `report` how many each level did."""
        points = grid_points(axes)
        shape = [len(axis) for axis in axes]
        positions = np.arange(len(points)).reshape(shape, order="F")
        fits = Fits.unsolved(np.zeros((len(points), self.problem.basis.rank)))
        solved = np.zeros(len(points), dtype=bool)
        coarser = None
        for level in _levels(shape, self.problem.rows.n):
            index = positions[np.ix_(*level)]
            new = _in_strips(~solved[index])
            at = index[new]
            if coarser is None:
                fits.put(at, self.cold(points[at]))
                suspect = at
            else:
                guesses = []
                for n_nodes in (_NODES, 2):
                    guess = fits.coordinates[positions[np.ix_(*coarser)]]
                    for j, axis in enumerate(axes):
                        guess = _interpolate(guess, j, axis[coarser[j]], axis[level[j]], n_nodes)
                    guesses.append(guess[new])
                fits.put(at, self.warm(points[at], guesses[0], guesses[1]))
                # A fit that lies where the interpolation put it is on the same branch as its neighbours.
                on_branch = self._distance(fits.coordinates[at] - guesses[0]) < _ON_BRANCH
                suspect = at[~(on_branch & fits.converged[at])]
            self._reconcile(points, fits, index, suspect)
            solved[at], coarser = True, level
            if report:
                report(len(at))
        return fits

    @np.errstate(all="ignore")
    def outwards(
        self, axes: Sequence[Floats], centre: Floats, start: Floats, report: Callable[[int], object]
    ) -> Fits:
        """Fit the product of `axes` ring by ring, from the fit `start` at its point `centre`.

        A point is tried briefly, once a neighbour has a fit. So the rings stop where the fits begin to fail.
        A fit that is cut short goes on beside the next rings.
        """
        points, shape = grid_points(axes), np.array([len(axis) for axis in axes])
        places = grid_points([np.arange(n, dtype=float) for n in shape]).astype(np.intp)
        fits = Fits.unsolved(np.tile(start, (len(points), 1)))
        moves = np.array(sorted(itertools.product((0, -1, 1), repeat=len(axes)), key=np.count_nonzero)[1:])
        # The three points behind each one, in each direction. Those off the grid get the last index.
        behind = places[:, None, None] - moves[:, None] * np.arange(1, 4)[:, None]
        inside = ((behind >= 0) & (behind < shape)).all(axis=-1)
        behind = np.where(inside, behind @ np.cumprod([1, *shape[:-1]]), -1)
        turns, brief = np.zeros(len(points), dtype=np.intp), replace(self, patience=_RING_TRIALS)
        at = np.flatnonzero((points == centre).all(axis=1))
        guess = nearest = fits.coordinates[at]
        while len(at):
            fits.put(at, brief.warm(points[at], guess, nearest))
            report(int(np.count_nonzero(turns[at] == 0)))
            turns[at] += 1
            unfinished = at[~fits.converged[at] & np.isfinite(fits.loss[at]) & (turns[at] < _RING_TURNS)]
            at = np.flatnonzero(turns == 0)
            runs = np.cumprod(inside[at] & fits.converged[behind[at]], axis=2).sum(axis=2)
            at, runs = at[runs.any(axis=1)], runs[runs.any(axis=1)]
            line = fits.coordinates[behind[at, runs.argmax(axis=1)]]
            ahead, so_far = (
                np.einsum("gk,gki->gi", _AHEAD[runs.max(axis=1)], line),
                fits.coordinates[unfinished],
            )
            at, guess, nearest = (
                np.append(at, unfinished),
                np.vstack([ahead, so_far]),
                np.vstack([line[:, 0], so_far]),
            )
        return fits
