"""The result of ``summary`` for a `glm`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.display import glm_summary_text, html_page_fragment
from eqlpy.display.correlations import correlation_lines
from eqlpy.families import Family


def printed_residuals(residuals: pd.Series, df_residual: int) -> pd.Series:
    """Return what R prints of the residuals: their quartiles, unless there are few."""
    if df_residual <= 5:
        return residuals
    return pd.Series(np.nanquantile(residuals, np.linspace(0, 1, 5)), ["Min", "1Q", "Median", "3Q", "Max"])


def notes(vcov_type: str | None, warnings: tuple[str, ...]) -> tuple[str, ...]:
    return warnings if vcov_type is None else (f"Standard errors and tests are from {vcov_type}.", *warnings)


def correlation_blocks(correlation: pd.DataFrame | None) -> list[str | pd.DataFrame]:
    return [] if correlation is None else ["Correlation of coefficients", correlation.round(2)]


def omissions(aliased: pd.Series, n_missing: int) -> list[str]:
    """Say which coefficients and how many rows a fit left out."""
    lines = []
    if aliased.any():
        lines.append(f"Not defined because of singularities: {', '.join(aliased.index[aliased])}")
    if n_missing:
        lines.append(f"Rows deleted due to missingness: {n_missing}")
    return lines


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
