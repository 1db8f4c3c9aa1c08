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

    Here d is the unit deviance and w the prior weight. As in R, w does not enter the logarithm, which shifts Q⁺ by
    a constant and moves no estimate.

    The maximum leans on the shape of the distribution as well as on the variances. For skewed data, small counts
    or zeros use `estimate_variance`, which needs only the mean and the variance to be right.

    Parameters
    ----------
    formula
        An R formula for the mean. With `extBinomialVarianceFamily`, the response may be
        ``cbind(successes, failures)``, which means the share of successes with the trials as weights. A factor
        gives 0/1 rows, with its first level as the failure.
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
        0 for silence, 1 for a progress bar after two seconds, 2 for a line for each point; all on standard error.
    data, weights, subset, na_action, offset, start, etastart, mustart, contrasts, env
        As in `glm`.
    control, epsilon, maxit, trace
        As in `glm`. The default method reads only ``maxit``, which is otherwise up to 200.
    method
        ``"newton"`` converges fully. ``"glm.fit"`` runs R's iteration at each point of a grid, and so
        gives the numbers of R's EQL package.
    zeros
        What to do with zeros, and with the ones of a share, where log V(y) is not defined. ``"error"`` stops and
        names the rows. ``"drop"`` leaves them out, with a warning. ``"adjust"`` modifies V(y) for counts, their
        rates and successes in trials. A number b replaces 0 by b, and the 1 of a share by 1 − b. ``"shift"``
        replaces every share y by ((n − 1) y + ½)/n, for n rows (Smithson and Verkuilen 2006).
    criterion
        What is maximised, always at the quasi-likelihood coefficients. ``"eql"`` is Q⁺. ``"reml"`` is Cox and
        Reid's adjustment for few rows, Q⁺ − ½ log det(X′WX / 2π), where W holds the working weights over φ.
        ``"pseudo"`` is Σ [ −½ log(2π φ V(μ)) − w (y − μ)² / (2φ V(μ)) ], which takes zeros and ones as they are.
    dispersion
        A known φ, such as 1 for the negative binomial distribution.
    link
        A family of links, whose parameter ``lambda`` is profiled too. Power links need an intercept and no
        offset. ``criterion="reml"`` depends on the scale of the linear predictor, so it cannot compare links.
    dformula, dlink
        A model for the dispersion, as in `dglm`, which ``model`` then is. At each point the `criterion` is
        maximised in the coefficients of both submodels.
    n_jobs
        Workers that share the grid, or the rows of a large table; -1 for all cores.

    Returns
    -------
    EqlResult
        It holds the profile in ``eql`` and ``param``, the estimate in ``param_max``, and the fit there in
        ``model``. `confint`, `summary` and `profile_test` use the exact maximum, whatever the grid was.

    Warns
    -----
    AssumptionWarning
        If the data speak against the criterion, as the notes describe. With a `dformula`, the checks are those
        of `dglm`.
    ConvergenceWarning
        If fits on the grid, or the model at the maximum, fail. A point with no fit is NaN, and is listed in
        ``failed``.
    EqlWarning
        If the profile is flat, its maximum is on an edge, or an exponent is below −3 or above 6. Also if every
        response is 0 or 1, or if a power of the mean is fitted to what look like shares: values from 0 to 1,
        with over a tenth of the fitted means above 0.25. If those are amounts, a smaller unit ends the warning.

    Notes
    -----
    **Assumptions.** At the maximum, `eql` warns in these cases:

    - The coefficient of variation is above 0.45 in over half of the rows. For a share it is measured from the
      nearer of 0 and 1. This does not apply to ``"pseudo"``.
    - The squared residuals point to another estimate, or the fitted means vary little beside the scatter. The
      limit is that this shift and the part that skewness plays add up to one standard error.
    - The tails are long, so that the score varies over 1.7 times as much as under normal errors, or 1.4 times
      below 100 rows. Rows that dominate are named.
    - There are fewer than six rows for each coefficient. This does not apply to ``"reml"``.
    - All the fitted means are equal. ``"pseudo"`` then warns of a flat profile instead.

    No warning changes a number. The result keeps its ``warnings`` even if a filter silences them. The summary
    then marks its tests as in doubt, `profile_test` warns too, and a report draws no conclusion.

    **The search.** Without a grid, the search climbs from the best of a few exponents between −1 and 4, so the
    maximum is a local one. On small tables it also tries a few distant starts, and ``notes`` names any other
    peak that they reach. The profile that is kept follows the fit at the maximum outwards, and is NaN where
    that fit is lost. At large exponents the deviance itself can have several minima, and the least one found is
    kept; a `param_space` of your own tries more starts at each point.

    An interval ends, with a warning, roughly where the fits begin to fail. An end that does not exist is
    infinite. If the profile of several parameters jumps across the cut-off, the search for that end is given up
    with a warning.

    **Adjusted variances.** With ``zeros="adjust"`` and c = 1/6, the V(y) in the logarithm of every row becomes:

    - V(y + c) for the power family, and for a family of your own;
    - (y + c)(y + k)²(k + c) / (k²(y + k + c)) for the negative binomial family;
    - (y + c/m)^k (1 − y + c/m)^l / (1 + c/m) for the extended binomial family, with m trials.

    A rate takes its exposure as `weights`, and c is then divided by the exposure. Whole numbers are taken for
    counts if none exceeds 100, or if a twentieth of the positive ones are at most 10. Any other response gets a
    warning, since the result would depend on its unit. The deviance of a zero is infinite from an exponent of 2
    on, so the profile has no value there.

    **Fits that run to an edge.** With zeros or ones and an exponent near 2 or above, the coefficients may have
    no solution, and such points are NaN. If the pseudo-likelihood rises towards them, the search is given up
    with a warning. A level whose responses are all zero has an infinite coefficient, and the model warns of
    separation. ``"eql"`` counts its rows with no deviance, ``"reml"`` leaves them out with a warning, and
    ``"pseudo"`` refuses them.

    **Compared with R.** On a grid of fewer than five points, `eql` warns and does not smooth, where R stops with an
    error. R gives no warning of a maximum on the edge of the grid, or of data that speak against the criterion.

    References
    ----------
    Nelder and Pregibon (1987), as in Thaler (2009, sections 3.2 and 5.1, and table 3.1 for the adjusted
    variances). It matches ``eql`` in R's EQL package. For the other criteria, see Auer (2010, sections 2.2.4
    and 2.2.5).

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
