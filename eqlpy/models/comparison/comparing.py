"""What any fitted model inherits in order to be updated, and tested against others."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.errors import ArgumentError
from eqlpy.inference.covariance import given_root
from eqlpy.inference.criteria import small_sample_penalty
from eqlpy.models.base.call_record import CallRecord
from eqlpy.models.comparison.nested_tests import (
    deletions_by_likelihood,
    leading_models,
    likelihood_ratio_table,
    wald_table,
)


class Comparable:
    """The methods `update`, `waldtest`, `lrtest`, `anova`, `drop1`, `BIC` and `AICc` of a fitted model.

    A subclass supplies, as fields or properties:

    - ``_record``, from ``CallRecord.of(name, arguments)``, with the fitting function in ``FITTERS[name]``;
    - ``formula``, ``nobs`` and ``df_residual``;

    and the methods ``coef()``, with every coefficient under a name that it has in nested models too, and NaN
    where aliased; ``vcov()``; and ``logLik()``, with its ``df``. A formula may have several parts.
    """

    _wald_test: ClassVar[str] = "Chisq"
    _law: ClassVar[str] = ""  # names a distribution that nests with no other

    if TYPE_CHECKING:

        @property
        def _record(self) -> CallRecord: ...
        @property
        def formula(self) -> str: ...
        @property
        def nobs(self) -> int: ...
        @property
        def df_residual(self) -> int: ...
        def coef(self) -> pd.Series: ...
        def vcov(self) -> pd.DataFrame: ...
        def logLik(self) -> Any: ...

    def update(self, formula: str | None = None, **changes: Any) -> Any:
        """Fit the model again with another formula or other arguments.

        In `formula`, a ``.`` stands for that side of the present one. The data are those of the time of the
        fit, unless ``data=`` gives others. None sets an argument such as `weights` aside.
        """
        if not (formula is None or isinstance(formula, str)):
            raise ArgumentError(
                f'update takes a formula such as ". ~ . + x" first, not a {type(formula).__name__}. '
                "Give other arguments by name, as in data=."
            )
        return self._record.changed(formula, **changes).run()

    @public
    def waldtest(
        self, *others: Any, vcov: Any = None, test: str | None = None, name: Callable[..., str] | None = None
    ) -> pd.DataFrame:
        """Test each model against the one before it, from the coefficients of the larger, as in R's lmtest.

        Parameters
        ----------
        *others
            Fits, or changes to the model before: a formula to update by, or the labels or the positions
            (from 1) of terms to remove. Without any, all terms are removed.
        vcov
            The covariance of the larger model: a matrix, a function of a fit, or for a GLM a `type` of its
            method `vcov`, such as ``"HC3"``.
        test
            ``"F"``, the default for `glm`, `lm` and `glm_nb`, or ``"Chisq"``.
        name
            A function that gives the text for a fit in the heading.
        """
        return wald_table(self, others, vcov, self._wald_test if test is None else test, name)

    @public
    def lrtest(self, *others: Any, name: Callable[..., str] | None = None) -> pd.DataFrame:
        """Test each model against the one before it by their likelihoods; the arguments are `waldtest`'s."""
        return likelihood_ratio_table(self, others, name)

    @public
    def anova(self, *others: Any) -> pd.DataFrame:
        """Return the likelihood-ratio tests of several fits, or of one fit's terms added in turn."""
        first, *rest = [self, *others] if others else leading_models(self)
        return likelihood_ratio_table(first, rest, None)

    @public
    def drop1(self, scope: Any = None, *, test: str = "none", k: float = 2) -> pd.DataFrame:
        """Return the AIC without each term, and with ``test="Chisq"`` its likelihood-ratio test."""
        tested = match_arg(test, ("none", "Chisq", "LRT"), "test") != "none"
        return deletions_by_likelihood(self, scope, tested, as_number(k, "k"))

    def BIC(self) -> float:
        """Return −2 log-likelihood plus log(n) for each parameter."""
        value = self.logLik()
        return float(-2 * value + np.log(self.nobs) * value.df)

    def AICc(self) -> float:
        """Return the AIC with Hurvich and Tsai's correction for few rows."""
        value = self.logLik()
        return float(-2 * value + small_sample_penalty(self.nobs, value.df))

    def _coefficient_keys(self) -> list[frozenset[str]]:
        """Return what identifies each coefficient that is not aliased, so that a:b is b:a."""
        return [frozenset(str(name).split(":")) for name in self.coef().dropna().index]

    def _lies_within(self, other: Comparable) -> bool:
        return self._law == other._law and set(self.coef().index) <= set(other.coef().index)

    def _root_of(self, vcov: Any) -> Floats:
        """Return B, with a row for each coefficient, such that BB' is the covariance `vcov` or the fit's own."""
        return given_root(self.vcov() if vcov is None else vcov, self.coef())
