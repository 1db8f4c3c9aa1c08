"""A linear model and its summary, printed as R prints them."""

import math
from collections.abc import Sequence

import pandas as pd

from eqlpy.display.coefficients import format_p_values
from eqlpy.display.glm import DIGITS, coefficient_block, missing_rows, paragraphs
from eqlpy.display.layout import lay_out_named
from eqlpy.display.numbers import format_number, format_together, round_significant, zap_small


def lm_text(call: str, coefficients: pd.Series) -> str:
    """Print a fit as R's ``print.lm`` does."""
    if coefficients.empty:
        estimates = ["No coefficients"]
    else:
        cells = format_together(coefficients, DIGITS)
        estimates = ["Coefficients:", lay_out_named(coefficients.index, cells, gap=2)]
    return "\n".join(["", "Call:", call, "", *estimates, ""])


def _brief(x: float, width: int = 0) -> str:
    text = "NaN" if math.isnan(x) else "Inf" if math.isinf(x) else f"{x:.{DIGITS}g}"
    return text.rjust(width)


def _residual_lines(residuals: pd.Series, df_residual: int, rank: int) -> str:
    if df_residual == 0:
        return f"ALL {rank} residuals are 0: no residual degrees of freedom!"
    values = zap_small(residuals, DIGITS + 1) if df_residual > 5 else residuals
    return lay_out_named(residuals.index, format_together(values, DIGITS))


def lm_summary_text(
    *,
    call: str,
    residuals: pd.Series,
    weighted: bool,
    coefficients: pd.DataFrame,
    aliased: pd.Series,
    sigma: float,
    df_residual: int,
    n_missing: int,
    r_squared: tuple[float, float],
    f_test: Sequence[float] | None,
    correlation: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> str:
    """Print a summary as R's ``print.summary.lm`` does.

    `residuals` are quartiles above five degrees of freedom. `r_squared` is plain and adjusted, and `f_test`
    holds the statistic, its two degrees of freedom and its p-value.
    """
    error = "NaN" if math.isnan(sigma) else format_number(round_significant(sigma, DIGITS))
    lines = [
        "",
        "Call:",
        call,
        "",
        "Weighted Residuals:" if weighted else "Residuals:",
        _residual_lines(residuals, df_residual, len(coefficients)),
        "",
        *coefficient_block(coefficients, aliased),
        "",
        f"Residual standard error: {error} on {df_residual} degrees of freedom",
        *missing_rows(n_missing),
    ]
    if f_test is not None:
        plain, adjusted = (_brief(value, DIGITS + 1) for value in r_squared)
        statistic, above, below, p = f_test
        lines += [
            f"Multiple R-squared:  {plain},\tAdjusted R-squared:  {adjusted} ",
            f"F-statistic: {_brief(statistic, DIGITS + 1)} on {above:.0f} and {below:.0f} DF,  "
            f"p-value: {format_p_values([p], DIGITS)[0]}",
        ]
    return "\n".join([*lines, *correlation, *paragraphs(notes), ""])
