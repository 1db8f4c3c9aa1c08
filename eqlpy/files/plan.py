"""What the first rows of a text say about the rest."""

from __future__ import annotations

import codecs
import io
import re
from dataclasses import dataclass
from itertools import islice

from eqlpy.errors import InputError
from eqlpy.files import cells, codes, money
from eqlpy.files.column import Column
from eqlpy.files.columns import convert, marks_shown
from eqlpy.files.layout import TableArea, find_layout
from eqlpy.files.options import Options
from eqlpy.files.records import find_separator, split
from eqlpy.files.scanning import find_records
from eqlpy.files.table import distinct_names

_NO_MARK = "\x01"  # under which pandas takes no cell with a point or a comma for a number


def layout_of(content: bytes, options: Options, most: int | None) -> tuple[TableArea, str]:
    text = re.sub(r"\r+\n|\r", "\n", content.decode())
    separator, skip = find_separator(text, options)
    return find_layout(list(islice(split(text, separator, skip), most)), separator, options), separator


def _is_plain(column: Column, mark: str) -> bool:
    """Say whether pandas may read a column as numbers. It must not if they could turn out to be codes."""
    pattern = re.compile(rf"[-+]?[0-9]*{re.escape(mark)}?[0-9]+([eE][-+]?[0-9]+)?")
    texts = column.present
    few = 4 * len(texts) <= len(column.codes)
    if texts and codes.are_sections(texts) and (few or codes.merging(texts)):
        return False
    return all(map(pattern.fullmatch, texts))


def _are_words(column: Column) -> bool:
    present = column.present
    amounts = list(filter(None, map(money.as_amount, present)))
    if (
        any(map(money.has_currency, present))
        or any(each.is_sure for each in amounts)
        or (amounts and money.are_likely(amounts))
    ):
        return False
    return bool(present) and not any(cells.looks_numeric(x) or x in (*cells.BOOLEANS, "T") for x in present)


@dataclass(frozen=True)
class Plan:
    """What the first rows say of a large text: which columns are `plain` numbers, and which are `words`."""

    layout: TableArea
    separator: str
    names: list[str]
    repeated: dict[str, str]
    start: int  # the byte at which the data begin
    skipped: int  # the records before it
    spaced: bool  # whether spaces come before quotes
    marks: set[str]
    mark: str
    plain: set[str]
    words: set[str]
    notes: dict[str, str]  # on the plain ones


def plan_of(start: bytes, options: Options, rows: int) -> Plan | None:
    """Look at so many `rows` at the `start` of a text. Return None if they call for a closer look at all of it."""
    for lines in ((options.skip or 0) + 2 * rows, None):  # the first cut may fall inside a cell
        head = b"".join(islice(io.BytesIO(start), lines))
        try:
            layout, separator = layout_of(head.removeprefix(codecs.BOM_UTF8), options, rows)
            names, repeated = distinct_names(layout.names, options)
            break
        except (InputError, UnicodeError):
            if lines is None:
                return None
    sample = {n: Column.of_cells([row.cells[i] for row in layout.body], options) for i, n in enumerate(names)}
    marks = marks_shown({name: each for name, each in sample.items() if name}, options)
    mark = next(iter(marks), options.decimal or ("." if separator == "," else _NO_MARK))
    if not separator.isascii() or re.search(b"\r[^\n]", head) or len(marks) > 1 or mark == separator:
        return None
    # pandas is fastest where it finds the type itself, so it does where the first rows leave no doubt.
    numbered = any(map(cells.is_number, options.na))  # pandas would take 99.0 for 99
    plain = {
        n for n, each in sample.items() if n not in options.labels and not numbered and _is_plain(each, mark)
    }
    if "" in plain and not all(map(str.isdigit, sample[""].present)):
        plain.remove("")
    words = {name for name, each in sample.items() if name and _are_words(each)}
    above = b"".join(islice(io.BytesIO(head), layout.body[0].line - 1))
    skipped = len(find_records(above, 0, separator).starts) if above else 0
    numbers = {
        name: each
        for name, each in sample.items()
        if name and name in plain and codes.could_be_codes(each.present)
    }
    notes = convert(numbers, [row.line for row in layout.body], separator, options, marks)[2]
    return Plan(
        layout,
        separator,
        names,
        repeated,
        len(above),
        skipped,
        b' "' in head,
        marks,
        mark,
        plain,
        words,
        notes,
    )
