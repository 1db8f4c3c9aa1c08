"""A result beside the same fit in R."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, public
from eqlpy.display import format_table
from eqlpy.errors import ArgumentError, InputError
from eqlpy.models import EqlResult, GlmFit, LmFit, NbFit
from eqlpy.models.profiling.eql_remarks import describe_point
from eqlpy.rcheck.eql_program import computed_points, eql_program
from eqlpy.rcheck.program import glm_program
from eqlpy.rcheck.session import run

# A search places a maximum only to about the square root of the precision of its values.
_SEARCHED = 100
# CRAN's EQL stops on the change in deviance, and integrates to 1e-4 where there is no formula.
_CRAN = {"explicit": 10, "numerical": 100}

_GLM = """list(names = as.character(names(coef(fit))), coefficients = coef(fit),
  errors = sqrt(diag(vcov(fit))), deviance = deviance(fit), df = df.residual(fit), nobs = nobs(fit),
  fitted = fit$fitted.values, aic = AIC(fit), null = c(fit$null.deviance, NA)[1],
  dispersion = c(summary(fit)$dispersion, NA)[1], theta = c(fit$theta, fit$SE.theta, Inf, NA)[1:2])"""

_EQL = """list(values = values, best = best, top = top, nobs = nrow(x),
  names = as.character(colnames(x)), coefficients = coef(model),
  interval = get0("interval", environment(member), inherits = FALSE, ifnotfound = c(NA, NA)),
  cran = get0("cran", environment(member), inherits = FALSE, ifnotfound = NA * values))"""


class Pair(NamedTuple):
    """Two values agree if they differ by at most ``tolerance * slack * (abs(r) + floor)``."""

    quantity: str
    python: float
    r: float
    floor: float = 0
    slack: float = 1


def _by_name(
    label: str, ours: pd.Series, theirs: pd.Series, floors: pd.Series, slack: float = 1
) -> Iterator[Pair]:
    """Pair values by name, so that a column that only one side has is a difference."""
    if list(ours.index) == list(theirs.index):  # names can repeat
        rows = zip(ours.index, ours, theirs, floors, strict=True)
    else:
        names = list(dict.fromkeys([*ours.index, *theirs.index]))
        sides = (side[~side.index.duplicated()].reindex(names) for side in (ours, theirs, floors))
        rows = zip(names, *sides, strict=True)
    for name, python, r, floor in rows:
        yield Pair(f"{label} {name}", python, r, np.nan_to_num(floor, posinf=0), slack)


def _errors(fit: GlmFit) -> pd.Series:
    return pd.Series(np.sqrt(np.diag(fit.vcov())), fit.coefficients.index)


def _glm_pairs(fit: GlmFit, purpose: str) -> Iterator[Pair]:
    r = run(glm_program(fit, purpose), _GLM)
    ours, errors, scale = fit.coefficients, _errors(fit), abs(np.nan_to_num(fit.null_deviance, posinf=0))
    # In an exact fit, the standard errors are rounding, and so are the coefficients that should be zero.
    exact = abs(fit.deviance) <= 1e-12 * scale
    noise = pd.Series(1e-3 * ours.abs().max() * exact, ours.index)
    yield from _by_name(
        "coefficient", ours, pd.Series(r["coefficients"], r["names"]), errors.fillna(0) + noise
    )
    yield from _by_name("std. error", errors, pd.Series(r["errors"], r["names"]), noise)
    yield Pair("deviance", fit.deviance, r["deviance"][0], 1e-6 * scale + 1e-6 * exact)
    if not isinstance(fit, LmFit):
        yield Pair("null deviance", fit.null_deviance, r["null"][0], 1e-6 * scale)
        yield Pair("dispersion", fit.summary().dispersion, r["dispersion"][0], 1e-6 * scale * exact)
    if isinstance(fit, NbFit) and np.isfinite(fit.theta):
        yield Pair("theta", fit.theta, r["theta"][0])
        yield Pair("std. error theta", fit.SE_theta, r["theta"][1], slack=_SEARCHED)
    if not exact or fit.family.dispersion is not None:
        # Where theta is infinite, R's fit is the Poisson model, which has one parameter fewer.
        yield Pair("AIC", fit.aic, r["aic"][0] + 2 * (isinstance(fit, NbFit) and np.isinf(fit.theta)), 1)
    yield Pair("residual df", fit.df_residual, r["df"][0], slack=0)
    yield Pair("rows", fit.nobs, r["nobs"][0], slack=0)
    if len(means := fit.fitted_values) == len(r["fitted"]):
        floor = float(np.abs(r["fitted"]).mean())
        row = int(np.argmax(np.abs(means.to_numpy() - r["fitted"]) / (np.abs(r["fitted"]) + (floor or 1))))
        yield Pair(
            f"fitted value that differs most (row {means.index[row]})",
            means.iloc[row],
            r["fitted"][row],
            floor,
        )


def _eql_pairs(result: EqlResult, purpose: str, most: int) -> Iterator[Pair]:
    r, names = run(eql_program(result, purpose, most), _EQL), result.family.params
    slack, floor = _SEARCHED if result.exact else 1, 10.0
    for name, theirs in zip(names, r["best"], strict=True):
        tied = result.param_max[name].to_numpy()
        yield Pair(f"param_max {name}", tied[np.abs(tied - theirs).argmin()], theirs, 1, slack)
    yield Pair("eql_max", result.eql_max, r["top"][0], floor)
    for side, end in enumerate(r["interval"]):
        if np.isfinite(end):
            ours = result._intervals(0.95).iloc[0]
            yield Pair(f"confint {names[0]} {ours.index[side]}", ours.iloc[side], end, 1)
    if isinstance(result.model, GlmFit):
        ours, theirs = result.model.coefficients, pd.Series(r["coefficients"], r["names"])
        kept = ours.notna().to_numpy()
        yield from _by_name("coefficient", ours[kept], theirs, _errors(result.model)[kept], slack)
    yield Pair("rows", result.nobs, r["nobs"][0], slack=0)
    rows = computed_points(result, most)
    points = result.param.to_numpy()[rows]
    for point, ours, theirs in zip(points, result.eql[rows], r["values"], strict=True):
        yield Pair(f"eql at {describe_point(names, point)}", ours, theirs, floor)
    for point, ours, theirs in zip(points, result.eql[rows], r["cran"], strict=True):
        # The package's power deviance cancels beside 1 and 2, and its integration can fail.
        cancels = names == ["theta"] and 0 < np.abs(point - (1, 2)).min() < 1e-6
        if np.isfinite(theirs) and not cancels:
            label = f"eql at {describe_point(names, point)} (EQL package)"
            yield Pair(label, ours, theirs, floor, _CRAN[result.family.type_dev])


def _compare(fit: Any, tolerance: float, max_points: int, purpose: str) -> pd.DataFrame:
    if as_number(tolerance, "tolerance") <= 0:
        raise InputError(f"tolerance must be positive, not {tolerance!r}.")
    if as_number(max_points, "max_points") < 3 or max_points % 1:
        raise InputError(f"max_points must be a whole number of at least 3, not {max_points!r}.")
    if not isinstance(fit, GlmFit | EqlResult):
        raise ArgumentError(
            f"{purpose} takes a result of glm, lm, glm_nb or eql, not a {type(fit).__name__}. "
            "r_script writes R code for the other models."
        )
    pairs = _glm_pairs(fit, purpose) if isinstance(fit, GlmFit) else _eql_pairs(fit, purpose, int(max_points))
    table = pd.DataFrame(list(pairs)).astype({"python": float, "r": float})
    same = (table["python"] == table["r"]) | (table["python"].isna() & table["r"].isna())
    table["difference"] = (table["python"] - table["r"]).mask(same, 0.0)
    allowed = tolerance * table.pop("slack") * (table["r"].abs() + table.pop("floor"))
    table["agrees"] = same | ((table["difference"].abs() <= allowed) & np.isfinite(table["r"]))
    return table


@public
def compare_with_r(fit: Any, *, tolerance: float = 1e-6, max_points: int = 50) -> pd.DataFrame:
    """Run the `r_script` of a fit in your R, and return a table of the differences.

    It needs R and rpy2. For `eql` it also runs CRAN's EQL package, if that is installed.

    Parameters
    ----------
    fit
        A result of `glm`, `lm`, `glm_nb` or `eql`.
    tolerance
        The largest relative difference that counts as agreement. That of a coefficient is relative to its
        size plus its standard error.
    max_points
        How many points of a grid R refits: the highest ones, and others spread over it. A smoothed profile
        is refitted whole.

    Returns
    -------
    DataFrame
        The columns are `quantity`, `python`, `r`, `difference` and `agrees`.

    Raises
    ------
    RUnavailableError
        If R, rpy2 or an R package is missing. The message says what to install.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> compare_with_r(fit)["agrees"].all()  # doctest: +SKIP
    True
    """
    return _compare(fit, tolerance, max_points, "compare_with_r")


@public
def assert_agrees_with_r(fit: Any, *, tolerance: float = 1e-6, max_points: int = 50) -> None:
    """Raise an AssertionError that lists the rows of `compare_with_r` that do not agree, if there are any.

    Examples
    --------
    >>> from eqlpy import datasets, eql
    >>> assert_agrees_with_r(eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn")))  # doctest: +SKIP
    """
    __tracebackhide__ = True  # pytest then points at the caller
    table = _compare(fit, tolerance, max_points, "assert_agrees_with_r")
    differing = table[~table.pop("agrees")].set_index("quantity")
    if len(differing):
        raise AssertionError(
            f"{len(differing)} of {len(table)} quantities differ from R's for {fit.formula}:\n"
            f"{format_table(differing.head(30), 10)}"
        )
