"""The result of `glm`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_number, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.display import glm_text, html_page_fragment
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.families import Family
from eqlpy.inference import fit_statistics
from eqlpy.inference.prediction import not_estimable, predictor_variances
from eqlpy.models.glm_summary import GlmSummary
from eqlpy.models.model_data import AllRows, ModelData
from eqlpy.partitioned.quartiles import quartiles
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution


class LogLik(float):
    """A log-likelihood: a float that also has `df`, the number of parameters, and `nobs`."""

    df: int
    nobs: int

    def __repr__(self) -> str:
        return f"'log Lik.' {'NA' if np.isnan(self) else format(self, '.7g')} (df={self.df})"


@np.errstate(all="ignore")
def _means(solution: Solution, block: Block) -> Floats:
    return local_at(solution.family, solution.beta, block).mu


@np.errstate(all="ignore")
def _residuals(solution: Solution, type: str, df_residual: int, block: Block) -> Floats:
    local, weights = local_at(solution.family, solution.beta, block), block.prior_weights
    if type == "response":
        return local.residual
    if type == "working":
        return local.working_residuals()
    if type == "pearson":
        squares = local.residual * (local.residual / local.variance)
    elif df_residual > 0:
        squares = np.maximum(solution.family.variance.unit_deviance(block.y, local.mu), 0)
    else:
        return np.zeros(len(weights))
    return np.where(weights > 0, np.copysign(np.sqrt(weights * squares), local.residual), 0)


@dataclass(frozen=True, repr=False, eq=False)
class GlmFit:
    """A fitted generalized linear model.

    It has R's fields `coefficients`, `fitted_values`, `linear_predictors`, `deviance`, `null_deviance`,
    `df_residual`, `df_null`, `aic`, `iter`, `converged`, `boundary`, `rank`, `family`, `prior_weights`,
    `weights`, `offset`, `y`, `formula` and `call`, and also `nobs`, `n_missing` and `warnings`.
    """

    call: str
    _data: ModelData
    _solution: Solution
    _control: Control

    @property
    def _rows(self) -> Rows:
        return self._data.rows

    def _all_rows(self, purpose: str) -> AllRows:
        """The only way to the rows in memory. On a partitioned table it refuses `purpose` by name."""
        return self._data.all_rows(purpose)

    @property
    def formula(self) -> str:
        return self._data.spec.formula

    @property
    def family(self) -> Family:
        return self._solution.family

    @property
    def coefficients(self) -> pd.Series:
        """The estimates; NaN for a column that depends on earlier ones."""
        kept = self._solution.triangle.kept
        values = np.full(self._rows.p, np.nan)
        values[kept] = self._solution.beta[kept]
        return pd.Series(values, list(self._data.spec.column_names))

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
        return self._data.n_missing

    @property
    def df_residual(self) -> int:
        return self.nobs - self.rank

    @property
    def df_null(self) -> int:
        return self.nobs - self._data.spec.intercept

    @property
    def deviance(self) -> float:
        return self._solution.deviance

    @cached_property
    def null_deviance(self) -> float:
        intercept, offset = self._data.spec.intercept, self._data.has_offset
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

    @property
    def y(self) -> pd.Series:
        held = self._all_rows("y")
        return held.series(held.block.y)

    @property
    def prior_weights(self) -> pd.Series:
        held = self._all_rows("prior_weights")
        return held.series(held.block.prior_weights)

    @property
    def offset(self) -> pd.Series | None:
        if not self._data.has_offset:
            return None
        held = self._all_rows("offset")
        return None if held.block.offset is None else held.series(held.block.offset)

    @property
    def linear_predictors(self) -> pd.Series:
        held = self._all_rows("linear_predictors")
        return held.series(held.block.predictor(self._solution.beta))

    @property
    def fitted_values(self) -> pd.Series:
        held = self._all_rows("fitted_values")
        return held.series(_means(self._solution, held.block))

    @property
    def weights(self) -> pd.Series:
        """The working weights of the last step."""
        held = self._all_rows("weights")
        with np.errstate(all="ignore"):
            values = local_at(self.family, self._solution.weights_at, held.block).working_weights
        return held.series(np.where(held.block.prior_weights > 0, values, 0))

    def coef(self) -> pd.Series:
        """Return the coefficients."""
        return self.coefficients

    def fitted(self) -> pd.Series:
        """Return the fitted means."""
        design, block = self._all_rows("fitted()")
        return design.per_row(_means(self._solution, block))

    @public
    def residuals(self, type: str = "deviance") -> pd.Series:
        """Return the ``"deviance"``, ``"pearson"``, ``"working"`` or ``"response"`` residuals."""
        type = match_arg(type, ("deviance", "pearson", "working", "response"), "type")
        design, block = self._all_rows("residuals()")
        return design.per_row(_residuals(self._solution, type, self.df_residual, block))

    def _summary_residuals(self) -> pd.Series:
        """Return the deviance residuals, or for a partitioned table the quartiles that a summary prints."""
        residuals = partial(_residuals, self._solution, "deviance", self.df_residual)
        if not self._data.in_memory:
            return quartiles(self._rows, residuals, self._data.n_weightless)
        held = self._all_rows("summary()")
        return held.series(residuals(held.block))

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
        triangle, names = self._solution.triangle, pd.Index(self._data.spec.column_names)
        values = np.full((triangle.p, triangle.p), np.nan)
        values[np.ix_(triangle.kept, triangle.kept)] = self._dispersion(dispersion) * triangle.covariance()
        table = pd.DataFrame(values, names, names)
        return table if as_flag(complete, "complete") else table.iloc[triangle.kept, triangle.kept]

    def sigma(self) -> float:
        """Return the root of the deviance per residual degree of freedom."""
        return float(np.sqrt(max(self.deviance, 0) / (self.df_residual or np.nan)))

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
        new = None if newdata is None else self._data.spec.encode(newdata)
        source = new or self._all_rows("predict() without newdata").block
        X, offset = source.X, source.offset
        if new is not None and (loose := not_estimable(self._rows, self._solution, X)).any():
            warn(
                f"The prediction for {name_rows(new.index[new.complete][loose], int(loose.sum()))} depends on "
                "an aliased coefficient, which was taken as 0: the data do not determine it."
            )

        def labelled(values: Floats) -> pd.Series:
            if new is None:
                return self._all_rows("predict()").design.per_row(values)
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
        return self._summary_of(
            call=self.call,
            family=self.family,
            coefficients=table,
            aliased=estimates.isna(),
            dispersion=phi,
            cov_unscaled=unscaled,
            deviance_resid=self._summary_residuals(),
            deviance=self.deviance,
            df_residual=self.df_residual,
            null_deviance=self.null_deviance,
            df_null=self.df_null,
            aic=self.aic,
            iter=self.iter,
            n_missing=self.n_missing,
            warnings=self.warnings,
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
