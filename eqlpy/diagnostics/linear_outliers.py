"""PRESS and the mean-shift outlier test of a linear model (Weiderer 2004, ch. 3)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import as_number, as_whole, public
from eqlpy.core.fit import Fit
from eqlpy.diagnostics.case_frame import CaseFrame, frame_of, warn_once
from eqlpy.errors import InputError


def _linear_frame(fit: Fit, purpose: str) -> CaseFrame:
    frame = frame_of(fit, purpose)
    if not frame.linear:
        raise InputError(
            f"{purpose} is exact only for a linear model, and this fit has the family {frame.fit.family.call}. "
            "The column deviance_drop of case_influence(fit) is the test of an outlier in a GLM."
        )
    return frame


@public
@np.errstate(all="ignore")
def press(fit: Fit) -> pd.Series:
    """Measure how well a linear model predicts each case from the other cases.

    Parameters
    ----------
    fit
        A result of `lm`.

    Returns
    -------
    Series
        ``PRESS`` is the weighted sum of the squared errors of those predictions. ``r_squared`` is 1 less its share
        of the total sum of squares.

    References
    ----------
    Weiderer (2004, chapter 3).

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> press(lm("log(cycles) ~ x1 + x2 + x3", datasets.load("yarn"))).round(4).to_dict()
    {'PRESS': 1.0957, 'r_squared': 0.9528}
    """
    frame = _linear_frame(fit, "press")
    warn_once(frame.gaps(frame.cases.alone, ""))
    total = np.sum((frame.cases.pearson / frame.cases.slack) ** 2)
    return pd.Series({"PRESS": total, "r_squared": 1 - total / frame.fit.null_deviance})


@public
@np.errstate(all="ignore")
def outlier_test(fit: Fit, cases: Any = None, *, cutoff: float = 0.05, n_max: int = 10) -> pd.DataFrame:
    """Test whether a case of a linear model has a mean of its own.

    Parameters
    ----------
    fit
        A result of `lm`.
    cases
        Labels of cases chosen in advance, for which ``Pr(>|t|)`` holds. By default the most extreme case is
        tested, and only ``Bonferroni p`` holds.
    cutoff, n_max
        By default further cases are listed while their bound is below `cutoff`, up to `n_max` in all.

    Returns
    -------
    DataFrame
        For each case the estimated ``shift`` of its mean, ``rstudent``, its ``df``, and both p-values.

    References
    ----------
    The mean-shift test of Weiderer (2004, chapter 3); ``outlierTest`` of R's car.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> outlier_test(lm("cycles ~ x1 + x2 + x3", datasets.load("yarn"))).round(3)
           shift  rstudent  df  Pr(>|t|)  Bonferroni p
    18  1592.372     3.582  22     0.002         0.045
    """
    frame = _linear_frame(fit, "outlier_test")
    cutoff = as_number(cutoff, "cutoff")
    n_max = as_whole(n_max, "n_max", 1)
    rows, df = frame.cases, frame.fit.df_residual - 1
    if df < 1:
        raise InputError("The outlier test needs at least two residual degrees of freedom.")
    t = rows.pearson / np.sqrt(rows.deleted_dispersion * rows.slack)
    at = np.argsort(-np.abs(t), kind="stable")[:n_max] if cases is None else frame.find(cases, "cases")
    tested = slice(None) if cases is None else at
    warn_once(frame.gaps(np.isnan(t[tested]), "the fit is exact", tested))
    p = 2 * scipy.special.stdtr(df, -np.abs(t[at]))
    bound = np.minimum(p * np.count_nonzero(~rows.alone), 1)
    columns = {"shift": (rows.local.residual / rows.slack)[at], "rstudent": t[at], "df": df}
    table = pd.DataFrame({**columns, "Pr(>|t|)": p, "Bonferroni p": bound}, frame.labels[at])
    return table if cases is not None else table.iloc[: max(int(np.sum(bound < cutoff)), 1)]
