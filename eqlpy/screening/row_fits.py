"""Joint fits of many samples and models, for a criterion that is no weighted sum of squares.

As in `fits`, the deviance is n log S plus a constant, where S = Σ r exp(-Zγ). Here r is a unit deviance, a
squared Pearson residual or the squared residual of a power of y, so each iteration passes over the runs.
The batch is the last axis of every array. Callers silence numpy's floating-point warnings.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.screening.fits import CAP, DIVERGED, MAX_STEP, back_substitute, cell_signs, eliminate

_MAX_ITERATIONS = 60
# Twice what a step promises in log S: where a fit stops, where γ waits for α, and the most that S can give.
_SETTLED, _UNREADY, _LONGEST = 1e-8, 0.05, 2.0
_STALLED = 1e-4  # a promise that halving could not keep, beyond rounding


class Misfit(NamedTuple):
    """Each run's r with two derivatives in η, and the derivatives `x` of η in the coefficients."""

    x: Floats
    r: Floats
    slope: Floats
    curvature: Floats | float
    last: Floats | None = None  # more curvature in the last coefficient, in which η is not linear
    log_variance: tuple[Floats, Floats, Floats] | None = None  # with its derivatives: S takes its mean, too


Loss: TypeAlias = Callable[[Floats, Floats, Floats], Misfit]  # of y, x and the coefficients


class Runs(NamedTuple):
    """The data of each fit: y by run, x and z by column and run, and the Σr that counts as an exact fit."""

    y: Floats
    x: Floats
    z: Floats
    exact: Floats

    def where(self, marks: Bools) -> Runs:
        return Runs._make(np.compress(marks, part, -1) for part in self)


class Least(NamedTuple):
    value: Floats  # log S
    theta: Floats  # the coefficients, and then γ
    diverged: Bools


def _products(system: Floats, x: Floats, weights: Floats) -> None:
    for i, column in enumerate(x):
        np.einsum("jnf,nf->jf", x[i:], column * weights, out=system[i, i : len(x)])


def _expansion(loss: Loss, runs: Runs, theta: Floats) -> tuple[Floats, Floats]:
    """Return log S, and the upper triangle of S''/S beside -S'/S: Newton's steps on S are the steadier."""
    z, q = runs.z, len(theta)
    p = q - len(z)
    at, system = loss(runs.y, runs.x, theta[:p]), np.zeros((q, q + 1, theta.shape[1]))
    weights = np.exp(-np.einsum("jnf,jf->nf", z, theta[p:])) if len(z) else np.ones_like(at.r)
    total = np.einsum("nf,nf->f", weights, at.r)
    weights /= total
    value, slope, curvature = np.log(total), weights * at.slope, weights * at.curvature
    system[:p, q] = -np.einsum("jnf,nf->jf", at.x, slope)
    if len(z):
        shares = weights * at.r
        system[p:, q] = np.einsum("jnf,nf->jf", z, shares)
        _products(system[p:, p:], z, shares)
        for j, column in enumerate(z, p):
            system[:p, j] = -np.einsum("jnf,nf->jf", at.x, column * slope)
    if at.log_variance is not None:
        value, curvature = value + at.log_variance[0].mean(axis=0), curvature + at.log_variance[2] / len(at.r)
    _products(system, at.x, curvature)
    if at.last is not None:
        system[p - 1, p - 1] += np.einsum("nf,nf->f", weights, at.last)
    if at.log_variance is not None:
        own, more = -system[:, q], np.zeros_like(theta)
        more[:p] = np.einsum("jnf,nf->jf", at.x, at.log_variance[1]) / len(at.r)
        system[:, :q] += more[:, None] * (own + more) + own[:, None] * more
        system[:, q] -= more
    return np.where(at.r.sum(axis=0) <= runs.exact, -np.inf, value), system


def _step(system: Floats, p: int) -> tuple[Floats, Floats, Bools, Bools]:
    """Return Newton's step, its promise, whether γ takes part in it, and whether S is convex."""
    q = len(system)
    convex = eliminate(system, q, floor=1e-200)
    gains = system[:, q] ** 2 / np.einsum("iif->if", system[:, :q])
    ready = gains[:p].sum(axis=0) < _UNREADY
    system[p:, q] *= ready
    if q > p:
        # The step of γ is cut first, so that α follows it.
        turn = back_substitute(system[p:, p:], q - p)
        system[p:, q] /= np.maximum(np.abs(turn).sum(axis=0) / MAX_STEP, 1)
    promise = np.where(ready, gains.sum(axis=0), gains[:p].sum(axis=0))
    step = back_substitute(system, q) / np.sqrt(np.maximum(gains[:p].sum(axis=0) / _LONGEST, 1))
    return step, promise, ready, convex


def _descend(loss: Loss, runs: Runs, valid: Floats, start: Floats) -> tuple[Least, Bools]:
    """Minimise S from `start`, or from nearer to `valid`. Also say where it was convex when γ first moved."""
    count, p = start.shape[1], len(start) - len(runs.z)
    found = Least(np.empty(count), np.empty_like(start), np.empty(count, dtype=bool))
    convex_start, unseen = np.ones(count, dtype=bool), np.ones(count, dtype=bool)
    at: Ints = np.arange(count)
    live = np.ones(count, dtype=bool)
    theta, step = valid, start - valid
    best, promise, share = np.full((3, count), [[np.inf], [np.inf], [1]])
    for iteration in range(1, _MAX_ITERATIONS + 1):
        trial = theta + share * step
        reach = np.abs(trial[p:]).sum(axis=0)
        trial[p:] /= np.maximum(reach / CAP, 1)
        value, system = _expansion(loss, runs, trial)
        newton, gain, ready, convex = _step(system, p)
        better, exact = (value <= best) & (value < np.inf), value == -np.inf
        first = better & ready & unseen[at]
        convex_start[at[first]], unseen[at[first]] = convex[first], False
        theta, best = np.where(better, trial, theta), np.where(better, value, best)
        step, promise = np.where(better, newton, step), np.where(better, gain, promise)
        share = np.where(better, 1, share / 2)
        settled = (promise * share < _SETTLED) & (promise < _STALLED)
        stopped = np.isnan(promise) | (share < 1e-6) | (better & (reach >= CAP))
        done = np.flatnonzero(live & (settled | stopped | exact | (iteration == _MAX_ITERATIONS)))
        last = (settled & better & convex & ~exact)[done]
        found.value[at[done]] = best[done] - np.where(last, promise[done] / 2, 0)
        found.theta[:, at[done]] = theta[:, done] + np.where(last, step[:, done], 0)
        found.diverged[at[done]] = ~exact[done] & (~settled[done] | (reach[done] > DIVERGED))
        live[done] = False
        if not live.any():
            break
        if live.mean() < 0.7:
            runs, at = runs.where(live), at[live]
            theta, step = np.compress(live, theta, -1), np.compress(live, step, -1)
            best, promise, share = best[live], promise[live], share[live]
            live = live[live]
    found.value[found.value == np.inf] = np.nan
    return found, convex_start


def least(loss: Loss, runs: Runs, valid: Floats, start: Floats) -> Least:
    """Return the least log S, from a constant variance and coefficients between `start` and `valid` ones.

    Where S is not convex there, the other quadrants of γ are searched too, as for normal errors.
    """
    p, d = len(start), len(runs.z)
    valid, start = (np.pad(part, ((0, d), (0, 0))) for part in (valid, start))
    found, convex = _descend(loss, runs, valid, start)
    if 0 < d <= 2 and len(again := np.flatnonzero(~convex)):
        some, corner = runs.where(~convex), np.where(found.theta[p:, again] < 0, -1.5, 1.5)
        valid, start = valid[:, again], start[:, again]
        for flip in cell_signs(d).T[:-1]:
            valid[p:] = start[p:] = corner * flip[:, None]
            other = _descend(loss, some, valid, start)[0]
            lower = other.value < found.value[again] - 1e-7
            for whole, part in zip(found, other, strict=True):
                whole[..., again[lower]] = part[..., lower]
    return found
