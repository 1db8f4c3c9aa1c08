"""Choosing a power transformation of the response, as ``boxcox`` of R's MASS."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_number, public
from eqlpy.arrays import Bools, ByRow, Data, Floats
from eqlpy.core.data import ModelData
from eqlpy.core.profile import as_grid
from eqlpy.display.axes import literal
from eqlpy.errors import ArgumentError, InputError, warn
from eqlpy.families.family import is_linear
from eqlpy.formula.design import joined_formula
from eqlpy.models.dglm.equations import METHODS
from eqlpy.models.dglm.estimate import joint_rows
from eqlpy.models.glm.lm import lm
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.transformations.boxcox_curve import LOST, BoxCoxCurve, JointBoxCoxCurve
from eqlpy.models.transformations.boxcox_result import FAMILIAR_POWERS, BoxCox
from eqlpy.search.maximum import Maximum
from eqlpy.search.spline import fmm_slopes
from eqlpy.solver.elimination import Factorisation
from eqlpy.solver.linear import fit_lm
from eqlpy.solver.rows import Block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMIT = 30.0  # of the search, unless the grid goes further
SPLINE_POINTS = 100
_EXACT_AT = np.array([1, 0, 0.5, -1, 2, -0.5, -2])


def _not_positive(block: Block) -> Bools:
    return block.y <= 0


def _linear_model(object: str | GlmFit, arguments: Mapping[str, Any]) -> GlmFit:
    given = {name: value for name, value in arguments.items() if value is not None}
    if isinstance(object, str):
        return lm(object, **given)
    if not isinstance(object, GlmFit):
        raise ArgumentError(f"boxcox takes a formula or a fit of lm, not a {type(object).__name__}.")
    if not is_linear(object.family):
        raise InputError(
            f"boxcox transforms the response of a linear model, and this fit has the family {object.family.call}. "
            "Give its formula instead, or profile its link with eql(link=powerLinkFamily())."
        )
    if given:
        raise InputError(
            f"A fit brings its own rows, so {next(iter(given))}= does not apply. Leave it out, or give a formula."
        )
    return object


def checked_curve(data: ModelData, triangle: Factorisation | None = None) -> BoxCoxCurve:
    """Return the curve of a constant dispersion, and refuse data that no power suits."""
    response = data.response_name
    if where := data.rows.find(_not_positive):
        raise InputError(
            f"The Box-Cox transformation needs a positive response, but {response} is zero or negative in {where}. "
            "Add a constant to it, leave those rows out with subset=, or for amounts with zeros use tweedie_profile."
        )
    curve = BoxCoxCurve(data.rows, triangle or fit_lm(data.rows).triangle)
    squares, total = curve.unexplained(_EXACT_AT)
    # The second term is the rounding of the response itself, which is all that a constant one leaves.
    exact = np.isfinite(total) & (squares <= LOST * total + 1e-29 * curve.total_weight)
    if exact.any():
        raise InputError(
            f"The model fits {response} exactly at lambda = {_EXACT_AT[exact][0]:g}, so the likelihood has no "
            "maximum. Check that the response varies, and that no predictor is computed from it."
        )
    return curve


def _spline(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return what R's ``spline(x, y, n = 100)`` does, through the finite values."""
    knots, first = np.unique(x[np.isfinite(y)], return_index=True)
    if len(knots) < 2:
        return x, y
    values, at = y[np.isfinite(y)][first], np.linspace(knots[0], knots[-1], SPLINE_POINTS)
    if len(knots) < 4:
        return at, np.polynomial.Polynomial.fit(knots, values, len(knots) - 1)(at)
    return at, scipy.interpolate.CubicHermiteSpline(knots, values, fmm_slopes(knots, values))(at)


def _remarks(maximum: Maximum, grid: Floats, values: Floats) -> tuple[str, ...]:
    """Warn of a curve's faults, and return the warnings."""
    remarks, failed = maximum.remarks(), np.isnan(values)
    if failed.all():
        raise InputError("The likelihood cannot be computed at any value of lambda_. Give values nearer 0.")
    if failed.any():
        remarks.append(
            f"The likelihood cannot be computed at {failed.sum()} of the {len(grid)} values of lambda_, "
            f"such as {grid[failed][0]:.4g}."
        )
    for remark in remarks:
        warn(remark)
    return tuple(remarks)


@public
def boxcox(
    object: str | GlmFit,
    lambda_: ArrayLike | None = None,
    plotit: bool = True,
    interp: bool | None = None,
    eps: float = 1 / 50,
    xlab: str = "lambda",
    ylab: str = "Log-likelihood",
    *,
    data: Data = None,
    weights: ByRow = None,
    subset: ByRow = None,
    na_action: str | None = None,
    offset: ByRow = None,
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    dformula: str | None = None,
    n_jobs: int | None = None,
    ax: Axes | None = None,
) -> BoxCox:
    """Profile the power λ for which (y^λ − 1)/λ follows a normal linear model (Box and Cox 1964).

    Parameters
    ----------
    object
        A formula, or a fit of `lm`. The response must be positive.
    lambda_
        Where to evaluate the curve; by default from −2 to 2 in steps of 0.1. The maximum and the interval
        are exact whatever it is.
    plotit, xlab, ylab, ax
        Whether to draw the curve, the labels of its axes, and where; by default in a new figure.
    interp
        Return R's spline through the values, at 100 points; by default if fewer than 100 are plotted.
    eps
        R switches to a series for |λ| up to this. Here no λ needs one, so it changes nothing.
    data, weights, subset, na_action, offset, contrasts, env, n_jobs
        With a formula, as in `lm`. Weights and offsets belong to the transformed response.
    dformula
        A model for the log variance of the transformed response, as in `dglm` (Auer 2010).

    Returns
    -------
    BoxCox
        It holds the estimate ``lambda_max``, its exact interval ``ci``, the curve in ``x`` and ``y``, and the
        `lm` of the transformed response in ``model``. `logLik`, `AIC` and `lrtest` use the likelihood of y
        itself, and count λ and σ² as parameters. `profile_test`, `bootstrap`, `param_influence` and
        `plot_profiles` take it too.

    Notes
    -----
    The transformed response T(y) is taken to be normal, with the mean offset + Xβ and the variance σ²/w. So
    ``L_max`` is the `logLik` of the `lm` of T(y), plus (λ − 1) Σ log y. With an offset, or without a constant
    among the model's columns, λ depends on the unit of y.

    The search for the maximum and the interval covers |λ| ≤ 30, or the grid if that is wider, and warns if it
    ends on that edge. Where a typical y^λ is below 1e-9, T(y) loses its digits, so ``model`` asks you to
    rescale the response.

    References
    ----------
    Box and Cox (1964); Auer (2010, section 2.1.1). It matches ``boxcox`` in R's MASS, except with weights, an
    offset or no constant.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> boxcox("time ~ factor(poison) + treat", data=datasets.load("poisons"), plotit=False)
    Box-Cox profile: time ~ factor(poison) + treat
    <BLANKLINE>
    lambda = -0.7502, 95% interval (-1.1380, -0.3561)
    Log-likelihood: 51.98955
    """
    grid = np.arange(-20, 21) / 10 if lambda_ is None else as_grid(lambda_, "lambda_", "boxcox")
    plotit = as_flag(plotit, "plotit")
    interp = plotit and len(grid) < SPLINE_POINTS if interp is None else as_flag(interp, "interp")
    as_number(eps, "eps")
    rows = {"data": data, "weights": weights, "subset": subset, "na_action": na_action, "offset": offset}
    fit = _linear_model(object, rows | {"contrasts": contrasts, "env": env, "n_jobs": n_jobs})
    prepared, formula = fit.data, fit.formula
    if dformula is not None:
        formula = joined_formula(formula, dformula)
        prepared = prepared.read_again(dformula=dformula)
    plain = checked_curve(prepared, fit.solution.triangle if dformula is None else None)
    curve = (
        plain
        if dformula is None
        else JointBoxCoxCurve(joint_rows(prepared, METHODS["ml"]), plain.transformation)
    )
    trials = np.append(grid, list(FAMILIAR_POWERS.values()))
    bounds = (min(-_LIMIT, grid.min()), max(_LIMIT, grid.max()))
    maximum = Maximum(curve, trials[:, None], bounds=bounds)
    values = maximum.at(grid[:, None])
    remarks = _remarks(maximum, grid, values)
    x, y = _spline(grid, values) if interp else (grid, values)
    own = {"lambda_": None if lambda_ is None else grid, "plotit": False, "dformula": dformula}
    record = fit.record and fit.data.call_of(boxcox, "start", "etastart", "mustart", **own)
    result = BoxCox(prepared, record, formula, remarks, x, y, maximum.value + plain.constant, maximum, plain)
    if plotit:
        result.plot(ax=ax).set(xlabel=literal(str(xlab)), ylabel=literal(str(ylab)))
    return result
