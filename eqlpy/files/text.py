"""Delimited text. The start of a large file decides how to read it, and pandas reads a regular rest."""

from __future__ import annotations

import codecs
import io
import mmap
import os
import re
import warnings
from collections.abc import Iterable
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import Ints
from eqlpy.errors import InputError
from eqlpy.files import cells
from eqlpy.files.columns import Column, convert, marks_shown
from eqlpy.files.decoding import as_utf8
from eqlpy.files.layout import (
    SUMMARY,
    FileTable,
    TableArea,
    check_last_row,
    find_layout,
    row_labels,
    to_table,
)
from eqlpy.files.options import SPACES, Options
from eqlpy.files.records import find_separator, split

Content = bytes | mmap.mmap
_PIECE = 2**17  # bytes, which stay in the processor's cache
LARGE = _HEAD = 2**18  # bytes
_SAMPLE_ROWS = 200
_NO_MARK = "\x01"  # under which pandas takes no cell with a point or a comma for a number


class Scan(NamedTuple):
    """What a file holds, from one pass over it."""

    nulls: bool
    hashes: bool
    quotes: bool
    separators: int
    line_feeds: int  # counted only if there are quotes


def _count(codes: np.ndarray, character: str) -> int:
    """Do as ``bytes.count``, in a fraction of its time."""
    return sum(
        int(np.count_nonzero(codes[i : i + _PIECE] == ord(character))) for i in range(0, len(codes), _PIECE)
    )


def scan(content: Content, start: int, separator: str) -> Scan:
    """Look at the bytes from `start` on."""
    codes = np.frombuffer(content, np.uint8)
    found = dict.fromkeys((b"\0", b"#", b'"'), False)
    separators = 0
    for i in range(start, len(codes), _PIECE):
        separators += _count(codes[i : i + _PIECE], separator)
        found = {byte: seen or content.find(byte, i, i + _PIECE) >= 0 for byte, seen in found.items()}
    nulls, hashes, quotes = found.values()
    return Scan(nulls, hashes, quotes, separators, _count(codes[start:], "\n") if quotes else 0)


def without_empty_end(content: Content, separator: str) -> Content:
    """Cut off last lines that are empty or hold only separators, as spreadsheets leave them."""
    nothing = b"\r\n " + separator.encode()
    tail = content[-_PIECE:]
    if not re.search(rb"[\r\n]", re.sub(rb"\r?\n\Z", b"", tail[len(tail.rstrip(nothing)) :])):
        return content
    whole = content[:]
    return whole[: whole.find(b"\n", len(whole.rstrip(nothing))) + 1 or None]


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
    pattern = re.compile(rf"[-+]?[0-9]*{re.escape(mark)}?[0-9]+([eE][-+]?[0-9]+)?")
    return all(map(pattern.fullmatch, column.present))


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


def _is_regular(
    frame: pd.DataFrame, texts: Iterable[tuple[Ints, pd.Index]], seen: Scan, separator: str
) -> bool:
    """Say whether each line gave one row with every cell. pandas fills a short row without a word."""
    lacking = np.flatnonzero(frame[frame.columns[-1]].isna().to_numpy())
    if not len(lacking):
        return True
    for _, column in frame.items():
        if not len(lacking := lacking[pd.isna(column.array.take(lacking))]):
            break
    if separator == SPACES or len(lacking):  # a row of nothing
        return False
    quoted = 0
    for codes, distinct in texts:
        if any(counts := [text.count(separator) for text in distinct]):
            quoted += np.array([*counts, 0])[codes].sum()
    return bool(seen.separators == len(frame) * (frame.shape[1] - 1) + quoted)


def _are_words(column: Column) -> bool:
    present = column.present
    return bool(present) and not any(cells.looks_numeric(x) or x in (*cells.BOOLEANS, "T") for x in present)


def _needs_no_change(column: pd.Series, separator: str, options: Options, simple: bool) -> bool:
    """Say, without a look at each row, whether a column of words is right as pandas has read it."""
    if SUMMARY.fullmatch(str(column.iloc[-1]).strip()):
        return False
    if simple and are_plain_words(column):
        return True
    words = [word for word in column.unique().tolist() if isinstance(word, str)]
    joined = "\n" + "\n".join(words) + "\n"
    if cells.tidy(joined) != joined[1:-1] or re.search(r'\n[\s"]|\s\n', joined) or separator in joined:
        return False
    special = {*cells.MISSING, *options.na, column.name}
    mostly_letters = 2 * len(re.findall(r"\n[^\W\d]", joined)) > len(words)
    return mostly_letters and special.isdisjoint(words)


def read_regular(content: Content, options: Options, path: str | None = None) -> FileTable | None:
    """Read large UTF-8 text quickly, or return None if any of it needs a closer look."""
    head = b"".join(
        islice(
            io.BytesIO(content[: content.rfind(b"\n", 0, _HEAD) + 1]), (options.skip or 0) + 2 * _SAMPLE_ROWS
        )
    )
    try:
        layout, separator = _layout(head.removeprefix(codecs.BOM_UTF8), options, _SAMPLE_ROWS)
    except (InputError, UnicodeError):
        return None
    names, first = layout.names, layout.body[0].line
    if "" in names[1:] or not separator.isascii() or options.nrows or re.search(b"\r[^\n]", head):
        return None
    sample = {n: Column.of_cells([row.cells[i] for row in layout.body], options) for i, n in enumerate(names)}
    shown = marks_shown({name: each for name, each in sample.items() if name}, options)
    mark = next(iter(shown), options.decimal or ("." if separator == "," else _NO_MARK))
    if len(shown) > 1 or mark == separator:
        return None
    # pandas is fastest where it finds the type itself, so it does where the first rows leave no doubt.
    plain = {
        n
        for n, each in sample.items()
        if n not in options.labels and not options.na and _is_plain(each, mark)
    }
    if len(names) == 1 and not plain:  # a blank line could then pass for a word
        return None
    words = {name for name, each in sample.items() if name and _are_words(each)}
    if (trimmed := without_empty_end(content, separator)) is not content:
        content, path = trimmed, None
    seen = scan(content, sum(map(len, islice(io.BytesIO(head), first - 1))), separator)
    if seen.nulls:
        return None
    frame = _parse(
        content,
        path,
        na_values=list(cells.MISSING) if seen.hashes else [text for text in cells.MISSING if "#" not in text],
        sep=r"\s+" if separator == SPACES else separator,
        decimal=mark,
        dtype={place: str for place, name in enumerate(names) if name not in plain | words} or None,
        skiprows=first - 1,
        skipinitialspace=b' "' in head,
    )
    if frame is None or frame.shape[1] != len(names):
        return None
    frame.columns = pd.Index(names)
    if seen.quotes and seen.line_feeds + (content[-1:] != b"\n") != len(frame):
        return None
    if any(frame[name].dtype.kind not in "if" for name in plain):
        return None
    if any(pd.api.types.infer_dtype(frame[name]) != "string" for name in words):
        return None
    # A repeated header would have spoilt a column of numbers, and only a quoted cell can hold the separator.
    simple = bool(plain) and not seen.quotes
    done = plain | {name for name in words if _needs_no_change(frame[name], separator, options, simple)}
    found = {name: pd.factorize(each) for name, each in frame.items() if name not in done}
    if not _is_regular(frame, found.values(), seen, separator):
        return None
    texts = {
        name: Column.of(codes, distinct.tolist(), options if name else Options())
        for name, (codes, distinct) in found.items()
    }
    if not done and all(name in each.texts for name, each in texts.items() if name):  # a repeated header
        return None
    if any(text.startswith('"') for each in texts.values() for text in each.present):  # a quote after a space
        return None
    return _finished(frame, texts, range(first, first + len(frame)), separator, options, shown)


def _finished(
    frame: pd.DataFrame,
    texts: dict[str, Column],
    lines: range,
    separator: str,
    options: Options,
    marks: set[str],
) -> FileTable | None:
    """Put in the columns that pandas could only read as text, and the row names."""
    check_last_row(list(texts.values()), lines, options)
    if "" in frame:
        labels = frame.pop("")
        frame.index = row_labels(pd.Series(texts.pop("").labels()) if "" in texts else labels)
        if not frame.index.is_unique or frame.index.hasnans:
            return None
    values, doubts = convert(texts, lines, separator, options, marks)
    for name, each in values.items():
        frame[name] = each
    if any(None in each.texts[:-1] for each in texts.values()) and frame.isna().all(axis=1).any():
        return None  # a row of nothing but spaces
    return FileTable(frame, pd.Index(lines), doubts)


def read_in_place(path: str, options: Options) -> FileTable | None:
    """Try a large file as regular UTF-8 text, without a copy of it in memory."""
    if options.encoding or options.sheet is not None or options.object is not None:
        return None
    try:
        if os.path.getsize(path) <= LARGE:
            return None
        with open(path, "rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError):  # reading it in the usual way says why
        return None
    # Of the other kinds of file, only R's text format has no null byte.
    if b"\0" in content[:_HEAD] or content[:2] in (b"A\n", b"A\r", b"RD"):
        return None
    return read_regular(content, options, os.path.abspath(path))


def read_text(content: bytes, options: Options) -> FileTable:
    options.refuse_others("a text file", [name for name in vars(options) if name not in ("sheet", "object")])
    content = as_utf8(content, options)
    if len(content) > LARGE and (table := read_regular(content, options)) is not None:
        return table
    # What lies below the rows that were asked for need not be readable.
    layout, separator = _layout(
        content, options, None if options.nrows is None else options.nrows + _SAMPLE_ROWS
    )
    return to_table(layout, separator, options)
