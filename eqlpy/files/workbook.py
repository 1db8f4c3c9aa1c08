"""Workbooks, whose cells know their types."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from datetime import date, time, timedelta
from zipfile import ZipFile

from eqlpy.errors import InputError
from eqlpy.files import sheet_xml, worker
from eqlpy.files.cells import Dated, Typed, Unsaved, Written, spelt
from eqlpy.files.kinds import unsupported
from eqlpy.files.layout import find_layout
from eqlpy.files.libraries import apart, choose, library
from eqlpy.files.options import Options
from eqlpy.files.packing import Archive, check_size
from eqlpy.files.records import Row
from eqlpy.files.sheet_xml import Places
from eqlpy.files.table import FileTable, from_cells

_CELL_BYTES = 32  # that calamine spends on each cell of a sheet's area, empty or not


def _cell(value: object, line: int, column: int) -> str:
    if isinstance(value, str):
        if value == sheet_xml.UNSAVED:
            return Unsaved(f"{sheet_xml.column_letters(column)}{line}")
        return Written(spelt(value))
    if isinstance(value, date | time | timedelta):
        return Dated(value)
    return spelt(value) if isinstance(value, bool) else Typed(spelt(value))


def _rows(grid: worker.SheetRows, places: Places | None) -> Iterator[Row]:
    for place, values in grid.items():
        line = places.rows[place] if places else place + 1
        columns = places.columns if places else range(1, len(values) + 1)
        if any(cells := [_cell(value, line, column) for value, column in zip(values, columns, strict=False)]):
            yield Row(line, cells)


def _sheet_parts(parts: dict[str, bytes]) -> list[str]:
    """Name the part of each sheet, in the order of the sheets."""
    links = re.findall(rb"<(?:\w+:)?Relationship\s[^>]*", parts.get("xl/_rels/workbook.xml.rels", b""))
    targets = {}
    for link in links:
        given = dict(re.findall(rb"""(\w+)=["']([^"']*)""", link))
        targets[given.get(b"Id")] = "xl/" + given.get(b"Target", b"").decode().lstrip("/").removeprefix("xl/")
    keys = re.findall(
        rb"""<(?:\w+:)?sheet\s(?:"[^"]*"|[^">])*?\w+:id=["']([^"']*)""", parts.get("xl/workbook.xml", b"")
    )
    return [targets.get(key, "") for key in keys]


def _prepared(archive: Archive) -> tuple[bytes, list[Places | None]]:
    """Return a workbook as calamine is to see it, and where the cells of its sheets came from."""
    parts, moved = archive.read_all(), {}
    recomputes = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", parts.get("xl/workbook.xml", b"")))
    sheets = _sheet_parts(parts)
    for name, part in parts.items():
        if name in sheets:
            parts[name], places = sheet_xml.closed_up(sheet_xml.with_unsaved_marked(part, recomputes))
            if places:
                check_size(_CELL_BYTES * len(places.rows) * len(places.columns), archive.limit)
                moved[name] = places
        elif name == "content.xml":
            parts[name] = sheet_xml.open_sheets_cleaned(part)
            check_size(_CELL_BYTES * sheet_xml.open_area(parts[name]), archive.limit)
    out = io.BytesIO()
    with ZipFile(out, "w") as copy:
        for name, part in parts.items():
            copy.writestr(name, part)
    return out.getvalue(), [moved.get(name) for name in sheets]


def _check_old_format(content: bytes) -> None:
    """The container of ``.xls`` also holds other things."""
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError("This workbook is protected by a password. Save it without one.")
    if "Workbook".encode("utf-16-le") not in content and "WordDocument".encode("utf-16-le") in content:
        raise unsupported("a Word document")


def read_workbook(source: bytes | Archive, options: Options, limit: int) -> FileTable:
    options.refuse_others(
        "a workbook", [name for name in vars(options) if name not in ("sep", "encoding", "object", "member")]
    )
    if isinstance(source, bytes):
        _check_old_format(source)
    wanted = None if options.sheet is None else str(options.sheet)
    with library("python_calamine", "python-calamine", "a workbook"):
        content, moved = (source, []) if isinstance(source, bytes) else _prepared(source)
        names, meant, grid = apart(worker.workbook, limit, content, wanted)
        found = {name: name for name in (meant if meant or wanted is None else names)}
        name = choose(found, None if meant else wanted, "sheet", "sheet with data", options)
        places = dict(zip(names, moved, strict=False)).get(name)
        rows = [row for row in _rows(grid, places) if row.line > (options.skip or 0)]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    rows = [row._replace(cells=row.cells[margin:]) for row in rows]
    return from_cells(find_layout(rows, "", options), "", options)
