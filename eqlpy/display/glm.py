"""A fitted GLM and its summary, printed as R prints them."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from eqlpy.display.coefficients import format_coefficients
from eqlpy.display.layout import WIDTH, lay_out_named, lay_out_unnamed
from eqlpy.display.numbers import format_number, format_together, round_significant, zap_small

DIGITS = 4


def glm_text(
    *,
    call: str,
    coefficients: pd.Series,
    df_null: int,
    df_residual: int,
    null_deviance: float,
    deviance: float,
    aic: float,
    n_missing: int,
    notes: Sequence[str] = (),
) -> str:
    """Print a fit as R's ``print.glm`` does.

    Parameters
    ----------
    call : str
        The call that made the fit.
    coefficients : Series
        NaN where aliased.
    df_null, df_residual, null_deviance, deviance, aic
        As in the fit.
    n_missing : int
        The number of rows dropped for missing values.
    notes : sequence of str
        Paragraphs to append.

    Returns
    -------
    str

    Examples
    --------
    >>> text = glm_text(call="glm(y ~ 1)", coefficients=pd.Series({"(Intercept)": 2.0}), df_null=2,
    ...                 df_residual=2, null_deviance=2, deviance=2, aic=11.297, n_missing=0)
    >>> print(text.splitlines()[-1])
    Residual Deviance: 2    AIC: 11.3
    """

    def brief(x: float) -> str:
        return format_number(round_significant(x, DIGITS))

    if coefficients.empty:
        estimates = ["No coefficients", ""]
    else:
        cells = format_together(coefficients, DIGITS)
        estimates = ["Coefficients:", lay_out_named(coefficients.index, cells, gap=2)]
    lines = [
        "",
        f"Call:  {call}",
        "",
        *estimates,
        "",
        f"Degrees of Freedom: {df_null:.0f} Total (i.e. Null);  {df_residual:.0f} Residual",
        *missing_rows(n_missing),
        f"Null Deviance:\t    {brief(null_deviance)} ",
        f"Residual Deviance: {brief(deviance)} \tAIC: {brief(aic)}",
        *paragraphs(notes),
    ]
    return "\n".join(lines)


def glm_summary_text(
    *,
    call: str,
    family_name: str,
    deviance_residuals: pd.Series | None,
    coefficients: pd.DataFrame,
    aliased: pd.Series,
    dispersion: float,
    null_deviance: float,
    df_null: int,
    deviance: float,
    df_residual: int,
    aic: float,
    n_missing: int,
    iterations: int,
    correlation: Sequence[str] = (),
    closing: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> str:
    """Print the summary of a fit as R's ``print.summary.glm`` does.

    Parameters
    ----------
    call, n_missing, notes
        As in `glm_text`.
    deviance_residuals : Series or None
        The residuals or their quantiles, labelled. None leaves that block out.
    coefficients : DataFrame
        The estimable coefficients, with the columns that `format_coefficients` takes.
    aliased : Series of bool
        One entry for every coefficient, estimable or not.
    family_name, dispersion, null_deviance, df_null, deviance, df_residual, aic, iterations
        As in the fit.
    correlation, closing : sequence of str
        Lines to follow the number of iterations.

    Returns
    -------
    str

    Examples
    --------
    >>> table = pd.DataFrame([[2, 0.57735, 3.4641, 0.07418]], ["(Intercept)"],
    ...                      ["Estimate", "Std. Error", "t value", "Pr(>|t|)"])
    >>> text = glm_summary_text(call="glm(y ~ 1)", family_name="gaussian", deviance_residuals=None,
    ...     coefficients=table, aliased=pd.Series({"(Intercept)": False}), dispersion=1, null_deviance=2,
    ...     df_null=2, deviance=2, df_residual=2, aic=11.297, n_missing=0, iterations=2)
    >>> print(text.splitlines()[6])
    (Intercept)   2.0000     0.5774   3.464   0.0742 .
    """
    deviances = format_together([null_deviance, deviance], DIGITS + 1)
    df_width = len(f"{max(df_null, df_residual):.0f}")
    # A dispersion is NaN as the result of 0/0, not because it is missing.
    phi = "NaN" if math.isnan(dispersion) else format_number(dispersion)
    lines = [
        "",
        "Call:",
        call,
        "",
        *_residual_block(deviance_residuals, df_residual),
        *coefficient_block(coefficients, aliased),
        "",
        f"(Dispersion parameter for {family_name} family taken to be {phi})",
        "",
        f"    Null deviance: {deviances[0]}  on {df_null:{df_width}.0f}  degrees of freedom",
        f"Residual deviance: {deviances[1]}  on {df_residual:{df_width}.0f}  degrees of freedom",
        *missing_rows(n_missing),
        f"AIC: {format_number(aic, DIGITS + 1)}",
        "",
        f"Number of Fisher Scoring iterations: {iterations}",
        *correlation,
        *([*closing, *paragraphs(notes)] if closing else [*paragraphs(notes), ""]),
    ]
    return "\n".join(lines)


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


def _residual_block(residuals: pd.Series | None, df_residual: int) -> list[str]:
    if residuals is None:
        return []
    if df_residual == 0:  # a saturated fit leaves only rounding error, which R shows as unnamed zeros
        body = lay_out_unnamed(["0"] * len(residuals), gap=2)
    else:
        cells = format_together(zap_small(residuals, DIGITS + 1), DIGITS)
        body = lay_out_named(residuals.index, cells, gap=2)
    return ["Deviance Residuals: ", body, ""]


def coefficient_block(estimable: pd.DataFrame, aliased: pd.Series) -> list[str]:
    if aliased.empty:
        return ["No Coefficients"]
    dropped = aliased.to_numpy(dtype=bool)
    # By position, since two columns of a model matrix can have the same name.
    table = np.full((len(aliased), estimable.shape[1]), np.nan)
    table[~dropped] = estimable.to_numpy(dtype=float)
    remark = f" ({dropped.sum()} not defined because of singularities)" if dropped.any() else ""
    frame = pd.DataFrame(table, aliased.index, estimable.columns)
    return [f"Coefficients:{remark}", format_coefficients(frame, DIGITS)]


def missing_rows(count: int) -> list[str]:
    noun = "observation" if count == 1 else "observations"
    return [f"  ({count} {noun} deleted due to missingness)"] if count else []


def paragraphs(notes: Sequence[str]) -> list[str]:
    return ["\n" + textwrap.fill(note, WIDTH, break_on_hyphens=False) for note in notes]
