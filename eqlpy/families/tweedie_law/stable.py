"""The remainder for p > 2, where y is a positive stable variable of index α = (p − 2)/(p − 1), tilted.

The usual series alternates, and loses every digit as ξ falls. Zolotarev's (1986) integral does not:

    y f(y) = (p − 2) z/π ∫ B(u) exp(−z (B(u) − 1)) du over (0, π),    z = 1/(ξ (p − 1)(p − 2)),

at μ = y, where B rises from 1 without bound. The series serves where its terms only fall.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise, starmap

import numpy as np
import scipy

from eqlpy.arrays import Floats

_DEPTH = 42.0  # an integrand is followed until it has fallen by this much in the logarithm
_BAND = 3.0  # values of log z this close share their nodes
_SCAN = np.geomspace(1e-6, 40, 500)  # the values of t among which an integrand's end is sought


def _power_series(x: Floats, coefficients: Floats) -> Floats:
    """Return Σ c_k x^k from k = 0, without a step of Python's for each term."""
    return np.vander(x, len(coefficients), increasing=True) @ coefficients


@lru_cache(maxsize=4)
def _near_zero(p: float) -> Floats:
    """Return the coefficients of log B / share² in the powers of share²."""
    k, alpha = np.arange(1, 17), (p - 2) / (p - 1)
    weights = (p - 2) * (1 - alpha ** (2 * k)) - np.expm1(-2 * k * np.log1p(p - 2))
    return scipy.special.zeta(2 * k) / k * weights


def log_zolotarev(share: Floats, rest: Floats, p: float) -> Floats:
    """Return log B at u = π `share`. `rest` is 1 − `share`, which keeps its digits near π.

    With S(u) = sin(u)/u, B = S(αu)^(p − 2) S((1 − α)u) / S(u)^(p − 1). The result is good to its last few
    digits even where it is tiny: for small u, and for p near 2.
    """
    alpha, u, sine = (p - 2) / (p - 1), np.pi * share, np.sin(np.pi * np.minimum(share, rest))
    change = -2 * np.sin(alpha * u / 2) ** 2 - np.sin(alpha * u) * np.cos(u) / sine
    out = (p - 2) * np.log(np.sin(alpha * u) / (alpha * sine)) + np.log1p(change) + np.log1p(p - 2)
    squares = share[near := share < 0.3] ** 2
    out[near] = squares * _power_series(squares, _near_zero(p))
    return out


def _along(t: Floats, p: float) -> Floats:
    """Return log B at u = π tanh t. In t the integrand is even and smooth, as the trapezoid rule likes."""
    return log_zolotarev(np.tanh(t), 2 / (1 + np.exp(2 * t)), p)


@lru_cache(maxsize=4)
def _heights(p: float) -> Floats:
    return _along(_SCAN, p)


def _by_integral(log_z: Floats, p: float) -> Floats:
    order, heights, out = np.argsort(log_z), _heights(p), np.empty_like(log_z)
    rising = log_z[order]
    edges = np.append(np.unique(np.floor(rising / _BAND), return_index=True)[1], len(rising))
    last = np.searchsorted(heights, np.logaddexp(0, np.log(_DEPTH) - rising[edges[:-1]]))
    # A band's step must resolve the bell at 0, the fall at the far end, and tanh itself.
    slopes = (heights[last] - heights[last - 1]) / (_SCAN[last] - _SCAN[last - 1])
    bells = np.exp(-rising[edges[1:] - 1] / 2) / (np.pi * np.sqrt((p - 2) / (p - 1)))
    steps = 1 / np.hypot(np.hypot(1 / (0.6 * bells), slopes / 0.25), 1 / 0.1)
    nodes = [np.arange(step / 2, end + step, step) for step, end in zip(steps, _SCAN[last], strict=True)]
    t, ends = np.concatenate(nodes), np.cumsum([0, *map(len, nodes)])
    log_b, weights = _along(t, p), np.repeat(steps, np.diff(ends)) / np.cosh(t) ** 2
    excess = np.expm1(log_b)
    for band, at in zip(starmap(slice, pairwise(edges)), starmap(slice, pairwise(ends)), strict=True):
        own = rising[band, None]
        out[order[band]] = np.exp(own + log_b[at] - np.exp(own) * excess[at]) @ weights[at]
    return np.log(out) + np.log(p - 2)


def _by_series(log_x: Floats, p: float) -> Floats:
    """Return the log of Σ Γ(1 + αk)/k! sin(π(1 − α)k) x^k / π."""
    k, alpha = np.arange(1, 45), (p - 2) / (p - 1)
    sines = np.sin(np.pi * k / (p - 1)) if p > 3 else (-1.0) ** (k + 1) * np.sin(np.pi * alpha * k)
    sizes = np.exp(scipy.special.gammaln(1 + alpha * k) - scipy.special.gammaln(k + 1))
    return log_x + np.log(_power_series(np.exp(log_x), sizes * sines / np.pi))


def remainder(log_xi: Floats, p: float) -> Floats:
    """Return r at each log ξ."""
    log_z = -log_xi - np.log((p - 1) * (p - 2))
    log_x = (log_z - (p - 2) * np.log(p - 2)) / (p - 1) + np.log(p - 1)
    tail, out = log_x < -1, np.empty_like(log_xi)
    if tail.any():
        out[tail] = _by_series(log_x[tail], p) + np.exp(log_z[tail])
    if not tail.all():
        out[~tail] = _by_integral(log_z[~tail], p)
    return out + (log_xi + np.log(2 * np.pi)) / 2
