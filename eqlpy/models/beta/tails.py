"""The logarithm of the beta distribution function below ½, with its derivatives by the shapes.

It is the density times a series of positive terms, I_e(a, b) = eᵃ(1 − e)ᵇ/(a B(a, b)) Σ eⁿ (φ)ₙ/(a + 1)ₙ, so
nothing cancels or underflows. One row's terms serve all the points e.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.models.beta.distribution import Beta

_NEGLIGIBLE = -45.0  # the logarithm of a share of a sum that changes none of its digits
_FIRST_TERMS, _MOST_TERMS = 32, 2**17  # a row needs up to about 30 √a + 100
_CELLS = 2**16  # terms × rows worked on at a time


class Tails(NamedTuple):
    """Each array ends in the axes of the points and the rows."""

    log: Floats
    slopes: Floats  # by a and by b
    bends: Floats  # by (a, a), (a, b) and (b, b)
    hazard: Floats  # the slope by logit e
    hazard_slopes: Floats  # its own, by a and by b


def _series(a: Floats, phi: Floats, e: Floats) -> Floats:
    """Return the series and its derivatives by a, b, (a, a), (a, b) and (b, b); NaN if it takes too long."""
    sums, last = np.zeros((6, len(e), len(a))), np.zeros((5, len(a)))
    sums[0] = last[0] = 1
    active, first, size = np.arange(len(a)), 0, _FIRST_TERMS
    while len(active) and first < _MOST_TERMS:
        k = np.arange(first, first + size)[:, None]
        above, below = 1 / (phi[active] + k), 1 / (a[active] + 1 + k)
        term = last[0] * np.cumprod(e[-1] * below / above, axis=0)
        steps = np.array([above - below, above, below**2 - above**2, -(above**2)])
        by_a, by_b, by_aa, by_bb = logs = last[1:, None] + np.cumsum(steps, axis=1)
        moments = [by_a, by_b, by_aa + by_a**2, by_bb + by_a * by_b, by_bb + by_b**2]
        powers = np.exp(np.maximum(np.log(e / e[-1])[:, None] * (k.T + 1), -300))
        sums[:, :, active] += powers @ np.array([term, *(term * moment for moment in moments)])
        going = term[-1] > np.exp(_NEGLIGIBLE) * sums[0, -1, active]
        active, last = active[going], np.vstack([term[-1], logs[:, -1]])[:, going]
        first, size = first + size, min(2 * size, max(_CELLS // max(len(active), 1), _FIRST_TERMS))
    sums[:, :, active] = np.nan
    return sums


def lower_tails(law: Beta, e: Floats) -> Tails:
    """Return log I_e(a, b) for points `e` that rise towards ½, and a `law` with a φ for each row."""
    a, phi, points = law.a, law.phi, e[:, None]
    lower, upper = law.log_ratios(points)
    whole = (lower > 0) & (a * lower + law.b * upper < _NEGLIGIBLE)  # by Chernoff's bound on the upper tail
    counts, sums = len(e) - whole.sum(axis=0), np.ones((6, *whole.shape))
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        sums[:, :count, rows] = _series(a[rows], phi[rows], e[:count])
    by_a, by_b, by_aa, by_ab, by_bb = sums[1:] / sums[0]
    shapes = np.array([a + 1, law.b, phi])
    digamma, trigamma = scipy.special.digamma(shapes), scipy.special.zeta(2, shapes)
    slopes = [np.log(points) - digamma[0] + by_a, np.log1p(-points) - digamma[1] + by_b]
    bends = [by_aa - by_a**2 - trigamma[0], by_ab - by_a * by_b, by_bb - by_b**2 - trigamma[1]]
    parts = (
        law.kernel(lower, upper) + np.log(sums[0] / a),
        np.array(slopes) + digamma[2],
        np.array(bends) + trigamma[2],
        a / sums[0],
        np.array([1 - a * by_a, -a * by_b]) / sums[0],
    )
    return Tails(*(np.where(whole, 0, part) for part in parts))
