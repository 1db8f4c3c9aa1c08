"""The calls into compiled libraries that a damaged file can crash, so that they can run in a process of their own.

As a script, this reads a job from standard input and writes its outcome. To start quickly, it imports nothing of
eqlpy's.
"""

import io
import os
import pickle
import sys
from contextlib import suppress
from typing import Any

STARTED = b"started"
SheetRows = dict[int, list[Any]]  # the values of the rows that have any, by the row's place from 0


def statistical(
    content: bytes, kind: str, catalog: bytes | None, encoding: str | None, nrows: int | None
) -> dict[str, tuple[Any, str, dict[Any, str]]]:
    """Return the values, the format and the value labels of each column of a Stata, SPSS or SAS file."""
    import numpy as np
    import pyreadstat

    how: dict[str, Any] = {"output_format": "dict"} | ({"encoding": encoding} if encoding else {})
    # This turns SPSS's declared codes, and .a to .z of the others, into missing values.
    columns, about = getattr(pyreadstat, f"read_{kind}")(
        io.BytesIO(content), disable_datetime_conversion=True, row_limit=nrows or 0, **how
    )
    labels = dict(about.value_labels)
    if catalog is not None:
        labels |= pyreadstat.read_sas7bcat(io.BytesIO(catalog), **how)[1].value_labels
    found = {}
    for name, values in columns.items():
        if about.readstat_variable_types[name] != "string":
            whole = about.readstat_variable_types[name].startswith("int") and None not in values
            values = np.array(values, int if whole else float)
        own = labels.get(about.variable_to_label.get(name), {})
        found[name] = values, about.original_variable_types.get(name) or "", own
    return found


def _sheet_rows(sheet: Any) -> SheetRows:
    """A cell that is merged down a column holds for each of its rows."""
    above, before = sheet.start or (0, 0)
    grid = sheet.to_python()
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right >= before and top >= above:
            place = slice(left - before, left - before + 1)
            for row in grid[top - above + 1 : bottom - above + 1]:
                row[place] = grid[top - above][place]
    return {place: [""] * before + row for place, row in enumerate(grid, above) if row.count("") < len(row)}


def workbook(content: bytes, wanted: str | None) -> tuple[list[str], list[str], SheetRows]:
    """Return the names of all sheets and of those that may be meant, and the rows if that is one."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names
    if wanted is None:
        sheets = {name: sheet for name in names if (sheet := book.get_sheet_by_name(name)).height}
    else:
        if wanted not in names and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            wanted = names[int(wanted) - 1]
        sheets = {wanted: book.get_sheet_by_name(wanted)} if wanted in names else {}
    return names, list(sheets), _sheet_rows(*sheets.values()) if len(sheets) == 1 else {}


def _serve() -> None:
    out = os.fdopen(os.dup(1), "wb")
    out.write(STARTED)
    out.flush()
    os.dup2(2, 1)  # for what a library prints
    sys.path[:], memory, job, arguments = pickle.load(sys.stdin.buffer)
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # if the limit is lower already
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    try:
        outcome = globals()[job](*arguments), ""
    except BaseException as error:
        outcome = (
            None,
            "it asks for too much memory" if isinstance(error, MemoryError) else str(error) or "no cause",
        )
    with out:
        pickle.dump(outcome, out)


if __name__ == "__main__":
    _serve()
