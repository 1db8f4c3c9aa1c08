"""Estimating the variance function by extended quasi-likelihood."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, match_arg, public
from eqlpy.arrays import ByRow, Data, Floats
from eqlpy.core.data import ModelData, prepare
from eqlpy.core.inputs import check_range, with_settings
from eqlpy.core.zeros import as_policy
from eqlpy.display import progress
from eqlpy.errors import AssumptionWarning, ConvergenceWarning, FitError, InputError, warn
from eqlpy.families import Link, LinkFamily, VarianceFamily, powerVarianceFamily
from eqlpy.families.extended import fixed_family, links_of, takes_successes
from eqlpy.families.family import Support
from eqlpy.inference.variance_check import criterion_doubts
from eqlpy.models.dglm.dglm import dglm_at, read_dlink
from eqlpy.models.dglm.result import DglmFit
from eqlpy.models.dglm.solve import JOINT_CONTROL
from eqlpy.models.eql.cautions import extreme_exponents, unsuited_response
from eqlpy.models.eql.grid import Tabulated, grid_axes, read_smoothing
from eqlpy.models.eql.profile import EqlCurve, GridValues
from eqlpy.models.eql.result import EqlResult
from eqlpy.models.eql.search import INFINITE_DEVIANCE, edge_remarks, failure_remarks, peak_notes, search
from eqlpy.models.eql.separated import without_separated
from eqlpy.models.eql.setup import EqlOptions, Setup, first_trials, read_criterion, read_family
from eqlpy.models.eql.with_dispersion import JointCurve
from eqlpy.models.glm.glm import glm_at
from eqlpy.models.glm.result import GlmFit
from eqlpy.search.maximum import Maximum, describe_point
from eqlpy.solver.grid import grid_points
from eqlpy.solver.scoring import Control

_POWER_FAMILY = powerVarianceFamily()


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
    data: Data = None,
    weights: ByRow = None,
    subset: ByRow = None,
    na_action: str = "omit",
    offset: ByRow = None,
    start: Any = None,
    etastart: ByRow = None,
    mustart: ByRow = None,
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
    epsilon: float | None = None,
    maxit: int | None = None,
    trace: bool | None = None,
) -> EqlResult:
    """Estimate the parameters of a variance function by extended quasi-likelihood.

    At each value θ of the parameters it fits the quasi-likelihood model with variance V, and computes

        Q⁺(θ) = Σ [ −½ log(2π φ V(y)) − w d(y, μ) / (2φ) ].

    The maximum leans on the shape of the distribution as well as on the variances. For skewed data, small counts
    or zeros use `estimate_variance`, which needs only the mean and the variance to be right.

    Parameters
    ----------
    formula
        An R formula for the mean. With `extBinomialVarianceFamily`, the response may be
        ``cbind(successes, failures)``.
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
    control, epsilon, maxit, trace
        As in `glm`. The default method reads only ``maxit``, which is otherwise up to 200.
    method
        ``"newton"`` converges fully. ``"glm.fit"`` runs R's iteration at each point of a grid, and so
        gives the numbers of R's EQL package.
    zeros
        For responses where the variance is zero, which are zeros and the ones of a share: ``"error"``,
        ``"drop"``, ``"adjust"`` (the modified variance for counts and their rates), a bound to recode
        to, or ``"shift"``.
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

    Warns
    -----
    AssumptionWarning
        If the data speak against the criterion: most rows have a large coefficient of variation, the squared
        residuals point to another estimate, the tails are long, the rows are few for each coefficient, or the
        fitted means hardly vary. With a `dformula`, these are the warnings of `dglm`.
    ConvergenceWarning
        If fits on the grid, or the model at the maximum, fail.
    EqlWarning
        If the maximum is on an edge, an exponent is below −3 or above 6, or the family does not suit the response.

    Notes
    -----
    These warnings change no number. They are kept in ``warnings``, and the summary then marks its tests as in doubt.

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
    family, has_data = read_family(family, link), data is not None or env is not None
    axes = None if param_space is None else grid_axes(param_space, family.params, has_data)
    objective, fixed = read_criterion(criterion, phi_method, dispersion, family), fixed_family(family)
    per_gap = read_smoothing(do_smooth, smooth_grid, family.dim)
    options = EqlOptions(
        param_space=None if axes is None else dict(zip(family.params, axes, strict=True)),
        family=fixed or getattr(family, "base", family),
        link=links_of(family),
        phi_method=objective.phi_method,
        include_model=as_flag(include_model, "include_model"),
        smooth_grid=per_gap or 10,
        do_smooth=None if per_gap or family.dim > 1 else False,
        control=with_settings(control, epsilon=epsilon, maxit=maxit, trace=trace),
        method=match_arg(method, ("newton", "glm.fit"), "method"),
        zeros=as_policy(zeros, ("error", "drop", "adjust", "shift")),
        criterion=objective.name,
        dispersion=dispersion,
        dformula=dformula,
        dlink=read_dlink(dlink),
        verbose=verbose,
    )
    options.check(start=start, etastart=etastart, mustart=mustart)
    name, reach = f"The variance family {family.name!r}", axes or [np.ones(1)] * family.dim
    support = family.profile_support(reach)
    closed = support if fixed else Support(support.lower, support.upper)  # `zeros` sees to the edges
    given = prepare(
        formula,
        data,
        link=family.link,
        family_name=name,
        check=lambda rows, response: check_range(rows, response, closed, name),
        counts_successes=takes_successes(family),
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
    setup = Setup(given, family, objective).with_zeros(options.zeros, reach).centred()
    return _result(given, setup, options, _profile(setup, options), per_gap)


class _Profiled(NamedTuple):
    """A curve with its values on a grid, and its exact `maximum` if the grid was not given."""

    curve: EqlCurve
    axes: Sequence[Floats]
    grid: GridValues
    maximum: Maximum | None
    remarks: Sequence[str] = ()


def _profile(setup: Setup, options: EqlOptions) -> _Profiled:
    """Compute the criterion on the user's grid, or around its exact maximum."""
    axes, control = options.axes, options.control
    maxit = setup.maxit if control is None or options.by_scoring else control.maxit
    curve = setup.curve(first_trials(setup.family, axes), maxit, options.dlink)
    separable = setup.criterion.name != "pseudo" and options.dformula is None and not options.by_scoring
    rest = without_separated(curve, np.array(setup.kept_edges if separable else ()))
    with progress(None if axes is None else math.prod(map(len, axes)), options.verbose) as bar:
        if axes is None:
            maximum, around, grid = search(rest or curve, bar.update)
            maximum.curve = curve  # refits and deletions are of all the rows
            found = _Profiled(curve, around, grid, maximum)
        elif options.by_scoring:
            grid = curve.by_scoring(grid_points(axes), setup.data.start, control or Control(), bar.update)
            found = _Profiled(curve, axes, grid, None)
        else:
            found = _Profiled(curve, axes, (rest or curve).on_grid(axes, bar.update), None)
    if options.verbose == 2:
        for point, value in zip(grid_points(found.axes), found.grid.values, strict=True):
            print(f"{describe_point(curve.names, point)}: EQL = {value:.7g}", file=sys.stderr)
    if not np.isfinite(found.grid.values).any():
        raise FitError(
            "No point of param_space has a finite extended quasi-likelihood: no fit converged. "
            f"{INFINITE_DEVIANCE * bool(setup.kept_edges)}"
            "Try other values, pass start=, raise maxit in control, or choose another link."
        )
    return found._replace(remarks=rest.remarks() if rest else ())


def _model(curve: EqlCurve, data: ModelData, options: EqlOptions, point: Floats) -> GlmFit | DglmFit | None:
    """Return the `glm` or `dglm` at a point, if it can be fitted."""
    if isinstance(curve, JointCurve):
        estimate = curve.estimate(point)
        return None if estimate is None else dglm_at(data, estimate, JOINT_CONTROL)
    control = options.control or Control()
    solution = curve.scoring_fit(point, data.start, control) if options.by_scoring else curve.solution(point)
    return None if solution is None else glm_at(data, solution, control)


def _spacing(points: Floats, best: Floats) -> Floats:
    """Return the widest gap of a grid next to its best point, along each axis."""
    axes = map(np.unique, points.T)
    nearby = (
        axis[max(int(np.searchsorted(axis, x)) - 1, 0) :][:3] for axis, x in zip(axes, best, strict=True)
    )
    return np.array([np.diff(axis).max() if len(axis) > 1 else np.inf for axis in nearby])


def _doubts(curve: EqlCurve, model: GlmFit | DglmFit | None, point: Floats, spacing: Floats) -> list[str]:
    """Say where the data speak against what the criterion assumes."""
    if isinstance(curve, JointCurve):
        estimate = curve.estimate(point) if model is None else model.solution
        return [doubt.message for doubt in getattr(estimate, "doubts", ())]
    variance = getattr(curve.family, "base", curve.family)
    if not variance.dim:
        return []
    if (solution := model.solution if isinstance(model, GlmFit) else curve.solution(point)) is None:
        return []
    own = slice(variance.dim)
    name, known_phi = curve.criterion.name, curve.criterion.dispersion is not None
    return criterion_doubts(curve.rows, variance, point[own], solution, name, spacing[own], known_phi)


def _result(
    given: ModelData, setup: Setup, options: EqlOptions, found: _Profiled, per_gap: int | None
) -> EqlResult:
    """Smooth the values, fit the model at the best, and warn of what limits them."""
    (curve, axes, grid, maximum, _), names, points = found, setup.family.params, grid_points(found.axes)
    table = Tabulated(points, grid.values, np.zeros(len(points), dtype=bool), grid.converged)
    if per_gap is not None and (maximum is None or maximum.interior):
        table = table.smoothed(per_gap)
    if maximum is None:
        best = np.flatnonzero(table.values == np.nanmax(table.values))
        failures = failure_remarks(
            names, points, grid, bool(setup.kept_edges) and options.criterion != "pseudo"
        )
        remarks = edge_remarks(names, axes, grid.values, table.points[best[0]])
    else:
        table = replace(table, values=np.minimum(table.values, maximum.value))
        best = np.flatnonzero((table.points == maximum.point).all(axis=1))[:1]
        failures, remarks = [], maximum.remarks()
    point, notes = table.points[best[0]], [setup.note] if setup.note else []
    if (model := _model(curve, setup.data, options, point) if options.include_model else None) is not None:
        failures += model.warnings
        if isinstance(model, GlmFit) and np.isinf(model.deviance):
            notes.append("The model's deviance is infinite at the zeros or ones, so use Wald tests on it.")
    elif options.include_model:
        failures.append(f"The model at {describe_point(names, point)} could not be fitted.")
    if maximum is not None and not remarks and options.dformula is None:
        notes += peak_notes(curve, maximum)
    spacing = np.zeros(len(point)) if maximum is not None else _spacing(table.points, point)
    doubts = _doubts(curve, model, point, spacing + (np.inf if remarks else 0))
    failures = [message for message in failures if message not in doubts]
    remarks = remarks or extreme_exponents(setup.family, point)
    remarks += [*found.remarks, *setup.doubts, *unsuited_response(curve, given.response_name)]
    for message in failures:
        warn(message, ConvergenceWarning)
    for message in remarks:
        warn(message)
    for message in doubts:
        warn(message, AssumptionWarning)
    param = pd.DataFrame(table.points, columns=names)
    return EqlResult(
        data=setup.data,
        record=given.call_of(eql, **vars(options)),
        given_formula=given.spec.formula,
        warnings=(*failures, *remarks, *doubts),
        eql=table.values,
        param=param,
        eql_max=float(table.values[best[0]]),
        param_max=param.iloc[best].reset_index(drop=True),
        smooth_grid=table.smooth_grid,
        is_smoothed=table.is_smoothed,
        model=model,
        converged=table.converged,
        failed=pd.DataFrame(points[np.isnan(grid.values)], columns=names),
        notes=tuple(notes),
        curve=curve,
        found=maximum,
    )
