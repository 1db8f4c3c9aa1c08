"""What the operators and the other functions do with dates, times and durations, as R's methods for them do.

Each function is written for plain numbers. Here its arguments are brought to one unit, and its result is given
that unit back. Where the result would depend on a unit that nobody has named, as a logarithm does, it is refused.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np

from eqlpy.formula.functions import elementwise
from eqlpy.formula.functions.builtin import Builtin
from eqlpy.formula.functions.dates import cut_times
from eqlpy.formula.time_text import read_times, refuse_unread
from eqlpy.formula.times import (
    DATE,
    DIFFERENCE,
    NAIVE,
    converted,
    from_clock,
    in_seconds,
    noun,
    time_of,
)
from eqlpy.formula.values import Factor, Numbers, Refusal, Time, Value, numbers

_DAYS, _SECS = Time("difftime", "days"), Time("difftime", "secs")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "%in%")
# Functions whose result is of the kind of their first argument: for any kind, and for durations alone.
_KEEPING = {
    "mean",
    "weighted.mean",
    "median",
    "quantile",
    "unique",
    "[",
    "rep",
    "rev",
    "sort",
    "head",
    "tail",
}
_KEEPING_DURATIONS = {"abs", "round", "signif", "floor", "ceiling", "trunc", "sum"}
# Those that set several values side by side, and keep their kind or not.
_POOLING = {"c", "min", "max", "range", "pmin", "pmax", "replace", "seq"}
_MATCHING = {"match", "findInterval", "ifelse", "ns", "bs", "scale"}
_NEEDING_UNITS = {*elementwise.MATHEMATICS, "cumsum", "offset", "rowSums", "rowMeans"}


def refuse_unit(time: Time, what: str) -> Refusal:
    how = 'as.numeric(x, units = "days")' if time.kind == "difftime" else "as.numeric(x)"
    return Refusal(f"as in R, {what} is not defined for {noun(time)}. Make them numbers first, with {how}.")


def _like(value: Value, time: Time) -> Value:
    """Count a value as `time` does. Plain numbers are taken to do so already, and strings are read as dates."""
    if isinstance(value, Factor):
        if time.kind == "difftime":
            raise Refusal('durations cannot be set against text. Write as.difftime(30, units = "days").')
        read = read_times(value, zone="UTC")
        refuse_unread(value, read.values, "Write it so, or give its format to as.Date().")
        if time == DATE:  # as in R, a time of day is ignored
            return Numbers(np.floor(converted(read, DATE).values), time=DATE)
        value = read
    if value.time is None:
        return value
    if (value.time.kind == "difftime") != (time.kind == "difftime"):
        raise Refusal(f"{noun(time)} cannot be set against {noun(value.time)}.")
    return converted(value, time)


def _shared(values: Sequence[Value]) -> Time:
    """Return a way of counting that suits all the values: their own if they agree, and otherwise seconds."""
    times = [time for time in map(time_of, values) if time]
    if len({time.unit for time in times}) == 1:
        return times[0]
    return next((time for time in times if time.kind == "POSIXct"), _SECS if times[0] != DATE else DATE)


def _counted(result: Value, time: Time) -> Numbers:
    return Numbers(numbers(result).values, time=time)


def _compare(function: Callable[..., Value], e1: Value, e2: Value) -> Value:
    time = _shared([e1, e2])
    return function(_like(e1, time), _like(e2, time))


def _are_instants(value: Value) -> bool:
    return (time := time_of(value)) is not None and time.kind != "difftime"


def _add(sign: str, function: Callable[..., Value], e1: Value, e2: Value) -> Value:
    e1, e2 = numbers(e1), numbers(e2)
    if sign == "+" and _are_instants(e2) and not _are_instants(e1):
        e1, e2 = e2, e1
    if _are_instants(e2):
        if sign == "+" or not _are_instants(e1):
            raise Refusal(
                "dates and times can be taken from each other, but not added, nor taken from a number."
            )
        time = _shared([e1, e2])
        return _counted(_compare(function, e1, e2), _DAYS if time == DATE else DIFFERENCE)
    if e1.time is None or e1.time.kind == "difftime":
        return _counted(_compare(function, e1, e2), _shared([e1, e2]))
    if e2.time is not None:  # as in R, a date moves by whole days
        e2 = Numbers(np.round(converted(e2, _DAYS).values) if e1.time == DATE else in_seconds(e2))
    return _counted(function(e1, e2), e1.time)


def _multiply(sign: str, function: Callable[..., Value], e1: Value, e2: Value) -> Value:
    first, second = time_of(e1), time_of(e2)
    time = first or second
    assert time is not None
    if not (_are_instants(e1) or _are_instants(e2)):
        if sign == "/" and first and second:
            return _compare(function, e1, e2)
        if (sign == "*" and not (first and second)) or (sign == "/" and not second):
            return _counted(function(e1, e2), time)
    raise refuse_unit(time, f"this use of {sign}")


def _call(name: str, builtin: Builtin, *inputs: Value, **options: Any) -> Any:
    function, first = builtin.function, time_of(inputs[0])
    given = [*inputs, *(value for value in options.values() if isinstance(value, Numbers | Factor))]
    time = first or _shared(given)
    if (
        name in _KEEPING_DURATIONS
        and time.kind != "difftime"
        and (time != DATE or name not in ("round", "trunc"))
    ):
        raise refuse_unit(time, f"{name}()")
    if name in _NEEDING_UNITS - _KEEPING_DURATIONS:
        raise refuse_unit(time, f"{name}()")
    if name == "diff" and first:
        return _counted(
            function(*inputs, **options), {"Date": _DAYS, "POSIXct": DIFFERENCE}.get(time.kind, time)
        )
    if name == "cut" and first and first.kind != "difftime":
        breaks = options.pop("breaks")
        return cut_times(
            builtin, numbers(inputs[0]), breaks if len(breaks) == 1 else _like(breaks, time), **options
        )
    if name == "cut":
        raise refuse_unit(time, "cut()")
    if name in ("c", "min", "max", "range", "sum"):
        time = _shared(given)
    if name in _POOLING | _MATCHING | {"sum"}:

        def like(value: Any) -> Any:
            as_dates = isinstance(value, Factor) and name not in ("ifelse", "seq")
            return _like(value, time) if as_dates or (isinstance(value, Numbers) and value.time) else value

        step = options.get("by")
        if isinstance(step, Numbers) and step.time:
            options["by"] = Numbers(converted(step, replace(_SECS, unit=time.unit)).values)
        inputs, options = tuple(map(like, inputs)), {key: like(value) for key, value in options.items()}
    result = function(*inputs, **options)
    keeps = name in _POOLING or (first and name in _KEEPING | _KEEPING_DURATIONS)
    return _counted(result, time) if keeps and not (name == "seq" and len(given) == 1) else result


def _with_method(builtin: Builtin, method: Callable[..., Any]) -> Builtin:
    @wraps(builtin.function)
    def apply(*inputs: Value, **options: Any) -> Any:
        if any(isinstance(value, Numbers) and value.time for value in (*inputs, *options.values())):
            return method(*inputs, **options)
        return builtin.function(*inputs, **options)

    return replace(builtin, function=apply)


def timed_functions(functions: Mapping[str, Builtin]) -> dict[str, Builtin]:
    """Give functions their methods. One that has none takes the numbers as they are, as R's does."""
    having = {"diff", "cut"} | _KEEPING | _KEEPING_DURATIONS | _POOLING | _MATCHING | _NEEDING_UNITS
    return {
        name: _with_method(f, partial(_call, name, f)) if name in having else f
        for name, f in functions.items()
    }


def timed_operators(operators: Mapping[str, Builtin]) -> dict[str, Builtin]:
    def method(sign: str, function: Callable[..., Value]) -> Callable[..., Value]:
        if sign in COMPARISONS:
            return partial(_compare, function)
        return partial(_add if sign in ("+", "-") else _multiply, sign, function)

    return {sign: _with_method(f, method(sign, f.function)) for sign, f in operators.items()}


def _prefix(sign: str, function: Callable[..., Value], x: Numbers) -> Value:
    assert x.time is not None
    if x.time.kind != "difftime" or sign == "!":
        raise refuse_unit(x.time, f"a leading {sign}")
    return function(x)


def timed_prefixes(prefixes: Mapping[str, Builtin]) -> dict[str, Builtin]:
    return {sign: _with_method(f, partial(_prefix, sign, f.function)) for sign, f in prefixes.items()}


def zone_in_doubt(operator: Builtin, inputs: Sequence[Value]) -> str:
    """Return the zone of times that are compared with a bare string or date, if a row's outcome depends on it."""
    zones = [time.zone for time in map(time_of, inputs) if time and time.zone != "UTC"]
    if len(zones) != 1:
        return ""

    def local(value: Value) -> Value:
        if isinstance(value, Factor):
            value = read_times(value)
        if value.time not in (DATE, NAIVE):
            return value
        return Numbers(from_clock(in_seconds(value), zones[0]), time=Time("POSIXct"))

    in_utc, in_zone = (operator.function(*some).values for some in (inputs, map(local, inputs)))
    return "" if np.array_equal(in_utc, in_zone, equal_nan=True) else zones[0]
