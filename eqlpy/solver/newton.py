"""Newton's method, run to full convergence for a batch of points.

Progress is measured by the Newton decrement over the dispersion: the squared length of the next step in
standard errors. That does not depend on the unit of y or on the scale of a column.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.solver.batch import BatchSums, Problem, Wanted, cholesky, cholesky_solve
from eqlpy.solver.least_squares import qr_solve
from eqlpy.solver.local import is_power_log, step_regression
from eqlpy.solver.rows import MANY_ROWS

# A Newton step of d standard errors leaves the criterion off by about d², whatever the number of rows.
TOLERANCE = 1e-9
_LINEAR, _CHORD = 1e-5, 1e-2  # its shares for scoring and for chord steps, which converge only linearly
_ROUNDING, _LOSS_NOISE = 1e-14, 1e-9  # relative, in η or a decrement; in a deviance, whose terms cancel
_ARMIJO, _STRAIGHT = 1e-4, 0.75  # shares of the predicted fall: the least, and one that shows no bend
_SHRINK, _SHORTEST = (0.1, 0.5), 1e-40  # the usual bounds on backing off; steps can be that much too long
_STRIDE, _WIDEN = 10, 8  # after a failed trial, the most change in η over its size; the growth of a cut step
_STUCK, _MOST_STUCK = (
    1e-3,
    4,
)  # a step cut to this share is cut deep; so many cut steps with no gain end a fit
_CLOSE, _CLOSE_SHARE, _CHORD_SHARE = 0.5, 0.01, 0.1  # a warm start's most decrement, or share of the df
_POLISH_STEPS, _CHORD_STEPS, _FAST = 8, 12, 8  # more steps, or less shrinking, and a line search is quicker
_CHANCE = 4  # times the squared distance that is to be expected between a sample's fit and the whole one
_LARGE_BATCH = 1000  # points, which only a fine level of a grid has
_LOOSEST, _SOON = 1e-7, 100  # the most decrement that is carried; within this factor, a pass may be the last
_DOUBT, _PEARSON_NOISE = 3e-3, 3e-12  # relative errors: of an interpolated information, and of Pearson's sum
_STALE, _FASTEST = 1e-3, 1e-8  # rates of shrinking: refactorising pays above; none is trusted below


@dataclass
class Fits:
    """Fits at a batch of points. Where no valid coefficients were found, the loss is infinite."""

    coordinates: Floats
    loss: Floats
    pearson: Floats
    converged: Bools
    steps: Ints

    @classmethod
    def unsolved(cls, coordinates: Floats) -> Fits:
        size = len(coordinates)
        nothing = np.zeros(size, dtype=bool), np.zeros(size, dtype=np.intp)
        return cls(np.array(coordinates), np.full(size, np.inf), np.full(size, np.nan), *nothing)

    def take(self, at: Ints | Bools) -> Fits:
        return Fits(*(getattr(self, field.name)[at] for field in fields(self)))

    def put(self, at: Ints, other: Fits) -> None:
        for field in fields(self):
            getattr(self, field.name)[at] = getattr(other, field.name)

    def keep_better(self, at: Ints, other: Fits) -> Ints:
        """Take over each of `other` that has less deviance than the fit at `at`, and say where."""
        order = np.lexsort((other.loss, ~other.converged))
        at, first = np.unique(at[order], return_index=True)
        other = other.take(order[first])
        lower = other.loss + _LOSS_NOISE * np.abs(other.loss) < self.loss[at]
        better = np.where(other.converged == self.converged[at], lower, other.converged)
        self.put(at[better], other.take(better))
        return at[better]


def _dispersion(problem: Problem, statistic: Floats) -> Floats:
    if problem.dispersion is not None:
        return np.full(len(statistic), problem.dispersion)
    return statistic / max(problem.df_residual, 1)


def _size(problem: Problem, coordinates: Floats) -> Floats:
    """Return the root sum of squares of η."""
    return np.linalg.norm(problem.basis.to_orthogonal(coordinates), axis=1)


def _negligible(problem: Problem, step: Floats, coordinates: Floats) -> Bools:
    """Say where a step changes η by no more than rounding does. An exact fit has no other yardstick."""
    return _size(problem, step) <= _ROUNDING * _size(problem, coordinates)


def _measure(problem: Problem, points: Floats, fits: Fits, at: Ints) -> None:
    """Fill in the loss and the Pearson statistic of converged fits."""
    if len(at):
        sums = problem.sums(points[at], fits.coordinates[at], Wanted(loss=True, score=False))
        fits.converged[at] = usable = sums.usable()
        fits.loss[at], fits.pearson[at] = np.where(usable, sums.loss, np.inf), sums.pearson


def _extrapolate(fits: Fits, at: Ints, sums: BatchSums, step: Floats, done: Bools) -> None:
    """Fill in the same where a last short step is not evaluated, along a parabola and a line."""
    fits.loss[at[done]] = (sums.loss - np.einsum("gi,gi->g", step, sums.score))[done]
    fits.pearson[at[done]] = (sums.pearson + np.einsum("gi,gi->g", step, sums.pearson_slope))[done]


def _fisher_step(problem: Problem, points: Floats, coordinates: Floats) -> Floats:
    sums = problem.sums(points, coordinates, Wanted(information="expected"))
    factors, definite = problem.factorise(sums.information)
    step = problem.solve(factors, sums.score)
    for i in np.flatnonzero(~definite):  # weights over very many orders of magnitude
        beta = problem.basis.to_coefficients(coordinates[i])
        working = partial(step_regression, problem.members(points[i : i + 1]), beta)
        step[i] = problem.basis.from_coefficients(qr_solve(problem.rows, working)[1])
    return step


def _direction(
    problem: Problem, points: Floats, coordinates: Floats, sums: BatchSums, cautious: Bools
) -> tuple[Floats, Bools]:
    """Return Newton's step where its matrix is positive definite and Fisher's elsewhere, and which it is."""
    factors, definite = problem.factorise(sums.information)
    step = problem.solve(factors, sums.score)
    scoring = cautious | ~definite
    if scoring.any():
        step[scoring] = _fisher_step(problem, points[scoring], coordinates[scoring])
    return step, ~scoring


@np.errstate(all="ignore")
def descend(
    problem: Problem, points: Floats, start: Floats, tolerance: float = TOLERANCE, patience: float = np.inf
) -> Fits:
    """Fit from any valid start, with a line search on the deviance, in at most `patience` trials.

    A fit that is stuck ends unconverged: its steps lead out of the valid means, or rounding has spoilt them.
    """
    fits = Fits.unsolved(start)
    size, trials = len(points), 0
    step, (length, decrement, stride, extent, stuck) = np.zeros_like(start), np.zeros((5, size))
    newton, blocked = np.zeros((2, size), dtype=bool)
    active = np.arange(size)
    while len(active) and (trials := trials + 1) <= patience:
        trial = fits.coordinates[active] + length[active, None] * step[active]
        sums = problem.sums(points[active], trial, Wanted(loss=True, information="observed"))
        usable, noise = sums.usable(), _LOSS_NOISE * np.abs(sums.loss)
        fall, slope = fits.loss[active] - sums.loss, 2 * length[active] * decrement[active]
        accept = usable & (fall >= _ARMIJO * slope - noise)

        if len(back := active[~accept]):
            # Back off to the minimum of the parabola through what is known.
            shrink = np.where(usable, np.clip(slope / (2 * (slope - fall)), *_SHRINK), _SHRINK[1])
            length[back] *= np.where(np.isfinite(sums.loss) | (sums.invalid > 0), shrink, _SHRINK[0])[~accept]
            longest = _STRIDE * np.maximum(extent[back], np.sqrt(problem.rows.n)) / stride[back]
            length[back] = np.fmin(length[back], longest)
            blocked[back] |= sums.invalid[~accept] > 0
            stuck[back] += (usable & (np.abs(fall) <= noise))[~accept]  # level, where a fall was due
            hopeless = (length[back] * stride[back] <= _ROUNDING * extent[back]) | (
                stuck[back] >= _MOST_STUCK
            )
            hopeless |= sums.loss[~accept] == -np.inf
            back = back[~hopeless & (length[back] > _SHORTEST)]

        moved = active[accept]
        if len(moved):
            sums = BatchSums(*(part[accept] for part in sums))
            # Scoring creeps along a ridge, so its steps grow for as long as the deviance falls in a line.
            straight = ~newton[moved] & (fall > _STRAIGHT * slope)[accept] & (length[moved] >= 1)
            cut = (length[moved] < _STUCK) & (fits.steps[moved] > 0)
            stuck[moved] += (cut | ((length[moved] < 1) & ~blocked[moved])) & (fall <= noise)[accept]
            room = np.where(cut, _WIDEN * length[moved] * stride[moved], np.inf)
            fits.coordinates[moved], fits.loss[moved] = trial[accept], sums.loss
            fits.pearson[moved] = sums.pearson
            # Near the edge of the valid means, the expected information bends a step along the edge.
            here = trial[accept]
            step[moved], newton[moved] = _direction(problem, points[moved], here, sums, blocked[moved])
            stride[moved], extent[moved] = _size(problem, step[moved]), _size(problem, here)
            length[moved] = np.where(straight & ~newton[moved], 2 * length[moved], 1)
            length[moved] = np.fmin(length[moved], room / stride[moved])  # the next would be cut as well
            blocked[moved] = False
            decrement[moved] = np.einsum("gi,gi->g", step[moved], sums.score)
            phi = _dispersion(problem, np.minimum(sums.pearson, np.abs(sums.loss)))
            done = decrement[moved] <= np.where(newton[moved], tolerance, _LINEAR * tolerance) * phi
            done |= stride[moved] <= _ROUNDING * extent[moved]
            fits.steps[moved] += 1
            fits.converged[moved[done]] = True
            going = (fits.steps[moved] <= problem.maxit) & (stuck[moved] < _MOST_STUCK)
            moved = moved[~done & np.isfinite(decrement[moved]) & going]
        active = np.sort(np.concatenate([back, moved]))

    # The last step is too short to need a test, unless it leaves the valid means.
    final = fits.take(np.arange(size))
    final.coordinates += step
    _measure(problem, points, final, np.flatnonzero(fits.converged))
    fits.put(np.flatnonzero(final.converged), final.take(final.converged))
    return fits


@np.errstate(all="ignore")
def polish(problem: Problem, points: Floats, start: Floats, tolerance: float = TOLERANCE) -> Fits:
    """Fit from a start close to the solution, and compute the deviance only there.

    A point is left unconverged as soon as its steps are long or do not shrink fast. A large batch is a fine
    level of a grid, whose starts are mostly within the tolerance, so its first pass serves as the last too.
    """
    fits = Fits.unsolved(start)
    active = np.arange(len(points))
    allowed = np.full(len(points), max(_CLOSE, _CLOSE_SHARE * problem.df_residual))
    for attempt in range(min(problem.maxit, _POLISH_STEPS)):
        final = not attempt and len(points) >= _LARGE_BATCH
        wanted = Wanted(final, information="observed", pearson_slope=final)
        sums = problem.sums(points[active], fits.coordinates[active], wanted)
        factors, definite = problem.factorise(sums.information)
        step = problem.solve(factors, sums.score)
        decrement = np.einsum("gi,gi->g", step, sums.score) / _dispersion(problem, sums.pearson)
        sound = sums.usable() & definite & (decrement <= allowed[active])
        if final:
            _extrapolate(fits, active, sums, step, sound & (decrement <= tolerance))
        active, step, decrement = active[sound], step[sound], decrement[sound]
        fits.coordinates[active] += step
        fits.steps[active] += 1
        allowed[active] = decrement / _FAST
        fits.converged[active] = decrement <= tolerance
        active = active[decrement > tolerance]
        if not len(active):
            break
    _measure(problem, points, fits, np.flatnonzero(fits.converged & np.isinf(fits.loss)))
    return fits


@np.errstate(all="ignore")
def from_a_sample(problem: Problem, point: Floats, start: Floats) -> Floats | None:
    """Return coordinates within about a standard error of a large table's fit, for the price of one pass.

    A sample gives the fit and the information, and all the rows give one step. That step is not evaluated, so this is
    only for a power under the log link, where every mean is valid. The result is None if the sample misleads.
    """
    points, sample = point[None], problem.rows.sample
    if sample is None or not is_power_log(problem.members(points)):
        return None
    part, share = replace(problem, rows=sample), sample.n / problem.rows.n
    if not (fit := descend(part, points, start[None], 1, _POLISH_STEPS)).converged[0]:
        return None
    factors, definite = part.factorise(
        part.sums(points, fit.coordinates, Wanted(information="observed")).information
    )
    sums = problem.sums(points, fit.coordinates, Wanted(loss=True))
    step = share * part.solve(factors, sums.score)[0]
    by_chance = _CHANCE * problem.basis.rank / share * _dispersion(problem, sums.pearson)[0]
    return (
        fit.coordinates[0] + step
        if definite[0] and sums.usable()[0] and step @ sums.score[0] < by_chance
        else None
    )


def _chord_sums(problem: Problem, points: Floats, coordinates: Floats, loss: bool, stale: Bools) -> BatchSums:
    """Make a pass that computes the information only where it is `stale`, and leaves it 0 elsewhere."""
    size, rank = coordinates.shape
    out = BatchSums(*(np.zeros((size, *shape)) for shape in ((), (), (), (rank,), (rank, rank), (rank,))))
    plain = Wanted(loss, pearson_slope=loss)
    for at, wanted in ((stale, plain._replace(information="observed")), (~stale, plain)):
        if at.any():
            for whole, part in zip(out, problem.sums(points[at], coordinates[at], wanted), strict=True):
                whole[at] = part if part.size else 0
    return out


@np.errstate(all="ignore")
def chord_newton(problem: Problem, points: Floats, start: Floats, tolerance: float = TOLERANCE) -> Fits:
    """Do as `polish` for many rows, keeping one factorisation for as long as the steps shrink fast.

    It is interpolated from earlier fits where that is possible. Such steps converge only linearly. The
    last is carried, not evaluated, so from a well interpolated start one pass suffices.
    """
    fits, rank = Fits.unsolved(start), problem.basis.rank
    guesses = [problem.memory.guess(point) for point in points]
    factors, definite = cholesky(np.array([np.eye(rank) if guess is None else guess for guess in guesses]))
    stale = ~definite | np.array([guess is None for guess in guesses])
    n, strict = problem.rows.n, max(_CHORD * tolerance, _ROUNDING)
    target = min(strict * (n / MANY_ROWS) ** 2, _LOOSEST)  # what is carried is within n terms' rounding
    active, last = np.arange(len(points)), np.full(len(points), np.inf)
    expected = np.where(stale, np.inf, 0.0)
    for _ in range(min(problem.maxit, _CHORD_STEPS)):
        renewed, with_loss = stale[active], bool(np.any(expected[active] <= _SOON * target))
        sums = _chord_sums(problem, points[active], fits.coordinates[active], with_loss, renewed)
        sound = sums.usable()
        factors[active[renewed]], definite = cholesky(sums.information[renewed])
        sound[renewed] &= definite
        for i in np.flatnonzero(renewed & sound):
            problem.memory.remember(points[active[i]], sums.information[i])
        step = cholesky_solve(factors[active], sums.score)
        phi, carried = _dispersion(problem, sums.pearson), np.einsum("gi,gi->g", step, sums.pearson_slope)
        decrement = np.einsum("gi,gi->g", step, sums.score) / phi
        doubt = np.where(np.isfinite(last[active]), np.sqrt(decrement / last[active]), _DOUBT)
        small = (decrement <= target) & (doubt * np.abs(carried) <= _PEARSON_NOISE * n * phi)
        small |= (decrement <= strict) | _negligible(problem, step, fits.coordinates[active])
        done = sound & small & with_loss
        fits.converged[active[done]] = True
        fits.coordinates[active[done]] += step[done]
        _extrapolate(fits, active, sums, step, done)
        shrinks = decrement < np.minimum(last[active], _CHORD_SHARE * problem.df_residual)
        going = sound & ~done & (small | shrinks)
        active, step, decrement, renewed = active[going], step[going], decrement[going], renewed[going]
        if not len(active):
            break
        fits.coordinates[active] += step
        fits.steps[active] += 1
        # A step of d standard errors changes the information by about d/√n.
        rate = np.where(renewed, decrement / n, np.maximum(decrement / last[active], _FASTEST))
        stale[active] = (rate > _STALE) & ~small[going]
        last[active], expected[active] = decrement, decrement * rate
    return fits
