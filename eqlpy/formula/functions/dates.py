"""R's functions of dates, times and durations."""

import re
from dataclasses import dataclass, replace

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.errors import did_you_mean
from eqlpy.formula.functions.builtin import Builtin
from eqlpy.formula.functions.factors import Intervals
from eqlpy.formula.levels import check_level_count, merged, one_string, strings
from eqlpy.formula.time_text import read_clock, read_dates, read_times, refuse_unread, write_times
from eqlpy.formula.times import (
    DATE,
    DAY,
    DIFFERENCE,
    SECONDS,
    clock_of,
    converted,
    from_clock,
    in_seconds,
    noun,
    time_of,
    to_clock,
    zone_named,
)
from eqlpy.formula.values import (
    FALSE,
    READ_DATES,
    Factor,
    Numbers,
    Refusal,
    Time,
    Value,
    align,
    flag,
    numbers,
    refuse_infinite,
    text,
    vector,
)

_NOTHING, _AUTO, _CLOCK = text([""]), text(["auto"]), text(["%X"])
_GIVE_FORMAT = 'Say how it is written, as in format = "%d/%m/%Y".'
_PERIOD = re.compile(r"(?:([1-9][0-9]{0,5}) )?(sec|min|hour|day|DSTday|week|month|quarter|year)s?")
_MOST_DAYS = 1e7  # 27,000 years
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def _zone(tz: Value) -> str:
    return zone_named(one_string(tz, "tz"))


def _unit(units: Value, automatic: bool = False) -> Time:
    """Return the durations that `units` names, in full or by its first letters."""
    name, known = one_string(units, "units"), [*SECONDS, *["auto"] * automatic]
    if len(found := [unit for unit in known if unit.startswith(name)]) != 1:
        raise Refusal(
            f"units must be one of {', '.join(known)}, not {name!r:.40}.{did_you_mean(name, known)}"
        )
    return DIFFERENCE if found == ["auto"] else Time("difftime", found[0])


def _instants(x: Value) -> Numbers:
    """Return a value that has to be dates or times. A column of nothing but NA has no type."""
    time = time_of(x)
    if isinstance(x, Numbers) and time is not None and time.kind != "difftime":
        return x
    if x.missing().all():
        return Numbers(np.full(len(x), np.nan), time=DATE)
    found = noun(time) if time else "text" if isinstance(x, Factor) else "numbers"
    way_out = "Put them in as.character() or as.numeric()" if time else "Put it in as.Date() or as.POSIXct()"
    raise Refusal(f"this needs dates or times, not {found}. {way_out}." + f" {READ_DATES}" * (not time))


def _as_date(
    x: Value, format: Value = _NOTHING, *, origin: Value | None = None, tz: Value = _NOTHING
) -> Numbers:
    if isinstance(x, Factor):
        days = read_dates(x, written := one_string(format, "format"))
        if not written:
            refuse_unread(x, days, _GIVE_FORMAT, only_if_all=True)
    elif x.time is None:
        start = origin if format is _NOTHING else format  # R's second argument for numbers
        days = vector(x) if start is None else np.add(*align(x, _as_date(start)))
        if (far := np.isfinite(days) & (np.abs(days) > _MOST_DAYS)).any():
            raise Refusal(
                f"a number counts days, and {days[far][0]:.0f} of them go beyond any calendar. For seconds write "
                'as.Date(as.POSIXct(x)), and for 20240131 as.Date(as.character(x), "%Y%m%d"). ' + READ_DATES
            )
    elif _instants(x).time == DATE:
        days = np.floor(x.values)
    else:
        days = np.floor(to_clock(x.values, _zone(tz if format is _NOTHING else format)) / DAY)
    return Numbers(days, time=DATE)


def _as_posixct(
    x: Value, tz: Value = _NOTHING, format: Value = _NOTHING, *, origin: Value | None = None
) -> Numbers:
    if isinstance(x, Factor):
        times = read_times(x, written := one_string(format, "format"), _zone(tz))
        if not written:
            refuse_unread(x, times.values, _GIVE_FORMAT, only_if_all=True)
        return times
    if x.time is None:
        seconds = vector(x) if origin is None else np.add(*align(x, _as_posixct(origin)))
    elif x.time.kind == "POSIXct" and tz is _NOTHING:
        return x
    else:
        seconds = in_seconds(_instants(x))
    return Numbers(seconds, time=Time("POSIXct", zone=_zone(tz), open="column"))


def _difftime(time1: Value, time2: Value, tz: Value = _NOTHING, units: Value = _AUTO) -> Numbers:
    later, earlier = (_as_posixct(x if isinstance(x, Factor) else _instants(x), tz) for x in (time1, time2))
    return converted(Numbers(np.subtract(*align(later, earlier)), time=DIFFERENCE), _unit(units, True))


def _as_difftime(tim: Value, format: Value = _CLOCK, units: Value = _AUTO) -> Numbers:
    time = _unit(units, automatic=True)
    if isinstance(tim, Factor):
        return converted(Numbers(read_clock(tim, one_string(format, "format")), time=DIFFERENCE), time)
    if tim.time is not None and tim.time.kind == "difftime":
        return tim
    if tim.time is not None or time.open:
        raise Refusal('this needs numbers and their units, as in as.difftime(30, units = "days").')
    return Numbers(vector(tim), time=time)


def in_units(x: Value, units: Value) -> Numbers:
    """Return durations in the `units` of ``as.numeric``."""
    time = time_of(x)
    if time is None or time.kind != "difftime":
        raise Refusal(
            "only durations have units to choose. Take a difference first, as in day - min(day)."
            + f" {READ_DATES}" * (not time)
        )
    return numbers(x) if one_string(units, "units") == "auto" else converted(numbers(x), _unit(units))


def _format(x: Value, format: Value = _NOTHING, tz: Value | None = None) -> Factor:
    x = _instants(x)
    if tz is not None and x.time is not None and x.time.kind == "POSIXct":
        x = replace(x, time=replace(x.time, zone=_zone(tz)))
    return replace(write_times(x, one_string(format, "format")), is_text=True)


def _strftime(x: Value, format: Value = _NOTHING, tz: Value | None = None) -> Factor:
    if tz is None and (time := time_of(x)) and time.zone != "UTC":
        raise Refusal(
            "R would use the zone of its session here. Give tz, or use format(), which keeps the zone."
        )
    return _format(x, format, tz)


def _name_of(full: str) -> Builtin:
    def apply(x: Value, abbreviate: Value = FALSE) -> Factor:
        return _format(x, text([full.lower() if flag(abbreviate, "abbreviate") else full]))

    return Builtin(apply)


def _quarters(x: Value, abbreviate: Value = FALSE) -> Factor:
    months = _format(x, text(["%m"]))
    return replace(merged(months.codes, [f"Q{(int(m) + 2) // 3}" for m in months.levels]), is_text=True)


def _julian(x: Value, origin: Value | None = None) -> Numbers:
    x = _instants(x)
    start = Numbers(np.zeros(1), time=DATE) if origin is None else origin
    days = _difftime(x, start, units=text(["days"]))
    return Numbers(days.values) if x.time == DATE else days


def _period_starts(x: Numbers, period: str) -> Floats:
    """Return the starts of the days, weeks, months or other periods that cover `x`, and the end of the last."""
    assert x.time is not None
    found = _PERIOD.fullmatch(period)
    if not found or (x.time == DATE and found[2] in ("sec", "min", "hour")):
        raise Refusal(
            'breaks must be dates, or a period such as "day", "2 weeks", "month", "quarter" or "year".'
        )
    refuse_infinite(x.values)
    if x.missing().all():
        raise Refusal("there are no values.")
    count, name, clock = int(found[1] or 1), found[2].removeprefix("DST"), clock_of(x)
    ends = np.floor([np.nanmin(clock), np.nanmax(clock)]).astype(np.int64)
    if name in _MONTHS:
        size, (first, last) = _MONTHS[name], ends.astype("M8[s]").astype("M8[M]").astype(np.int64)
        first -= first % size
    else:
        size, (first, last) = SECONDS[f"{name}s"], ends
        first -= (first + 3 * DAY) % size  # a week starts on Monday
    if size < DAY and name not in _MONTHS:  # hours go on evenly when the clocks change
        shift = np.nanmin(x.values) - np.nanmin(clock)
        first, last = first + shift, np.nanmax(x.values)
    check_level_count(periods := int((last - first) // (count * size)) + 1)
    starts = first + count * size * np.arange(periods + 1)
    if name in _MONTHS:
        starts = starts.astype("M8[M]").astype("M8[s]").astype(np.int64)
    elif size < DAY:
        return starts
    # Where midnight is skipped, the day starts an hour later.
    placed = np.fmin(from_clock(starts * 1.0, x.time.zone), from_clock(starts + 3600.0, x.time.zone))
    return placed / SECONDS[x.time.unit]


@dataclass(frozen=True)
class Periods:
    """Puts dates or times into intervals, and refuses those beyond the periods that the fit had."""

    intervals: Intervals

    def __call__(self, x: Value) -> Value:
        found = self.intervals(x)
        if (beyond := found.missing() & ~x.missing()).any():
            raise Refusal("the fit has not seen the period of the date in {rows}.", beyond)
        return found


def cut_times(cut: Builtin, x: Numbers, breaks: Value, **options: Value) -> Intervals | Periods:
    """Cut as R cuts dates and times: an interval holds its start, and is named by it."""
    assert x.time is not None
    if len(breaks) != 1:
        points = np.sort(vector(breaks)[~breaks.missing()])
    else:
        points = _period_starts(x, one_string(breaks, "breaks"))
    starts = strings(write_times(Numbers(points[:-1], time=replace(x.time, shows_clock=False))), "breaks")
    intervals = cut.function(x, Numbers(points), **{"labels": text(starts), "right": FALSE, **options})
    return Periods(intervals) if len(breaks) == 1 and "right" not in options else intervals


FUNCTIONS = {
    "as.Date": Builtin(_as_date),
    "as.POSIXct": Builtin(_as_posixct),
    "strptime": Builtin(lambda x, format, tz=_NOTHING: _as_posixct(x, tz, format)),
    "difftime": Builtin(_difftime),
    "as.difftime": Builtin(_as_difftime),
    "format": Builtin(_format),
    "strftime": Builtin(_strftime),
    "months": _name_of("%B"),
    "weekdays": _name_of("%A"),
    "quarters": Builtin(_quarters),
    "julian": Builtin(_julian),
}
