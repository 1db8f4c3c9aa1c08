"""R's functions that compare and choose models. Each calls the method of the same name."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import public
from eqlpy.display.anova import PrintedTable
from eqlpy.errors import warn
from eqlpy.inference.adequacy import census
from eqlpy.inference.criteria import eql_aicc, mallows_cp
from eqlpy.models.base.generics import _member, logLik, model_label, nobs
from eqlpy.models.comparison.comparable import (
    as_fits,
    check_finite,
    check_same_rows,
    check_same_variance,
    lies_within,
)


def update(object: Any, formula: str | None = None, **changes: Any) -> Any:
    """Fit a model again with another formula or other arguments; see `GlmFit.update`.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> update(lm("cycles ~ x1 * x2", datasets.load("yarn")), "log(.) ~ . - x1:x2 + x3").formula
    'log(cycles) ~ x1 + x2 + x3'
    """
    return _member(object, "update")(formula, **changes)


def anova(object: Any, *others: Any, **kwargs: Any) -> pd.DataFrame:
    """Return the analysis of deviance or of variance, of one fit or of several; see `GlmFit.anova`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> table = anova(glm("fail ~ temp", binomial, datasets.load("challenger")), test="Chisq")
    >>> table.loc["temp"].round(4).tolist()
    [1.0, 7.952, 21.0, 20.3152, 0.0048]
    """
    return _member(object, "anova")(*others, **kwargs)


def drop1(object: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
    """Return a table of the fit without each term in turn; see `GlmFit.drop1`.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> drop1(lm("log(cycles) ~ x1 * x2 + x3", datasets.load("yarn"))).AIC.round(2).to_dict()
    {'<none>': -85.87, 'x3': -46.8, 'x1:x2': -87.27}
    """
    return _member(object, "drop1")(*args, **kwargs)


def add1(object: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
    """Return a table of the fit with each further term in turn; see `GlmFit.add1`.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> list(add1(lm("log(cycles) ~ x1 + x2", datasets.load("yarn")), "~ x1 * x2 * x3").index)
    ['<none>', 'x3', 'x1:x2']
    """
    return _member(object, "add1")(*args, **kwargs)


def step(object: Any, *args: Any, **kwargs: Any) -> Any:
    """Choose a model's terms by an information criterion; see `GlmFit.step`.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> step(lm("log(cycles) ~ 1", datasets.load("yarn")), "~ x1 + x2 + x3", trace=0).anova.Step.tolist()
    ['', '+ x1', '+ x2', '+ x3']
    """
    return _member(object, "step")(*args, **kwargs)


def waldtest(object: Any, *others: Any, **kwargs: Any) -> pd.DataFrame:
    """Return Wald tests of nested models; see `GlmFit.waldtest`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> float(waldtest(glm("fail ~ temp", binomial, datasets.load("challenger")), "temp").F[2].round(3))
    4.601
    """
    return _member(object, "waldtest")(*others, **kwargs)


def lrtest(object: Any, *others: Any, **kwargs: Any) -> pd.DataFrame:
    """Return likelihood-ratio tests of nested models; see `GlmFit.lrtest`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> float(lrtest(glm("fail ~ temp", binomial, datasets.load("challenger"))).Chisq[2].round(3))
    7.952
    """
    return _member(object, "lrtest")(*others, **kwargs)


def extractAIC(fit: Any, *args: Any, **kwargs: Any) -> tuple[int, float]:
    """Return the number of coefficients and the criterion that `step` compares; see `GlmFit.extractAIC`."""
    return _member(fit, "extractAIC")(*args, **kwargs)


def _criterion(name: str, fits: tuple[Any, ...]) -> float | pd.DataFrame:
    values = [_member(fit, name)() for fit in fits]
    if len(fits) == 1:
        return values[0]
    if len({nobs(fit) for fit in fits}) > 1:
        warn(
            f"The models were not all fitted to the same number of rows, so their {name}s cannot be compared."
        )
    return pd.DataFrame({"df": [logLik(fit).df for fit in fits], name: values}, list(map(model_label, fits)))


@public
def BIC(object: Any, *others: Any) -> float | pd.DataFrame:
    """Return Schwarz's criterion; for several fits, a table of `df` and `BIC`.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> round(BIC(glm("fail ~ temp", binomial, datasets.load("challenger"))), 3)
    26.586
    """
    return _criterion("BIC", (object, *others))


@public
def AICc(object: Any, *others: Any) -> float | pd.DataFrame:
    """Return the AIC corrected for few rows (Hurvich and Tsai 1989); for several fits, a table as `BIC` does.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> round(AICc(glm("fail ~ temp", binomial, datasets.load("challenger"))), 3)
    24.915
    """
    return _criterion("AICc", (object, *others))


@public
def information_criteria(object: Any, *others: Any, full: Any = None) -> pd.DataFrame:
    """Return the criteria of Thaler (2009, section 3.2.3), with a row for each GLM. Less is better.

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

    Examples
    --------
    >>> from eqlpy import datasets, glm, quasi
    >>> full = glm("cycles ~ x1 * x2 + x3", quasi("log", "mu^2"), datasets.load("yarn"))
    >>> information_criteria(update(full, ". ~ . - x1:x2"), full).Cp_deviance.round(2).tolist()
    [3.43, 5.0]
    """
    fits = as_fits([object, *others], "information_criteria")
    full = max(fits, key=lambda fit: fit.rank) if full is None else as_fits([full], "information_criteria")[0]
    everyone = fits if any(fit is full for fit in fits) else [*fits, full]
    check_same_rows(everyone)
    check_same_variance(everyone)
    for fit in everyone:
        check_finite(fit, "information_criteria")
    if outside := [fit.formula for fit in fits if fit is not full and not lies_within(fit, full)]:
        warn(
            f"The Cp statistics take the dispersion of {full.formula}, which does not contain {outside[0]}. "
            "Pass a model that contains all of them as full=."
        )
    n, exact = full.nobs, not (full.df_residual and full.deviance > 0)
    reference = np.array([census(full._rows, full._solution).pearson, full.deviance])
    rows = []
    for fit in fits:
        misfit = np.array([census(fit._rows, fit._solution).pearson, fit.deviance])
        cp = [np.nan] * 2 if exact else mallows_cp(misfit, fit.rank, reference, full.rank, n)
        rows.append(
            [fit.rank, fit.aic, fit.BIC(), fit.AICc(), *cp, float(eql_aicc(fit.deviance, n, fit.rank))]
        )
    columns = ["rank", "AIC", "BIC", "AICc", "Cp_pearson", "Cp_deviance", "AICc_eql"]
    return PrintedTable.of(pd.DataFrame(rows, [fit.formula for fit in fits], columns))
