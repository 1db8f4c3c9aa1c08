"""What Wald tests and intervals need of a fit, whatever kind of model it is."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.errors import ArgumentError, InputError, warn
from eqlpy.inference import covariance, fit_statistics
from eqlpy.inference.prediction import two_sided_quantile
from eqlpy.models.comparison.comparable import model_of
from eqlpy.models.effects.hypothesis_text import Combinations, read_combinations
from eqlpy.models.glms.glm_core import GlmCore


@runtime_checkable
class Estimated(Protocol):
    """A fit with coefficients and their covariance.

    Its tests and intervals are normal, unless it has `_test_df` and `_interval_df` for a t distribution.
    """

    @property
    def formula(self) -> str: ...
    @property
    def df_residual(self) -> int: ...

    def coef(self) -> pd.Series:
        """Return every coefficient; NaN if aliased."""

    def vcov(self) -> pd.DataFrame:
        """Return their covariance."""


def as_glm(result: Any, purpose: str) -> GlmCore:
    """Return a fit that can be fitted again with other columns, or refuse `purpose`."""
    fit = model_of(result)
    if not isinstance(fit, GlmCore):
        raise ArgumentError(f"{purpose} needs a fit of glm, lm, glm_nb or eql, not a {type(fit).__name__}.")
    return fit


def _root(fit: Any, vcov: Any, dispersion: float | None) -> Floats:
    if isinstance(fit, GlmCore):
        return fit._covariance_root(vcov, dispersion)
    if isinstance(vcov, str) and "type" in inspect.signature(fit.vcov).parameters:
        vcov = fit.vcov(type=vcov)
    if isinstance(vcov, str):
        raise InputError(f"For a {type(fit).__name__}, give vcov as a matrix or a function, not {vcov!r}.")
    if vcov is None and not np.isfinite(np.diag(fit.vcov())).any():
        return np.full((len(fit.coef()),) * 2, np.nan)
    return covariance.given_root(
        fit.vcov() if vcov is None else vcov(fit) if callable(vcov) else vcov, fit.coef()
    )


@dataclass(frozen=True)
class Estimates:
    """A fit's coefficients, and a `root` B of their covariance BB'."""

    fit: Any
    coefficients: pd.Series
    root: Floats

    @classmethod
    def of(cls, result: Any, function: str, vcov: Any, dispersion: float | None = None) -> Estimates:
        fit = model_of(result)
        if not isinstance(fit, Estimated):
            raise ArgumentError(f"{function} needs a fitted model, not a {type(fit).__name__}.")
        if not getattr(fit, "converged", True):
            warn(f"The fit {fit.formula} did not converge, so its tests and intervals cannot be trusted.")
        return cls(fit, fit.coef(), _root(fit, vcov, dispersion))

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.coefficients.index]

    def each(self) -> Combinations:
        """Return the coefficients themselves, with the aliased ones."""
        p = len(self.coefficients)
        return Combinations(np.eye(p), np.zeros(p), self.names, [False] * p)

    def read(self, given: Any, argument: str) -> Combinations:
        """Read combinations, and refuse those that involve an aliased coefficient."""
        aliased = self.coefficients.isna().to_numpy()
        found = read_combinations(given, self.names, argument, aliased)
        if len(used := self.coefficients.index[aliased & found.matrix.any(axis=0)]):
            raise InputError(
                f"{argument} involves {', '.join(used)}, which the fit left out as aliased: the data do not "
                "determine it. Leave it out, or drop the terms that it depends on."
            )
        return found

    def values(self, of: Combinations) -> tuple[Floats, Floats]:
        """Return the estimates and their standard errors."""
        lost = of.matrix[:, self.coefficients.isna().to_numpy()].any(axis=1)
        estimate = of.matrix @ self.coefficients.fillna(0).to_numpy() + of.constant
        error = np.linalg.norm(of.matrix @ self.root, axis=1)
        return np.where(lost, np.nan, estimate), np.where(lost, np.nan, error)

    def table(self, of: Combinations, labels: Sequence[str]) -> pd.DataFrame:
        """Return the columns of a summary's table."""
        return fit_statistics.coefficient_table(labels, *self.values(of), getattr(self.fit, "_test_df", None))

    def wald_intervals(self, of: Combinations, level: float) -> Floats:
        estimate, error = self.values(of)
        half = two_sided_quantile(level, getattr(self.fit, "_interval_df", np.inf)) * error
        return np.column_stack([estimate - half, estimate + half])
