"""A CSV reader that stops rather than guesses: from bytes to named columns of cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import pandas as pd

from eqlpy.cli.csv_columns import convert_columns, looks_numeric
from eqlpy.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a compressed file",
    b"PAR1": "a Parquet file",
}
# Commas come last, since they also occur inside the numbers and names of the other kinds of file.
_DELIMITERS = "\t;,"
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average|mittelwert):?", re.IGNORECASE)
_SAVE_AS_UTF8 = 'Save it as UTF-8 ("CSV UTF-8" in Excel).'
_HEADER_FIRST = "The first line must name every column: delete any title or comment above it."


@dataclass(frozen=True)
class Table:
    """The data, labelled by line number, and for each column left as text in doubt the reason why."""

    frame: pd.DataFrame
    doubts: dict[str, str]


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_csv(content: bytes) -> Table:
    """Read the bytes of a CSV file.

    Parameters
    ----------
    content : bytes
        UTF-8, or UTF-16 or UTF-32 with a byte-order mark; separated by commas, semicolons or tabs.

    Returns
    -------
    Table

    Examples
    --------
    >>> read_csv(b"dose;lot\\n0,5;A\\nNA;None\\n").frame
       dose   lot
    2   0.5     A
    3   NaN  None
    """
    text = _decode(content)
    if declared := re.match(r"sep=(.)(?=\n)", text):  # Excel's way to name the delimiter
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _find_delimiter(text)
    rows = _split(text, delimiter)
    if not rows:
        raise InputError("The file is empty.")
    header, *body = rows
    if not body:
        raise InputError(f"There are no rows of data below the column names on line {header.line}.")
    _check_header(header, body)
    names = _align(header, body, delimiter, text)
    _check_body(header, body)
    lines = [row.line for row in body]
    columns, doubts = convert_columns(_named_columns(names, header.line, body), lines, delimiter)
    return Table(pd.DataFrame(columns, index=lines), doubts)


def _decode(content: bytes) -> str:
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"This is {kind}, not a CSV file. Save the table as CSV.")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content:
        raise InputError(f"The file is binary, or UTF-16 without a byte-order mark. {_SAVE_AS_UTF8}")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = len((content[: error.start].decode(encoding, "replace") + ".").splitlines())
        raise InputError(
            f"Line {line} is not valid {encoding.upper()}, so the encoding is unknown. {_SAVE_AS_UTF8}"
        ) from None
    return re.sub(r"\r+\n|\r", "\n", unicodedata.normalize("NFC", _INVISIBLE.sub("", text)))


def _find_delimiter(text: str) -> str:
    """Prefer a delimiter that splits both the first line and most of those below it."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:1_000_000])
    first, *below = list(islice(filter(str.strip, unquoted.split("\n")), 50)) or [""]

    def evidence(delimiter: str) -> tuple[bool, bool]:
        return delimiter in first.strip(), 2 * sum(delimiter in line.strip() for line in below) > len(below)

    return max(_DELIMITERS, key=evidence)


def _split(text: str, delimiter: str) -> list[_Row]:
    """Return the rows that are not blank, with their cells trimmed."""
    # The csv module accepts spaces before an opening quote, but not after a closing one.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                rows.append(_Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line} cannot be split into cells ({error}). Look there for an unmatched quotation mark."
        ) from None
    return rows


def _check_header(header: _Row, body: list[_Row]) -> None:
    names = [name for name in header.cells if name]
    if all(map(looks_numeric, names)):
        raise InputError(f"Line {header.line} holds numbers, not column names. Add a line of names above it.")
    if len(header.cells) == 1 and all(re.search(r"[ |]", row.cells[0]) for row in (header, *body)):
        raise InputError("The columns must be separated by commas, semicolons or tabs, and these are not.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"Line {header.line} names {count} columns {name!r}. Give each its own name.")


def _align(header: _Row, body: list[_Row], delimiter: str, text: str) -> list[str]:
    """Return a name, possibly empty, for each cell of a row."""
    names = list(header.cells)
    while not names[-1]:
        names.pop()
    if _has_unnamed_row_names(header, body, delimiter, text):
        return ["", *names]
    for row in body:
        if len(row.cells) < len(names) or any(row.cells[len(names) :]):
            advice = "Give every row a cell for each column, and quote a cell that contains the separator."
            if len(body[-1].cells) > len(header.cells) or row is body[0]:
                advice = f"{_HEADER_FIRST} {advice}"
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cell(s), but line {header.line} names {len(names)} "
                f"column(s). {advice}"
            )
    return names


def _has_unnamed_row_names(header: _Row, body: list[_Row], delimiter: str, text: str) -> bool:
    """R's ``write.table`` puts distinct row names first, and no cell above them in the header."""
    if not header.cells[-1] or any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    if not any(row.cells[-1] for row in body) or len({row.cells[0] for row in body}) < len(body):
        return False
    if text.split("\n", body[0].line)[body[0].line - 1].startswith('"'):
        return len(header.cells) > 1 or body[0].cells[0] == "1"
    # Without R's quotes, an unnamed last column or a decimal comma has the same shape.
    return delimiter != "," and all(row.cells[0] == str(count) for count, row in enumerate(body, 1))


def _check_body(header: _Row, body: list[_Row]) -> None:
    names = set(header.cells) - {""}
    for row in body:
        if names.issubset(row.cells):
            raise InputError(f"Line {row.line} repeats the column names. Delete that line.")
    *others, last = body
    column, label = next((column, cell) for column, cell in enumerate(last.cells) if cell)
    if _TOTAL.fullmatch(label) and all(row.cells[column] != label for row in others):
        raise InputError(
            f"Line {last.line} starts with {label!r}, so it looks like a summary of the rows above. "
            "Delete that line, or change the label if it is an observation."
        )


def _named_columns(names: list[str], header_line: int, body: list[_Row]) -> dict[str, list[str]]:
    """Leave out empty columns with no name, and a first column with no name, which holds row names."""
    columns = {}
    for position, name in enumerate(names):
        cells = [row.cells[position] for row in body]
        if name:
            columns[name] = cells
        elif position > 0 and any(cells):
            raise InputError(f"Column {position + 1} has no name on line {header_line}. {_HEADER_FIRST}")
    return columns
