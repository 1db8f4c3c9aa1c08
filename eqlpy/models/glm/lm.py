"""Linear models, as R's ``lm`` fits them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_floats, as_level, as_number, match_arg, public
from eqlpy.arrays import ByRow, Data, Floats
from eqlpy.core import fit_statistics
from eqlpy.core.covariance import Covariance
from eqlpy.core.data import prepare
from eqlpy.core.fit import About
from eqlpy.core.inputs import describe_call
from eqlpy.core.interval_table import two_sided_quantile
from eqlpy.core.new_data import Target, target_of
from eqlpy.display.page import Page, Shown
from eqlpy.display.r_layout import estimate_lines, r_style
from eqlpy.errors import InputError, warn
from eqlpy.families import make_link
from eqlpy.formula import ModelSpec
from eqlpy.formula.evaluate import Evaluator, NewScope
from eqlpy.formula.frame import Frame
from eqlpy.formula.row_labels import RowLabels, labels_of
from eqlpy.formula.table import open_table
from eqlpy.models.glm.predict import Band, predict_glm
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.glm.summary import LmSummary
from eqlpy.solver.linear import fit_lm
from eqlpy.solver.scoring import Control

_ROUNDING = 1e-30  # R's share of the fitted sum of squares, below which the residuals are rounding
_PERFECT = "The fit is essentially perfect, so its standard errors and tests reflect rounding alone."


def _new_weights(spec: ModelSpec, expression: str, newdata: Data) -> Floats:
    table = open_table(newdata, "newdata")
    return Frame(table).add_argument("weights", expression, Evaluator(NewScope(table, spec.learnt)))


def _per_row(target: Target, given: object, argument: str) -> Floats:
    """Return one number, or an array with one for each row of the result, for the complete rows."""
    values = as_floats(given, argument)
    complete = target.complete
    if values.shape not in ((), (1,), complete.shape) or np.any(values < 0):
        raise InputError(f"{argument} must be one number or {len(complete)}, and none of them negative.")
    return np.broadcast_to(values, complete.shape)[complete]


@dataclass(frozen=True, repr=False, eq=False)
class LmFit(GlmFit):
    """A linear model: a Gaussian `GlmFit` with the defaults, summary and printing of R's ``lm``.

    It has the attributes of `GlmFit`. Its `deviance` is the residual sum of squares.
    """

    least_squares = True

    @public
    def residuals(self, type: str = "working") -> pd.Series:
        """Return y − ŷ; the types ``"deviance"`` and ``"pearson"`` multiply it by the root of the weight."""
        return super().residuals(type)

    @public
    def summary(self, correlation: bool = False, *, vcov: Covariance = None) -> LmSummary:  # type: ignore[override]
        """Return the table of coefficients, with R² and the F test of all terms.

        Parameters
        ----------
        correlation, vcov
            As in `GlmFit.summary`.

        Returns
        -------
        LmSummary
            It has the table `coefficients`, and `r_squared`, `adj_r_squared`, `sigma`, `fstatistic`, `df`,
            `residuals` and `cov_unscaled`.
        """
        general = super().summary(None, correlation, vcov=vcov)
        intercept = self.data.spec.intercept
        explained, fitted = fit_statistics.explained_squares(self.solution, intercept)
        perfect = self.df_residual > 0 and self.deviance <= _ROUNDING * fitted
        if perfect:
            warn(_PERFECT)
        r_squared = adjusted = 0.0
        fstatistic = None
        if (df := self.rank - intercept) > 0:
            with np.errstate(all="ignore"):
                r_squared = float(np.divide(explained, explained + self.deviance))
                value = np.divide(explained / df, general.dispersion)
            if vcov is not None:
                slopes = self.solution.triangle.kept[int(intercept) :]
                value = (
                    self.factored_covariance(vcov).take(slopes).wald_statistic(self.solution.beta[slopes])
                    / df
                )
            adjusted = 1 - (1 - r_squared) * self.df_null / (self.df_residual or np.nan)
            fstatistic = pd.Series([value, df, self.df_residual], ["value", "numdf", "dendf"])
        return LmSummary(
            call=self.call,
            coefficients=general.coefficients,
            aliased=general.aliased,
            residuals=general.deviance_resid,
            sigma=float(np.sqrt(general.dispersion)),
            df=(self.rank, self.df_residual, self.rows.p),
            r_squared=r_squared,
            adj_r_squared=adjusted,
            fstatistic=fstatistic,
            cov_unscaled=vars(general)["cov_unscaled"],
            weighted=fit_statistics.weights_vary(self.rows) or self.data.n_weightless > 0,
            vcov_type=general.vcov_type,
            correlation=general.correlation,
            n_missing=self.n_missing,
            unit_notes=self.unit_notes,
            warnings=(*general.warnings, _PERFECT) if perfect else general.warnings,
        )

    @public
    def predict(  # type: ignore[override]
        self,
        newdata: Data = None,
        se_fit: bool = False,
        scale: float | None = None,
        df: float = np.inf,
        interval: str = "none",
        level: float = 0.95,
        type: str = "response",
        terms: str | Sequence[str] | None = None,
        *,
        pred_var: ArrayLike | None = None,
        weights: ByRow = None,
        vcov: Covariance = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict, with the arguments of R's ``predict.lm``. Intervals use the t distribution.

        Parameters
        ----------
        newdata, se_fit, level, type, terms, vcov
            As in `GlmFit.predict`.
        scale, df
            A residual standard deviation to use in place of the estimate, and its degrees of freedom.
        interval
            ``"confidence"`` for the mean, or ``"prediction"`` for a new response.
        pred_var, weights
            The variance of each new response, or else its weight: a number or an array. `weights` may also
            be a column of `newdata` or an R expression.

        Returns
        -------
        Series or DataFrame
            As in `GlmFit.predict`.
        """
        type = match_arg(type, ("response", "terms", "link"), "type")
        interval = match_arg(interval, ("none", "confidence", "prediction"), "interval")
        if scale is None:
            phi, df = self.phi(), self.df_residual
        elif as_number(scale, "scale") > 0 and (df == np.inf or as_number(df, "df") > 0):
            phi = scale**2
        else:
            raise InputError(f"scale and df must be positive, not {scale!r} and {df!r}.")
        target, band = target_of(self, newdata), Band(two_sided_quantile(as_level(level, "level"), df))
        if interval == "prediction":
            labels = RowLabels(self.y.index, "fit.y") if newdata is None else labels_of(newdata, "newdata")
            labels.check("pred_var", pred_var)
            labels.check("weights", weights)
            if isinstance(weights, str) and newdata is not None:
                weights = _new_weights(self.data.spec, weights, newdata)
            band = band._replace(noise=self._noise(target, newdata is None, phi, pred_var, weights))
        type = "terms" if type == "terms" else "link"
        wanted = interval != "none" or as_flag(se_fit, "se_fit")
        covariance = self.factored_covariance(vcov, None if scale is None else phi) if wanted else None
        return predict_glm(
            self, target, type, se_fit, covariance, terms, None if interval == "none" else band
        )

    def _noise(
        self, target: Target, own_rows: bool, phi: float, pred_var: ArrayLike | None, weights: ByRow
    ) -> Floats:
        """Return the variance of a new response in each complete row."""
        if pred_var is not None:
            return _per_row(target, pred_var, "pred_var")
        if weights is not None or own_rows:
            prior = self.prior_weights.to_numpy() if weights is None else _per_row(target, weights, "weights")
            with np.errstate(divide="ignore"):
                return phi / prior
        if "weights" in self.data.row_arguments:
            warn("The fit is weighted, and the new rows were given a weight of 1. Pass weights= for theirs.")
        return np.array(phi)

    def about(self) -> About:
        return super().about()._replace(name="lm")

    def page(self) -> Page:
        lines = estimate_lines(self.coefficients, "Coefficients:", "No coefficients")
        return Page(
            self.call, [Shown(lines, [self.coefficients])], warnings=self.unit_notes, style=r_style(end="\n")
        )


@public
def lm(
    formula: str,
    data: Data = None,
    subset: ByRow = None,
    weights: ByRow = None,
    na_action: str = "omit",
    *,
    contrasts: Mapping[str, Any] | None = None,
    offset: ByRow = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
) -> LmFit:
    """Fit a linear model by least squares.

    Parameters
    ----------
    formula, data, subset, weights, na_action, contrasts, offset, env, n_jobs
        As in `glm`. A weight divides the variance of its row.

    Returns
    -------
    LmFit
        The fit. Its summary has `r_squared`, `adj_r_squared`, `sigma` and `fstatistic`.

    References
    ----------
    R's ``stats::lm``, for one response.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> fit = lm("log(cycles) ~ x1 + x2 + x3", datasets.load("yarn"))
    >>> round(fit.summary().r_squared, 4)
    0.9658
    """
    prepared = prepare(
        formula,
        data,
        link=make_link("identity"),
        family_name="The linear model",
        weights=weights,
        subset=subset,
        offset=offset,
        na_action=na_action,
        contrasts=contrasts,
        env=env,
        n_jobs=n_jobs,
    )
    call = describe_call("lm", prepared.spec.formula, None, **prepared.row_arguments)
    return LmFit(
        prepared, prepared.call_of(lm, "start", "etastart", "mustart"), call, fit_lm(prepared.rows), Control()
    )
