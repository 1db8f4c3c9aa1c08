"""The log-gamma function and its derivatives, less their leading terms at infinity.

Those terms cancel in a beta likelihood, and take every digit with them when the precision is large. The
remainders do not, and the first three together cost less than scipy's trigamma function alone.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial.polynomial import polyval

from eqlpy.arrays import Floats

_BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510])
_ORDERS = 2 * np.arange(1, len(_BERNOULLI) + 1)
_SERIES = np.array([_BERNOULLI / (_ORDERS * (_ORDERS - 1)), _BERNOULLI / _ORDERS, _BERNOULLI])
_SHIFT = 8  # from here on the series are good to 1e-14
_SERIES_FROM = 12  # and from here on to rounding


class Remainders(NamedTuple):
    log_gamma: Floats  # log Γ(x) − (x − ½) log x + x − ½ log 2π
    digamma: Floats  # ψ(x) − log x
    trigamma: Floats  # ψ₁(x) − 1/x


def _series(square: Floats) -> Floats:
    powers = np.empty((len(_BERNOULLI), len(square)))
    powers[0] = 1
    for k in range(1, len(powers)):
        np.multiply(powers[k - 1], square, out=powers[k])
    return _SERIES @ powers


def _by_series(inverse: Floats) -> Remainders:
    square = inverse * inverse
    first, second, third = _series(square)
    return Remainders(first * inverse, -0.5 * inverse - second * square, (0.5 + third * inverse) * square)


def remainders(x: Floats) -> Remainders:
    """Return the three remainders for a vector of positive numbers.

    >>> remainders(np.array([1.0])).digamma
    array([-0.57721566])
    """
    if x.min(initial=np.inf) >= _SHIFT:
        return _by_series(1 / x)
    inverse = 1 / (x + _SHIFT)
    far = _by_series(inverse)
    # The recurrence steps back from x + 8, with its factors x + i and x + 7 − i taken in pairs.
    outer, total, square = x * (x + 7), 2 * x + 7, inverse * inverse
    reciprocal = 1 / outer
    product, sums, squares = outer * square, reciprocal, reciprocal * reciprocal
    for inner in (6, 10, 12):
        pair = outer + inner
        product *= pair * square
        reciprocal = 1 / pair
        sums += reciprocal
        squares += reciprocal * reciprocal
    ratio = _SHIFT / x
    stretch = np.log1p(ratio)
    return Remainders(
        far.log_gamma + ((x - 0.5) * stretch - _SHIFT - np.log(product)),
        far.digamma + (stretch - total * sums),
        far.trigamma + (total * total * squares - 2 * sums - ratio * inverse),
    )


def digamma_tail(x: Floats) -> tuple[Floats, Floats]:
    """Return log x − 1/(2x) − ψ(x) and its derivative: one term further on than `remainders`, with no cancelling."""
    square = 1 / (x * x)
    _, second, third = _series(square)
    tail, slope = second * square, -third * square / x
    near = x[small := x < _SERIES_FROM]
    tail[small] = np.log(near) - 0.5 / near - scipy.special.digamma(near)
    slope[small] = 1 / near + 0.5 / near**2 - scipy.special.zeta(2, near)
    return tail, slope


def tetragamma_remainder(x: Floats) -> Floats:
    """Return ψ₂(x) + 1/x²."""
    small = x < 4 * _SHIFT
    inverse = 1 / np.where(small, 1, x)
    square = inverse * inverse
    out = -inverse * square * (1 + inverse * np.polyval((_BERNOULLI * (_ORDERS + 1))[::-1], square))
    out[small] = -2 * scipy.special.zeta(3, x[small]) + x[small] ** -2.0
    return out


def stirling_error(x: Floats | float) -> Floats:
    """Return s(x) = log x! − (x + ½) log x + x − ½ log 2π, which is the first remainder, for an array of any shape."""
    x = np.asarray(x, dtype=float)
    far = np.maximum(x, _SERIES_FROM)
    out = np.asarray(polyval(1 / (far * far), _SERIES[0]) / far)
    if (small := x < _SERIES_FROM).any():
        x = x[small]
        out[small] = scipy.special.gammaln(x + 1) - (x + 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return out
