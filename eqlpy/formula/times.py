"""The kind and unit that dates, times and durations take, and the way from one to another.

A table does not say whether its datetimes are dates, nor in which unit its durations count. So they are read
as seconds whose `Time` is still open, and the values of the fit decide it once for all later rows.
"""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import UTC, date, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.formula.values import Numbers, Refusal, Time, Value, vector

DAY = 86_400
EPOCH = date(1970, 1, 1).toordinal()
SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": DAY, "weeks": 7 * DAY}
_WORDS = {"secs": "seconds", "mins": "minutes"}
_NOUNS = {"Date": "dates", "POSIXct": "times", "difftime": "durations"}
_UTC_NAMES = {"", "UTC", "GMT", "Z", "Etc/UTC", "Etc/GMT", "+00:00", "-00:00"}
OFFSET = re.compile(r"([+-])([01][0-9]|2[0-3]):([0-5][0-9])")

DATE = Time("Date", "days")
NAIVE = Time("POSIXct", zone="", open="column")
DURATION = Time("difftime", open="column")
DIFFERENCE = Time("difftime", open="difference")


def time_of(value: Value) -> Time | None:
    return value.time if isinstance(value, Numbers) else None


def noun(time: Time) -> str:
    return "dates or times" if time == NAIVE else _NOUNS[time.kind]


def describe_unit(time: Time) -> str:
    """Say what the numbers count.

    >>> describe_unit(DATE), describe_unit(Time("difftime", "mins"))
    ('days since 1970-01-01', 'minutes')
    """
    since = {"Date": " since 1970-01-01", "POSIXct": " since 1970-01-01 UTC", "difftime": ""}
    return _WORDS.get(time.unit, time.unit) + since[time.kind]


def zone_named(name: str) -> str:
    """Return the name under which a time zone is kept, or refuse an unknown one."""
    if name in _UTC_NAMES:
        return "UTC"
    _rules(name)
    return name


def _rules(zone: str) -> tzinfo:
    if found := OFFSET.fullmatch(zone):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3]))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise Refusal(f'there is no time zone {zone!r:.60}. Give a name such as "Europe/Berlin".') from None


def in_seconds(value: Numbers) -> Floats:
    assert value.time is not None
    return value.values if value.time.unit == "secs" else value.values * SECONDS[value.time.unit]


def as_datetimes(seconds: Floats, zone: str = "UTC") -> pd.DatetimeIndex:
    """Return instants to the microsecond. Those beyond the year 9999 are missing."""
    known = (seconds > -6.2135e10) & (seconds < 2.534e11)
    ticks = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64).view("M8[us]")
    naive = pd.DatetimeIndex(np.where(known, ticks, np.datetime64("NaT", "us")))
    return naive if zone == "UTC" else naive.tz_localize(UTC).tz_convert(_rules(zone))


def _plain_seconds(times: pd.DatetimeIndex) -> Floats:
    return (times.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def to_clock(seconds: Floats, zone: str) -> Floats:
    """Return what the clocks of a zone show at some instants, as seconds since they showed 1970."""
    if zone in _UTC_NAMES:
        return seconds
    whole = np.floor(seconds)
    return np.round(_plain_seconds(as_datetimes(whole, zone).tz_localize(None))) + (seconds - whole)


def from_clock(shown: Floats, zone: str) -> Floats:
    """Undo `to_clock`. An hour that occurs twice is the first, and one that is skipped is missing."""
    if zone in _UTC_NAMES:
        return shown
    whole = np.floor(shown)
    placed = as_datetimes(whole).tz_localize(_rules(zone), np.ones(len(shown), dtype=bool), "NaT")
    return np.round(_plain_seconds(placed.tz_convert(None))) + (shown - whole)


def clock_of(value: Numbers) -> Floats:
    """Return the calendar's and the clock's reading of dates or times, in their own zone."""
    assert value.time is not None
    return to_clock(vector(value) * SECONDS[value.time.unit], value.time.zone)


def are_whole_days(seconds: Floats) -> bool:
    days = seconds / DAY
    return not (days > np.floor(days)).any()


class Clues(NamedTuple):
    """All that decides an open `time`. The clues of the parts of a table add up."""

    time: Time
    whole_days: bool
    smallest: float

    @classmethod
    def of(cls, value: Numbers) -> Clues:
        assert value.time is not None
        smallest = np.fmin.reduce(np.abs(value.values), axis=None, initial=np.inf)
        return cls(value.time, are_whole_days(clock_of(value)), float(smallest))

    def plus(self, other: Clues) -> Clues:
        return Clues(self.time, self.whole_days and other.whole_days, min(self.smallest, other.smallest))

    def decide(self) -> Time:
        time = self.time
        if time.kind == "POSIXct":
            if self.whole_days and not time.zone:
                return DATE
            return Time("POSIXct", zone=time.zone or "UTC", shows_clock=not self.whole_days)
        if self.whole_days and time.open == "column":  # as a difference of dates is
            return Time("difftime", "days")
        # R's choice for a difference of times: the largest unit, up to days, that its smallest value reaches.
        reached = [unit for unit in ("mins", "hours", "days") if SECONDS[unit] <= self.smallest < np.inf]
        return Time("difftime", reached[-1] if reached else "secs")


def converted(value: Numbers, time: Time) -> Numbers:
    """Return the same instants or durations, counted in another way."""
    assert value.time is not None
    if value.time.unit == time.unit:
        return replace(value, time=time)
    return Numbers(in_seconds(value) / SECONDS[time.unit], time=time)


def settled(value: Value) -> Value:
    """Decide an open time by these values alone."""
    if isinstance(value, Numbers) and value.time is not None and value.time.open:
        return converted(value, Clues.of(value).decide())
    return value


def as_fitted(value: Numbers, fitted: Time) -> Numbers:
    """Count new values as the fit counted its own, or refuse if that would be a guess."""
    time = value.time
    if time is None or (time.kind == "difftime") != (fitted.kind == "difftime"):
        found = noun(time) if time else "booleans" if value.kind == "logical" else "plain numbers"
        convert = "pandas.to_timedelta" if fitted.kind == "difftime" else "pandas.to_datetime"
        raise Refusal(
            f"the fit had {noun(fitted)}, which it counted in {describe_unit(fitted)}, but these are {found}. "
            f"Give {noun(fitted)}, as from {convert}."
        )
    if fitted.kind == "Date" and time.zone not in _UTC_NAMES:
        raise Refusal(
            f"the fit had dates, but these are times in the zone {time.zone}, where the date may not be that of "
            "UTC. Give dates, or drop the zone with .dt.tz_localize(None)."
        )
    if fitted.zone != "UTC" and not time.zone:
        raise Refusal(
            f"the fit had times in the zone {fitted.zone}, but these have no zone. "
            f"Give them one, as with .dt.tz_localize({fitted.zone!r})."
        )
    return converted(value, fitted)
