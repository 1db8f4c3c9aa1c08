"""R's fields and methods that every model has, each derived from the `Fit` behind it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import pandas as pd

from eqlpy.arguments import public
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit
from eqlpy.core.model_frame import FittedVariables
from eqlpy.errors import InputError
from eqlpy.inference.nested_tests import Naming, likelihood_ratio_table, wald_table
from eqlpy.inference.scopes import TermScope, formula_of, terms_to_add, terms_to_drop
from eqlpy.inference.stepwise import StepScope, select
from eqlpy.inference.term_tests import ByLikelihood, several_models, terms_in_turn


@dataclass(frozen=True, repr=False, eq=False)
class Model(Fit):
    """A fit as a user meets it."""

    @property
    def coefficients(self) -> pd.Series:
        """The estimates; NaN for a column that depends on earlier ones."""
        return self.estimates()

    @property
    def aic(self) -> float:
        return self.AIC()

    @property
    def iter(self) -> int:
        return self.ending.iterations

    @property
    def converged(self) -> bool:
        return self.ending.converged

    @property
    def boundary(self) -> bool:
        """Whether the fit stopped at the edge of the valid means, or a dispersion runs to zero."""
        return self.ending.boundary

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the iteration warned of. Printing repeats it."""
        return self.ending.warnings

    @property
    def y(self) -> pd.Series:
        held = self.data.all_rows("y")
        return held.series(held.block.y)

    @property
    def prior_weights(self) -> pd.Series:
        held = self.data.all_rows("prior_weights")
        return held.series(held.block.prior_weights)

    @property
    def offset(self) -> pd.Series | None:
        if not self.data.has_offset:
            return None
        held = self.data.all_rows("offset")
        return None if held.block.offset is None else held.series(held.block.offset)

    @property
    def linear_predictors(self) -> pd.Series:
        return self.data.all_rows("linear_predictors").series(self.predictors("linear_predictors")[0])

    @property
    def fitted_values(self) -> pd.Series:
        return self.data.all_rows("fitted_values").series(self.mean(*self.predictors("fitted_values"))[0])

    @property
    def model(self) -> pd.DataFrame:
        """The `model_frame`."""
        return self.model_frame()

    def fitted(self) -> pd.Series:
        """Return the fitted means."""
        return self.data.all_rows("fitted()").design.per_row(self.fitted_values.to_numpy())

    def model_frame(self) -> pd.DataFrame:
        """Return the response and each variable of the formula in the rows of the fit.

        The columns ``(weights)`` and ``(offset)`` hold those arguments. A matrix is split into its columns.
        """
        return FittedVariables(self.data, "model_frame()").frame()

    def model_matrix(self) -> pd.DataFrame:
        """Return the model matrix of the mean, with its aliased columns and its rows of weight zero."""
        return self.data.all_rows("model_matrix()").model_matrix()

    @public
    def waldtest(
        self, *others: object, vcov: Covariance = None, test: str | None = None, name: Naming = None
    ) -> pd.DataFrame:
        """Test each model against the one before it, from the coefficients of the larger, as in R's lmtest.

        Parameters
        ----------
        *others
            Fits, or changes to the model before: a formula to update by, or the labels or the positions
            (from 1) of terms to remove. Without any, all terms are removed.
        vcov
            The covariance of the larger model: a matrix, a function of a fit, or a `type` of its
            method `vcov`, such as ``"HC3"``.
        test
            ``"F"``, the default for `glm`, `lm` and `glm_nb`, or ``"Chisq"``.
        name
            A function that gives the text for a fit in the heading.
        """
        return wald_table(self, others, vcov, test, name)

    @public
    def lrtest(self, *others: object, name: Naming = None) -> pd.DataFrame:
        """Test each model against the one before it by their likelihoods; the arguments are `waldtest`'s."""
        return likelihood_ratio_table(self, others, name)

    @public
    def anova(self, *others: object, test: str = "Chisq", model: str = "mean") -> pd.DataFrame:
        """Test this fit's terms added in turn, or several fits, each against the one before it.

        Parameters
        ----------
        test
            ``"Chisq"`` or ``"LRT"`` for the likelihood ratio. ``"Wald"`` and ``"F"`` are Wald's test, from the
            larger model of each row and on its residual degrees of freedom.
        model
            The part whose terms are tested: ``"mean"``, ``"precision"`` or ``"dispersion"``. The other stays whole.
        """
        if (index := self.part_index(model)) and others:
            raise InputError("model= picks the terms of one fit. Leave it out to compare several.")
        return several_models(self, others, test) if others else terms_in_turn(self, index, test)

    @public
    def drop1(
        self, scope: TermScope = None, *, test: str = "none", k: float = 2, model: str = "mean"
    ) -> pd.DataFrame:
        """Return the AIC without each term in turn, and its test.

        Parameters
        ----------
        scope
            The terms, as a formula or a list of labels. By default, those that lie within no other.
        test, model
            As in `anova`, or ``"none"``.
        k
            The penalty for each parameter.
        """
        index, settings = self.part_index(model), ByLikelihood.read(k, test)
        return settings.without_columns(self, index, terms_to_drop(formula_of(self, index), scope))

    @public
    def add1(self, scope: TermScope = None, *, test: str = "none", k: float = 2) -> pd.DataFrame:
        """Return the AIC with each term of `scope` added to the mean, and with ``test="Chisq"`` its test."""
        return ByLikelihood.read(k, test).additions(self, terms_to_add(formula_of(self), scope))

    @public
    def step(
        self,
        scope: TermScope = None,
        *,
        direction: str | None = None,
        trace: int = 1,
        keep: Callable[..., object] | None = None,
        steps: int = 1000,
        k: float = 2,
        test: str = "none",
    ) -> Self:
        """Drop and add terms of the mean as long as the AIC falls; see `GlmFit.step`.

        In the table of the steps, the deviance is −2 log-likelihood.
        """
        settings = ByLikelihood.read(k, test)
        return select(self, StepScope.of(self, scope, direction), settings, steps, trace, keep)
