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


def with_open_unsaved_marked(content: bytes) -> bytes:
    """Do the same for the sheets of an ``.ods`` file."""
    cell = f'<table:table-cell office:value-type="string"><text:p>{UNSAVED}</text:p></table:table-cell>'
    return _OPEN_FORMULA.sub(cell.encode(), content) if b"table:formula" in content else content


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
