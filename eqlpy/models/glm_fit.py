"""The result of `glm`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_number, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.display import glm_text, html_page_fragment
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.families import Family
from eqlpy.formula import Design
from eqlpy.inference import fit_statistics
from eqlpy.inference.prediction import not_estimable, predictor_variances
from eqlpy.models.glm_summary import GlmSummary
from eqlpy.solver.local import Local, local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution


class LogLik(float):
    """A log-likelihood: a float that also has `df`, the number of parameters, and `nobs`."""

    df: int
    nobs: int

    def __repr__(self) -> str:
        return f"'log Lik.' {'NA' if np.isnan(self) else format(self, '.7g')} (df={self.df})"


@dataclass(frozen=True, repr=False, eq=False)
class GlmFit:
    """A fitted generalized linear model.

    It has R's fields `coefficients`, `fitted_values`, `linear_predictors`, `deviance`, `null_deviance`,
    `df_residual`, `df_null`, `aic`, `iter`, `converged`, `boundary`, `rank`, `family`, `prior_weights`,
    `weights`, `offset`, `y`, `formula` and `call`, and also `nobs`, `n_missing` and `warnings`.
    """

    call: str
    _design: Design
    _block: Block  # every row, with those of weight zero
    _rows: Rows
    _solution: Solution
    _control: Control

    @property
    def formula(self) -> str:
        return self._design.spec.formula

    @property
    def family(self) -> Family:
        return self._solution.family

    @property
    def coefficients(self) -> pd.Series:
        """The estimates; NaN for a column that depends on earlier ones."""
        kept = self._solution.triangle.kept
        values = np.full(self._rows.p, np.nan)
        values[kept] = self._solution.beta[kept]
        return pd.Series(values, list(self._design.spec.column_names))

    @property
    def rank(self) -> int:
        return len(self._solution.triangle.kept)

    @property
    def nobs(self) -> int:
        """The number of rows with a positive weight."""
        return self._rows.n

    @property
    def n_missing(self) -> int:
        """The number of rows dropped for a missing value."""
        return self._design.n_missing

    @property
    def df_residual(self) -> int:
        return self.nobs - self.rank

    @property
    def df_null(self) -> int:
        return self.nobs - self._design.spec.intercept

    @property
    def deviance(self) -> float:
        return self._solution.deviance

    @cached_property
    def null_deviance(self) -> float:
        intercept, offset = self._design.spec.intercept, self._design.offset is not None
        return fit_statistics.null_deviance(self._rows, self._solution, intercept, offset, self._control)

    @property
    def aic(self) -> float:
        return self.AIC()

    @property
    def iter(self) -> int:
        return self._solution.iterations

    @property
    def converged(self) -> bool:
        return self._solution.converged

    @property
    def boundary(self) -> bool:
        return self._solution.boundary

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the iteration warned of. Printing repeats it."""
        return self._solution.warnings

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._design.index, copy=True)

    @np.errstate(all="ignore")
    def _local(self) -> Local:
        return local_at(self.family, self._solution.beta, self._block)

    @property
    def y(self) -> pd.Series:
        return self._series(self._block.y)

    @property
    def prior_weights(self) -> pd.Series:
        return self._series(self._block.prior_weights)

    @property
    def offset(self) -> pd.Series | None:
        return None if self._block.offset is None else self._series(self._block.offset)

    @property
    def linear_predictors(self) -> pd.Series:
        return self._series(self._block.predictor(self._solution.beta))

    @property
    def fitted_values(self) -> pd.Series:
        return self._series(self._local().mu)

    @property
    def weights(self) -> pd.Series:
        """The working weights of the last step."""
        with np.errstate(all="ignore"):
            values = local_at(self.family, self._solution.weights_at, self._block).working_weights
        return self._series(np.where(self._block.prior_weights > 0, values, 0))

    def coef(self) -> pd.Series:
        """Return the coefficients."""
        return self.coefficients

    def fitted(self) -> pd.Series:
        """Return the fitted means."""
        return self._design.per_row(self._local().mu)

    @np.errstate(all="ignore")
    def _residuals(self, type: str) -> Floats:
        local, weights = self._local(), self._block.prior_weights
        if type == "response":
            return local.residual
        if type == "working":
            return local.working_residuals()
        if type == "pearson":
            squares = local.residual * (local.residual / local.variance)
        elif self.df_residual > 0:
            squares = np.maximum(self.family.variance.unit_deviance(self._block.y, local.mu), 0)
        else:
            return np.zeros(len(weights))
        return np.where(weights > 0, np.copysign(np.sqrt(weights * squares), local.residual), 0)

    @public
    def residuals(self, type: str = "deviance") -> pd.Series:
        """Return the ``"deviance"``, ``"pearson"``, ``"working"`` or ``"response"`` residuals."""
        type = match_arg(type, ("deviance", "pearson", "working", "response"), "type")
        return self._design.per_row(self._residuals(type))

    @cached_property
    def _estimated_dispersion(self) -> float:
        return fit_statistics.dispersion(self._rows, self._solution)

    def _dispersion(self, given: float | None) -> float:
        if given is None:
            return self._estimated_dispersion
        if as_number(given, "dispersion") <= 0:
            raise InputError(f"dispersion must be positive, not {given!r}.")
        return float(given)

    @public
    def vcov(self, complete: bool = True, *, dispersion: float | None = None) -> pd.DataFrame:
        """Return the covariance of the coefficients; if `complete`, with NaN for the aliased ones."""
        triangle, names = self._solution.triangle, pd.Index(self._design.spec.column_names)
        values = np.full((triangle.p, triangle.p), np.nan)
        values[np.ix_(triangle.kept, triangle.kept)] = self._dispersion(dispersion) * triangle.covariance()
        table = pd.DataFrame(values, names, names)
        return table if as_flag(complete, "complete") else table.iloc[triangle.kept, triangle.kept]

    @cached_property
    def _log_likelihood(self) -> tuple[float, int]:
        return fit_statistics.log_likelihood(self._rows, self._solution)

    def logLik(self) -> LogLik:
        """Return the log-likelihood, which is NaN for a quasi family."""
        value = LogLik(self._log_likelihood[0])
        value.df, value.nobs = self._log_likelihood[1], self.nobs
        return value

    @public
    def AIC(self, k: float = 2) -> float:
        """Return −2 log-likelihood plus `k` for each parameter."""
        value, df = self._log_likelihood
        return -2 * value + as_number(k, "k") * df

    @public
    def predict(
        self, newdata: Any = None, type: str = "link", se_fit: bool = False, dispersion: float | None = None
    ) -> pd.Series | pd.DataFrame:
        """Predict on the scale of the ``"link"`` or of the ``"response"``.

        Without `newdata` the rows are those of the fit. A row with a missing value gives NaN.
        With `se_fit` the result is a DataFrame with the columns ``fit`` and ``se_fit``.
        """
        type = match_arg(type, ("link", "response"), "type")
        new = None if newdata is None else self._design.spec.encode(newdata)
        X, offset = (self._block.X, self._block.offset) if new is None else (new.X, new.offset)
        if new is not None and (loose := not_estimable(self._rows, self._solution, X)).any():
            warn(
                f"The prediction for {name_rows(new.index[new.complete][loose], int(loose.sum()))} depends on "
                "an aliased coefficient, which was taken as 0: the data do not determine it."
            )

        def labelled(values: Floats) -> pd.Series:
            if new is None:
                return self._design.per_row(values)
            padded = np.full(len(new.index), np.nan)
            padded[new.complete] = values
            return pd.Series(padded, new.index)

        eta = X.dot(self._solution.beta[None])[0] + (0 if offset is None else offset)
        fit = labelled(eta if type == "link" else self.family.linkinv(eta))
        if not as_flag(se_fit, "se_fit"):
            return fit
        error = np.sqrt(self._dispersion(dispersion) * predictor_variances(self._solution, X))
        error = error if type == "link" else error * np.abs(self.family.mu_eta(eta))
        return pd.DataFrame({"fit": fit.to_numpy(), "se_fit": labelled(error).to_numpy()}, fit.index)

    @public
    def summary(self, dispersion: float | None = None) -> GlmSummary:
        """Return the table of coefficients with the deviances; `dispersion` overrides the estimate."""
        phi, estimates = self._dispersion(dispersion), self.coefficients
        unscaled = self.vcov(complete=False, dispersion=1)
        known = dispersion is not None or self.family.dispersion is not None
        table = fit_statistics.coefficient_table(
            unscaled.index,
            estimates.dropna().to_numpy(),
            np.sqrt(phi * np.diag(unscaled)),
            None if known else self.df_residual,
        )
        return GlmSummary(
            call=self.call,
            family=self.family,
            coefficients=table,
            aliased=estimates.isna(),
            dispersion=phi,
            cov_unscaled=unscaled,
            deviance_resid=self._series(self._residuals("deviance")),
            deviance=self.deviance,
            df_residual=self.df_residual,
            null_deviance=self.null_deviance,
            df_null=self.df_null,
            aic=self.aic,
            iter=self.iter,
            n_missing=self.n_missing,
            warnings=self.warnings,
        )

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
