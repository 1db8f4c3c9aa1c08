"""The summary of a `dglm`, laid out as R's dglm prints it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from eqlpy.display import html_page_fragment
from eqlpy.display.glm import DIGITS, coefficient_block, missing_rows, paragraphs
from eqlpy.display.layout import lay_out_named
from eqlpy.display.numbers import format_number, format_together
from eqlpy.display.summaries import omissions
from eqlpy.models.glm.summary import GlmSummary


class Half(NamedTuple):
    """What a summary prints of one submodel."""

    coefficients: pd.DataFrame
    aliased: pd.Series
    remark: str
    deviances: tuple[float, float]  # null and residual
    df: tuple[int, int]


def _estimates(name: str, values: pd.Series) -> list[str]:
    if values.empty:
        return [f"No {name.lower()} coefficients", ""]
    return [f"{name} Coefficients:", lay_out_named(values.index, format_together(values, DIGITS), gap=2), ""]


def dglm_text(
    call: str,
    mean: pd.Series,
    dispersion: pd.Series,
    closing: Sequence[str],
    n_missing: int,
    notes: Sequence[str],
) -> str:
    """Print both sets of coefficients, the `closing` lines, and the paragraphs `notes`."""
    body = [*_estimates("Mean", mean), *_estimates("Dispersion", dispersion)]
    return "\n".join(
        ["", f"Call:  {call}", "", *body, *closing, *missing_rows(n_missing), *paragraphs(notes)]
    )


def _half_lines(name: str, half: Half) -> list[str]:
    heading, *table = coefficient_block(half.coefficients, half.aliased)
    return [
        f"{name} {heading}" if table else f"No {name} Coefficients",
        *table,
        f"({half.remark})",
        "",
        *(
            f"{f'Scaled {kind} Deviance:':>25} {format_number(deviance)} on {df} degrees of freedom"
            for kind, deviance, df in zip(("Null", "Residual"), half.deviances, half.df, strict=True)
        ),
        "",
    ]


def dglm_summary_text(
    call: str, mean: Half, dispersion: Half, closing: Sequence[str], n_missing: int, notes: Sequence[str]
) -> str:
    """Print both tables of coefficients with their deviances, and then as `dglm_text` does."""
    body = [*_half_lines("Mean", mean), *_half_lines("Dispersion", dispersion)]
    return "\n".join(["", f"Call: {call}", "", *body, *closing, *missing_rows(n_missing), *paragraphs(notes)])


def _half(summary: GlmSummary, remark: str) -> Half:
    deviances, df = (summary.null_deviance, summary.deviance), (summary.df_null, summary.df_residual)
    return Half(summary.coefficients, summary.aliased, remark, deviances, df)


@dataclass(frozen=True, repr=False, eq=False)
class DglmSummary:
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

    def __repr__(self) -> str:
        mean, spread = self.mean_summary, self.dispersion_summary
        return dglm_summary_text(
            self.call,
            _half(mean, f"Dispersion parameters for {mean.family.family} family estimated as below"),
            _half(
                spread,
                f"Dispersion parameter for {spread.family.family} family taken to be 2",
            ),
            [*self._closing, f"Number of Newton Iterations: {self.iter}"],
            mean.n_missing,
            self.warnings,
        )

    def _repr_html_(self) -> str:
        mean, spread = self.mean_summary, self.dispersion_summary
        blocks = [f"Mean, {mean.family.link} link", mean.coefficients, *omissions(mean.aliased, 0)]
        blocks += [f"Dispersion, {spread.family.link} link", spread.coefficients]
        blocks += omissions(spread.aliased, mean.n_missing)
        return html_page_fragment(self.call, [*blocks, *self._closing, *self.warnings])
