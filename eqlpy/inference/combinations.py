"""Tables of coefficients, of their linear combinations, and of the doses that they imply."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_floats, as_level, public
from eqlpy.arrays import Floats
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import Picked, interval_labels, positions_of
from eqlpy.display.anova import PrintedTable
from eqlpy.display.numbers import format_together
from eqlpy.errors import InputError, warn
from eqlpy.inference.coefficient_intervals import (
    CoefficientProfile,
    glm_intervals,
    interval_method,
    profile_ends,
)
from eqlpy.inference.coefficient_tests import CoefficientTests
from eqlpy.inference.estimates import Estimates
from eqlpy.inference.hypothesis_text import Combinations
from eqlpy.inference.nesting import check_finite
from eqlpy.inference.restrictions import as_last_coefficient

_RATIOS = {"logit": "Odds ratio", "cloglog": "Hazard ratio"}


def _intervals(
    found: Estimates, of: Combinations | None, level: float, method: str | None, vcov: Covariance
) -> Floats:
    """Return the ends for the combinations `of`, or for every coefficient."""
    if interval_method(method, vcov, isinstance(found.fit, GlmCore) and found.fit.has_profile) == "wald":
        return found.wald_intervals(of or found.each(), level)
    fit = as_fit(found.fit, "A profile interval", GlmCore)
    if not fit.has_profile:
        warn(f"The model {fit.formula} is part of another and has no profile, so these are Wald intervals.")
    if fit.least_squares or fit.is_rounding(fit.phi()) or not fit.has_profile:
        return found.wald_intervals(of or found.each(), level)
    if of is None:
        return glm_intervals(fit, None, level, "profile", None, None, None).to_numpy()
    check_finite(fit, "A profile interval")
    batched, ends = CoefficientProfile(fit.rows, fit.exact, fit.phi(), level).batched(2 * len(of.labels)), []
    for row, label in zip(of.matrix, of.labels, strict=True):
        both = (
            np.full(2, np.nan) if batched is None else batched.along(np.stack([row, row]), np.array([-1, 1]))
        )
        if not np.isfinite(both).all():
            profile = CoefficientProfile(*as_last_coefficient(fit.rows, fit.exact, row), fit.phi(), level)
            both = profile_ends(profile, [profile.rows.p - 1], [label])
        ends.append(both)
    return np.vstack(ends) + of.constant[:, None]


def _ends_table(ends: Floats, level: float) -> dict[str, Floats]:
    return dict(zip(interval_labels(level), ends.T, strict=True))


@np.errstate(over="ignore")
def _exp(values: Any) -> Any:
    return np.exp(values)


@public
def linear_combination(
    model: Fit, combination: object, level: float = 0.95, *, method: str = "wald", vcov: Covariance = None
) -> pd.DataFrame:
    """Estimate linear combinations of the coefficients, each with a test against 0 and an interval.

    Parameters
    ----------
    model
        A fit or a profile.
    combination
        Text such as ``"x1 - 2 * x2"``, a dict of weights by coefficient, a list of either, or a matrix with
        a column for each coefficient, or for those of the mean. The coefficients of a dispersion or a precision
        begin with ``(phi)``. An equation stands for its left side minus its right.
    level
        Of the intervals. They are not adjusted for their number.
    method
        ``"wald"`` or ``"profile"`` intervals. The tests are Wald's in either case.
    vcov
        A `type` of `GlmFit.vcov`, a matrix, or a function that gives the matrix of a fit.

    Returns
    -------
    DataFrame
        The columns of a summary's table, and then those of `confint`.

    Notes
    -----
    Text uses the names that `coef` shows, as in ``"log(u) + log(u):lotLot 2"`` or ``"(a + b) / 2 - c"``. Commas
    separate several combinations. A combination that involves an aliased coefficient is refused. A `betareg` or
    `dglm` has only Wald intervals. The variance parameters of a profile are treated as known.

    References
    ----------
    Kulich (2021), for Wald tests and intervals. The function has no counterpart in base R.

    Examples
    --------
    >>> from eqlpy import Gamma, datasets, glm
    >>> fit = glm("clotting ~ log(u) * lot", Gamma, datasets.load("clotting"))
    >>> linear_combination(fit, "log(u) + log(u):lotLot 2").iloc[0, :2].round(5).to_dict()
    {'Estimate': 0.0236, 'Std. Error': 0.00063}
    """
    found, level = Estimates.of(model, "linear_combination", vcov), as_level(level, "level")
    of = found.read(combination, "combination")
    ends = _ends_table(_intervals(found, of, level, method, vcov), level)
    return PrintedTable.of(found.table(of).assign(**ends))


@public
def ratios(
    model: Fit,
    combination: object = None,
    level: float = 0.95,
    *,
    method: str | None = None,
    vcov: Covariance = None,
) -> pd.DataFrame:
    """Return the exponentiated coefficients with their intervals, which are ratios under some links.

    They are ratios of odds under the logit link, of hazards under cloglog, and of rates, risks or means under the
    log link. Other links are refused.

    Parameters
    ----------
    model
        A fit with a logit, log or cloglog link. The row of its intercept is the baseline, not a ratio.
    combination, level, vcov
        As in `linear_combination`; by default each of the mean's. ``"10 * age"`` gives the ratio per decade.
    method
        ``"profile"``, the default for a GLM unless `vcov` is given, or ``"wald"``.

    Returns
    -------
    DataFrame
        The ratio, under its name, and the ends of its interval.

    References
    ----------
    It matches ``exp(cbind(coef(fit), confint(fit)))`` in R.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> ratios(glm("fail ~ temp", binomial, datasets.load("challenger")), "-5 * temp").round(2)
               Odds ratio  2.5 %  97.5 %
    -5 * temp        3.19   1.36   13.16
    """
    found, level = Estimates.of(model, "ratios", vcov), as_level(level, "level")
    of = None if combination is None else found.read(combination, "combination")
    shown = of or found.each("mean")
    part, *others = found.parts_in(shown) or found.fit.parts[:1]
    if others:
        raise InputError(
            "A ratio belongs to the mean or to the spread, and this combination has coefficients of both."
        )
    if part.link.standard not in ("log", *_RATIOS):
        raise InputError(
            f"Under the {part.link.name} link an exponentiated coefficient is no ratio. Fit with a log, logit or "
            "cloglog link, or for a response that you logged yourself use tidy(fit, True, exponentiate=True)."
        )
    name = _RATIOS.get(str(part.link.standard), found.fit.about().ratio if part.name == "mean" else "Ratio")
    if part.name == "mean" and (latent := found.fit.about().latent):
        name += f" of {latent}"
    ends = _intervals(found, of, level, method, vcov)[: len(shown.labels)]
    return _exp(pd.DataFrame({name: found.values(shown)[0], **_ends_table(ends, level)}, shown.labels))


@public
def tidy(
    x: Fit | CoefficientTests,
    conf_int: bool = False,
    conf_level: float = 0.95,
    exponentiate: bool = False,
    *,
    method: str | None = None,
    vcov: Covariance = None,
    model: str = "full",
) -> pd.DataFrame:
    """Return the coefficients as a plain table with one row for each, as R's broom does.

    Parameters
    ----------
    x
        A fit, a profile, or the result of `coeftest`.
    conf_int, conf_level
        Add the columns ``conf_low`` and ``conf_high``.
    exponentiate
        Exponentiate the estimates and the intervals. The other columns stay on the scale of the link.
    method, vcov
        As in `ratios`.
    model
        ``"full"`` for the coefficients of every part, or ``"mean"``, ``"dispersion"`` or ``"precision"``.

    Returns
    -------
    DataFrame
        ``term``, ``estimate``, ``std_error``, ``statistic`` and ``p_value``; NaN for an aliased term.

    Notes
    -----
    A mixture is accepted too. Unlike broom, `tidy` gives the coefficients of an `aov`. Its table of terms is
    ``summary(fit)``.

    References
    ----------
    ``tidy`` of R's broom (Robinson 2014).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> tidy(glm("fail ~ temp", binomial, datasets.load("challenger"))).round(3)
              term  estimate  std_error  statistic  p_value
    0  (Intercept)    15.043      7.379      2.039    0.041
    1         temp    -0.232      0.108     -2.145    0.032
    """
    level, conf_int = as_level(conf_level, "conf_level"), as_flag(conf_int, "conf_int")
    if isinstance(x, CoefficientTests):
        if method is not None or vcov is not None or model != "full":
            raise InputError("These tests have their errors already. Give method, vcov or model with a fit.")
        tables, span, ends = [pd.DataFrame(x)], slice(None), x.confint(level=level).to_numpy()
    else:
        found = Estimates.of(x, "tidy", vcov)
        tables, span = [found.table(found.each(part.name)) for part in found.fit.parts], found.fit.span(model)
        ends = _intervals(found, None, level, method, vcov) if conf_int else None
    columns = ["estimate", "std_error", "statistic", "p_value"]
    table = pd.concat([each.set_axis(columns, axis=1) for each in tables]).rename_axis("term").reset_index()
    if conf_int:
        table["conf_low"], table["conf_high"] = ends.T
    if as_flag(exponentiate, "exponentiate"):
        scaled = table.columns.intersection(["estimate", "conf_low", "conf_high"])
        table[scaled] = _exp(table[scaled])
    return table.iloc[span].reset_index(drop=True)


@public
def dose_p(obj: Fit, cf: Picked = (0, 1), p: ArrayLike = 0.5, *, vcov: Covariance = None) -> pd.DataFrame:
    """Return the value of a predictor, such as a dose, at which the mean is `p`.

    It solves the line a + b x on the scale of the link for x. The standard error is by the delta method.

    Parameters
    ----------
    obj
        A fit, usually a binomial one.
    cf
        The intercept a and the slope b, by name or by position. Positions count from 0, so R's ``cf = c(1, 3)`` is
        ``cf=[0, 2]``. A first position other than 0 gives a warning that names the two coefficients.
    p
        One mean or several.
    vcov
        As in `GlmFit.summary`.

    Returns
    -------
    DataFrame
        ``Dose`` and ``SE``, with a row for each mean.

    References
    ----------
    ``dose.p`` of R's MASS (Venables and Ripley 2002).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> dose_p(glm("fail ~ temp", binomial, datasets.load("challenger")))
                 Dose      SE
    p = 0.5: 64.79464 2.80903
    """
    fit = as_fit(obj, "dose_p")
    if latent := fit.about().latent:
        raise InputError(f"The line of this fit gives {latent}, which is not the mean. Use predict for that.")
    estimates, link = fit.estimates("mean"), fit.parts[0].link
    chosen, p = positions_of(cf, list(estimates.index), "cf"), as_floats(p, "p").ravel()
    line = estimates.iloc[chosen]
    if len(chosen) != 2 or chosen[0] == chosen[1] or line.isna().any():
        raise InputError("cf must be two coefficients that are not aliased: the intercept, then the slope.")
    by_position = not isinstance(np.asarray(cf, dtype=object).flat[0], str)
    if by_position and chosen[0]:
        warn(
            f"cf counts from 0, unlike R's, so the intercept is {line.index[0]} and the slope is {line.index[1]}. "
            "Give cf as names to be sure."
        )
    with np.errstate(all="ignore"):
        dose = (link.linkfun(p) - line.iloc[0]) / line.iloc[1]
    if not (len(p) and np.isfinite(dose).all() and fit.law().variance.admits(p)):
        raise InputError(
            f"p must hold means that the {fit.about().family} family reaches at a finite dose, not {p.tolist()}."
        )
    gradient = np.column_stack([np.ones(len(p)), dose]) / line.iloc[1]
    error = fit.factored_covariance(vcov).take(np.array(chosen)).combined(gradient).errors()
    labels = [f"p = {text}:" for text in format_together(p)]
    return PrintedTable.of(pd.DataFrame({"Dose": dose, "SE": error}, labels))
