"""The methods of a GLM that compare it with other models, and its intervals."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, cast

import pandas as pd

from eqlpy.arguments import as_level, as_number, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.inference.criteria import normal_misfit
from eqlpy.models.base.call_record import CallRecord
from eqlpy.models.comparison.anova import analyse
from eqlpy.models.comparison.comparing import Comparable
from eqlpy.models.comparison.scopes import terms_to_add, terms_to_drop
from eqlpy.models.comparison.single_terms import Settings, additions, as_scale, deletions
from eqlpy.models.comparison.stepwise import Search, select
from eqlpy.models.effects.coefficient_intervals import intervals
from eqlpy.models.glms.glm_core import GlmCore

if TYPE_CHECKING:
    from eqlpy.models.glms.glm_fit import GlmFit


class ExtractedAIC(NamedTuple):
    edf: int
    AIC: float


class Comparisons(GlmCore, Comparable):
    """The methods of a `GlmFit` that refit it. They keep its rows, weights and offset."""

    _function: ClassVar[str] = "glm"
    _wald_test = "F"

    @property
    def _record(self) -> CallRecord:
        if self._data.record is None:
            raise InputError(f"The model {self.formula} is part of another. Update or compare that one.")
        arguments = {**self._data.record.arguments, "control": self._control}
        if self._function == "lm":
            for name in ("start", "etastart", "mustart", "control"):
                del arguments[name]
        elif self._function == "glm_nb":
            arguments["link"] = self.family.link_function
        else:
            arguments["family"] = self.family
        return CallRecord(self._function, arguments)

    @property
    def _fit(self) -> GlmFit:
        return cast("GlmFit", self)

    def _root_of(self, vcov: Any) -> Floats:
        return self._covariance_root(vcov)

    @public
    def anova(
        self,
        *others: Any,
        dispersion: float | None = None,
        test: str | None = None,
        scale: float = 0,
        score_dispersion: str = "larger",
    ) -> pd.DataFrame:
        """Return the analysis of deviance: of this fit's terms added in turn, or of several fits.

        Parameters
        ----------
        *others
            Fits to the same rows, each within or around the one before it.
        dispersion, scale
            A known dispersion, under the names that R gives it for `glm` and for `lm`. By default it is
            that of the largest model.
        test
            ``"Chisq"`` or ``"LRT"``, ``"F"``, ``"Rao"``, ``"Cp"`` or ``"none"``. The default is none for
            `glm`, F for `lm`, and Chisq for `glm_nb`.
        score_dispersion
            Whether the score test takes an estimated dispersion from the ``"larger"`` model, as R does, or
            from the ``"smaller"``, as Kulich (2021) does.
        """
        if as_scale(scale) and dispersion is not None:
            raise InputError("scale and dispersion mean the same. Give one of them.")
        return analyse(self._fit, others, scale or dispersion, test, score_dispersion)

    @public
    def drop1(
        self,
        scope: Any = None,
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
        settings = Settings.read(self._fit, "drop1", scale, k, criterion, test, score_dispersion)
        return deletions(self._fit, terms_to_drop(self, scope), settings)

    @public
    def add1(
        self,
        scope: Any = None,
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
        settings = Settings.read(self._fit, "add1", scale, k, criterion, test, score_dispersion)
        return additions(self._fit, terms_to_add(self, scope), settings)

    @public
    def step(
        self,
        scope: Any = None,
        scale: float = 0,
        direction: str | None = None,
        trace: int = 1,
        keep: Callable[..., Any] | None = None,
        steps: int = 1000,
        k: float = 2,
        *,
        criterion: str | None = None,
    ) -> GlmFit:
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

        Returns
        -------
        GlmFit
            The chosen fit, whose `anova` is the table of the steps taken.
        """
        if criterion is None:
            criterion = "AIC" if self.family.likelihood else "AICc_eql"
        settings = Settings.read(self._fit, "step", scale, k, criterion)
        return select(self._fit, Search.of(self._fit, scope, direction), settings, steps, trace, keep)

    @public
    def extractAIC(self, scale: float = 0, k: float = 2) -> ExtractedAIC:
        """Return the number of coefficients and the criterion that `step` compares.

        That of an `lm` lacks the constant of `AIC`, and with a known variance `scale` it is Mallows' Cp.
        """
        scale, k = as_scale(scale), as_number(k, "k")
        if self._function == "lm":
            return ExtractedAIC(
                self.rank, float(normal_misfit(self.deviance, self.nobs, scale)) + k * self.rank
            )
        uncounted = 2 * (self._function == "glm_nb")  # as in MASS, θ is left out here
        return ExtractedAIC(self.rank, self.aic - uncounted + (k - 2) * self.rank)

    @public
    def confint(
        self,
        parm: Any = None,
        level: float = 0.95,
        *,
        method: str | None = None,
        vcov: Any = None,
        dispersion: float | None = None,
        n_jobs: int | None = None,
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
        """
        method = ("profile" if vcov is None else "wald") if method is None else method
        method = match_arg(
            method.lower() if isinstance(method, str) else method, ("profile", "wald"), "method"
        )
        return intervals(self._fit, parm, as_level(level, "level"), method, vcov, dispersion, n_jobs)
