"""The table that a file gives, made from its cells or from columns that have their types already."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eqlpy.errors import InputError
from eqlpy.files.cells import spelt
from eqlpy.files.column import Column
from eqlpy.files.columns import check_named, convert
from eqlpy.files.labelled import Coding, decoded
from eqlpy.files.layout import TableArea
from eqlpy.files.options import Options
from eqlpy.files.totals import rows_to_keep


@dataclass(frozen=True)
class FileTable:
    """The data, labelled by the file's row names if it has any, and the line of each row in `lines`.

    The rest are messages by column: `doubts` for those that stayed text in doubt, `notes` for those whose reading
    may not be the one that was meant, and `repeated` for names that several columns had.
    """

    frame: pd.DataFrame
    lines: pd.Index
    doubts: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    repeated: dict[str, str] = field(default_factory=dict)


def row_labels(names: pd.Series) -> pd.Index:
    """Return row names as an index. Those that only count the rows say nothing."""
    index = pd.Index(names).rename(None)
    if all(re.fullmatch(r"-?[0-9]{1,17}", str(label)) for label in (index[0], index[-1])):
        numbers = pd.to_numeric(index, errors="coerce")
        index = index if numbers.hasnans else numbers
    count = len(index)
    return pd.RangeIndex(count) if any(index.equals(pd.RangeIndex(i, count + i)) for i in (0, 1)) else index


def distinct_names(names: Sequence[str], options: Options) -> tuple[list[str], dict[str, str]]:
    """Number all columns that share a name, so that no formula gets one of them by chance."""
    distinct, repeated = list(names), {}
    for name in (name for name, count in Counter(filter(None, names)).items() if count > 1):
        places = [place for place, each in enumerate(names) if each == name]
        for count, place in enumerate(places, 1):
            new = f"{name}.{count}"
            while new in distinct:
                new += "_"
            distinct[place] = new
        repeated[name] = (
            f"The file names {len(places)} columns {name!r}, so they are called "
            f"{', '.join(repr(distinct[place]) for place in places[:5])}{', ...' * (len(places) > 5)}."
        )
    check_named(distinct, options)
    return distinct, repeated


def assembled(
    columns: Mapping[str, Column | pd.Series],
    lines: pd.Index,
    separator: str,
    options: Options,
    marks: set[str] | None = None,
) -> FileTable:
    """Give the columns of cells their types, and see to totals. The column with no name holds the row names."""

    def table(columns: Mapping[str, Column | pd.Series], lines: pd.Index) -> FileTable:
        texts = {name: each for name, each in columns.items() if name and isinstance(each, Column)}
        values, doubts, notes = convert(texts, lines, separator, options, marks)
        frame = pd.DataFrame({name: values.get(name, columns[name]) for name in columns if name}, copy=False)
        if (names := columns.get("")) is not None:
            frame.index = row_labels(pd.Series(names.labels()) if isinstance(names, Column) else names)
        return FileTable(frame, lines, doubts, notes)

    whole = table(columns, lines)
    if (kept := rows_to_keep(whole.frame, lines, "line", options)) is None:
        return whole
    # Without its total, a column such as 2023, 2024, Total is one of numbers.
    rest = {
        name: each.take(kept) if isinstance(each, Column) else each.take(kept).reset_index(drop=True)
        for name, each in columns.items()
    }
    return table(rest, lines[kept])


def from_cells(layout: TableArea, separator: str, options: Options) -> FileTable:
    names, repeated = distinct_names(layout.names, options)
    columns, unnamed = {}, {}
    for place, name in enumerate(names):
        column = Column.of_cells([row.cells[place] for row in layout.body], options if name else Options())
        if name:
            columns[name] = column
        elif column.present:
            unnamed[place] = columns[""] = column
    for place, column in unnamed.items():
        if any(names[:place]) or len(unnamed) > 1 or len(set(column.present)) < len(layout.body):
            raise InputError(
                f"Column {place + 1} has no name on line {layout.line}. Name it, in the file or with "
                f"{options.name('col_names')} and {options.spell('skip', layout.line)}. If that line is a title, "
                f"pass {options.spell('skip', layout.line)} alone."
            )
    table = assembled(columns, pd.Index([row.line for row in layout.body]), separator, options)
    return replace(table, repeated=repeated)


def from_frame(
    frame: pd.DataFrame, options: Options, codings: Mapping[int, Coding] | None = None
) -> FileTable:
    """Finish a table whose columns have types, and perhaps by their place `codings`."""
    names, repeated = distinct_names([str(name) for name in frame.columns], options)
    frame = frame.iloc[: options.nrows].set_axis(names, axis=1)
    notes: dict[str, str] = {}
    if frame.empty:
        raise InputError("The table has no rows of data.")
    for place, name in enumerate(names):
        if (coding := (codings or {}).get(place)) or options.na:
            frame[name], note = decoded(name, frame[name], coding or Coding(), options)
            notes |= {name: note} if note else {}
    for name in filter(names.__contains__, options.labels):
        if not isinstance(frame[name].dtype, pd.CategoricalDtype):
            frame[name] = frame[name].astype(object).map(spelt, na_action="ignore")
    for name in options.numbers:
        if frame[name].dtype.kind not in "iuf":
            try:
                frame[name] = frame[name].astype("string").to_numpy(object, na_value=np.nan).astype(float)
            except ValueError:
                raise InputError(
                    f"{options.name('numbers')} names {name!r}, which holds other things."
                ) from None
    lines = pd.RangeIndex(1, len(frame) + 1)
    if (kept := rows_to_keep(frame, lines, "row", options)) is not None:
        counted = isinstance(frame.index, pd.RangeIndex)
        frame, lines = frame.take(kept).reset_index(drop=True) if counted else frame.take(kept), lines[kept]
    return FileTable(frame, lines, notes=notes, repeated=repeated)
