"""Delimited text. The start of a large file decides how to read it, and pandas reads a regular rest."""

from __future__ import annotations

import codecs
import io
import mmap
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools
from eqlpy.errors import InputError, warn
from eqlpy.files import cells, codes, money
from eqlpy.files.columns import Column, marks_shown
from eqlpy.files.decoding import as_utf8
from eqlpy.files.kinds import HEAD, kind_of
from eqlpy.files.layout import TableArea, find_layout
from eqlpy.files.options import SPACES, Options
from eqlpy.files.records import find_separator, split
from eqlpy.files.scanning import Content, Records, empty_ends, find_records, scan
from eqlpy.files.table import FileTable, assembled, distinct_names, from_cells

LARGE = _HEAD = 2**18  # bytes
_SAMPLE_ROWS = 200
_NO_MARK = "\x01"  # under which pandas takes no cell with a point or a comma for a number
_NOT_FOR_TEXT = ("sheet", "object", "member")


def are_plain_words(column: pd.Series) -> bool:
    """Say whether all cells are visible ASCII, begin with a letter and do not end in a space.

    Arrow's buffers show that without hashing each cell. For a column that is stored otherwise, the answer is no.
    """
    if not isinstance(column.array, pd.arrays.ArrowStringArray):
        return False
    for chunk in column.array.__arrow_array__().chunks:
        if str(chunk.type) != "large_string":
            return False
        if chunk.null_count == len(chunk):
            continue
        _, offsets, data = chunk.buffers()
        ends = np.frombuffer(offsets, np.int64)[chunk.offset : chunk.offset + len(chunk) + 1]
        codes = np.frombuffer(data, np.int8)  # signed, so that what is not ASCII is negative
        if ends[0] == ends[-1] or codes[ends[0] : ends[-1]].min() < ord(" "):
            return False
        # An empty cell, as a missing one is, borrows its neighbours' bytes.
        first = codes.take(ends[: ends.searchsorted(ends[-1])])
        last = codes[ends[0] :].take(ends[ends.searchsorted(ends[0], "right") :] - (ends[0] + 1))
        if first.min() < ord("A") or last.min() == ord(" "):
            return False
    return True


def _layout(content: bytes, options: Options, most: int | None) -> tuple[TableArea, str]:
    text = re.sub(r"\r+\n|\r", "\n", content.decode())
    separator, skip = find_separator(text, options)
    return find_layout(list(islice(split(text, separator, skip), most)), separator, options), separator


def _is_plain(column: Column, mark: str) -> bool:
    """Say whether pandas may read a column as numbers. It must not if they could turn out to be codes."""
    pattern = re.compile(rf"[-+]?[0-9]*{re.escape(mark)}?[0-9]+([eE][-+]?[0-9]+)?")
    texts = column.present
    few = 4 * len(texts) <= len(column.codes) and any("." in text for text in texts)
    if codes.could_be_codes(texts) and (
        codes.padded(texts, 2) or codes.merging(texts) or (few and codes.are_sections(texts))
    ):
        return False
    return all(map(pattern.fullmatch, texts))


@cache
def _loses_digits() -> bool:
    """In some versions, the usual converter of pandas counts leading zeros among the 17 digits that it reads."""
    return bool(pd.read_csv(io.StringIO("x\n0.00000000000000000001"))["x"][0] == 0)


def _parse(content: Content, path: str | None, **how: object) -> pd.DataFrame | None:
    tiny = _loses_digits() and re.search(b"0000(?<=[.,]0000)[0-9]{13}", content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of mixed types, which the caller looks for
            return pd.read_csv(
                path or io.BytesIO(content),  # given a path, pandas may use several threads
                compression=None,
                header=None,
                keep_default_na=False,
                skip_blank_lines=False,
                **({"float_precision": "round_trip"} if tiny else {}),
                **how,
            )
    except (ValueError, TypeError, OverflowError, IndexError):
        return None


def _are_words(column: Column) -> bool:
    present = column.present
    amounts = filter(None, map(money.as_amount, present))
    if any(each.is_known or each.is_marked for each in amounts):
        return False
    return bool(present) and not any(cells.looks_numeric(x) or x in (*cells.BOOLEANS, "T") for x in present)


def _needs_no_change(column: pd.Series, options: Options, simple: bool) -> bool:
    """Say, without a look at each row, whether a column of words is right as pandas has read it."""
    if column.name in options.numbers:
        return False
    if simple and are_plain_words(column):
        return True
    words = [word for word in column.unique().tolist() if isinstance(word, str)]
    joined = "\n" + "\n".join(words) + "\n"
    if cells.tidy(joined) != joined[1:-1] or re.search(r'\n[\s"]|\s\n', joined):
        return False
    special = {*cells.MISSING, *options.na, column.name}
    mostly_letters = 2 * len(re.findall(r"\n[^\W\d]", joined)) > len(words)
    return mostly_letters and special.isdisjoint(words)


@dataclass(frozen=True)
class _Plan:
    """What the first rows say of a large text: which columns are `plain` numbers, and which are `words`."""

    layout: TableArea
    separator: str
    names: list[str]
    repeated: dict[str, str]
    start: int  # the byte at which the data begin
    skipped: int  # the records before it
    spaced: bool  # whether spaces come before quotes
    marks: set[str]
    mark: str
    plain: set[str]
    words: set[str]


def _plan(content: Content, options: Options) -> _Plan | None:
    start = content[: content.rfind(b"\n", 0, _HEAD) + 1]
    for lines in ((options.skip or 0) + 2 * _SAMPLE_ROWS, None):  # the first cut may fall inside a cell
        head = b"".join(islice(io.BytesIO(start), lines))
        try:
            layout, separator = _layout(head.removeprefix(codecs.BOM_UTF8), options, _SAMPLE_ROWS)
            names, repeated = distinct_names(layout.names, options)
            break
        except (InputError, UnicodeError):
            if lines is None:
                return None
    sample = {n: Column.of_cells([row.cells[i] for row in layout.body], options) for i, n in enumerate(names)}
    marks = marks_shown({name: each for name, each in sample.items() if name}, options)
    mark = next(iter(marks), options.decimal or ("." if separator == "," else _NO_MARK))
    if not separator.isascii() or re.search(b"\r[^\n]", head) or len(marks) > 1 or mark == separator:
        return None
    # pandas is fastest where it finds the type itself, so it does where the first rows leave no doubt.
    numbered = any(map(cells.is_number, options.na))  # pandas would take 99.0 for 99
    plain = {
        n for n, each in sample.items() if n not in options.labels and not numbered and _is_plain(each, mark)
    }
    words = {name for name, each in sample.items() if name and _are_words(each)}
    above = b"".join(islice(io.BytesIO(head), layout.body[0].line - 1))
    skipped = len(find_records(above, 0, separator).starts) if above else 0
    return _Plan(
        layout, separator, names, repeated, len(above), skipped, b' "' in head, marks, mark, plain, words
    )


def _blank(content: Content, records: Records, plan: _Plan, suspects: Bools) -> Bools | None:
    """Mark the records that hold nothing. Return None if another lacks a cell or has one too many."""
    width = len(plan.names)
    rows = np.flatnonzero(suspects | (records.widths != width))
    separators, empty = empty_ends(content, records, rows, plan.separator)
    extra = records.widths[rows] - width
    if not (empty | ((extra >= 0) & (extra <= separators * (plan.separator != SPACES)))).all():
        return None
    blank = np.zeros(len(suspects), bool)
    blank[rows] = empty
    return blank


def _first_rows(content: Content, plan: _Plan, count: int) -> Content:
    """Cut a text off after `count` records that hold something."""
    most = count
    while True:
        records = find_records(content, plan.start, plan.separator, most)
        filled = np.flatnonzero(
            ~empty_ends(content, records, np.arange(len(records.starts)), plan.separator)[1]
        )
        if len(filled) >= count:
            return content[: records.ends[filled[count - 1]]]
        if len(records.starts) < most:
            return content
        most = 2 * len(records.starts)


def _cells(content: Content, path: str | None, plan: _Plan, **how: Any) -> pd.DataFrame | None:
    """Let pandas read the columns. Those that turn out not to be what the plan says are read again, as text."""
    known = plan.plain | plan.words
    how |= {
        "sep": r"\s+" if plan.separator == SPACES else plan.separator,
        "decimal": plan.mark,
        "skiprows": plan.skipped,
        "dtype": {place: str for place, name in enumerate(plan.names) if name not in known} or None,
    }
    frame = _parse(content, path, **how)
    if frame is None or frame.shape[1] < len(plan.names):
        return None
    spoilt = [
        place
        for place, name in enumerate(plan.names)
        if (name in plan.plain and frame[place].dtype.kind not in "if")
        or (name in plan.words and pd.api.types.infer_dtype(frame[place]) != "string")
    ]
    if spoilt and not how["skipinitialspace"] and content.find(b"\n ") >= 0:  # as in a row of spaces
        return _cells(content, path, plan, **how | {"skipinitialspace": True})
    if spoilt:
        if (again := _parse(content, path, **how | {"dtype": dict.fromkeys(spoilt, str)})) is None:
            return None
        frame[spoilt] = again[spoilt]
    return frame.iloc[:, : len(plan.names)].set_axis(plan.names, axis=1)


def _rows(content: Content, path: str | None, plan: _Plan, options: Options) -> pd.DataFrame | None:
    """Return the rows that hold something, labelled by their lines. pandas fills a short row without a word."""
    seen, width, separator = scan(content, plan.start, plan.separator), len(plan.names), plan.separator
    if seen.nulls:
        return None
    missing = [text for text in (*cells.MISSING, *options.na) if seen.hashes or "#" not in text]
    how: dict[str, Any] = {
        "na_values": [x for x in missing if not cells.is_number(x) or x in cells.NOT_NUMBERS]
    }
    how |= {"skipinitialspace": plan.spaced}
    first, frame, usual = plan.layout.body[0].line, None, len(plan.layout.body[0].cells)
    if separator == SPACES or seen.separators == seen.lines * (usual - 1):
        frame = _cells(content, path, plan, **how) if usual == width else None
    lacking = None if frame is None else frame.iloc[:, -1].isna().to_numpy()
    if frame is not None and lacking is not None and len(frame) == seen.lines:
        hidden = seen.quotes or separator == SPACES  # so that the count of separators proves nothing
        if not lacking.any() or not (hidden or frame[lacking].isna().all(axis=1).any()):
            return frame.set_axis(pd.RangeIndex(first, first + len(frame)))
    records = find_records(content, plan.start, separator)
    if frame is None and _blank(content, records, plan, np.zeros(len(records.starts), bool)) is not None:
        widest = int(records.widths.max())
        names: dict[str, Any] = {"names": range(widest)} if widest <= 2 * width else {"usecols": range(width)}
        frame = _cells(content, path, plan, **how | names)
    if frame is None or len(frame) != len(records.starts):
        return None
    blank = _blank(
        content, records, plan, frame.iloc[:, -1].isna().to_numpy() & frame.iloc[:, 0].isna().to_numpy()
    )
    if blank is None:
        return None
    frame = frame.set_axis(pd.Index(first + records.lines))
    return _whole_again(frame[~blank], plan) if blank.any() else frame


def _whole_again(frame: pd.DataFrame, plan: _Plan) -> pd.DataFrame:
    """Give back their type to the integers that were doubles only for the sake of rows that are now gone."""
    for place, name in enumerate(plan.names):
        whole = name in plan.plain and all(
            row.cells[place].lstrip("+-").isdigit() for row in plan.layout.body[1:-1]
        )
        if whole and frame[name].dtype.kind == "f":
            values = frame[name].to_numpy()
            if (np.abs(values) < 2**53).all() and (values == values.round()).all():
                frame[name] = values.astype(np.int64)
    return frame


def _columns(
    frame: pd.DataFrame, plan: _Plan, options: Options, quotes: bool
) -> Mapping[str, Column | pd.Series]:
    """Keep the columns that are right as pandas has read them, and turn the others into cells."""
    columns: dict[str, Column | pd.Series] = {}
    plain = {name for name in plan.plain if frame[name].dtype.kind in "if"}
    for name, column in frame.items():
        # A repeated header would have spoilt a column of numbers.
        if name in plain or (
            name in plan.words and _needs_no_change(column, options, bool(plain) and not quotes)
        ):
            columns[name] = column
        else:
            places, distinct = pd.factorize(column)
            texts = [text.replace("\r\n", "\n") for text in distinct.tolist()]
            columns[name] = Column.of(places, texts, options if name else Options())
    return columns


def read_regular(content: Content, options: Options, path: str | None = None) -> FileTable | None:
    """Read large UTF-8 text quickly, or return None if any of it needs a closer look."""
    if (plan := _plan(content, options)) is None or "" in plan.names[1:]:
        return None
    if options.skip_repeats and plan.layout.line and not options.nrows:
        header = next(islice(io.BytesIO(content[: plan.start]), plan.layout.line - 1, None))
        content, path = content[: plan.start] + content[plan.start :].replace(b"\n" + header, b"\n\n"), None
    if options.nrows and (start := _first_rows(content, plan, options.nrows)) is not content:
        content, path = start, None
    if (frame := _rows(content, path, plan, options)) is None:
        return None
    columns = _columns(frame.reset_index(drop=True), plan, options, content.find(b'"', plan.start) >= 0)
    texts = {name: each for name, each in columns.items() if isinstance(each, Column)}
    own = dict(zip(plan.names, plan.layout.names, strict=True))
    if all(
        name in texts and own[name] in texts[name].texts for name in plan.names if name
    ):  # a repeated header
        return None
    if any(text.startswith('"') for each in texts.values() for text in each.present):  # a quote after a space
        return None
    table = assembled(columns, frame.index, plan.separator, options, plan.marks)
    if "" in columns and (not table.frame.index.is_unique or table.frame.index.hasnans):
        return None
    if any(None in each.texts[:-1] for each in texts.values()) and table.frame.isna().all(axis=1).any():
        return None  # a row of nothing but invisible characters
    if plan.layout.caution:
        warn(plan.layout.caution)
    if len(table.frame) < len(frame):
        table = replace(table, frame=_whole_again(table.frame, plan))
    return replace(table, repeated=plan.repeated)


def read_in_place(path: str, options: Options) -> FileTable | None:
    """Try a large file as regular UTF-8 text, without a copy of it in memory."""
    if options.encoding or any(getattr(options, name) is not None for name in _NOT_FOR_TEXT):
        return None
    try:
        if os.path.getsize(path) <= LARGE:
            return None
        with open(path, "rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError):  # reading it in the usual way says why
        return None
    if kind_of(content[:HEAD]) != "text" or b"\0" in content[:_HEAD]:
        return None
    return read_regular(content, options, os.path.abspath(path))


def read_text(content: bytes, options: Options) -> FileTable:
    options.refuse_others("a text file", [name for name in vars(options) if name not in _NOT_FOR_TEXT])
    content = as_utf8(content, options)
    if len(content) > LARGE:
        if b"\r" in content[:_HEAD] and re.search(b"\r[^\n]", content[:_HEAD]):
            content = re.sub(rb"\r+\n|\r", b"\n", content)
        if (table := read_regular(content, options)) is not None:
            return table
    # What lies below the rows that were asked for need not be readable.
    layout, separator = _layout(
        content, options, None if options.nrows is None else options.nrows + _SAMPLE_ROWS
    )
    table = from_cells(layout, separator, options)
    if layout.caution:
        warn(layout.caution)
    return table
