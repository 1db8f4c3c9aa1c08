"""Values as R code. Users' text only ever enters a script through `string` and `deparse`."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from eqlpy.errors import InputError
from eqlpy.formula.times import OFFSET
from eqlpy.formula.values import Factor, Time, Value

_WIDTH = 100
_LARGEST_INTEGER = 2**31 - 1


def string(text: str) -> str:
    """Quote any text.

    >>> print(string('"); system("x'))
    "\\"); system(\\"x"
    """
    if "\0" in text:
        raise InputError(f"R cannot hold the text {text!r:.60}, which has a null character. Remove that.")
    escaped = (c if c.isprintable() else f"\\U{{{ord(c):x}}}" for c in text.replace("\\", "\\\\"))
    return '"' + "".join(escaped).replace('"', '\\"') + '"'


def number(x: float) -> str:
    """Write a double with all its digits."""
    if math.isfinite(x):
        return repr(float(x)).removesuffix(".0")
    return "NA" if math.isnan(x) else "Inf" if x > 0 else "-Inf"


def call(function: str, arguments: Iterable[str]) -> str:
    """Write a call, on as many lines as it needs."""
    lines: list[list[str]] = [[]]
    width = len(function)
    for argument in arguments:
        if lines[-1] and width + len(argument) > _WIDTH - 15:
            lines.append([])
            width = 0
        lines[-1].append(argument)
        width += len(argument) + 2
    return f"{function}(" + ",\n  ".join(", ".join(line) for line in lines) + ")"


def named(arguments: Mapping[str, str | None]) -> list[str]:
    return [f"{name} = {text}" for name, text in arguments.items() if text is not None]


def numbers(values: Iterable[float]) -> str:
    items = list(map(number, values))
    return items[0] if len(items) == 1 else call("c", items)


def strings(values: Iterable[str]) -> str:
    return call("c", map(string, values))


def is_integer(value: Value) -> bool:
    """Say whether R can keep a vector as integers, whose labels are never written as 1e+05."""
    if isinstance(value, Factor) or value.kind != "integer":
        return False
    return not (np.abs(value.values) > _LARGEST_INTEGER).any()


def as_factor(text: str, levels: Iterable[str], ordered: bool) -> str:
    return call("factor", [text, f"levels = {strings(levels)}", *["ordered = TRUE"] * ordered])


def as_time(text: str, time: Time) -> str:
    """Give numbers the class of dates, times or durations."""
    if time.kind == "Date":
        return f".Date({text})"
    if time.kind == "difftime":
        return f".difftime({text}, units = {string(time.unit)})"
    zone = time.zone
    if fixed := OFFSET.fullmatch(zone):  # R takes it in the form of POSIX, which counts westwards
        zone = f"<{zone.replace(':', '')}>{'-' if fixed[1] == '+' else '+'}{zone[1:]}"
    return f".POSIXct({text}, tz = {string(zone)})"


def literal(value: Value) -> str:
    """Write a vector or a matrix. A factor comes out as its labels."""
    if isinstance(value, Factor):
        labels = [*map(string, value.levels), "NA_character_"]
        return call("c", (labels[code] for code in value.codes.tolist()))
    text = numbers(value.values.ravel(order="F").tolist())
    if value.kind == "logical" or is_integer(value):
        text = f"as.{value.kind}({text})"
    if value.values.ndim == 1:
        return as_time(text, value.time) if value.time else text
    names = f"list(NULL, {strings(value.column_names)})" if value.column_names else None
    return call("matrix", [text, *named({"nrow": str(len(value)), "dimnames": names})])
