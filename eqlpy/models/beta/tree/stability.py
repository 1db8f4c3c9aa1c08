"""Tests of whether a node's coefficients change along a variable (Zeileis, Hothorn and Hornik 2008).

P-values are logarithms, since the least is chosen even where all of them underflow.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats, Ints

_OVERSHOOT, _LOOKS = 0.5826, 1000  # Siegmund's constant, and the points at which a path is taken to be seen
_CELLS = 400
_FAR = 1e-8  # the χ² tail below which the asymptotic formula takes over
_DECAYED = 40.0  # exp(−40) is below rounding
_FLAT = 1e-10  # the share of the greatest variance of the scores below which a direction has none
_ROUNDING = 1e-12  # of a sum of weights


class Instability(NamedTuple):
    statistic: float = 0.0
    log_p: float = np.nan  # NaN if the variable cannot be tested


def reaches(size: Floats | float, least: float) -> Bools:
    """Say whether a sum of weights is at least `least`, but for its rounding."""
    return np.asarray(size) >= least * (1 - _ROUNDING)


def runs(values: Floats) -> tuple[Ints, Ints]:
    """Return the order of the values, and the number of them up to each change of value."""
    order = np.argsort(values, kind="stable")
    return order, np.flatnonzero(np.diff(values[order])) + 1


def _log_density(c: float, df: int) -> float:
    return (df / 2 - 1) * math.log(c / 2) - c / 2 - math.lgamma(df / 2) - math.log(2)


def log_chi_squared_tail(c: float, df: int) -> float:
    if (tail := scipy.special.chdtrc(df, c)) > 1e-300:
        return math.log(tail)
    return _log_density(c, df) + math.log(2 * c / (c - df + 2))


def _staying(c: float, df: int, time: float) -> float:
    """Return the chance that the length of a stationary Ornstein–Uhlenbeck process stays below √c."""
    width = math.sqrt(c) / _CELLS
    edges = width * np.arange(_CELLS + 1)
    squares, ends = edges**2, edges[1:]
    below, above = scipy.special.chdtr(df, squares), scipy.special.chdtrc(df, squares)
    roots = np.sqrt(np.where(squares[1:] > df, -np.diff(above), np.diff(below)))
    log_density = (df - 1) * np.log(ends) - ends**2 / 2 - (df / 2 - 1) * math.log(2) - math.lgamma(df / 2)
    flows = np.exp(log_density) / (2 * width)
    flows[-1] *= 2  # the barrier is half a cell away
    rates, modes = scipy.linalg.eigh_tridiagonal(
        (flows + np.append(0, flows[:-1])) / roots**2,
        -flows[:-1] / roots[:-1] / roots[1:],
        select="v",
        select_range=(-1, _DECAYED / time),
    )
    return float((roots @ modes) ** 2 @ np.exp(-rates * time))


def log_sup_lm_tail(statistic: float, df: int, trim: float) -> float:
    """Return the log p-value of the greatest Lagrange multiplier statistic (Andrews 1993).

    It is taken over the shares `trim` to 1 − `trim` of the rows. The correction for a path that is seen at
    1000 points only brings the law close to the simulated one of Hansen (1997), which R uses.

    >>> round(math.exp(log_sup_lm_tail(12, 2, 0.1)), 6)
    0.051482
    """
    if trim >= 0.5:
        return log_chi_squared_tail(statistic, df)
    time = 2 * math.log((1 - trim) / trim)
    c = (math.sqrt(statistic) + _OVERSHOOT * math.sqrt(time / (_LOOKS * (1 - 2 * trim)))) ** 2
    if (tail := scipy.special.chdtrc(df, c)) < _FAR:
        return _log_density(c, df) + math.log((c - df) * time + 4)
    return 0.0 if tail > 1 - _ROUNDING else math.log(max(1 - _staying(c, df, time), tail))


def whitened(scores: Floats, weights: Floats) -> Floats:
    """Return weighted scores whose sum has the identity as its covariance.

    A direction in which no score varies is left out, as that of a coefficient which rests on one row.
    """
    variances, directions = np.linalg.eigh((scores.T * weights) @ scores)
    kept = variances > _FLAT * variances[-1]
    return scores @ (directions[:, kept] / np.sqrt(variances[kept])) * weights[:, None]


def across_levels(scores: Floats, weights: Floats, codes: Floats) -> Instability:
    """Test a factor, given `whitened` scores."""
    order, ends = runs(codes)
    if not len(ends):
        return Instability()
    sums, sizes = (np.add.reduceat(each[order], np.append(0, ends)) for each in (scores, weights))
    statistic = float((sums**2).sum(axis=1) @ (sizes.sum() / sizes))
    return Instability(statistic, log_chi_squared_tail(statistic, scores.shape[1] * len(ends)))


def along_values(scores: Floats, weights: Floats, values: Floats, trim: float, minsize: float) -> Instability:
    """Test a numeric variable where its value changes, so that the order of tied rows does not count."""
    (order, ends), total = runs(values), float(weights.sum())
    least = max(math.ceil(trim * total * (1 - _ROUNDING)), minsize)
    sizes = np.cumsum(weights[order])[ends - 1]
    if not (inside := reaches(np.minimum(sizes, total - sizes), least)).any():
        return Instability()
    sums, shares = np.cumsum(scores[order], axis=0)[ends[inside] - 1], sizes[inside] / total
    statistic = float(((sums**2).sum(axis=1) / (shares * (1 - shares))).max())
    return Instability(statistic, log_sup_lm_tail(statistic, scores.shape[1], least / total))


def adjusted(p: Floats) -> Floats:
    """Adjust p-values for their number, as R's partykit does: by Šidák's rule, and small ones by Bonferroni's."""
    count = np.count_nonzero(~np.isnan(p))
    return np.where(p > 0.001, 1 - (1 - p) ** count, np.minimum(count * p, 1))
