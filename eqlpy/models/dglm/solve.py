"""Newton's method for the mean and the dispersion together.

Alternating between the two submodels converges only linearly, often in hundreds of cycles. But a small
experiment's criterion is often unbounded beyond a ridge, which Newton's long steps would cross. So a fit
alternates until Newton's step is short, or until it has lost patience.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.families.links import Log
from eqlpy.families.tweedie_law.remainder import RIPPLES, likeliest_shifts
from eqlpy.models.dglm.equations import METHODS, Joint, Point
from eqlpy.models.dglm.whitening import Whitened
from eqlpy.parallel import one_blas_thread
from eqlpy.solver.equations import VALUE_ROUNDING
from eqlpy.solver.rows import MANY_ROWS, WIDE
from eqlpy.solver.scoring import Control

JOINT_CONTROL = Control(1e-7, 200)  # alternating cycles are many
EXACT = 1e-3  # rounding error in u from which a row counts as fitted exactly
_FLAT = 1e-9  # curvature, relative to the expected one, below which a direction is not determined
_STRIDE = 3.0  # the longest step in log φ
_NEAR, _SURE = 1.0, 1e-3  # a Newton step up to this size is always tried; this one is too short to judge
_PATIENCE = 15  # iterations, after which longer ones are tried too
_FINEST, _NOISE = 1e-10, 1e-6  # no step resolves less; one below the second that does not shrink is rounding
_CURVED, _ESCAPE = 1e-4, 0.3  # the least curvature that a step divides by; the least step off a saddle
_CYCLE_HALVINGS, _NEWTON_HALVINGS = 30, 4  # few for Newton's step, since a cycle can stand in for it
_WINDOW, _GRACE = 8, 5  # iterations over which a stall shows, and that long steps get before the test
_STALL, _LONG = 1e-6, 100  # a gain below this times the step, taken as at most this long, is a stall
_TIE, _LOWER = 1e-8, 1e-6  # for each row: the gap in the criterion within one minimum, and that marks another
_LEAST_MISFIT = 1e-4  # as a share of the mean one, which keeps its logarithm from dragging a start
_THREADED = 5000  # cells from which BLAS starts threads, which cost more than they save below WIDE
_SAFETY, _COARSEST = 4, 10 * EXACT  # the margin on estimated rounding; the most that it may excuse
_SHRUNK = 1e-6  # a fit that fails with φ below this share of its start has run to zero
_MEAN_LOG_CHI_SQUARED = -1.2703628454614782
_TILT, _RETURNED = 4.0, 0.5  # in log φ: how far a trial start favours some rows, and when it has come back
_TILTED_COLUMNS, _TRIAL_CYCLES, _SWEEPS = 6, 10, 5  # these bound the cost of such starts

Merit = Callable[[Point], float]
# "level" is where the criterion is flat in some direction, and "stuck" where no step makes headway.
Stop = Literal["converged", "level", "stuck", "maxit"]


@dataclass(frozen=True)
class Outcome:
    """Where an iteration ended. `vanishing` marks the rows whose dispersion runs to zero."""

    point: Point
    iterations: int
    ending: Stop
    vanishing: Bools

    @property
    def converged(self) -> bool:
        return self.ending == "converged"


def _definite(matrix: Floats) -> bool:
    return not scipy.linalg.lapack.dpotrf(matrix - _FLAT * np.eye(len(matrix)))[1]


def _newton_step(jacobian: Floats, score: Floats) -> tuple[Floats, bool]:
    """Return Newton's step and True where that leads to a minimum; elsewhere, one that leads downhill."""
    symmetric = (jacobian + jacobian.T) / 2
    # Equations that are no gradient have a Jacobian that is not symmetric, and its eigenvalues decide.
    if _definite(symmetric) or np.linalg.eigvals(jacobian).real.min() > _FLAT:
        with contextlib.suppress(np.linalg.LinAlgError):  # huge entries can hide that it is singular
            return np.linalg.solve(jacobian, score), True
    curvatures, axes = np.linalg.eigh(symmetric)
    along = score @ axes / np.maximum(np.abs(curvatures), _CURVED)
    if curvatures[0] < -_CURVED:  # leave a saddle, even from its very top
        along[0] = np.copysign(max(abs(along[0]), _ESCAPE), along[0])
    return axes @ along, False


def _objective(point: Point, trial: Point) -> float:
    """Return the criterion. The equations of "reml" ignore that its determinant depends on the means."""
    if point.method.restriction != "determinant":
        return trial.value
    held = point.local.working_weights
    if np.array_equal(held, trial.local.working_weights):
        return trial.value
    determinant = Whitened.of(point.joint.block.X, held / trial.phi).log_determinant
    return trial.value - trial.x.log_determinant + determinant


def _with_leverages_held(c: Floats | float, trial: Point) -> float:
    return trial.logs + float((trial.u / c).sum())


def _residual(point: Point, trial: Point) -> float:
    return float(np.sum(trial.score(point) ** 2))


def _reach(point: Point, step: Floats) -> float:
    """Return the largest change in log φ that a step makes, to first order."""
    return float(np.abs(step[point.joint.p :] @ point.z.columns() * point.rate).max())


def _search(point: Point, step: Floats, merit: Merit | None, halvings: int) -> Point | None:
    """Return the first point along a step, halving it, that is valid and no worse by `merit`."""
    change = point.root() @ step * min(1, _STRIDE / (_reach(point, step) or 1))
    bound = np.inf
    if merit is not None:
        bound = merit(point)
        bound += VALUE_ROUNDING * (abs(bound) + point.joint.n) + _SAFETY * np.linalg.norm(point.rounding)
    for halved in range(halvings + 1):
        trial = Point(point.joint, point.theta + change / 2**halved)
        if trial.valid and (merit is None or merit(trial) <= bound):
            return trial
    return None


def _cycle(point: Point) -> Point | None:
    """Take a scoring step for the mean and then one for the dispersion."""
    start, method = point, point.method
    for of_mean in (True, False):
        step = point.score(point)
        step[(np.arange(len(step)) < point.joint.p) != of_mean] = 0
        merit = partial(_objective, point)
        if not method.has_objective:
            merit = partial(_with_leverages_held, 1.0 if of_mean and not method.pseudo else point.c)
        point = _search(point, step, merit, _CYCLE_HALVINGS) or point
    return None if point is start else point


def _advance(point: Point, step: Floats, definite: bool, size: float, patient: bool) -> Point | None:
    if definite and size < _SURE:
        trial = _search(point, step, None, 0)
    elif patient and not (definite and size < _NEAR):
        trial = None
    elif point.method.has_objective:
        trial = _search(point, step, partial(_objective, point), _NEWTON_HALVINGS)
    else:
        trial = _search(point, step, partial(_residual, point), 1) if definite else None
    return trial or _cycle(point)


def _stalled(history: list[tuple[float, float]]) -> bool:
    """Say whether the criterion has all but stopped while the steps do not shrink, as along an edge."""
    if len(history) <= _PATIENCE + _GRACE:
        return False
    (before, longer), (now, size) = history[-_WINDOW], history[-1]
    return abs(before - now) < _STALL * min(size, _LONG) and size > max(longer / 2, _SURE)


def _iterate(point: Point, control: Control) -> Outcome:
    first, history = point.phi, [(np.inf, np.inf)]  # of the criterion and the size of Newton's step
    ending: Stop = "stuck" if len(point.theta) else "converged"
    while len(point.theta) and point.rounding.max() < EXACT:
        score, jacobian = point.score(point), point.jacobian()
        if not np.isfinite(score.sum() + jacobian.sum()):
            break
        step, definite = _newton_step(jacobian, score)
        size = max(np.abs(step[: point.joint.p]).max(initial=0), _reach(point, step))
        resolution = min(_SAFETY * float(np.linalg.norm(point.rounding)), _COARSEST)
        short = size <= max(control.epsilon, _FINEST, resolution) or history[-1][1] <= size < _NOISE
        history.append((point.value, size))
        if control.trace:
            count = len(history) - 1
            print(f"Iteration {count}: criterion {point.value:.10g}, step {size:.3g}", file=sys.stderr)
        if short:
            ending = "converged" if definite else "level"
            point = (definite and _search(point, step, None, 0)) or point
            break
        patient = len(history) <= _PATIENCE
        if _stalled(history) or (following := _advance(point, step, definite, size, patient)) is None:
            break
        point = following
        if len(history) > control.maxit:
            ending = "maxit"
            break
    vanishing = np.zeros(len(first), dtype=bool)
    if ending != "converged":
        shrunk = point.phi / first
        vanishing = (point.rounding >= EXACT) | (shrunk < min(_SHRUNK, np.sqrt(shrunk.min())))
    return Outcome(point, len(history) - 1, ending, vanishing)


def regress_dispersion(joint: Joint, phi: Floats, less_offset: bool = True) -> Floats:
    """Return the coefficients whose predictor comes closest to that of the dispersions `phi`."""
    target = joint.dlink.predictor(phi)
    if less_offset and joint.z_offset is not None:
        target = target - joint.z_offset
    z = Whitened.of(joint.Z, np.ones(joint.n))
    return z.root @ (z.columns() @ target)


@np.errstate(all="ignore")
def cold_starts(joint: Joint, alpha: Floats) -> Iterator[Floats]:
    """Yield starts from a fit of the mean: a constant dispersion, and the regression of the log misfit."""
    plain = replace(joint, method=METHODS["pl" if joint.method.pseudo else "eql"])
    misfit = Point(plain, np.concatenate([alpha, np.zeros(joint.Z.shape[1])])).misfit
    known = np.exp(joint.z_offset) if isinstance(joint.dlink, Log) and joint.z_offset is not None else 1.0
    level = np.full(joint.n, np.mean(misfit / known)) * known
    if joint.method.power:  # a zero has no term in log φ
        level /= joint.positive.mean()
    rough = np.maximum(misfit, _LEAST_MISFIT * level) / np.exp(_MEAN_LOG_CHI_SQUARED)
    gammas = [regress_dispersion(joint, level)]
    if joint.Z.shape[1] > 1 or np.ptp(joint.Z.numeric, axis=1).any():
        gammas.append(regress_dispersion(joint, rough))
    if joint.z_offset is not None:  # an offset that Z cannot cancel may leave no other start valid
        gammas.append(regress_dispersion(joint, level + np.abs(joint.z_offset).max(), less_offset=False))
    return iter([np.concatenate([alpha, gamma]) for gamma in gammas])


@np.errstate(all="ignore")
def fit_joint(joint: Joint, starts: Iterable[Floats], control: Control) -> Outcome | None:
    """Return the best of the fits from the valid `starts`, or None if there is none.

    The criteria can have several minima, and be unbounded below away from them, so a fit that converged is
    better than any that did not.
    """
    with one_blas_thread(joint.n * joint.p > _THREADED and joint.p < WIDE):
        points = [point for theta in starts if (point := Point(joint, theta)).valid]
        best = None
        for point in sorted(points, key=lambda point: point.value):
            outcome = _iterate(point, control)
            margin = _TIE * (joint.n + abs(outcome.point.value))
            rank = not outcome.converged, outcome.point.value
            if best is None or rank < (not best.converged, best.point.value - margin):
                best = outcome
            if best.converged and joint.n >= MANY_ROWS:
                break
        return best


def _favoured_rows(joint: Joint) -> list[Bools]:
    """Return the rows at either end of the first few columns of Z, and those that are low in all of them."""
    varying = joint.Z.numeric[np.ptp(joint.Z.numeric, axis=1) > 0][:_TILTED_COLUMNS]
    high = varying > varying.mean(axis=1, keepdims=True)
    return [*high, *~high, *[~high.any(axis=0)] * (len(high) > 1)]


def _tilted_starts(best: Point, level: Floats) -> Iterator[Floats]:
    """Yield the starts that beat a fit after a few cycles from a small dispersion in some rows."""
    joint = best.joint
    for rows in _favoured_rows(joint):
        point = Point(joint, np.append(best.alpha, regress_dispersion(joint, level * np.exp(-_TILT * rows))))
        for _ in range(_TRIAL_CYCLES if point.valid else 0):
            point = _cycle(point) or point
            if point.value < best.value - _LOWER * joint.n:
                yield point.theta
                break
            if np.abs(np.log(point.phi / best.phi)).max() < _RETURNED:
                break


def _rippled_starts(point: Point, rows: Bools) -> Iterator[Floats]:
    """Yield the starts that move the dispersion of some rows to other ripples of a Tweedie likelihood."""
    joint = point.joint
    points, total = point.log_xi[rows[joint.positive]], point.u[rows].sum()
    if len(points) and total > 0:
        centre = np.log(total / len(points))
        for shift in centre + likeliest_shifts(
            points + centre, np.ones(len(points)), len(points), joint.method.power
        ):
            if abs(shift) > (joint.method.power - 1) / 3:
                yield np.append(point.alpha, regress_dispersion(joint, point.phi * np.exp(shift * rows)))


def _better(best: Outcome, other: Outcome | None) -> Outcome:
    return other if other and other.converged and other.point.value < best.point.value else best


def _across_ripples(best: Outcome, control: Control) -> Outcome:
    """Look for a higher maximum of a likelihood whose density has a bump for each number of claims."""
    joint = best.point.joint
    for _ in range(_SWEEPS):  # a move that suits some of its rows can leave the others on a lower bump
        before = best.point.value
        for rows in [np.ones(joint.n, dtype=bool), *_favoured_rows(joint)]:
            best = _better(best, fit_joint(joint, _rippled_starts(best.point, rows), control))
        if best.point.value > before - _LOWER * joint.n:
            break
    return best


@np.errstate(all="ignore")
def fit_cold(joint: Joint, alpha: Floats, control: Control) -> Outcome | None:
    """Fit from the coefficients of a `glm`, and look for a lower minimum.

    A mean that cannot suit all rows may follow one group closely and leave the others a large dispersion.
    Each such group is a minimum of its own.
    """
    starts = list(cold_starts(joint, alpha))
    best = fit_joint(joint, starts, control)
    if best is not None and best.converged and 1 < joint.method.power < RIPPLES:
        best = _across_ripples(best, control)
    if best is None or not best.converged or not joint.p or joint.n >= MANY_ROWS:
        return best
    return _better(best, fit_joint(joint, _tilted_starts(best.point, Point(joint, starts[0]).phi), control))
