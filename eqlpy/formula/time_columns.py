"""Reads the dates, times and durations of numpy, pandas and Python as seconds."""

from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np
import pandas as pd

from eqlpy.formula.times import DAY, DURATION, EPOCH, NAIVE, zone_named
from eqlpy.formula.values import Numbers, Refusal, Time

TIME_TYPES = (date, time, timedelta, np.datetime64, np.timedelta64)
TIME_OF_DAY = Time("difftime")  # seconds since midnight, as in R's hms

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12, "fs": 10**15, "as": 10**18}


def _name_of(zone: tzinfo | str) -> str:
    """Name a zone of zoneinfo, pytz or dateutil, or a fixed offset."""
    name = zone if isinstance(zone, str) else getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name := name or str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]:
        return zone_named(name)
    if isinstance(zone, str) or (offset := zone.utcoffset(None)) is None:
        raise Refusal(
            f'the time zone {zone!r:.60} has no name. Give it one, as with .dt.tz_convert("Europe/Berlin").'
        )
    hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
    return zone_named(f"{'-' if offset < timedelta(0) else '+'}{hours:02}:{minutes:02}")


def zoned(zone: tzinfo | str | None) -> Time:
    return NAIVE if zone is None else Time("POSIXct", zone=_name_of(zone), open="column")


def read_ticks(array: np.ndarray, zone: tzinfo | str | None = None) -> Numbers:
    """Read datetime64, which is in UTC if there is a `zone`, or timedelta64. The resolution has no effect."""
    unit, kind = np.datetime_data(array.dtype)[0], array.dtype.kind
    if kind == "m" and unit in ("Y", "M"):
        raise Refusal("durations in months or years have no fixed length. Convert them to numbers.")
    unit = unit if unit in _PER_SECOND else "s"
    whole, part = np.divmod(array.astype(f"{kind}8[{unit}]", copy=False).view(np.int64), _PER_SECOND[unit])
    seconds = np.where(np.isnat(array), np.nan, whole + part / _PER_SECOND[unit])
    return Numbers(seconds, time=DURATION if kind == "m" else zoned(zone))


def _read_item(item: object) -> tuple[float, str]:
    """Return the seconds of one object, and what sort of thing it is."""
    if isinstance(item, time):
        return item.hour * 3600 + item.minute * 60 + item.second + item.microsecond / 1e6, "times of day"
    if isinstance(item, timedelta):
        part = item.microseconds * 1000 + getattr(item, "nanoseconds", 0)
        return item.days * DAY + item.seconds + part / 1e9, "durations"
    if isinstance(item, date):
        whole, part, offset = (item.toordinal() - EPOCH) * DAY, 0, None
        if isinstance(item, datetime):
            offset = item.utcoffset()
            whole += item.hour * 3600 + item.minute * 60 + item.second
            whole -= int(offset.total_seconds()) if offset else 0
            part = item.microsecond * 1000 + getattr(item, "nanosecond", 0)
        return whole + part / 1e9, "dates or times without a zone" if offset is None else "times with a zone"
    if isinstance(item, np.datetime64 | np.timedelta64):
        sort = "durations" if isinstance(item, np.timedelta64) else "dates or times without a zone"
        return read_ticks(np.array([item])).values[0], sort
    return np.nan, f"other values, such as {item!r:.40}"


def read_time_objects(array: np.ndarray, types: set[type]) -> Numbers:
    """Read objects of whose `types` some are `TIME_TYPES`. Times in several zones are put in UTC."""
    if types == {date}:  # which repeat, so that each is read once
        codes, days = pd.factorize(array)
        return Numbers(np.array([*(_read_item(day)[0] for day in days), np.nan])[codes], time=NAIVE)
    present = ~pd.isna(array)
    items = array[present].tolist()
    read = list(map(_read_item, items))
    sort, *others = dict.fromkeys(sort for _, sort in read)
    if others:
        odd = np.zeros(len(array), dtype=bool)
        odd[present] = [found == others[0] for _, found in read]
        raise Refusal(f"{sort} are mixed with {others[0]}, in {{rows}}. Give the column one type.", odd)
    values = np.full(len(array), np.nan)
    values[present] = [seconds for seconds, _ in read]
    if sort == "times with a zone":
        zones = set(map(zoned, {id(item.tzinfo): item.tzinfo for item in items}.values()))
        return Numbers(values, time=zones.pop() if len(zones) == 1 else zoned("UTC"))
    return Numbers(values, time={"times of day": TIME_OF_DAY, "durations": DURATION}.get(sort, NAIVE))
