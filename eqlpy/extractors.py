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
    """Return residuals, as `residuals` does."""
    return residuals(object, type, seed=seed)


@public
def coefficients(object: Result, model: str | None = None, *, complete: bool = True) -> pd.Series:
    """Return the coefficients, as `coef` does."""
    return coef(object, model, complete=complete)


@public
def df_residual(object: Result) -> int:
    """Return the residual degrees of freedom: the rows of positive weight less the estimated coefficients."""
    return member(object.held("df_residual") if isinstance(object, Profile) else object, "df_residual")


@public
def weights(object: Fit, type: str = "prior") -> pd.Series | None:
    """Return the ``"prior"`` weights of a fit, or a GLM's ``"working"`` weights in its last step.

    As in R, an `lm` that was given no weights has None.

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
        A fit; or a formula, whose complete rows of `data` are returned.

    Returns
    -------
    DataFrame
        The columns ``(weights)`` and ``(offset)`` hold those arguments. A matrix is split into its columns, such as
        ``poly(x, 2).1``.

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
    """Return Wald intervals of the coefficients from normal quantiles, also for an `lm`.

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
    """Return what R's deletion statistics are made of. For a GLM, R 4.6 changed them; see `r_version`.

    Returns
    -------
    Influence
        For each case `hat`, its leverage; `coefficients`, its `dfbeta`, unless `do_coef` is false; `sigma`, the
        residual standard deviation without it; and `wt_res`, its weighted residual.

    Examples
    --------
    >>> from eqlpy import lm
    >>> lm_influence(lm("y ~ 1", {"y": [1, 2, 3, 10]})).sigma.round(2).tolist()
    [4.36, 4.73, 4.93, 1.0]
    """
    return Influence.of(as_fit(model, "lm_influence", GlmCore), as_flag(do_coef, "do_coef"))
