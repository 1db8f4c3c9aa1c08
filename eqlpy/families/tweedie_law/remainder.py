"""The remainder r for any p > 1, and its values and sums at very many points from few evaluations.

r is analytic within π(p − 1) of the real line, or about 1 for larger p. On panels far narrower than that,
a polynomial through ten nodes reproduces it to rounding.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from eqlpy.arrays import Floats, Ints
from eqlpy.families.stirling import stirling_error
from eqlpy.families.tweedie_law import poisson_gamma, stable

MOST_POWER = 100.0

_CHUNK = 2048  # points whose terms are held at a time
_ORDER = 10
_NODES = chebyshev.chebpts1(_ORDER)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))


@np.errstate(all="ignore")
def _computed(log_xi: Floats, p: float) -> Floats:
    xi = np.exp(log_xi)
    if p == 2:
        huge = log_xi > 600  # where 1/ξ is lost
        return np.where(huge, (np.log(2 * np.pi) - log_xi) / 2, -stirling_error(1 / xi))
    out = xi * (p * (p - 3) / 24)  # the first term of the saddlepoint expansion
    if p != 3:
        hard = np.flatnonzero(xi > 1e-8 * min(p - 1, 1) / p)
        method = poisson_gamma.remainder if p < 2 else stable.remainder
        for first in range(0, len(hard), _CHUNK):
            at = hard[first : first + _CHUNK]
            out[at] = method(log_xi[at], p)
    return out if p != 3 else np.zeros_like(xi)


class _Panels(NamedTuple):
    nodes: Floats  # a row for each panel that holds a point
    panel: Ints  # of each point
    place: Floats  # of each point in its panel, from −1 to 1


def _panels(log_xi: Floats, p: float) -> _Panels | None:
    """Sort points into panels, if those have fewer nodes than there are points."""
    width = min(p - 1, 0.8) / 2
    if len(log_xi) <= 4 * _ORDER or not np.ptp(log_xi) < 100 * width * len(log_xi):
        return None
    scaled = log_xi / width
    left = np.floor(scaled)
    index = (left - left.min()).astype(np.intp)
    used = np.bincount(index) > 0
    if used.sum() * _ORDER >= len(log_xi):
        return None
    nodes = width * (left.min() + np.flatnonzero(used)[:, None] + (1 + _NODES) / 2)
    return _Panels(nodes, (np.cumsum(used) - 1)[index], 2 * (scaled - left) - 1)


def remainder(log_xi: Floats, p: float) -> Floats:
    """Return r at each of a vector of finite log ξ."""
    if p in (2, 3) or (panels := _panels(log_xi, p)) is None:
        return _computed(log_xi, p)
    coefficients = _TO_COEFFICIENTS @ _computed(panels.nodes.ravel(), p).reshape(-1, _ORDER).T
    ahead = behind = np.zeros(len(log_xi))
    for row in coefficients[:0:-1]:  # Clenshaw's recurrence
        ahead, behind = 2 * panels.place * ahead - behind + row[panels.panel], ahead
    return panels.place * ahead - behind + coefficients[0][panels.panel]


def condense(points: Floats, masses: Floats, p: float) -> tuple[Floats, Floats]:
    """Return points and masses, fewer if possible, with the same Σ mass × r(point + t) for every t."""
    if (panels := _panels(points, p)) is None:
        return points, masses
    moments = np.empty((len(panels.nodes), _ORDER))
    term, following, twice = masses, masses * panels.place, 2 * panels.place
    for moment in moments.T:
        moment[:] = np.bincount(panels.panel, term)
        term, following = following, twice * following - term
    return panels.nodes.ravel(), (moments @ _TO_COEFFICIENTS).ravel()
