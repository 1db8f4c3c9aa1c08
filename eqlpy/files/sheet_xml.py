"""What a sheet's XML shows and its values do not: formulas that were never computed, and how far its cells reach."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

UNSAVED = "\ue000unsaved"  # the text put in place of such a formula
_TAG = rb"<(?:\w+:)?"
_CELL = re.compile(_TAG + rb"""c\s[^>]*?\br=["']([A-Z]{1,3})([0-9]+)["'][^>]*(?<!/)>""")
_ADDRESS = re.compile(rb"(" + _TAG + rb"""(?:c|row)\s[^>]*?\br=["'])([A-Z]{0,3})([0-9]+)""")
_EMPTY = re.compile(_TAG + rb"(?:c|row|dimension)\s[^>]*/>")
_MERGED = re.compile(rb"(" + _TAG + rb"""mergeCell\s+ref=["'])([A-Z]+)([0-9]+):([A-Z]+)([0-9]+)""")
_FORMULA = re.compile(
    rb"<(?P<space>(?:\w+:)?)c(?P<tag>\s[^>]*)?>\s*<(?P=space)f\b[^>]*?(?:/>|>[^<]*</(?P=space)f>)\s*"
    rb"(?:<(?P=space)v\s*/>|<(?P=space)v>(?P<value>[^<]*)</(?P=space)v>)?\s*</(?P=space)c>"
)
_OPEN_FORMULA = re.compile(
    rb"<table:table-cell(?![^>]*value-type=)(?=[^>]*table:formula=)[^>]*?(?:/>|>\s*(?:<text:p\s*/>)?\s*</table:table-cell>)"
)
_OPEN_SPACES = re.compile(
    rb"<table:table-cell\b([^>]*)(?<!/)>\s*<text:p>(?:\s|<text:s\b[^>]*/>)+</text:p>\s*</table:table-cell>"
)
_OPEN_PART = re.compile(rb"<table:(?:covered-)?table-(row|cell)(?![-\w])([^>]*)")
_REPEATED = re.compile(rb'table:number-\w+-repeated="[0-9]+"')
_SPARE_CELLS = 100_000


def column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def column_letters(number: int) -> str:
    """Name a column, counted from 1.

    >>> column_letters(1), column_letters(28)
    ('A', 'AB')
    """
    before, last = divmod(number - 1, 26)
    return (column_letters(before) if before else "") + chr(65 + last)


def with_unsaved_marked(sheet: bytes, recomputes: bool) -> bytes:
    """Mark the formulas that have no value. A program that leaves them to Excel (`recomputes`) may write 0 for all."""
    if not re.search(rb"f[\s>/](?<=[<:]f.)", sheet):
        return sheet
    zeros = recomputes and all(found["value"] in (None, b"", b"0") for found in _FORMULA.finditer(sheet))

    def marked(found: re.Match[bytes]) -> bytes:
        tag, space = found["tag"] or b"", found["space"]
        if not zeros and (found["value"] or re.search(rb"""\bt=["']str""", tag)):  # which may be empty text
            return found[0]
        address = b"".join(re.findall(rb"""\sr=["']\w+["']""", tag))
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (space, address, space, UNSAVED.encode(), space, space)

    return _FORMULA.sub(marked, sheet)


def open_sheets_cleaned(content: bytes) -> bytes:
    """Mark the formulas with no value in an ``.ods`` file, and empty the cells that hold only spaces."""
    cell = f'<table:table-cell office:value-type="string"><text:p>{UNSAVED}</text:p></table:table-cell>'
    content = _OPEN_FORMULA.sub(cell.encode(), content) if b"table:formula" in content else content
    return _OPEN_SPACES.sub(lambda m: b"<table:table-cell %b/>" % b"".join(_REPEATED.findall(m[1])), content)


def open_area(content: bytes) -> int:
    """Count the cells, empty ones included, up to the last row and column with a value in each sheet of an ``.ods``."""
    area = 0
    for sheet in content.split(b"</table:table>"):
        row = column = rows = columns = 0
        for kind, tag in _OPEN_PART.findall(sheet):
            repeated = _REPEATED.search(tag)
            count = int(repeated[0].split(b'"')[1]) if repeated else 1
            row, column = (row + count, 0) if kind == b"row" else (row, column + count)
            if b"value-type" in tag:
                rows, columns = row, max(columns, column)
        area += rows * columns
    return area


@dataclass(frozen=True)
class Places:
    """The numbers of the rows and columns that a sheet has kept."""

    rows: list[int]
    columns: list[int]


def closed_up(sheet: bytes) -> tuple[bytes, Places | None]:
    """Take the unused rows and columns out of a sheet that is mostly those, since calamine would store them all."""
    cells = _CELL.findall(sheet)
    rows = sorted({int(row) for _, row in cells})
    columns = sorted(map(column_number, {letters for letters, _ in cells}))
    if not cells or rows[-1] * columns[-1] <= 4 * len(cells) + _SPARE_CELLS:
        return sheet, None

    def address(letters: bytes, row: bytes, at_end: bool = False) -> bytes:
        def place(kept: list[int], number: int) -> int:
            return max(bisect_right(kept, number), 1) if at_end else bisect_left(kept, number) + 1

        column = column_letters(place(columns, column_number(letters))) if letters else ""
        return f"{column}{place(rows, int(row))}".encode()

    sheet = _ADDRESS.sub(lambda m: m[1] + address(m[2], m[3]), _EMPTY.sub(b"", sheet))
    sheet = _MERGED.sub(lambda m: m[1] + address(m[2], m[3]) + b":" + address(m[4], m[5], True), sheet)
    return sheet, Places(rows, columns)
