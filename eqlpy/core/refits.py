"""The parameters of a profile estimated again: on resampled rows, or without one of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.core.profile import Profile, RowCurve
from eqlpy.errors import EqlError, InputError
from eqlpy.search.climb import Scales, maximise
from eqlpy.search.curve import Evaluations, Search
from eqlpy.solver.rows import Block, Rows

_MOST_DRAWS = 1000  # for one row, after which no residual is taken to suit it


@dataclass(frozen=True)
class Refitter:
    """Climbs from the full estimate `point` on other rows than those of `block`, the full ones."""

    curve: RowCurve
    block: Block
    point: Floats
    beta: Floats
    scales: Scales
    bounds: tuple[float, float]

    @classmethod
    def of(cls, profile: Profile, purpose: str) -> Refitter:
        if profile.data.dformula is not None:
            raise InputError(
                f"{purpose} does not work on a profile with a dformula. Use confint for an interval, or leave "
                "dformula out."
            )
        block, maximum = profile.data.all_rows(purpose).used(), profile.maximum
        if not maximum.interior:
            raise InputError(
                f"{purpose} needs a profile with an interior maximum. {' '.join(maximum.remarks())}"
            )
        curve = cast(RowCurve, maximum.curve)
        return cls(
            curve, block, maximum.point, curve.coefficients(maximum.point), maximum.scales, maximum.bounds
        )

    def on_edge(self, points: Floats) -> Bools:
        """Say which estimates are only as far as the search could go."""
        return np.array(((np.abs(points) >= self.scales.limit) | np.isin(points, self.bounds)).any(axis=1))

    def refit(self, block: Block) -> Floats:
        """Return the parameters and then the coefficients. What could not be estimated is NaN."""
        out = np.full(len(self.point) + len(self.beta), np.nan)
        try:
            curve = self.curve.on_rows(Rows(block.split()), self.point, self.beta)
            peak = maximise(search := Search(Evaluations(curve), self.bounds), self.point, self.scales)
        except EqlError:  # such as a resample with too few distinct rows
            return out
        if np.isfinite(peak.value) and not search.given_up:
            out[: len(peak.x)] = point = np.clip(peak.x, *self.bounds)
            # With a level lost, the other coefficients may stand for other contrasts.
            if curve.rank == self.curve.rank:
                out[len(peak.x) :] = curve.coefficients(point)
        return out

    def without(self, cases: Sequence[int]) -> Floats:
        """Refit without each of these rows in turn."""
        positions = np.arange(len(self.block.y))
        return np.array([self.refit(self.block.take(np.delete(positions, i))) for i in cases])

    def on_cases(self, seeds: Sequence[np.random.SeedSequence]) -> Floats:
        """Refit on rows drawn with replacement, once for each seed."""
        n = len(self.block.y)
        return np.array(
            [self.refit(self.block.take(np.random.default_rng(s).integers(n, size=n))) for s in seeds]
        )

    def on_residuals(self, seeds: Sequence[np.random.SeedSequence]) -> Floats:
        """Refit on the fitted means plus redrawn residuals, once for each seed."""
        draw = self.curve.redrawing(self.block, self.point)
        return np.array([self.refit(replace(self.block, y=draw(np.random.default_rng(s)))) for s in seeds])


def redrawn(
    centre: Floats,
    spread: Floats,
    residuals: Floats,
    rank: int,
    outside: Callable[[Floats], Bools],
    rng: np.random.Generator,
) -> Floats:
    """Add redrawn standardized `residuals` to a fit. A response `outside` its range is drawn again."""
    n = len(centre)
    pool, y, at = (residuals - residuals.mean()) * np.sqrt(n / (n - rank)), np.empty(n), np.arange(n)
    for _ in range(_MOST_DRAWS):
        y[at] = centre[at] + spread[at] * rng.choice(pool, len(at))
        if not len(at := at[outside(y[at])]):
            break
    y[at] = np.nan
    return y
