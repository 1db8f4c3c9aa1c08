"""Values and sums of a smooth function at very many points, from its values at ten nodes on each panel."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from eqlpy.arrays import Floats, Ints

_ORDER = 10
_NODES = chebyshev.chebpts1(_ORDER)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))


class _Panels(NamedTuple):
    nodes: Floats  # a row for each panel that holds a point
    panel: Ints  # of each point
    place: Floats  # of each point in its panel, from −1 to 1


def _panels(points: Floats, width: float) -> _Panels | None:
    """Sort points into panels, if those have fewer nodes than there are points."""
    if len(points) <= 4 * _ORDER or not np.ptp(points) < 100 * width * len(points):
        return None
    scaled = points / width
    left = np.floor(scaled)
    index = (left - left.min()).astype(np.intp)
    used = np.bincount(index) > 0
    if used.sum() * _ORDER >= len(points):
        return None
    nodes = width * (left.min() + np.flatnonzero(used)[:, None] + (1 + _NODES) / 2)
    return _Panels(nodes, (np.cumsum(used) - 1)[index], 2 * (scaled - left) - 1)


def interpolated(function: Callable[[Floats], Floats], points: Floats, width: float) -> Floats:
    """Return a function at each point, from fewer evaluations if possible."""
    if (panels := _panels(points, width)) is None:
        return function(points)
    coefficients = _TO_COEFFICIENTS @ function(panels.nodes.ravel()).reshape(-1, _ORDER).T
    ahead = behind = np.zeros(len(points))
    for row in coefficients[:0:-1]:  # Clenshaw's recurrence
        ahead, behind = 2 * panels.place * ahead - behind + row[panels.panel], ahead
    return panels.place * ahead - behind + coefficients[0][panels.panel]


def condensed(points: Floats, masses: Floats, width: float) -> tuple[Floats, Floats]:
    """Return points and masses, fewer if possible, with the same Σ mass × f(point) for each smooth f."""
    if (panels := _panels(points, width)) is None:
        return points, masses
    moments = np.empty((len(panels.nodes), _ORDER))
    term, following, twice = masses, masses * panels.place, 2 * panels.place
    for moment in moments.T:
        moment[:] = np.bincount(panels.panel, term)
        term, following = following, twice * following - term
    return panels.nodes.ravel(), (moments @ _TO_COEFFICIENTS).ravel()
