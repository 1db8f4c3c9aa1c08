"""The summaries of a `glm` and an `lm`, and their finding in words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from eqlpy.core.glm import GlmCore
from eqlpy.display import glm_summary_text, html_page_fragment
from eqlpy.display.sentences import briefly, clear_terms, listed
from eqlpy.display.summaries import omissions, printed_residuals
from eqlpy.families import Family
from eqlpy.inference.adequacy import misfit_of
from eqlpy.models.glm.correlations import correlation_lines
from eqlpy.models.glm.lm_text import lm_summary_text


def notes(vcov_type: str | None, warnings: tuple[str, ...]) -> tuple[str, ...]:
    return warnings if vcov_type is None else (f"Standard errors and tests are from {vcov_type}.", *warnings)


def correlation_blocks(correlation: pd.DataFrame | None) -> list[str | pd.DataFrame]:
    return [] if correlation is None else ["Correlation of coefficients", correlation.round(2)]


@dataclass(frozen=True, repr=False, eq=False)
class GlmSummary:
    """R's ``summary.glm``. As there, `coefficients` leaves out the `aliased` ones."""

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

    def coef(self) -> pd.DataFrame:
        """Return the table of coefficients."""
        return self.coefficients

    def _closing_lines(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return glm_summary_text(
            call=self.call,
            family_name=self.family.family,
            deviance_residuals=printed_residuals(self.deviance_resid, self.df_residual),
            coefficients=self.coefficients,
            aliased=self.aliased,
            dispersion=self.dispersion,
            null_deviance=self.null_deviance,
            df_null=self.df_null,
            deviance=self.deviance,
            df_residual=self.df_residual,
            aic=self.aic,
            n_missing=self.n_missing,
            iterations=self.iter,
            correlation=correlation_lines(self.correlation),
            closing=self._closing_lines(),
            notes=notes(self.vcov_type, self.warnings),
        )

    def _repr_html_(self) -> str:
        deviances = pd.DataFrame(
            {"Deviance": [self.null_deviance, self.deviance], "Df": [self.df_null, self.df_residual]},
            ["Null", "Residual"],
        )
        lines = [f"Dispersion: {self.dispersion:.5g}"]
        if not np.isnan(self.aic):
            lines.append(f"AIC: {self.aic:.5g}")
        lines += [line.strip() for line in self._closing_lines() if line]
        lines += omissions(self.aliased, self.n_missing)
        blocks = [self.coefficients, deviances, *lines, *correlation_blocks(self.correlation)]
        return html_page_fragment(self.call, [*blocks, *notes(self.vcov_type, self.warnings)])


@dataclass(frozen=True, repr=False, eq=False)
class LmSummary:
    """R's ``summary.lm``. `df` holds the rank, the residual degrees of freedom and the number of columns."""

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

    def coef(self) -> pd.DataFrame:
        """Return the table of coefficients."""
        return self.coefficients

    def _f_test(self) -> tuple[float, float, float, float] | None:
        if self.fstatistic is None:
            return None
        value, above, below = self.fstatistic
        return value, above, below, float(scipy.special.fdtrc(above, below, value))

    def __repr__(self) -> str:
        return lm_summary_text(
            call=self.call,
            residuals=printed_residuals(self.residuals, self.df[1]),
            weighted=self.weighted,
            coefficients=self.coefficients,
            aliased=self.aliased,
            sigma=self.sigma,
            df_residual=self.df[1],
            n_missing=self.n_missing,
            r_squared=(self.r_squared, self.adj_r_squared),
            f_test=self._f_test(),
            correlation=correlation_lines(self.correlation),
            notes=notes(self.vcov_type, self.warnings),
        )

    def _repr_html_(self) -> str:
        lines = [f"Residual standard error: {self.sigma:.4g} on {self.df[1]} degrees of freedom"]
        if test := self._f_test():
            lines.append(f"R²: {self.r_squared:.4g}, adjusted: {self.adj_r_squared:.4g}")
            lines.append("F: {:.4g} on {:.0f} and {:.0f} degrees of freedom, p-value: {:.4g}".format(*test))
        lines += omissions(self.aliased, self.n_missing)
        blocks = [self.coefficients, *lines, *correlation_blocks(self.correlation)]
        return html_page_fragment(self.call, [*blocks, *notes(self.vcov_type, self.warnings)])


def glm_finding(fit: GlmCore, summary: GlmSummary | LmSummary, response: str, level: float) -> list[str]:
    """Put a fit into words."""
    family, intercept = fit.family, fit.data.spec.intercept
    opening = f"{response} was modelled with the {family.family} family and the {family.link} link."
    if np.isfinite(fit.null_deviance) and 0 <= fit.deviance <= fit.null_deviance > 0 and fit.rank > intercept:
        opening += f" The predictors account for {1 - fit.deviance / fit.null_deviance:.1%} of the deviance."
    sentences = [opening, clear_terms(summary.coefficients, level, intercept)]
    if aliased := list(summary.aliased.index[summary.aliased]):
        sentences.append(f"These columns repeat others, and have no estimate: {listed(aliased)}.")
    if (
        family.dispersion == 1
        and fit.df_residual > 0
        and (misfit := misfit_of(fit.rows, fit.solution)).not_binary
    ):
        ratio = misfit.pearson / fit.df_residual
        if ratio > max(1.5, 1 + 4 * np.sqrt(2 / fit.df_residual)):
            sentences.append(
                f"The residuals vary {briefly(ratio)} times as much as this family allows, so these tests "
                "overstate the evidence. A quasi-likelihood family would allow for that."
            )
    return sentences
