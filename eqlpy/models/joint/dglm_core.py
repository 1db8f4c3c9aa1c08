"""What a `dglm` holds: its two submodels, their joint covariance, and its likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_number, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.errors import ConvergenceWarning, warn
from eqlpy.families import Family
from eqlpy.models.base.call_record import CallRecord
from eqlpy.models.base.inputs import describe_call
from eqlpy.models.base.model_data import AllRows, ModelData
from eqlpy.models.glms.glm_core import LogLik
from eqlpy.models.joint.dglm_comparing import joined_formula
from eqlpy.models.joint.dglm_estimate import JointEstimate
from eqlpy.models.joint.dglm_submodels import Halves, Submodel
from eqlpy.solver.scoring import Control

T = TypeVar("T")
MODELS = ("mean", "dispersion", "full")
PREFIX = "(phi)_"  # of a dispersion coefficient among all


class _OfMean(Generic[T]):
    """A field that is read from the submodel of the mean."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, fit: DglmCore | None, owner: type) -> T:
        return self if fit is None else getattr(fit.mean_fit, self.name)  # type: ignore[return-value]


def _matrix(held: AllRows) -> pd.DataFrame:
    return pd.DataFrame(held.block.X.toarray(), held.design.index, list(held.design.spec.column_names))


@dataclass(frozen=True, repr=False, eq=False)
class DglmCore:
    """The fields of a `DglmFit` and what is read straight off them."""

    call: str
    mean_fit: Submodel
    dispersion_fit: Submodel
    _data: ModelData
    _estimate: JointEstimate
    _control: Control
    _record: CallRecord
    _whitened_covariance: Floats

    @classmethod
    def _of(cls, data: ModelData, estimate: JointEstimate, control: Control, phistart: Any = None) -> Self:
        assert data.record is not None
        assert data.dispersion is not None
        family, dlink, dformula = estimate.family, estimate.dlink, data.dispersion.design.spec.formula
        shown: dict[str, Any] = {"dlink": None if dlink.name == "log" else f'"{dlink.name}"'}
        shown |= {"method": None if estimate.method == "ml" else f'"{estimate.method}"'}
        call = describe_call(
            "dglm", f"{data.spec.formula}, dformula = {dformula}", family.call, **shown, **data.row_arguments
        )
        given = dict(data.record.arguments)
        given["formula"], given["betastart"] = joined_formula(given["formula"], dformula), data.start
        del given["n_jobs"], given["start"]
        given |= CallRecord.of("", {"phistart": phistart}).arguments
        given |= {"family": family, "dlink": dlink, "method": estimate.method, "control": control}
        with np.errstate(all="ignore"):
            covariance = estimate.point.covariance()
            if estimate.outcome.vanishing.any():  # nothing was estimated
                covariance = covariance * np.nan
            halves = Halves(data, estimate.rows, estimate.outcome, covariance)
            mean, spread = (
                halves.mean(family, f"mean of {call}"),
                halves.dispersion(dlink, f"dispersion of {call}"),
            )
        return cls(call, mean, spread, data, estimate, control, CallRecord("dglm", given), covariance)

    formula = _OfMean[str]()
    coefficients = _OfMean[pd.Series]()
    fitted_values = _OfMean[pd.Series]()
    linear_predictors = _OfMean[pd.Series]()
    weights = _OfMean[pd.Series]()
    offset = _OfMean["pd.Series | None"]()
    y = _OfMean[pd.Series]()
    deviance = _OfMean[float]()
    null_deviance = _OfMean[float]()
    rank = _OfMean[int]()
    nobs = _OfMean[int]()
    n_missing = _OfMean[int]()
    df_residual = _OfMean[int]()
    df_null = _OfMean[int]()
    iter = _OfMean[int]()
    converged = _OfMean[bool]()
    _test_df = _OfMean["int | None"]()

    @property
    def dformula(self) -> str:
        return self.dispersion_fit.formula

    @property
    def family(self) -> Family:
        return self._estimate.family

    @property
    def method(self) -> str:
        return self._estimate.method

    @property
    def m2loglik(self) -> float:
        """−2 times the unrestricted log-likelihood, extended quasi-likelihood or pseudo-likelihood."""
        return self._estimate.m2loglik

    @property
    def m2criterion(self) -> float:
        """−2 times the criterion of the method. It differs from `m2loglik` for the restricted ones."""
        return self._estimate.m2criterion

    @property
    def boundary(self) -> bool:
        """Whether the dispersion runs to zero in some rows."""
        return bool(self._estimate.outcome.vanishing.any())

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the iteration warned of. Printing repeats it."""
        return self._estimate.warnings

    @property
    def prior_weights(self) -> pd.Series:
        held = self._data.all_rows("prior_weights")
        return held.series(held.block.prior_weights)

    @property
    def x(self) -> pd.DataFrame:
        """The model matrix of the mean."""
        return _matrix(self._data.all_rows("x"))

    @property
    def z(self) -> pd.DataFrame:
        """The model matrix of the dispersion."""
        return _matrix(self.dispersion_fit._all_rows("z"))

    @property
    def aic(self) -> float:
        return self.AIC()

    @public
    def coef(self, model: str = "mean") -> pd.Series:
        """Return the coefficients of the ``"mean"``, the ``"dispersion"`` or the ``"full"`` model."""
        model = match_arg(model, MODELS, "model")
        if model == "full":
            return pd.concat([self.coefficients, self.dispersion_fit.coefficients.add_prefix(PREFIX)])
        return self.coefficients if model == "mean" else self.dispersion_fit.coefficients

    @cached_property
    def _unscaled_root(self) -> Floats:
        rows, point, covariance = self._estimate.rows, self._estimate.point, self._whitened_covariance
        known = np.isfinite(covariance).all()
        root = point.root() @ np.linalg.cholesky(covariance) if known else covariance
        mean, spread = root[: self.rank].T, root[self.rank :].T
        return np.hstack([rows.x_basis.to_coefficients(mean), rows.z_basis.to_coefficients(spread)]).T

    def _root(self, dispersion: float | None = None) -> Floats:
        """Return B, with a row for each coefficient of both submodels, such that BB' is their covariance."""
        root = self._unscaled_root.copy()
        root[: len(self.coefficients)] *= np.sqrt(self.mean_fit._dispersion(dispersion))
        return root

    @public
    def vcov(
        self, complete: bool = True, *, model: str = "mean", dispersion: float | None = None
    ) -> pd.DataFrame:
        """Return the covariance of ``coef(model)``; if `complete`, with NaN for the aliased coefficients.

        As in R, that of the mean is scaled by the Pearson statistic over its degrees of freedom. With
        ``dispersion=1`` it is the inverse of the information.
        """
        estimates, root = self.coef(model), self._root(dispersion)
        first = len(self.coefficients) * (match_arg(model, MODELS, "model") == "dispersion")
        root = np.where(estimates.isna().to_numpy()[:, None], np.nan, root[first : first + len(estimates)])
        table, kept = (
            pd.DataFrame(root @ root.T, estimates.index, estimates.index),
            np.flatnonzero(estimates.notna()),
        )
        return table if as_flag(complete, "complete") else table.iloc[kept, kept]

    def fitted(self) -> pd.Series:
        """Return the fitted means. The dispersions are ``predict(type="dispersion")``."""
        return self.mean_fit.fitted()

    @public
    def residuals(self, type: str = "deviance") -> pd.Series:
        """Return the residuals of the mean, as `GlmFit.residuals` does.

        The deviance and Pearson residuals are divided by the root of their row's dispersion.
        """
        return self.mean_fit.residuals(type)

    def hatvalues(self) -> pd.Series:
        """Return the leverages in the model for the mean. `mean_fit` has the other diagnostics of a `glm`."""
        return self.mean_fit.hatvalues()

    @public
    def rstandard(self, type: str = "deviance") -> pd.Series:
        """Return the ``"deviance"`` or ``"pearson"`` residuals of the mean, standardized as in `glm`."""
        return self.mean_fit.rstandard(type=type)

    def cooks_distance(self) -> pd.Series:
        """Return Cook's distances for the mean, with the dispersions held."""
        return self.mean_fit.cooks_distance()

    def logLik(self) -> LogLik:
        """Return −`m2loglik`/2, whose `df` counts the coefficients of both submodels."""
        if not self.converged:
            message = f"The fit of {self.formula} with the dispersion {self.dformula} did not converge"
            warn(f"{message}, so its likelihood is not a maximum.", ConvergenceWarning)
        value = LogLik(-self.m2loglik / 2)
        value.df, value.nobs = self.rank + self.dispersion_fit.rank, self.nobs
        return value

    @public
    def AIC(self, k: float = 2) -> float:
        """Return `m2loglik` plus `k` for each coefficient."""
        value = self.logLik()
        return -2 * value + as_number(k, "k") * value.df
