"""Choosing a power transformation of the response, as ``boxcox`` of R's MASS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eqlpy.arguments import as_flag, as_number, public
from eqlpy.arrays import Bools
from eqlpy.display.axes import literal
from eqlpy.errors import ArgumentError, InputError
from eqlpy.inference.box_cox import BoxCoxCurve
from eqlpy.inference.joint_profile import JointBoxCoxCurve
from eqlpy.models.base.model_data import ModelData, prepare
from eqlpy.models.glms.glm_fit import GlmFit
from eqlpy.models.glms.lm import lm
from eqlpy.models.joint.dglm_comparing import joined_formula, read_dformula
from eqlpy.models.joint.dglm_estimate import joint_rows
from eqlpy.models.profiling.boxcox_result import SPLINE_POINTS, BoxCox
from eqlpy.models.profiling.likelihood_profile import as_grid
from eqlpy.solver.joint_criteria import METHODS
from eqlpy.solver.linear import fit_lm
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Control

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXACT_AT = np.array([1, 0, 0.5, -1, 2, -0.5, -2])


def _not_positive(block: Block) -> Bools:
    return block.y <= 0


def _linear_model(object: Any, arguments: Mapping[str, Any]) -> GlmFit:
    given = {name: value for name, value in arguments.items() if value is not None}
    if isinstance(object, str):
        return lm(object, **given)
    if not isinstance(object, GlmFit):
        raise ArgumentError(f"boxcox takes a formula or a fit of lm, not a {type(object).__name__}.")
    if (object.family.family, object.family.link) != ("gaussian", "identity"):
        raise InputError(
            f"boxcox transforms the response of a linear model, and this fit has the family {object.family.call}. "
            "Give its formula instead, or profile its link with eql(link=powerLinkFamily())."
        )
    if given:
        raise InputError(
            f"A fit brings its own rows, so {next(iter(given))}= does not apply. Leave it out, or give a formula."
        )
    return object


def _checked_curve(fit: GlmFit) -> BoxCoxCurve:
    response = fit._data.response_name
    if where := fit._rows.find(_not_positive):
        raise InputError(
            f"The Box-Cox transformation needs a positive response, but {response} is zero or negative in {where}. "
            "Add a constant to it, leave those rows out with subset=, or for amounts with zeros use tweedie_profile."
        )
    curve = BoxCoxCurve(fit._rows, fit._solution.triangle)
    squares, total = curve.unexplained(_EXACT_AT)
    # The second term is the rounding of the response itself, which is all that a constant one leaves.
    exact = np.isfinite(total) & (squares <= 1e-26 * total + 1e-29 * curve.total_weight)
    if exact.any():
        raise InputError(
            f"The model fits {response} exactly at lambda = {_EXACT_AT[exact][0]:g}, so the likelihood has no "
            "maximum. Check that the response varies, and that no predictor is computed from it."
        )
    return curve


def with_dispersion(fit: GlmFit, dformula: str) -> ModelData:
    """Read a linear model's data again, with a design for the dispersion."""
    read_dformula(dformula)
    arguments = fit._record.only(
        "formula", "data", "weights", "subset", "na_action", "offset", "contrasts", "env"
    )
    link = fit.family.link_function
    return prepare(
        link=link, family_name="boxcox", check=lambda rows, response: None, dformula=dformula, **arguments
    )


def constant_curve(data: ModelData) -> BoxCoxCurve:
    """Return the curve of a constant dispersion, and refuse data that no power suits."""
    return _checked_curve(GlmFit("", data, fit_lm(data.rows), Control()))


@public
def boxcox(
    object: Any,
    lambda_: Any = None,
    plotit: bool = True,
    interp: bool | None = None,
    eps: float = 1 / 50,
    xlab: str = "lambda",
    ylab: str = "Log-likelihood",
    *,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    na_action: str | None = None,
    offset: Any = None,
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    dformula: str | None = None,
    n_jobs: int | None = None,
    ax: Axes | None = None,
) -> BoxCox:
    """Profile the power λ for which (y^λ − 1)/λ follows a normal linear model.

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
    if dformula is None:
        curve = _checked_curve(fit)
        result = BoxCox._of(curve, curve.constant, fit._data, grid, interp)
    else:
        prepared = with_dispersion(fit, dformula)
        curve = constant_curve(prepared)
        joint = JointBoxCoxCurve(joint_rows(prepared, METHODS["ml"]), curve.transformation)
        result = BoxCox._of(joint, curve.constant, prepared, grid, interp)
        result = replace(result, formula=joined_formula(result.formula, dformula))
    own = {"lambda_": None if lambda_ is None else grid, "plotit": False, "dformula": dformula}
    if fit._data.record is not None:
        result = replace(
            result, _call=fit._data.call_of("boxcox", "start", "etastart", "mustart", **own), _data=fit._data
        )
    if plotit:
        result.plot(ax=ax).set(xlabel=literal(str(xlab)), ylabel=literal(str(ylab)))
    return result
