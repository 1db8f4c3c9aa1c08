"""The result of `glm`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from eqlpy.arguments import public
from eqlpy.display import glm_text, html_page_fragment
from eqlpy.inference import covariance
from eqlpy.models.glm_predict import Predictions
from eqlpy.models.glm_summary import GlmSummary


@dataclass(frozen=True, repr=False, eq=False)
class GlmFit(Predictions):
    """A fitted generalized linear model.

    It has R's fields `coefficients`, `fitted_values`, `linear_predictors`, `deviance`, `null_deviance`,
    `df_residual`, `df_null`, `aic`, `iter`, `converged`, `boundary`, `rank`, `family`, `prior_weights`,
    `weights`, `offset`, `y`, `formula` and `call`, and also `nobs`, `n_missing` and `warnings`.
    """

    @public
    def summary(self, dispersion: float | None = None, *, vcov: Any = None) -> GlmSummary:
        """Return the table of coefficients with the deviances.

        `dispersion` overrides the estimate. `vcov` is a `type` of the method `vcov`, or a matrix.
        """
        table = self._coefficient_table(vcov, dispersion)
        return self._summary_of(
            call=self.call,
            family=self.family,
            coefficients=table,
            aliased=self.coefficients.isna(),
            dispersion=self._dispersion(dispersion),
            cov_unscaled=self.vcov(complete=False, dispersion=1),
            deviance_resid=self._summary_residuals(),
            deviance=self.deviance,
            df_residual=self.df_residual,
            null_deviance=self.null_deviance,
            df_null=self.df_null,
            aic=self.aic,
            iter=self.iter,
            n_missing=self.n_missing,
            warnings=self.warnings,
            vcov_type=None if vcov is None else covariance.describe(vcov),
        )

    def _summary_of(self, **fields: Any) -> GlmSummary:
        return GlmSummary(**fields)

    def __repr__(self) -> str:
        return glm_text(
            call=self.call,
            coefficients=self.coefficients,
            df_null=self.df_null,
            df_residual=self.df_residual,
            null_deviance=self.null_deviance,
            deviance=self.deviance,
            aic=self.aic,
            n_missing=self.n_missing,
            notes=self.warnings,
        )

    def _repr_html_(self) -> str:
        deviance = f"Residual deviance {self.deviance:.5g} on {self.df_residual} degrees of freedom"
        return html_page_fragment(self.call, [self.coefficients, deviance, *self.warnings])
