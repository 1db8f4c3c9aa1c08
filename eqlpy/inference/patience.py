"""A limit on the failed fits of a search, each of which takes as long as hundreds that succeed."""

from __future__ import annotations

from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.inference.profile import Profile
from eqlpy.solver.batch import Wanted

_NEAR_FAILURE = 0.02  # the last share of the way from the best point to a failed one, which is not tried
_MOST_FAILURES = 8


class Patience:
    """A profile for one climb or walk. It is NaN next to a failed fit, and everywhere after too many.

    A point outside the family's domain is refused at no cost, so it does not count.
    """

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.failed = np.zeros((0, profile.family.dim))
        self.failures = 0

    @property
    def spent(self) -> bool:
        return self.failures >= _MOST_FAILURES

    def __call__(self, points: Floats) -> Floats:
        values, worth = np.full(len(points), np.nan), np.full(len(points), not self.spent)
        if self.failures and len(self.profile.values):
            best = self.profile.points[np.argmax(self.profile.values)]
            reach = _NEAR_FAILURE * np.abs(self.failed - best).max(axis=1)
            worth &= (np.abs(points[:, None] - self.failed).max(axis=2) >= reach).all(axis=1)
        if worth.any():
            values[worth] = self.profile(points[worth])
        if len(lost := points[worth & np.isnan(values)]) and len(lost := self._in_domain(lost)):
            self.failed, self.failures = np.vstack([self.failed, lost]), self.failures + 1
        return values

    @np.errstate(all="ignore")
    def _in_domain(self, points: Floats) -> Floats:
        profile, problem = self.profile, self.profile.solver.problem
        easy = np.tile(profile.solver.reference, (len(points), 1))
        logs = profile.rows.reduce(partial(profile.criterion.log_variances, problem.members(points)))
        return points[problem.sums(points, easy, Wanted(loss=True, score=False)).usable() & np.isfinite(logs)]
