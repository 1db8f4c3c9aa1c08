"""The summary of a beta regression, laid out as R's betareg prints it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from eqlpy.arguments import match_arg, public
from eqlpy.display.glm import DIGITS, coefficient_block, missing_rows, paragraphs
from eqlpy.display.layout import lay_out_named
from eqlpy.display.notebook import html_page_fragment
from eqlpy.display.numbers import format_number, format_together
from eqlpy.display.summaries import omissions, printed_residuals

PARTS = ("mean", "precision")

ESTIMATORS = {"ML": "maximum likelihood", "BC": "bias-corrected", "BR": "bias-reduced"}
RESIDUAL_NAMES = {
    "quantile": "Quantile residuals",
    "deviance": "Deviance residuals",
    "pearson": "Pearson residuals",
    "response": "Raw response residuals",
    "weighted": "Weighted residuals",
    "sweighted": "Standardized weighted residuals",
    "sweighted2": "Standardized weighted residuals 2",
}


def part_titles(link: str, link_phi: str) -> tuple[str, str]:
    return (
        f"Coefficients (mean model with {link} link)",
        f"Phi coefficients (precision model with {link_phi} link)",
    )


def beta_text(call: str, titles: Sequence[str], parts: Sequence[pd.Series], notes: Sequence[str]) -> str:
    """Print the coefficients of the mean and the precision under their `titles`."""
    lines = ["", "Call:", call]
    for title, values in zip(titles, parts, strict=True):
        body = "none" if values.empty else lay_out_named(values.index, format_together(values, DIGITS), gap=2)
        lines += ["", f"{title}:", body]
    return "\n".join([*lines, *paragraphs(notes), ""])


def closing_lines(
    estimator: str, loglik: float, df: int, pseudo_r_squared: float, iterations: tuple[int, int]
) -> list[str]:
    counts = f"{iterations[0]} (Newton)" + f" + {iterations[1]} (bias reduction)" * (estimator == "BR")
    return [
        f"Type of estimator: {estimator} ({ESTIMATORS[estimator]})",
        f"Log-likelihood: {format_number(loglik, DIGITS)} on {df} Df",
        f"Pseudo R-squared: {format_number(pseudo_r_squared, DIGITS)}",
        f"Number of iterations: {counts}",
    ]


def beta_summary_text(
    *,
    call: str,
    residual_type: str,
    quartiles: pd.Series,
    titles: Sequence[str],
    tables: Sequence[pd.DataFrame],
    aliased: Sequence[pd.Series],
    closing: Sequence[str],
    n_missing: int,
    notes: Sequence[str],
) -> str:
    """Print a summary. `titles`, `tables` and `aliased` have an entry for the mean and one for the precision."""
    cells = format_together(quartiles.round(DIGITS), 7)
    lines = [
        "",
        "Call:",
        call,
        "",
        f"{RESIDUAL_NAMES[residual_type]}:",
        lay_out_named(quartiles.index, cells),
    ]
    legend: list[str] = []
    for title, table, lost in zip(titles, tables, aliased, strict=True):
        heading, *body = coefficient_block(table, lost)
        text, _, stars = (body[0] if body else "none").partition("\n---\n")
        lines += ["", f"{title}:{heading.partition(':')[2]}", text]
        legend = ["---", stars] if stars else legend  # one serves both tables
    return "\n".join([*lines, *legend, "", *closing, *missing_rows(n_missing), *paragraphs(notes)])


@dataclass(frozen=True, repr=False, eq=False)
class BetaSummary:
    """R's ``summary.betareg``.

    `coefficients` has the Wald test of every coefficient that is not `aliased`, and `mean` and `precision`
    those of one part. `notes` say what became of zeros and ones, and what the fit warned of.
    """

    call: str
    type: str
    link: str
    link_phi: str
    coefficients: pd.DataFrame
    mean: pd.DataFrame
    precision: pd.DataFrame
    aliased: pd.Series
    residuals: pd.Series
    residuals_type: str
    loglik: float
    pseudo_r_squared: float
    df_residual: int
    iterations: tuple[int, int]
    n_missing: int
    notes: tuple[str, ...]
    _aliased_by_part: tuple[pd.Series, ...]

    @public
    def coef(self, model: str = "full") -> pd.DataFrame:
        """Return the ``"full"`` table of coefficients, or that of the ``"mean"`` or the ``"precision"``."""
        model = match_arg(model, ("full", *PARTS), "model")
        return self.coefficients if model == "full" else getattr(self, model)

    def _closing_lines(self) -> list[str]:
        return closing_lines(
            self.type, self.loglik, len(self.coefficients), self.pseudo_r_squared, self.iterations
        )

    def __repr__(self) -> str:
        return beta_summary_text(
            call=self.call,
            residual_type=self.residuals_type,
            quartiles=printed_residuals(self.residuals, df_residual=6),  # which asks for quartiles always
            titles=part_titles(self.link, self.link_phi),
            tables=(self.mean, self.precision),
            aliased=self._aliased_by_part,
            closing=self._closing_lines(),
            n_missing=self.n_missing,
            notes=self.notes,
        )

    def _repr_html_(self) -> str:
        first, second = part_titles(self.link, self.link_phi)
        lines = [*self._closing_lines(), *omissions(self.aliased, self.n_missing), *self.notes]
        return html_page_fragment(self.call, [first, self.mean, second, self.precision, *lines])
