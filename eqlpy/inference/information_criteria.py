"""The criteria by which Thaler (2009) chooses among GLMs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eqlpy.arguments import public
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.fit_statistics import eql_aicc, mallows_cp
from eqlpy.core.glm import GlmCore
from eqlpy.display.anova import PrintedTable
from eqlpy.errors import warn
from eqlpy.inference.adequacy import misfit_of
from eqlpy.inference.nesting import (
    check_finite,
    check_same_rows,
    check_same_variance,
    lies_within,
    warn_if_patched,
)


@public
def information_criteria(object: Fit, *others: Fit, full: Fit | None = None) -> pd.DataFrame:
    """Return several criteria for choosing among GLMs, with a row for each fit. Less is better.

    Parameters
    ----------
    object, *others
        Fits to the same rows, with one variance function.
    full
        The model whose dispersion the Cp statistics take. By default the fit with the most coefficients.

    Returns
    -------
    DataFrame
        `rank`; `AIC`, `BIC` and `AICc`, which are NaN without a likelihood; `Cp_pearson` (eq. 3.39) and
        `Cp_deviance` (eq. 3.40); and `AICc_eql` (eq. 3.41).

    Notes
    -----
    Take a fit with n rows, p coefficients, the deviance D and Pearson's statistic X², and a `full` model with q
    coefficients. Then

    - ``Cp_pearson`` is (n − q) X²/X²(full) + 2p − n;
    - ``Cp_deviance`` is (n − q) D/D(full) + 2p − n;
    - ``AICc_eql`` is n (log(D/n) + 1) + 2n(p + 1)/(n − p − 2). It compares only models with the same variance
      function.

    References
    ----------
    Thaler (2009, section 3.2.3).

    Examples
    --------
    >>> from eqlpy import datasets, glm, quasi, update
    >>> full = glm("cycles ~ x1 * x2 + x3", quasi("log", "mu^2"), datasets.load("yarn"))
    >>> information_criteria(update(full, ". ~ . - x1:x2"), full).Cp_deviance.round(2).tolist()
    [3.43, 5.0]
    """
    fits = [as_fit(result, "information_criteria", GlmCore) for result in (object, *others)]
    largest = (
        max(fits, key=lambda fit: fit.rank) if full is None else as_fit(full, "information_criteria", GlmCore)
    )
    everyone = fits if any(fit is largest for fit in fits) else [*fits, largest]
    check_same_rows(everyone)
    check_same_variance(everyone)
    for fit in everyone:
        check_finite(fit, "information_criteria")
    warn_if_patched(largest, "Each of Cp_deviance and AICc_eql")
    if outside := [fit.formula for fit in fits if fit is not largest and not lies_within(fit, largest)]:
        warn(
            f"The Cp statistics take the dispersion of {largest.formula}, which does not contain {outside[0]}. "
            "Pass a model that contains all of them as full=."
        )
    n, exact = largest.nobs, not (largest.df_residual and largest.deviance > 0)
    reference = np.array([misfit_of(largest.rows, largest.solution).pearson, largest.deviance])
    rows = []
    for fit, result in zip(fits, (object, *others), strict=True):
        misfit = np.array([misfit_of(fit.rows, fit.solution).pearson, fit.deviance])
        cp = [np.nan] * 2 if exact else mallows_cp(misfit, fit.rank, reference, largest.rank, n)
        rows.append(
            [
                fit.rank,
                result.AIC(),
                result.BIC(),
                result.AICc(),
                *cp,
                float(eql_aicc(fit.deviance, n, fit.rank)),
            ]
        )
    columns = ["rank", "AIC", "BIC", "AICc", "Cp_pearson", "Cp_deviance", "AICc_eql"]
    return PrintedTable.of(pd.DataFrame(rows, [fit.formula for fit in fits], columns))
