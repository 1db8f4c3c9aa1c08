"""The result of `glm`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, public
from eqlpy.display import glm_text, html_page_fragment
from eqlpy.inference import covariance
from eqlpy.inference.fit_statistics import coefficient_table
from eqlpy.models.glms.glm_comparing import Comparisons
from eqlpy.models.glms.glm_diagnostics import Diagnostics
from eqlpy.models.glms.glm_summary import GlmSummary


@dataclass(frozen=True, repr=False, eq=False)
class GlmFit(Diagnostics, Comparisons):
    """A fitted generalized linear model.

    It has R's fields `coefficients`, `fitted_values`, `linear_predictors`, `deviance`, `null_deviance`,
    `df_residual`, `df_null`, `aic`, `iter`, `converged`, `boundary`, `rank`, `family`, `prior_weights`,
    `weights`, `offset`, `y`, `formula` and `call`, and also `nobs`, `n_missing` and `warnings`.
    """

    @public
    def summary(
        self, dispersion: float | None = None, correlation: bool = False, *, vcov: Any = None
    ) -> GlmSummary:
        """Return the table of coefficients with the deviances.

        `dispersion` overrides the estimate, and `correlation` adds that of the coefficients. `vcov` is a
        `type` of the method `vcov`, a matrix, or a function that gives the matrix of a fit.
        """
        kept = self._solution.triangle.kept
        names, root = self.coefficients.index[kept], self._covariance_root(vcov, dispersion)[kept]
        error, df = np.linalg.norm(root, axis=1), self._test_df if dispersion is None else None
        table = coefficient_table(names, self._solution.beta[kept], error, df)
        with np.errstate(all="ignore"):
            unit = root / error[:, None] if as_flag(correlation, "correlation") else None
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
            cov_scaled=pd.DataFrame(root @ root.T, names, names),
            correlation=None if unit is None else pd.DataFrame(unit @ unit.T, names, names),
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
