"""The summary of a beta regression, laid out as R's betareg prints it."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from eqlpy.arguments import match_arg, public
from eqlpy.display.numbers import format_number
from eqlpy.display.page import Page, Paged, Shown
from eqlpy.display.r_layout import DIGITS, aliased_lines, coefficient_lines, r_style, residual_quartiles
from eqlpy.display.tables import format_named

CRITERION_TOOLS = ("AIC", "BIC", "AICc", "extractAIC")  # those that need only a likelihood and its df
PARTS = ("mean", "precision")
_SYMBOLS = ("mu", "phi")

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


def residual_name(type: str, dist: str) -> str:
    return "Randomized quantile residuals" if type == "quantile" and dist != "beta" else RESIDUAL_NAMES[type]


def part_name(model: str) -> str:
    """Return the name of the part that ``"mu"`` or ``"phi"`` stands for, and any other `model` as it is."""
    return PARTS[_SYMBOLS.index(model)] if isinstance(model, str) and model in _SYMBOLS else model


def part_titles(link: str, link_phi: str, dist: str = "beta") -> tuple[str, str]:
    first, second = PARTS if dist == "beta" else _SYMBOLS
    return (
        f"Coefficients ({first} model with {link} link)",
        f"Phi coefficients ({second} model with {link_phi} link)",
    )


def exceedance_title(dist: str) -> str:
    return f"Exceedance parameter (extended-support {dist} model)"


@dataclass(frozen=True, repr=False, eq=False)
class BetaSummary(Paged):
    """The summary of a beta regression, as R's ``summary.betareg`` gives it.

    Attributes
    ----------
    call, type, link, link_phi
        The call as R would print it, the estimator, and the links of the mean and of the precision.
    coefficients, mean, precision, aliased
        The Wald tests of all coefficients, and those of each part. They leave out the aliased columns.
    residuals, residuals_type
        The residuals whose quartiles are printed, and their kind.
    loglik, pseudo_r_squared, df_residual, n_missing
        As in the fit.
    iterations
        The number of Newton steps, and of further steps for bias reduction.
    notes
        What became of zeros and ones, and what the fit warned of.
    dist, nu, exceedance
        For an extended fit: its distribution, the exceedance ν, and the test of log ν if that was estimated.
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
    dist: str = "beta"
    nu: float | None = None
    exceedance: pd.DataFrame | None = None

    @public
    def coef(self, model: str = "full") -> pd.DataFrame:
        """Return the ``"full"`` table of coefficients, or that of one part; see `BetaFit.coef`."""
        tables = {"full": self.coefficients, "mean": self.mean, "precision": self.precision}
        tables |= {} if self.exceedance is None else {"nu": self.exceedance}
        return tables[match_arg(part_name(model), list(tables), "model")]

    def page(self) -> Page:
        residuals = format_named(residual_quartiles(self.residuals).round(DIGITS))
        blocks, legend = [Shown([f"\n{residual_name(self.residuals_type, self.dist)}:", residuals])], []
        titles = (*part_titles(self.link, self.link_phi, self.dist), exceedance_title(self.dist))
        for title, model, lost in zip(titles, (*PARTS, "nu"), self._aliased_by_part, strict=False):
            table = self.coef(model)
            heading, *body = coefficient_lines(table, lost)
            text, _, stars = (body[0] if body else "none").partition("\n---\n")
            blocks.append(Shown([f"\n{title}:{heading.partition(':')[2]}", text], [title, table]))
            if stars:
                legend = ["---", stars]  # one serves all the tables
        reduction = f" + {self.iterations[1]} (bias reduction)" * (self.type == "BR")
        closing = [
            *([] if self.nu is None else [f"Exceedance parameter nu: {format_number(self.nu, DIGITS)}"]),
            f"Type of estimator: {self.type} ({ESTIMATORS[self.type]})",
            f"Log-likelihood: {format_number(self.loglik, DIGITS)} on {len(self.coefficients)} Df",
            *[f"Pseudo R-squared: {format_number(self.pseudo_r_squared, DIGITS)}"] * (self.dist == "beta"),
            f"Number of iterations: {self.iterations[0]} (Newton){reduction}",
        ]
        blocks.append(Shown([*legend, "", *closing], [*closing, *aliased_lines(self.aliased)]))
        return Page(self.call, blocks, self.n_missing, self.notes, r_style())
