"""The saddlepoint equation K'(s) = x, solved for many x at once. Callers silence numpy's warnings."""

from collections.abc import Callable

import numpy as np

from eqlpy.arrays import Floats

Function = Callable[[Floats], Floats]
MOST_STEPS = 2200  # enough to halve or double through the whole range of doubles


def numerical_slope(K: Function, kappa2: Function, s: Floats) -> Floats:
    """Return K'(s) from a central difference, with its h² error removed by K''.

    The step shrinks until K'' hardly changes over it, which keeps it clear of the ends of K's range.
    """
    curvature = kappa2(s)
    slope, step = np.full_like(s, np.nan), 0.05 / np.sqrt(curvature)
    left = np.flatnonzero(np.isfinite(step) & (step > 0))
    for _ in range(200):
        if not len(left):
            break
        above, below = s[left] + step[left], s[left] - step[left]
        high, low, middle = kappa2(above), kappa2(below), curvature[left]
        change = (np.abs(high - middle) + np.abs(low - middle)) / middle
        fine = (change < 4e-3) & (np.abs(high + low - 2 * middle) < 2e-5 * middle)
        if fine.any():
            width = (above - below)[fine]
            slope[left[fine]] = (K(above[fine]) - K(below[fine])) / width - width * (high - low)[fine] / 24
        step[left] *= np.where(change < 0.1, 0.25, 0.02)
        left = left[~fine]
    return slope


def solve(K: Function, slope: Function, kappa2: Function, start: float, x: Floats) -> Floats:
    """Return the roots, or NaN where there is none, by Newton's method within a bracket.

    Nobody tells us where K ends. A trial point counts as beyond the end, and so beyond the root, if K is
    not finite and convex there, or if its slope lies on the wrong side of the slope at `start`.
    """
    origin = np.array([start])
    first_slope, first_curvature = slope(origin)[0], kappa2(origin)[0]
    roots = np.where(x == first_slope, start, np.nan)
    left = np.flatnonzero(np.isfinite(x) & (x != first_slope))
    x = x[left]
    side = np.sign(x - first_slope)
    # Everything below is a distance from `start` towards the root.
    near, far, far_is_valid = np.zeros(len(x)), np.full(len(x), np.inf), np.zeros(len(x), dtype=bool)
    at = moved = np.abs(x - first_slope) / first_curvature
    last_curvature = np.full(len(x), first_curvature)
    noise = 1e-9 * (abs(first_slope) + np.sqrt(first_curvature))
    for _ in range(MOST_STEPS):
        if not len(left):
            break
        s = start + side * at
        value, curvature = slope(s), kappa2(s)
        valid = (
            np.isfinite(K(s) + value + curvature) & (curvature > 0) & (side * (value - first_slope) > -noise)
        )
        step = np.where(valid, side * (x - value) / curvature, np.nan)
        short = step > 0
        near, far = np.where(short, at, near), np.where(short, far, at)
        far_is_valid = np.where(short, far_is_valid, valid)

        settled = (np.abs(step) * np.sqrt(curvature) < 1e-7) & (np.abs(curvature / last_curvature - 1) < 1e-7)
        closed = near >= far * (1 - 1e-15)
        found = settled | (closed & far_is_valid & valid)
        roots[left[found]] = np.where(settled, s + side * step, s)[found]

        newton = at + step
        quick = (newton >= near) & (newton <= far) & (np.abs(step) <= moved / 2)
        middle = np.where(
            far > 16 * near, np.maximum(np.sqrt(near) * np.sqrt(far), far / 16), (near + far) / 2
        )
        following = np.where(quick, newton, np.where(np.isinf(far), np.fmax(newton, 3 * at), middle))
        keep = ~(settled | closed) & np.isfinite(following)
        state = left, x, side, near, far, far_is_valid, following, np.abs(following - at), curvature
        left, x, side, near, far, far_is_valid, at, moved, last_curvature = (array[keep] for array in state)
    return roots
