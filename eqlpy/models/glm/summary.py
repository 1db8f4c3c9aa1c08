"""The summaries of a `glm` and an `lm`, and their finding in words."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from eqlpy.conventions import conventions
from eqlpy.core.glm import GlmCore
from eqlpy.core.inputs import response_warnings
from eqlpy.display.coefficients import format_p_values
from eqlpy.display.numbers import format_number, format_together
from eqlpy.display.page import MISSING, Page, Paged, Shown
from eqlpy.display.r_layout import DIGITS, aliased_lines, coefficient_lines, r_style
from eqlpy.display.sentences import briefly, clear_terms, listed
from eqlpy.families import Family
from eqlpy.habits import RList
from eqlpy.models.glm.overdispersion import overdispersion
from eqlpy.models.glm.text import (
    correlation_block,
    glm_residuals_text,
    lm_residuals_text,
    padded_statistic,
    rounded,
)
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.scoring import Ending

_SATURATED = "No coefficient can be tested, since no degree of freedom is left to estimate the dispersion."


def labelled_covariance(covariance: FactoredCovariance, names: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(covariance.matrix(), names, names, copy=False)


class _OnDemand:
    """A field for a table, which may be given as a function that makes it when it is first read.

    With a large factor, a covariance matrix takes far more time and memory than all the rest of a summary.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type | None = None) -> pd.DataFrame:
        if instance is None:
            raise AttributeError(self.name)  # which tells the dataclass that there is no default
        if callable(table := vars(instance)[self.name]):
            table = vars(instance)[self.name] = table()
        return table

    def __set__(self, instance: object, table: pd.DataFrame | Callable[[], pd.DataFrame]) -> None:
        vars(instance)[self.name] = table


def notes(vcov_type: str | None, warnings: tuple[str, ...]) -> tuple[str, ...]:
    return warnings if vcov_type is None else (f"Standard errors and tests are from {vcov_type}.", *warnings)


@dataclass(frozen=True, repr=False, eq=False)
class GlmSummary(Paged, RList):
    """The summary of a GLM, as R's ``summary.glm`` gives it.

    Attributes
    ----------
    call, family
        The call as R would print it, and the family.
    coefficients, aliased
        The estimate, standard error, test statistic and p-value of each coefficient; and which columns repeat
        others. As in R, the table leaves those out.
    dispersion
        The dispersion behind the standard errors.
    cov_unscaled, cov_scaled, correlation
        The covariance of the coefficients at a dispersion of 1, the covariance behind the standard errors, and
        the correlations if you asked for them.
    deviance_resid, show_residuals
        The deviance residuals, and whether their quartiles are printed.
    deviance, df_residual, null_deviance, df_null
        The deviances of the model and of the null model, with their degrees of freedom.
    aic, iter, n_missing
        The AIC, the number of iterations, and the number of rows dropped for a missing value.
    vcov_type, unit_notes, warnings
        The kind of the standard errors if they are not the usual ones, the units of any dates, and what the
        fit warned of.
    """

    call: str
    family: Family
    coefficients: pd.DataFrame
    aliased: pd.Series
    dispersion: float
    cov_unscaled: pd.DataFrame
    deviance_resid: pd.Series
    deviance: float
    df_residual: int
    null_deviance: float
    df_null: int
    aic: float
    iter: int
    n_missing: int
    warnings: tuple[str, ...]
    vcov_type: str | None  # where the standard errors are not the usual ones
    cov_scaled: pd.DataFrame  # the covariance behind the standard errors
    correlation: pd.DataFrame | None

    if not TYPE_CHECKING:
        cov_unscaled, cov_scaled = _OnDemand(), _OnDemand()
    unit_notes: tuple[str, ...] = field(default=(), kw_only=True)
    show_residuals: bool = field(
        default_factory=lambda: not conventions().summary_omits_residuals, kw_only=True
    )

    @property
    def df(self) -> tuple[int, int, int]:
        """The rank, the residual degrees of freedom and the number of columns."""
        return len(self.coefficients), self.df_residual, len(self.aliased)

    def coef(self) -> pd.DataFrame:
        """Return the table of coefficients."""
        return self.coefficients

    def _closing_lines(self) -> list[str]:
        return []

    def page(self) -> Page:
        deviances, df = [self.null_deviance, self.deviance], [self.df_null, self.df_residual]
        cells, width = format_together(deviances, DIGITS + 1), len(f"{max(df):.0f}")
        # A dispersion is NaN as the result of 0/0, not because it is missing.
        phi = "NaN" if np.isnan(self.dispersion) else format_number(self.dispersion)
        residuals = ["\nDeviance Residuals: ", glm_residuals_text(self.deviance_resid, self.df_residual)]
        lines = [
            *(residuals if self.show_residuals else []),
            "",
            *coefficient_lines(self.coefficients, self.aliased),
            f"\n(Dispersion parameter for {self.family.family} family taken to be {phi})\n",
            f"    Null deviance: {cells[0]}  on {df[0]:{width}.0f}  degrees of freedom",
            f"Residual deviance: {cells[1]}  on {df[1]:{width}.0f}  degrees of freedom",
        ]
        closing = self._closing_lines()
        html = [
            self.coefficients,
            pd.DataFrame({"Deviance": deviances, "Df": df}, ["Null", "Residual"]),
            f"Dispersion: {self.dispersion:.5g}",
            *([] if np.isnan(self.aic) else [f"AIC: {self.aic:.5g}"]),
            *(line.strip() for line in closing if line),
            *aliased_lines(self.aliased),
        ]
        below = [
            f"AIC: {format_number(self.aic, DIGITS + 1)}",
            f"\nNumber of Fisher Scoring iterations: {self.iter}",
        ]
        blocks = [
            Shown(lines, html),
            MISSING,
            Shown(below),
            correlation_block(self.correlation),
            Shown(closing),
        ]
        style = r_style(end="" if closing else "\n")
        return Page(
            self.call, blocks, self.n_missing, notes(self.vcov_type, self.unit_notes + self.warnings), style
        )


@dataclass(frozen=True, repr=False, eq=False)
class LmSummary(Paged, RList):
    """The summary of a linear model, as R's ``summary.lm`` gives it.

    Attributes
    ----------
    call, coefficients, aliased, cov_unscaled, correlation, n_missing, vcov_type, unit_notes, warnings
        As in `GlmSummary`.
    residuals, weighted
        The residuals, and whether they are weighted.
    sigma, df
        The residual standard error; and the rank, the residual degrees of freedom and the number of columns.
    r_squared, adj_r_squared
        R², plain and adjusted.
    fstatistic
        The F test of all terms with its two degrees of freedom, or None if there are no terms.
    """

    call: str
    coefficients: pd.DataFrame
    aliased: pd.Series
    residuals: pd.Series
    sigma: float
    df: tuple[int, int, int]
    r_squared: float
    adj_r_squared: float
    fstatistic: pd.Series | None
    cov_unscaled: pd.DataFrame
    weighted: bool
    n_missing: int
    warnings: tuple[str, ...]
    vcov_type: str | None
    correlation: pd.DataFrame | None

    if not TYPE_CHECKING:
        cov_unscaled = _OnDemand()
    unit_notes: tuple[str, ...] = field(default=(), kw_only=True)

    def coef(self) -> pd.DataFrame:
        """Return the table of coefficients."""
        return self.coefficients

    def _f_test(self) -> Shown:
        if self.fstatistic is None:
            return Shown()
        value, above, below = self.fstatistic
        p, on = float(scipy.special.fdtrc(above, below, value)), f"on {above:.0f} and {below:.0f}"
        plain, adjusted = self.r_squared, self.adj_r_squared
        lines = [
            f"Multiple R-squared:  {padded_statistic(plain)},\tAdjusted R-squared:  {padded_statistic(adjusted)} ",
            f"F-statistic: {padded_statistic(value)} {on} DF,  p-value: {format_p_values([p], DIGITS)[0]}",
        ]
        test = f"F: {value:.4g} {on} degrees of freedom, p-value: {p:.4g}"
        return Shown(lines, [f"R²: {plain:.4g}, adjusted: {adjusted:.4g}", test])

    def page(self) -> Page:
        rank, df, _ = self.df
        error = "NaN" if np.isnan(self.sigma) else rounded(self.sigma)
        lines = [
            "\nWeighted Residuals:" if self.weighted else "\nResiduals:",
            lm_residuals_text(self.residuals, df, rank),
            "",
            *coefficient_lines(self.coefficients, self.aliased),
            f"\nResidual standard error: {error} on {df} degrees of freedom",
        ]
        html = [self.coefficients, f"Residual standard error: {self.sigma:.4g} on {df} degrees of freedom"]
        test = self._f_test()
        top = Shown(lines, [*html, *test.html, *aliased_lines(self.aliased)])
        blocks = [top, MISSING, Shown(test.lines), correlation_block(self.correlation)]
        return Page(
            self.call,
            blocks,
            self.n_missing,
            notes(self.vcov_type, self.unit_notes + self.warnings),
            r_style(end="\n"),
        )


def why_unjudged(ending: Ending) -> str:
    """Say why a finding names no coefficient, where the Wald tests of a fit mean nothing."""
    if ending.separated:
        cause = "the data are separated: some estimates are infinite, and their Wald tests mean nothing"
    else:
        cause = "the fit lies on a boundary" if ending.converged else "the fit did not converge"
    return "" if ending.interior else f"No coefficient is judged here, because {cause}."


def glm_finding(fit: GlmCore, summary: GlmSummary | LmSummary, response: str, level: float) -> list[str]:
    """Put a fit into words."""
    family, intercept = fit.family, fit.data.spec.intercept
    opening = f"{response} was modelled with the {family.family} family and the {family.link} link."
    # Without an intercept the null model has a linear predictor of 0, which any model beats.
    compared = intercept and fit.rank > 1 and np.isfinite(fit.null_deviance)
    if compared and 0 <= fit.deviance <= fit.null_deviance > 0:
        opening += f" The predictors account for {1 - fit.deviance / fit.null_deviance:.1%} of the deviance."
    untested = "" if fit.df_residual or summary.coefficients.iloc[:, -1].notna().any() else _SATURATED
    sentences = [
        opening,
        why_unjudged(fit.ending) or untested or clear_terms(summary.coefficients, level, intercept),
    ]
    if aliased := list(summary.aliased.index[summary.aliased]):
        sentences.append(f"These columns repeat others, and have no estimate: {listed(aliased)}.")
    if excess := overdispersion(fit, 1 - level):
        sentences.append(
            f"The residuals vary {briefly(excess.pearson / excess.df)} times as much as this family allows, so "
            "these tests overstate the evidence. A quasi-likelihood family would allow for that."
        )
    return sentences


def glm_cautions(fit: GlmCore, level: float) -> list[str]:
    """Say where the data contradict the family, which a fit's own warnings leave out."""
    messages = response_warnings(fit.rows, fit.data.response_name, fit.family)
    if excess := overdispersion(fit, 1 - level):
        messages.append(
            f"Overdispersion: Pearson's statistic is {excess.pearson:,.1f} on {excess.df:,.0f} degrees of freedom, "
            f"more than the {fit.family.family} family allows. The standard errors are too small."
        )
    return messages
