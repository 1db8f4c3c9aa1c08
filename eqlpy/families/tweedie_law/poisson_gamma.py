"""The remainder for 1 < p < 2, where y is the sum of a Poisson number of gamma amounts.

At μ = y the count has the mean λ = 1/(ξ (2 − p)), and an amount the shape a = (2 − p)/(p − 1). With
Stirling's form for both factorials, the j-th term of the series for y f(y) is

    √a/(2π) exp(−(j log(j/λ) − j + λ)/(p − 1) − s(j) − s(a j)),

in which nothing large cancels. The terms form a bell about λ, with the variance λ (p − 1).
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval

from eqlpy.arrays import Floats
from eqlpy.families.stirling import stirling_error

_DIVERGENCE_SERIES = [(-1) ** k / ((k + 1) * (k + 2)) for k in range(6)]
_STEP = 0.75  # in standard deviations; the trapezoid rule is then off by exp(−2π²/step²)
_NODES = _STEP * np.arange(-11, 15)


def _divergence(t: Floats) -> Floats:
    """Return (1 + t) log(1 + t) − t."""
    out = (1 + t) * np.log1p(t) - t
    near = np.abs(t) < 3e-3
    out[near] = t[near] ** 2 * polyval(t[near], _DIVERGENCE_SERIES)
    return out


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=1)
    return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))


def _by_integral(log_rate: Floats, p: float) -> Floats:
    """Sum a wide bell as an integral over j, which it equals to within rounding."""
    rate = np.exp(log_rate)[:, None]
    spread = np.sqrt(rate * (p - 1))
    t = _NODES * (spread / rate)
    j = rate * (1 + t)
    terms = -rate / (p - 1) * _divergence(t) - stirling_error(j) - stirling_error(j * ((2 - p) / (p - 1)))
    return _log_sum(terms) + np.log(_STEP * spread[:, 0])


def _by_terms(log_rate: Floats, p: float) -> Floats:
    log_rate = log_rate[:, None]
    rate = np.exp(log_rate)
    reach = 8.5 * np.sqrt(rate * (p - 1))
    first = np.maximum(np.floor(rate - reach), 1)
    j = first + np.arange(np.max(rate + reach - first) + 3 + 14 * (p - 1))
    if rate.max() < 100:  # a short table serves every row, and the plain form loses nothing that matters
        counts, at = np.arange(1, j.max() + 1), j.astype(np.intp) - 1
        errors = (stirling_error(counts) + stirling_error(counts * ((2 - p) / (p - 1))))[at]
        divergence = j * (np.log(counts)[at] - log_rate) + (rate - j)
    else:
        errors = stirling_error(j) + stirling_error(j * ((2 - p) / (p - 1)))
        divergence = rate * _divergence(j / rate - 1)
    return _log_sum(-divergence / (p - 1) - errors)


def remainder(log_xi: Floats, p: float) -> Floats:
    """Return r at each log ξ."""
    log_rate = -log_xi - np.log(2 - p)
    many = log_rate > np.log(99)
    wide = many & (log_rate > np.log(2.25 / (p - 1)))
    out = np.empty_like(log_xi)
    for part, method in ((wide, _by_integral), (many & ~wide, _by_terms), (~many, _by_terms)):
        if part.any():
            out[part] = method(log_rate[part], p)
    return out + (log_xi + np.log((2 - p) / (p - 1) / (2 * np.pi))) / 2
