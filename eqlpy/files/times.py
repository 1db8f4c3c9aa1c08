"""Dates, times and durations as pandas columns, from the counts that files keep of them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

DAY = 86_400


def _micros(seconds: ArrayLike) -> np.ndarray:
    """A count that no calendar holds, such as R's infinite dates, is missing."""
    counts = np.asarray(seconds, float)
    known = np.abs(counts) < 9e12
    micros = np.round(np.where(known, counts, 0) * 1e6).astype(np.int64)
    return np.where(known, micros, np.iinfo(np.int64).min)


def durations(seconds: ArrayLike) -> ExtensionArray:
    return pd.array(_micros(seconds).view("m8[us]"))


def dates(days: ArrayLike) -> ExtensionArray:
    """Convert days since 1970."""
    return pd.array(_micros(np.floor(np.asarray(days, float)) * DAY).view("M8[us]"))


def moments(seconds: ArrayLike, zone: str = "UTC") -> ExtensionArray:
    """Convert seconds since 1970. Their time zone keeps them from passing for dates if all are at midnight."""
    return pd.array(_micros(seconds).view("M8[us]")).tz_localize("UTC").tz_convert(zone)
