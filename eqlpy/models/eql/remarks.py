"""What a user should be told about the values on a grid."""

from collections.abc import Sequence

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.models.eql.profile import EqlCurve, GridValues
from eqlpy.models.eql.search import other_peaks
from eqlpy.search.maximum import Maximum, describe_point

INFINITE_DEVIANCE = "The deviance of a zero or a one is infinite from an exponent of 2 on. "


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
