"""Quick looks at the bytes of a large file, and of the columns that pandas has made of it."""

from __future__ import annotations

import mmap
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

Content = bytes | mmap.mmap
_PIECE = 2**17  # bytes, which stay in the processor's cache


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
