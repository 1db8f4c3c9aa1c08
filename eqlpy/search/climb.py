"""The maximum of a smooth function of a few parameters that is cheapest to evaluate in batches."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from eqlpy.arrays import Floats

# Takes points, one a row. It is NaN where it is not defined.
Objective = Callable[[Floats], Floats]

_RELATIVE_STEP = 3e-4  # of a finite difference; the error in the maximum is about its square
_FINEST_STEP = 1e-10  # below it a step is lost in the rounding of the parameter
_MOST_STEPS = 150  # Newton's method needs a few; the rest is for a climb along a ridge
_SIMPLEX_SIZE = 0.05  # relative to the parameters, so that the simplex starts beside the best point
_SIMPLEX_STEP, _SIMPLEX_GAIN = 1e-7, 1e-6  # where the simplex stops: beyond the digits that are printed
_CONCAVE = 10  # times the noise, from which a second difference is a curvature
_UNDEFINED_COST, _TINY = 1e300, 1e-300  # finite stand-ins for infinity and for 0


@dataclass(frozen=True)
class Scales:
    """The sizes of a function's parameters and of its rounding error."""

    unit: Floats  # the least size to assume for each parameter
    limit: float  # no parameter goes further from 0
    noise: float  # in the values

    def at(self, x: Floats) -> Floats:
        return np.maximum(np.abs(x), self.unit)


@dataclass(frozen=True)
class Peak:
    x: Floats
    value: float
    covariance: Floats | None = None  # minus the inverse Hessian, where that is positive definite


def stencil(d: int) -> Floats:
    """Return the steps, a row each, at which `differences` wants the values."""
    eye = np.eye(d)
    arms = np.array([*eye, *(eye[i] + eye[j] for i, j in itertools.combinations(range(d), 2))])
    return np.vstack([np.zeros(d), arms, -arms])


def differences(values: Floats, d: int) -> tuple[Floats, Floats]:
    """Return the gradient and minus the Hessian from a stencil's values, in units of its steps."""
    ahead, behind = np.split(values[1:] - values[0], 2)
    bends = -(ahead + behind)
    curvature = np.zeros((d, *bends[:d].shape))
    curvature[np.diag_indices(d)] = bends[:d]
    for (i, j), bend in zip(itertools.combinations(range(d), 2), bends[d:], strict=True):
        curvature[i, j] = curvature[j, i] = (bend - bends[i] - bends[j]) / 2
    return (ahead - behind)[:d] / 2, curvature


def _simplex(f: Objective, start: Peak, scales: Scales) -> Peak:
    """Maximise without derivatives: at the edge of the domain, or at a kink."""
    scale = scales.at(start.x)

    def cost(z: Floats) -> float:
        x = z * scale
        value = f(x[None])[0] if np.abs(x).max() <= scales.limit else np.nan
        return -value if np.isfinite(value) else _UNDEFINED_COST

    z = start.x / scale
    corners = np.vstack([z, z + _SIMPLEX_SIZE * np.eye(len(z))])
    options = {"initial_simplex": corners, "xatol": _SIMPLEX_STEP, "fatol": _SIMPLEX_GAIN + scales.noise}
    found = scipy.optimize.minimize(cost, z, method="Nelder-Mead", options=options)
    return Peak(found.x * scale, -found.fun) if -found.fun > start.value else start


def _uphill(x: Floats, h: Floats, gradient: Floats, curvature: Floats, scales: Scales) -> Floats:
    """Return where Newton's step leads. It ends on the limit, and from there it goes along the limit."""
    free, on_limit = np.ones(len(x), dtype=bool), np.abs(x) >= scales.limit
    while free.any():
        # Where the function is not concave, still go uphill; where it is level, stay.
        bends, axes = np.linalg.eigh(curvature[free][:, free])
        slopes, step = gradient[free] @ axes, np.zeros(len(x))
        lengths = np.where(np.abs(slopes) > scales.noise, slopes / (np.abs(bends) + _TINY), 0)
        step[free] = h[free] * (axes @ lengths)
        if not (held := on_limit & (step * x > 0)).any():
            step /= max(1, np.max(np.abs(step) / scales.at(x)))
            edge = np.copysign(scales.limit, step)
            shares = np.where(np.abs(x + step) > scales.limit, (edge - x) / step, np.inf)
            share = min(shares.min(), 1)
            return np.where(shares == share, edge, x + share * step)
        pressed = held & (gradient * x > 0)
        free &= ~(pressed if pressed.any() else held)
    return x


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def maximise(f: Objective, x: Floats, scales: Scales) -> Peak:
    """Climb from `x` by Newton's method on finite differences. The value is NaN if it is at `x`."""
    d = len(x)
    arms = stencil(d)
    best = Peak(x, -np.inf)
    fineness, trusted = np.full(d, _RELATIVE_STEP), np.inf
    for _ in range(_MOST_STEPS):
        h = fineness * scales.at(x)
        values = f(x + arms * h)
        if not values[0] >= best.value - scales.noise:
            if best.value == -np.inf:
                return Peak(x, np.nan)
            x = best.x + (x - best.x) / 4
            trusted = np.max(np.abs(x - best.x) / scales.at(best.x)) if np.isfinite(values[0]) else trusted
            if np.all(np.abs(x - best.x) < h / 10):
                break
            continue
        best = Peak(x, float(values[0]))
        if not np.isfinite(values).all():
            break
        gradient, curvature = differences(values, d)
        coarse = np.abs(np.diag(curvature)) > 1
        if coarse.any() and fineness.min() > _FINEST_STEP:
            fineness[coarse] /= 10
            continue

        x = _uphill(x, h, gradient, curvature, scales)
        if np.all(np.abs(x - best.x) <= h / 3):
            bends, axes = np.linalg.eigh(curvature)
            concave = bends.min() > _CONCAVE * scales.noise
            covariance = np.outer(h, h) * ((axes / bends) @ axes.T) if concave else None
            value = f(x[None])[0]
            if value >= best.value - scales.noise:
                return Peak(x, float(value), covariance)
            return Peak(best.x, best.value, covariance)
        # A step that overshot would overshoot again, at a jump or a kink for ever.
        if (length := np.max(np.abs(x - best.x) / scales.at(best.x))) > (trusted := 2 * trusted):
            x = best.x + (x - best.x) * (trusted / length)
    return _simplex(f, best, scales)
