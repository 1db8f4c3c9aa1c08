"""From a command's FILE argument to the table that its model needs."""

import os
import re
import sys
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from eqlpy import datasets
from eqlpy.cli.csv_reader import read_csv
from eqlpy.errors import InputError, did_you_mean, warn

_NAME = r"`[^`]+`|[\w.]+"
_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
# The first three alternatives consume strings, and names that the user treats as labels.
_USES = re.compile(
    rf"""{_STRING}
    | (?:as\.)?(?:factor|ordered)\s*\(\s*(?:{_NAME})\s*[,)]
    | (?:{_NAME})\s*(?:==|!=|%in%\s*c\s*\()\s*(?:{_STRING})
    | (?P<name>{_NAME})""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class ReadOptions:
    """The flags that say how to read FILE. They are the keywords of `read_table`."""

    sep: Annotated[
        str | None, Option("--sep", metavar="CHAR", help="The separator of FILE: a character, tab or space.")
    ] = None
    decimal: Annotated[
        str | None, Option("--decimal", metavar="CHAR", help='The decimal mark: "." or ",".')
    ] = None
    thousands: Annotated[
        str | None, Option("--thousands", metavar="CHAR", help="The mark between thousands.")
    ] = None
    encoding: Annotated[
        str | None, Option("--encoding", metavar="NAME", help="The encoding of FILE, such as cp1252.")
    ] = None
    skip: Annotated[
        int | None, Option("--skip", metavar="N", help="The number of lines above the column names.")
    ] = None
    nrows: Annotated[
        int | None, Option("--nrows", metavar="N", help="Read only the first N rows of data.")
    ] = None
    col_names: Annotated[
        str | None, Option("--col-names", metavar="A,B,...", help="Column names, for a file that has none.")
    ] = None
    na: Annotated[
        list[str] | None,
        Option("--na", metavar="TEXT", help="One more spelling of a missing value. Repeatable."),
    ] = None
    labels: Annotated[
        list[str] | None,
        Option("--labels", metavar="COLUMN", help="Read a column as labels, not as numbers. Repeatable."),
    ] = None
    sheet: Annotated[
        str | None,
        Option("--sheet", metavar="NAME", help="The sheet of a workbook, by name or from 1 by number."),
    ] = None
    object: Annotated[
        str | None, Option("--object", metavar="NAME", help="The data frame in an .RData file.")
    ] = None


def load_table(file: str, expressions: Sequence[str], options: ReadOptions | None = None) -> pd.DataFrame:
    """Read a path, standard input or a shipped data set. Rows are labelled by their line in the file.

    A doubtful column is an error only if one of the R `expressions` relies on its type.
    """
    if file in datasets.names() and not os.path.isfile(file):
        shipped = datasets.load(file)
        return shipped.set_axis(shipped.index + 2)
    content = _content(file)
    origin = "standard input" if file == "-" else file
    try:
        table = read_csv(content)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    used = _names_used(expressions)
    for name, column in table.frame.items():
        if name in table.doubts and (name in used or "." in used):
            raise InputError(f"{origin}: {table.doubts[name]}")
        if "." in used or any(name in text for text in expressions):
            _warn_of_like_labels(column)
    return table.frame


def reading_code(file: str, options: ReadOptions) -> str:
    return file


def _warn_of_like_labels(column: pd.Series) -> None:
    """``East`` and ``east.`` may be two levels, but more often one is a slip."""
    if pd.api.types.is_numeric_dtype(column):
        return
    seen: dict[str, str] = {}
    for line, label in column.dropna().drop_duplicates().items():
        first = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if first != label:
            warn(
                f"Column {column.name!r} has both {first!r} and, on line {line}, {label!r}. "
                "They count as different levels; spell them alike if they are the same."
            )
            return


def _content(file: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    except FileNotFoundError:
        hint = did_you_mean(file, datasets.names()) if re.fullmatch(r"\w+", file) else ""
        raise InputError(f"There is no file or data set {file!r}.{hint}") from None
    except OSError as error:
        raise InputError(f"Cannot read {file!r}: {error.strerror}.") from None


def _names_used(expressions: Sequence[str]) -> set[str]:
    """Find the names in R expressions, apart from those made into a factor or compared with text.

    >>> sorted(_names_used(["y ~ factor(dose) + `air flow`", "lot != 'x'"]))
    ['air flow', 'y']
    """
    return {use["name"].strip("`") for text in expressions for use in _USES.finditer(text) if use["name"]}
