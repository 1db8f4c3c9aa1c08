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


@np.errstate(over="ignore", invalid="ignore")
def maximise(f: Objective, x: Floats, scales: Scales) -> Peak:
    """Climb from `x` by Newton's method on finite differences. The value is NaN if it is at `x`."""
    d = len(x)
    arms = stencil(d)
    best = Peak(x, -np.inf)
    fineness = np.full(d, _RELATIVE_STEP)
    for _ in range(_MOST_STEPS):
        h = fineness * scales.at(x)
        values = f(x + arms * h)
        if not values[0] >= best.value - scales.noise:
            if best.value == -np.inf:
                return Peak(x, np.nan)
            x = best.x + (x - best.x) / 4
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

        # Where the function is not concave, still go uphill; where it is level, stay.
        bends, axes = np.linalg.eigh(curvature)
        slopes = gradient @ axes
        step = h * (axes @ np.where(np.abs(slopes) > scales.noise, slopes / (np.abs(bends) + _TINY), 0))
        step /= max(1, np.max(np.abs(step) / scales.at(x)))
        x = np.clip(x + step, -scales.limit, scales.limit)
        if np.all(np.abs(x - best.x) <= h / 3) or np.abs(x).max() == np.abs(best.x).max() == scales.limit:
            concave = bends.min() > _CONCAVE * scales.noise
            covariance = np.outer(h, h) * ((axes / bends) @ axes.T) if concave else None
            value = f(x[None])[0]
            if value >= best.value - scales.noise:
                return Peak(x, float(value), covariance)
            return Peak(best.x, best.value, covariance)
    return _simplex(f, best, scales)
