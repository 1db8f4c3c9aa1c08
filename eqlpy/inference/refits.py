"""The variance parameters estimated again: on resampled rows, or without one of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.errors import EqlError
from eqlpy.inference.maximise import Terrain, maximise
from eqlpy.inference.patience import Patience
from eqlpy.inference.profile import Profile
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows


@dataclass(frozen=True)
class Refitter:
    """Climbs from the full estimate `point` on other rows than those of `block`, the full ones."""

    profile: Profile
    block: Block
    point: Floats
    beta: Floats
    terrain: Terrain
    bounds: tuple[float, float] = (-np.inf, np.inf)  # beyond them the profile is taken as level

    def on_edge(self, points: Floats) -> Bools:
        """Say which estimates are only as far as the search could go."""
        return np.array(((np.abs(points) >= self.terrain.limit) | np.isin(points, self.bounds)).any(axis=1))

    def refit(self, block: Block) -> Floats:
        """Return the parameters and then the coefficients. What could not be estimated is NaN."""
        out = np.full(len(self.point) + len(self.beta), np.nan)
        try:
            profile = self.profile.on_rows(Rows(block.split()), self.point, self.beta)
            patience = Patience(profile)
            peak = maximise(lambda points: patience(np.clip(points, *self.bounds)), self.point, self.terrain)
        except EqlError:  # such as a resample with too few distinct rows
            return out
        if np.isfinite(peak.value) and not patience.spent:
            out[: len(peak.x)] = point = np.clip(peak.x, *self.bounds)
            # With a level lost, the other coefficients may stand for other contrasts.
            if profile.rank == self.profile.rank:
                out[len(peak.x) :] = profile.coefficients(point)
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
        """Refit on the fitted means plus redrawn Pearson residuals, once for each seed."""
        block, family = self.block, self.profile.family
        local = local_at(family.working_member(self.point), self.beta, block)
        spread, n = np.sqrt(local.variance / block.prior_weights), len(block.y)
        pool = local.residual / spread
        pool = (pool - pool.mean()) * np.sqrt(n / (n - self.profile.rank))
        out = []
        for rng in map(np.random.default_rng, seeds):
            y, at = np.empty(n), np.arange(n)
            for _ in range(1000):  # a response outside the family's range is drawn again
                y[at] = local.mu[at] + spread[at] * rng.choice(pool, len(at))
                outside = family.profile_support(list(self.point[:, None])).excludes(y[at])
                if not len(at := at[outside | ~(local.family.variance.value(y[at]) > 0)]):
                    break
            y[at] = np.nan
            out.append(self.refit(replace(block, y=y)))
        return np.array(out)
