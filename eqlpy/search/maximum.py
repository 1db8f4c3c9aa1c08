"""The exact maximum of a curve, its intervals, and what is to be said about its shape."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial import polynomial

from eqlpy.arrays import Bools, Floats
from eqlpy.errors import FitError
from eqlpy.search.climb import Peak, Scales, maximise
from eqlpy.search.curve import Curve, Evaluations, Search
from eqlpy.search.intervals import End, chi_squared_cutoff, interval_end

LEVEL = 0.95  # at which the shape is judged
UNBOUNDED = (-np.inf, np.inf)
_NO_FALL = 1e-4  # a difference in the criterion that no test could notice
_NOISES = 100  # by so many rounding errors more must a point be higher, to outdo the maximum
_MOST_CLIMBS = 6  # each further one needs higher ground that the last one's walks came upon
_LEAST_UNIT = 0.3  # the size assumed of a parameter that is 0
_INWARD = 1e-3  # a little more than the step of a finite difference
_VALLEY = np.geomspace(0.04, 0.7, 8)  # shares of the way to higher ground, at which to look for a fall
_MOST_PLACED = 12  # fits that approach the maximum of a costly curve
_AROUND = np.array([[-3.4], [-1.7], [1.7], [3.4]])  # in standard errors: enough to interpolate an interval

# What is said of a curve that is searched without bounds, and of a likelihood within bounds.
_OF_PROFILE = {
    "flat": "The profile is flat in {name}: the data do not determine it, and {x:.4g} is arbitrary. "
    "A parameter that only rescales the variance, or that another can offset, has this effect.",
    "rising": "The profile has no interior maximum: it keeps rising {where}. "
    "{name} = {x:.4g} is where the search stopped.",
    "open": "The profile is too flat to close the {percent:g}% interval: it stays above the cut-off {where}.",
}
_OF_LIKELIHOOD = {
    "flat": "The likelihood is flat in {name}, so the estimate {x:.4g} is arbitrary.",
    "rising": "The likelihood has no interior maximum: it is highest at {where}.",
    "open": "The {percent:g}% interval is not closed: the likelihood is above the cut-off at {where}.",
}


def describe_point(names: Sequence[str], point: Floats, style: str = ".6g") -> str:
    return ", ".join(f"{name} = {value:{style}}" for name, value in zip(names, point, strict=True))


def _approach(evaluations: Evaluations, bounds: tuple[float, float]) -> None:
    """Place a handful of fits so that they determine a costly curve of one parameter around its maximum."""
    for _ in range(_MOST_PLACED):
        points, values = evaluations.finite()
        best = points[np.argmax(values)]
        near = np.argsort(np.abs(points - best)[:, 0])[:4]
        x, first = np.unique(points[near, 0] - best, return_index=True)
        if len(x) < 3:
            return
        slope, bend, twist = np.append(polynomial.polyfit(x, values[near[first]], len(x) - 1), 0)[1:4]
        if bend >= 0:
            return
        step = slope / (np.sqrt(max(bend**2 - 3 * twist * slope, 0)) - bend)
        error, reach = 1 / np.sqrt(-2 * bend), max(abs(best[0]), _LEAST_UNIT)
        if error > reach / 10:
            return
        if abs(step) < error / 2:
            evaluations(np.clip(best + step + error * _AROUND, *bounds))
            return
        if not np.isfinite(evaluations(np.clip(best[None] + np.clip(step, -reach, reach), *bounds))[0]):
            return


class Maximum:
    """The maximum of a curve: its `point`, `value` and `covariance`.

    It climbs from the best of `starts`, whose `values` may be known, and keeps within `bounds`. A `degenerate`
    curve may rise towards a bound for no good reason, so an interior maximum is not given up for such a rise.
    `at` gives the curve's values, and `given_up` says whether the 95% intervals could not be followed.
    """

    def __init__(
        self,
        curve: Curve,
        starts: Floats,
        values: Floats | None = None,
        bounds: tuple[float, float] = UNBOUNDED,
        degenerate: bool = False,
    ) -> None:
        self.curve, self.names, self.at = curve, list(curve.names), Evaluations(curve)
        self.bounds, self._degenerate = (float(bounds[0]), float(bounds[1])), degenerate
        self.at.add(starts, self.at(starts) if values is None else values)
        if self.at.best is None:
            raise FitError(
                f"The likelihood could not be computed at any value of {self.names[0]} that was tried."
            )
        if curve.costly and len(self.names) == 1:
            _approach(self.at, self.bounds)
        start, height = self._highest(np.inf)
        for _ in range(_MOST_CLIMBS):
            self._climb(np.clip(start, *self.bounds), height)
            self.given_up = self.has_end("rough")
            start, height = self._rival()
            if self.given_up or not self._above(height):
                break

    @property
    def bounded(self) -> bool:
        return self.bounds != UNBOUNDED

    def search(self) -> Search:
        return Search(self.at, self.bounds)

    def _highest(self, limit: float, passed_over: Sequence[float] = ()) -> tuple[Floats, float]:
        """Return the best point seen and its value, from those within the bounds if there are any."""
        points, values = self.at.finite()
        within = (np.clip(points, *self.bounds) == points) & (np.abs(points) <= limit)
        within = within.all(axis=1) & ~np.isin(points[:, 0], passed_over)
        best = int(np.argmax(np.where(within, values, -np.inf) if within.any() else values))
        return points[best], float(values[best])

    def _above(self, value: float) -> bool:
        return value > self.value + _NO_FALL + _NOISES * self.scales.noise

    def _climb(self, start: Floats, height: float) -> None:
        noise = self.curve.noise(height)
        if self.bounded:
            self.scales = Scales(np.ones(len(start)), 2 * max(map(abs, self.bounds)), noise)
        else:
            unit = np.where(start == 0, _LEAST_UNIT, np.minimum(np.abs(start), 1))
            self.scales = Scales(unit, max(self.curve.limit, np.abs(start).max()), noise)
        for _ in range(2):
            peak = maximise(search := self.search(), start, self.scales)
            self.point = np.clip(peak.x, *self.bounds)
            self.value = peak.value
            self.covariance = peak.covariance
            # A long step can pass over a maximum and land on the level ground beyond a bound.
            inward = (self.point == self.bounds[0]) * 1.0 - (self.point == self.bounds[1])
            start = self.point + _INWARD * self.scales.at(peak.x) * inward
            if not (inward.any() and search(start[None])[0] > self.value):
                break
        # Within bounds, the walks to the ends are short whatever the climb met.
        self._climb_given_up = search.given_up and not self.bounded
        self._ends: dict[float, list[tuple[End, End]]] = {}

    @property
    def on_bound(self) -> bool:
        return bool(np.isin(self.point, self.bounds).any())

    def _outwards(self, side: int) -> list[tuple[float, float]]:
        """Return the points seen on one side of a curve of one parameter, with their values, the nearest first."""
        points, values = self.at.finite()
        x, (low, high) = points[:, 0], self.bounds
        kept = (low <= x) & (x <= high) & (side * (x - self.point[0]) > 0)
        return sorted(zip(x[kept].tolist(), values[kept].tolist(), strict=True), reverse=side < 0)

    def _rise(self, side: int) -> list[float]:
        """Return the points of a degenerate curve's rise that leads above the maximum and does not fall again."""
        seen = self._outwards(side) if self._degenerate and self.covariance is not None else []
        rising = seen and self._above(seen[-1][1]) and seen[-1][1] == max(value for _, value in seen)
        return [x for x, _ in seen] if rising else []

    @property
    def rises(self) -> list[float]:
        """The furthest point of each rise that was passed over."""
        return [rise[-1] for side in (-1, 1) if (rise := self._rise(side))]

    def _rival(self) -> tuple[Floats, float]:
        """Return the highest point seen that is on no rise, and its value."""
        return self._highest(self.scales.limit, [*self._rise(-1), *self._rise(1)])

    def outdone(self) -> bool:
        """Say whether the curve has since been seen above this maximum, other than on such a rise."""
        return self._above(self._rival()[1])

    def _past_rise(self, side: int, points: Floats) -> Bools:
        """Mark the points beyond a rise that has already led to a failed fit. They would only confirm it."""
        rise, failed = self._rise(side), [x for (x, *_), value in self.at.known.items() if np.isnan(value)]
        if rise and any(side * (x - rise[-1]) > 0 for x in failed):
            return side * (points[:, 0] - rise[-1]) > 0
        return np.zeros(len(points), dtype=bool)

    def _end(self, j: int, side: int, cutoff: float) -> End:
        peak = Peak(self.point, self.value, self.covariance)
        search = Search(self.at, self.bounds, partial(self._past_rise, side) if self._degenerate else None)
        found = interval_end(search, peak, j, side, cutoff, self.scales)
        if found.kind in ("root", "rough") or len(self.names) > 1:
            return found
        if rise := self._rise(side):
            self.at((self.point + (rise[-1] - self.point) * _VALLEY)[:, None])
        inside, fall = float(self.point[0]), found.fall
        for x, value in self._outwards(side):  # a step of the walk can have leapt a valley
            if self.value - value > cutoff:
                again = interval_end(self.search(), peak, j, side, cutoff, self.scales, (inside, x))
                return replace(again, fall=max(again.fall, fall))
            inside, fall = x, max(fall, self.value - value)
        if found.kind == "open" and self.bounded:
            return End(self.bounds[side > 0], "wall", fall)
        return replace(found, fall=fall)

    def ends(self, level: float) -> list[tuple[End, End]]:
        """Return the ends of each parameter's interval. An open end is infinite, or a wall at its bound."""
        if level not in self._ends:
            cutoff, found = chi_squared_cutoff(level, 1), list[End]()
            for j, side in itertools.product(range(len(self.names)), (-1, 1)):
                lost = found[-1].kind == "rough" if found else self._climb_given_up
                found.append(
                    End(np.nan, "rough", found[-1].fall if found else 0)
                    if lost
                    else self._end(j, side, cutoff)
                )
            self._ends[level] = list(zip(found[::2], found[1::2], strict=True))
        return self._ends[level]

    def intervals(self, level: float) -> Floats:
        return np.array([[end.value for end in pair] for pair in self.ends(level)], dtype=float)

    def has_end(self, *kinds: str, level: float = LEVEL) -> bool:
        return any(end.kind in kinds for pair in self.ends(level) for end in pair)

    @property
    def interior(self) -> bool:
        """Whether the curve falls away on every side."""
        return all(end.fall > _NO_FALL for pair in self.ends(LEVEL) for end in pair)

    def held(self, values: Mapping[str, float]) -> float:
        """Return the highest value with some parameters held. An infinite one goes as far as a search may."""
        free = [j for j, name in enumerate(self.names) if name not in values]
        goal = np.array(
            [values.get(name, x) for name, x in zip(self.names, self.point, strict=True)], dtype=float
        )
        if np.isinf(goal).any() and self.bounded:
            return np.nan
        goal = np.where(np.isinf(goal), np.sign(goal) * self.scales.limit, goal)
        if not free:
            return float(self.at(goal[None])[0])

        def objective(base: Floats, others: Floats) -> Floats:
            points = np.tile(base, (len(others), 1))
            points[:, free] = others
            return search(points)

        search, found = self.search(), Peak(self.point[free], np.nan)
        scales = replace(self.scales, unit=self.scales.unit[free])
        for share in (0.25, 0.5, 0.75, 1):  # in stages, so that the free parameters can follow a ridge
            found = maximise(partial(objective, goal - (1 - share) * (goal - self.point)), found.x, scales)
        return np.nan if search.given_up else found.value

    def _where(self, name: str, end: End, direction: str) -> str:
        if self.bounded:
            edge = "of the range searched" if end.value in self.bounds else "of where it can be computed"
            return f"{name} = {end.value:.4g}, the edge {edge}"
        wall = f" to {end.value:.4g}, beyond which it cannot be computed"
        return f"as {name} goes {direction}{wall * (end.kind == 'wall')}"

    def remarks(self, level: float = LEVEL) -> list[str]:
        """Say where the curve is flat, has no interior maximum, or does not close an interval."""
        if self.has_end("rough", level=level):
            cause = "jumps, as it does where the deviance has several minima"
            cause = "rises towards values at which the fits fail" if self._climb_given_up else cause
            return [
                f"The profile {cause}, so the search was given up. The estimate is not reliable. "
                f"Look at a plot over a {'grid' if self.bounded else 'param_space'} of your own."
            ]
        remarks, texts = [], _OF_LIKELIHOOD if self.bounded else _OF_PROFILE
        if self.outdone():
            point, value = self._highest(self.scales.limit)
            remarks.append(
                f"The estimate is a local maximum: the profile is higher by {value - self.value:.3g} at "
                f"{describe_point(self.names, point, '.4g')}. Look at a plot over a "
                f"{'grid' if self.bounded else 'param_space'} that takes in both."
            )
        for name, x, (lower, upper) in zip(self.names, self.point, self.ends(level), strict=True):
            if max(lower.fall, upper.fall) <= _NO_FALL:
                remarks.append(texts["flat"].format(name=name, x=x))
                continue
            for end, direction in ((lower, "down"), (upper, "up")):
                if end.kind != "root":
                    text = texts["rising" if end.fall <= _NO_FALL else "open"]
                    where = self._where(name, end, direction)
                    remarks.append(text.format(name=name, x=x, where=where, percent=100 * level))
        return remarks + [
            f"The estimate is a local maximum. The likelihood rises again, to {self.at.known[x,] - self.value:.3g} "
            f"above it at {self.names[0]} = {x:.4g}, with no maximum in sight."
            for x in self.rises
        ]
