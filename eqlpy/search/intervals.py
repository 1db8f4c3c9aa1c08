"""The ends of profile intervals, by root finding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.search.climb import Objective, Peak, Scales, maximise

_MOST_CALLS = 300  # for one end; a smooth profile needs a few dozen
_MOST_STEPS = 400  # enough to walk to any limit, and then to bisect to the last digit
_ROOT_TOLERANCE = 1e-9  # relative to the parameter
_WALL_TOLERANCE = 1e-3  # with several parameters, since the others then follow a wall without derivatives
_NEAR_ROOT = 0.02  # in standard errors, within which the error of a secant step can be predicted
_SECANT_STEPS = 8  # after which every other step bisects, so that the bracket must shrink
_JUMP = 0.05  # in standard errors; a narrow bracket that misses by so much on both sides holds a jump
_FAR_FROM_END = 0.01  # the share of the cut-off below which a fall predicts no end
_PAST_WALL = (1.2, 1.0)  # where to look beyond failed fits, in shares of the way to the predicted end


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


def _marginal(f: Objective, peak: Peak, j: int, scales: Scales) -> Callable[[float], float]:
    """Return the function of parameter j alone, with the others maximised out."""
    if len(peak.x) == 1:
        return lambda value: float(f(np.array([[value]]))[0])
    others = replace(scales, unit=np.delete(scales.unit, j))
    trend = np.zeros(len(peak.x)) if peak.covariance is None else peak.covariance[j] / peak.covariance[j, j]
    path = {float(peak.x[j]): np.delete(peak.x, j)}

    def marginal(value: float) -> float:
        def held(points: Floats) -> Floats:
            return f(np.insert(points, j, value, axis=1))

        nearest = min(path, key=lambda known: abs(known - value))
        for start in (path[nearest] + np.delete(trend, j) * (value - nearest), path[nearest]):
            found = maximise(held, np.clip(start, -scales.limit, scales.limit), others)
            if np.isfinite(found.value):
                path[value] = found.x
                break
        return found.value

    return marginal


def _short_of_zero(x: float, goal: float, unit: float) -> float:
    """Keep a step up from far below zero from leaping it: all of a profile's shape may lie near there."""
    return min(goal, x / 8) if x < -8 * unit else goal


@dataclass
class _Bracket:
    """The furthest point known to lie `inside` an interval, the nearest `beyond` it, and failed fits between.

    A failed fit says nothing of the height there, so it is never taken for a point beyond.
    """

    inside: float
    beyond: float = np.inf
    failed: tuple[float, ...] = ()
    misses: tuple[float, float] = (0, 0)  # of the cut-off, inside and beyond

    def add(self, x: float, miss: float) -> None:
        self.misses = miss if miss < 0 else self.misses[0], miss if miss >= 0 else self.misses[1]
        self.inside, self.beyond = x if miss < 0 else self.inside, x if miss >= 0 else self.beyond
        self.failed = tuple(each for each in (*self.failed, x) if self.inside < each < self.beyond)

    def jumps(self, width: float) -> bool:
        """Say whether the profile leaps the cut-off within so short a stretch."""
        return self.beyond - self.inside < width and min(-self.misses[0], self.misses[1]) > _JUMP

    def gaps(self, least: float) -> list[tuple[float, float]]:
        """Return the finite stretches that can hold the end and are not too short to search, the widest first."""
        near, far = min(self.failed, default=self.beyond), max(self.failed, default=self.beyond)
        both = [(self.inside, near), (far, self.beyond)]
        return sorted((gap for gap in both if least <= gap[1] - gap[0] < np.inf), key=lambda g: g[0] - g[1])


def interval_end(
    f: Objective,
    peak: Peak,
    j: int,
    side: int,
    cutoff: float,
    scales: Scales,
    between: tuple[float, float] | None = None,
) -> End:
    """Walk from the peak along parameter j, down (`side` −1) or up (+1), to where f has fallen by `cutoff`.

    The root of the fall is nearly linear in the parameter, so secant steps on it need few evaluations.
    `between` holds a value inside the interval and one beyond it, where those are known.
    """
    calls = 0

    def counted(points: Floats) -> Floats:
        nonlocal calls
        calls += 1
        return f(points)

    marginal, unit = _marginal(counted, peak, j, scales), float(scales.unit[j])
    # The walk is in x = side × parameter, so that it always goes up.
    centre, scale, target = float(side * peak.x[j]), float(scales.at(peak.x)[j]), np.sqrt(2 * cutoff)
    error = scale / 10 if peak.covariance is None else float(np.sqrt(peak.covariance[j, j]))
    bracket, x = _Bracket(centre), _short_of_zero(centre, centre + min(target * error, scale), unit)
    if between is not None:
        bracket.inside, x = side * between[0], side * between[1]
    fall, last_x, last_miss, probes = 0.0, centre, -target, list(_PAST_WALL)
    for attempt in range(_MOST_STEPS):
        x = min(x, scales.limit)
        drop = peak.value - marginal(side * x)
        miss = np.sqrt(2 * max(drop, 0)) - target if np.isfinite(drop) else np.nan
        bracket.add(x, miss)
        if miss < 0:
            fall = max(fall, drop)
            if x == scales.limit:
                break
        size, guess = max(abs(x), unit), np.nan
        if np.isfinite(miss) and miss != last_miss:
            guess = x - miss * (x - last_x) / (miss - last_miss)
            # A secant's error is about the product of the last two errors, over the scale of the bend.
            if abs(miss) < _NEAR_ROOT and abs((guess - x) * (guess - last_x)) < _ROOT_TOLERANCE * size**2:
                return End(side * guess, "root", cutoff)
            last_x, last_miss = x, miss
        # With several parameters, the place of a jump depends on the way that the others took.
        jumps = len(peak.x) > 1 and attempt > 2 * _SECANT_STEPS and bracket.jumps(size * _WALL_TOLERANCE)
        gaps = bracket.gaps(
            size * (_WALL_TOLERANCE if bracket.failed and len(peak.x) > 1 else _ROOT_TOLERANCE)
        )
        if not gaps and bracket.failed:
            # The fits may work again further on. Look where a parabola would reach the cut-off.
            reach = (bracket.inside - centre) * np.sqrt(cutoff / fall) if fall > _FAR_FROM_END * cutoff else 0
            if not (probes and reach and bracket.beyond == np.inf):
                return End(side * bracket.inside, "wall", fall)
            x = centre + probes.pop() * reach
        elif not gaps and bracket.beyond < np.inf:
            return End(side * bracket.inside, "root", cutoff)
        elif calls > _MOST_CALLS or jumps:
            return End(np.nan, "rough", fall)
        elif not gaps:
            furthest = _short_of_zero(x, centre + 4 * (x - centre), unit)
            x = guess if x < guess < furthest else furthest
        else:
            bisect = attempt > _SECANT_STEPS and attempt % 2
            x = guess if any(a < guess < b for a, b in gaps) and not bisect else sum(gaps[0]) / 2
    return End(side * np.inf, "open", fall)
