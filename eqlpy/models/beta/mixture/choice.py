"""The best of a mixture's starts, and the choice among several numbers of components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.errors import FitError
from eqlpy.models.beta.mixture.likelihood import MixtureLocal
from eqlpy.models.beta.mixture.problem import MixtureProblem
from eqlpy.models.beta.mixture.search import Climb

CRITERIA = ("AIC", "BIC", "ICL")


def _usable(climb: Climb | None) -> bool:
    return climb is not None and not climb.collapsed


@dataclass(frozen=True, eq=False)
class Candidate:
    """The starts for `k` components, of which at least one is usable."""

    problem: MixtureProblem
    k: int
    climbs: tuple[Climb | None, ...]

    @cached_property
    def usable(self) -> list[Climb]:
        return [climb for climb in self.climbs if climb and _usable(climb)]

    @cached_property
    def best(self) -> Climb:
        """The highest maximum. A start that has not converged may be on its way to no maximum at all."""
        return max(self.usable, key=lambda climb: (climb.converged, climb.point.value))

    @property
    def loglik(self) -> float:
        return self.best.point.value + self.problem.constant

    @cached_property
    def posterior(self) -> Floats:
        """A row for each component, and a column for each unit."""
        mixture, theta = self.best.mixture, self.best.point.theta
        with np.errstate(all="ignore"):
            return np.hstack([MixtureLocal(mixture, theta, block).posterior for block in self.problem.blocks])

    def criterion(self, name: str) -> float:
        penalty = 2 if name == "AIC" else np.log(self.problem.cases)
        doubt = np.log(self.posterior.max(axis=0)) @ self.problem.counts if name == "ICL" else 0
        return float(-2 * (self.loglik + doubt) + penalty * self.best.mixture.size)

    def starts(self) -> pd.DataFrame:
        """Return a row for each start. One that failed has no log-likelihood."""
        rows = [
            (climb.iterations, climb.converged, climb.mixture.k, climb.point.value + self.problem.constant)
            if climb and _usable(climb)
            else (climb.iterations if climb else 0, False, self.k, np.nan)
            for climb in self.climbs
        ]
        return pd.DataFrame(
            rows, pd.RangeIndex(1, len(rows) + 1, name="start"), ["iter", "converged", "k", "logLik"]
        )


def failure(k: int, climbs: Sequence[Climb | None]) -> str:
    """Say why no start for `k` components is usable, if none is."""
    if any(map(_usable, climbs)):
        return ""
    which = "the start" if len(climbs) == 1 else f"each of the {len(climbs)} starts"
    if rows := next((climb.collapsed for climb in climbs if climb), ""):
        return (
            f"For k = {k}, {which} failed: a component shrinks onto responses that it fits exactly, as in {rows}, "
            "and there the likelihood has no maximum. For a heap of equal answers add a uniform component, as in "
            "extra_components=extraComponent('uniform', coef=0.5, delta=0.01). Otherwise use fewer components or "
            "terms, or more starts."
        )
    return f"For k = {k}, {which} left the range of the numbers. Use the logit and log links, or fewer terms."


def choose(found: dict[int, Candidate], failures: dict[int, str], which: str | int) -> Candidate:
    """Return the candidate of the least criterion `which`, or that for so many components."""
    if which in failures or not found:
        raise FitError(failures[which] if isinstance(which, int) else next(iter(failures.values())))
    if isinstance(which, int):
        return found[which]
    # Rounding must not prefer a larger k that has dropped down to the same fit.
    return min(found.values(), key=lambda c: (not c.best.converged, round(c.criterion(which), 6), c.k))


def selection_table(found: dict[int, Candidate]) -> pd.DataFrame:
    """Return a row for each number of components that was asked for, `k0`, as R's ``stepFlexmix`` does."""
    rows = [
        (*c.best[2:4], c.best.mixture.k, c.best.mixture.size, c.loglik, *map(c.criterion, CRITERIA))
        for c in found.values()
    ]
    return pd.DataFrame(
        rows, pd.Index(found, name="k0"), ["iter", "converged", "k", "df", "logLik", *CRITERIA]
    )
