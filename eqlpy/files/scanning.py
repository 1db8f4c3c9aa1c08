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
    separators: int
    lines: int


def scan(content: Content, start: int, separator: str) -> Scan:
    """Look at the bytes from `start` on."""
    codes = np.frombuffer(content, np.uint8)
    found = dict.fromkeys((b"\0", b"#", b'"'), False)
    separators, lines = 0, int(codes[-1] != _FEED)
    for i in range(start, len(codes), _PIECE):
        separators += int(np.count_nonzero(codes[i : i + _PIECE] == ord(separator)))
        lines += int(np.count_nonzero(codes[i : i + _PIECE] == _FEED))
        found = {byte: seen or content.find(byte, i, i + _PIECE) >= 0 for byte, seen in found.items()}
    nulls, hashes, quotes = found.values()
    return Scan(nulls, hashes, quotes, separators, lines)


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
    if codes[-1] != _FEED:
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


def empty_ends(content: Content, records: Records, rows: Ints, separator: str) -> tuple[Ints, Bools]:
    """Count the separators in what is empty at the end of some records, and say whether that is all of them."""
    codes = np.frombuffer(content, np.uint8)
    starts, ends, counts = records.starts[rows], records.ends[rows], np.zeros(len(rows), int)
    active = np.flatnonzero(ends > starts)
    while len(active):
        last, before = codes[ends[active] - 1], codes[ends[active] - 2]
        # A pair of quotes is an empty cell if it follows a separator or begins the record.
        pair = (last == _QUOTE) & (before == _QUOTE) & (ends[active] - 2 >= starts[active])
        pair &= (ends[active] - 2 == starts[active]) | (
            codes[np.maximum(ends[active] - 3, 0)] == ord(separator)
        )
        counts[active] += last == ord(separator)
        steps = (last == ord(separator)) | (last == _SPACE) | (last == _TAB) | pair
        ends[active] -= steps.astype(int) + pair
        active = active[steps & (ends[active] > starts[active])]
    return counts, ends == starts
