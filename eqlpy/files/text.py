"""Delimited text. The start of a large file decides how to read it, and pandas reads a regular rest."""

from __future__ import annotations

import io
import mmap
import os
import re
from dataclasses import replace
from itertools import islice

from eqlpy.errors import warn
from eqlpy.files.bulk import columns_of, first_rows, read_rows, whole_again
from eqlpy.files.column import Column
from eqlpy.files.decoding import as_utf8
from eqlpy.files.kinds import HEAD, kind_of
from eqlpy.files.options import Options
from eqlpy.files.plan import layout_of, plan_of
from eqlpy.files.scanning import Content
from eqlpy.files.table import FileTable, assembled, from_cells

LARGE = _HEAD = 2**18  # bytes
_SAMPLE_ROWS = 200
_NOT_FOR_TEXT = ("sheet", "object", "member")


def read_regular(content: Content, options: Options, path: str | None = None) -> FileTable | None:
    """Read large UTF-8 text quickly, or return None if any of it needs a closer look."""
    end = content.rfind(b"\n", 0, _HEAD) + 1 if len(content) > _HEAD else None
    plan = plan_of(content[:end], options, _SAMPLE_ROWS)
    if plan is None or "" in plan.names[1:]:
        return None
    if options.skip_repeats and plan.layout.line and not options.nrows:
        header = next(islice(io.BytesIO(content[: plan.start]), plan.layout.line - 1, None))
        content, path = content[: plan.start] + content[plan.start :].replace(b"\n" + header, b"\n\n"), None
    if options.nrows and (start := first_rows(content, plan, options.nrows)) is not content:
        content, path = start, None
    if (frame := read_rows(content, path, plan, options)) is None:
        return None
    if options.nrows and len(frame) > options.nrows:  # A stray quote has hidden the end of a line.
        return None
    columns = columns_of(frame.reset_index(drop=True), plan, options, content.find(b'"', plan.start) >= 0)
    texts = {name: each for name, each in columns.items() if isinstance(each, Column)}
    own = dict(zip(plan.names, plan.layout.names, strict=True))
    if all(
        name in texts and own[name] in texts[name].texts for name in plan.names if name
    ):  # a repeated header
        return None
    if any(text.startswith('"') for each in texts.values() for text in each.present):  # a quote after a space
        return None
    table = assembled(columns, frame.index, plan.separator, options, plan.marks)
    if "" in columns and (not table.frame.index.is_unique or table.frame.index.hasnans):
        return None
    if any(None in each.texts[:-1] for each in texts.values()) and table.frame.isna().all(axis=1).any():
        return None  # a row of nothing but invisible characters
    if plan.layout.caution:
        warn(plan.layout.caution)
    if len(table.frame) < len(frame):
        table = replace(table, frame=whole_again(table.frame, plan))
    return replace(table, notes=plan.notes | table.notes, repeated=plan.repeated)


def read_in_place(path: str, options: Options) -> FileTable | None:
    """Try a large file as regular UTF-8 text, without a copy of it in memory."""
    if options.encoding or any(getattr(options, name) is not None for name in _NOT_FOR_TEXT):
        return None
    try:
        if os.path.getsize(path) <= LARGE:
            return None
        with open(path, "rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError):  # reading it in the usual way says why
        return None
    if kind_of(content[:HEAD]) != "text" or b"\0" in content[:_HEAD]:
        return None
    return read_regular(content, options, os.path.abspath(path))


def read_text(content: bytes, options: Options) -> FileTable:
    options.refuse_others("a text file", [name for name in vars(options) if name not in _NOT_FOR_TEXT])
    content = as_utf8(content, options)
    if len(content) > LARGE:
        if b"\r" in content[:_HEAD] and re.search(b"\r[^\n]", content[:_HEAD]):
            content = re.sub(rb"\r+\n|\r", b"\n", content)
        if (table := read_regular(content, options)) is not None:
            return table
    # What lies below the rows that were asked for need not be readable.
    layout, separator = layout_of(
        content, options, None if options.nrows is None else options.nrows + _SAMPLE_ROWS
    )
    table = from_cells(layout, separator, options)
    if layout.caution:
        warn(layout.caution)
    return table
