"""The result of `dglm`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.display import format_number, html_page_fragment
from eqlpy.display.dglm import dglm_text
from eqlpy.errors import ConvergenceWarning, InputError, name_rows, warn
from eqlpy.inference.prediction import two_sided_quantile
from eqlpy.models.base.interval_table import interval_labels, positions_of
from eqlpy.models.joint.dglm_comparing import (
    Whole,
    as_wholes,
    check_criteria,
    joined_formula,
    split_formula,
    submodel_tests,
)
from eqlpy.models.joint.dglm_core import DglmCore
from eqlpy.models.joint.dglm_plot import draw_panels
from eqlpy.models.joint.dglm_summary import DglmSummary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class DglmFit(DglmCore):
    """A fitted joint model for mean and dispersion.

    Attributes
    ----------
    mean_fit, dispersion_fit
        The submodels, each as the `glm` that it is while the other is held. The first has the weights w/φ.
        The second has the unit deviances as its response, and the dispersions φ as its `fitted_values`.
    coefficients, fitted_values, linear_predictors, deviance, null_deviance, df_residual, rank, y
        Those of `mean_fit`, as are the other fields of a `glm`.
    m2loglik, m2criterion
        −2 times the unrestricted criterion at the estimates, and −2 times that of the `method`.
    converged, boundary, warnings
        Whether the fit converged, whether a dispersion runs to zero, and what `dglm` warned of.
    """

    @public
    def summary(self, dispersion: float | None = None) -> DglmSummary:
        """Return the tables of both submodels. `dispersion` is as in `vcov`."""
        halves = self.mean_fit.summary(dispersion), self.dispersion_fit.summary()
        return DglmSummary(self.call, *halves, self.m2loglik, self.iter, self.warnings, self._closing())

    @public
    def confint(self, parm: Any = None, level: float = 0.95, *, model: str = "mean") -> pd.DataFrame:
        """Return Wald intervals for ``coef(model)``, or for those that `parm` names or numbers from 0."""
        level, estimates = as_level(level, "level"), self.coef(model)
        half = two_sided_quantile(level) * np.sqrt(np.diag(self.vcov(model=model)))
        if not self.converged:
            warn("The fit did not converge, so its intervals are unreliable.", ConvergenceWarning)
        ends = estimates.to_numpy()[:, None] + half[:, None] * [-1, 1]
        table = pd.DataFrame(ends, estimates.index, interval_labels(level))
        return table if parm is None else table.iloc[positions_of(parm, list(estimates.index), "parm")]

    @public
    def predict(
        self,
        newdata: Any = None,
        type: str = "link",
        se_fit: bool = False,
        dispersion: float | None = None,
        terms: str | Sequence[str] | None = None,
        *,
        interval: str = "none",
        level: float = 0.95,
    ) -> pd.Series | pd.DataFrame:
        """Predict the mean, the ``"dispersion"`` φ, or the ``"variance"`` φ V(μ) of a response of weight 1.

        The mean has the types ``"link"``, ``"response"`` and ``"terms"``. The other arguments are those of
        `GlmFit.predict`. The interval of a variance is symmetric in its logarithm.
        """
        type = match_arg(type, ("link", "response", "terms", "dispersion", "variance"), "type")
        if type == "dispersion":
            return self.dispersion_fit.predict(
                newdata, "response", se_fit, None, terms, interval=interval, level=level
            )
        if type != "variance":
            return self.mean_fit.predict(
                newdata, type, se_fit, dispersion, terms, interval=interval, level=level
            )
        if terms is not None:
            raise InputError("terms= applies to type='terms' only.")
        wanted = match_arg(interval, ("none", "confidence"), "interval") != "none"
        quantile, se_fit = two_sided_quantile(as_level(level, "level")), as_flag(se_fit, "se_fit")
        fit, relative_error = self._variances(newdata, self._root(dispersion) if se_fit or wanted else None)
        if not (se_fit or wanted):
            return fit
        table = fit.to_frame("fit")
        if se_fit:
            table["se_fit"] = fit * relative_error
        if wanted:
            table["lwr"], table["upr"] = (fit * np.exp(side * quantile * relative_error) for side in (-1, 1))
        return table

    @np.errstate(all="ignore")
    def _variances(self, newdata: Any, root: Floats | None) -> tuple[pd.Series, Floats]:
        """Return the variances, and the errors of their logarithms under the covariance that `root` gives."""
        variance, first = self.family.variance, 0
        fit: Any = 1.0
        loadings: Any = np.zeros((1, 1))
        for half in (self.mean_fit, self.dispersion_fit):
            target, beta = half._target(newdata), half._solution.beta
            eta = target.X.dot(beta[None])[0] + (0 if target.offset is None else target.offset)
            mean, slope = half.family.link_function.means(eta)
            of_mean = half is self.mean_fit
            support = half.family.support
            possible = (support.lower <= mean) & (mean <= support.upper)
            if not possible.all():
                marks = target.label(1.0 - possible)
                warn(
                    f"The variance of {name_rows(marks.index[marks == 1], int((~possible).sum()))} is NaN: so far "
                    f"from the data, the {half.family.link} link gives no possible "
                    f"{'mean' if of_mean else 'dispersion'}."
                )
            factor = target.label(np.where(possible, variance.value(mean) if of_mean else mean, np.nan))
            fit = fit * factor.to_numpy()
            if root is not None:
                own = np.zeros((root.shape[1], len(factor)))
                rate = slope * variance.log_slope(mean) if of_mean else slope / mean
                complete = target.label(np.zeros(len(eta))).notna().to_numpy()
                own[:, complete] = target.X.dot(root[first : first + len(beta)].T) * rate
                loadings, first = loadings + own, len(beta)
        return pd.Series(fit, factor.index), np.linalg.norm(loadings, axis=0)

    def update(self, formula: str | None = None, dformula: str | None = None, **changes: Any) -> DglmFit:
        """Fit the model again with other formulas or arguments. A ``.`` stands for that side as it is now."""
        record = self._record
        if dformula is not None:
            formula = joined_formula(*split_formula(". ~ ." if formula is None else formula, dformula))
        if formula is not None:
            record = record.changed(formula, betastart=None)
        return record.changed(**changes).run()

    @public
    def anova(self, *others: Any) -> pd.DataFrame:
        """Return R's tests of all terms of each submodel, or with `others` those of `lrtest`.

        ``Seq`` adds the terms of the mean and then those of the dispersion. ``Adj`` tests each set given the other.
        """
        return self.lrtest(*others) if others else submodel_tests(self)

    @public
    def lrtest(self, *others: Any, name: Callable[..., str] | None = None) -> pd.DataFrame:
        """Test by `m2loglik`, as `GlmFit.lrtest` does. ``". ~ . | . - z"`` changes the dispersion's formula."""
        check_criteria(self, others)
        return Whole(self).lrtest(*as_wholes(self, others), name=_on_fits(name))

    @public
    def waldtest(
        self, *others: Any, vcov: Any = None, test: str = "Chisq", name: Callable[..., str] | None = None
    ) -> pd.DataFrame:
        """Test coefficients of either submodel, as `GlmFit.waldtest` does. A `vcov` covers ``coef("full")``."""
        return Whole(self).waldtest(
            *as_wholes(self, others), vcov=_on_fits(vcov), test=test, name=_on_fits(name)
        )

    @public
    def drop1(self, scope: Any = None, *, test: str = "none", k: float = 2) -> pd.DataFrame:
        """Return the AIC without each term of the mean, and with ``test="Chisq"`` its likelihood-ratio test."""
        return Whole(self).drop1(scope, test=test, k=k)

    def BIC(self) -> float:
        """Return `m2loglik` plus log(n) for each coefficient."""
        return Whole(self).BIC()

    def AICc(self) -> float:
        """Return the AIC with Hurvich and Tsai's correction for few rows."""
        return Whole(self).AICc()

    @public
    def plot(self, which: Any = (1, 2, 3, 4), id_n: int = 3, *, ax: Any = None) -> Figure | Axes:
        """Draw diagnostic panels, and return their Figure, or the Axes of a single one.

        Parameters
        ----------
        which
            1, the standardized residuals against the fitted means; 2, their normal Q-Q plot; 3, the observed
            spread against the fitted one; 4, the residuals of the dispersion against the fitted dispersions.
        id_n
            The number of rows to label in each panel.
        ax
            An Axes for each panel; by default those of a new figure.
        """
        return draw_panels(self, which, id_n, ax)

    def _closing(self) -> tuple[str, ...]:
        method = self._estimate.point.method
        lines = [f"Method: {method.title}", f"Minus Twice the Log-Likelihood: {format_number(self.m2loglik)}"]
        if method.restriction:
            lines.append(f"Minus Twice the Restricted Criterion: {format_number(self.m2criterion)}")
        return tuple(lines)

    def __repr__(self) -> str:
        both = self.coefficients, self.dispersion_fit.coefficients
        return dglm_text(self.call, *both, self._closing(), self.n_missing, self.warnings)

    def _repr_html_(self) -> str:
        blocks = ["Mean", self.coefficients, "Dispersion", self.dispersion_fit.coefficients]
        return html_page_fragment(self.call, [*blocks, *self._closing(), *self.warnings])


def _on_fits(function: Any) -> Any:
    """Let a user's function of a fit see the `dglm` behind a `Whole`."""
    return (
        (lambda fit: function(fit.fit if isinstance(fit, Whole) else fit)) if callable(function) else function
    )
