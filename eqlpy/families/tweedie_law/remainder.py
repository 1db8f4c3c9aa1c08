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

RIPPLES = 1.35  # below this power the density has a bump for each count, and φ can have several maxima

_CHUNK = 2048  # points whose terms are held at a time
_DIFFERENCE = 0.005  # the step of a finite difference in log ξ, as a share of the width of a ripple
_SCAN = (-5.0, 2.0)  # where maxima are sought, about the saddlepoint estimate of log φ
_CANDIDATES = 3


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


def remainder_slopes(log_xi: Floats, p: float) -> tuple[Floats, Floats]:
    """Return the first two derivatives of r at each log ξ."""
    step = _DIFFERENCE * min(p - 1, 1)
    values = remainder((log_xi + step * np.arange(-2, 3)[:, None]).ravel(), p).reshape(5, -1)
    values = values - values[2]
    first, second = np.array([[1, -8, 0, 8, -1], [-1, 16, 0, 16, -1]]) @ values / 12
    return first / step, second / step**2


def likeliest_shifts(points: Floats, masses: Floats, size: int, p: float) -> Floats:
    """Return the best few maxima in t of Σ mass × r(point + t) − size (t + e^(−t))/2, roughly.

    That is the log-likelihood of `size` positive responses, when log φ lies t above its saddlepoint estimate.
    """
    step = max(p - 1, 1e-3) / 6
    shifts = np.arange(*_SCAN, step)
    below, share = np.divmod((points - points.min()) / step, 1)
    index = below.astype(np.intp)
    spread = np.bincount(np.append(index, index + 1), np.append(masses * (1 - share), masses * share))
    grid = points.min() + shifts[0] + step * np.arange(len(spread) + len(shifts) - 1)
    values = np.correlate(remainder(grid, p), spread) - size * (shifts + np.exp(-shifts)) / 2
    padded = np.pad(values, 1, constant_values=-np.inf)
    tops = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    tops = tops[values[tops] > values.max() - 0.02 * size - 1]
    return shifts[tops[np.argsort(-values[tops])[:_CANDIDATES]]]


def condense(points: Floats, masses: Floats, p: float) -> tuple[Floats, Floats]:
    """Return points and masses, fewer if possible, with the same Σ mass × r(point + t) for every t."""
    return condensed(points, masses, _panel_width(p))
