"""The columns of tests in an analysis of deviance. A change in the model with no degree of freedom has none."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats


def by_smaller_model(score_dispersion: Any) -> bool:
    return match_arg(score_dispersion, ("larger", "smaller"), "score_dispersion") == "smaller"


def changes(values: Any) -> Floats:
    """Return the change from each row to the next, with NaN in the first."""
    return np.diff(np.asarray(values, dtype=float), prepend=np.nan)


def chi_squared_tail(statistic: Floats, df: Floats) -> Floats:
    valid = (df != 0) & (statistic >= 0)
    return np.where(valid, scipy.special.chdtrc(np.abs(df), np.abs(statistic)), np.nan)


@np.errstate(all="ignore")
def f_test(change: Floats, df: Floats, scale: Any, df_scale: Any) -> tuple[Floats, Floats]:
    """Return F = change / df / scale and its p-value. `df_scale` is infinite for a known scale."""
    value = change / np.where(df == 0, np.nan, df) / scale
    value = np.where(value >= 0, value, np.nan) + 0.0
    if np.all(np.isinf(df_scale)):
        return value, chi_squared_tail(value * np.abs(df), df)
    return value, scipy.special.fdtrc(np.abs(df), df_scale, value)


@np.errstate(all="ignore")
def anova_columns(
    test: str, change: Floats, deviance: Floats, df_residual: Floats, scale: Any, df_scale: float, n: int
) -> dict[str, Floats]:
    """Return the columns of `test` for a sequence of models. `change` is the fall in deviance, or the score."""
    df = -changes(df_residual)
    if test == "none":
        return {}
    if test == "Cp":
        return {"Cp": deviance + 2 * scale * (n - df_residual)}
    if test == "F":
        return dict(zip(("F", "Pr(>F)"), f_test(change, df, scale, df_scale), strict=True))
    return {"Pr(>Chi)": chi_squared_tail(change / scale * np.sign(df), df)}
