"""Intervals of the real line."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ttutils._arrays import is_missing, is_number, shaped_like
from ttutils.validity import check


@dataclass(frozen=True, repr=False)
class interval:
    """An interval, open or closed at each end. As in R, reversed ends are left for `check` to find.

    Parameters
    ----------
    lower, upper
        The ends, which may be infinite.
    left
        ``">="`` includes the lower end, ``">"`` leaves it out.
    right
        ``"<="`` includes the upper end, ``"<"`` leaves it out.

    Examples
    --------
    >>> interval(-3, np.inf, left=">")
    (-3, Inf]
    >>> 0 in interval(0, 1)
    True
    """

    lower: float
    upper: float
    left: str = ">="
    right: str = "<="

    def __post_init__(self) -> None:
        for name in ("lower", "upper"):
            end = getattr(self, name)
            if isinstance(end, np.ndarray | np.generic) and end.size == 1 and end.dtype.kind in "iuf":
                end = end.item()
                object.__setattr__(self, name, end)
            if not is_number(end):
                raise TypeError(f"{name} must be one real number, not {end!r}")
            if math.isnan(end):
                raise ValueError(f"{name} is NaN; use -inf or inf for an end with no bound")
        for name, closed, opened in (("left", ">=", ">"), ("right", "<=", "<")):
            symbol = getattr(self, name)
            if not isinstance(symbol, str) or symbol not in (closed, opened):
                raise ValueError(f"{name} must be {closed!r} (closed) or {opened!r} (open), not {symbol!r}")

    def __repr__(self) -> str:
        ends = ", ".join(f"{float(end) + 0.0:.15g}".replace("inf", "Inf") for end in (self.lower, self.upper))
        return ("[" if self.left == ">=" else "(") + ends + ("]" if self.right == "<=" else ")")

    def __contains__(self, x: float) -> bool:
        if np.ndim(x):
            raise TypeError("`in` tests one number; use liesWithin for several")
        return liesWithin(x, self)

    def check(self) -> bool:
        """False, with a warning, if the lower end is above the upper."""
        if self.lower > self.upper:
            warnings.warn(f"the lower end of the interval {self} is above its upper end", stacklevel=4)
            return False
        return True


def liesWithin(x: ArrayLike, int: interval) -> Any:
    """Test which numbers lie in an interval.

    Parameters
    ----------
    x
        A number, or an array of any shape. A missing value lies in no interval.
    int
        The interval. If it fails `check`, there is a warning and nothing lies in it.

    Returns
    -------
    bool or array of bool
        Of the shape of `x`, and with its labels if it comes from pandas.

    Examples
    --------
    >>> liesWithin([-3, 0, 3, 4], interval(-3, 3, left=">"))
    array([False,  True,  True, False])
    """
    if not isinstance(int, interval):
        raise TypeError(f"int must be made by interval(lower, upper), not a {type(int).__name__}")
    values = _numbers(x)
    if not check(int):
        return shaped_like(x, np.zeros(values.shape, dtype=bool))
    with np.errstate(invalid="ignore"):  # NaN among Python objects
        above = values >= int.lower if int.left == ">=" else values > int.lower
        below = values <= int.upper if int.right == "<=" else values < int.upper
    return shaped_like(x, above & below)


def _numbers(x: ArrayLike) -> NDArray[Any]:
    values = np.asarray(x)
    if values.dtype.kind == "f":
        # numpy would round the ends to the precision of a float32 array.
        return values.astype(np.promote_types(values.dtype, np.float64), copy=False)
    if values.dtype.kind in "biu":
        return values
    if values.dtype == object and all(is_number(v) or is_missing(v) for v in values.flat):
        filled = [math.nan if is_missing(v) or v != v else v for v in values.flat]
        return np.array(filled, dtype=object).reshape(values.shape)
    raise TypeError(f"x must hold real numbers only (its dtype is {values.dtype}); convert it first")
