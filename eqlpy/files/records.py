"""From text to rows of cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from eqlpy.errors import InputError
from eqlpy.files.cells import tidy
from eqlpy.files.options import SPACES, Options

# Commas and spaces come last, since they also occur inside the numbers and names of the other kinds of file.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_BETWEEN_SPACES = re.compile(r'"((?:[^"\\]|\\.|"")*+)"(?![^ \t])|([^ \t]+)')
_LOOSE_COMMA = re.compile(r"(?<![0-9]),|,(?![0-9])")
_SAMPLE = 200


class Row(NamedTuple):
    line: int
    cells: list[str]
    quoted: bool = False  # whether it starts with a quotation mark


def _spaced(line: str) -> list[str]:
    cells = []
    for quoted, bare in _BETWEEN_SPACES.findall(line):
        if bare.startswith('"'):
            raise csv.Error("a quotation is not closed")
        cells.append(bare or quoted.replace('""', '"').replace('\\"', '"'))
    return cells


def split(text: str, separator: str, skip: int = 0) -> Iterator[Row]:
    """Yield the rows that are not blank, with their cells trimmed. Lines end in a line feed."""
    if separator != SPACES:
        # The csv module accepts spaces before an opening quote, but not after a closing one.
        text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    lines = io.StringIO(text, newline="\n").readlines()[skip:]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    done = 0
    try:
        for record in (_spaced(line.rstrip("\n")) for line in lines) if separator == SPACES else reader:
            cells = list(map(tidy, record))
            if any(cells):
                yield Row(skip + done + 1, cells, lines[done].startswith('"'))
            done = done + 1 if separator == SPACES else reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {skip + done + 1} cannot be split into cells ({error}). "
            "Look there for an unmatched quotation mark."
        ) from None


def _evidence(lines: list[str], separator: str) -> float:
    """Count the lines that a separator splits into the usual number of cells, and a header that has one fewer."""
    widths = [len(line.split()) if separator == SPACES else line.count(separator) + 1 for line in lines]
    usual = Counter(reversed(widths)).most_common(1)[0][0]
    if usual == 1:  # if the header is split, the rows are at fault, and a message will say so
        return 0.5 * (widths[0] > 1 and separator != SPACES)
    first = widths.index(usual)
    share = widths.count(usual) / (len(widths) - first)
    if separator == SPACES and share < 0.8:
        return 0
    # Tabs and semicolons are seldom part of a cell, so they may leave more lines unexplained.
    count = widths.count(usual) + 0.9 * (first > 0 and widths[first - 1] == usual - 1)
    return count * (0.9 if separator == SPACES else 1)


def find_separator(text: str, options: Options) -> tuple[str, int]:
    """Return the separator, and the number of lines to pass over."""
    skip = options.skip or 0
    if declared := re.match(r'"?sep=(.)"?[,;]*\n', text):  # Excel's way to name it
        return options.sep or declared[1], max(skip, 1)
    if options.sep:
        return options.sep, skip
    head = "".join(islice(io.StringIO(text[:1_000_000], newline="\n"), skip, None))
    unquoted = re.sub(r'(?<![^\s,;|])"(?:[^"]|"")*+"', "x", head).split("\n")
    lines = [line for line in unquoted if line.strip(" \t,;|") and not line.startswith("#")][:_SAMPLE] or [""]
    scores = {mark: _evidence(lines, mark) for mark in _SEPARATORS if mark != options.decimal}
    # Even where the comma is the decimal mark, it separates if all lines have as many, and not only in numbers.
    regular = len({line.count(",") for line in lines}) == 1 and any(map(_LOOSE_COMMA.search, lines[1:]))
    if regular and not any(score for mark, score in scores.items() if mark != SPACES):
        scores[","] = _evidence(lines, ",")
    # Commas that only ever stand between digits, and not in the names, are decimal ones.
    decimal = "," not in lines[0] and not any(map(_LOOSE_COMMA.search, lines))
    if decimal and not options.col_names and any(score >= 1 for mark, score in scores.items() if mark != ","):
        scores[","] = 0
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else "\t", skip
