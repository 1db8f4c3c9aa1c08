"""The summary of a beta regression, laid out as R's betareg prints it."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from eqlpy.arguments import match_arg, public
from eqlpy.display.numbers import format_number
from eqlpy.display.page import Page, Paged, Shown
from eqlpy.display.r_layout import DIGITS, aliased_lines, coefficient_lines, r_style, residual_quartiles
from eqlpy.display.tables import format_named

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


@dataclass(frozen=True, repr=False, eq=False)
class BetaSummary(Paged):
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

    def page(self) -> Page:
        residuals = format_named(residual_quartiles(self.residuals).round(DIGITS))
        blocks, legend = [Shown([f"\n{RESIDUAL_NAMES[self.residuals_type]}:", residuals])], []
        titles, tables = part_titles(self.link, self.link_phi), (self.mean, self.precision)
        for title, table, lost in zip(titles, tables, self._aliased_by_part, strict=True):
            heading, *body = coefficient_lines(table, lost)
            text, _, stars = (body[0] if body else "none").partition("\n---\n")
            blocks.append(Shown([f"\n{title}:{heading.partition(':')[2]}", text], [title, table]))
            if stars:
                legend = ["---", stars]  # one serves both tables
        reduction = f" + {self.iterations[1]} (bias reduction)" * (self.type == "BR")
        closing = [
            f"Type of estimator: {self.type} ({ESTIMATORS[self.type]})",
            f"Log-likelihood: {format_number(self.loglik, DIGITS)} on {len(self.coefficients)} Df",
            f"Pseudo R-squared: {format_number(self.pseudo_r_squared, DIGITS)}",
            f"Number of iterations: {self.iterations[0]} (Newton){reduction}",
        ]
        blocks.append(Shown([*legend, "", *closing], [*closing, *aliased_lines(self.aliased)]))
        return Page(self.call, blocks, self.n_missing, self.notes, r_style())
