"""Dates and times as text and back, by R's conversion codes. The names are English in every locale."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.formula.times import (
    DAY,
    EPOCH,
    NAIVE,
    are_whole_days,
    as_datetimes,
    clock_of,
    from_clock,
    in_seconds,
)
from eqlpy.formula.values import Factor, Numbers, Refusal, Time, vector

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_SHORTHANDS = {
    "%F": "%Y-%m-%d",
    "%T": "%H:%M:%S",
    "%X": "%H:%M:%S",
    "%R": "%H:%M",
    "%D": "%m/%d/%y",
    "%h": "%b",
}
_CODE = re.compile(r"(%OS[0-9]?|%.?)", re.DOTALL)


def _pieces(format: str) -> Iterator[str]:
    """Yield the codes of a format, and the text between them."""
    for piece in filter(None, _CODE.split(format)):
        yield from _pieces(_SHORTHANDS[piece]) if piece in _SHORTHANDS else [piece]


class _Calendar:
    """The fields of dates or times, none of which is missing. Weekdays count from 0 on Monday."""

    def __init__(self, value: Numbers, shown: Floats) -> None:
        self.value, self.shown = value, shown
        self.days, self.second = np.divmod(np.floor(shown).astype(np.int64), DAY)
        self.hour, self.weekday = self.second // 3600, (self.days + 3) % 7

    @cached_property
    def months(self) -> Ints:
        return self.days.astype("M8[D]").astype("M8[M]").astype(np.int64)

    def year(self, iso: bool = False) -> Ints:
        return self._counted(iso).astype("M8[Y]").astype(np.int64) + 1970

    def _counted(self, iso: bool) -> np.ndarray:
        """An ISO week belongs to the year of its Thursday."""
        return (self.days + (3 - self.weekday if iso else 0)).astype("M8[D]")

    def into(self, period: str, iso: bool = False) -> Ints:
        """Count the days since the month or the year began."""
        days = self._counted(iso)
        return (days - days.astype(f"M8[{period}]")).astype(np.int64)

    def offset(self) -> Ints:
        return np.round((self.shown - in_seconds(self.value)) / 60).astype(np.int64)

    def zone_names(self) -> np.ndarray:
        assert self.value.time is not None
        times = as_datetimes(in_seconds(self.value), self.value.time.zone)
        return np.full(len(times), "UTC") if times.tz is None else times.strftime("%Z").to_numpy()


_TWO, _PADDED = "{:02}".format, "{:2}".format
# For each code, its field and how one value of that is written.
_WRITTEN: dict[str, tuple[Callable[[_Calendar], np.ndarray], Callable[..., str]]] = {
    "%Y": (lambda c: c.year(), str),
    "%y": (lambda c: c.year() % 100, _TWO),
    "%C": (lambda c: c.year() // 100, _TWO),
    "%G": (lambda c: c.year(iso=True), str),
    "%g": (lambda c: c.year(iso=True) % 100, _TWO),
    "%m": (lambda c: c.months % 12 + 1, _TWO),
    "%B": (lambda c: c.months % 12, MONTHS.__getitem__),
    "%b": (lambda c: c.months % 12, lambda month: MONTHS[month][:3]),
    "%d": (lambda c: c.into("M") + 1, _TWO),
    "%e": (lambda c: c.into("M") + 1, _PADDED),
    "%j": (lambda c: c.into("Y") + 1, "{:03}".format),
    "%A": (lambda c: c.weekday, _DAYS.__getitem__),
    "%a": (lambda c: c.weekday, lambda day: _DAYS[day][:3]),
    "%u": (lambda c: c.weekday + 1, str),
    "%w": (lambda c: (c.weekday + 1) % 7, str),
    "%U": (lambda c: (c.into("Y") + 7 - (c.weekday + 1) % 7) // 7, _TWO),
    "%W": (lambda c: (c.into("Y") + 7 - c.weekday) // 7, _TWO),
    "%V": (lambda c: c.into("Y", iso=True) // 7 + 1, _TWO),
    "%H": (lambda c: c.hour, _TWO),
    "%k": (lambda c: c.hour, _PADDED),
    "%I": (lambda c: (c.hour + 11) % 12 + 1, _TWO),
    "%l": (lambda c: (c.hour + 11) % 12 + 1, _PADDED),
    "%p": (lambda c: c.hour // 12, ("AM", "PM").__getitem__),
    "%M": (lambda c: c.second // 60 % 60, _TWO),
    "%S": (lambda c: c.second % 60, _TWO),
    "%OS": (lambda c: c.second % 60, _TWO),
    "%z": (lambda c: c.offset(), lambda m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}{abs(m) % 60:02}"),
    "%Z": (lambda c: c.zone_names(), str),
}


def _unsupported(code: str, known: Iterable[str]) -> Refusal:
    return Refusal(f"the code {code!r} is not supported here. These are: {' '.join([*known, *_SHORTHANDS])}.")


def write_times(value: Numbers, format: str = "") -> Factor:
    """Write dates or times, with the levels in the order of time. Only the distinct results are spelt out."""
    time = value.time
    assert time is not None
    rows, distinct = pd.factorize(vector(value), sort=True)
    value = Numbers(distinct, time=time)
    shown = clock_of(value)
    if not (np.abs(shown) < 1e15).all():
        raise Refusal("a date is infinite or too far away to be written.")
    if not format:
        dates = time.kind == "Date" or (not time.shows_clock and are_whole_days(shown))
        format = "%F" if dates else "%F %T"
    calendar, codes, texts = _Calendar(value, shown), np.zeros(len(distinct), dtype=np.intp), [""]
    for piece in _pieces(format):
        if piece == "%%" or piece[0] != "%":
            texts = [text + piece.replace("%%", "%") for text in texts]
            continue
        if piece not in _WRITTEN:
            raise _unsupported(piece, _WRITTEN)
        field, spell = _WRITTEN[piece]
        places, found = pd.factorize(field(calendar))
        words, width = list(map(spell, found.tolist())), max(len(found), 1)
        codes, pairs = pd.factorize(codes * width + places)
        texts = [texts[pair // width] + words[pair % width] for pair in pairs.tolist()]
    places, levels = pd.factorize(np.array(texts, dtype=object))
    return Factor(np.append(places[codes], -1)[rows], tuple(levels))


def _names(names: tuple[str, ...]) -> str:
    return "|".join(f"{name[:3]}(?:{name[3:]})?" for name in names)


_ZONE = r"(?P<z>Z|[+-]\d\d(?::?\d\d)?)"
_READ = {
    **{f"%{code}": rf" *(?P<{code}>\d\d?+)" for code in "ymdHIMS"},
    "%Y": r" *(?P<Y>\d{4})",
    "%e": r" *(?P<d>\d\d?+)",
    "%j": r" *(?P<j>\d{1,3}+)",
    "%OS": r" *(?P<S>\d\d?+(?:\.\d*)?)",
    **dict.fromkeys(["%B", "%b"], f"(?P<b>{_names(MONTHS)})"),
    **dict.fromkeys(["%A", "%a"], f"(?:{_names(_DAYS)})"),
    "%p": "(?P<p>[AP]M)",
    "%z": f" *{_ZONE}",
    "%%": "%",
}
_CLOCK = r"(?P<H>\d\d?):(?P<M>\d\d?)(?::(?P<S>\d\d?(?:\.\d*)?))?"
_STANDARD_DATE = r"\s*(?P<Y>\d{4})[-/](?P<m>\d\d?)[-/](?P<d>\d\d?)(?!\d)"
_STANDARD = re.compile(rf"{_STANDARD_DATE}(?:[T ] *{_CLOCK} ?(?:{_ZONE}|(?P<utc>UTC|GMT))?)?\s*$", re.ASCII)
_MONTH_NUMBERS = {name[:3].lower(): number for number, name in enumerate(MONTHS, 1)}


def _pattern(format: str, dated: bool) -> re.Pattern[str]:
    parts = []
    for piece in _pieces(format):
        if piece[0] == "%" and piece not in _READ:
            raise _unsupported(piece, _READ)
        parts.append(_READ.get(piece) or r"\s*+".join(map(re.escape, re.split(r"\s+", piece))))
    try:
        pattern = re.compile("".join(parts), re.ASCII | re.IGNORECASE)
    except re.error:
        raise Refusal(f"the format {format!r:.60} has a field twice.") from None
    has = pattern.groupindex.keys()
    if dated and not (has & {"Y", "y"} and ("j" in has or ("d" in has and has & {"m", "b"}))):
        raise Refusal(
            f"the format {format!r:.60} needs a year, a month and a day. Add what the text lacks, as in "
            'as.Date(paste0(month, "-01")).'
        )
    return pattern


def _days(field: dict[str, str]) -> int:
    year = int(field["Y"]) if "Y" in field else (int(field["y"]) - 69) % 100 + 1969
    if "d" in field:
        month = int(field["m"]) if "m" in field else _MONTH_NUMBERS[field["b"][:3].lower()]
        return date(year, month, int(field["d"])).toordinal() - EPOCH
    if (day := date.fromordinal(date(year, 1, 1).toordinal() + int(field["j"]) - 1)).year != year:
        raise ValueError
    return day.toordinal() - EPOCH


def _reading(found: re.Match[str] | None, dated: bool) -> tuple[float, float]:
    """Return the seconds that a text's clock shows, and its offset from UTC. Either is NaN if there is none."""
    if found is None:
        return np.nan, np.nan
    field = {name: text for name, text in found.groupdict().items() if text}
    hour, minute, second = (float(field.get(name, 0)) for name in "HMS")
    if "I" in field:
        half = int(field["I"])
        hour = half % 12 + 12 * (field.get("p", "").upper() == "PM") if 1 <= half <= 12 else np.inf
    clock = hour * 3600 + minute * 60 + second
    try:
        if minute > 59 or second >= 61 or clock > DAY:
            raise ValueError
        shown = _days(field) * DAY + clock if dated else clock
    except ValueError:
        return np.nan, np.nan
    zone = "Z" if "utc" in field else field.get("z", "").upper().replace(":", "")
    if zone in ("", "Z"):
        return shown, 0 if zone else np.nan
    return shown, (int(zone[1:3]) * 3600 + int(zone[3:] or 0) * 60) * (-1 if zone[0] == "-" else 1)


def _readings(text: Factor, pattern: re.Pattern[str], dated: bool = True) -> tuple[Floats, Floats]:
    found = np.array([_reading(pattern.match(level), dated) for level in text.levels]).reshape(-1, 2)
    return text.per_level(found[:, 0]), text.per_level(found[:, 1])


def refuse_unread(text: Factor, values: Floats, way_out: str, only_if_all: bool = False) -> None:
    """Refuse text that gave no date. An empty string is a missing one."""
    unread = np.isnan(values) & (text.per_level([bool(level.strip()) for level in text.levels]) == 1)
    if unread.any() and (not only_if_all or np.isnan(values).all()):
        where = ", in {rows}," if len(text) > 1 else ""
        example = text.levels[text.codes[unread.argmax()]]
        raise Refusal(f"{example!r:.40}{where} is no date of the form 2021-03-31 14:30. {way_out}", unread)


def read_dates(text: Factor, format: str = "") -> Floats:
    """Return the days that strings spell, or NaN. As in R, what follows the date is ignored."""
    pattern = _pattern(format, dated=True) if format else re.compile(_STANDARD_DATE, re.ASCII)
    return np.floor(_readings(text, pattern)[0] / DAY)


def read_times(text: Factor, format: str = "", zone: str = "") -> Numbers:
    """Return the times that strings spell, or NaN. Those without an offset are in `zone`."""
    shown, offset = _readings(text, _pattern(format, dated=True) if format else _STANDARD)
    local = np.isnan(offset)
    if not zone and (local & ~np.isnan(shown)).any():
        return Numbers(np.where(local, shown, shown - offset), time=NAIVE)
    time = Time("POSIXct", zone=zone or "UTC", open="column")
    return Numbers(np.where(local, from_clock(shown, zone), shown - offset), time=time)


def read_clock(text: Factor, format: str) -> Floats:
    """Return the seconds since midnight that strings spell, or NaN."""
    return _readings(text, _pattern(format, dated=False), dated=False)[0]
