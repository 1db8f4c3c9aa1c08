"""The pieces of R's printing that belong to `glm`, `lm` and `glm_nb` alone."""

from __future__ import annotations

import math

import pandas as pd

from eqlpy.display.layout import lay_out_table, lay_out_unnamed, width_of
from eqlpy.display.numbers import format_number, round_significant, zap_small
from eqlpy.display.page import Shown
from eqlpy.display.r_layout import DIGITS, residual_quartiles
from eqlpy.display.tables import format_named

_FEW = 5  # degrees of freedom, up to which R prints every residual in place of the quartiles


def rounded(x: float) -> str:
    return format_number(round_significant(x, DIGITS))


def padded_statistic(x: float) -> str:
    text = "NaN" if math.isnan(x) else "Inf" if math.isinf(x) else f"{x:.{DIGITS}g}"
    return text.rjust(DIGITS + 1)


def _zapped(values: pd.Series) -> pd.Series:
    return pd.Series(zap_small(values, DIGITS + 1), values.index)


def glm_residuals_text(residuals: pd.Series, df_residual: int) -> str:
    if df_residual == 0:  # a saturated fit leaves only rounding error, which R shows as unnamed zeros
        return lay_out_unnamed(["0"] * len(residuals), gap=2)
    return format_named(
        _zapped(residual_quartiles(residuals) if df_residual > _FEW else residuals), DIGITS, gap=2
    )


def lm_residuals_text(residuals: pd.Series, df_residual: int, rank: int) -> str:
    if df_residual == 0:
        return f"ALL {rank} residuals are 0: no residual degrees of freedom!"
    return format_named(_zapped(residual_quartiles(residuals)) if df_residual > _FEW else residuals, DIGITS)


def _correlation_lines(correlation: pd.DataFrame) -> list[str]:
    """Return the heading and the lower triangle; nothing for fewer than two coefficients."""
    if len(correlation) < 2:
        return []
    cells = [
        ["NaN" if math.isnan(x) else f"{round(x, 2) + 0:.2f}" for x in row] for row in correlation.to_numpy()
    ]
    common = max(len(cell) for row in cells for cell in row)
    columns = []
    for j, name in enumerate(correlation.columns[:-1]):
        width = max(common, width_of(name))
        below = [(cell.rjust(common) if i > j else "").ljust(width) for i, cell in enumerate(cells[j])]
        columns.append((name + " " * (width - width_of(name)), below[1:]))
    return ["", "Correlation of Coefficients:", lay_out_table(correlation.index[1:], columns)]


def correlation_block(correlation: pd.DataFrame | None) -> Shown:
    if correlation is None:
        return Shown()
    return Shown(_correlation_lines(correlation), ["Correlation of coefficients", correlation.round(2)])


def theta_lines(theta: float, error: float, twologlik: float) -> list[str]:
    """Return the end of a negative binomial summary, with as many decimals as give `error` three digits."""
    decimals = max(2 - math.floor(math.log10(error)), 0) if 0 < error < math.inf else 0

    def padded(x: float) -> str:
        text = format_number(x)
        short = math.isfinite(x) and "e" not in text and len(text.partition(".")[2]) < decimals
        return f"{x:.{decimals}f}" if short else text

    return [
        "",
        "",
        f"              Theta:  {padded(round(theta, decimals))} ",
        f"          Std. Err.:  {padded(round(error, decimals))} ",
        "",
        f" 2 x log-likelihood:  {padded(round(twologlik, 3))} ",
    ]
