"""Dates, times and durations as exact whole nanoseconds. A time without a zone is taken as UTC."""

import math
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ttutils._arrays import is_missing

_SECOND = 10**9
_NANOSECONDS = {"W": 604_800 * _SECOND, "D": 86_400 * _SECOND, "h": 3_600 * _SECOND, "m": 60 * _SECOND}
_NANOSECONDS |= {"s": _SECOND, "ms": 10**6, "us": 10**3, "ns": 1}


def kind_of(value: object) -> str | None:
    if isinstance(value, date | np.datetime64):
        return "dates or times"
    return "durations" if isinstance(value, timedelta | np.timedelta64) else None


def in_ticks(values: NDArray[Any]) -> tuple[NDArray[np.int64], int]:
    """Return datetime64 or timedelta64 as whole numbers, and the nanoseconds in each."""
    unit = np.datetime_data(values.dtype)[0]
    if values.dtype.kind == "m" and unit in ("Y", "M"):
        raise TypeError("durations in months or years have no fixed length")
    unit = unit if unit in _NANOSECONDS else "D" if unit in ("Y", "M") else "ns"
    return values.astype(f"{values.dtype.kind}8[{unit}]").astype(np.int64), _NANOSECONDS[unit]


def nanoseconds(value: Any) -> int | float:
    """Return the length of a duration, or that since 1970. A missing value gives NaN."""
    if is_missing(value) or value != value:
        return math.nan
    if isinstance(value, np.generic):
        ticks, size = in_ticks(np.asarray(value))
        return int(ticks) * size
    if isinstance(value, timedelta):
        whole = value.days * 86_400 + value.seconds
        return whole * _SECOND + value.microseconds * 1000 + getattr(value, "nanoseconds", 0)
    since = timedelta(value.toordinal() - date(1970, 1, 1).toordinal())
    if isinstance(value, datetime):
        since += timedelta(0, value.second, value.microsecond, minutes=value.minute, hours=value.hour)
        since -= value.utcoffset() or timedelta(0)
    return nanoseconds(since) + getattr(value, "nanosecond", 0)
