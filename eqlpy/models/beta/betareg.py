"""Beta regression, as in R's betareg."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqlpy.arguments import as_flag, as_number, as_whole, match_arg, public
from eqlpy.arrays import ByRow, Data
from eqlpy.core.call import snapshot
from eqlpy.core.data import prepare
from eqlpy.core.inputs import as_start, check_range, describe_call
from eqlpy.core.zeros import Policy
from eqlpy.errors import ConvergenceWarning, InputError, warn
from eqlpy.families import Link
from eqlpy.families.family import SHARE
from eqlpy.formula import parse_formula
from eqlpy.models.beta.extended_equations import QUAD, Exceedance
from eqlpy.models.beta.extended_result import LOG_NU, ExtendedBetaFit, ExtendedData
from eqlpy.models.beta.extended_solve import MOST_QUAD, ExtendedProblem, fit_extended
from eqlpy.models.beta.inputs import (
    CONTROL,
    check_estimable,
    read_control,
    read_links,
    read_zeros,
    require_in_memory,
    without_edges,
)
from eqlpy.models.beta.result import BetaFit, beta_problem
from eqlpy.models.beta.solve import first_point, fit_beta
from eqlpy.parallel import as_jobs
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Control

_NU_RANGE = (1e-100, 1000)


def _check_shares(rows: Rows, response: str) -> None:
    check_range(rows, response, SHARE, "betareg")


def _read_exceedance(dist: object, nu: object, quad: object, type: str, policy: Policy) -> Exceedance | None:
    """Check the arguments of the extended support against each other. Return None for a plain beta law."""
    name = None if dist is None else match_arg(dist, ("beta", "xbeta", "xbetax"), "dist")
    if name not in (None, "beta") and policy != "error":
        raise InputError(
            f'Give dist or zeros, not both: dist="{name}" takes exact zeros and ones as they are, and zeros '
            "changes them to suit a plain beta regression. Leave one out, or set zeros='error'."
        )
    if quad is not None and name != "xbetax":
        raise InputError('quad counts the nodes of the rule of dist="xbetax". Leave it out.')
    if name is None or name == "beta":
        if nu is not None:
            raise InputError(
                'nu needs dist="xbeta" to be the exceedance of every row, or dist="xbetax" to be its mean.'
            )
        return None
    if type != "ML":
        raise InputError(f"An extended-support fit has no bias adjustment. Leave out type='{type}'.")
    if nu is None and name == "xbeta":
        raise InputError(
            'dist="xbeta" needs an exceedance, such as nu=0.1. To estimate one, use dist="xbetax".'
        )
    given = None if nu is None else as_number(nu, "nu")
    if given is not None and not _NU_RANGE[0] <= given <= _NU_RANGE[1]:
        limits = "positive" if given <= 0 else "from {:g} to {:g}".format(*_NU_RANGE)
        raise InputError(
            f"nu is how far the support reaches beyond 0 and 1, so it must be {limits}, not {given:g}."
        )
    return Exceedance(name, given, QUAD if quad is None else as_whole(quad, "quad", 2, MOST_QUAD))


def _check_extended(problem: ExtendedProblem, response: str) -> None:
    y = problem.block.y
    if np.isin(y, (0, 1)).all():
        raise InputError(
            f"The response {response} has nothing but zeros and ones, which say nothing of a precision. "
            "Use glm with family=binomial."
        )
    if problem.free and len(y) == (rank := sum(basis.rank for basis in problem.bases)):
        raise InputError(
            f"The model has {rank} coefficients and nu, but only {len(y)} rows. Use fewer terms."
        )


@public
def betareg(
    formula: str,
    data: Data = None,
    *,
    subset: ByRow = None,
    na_action: str = "omit",
    weights: ByRow = None,
    offset: ByRow = None,
    link: str | Link = "logit",
    link_phi: str | Link | None = None,
    type: str = "ML",
    dist: str | None = None,
    nu: float | None = None,
    hessian: bool = False,
    zeros: str | float = "error",
    start: Any = None,
    control: Control | Mapping[str, Any] | None = None,
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
) -> BetaFit:
    """Fit a beta regression to shares between 0 and 1, with the variance μ(1 − μ)/(1 + φ).

    Parameters
    ----------
    formula
        ``"y ~ x1 + x2"``, or ``"y ~ x1 + x2 | z1 + z2"`` with a model for the precision φ. Either part may
        hold ``offset()``. A row that is incomplete in either part is dropped from both.
    data
        A pandas or polars table, or a dict of arrays. It is never changed. A Dask table is refused.
    subset, na_action, offset, contrasts, env, n_jobs
        As in `glm`. The `offset` belongs to the mean.
    weights
        Case weights: a row of weight 2 counts twice in the likelihood. Unlike those of `glm`, they do not
        change its variance.
    link
        For the mean: ``"logit"``, ``"probit"``, ``"cloglog"``, ``"cauchit"``, ``"log"``, ``"loglog"``, or a
        link object.
    link_phi
        For the precision: ``"identity"``, ``"log"`` or ``"sqrt"``. The default is log if the formula has
        two parts, and otherwise the identity.
    type
        Maximum likelihood (``"ML"``), or with its first-order bias corrected (``"BC"``) or reduced
        (``"BR"``), after Kosmidis and Firth (2010). With few rows, or with links other than logit and log,
        the last two may not exist, which gives an error or a warning.
    dist
        ``"beta"``, the default, or an extended support for exact zeros and ones (Kosmidis and Zeileis 2024).
        Then y is (1 + 2u)B − u, cut off at 0 and 1, where B is the beta variable, so μ is not the mean of y.
        Under ``"xbetax"`` each row draws u from an exponential law with the mean `nu`, and under ``"xbeta"``
        u is `nu`. An extended support excludes `zeros`, and needs ``type="ML"``.
    nu
        The exceedance, which is how far the support reaches beyond 0 and 1. ``"xbeta"`` needs it, and
        ``"xbetax"`` estimates it unless it is given.
    hessian
        Take standard errors from the observed information, not the expected. An extended fit always does.
    zeros
        For exact zeros and ones, as in `eql`: ``"error"``; ``"drop"``; a bound such as 0.01, to recode 0 to
        it and 1 to one minus it; or ``"shift"``, to recode every y to (y(n − 1) + ½)/n (Smithson and
        Verkuilen 2006), where n is the sum of the weights.
    start
        Starting coefficients, of the mean, then of the precision, and last an estimated log ν.
    control
        A dict with ``maxit`` (200), ``trace``, and ``epsilon`` (1e-8), the part of a standard error below
        which a step ends the iteration. For ``"xbetax"``, ``quad`` (20) is the number of Gauss–Laguerre nodes that
        average over u. The fit warns if a finer rule would give other answers.

    Returns
    -------
    BetaFit
        Its `coefficients` are those of the mean and then those of the precision, whose names begin with ``(phi)``.
        `summary`, `predict`, `confint`, `residuals`, `plot`, `anova`, `drop1`, `add1`, `step`, `lrtest`, `waldtest`
        and `update` take it. With an extended support it is an `ExtendedBetaFit`.

    Notes
    -----
    With an extended support, the coefficients and `ratios` describe B, while `fitted` and `predict` give the mean
    of y. Its likelihood is not compared with that of a model that has only a density. Such a fit warns in four
    cases:

    - The estimates may be artefacts of the quadrature. As in R, it has 20 nodes, which are too few for a large φ
      or ν, or for very many rows. Pass ``control={"quad": 100}``, or use ``"xbeta"``.
    - ν runs to 0, as it may when there are no zeros and ones. Leave out `dist`.
    - ν grows without bound. Hold it with `nu`.
    - μ or φ runs off in a group that has only zeros and ones. Merge that group with another, or leave it out.

    The likelihood works with logit y, so a share next to 0 or 1 can have a huge `gleverage`. After ``"BC"`` or
    ``"BR"``, that leverage is the same formula at the adjusted estimate, and so is only near the derivative. A row
    of weight zero has a leverage and a Cook's distance of 0.

    Three requests raise an error where R would fit another model: `nu` without `dist`, dist="xbeta" without `nu`,
    and an extended support with type="BC" or "BR". An extended fit with offset() in both parts and no other term
    for the precision can predict new rows, which R's cannot.

    References
    ----------
    Ferrari and Cribari-Neto (2004), Schalk (2016), and `betareg` in R's package betareg. The extended support is
    that of Kosmidis and Zeileis (2024), not the earlier form without the cutting off that Schalk sketches.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> fit = betareg("resp ~ site + variety", datasets.load("leafblotch"), subset="resp > 0", link="loglog")
    >>> round(fit.loglik, 4), round(float(fit.coefficients["(phi)"]), 4)
    (110.5266, 4.2112)
    >>> fit = betareg("y ~ x | z", datasets.load("simulated_censored_shares"), dist="xbetax")
    >>> round(fit.loglik, 4), round(fit.nu, 4)
    (-58.6775, 0.1933)
    """
    default_phi = "log" if len(parse_formula(formula).parts) > 1 else "identity"
    links = read_links(link, link_phi, default_phi)
    type, hessian = match_arg(type, ("ML", "BC", "BR"), "type"), as_flag(hessian, "hessian")
    policy, jobs, settings = read_zeros(zeros), as_jobs(n_jobs), read_control(control, CONTROL, "quad")
    quad = control.get("quad") if isinstance(control, Mapping) else None
    exceedance = _read_exceedance(dist, nu, quad, type, policy)
    require_in_memory(data, "betareg")

    rows = {
        "weights": weights,
        "subset": subset,
        "offset": offset,
        "na_action": na_action,
        "contrasts": contrasts,
        "env": env,
    }
    prepared = prepare(
        formula, data, link=links.mean, family_name="betareg", check=_check_shares, two_parts=True, **rows
    )
    own: dict[str, object] = {
        "link": link,
        "link_phi": link_phi,
        "type": type,
        "hessian": hessian,
        "zeros": policy,
    }
    own |= {"start": snapshot(start), "control": None if settings == CONTROL else settings, "n_jobs": n_jobs}
    extension: dict[str, object] = {}
    if exceedance:
        extension = {"dist": exceedance.dist, "nu": exceedance.nu}
        own |= extension
        if exceedance.quad != QUAD:
            own["control"] = vars(settings) | {"quad": exceedance.quad}
    record, note = prepared.call_of(betareg, "etastart", "mustart", "start", "n_jobs", **own), ""
    shown = {
        **prepared.row_arguments,
        "link": None if links.mean.name == "logit" else links.mean.name,
        "link_phi": None if links.precision.name == default_phi else links.precision.name,
        "type": None if type == "ML" else type,
        **extension,
        "hessian": hessian or None,
        "zeros": None if policy == "error" else policy,
    }
    call = describe_call("betareg", prepared.spec.formula, None, **shown)
    if not exceedance:
        prepared, note = without_edges(prepared, policy, "betareg")
    problem, design = beta_problem(prepared, links, jobs), prepared.all_rows("betareg", 1).design
    if exceedance:
        problem = ExtendedProblem.extending(problem, exceedance)
        _check_extended(problem, prepared.response_name)
    check_estimable(problem, prepared.response_name)
    names = (*prepared.spec.column_names, *(f"(phi)_{name}" for name in design.spec.column_names))
    if "(phi)" in getattr(start, "keys", tuple)():
        names = (*names[:-1], "(phi)")
    if isinstance(problem, ExtendedProblem):
        values = as_start(start, (*names, *[LOG_NU] * problem.free))
        extended = fit_extended(problem, settings, None if values is None else first_point(problem, values))
        prepared = ExtendedData.of(prepared) if problem.free else prepared
        fit: BetaFit = ExtendedBetaFit(prepared, record, call, type, True, note, extended, settings)
    else:
        solution = fit_beta(problem, type, settings, as_start(start, names))
        fit = BetaFit(prepared, record, call, type, hessian, note, solution, settings)
    for message in fit.warnings:
        warn(message, ConvergenceWarning)
    return fit
