"""The result of ``summary`` for a `glm`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.display import glm_summary_text, html_page_fragment
from eqlpy.families import Family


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

    @property
    def cov_scaled(self) -> pd.DataFrame:
        return self.cov_unscaled * self.dispersion

    def coef(self) -> pd.DataFrame:
        """Return the table of coefficients."""
        return self.coefficients

    def __repr__(self) -> str:
        residuals = self.deviance_resid
        if self.df_residual > 5:
            quartiles = np.nanquantile(residuals, np.linspace(0, 1, 5))
            residuals = pd.Series(quartiles, ["Min", "1Q", "Median", "3Q", "Max"])
        return glm_summary_text(
            call=self.call,
            family_name=self.family.family,
            deviance_residuals=residuals,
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
            notes=self.warnings,
        )

    def _repr_html_(self) -> str:
        deviances = pd.DataFrame(
            {"Deviance": [self.null_deviance, self.deviance], "Df": [self.df_null, self.df_residual]},
            ["Null", "Residual"],
        )
        lines = [f"Dispersion: {self.dispersion:.5g}"]
        if not np.isnan(self.aic):
            lines.append(f"AIC: {self.aic:.5g}")
        if self.aliased.any():
            lines.append(
                f"Not defined because of singularities: {', '.join(self.aliased.index[self.aliased])}"
            )
        if self.n_missing:
            lines.append(f"Rows deleted due to missingness: {self.n_missing}")
        return html_page_fragment(self.call, [self.coefficients, deviances, *lines, *self.warnings])
