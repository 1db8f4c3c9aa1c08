"""The R lines that read a delimited file.

Our reader repairs much that R's does not. So the file is read once more by R's plain rules, and the lines are
written only if that gives the values which the fit had.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.errors import InputError
from eqlpy.files import Options
from eqlpy.files.kinds import kind_of
from eqlpy.files.options import SPACES
from eqlpy.files.plan import layout_of
from eqlpy.formula.values import Factor, Numbers, Value
from eqlpy.rcode.literals import call, named, string, strings

_HEAD_ROWS, _MOST_CODES = 200, 12
_NUMBER = r"[-+]?(?:[0-9]+{0}?[0-9]*|{0}[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LOGICALS = dict.fromkeys(("TRUE", "True", "true", "T"), 1) | dict.fromkeys(
    ("FALSE", "False", "false", "F"), 0
)
# By R's class: the pattern of a cell, and the seconds in its unit.
_TIMES = {"Date": (r"\d{4}-\d\d-\d\d", 86400), "POSIXct": (r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", 1)}
_MARKS = {codecs.BOM_UTF8: ("utf-8-sig", "UTF-8-BOM"), codecs.BOM_UTF16_LE: ("utf-16", "UTF-16LE")}


class Delimited(NamedTuple):
    """A table as text, which starts at its column names after `skip` lines of its file."""

    text: str
    separator: str = ","
    skip: int = 0
    encoding: str = "UTF-8"  # as R names it
    nrows: int | None = None


def _decoded(content: bytes, given: str | None) -> tuple[str, str] | None:
    marked = [names for mark, names in _MARKS.items() if content.startswith(mark)]
    tried = [codecs.lookup(given).name] if given else ["utf-8", "cp1252"]
    known = [(name, name.upper()) for name in tried if re.fullmatch(r"utf-8|cp125\d", name)]
    known += [(name, f"ISO-{name[3:]}") for name in tried if name.startswith("iso8859-")]
    for ours, theirs in marked or known:
        try:
            return content.decode(ours), theirs
        except UnicodeError:
            continue
    return None


def as_delimited(content: bytes, options: Options) -> Delimited | None:
    """Return a file that is plain text with column names, and None for any other."""
    if options.col_names or kind_of(content) != "text":
        return None
    if (decoded := _decoded(content, options.encoding)) is None:
        return None
    text = decoded[0].replace("\r\n", "\n")
    if "\r" in text or "\0" in text:
        return None
    try:
        layout, separator = layout_of(
            text.encode(), options, min(options.nrows or _HEAD_ROWS, _HEAD_ROWS) + 20
        )
    except InputError:
        return None
    skip = max(layout.line - 1, 0)
    return Delimited(text.split("\n", skip)[-1], separator, skip, decoded[1], options.nrows)


def _cells(table: Delimited) -> pd.DataFrame | None:
    """Return the cells as R splits them, or None if it may treat a quote or a short line otherwise."""
    spaced = table.separator == SPACES
    gap = r" \t" if spaced else re.escape(table.separator)
    quoted = rf'(?<![^{gap}\n])"(?! )(?:[^"\\]|""|\\(?!"))*+(?<! )"(?![^{gap}\n])'
    if '"' in re.sub(quoted, "", table.text) or not table.separator.isascii():
        return None
    if spaced and re.search(r'\\|""', table.text):
        return None
    try:
        cells = pd.read_csv(
            io.StringIO(table.text),
            sep=r"\s+" if spaced else table.separator,
            dtype=object,
            na_filter=False,
            nrows=table.nrows,
        )
    except (ValueError, csv.Error):
        return None
    if not (isinstance(cells.index, pd.RangeIndex) or cells.index.is_unique):  # R's row names
        return None
    # Of the columns without a name, R can use only a first one that names the rows.
    unnamed = cells.columns.str.startswith("Unnamed: ")
    if unnamed[1:].any() or (unnamed[0] and not cells.iloc[:, 0].is_unique):
        return None
    return cells.rename(columns=lambda name: name.strip(" "))


def _same_times(cells: pd.Series, value: Numbers, known: np.ndarray) -> bool:
    assert value.time
    if value.time.kind not in _TIMES or value.time.zone not in ("", "UTC"):
        return False
    pattern, unit = _TIMES[value.time.kind]
    if not cells.str.fullmatch(pattern).all():
        return False
    return np.array_equal(cells.to_numpy().astype("datetime64[s]").astype(float) / unit, known)


def _same(cells: pd.Series, value: Value, decimal: str) -> bool:
    """Say whether R makes the values that are not missing out of these cells."""
    if isinstance(value, Factor):
        return np.array_equal(cells, np.array(value.levels, dtype=object)[value.codes[value.codes >= 0]])
    known = value.values[~value.missing()]
    if value.time:
        return _same_times(cells, value, known)
    if value.kind == "logical":
        return np.array_equal(cells.map(_LOGICALS), known)
    if not cells.str.fullmatch(_NUMBER.format(re.escape(decimal))).all():
        return False
    return bool(np.allclose(cells.str.replace(",", ".").to_numpy(dtype=float), known, 1e-14, 0))


def reading_lines(name: str, table: Delimited, columns: Mapping[str, Value]) -> list[str] | None:
    """Return the lines that make ``d`` from the file `name`, or None if it would not hold these `columns`.

    >>> print(*reading_lines("a.csv", Delimited("y;g\\n1,5;a\\n?;b\\n", ";"), {"y": Numbers(np.array([1.5, np.nan]))}))
    d <- read.csv("a.csv", sep = ";", dec = ",", na.strings = c("?"),
      check.names = FALSE)
    """
    if (cells := _cells(table)) is None or not cells.columns.is_unique:
        return None
    if any(
        column not in cells
        or len(value) != len(cells)
        or (isinstance(value, Numbers) and value.values.ndim > 1)
        for column, value in columns.items()
    ):
        return None
    used = {column: cells[column].str.strip(" ") for column in columns}
    codes = {code for column, value in columns.items() for code in used[column][value.missing()].unique()}
    present = {column: used[column][~value.missing()] for column, value in columns.items()}
    if len(codes) > _MOST_CODES or any(each.isin(codes).any() for each in present.values()):
        return None
    marks = (mark for mark in ".," if all(_same(present[c], value, mark) for c, value in columns.items()))
    if (decimal := next(marks, None)) is None:
        return None

    times = {c: value.time.kind for c, value in columns.items() if isinstance(value, Numbers) and value.time}
    texts = [c for c, value in columns.items() if isinstance(value, Factor) or c in times]
    usual_codes = codes <= {"NA"} and not any(each.eq("NA").any() for each in present.values())
    gap = "" if table.separator == SPACES else table.separator
    arguments = {
        "sep": None if gap == "," else '"\\t"' if gap == "\t" else string(gap),
        "dec": None if decimal == "." else string(decimal),
        "skip": str(table.skip) if table.skip else None,
        "nrows": str(table.nrows) if table.nrows else None,
        "row.names": "1" if cells.columns[0] == "Unnamed: 0" else None,
        "na.strings": None if usual_codes else strings(sorted(codes) or [""]),
        "strip.white": None if all(used[c].equals(cells[c]) for c in columns) else "TRUE",
        "colClasses": call("c", (f'{string(c)} = "character"' for c in texts)) if texts else None,
        "fileEncoding": None
        if table.text.isascii() and table.encoding == "UTF-8"
        else string(table.encoding),
        "check.names": "FALSE",
    }
    special = name in ("stdin", "clipboard") or name.startswith("~")
    lines = ["d <- " + call("read.csv", [string("./" * special + name), *named(arguments)])]
    for column, kind in times.items():
        held = f"d[[{string(column)}]]"
        lines.append(f"{held} <- as.{kind}({held}" + ', tz = "UTC"' * (kind == "POSIXct") + ")")
    return lines
