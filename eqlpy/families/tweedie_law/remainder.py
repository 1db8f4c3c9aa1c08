"""The remainder r for any p > 1, and its values and sums at very many points from few evaluations.

r is analytic within π(p − 1) of the real line, or about 1 for larger p. On panels far narrower than that,
a polynomial through ten nodes reproduces it to rounding.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.families.panels import condensed, interpolated
from eqlpy.families.stirling import stirling_error
from eqlpy.families.tweedie_law import poisson_gamma, stable

MOST_POWER = 100.0

_CHUNK = 2048  # points whose terms are held at a time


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


def _panel_width(p: float) -> float:
    return min(p - 1, 0.8) / 2


def remainder(log_xi: Floats, p: float) -> Floats:
    """Return r at each of a vector of finite log ξ."""
    exact = partial(_computed, p=p)
    return exact(log_xi) if p in (2, 3) else interpolated(exact, log_xi, _panel_width(p))


def condense(points: Floats, masses: Floats, p: float) -> tuple[Floats, Floats]:
    """Return points and masses, fewer if possible, with the same Σ mass × r(point + t) for every t."""
    return condensed(points, masses, _panel_width(p))
