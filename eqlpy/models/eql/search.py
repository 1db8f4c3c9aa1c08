"""The search for the maximum of an `eql` profile, and what a user should be told of its values.

A search tries a few familiar members first, and climbs from the best. It does not wait for a slow fit at one of
those, nor anywhere once two attempts have failed in spite of every effort.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.errors import FitError
from eqlpy.families.parametric import VarianceFamily
from eqlpy.models.eql.profile import EqlCurve, GridValues
from eqlpy.search.climb import Peak, maximise
from eqlpy.search.curve import Search
from eqlpy.search.intervals import chi_squared_cutoff
from eqlpy.search.maximum import LEVEL, Maximum, describe_point

_FEW_ROWS = 500  # up to which a fit through a few of them can make a peak
_TINY = 50  # rows up to which even fits at extreme exponents are quick
_FAR_LIMIT = 100  # a parameter with a lesser limit is an exponent
_WIDE = 6  # an interval that reaches extreme exponents
_SHORT_CLIMB = 25  # evaluations for each further peak
_HOPELESS = 20  # so far below the maximum, a start is not worth a climb
_RULED_OUT = 3  # and a peak is not worth a note
_DISTINCT = 0.1  # the least distance between two peaks
INFINITE_DEVIANCE = "The deviance of a zero or a one is infinite from an exponent of 2 on. "


def trial_points(family: VarianceFamily, most: int) -> Floats:
    """Return at most `most` points to open a search with, the likeliest first."""
    axes = family.trial_values
    per_axis = max(int(most ** (1 / family.dim) + 1e-9), 1)
    ranks = sorted(itertools.product(*(range(min(per_axis, len(axis))) for axis in axes)), key=sum)
    ranks += [(i,) * family.dim for i in range(per_axis, min(map(len, axes)))]
    return np.array(
        [[axis[i] for axis, i in zip(axes, rank, strict=True)] for rank in ranks[:most]], dtype=float
    )


def maximum_of(curve: EqlCurve) -> Maximum:
    """Climb from the best point that the curve has seen."""
    if not len(curve.values):
        raise FitError(
            "No member of the variance family that was tried could be fitted. "
            "Give a param_space, pass start=, or choose a link that keeps the mean in range."
        )
    return Maximum(curve, curve.points, curve.values)


def _surrounding_axes(maximum: Maximum, n_rows: int) -> Sequence[Floats]:
    """Return a grid through the maximum that shows the confidence region with a margin."""
    d, many = len(maximum.names), maximum.curve.costly
    count = {1: 5 if many else 20, 2: 5 if many else 25, 3: 3 if many else 7}.get(d, 3 if d < 7 else 1)
    extreme = (
        n_rows > _TINY
        and maximum.curve.limit < _FAR_LIMIT
        and (np.diff(maximum.intervals(LEVEL)) > _WIDE).any()
    )
    if d > 1 and (maximum.has_end("wall", "rough") or not maximum.interior or extreme):
        # Much of the grid may lie where the fits fail, which is slow.
        count = min(count, 11 if n_rows <= _FEW_ROWS else 7)
    margin = 1.3 * np.sqrt(chi_squared_cutoff(0.99, d) / chi_squared_cutoff(LEVEL, 1))
    axes = []
    for x, scale, pair in zip(
        maximum.point, maximum.scales.at(maximum.point), maximum.ends(LEVEL), strict=True
    ):
        reach = [
            {"root": margin * abs(end.value - x), "wall": abs(end.value - x)}.get(end.kind, scale / 2)
            for end in pair
        ]
        axis = np.linspace(x - reach[0], x + reach[1], count)
        if 0 < 30 * pair[0].value < x:  # far out on a scale of its own
            axis = np.geomspace(pair[0].value / 2, axis[-1], count)
        elif pair[0].value > 0 and pair[1].kind != "wall" and pair[1].value - x > 3 * (x - pair[0].value):
            # Lopsided, as the profile of a scale is: take the margins in the logarithm.
            low = x * (pair[0].value / x) ** (margin if pair[0].kind == "root" else 1)
            axis = np.geomspace(low, max(axis[-1], x * x / low), count)
        axis[np.argmin(np.abs(axis - x))] = x
        axes.append(np.unique(axis))
    return axes


def search(curve: EqlCurve, report: Callable[[int], object]) -> tuple[Maximum, Sequence[Floats], GridValues]:
    """Find the exact maximum from the family's trial points, and a grid of values around it."""
    family = curve.family
    if not curve.costly or family.easy_point is None:
        curve.open(trial_points(family, 200))
    else:
        curve(
            trial_points(family, 1) if family.dim > 1 else np.array([[0], [-0.3], [0.4]]) + family.easy_point
        )
    for _ in range(3):  # the grid can come upon higher ground
        maximum = maximum_of(curve)
        axes = _surrounding_axes(maximum, curve.rows.n)
        grid = curve.around(axes, maximum, report)
        maximum.at.add(curve.points, curve.values)
        if maximum.given_up or not maximum.outdone():
            break
    return maximum, axes, grid


def other_peaks(curve: EqlCurve, maximum: Maximum) -> list[Peak]:
    """Return the further peaks that short climbs from the family's `lookouts` reach.

    Those that the data rule out beside the maximum are left out, unless they lie among the usual members.
    """
    peaks = [Peak(maximum.point, maximum.value)]
    usual = np.array([max(each) for each in curve.family.trial_values])
    for start in np.array(curve.family.lookouts if curve.rows.n <= _FEW_ROWS else ()):
        calls, climb = itertools.count(), maximum.search()

        def short(points: Floats, calls: Iterator[int] = calls, f: Search = climb) -> Floats:
            return f(points) if next(calls) < _SHORT_CLIMB else np.full(len(points), np.nan)

        far_out = (maximum.point > usual).any() and (start <= usual).all()
        if not far_out and not maximum.at(start[None])[0] > maximum.value - _HOPELESS:
            continue
        found = maximise(short, start, maximum.scales)
        new = all(np.abs(found.x - peak.x).max() > _DISTINCT for peak in peaks)
        if found.covariance is not None and new and (far_out or found.value > maximum.value - _RULED_OUT):
            peaks.append(found)
    return peaks[1:]


def _describe_points(names: Sequence[str], points: Floats, marked: Bools) -> str:
    count = int(marked.sum())
    shown = "; ".join(describe_point(names, point) for point in points[marked][:3])
    return f"{count:,} of {len(points):,} grid points ({shown}{'; ...' if count > 3 else ''})"


def failure_remarks(names: Sequence[str], points: Floats, grid: GridValues, with_zeros: bool) -> list[str]:
    """Name the points with no fit, and those whose fit did not converge."""
    failed = np.isnan(grid.values)
    remarks = []
    if failed.any():
        remarks.append(
            f"The fit failed or did not converge at {_describe_points(names, points, failed)}. "
            f"Their value is NaN, and the result's `failed` lists them. {INFINITE_DEVIANCE * with_zeros}".rstrip()
        )
    if (rough := ~failed & ~grid.converged).any():
        remarks.append(
            f"R's iteration did not converge at {_describe_points(names, points, rough)}. Their values are "
            "kept as R keeps them, and the result's `converged` marks them. The default method converges fully."
        )
    return remarks


def peak_notes(curve: EqlCurve, maximum: Maximum) -> list[str]:
    """Say where the profile has further peaks."""
    return [
        f"The profile has another, {'higher' if peak.value > maximum.value else 'lower'} peak of "
        f"{peak.value:.7g} at {describe_point(maximum.names, peak.x, '.3g')}. A peak at a large exponent usually "
        "comes from a fit through a few extreme rows. A param_space around a peak gives its model."
        for peak in other_peaks(curve, maximum)
    ]


def edge_remarks(names: Sequence[str], axes: Sequence[Floats], values: Floats, best: Floats) -> list[str]:
    """Say if the maximum has no computed value on one side of it."""
    finite = np.isfinite(values).reshape([len(axis) for axis in axes], order="F")
    nearest = [int(np.argmin(np.abs(axis - x))) for axis, x in zip(axes, best, strict=True)]
    edges = []
    for j, (name, axis) in enumerate(zip(names, axes, strict=True)):
        computed = axis[np.moveaxis(finite, j, -1)[tuple(nearest[:j] + nearest[j + 1 :])]]
        if len(axis) > 1 and not computed[0] < best[j] < computed[-1]:
            edges.append(f"{name} = {best[j]:.6g}")
    if not edges:
        return []
    return [
        f"The maximum lies on the edge of the grid, at {' and '.join(edges)}, so the true one may lie beyond. "
        "Widen param_space, or leave it out to find the exact maximum."
    ]
