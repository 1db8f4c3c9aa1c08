"""The logarithms of both tails of a Tweedie distribution, and its quantiles.

All is in t = log(y/μ) and log ξ = log(φ μ^(p − 2)). The smaller tail is computed, and the other is its complement.
It is the integral of the density, or where y is the sum of few gamma amounts, a series over their number.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy
from numpy.polynomial import chebyshev
from numpy.polynomial.polynomial import polyval

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import InputError
from eqlpy.families.tweedie_law.remainder import remainder

_NODES = chebyshev.chebpts2(25)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_WEIGHTS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(len(_NODES))]) @ _TO_COEFFICIENTS
_ROUGH = 1e-11  # the share of an integral that a panel's last coefficients may reach
_NEGLIGIBLE = 38.0  # in the logarithm
_MOST_STEPS = 500
_POINTS, _TERMS, _MOST_TERMS = 2**12, 2**18, 10**7  # held at a time, and of one series
_UNDERFLOW = 1e-290
_LARGE_SHAPE = 1e5  # from which scipy's gamma tails lose digits
_LOG_RANGE = (-746.0, 710.0)  # beyond which a double is 0 or infinite


def complement(log_p: Floats) -> Floats:
    """Return log(1 − p)."""
    return np.where(log_p > -0.7, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def _decayed(rate: float, s: Floats) -> Floats:
    """Return the integral of exp(−|rate| u) from 0 to s."""
    return -np.expm1(-abs(rate) * s) / abs(rate) if rate else s


def _log_half_deviance(t: Floats, p: float) -> Floats:
    """Return log(d(e^t, 1)/2), without forming e^t."""
    s, rate = np.abs(t), np.where(t > 0, 1 - max(2 - p, 0), max(2 - p, 0))
    own, other = _decayed(p - 1, s), _decayed(p - 2, s)
    inner = np.where(t > 0, own, other) - np.exp(-rate * s) * np.where(t > 0, other, own)
    out = np.where(t > 0, s, max(p - 2, 0) * s) + np.log(inner)
    near, k = p * s < 0.5, np.arange(16)
    out[near] = np.log(t[near] ** 2 * polyval(t[near], np.cumsum((2.0 - p) ** k) / np.cumprod(k + 2.0)))
    return out


def _log_density(t: Floats, log_xi: Floats, p: float) -> Floats:
    """Return that of t."""
    at_y = log_xi + (p - 2) * t
    rest = remainder(at_y.ravel(), p).reshape(at_y.shape)
    return rest - (np.log(2 * np.pi) + at_y) / 2 - np.exp(_log_half_deviance(t, p) - log_xi)


def _integral(t: Floats, log_xi: Floats, p: float, side: int) -> Floats:
    """Integrate the density from t to one `side`, in panels that grow as long as a polynomial fits it there."""
    spread = np.exp(np.minimum(log_xi + (p - 2) * t, 0) / 2)
    slope = np.exp(np.maximum(t, (2 - p) * t) - log_xi) * _decayed(p - 1, np.abs(t))
    width = np.maximum(4 / (2 / spread + np.nan_to_num(slope) / 2), 1e-14 * np.abs(t) + 1e-300)
    start, total, at = t.copy(), np.full(len(t), -np.inf), np.arange(len(t))
    for _ in range(_MOST_STEPS):
        if not len(at):
            break
        step = width[at]
        logs = _log_density(start[at, None] + side * step[:, None] * (1 + _NODES) / 2, log_xi[at, None], p)
        top = logs.max(axis=1)
        values = np.exp(logs - np.where(top > -np.inf, top, 0)[:, None])
        scale, error = top + np.log(step), np.abs(values @ _TO_COEFFICIENTS[-3:].T).max(axis=1)
        more = np.logaddexp(total[at], scale + np.log(values @ _WEIGHTS))
        rounding = (
            1e-15 * (np.abs(top) + np.abs(log_xi[at]) + p * np.abs(start[at])) * (10 + p * np.abs(t[at]))
        )
        good = ~(np.log(error) + scale - more > np.log(_ROUGH + rounding))
        total[at[good]], start[at[good]] = more[good], (start[at] + side * step)[good]
        width[at] = step * np.where(good, 2, 0.3)
        rising = logs[:, -1] > logs[:, -2]
        at = at[~good | rising | (logs[:, -1] + np.log(step) > more - _NEGLIGIBLE)]
    total[at] = np.nan
    return total


def _by_integral(t: Floats, log_xi: Floats, p: float, side: int) -> Floats:
    runs = (slice(first, first + _POINTS) for first in range(0, len(t), _POINTS))
    return np.concatenate([np.zeros(0), *(_integral(t[run], log_xi[run], p, side) for run in runs)])


def _gamma_tail(shape: Floats, log_x: Floats, side: int, deep: bool = True) -> Floats:
    """Return a tail of the gamma distribution of scale 1. Unless `deep`, one that underflows is −∞."""
    tail = (scipy.special.gammaincc if side > 0 else scipy.special.gammainc)(shape, np.exp(log_x))
    out, tiny = np.log(tail), log_x < -700
    a = shape[tiny]
    below = a * log_x[tiny] - np.where(a < 1e-7, -np.euler_gamma * a, scipy.special.gammaln(a + 1))
    out[tiny] = complement(below) if side > 0 else below
    hard = ~tiny & np.where(tail < _UNDERFLOW, deep, (shape > _LARGE_SHAPE) & (tail < 1e-4))
    out[hard] = _by_integral((log_x - np.log(shape))[hard], -np.log(shape[hard]), 2.0, side)
    return out


def log_rate(log_xi: Floats, p: float) -> Floats:
    """Return the log of the mean number of gamma amounts, for p < 2."""
    return -log_xi - np.log(2 - p)


def _by_series(t: Floats, log_xi: Floats, p: float, side: int, deep: bool = False) -> Floats:
    shape, logs = (2 - p) / (p - 1), log_rate(log_xi, p)
    likeliest = np.exp(logs + (2 - p) * t)
    high = np.maximum(likeliest, np.exp(logs)) if side > 0 else likeliest
    first = np.maximum(np.floor(likeliest - 9 * np.sqrt(likeliest)), 1)
    if (lengths := high + 9 * np.sqrt(high) + 15 - first).max(initial=0) > _MOST_TERMS:
        raise InputError(f"At the power {p!r} so small a dispersion needs too long a series. Use power=1.")
    sizes, out = lengths.astype(np.intp), np.empty(len(t))
    log_x, lost = logs + np.log(shape) + t, np.zeros(len(t), dtype=bool)
    for at in filter(len, np.split(np.arange(len(t)), np.flatnonzero(np.diff(sizes.cumsum() // _TERMS)) + 1)):
        row, starts = np.repeat(at, sizes[at]), np.cumsum(sizes[at]) - sizes[at]
        j = first[row] + np.arange(len(row)) - np.repeat(starts, sizes[at])
        chances = j * logs[row] - scipy.special.gammaln(j + 1)
        out[at] = np.logaddexp.reduceat(chances + _gamma_tail(j * shape, log_x[row], side, deep), starts)
        lost[at] = out[at] < np.maximum.reduceat(chances, starts) + np.log(_UNDERFLOW) + _NEGLIGIBLE
    out -= np.exp(logs)
    if lost.any() and not deep:  # terms that underflowed may count
        out[lost] = _by_series(t[lost], log_xi[lost], p, side, True)
    return out


def _tail(t: Floats, log_xi: Floats, p: float, side: int) -> Floats:
    if p == 2:
        out, moderate = np.empty(len(t)), (log_xi > -np.log(_LARGE_SHAPE)) & (log_xi < 600)
        out[moderate] = _gamma_tail(np.exp(-log_xi[moderate]), (t - log_xi)[moderate], side)
        out[~moderate] = _by_integral(t[~moderate], log_xi[~moderate], p, side)
        return out
    if p > 2:
        return _by_integral(t, log_xi, p, side)
    # With more amounts than this, the density has no bump for each number of them.
    out, few = np.empty(len(t)), log_rate(log_xi, p) + (2 - p) * t < np.log(max(100, 4 / (p - 1)))
    out[few] = _by_series(t[few], log_xi[few], p, side)
    out[~few] = _by_integral(t[~few], log_xi[~few], p, side)
    return out if side > 0 else np.logaddexp(out, -np.exp(log_rate(log_xi, p)))


def _both(tail: Callable[[Bools, int], Floats], left: Bools) -> tuple[Floats, Floats]:
    """Return both tails, from one `tail` of the chosen points. `left` of the mean, the lower is tried first."""
    lower = np.zeros(len(left))
    lower[left] = np.minimum(tail(left, -1), 0)
    upper, right = complement(lower), lower > -0.1
    upper[right] = np.minimum(tail(right, 1), 0)
    return np.where(right, complement(upper), lower), upper


def _relative_tails(t: Floats, log_xi: Floats, p: float) -> tuple[Floats, Floats]:
    return _both(lambda at, side: _tail(t[at], log_xi[at], p, side), t < 0)


def _count_tails(k: Floats, rate: Floats) -> tuple[Floats, Floats]:
    return _both(lambda at, side: _gamma_tail(k[at] + 1, np.log(rate[at]), -side), k < rate)


@np.errstate(all="ignore")
def log_tails(y: Floats, mu: Floats, phi: Floats, p: float) -> tuple[Floats, Floats]:
    """Return log P(Y ≤ y) and log P(Y > y) for vectors without missing values."""
    if p == 0:
        z = (y - mu) / np.sqrt(phi)
        return scipy.special.log_ndtr(z), scipy.special.log_ndtr(-z)
    log_xi = np.log(phi) + (p - 2) * np.log(mu)
    beyond = y / phi > 1e300 if p == 1 else y == np.inf
    lower = np.where(beyond, 0, -np.inf)
    if p < 2:
        lower[y == 0] = -np.exp(log_rate(log_xi[y == 0], p))
    upper, inner = complement(lower), (y > 0) & ~beyond
    y, mu, phi = y[inner], mu[inner], phi[inner]
    if p == 1:
        lower[inner], upper[inner] = _count_tails(np.floor(y / phi + 1e-7), mu / phi)
    else:
        t = np.where(np.abs(y - mu) < mu / 2, np.log1p((y - mu) / mu), np.log(y) - np.log(mu))
        lower[inner], upper[inner] = _relative_tails(t, log_xi[inner], p)
    return lower, upper


def _count_quantiles(lower: Floats, upper: Floats, rate: Floats) -> Floats:
    """Return the least count whose tails reach these, up to their rounding."""
    reach = np.sqrt(-2 * rate * np.minimum(lower, upper))
    low, high = np.maximum(np.floor(rate - reach), 0) - 1, np.ceil(rate + reach - upper)
    while len(at := np.flatnonzero((low < (middle := np.floor((low + high) / 2))) & (middle < high))):
        below, above = _count_tails(middle[at], rate[at])
        enough = np.where(
            lower[at] < upper[at], below >= lower[at] * (1 + 1e-13), above <= upper[at] * (1 - 1e-13)
        )
        high[at[enough]], low[at[~enough]] = middle[at[enough]], middle[at[~enough]]
    return high


def _miss(
    lower: Floats, upper: Floats, log_xi: Floats, p: float, t: Floats, at: Ints
) -> tuple[Floats, Floats]:
    """Return how far t overshoots, and the slope of that. It is in log(−log tail), which is nearly linear."""
    left = lower[at] < upper[at]
    tail = np.where(left, *_relative_tails(t, log_xi[at], p))
    miss = np.log(np.abs(tail / np.minimum(lower, upper)[at])) * np.where(left, -1, 1)
    return miss, np.exp(_log_density(t, log_xi[at], p) - tail) / -tail


def _root(
    miss: Callable[[Floats, Ints], tuple[Floats, Floats]], t: Floats, ends: Floats, unit: Floats
) -> Floats:
    """Solve by Newton's method, and halve the bracket, on a scale that is linear within a `unit`, where it lags."""
    (low, high), at, before = ends, np.arange(len(t)), np.full(len(t), np.inf)
    t = np.clip(t, low, high)
    for _ in range(_MOST_STEPS):
        if not len(at):
            break
        value, slope = miss(t[at], at)
        low[at], high[at] = np.where(value < 0, t[at], low[at]), np.where(value < 0, high[at], t[at])
        newton, close = t[at] - value / slope, np.abs(value) < 1e-12
        inside = (low[at] <= newton) & (newton <= high[at]) & (np.abs(value) < before[at] / 2)
        middle = unit[at] * np.sinh((np.arcsinh(low[at] / unit[at]) + np.arcsinh(high[at] / unit[at])) / 2)
        t[at] = np.where(np.isnan(value), np.nan, np.where(inside, newton, np.where(close, t[at], middle)))
        before[at] = np.where(inside, np.abs(value), np.inf)
        at = at[~close & (high[at] - low[at] > 1e-16 + 2e-14 * np.abs(t[at]))]
    t[at] = np.nan
    return t


@np.errstate(all="ignore")
def quantiles(lower: Floats, upper: Floats, mu: Floats, phi: Floats, p: float) -> Floats:
    """Return the least y with log P(Y ≤ y) ≥ `lower`. `upper` is the log of the complement."""
    z = np.where(lower < upper, 1, -1) * scipy.special.ndtri_exp(np.minimum(lower, upper))
    if p == 0:
        return mu + np.sqrt(phi) * z
    log_xi, out = np.log(phi) + (p - 2) * np.log(mu), np.where(upper == -np.inf, np.inf, 0)
    at_zero = -np.exp(log_rate(log_xi, p)) if p < 2 else -np.inf
    inner = (lower > at_zero * (1 - 1e-14)) & (upper > -np.inf)
    lower, upper, mu, phi, z, log_xi = np.stack([lower, upper, mu, phi, z, log_xi])[:, inner]
    if p == 1:
        out[inner] = phi * _count_quantiles(lower, upper, mu / phi)
        return out
    variance = np.logaddexp(0, np.clip(log_xi, -600, 3))  # of t, were y lognormal
    start, ends = z * np.sqrt(variance) - variance / 2, np.array(_LOG_RANGE)[:, None] - np.log(mu)
    t = _root(partial(_miss, lower, upper, log_xi, p), start, ends, np.sqrt(variance))
    out[inner] = np.where(np.abs(t) < 700, mu * np.exp(t), np.exp(np.log(mu) + t))
    return out
