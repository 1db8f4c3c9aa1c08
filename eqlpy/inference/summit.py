"""The maximum and the intervals of a log-likelihood in one parameter that has a range."""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import replace
from itertools import takewhile

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.errors import FitError
from eqlpy.inference.intervals import End, chi_squared_cutoff, interval_end
from eqlpy.inference.maximise import Peak, Terrain, maximise

# Takes a vector of values of the parameter. It is NaN where it is not defined.
LogLikelihood = Callable[[Floats], Floats]

LEVEL = 0.95  # of the interval that a result holds
_INWARD = 1e-3  # a little more than the step of a finite difference
_NEAR_FAILURE = 0.03  # the last share of the way to a failed point, which is not tried
_VALLEY = 8  # points at which to look between the maximum and higher ground


class Summit:
    """Climbs `curve` from the best of the points `trials`, and keeps within `bounds`.

    `noise` is the rounding error of the values. With `degenerate`, the curve may rise towards its bounds for
    no good reason, and an interior maximum is not given up for higher ground that has none.

    >>> summit = Summit("a", lambda a: -((a - 1) ** 2) / 2, np.array([0.0]), (-9, 2), 1e-14)
    >>> round(summit.x, 6), np.round(summit.interval(0.95), 2).tolist()
    (1.0, [-0.96, 2.0])
    """

    def __init__(
        self,
        name: str,
        curve: LogLikelihood,
        trials: Floats,
        bounds: tuple[float, float],
        noise: float,
        degenerate: bool = False,
    ) -> None:
        self.name, self.curve, self.bounds = name, curve, (float(bounds[0]), float(bounds[1]))
        self.terrain = Terrain(np.ones(1), 2 * max(map(abs, bounds)), noise)
        self._seen: dict[float, float] = {}
        self._degenerate = degenerate
        if not np.isfinite(self.at(trials)).any():
            raise FitError(f"The likelihood could not be computed at any value of {name} that was tried.")
        best = self._best_seen()
        for _ in range(10):  # the walk to an end can come upon higher ground
            self._climb(best)
            self.ends(LEVEL)
            best = self._best_seen({*self._runaway(-1), *self._runaway(1)})
            if not self._higher(best):
                break

    def at(self, x: Floats) -> Floats:
        """Return the curve's values, each of which is computed once."""
        if new := [each for each in dict.fromkeys(x.tolist()) if each not in self._seen]:
            self._seen.update(zip(new, self.curve(np.array(new)).tolist(), strict=True))
        return np.array([self._seen[each] for each in x.tolist()])

    def _outwards(self, side: int) -> list[float]:
        """Return the points seen within the bounds on one side of the maximum, the nearest first."""
        low, high = self.bounds
        return sorted(
            (x for x in self._seen if low <= x <= high and side * (x - self.x) > 0), reverse=side < 0
        )

    def _higher(self, x: float) -> bool:
        return self._seen[x] > self.value + 1e-7 + 100 * self.terrain.noise

    def _runaway(self, side: int) -> list[float]:
        """Return the points of a rise on one side that leads above the maximum and does not fall again."""
        known = [x for x in self._outwards(side) if np.isfinite(self._seen[x])]
        if not (self._degenerate and known and self._higher(known[-1])) or self._peak.covariance is None:
            return []
        return known if known[-1] == max(known, key=self._seen.__getitem__) else []

    def _best_seen(self, passed_over: Container[float] = ()) -> float:
        known = [x for x, value in self._seen.items() if np.isfinite(value) and x not in passed_over]
        return max(known, key=lambda x: (self.bounds[0] <= x <= self.bounds[1], self._seen[x]))

    def _futile(self, x: float) -> bool:
        """Say whether a point lies so far towards a failed one that it is not worth a fit. Failures are dear."""
        side = 1 if x > self.x else -1
        beyond = list(takewhile(lambda seen: np.isnan(self._seen[seen]), self._outwards(side)[::-1]))
        if not beyond or x in self._seen:
            return False
        known = [self.x, *self._outwards(side)][-len(beyond) - 1]
        near = side * (beyond[-1] - x) < _NEAR_FAILURE * abs(beyond[-1] - self.x)
        return side * (x - known) > 0 and (near or bool(self._runaway(side)))

    def _levelled(self, points: Floats) -> Floats:
        """Continue the curve level beyond its bounds, so that a search can end on one."""
        x, values = np.clip(points[:, 0], *self.bounds), np.full(len(points), np.nan)
        worth = np.array([not self._futile(each) for each in x.tolist()])
        values[worth] = self.at(x[worth])
        return values

    def _climb(self, best: float) -> None:
        start = np.clip([best], *self.bounds)
        self.x, self.value, self._peak = float(start[0]), np.inf, Peak(start, np.inf)
        for _ in range(2):
            peak = maximise(self._levelled, start, self.terrain)
            self.x, self.value = float(np.clip(peak.x[0], *self.bounds)), peak.value
            if not self.on_edge:
                break
            # A long step can pass over a maximum and land on the level ground.
            start = self.x + _INWARD * self.terrain.scale(peak.x) * (1 if self.x == self.bounds[0] else -1)
            if not self._levelled(start[None])[0] > self.value:
                break
        self._peak = Peak(np.array([self.x]), self.value, peak.covariance)
        self._ends: dict[float, tuple[End, End]] = {}

    @property
    def on_edge(self) -> bool:
        return self.x in self.bounds

    def ends(self, level: float) -> tuple[End, End]:
        """Return the ends of the profile interval. One that a bound cuts short is a wall there."""
        if level not in self._ends:
            cutoff = chi_squared_cutoff(level, 1)
            self._ends[level] = self._end(-1, cutoff), self._end(1, cutoff)
        return self._ends[level]

    def _end(self, side: int, cutoff: float) -> End:
        found = interval_end(self._levelled, self._peak, 0, side, cutoff, self.terrain)
        if found.kind == "root":
            return found
        if rise := self._runaway(side):
            self.at(self.x + (rise[-1] - self.x) * np.geomspace(0.04, 0.7, _VALLEY))
        inside, fall = self.x, found.fall
        for x in self._outwards(side):  # a step of the walk can have leapt a valley
            drop = self.value - self._seen[x]
            if np.isnan(drop):
                break
            if drop > cutoff:
                root = scipy.optimize.brentq(
                    lambda x: np.fmax(self.at(np.array([x]))[0] - self.value + cutoff, -9),
                    inside,
                    x,
                    xtol=1e-9,
                )
                return End(root, "root", cutoff)
            inside, fall = x, max(fall, drop)
        return End(self.bounds[side > 0], "wall", fall) if found.kind == "open" else replace(found, fall=fall)

    def interval(self, level: float) -> tuple[float, float]:
        lower, upper = self.ends(level)
        return float(lower.value), float(upper.value)

    def remarks(self, level: float = LEVEL) -> list[str]:
        """Say where the maximum or an end of the interval is only as far as the search could go."""
        lower, upper = self.ends(level)
        if lower.kind == upper.kind == "wall" and max(lower.fall, upper.fall) < 1e-4:
            return [f"The likelihood is flat in {self.name}, so the estimate {self.x:.4g} is arbitrary."]
        remarks = []
        for end in (lower, upper):
            if end.kind == "root":
                continue
            edge = "of the range searched" if end.value in self.bounds else "of where it can be computed"
            place = f"{self.name} = {end.value:.4g}, the edge {edge}"
            remarks.append(
                f"The likelihood has no interior maximum: it is highest at {place}."
                if end.fall < 1e-4
                else f"The {100 * level:g}% interval is not closed: the likelihood is above the cut-off at {place}."
            )
        return remarks + [
            f"The estimate is a local maximum. The likelihood rises again, to {self._seen[x] - self.value:.3g} "
            f"above it at {self.name} = {x:.4g}, with no maximum in sight."
            for x in self.runaways
        ]

    @property
    def runaways(self) -> list[float]:
        """The furthest point of each rise that was passed over."""
        return [rise[-1] for side in (-1, 1) if (rise := self._runaway(side))]

    def surroundings(self, count: int) -> Floats:
        """Return about `count` points, the maximum among them, that show the interval with a margin."""
        ends = [
            self.x + (end.value - self.x) * (1.7 if end.kind == "root" else 1) for end in self.ends(LEVEL)
        ]
        low, high = np.clip(ends, *self.bounds)
        axis = np.linspace(low, high, count)
        axis[np.argmin(np.abs(axis - self.x))] = self.x
        return np.unique(axis)
