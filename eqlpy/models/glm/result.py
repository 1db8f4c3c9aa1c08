"""The result of `glm`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import Unasked, as_flag, as_level, as_number, as_seed, as_whole, match_arg, public
from eqlpy.arrays import Data
from eqlpy.core.covariance import TYPES, Covariance, describe_covariance
from eqlpy.core.fit import About, ExtractedAIC
from eqlpy.core.fit_statistics import normal_misfit
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import Picked, coefficient_table, two_sided_quantile
from eqlpy.core.new_data import target_of
from eqlpy.diagnostics.case_frame import CaseFrame
from eqlpy.diagnostics.classical import Classical
from eqlpy.diagnostics.distributions import quantile_residuals
from eqlpy.diagnostics.fit_panels import draw_glm_panels
from eqlpy.diagnostics.influence_measures import InfluenceMeasures, by_case, by_coefficient
from eqlpy.diagnostics.residuals import generalized_leverages, glm_residuals, summary_residuals
from eqlpy.display.axes import SomeAxes
from eqlpy.display.page import Page, Paged, Shown
from eqlpy.display.panels import Which
from eqlpy.display.r_layout import estimate_lines, missing_lines, r_style
from eqlpy.display.sentences import NO_TREND, ON_LINE
from eqlpy.errors import InputError
from eqlpy.habits import RList
from eqlpy.inference.anova import analyse
from eqlpy.inference.coefficient_intervals import PROFILE_TESTS, glm_intervals, interval_method
from eqlpy.inference.scopes import TermScope, terms_to_add, terms_to_drop
from eqlpy.inference.single_terms import ByDeviance, as_scale
from eqlpy.inference.stepwise import StepScope, select
from eqlpy.models.base import Model
from eqlpy.models.glm.predict import Band, predict_glm
from eqlpy.models.glm.r_program import glm_program
from eqlpy.models.glm.summary import GlmSummary, glm_finding, labelled_covariance
from eqlpy.models.glm.text import rounded
from eqlpy.rcode.program import Program
from eqlpy.solver.local import local_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = {
    1: f"Residuals against the fit {NO_TREND}",
    2: ON_LINE,
    3: "The spread of the residuals should be level, if the variance function is right.",
    5: "Rows towards the right-hand corners move the fit most.",
}


@dataclass(frozen=True, repr=False, eq=False)
class GlmFit(GlmCore, Model, Paged, RList):
    """A fitted generalized linear model.

    Values for each row carry the index of your table. The methods that refit the model keep its rows, weights and
    offset. A fit can be pickled to pass it between processes, but another version of eqlpy may not read the pickle.
    To store a fit, use `save_model`.

    Attributes
    ----------
    coefficients
        The estimates. One is NaN if it is aliased, which means that its column depends on earlier ones.
    fitted_values, linear_predictors
        The mean of each row, and the same on the scale of the link.
    deviance, df_residual
        The residual deviance and its degrees of freedom.
    null_deviance, df_null
        The same for the model without any terms.
    aic, rank
        The AIC, and the number of coefficients that are not aliased.
    iter, converged, boundary, warnings
        The number of iterations, whether they converged, whether they ended at the edge of the valid means, and the
        text of any warnings.
    y, prior_weights, offset, weights
        The response, weights and offset of each row, and the working weights of the last step.
    family, formula, call
        The family, and the text of the formula and of the call.
    model, terms, xlevels
        The `model_frame`, the terms of the formula, and the levels of each factor.
    nobs, n_missing
        The number of rows with a positive weight, and the number dropped for a missing value.
    units
        What each date, time or duration in the model counts, such as days.
    """

    @property
    def df_null(self) -> int:
        return self.nobs - self.data.spec.intercept

    @property
    def weights(self) -> pd.Series:
        """The working weights of the last step."""
        held = self.data.all_rows("weights")
        with np.errstate(all="ignore"):
            values = local_at(self.family, self.solution.weights_at, held.block).working_weights
        return held.series(np.where(held.block.prior_weights > 0, values, 0))

    def coef(self) -> pd.Series:
        """Return the coefficients."""
        return self.coefficients

    @public
    def vcov(
        self, complete: bool = True, *, dispersion: float | None = None, type: str = "expected"
    ) -> pd.DataFrame:
        """Return the covariance of the coefficients.

        Parameters
        ----------
        complete
            Whether to keep the aliased coefficients, with NaN.
        dispersion
            A known dispersion, to use in place of the estimate.
        type
            ``"expected"`` uses the expected information, as R does. ``"observed"`` uses the observed information,
            which is the same under a canonical link. ``"HC0"`` to ``"HC5"`` are the sandwiches of `vcovHC`.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient.
        """
        return self.covariance(
            self.factored_covariance(match_arg(type, TYPES, "type"), dispersion), "full", complete
        )

    @public
    def predict(
        self,
        newdata: Data = None,
        type: str = "link",
        se_fit: bool = False,
        dispersion: float | None = None,
        terms: str | Sequence[str] | None = None,
        *,
        interval: str = "none",
        level: float = 0.95,
        method: str = "link",
        vcov: Covariance = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict on the scale of the ``"link"`` or the ``"response"``, or for each of the ``"terms"``.

        Parameters
        ----------
        newdata
            A table, or a dict of columns. By default the rows of the fit are used.
        type
            ``"link"`` gives the linear predictor, and ``"response"`` the mean. ``"terms"`` gives a centred column
            for each term.
        se_fit
            Whether to add the standard errors.
        dispersion
            A known dispersion, to use in place of the estimate.
        terms
            The labels of the terms to return for ``type="terms"``. The sum of all terms leaves out the offset and
            ``result.attrs["constant"]``.
        interval, level
            ``"confidence"`` adds an interval for the mean, from normal quantiles, at this confidence level.
        method
            On the scale of the response, ``"link"`` transforms the interval of the linear predictor, and
            ``"delta"`` is symmetric and can leave the range of the mean (Thaler 2009, section 2.4.2).
        vcov
            The covariance behind the errors and intervals, as in `summary`.

        Returns
        -------
        Series or DataFrame
            The predictions. With errors or intervals they are the column ``fit``, beside ``se_fit``, or ``lwr`` and
            ``upr``. For ``type="terms"``, each of these is itself a table with a column for each term.

        Notes
        -----
        An offset is evaluated in the new data if it is in the formula or was given as a string. One that was given
        as an array cannot be, and that is an error. Some new rows need care:

        - A row with a missing value gives NaN.
        - A level that the fit has not seen is an error.
        - A mean that depends on an aliased coefficient, as in an empty cell, gets R's value and a warning.
        - A mean outside the family's range gets R's value and a warning, and no transformed interval.
        - A row with an exposure of zero has a mean of 0.
        - A row with an infinite variable gets its limit or NaN, with a warning.
        """
        type = match_arg(type, ("link", "response", "terms"), "type")
        if isinstance(interval, str) and interval.startswith("pred"):
            raise InputError("Only an lm has prediction intervals. For the mean, use interval='confidence'.")
        delta = match_arg(method, ("link", "delta"), "method") == "delta"
        band = Band(two_sided_quantile(as_level(level, "level")), delta=delta)
        wanted = match_arg(interval, ("none", "confidence"), "interval") != "none"
        covariance = (
            self.factored_covariance(vcov, dispersion) if wanted or as_flag(se_fit, "se_fit") else None
        )
        return predict_glm(
            self, target_of(self, newdata), type, se_fit, covariance, terms, band if wanted else None
        )

    @public
    def anova(  # type: ignore[override]
        self,
        *others: object,
        dispersion: float | None = None,
        test: str | None = None,
        scale: float = 0,
        score_dispersion: str = "larger",
    ) -> pd.DataFrame:
        """Return the analysis of deviance: of this fit's terms added in turn, or of several fits.

        Parameters
        ----------
        *others
            Fits to the same rows, each within or around the one before it. With a model of another kind among
            them, the table is that of `lrtest`.
        dispersion, scale
            A known dispersion, under the names that R gives it for `glm` and for `lm`. By default it is
            that of the largest model.
        test
            ``"Chisq"`` or ``"LRT"``, ``"F"``, ``"Rao"``, ``"Cp"`` or ``"none"``. The default is F for
            `lm` and Chisq for `glm_nb`. For `glm` it is none, and from R 4.4 Chisq if the dispersion is known and
            F if it is not; see `r_version`.
        score_dispersion
            Whether the score test takes an estimated dispersion from the ``"larger"`` model, as R does, or
            from the ``"smaller"``, as Kulich (2021) does.
        """
        if as_scale(scale) and dispersion is not None:
            raise InputError("scale and dispersion mean the same. Give one of them.")
        return analyse(self, others, scale or dispersion, test, score_dispersion)

    @public
    def drop1(  # type: ignore[override]
        self,
        scope: TermScope = None,
        scale: float = 0,
        test: str = "none",
        k: float = 2,
        *,
        criterion: str = "AIC",
        score_dispersion: str = "larger",
    ) -> pd.DataFrame:
        """Return the fit without each term in turn.

        Parameters
        ----------
        scope
            The terms, as a formula or a list of labels. By default, those that lie within no other.
        scale
            A known dispersion; 0 to estimate it.
        test
            ``"none"``, ``"Chisq"`` or ``"LRT"``, ``"F"``, or ``"Rao"``.
        k
            The penalty for each parameter; log(n) gives the BIC.
        criterion
            ``"AIC"``, or ``"AICc_eql"``, which a quasi-likelihood model has too.
        score_dispersion
            As in `anova`.
        """
        settings = ByDeviance.read(self, "drop1", scale, k, criterion, test, score_dispersion)
        return settings.deletions(self, terms_to_drop(self.full_formula, scope))

    @public
    def add1(
        self,
        scope: TermScope = None,
        scale: float = 0,
        test: str = "none",
        k: float = 2,
        *,
        criterion: str = "AIC",
        score_dispersion: str = "larger",
    ) -> pd.DataFrame:
        """Return the fit with each term of `scope` added in turn; the other arguments are `drop1`'s.

        Of a formula such as ``"~ .^2 + x"``, only the terms whose margins are in the model are tried.
        """
        settings = ByDeviance.read(self, "add1", scale, k, criterion, test, score_dispersion)
        return settings.additions(self, terms_to_add(self.full_formula, scope))

    @public
    def step(
        self,
        scope: TermScope = None,
        scale: float = 0,
        direction: str | None = None,
        trace: int = 1,
        keep: Callable[..., object] | None = None,
        steps: int = 1000,
        k: float = 2,
        *,
        criterion: str | None = None,
        test: str = "none",
    ) -> Self:
        """Drop and add terms one at a time, as long as the criterion falls.

        Parameters
        ----------
        scope
            The largest model as a formula, or a dict with the formulas ``"lower"`` and ``"upper"``. A ``.``
            stands for this fit's terms.
        scale, k
            As in `drop1`.
        direction
            ``"both"``, ``"backward"`` or ``"forward"``. The default is both with a `scope`, else backward.
        trace
            Print each step's table; 0 for silence.
        keep
            A function of each fit on the path and its criterion. The result's `keep` lists what it returns.
        steps
            The most steps to take.
        criterion
            ``"AIC"`` or ``"AICc_eql"``. The default is the AIC if the family has a likelihood.
        test
            A test of `drop1` to show in the trace. It does not change the path.

        Returns
        -------
        GlmFit
            The chosen fit, whose `anova` is the table of the steps taken.
        """
        if criterion is None:
            criterion = "AIC" if self.family.likelihood else "AICc_eql"
        settings = ByDeviance.read(self, "step", scale, k, criterion, test)
        return select(self, StepScope.of(self, scope, direction), settings, steps, trace, keep)

    @public
    def extractAIC(self, scale: float = 0, k: float = 2) -> ExtractedAIC:
        """Return the number of coefficients and the criterion that `step` compares.

        That of an `lm` lacks the constant of `AIC`, and with a known variance `scale` it is Mallows' Cp.
        """
        scale, k = as_scale(scale), as_number(k, "k")
        if self.least_squares:
            return ExtractedAIC(
                self.rank, float(normal_misfit(self.deviance, self.nobs, scale)) + k * self.rank
            )
        uncounted = 2 * ("theta" in self.nuisance)  # as in MASS, θ is left out here
        return ExtractedAIC(self.rank, self.aic - uncounted + (k - 2) * self.rank)

    @public
    def confint(
        self,
        parm: Picked = None,
        level: float = 0.95,
        *,
        method: str | None = None,
        vcov: Covariance = None,
        dispersion: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 1,
        test: str = "LRT",
    ) -> pd.DataFrame:
        """Return confidence intervals of the coefficients; NaN for an aliased one.

        Parameters
        ----------
        parm
            The coefficients, by name or by position from 0. By default all.
        level
            The confidence level.
        method
            ``"profile"`` finds where the scaled deviance has risen by the χ² quantile. An end that does not
            exist is infinite, with a warning. ``"wald"`` takes normal quantiles of the standard error, and is
            the default with `vcov`. For an `lm`, both give the t interval.
        vcov, dispersion
            As in `summary`.
        n_jobs
            Workers that share the ends of profile intervals.
        verbose
            1 shows a progress bar once they have taken two seconds, and 0 never does.
        test
            What a profile inverts: the likelihood ratio, ``"LRT"``, or the score test, ``"Rao"``. For one
            binomial share the second gives Wilson's interval.
        """
        level, verbose = (
            as_level(level, "level"),
            verbose if isinstance(verbose, bool) else as_whole(verbose, "verbose", 0, 2),
        )
        method = interval_method(method, vcov)
        if match_arg(test, PROFILE_TESTS, "test") == "Rao":
            if method != "profile":
                raise InputError(
                    "test='Rao' inverts a profile, so it goes with neither method='wald' nor vcov=."
                )
            method = "score"
        return glm_intervals(self, parm, level, method, vcov, dispersion, n_jobs, verbose)

    @public
    def residuals(self, type: str = "deviance") -> pd.Series | pd.DataFrame:
        """Return the ``"deviance"``, ``"pearson"``, ``"working"``, ``"response"`` or ``"partial"`` residuals.

        Partial residuals have a column for each term: its centred effect plus the working residual.
        """
        if isinstance(type, str) and type.startswith("q"):
            raise InputError(
                "Quantile residuals can be random, so they have a function: qresiduals(fit, seed=1)."
            )
        type = match_arg(type, ("deviance", "pearson", "working", "response", "partial"), "type")
        if type != "partial":
            return glm_residuals(self, type)
        working, terms = glm_residuals(self, "working"), self.predict(type="terms")
        return terms + working.to_numpy()[:, None]

    @public
    def qresiduals(self, dispersion: float | None = None, *, seed: int | None = None) -> pd.Series:
        """Return quantile residuals, which are standard normal if the model is right.

        Those of counts and of exact zeros are randomised, and `seed` settles them. `dispersion` overrides
        the estimate in a continuous family.
        """
        frame, rng = CaseFrame.of(self, "qresiduals()", dispersion), np.random.default_rng(as_seed(seed))
        return frame.series(quantile_residuals(frame.cases, frame.known, rng))

    @np.errstate(all="ignore")
    def hatvalues(self) -> pd.Series:
        """Return the leverages: the diagonal of the hat matrix. At a leverage of 1 the other diagnostics are NaN."""
        frame = CaseFrame.of(self, "hatvalues()")
        return frame.series(frame.cases.leverage, fill=0)

    @public
    def rstandard(self, type: str = Unasked("deviance")) -> pd.Series:
        """Return the ``"deviance"`` or ``"pearson"`` residuals over √(φ(1 − h)).

        The default is the first up to R 4.5, and the second from R 4.6, which also changed `rstudent`, `dfbeta`,
        `dfbetas`, `dffits` and `covratio`; see `r_version`. As for R's ``lm``, ``"sd.1"`` is the first by another
        name, and ``"predictive"`` divides by 1 − h.
        """
        if type == "p":  # R's lm and glm each know one type that starts so
            type = "predictive" if self.least_squares else "pearson"
        types = ("deviance", "pearson", "sd.1", "predictive")
        chosen = None if isinstance(type, Unasked) else match_arg(type, types, "type")
        return by_case(self, "rstandard()", lambda statistics: statistics.rstandard(chosen))

    def gleverage(self) -> pd.Series:
        """Return the generalized leverage: the derivative of each fitted mean by its own response."""
        return generalized_leverages(self)

    def rstudent(self) -> pd.Series:
        """Return the studentized residuals, whose scale is estimated without the case."""
        return by_case(self, "rstudent()", Classical.rstudent)

    def cooks_distance(self) -> pd.Series:
        """Return Cook's distances."""
        return by_case(self, "cooks_distance()", Classical.cook)

    def dfbeta(self) -> pd.DataFrame:
        """Return R's approximation of the coefficients less those without each case.

        As up to R 4.5, its sign is reversed under a decreasing link. `case_influence` has the change itself.
        """
        return by_coefficient(self, "dfbeta()", Classical.dfbeta)

    def dfbetas(self) -> pd.DataFrame:
        """Return `dfbeta` in standard errors, with the scale estimated without the case."""
        return by_coefficient(self, "dfbetas()", Classical.dfbetas)

    def dffits(self) -> pd.Series:
        """Return R's scaled change in each case's own fit when it is deleted."""
        return by_case(self, "dffits()", Classical.dffits)

    def covratio(self) -> pd.Series:
        """Return R's ratio of the determinants of the covariance without and with each case."""
        return by_case(self, "covratio()", Classical.covratio)

    def influence_measures(self) -> InfluenceMeasures:
        """Return DFBETAS, DFFITS, COVRATIO, Cook's distance and leverage, with R's marks on unusual ones."""
        return InfluenceMeasures.of(self)

    @public
    def plot(
        self,
        which: Which = (1, 2, 3, 5),
        *,
        main: str | None = None,
        id_n: int = 3,
        labels_id: ArrayLike | None = None,
        cook_levels: Sequence[float] = (0.5, 1),
        add_smooth: bool = True,
        ax: SomeAxes = None,
    ) -> Axes | Figure:
        """Draw R's diagnostic panels, and return the Figure, or the Axes if there is one panel.

        Parameters
        ----------
        which
            1 residuals against fitted values, 2 normal Q-Q, 3 scale-location, 4 Cook's distances,
            5 residuals against leverage, 6 Cook's distance against h/(1 − h).
        main
            The title; that of a new figure is by default the call.
        id_n, labels_id
            How many extreme cases to label, and a label for each row of `residuals`; by default its index.
        cook_levels, add_smooth
            The contours of Cook's distance in panel 5, and whether to draw smooths.
        ax
            Where to draw: as many Axes as panels.
        """
        frame = CaseFrame.of(self, "plot()")
        return draw_glm_panels(frame, which, main, id_n, labels_id, cook_levels, add_smooth, ax)

    def _summary_residuals(self) -> pd.Series:
        return summary_residuals(self)

    @public
    def summary(
        self, dispersion: float | None = None, correlation: bool = False, *, vcov: Covariance = None
    ) -> GlmSummary:
        """Return the table of coefficients with the deviances.

        Parameters
        ----------
        dispersion
            A known dispersion, to use in place of the estimate.
        correlation
            Whether to add the correlations of the coefficients.
        vcov
            The covariance behind the standard errors. It is a `type` of the method `vcov`, such as ``"HC3"``, a
            matrix, or a function that gives the matrix of a fit.

        Returns
        -------
        GlmSummary
            It has the table `coefficients`, and `aliased`, `dispersion`, `deviance`, `null_deviance`,
            `df_residual`, `df_null`, `aic`, `iter`, `deviance_resid`, `cov_unscaled`, `cov_scaled` and `correlation`.
            The two covariances are computed only when they are read. Like the correlations, they are refused if
            a factor has so many levels that they would not fit in memory.
        """
        kept = self.solution.triangle.kept
        coefficients, covariance = self.coefficients, self.factored_covariance(vcov, dispersion).take(kept)
        names, error = coefficients.index[kept], covariance.errors()
        df = self.parts[0].df if dispersion is None else None
        table, correlations = coefficient_table(names, self.solution.beta[kept], error, df), None
        if as_flag(correlation, "correlation"):
            correlations = labelled_covariance(covariance, names).div(error, axis=0).div(error, axis=1)
        return self._summary_of(
            call=self.call,
            family=self.family,
            coefficients=table,
            aliased=coefficients.isna(),
            dispersion=self.phi(dispersion),
            cov_unscaled=partial(labelled_covariance, self.factored_covariance(None, 1).take(kept), names),
            deviance_resid=self._summary_residuals(),
            deviance=self.deviance,
            df_residual=self.df_residual,
            null_deviance=self.null_deviance,
            df_null=self.df_null,
            aic=self.aic,
            iter=self.iter,
            n_missing=self.n_missing,
            unit_notes=self.unit_notes,
            warnings=self.warnings,
            vcov_type=None if vcov is None else describe_covariance(vcov),
            cov_scaled=partial(labelled_covariance, covariance, names),
            correlation=correlations,
        )

    def _summary_of(self, **fields: Any) -> GlmSummary:
        return GlmSummary(**fields)

    def page(self) -> Page:
        lines = [
            *estimate_lines(self.coefficients, "Coefficients:", "No coefficients\n"),
            "",
            f"Degrees of Freedom: {self.df_null:.0f} Total (i.e. Null);  {self.df_residual:.0f} Residual",
            *missing_lines(self.n_missing),
            f"Null Deviance:\t    {rounded(self.null_deviance)} ",
            f"Residual Deviance: {rounded(self.deviance)} \tAIC: {rounded(self.aic)}",
        ]
        deviance = f"Residual deviance {self.deviance:.5g} on {self.df_residual} degrees of freedom"
        block = Shown(lines, [self.coefficients, deviance])
        return Page(self.call, [block], warnings=self.unit_notes + self.warnings, style=r_style("Call:  "))

    def about(self) -> About:
        return super().about()._replace(finding=self._finding, maximised=self.converged, panels=_PANELS)

    def _finding(self, response: str, level: float) -> list[str]:
        return glm_finding(self, self.summary(), response, level)

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        return glm_program(self, purpose)
