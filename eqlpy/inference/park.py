"""The modified Park test of the power in a variance function."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, match_arg, public
from eqlpy.arrays import Bools, Floats
from eqlpy.core.covariance import TYPES, covariance_of, describe_covariance
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.fit_statistics import dispersion
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import two_sided_quantile
from eqlpy.core.response import Response
from eqlpy.display.anova import AnovaTable
from eqlpy.display.axes import percent
from eqlpy.display.r_layout import paragraphs
from eqlpy.errors import FitError, InputError, warn
from eqlpy.families import powerVarianceFamily, quasi
from eqlpy.inference.deviance_tests import chi_squared_tail
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.equations import Sums, evaluate, solve
from eqlpy.solver.fit import settle
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution

_ROUNDING = 1e-8  # the share of a mean within which a residual is zero, and another mean the same
_CONTROL = Control(1e-9, 100)
_LIMIT = (
    "The test treats the fitted means as known, and its Wald interval is too narrow for heavy tails or few "
    "rows. estimate_variance allows for both."
)


class ParkTest(AnovaTable):
    """The Wald tests of `park_test`: a DataFrame with a row for each familiar variance.

    Attributes
    ----------
    slope, std_error
        The estimate of θ in V(μ) = μ^θ, and its standard error.
    conf_int
        The two ends of its Wald interval.
    """

    _metadata: ClassVar[list[str]] = ["heading", "slope", "std_error", "conf_int"]
    slope: float
    std_error: float
    conf_int: tuple[float, float]


class _GammaEquations:
    """The gamma GLM with the log link, for Newton's method: scoring can swing for ever on squared residuals."""

    frequency_weights = False

    def sums(self, theta: Floats, block: Block) -> Sums:
        eta = block.predictor(theta)
        ratios = block.y * np.exp(-eta)
        observed, expected = block.X.gram(np.stack([ratios, np.ones(len(eta))]))
        return Sums(-float(np.sum(ratios + eta)), block.X.tdot(ratios[None] - 1)[0], observed, expected)

    def scores(self, theta: Floats, block: Block) -> Floats:
        return block.X.toarray() * (block.y * np.exp(-block.predictor(theta)) - 1)[:, None]


@np.errstate(all="ignore")
def _regress(rows: Rows) -> Solution:
    start = evaluate(equations := _GammaEquations(), rows, np.zeros(2))
    if start is None or not (root := solve(equations, rows, start, _CONTROL)).converged:
        raise FitError("The regression of the squared residuals did not converge. Use estimate_variance.")
    return settle(rows, quasi("log", "mu^2").unclamped(), root.point.theta, root.iterations, True)


def _means(solution: Solution, block: Block) -> Floats:
    return local_at(solution.family, solution.beta, block).mu


def _not_positive(solution: Solution, block: Block) -> Bools:
    return ~(_means(solution, block) > 0)


def _logs_and_squares(solution: Solution, block: Block) -> tuple[Floats, Floats]:
    mu = _means(solution, block)
    residuals = block.y - mu
    return np.log(mu), block.weigh(np.where(np.abs(residuals) > _ROUNDING * mu, residuals**2, 0))


def _extent(solution: Solution, block: Block) -> tuple[Floats, Floats]:
    """Return two sums, and the maxima of ±log μ over all rows and over those that have a residual."""
    logs, squares = _logs_and_squares(solution, block)
    ends = [(sign * x).max(initial=-np.inf) for x in (logs, logs[squares > 0]) for sign in (-1, 1)]
    return np.array([logs.sum(), squares.sum()]), np.array(ends)


def _joined(a: tuple[Floats, Floats], b: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    return a[0] + b[0], np.maximum(a[1], b[1])


def _as_regression(solution: Solution, centre: float, unit: float, block: Block) -> Block:
    logs, squares = _logs_and_squares(solution, block)
    X = ModelMatrix(np.stack([np.ones(len(logs)), logs - centre]))
    return Block(X, squares / unit, block.labels)


def _check(fit: GlmCore) -> None:
    if fit.df_residual < 1 or fit.nobs < 3:
        raise InputError(
            f"park_test needs residual degrees of freedom and at least 3 rows, but the model has {fit.rank} "
            f"coefficients for {fit.nobs} rows. Drop terms or add rows."
        )
    if Response.find(fit.rows).binary:
        raise InputError(
            "Every response is 0 or 1, so the mean fixes the variance at mu (1 - mu), and park_test has nothing "
            "to estimate. Use the binomial family."
        )
    if where := fit.rows.find(partial(_not_positive, fit.solution)):
        raise InputError(
            f"park_test takes the logarithm of the fitted means, which are not positive in {where}. "
            "Fit with the log link, or model the spread with dglm."
        )
    if fit.ending.separated:
        raise InputError(
            "The fit is separated: some means run to the edge of their range, and park_test would depend on "
            "where the iteration stopped. Merge the levels that have only zeros or ones, or leave them out."
        )
    if not fit.ending.converged:
        warn(f"The fit {fit.formula} did not converge, so its tests and intervals cannot be trusted.")


def _regression_rows(fit: GlmCore) -> Rows:
    """Return the squared residuals over their mean, against the centred logarithm of the fitted means."""
    sums, ends = fit.rows.reduce(partial(_extent, fit.solution), _joined)
    (centre, unit), (low, high, first, last) = sums / fit.nobs, ends * [-1, 1, -1, 1]
    if high - low < _ROUNDING:
        raise InputError(
            "The model has one fitted mean only, so park_test cannot tell how the variance changes with the "
            "mean. Add predictors that move the mean."
        )
    if not first + _ROUNDING / 4 < centre < last - _ROUNDING / 4:
        rows = "every row" if not unit else f"all rows with {'low' if first > low else 'high'} means"
        raise InputError(
            f"The model fits {rows} exactly, so the slope of park_test has no finite estimate. "
            "Drop terms, or merge the levels in which the response does not vary."
        )
    return fit.rows.derive(partial(_as_regression, fit.solution, centre, unit))


@public
def park_test(model: Fit, level: float = 0.95, *, vcov: str | None = "HC0") -> ParkTest:
    """Estimate θ in V(μ) = μ^θ by the modified Park test (Manning and Mullahy 2001).

    The squared residuals a (y − μ̂)², for prior weights a, are regressed on log μ̂ with the gamma variance and
    the log link. The slope estimates θ. The test treats μ̂ as known, and its Wald interval is too narrow for
    heavy tails or few rows. `estimate_variance` allows for both.

    It refuses 0/1 responses, and a fit that is exact, is separated or has only one fitted mean.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile. Its fitted means must be positive.
    level
        Of the interval.
    vcov
        The covariance of that regression, as a `type` of `GlmFit.vcov`.

    Returns
    -------
    ParkTest
        A table with Wald tests of θ = 0, 1, 2 and 3. It also has the `slope`, its `std_error` and its
        `conf_int`.

    References
    ----------
    Manning and Mullahy (2001).

    Examples
    --------
    >>> from eqlpy import Gamma, datasets, glm
    >>> park_test(glm("cycles ~ x1 + x2 + x3", Gamma("log"), datasets.load("yarn")))
    Modified Park test
    <BLANKLINE>
    Model: cycles ~ x1 + x2 + x3
    Slope: 2.412, 95% interval (1.951, 2.874)
    ...
    """
    fit, level = as_fit(model, "park_test", GlmCore), as_level(level, "level")
    type = match_arg("expected" if vcov is None else vcov, TYPES, "vcov")
    _check(fit)
    rows = _regression_rows(fit)
    solution = _regress(rows)
    slope = float(solution.beta[1])
    error = float(covariance_of(rows, solution, type, dispersion(rows, solution)).errors()[1])
    if not error > _ROUNDING:
        raise InputError(
            "The squared residuals lie exactly on a power of the mean, as they do in two groups of two rows, so "
            "park_test has no standard error. Add rows."
        )
    half = two_sided_quantile(level) * error
    table = pd.DataFrame.from_dict(powerVarianceFamily().familiar, orient="index")
    statistic = ((slope - table["theta"].to_numpy()) / error) ** 2
    table = table.assign(**{"Chisq": statistic, "Pr(>Chisq)": chi_squared_tail(statistic, np.array(1))})
    heading = [
        "Modified Park test",
        "",
        f"Model: {fit.formula}",
        f"Slope: {slope:.3f}, {percent(level)} interval ({slope - half:.3f}, {slope + half:.3f})",
        f"Standard error: {error:.4g}, from {describe_covariance(type)}",
        *paragraphs([_LIMIT]),
        "",
    ]
    result = ParkTest.of(table, "\n".join(heading))
    result.slope, result.std_error, result.conf_int = slope, error, (slope - half, slope + half)
    return result
