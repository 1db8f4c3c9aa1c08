"""The root of an estimating function of a few parameters, and the intervals that invert its score test.

The estimate is the root of the score U, whose variance is S. The interval runs out from the root until U²/S
passes the square of the t quantile. Far from the root a few rows rule both U and S, so that test alone might
never reject. Two more statistics therefore close the interval: the score, and for an exponent the gradient
statistic U (θ̂ − θ) (Terrell 2002). Both take the kurtosis from the root, overstated by a factor of 1.5 or
more. Noise in the fitted means pulls the root upwards, so below it they count only as far as the spread of the
means is real.

The interval also takes in any familiar value that its test admits. With several parameters, the others are
solved for and the efficient score is tested.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.search.maximum import LEVEL

_COLLINEAR = 1e-9  # of its own information, a parameter must keep this share beside the others
_CAUTION = 1.5  # how much the kurtosis at the root is overstated, where it stands in for that at a far value
_LEAST_SIGNAL = 0.3  # the share of the information that a first step assumes
_MOST_STEPS, _MOST_RETREATS = 80, 8
_TOLERANCE, _ROUGH = 1e-9, 2e-2  # of a root, in standard errors; and of a costly one


class Along(NamedTuple):
    """A score in one direction. See `Score` for the fields."""

    value: float
    variance: float
    normal: float
    information: float
    signal: float
    concentration: float
    uncancelled: float

    @property
    def statistic(self) -> float:
        return self.value / np.sqrt(self.variance)

    @property
    def scaled(self) -> float:
        """The value in the standard deviations that it would have under normal errors."""
        return self.value / np.sqrt(self.normal)

    @property
    def kurtosis(self) -> float:
        """How many times as variable it is as under normal errors."""
        return self.variance / self.normal

    @property
    def error(self) -> float:
        """The standard error of a root here, were all of the information signal."""
        return np.sqrt(self.variance) / self.information


@dataclass(frozen=True)
class Score:
    """An estimating function U at one point.

    Its variance in any direction is the greatest of the `variances`, and would be `normal` under normal errors.
    `information` is −∂U/∂θ as it appears, and `signal` is that less what noise in the fitted means adds to it.
    `concentration` is 1 where one row makes up the whole variance of an entry, and 1/n where n rows share it equally.
    `uncancelled` is a floor for the variance that holds where the parts of a row's term happen to cancel.
    """

    value: Floats
    variances: Sequence[Floats]
    normal: Floats
    information: Floats
    signal: Floats
    concentration: Floats
    uncancelled: Floats

    def direction(self, j: int, others: Sequence[int] = ()) -> Floats:
        """Return the combination of scores that tests entry `j` when the `others` are estimated."""
        contrast, others = np.eye(len(self.value))[j], list(others)
        if others:
            own = self.information[np.ix_(others, others)]
            scale = np.sqrt(np.maximum(np.diag(own), 1e-300))
            inverse = np.linalg.pinv(own / np.outer(scale, scale), _COLLINEAR, hermitian=True)
            contrast[others] = -inverse @ (self.information[others, j] / scale) / scale
        return contrast

    def along(self, j: int, others: Sequence[int] = ()) -> Along | None:
        """Return that efficient score, or None if the data say nothing of it."""
        v = self.direction(j, others)

        def form(matrix: Floats) -> float:
            return float(v @ matrix @ v)

        variance, information = max(map(form, self.variances)), form(self.information)
        if not (
            information > _COLLINEAR * self.information[j, j] > 0 and variance > 0 and form(self.normal) > 0
        ):
            return None
        normal, signal, floor = map(form, (self.normal, self.signal, self.uncancelled))
        return Along(
            float(v @ self.value), variance, normal, information, signal, self.concentration[j], floor
        )

    def joint(self, tested: Sequence[int], others: Sequence[int] = ()) -> float:
        """Return the quadratic form that tests several entries together."""
        V = np.array([self.direction(j, others) for j in tested])
        V /= np.sqrt(np.maximum(np.diag(V @ self.normal @ V.T), 1e-300))[:, None]
        inverses = (np.linalg.pinv(V @ each @ V.T, _COLLINEAR, hermitian=True) for each in self.variances)
        return min(float(V @ self.value @ inverse @ V @ self.value) for inverse in inverses)


class ScoreFunction(Protocol):
    """An estimating function, with `df` degrees of freedom, of parameters that are sought within `bounds`."""

    names: Sequence[str]
    familiar: Sequence[Mapping[str, float]]
    bounds: tuple[float, float]
    df: int
    costly: bool  # a value takes long passes over the rows, and the function is close to a line

    def __call__(self, point: Floats) -> Score | None:
        """Return the score, or None where there is none."""

    def is_exponent(self, j: int, point: Floats) -> bool:
        """Say whether the logarithm of the variance is linear in a parameter."""


def crossing(
    f: Callable[[float], float], start: float, height: float, step: float, stop: float, tolerance: float
) -> float:
    """Walk from `start`, where f is `height`, towards `stop`, and return where f first changes its sign.

    That is NaN if it does not before `stop`, or before f itself becomes NaN. `step` is a guess at the distance.
    """
    side, inside, beyond, wall, retreats = np.sign(stop - start), start, np.nan, stop, 0
    last, goal = (start, height), start + np.sign(stop - start) * abs(step)
    for attempt in range(_MOST_STEPS if side else 0):
        if np.isnan(beyond):  # a long step could pass over two crossings
            reach = min(side * (goal - inside), max(1.0, abs(inside) / 3, abs(inside - start) / 2))
            room = side * (wall - inside)
            goal = (
                wall
                if reach >= room and not retreats
                else inside + side * min(reach, room / (1 + bool(retreats)))
            )
        value = f(goal)
        if np.isnan(value):
            if (retreats := retreats + 1) > _MOST_RETREATS:
                break
            wall, beyond = goal, np.nan
            continue
        if value * height > 0:
            inside = goal
            if inside == stop or (
                retreats and np.isnan(beyond) and (retreats := retreats + 1) > _MOST_RETREATS
            ):
                break
        else:
            beyond = goal
        secant = goal - value * (goal - last[0]) / (value - last[1]) if value != last[1] else np.nan
        last, ahead = (goal, value), side * (secant - inside) >= 0
        if ahead and not side * (secant - beyond) > 0 and abs(secant - goal) <= tolerance:
            return secant
        if np.isnan(beyond):
            goal = secant if ahead and attempt < 8 else inside + 2 * (inside - start)
        elif abs(beyond - inside) <= tolerance:
            return (inside + beyond) / 2
        else:
            useful = ahead and side * (beyond - secant) > 0 and (attempt < 12 or attempt % 2)
            goal = secant if useful else (inside + beyond) / 2
    return (inside + beyond) / 2


def _lattice(start: float, low: float, high: float) -> list[float]:
    """Return values that span a range, from `start` outwards: at first 1 apart, and then ever further."""
    distances = [*range(8), *(2.0 ** np.arange(3, 41))]
    return list(
        dict.fromkeys(float(np.clip(start + side * x, low, high)) for x in distances for side in (-1, 1))
    )


class Root:
    """The `point` at which a score is zero. Where a parameter has no root, it is as far as the search went.

    A parameter that must be positive is searched on the scale of its logarithm.
    """

    def __init__(self, function: ScoreFunction, start: Floats) -> None:
        self.function, self.names = function, list(function.names)
        self._logarithmic = function.bounds[0] > 0
        self._bounds = [self._inward(bound) for bound in function.bounds]
        self._tolerance = _ROUGH if function.costly else _TOLERANCE
        self._ends: dict[float, Floats] = {}
        self._start = np.clip(start, *function.bounds)
        self.point = self._solve(self._start, range(len(start)))

    def _inward(self, value: float) -> float:
        return float(np.log(value) if self._logarithmic else value)

    def _outward(self, x: float) -> float:
        return float(np.exp(x) if self._logarithmic else x)

    def _others(self, j: int) -> list[int]:
        return [i for i in range(len(self.names)) if i != j]

    def _along(self, point: Floats, j: int, others: Sequence[int]) -> Along | None:
        score = self.function(point)
        return None if score is None else score.along(j, others)

    def _error(self, along: Along, point: Floats, j: int) -> float:
        return along.error / (point[j] if self._logarithmic else 1)

    def _path(
        self, start: Floats, j: int, others: Sequence[int]
    ) -> Callable[[float], tuple[Floats, Along | None]]:
        """Return what gives the point, and the score for parameter `j`, with the `others` solved for."""
        known = {self._inward(start[j]): start}

        def at(x: float) -> tuple[Floats, Along | None]:
            point = known[min(known, key=lambda seen: abs(seen - x))].copy()
            point[j] = start[j] if x == self._inward(start[j]) else self._outward(x)
            known[x] = point = self._solve(point, others)
            return point, self._along(point, j, others)

        return at

    def _solve(self, start: Floats, free: Sequence[int]) -> Floats:
        if not len(free):
            return start
        j, x = free[0], self._inward(start[free[0]])
        path = self._path(start, j, free[1:])
        point, first = path(x)
        if first is None:
            return point
        error, last = self._error(first, point, j), [point]
        if abs(first.statistic) <= self._tolerance:
            return point

        def scaled(x: float) -> float:
            point, along = path(x)
            last[:] = last if along is None else [point]
            return np.nan if along is None else along.scaled

        step = first.statistic * error / max(first.signal / first.information, _LEAST_SIGNAL)
        stop = self._bounds[int(first.value > 0)]
        crossing(scaled, x, first.scaled, step, stop, self._tolerance * min(error, max(abs(x), 1)))
        return last[0]  # within the tolerance of the root, if there is one

    @cached_property
    def _at_root(self) -> list[Along | None]:
        """For each parameter, the score at its root; None if it has none."""
        scores = (self._along(self.point, j, self._others(j)) for j in range(len(self.names)))
        return [
            each if each and abs(each.statistic) < max(3 * self._tolerance, 1e-3) else None for each in scores
        ]

    def _statistic(self, j: int, point: Floats, along: Along | None) -> float:
        """Return how far the data are from a value of one parameter, on the scale of a t statistic.

        Far from the root a few rows rule both the score and its variance, so the score test alone may never
        reject. Two statistics that take the kurtosis from the root, overstated, close the interval: the score,
        and for an exponent the gradient statistic (Terrell 2002), which grows even where the score levels off.
        Noise in the fitted means pulls a root upwards, so below it they count only as far as the means are signal.
        """
        if along is None:
            return np.nan
        if (root := self._at_root[j]) is None:
            return abs(along.statistic)
        distance, exponent = self.point[j] - point[j], self.function.is_exponent(j, self.point)
        signal, far = max(root.signal, 0), along.scaled**2
        if exponent:
            far = max(far, along.scaled * distance * signal / np.sqrt(root.normal))
        if distance > 0 or not exponent:
            far *= (signal / root.information) ** 2
        kurtosis = (
            _CAUTION * (1 + root.concentration / 2) * max(root.kurtosis, root.uncancelled / root.normal, 1)
        )
        return float(np.sqrt(max(along.statistic**2, far / kurtosis)))

    def _probes(self, j: int) -> list[float]:
        """Return the values that an interval takes in if they are admitted, even beyond one that is not.

        They are the familiar ones; and where there is no root, a lattice over the whole range.
        """
        name, function = self.names[j], self.function
        familiar = [each[name] for each in function.familiar if name in each and not function.costly]
        probes = [self._inward(x) for x in np.clip(familiar, *function.bounds)]
        if self._at_root[j] is None:
            probes += _lattice(self._inward(self._start[j]), *self._bounds)
        return probes

    def _ends_of(self, j: int, cutoff: float) -> list[float]:
        path, centre = self._path(self.point, j, self._others(j)), self._inward(self.point[j])
        if (here := path(centre)[1]) is None:
            return [-np.inf, np.inf]

        def excess(x: float) -> float:
            return self._statistic(j, *path(x)) - cutoff

        error = self._error(here, self.point, j)
        tolerance = 3 * self._tolerance * min(error, max(abs(centre), 1))  # before a last secant step
        probes = [centre, *self._probes(j)]
        admitted, rejected = ([x for x in probes if side * excess(x) > 0] for side in (-1, 1))
        if not admitted:
            return [self._bounds[1], np.inf] if here.value > 0 else [-np.inf, self._bounds[0]]
        ends = []
        for side, stop, x in zip((-1, 1), self._bounds, (min(admitted), max(admitted)), strict=True):
            stop = min(
                [stop, *(each for each in rejected if side * (each - x) > 0)], key=lambda each: side * each
            )
            end = crossing(excess, x, excess(x), -excess(x) * error, stop, tolerance)
            ends.append(side * np.inf if np.isnan(end) else end)
        return ends

    def intervals(self, level: float) -> Floats:
        """Return the ends of each parameter's interval. One that is not reached within the bounds is infinite."""
        if level not in self._ends:
            ends = (self._ends_of(j, self._cutoff(level)) for j in range(len(self.names)))
            self._ends[level] = np.array([[self._outward(end) for end in pair] for pair in ends])
        return self._ends[level].copy()

    @property
    def estimates(self) -> Floats:
        """The point, with NaN for a parameter that has no root."""
        return np.where([root is None for root in self._at_root], np.nan, self.point)

    def solved(self, j: int, value: float) -> Floats:
        """Return the point with one parameter held, and the others solved for."""
        return self._solve(np.where(np.arange(len(self.point)) == j, value, self.point), self._others(j))

    def _least(self, j: int, value: float) -> float:
        """Return the statistic of a value; or that of the probes, where they take it into the 95% interval."""

        def at(x: float) -> float:
            point = self.solved(j, x)
            return self._statistic(j, point, self._along(point, j, self._others(j)))

        probes = [self.point[j], *map(self._outward, self._probes(j))]
        if not (own := at(value)) > (cutoff := self._cutoff(LEVEL)):
            return own
        sides = ([at(x) for x in probes if side * (x - value) > 0] for side in (-1, 1))
        between = float(max(np.fmin.reduce([np.inf, *each]) for each in sides))
        return between if between < cutoff else own

    def _cutoff(self, level: float) -> float:
        return float(scipy.special.stdtrit(self.function.df, (1 + level) / 2))

    def p_value(self, values: Mapping[str, float]) -> float:
        """Test some values of the parameters, with the others solved for. An infinite one stands at its bound."""
        held = [j for j, name in enumerate(self.names) if name in values]
        free, goal = [j for j in range(len(self.names)) if j not in held], self.point.copy()
        goal[held] = [values[self.names[j]] for j in held]
        goal = np.where(np.isinf(goal), np.clip(goal, *self.function.bounds), goal)
        if self._logarithmic and not (goal > 0).all():
            return np.nan
        each = [self._least(j, goal[j]) ** 2 for j in held]
        if len(held) > 1:  # so that a point far outside one interval fails the joint test too
            score = self.function(self._solve(goal, free))
            each.append(np.nan if score is None else score.joint(held, free))
        return float(scipy.special.fdtrc(len(held), self.function.df, np.fmax.reduce(each) / len(held)))
