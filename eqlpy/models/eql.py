"""Estimating the variance function by extended quasi-likelihood."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, match_arg, public
from eqlpy.arrays import Bools, Floats
from eqlpy.display import progress
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.families import VarianceFamily, powerVarianceFamily
from eqlpy.families.family import Support
from eqlpy.inference.estimate import Estimate, scan, trial_points
from eqlpy.inference.profile import GridValues, Profile
from eqlpy.inference.spline import smooth
from eqlpy.models.eql_remarks import describe_point, edge_remarks, failure_remarks
from eqlpy.models.eql_result import EqlResult
from eqlpy.models.glm_fit import GlmFit
from eqlpy.models.inputs import as_control, check_range
from eqlpy.models.model_data import prepare
from eqlpy.models.param_space import MOST_POINTS, grid_axes
from eqlpy.solver.batch import Problem
from eqlpy.solver.grid import grid_points
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control

_POWER_FAMILY = powerVarianceFamily()


def _as_variance_family(family: Any) -> VarianceFamily:
    if callable(family):
        try:
            family = family()
        except TypeError:
            family = None
    if not isinstance(family, VarianceFamily):
        raise InputError(
            "family must be a variance family: powerVarianceFamily(), extBinomialVarianceFamily(), or "
            "varianceFamily(varf) for a function of your own. A family with a fixed variance belongs in glm."
        )
    return family


def _smoothing(do_smooth: Any, smooth_grid: Any, dim: int) -> int | None:
    """Return the points on each gap, or None for no smoothing."""
    if not (dim == 1 if do_smooth is None else as_flag(do_smooth, "do_smooth")):
        return None
    if dim > 1:
        warn("Smoothing needs a family with one parameter, so it is turned off.")
        return None
    number = isinstance(smooth_grid, numbers.Real) and not isinstance(smooth_grid, bool)
    if not (number and smooth_grid >= 1 and float(smooth_grid).is_integer()):
        warn(f"smooth_grid must be a positive integer, not {smooth_grid!r}; 10 is used.")
        return 10
    return int(smooth_grid)


def _equals(value: float, block: Block) -> Bools:
    return block.y == value


def _check_response(rows: Rows, response: str, support: Support, name: str) -> None:
    """Refuse a response outside the family's range, and one where the variance is zero."""
    if rows.find(lambda block: Support(support.lower, support.upper).excludes(block.y)):
        check_range(rows, response, support, name)
    edges = [
        (support.lower, support.with_lower, "zeros", ">"),
        (support.upper, support.with_upper, "ones", "<"),
    ]
    for edge, allowed, word, inward in edges:
        if not allowed and (where := rows.find(partial(_equals, edge))):
            raise InputError(
                f"The response {response} has exact {word} in {where}. The variance of {name} is zero there, "
                "so the extended quasi-likelihood is not defined. "
                f"To leave those rows out, pass subset={f'{response} {inward} {edge:g}'!r}."
            )


def _first_trials(family: VarianceFamily, axes: Sequence[Floats] | None) -> Floats:
    """Return the points at which to try for a first fit: the easy one, then from the grid's middle out."""
    if axes is None:
        points = trial_points(family, 200)
    else:
        per_axis = max(int(200 ** (1 / len(axes))), 1)
        thinned = [axis[np.unique(np.linspace(0, len(axis) - 1, per_axis).astype(int))] for axis in axes]
        ranks = grid_points([np.abs(np.arange(len(axis)) - len(axis) // 2) for axis in thinned]).sum(axis=1)
        points = grid_points(thinned)[np.argsort(ranks, kind="stable")]
    return points if family.easy_point is None else np.vstack([family.easy_point, points])


def _search(
    profile: Profile, report: Callable[[int], object]
) -> tuple[Estimate, Sequence[Floats], GridValues]:
    """Find the exact maximum, and a profile around it."""
    scan(profile)
    for _ in range(3):
        estimate = Estimate(profile)
        axes = estimate.surrounding_axes()
        grid = profile.around(axes, estimate.peak, report)
        if not estimate.outdone():
            break
    return estimate, axes, grid


@dataclass(frozen=True)
class _Curve:
    """The values that a result holds."""

    points: Floats
    values: Floats
    is_smoothed: Bools
    converged: Bools
    smooth_grid: int | None = None

    def smoothed(self, per_gap: int) -> _Curve:
        finite = np.isfinite(self.values)
        if finite.sum() < 5:
            warn(f"Smoothing needs five finite values and there are {finite.sum()}, so it is turned off.")
            return self
        if finite.sum() * (per_gap - 1) > MOST_POINTS:
            raise InputError(
                f"smooth_grid={per_gap} gives over {MOST_POINTS:,} points. Lower it, or pass do_smooth=False."
            )
        x, values, between = smooth(self.points[finite, 0], self.values[finite], per_gap)
        converged = np.ones(len(x), dtype=bool)
        converged[~between] = self.converged[finite]
        return _Curve(x[:, None], values, between, converged, per_gap)


@public
def eql(
    formula: str,
    param_space: Any = None,
    family: VarianceFamily = _POWER_FAMILY,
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
        A variance family; by default V(μ) = μ^θ with the log link.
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
        As in `glm`. The default method reads only ``maxit``, which is 200 without a `control`.
    method
        ``"newton"`` converges fully. ``"glm.fit"`` runs R's iteration at each point of a grid, and so
        gives the numbers of R's EQL package.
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
    family = _as_variance_family(family)
    has_data = data is not None or env is not None
    axes = None if param_space is None else grid_axes(param_space, family.params, has_data)
    phi_method = match_arg(phi_method, ("pearson", "mean.dev"), "phi_method")
    by_scoring = match_arg(method, ("newton", "glm.fit"), "method") == "glm.fit"
    if by_scoring and axes is None:
        raise InputError("method='glm.fit' repeats R's fits on a grid, so it needs a param_space.")
    if not isinstance(verbose, numbers.Real | np.bool_) or verbose not in (0, 1, 2):
        raise InputError(f"verbose must be 0, 1 or 2, not {verbose!r}.")
    include_model = as_flag(include_model, "include_model")
    per_gap = _smoothing(do_smooth, smooth_grid, family.dim)
    settings = as_control(control)

    name = f"the variance family {family.name!r}"
    support = family.profile_support(axes or [np.ones(1)] * family.dim)
    prepared = prepare(
        formula,
        data,
        link=family.link,
        family_name=name,
        check=partial(_check_response, support=support, name=name),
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
    )
    rows, start = prepared.rows, prepared.start
    maxit = Problem.maxit if control is None or by_scoring else settings.maxit
    profile = Profile(rows, family, phi_method, _first_trials(family, axes), start, maxit)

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
            "Try other values, pass start=, raise maxit in control, or choose another link."
        )

    curve = _Curve(points, grid.values, np.zeros(len(points), dtype=bool), grid.converged)
    if per_gap is not None and (estimate is None or estimate.interior):
        curve = curve.smoothed(per_gap)
    if estimate is None:
        best = np.flatnonzero(curve.values == np.nanmax(curve.values))
        failures = failure_remarks(family.params, points, grid)
        remarks = edge_remarks(family.params, axes, grid.values, curve.points[best[0]])
    else:
        curve = replace(curve, values=np.minimum(curve.values, estimate.peak.value))
        best = np.flatnonzero((curve.points == estimate.peak.x).all(axis=1))[:1]
        failures, remarks = [], estimate.remarks()

    model = None
    if include_model:
        point = curve.points[best[0]]
        solution = profile.scoring_fit(point, start, settings) if by_scoring else profile.solution(point)
        if solution is None:
            failures.append(f"The model at {describe_point(family.params, point)} could not be fitted.")
        else:
            failures += solution.warnings
            model = GlmFit(prepared.call("glm", solution.family.call), prepared, solution, settings)
    for message in failures:
        warn(message, ConvergenceWarning)
    for message in remarks:
        warn(message)

    param = pd.DataFrame(curve.points, columns=family.params)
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
        formula=prepared.spec.formula,
        n_missing=prepared.n_missing,
        _profile=profile,
        _found=estimate,
    )
