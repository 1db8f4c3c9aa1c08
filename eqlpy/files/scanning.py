"""Where the records of a large text lie, found in its bytes without splitting any into cells."""

from __future__ import annotations

import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Ints
from eqlpy.files.options import SPACES

Content = bytes | mmap.mmap
_PIECE = 2**17  # bytes, which stay in the processor's cache
_FEED, _RETURN, _QUOTE, _SPACE, _TAB = b'\n\r" \t'


class Scan(NamedTuple):
    """What a text holds, from one quick pass over it."""

    nulls: bool
    hashes: bool
    quotes: bool
    indented: bool  # whether a line begins with a space
    separators: int
    lines: int


def scan(content: Content, start: int, separator: str) -> Scan:
    """Look at the bytes from `start` on."""
    codes = np.frombuffer(content, np.uint8)
    found = dict.fromkeys((b"\0", b"#", b'"'), False)
    separators, lines, indented = 0, int(codes[-1] != _FEED), False
    for i in range(start, len(codes), _PIECE):
        separators += int(np.count_nonzero(codes[i : i + _PIECE] == ord(separator)))
        lines += int(np.count_nonzero(feeds := codes[i : i + _PIECE] == _FEED))
        if not indented and content.find(b" ", i + 1, i + 1 + _PIECE) >= 0:
            spaces = codes[i + 1 : i + 1 + _PIECE] == _SPACE
            indented = bool((feeds[: len(spaces)] & spaces).any())
        found = {byte: seen or content.find(byte, i, i + _PIECE) >= 0 for byte, seen in found.items()}
    nulls, hashes, quotes = found.values()
    return Scan(nulls, hashes, quotes, indented, separators, lines)


@dataclass(frozen=True)
class Records:
    """For each record, where it starts and ends without its line end, its cells, and the lines before it."""

    starts: Ints
    ends: Ints
    widths: Ints
    lines: Ints


def _pieces(content: Content, start: int, separator: str) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield for the line feeds outside quotes their places, and the cell marks and the lines before each."""
    codes = np.frombuffer(content, np.uint8)
    marks_before = lines_before = quotes_before = 0
    after_gap = True
    for i in range(start, len(codes), _PIECE):
        piece = codes[i : i + _PIECE]
        feeds = np.flatnonzero(piece == _FEED)
        lines = lines_before + 1 + np.arange(len(feeds))
        lines_before += len(feeds)
        if separator == SPACES:  # the first byte of each cell
            gaps = piece <= _SPACE
            marks, after_gap = ~gaps & np.append(after_gap, gaps[:-1]), bool(gaps[-1])
        else:
            marks = piece == ord(separator)
        if quotes_before % 2 or content.find(b'"', i, i + _PIECE) >= 0:
            quotes = np.flatnonzero(piece == _QUOTE)
            between = np.diff(quotes, prepend=-1, append=len(piece) - 1)
            outside = np.repeat(np.arange(len(between)) % 2 == quotes_before % 2, between)
            quotes_before += len(quotes)
            marks &= outside
            feeds, lines = feeds[outside[feeds]], lines[outside[feeds]]
        marks[feeds] = True
        places = np.flatnonzero(marks)
        counts = np.flatnonzero(piece[places] == _FEED) - np.arange(len(feeds))
        yield feeds + i, counts + marks_before, lines
        marks_before += len(places) - len(feeds)
    if codes[-1] != _FEED or quotes_before % 2:
        yield np.array([len(codes)]), np.array([marks_before]), np.array([lines_before + 1])


def find_records(content: Content, start: int, separator: str, most: int | None = None) -> Records:
    """Find the records from `start` on, or at least the first `most` of them."""
    found, count = [(np.array([start - 1]), np.array([0]), np.array([0]))], 0
    for piece in _pieces(content, start, separator):
        found.append(piece)
        count += len(piece[0])
        if most is not None and count >= most:
            break
    feeds, marks, lines = map(np.concatenate, zip(*found, strict=True))
    starts, ends = feeds[:-1] + 1, feeds[1:]
    ends = ends - ((np.frombuffer(content, np.uint8)[ends - 1] == _RETURN) & (ends > starts))
    return Records(starts, ends, np.diff(marks) + (separator != SPACES), lines[:-1])


def are_blank(content: Content, records: Records, separator: str) -> Bools:
    """Say which records have nothing but separators, spaces and empty quotes."""
    codes, nothing = np.frombuffer(content, np.uint8), np.zeros(256, bool)
    nothing[[ord(separator), _SPACE, _TAB, _QUOTE]] = True
    at, ends = records.starts.copy(), records.ends
    active, quoted = np.flatnonzero(at < ends), np.zeros(len(at), bool)
    while len(active := active[nothing[codes[at[active]]]]):
        quoted[active] |= codes[at[active]] == _QUOTE
        at[active] += 1
        active = active[at[active] < ends[active]]
    blank = at == ends
    for place in np.flatnonzero(blank & quoted):  # A quoted separator is something.
        cells = content[records.starts[place] : ends[place]].split(separator.encode())
        blank[place] = all(cell.strip() in (b"", b'""') for cell in cells)
    return blank


def have_width(content: Content, records: Records, width: int, separator: str) -> Bools:
    """Say which records have `width` cells, apart from empty ones after those."""
    codes, extra = np.frombuffer(content, np.uint8), records.widths - width
    fit = extra == 0
    if separator == SPACES:
        return fit
    rows = np.flatnonzero(extra > 0)
    ends, extra = records.ends[rows], extra[rows]
    while len(rows):
        last = codes[ends - 1]
        ends, extra = ends - 1, extra - (last == ord(separator))
        fit[rows[extra == 0]] = True
        going = (last == ord(separator)) | (last == _SPACE)
        if (quoted := np.flatnonzero(last == _QUOTE)).size:
            going[quoted] = (codes[ends[quoted] - 1] == _QUOTE) & (codes[ends[quoted] - 2] == ord(separator))
            ends[quoted] -= 1
        if not (going := going & (extra > 0)).all():
            rows, ends, extra = rows[going], ends[going], extra[going]
    return fit
