"""A linear model that is read as an analysis of variance, as R's ``aov``."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from eqlpy.arguments import public
from eqlpy.arrays import ByRow, Data
from eqlpy.core.covariance import Covariance
from eqlpy.core.inputs import describe_call
from eqlpy.display.anova import AnovaTable
from eqlpy.display.layout import lay_out_table
from eqlpy.display.numbers import format_number, format_together, zap_small
from eqlpy.display.page import Page, Shown, Style, missing_text
from eqlpy.errors import EqlWarning, FormulaError, InputError
from eqlpy.inference.anova import sequential_lm
from eqlpy.models.glm.lm import LmFit, lm
from eqlpy.models.glm.summary import LmSummary, glm_finding

_QUOTED, _STRATA = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'"""), re.compile(r"(?<![\w.])Error\s*\(")


class AovSummary(AnovaTable):
    """The table of an `aov` fit."""

    _metadata: ClassVar[list[str]] = [*AnovaTable._metadata, "n_missing", "margin"]
    _digits = 4
    n_missing = 0
    margin = 0  # the least width of the labels

    def _labels(self) -> pd.Index:
        return self.index.astype(str).str.ljust(self.margin)

    def page(self) -> Page:
        style = Style("", "\n", missing=lambda count: missing_text(count)[1:-1])
        return super().page()._replace(n_missing=self.n_missing, style=style)


@dataclass(frozen=True, repr=False, eq=False)
class AovFit(LmFit):
    """A linear model that prints and summarises its terms, in place of its coefficients.

    It has the attributes of `GlmFit`. As in R, `coef` and `vcov` leave out the aliased columns.
    """

    is_aov = True

    def coef(self) -> pd.Series:
        """Return the coefficients that are not aliased."""
        return self.coefficients.dropna()

    @public
    def vcov(
        self, complete: bool = False, *, dispersion: float | None = None, type: str = "expected"
    ) -> pd.DataFrame:
        """Return the covariance of the coefficients; see `GlmFit.vcov`."""
        return super().vcov(complete, dispersion=dispersion, type=type)

    @public
    def summary(self, *, vcov: Covariance = None) -> AovSummary:  # type: ignore[override]
        """Return the analysis of variance, with the terms added in turn. `Anova` tests each given the others."""
        if vcov is not None:
            raise InputError(
                "Sums of squares take no covariance. Give vcov to Anova for tests of the terms, or to coeftest or "
                "fit.summary_lm for tests of the coefficients."
            )
        result = AovSummary.of(
            sequential_lm(self) if self.df_residual else self._squares(), notes=self.unit_notes
        )
        result.n_missing, result.margin = self.n_missing, len("(Intercept)") * self.data.spec.intercept
        return result

    @public
    def summary_lm(self, correlation: bool = False, *, vcov: Covariance = None) -> LmSummary:
        """Return the table of coefficients, as `LmFit.summary` does."""
        return super().summary(correlation, vcov=vcov)

    def _finding(self, response: str, level: float) -> list[str]:
        return glm_finding(self, self.summary_lm(), response, level)

    def _squares(self) -> pd.DataFrame:
        """Return the analysis of variance without its tests, and so without their warning."""
        with warnings.catch_warnings(action="ignore", category=EqlWarning):
            return sequential_lm(self).iloc[: None if self.df_residual else -1, :3]

    def _orthogonal(self) -> bool:
        """Say whether the columns are orthogonal, in which case their squared lengths add up in any combination."""
        triangle, beta = self.solution.triangle, np.zeros(self.rows.p)
        mixture = np.random.default_rng(0).uniform(1, 2, self.rank)
        beta[triangle.kept] = mixture / triangle.lengths()
        return bool(abs(np.sum(triangle.effects(beta) ** 2) / (mixture @ mixture) - 1) < 1e-9)

    def page(self) -> Page:
        table = self._squares()
        cells = zip(format_together(zap_small(table["Sum Sq"])), map(str, table["Df"]), strict=True)
        rows = ["Sum of Squares", "Deg. of Freedom"]
        remarks = [f"Residual standard error: {format_number(self.sigma())}"] * bool(self.df_residual)
        if lost := self.rows.p - self.rank:
            remarks.append(f"{lost} out of {self.rows.p} effects not estimable")
        if self.rank > self.data.spec.intercept:
            remarks.append(
                f"Estimated effects {'are balanced' if self._orthogonal() else 'may be unbalanced'}"
            )
        if self.n_missing:
            remarks.append(missing_text(self.n_missing)[1:-1])
        terms = Shown(
            ["Terms:", lay_out_table(rows, zip(table.index, cells, strict=True))],
            [table[["Sum Sq", "Df"]].set_axis(rows, axis=1)],
        )
        return Page(self.call, [terms, Shown(remarks, remarks)], 0, self.unit_notes, Style("Call:\n   {}"))


@public
def aov(
    formula: str,
    data: Data = None,
    *,
    contrasts: Mapping[str, Any] | None = None,
    subset: ByRow = None,
    weights: ByRow = None,
    na_action: str = "omit",
    offset: ByRow = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
) -> AovFit:
    """Fit a linear model, whose summary is its analysis of variance. `TukeyHSD` then compares the levels.

    Parameters
    ----------
    formula, data, contrasts, subset, weights, na_action, offset, env, n_jobs
        As in `lm`. A column of numbers is one slope, so write ``factor(dose)`` to compare its values. The formula
        cannot have ``Error()`` strata.

    Returns
    -------
    AovFit
        A linear model whose summary is a DataFrame with the sum of squares and the F test of each term.

    References
    ----------
    R's ``stats::aov``.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> fit = aov("log(cycles) ~ factor(x1) + factor(x2)", datasets.load("yarn"))
    >>> fit.summary()["Df"].to_dict()
    {'factor(x1)': 2, 'factor(x2)': 2, 'Residuals': 22}
    """
    if isinstance(formula, str) and _STRATA.search(_QUOTED.sub("", formula)):
        raise FormulaError(
            "aov has no Error() strata. If each treatment varies within the blocks or subjects, add those as a "
            'factor, as in "y ~ block + treatment". For a treatment that varies between them, analyse their means.'
        )
    fit = lm(
        formula, data, subset, weights, na_action, contrasts=contrasts, offset=offset, env=env, n_jobs=n_jobs
    )
    call = describe_call("aov", fit.formula, None, **fit.data.row_arguments)
    return AovFit(fit.data, replace(fit.repeatable(), function=aov), call, fit.solution, fit.control)
