"""Whole numbers, whatever their type."""

import math
import sys
from collections.abc import Iterator, Mapping, Set, ValuesView
from typing import Any

import numpy as np

from ttutils._arrays import is_number, shaped_like


def isInteger(n: Any, tol: float = sys.float_info.epsilon) -> Any:
    """Test which values are whole numbers.

    Parameters
    ----------
    n
        A value, or an array of any shape. Like an R list, a list or tuple keeps the types of its items.
        Strings, booleans, missing and infinite values are not whole numbers.
    tol
        A number counts as whole if it is closer than this to an integer, or equal to one.

    Returns
    -------
    bool or array of bool
        Of the shape of `n`, with its labels if it comes from pandas. A dict gives a dict.

    Notes
    -----
    Unlike R's, the result is false for a missing or infinite value, because a boolean array has no NA. An exact
    integer passes even with ``tol=0``. ``np.array`` coerces mixed items to one type, as R's ``c`` does.

    References
    ----------
    Thaler (2009, appendix B.1). It follows ``isInteger`` in R's ttutils package.

    Examples
    --------
    >>> isInteger(["test", 1, 2.0, 2.1])
    array([False,  True,  True, False])
    >>> isInteger(1 + 1e-9, tol=1e-6)
    True
    """
    if not is_number(tol):
        raise TypeError(f"tol must be one number, not {tol!r}")
    if not tol >= 0:
        raise ValueError(f"tol must be zero or more, not {tol!r}")
    if isinstance(n, Mapping):
        return {name: isInteger(value, tol) for name, value in n.items()}
    if isinstance(n, Iterator | Set | ValuesView):
        n = list(n)
    values = np.asarray(n) if hasattr(n, "__array__") else np.array(n, dtype=object)
    if values.dtype.kind == "f":
        with np.errstate(invalid="ignore"):  # inf - inf
            gap = np.abs(values - np.rint(values), dtype=np.promote_types(values.dtype, np.float64))
        whole = (gap < float(tol)) | (gap == 0)
    elif values.dtype == object:
        whole = np.array([_is_whole(v, tol) for v in values.flat], dtype=bool).reshape(values.shape)
    else:
        whole = np.full(values.shape, values.dtype.kind in "iu")
    return shaped_like(n, whole)


def _is_whole(value: Any, tol: float) -> bool:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1 and value.dtype.kind in "iuf":
        value = value.item()
    if not is_number(value) or value != value or abs(value) == math.inf:
        return False
    gap = abs(value - round(value))
    return bool(gap < tol or gap == 0)
