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

    The kind of a file is told from its content. Most files need no option. Where one could be read in two ways, the
    error names the line and the option that settles it. The notes give all the rules.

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
        Columns to read as numbers, though they look like codes, carry a unit such as ``kg``, or have value labels.
    totals
        ``"drop"`` or ``"keep"`` the rows that are totals of others. By default they are an error.
    dates
        Read the dates, times and durations of R's files as such, not as numbers, and so too text such as
        ``2024-01-31``. The other kinds of file give dates anyway.

    Returns
    -------
    DataFrame
        Its index holds the file's row names, if it has any.

    Notes
    -----
    **Kinds of file.** Workbooks, Parquet, zstd, Stata, SPSS and SAS need the extra ``files``. Other well-known kinds,
    such as Feather, JSON and PDF, are refused by name.

    - Workbooks are ``.xlsx``, ``.xls`` or ``.ods``. In Excel files, a cell merged down a column fills its rows. In
      ``.xlsx`` and ``.ods``, a formula with no saved value is an error that names its cell. A column of nothing but
      such formulas is missing, with a warning.
    - In Parquet files, categoricals keep their levels.
    - In ``.rds`` and ``.RData`` files, factors keep their levels and order, and a matrix ``m`` gives the columns
      ``m.1``, ``m.2`` and so on. Contrasts set on a factor are dropped with a warning. Models, functions and other
      objects are passed over.
    - Stata's files are ``.dta``, SPSS's ``.sav``, ``.zsav`` or ``.por``, and SAS's ``.sas7bdat`` or ``.xpt``.
    - Any of these may be packed with gzip, bzip2, xz, zstd or zip.

    **What needs no option.**

    - The encoding may be UTF-8 or UTF-16, with or without a byte order mark, or UTF-32. Other text is read as
      Windows-1252, with a warning that shows a word.
    - The separator may be a comma, a semicolon, a tab, a bar, a run of spaces, or the one that a first line
      ``sep=…`` declares.
    - Numbers may have a decimal point or comma, and thousands marked by a point, a comma, a space or an apostrophe.
      ``12.5%`` is 0.125.
    - A column may have one currency, before or after the number: ``$4,300``, ``₹4300``, ``12,50 kr`` or
      ``CHF 8.05``. ``($43)`` is −43, and so is ``(43)``, with a warning.
    - ``NA``, empty cells and spreadsheet errors such as ``#N/A`` are missing, and so is ``NaN`` among numbers. As in
      R, ``None`` and ``null`` are labels.
    - ``TRUE`` and ``FALSE`` are booleans, also when written ``True`` or ``true``, or as German and French
      spreadsheets write them. So is a column that has both ``T`` and ``F``.
    - Titles and ``#`` comments above the names, empty rows, unnamed empty columns and spaces around cells are
      passed over. A no-break space counts as a space.
    - A first column with no name, as R and pandas write it, becomes the index. If it is unquoted and the header is
      one cell short, a warning says so.
    - Columns that share the name ``x`` become ``x.1``, ``x.2`` and so on, with a warning. None is called ``x``.

    A number such as ``1,234`` follows the decimal mark that its column shows elsewhere, or else the one that the
    other columns show. In a file separated by commas, a point is a decimal point unless another column says
    otherwise. That does not hold for amounts such as ``kr 1.200``, or ``$1.200`` beside ``$900``.

    **What needs an option.**

    - If nothing settles the mark in ``1,234`` or ``1.234``, pass `decimal` or `thousands`.
    - If a column of mostly numbers holds a word or a unit, pass `na` for a word that means missing, `labels` to keep
      the column as text, or `numbers` to strip the unit. Bands such as ``<30``, and a few whole doses such as
      ``5mg``, are labels as they stand.
    - If the column names or one of them are missing, pass `col_names`, with `skip` to pass over the file's own. An
      empty first name marks row names.
    - For a title as wide as the table, or a row of units, pass `skip`.
    - If the names appear again further down, as in joined files, pass `skip_repeats`.
    - For notes below the data, pass `nrows`.
    - For text that is neither Unicode nor Western European, pass `encoding`.
    - For an unusual separator, or a single column with decimal commas, pass `sep`.
    - No option makes numbers of a bound such as ``<0.01``, or of several currencies in one column. Put numbers in
      their place in the file.

    A command objects only to the columns that its formula and options use. Where a column mixes words and numbers,
    it takes ``factor(name)`` as ``--labels name``. It also warns of labels that differ only in case.

    **Totals.** A row that sums or averages other rows is an error, and ``totals="drop"`` leaves out all the rows that
    the error names. The reader finds a total anywhere in the table, subtotals above, below or apart from their
    groups, and the margins of a cross table. It allows for rounding, and for columns of rates beside the summed ones.

    A match counts only if it is too good for chance. A label such as ``All``, or a missing label, adds to the
    evidence. ``Subtotal`` anywhere, and ``Total`` or ``Mean`` in the last rows, count without a match. But
    ``subtotal`` is taken for a kind of case, as in surgery, if two neighbouring rows have it, or if several rows have
    ``total`` in its place.

    Subtotals of small counts can therefore pass as data if no label marks them. Above 5,000 rows, the search runs
    only if the first 500 rows, the last rows or an extreme value point to a total, so a lone subtotal of a few rows
    can pass there too.

    **Codes that look like numbers.** `labels` or `numbers` settles such a column, and ends its warning.

    - A workbook's text cells, such as ``01``, or ``1.1`` beside ``1.10``, are labels. There is a warning if many
      differ, as measurements do.
    - In a text file, section numbers such as ``1.1`` beside ``1.10`` are labels, with a warning.
    - In a text file, ``01234``, ``250.0`` beside ``250.00``, and ``3.10`` beside ``3.9`` are numbers as in R, with a
      warning.
    - ``R10.13`` and ``Kr84`` are labels, not amounts, if no cell has more than two digits before the point.

    **Value labels.** SPSS's declared missing values, ``.a`` to ``.z`` of Stata and SAS, and their empty text are
    missing. A column whose values all have labels is a factor, with its levels in the order of the codes, unless it
    is in `numbers`. A column with only some labels is numeric, with a warning, unless it is in `labels`. In R's
    files, a column from the package haven gives its codes, as in R, without those that are declared missing.

    SAS keeps its labels in a catalog. The reader takes ``NAME.sas7bcat`` or ``formats.sas7bcat`` from beside
    ``NAME.sas7bdat``, and warns of a column whose labels it lacks.

    **Dates and times.**

    - Workbooks, Stata, SPSS and SAS give dates as ``datetime64``. With a time of day, those of the last three are in
      UTC. Times are ``datetime.time`` if all fit in a day, and otherwise ``timedelta64``. Stata's weeks, months,
      quarters and years stay numbers.
    - Parquet gives ``datetime.date`` or ``datetime64``, and ``datetime.time`` or ``timedelta64``.
    - R's files give R's numbers: days or seconds since 1970, and durations in their own unit. With ``dates=True``
      they give ``datetime64``, ``timedelta64``, and ``datetime.time`` for ``hms``. A ``timedelta64`` does not keep
      the unit that it had in R, so a model chooses one.
    - Text gives labels, as R's ``read.csv`` does. With ``dates=True``, cells such as ``2024-01-31`` or
      ``2024-01-31 12:00`` give ``datetime64``.

    **Large files.** From 256 kB on, the first 200 rows decide how a text file is read, and pandas reads the rest. A
    column whose first 200 rows are plain numbers can therefore have later codes without a warning. `nrows` stops
    the reading early. A column with currencies or marks between thousands adds a few seconds for a million rows. A
    file whose quotation marks do not pair up may be read line by line, in about 20 s for a million rows.

    A packed file, and so also a workbook, has a limit on the size that it may unpack to; see the manual's page on
    limits. A stream is measured before more than 64 MB of it is kept. Workbooks and the files of Stata, SPSS and
    SAS are read in a second process, so that a damaged one cannot crash yours.

    References
    ----------
    The rules are our own. Where they say "as in R", they follow R's ``read.csv``, ``readRDS`` and ``load``.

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
