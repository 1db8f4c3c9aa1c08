"""The deletion statistics as R defines them: those of a linear model, applied to a GLM's residuals.

Up to R 4.5 these are the deviance residuals. From R 4.6 they are the weighted working residuals, which are
Pearson's but for the sign under a decreasing link.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.conventions import conventions
from eqlpy.diagnostics.cases import Cases
from eqlpy.families.family import is_linear
from eqlpy.families.likelihoods import Binomial, Poisson


@dataclass(frozen=True, eq=False)
class Classical:
    """R's statistics for `cases`, where `phi` is the dispersion of the summary.

    With `as_table` they are those of ``influence.measures``, which estimates the scale even where it is known.
    """

    cases: Cases
    phi: float
    as_table: bool = False
    by_pearson: bool = field(default_factory=lambda: conventions().influence_from_pearson)

    @cached_property
    def residuals(self) -> Floats:
        cases = self.cases
        if self.by_pearson:
            return np.sqrt(cases.weights) * cases.local.working_residuals()
        return cases.deviance_residuals

    @cached_property
    def sigma(self) -> Floats:
        """The root mean square of the residuals without each case."""
        cases = self.cases
        if is_linear(cases.family):
            return np.sqrt(cases.deleted_dispersion)
        squares = self.residuals**2
        return np.sqrt(cases.per_deleted_df(squares.sum() - squares / cases.slack))

    @property
    def _known(self) -> bool:
        return isinstance(self.cases.family.likelihood, Binomial | Poisson)

    @property
    def _scale(self) -> Floats | float:
        return 1.0 if self._known and self.by_pearson and not self.as_table else self.sigma

    @cached_property
    def predictive(self) -> Floats:
        return self.residuals / self.cases.slack

    def rstandard(self, type: str | None) -> Floats:
        cases = self.cases
        if type == "predictive":
            return cases.deviance_residuals / cases.slack
        pearson = self.by_pearson if type is None else type == "pearson"
        return (cases.pearson if pearson else cases.deviance_residuals) / np.sqrt(self.phi * cases.slack)

    def rstudent(self) -> Floats:
        """Return the studentized Pearson residuals, or else Williams's (1987) likelihood residuals."""
        cases, scale = self.cases, 1 if self._known else self.sigma
        if self.by_pearson:
            return cases.pearson / np.sqrt(cases.slack) / scale
        drop = cases.deviance_residuals**2 + cases.leverage * cases.pearson**2 / cases.slack
        return np.sign(cases.deviance_residuals) * np.sqrt(drop) / scale

    def cook(self) -> Floats:
        cases = self.cases
        return (cases.pearson / cases.slack) ** 2 * cases.leverage / (self.phi * cases.rank)

    def dfbeta(self) -> Floats:
        return self.cases.directions(np.sqrt(self.cases.weights) * self.predictive)

    def dfbetas(self) -> Floats:
        return self.cases.directions(np.sqrt(self.cases.weights) * self.predictive / self._scale, True)

    def dffits(self) -> Floats:
        return self.predictive * np.sqrt(self.cases.leverage) / self._scale

    def covratio(self) -> Floats:
        cases = self.cases
        df, scale = cases.n - cases.rank or np.nan, self._scale
        mean_square = (scale**2 * (df - 1) + self.predictive * self.residuals) / df
        return (scale**2 / mean_square) ** cases.rank / cases.slack


def unusual(measures: Floats, rank: int) -> Bools:
    """Apply R's cut-offs to a table of DFBETAS, DFFITS, COVRATIO, Cook's distance and leverage."""
    dffits, covratio, cook, hat = measures[:, rank:].T
    n = np.count_nonzero(hat > 0)
    share = rank / (n - rank if n > rank else np.nan)
    return np.column_stack(
        [
            np.abs(measures[:, :rank]) > 1,
            np.abs(dffits) > 3 * np.sqrt(share),
            np.abs(1 - covratio) > 3 * share,
            cook > scipy.special.fdtri(rank, n - rank, 0.5),
            hat * n > 3 * rank,
        ]
    )
