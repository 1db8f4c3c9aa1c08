"""Dates, times and durations as pandas columns, from cells or from the counts that files keep of them."""

import re
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from eqlpy.files.column import Column, Reading
from eqlpy.files.options import Options

DAY = 86_400
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-9.]+)?(Z|[-+][0-9:]+)?)?")


def _micros(seconds: ArrayLike) -> np.ndarray:
    """A count that no calendar holds, such as R's infinite dates, is missing."""
    counts = np.asarray(seconds, float)
    known = np.abs(counts) < 9e12
    micros = np.round(np.where(known, counts, 0) * 1e6).astype(np.int64)
    return np.where(known, micros, np.iinfo(np.int64).min)


def durations(seconds: ArrayLike) -> ExtensionArray:
    return pd.array(_micros(seconds).view("m8[us]"))


def clock_times(seconds: ArrayLike) -> ExtensionArray | np.ndarray:
    """Give times of day, which a model counts in seconds as R does, or durations if some do not fit in a day."""
    spans = pd.Series(durations(seconds))
    if not spans.dropna().between(timedelta(0), timedelta(1), "left").all():
        return spans.array
    return np.where(spans.isna(), None, (spans + pd.Timestamp(0)).dt.time)


def dates(days: ArrayLike) -> ExtensionArray:
    """Convert days since 1970."""
    return pd.array(_micros(np.floor(np.asarray(days, float)) * DAY).view("M8[us]"))


def moments(seconds: ArrayLike, zone: str = "UTC") -> ExtensionArray:
    """Convert seconds since 1970. Their time zone keeps them from passing for dates if all are at midnight."""
    return pd.array(_micros(seconds).view("M8[us]")).tz_localize("UTC").tz_convert(zone)


def as_times(name: str, column: Column, options: Options) -> Reading | None:
    """Read a spreadsheet's dates, or its times of day and durations, if the column has any."""
    known: dict[str, date | time | timedelta] = {}
    for text in column.present if column.times or options.dates else ():
        if text in column.times:
            known[text] = column.times[text]
        elif _ISO_DATE.fullmatch(text):
            try:
                known[text] = datetime.fromisoformat(text)
            except ValueError:
                continue
    if not known or 2 * len(known) < len(set(column.present)):
        return None
    days = {text for text, value in known.items() if isinstance(value, date)}
    zoned = {text for text in days if getattr(known[text], "tzinfo", None)}
    usual = max(zoned, days - zoned, known.keys() - days, key=len)
    if odd := set(column.present) - usual:
        return Reading(
            None,
            odd,
            f"unlike its other {'dates' if days & usual else 'times'}, so it is read as labels. Correct the cell, or "
            f"name it with {options.name('na')} if it stands for a missing value.",
        )
    values = [known.get(text or "") for text in column.texts]
    if days:
        return Reading(pd.to_datetime(values, utc=bool(zoned)).as_unit("us").array.take(column.codes))
    if all(isinstance(x, time) for x in known.values()):
        return Reading(np.array(values, object)[column.codes])
    spans = [datetime.combine(date.min, x) - datetime.min if isinstance(x, time) else x for x in values]
    return Reading(pd.to_timedelta(spans).as_unit("us").array.take(column.codes))
