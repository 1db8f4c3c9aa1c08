"""Files that know the types of their cells: workbooks, Parquet and R's own."""

from __future__ import annotations

import importlib
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.errors import EqlError, InputError, did_you_mean, warn
from eqlpy.files.cells import Typed, tidy
from eqlpy.files.columns import check_labels
from eqlpy.files.layout import FileTable, find_layout, row_labels, to_table
from eqlpy.files.options import Options
from eqlpy.files.records import Row

RObject: TypeAlias = Any  # as rdata parses it, which is optional and has no types
Convert = Callable[[RObject], Any]


def _pairs(node: RObject, convert: Convert) -> Iterator[tuple[str, RObject]]:
    """Walk a pairlist, which is how R stores a workspace and attributes."""
    while node is not None and node.info.type.name == "LIST":
        yield str(convert(node.tag)), node.value[0]
        node = node.value[1]


def _attribute(node: RObject, name: str, convert: Convert) -> Any:
    found = dict(_pairs(node.attributes, convert)).get(name)
    return () if found is None else convert(found)


def _members(node: RObject, convert: Convert) -> list[tuple[str, RObject]]:
    if node.info.type.name != "VEC":
        return list(_pairs(node, convert))
    return list(zip(map(str, _attribute(node, "names", convert)), node.value, strict=False))


def _is_frame(node: RObject, convert: Convert) -> bool:
    return "data.frame" in list(_attribute(node, "class", convert))


def _data_frames(root: RObject, name: str, convert: Convert) -> dict[str, RObject]:
    """Return the data frames of a workspace or a named list, or under `name` the one that `root` is.

    They are not yet converted, since a workspace also holds functions and models, which rdata may refuse.
    """
    members = [(name, root)] if _is_frame(root, convert) else _members(root, convert)
    return {key: node for key, node in members if _is_frame(node, convert)}


def _factor(codes: Ints, attributes: Mapping[str, Sequence[str | None]]) -> pd.Categorical:
    """Keep the levels and their order. A level that is itself NA, as from ``addNA``, is named as R prints it."""
    levels = ["NA" if level is None else str(level) for level in attributes["levels"]]
    places = np.ma.filled(codes, 0).astype(int) - 1
    return pd.Categorical.from_codes(places, levels, ordered="ordered" in attributes["class"])


def _integer64(doubles: Floats, _: object) -> pd.arrays.IntegerArray:
    """The package bit64, which data.table uses for large counts, hides integers in the bits of doubles."""
    integers = np.asarray(doubles, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _integer_sequence(state: RObject) -> tuple[object, Ints]:
    """Expand ``10:1``, which R saves as its length, start and step. rdata drops the end of one that descends."""
    count, start, step = map(int, state.value)
    info = replace(state.info, type=type(state.info.type).INT)
    return info, (start + step * np.arange(count)).astype(np.int32)


_CLASSES = {"factor": _factor, "ordered": _factor, "integer64": _integer64}


def _columns(name: str, node: RObject, convert: Convert) -> Iterator[tuple[str, object]]:
    """Yield a column, or those of a matrix or an inner table under the names that ``write.csv`` gives them."""
    if _is_frame(node, convert):
        for inner, member in _members(node, convert):
            yield from _columns(f"{name}.{inner}", member, convert)
        return
    shape = _attribute(node, "dim", convert)
    if len(shape) != 2:
        yield name, convert(node)
        return
    rows, count = map(int, shape)
    values = convert(type(node)(node.info, node.value, None)) if node.info.type.name == "STR" else node.value
    labels = [*_attribute(node, "dimnames", convert), None, None][1]
    for i, label in enumerate(range(1, count + 1) if labels is None else labels):
        yield name if count == 1 else f"{name}.{label}", values[i * rows : (i + 1) * rows]


def _to_frame(node: RObject, convert: Convert, construct: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    """Convert a data frame. `construct` is rdata's, which takes columns and attributes."""
    columns = [each for name, member in _members(node, convert) for each in _columns(name, member, convert)]
    by_place = {str(place): values for place, (_, values) in enumerate(columns)}  # names can repeat
    frame = construct(by_place, {"row.names": _attribute(node, "row.names", convert)})
    return frame.set_axis([name for name, _ in columns], axis=1)


def _with_contrasts(node: RObject, convert: Convert) -> list[str]:
    """Name the columns that carry contrasts of their own."""
    return [
        name
        for name, each in _members(node, convert)
        if "contrasts" in dict(_pairs(each.attributes, convert))
    ]


@contextmanager
def _library(module: str, package: str, kind: str) -> Iterator[ModuleType]:
    """Lend an optional library, and turn its failures on a damaged file into ours."""
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"This is {kind}, and reading it needs the package {package}. Run `python -m pip install {package}`, "
            "or save the table as CSV."
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield library
    except (EqlError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a compiled library is no Exception
        cause = str(error)[:200] or type(error).__name__
        raise InputError(
            f"This looks like {kind}, but it is damaged or of another kind ({cause}). Save the table as CSV."
        ) from None


def _choose(found: Mapping[str, Any], wanted: str | None, option: str, what: str, options: Options) -> Any:
    listed = ", ".join(map(repr, found))
    if not found:
        raise InputError(f"The file has no {what}.")
    if wanted is None and len(found) > 1:
        example = options.spell(option, next(iter(found)))
        raise InputError(f"The file has more than one {what}: {listed}. Choose one, as in {example}.")
    if wanted is not None and wanted not in found:
        raise InputError(f"There is no {what} {wanted!r}, only {listed}.{did_you_mean(wanted, found)}")
    return found[next(iter(found)) if wanted is None else wanted]


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return Typed(repr(value).removesuffix(".0")) if isinstance(value, int | float) else tidy(str(value))


def _grid(sheet: Any) -> list[list[object]]:
    """Return a sheet's values. A cell that is merged down a column holds for each of its rows."""
    grid = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        for row in grid[top + 1 : bottom + 1] if left == right else ():
            row[left : left + 1] = grid[top][left : left + 1]
    return grid


def read_workbook(content: bytes, options: Options) -> FileTable:
    options.refuse_others(
        "a workbook", [name for name in vars(options) if name not in ("sep", "encoding", "object")]
    )
    with _library("python_calamine", "python-calamine", "a workbook") as calamine:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names, wanted = book.sheet_names, None if options.sheet is None else str(options.sheet)
        if (
            wanted is not None
            and wanted not in names
            and wanted.isdecimal()
            and 1 <= int(wanted) <= len(names)
        ):
            wanted = names[int(wanted) - 1]
        sheets = {
            name: book.get_sheet_by_name(name) for name in ([wanted] if wanted and wanted in names else names)
        }
        if wanted is None:
            sheets = {name: sheet for name, sheet in sheets.items() if sheet.height}
        grid = _grid(_choose(sheets, wanted, "sheet", "sheet with data", options))
    rows = [Row(line, list(map(_cell, values))) for line, values in enumerate(grid, 1)]
    rows = [row for row in rows[options.skip or 0 :] if any(row.cells)]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    rows = [row._replace(cells=row.cells[margin:]) for row in rows]
    return to_table(find_layout(rows, "", options), "", options)


def _as_table(frame: pd.DataFrame, options: Options) -> FileTable:
    frame = frame.iloc[: options.nrows].set_axis([str(name) for name in frame.columns], axis=1)
    if frame.empty:
        raise InputError("The table has no rows of data.")
    if frame.columns.has_duplicates:
        raise InputError(
            f"Several columns are named {frame.columns[frame.columns.duplicated()][0]!r}. Rename them."
        )
    check_labels(list(frame.columns), options)
    for name in options.labels:
        if not isinstance(frame[name].dtype, pd.CategoricalDtype):
            frame[name] = (
                frame[name].astype(object).map(_cell, na_action="ignore").map(str, na_action="ignore")
            )
    return FileTable(frame, pd.RangeIndex(1, len(frame) + 1))


def read_parquet(content: bytes, options: Options) -> FileTable:
    options.refuse_others("a Parquet file", ())
    with _library("pyarrow.parquet", "pyarrow", "a Parquet file") as parquet:
        table = parquet.ParquetFile(io.BytesIO(content)).read()
        frame = table.to_pandas()
        # Give what the polars table would: an Enum is not an ordered factor, and a Categorical has no order at all.
        for field in table.schema:
            marks, column = b" ".join(field.metadata or ()), frame.get(field.name)
            if b"_PL_" in marks and isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
                frame[field.name] = (
                    column.cat.as_unordered() if b"_PL_ENUM" in marks else column.astype(object)
                )
    return _as_table(frame if frame.index.names == [None] else frame.reset_index(), options)


def read_r_data(content: bytes, options: Options) -> FileTable:
    options.refuse_others("a file of R's", ["object"])
    with _library("rdata", "rdata", "a file of R's") as rdata:
        parsed = rdata.parser.parse_data(
            content,
            extension=".rda" if content.startswith(b"RD") else ".rds",
            altrep_constructor_dict={
                **rdata.parser.DEFAULT_ALTREP_MAP,
                b"compact_intseq": _integer_sequence,
            },
        )
        classes = rdata.conversion.DEFAULT_CLASS_MAP
        native = parsed.extra.encoding
        encoding = native if native and re.fullmatch(r"(?i)CP[0-9]+|ISO.*|latin.*", native) else "utf-8"
        convert = partial(rdata.conversion.convert, constructor_dict=_CLASSES, default_encoding=encoding)
        frames = _data_frames(parsed.object, options.object or "", convert)
        chosen = _choose(frames, options.object, "object", "data frame", options)
        frame = _to_frame(chosen, convert, classes["data.frame"])
        coded = _with_contrasts(chosen, convert)
    if coded:
        warn(
            f"The file sets contrasts for {', '.join(map(repr, coded))}, and they are not kept. "
            "To get R's coefficients, ask for them in the formula, as in C(g, sum)."
        )
    return _as_table(frame.set_axis(row_labels(frame.index.to_series())) if len(frame) else frame, options)
