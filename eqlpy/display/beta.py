"""A beta regression and its summary, laid out as R's betareg prints them."""

from collections.abc import Sequence

import pandas as pd

from eqlpy.display.glm import DIGITS, coefficient_block, missing_rows, paragraphs
from eqlpy.display.layout import lay_out_named
from eqlpy.display.numbers import format_number, format_together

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
