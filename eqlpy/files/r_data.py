"""The data frames in R's own files."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.errors import InputError, warn
from eqlpy.files import r_stream as r
from eqlpy.files import times
from eqlpy.files.labelled import Coding
from eqlpy.files.libraries import choose, unless_damaged
from eqlpy.files.options import Options
from eqlpy.files.packing import check_size
from eqlpy.files.table import FileTable, from_frame, row_labels

_UNITS = {"secs": 1, "mins": 60, "hours": 3600, "days": times.DAY, "weeks": 7 * times.DAY}


def _as_character(number: float, penalty: int) -> str | None:
    """Write a double in 15 digits, and in fixed notation unless that is longer by more than R's ``scipen``.

    >>> [_as_character(x, 0) for x in (0.1 + 0.2, 1e5, 123456.0)]
    ['0.3', '1e+05', '123456']
    """
    if not np.isfinite(number):
        is_na = np.float64(number).view(np.uint64) % 2**32 == 1954
        return None if is_na else "NaN" if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number + 0.0:.14e}".split("e")
    whole, _, fraction = mantissa.rstrip("0").partition(".")
    short = f"{whole}.{fraction}".rstrip(".") + f"e{exponent}"
    fixed = f"{number + 0.0:.{max(0, len(fraction) - int(exponent))}f}"
    return fixed if len(fixed) <= len(short) + penalty else short


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        return None


def _seconds(clock: list[float], offset: float, summer: float, zone: ZoneInfo | None) -> float:
    """Return the seconds since 1970 of a POSIXlt's year, month, day, hour, minute and second."""
    if not np.isfinite(clock).all():
        return np.nan
    year, month = divmod(int(clock[0]) * 12 + int(clock[1]), 12)
    local = datetime(1900 + year, month + 1, 1) + timedelta(clock[2] - 1, np.dot(clock[3:], (3600, 60, 1)))
    if zone is not None:
        first, second = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        return (second if summer == 0 and first.dst() else first).timestamp()
    if not np.isnan(offset):
        return (local - datetime(1970, 1, 1)).total_seconds() - offset
    # As in R, a time that names no zone is in that of the machine.
    return time.mktime((*local.timetuple()[:8], int(summer))) + local.microsecond / 1e6


@dataclass
class _Converter:
    options: Options
    limit: int
    expanded: int = 0  # bytes, of vectors that the file only describes
    codings: dict[int, Coding] = field(default_factory=dict)  # by the column's place

    def plain(self, node: r.Node) -> r.Node:
        """Spell out a vector such as ``1:n`` or ``as.character(x)``, which R saves as its recipe."""
        if node.kind != r.COMPACT:
            return node
        name, state = node.value
        if name in ("compact_intseq", "compact_realseq"):
            count, start, step = state.value.tolist()
            self.expanded += 8 * abs(count)
            check_size(self.expanded, self.limit)
            kind, dtype = (r.INTEGER, np.int32) if name == "compact_intseq" else (r.DOUBLE, float)
            return r.Node(kind, (start + step * np.arange(int(count))).astype(dtype), node.attributes)
        if name != "deferred_string" and not name.startswith("wrap_"):
            raise InputError(f"A column is of the class {name!r}, which only its R package can read.")
        parts = [each for _, each in state.value] if state.kind == r.PAIRS else state.value
        inner = self.plain(parts[0])
        if name != "deferred_string":
            return replace(inner, attributes=node.attributes)
        if inner.kind == r.DOUBLE:
            texts = [_as_character(x, int(parts[1].value[0])) for x in inner.value.tolist()]
        else:
            texts = [None if x == r.NA_INTEGER else str(int(x)) for x in inner.value.tolist()]
        return r.Node(r.TEXT, texts, node.attributes)

    def attribute(self, node: r.Node, name: str) -> list[Any]:
        found = node.attributes.get(name)
        values = None if found is None else self.plain(found).value
        return values.tolist() if isinstance(values, np.ndarray) else values or []

    def members(self, node: r.Node) -> list[tuple[str, r.Node]]:
        if (node := self.plain(node)).kind == r.LIST:
            return list(zip(map(str, self.attribute(node, "names")), node.value, strict=False))
        return node.value if node.kind == r.PAIRS else []

    def is_frame(self, node: r.Node) -> bool:
        return "data.frame" in self.attribute(node, "class")

    def doubles(self, node: r.Node) -> Floats:
        values = (node := self.plain(node)).value.astype(float)
        return values if node.kind == r.DOUBLE else np.where(values == r.NA_INTEGER, np.nan, values)

    def vector(self, node: r.Node) -> Any:
        """Convert by type alone."""
        if (node := self.plain(node)).kind == r.TEXT:
            return pd.array(node.value, dtype="string")
        if node.kind in (r.LOGICAL, r.INTEGER):
            integers = pd.arrays.IntegerArray(node.value.astype(np.int32), node.value == r.NA_INTEGER)
            return integers if node.kind == r.INTEGER else integers != 0
        if node.kind == r.LIST:
            return np.fromiter(map(self.vector, node.value), object, len(node.value))
        if isinstance(node.value, np.ndarray):
            return node.value.astype(node.value.dtype.newbyteorder("="))
        return None

    def broken_down_times(self, node: r.Node) -> Floats:
        parts = dict(self.members(node))
        names = ("year", "mon", "mday", "hour", "min", "sec", "gmtoff", "isdst")
        fields = [self.doubles(parts[name]) if name in parts else np.array([np.nan]) for name in names]
        rows = np.column_stack([np.resize(each, max(map(len, fields))) for each in fields]).tolist()
        zone = _zone([*self.attribute(node, "tzone"), None][0])
        return np.array([_seconds(row[:6], row[6], row[7], zone) for row in rows])

    def column(self, node: r.Node) -> Any:
        classes = self.attribute(node, "class")
        if "factor" in classes:  # A level that is itself NA, as from ``addNA``, is named as R prints it.
            levels = self.attribute(node, "levels")
            levels = [("<NA>" if "NA" in levels else "NA") if x is None else str(x) for x in levels]
            places = np.nan_to_num(self.doubles(node)).astype(int) - 1
            return pd.Categorical.from_codes(places, levels, ordered="ordered" in classes)
        if "integer64" in classes:  # bit64, which data.table uses for large counts, hides them in doubles
            integers = self.doubles(node).view(np.int64)
            return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
        if "POSIXlt" in classes or (self.options.dates and "POSIXct" in classes):
            seconds = self.broken_down_times(node) if "POSIXlt" in classes else self.doubles(node)
            zone = _zone([*self.attribute(node, "tzone"), None][0])
            return times.moments(seconds, zone.key if zone else "UTC") if self.options.dates else seconds
        if self.options.dates and "Date" in classes:
            return times.dates(self.doubles(node))
        if self.options.dates and "difftime" in classes:
            convert = times.clock_times if "hms" in classes else times.durations
            return convert(self.doubles(node) * _UNITS[self.attribute(node, "units")[0]])
        return self.vector(node)

    def coding(self, node: r.Node) -> Coding | None:
        """Return what the package haven has kept of an SPSS, Stata or SAS file. R computes with the codes."""
        labels, codes, bounds = (self.attribute(node, name) for name in ("labels", "na_values", "na_range"))
        if not (codes or bounds or (labels and "haven_labelled" in self.attribute(node, "class"))):
            return None
        names = self.attribute(node.attributes["labels"], "names") if labels else []
        missing = [(code, code) for code in codes] + ([(bounds[0], bounds[1])] if bounds else [])
        return Coding(dict(zip(labels, names, strict=False)), missing, keeps_codes=True)

    def columns(self, name: str, node: r.Node) -> Iterator[tuple[str, Any, Coding | None]]:
        """Yield a column, or those of a matrix or an inner table under the names that ``write.csv`` gives them."""
        if self.is_frame(node):
            for inner, member in self.members(node):
                yield from self.columns(f"{name}.{inner}", member)
        elif len(shape := self.attribute(node, "dim")) == 2:
            (rows, count), values = map(int, shape), self.vector(node)
            if rows * count != len(values):
                raise ValueError("a matrix of the wrong size")
            names = self.attribute(node, "dimnames")
            labels = (self.plain(names[1]).value if names else None) or range(1, count + 1)
            for i, label in enumerate(labels if rows else ()):
                yield name if count == 1 else f"{name}.{label}", values[i * rows : (i + 1) * rows], None
        else:
            yield name, self.column(node), self.coding(node)

    def frame(self, node: r.Node) -> pd.DataFrame:
        columns = [each for name, member in self.members(node) for each in self.columns(name, member)]
        self.codings = {place: coding for place, (_, _, coding) in enumerate(columns) if coding}
        names = self.attribute(node, "row.names")
        counted = len(names) == 2 and names[0] == r.NA_INTEGER  # and then their number
        count = abs(names[1]) if counted else len(names)
        for name, values, _ in columns:
            if values is None or len(values) != count:
                raise InputError(f"Column {name!r} does not hold one value for each row. Leave it out in R.")
        frame = pd.DataFrame({place: values for place, (_, values, _) in enumerate(columns)})
        frame.columns = pd.Index([name for name, _, _ in columns])
        if counted or frame.empty:
            return frame
        return frame.set_axis(row_labels(pd.Series(names, dtype=np.int32 if type(names[0]) is int else None)))


def read_r_data(content: bytes, options: Options, limit: int) -> FileTable:
    options.refuse_others("a file of R's", ["object", "na"])
    converter = _Converter(options, limit)
    with unless_damaged("a file of R's"):
        root = r.parse(content)
        members = [(options.object or "", root)] if converter.is_frame(root) else converter.members(root)
        frames = {name: node for name, node in members if converter.is_frame(node)}
        chosen = choose(frames, options.object, "object", "data frame", options)
        frame = converter.frame(chosen)
        coded = [name for name, each in converter.members(chosen) if "contrasts" in each.attributes]
        table = from_frame(frame, options, converter.codings)
    if coded:
        warn(
            f"The file sets contrasts for {', '.join(map(repr, coded))}, and they are not kept. "
            "To get R's coefficients, ask for them in the formula, as in C(g, sum)."
        )
    return table
