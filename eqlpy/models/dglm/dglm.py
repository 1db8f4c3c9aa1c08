"""Double generalized linear models: one linear predictor for the mean, and one for the dispersion."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eqlpy.arguments import as_flag, as_number, match_arg, public
from eqlpy.arrays import ByRow, Data, Floats
from eqlpy.core.call import snapshot
from eqlpy.core.data import ModelData, prepare_for
from eqlpy.core.inputs import as_start, describe_call, glm_control
from eqlpy.errors import AssumptionWarning, ConvergenceWarning, FitError, InputError, name_rows, warn
from eqlpy.families import Link, as_family, gaussian, make_link
from eqlpy.formula.design import joined_formula, split_formula
from eqlpy.models.dglm.equations import METHODS
from eqlpy.models.dglm.estimate import (
    NO_START,
    JointEstimate,
    check_deviances,
    joint_rows,
    log_variances,
    read_method,
)
from eqlpy.models.dglm.result import DglmFit
from eqlpy.models.dglm.rows import JointRows
from eqlpy.models.dglm.solve import JOINT_CONTROL
from eqlpy.solver.scoring import Control


@public
def dglm_control(epsilon: float = 1e-7, maxit: int = 50, trace: bool = False) -> Control:
    """Return the `control` argument of `dglm`; a dict of these keys does as well.

    Parameters
    ----------
    epsilon
        The fit stops after a step that moves no log dispersion by more than this, and no coefficient of the
        mean by more than this many standard errors.
    maxit
        The most iterations. Without a `control`, `dglm` allows 200.
    trace
        Write each iteration's criterion to standard error.

    Examples
    --------
    >>> dglm_control(maxit=100)
    Control(epsilon=1e-07, maxit=100, trace=False)
    """
    return glm_control(epsilon, maxit, trace)


def _read_control(control: Any) -> Control:
    if control is None or isinstance(control, Control):
        return control or JOINT_CONTROL
    if not isinstance(control, Mapping):
        raise InputError(
            f"control must be a dict such as {{'maxit': 100}}, or dglm_control(), not {control!r}."
        )
    return dglm_control(**{str(key): value for key, value in control.items()})


def read_dlink(dlink: Any) -> Link:
    try:
        return make_link(dlink)
    except InputError as error:
        is_table = hasattr(dlink, "columns") or isinstance(dlink, Mapping)
        hint = "As in R, the fourth argument of dglm is dlink: pass a table as data=."
        raise InputError(hint if is_table else f"d{error}") from None


def _starting_dispersions(phistart: ByRow, data: ModelData, rows: JointRows) -> Floats | None:
    if phistart is None:
        return None
    phi = data.all_rows("dglm").design.extras.get("phistart")
    phi = np.full(len(rows.at), as_number(phistart, "phistart")) if phi is None else phi[rows.at]
    if (bad := phi <= 0).any():
        raise InputError(
            f"phistart must be positive, but is not in {name_rows(rows.block.labels[bad], bad.sum())}."
        )
    return phi


@public
def dglm(
    formula: str,
    dformula: str = "~ 1",
    family: Any = gaussian,
    dlink: str | Link = "log",
    data: Data = None,
    *,
    subset: ByRow = None,
    weights: ByRow = None,
    contrasts: Mapping[str, Any] | None = None,
    method: str = "ml",
    mustart: ByRow = None,
    betastart: Any = None,
    etastart: ByRow = None,
    phistart: ByRow = None,
    control: Control | Mapping[str, Any] | None = None,
    ykeep: bool = True,
    xkeep: bool = False,
    zkeep: bool = False,
    offset: ByRow = None,
    na_action: str = "omit",
    env: Mapping[str, Any] | None = None,
) -> DglmFit:
    """Fit the mean and the dispersion together: g(μ) = x'α, dlink(φ) = z'γ and Var y = φ V(μ) / w.

    Parameters
    ----------
    formula, dformula
        R formulas for the mean and the dispersion, each of which may have ``offset()`` terms. One formula
        ``"y ~ x | z"`` does for both. A row with a missing value in either is dropped.
    family, data, subset, weights, contrasts, offset, na_action, env
        As in `glm`. `offset` belongs to the mean.
    dlink
        The link of the dispersion.
    method
        ``"ml"`` maximises the extended quasi-likelihood, or for `Gamma` the exact likelihood. ``"reml"`` is
        its Cox–Reid adjustment, which is exact REML for normal data. The other criteria of Auer (2010) are
        ``"eql"`` and ``"pl"``, the pseudo-likelihood; their restricted forms ``"eql_m"`` and ``"pl_m"``
        (McCullagh and Nelder) and ``"eql_l"`` and ``"pl_l"`` (Lee and Nelder); and ``"pl_l_direct"``,
        ``"qpl_m"`` and ``"qpl_l"``. ``"exact"`` maximises the true likelihood of `tweedie` with a power above
        1, `Gamma` or `inverse_gaussian`, and is the method for amounts with zeros. `dglm` warns where the data
        do not suit the method: zeros, small counts and skewed amounts bias all but ``"exact"`` and the
        pseudo-likelihoods, and the latter then need ``summary(vcov="HC3")``.
    mustart, betastart, etastart, phistart
        Starting means, coefficients of the mean, linear predictors, and dispersions.
    control
        A dict with the arguments of `dglm_control`.
    ykeep, xkeep, zkeep
        These change nothing, since a fit always has `y` and the model matrices `x` and `z`.

    Returns
    -------
    DglmFit

    Examples
    --------
    >>> from eqlpy import datasets
    >>> fit = dglm("Strength ~ Drying + Material", "~ Material + Preheating", data=datasets.load("welding"))
    >>> fit.dispersion_fit.coefficients.round(3).to_dict()
    {'(Intercept)': -3.136, 'Material': -1.459, 'Preheating': 1.912}
    >>> round(fit.m2loglik, 4)
    -4.7719
    """
    formula, dformula = split_formula(formula, dformula)
    if hasattr(family, "columns") or isinstance(family, Mapping):
        raise InputError("As in R, the third argument of dglm is the family: pass a table as data=.")
    family, link, settings = as_family(family), read_dlink(dlink), _read_control(control)
    method = match_arg(method, list(METHODS), "method")
    for name, flag in {"ykeep": ykeep, "xkeep": xkeep, "zkeep": zkeep}.items():
        as_flag(flag, name)
    prepared = prepare_for(
        family,
        formula,
        data,
        weights=weights,
        subset=subset,
        offset=offset,
        na_action=na_action,
        etastart=etastart,
        mustart=mustart,
        contrasts=contrasts,
        env=env,
        dformula=dformula,
        phistart=None if isinstance(phistart, numbers.Real) else phistart,
    )
    try:
        prepared = replace(prepared, start=as_start(betastart, prepared.spec.column_names))
    except InputError as error:
        raise InputError(f"beta{error}") from None
    criterion = read_method(method, family)
    rows = joint_rows(prepared, criterion)
    if not criterion.pseudo:
        check_deviances(rows, family, prepared.response_name)
    start, phi = prepared.start if etastart is None else None, _starting_dispersions(phistart, prepared, rows)
    outcome, separated = rows.fit(family, link, criterion, settings, start, phi)
    if outcome is None:
        raise FitError(NO_START)
    estimate = JointEstimate(
        rows, outcome, family, link, method, log_variances(rows.block, family), separated
    )
    for message in estimate.warnings:
        warn(message, ConvergenceWarning)
    for doubt in estimate.doubts:
        warn(doubt.message, AssumptionWarning)
    return dglm_at(prepared, estimate, replace(settings, trace=False), phistart)


def dglm_at(data: ModelData, estimate: JointEstimate, control: Control, phistart: ByRow = None) -> DglmFit:
    """Return the result of `dglm` for an estimate."""
    assert data.record is not None
    family, dlink, dformula = estimate.family, estimate.dlink, str(data.dformula)
    shown = {"dlink": None if dlink.name == "log" else f'"{dlink.name}"'}
    shown |= {"method": None if estimate.method == "ml" else f'"{estimate.method}"'}
    call = describe_call(
        "dglm", f"{data.spec.formula}, dformula = {dformula}", family.call, **shown, **data.row_arguments
    )
    own: dict[str, object] = {
        "formula": joined_formula(data.record.arguments["formula"], dformula),
        "betastart": data.start,
    }
    own |= {"phistart": snapshot(phistart), "family": family, "dlink": dlink, "method": estimate.method}
    record = data.call_of(
        dglm, "n_jobs", "start", **own, control=None if control == JOINT_CONTROL else control
    )
    return DglmFit(data, record, call, estimate, control)
