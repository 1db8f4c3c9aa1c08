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

    Returns
    -------
    Control
        The three settings, checked.

    References
    ----------
    `dglm.control` in R's package dglm.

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
    """Fit a model for the mean and a model for the dispersion together.

    The model is g(μ) = x'α, dlink(φ) = z'γ and Var y = φ V(μ) / w. The data must be in memory.

    Parameters
    ----------
    formula, dformula
        R formulas for the mean and the dispersion, each of which may have ``offset()`` terms. One formula
        ``"y ~ x | z"`` does for both. A row with a missing value in either is dropped.
    family, data, subset, weights, contrasts, offset, na_action, env
        As in `glm`. The `offset` belongs to the mean. Weights, such as exposures, divide φ.
    dlink
        The link of the dispersion.
    method
        The criterion. ``"ml"`` is maximum likelihood for normal, gamma and inverse Gaussian data, and otherwise
        the extended quasi-likelihood. Use ``"reml"`` when there are few rows for each coefficient of the mean,
        ``"exact"`` for Tweedie amounts with zeros, and ``"pl"`` with ``summary(vcov="HC3")`` for small counts or
        very skewed amounts. The notes define these and the other methods.
    mustart, betastart, etastart, phistart
        Starting means, coefficients of the mean, linear predictors, and dispersions.
    control
        A dict with the arguments of `dglm_control`.
    ykeep, xkeep, zkeep
        These change nothing, since a fit always has `y` and the model matrices `x` and `z`.

    Returns
    -------
    DglmFit
        Its `coefficients` are those of the mean, and `dispersion_fit.coefficients` those of the dispersion.
        `summary`, `predict`, `anova`, `drop1`, `add1`, `step`, `lrtest`, `waldtest` and `update` take it. In
        `tidy`, `linearHypothesis` and `linear_combination`, the dispersion's coefficient of z is named
        ``(phi)_z``. Likelihood-ratio tests and the AIC use the unrestricted criterion at the estimates, and a
        ratio of two different kinds of likelihood is refused.

    Notes
    -----
    **Methods.** Each method works on a deviance. Let d be a row's unit deviance, s its squared Pearson residual
    and h its leverage. Let A(t) = Σ log(2π φ V(t)) and c = (n − p)/n.

    - ``"eql"``, the extended quasi-likelihood, has A(y) + Σ d/φ. Where V(y) = 0, it takes Nelder and Pregibon's
      adjusted variance for counts or their rates.
    - ``"ml"`` is the same, except that for `Gamma` it is the exact likelihood.
    - ``"reml"`` adds Cox and Reid's term log det(X'WX/2π). It is minimised in γ, with α from the `glm`. For a
      normal linear model it is exact REML.
    - ``"eql_m"``, McCullagh and Nelder's form, has c A(y) + Σ d/φ. Under the log link it only raises the
      intercept of γ by −log c.
    - ``"eql_l"``, Lee and Nelder's form, has A(y) + Σ d/(φ(1 − h)), with h held fixed within a step.
    - ``"pl"`` and ``"qpl_m"``, the pseudo-likelihood, have A(μ) + Σ s/φ. They need no unit deviance, so they take
      zeros under any V.
    - ``"pl_m"`` has c A(μ) + Σ s/φ.
    - ``"pl_l"`` has A(μ) + Σ s/(φ(1 − h)), with h held fixed within a step. In ``"pl_l_direct"``, h is a function
      of the coefficients. ``"qpl_l"`` adds Σ log(1 − h) to that.
    - ``"exact"`` has −2 times the log-likelihood of `Gamma`, `inverse_gaussian`, or `tweedie` with a power above 1.

    The pseudo-likelihoods use the variance to estimate the mean too, so their α is right only if V is. The
    methods that divide by 1 − h refuse a row of leverage 1.

    **The exact likelihood** needs only the amounts, not the numbers of claims. With ``"~ 1"`` it equals that of
    `tweedie_profile` at the same power. The covariance is the inverse of the observed information, with no
    Pearson scale, and takes the power as known. Below a power of 1.35 the likelihood can have several maxima,
    and `dglm` searches among them. R's dglm has no such method, so `r_script` refuses the fit.

    **Data that do not suit the method** draw an `AssumptionWarning`, which is kept in `warnings`. The numbers do
    not change, but a report then judges no coefficient. There are four causes:

    - With zeros, small counts, few trials or very skewed amounts, d is not φχ², and a bias that follows the mean
      passes for a dispersion effect. The methods that use d warn if over 5% of the responses lie where V is 0,
      if the expected bias of d averages over 10% or moves the dispersion effects by half a standard error, or if
      the Pearson residuals show such a shift. With many rows, even counts near 5 can draw this warning.
    - With heavy tails, the standard errors, tests and AIC of the pseudo-likelihoods and of the normal family are
      wrong. `dglm` warns if the scores vary over 1.5 times as much as the method assumes.
    - If the residuals contradict the distribution of an exact likelihood, the errors can be too small, and a
      dispersion effect may be a change of shape. Use a sandwich, and compare with ``"pl"``.
    - If every response is 0 or 1, the mean fixes the variance, and there is no dispersion to estimate.

    ``vcov="HC3"`` in `summary`, `confint`, `waldtest` and `tidy` gives the sandwich errors of both submodels. Where
    a few rows carry most of the spread, as with lognormal amounts whose coefficient of variation is 2, even their
    5% test can reject in 30% of samples. The summary then says so.

    **Convergence.** If the mean can fit some rows exactly and the dispersion model can single them out, their φ
    may run to zero. Such a fit warns and names the rows. It has `converged` False, `boundary` True and no standard
    errors. Under ``"exact"``, a term that singles out rows that are all 0 sends their φ to infinity, with a
    warning too.

    A converged fit is a local minimum, and the deviance may be unbounded elsewhere. There can be several minima,
    above all when the mean lacks a term. Below 20,000 rows, `dglm` searches for a lower one from starts that favour
    either end of each of the dispersion's first six columns. `phistart` lets you choose the start.

    **Profiles.** `eql` and `boxcox` take a `dformula`, and then refit both submodels at every point. The criteria
    ``"eql"``, ``"reml"`` and ``"pseudo"`` of `eql` become the methods ``"eql"``, ``"reml"`` and ``"pl"``, and its
    `model` is the `dglm` at the maximum, whose warnings it repeats. ``link=powerLinkFamily()`` frees the link's
    power too, and ``tied=True`` ties that power to 1 − θ/2. On the contours of the free profile,
    ``ax.axline((0, 1), (2, 0))`` shows whether the tie is plausible. ``"reml"`` cannot compare links, and
    `bootstrap` and `param_influence` do not take such a profile.

    **Compared with R.** As in R, `m2loglik` is the unrestricted criterion. The restricted one, which R does not
    report, is `m2criterion`. R's dglm has no sandwich covariances. For `Gamma`, ``"reml"`` here is the Cox–Reid
    form of the extended quasi-likelihood, whereas R adjusts the exact likelihood.

    References
    ----------
    `dglm` in R's package dglm. The criteria follow Auer (2010, section 2.2), and the exact Tweedie likelihood
    Smyth and Jørgensen (2002).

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
