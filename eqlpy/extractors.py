"""R's functions that take a piece out of a fit, or make a model's frame or matrix from a formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, match_arg, public
from eqlpy.arrays import Data
from eqlpy.core.data import prepare
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import Picked
from eqlpy.core.model_frame import FittedVariables
from eqlpy.core.profile import Profile
from eqlpy.diagnostics.influence_measures import Influence
from eqlpy.errors import ArgumentError
from eqlpy.families import make_link
from eqlpy.formula import build_design, parse_formula
from eqlpy.formula.deparse import deparse_formula
from eqlpy.formula.model_terms import ModelTerms
from eqlpy.formula.syntax import Formula, Name
from eqlpy.formula.table import open_table
from eqlpy.formula.update import variables_of
from eqlpy.generics import Result, coef, member, residuals
from eqlpy.inference.coefficient_intervals import picked_rows, wald_intervals
from eqlpy.models.base import Model

_STAND_IN = ".response"


def _model(result: object, purpose: str) -> Fit:
    """Do as `as_fit`, but keep a tree or a mixture, which has rows and columns though it is no single model."""
    if isinstance(result, ModelTerms):
        raise ArgumentError(
            f"{purpose} takes the fit in place of its terms, as in model_matrix(fit, newdata)."
        )
    return result if isinstance(result, Fit) and not isinstance(result, Profile) else as_fit(result, purpose)


@public
def resid(object: Result, type: str | None = None, *, seed: int | None = None) -> pd.Series:
    """Return the residual of each row. This is another name for `residuals`.

    Parameters
    ----------
    object, type, seed
        As in `residuals`.

    Returns
    -------
    Series
        The residuals under the index of your table.

    References
    ----------
    R's ``stats::resid``.
    """
    return residuals(object, type, seed=seed)


@public
def coefficients(
    object: Result, model: str | None = None, *, complete: bool = True, **options: Any
) -> pd.Series:
    """Return the coefficients of a fit. This is another name for `coef`.

    Parameters
    ----------
    object, model, complete, **options
        As in `coef`.

    Returns
    -------
    Series
        The estimates under R's names.

    References
    ----------
    R's ``stats::coefficients``.
    """
    return coef(object, model, complete=complete, **options)


@public
def df_residual(object: Result) -> int:
    """Return the residual degrees of freedom.

    Parameters
    ----------
    object
        A fit or a profile.

    Returns
    -------
    int
        The number of rows of positive weight, less the number of estimated coefficients.

    References
    ----------
    R's ``stats::df.residual``.
    """
    return member(object.held("df_residual") if isinstance(object, Profile) else object, "df_residual")


@public
def weights(object: Fit, type: str = "prior") -> pd.Series | None:
    """Return the weights of a fit.

    Parameters
    ----------
    object
        A fit or a profile.
    type
        ``"prior"`` for the weights that you gave, times the trials of a binomial response. ``"working"`` for the
        weights of a GLM's last fitting step.

    Returns
    -------
    Series or None
        A weight for each row. As in R, an `lm` that was given no weights has None.

    References
    ----------
    R's ``stats::weights``.

    Examples
    --------
    >>> from eqlpy import binomial, glm
    >>> weights(glm("cbind(hit, miss) ~ 1", binomial, {"hit": [1, 4], "miss": [2, 6]})).tolist()
    [3.0, 10.0]
    """
    fit, working = _model(object, "weights"), match_arg(type, ("prior", "working"), "type") == "working"
    design, block = fit.data.all_rows("weights")
    if isinstance(fit, GlmCore) and fit.least_squares and design.weights is None:
        return None
    if working:
        glm = as_fit(getattr(fit, "mean_fit", fit), "weights(type='working')", GlmCore)
        return design.per_row(member(glm, "weights").to_numpy())
    return design.per_row(block.prior_weights)


def _with_response(formula: str, data: Data, purpose: str) -> tuple[str, dict[str, Any]]:
    """Return a formula that has a response, and the `env` that holds it if it had none."""
    if data is None:
        raise ArgumentError(
            f"A str is a formula, which needs its table, as in {purpose}({formula!r}, table)."
        )
    if (parsed := parse_formula(formula)).response is not None:
        return formula, {}
    zeros = np.zeros(open_table(data, "data").n_rows)
    return deparse_formula(Formula(Name(_STAND_IN), parsed.parts)), {_STAND_IN: zeros}


@public
def model_frame(formula: Fit | str, data: Data = None) -> pd.DataFrame:
    """Return the response and each variable of a fit's formula, in the rows that it used.

    Parameters
    ----------
    formula
        A fit, or a formula.
    data
        The table for a formula. Its complete rows are returned.

    Returns
    -------
    DataFrame
        The columns ``(weights)`` and ``(offset)`` hold those arguments. A matrix is split into its columns, such as
        ``poly(x, 2).1``.

    References
    ----------
    R's ``stats::model.frame``.

    Examples
    --------
    >>> from eqlpy import lm
    >>> model_frame(lm("sqrt(y) ~ x", {"y": [1, 4, None, 9], "x": [1, 2, 3, 5]}))
       sqrt(y)  x
    0      1.0  1
    1      2.0  2
    3      3.0  5
    """
    if isinstance(formula, str):
        whole, env = _with_response(formula, data, "model_frame")
        read = prepare(
            whole, data, link=make_link("identity"), family_name="model_frame", counts_successes=True, env=env
        )
        return FittedVariables(read, "model_frame").frame().drop(columns=_STAND_IN, errors="ignore")
    fit = _model(formula, "model_frame")
    if data is not None:
        raise ArgumentError("A fit has its own rows. For others, write model_frame(fit.formula, data).")
    further = parse_formula(fit.formula).parts[2:]  # the partition of a tree, or a mixture's concomitants
    more = variables_of(deparse_formula(Formula(None, further))).values() if further else ()
    return FittedVariables(fit.data, "model_frame").frame(more)


@public
def model_matrix(
    object: Result,
    data: Data = None,
    contrasts_arg: Mapping[str, Any] | None = None,
    *,
    newdata: Data = None,
    model: str = "mean",
) -> pd.DataFrame:
    """Return the model matrix of a fit, in its own rows or in new ones, or that of a formula.

    Parameters
    ----------
    object
        A fit, or a formula such as ``"~ g * x"``.
    data, newdata
        A table, under either name. A fit encodes it with its own levels and bases. As in R, a row with a missing
        value is left out.
    contrasts_arg
        For a formula, the `contrasts` of `glm`.
    model
        The part of a fit: ``"mean"``, ``"precision"`` or ``"dispersion"``.

    Returns
    -------
    DataFrame
        It has the aliased columns too. For a formula, as in R, a categorical column keeps its unused levels.

    Notes
    -----
    These are the finer rules of the formula language, which hold for every model.

    **Syntax.** Names may hold dots and letters of any script, and others go in backticks. ``a %in% b`` is an
    interaction, and ``0`` removes the intercept. Inside a call, the operators ``+ - * / ^ %% %/% : == != < <= > >=
    & | ! %in%`` compute, and ``x[i]`` and ``x[, j]`` select. All arithmetic is in doubles, so integers do not
    overflow. ``splines::ns`` and ``splines::bs`` work too. An argument that is not supported, as in
    ``mean(x, trim = 0.1)``, is an error.

    **Names.** A name is looked up in the table, then in ``env``, and then among ``pi``, ``T``, ``F``, ``letters``
    and ``LETTERS``. Your other variables are not visible, so a misspelt column cannot pick up a stray one. A
    function in ``env`` gets columns as NumPy arrays, factors as pandas categoricals, and times in a zone other than
    UTC as a ``DatetimeIndex``.

    **Factors.** A fit drops unused levels. Strings sort as in R with an English locale, on any machine: ``_x <5 >5
    0-39 120+ a A1 a10 a2 b B non-USA USA``. A pandas categorical or a polars ``Enum`` keeps its order. The
    contrasts are ``treatment``, which is the default for an unordered factor, ``sum``, ``helmert``, ``SAS``,
    ``poly``, or a matrix with a row for each level. A polars ``Enum`` is not an ordered factor, even after
    ``to_arrow()``. Its ``to_pandas()`` is ordered, and so gets polynomial contrasts.

    A text predictor gets a warning if it looks like dates, like amounts (``$1,200``, ``1.234,5``, ``43 kr``), or
    like numbers with a few words among them. Write ``factor(x)`` to say that labels are meant.

    **Rows.** As in R, bases such as ``poly`` and ``scale`` see the whole column, before any rows are dropped. Row
    numbers in ``subset`` count from 0 in an array, and from 1 in a string. A pandas Series whose labels are the
    table's in another order gets a warning, whether it is an argument, in ``env`` or a column of a dict. Give
    ``w.reindex(data.index)`` to pair its values by label, or ``w.to_numpy()`` to keep their positions. In new data,
    a number in place of a factor is an error.

    **Dates, times and durations** enter a model as R's do, from any kind of table and in any resolution.

    - Dates count days since 1970, like R's ``Date``. So do datetimes without a zone that are all at midnight.
    - Other datetimes count seconds since 1970, like ``POSIXct``.
    - Durations that are all whole days count days, like a ``difftime``, and so does a difference of dates.
    - Other durations count the largest of seconds, minutes, hours and days that the shortest of them reaches. So do
      a difference of times, and ``difftime`` without ``units``.
    - Times of day count seconds since midnight.

    Dates and times can go into ``factor``, ``poly``, ``ns`` and the summaries. As in R, they need ``as.numeric``
    before a ``log`` or a power, or to serve as an offset or weights. ``format``, ``months`` and ``weekdays`` use
    the column's own zone, and English names. Whatever has no zone is in UTC, as in an R session with ``TZ=UTC``,
    and so is ``as.Date(time)`` unless it is given ``tz``. A warning says when that decides a comparison.
    ``as.Date`` refuses a number beyond 10 million days, which is more likely to be seconds or a date such as
    20240131.

    New data are converted to the unit and zone of the fit. They may be ISO strings, and a time of day counts as a
    fraction of a date. Whatever would take a guess is an error: numbers for dates or durations, or the reverse;
    times without a zone for a fit in a zone other than UTC; and times in such a zone for a fit on dates.

    **What R accepts, but is an error here:**

    - ``d$x`` and ``d[["x"]]``, because R's ``predict`` then ignores the new data.
    - ``if``, ``function``, ``{}``, ``|>``, ``%*%`` and functions that are not listed, because a formula must not
      run code. Use ``env``.
    - ``g == c("a", "b")``, which R recycles. Write ``%in%``.
    - ``mean(x)`` with a missing value, which in R is NA in every row. The error names the row and ``na.rm``.
    - A number ``<`` a string, which R compares as text, so that 10 is less than 9.
    - A factor in arithmetic or in ``cbind``, for which R gives NA or its codes. Write ``as.numeric`` if the codes
      are meant.
    - A ``subset`` of zeros and ones, for which R repeats row 1. Give a condition.
    - ``stats::offset(x)``, for which R fits a coefficient, and ``(1 | g)``, which R reads as a logical or.
    - ``bs`` with knots outside the boundary knots or with a fractional ``df``, because the basis would not be the
      one asked for.
    - New data after an array as ``offset``. R reuses the array, which belongs to the old rows.
    - ``as.Date("01/02/2021")`` without a ``format``, which R reads as a day in the year 1.
    - ``as.Date(x, "%m-%d")``, for which R takes the current year. A fit must not depend on when it runs.
    - ``cut(day, 3)``, ``seq(day, by = "month")``, ``as.POSIXlt`` and ``format`` of numbers, which are not
      supported. Give dates as breaks, and take the fields of a date with ``format``.

    **What has another result than in R:**

    - On new data, ``I(x - mean(x))``, ``I(scale(x)^2)``, ``cut(x, 3)`` and ``ave(x, g)`` keep the values of the
      fit, and a difference of times keeps its unit. R computes them again.
    - ``C(g, sum)`` keeps its contrasts when a level is unused. R loses them.
    - When a date is subtracted from a time or compared with one, it stands for its midnight in UTC. R sets days
      against seconds.
    - ``day %in% "2021-03-01"`` compares dates, as ``==`` does. In R 4.2 it is false.
    - ``as.POSIXct`` reads ISO text with a ``T``, with an offset, or with some rows that lack a time. R drops the
      times or the offset.
    - ``cut(time, "day")`` and ``"week"`` follow the calendar when the clocks change. R drifts by an hour.

    References
    ----------
    R's ``stats::model.matrix`` and ``stats::formula``.

    Examples
    --------
    >>> model_matrix("~ g", {"g": ["a", "b"]})
       (Intercept)   gb
    0          1.0  0.0
    1          1.0  1.0
    """
    if data is not None and newdata is not None:
        raise ArgumentError("data and newdata mean the same. Give one of them.")
    data = newdata if data is None else data
    if isinstance(object, str):
        whole, env = _with_response(object, data, "model_matrix")
        design = build_design(whole, data, contrasts=contrasts_arg, env=env, unused_levels=True)
        return pd.DataFrame(design.X.toarray(), design.index, list(design.spec.column_names))
    if contrasts_arg is not None:
        raise ArgumentError("A fit has its own contrasts. For others, write update(fit, contrasts=...).")
    if data is None and model == "mean" and hasattr(object, "model_matrix"):
        return member(object, "model_matrix")()
    fit = _model(object, "model_matrix")
    names = ["mean", "precision"] if not isinstance(fit, Model) else [part.name for part in fit.parts]
    index = names.index(match_arg(model, names, "model"))
    if data is None:
        return fit.data.all_rows("model_matrix", index).model_matrix()
    spec = (
        fit.parts[index].spec
        if isinstance(fit, Model)
        else fit.data.all_rows("model_matrix", index).design.spec
    )
    new = replace(spec, offsets={}, array_offset=False).encode(data)
    return pd.DataFrame(new.X.toarray(), new.index[new.complete], list(spec.column_names))


@public
def confint_default(object: Fit, parm: Picked = None, level: float = 0.95) -> pd.DataFrame:
    """Return Wald intervals of the coefficients. They use normal quantiles, even for an `lm`.

    Parameters
    ----------
    object
        A fit, or a profile, which stands for its model.
    parm, level
        The coefficients, by name or by position from 0, and the confidence level.

    Returns
    -------
    DataFrame
        A row for each coefficient, with columns such as ``2.5 %`` and ``97.5 %``.

    References
    ----------
    R's ``stats::confint.default``.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> confint_default(glm("fail ~ temp", binomial, datasets.load("challenger")), "temp").round(3)
          2.5 %  97.5 %
    temp -0.444   -0.02
    """
    fit = as_fit(object, "confint_default")
    model = (
        "mean" if len(coef(fit)) == len(fit.parts[0].beta) and isinstance(fit, Model) else "full"
    )  # as in coef
    return picked_rows(wald_intervals(fit, model, fit.factored_covariance(), as_level(level, "level")), parm)


@public
def lm_influence(model: Fit, do_coef: bool = True) -> Influence:
    """Return the quantities from which R's deletion statistics, such as `dffits`, are computed.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile. R 4.6 changed the values for a GLM; see `r_version`.
    do_coef
        Whether to compute the changes in the coefficients.

    Returns
    -------
    Influence
        For each case `hat`, its leverage; `coefficients`, its `dfbeta`, unless `do_coef` is false; `sigma`, the
        residual standard deviation without it; and `wt_res`, its weighted residual.

    References
    ----------
    R's ``stats::lm.influence``.

    Examples
    --------
    >>> from eqlpy import lm
    >>> lm_influence(lm("y ~ 1", {"y": [1, 2, 3, 10]})).sigma.round(2).tolist()
    [4.36, 4.73, 4.93, 1.0]
    """
    return Influence.of(as_fit(model, "lm_influence", GlmCore), as_flag(do_coef, "do_coef"))
