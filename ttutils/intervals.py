"""Intervals of the real line, of dates and times, or of durations."""

import math
import warnings
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ttutils._arrays import is_missing, is_number, shaped_like
from ttutils._times import in_ticks, kind_of, nanoseconds
from ttutils.validity import check


@dataclass(frozen=True, repr=False)
class interval:
    """An interval, open or closed at each end. As in R, reversed ends are left for `check` to find.

    Parameters
    ----------
    lower, upper
        The ends: numbers, dates or times, or durations. Either may be infinite.
    left
        ``">="`` includes the lower end, ``">"`` leaves it out.
    right
        ``"<="`` includes the upper end, ``"<"`` leaves it out.

    Attributes
    ----------
    lower, upper, left, right
        As given.

    References
    ----------
    Thaler (2009, appendix B.1). It follows ``interval`` in R's ttutils package.

    Examples
    --------
    >>> interval(-3, np.inf, left=">")
    (-3, Inf]
    >>> 0 in interval(0, 1)
    True
    >>> from datetime import date
    >>> interval(date(2021, 1, 1), date(2022, 1, 1), right="<")
    [2021-01-01, 2022-01-01)
    """

    lower: Any
    upper: Any
    left: str = ">="
    right: str = "<="

    def __post_init__(self) -> None:
        for name in ("lower", "upper"):
            end = getattr(self, name)
            if isinstance(end, np.ndarray | np.generic) and end.size == 1 and end.dtype.kind in "iuf":
                end = end.item()
                object.__setattr__(self, name, end)
            elif isinstance(end, np.ndarray) and end.size == 1 and end.dtype.kind in "Mm":
                end = end.flat[0]
                object.__setattr__(self, name, end)
            if not (is_number(end) or kind_of(end)):
                raise TypeError(f"{name} must be one real number, date, time or duration, not {end!r}")
            if math.isnan(_position(end)):
                missing = "NaT" if kind_of(end) else "NaN"
                raise ValueError(f"{name} is {missing}; use -inf or inf for an end with no bound")
        kinds = {
            kind_of(end) or "numbers" for end in (self.lower, self.upper) if math.isfinite(_position(end))
        }
        if len(kinds) > 1:
            raise TypeError(f"the ends must be of one kind, not {' and '.join(sorted(kinds))}")
        for name, closed, opened in (("left", ">=", ">"), ("right", "<=", "<")):
            symbol = getattr(self, name)
            if not isinstance(symbol, str) or symbol not in (closed, opened):
                raise ValueError(f"{name} must be {closed!r} (closed) or {opened!r} (open), not {symbol!r}")

    def __repr__(self) -> str:
        ends = ", ".join(
            str(end) if kind_of(end) else f"{float(end) + 0.0:.15g}".replace("inf", "Inf")
            for end in (self.lower, self.upper)
        )
        return ("[" if self.left == ">=" else "(") + ends + ("]" if self.right == "<=" else ")")

    def __contains__(self, x: Any) -> bool:
        if np.ndim(x):
            raise TypeError("`in` tests one number; use liesWithin for several")
        return liesWithin(x, self)

    def check(self) -> bool:
        """False, with a warning, if the lower end is above the upper."""
        if _position(self.lower) > _position(self.upper):
            warnings.warn(f"the lower end of the interval {self} is above its upper end", stacklevel=4)
            return False
        return True


def _position(end: Any) -> Any:
    return nanoseconds(end) if kind_of(end) else end


def liesWithin(x: ArrayLike | date | timedelta, int: interval) -> Any:
    """Test which numbers, dates or durations lie in an interval.

    Parameters
    ----------
    x
        One value, or an array of any shape. A missing value lies in no interval. A date stands for its
        midnight, and a time without a zone is taken as UTC.
    int
        The interval. If it fails `check`, there is a warning and nothing lies in it.

    Returns
    -------
    bool or array of bool
        Of the shape of `x`, and with its labels if it comes from pandas.

    Notes
    -----
    Dates, times and durations may be those of Python, numpy or pandas, and are compared exactly in any
    resolution. Unlike R's, this function is false for a missing value. It also refuses numbers for an interval
    of dates, and the reverse, because a number does not say what it counts.

    References
    ----------
    Thaler (2009, appendix B.1). It follows ``liesWithin`` in R's ttutils package.

    Examples
    --------
    >>> liesWithin([-3, 0, 3, 4], interval(-3, 3, left=">"))
    array([False,  True,  True, False])
    """
    if not isinstance(int, interval):
        raise TypeError(f"int must be made by interval(lower, upper), not a {type(int).__name__}")
    if kind := kind_of(int.lower) or kind_of(int.upper):
        values, (lower, upper) = _times(np.asarray(x), kind, int)
    else:
        values, lower, upper = _numbers(np.asarray(x)), int.lower, int.upper
    if not check(int):
        return shaped_like(x, np.zeros(values.shape, dtype=bool))
    with np.errstate(invalid="ignore"):  # NaN among Python objects
        above = values >= lower if int.left == ">=" else values > lower
        below = values <= upper if int.right == "<=" else values < upper
    if kind and values.dtype != object:
        above &= values != np.iinfo(np.int64).min  # NaT
    return shaped_like(x, above & below)


def _times(values: NDArray[Any], kind: str, span: interval) -> tuple[NDArray[Any], list[Any]]:
    """Return whole numbers, and the ends on their scale."""
    ends = [_position(span.lower), _position(span.upper)]
    if values.dtype.kind == ("m" if kind == "durations" else "M"):
        ticks, size = in_ticks(values)
        # An end between two ticks moves to the one that leaves the same ticks inside.
        moves = (
            math.ceil if span.left == ">=" else math.floor,
            math.floor if span.right == "<=" else math.ceil,
        )
        return ticks, [
            e if math.isinf(e) else move(Fraction(e, size)) for e, move in zip(ends, moves, strict=True)
        ]
    if not all(is_missing(v) or v != v or kind_of(v) == kind for v in values.flat):
        raise TypeError(
            f"x must hold {kind} only, like the ends (its dtype is {values.dtype}); convert it first"
        )
    return np.array([nanoseconds(v) for v in values.flat], dtype=object).reshape(values.shape), ends


def _numbers(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "f":
        # numpy would round the ends to the precision of a float32 array.
        return values.astype(np.promote_types(values.dtype, np.float64), copy=False)
    if values.dtype.kind in "biu":
        return values
    if values.dtype == object and all(is_number(v) or is_missing(v) for v in values.flat):
        filled = [math.nan if is_missing(v) or v != v else v for v in values.flat]
        return np.array(filled, dtype=object).reshape(values.shape)
    raise TypeError(f"x must hold real numbers only (its dtype is {values.dtype}); convert it first")
