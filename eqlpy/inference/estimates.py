"""What Wald tests and intervals need of a fit, whatever kind of model it is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, NoReturn, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.core.covariance import Covariance, given_root
from eqlpy.core.fit import About, Fit, Part, as_fit
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import coefficient_table, two_sided_quantile
from eqlpy.errors import ArgumentError, InputError, warn
from eqlpy.families.links import make_link
from eqlpy.formula.spec import ModelSpec
from eqlpy.inference.hypothesis_text import Combinations, read_combinations
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.scoring import Ending


@runtime_checkable
class _Estimated(Protocol):
    formula: str
    df_residual: int

    def coef(self) -> pd.Series: ...
    def vcov(self) -> pd.DataFrame: ...


class _Foreign(Fit):
    """Another library's model, with just what Wald tests ask of a fit. Its coefficients are one part."""

    def __init__(self, model: _Estimated) -> None:
        vars(self).update(model=model)

    model: _Estimated
    formula = label = property(lambda self: self.model.formula)
    df_residual = property(lambda self: self.model.df_residual)
    ending = property(lambda self: Ending(0, getattr(self.model, "converged", True)))

    @property
    def parts(self) -> tuple[Part, ...]:
        beta = self.model.coef()
        kept, no_spec = np.flatnonzero(beta.notna()), cast(ModelSpec, None)
        link = make_link(getattr(getattr(self.model, "family", self.model), "link", "log"))
        return (Part("mean", no_spec, link, beta.fillna(0).to_numpy(), kept, list(beta.index)),)

    def covariance_root(self, vcov: Covariance = None) -> Floats:
        matrix = self.model.vcov() if vcov is None else vcov(self.model) if callable(vcov) else vcov
        return given_root(matrix, self.estimates())

    def about(self) -> About:
        return About("", "", "", lambda *_: ())

    def _refuse(self, *_: object) -> NoReturn:
        raise ArgumentError(f"A {type(self.model).__name__} has only Wald tests.")

    law = log_likelihood = with_columns = _refuse  # type: ignore[assignment]


def estimated(result: object, purpose: str) -> Fit:
    """Do as `as_fit`, but take any object that has `formula`, `df_residual`, `coef()` and `vcov()`."""
    return (
        _Foreign(result)
        if not isinstance(result, Fit) and isinstance(result, _Estimated)
        else as_fit(result, purpose)
    )


class Coefficients(NamedTuple):
    """The combinations that are each one coefficient of a `span`, which need no matrix."""

    span: slice
    labels: list[str]


Quantities: TypeAlias = Combinations | Coefficients


@dataclass(frozen=True)
class Estimates:
    """A fit's coefficients, and their covariance."""

    fit: Fit
    coefficients: pd.Series
    covariance: FactoredCovariance

    @classmethod
    def of(
        cls, result: object, function: str, vcov: Covariance, dispersion: float | None = None
    ) -> Estimates:
        fit = estimated(result, function)
        if not fit.ending.converged:
            warn(f"The fit {fit.formula} did not converge, so its tests and intervals cannot be trusted.")
        if dispersion is None:
            return cls(fit, fit.estimates(), fit.factored_covariance(vcov))
        return cls(
            fit, fit.estimates(), as_fit(fit, "dispersion=", GlmCore).factored_covariance(vcov, dispersion)
        )

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.coefficients.index]

    def each(self, model: str = "full") -> Coefficients:
        """Return the coefficients of a part or of all, with the aliased ones."""
        span = self.fit.span(model)
        return Coefficients(span, self.names[span])

    def read(self, given: object, argument: str) -> Combinations:
        """Read combinations, and refuse those that involve an aliased coefficient."""
        aliased = self.coefficients.isna().to_numpy()
        of_mean = np.arange(len(aliased)) < len(self.fit.parts[0].beta)
        found = read_combinations(given, self.names, argument, [of_mean, of_mean & ~aliased, ~aliased])
        if len(used := self.coefficients.index[aliased & found.matrix.any(axis=0)]):
            raise InputError(
                f"{argument} involves {', '.join(used)}, which the fit left out as aliased: the data do not "
                "determine it. Leave it out, or drop the terms that it depends on."
            )
        return found

    def parts_in(self, of: Quantities) -> list[Part]:
        used = np.zeros(len(self.coefficients), dtype=bool)
        used[of.span if isinstance(of, Coefficients) else of.matrix.any(axis=0)] = True
        return [part for part in self.fit.parts if used[self.fit.span(part.name)].any()]

    def test_df(self, of: Quantities) -> int | None:
        """Return the degrees of freedom of t tests, if all the parts involved have the same."""
        dfs = {part.df for part in self.parts_in(of) or self.fit.parts}
        return dfs.pop() if len(dfs) == 1 else None

    def values(self, of: Quantities) -> tuple[Floats, Floats]:
        """Return the estimates and their standard errors."""
        if isinstance(of, Coefficients):
            estimate = self.coefficients.to_numpy()[of.span]
            return estimate, np.where(np.isnan(estimate), np.nan, self.covariance.take(of.span).errors())
        lost = of.matrix[:, self.coefficients.isna().to_numpy()].any(axis=1)
        estimate = of.matrix @ self.coefficients.fillna(0).to_numpy() + of.constant
        error = self.covariance.combined(of.matrix).errors()
        return np.where(lost, np.nan, estimate), np.where(lost, np.nan, error)

    def table(self, of: Quantities) -> pd.DataFrame:
        """Return the columns of a summary's table."""
        return coefficient_table(of.labels, *self.values(of), self.test_df(of))

    def wald_intervals(self, of: Quantities, level: float) -> Floats:
        estimate, error = self.values(of)
        linear = (
            isinstance(self.fit, GlmCore) and self.fit.least_squares
        )  # in R, no other model's are t intervals
        half = two_sided_quantile(level, self.fit.df_residual if linear else np.inf) * error
        return np.column_stack([estimate - half, estimate + half])
