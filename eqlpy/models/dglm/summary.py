"""The summary of a `dglm`, laid out as R's dglm prints it."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from eqlpy.display.numbers import format_number
from eqlpy.display.page import MISSING, Page, Paged, Shown
from eqlpy.display.r_layout import aliased_lines, coefficient_lines, r_style
from eqlpy.models.glm.summary import GlmSummary


def _half(name: str, half: GlmSummary, remark: str) -> Shown:
    heading, *table = coefficient_lines(half.coefficients, half.aliased)
    lines = [
        f"\n{name} {heading}" if table else f"\nNo {name} Coefficients",
        *table,
        f"(Dispersion {remark})\n",
        f"    Scaled Null Deviance: {format_number(half.null_deviance)} on {half.df_null} degrees of freedom",
        f"Scaled Residual Deviance: {format_number(half.deviance)} on {half.df_residual} degrees of freedom",
    ]
    return Shown(lines, [f"{name}, {half.family.link} link", half.coefficients, *aliased_lines(half.aliased)])


@dataclass(frozen=True, repr=False, eq=False)
class DglmSummary(Paged):
    """The summaries of both submodels. `coefficients` and `dispersion` are those of the mean's."""

    call: str
    mean_summary: GlmSummary
    dispersion_summary: GlmSummary
    m2loglik: float
    iter: int
    warnings: tuple[str, ...]
    _closing: tuple[str, ...]

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.mean_summary.coefficients

    @property
    def dispersion(self) -> float:
        """The factor on the covariance of the mean's coefficients."""
        return self.mean_summary.dispersion

    def coef(self) -> pd.DataFrame:
        """Return the table of the mean's coefficients."""
        return self.coefficients

    def page(self) -> Page:
        mean, spread = self.mean_summary, self.dispersion_summary
        blocks = [
            _half("Mean", mean, f"parameters for {mean.family.family} family estimated as below"),
            _half("Dispersion", spread, f"parameter for {spread.family.family} family taken to be 2"),
            Shown(["", *self._closing, f"Number of Newton Iterations: {self.iter}"]),
            MISSING,
            Shown(html=self._closing),
        ]
        return Page(self.call, blocks, mean.n_missing, self.warnings, r_style("Call: "))
