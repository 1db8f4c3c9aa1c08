"""Newton's method for the dispersion effects of many small normal models at once.

The batch is the last axis of every array, so each step of a factorisation is one long vector operation.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from eqlpy.arrays import Bools, Floats

# Bounds on the sum of the |effects| on the log variance. At the cap, variances differ by a factor of 3e10.
CAP, DIVERGED = 12.0, 10.0
_MAX_ITERATIONS = 80
_MAX_STEP = 1.5
_TOLERANCE = 3e-4  # of the last step, which is still taken and leaves an error of about its square

Objective: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]


class Minimum(NamedTuple):
    value: Floats
    gamma: Floats
    diverged: Bools
    convex_start: Bools


def eliminate(matrix: Floats, count: int, floor: float | None = None) -> Bools:
    """Overwrite the upper triangles with the first `count` steps of Gaussian elimination.

    With a `floor`, a pivot is replaced by its size or the floor. Returns where all pivots were positive.
    """
    definite = np.ones(matrix.shape[-1], dtype=bool)
    for j in range(count):
        if floor is not None:
            definite &= matrix[j, j] > 0
            matrix[j, j] = np.maximum(np.abs(matrix[j, j]), floor)
        ratios = matrix[j, j + 1 : len(matrix)] / matrix[j, j]
        for i, ratio in enumerate(ratios, j + 1):
            matrix[i, i:] -= ratio * matrix[j, i:]
    return definite


def back_substitute(matrix: Floats, count: int) -> Floats:
    """Solve eliminated systems of `count` unknowns, whose right sides are the next column."""
    x = matrix[:count, count].copy()
    for j in reversed(range(count)):
        x[j] /= matrix[j, j]
        x[:j] -= matrix[:j, j] * x[j]
    return x


def _newton_step(gradient: Floats, hessian: Floats) -> tuple[Floats, Bools]:
    system = np.concatenate([hessian, -gradient[:, None]], axis=1)
    definite = eliminate(system, len(gradient), floor=1e-10)
    step = back_substitute(system, len(gradient))
    size = np.abs(step).sum(axis=0)
    # Tied data can start on a ridge between two minima, where the gradient vanishes.
    step[:, ~definite & (size < _TOLERANCE)] = 0.5 ** np.arange(1, len(step) + 1)[:, None]
    return step / np.maximum(size / _MAX_STEP, 1), definite


def minimise(objective: Objective, data: Floats, start: Floats) -> Minimum:
    """Minimise `objective`, which maps effects and data to a value, a gradient and a Hessian.

    A fit that runs to the cap, out of iterations or into NaN counts as diverged, and keeps its last value.
    """
    count = start.shape[-1]
    found = Minimum(
        np.empty(count), np.empty_like(start), np.empty(count, dtype=bool), np.empty(count, dtype=bool)
    )
    at, live = np.arange(count), np.ones(count, dtype=bool)
    gamma, step, best = start, np.zeros_like(start), np.full(count, np.inf)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        trial = gamma + step
        reach = np.abs(trial).sum(axis=0)
        trial /= np.maximum(reach / CAP, 1)
        value, gradient, hessian = objective(trial, data)
        better = value <= best
        gamma, best = np.where(better, trial, gamma), np.where(better, value, best)
        newton, convex = _newton_step(gradient, hessian)
        if iteration == 1:
            found.convex_start[:] = convex
        step = np.where(better, newton, step / 2)
        size = np.abs(step).sum(axis=0)
        settled = size < _TOLERANCE
        stopped = np.isnan(size) | (better & (reach >= CAP)) | (iteration == _MAX_ITERATIONS)
        done = np.flatnonzero(live & (settled | stopped))
        last = (settled & better)[done]
        change = np.where(last, step[:, done], 0)
        found.value[at[done]] = best[done] + np.where(last, (gradient[:, done] * change).sum(axis=0) / 2, 0)
        found.gamma[:, at[done]] = gamma[:, done] + change
        found.diverged[at[done]] = ~settled[done] | (reach[done] > DIVERGED) | ~np.isfinite(best[done])
        live[done] = False
        if not live.any():
            break
        if live.mean() < 0.6:  # copying the data costs about as much as an iteration
            at, gamma, step, best, data = (np.compress(live, a, -1) for a in (at, gamma, step, best, data))
            live = live[live]
    return found
