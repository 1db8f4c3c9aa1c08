"""R's smoothing of a profile."""

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats


def fmm_slopes(x: Floats, y: Floats) -> Floats:
    """Return the slopes at the knots of Forsythe, Malcolm and Moler's cubic spline (R's ``splinefun``).

    At each end its third derivative is that of the cubic through the four nearest points, which is none
    of scipy's end conditions.
    """
    h = np.diff(x)
    secant = np.diff(y) / h
    second = np.diff(secant) / (x[2:] - x[:-2])
    third = np.diff(second) / (x[3:] - x[:-3])
    # Inside, the second derivative is continuous. On a gap, the cubic's leading coefficient is
    # (m0 + m1 − 2 secant)/h², and at the ends that is set to the third divided difference.
    bands = np.zeros((3, len(x)))
    bands[0, 1:], bands[2, :-1] = np.append(1, h[:-1]), np.append(h[1:], 1)
    bands[1] = np.concatenate([[1], 2 * (h[:-1] + h[1:]), [1]])
    ends = 2 * secant[[0, -1]] + third[[0, -1]] * h[[0, -1]] ** 2
    right = np.concatenate([ends[:1], 3 * (h[1:] * secant[:-1] + h[:-1] * secant[1:]), ends[1:]])
    return scipy.linalg.solve_banded((1, 1), bands, right)


def smooth(x: Floats, y: Floats, per_gap: int) -> tuple[Floats, Floats, Bools]:
    """Evaluate the spline at `per_gap` points on each gap, ends included and shared.

    Return the points, the values, and which of them lie between the knots.
    """
    slopes = fmm_slopes(x, y)[:, None]
    t = np.linspace(0, 1, max(per_gap, 2))[:-1]
    h, rise = np.diff(x)[:, None], np.diff(y)[:, None]
    bulge = (1 - t) * (h * slopes[:-1] - rise) - t * (h * slopes[1:] - rise)
    values = y[:-1, None] + t * rise + t * (1 - t) * bulge
    between = np.tile(t > 0, len(h))
    return np.append(x[:-1, None] + h * t, x[-1]), np.append(values, y[-1]), np.append(between, False)


def crossings(x: Floats, y: Floats, level: float) -> tuple[float, float]:
    """Return where a polygon first and last crosses `level` (Thaler 2009, 5.2.1); NaN beyond its ends."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    first, last = np.flatnonzero(y >= level)[[0, -1]]

    def cross(inside: int, outside: int) -> float:
        if not 0 <= outside < len(x):
            return np.nan
        return float(np.interp(level, y[[outside, inside]], x[[outside, inside]]))

    return cross(first, first - 1), cross(last, last + 1)
