"""The ends of profile intervals, by root finding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.inference.maximise import Objective, Peak, Terrain, maximise

_MOST_CALLS = 1000  # for one end; a smooth profile needs a few dozen


@dataclass(frozen=True)
class End:
    """One end of an interval.

    Its `kind` is "root" if the profile crosses the cut-off there, "open" if it never does, "wall" if
    the profile is not defined beyond, and "rough" if the walk was given up there.
    """

    value: float
    kind: Literal["root", "open", "wall", "rough"]
    fall: float  # the most that the profile lies below its maximum on this side


def chi_squared_cutoff(level: float, df: int) -> float:
    """Return how far a profile may lie below its maximum inside a confidence region."""
    return float(scipy.special.chdtri(df, 1 - level)) / 2


def _marginal(f: Objective, peak: Peak, j: int, terrain: Terrain) -> Callable[[float], float]:
    """Return the function of parameter j alone, with the others maximised out."""
    if len(peak.x) == 1:
        return lambda value: float(f(np.array([[value]]))[0])
    others = replace(terrain, unit=np.delete(terrain.unit, j))
    trend = np.zeros(len(peak.x)) if peak.covariance is None else peak.covariance[j] / peak.covariance[j, j]
    path = {float(peak.x[j]): np.delete(peak.x, j)}

    def marginal(value: float) -> float:
        def held(points: Floats) -> Floats:
            return f(np.insert(points, j, value, axis=1))

        nearest = min(path, key=lambda known: abs(known - value))
        for start in (path[nearest] + np.delete(trend, j) * (value - nearest), path[nearest]):
            found = maximise(held, np.clip(start, -terrain.limit, terrain.limit), others)
            if np.isfinite(found.value):
                path[value] = found.x
                break
        return found.value

    return marginal


def _short_of_zero(x: float, goal: float, unit: float) -> float:
    """Keep a step up from far below zero from leaping it: all of a profile's shape may lie near there."""
    return min(goal, x / 8) if x < -8 * unit else goal


def interval_end(f: Objective, peak: Peak, j: int, side: int, cutoff: float, terrain: Terrain) -> End:
    """Walk from the peak along parameter j, down (`side` −1) or up (+1), to where f has fallen by `cutoff`.

    The root of the fall is nearly linear in the parameter, so secant steps on it need few evaluations.
    """
    calls = 0

    def counted(points: Floats) -> Floats:
        nonlocal calls
        calls += 1
        return f(points)

    marginal = _marginal(counted, peak, j, terrain)
    # Along a wall the other parameters are maximised out without derivatives, which is dear.
    wall_tolerance = 1e-9 if len(peak.x) == 1 else 1e-3
    centre, scale, target = float(side * peak.x[j]), float(terrain.scale(peak.x)[j]), np.sqrt(2 * cutoff)
    error = scale / 10 if peak.covariance is None else float(np.sqrt(peak.covariance[j, j]))
    # In x = side × parameter: `inside` is the furthest point within the interval, `outside` the nearest beyond.
    inside, outside, crossed, fall = centre, np.inf, False, 0.0
    last_x, last_miss = centre, -target
    x = _short_of_zero(centre, centre + min(target * error, scale), terrain.unit[j])
    for attempt in range(400):
        x = min(x, terrain.limit)
        drop = peak.value - marginal(side * x)
        miss = np.sqrt(2 * max(drop, 0)) - target if np.isfinite(drop) else np.nan
        if miss < 0:
            inside, fall = x, max(fall, drop)
            if x == terrain.limit:
                break
        else:
            outside, crossed = x, not np.isnan(miss)
        size = max(abs(x), terrain.unit[j])
        guess = np.nan
        if np.isfinite(miss) and miss != last_miss:
            guess = x - miss * (x - last_x) / (miss - last_miss)
            # A secant's error is about the product of the last two errors, over the scale of the bend.
            if abs(miss) < 0.02 and abs((guess - x) * (guess - last_x)) < 1e-9 * size**2:
                return End(side * guess, "root", cutoff)
            last_x, last_miss = x, miss
        if outside - inside < (1e-9 if crossed else wall_tolerance) * size:
            return End(side * inside, "root", cutoff) if crossed else End(side * inside, "wall", fall)
        if calls > _MOST_CALLS:
            return End(np.nan, "rough", fall)
        if outside == np.inf:
            furthest = _short_of_zero(x, centre + 4 * (x - centre), terrain.unit[j])
            x = guess if x < guess < furthest else furthest
        else:
            stalling = attempt > 8 and attempt % 2
            x = guess if inside < guess < outside and not stalling else (inside + outside) / 2
    return End(side * np.inf, "open", fall)
