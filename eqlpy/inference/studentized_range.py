"""The studentized range: that of several standard normals, over an independent estimate of their scale.

Its distribution is a double integral. The inner one, the law of the range itself, is tabulated once for each number
of means. Everything is held as log odds, from which either tail follows with a small relative error.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from eqlpy.arrays import Floats

_LEAST, _MOST = -12.0, 4.2  # beyond these logs of the range, its log odds follow their asymptotes
_KNOWN_SCALE = 1e13  # more degrees of freedom count as infinite
_NODES = np.linspace(0, 1, 161)
_BLOCK = 2000  # values that are integrated at once, and knots of the curve that stands in for more


def _log_odds(log_tail: Floats) -> Floats:
    return log_tail - np.log1p(-np.exp(log_tail))


@lru_cache(maxsize=32)
def _range_table(k: float) -> scipy.interpolate.PPoly:
    """Tabulate the log odds that the range of `k` normals is below w, less w²/4, against log w."""
    u = np.append(np.arange(_LEAST, -1.01, 0.05), np.linspace(-1, _MOST, 521))
    w = np.exp(u)[:, None]
    # Both tails are integrals over the largest value, z, which is near w/2 wherever the tail is small.
    z = w / 2 + np.linspace(-9, 9, 241)
    top = scipy.special.log_ndtr(z)
    with np.errstate(divide="ignore"):
        outside = np.log(
            -np.expm1((k - 1) * np.log1p(-np.exp(np.minimum(scipy.special.log_ndtr(z - w) - top, 0))))
        )
    constant = np.log(k / np.sqrt(2 * np.pi))
    upper = constant + scipy.special.logsumexp((k - 1) * top + outside - z**2 / 2, 1) + np.log(18 / 240)

    low = upper > -np.log(2)
    s, h = np.linspace(-1, 1, 201) * np.arcsinh(9 * k**0.5), np.arcsinh(9 * k**0.5) / 100
    x, half = np.sinh(s) / k**0.5, w[low] / 2
    inside = np.log(scipy.special.ndtr(half - np.abs(x)) - scipy.special.ndtr(-half - np.abs(x)))
    lower = constant + scipy.special.logsumexp(
        (k - 1) * inside - (x + half) ** 2 / 2, 1, np.cosh(s) * h / k**0.5
    )
    odds = np.append(_log_odds(lower), -_log_odds(upper[~low]))
    return scipy.interpolate.PPoly.from_spline(
        scipy.interpolate.make_interp_spline(u, odds - w[:, 0] ** 2 / 4, 5)
    )


def _range_odds(u: Floats, k: float) -> Floats:
    """Return the log odds that the range is below exp(`u`)."""
    tabled = _range_table(k)(np.clip(u, _LEAST, _MOST))
    return tabled + np.exp(2 * np.minimum(u, 300)) / 4 + (k - 1) * np.minimum(u - _LEAST, 0)


def _mixed_odds(u: Floats, k: float, df: Floats) -> Floats:
    """Integrate the smaller tail over t, the log of the estimated scale. The integrand has one peak."""
    u, df = u[:, None], df[:, None]
    a = df / 2
    side = np.where(_range_odds(u + np.log(scipy.special.gammaincinv(a, 0.5) / a) / 2, k) > 0, -1, 1)

    def height(t: Floats) -> Floats:
        return scipy.special.log_expit(side * _range_odds(u + t, k)) - a * (np.expm1(2 * t) - 2 * t)

    width, tries = 1 / np.sqrt(2 * (df + k)), np.linspace(-1, 1, 9)
    peak = np.where(side > 0, np.log1p(k / df) / 4, -np.logaddexp(0, 2 * u + 2 - np.log(df)) / 4)
    span = np.abs(peak)
    while np.any(span > width / 4):
        best = np.argmax(height(peak + span * tries), 1)
        peak, span = peak + span * tries[best, None], span / 4
    first = -np.arcsinh((30 / df + 6 / np.sqrt(df)) / width)
    last = np.arcsinh(np.log1p(12 / np.sqrt(df) + 80 / df) / 2 / width)
    s = first + (last - first) * _NODES
    steps = width * np.cosh(s) * (last - first) * _NODES[1]
    constant = np.where(
        a < 1e3, a * np.log(a) - a - scipy.special.gammaln(a), np.log(a / 2 / np.pi) / 2 - 1 / (12 * a)
    )
    tail = scipy.special.logsumexp(height(peak + width * np.sinh(s)), 1, 2 * steps) + constant[:, 0]
    return side[:, 0] * _log_odds(tail)


def _odds(u: Floats, k: float, df: Floats) -> Floats:
    """Return the log odds that the studentized range is below exp(`u`)."""
    if len(u) > 2 * _BLOCK and np.all(df == df[0]) and 0 < np.ptp(u) < _BLOCK / 100:
        knots = np.linspace(u.min(), u.max(), _BLOCK)
        return scipy.interpolate.make_interp_spline(knots, _odds(knots, k, df[:_BLOCK]), 5)(u)
    odds, mixed = _range_odds(u, k), np.flatnonzero(df < _KNOWN_SCALE)
    for start in range(0, len(mixed), _BLOCK):
        block = mixed[start : start + _BLOCK]
        odds[block] = _mixed_odds(u[block], k, df[block])
    return odds


def _inverse_odds(odds: Floats, k: float, df: Floats) -> Floats:
    """Return the u at which `_odds` takes these values."""
    u = np.full(len(odds), np.log(np.sqrt(8 * np.log(k))))
    low, high = np.full(len(odds), -750.0), np.full(len(odds), 750.0)
    for _ in range(100):  # Newton's steps, and halving where they leave the bracket
        here, near = np.arcsinh(_odds(np.append(u, u + 1e-6), k, np.tile(df, 2))).reshape(2, -1)
        gap = np.arcsinh(odds) - here
        low, high = np.where(gap > 0, u, low), np.where(gap < 0, u, high)
        with np.errstate(all="ignore"):
            step = 1e-6 * gap / (near - here)
        if np.all(np.abs(step) < 1e-9):
            return u + step
        u = np.where((low <= u + step) & (u + step <= high), u + step, (low + high) / 2)
    return u


def _each(
    function: Callable[[Floats, float, Floats], Floats], values: Floats, nmeans: ArrayLike, df: ArrayLike
) -> Floats:
    """Apply a rising function for each number of means. Infinities pass, and what is out of range gives NaN."""
    values, counts, df = np.broadcast_arrays(values, np.asarray(nmeans, float), np.asarray(df, float))
    result = np.where((counts >= 2) & np.isfinite(counts) & (df > 0), values, np.nan)
    inside = np.isfinite(result)
    for k in np.unique(counts[inside]):
        own = inside & (counts == k)
        result[own] = function(values[own], float(k), df[own])
    return result


def ptukey(q: ArrayLike, nmeans: ArrayLike, df: ArrayLike, lower_tail: bool = True) -> Floats:
    """Return the distribution function of the studentized range of `nmeans` means, or its upper tail.

    The arguments broadcast. `df` may be fractional or infinite. Fewer than two means, or no `df`, give NaN.

    >>> round(float(ptukey(3.5, 3, 12, lower_tail=False)), 6)
    0.069995
    """
    with np.errstate(divide="ignore"):
        odds = _each(_odds, np.log(np.maximum(np.asarray(q, float), 0)), nmeans, df)
    return scipy.special.expit(odds if lower_tail else -odds)


def qtukey(p: ArrayLike, nmeans: ArrayLike, df: ArrayLike) -> Floats:
    """Return the quantiles of the studentized range; the other arguments are those of `ptukey`.

    >>> round(float(qtukey(0.95, 3, 12)), 6)
    3.772929
    """
    return np.exp(_each(_inverse_odds, scipy.special.logit(np.asarray(p, float)), nmeans, df))
