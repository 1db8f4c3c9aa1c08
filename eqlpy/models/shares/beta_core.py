"""What a fitted beta regression holds: estimates, covariance, likelihood and the measures of each row."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, as_number, match_arg, public
from eqlpy.arrays import Floats, Ints
from eqlpy.diagnostics import beta_cases
from eqlpy.errors import FitError, InputError
from eqlpy.families import Link
from eqlpy.inference.prediction import two_sided_quantile
from eqlpy.models.base.call_record import CallRecord
from eqlpy.models.base.interval_table import positions_of
from eqlpy.models.base.model_data import AllRows, ModelData
from eqlpy.models.comparison.comparing import Comparable
from eqlpy.models.glms.glm_core import LogLik
from eqlpy.solver.beta import BetaSolution, inverse
from eqlpy.solver.scoring import Control

PARTS = ("mean", "precision")
INFORMATIONS = ("expected", "observed")


@dataclass(frozen=True, repr=False, eq=False)
class BetaCore(Comparable):
    """The fields of a `BetaFit` and what is read straight off them. Its other methods build on these."""

    call: str
    type: str
    hessian: bool
    note: str
    _data: ModelData
    _estimate: BetaSolution
    _control: Control
    _arguments: CallRecord

    @property
    def _record(self) -> CallRecord:
        return self._arguments

    def _held(self, part: int = 0) -> AllRows:
        assert self._data.dispersion is not None
        return self._data.dispersion if part else self._data.all_rows("betareg")

    @property
    def formula(self) -> str:
        return self._data.spec.formula

    @property
    def link(self) -> Link:
        return self._estimate.problem.links.mean

    @property
    def link_phi(self) -> Link:
        return self._estimate.problem.links.precision

    @property
    def nobs(self) -> int:
        """The number of rows with a positive weight."""
        return self._data.rows.n

    @property
    def n_missing(self) -> int:
        return self._data.n_missing

    @property
    def rank(self) -> int:
        """The number of coefficients of both parts that are not aliased."""
        return len(self._estimate.point.theta)

    @property
    def df_residual(self) -> int:
        return self.nobs - self.rank

    @property
    def df_null(self) -> int:
        return self.nobs - 2

    @property
    def iter(self) -> int:
        return sum(self._estimate.iterations)

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._estimate.warnings

    @property
    def loglik(self) -> float:
        return self._estimate.log_likelihood

    @property
    def aic(self) -> float:
        return self.AIC()

    @property
    def deviance(self) -> float:
        """The sum of the squared deviance residuals."""
        return float(np.sum(beta_cases.residuals(self._estimate, "deviance") ** 2))

    @cached_property
    def pseudo_r_squared(self) -> float:
        """The squared correlation of the linear predictor with the link of the response."""
        return beta_cases.pseudo_r_squared(self._estimate)

    @property
    def y(self) -> pd.Series:
        return self._held().series(self._held().block.y)

    @property
    def prior_weights(self) -> pd.Series:
        return self._held().series(self._held().block.prior_weights)

    @property
    def linear_predictors(self) -> pd.Series:
        return self._held().series(self._predictor(0))

    @property
    def fitted_values(self) -> pd.Series:
        return self._held().series(self.link.linkinv(self._predictor(0)))

    @property
    def coefficients(self) -> pd.Series:
        """The estimates of the mean and then of the precision; NaN for a column that depends on earlier ones."""
        return self.coef()

    def _span(self, model: str) -> slice:
        p = self._data.rows.p
        return {"full": slice(None), "mean": slice(p), "precision": slice(p, None)}[model]

    def _predictor(self, part: int) -> Floats:
        return self._held(part).block.predictor(self._estimate.coefficients[self._span(PARTS[part])])

    @cached_property
    def _kept(self) -> Ints:
        mean, precision = (basis.triangle for basis in self._estimate.problem.bases)
        return np.concatenate([mean.kept, mean.p + precision.kept])

    def _names(self, model: str) -> list[str]:
        mean, precision = (list(self._held(part).design.spec.column_names) for part in (0, 1))
        if precision == ["(Intercept)"] and self.link_phi.name == "identity":
            precision = ["(phi)"]
        elif model == "full":
            precision = [f"(phi)_{name}" for name in precision]
        return [*mean, *precision][self._span(model)]

    def _coefficient_keys(self) -> list[frozenset[str]]:
        mean, precision = (self._held(part).design.spec.column_names for part in (0, 1))
        names = [*mean, *(f"(phi):{name}" for name in precision)]
        return [frozenset(names[j].split(":")) for j in self._kept]

    @public
    def coef(self, model: str = "full") -> pd.Series:
        """Return the coefficients: the ``"full"`` vector, or those of the ``"mean"`` or the ``"precision"``."""
        model = match_arg(model, ("full", *PARTS), "model")
        values = np.full(len(self._estimate.coefficients), np.nan)
        values[self._kept] = self._estimate.coefficients[self._kept]
        return pd.Series(values[self._span(model)], self._names(model))

    @public
    def vcov(self, model: str = "full", *, complete: bool = True, type: str | None = None) -> pd.DataFrame:
        """Return the covariance of the coefficients of `coef`; if `complete`, with NaN for the aliased ones.

        `type` is the ``"expected"`` information, or the ``"observed"``, which `hessian` makes the default.
        """
        model = match_arg(model, ("full", *PARTS), "model")
        type = INFORMATIONS[self.hessian] if type is None else match_arg(type, INFORMATIONS, "type")
        own = inverse(getattr(self._estimate.point, type))
        if own is None and self.converged:
            raise FitError(
                f"The observed information is not positive definite at this {self.type} estimate. "
                "Use the expected information."
            )
        to_kept = self._estimate.problem.to_columns[self._kept]
        values = np.full((len(self._estimate.coefficients),) * 2, np.nan)
        if own is not None:
            values[np.ix_(self._kept, self._kept)] = to_kept @ own @ to_kept.T
        span, names = self._span(model), self._names(model)
        table, defined = pd.DataFrame(values[span, span], names, names), self.coef(model).notna().to_numpy()
        return table if as_flag(complete, "complete") else table.iloc[defined, defined]

    def _root_of(self, vcov: Any) -> Floats:
        named = isinstance(vcov, str)
        return super()._root_of(self.vcov(type=match_arg(vcov, INFORMATIONS, "vcov")) if named else vcov)

    @public
    def confint(self, parm: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Return Wald intervals of the coefficients that `parm` names, or numbers from 0. By default all."""
        level, estimates = as_level(level, "level"), self.coef()
        half = two_sided_quantile(level) * np.sqrt(np.diag(self.vcov()))
        ends = {f"{50 * (1 + side * level):.10g} %": estimates + side * half for side in (-1, 1)}
        rows = slice(None) if parm is None else positions_of(parm, list(estimates.index), "parm")
        return pd.DataFrame(ends).iloc[rows]

    def logLik(self) -> LogLik:
        """Return the log-likelihood."""
        value = LogLik(self.loglik)
        value.df, value.nobs = self.rank, self.nobs
        return value

    @public
    def AIC(self, k: float = 2) -> float:
        """Return −2 log-likelihood plus `k` for each parameter."""
        return -2 * self.loglik + as_number(k, "k") * self.rank

    def _per_row(self, values: Floats) -> pd.Series:
        """Label values for the rows of positive weight. Those of weight zero get 0."""
        design, block = self._held()
        padded = np.zeros(len(block.y))
        padded[block.prior_weights > 0] = values
        return design.per_row(padded)

    def fitted(self) -> pd.Series:
        """Return the fitted means."""
        return self._held().design.per_row(self.fitted_values.to_numpy())

    @public
    def residuals(self, type: str = "quantile") -> pd.Series:
        """Return residuals. All but ``"response"`` are multiplied by the root of the weight.

        Parameters
        ----------
        type
            ``"quantile"``, the normal quantile of the fitted distribution function at y; ``"deviance"``;
            ``"pearson"``; ``"response"``; ``"sweighted"``, logit y standardized; ``"weighted"``, that over
            √φ; or ``"sweighted2"``, that over √(1 − h), which was R's default before betareg 3.2.
        """
        if (type := match_arg(type, beta_cases.RESIDUALS, "type")) != "response":
            return self._per_row(beta_cases.residuals(self._estimate, type))
        return self._held().design.per_row(self._held().block.y - self.fitted_values.to_numpy())

    def hatvalues(self) -> pd.Series:
        """Return the diagonal of the hat matrix of the mean."""
        return self._per_row(beta_cases.hat_values(self._estimate))

    def cooks_distance(self) -> pd.Series:
        """Return the approximate Cook's distance of each row, for the coefficients of the mean."""
        if not self._estimate.problem.bases[0].rank:
            raise InputError(
                "Cook's distance measures a change in the coefficients of the mean, and there are none."
            )
        return self._per_row(beta_cases.cooks_distance(self._estimate))

    def gleverage(self) -> pd.Series:
        """Return the generalized leverage: the derivative of each fitted mean by its own response."""
        return self._per_row(beta_cases.generalized_leverage(self._estimate))
