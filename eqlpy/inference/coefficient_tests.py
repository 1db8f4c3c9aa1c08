"""Wald tests and intervals of the coefficients under any covariance, as in R's lmtest."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar, cast

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, as_number, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.core.covariance import INFORMATIONS, Covariance, given_matrix, variances_or_nan
from eqlpy.core.fit import Fit
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import Picked, coefficient_table, interval_labels, two_sided_quantile
from eqlpy.display.anova import PrintedTable
from eqlpy.display.coefficients import format_coefficients
from eqlpy.display.page import Page, Shown, Style
from eqlpy.errors import ArgumentError, did_you_mean
from eqlpy.inference.coefficient_intervals import picked_rows
from eqlpy.inference.sandwiches import HC_TYPES, robust_covariance, trusted_fit

_DIGITS = 5


class CoefficientTests(PrintedTable):
    """The table of `coeftest`, with the `df` of its t tests, which is infinite for z tests."""

    _metadata: ClassVar[list[str]] = ["heading", "df"]
    df = np.inf

    def coef(self) -> pd.Series:
        """Return the estimates."""
        return self["Estimate"].rename(None)

    @public
    def confint(self, parm: Picked = None, level: float = 0.95) -> pd.DataFrame:
        """Return the intervals that go with the tests; see `coefci`."""
        level, estimate = as_level(level, "level"), self["Estimate"].to_numpy()
        half = two_sided_quantile(level, self.df) * self["Std. Error"].to_numpy()
        ends = np.column_stack([estimate - half, estimate + half])
        return picked_rows(pd.DataFrame(ends, self.index, interval_labels(level)), parm)

    def page(self) -> Page:
        if self.shape[1] != 4 or self.empty:  # a user has added a column
            return super().page()
        lines = ["", f"{self.heading}:", "", format_coefficients(self, _DIGITS), ""]
        return Page(self.heading, [Shown(lines, [pd.DataFrame(self)])], style=Style(heading=""))


def _errors(fit: Fit, vcov: Covariance, options: Mapping[str, object]) -> tuple[pd.Series, Floats]:
    """Return the estimates that the covariance is of, and their standard errors."""
    estimates = fit.estimates()
    kept = estimates.notna().to_numpy()
    if vcov is None:
        return estimates, np.where(kept, fit.factored_covariance().errors(), np.nan)
    if isinstance(vcov, str):
        type = match_arg(vcov, (*INFORMATIONS, *HC_TYPES), "vcov")
        covariance = fit.factored_covariance(type) if type in INFORMATIONS else robust_covariance(fit, type)
        return estimates[kept], covariance.errors()[kept]
    given = vcov(fit, **options) if callable(vcov) else vcov
    if isinstance(given, pd.DataFrame) and (named := estimates.index.isin(given.columns)).any():
        estimates = estimates if named.sum() == len(estimates) else estimates[named]
    elif np.shape(np.asarray(given, dtype=object)) == (kept.sum(),) * 2:
        estimates = estimates[kept]
    errors = np.full(len(estimates), np.nan)
    errors[estimates.notna()] = np.sqrt(variances_or_nan(np.diag(given_matrix(given, estimates))))
    return estimates, errors


def _tests(
    function: str, x: Fit, vcov: Covariance, df: float | None, options: dict[str, object]
) -> CoefficientTests:
    if "vcov_" in options:
        if vcov is not None:
            raise ArgumentError("vcov and vcov_ mean the same. Give one of them.")
        vcov = options.pop("vcov_")
    if options and not callable(vcov):
        name = next(iter(options))
        hint = did_you_mean(name, ["vcov", "df", "level", "parm"][: 2 if function == "coeftest" else 4])
        way_out = " Further arguments go to vcov, which must then be a function such as vcovHC or vcovCL."
        raise ArgumentError(f"{function}() has no argument {name!r}.{hint or way_out}")
    fit = trusted_fit(x, function)
    if df is None:
        df = fit.df_residual if isinstance(fit, GlmCore) and fit.least_squares else np.inf
    if (isinstance(df, float) and np.isinf(df)) or as_number(df, "df") <= 0:
        df = np.inf
    estimates, errors = _errors(fit, vcov, options)
    if isinstance(fit, GlmCore) and fit.is_aov:
        estimates, errors = estimates.dropna(), errors[estimates.notna()]
    table = coefficient_table(
        list(estimates.index), estimates.to_numpy(), errors, None if np.isinf(df) else cast(int, df)
    )
    tests = CoefficientTests.of(table, f"{'z' if np.isinf(df) else 't'} test of coefficients")
    tests.df = df
    return tests


def coeftest(x: Fit, vcov: Covariance = None, df: float | None = None, **options: object) -> CoefficientTests:
    """Test each coefficient against 0, with standard errors from a covariance of your choice.

    Parameters
    ----------
    x
        A fit, a profile or a mixture.
    vcov
        A function of the fit, such as `vcovHC` or `vcovCL`; a matrix; or the name of a `type` of `vcovHC` or of
        `GlmFit.vcov`. R's spelling, ``vcov_``, works too. Coefficients that a matrix lacks are left out.
    df
        The degrees of freedom of t tests; 0 or infinity for z tests. As in R, the default is t for an `lm`, and z
        for every other model, even where `summary` has t.
    **options
        Passed to the function `vcov`, as in ``type="HC1"`` or ``cluster="~ firm"``.

    Returns
    -------
    DataFrame
        The columns of a summary's table. `confint` and `tidy` take it.

    References
    ----------
    ``coeftest`` of R's lmtest (Zeileis and Hothorn 2002).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm, vcovHC
    >>> coeftest(glm("fail ~ temp", binomial, datasets.load("challenger")), vcovHC, type="HC0").round(3)
                 Estimate  Std. Error  z value  Pr(>|z|)
    (Intercept)    15.043       5.919    2.541     0.011
    temp           -0.232       0.091   -2.559     0.011
    """
    return _tests("coeftest", x, vcov, df, options)


def coefci(
    x: Fit,
    parm: Picked = None,
    level: float = 0.95,
    vcov: Covariance = None,
    df: float | None = None,
    **options: object,
) -> pd.DataFrame:
    """Return the Wald intervals that go with `coeftest`.

    Parameters
    ----------
    x, vcov, df, **options
        As in `coeftest`.
    parm, level
        The coefficients, by name or by position from 0 among the rows of `coeftest`, and the confidence level.

    Returns
    -------
    DataFrame
        A row for each coefficient, with columns such as ``2.5 %`` and ``97.5 %``.

    References
    ----------
    ``coefci`` of R's lmtest (Zeileis and Hothorn 2002).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> coefci(glm("fail ~ temp", binomial, datasets.load("challenger")), "temp", vcov="HC0").round(3)
          2.5 %  97.5 %
    temp  -0.41  -0.054
    """
    return _tests("coefci", x, vcov, df, options).confint(parm, level)
