"""Maximum likelihood for y ~ N(Xα, exp Zγ), for many samples and models whose columns are contrasts.

The columns of Z sum to zero, so the deviance is n log(2πe S/n), where S is the least sum of squares with weights
exp(-Zγ) and Z has no intercept. The weights are constant within the cells of Z, so an iteration needs only each
cell's cross-products of X and y, and its cost does not depend on the number of runs.
In Newton's method the batch is the last axis of every array, so each step of a factorisation is one vector operation.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.screening.contrasts import rounding

# Bounds on the sum of the |effects| on the log variance. At the cap, variances differ by a factor of 3e10.
CAP, DIVERGED = 12.0, 10.0
_MAX_ITERATIONS = 80
MAX_STEP = 1.5
_TOLERANCE = 3e-4  # of the last step, which is still taken and leaves an error of about its square

Objective: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
_BATCH_NUMBERS = 2**20  # cross-products in one batch of fits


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
    return step / np.maximum(size / MAX_STEP, 1), definite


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


class Deviances(NamedTuple):
    """Arrays of shape (models, samples). The deviance is NaN for a model that no data could test."""

    deviance: Floats
    diverged: Bools


class ModelSet(NamedTuple):
    """Fit each model to each row of `y`. A model is a row of `location` and `dispersion`: column numbers."""

    y: Floats
    location: Ints
    dispersion: Ints


def group_rows(marks: Bools) -> Iterator[Ints]:
    """Yield the positions of each set of equal rows."""
    groups: dict[bytes, list[int]] = {}
    for i, row in enumerate(np.packbits(marks, axis=1)):
        groups.setdefault(row.tobytes(), []).append(i)
    return map(np.array, groups.values())


def with_intercept(columns: Floats, chosen: Ints) -> Floats:
    """Return transposed model matrices, of shape (models, 1 + effects, runs)."""
    return np.concatenate([np.ones((len(chosen), 1, len(columns))), columns.T[chosen]], axis=1)


def least_squares_residuals(x: Floats, y: Floats) -> Floats:
    """Return residuals of shape (models, runs, samples), for the matrices of `with_intercept`."""
    centred = (y - y.mean(axis=1, keepdims=True)).T
    residuals = centred - x.transpose(0, 2, 1) @ (x @ centred / len(centred))
    exact = np.einsum("kns,kns->ks", residuals, residuals) <= len(centred) * rounding(y).T ** 2
    return residuals * ~exact[:, None] if exact.any() else residuals


@functools.cache
def cell_signs(n_effects: int) -> Floats:
    return (np.arange(2**n_effects) >> np.arange(n_effects)[:, None] & 1) * 2.0 - 1


def _cell_products(columns: Floats, request: ModelSet) -> Floats:
    """Return the cross-products of (X, residual), of shape (cells, p + 1, p + 1, models × samples)."""
    x = with_intercept(columns, request.location)
    (n_models, p, n), d = x.shape, request.dispersion.shape[1]
    inside = (cell_signs(d).T @ columns.T[request.dispersion] == d).astype(float)
    residuals = least_squares_residuals(x, request.y)
    parts = (inside[:, :, None] * x[:, None]).reshape(n_models, -1, n)
    products = np.empty((2**d, p + 1, p + 1, n_models, len(request.y)))
    gram = (parts @ x.transpose(0, 2, 1)).reshape(n_models, 2**d, p, p, 1)
    products[:, :p, :p] = np.moveaxis(gram, 0, 3)
    mixed = np.moveaxis((parts @ residuals).reshape(n_models, 2**d, p, -1), 0, 2)
    products[:, :p, p] = products[:, p, :p] = mixed
    products[:, p, p] = (inside @ residuals**2).transpose(1, 0, 2)
    return products.reshape(2**d, p + 1, p + 1, -1)


def _log_sum_of_squares(gamma: Floats, products: Floats) -> tuple[Floats, Floats, Floats]:
    """Return log S, and the derivatives of S over S: Newton's steps on S are the steadier."""
    d, p, signs = len(gamma), products.shape[1] - 1, cell_signs(len(gamma))
    weights = np.exp(-signs.T @ gamma)
    system = np.einsum("cijf,cf->ijf", products, weights)
    eliminate(system, p)
    to_residual = np.concatenate([-back_substitute(system, p), np.ones((1, gamma.shape[1]))])
    scores = np.einsum("cijf,jf->cif", products, to_residual) * weights[:, None]
    squares = np.einsum("cif,if->cf", scores, to_residual)
    total = squares.sum(axis=0)
    pull = (signs @ scores.reshape(2**d, -1)).reshape(d, p + 1, -1)[:, :p]  # how α follows each effect
    scaled = np.empty_like(pull)
    for j in range(p):
        scaled[:, j] = pull[:, j] / system[j, j]
        pull[:, j + 1 :] -= scaled[:, j, None] * system[j, j + 1 : p]
    curvature = ((signs[:, None] * signs).reshape(d * d, -1) @ squares).reshape(d, d, -1)
    curvature -= 2 * np.einsum("aif,bif->abf", scaled, pull)
    return np.log(total), -signs @ squares / total, curvature / total


def _solve(products: Floats, d: int) -> tuple[Floats, Bools]:
    """Return the least log S. The search starts from a constant variance.

    Where S is not convex there, it often has several minima, and the other quadrants are searched too.
    Beyond two effects there are too many of them for that.
    """
    found = minimise(_log_sum_of_squares, products, np.zeros((d, products.shape[-1])))
    if d <= 2 and len(again := np.flatnonzero(~found.convex_start)):
        some, corner = products.take(again, axis=-1), np.where(found.gamma[:, again] < 0, -1.5, 1.5)
        for flip in cell_signs(d).T[:-1]:
            other = minimise(_log_sum_of_squares, some, corner * flip[:, None])
            lower = other.value < found.value[again] - 1e-7
            found.value[again[lower]] = other.value[lower]
            found.diverged[again[lower]] = other.diverged[lower]
    exact = ~products[:, -1, -1].any(axis=0)
    return np.where(exact, -np.inf, found.value), found.diverged


def _saturates_a_level(columns: Floats, request: ModelSet) -> Bools:
    """Mark the models that fit any data exactly at one level of a dispersion effect."""
    half = len(columns) // 2
    if request.location.shape[1] + 1 < half or not request.dispersion.size:
        return np.zeros(len(request.location), dtype=bool)
    z = columns.T[request.dispersion]
    levels = np.concatenate([z > 0, z < 0], axis=1)
    x = with_intercept(columns, request.location)
    return (np.linalg.matrix_rank(levels[:, :, None] * x[:, None]) == half).any(axis=1)


def _batches(requests: Sequence[ModelSet]) -> Iterator[list[tuple[int, slice]]]:
    """Cut the requests into pieces, and gather pieces whose models are of one size."""
    by_size: dict[tuple[int, int], list[int]] = {}
    for i, request in enumerate(requests):
        by_size.setdefault((request.location.shape[1], request.dispersion.shape[1]), []).append(i)
    for (l, d), members in by_size.items():
        room = _BATCH_NUMBERS // (2**d * (l + 2) ** 2 + requests[0].y.shape[1])
        batch, held = [], 0
        for i in members:
            n_models, n_samples = len(requests[i].location), len(requests[i].y)
            width = max(1, room // n_models)
            for first in range(0, n_samples, width):
                batch.append((i, slice(first, first + width)))
                held += n_models * min(width, n_samples - first)
                if held > room * 0.7:
                    yield batch
                    batch, held = [], 0
        if batch:
            yield batch


def _normal(columns: Floats, pieces: list[ModelSet]) -> tuple[Floats, Bools]:
    if d := pieces[0].dispersion.shape[1]:
        products = [_cell_products(columns, piece) for piece in pieces]
        return _solve(np.concatenate(products, axis=-1) if products[1:] else products[0], d)
    each = (least_squares_residuals(with_intercept(columns, p.location), p.y) for p in pieces)
    value = np.log(np.concatenate([np.einsum("kns,kns->ks", r, r).ravel() for r in each]))
    return value, np.zeros(len(value), dtype=bool)


def fit_models(
    columns: Floats,
    requests: Sequence[ModelSet],
    solve: Callable[[Floats, list[ModelSet]], tuple[Floats, Bools]] | None = None,
) -> list[Deviances]:
    """Return the least deviances of each request. An exact fit has a deviance of -inf.

    For errors that are not normal, `solve` gives log S for models of one size, and says which fits diverged.
    """
    n = len(columns)
    shapes = [(len(request.location), len(request.y)) for request in requests]
    fits = [Deviances(np.empty(shape), np.zeros(shape, dtype=bool)) for shape in shapes]
    with np.errstate(all="ignore"):
        for batch in _batches(requests):
            pieces = [requests[i]._replace(y=requests[i].y[samples]) for i, samples in batch]
            value, diverged = (solve or _normal)(columns, pieces)
            deviance, first = n * (value + np.log(2 * np.pi * np.e / n)), 0
            for i, samples in batch:
                for whole, part in zip(fits[i], (deviance, diverged), strict=True):
                    target = whole[:, samples]
                    target[:] = part[first : first + target.size].reshape(target.shape)
                first += target.size
    for request, fit in zip(requests, fits, strict=True):
        fit.deviance[_saturates_a_level(columns, request)] = np.nan
    return fits


def one_more(y: Floats, location: Bools, dispersion: Bools, submodel: str, candidates: Ints) -> ModelSet:
    """Ask for the marked model with each of the `candidates` added to one submodel."""
    l, d = (np.tile(np.flatnonzero(marks), (len(candidates), 1)) for marks in (location, dispersion))
    if submodel == "location":
        return ModelSet(y, np.column_stack([l, candidates]), d)
    return ModelSet(y, l, np.column_stack([d, candidates]))


def just(y: Floats, location: Bools, dispersion: Bools) -> ModelSet:
    """Ask for the marked model."""
    return ModelSet(y, np.flatnonzero(location)[None], np.flatnonzero(dispersion)[None])
