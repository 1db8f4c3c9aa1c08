"""Hermite polynomials."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.approx.points import in_blocks, name_points
from eqlpy.arguments import as_flag, as_floats, public
from eqlpy.arrays import Floats, Ints
from eqlpy.errors import InputError

HIGHEST_DEGREE = 100_000


def _recurrence(x: Floats, degrees: Ints, factor: int, rescale: bool) -> Floats:
    """Run H[k+1] = factor (x H[k] − k H[k−1]) once. `x` or `degrees` may have one element; `degrees` ascend.

    With `rescale` the powers of two are kept apart, so that an overflow ends as ±inf and not as inf − inf.
    """
    before, now, exponent = np.zeros(len(x)), np.ones(len(x)), np.zeros(len(x), dtype=int)
    parts, reached = [], 0
    for degree, count in zip(*np.unique(degrees, return_counts=True), strict=True):
        for k in range(reached, degree):
            before, now = now, x * now - k * before
            if factor != 1:
                now *= factor
            if rescale:
                shift = np.frexp(np.maximum(np.abs(before), np.abs(now)))[1]
                before, now, exponent = np.ldexp(before, -shift), np.ldexp(now, -shift), exponent + shift
        reached = degree
        done = slice(None if len(degrees) == 1 else count)
        values = np.ldexp(now[done], exponent[done]) if rescale else now[done]
        parts.append(np.repeat(values, count) if len(x) == 1 else values)
        if len(x) > 1:
            x, before, now, exponent = x[count:], before[count:], now[count:], exponent[count:]
    return np.concatenate(parts)


def _evaluate(x: Floats, degrees: Ints, factor: int) -> Floats:
    values = _recurrence(x, degrees, factor, rescale=False)
    if np.isfinite(values).all():
        return values
    rescaled = _recurrence(np.clip(x, -1e300, 1e300), degrees, factor, rescale=True)
    return np.where(np.isnan(values), rescaled, values)


@public
def hermite(x: ArrayLike, n: ArrayLike, prob: bool = True) -> Any:
    """Evaluate the Hermite polynomial of degree `n` at `x`, in time linear in `n`.

    Parameters
    ----------
    x, n : array_like
        The points, and the degrees up to 100,000. They have the same shape, or one is a single value.
    prob
        True for the probabilists' polynomials, False for the physicists'.

    Returns
    -------
    ndarray or float
        The value of the polynomial at each point.

    References
    ----------
    Thaler (2009, section 4.1.1). It matches ``hermite`` in R's EQL package.

    Examples
    --------
    >>> hermite([2, 3, 4], [1, 2, 3])
    array([ 2.,  8., 52.])
    >>> float(hermite(5, 3, prob=False))
    940.0
    """
    x, n, factor = as_floats(x, "x"), as_floats(n, "n"), 1 if as_flag(prob, "prob") else 2
    wrong = ~((n >= 0) & (n == np.floor(n)) & (n <= HIGHEST_DEGREE))
    if wrong.any():
        raise InputError(
            f"The degree n must be a non-negative integer, at most {HIGHEST_DEGREE:,}, "
            f"but {name_points(n, wrong, 'n')}."
        )
    if x.shape != n.shape and 1 not in (x.size, n.size):
        raise InputError(
            "x and n must have the same length and shape unless one is a single value, "
            f"but their shapes are {x.shape} and {n.shape}."
        )
    degrees = n.astype(int).ravel()
    shape = np.broadcast_shapes(x.shape, n.shape)
    if n.size == 1:
        return in_blocks(lambda part: _evaluate(part, degrees, factor), x).reshape(shape)[()]
    out, order = np.empty(n.size), np.argsort(degrees, kind="stable")
    if n.size:
        with np.errstate(all="ignore"):
            out[order] = _evaluate(x.ravel() if x.size == 1 else x.ravel()[order], degrees[order], factor)
    return out.reshape(shape)
