"""From a command's FILE argument to the table that its model needs."""

import os
import re
import sys
import unicodedata
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Option

from eqlpy import datasets
from eqlpy.cli.messages import with_flags
from eqlpy.errors import InputError, did_you_mean, warn
from eqlpy.files import Options, read_content, read_path
from eqlpy.rcode.reading import Delimited, as_delimited
from eqlpy.reports import Source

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
    skip_repeats: Annotated[
        bool, Option("--skip-repeats", help="Pass over lines that repeat the column names.")
    ] = False
    sheet: Annotated[
        str | None,
        Option("--sheet", metavar="NAME", help="The sheet of a workbook, by name or from 1 by number."),
    ] = None
    object: Annotated[
        str | None, Option("--object", metavar="NAME", help="The data frame in an .RData file.")
    ] = None
    member: Annotated[str | None, Option("--member", metavar="NAME", help="The file in a zip archive.")] = (
        None
    )
    numbers: Annotated[
        list[str] | None,
        Option(
            "--numbers",
            metavar="COLUMN",
            help="Read a column of codes or value labels as numbers. Repeatable.",
        ),
    ] = None
    totals: Annotated[
        str | None,
        Option("--totals", metavar="drop|keep", help="What to do with rows that are totals of others."),
    ] = None
    dates: Annotated[
        bool, Option("--dates", help="Read the dates of R's files, and text such as 2024-01-31, as dates.")
    ] = False

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that were given, as `read_table` takes them."""
        given = {
            name: value for name, value in asdict(self).items() if value is not None and value is not False
        }
        return given | ({"col_names": self.col_names.split(",")} if self.col_names else {})


def load_table(
    file: str, expressions: Sequence[str], options: ReadOptions, labels: Sequence[str] = ()
) -> tuple[pd.DataFrame, Source]:
    """Read a path, standard input or a shipped data set. Any columns that `labels` names are read as labels.

    The rows of a file are labelled by their line in it, and those of a data set are numbered from 1. A doubtful
    column is an error only if one of the R `expressions` relies on its type.
    """
    keywords = options.keywords
    checked = Options.of(**keywords, as_flags=True).with_labels(labels)
    if file in datasets.names() and not os.path.isfile(file):
        if keywords:
            raise InputError(
                f"{checked.name(next(iter(keywords)))} is for files, and {file} is a shipped data set."
            )
        shipped = datasets.load(file)
        return shipped.set_axis(shipped.index + 1), Source(
            f"eqlpy's data set {file}", f"eqlpy.datasets.load({file!r})", False, with_flags=with_flags
        )
    if file != "-" and not os.path.exists(file):
        hint = did_you_mean(file, datasets.names()) if re.fullmatch(r"\w+", file) else ""
        raise InputError(f"There is no file or data set {file!r}.{hint}")
    if file == "-" and sys.stdin is None:
        raise InputError("Standard input is closed. Pipe a table into the command, or name a file.")
    origin = "standard input" if file == "-" else file
    piped = sys.stdin.buffer.read() if file == "-" else None
    table = read_path(file, checked) if piped is None else read_content(piped, origin, checked)
    frame, used = table.frame.set_axis(table.lines), _names_used(expressions)
    named = {name.strip("`") for text in expressions for name in re.findall(_NAME, re.sub(_STRING, "", text))}
    for name, message in table.repeated.items():
        if name in named:
            raise InputError(f"{origin}: {message} Use one of these names.")
        if "." in used:
            warn(f"{origin}: {message}")
    for name, column in frame.items():
        if name in table.doubts and (name in used or "." in used):
            raise InputError(f"{origin}: {table.doubts[name]}")
        if name in table.notes and (name in named or "." in used):
            warn(f"{origin}: {table.notes[name]}")
        if "." in used or any(name in text for text in expressions):
            _warn_of_like_labels(column)
    if table.doubts:  # `read_table` cannot know that these go unused
        keywords["labels"] = [*checked.labels, *table.doubts]
        keywords |= (
            {"numbers": [x for x in checked.numbers if x not in table.doubts]} if checked.numbers else {}
        )
    name = "standard input" if file == "-" else Path(file).name
    arguments = "".join(f", {keyword}={value!r}" for keyword, value in keywords.items())
    saved = "data.csv" if file == "-" else name
    python, again = f"eqlpy.read_table({saved!r}{arguments})", partial(_delimited, file, piped, checked)
    return frame, Source(name, python, bool(table.lines[-1] != len(frame)), saved, again, with_flags)


def _delimited(file: str, piped: bytes | None, options: Options) -> Delimited | None:
    if piped is not None:
        return as_delimited(piped, options)
    # A named pipe cannot be read twice.
    return as_delimited(Path(file).read_bytes(), options) if os.path.isfile(file) else None


def _warn_of_like_labels(column: pd.Series) -> None:
    """``East`` and ``east.`` may be two levels, but more often one is a slip."""
    if pd.api.types.infer_dtype(column) != "string":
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


def _names_used(expressions: Sequence[str]) -> set[str]:
    """Find the names in R expressions, apart from those made into a factor or compared with text.

    >>> sorted(_names_used(["y ~ factor(dose) + `air flow`", "lot != 'x'"]))
    ['air flow', 'y']
    """
    return {use["name"].strip("`") for text in expressions for use in _USES.finditer(text) if use["name"]}
