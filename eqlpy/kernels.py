"""The loops over many rows that numba compiles. `solver/local.py` and `matrix` define what they compute.

They work on a few hundred rows at a time, which stay in the cache, in short loops that the compiler turns into
vector instructions. So the exponential and the logarithm are polynomials here, and no calls.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic

from eqlpy.arrays import Bools, Floats, Ints

F = TypeVar("F", bound=Callable[..., Any])
COMPILED = not numba.config.DISABLE_JIT
_RUN = 504  # rows. A power of two would put all the columns into the same sets of the cache
_LARGEST = 700.0  # argument of an exponential
_LEAST = 1e-300  # argument of a logarithm
_LOG_2_HIGH, _LOG_2_LOW = (
    0.6931471803691238,
    1.9082149292705877e-10,
)  # the first times a whole number is exact
_ROUNDER = 2.0**52  # added to a whole number, it leaves that in the lowest bits
_EXPM1 = tuple((1 / math.factorial(k), 1 / math.factorial(k - 1)) for k in range(14, 0, -2))
_ARTANH = tuple(2 / k for k in range(21, 0, -2))
_ROOT_OF_HALF, _ONE = (int(np.float64(x).view(np.int64)) for x in (math.sqrt(0.5), 1))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


def _kernel(*signature: Any, sums: bool = False) -> Callable[[F], F]:
    """Compile a function. One that makes `sums` may add in any order, which a polynomial must not."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", *["reassoc", "nsz"] * sums}}

    def compile(function: F) -> F:
        try:
            return numba.njit(*signature, cache=bool(signature), **options)(function)
        except Exception:  # there is no folder to keep it in, or what was kept is damaged
            return numba.njit(*signature, **options)(function)

    return compile


def _reinterpreted(source: Any, target: Any) -> Any:
    def typed(context: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, values: builder.bitcast(
            values[0], context.get_value_type(target)
        )

    return intrinsic(typed)


_bits, _number = _reinterpreted(numba.float64, numba.int64), _reinterpreted(numba.int64, numba.float64)


@_kernel()
def _exp(x: Floats, factor: float, less: float, out: Floats, m: int) -> int:
    """Set exp(`factor` x) − `less`, which for 1 keeps its digits near 0. Count the arguments out of range."""
    outside = 0
    for i in range(m):
        z = factor * x[i]
        outside += not abs(z) < _LARGEST
        k = np.floor(z * (1 / math.log(2)) + 0.5)
        r = z - k * _LOG_2_HIGH - k * _LOG_2_LOW
        even = odd = 0.0  # two chains, which the processor works on at once
        for high, low in _EXPM1:
            odd, even = odd * (r * r) + high, even * (r * r) + low
        series = odd * r + even
        scale = _number(_bits(k + (_ROUNDER + 1023)) << 52)
        out[i] = scale * (series * r) + (scale - less)
    return outside


@_kernel()
def _log(x: Floats, out: Floats, m: int) -> int:
    """Set the logarithm, and 0 for a zero. Count the other arguments out of range."""
    outside = 0
    for i in range(m):
        z = x[i] if x[i] != 0 else 1.0
        outside += not ((z > _LEAST) & (z < 1 / _LEAST))
        biased = np.int64(np.uint64(_bits(z) + (_ONE - _ROOT_OF_HALF)) >> np.uint64(52))
        near_one = _number(_bits(z) - ((biased - 1023) << 52))
        k, s = _number(biased | _ROUNDER_BITS) - (_ROUNDER + 1023), (near_one - 1) / (near_one + 1)
        series = 0.0
        for term in _ARTANH:
            series = series * (s * s) + term
        out[i] = k * _LOG_2_HIGH + (series * s + k * _LOG_2_LOW)
    return outside


@_kernel()
def _add_columns(flat: Floats, stride: int, k: int, effects: Floats, etas: Floats, m: int) -> None:
    """Add Xβ for each point: two points and four columns to a sweep. `etas` has a row to spare."""
    for g in range(0, len(effects), 2):
        eta, other, a, b = etas[g], etas[g + 1], effects[g], effects[min(g + 1, len(effects) - 1)]
        for j in range(0, k - k % 4, 4):
            x0, x1 = flat[j * stride :], flat[(j + 1) * stride :]
            x2, x3 = flat[(j + 2) * stride :], flat[(j + 3) * stride :]
            a0, a1, a2, a3, b0, b1, b2, b3 = (
                a[j],
                a[j + 1],
                a[j + 2],
                a[j + 3],
                b[j],
                b[j + 1],
                b[j + 2],
                b[j + 3],
            )
            for i in range(m):
                z0, z1, z2, z3 = x0[i], x1[i], x2[i], x3[i]
                eta[i] = eta[i] + a0 * z0 + a1 * z1 + a2 * z2 + a3 * z3
                other[i] = other[i] + b0 * z0 + b1 * z1 + b2 * z2 + b3 * z3
        for j in range(k - k % 4, k):
            x0, a0, b0 = flat[j * stride :], a[j], b[j]
            for i in range(m):
                z0 = x0[i]
                eta[i] += a0 * z0
                other[i] += b0 * z0


@_kernel(sums=True)
def _add_products(left: Floats, flat: Floats, stride: int, k: int, out: Floats, m: int) -> None:
    """Add the products of up to three rows with the first `k` columns. Three by three just fill the registers."""
    x0, x1, x2 = left[0], left[min(1, len(left) - 1)], left[min(2, len(left) - 1)]
    for b in range(0, k, 3):
        z0, z1 = flat[b * stride :], flat[min(b + 1, k - 1) * stride :]
        z2 = flat[min(b + 2, k - 1) * stride :]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = 0.0
        for i in range(m):
            s0, s1, s2 = s0 + x0[i] * z0[i], s1 + x0[i] * z1[i], s2 + x0[i] * z2[i]
            s3, s4, s5 = s3 + x1[i] * z0[i], s4 + x1[i] * z1[i], s5 + x1[i] * z2[i]
            s6, s7, s8 = s6 + x2[i] * z0[i], s7 + x2[i] * z1[i], s8 + x2[i] * z2[i]
        for j, value in enumerate((s0, s1, s2, s3, s4, s5, s6, s7, s8)):
            if j // 3 < len(left) and b + j % 3 < k:
                out[j // 3, b + j % 3] += value


@_kernel()
def _add_gram(flat: Floats, stride: int, w: Floats, weighted: Floats, out: Floats, m: int) -> None:
    """Add X'WX, but only as much of it as holds the lower triangle."""
    for a in range(0, len(out), 3):
        count = min(3, len(out) - a)
        for j in range(count):
            source, target = flat[(a + j) * stride :], weighted[j]
            for i in range(m):
                target[i] = source[i] * w[i]
        _add_products(weighted[:count], flat, stride, a + count, out[a:], m)


@_kernel(sums=True)
def _residuals(
    y: Floats, ratio: Floats, w: Floats, score: Floats, square: Floats, totals: Floats, m: int
) -> None:
    """Turn 1/μ into y/μ, set the score and the squared Pearson residual, and add up both and the weights."""
    for i in range(m):
        ratio[i] *= y[i]
    squares = weights = scores = 0.0
    for i in range(m):
        weight, excess = w[i], ratio[i] - 1
        own = weight * excess
        score[i], square[i] = own, own * excess
        squares, weights, scores = squares + own * excess, weights + weight, scores + own
    totals[0] += squares
    totals[3] += weights
    totals[4] += scores


@_kernel()
def _unit_deviances(theta: float, ratio: Floats, logs: Floats, out: Floats, m: int) -> int:
    """Do as `PowerVariance.deviance_at_one`, and count the rows out of range."""
    low = theta < 1.5
    power, outside = 2 - theta - low, _log(ratio, logs, m)
    if power:
        outside += _exp(logs, power, 1.0, out, m)
    changed, over = out if power else logs, 1 / power if power else 1.0
    factor, at_zero = 2 / (1 - theta + low), 2 / max(2 - theta, 0.0)
    for i in range(m):
        value = factor * (changed[i] * over * (ratio[i] if low else 1.0) - (ratio[i] - 1))
        logs[i] = value if ratio[i] else at_zero
    return outside


@_kernel(sums=True)
def _dot(u: Floats, v: Floats, m: int) -> float:
    total = 0.0
    for i in range(m):
        total += u[i] * v[i]
    return total


@_kernel()
def _outside(eta: Floats, lowest: float, highest: float, m: int) -> int:
    count = 0
    for i in range(m):
        count += not ((eta[i] > lowest) & (eta[i] < highest))
    return count


@_kernel()
def _cell_set(codes: Ints, values: Floats, value_rows: Ints, j: int, first: int) -> tuple[Ints, Floats, bool]:
    """Return one set's codes and values from a row on, and whether it has values at all."""
    return codes[j, first:], values[max(value_rows[j], 0), first:], value_rows[j] >= 0


def _array(kind: Any, ndim: int, readonly: bool = True) -> Any:
    return numba.types.Array(kind, ndim, "C", readonly=readonly)


_REAL, _WHOLE = numba.float64, numba.int64
_COLUMNS = _array(_REAL, 1), _WHOLE, _WHOLE  # flattened, their distance, their number
_CELLS = _array(numba.int32, 2), _array(_REAL, 2), _array(_WHOLE, 1)  # `ModelMatrix.stacked_cells`
_ROWS = (_array(_REAL, 1),) * 4  # y, prior weights, offset, lift
_POINTS = _array(_REAL, 1), _array(_REAL, 2)  # θ, the effects of columns and cells
_WANTED = _REAL, _REAL, _array(numba.boolean, 1), numba.boolean, numba.boolean
_OUT = (*(_array(_REAL, 2, False),) * 3, _array(_REAL, 3, False))


@_kernel(numba.boolean(*_COLUMNS, *_CELLS, *_ROWS, *_POINTS, *_WANTED, *_OUT))
def power_log(
    flat: Floats,
    stride: int,
    k: int,
    codes: Ints,
    values: Floats,
    value_rows: Ints,
    y: Floats,
    prior: Floats,
    offset: Floats,
    lift: Floats,
    thetas: Floats,
    effects: Floats,
    lowest: float,
    highest: float,
    by_row: Bools,
    with_powers: bool,
    observed: bool,
    totals: Floats,
    products: Floats,
    information: Floats,
    grams: Floats,
) -> bool:
    """Make one pass for several powers of the variance under the log link. Say whether all was in range.

    `codes` are places in a row of `effects`, and an empty `prior` or `offset` stands for none. The `totals` of a power
    are the Pearson statistic, the deviance if that is to be found `by_row`, and the sums for `textbook_deviance`.
    Its two rows of `products` are those of the columns and cells with the scores and with the squared Pearson
    residuals; a `lift` is added to the working residuals there. Unless they are empty, `information` gets each row's,
    and `grams` the lower triangle of that of the columns.
    """
    size, work, weighted = len(thetas), np.empty((6, _RUN)), np.empty((3, _RUN))
    ratio, w, logs, spare, log_y, masses = work[0], work[1], work[2], work[3], work[4], work[5]
    etas, terms, outside, zeros = np.empty((size + 1, _RUN)), np.empty((2 * size, _RUN)), 0, 0
    for first in range(0, len(y), _RUN):
        m, columns = min(_RUN, len(y) - first), flat[first:]
        own_y, own_prior, own_offset, own_lift = y[first:], prior[first:], offset[first:], lift[first:]
        if with_powers:
            outside, zeros = outside + _log(own_y, log_y, m), 0
            for i in range(m):
                masses[i] = (own_prior[i] if len(prior) else 1.0) * (own_y[i] != 0)
                zeros += own_y[i] == 0
        for g in range(size + 1):
            eta = etas[g]
            for i in range(m):
                eta[i] = own_offset[i] if len(offset) else 0.0
        _add_columns(columns, stride, k, effects, etas, m)
        for g in range(size):
            theta, eta, score, square = thetas[g], etas[g], terms[2 * g], terms[2 * g + 1]
            effect, by_score, by_square = effects[g], products[2 * g], products[2 * g + 1]
            for j in range(len(codes)):
                code, value, valued = _cell_set(codes, values, value_rows, j, first)
                for i in range(m):
                    eta[i] += effect[np.uint32(code[i])] * (value[i] if valued else 1.0)
            outside += _outside(eta, lowest, highest, m) + _exp(eta, -1.0, 0.0, ratio, m)
            outside += _exp(eta, 2 - theta, 0.0, w, m)
            for i in range(m if len(prior) else 0):
                w[i] *= own_prior[i]
            _residuals(own_y, ratio, w, score, square, totals[g], m)
            if by_row[g]:
                outside += _unit_deviances(theta, ratio, logs, spare, m)
                totals[g, 1] += _dot(w, logs, m)
            elif with_powers:
                outside += _exp(log_y, 2 - theta, 0.0, spare, m)
                totals[g, 2] += _dot(masses, spare, m) if theta < 2 or not zeros else np.nan
            if len(information) or len(grams):
                own = information[g, first:] if len(information) else spare
                for i in range(m):
                    own[i] = w[i] + observed * (theta - 1) * score[i]
                if len(grams):
                    _add_gram(columns, stride, own, weighted, grams[g], m)
            for i in range(m if len(lift) else 0):
                score[i] += w[i] * own_lift[i]
            for j in range(len(codes)):
                code, value, valued = _cell_set(codes, values, value_rows, j, first)
                for i in range(m):
                    cell, times = np.uint32(code[i]), value[i] if valued else 1.0
                    by_score[cell] += score[i] * times
                    by_square[cell] += square[i] * times
        if outside:
            return False
        for a in range(0, 2 * size, 3):
            _add_products(terms[a : a + 3], columns, stride, k, products[a:], m)
    return True


@_kernel(_array(_REAL, 3, False)(*_COLUMNS, _array(_REAL, 2)))
def gram(flat: Floats, stride: int, k: int, weights: Floats) -> Floats:
    """Return the lower triangle of X'WX for each row of `weights`."""
    n, out, weighted = weights.shape[1], np.zeros((len(weights), k, k)), np.empty((3, _RUN))
    for first in range(0, n, _RUN):
        for g in range(len(weights)):
            _add_gram(flat[first:], stride, weights[g, first:], weighted, out[g], min(_RUN, n - first))
    return out
