"""A function to be maximised, the values that it has given, and a limit on its failed fits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from eqlpy.arrays import Bools, Floats

_NEAR_FAILURE = 0.02  # the last share of the way from the best point to a failed one, which is not tried
_MOST_FAILURES = 8  # of one search; each takes as long as hundreds of fits that succeed


class Curve(Protocol):
    """A criterion as a function of a few parameters, with everything else profiled out."""

    names: Sequence[str]
    limit: float = np.inf  # no search goes further from 0

    @property
    def costly(self) -> bool:
        """Whether a value takes long passes over the rows, and the curve is close to a parabola."""
        return False

    def __call__(self, points: Floats) -> Floats:
        """Return the value at each point, one a row; NaN where there is no fit."""

    def noise(self, value: float) -> float:
        """Return the rounding error of a value."""

    def admits(self, points: Floats) -> Bools:
        """Say at which points a fit is attempted. Elsewhere the curve is NaN at no cost."""
        return np.ones(len(points), dtype=bool)


class Evaluations:
    """A curve that computes each value once. `best` is its highest point so far."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.known: dict[tuple[float, ...], float] = {}
        self.best: Floats | None = None
        self._highest = -np.inf

    def add(self, points: Floats, values: Floats) -> None:
        for point, value in zip(points.tolist(), values.tolist(), strict=True):
            self.known[tuple(point)] = value
            if value > self._highest:
                self.best, self._highest = np.array(point), value

    def __call__(self, points: Floats) -> Floats:
        keys = list(map(tuple, points.tolist()))
        if len(new := np.array([key for key in dict.fromkeys(keys) if key not in self.known], dtype=float)):
            self.add(new, self.curve(new))
        return np.array([self.known.get(key, np.nan) for key in keys])

    def finite(self) -> tuple[Floats, Floats]:
        """Return the points that have a value, and the values."""
        points, values = np.array(list(self.known)), np.array(list(self.known.values()))
        return points[np.isfinite(values)], values[np.isfinite(values)]


class Search:
    """A curve as one climb or walk sees it.

    It is level beyond its `bounds`, so that a search can end on one. It is NaN next to a failed fit, and
    everywhere once too many have failed. It is also NaN where a fit would be `futile`.
    """

    def __init__(
        self,
        values: Evaluations,
        bounds: tuple[float, float],
        futile: Callable[[Floats], Bools] | None = None,
    ) -> None:
        self._values, self._bounds, self._futile = values, bounds, futile
        self._failed: Floats = np.zeros((0, len(values.curve.names)))
        self._failures = 0

    @property
    def given_up(self) -> bool:
        return self._failures >= _MOST_FAILURES

    def __call__(self, points: Floats) -> Floats:
        points, best = np.clip(points, *self._bounds), self._values.best
        values, tried = np.full(len(points), np.nan), np.full(len(points), not self.given_up)
        if len(self._failed) and best is not None:
            reach = _NEAR_FAILURE * np.abs(self._failed - best).max(axis=1)
            tried &= (np.abs(points[:, None] - self._failed).max(axis=2) >= reach).all(axis=1)
        if self._futile is not None:
            tried &= ~self._futile(points)
        values[tried] = self._values(points[tried])
        if len(lost := points[tried & np.isnan(values)]) and len(
            lost := lost[self._values.curve.admits(lost)]
        ):
            self._failed, self._failures = np.vstack([self._failed, lost]), self._failures + 1
        if len(self._failed) and best is not None and len(best) == 1:  # one with a fit beyond it is no wall
            passed = (self._values.finite()[0].T - self._failed) * (self._failed - best) > 0
            self._failed = self._failed[~passed.any(axis=1)]
        return values
