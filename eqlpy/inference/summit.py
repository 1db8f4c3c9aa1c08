"""The maximum and the intervals of a log-likelihood in one parameter that has a range."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.errors import FitError
from eqlpy.inference.intervals import End, chi_squared_cutoff, interval_end
from eqlpy.inference.maximise import Peak, Terrain, maximise

# Takes a vector of values of the parameter. It is NaN where it is not defined.
LogLikelihood = Callable[[Floats], Floats]

LEVEL = 0.95  # of the interval that a result holds
_INWARD = 1e-3  # a little more than the step of a finite difference


class Summit:
    """Climbs `curve` from the best of the points `trials`, and keeps within `bounds`.

    `noise` is the rounding error of the values.

    >>> summit = Summit("a", lambda a: -((a - 1) ** 2) / 2, np.array([0.0]), (-9, 2), 1e-14)
    >>> round(summit.x, 6), np.round(summit.interval(0.95), 2).tolist()
    (1.0, [-0.96, 2.0])
    """

    def __init__(
        self, name: str, curve: LogLikelihood, trials: Floats, bounds: tuple[float, float], noise: float
    ) -> None:
        self.name, self.curve, self.bounds = name, curve, (float(bounds[0]), float(bounds[1]))
        self._terrain = Terrain(np.ones(1), 2 * max(map(abs, bounds)), noise)
        self._seen: dict[float, float] = {}
        if not np.isfinite(self.at(trials)).any():
            raise FitError(f"The likelihood could not be computed at any value of {name} that was tried.")
        for _ in range(10):  # the walk to an end can come upon higher ground
            self._climb()
            self.ends(LEVEL)
            if not self._seen[self._best_seen()] > self.value + 1e-7 + 100 * noise:
                break

    def at(self, x: Floats) -> Floats:
        """Return the curve's values, each of which is computed once."""
        if new := [each for each in dict.fromkeys(x.tolist()) if each not in self._seen]:
            self._seen.update(zip(new, self.curve(np.array(new)).tolist(), strict=True))
        return np.array([self._seen[each] for each in x.tolist()])

    def _best_seen(self) -> float:
        known = [x for x, value in self._seen.items() if np.isfinite(value)]
        return max(known, key=lambda x: (self.bounds[0] <= x <= self.bounds[1], self._seen[x]))

    def _levelled(self, points: Floats) -> Floats:
        """Continue the curve level beyond its bounds, so that a search can end on one."""
        return self.at(np.clip(points[:, 0], *self.bounds))

    def _climb(self) -> None:
        start = np.clip([self._best_seen()], *self.bounds)
        for _ in range(2):
            peak = maximise(self._levelled, start, self._terrain)
            self.x, self.value = float(np.clip(peak.x[0], *self.bounds)), peak.value
            if not self.on_edge:
                break
            # A long step can pass over a maximum and land on the level ground.
            start = self.x + _INWARD * self._terrain.scale(peak.x) * (1 if self.x == self.bounds[0] else -1)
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

            def end(side: int) -> End:
                found = interval_end(self._levelled, self._peak, 0, side, cutoff, self._terrain)
                return End(self.bounds[side > 0], "wall", found.fall) if found.kind == "open" else found

            self._ends[level] = end(-1), end(1)
        return self._ends[level]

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
        return remarks

    def surroundings(self, count: int) -> Floats:
        """Return about `count` points, the maximum among them, that show the interval with a margin."""
        ends = [
            self.x + (end.value - self.x) * (1.7 if end.kind == "root" else 1) for end in self.ends(LEVEL)
        ]
        low, high = np.clip(ends, *self.bounds)
        axis = np.linspace(low, high, count)
        axis[np.argmin(np.abs(axis - self.x))] = self.x
        return np.unique(axis)
