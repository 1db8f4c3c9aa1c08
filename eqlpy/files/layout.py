"""Where the table lies among a file's rows: titles above it, its column names, and its row names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from eqlpy.errors import InputError
from eqlpy.files.cells import MISSING, is_number, is_placeholder
from eqlpy.files.options import Options
from eqlpy.files.records import Row

_SAMPLE = 200


@dataclass(frozen=True)
class TableArea:
    """A name, possibly empty, for each cell of the rows in `body`."""

    names: list[str]
    body: list[Row]
    line: int  # of the names
    caution: str = ""  # a warning to give, if the table is read in this way


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _below_titles(rows: list[Row], later: list[Row], used: int, least: int) -> int:
    """Pass over titles and comments: rows that do not fit the table, above a row that could name its columns."""
    for place, (row, below) in enumerate(pairwise(rows)):
        if _filled(below) >= used and _has_number(below):
            return place
        full = _filled(row) == used and not row.cells[0].startswith("#")
        # In a table of words alone, a row of data looks like a row of names.
        if _filled(row) >= least and (full or not any(map(_has_number, later))):
            return place
        if _filled(row) >= least and _has_number(below) and _filled(below) >= least:
            return place
    return 0


def _find_header(rows: list[Row], options: Options) -> int:
    """Return the place of the column names."""
    rows = rows[:_SAMPLE]
    later = rows[len(rows) // 2 :]
    width = Counter(len(row.cells) for row in reversed(later)).most_common(1)[0][0]
    columns = list(zip(*(row.cells for row in later if len(row.cells) == width), strict=True))
    used = sum(map(any, columns))
    least = min(used, max(used - 1, 2))  # no name need stand above the row names
    found = _below_titles(rows, later, used, least)

    def is_word(cell: str) -> bool:
        return not (cell in MISSING or cell in options.na or is_placeholder(cell) or is_number(cell))

    # First rows that lack their numbers look like titles or names, but have no word where the numbers belong.
    numeric = [
        i for i, cells in enumerate(columns) if any(map(is_number, cells)) and not any(map(is_word, cells))
    ]
    for place in range(found, -1, -1) if numeric else ():
        row = rows[place]
        if len(row.cells) != width or any(is_word(row.cells[i]) for i in numeric):
            return place if _filled(row) >= least and len(row.cells) in (width - 1, width) else found
    return found


def _numeric_places(body: Sequence[Row], width: int) -> list[int]:
    """Return the columns that mostly hold numbers."""
    sample = [row.cells for row in body[:20] if len(row.cells) == width]
    return [i for i in range(width) if 2 * sum(is_number(cells[i]) for cells in sample) > len(sample)]


def _check_header(header: Row, body: list[Row], options: Options) -> None:
    width = len(header.cells)
    numeric = _numeric_places(body, width)
    names = [name for name in header.cells if name]
    like_data = numeric and all(is_number(header.cells[i]) or header.cells[i] in MISSING for i in numeric)
    if options.skip is None and (all(map(is_number, names)) or (like_data and any(map(is_number, names)))):
        raise InputError(
            f"Line {header.line} holds numbers, not column names. Give the names with {options.name('col_names')}, "
            f"or pass {options.spell('skip', header.line - 1)} if these are they."
        )
    words = {
        i
        for i, cell in enumerate(body[0].cells)
        if cell not in {*MISSING, *options.na} and not is_number(cell)
    }
    below = _numeric_places(body[1:], len(body[0].cells))
    if len(below) > 1 and words.issuperset(below) and body[0].cells != header.cells:
        raise InputError(
            f"Lines {header.line} and {body[0].line} both look like column names. If the first is a title, pass "
            f"{options.spell('skip', body[0].line - 1)}. If the second holds units, pass "
            f"{options.spell('skip', body[0].line)} and the names with {options.name('col_names')}."
        )


def _could_be_row_names(header: Row, body: list[Row]) -> bool:
    """R's ``write.table`` puts distinct row names first, and no cell above them in the header."""
    if not header.cells[-1] or any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    return any(row.cells[-1] for row in body) and len({row.cells[0] for row in body}) == len(body)


def _are_row_names(header: Row, body: list[Row], separator: str) -> bool:
    """Without R's quotes or a count of the rows, an unnamed last column or a decimal comma has the same shape."""
    if body[0].quoted:
        return len(header.cells) > 1 or body[0].cells[0] == "1"
    counted = all(row.cells[0] == str(count) for count, row in enumerate(body, 1))
    return counted and (separator != "," or (len(header.cells) > 1 and len(body) > 5))


def _are_likely_row_names(header: Row, body: list[Row], separator: str) -> bool:
    """They are words or whole numbers, and no two neighbouring columns could be one with a decimal comma."""
    first, *_ = columns = list(zip(*(row.cells for row in body), strict=True))
    if not header.line or not all(first) or (any(map(is_number, first)) and not all(map(str.isdigit, first))):
        return False
    if separator != "," or any("." in cell and is_number(cell) for cells in columns for cell in cells):
        return True
    whole = [all(cell.lstrip("-").isdigit() for cell in cells) for cells in columns]
    return not any(map(all, pairwise(whole)))


def misfit(
    table: TableArea, row: Row, place: int, at_end: bool, separator: str, options: Options
) -> InputError:
    """Describe a row with too few cells or too many. It is `at_end` if no later one has the right number."""
    advice = "Give every row a cell for each column, and quote a cell that contains the separator."
    if place == 0 and table.line and len(row.cells) == len(table.names) + 1 and not is_number(row.cells[0]):
        advice += (
            f" If the first cells are row names, pass {options.spell('skip', table.line)} and "
            f"{options.name('col_names')} with an empty first name."
        )
    if place == 0 and table.line:
        advice += f" If line {table.line} is a title, pass {options.spell('skip', row.line - 1)}."
    if place == 0 and separator:
        advice += f" The separator was taken to be {separator!r}; {options.name('sep')} names another."
    if place and at_end:
        advice += f" If the data end above that line, pass {options.spell('nrows', place)}."
    source = f"line {table.line}" if table.line else options.name("col_names")
    return InputError(
        f"Line {row.line} has {len(row.cells)} cell(s), but {source} names {len(table.names)} column(s). {advice}"
    )


def fits(row: Row, width: int) -> bool:
    return len(row.cells) >= width and not any(row.cells[width:])


def _check_quoted_lines(header: Row, body: list[Row], options: Options) -> None:
    """A spreadsheet that expects another separator puts each line into one cell, and saves it in quotes."""
    for mark in ",;" if len(header.cells) == 1 and not (options.sep or options.decimal) else "":
        count = header.cells[0].count(mark)
        if count and all(len(row.cells) == 1 and row.cells[0].count(mark) == count for row in body):
            raise InputError(
                f"Each line is a single cell, such as {header.cells[0][:40]!r} on line {header.line}, as when a "
                f"spreadsheet has not split a file at {mark!r}. Split the cells there, or use the original file. "
                f"If it is one column, pass {options.spell('decimal', ',')}."
            )


def _without_repeats(header: Row, body: list[Row], options: Options) -> list[Row]:
    names = set(header.cells) - {""}
    repeats = [row for row in body if names.issubset(row.cells)]
    for row in repeats:
        if list(filter(None, row.cells)) != list(filter(None, header.cells)):
            raise InputError(
                f"Line {row.line} repeats the column names in another order. Split the file there."
            )
        if not options.skip_repeats:
            raise InputError(
                f"Line {row.line} repeats the column names, as when files are joined. To pass over such lines, "
                f"use {options.spell('skip_repeats', True)}."
            )
    lines = {row.line for row in repeats}
    return [row for row in body if row.line not in lines]


def find_layout(rows: list[Row], separator: str, options: Options) -> TableArea:
    if not rows:
        raise InputError(
            "The file is empty." if not options.skip else f"Nothing follows line {options.skip}."
        )
    if options.col_names:
        header, body = Row(0, list(options.col_names)), rows
    else:
        at = _find_header(rows, options) if options.skip is None else 0
        header, body = rows[at], rows[at + 1 :]
        if body:
            _check_header(header, body, options)
    if not any(header.cells):
        raise InputError(f"{options.name('col_names')} has only empty names.")
    body = _without_repeats(header, body[: options.nrows], options)
    if not body:
        raise InputError(f"There are no rows of data below the column names on line {header.line}.")
    name, count = Counter(filter(None, header.cells)).most_common(1)[0]
    if count > 1 and not header.line:
        raise InputError(
            f"{options.name('col_names')} has {name!r} {count} times. Give each column its own name."
        )
    _check_quoted_lines(header, body, options)
    names = list(header.cells)
    while not names[-1]:
        names.pop()
    caution = ""
    if _could_be_row_names(header, body):
        if _are_row_names(header, body, separator):
            names.insert(0, "")
        elif _are_likely_row_names(header, body, separator):
            caution = (
                f"Line {header.line} has one name fewer than the rows have cells. As in R, the first cells, such as "
                f"{body[0].cells[0]!r:.40}, are taken for row names, and {names[0]!r:.40} begins with "
                f"{body[0].cells[1]!r:.40}. If another name is missing, add it in the file."
            )
            names.insert(0, "")
    table = TableArea(names, body, header.line, caution)
    for place, row in enumerate(body):
        if not fits(row, len(names)):
            at_end = all(len(later.cells) != len(names) for later in body[place:])
            raise misfit(table, row, place, at_end, separator, options)
    return table
