"""The deletion statistics as R defines them: those of a linear model, applied to deviance residuals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.diagnostics.cases import Cases
from eqlpy.families.family import is_linear
from eqlpy.families.likelihoods import Binomial, Poisson


@dataclass(frozen=True, eq=False)
class Classical:
    """R's statistics for `cases`, where `phi` is the dispersion of the summary."""

    cases: Cases
    phi: float

    @cached_property
    def sigma(self) -> Floats:
        """The root mean deviance without each case."""
        cases = self.cases
        if is_linear(cases.family):
            return np.sqrt(cases.deleted_dispersion)
        squares = cases.deviance_residuals**2
        return np.sqrt(cases.per_deleted_df(squares.sum() - squares / cases.slack))

    @cached_property
    def predictive(self) -> Floats:
        return self.cases.deviance_residuals / self.cases.slack

    def rstandard(self, type: str) -> Floats:
        if type == "predictive":
            return self.predictive
        residuals = self.cases.pearson if type == "pearson" else self.cases.deviance_residuals
        return residuals / np.sqrt(self.phi * self.cases.slack)

    def rstudent(self) -> Floats:
        """Return Williams's (1987) likelihood residuals."""
        cases = self.cases
        drop = cases.deviance_residuals**2 + cases.leverage * cases.pearson**2 / cases.slack
        scale = 1 if isinstance(cases.family.likelihood, Binomial | Poisson) else self.sigma
        return np.sign(cases.deviance_residuals) * np.sqrt(drop) / scale

    def cook(self) -> Floats:
        cases = self.cases
        return (cases.pearson / cases.slack) ** 2 * cases.leverage / (self.phi * cases.rank)

    def dfbeta(self) -> Floats:
        return self.cases.directions(np.sqrt(self.cases.weights) * self.predictive)

    def dfbetas(self) -> Floats:
        return self.cases.directions(np.sqrt(self.cases.weights) * self.predictive / self.sigma, True)

    def dffits(self) -> Floats:
        return self.predictive * np.sqrt(self.cases.leverage) / self.sigma

    def covratio(self) -> Floats:
        cases = self.cases
        mean_deviance = np.mean(cases.deviance_residuals**2) * cases.n / (cases.n - cases.rank or np.nan)
        return (self.sigma**2 / mean_deviance) ** cases.rank / cases.slack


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
