"""What every fitted GLM holds: estimates, deviances, residuals, covariance and likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_number, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.families import Family
from eqlpy.inference import covariance, fit_statistics
from eqlpy.models.base.model_data import AllRows, ModelData
from eqlpy.partitioned.quartiles import quartiles
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.linear import fit_lm
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution


class LogLik(float):
    """A log-likelihood: a float that also has `df`, the number of parameters, and `nobs`."""

    df: int
    nobs: int

    def __repr__(self) -> str:
        return f"'log Lik.' {'NA' if np.isnan(self) else format(self, '.7g')} (df={self.df})"


class Related(NamedTuple):
    """One of several fits to the same rows. A difference in `misfit`, over φ, is a likelihood ratio."""

    solution: Solution
    misfit: float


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
class GlmCore:
    """The fields of a `GlmFit` and what is read straight off them. Its other methods build on these."""

    call: str
    _data: ModelData
    _solution: Solution
    _control: Control
    _least_squares: ClassVar[bool] = False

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

    def _covariance_root(self, vcov: Any, dispersion: float | None = None) -> Floats:
        """Return B such that BB' is the covariance that `vcov` names or is, with zeros where aliased."""
        if vcov is None or isinstance(vcov, str):
            type = "expected" if vcov is None else match_arg(vcov, covariance.TYPES, "vcov")
            if type not in covariance.SANDWICHES:
                return covariance.covariance_root(
                    self._rows, self._solution, type, self._dispersion(dispersion)
                )
        if dispersion is not None:
            raise InputError("A sandwich or a matrix of your own has no dispersion. Leave dispersion= out.")
        if isinstance(vcov, str):
            return covariance.covariance_root(self._rows, self._solution, type, 1)
        return covariance.given_root(vcov(self) if callable(vcov) else vcov, self.coefficients)

    @public
    def vcov(
        self, complete: bool = True, *, dispersion: float | None = None, type: str = "expected"
    ) -> pd.DataFrame:
        """Return the covariance of the coefficients; if `complete`, with NaN for the aliased ones.

        `type` is the ``"expected"`` or ``"observed"`` information, or a sandwich, ``"HC0"`` to ``"HC3"``.
        """
        root = self._covariance_root(match_arg(type, covariance.TYPES, "type"), dispersion)
        kept, names = self._solution.triangle.kept, pd.Index(self._data.spec.column_names)
        values = np.full((len(names), len(names)), np.nan)
        values[np.ix_(kept, kept)] = root[kept] @ root[kept].T
        table = pd.DataFrame(values, names, names)
        return table if as_flag(complete, "complete") else table.iloc[kept, kept]

    @property
    def _test_df(self) -> int | None:
        """The degrees of freedom of a coefficient's t test; None where it is a z test."""
        return self.df_residual if self.family.dispersion is None else None

    @property
    def _interval_df(self) -> float:
        """The same for a Wald interval, which in R is normal for every `glm`."""
        return self.df_residual if self._least_squares else np.inf

    def _as_related(self) -> Related:
        return Related(self._solution, self.deviance)

    def _fit_rows(self, rows: Rows) -> Related:
        """Fit other columns on the same rows, as this model was fitted."""
        control = replace(self._control, trace=False)
        solution = fit_lm(rows) if self._least_squares else fit_glm(rows, self.family, None, control)
        return Related(solution, solution.deviance)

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
