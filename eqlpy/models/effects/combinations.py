"""Tables of coefficients and of their linear combinations, with tests and intervals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.display.anova import PrintedTable
from eqlpy.errors import InputError, warn
from eqlpy.inference.coefficient_profile import CoefficientProfile
from eqlpy.inference.restrictions import as_last_coefficient
from eqlpy.models.base.interval_table import interval_labels
from eqlpy.models.effects.coefficient_intervals import _REMARKS
from eqlpy.models.effects.estimates import Estimates, as_glm
from eqlpy.models.effects.hypothesis_text import Combinations
from eqlpy.models.glms.glm_core import GlmCore

_RATIOS = {"logit": "Odds ratio", "cloglog": "Hazard ratio"}


def _profile_ends(fit: GlmCore, weights: Floats, label: str, level: float) -> list[float]:
    phi = fit._dispersion(None)
    rows, solution = as_last_coefficient(fit._rows, fit._solution, weights)
    ends = [CoefficientProfile(rows, solution, phi, level).end((rows.p - 1, side)) for side in (-1, 1)]
    for end, side in zip(ends, ("lower", "upper"), strict=True):
        if end.kind != "root":
            warn(_REMARKS[end.kind].format(f"the {side} end of {label}"))
    return [end.value for end in ends]


def _intervals(found: Estimates, of: Combinations | None, level: float, method: Any, vcov: Any) -> Floats:
    """Return the ends for the combinations `of`, or for every coefficient."""
    if method is None:
        method = "profile" if vcov is None and isinstance(found.fit, GlmCore) else "wald"
    if (
        match_arg(method.lower() if isinstance(method, str) else method, ("profile", "wald"), "method")
        == "wald"
    ):
        return found.wald_intervals(of or found.each(), level)
    if vcov is not None:
        raise InputError("A profile interval does not use vcov. Leave it out, or pass method='wald'.")
    fit: Any = as_glm(found.fit, "A profile interval")
    # A linear model's profile is a parabola, and an exact fit has none.
    if fit._least_squares or not fit._dispersion(None) > 1e-25 * fit.null_deviance:
        return found.wald_intervals(of or found.each(), level)
    if of is None:
        return fit.confint(level=level).to_numpy()
    ends = [_profile_ends(fit, row, label, level) for row, label in zip(of.matrix, of.labels, strict=True)]
    return np.array(ends) + of.constant[:, None]


def _ends_table(ends: Floats, level: float) -> dict[str, Floats]:
    return dict(zip(interval_labels(level), ends.T, strict=True))


def _link(fit: Any) -> str:
    link = getattr(getattr(fit, "family", fit), "link", "")
    return str(getattr(link, "name", link))


@np.errstate(over="ignore")
def _exp(values: Any) -> Any:
    return np.exp(values)


@public
def linear_combination(
    model: Any, combination: Any, level: float = 0.95, *, method: str = "wald", vcov: Any = None
) -> pd.DataFrame:
    """Estimate linear combinations of the coefficients, each with a test against 0 and an interval.

    Parameters
    ----------
    model
        A fit, or the result of `eql`.
    combination
        Text such as ``"x1 - 2 * x2"``, a dict of weights by coefficient, a list of either, or a matrix with
        a column for each coefficient. An equation stands for its left side minus its right.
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
    return PrintedTable.of(found.table(of, of.labels).assign(**ends))


@public
def ratios(
    model: Any, combination: Any = None, level: float = 0.95, *, method: str | None = None, vcov: Any = None
) -> pd.DataFrame:
    """Return odds, rate, risk or hazard ratios: the exponentiated coefficients and their intervals.

    Parameters
    ----------
    model
        A fit with a logit, log or cloglog link. The row of its intercept is the baseline, not a ratio.
    combination, level, vcov
        As in `linear_combination`; by default each coefficient. ``"10 * age"`` gives the ratio per decade.
    method
        ``"profile"``, the default for a GLM unless `vcov` is given, or ``"wald"``.

    Returns
    -------
    DataFrame
        The ratio, under its name, and the ends of its interval.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> ratios(glm("fail ~ temp", binomial, datasets.load("challenger")), "-5 * temp").round(2)
               Odds ratio  2.5 %  97.5 %
    -5 * temp        3.19   1.36   13.16
    """
    found, level = Estimates.of(model, "ratios", vcov), as_level(level, "level")
    link, family = _link(found.fit), getattr(found.fit, "family", None)
    if link and link not in ("log", *_RATIOS):
        raise InputError(
            f"Under the {link} link an exponentiated coefficient is no ratio. Fit with a log, logit or cloglog "
            "link, or for a response that you logged yourself use tidy(fit, True, exponentiate=True)."
        )
    kind = str(getattr(family, "family", "")).lower()
    counts = "poisson" in kind or kind.startswith("negative")
    of_means = "Rate ratio" if counts else "Risk ratio" if kind.endswith("binomial") else "Ratio"
    of = None if combination is None else found.read(combination, "combination")
    ends, shown = _intervals(found, of, level, method, vcov), of or found.each()
    columns = {_RATIOS.get(link, of_means): found.values(shown)[0], **_ends_table(ends, level)}
    table = _exp(pd.DataFrame(columns, shown.labels))
    # The coefficients of a beta regression's precision have a link of their own.
    return table if of else table[[not name.startswith("(phi)") for name in shown.labels]]


@public
def tidy(
    x: Any,
    conf_int: bool = False,
    conf_level: float = 0.95,
    exponentiate: bool = False,
    *,
    method: str | None = None,
    vcov: Any = None,
) -> pd.DataFrame:
    """Return the coefficients as a plain table with one row for each, as R's broom does.

    Parameters
    ----------
    x
        A fit, or the result of `eql`.
    conf_int, conf_level
        Add the columns ``conf_low`` and ``conf_high``.
    exponentiate
        Exponentiate the estimates and the intervals. The other columns stay on the scale of the link.
    method, vcov
        As in `ratios`.

    Returns
    -------
    DataFrame
        ``term``, ``estimate``, ``std_error``, ``statistic`` and ``p_value``; NaN for an aliased term.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> tidy(glm("fail ~ temp", binomial, datasets.load("challenger"))).round(3)
              term  estimate  std_error  statistic  p_value
    0  (Intercept)    15.043      7.379      2.039    0.041
    1         temp    -0.232      0.108     -2.145    0.032
    """
    found, level = Estimates.of(x, "tidy", vcov), as_level(conf_level, "conf_level")
    table = found.table(found.each(), found.names).rename_axis("term").reset_index()
    table.columns = ["term", "estimate", "std_error", "statistic", "p_value"]
    if as_flag(conf_int, "conf_int"):
        table["conf_low"], table["conf_high"] = _intervals(found, None, level, method, vcov).T
    if as_flag(exponentiate, "exponentiate"):
        scaled = table.columns.intersection(["estimate", "conf_low", "conf_high"])
        table[scaled] = _exp(table[scaled])
    return table
