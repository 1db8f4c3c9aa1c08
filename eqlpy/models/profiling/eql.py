"""Estimating the variance function by extended quasi-likelihood."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.display import progress
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.families import Link, LinkFamily, VarianceFamily, powerVarianceFamily
from eqlpy.families.family import Support
from eqlpy.inference.estimate import Estimate, scan
from eqlpy.inference.joint_profile import JointProfile
from eqlpy.inference.profile import GridValues, Profile
from eqlpy.models.base.inputs import as_control, check_range
from eqlpy.models.base.model_data import ModelData, prepare
from eqlpy.models.base.zeros import as_policy
from eqlpy.models.glms.glm_fit import GlmFit
from eqlpy.models.joint.dglm_fit import DglmFit
from eqlpy.models.profiling.eql_curve import Curve, read_smoothing
from eqlpy.models.profiling.eql_joint import joint_model, joint_profile, read_dispersion_model
from eqlpy.models.profiling.eql_remarks import (
    INFINITE_DEVIANCE,
    describe_point,
    edge_remarks,
    failure_remarks,
    peak_notes,
)
from eqlpy.models.profiling.eql_result import EqlResult
from eqlpy.models.profiling.eql_setup import (
    Setup,
    first_trials,
    fixed_family,
    links_of,
    read_criterion,
    read_family,
)
from eqlpy.models.profiling.param_space import grid_axes
from eqlpy.solver.grid import grid_points
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Control

_POWER_FAMILY = powerVarianceFamily()


def _search(
    profile: Profile, report: Callable[[int], object]
) -> tuple[Estimate, Sequence[Floats], GridValues]:
    """Find the exact maximum, and a profile around it."""
    scan(profile)
    for _ in range(3):
        estimate = Estimate(profile)
        axes = estimate.surrounding_axes()
        grid = profile.around(axes, estimate.peak, estimate.hemmed_in, report)
        if estimate.rough or not estimate.outdone():
            break
    return estimate, axes, grid


@public
def eql(
    formula: str,
    param_space: Any = None,
    family: Any = _POWER_FAMILY,
    phi_method: str = "pearson",
    include_model: bool = True,
    smooth_grid: int = 10,
    do_smooth: bool | None = None,
    verbose: int = 1,
    *,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    offset: Any = None,
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    control: Control | Mapping[str, Any] | None = None,
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    method: str = "newton",
    zeros: str | float = "error",
    criterion: str = "eql",
    dispersion: float | None = None,
    link: LinkFamily | None = None,
    dformula: str | None = None,
    dlink: str | Link = "log",
    n_jobs: int | None = None,
) -> EqlResult:
    """Estimate the parameters of a variance function by extended quasi-likelihood.

    At each value θ of the parameters it fits the quasi-likelihood model with variance V, and computes

        Q⁺(θ) = Σ [ −½ log(2π φ V(y)) − w d(y, μ) / (2φ) ].

    Parameters
    ----------
    formula
        An R formula for the mean.
    param_space
        The grid: a dict with a vector for each parameter, or a list of vectors in the family's order.
        Without it, the exact maximum is found, and a profile around it is kept.
    family
        A variance family; by default V(μ) = μ^θ with the log link. With `link`, also a family of `glm`.
    phi_method
        φ is the Pearson statistic (``"pearson"``) or the deviance (``"mean.dev"``) over the residual
        degrees of freedom.
    include_model
        Keep the `glm` at the maximum as ``model``.
    smooth_grid, do_smooth
        With one parameter, a spline is by default evaluated at `smooth_grid` points on each gap of the grid.
    verbose
        0 for silence, 1 for a progress bar, 2 for a line for each point; all on standard error.
    data, weights, subset, na_action, offset, start, etastart, mustart, contrasts, env
        As in `glm`.
    control
        As in `glm`. The default method reads only ``maxit``, which is otherwise up to 200.
    method
        ``"newton"`` converges fully. ``"glm.fit"`` runs R's iteration at each point of a grid, and so
        gives the numbers of R's EQL package.
    zeros
        For responses where the variance is zero, which are zeros and the ones of a share: ``"error"``,
        ``"drop"``, ``"adjust"`` (the modified variance for counts), a bound to recode to, or ``"shift"``.
    criterion
        ``"eql"``; ``"reml"``, its Cox–Reid adjustment for few rows per coefficient; or ``"pseudo"``, the
        pseudo-likelihood at the same coefficients, which takes zeros and ones as they are.
    dispersion
        A known φ.
    link
        A family of links, whose parameter ``lambda`` is profiled too.
    dformula, dlink
        A model for the dispersion, as in `dglm`, which ``model`` then is. At each point the `criterion` is
        maximised in the coefficients of both submodels.
    n_jobs
        Workers that share the grid, or the rows of a large table; -1 for all cores.

    Returns
    -------
    EqlResult

    Examples
    --------
    >>> from eqlpy import datasets
    >>> e = eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"))
    >>> e.param_max.round(3)
       theta
    0  2.494
    >>> e.confint().round(3)
           2.5 %  97.5 %
    theta  1.746   3.359
    """
    if isinstance(param_space, VarianceFamily):
        raise InputError("As in R, the second argument of eql is the grid. Pass the family as family=.")
    family = read_family(family, link)
    has_data = data is not None or env is not None
    axes = None if param_space is None else grid_axes(param_space, family.params, has_data)
    objective = read_criterion(criterion, phi_method, dispersion, family)
    policy = as_policy(zeros, ("error", "drop", "adjust", "shift"))
    by_scoring = match_arg(method, ("newton", "glm.fit"), "method") == "glm.fit"
    if by_scoring and axes is None:
        raise InputError("method='glm.fit' repeats R's fits on a grid, so it needs a param_space.")
    if not isinstance(verbose, numbers.Real | np.bool_) or verbose not in (0, 1, 2):
        raise InputError(f"verbose must be 0, 1 or 2, not {verbose!r}.")
    include_model = as_flag(include_model, "include_model")
    per_gap = read_smoothing(do_smooth, smooth_grid, family.dim)
    settings = as_control(control)
    unusable = {"dispersion": dispersion, "start": start, "etastart": etastart, "mustart": mustart}
    dlink = read_dispersion_model(dformula, dlink, unusable, objective, by_scoring)

    if links_of(family) and (by_scoring or any(given is not None for given in (start, etastart, mustart))):
        raise InputError(
            "With a family of links, eql chooses its own starts and cannot use method='glm.fit'."
        )
    name, fixed, reach = (
        f"the variance family {family.name!r}",
        fixed_family(family),
        axes or [np.ones(1)] * family.dim,
    )
    support = family.profile_support(reach)

    def check(rows: Rows, response: str) -> None:
        closed = support if fixed else Support(support.lower, support.upper)  # `zeros` sees to the edges
        check_range(rows, response, closed, name.replace("the", "The", 1))

    def read(formula: str, subset: Any) -> ModelData:
        return prepare(
            formula,
            data,
            link=family.link,
            family_name=name,
            check=check,
            counts_successes=bool(fixed and fixed.counts_successes),
            weights=weights,
            subset=subset,
            offset=offset,
            na_action=na_action,
            start=start,
            etastart=etastart,
            mustart=mustart,
            contrasts=contrasts,
            env=env,
            n_jobs=n_jobs,
            dformula=dformula,
        )

    given = read(formula, subset)
    setup = Setup(given, family, objective).with_zeros(policy, reach, subset, read).centred()
    prepared, start = setup.data, setup.data.start
    maxit = setup.maxit if control is None or by_scoring else settings.maxit
    trials = first_trials(family, axes)
    profile = (
        Profile(prepared.rows, setup.family, setup.criterion, trials, start, maxit)
        if dformula is None
        else joint_profile(setup, dlink, trials, maxit)
    )
    if setup.kept_edges and objective.name == "pseudo":
        profile.refuse_separation()

    estimate = None
    with progress(None if axes is None else int(np.prod([len(axis) for axis in axes])), verbose) as bar:
        if axes is None:
            estimate, axes, grid = _search(profile, bar.update)
        elif by_scoring:
            grid = profile.by_scoring(grid_points(axes), start, settings, bar.update)
        else:
            grid = profile.on_grid(axes, bar.update)
    points = grid_points(axes)
    if verbose == 2:
        for point, value in zip(points, grid.values, strict=True):
            print(f"{describe_point(family.params, point)}: EQL = {value:.7g}", file=sys.stderr)
    if not np.isfinite(grid.values).any():
        raise FitError(
            "No point of param_space has a finite extended quasi-likelihood: no fit converged. "
            f"{INFINITE_DEVIANCE * bool(setup.kept_edges)}"
            "Try other values, pass start=, raise maxit in control, or choose another link."
        )

    curve = Curve(points, grid.values, np.zeros(len(points), dtype=bool), grid.converged)
    if per_gap is not None and (estimate is None or estimate.interior):
        curve = curve.smoothed(per_gap)
    if estimate is None:
        best = np.flatnonzero(curve.values == np.nanmax(curve.values))
        failures = failure_remarks(
            family.params, points, grid, bool(setup.kept_edges) and objective.name != "pseudo"
        )
        remarks = edge_remarks(family.params, axes, grid.values, curve.points[best[0]])
    else:
        curve = replace(curve, values=np.minimum(curve.values, estimate.peak.value))
        best = np.flatnonzero((curve.points == estimate.peak.x).all(axis=1))[:1]
        failures, remarks = [], estimate.remarks()

    model: GlmFit | DglmFit | None = None
    notes = [setup.note] if setup.note else []
    if include_model and isinstance(profile, JointProfile):
        model, trouble = joint_model(profile, prepared, curve.points[best[0]])
        failures += trouble
    elif include_model:
        point = curve.points[best[0]]
        solution = profile.scoring_fit(point, start, settings) if by_scoring else profile.solution(point)
        if solution is None:
            failures.append(f"The model at {describe_point(family.params, point)} could not be fitted.")
        else:
            failures += solution.warnings
            if np.isinf(solution.deviance):
                notes.append(
                    "The model's deviance is infinite at the zeros or ones, so use Wald tests on it."
                )
            model = GlmFit(prepared.call("glm", solution.family.call), prepared, solution, settings)
    if estimate is not None and not remarks and dformula is None:
        notes += peak_notes(estimate)
    for message in failures:
        warn(message, ConvergenceWarning)
    for message in remarks:
        warn(message)

    param = pd.DataFrame(curve.points, columns=family.params)
    own = {
        "param_space": None if estimate else dict(zip(family.params, axes, strict=True)),
        "family": fixed or getattr(family, "base", family),
        "link": links_of(family),
        "phi_method": objective.phi_method,
        "include_model": include_model,
        "smooth_grid": per_gap or 10,
        "do_smooth": None if per_gap or family.dim > 1 else False,
        "control": None if control is None else settings,
        "method": "glm.fit" if by_scoring else "newton",
        "zeros": policy,
        "criterion": objective.name,
        "dispersion": dispersion,
        "dformula": dformula,
        "dlink": "log" if dformula is None else dlink,
        "verbose": verbose,
    }
    return EqlResult(
        eql=curve.values,
        param=param,
        eql_max=float(curve.values[best[0]]),
        param_max=param.iloc[best].reset_index(drop=True),
        smooth_grid=curve.smooth_grid,
        is_smoothed=curve.is_smoothed,
        model=model,
        converged=curve.converged,
        failed=pd.DataFrame(points[np.isnan(grid.values)], columns=family.params),
        exact=estimate is not None,
        warnings=(*failures, *remarks),
        notes=tuple(notes),
        formula=given.spec.formula,
        n_missing=prepared.n_missing,
        _data=prepared,
        _profile=profile,
        _found=estimate,
        _call=given.call_of("eql", **own),
    )
