"""The one reader, for every kind of file."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import pandas as pd

from eqlpy.arguments import as_flag, public
from eqlpy.errors import ArgumentError, InputError
from eqlpy.files.decoding import unpacked
from eqlpy.files.layout import FileTable
from eqlpy.files.options import Options
from eqlpy.files.text import read_in_place, read_text
from eqlpy.files.typed import read_parquet, read_r_data, read_workbook

_R_DATA = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n")


def read_content(content: bytes, origin: str, options: Options) -> FileTable:
    """Read a file's bytes, which say what kind it is. Messages begin with its `origin`."""
    try:
        content = unpacked(content)
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return read_workbook(content, options)
        if content.startswith(b"PAR1") and b"\0" in content[:1000]:
            return read_parquet(content, options)
        return read_r_data(content, options) if _R_DATA.match(content) else read_text(content, options)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def read_path(path: str, options: Options) -> FileTable:
    try:
        if (table := read_in_place(os.path.expanduser(path), options)) is not None:
            return table
        content = Path(os.path.expanduser(path)).read_bytes()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"There is no file {path!r:.200}.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path!r:.200}: {getattr(error, 'strerror', None) or error}.") from None
    return read_content(content, path, options)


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
) -> pd.DataFrame:
    """Read a table from text, a workbook, Parquet, or R's ``.rds`` or ``.RData``.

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
        More spellings of a missing value, besides ``NA``, an empty cell and a spreadsheet's errors.
    labels
        Columns to keep as text, whatever they look like.
    skip_repeats
        Pass over lines that repeat the column names.
    sheet
        The sheet of a workbook, by name, or by number from 1.
    object
        The data frame in an ``.RData`` file.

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
    return table.frame
