"""The one reader, for every kind of file."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd

from eqlpy.arguments import as_flag, public
from eqlpy.errors import ArgumentError, InputError, warn
from eqlpy.files import packing, statistical
from eqlpy.files.kinds import kind_of
from eqlpy.files.options import Options
from eqlpy.files.parquet import read_parquet
from eqlpy.files.r_data import read_r_data
from eqlpy.files.table import FileTable
from eqlpy.files.text import read_in_place, read_text
from eqlpy.files.workbook import read_workbook

_MAX_LAYERS = 4
_Beside = Callable[[str], bytes | None]  # the file of this name in the same folder


def _in_archive(archive: packing.Archive, member: PurePosixPath) -> _Beside:
    return lambda name: (
        archive.read(str(own)) if str(own := member.with_name(name)) in archive.members else None
    )


def _on_disk(path: Path) -> _Beside:
    return lambda name: own.read_bytes() if os.access(own := path.with_name(name), os.R_OK) else None


def _read(content: bytes, options: Options, stem: str, beside: _Beside) -> FileTable:
    limit = packing.limit_for(len(content))
    for _ in range(_MAX_LAYERS):
        kind = kind_of(content)
        if kind in packing.STREAMS:
            content = packing.unpacked(content, kind, limit)
        elif kind == "zip":
            archive = packing.Archive(content, limit)
            if archive.is_workbook():
                return read_workbook(archive, options, limit)
            content = archive.read(member := archive.table(options))
            stem, beside = PurePosixPath(member).stem, _in_archive(archive, PurePosixPath(member))
            options = replace(options, member=None)
        elif kind in statistical.KINDS:
            catalog = (
                (beside(f"{stem}.sas7bcat") or beside("formats.sas7bcat")) if kind == "sas7bdat" else None
            )
            return statistical.read_statistical(content, kind, options, limit, catalog)
        elif kind in ("r", "parquet"):
            return (read_r_data if kind == "r" else read_parquet)(content, options, limit)
        else:
            return read_workbook(content, options, limit) if kind == "xls" else read_text(content, options)
    raise InputError("The file is packed again and again. Unpack it yourself.")


def read_content(content: bytes, origin: str, options: Options, path: Path | None = None) -> FileTable:
    """Read a file's bytes, which say what kind it is. Messages begin with its `origin`."""
    try:
        return _read(content, options, path.stem if path else "", _on_disk(path) if path else lambda _: None)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    except MemoryError:
        raise _too_large(origin, options) from None


def _too_large(origin: str, options: Options) -> InputError:
    return InputError(
        f"{origin}: The table does not fit in memory. Read a part of it with {options.name('nrows')}."
    )


def read_path(path: str, options: Options) -> FileTable:
    try:
        if (table := read_in_place(os.path.expanduser(path), options)) is not None:
            return table
        content = (whole := Path(os.path.expanduser(path))).read_bytes()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise _too_large(path, options) from None
    except FileNotFoundError:
        raise InputError(f"There is no file {path!r:.200}.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path!r:.200}: {getattr(error, 'strerror', None) or error}.") from None
    return read_content(content, path, options, whole)


@public
def read_table(
    file: str | os.PathLike[str] | IO[str] | IO[bytes],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    nrows: int | None = None,
    col_names: Sequence[str] | None = None,
    na: str | Sequence[str] | None = None,
    labels: str | Sequence[str] | None = None,
    skip_repeats: bool = False,
    sheet: str | int | None = None,
    object: str | None = None,
    member: str | None = None,
    numbers: str | Sequence[str] | None = None,
    totals: str | None = None,
    dates: bool = False,
) -> pd.DataFrame:
    """Read a table from text, a workbook, Parquet, or a file of R, Stata, SPSS or SAS, also if it is compressed.

    Most files need no option. Where one could be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    file
        A path, or an open file.
    sep
        The separator: a character, ``"tab"``, or ``"space"`` for any run of spaces and tabs.
    decimal, thousands
        The decimal mark, ``"."`` or ``","``, and the mark between thousands.
    encoding
        Such as ``"cp1250"``.
    skip, nrows
        The number of lines above the column names, and of the rows of data to read.
    col_names
        Names for the columns. The first line that is not skipped is then data.
    na
        More spellings of a missing value, besides ``NA``, an empty cell and a spreadsheet's errors. Where a
        file has value labels, a code or its label.
    labels
        Columns to keep as text, whatever they look like.
    skip_repeats
        Pass over lines that repeat the column names.
    sheet
        The sheet of a workbook, by name, or by number from 1.
    object
        The data frame in an ``.RData`` file.
    member
        The file in a zip archive.
    numbers
        Columns to read as numbers, though they look like codes or have value labels.
    totals
        ``"drop"`` or ``"keep"`` the rows that are totals of others. By default they are an error.
    dates
        Read the dates, times and durations of R's files as such, not as numbers, and so too text such as
        ``2024-01-31``. The other kinds of file give dates anyway.

    Returns
    -------
    DataFrame
        Its index holds the file's row names, if it has any.

    Examples
    --------
    >>> from io import StringIO
    >>> read_table(StringIO("Trial 7\\ndose;cured;lot\\n0,5;12,5%;A\\n1.250,0;NA;None\\n"))
         dose  cured   lot
    0     0.5  0.125     A
    1  1250.0    NaN  None
    """
    options = Options.of(
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
        skip=skip,
        nrows=nrows,
        col_names=col_names,
        na=na,
        labels=labels,
        skip_repeats=as_flag(skip_repeats, "skip_repeats"),
        sheet=sheet,
        object=object,
        member=member,
        numbers=numbers,
        totals=totals,
        dates=as_flag(dates, "dates"),
    )
    if isinstance(file, str | os.PathLike):
        table = read_path(origin := os.fspath(file), options)
    elif hasattr(file, "read"):
        origin = str(getattr(file, "name", "The table"))
        try:
            given = file.read()
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {origin!r} ({error}). Pass its path instead.") from None
        table = read_content(
            given.encode(errors="replace") if isinstance(given, str) else given, origin, options
        )
    else:
        raise ArgumentError(f"file must be a path or an open file, not a {type(file).__name__}.")
    if table.doubts:
        raise InputError(f"{origin}: {' '.join(list(table.doubts.values())[:3])}")
    if notes := [*table.repeated.values(), *table.notes.values()]:
        others = ", ".join(map(repr, [*table.repeated, *table.notes][3:23])) + ", ..." * (len(notes) > 23)
        warn(
            f"{origin}: {' '.join(notes[:3])}" + f" There are such doubts about {others} too." * bool(others)
        )
    return table.frame
