"""Where a command's results go: the terminal, JSON, CSV, a plot, a report, a saved model, and a check against R."""

import json
import math
import os
import re
import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from numbers import Number
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Exit, Option

from eqlpy.core.fit import Fit
from eqlpy.display import format_number, format_table
from eqlpy.display.images import FORMATS, render
from eqlpy.errors import InputError
from eqlpy.inference.combinations import tidy
from eqlpy.rcheck import compare_with_r
from eqlpy.reports import Source, report_page
from eqlpy.saving import check_destination, save

FORMAT_VERSION = 1
_ROWS_AT_ONCE = 50_000
_NEGATIVE = re.compile(r"-[0-9]+([.,][0-9]+)?([eE][-+]?[0-9]+)?")  # a number, which no spreadsheet runs


def estimates_table(fit: Fit, level: float, intervals: str = "wald", prefixed: bool = False) -> pd.DataFrame:
    """Return a row for each coefficient: the part of the model that it belongs to, and the columns of `tidy`.

    A term is named as within its part, unless it is to be `prefixed` as among all.
    """
    table = tidy(fit, True, level, method=intervals)
    table["part"] = [part.name for part in fit.parts for _ in part.labels]
    if not prefixed:
        table["term"] = [label for part in fit.parts for label in part.labels]
    return table[["part", *table.columns.drop("part")]]


def coefficient_fields(table: pd.DataFrame, level: float, prefix: str = "") -> dict[str, object]:
    """Return the JSON fields of an `estimates_table`."""
    table = table.set_index("term")
    columns = {"coefficients": "estimate", "std_errors": "std_error", "p_values": "p_value"}
    fields = {prefix + key: table[column].to_dict() for key, column in columns.items()}
    return fields | {"level": level, f"{prefix}confint": by_row(table[["conf_low", "conf_high"]])}


def by_row(table: pd.DataFrame) -> dict[str, list[float]]:
    """Return a table as JSON has it: a list for each row's name."""
    return {str(name): row.tolist() for name, row in table.iterrows()}


def records(table: pd.DataFrame, label: str) -> list[dict[Any, Any]]:
    """Return a table as JSON has it: an object for each row, with the row's name as its `label`."""
    return table.rename_axis(label).reset_index().to_dict("records")


def json_text(fields: dict[str, object]) -> str:
    """Write one strict JSON object, with null for a number that is not finite.

    >>> print(json_text({"upper": math.inf}))
    {
      "format_version": 1,
      "upper": null
    }
    """
    return json.dumps(_strict({"format_version": FORMAT_VERSION, **fields}), indent=2, allow_nan=False)


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def csv_text(table: pd.DataFrame) -> str:
    """Write a table as R reads it, with text that a spreadsheet would run marked as text.

    >>> print(csv_text(pd.DataFrame({"term": ["=1+1"], "estimate": [-0.5], "upper": [math.nan]})))
    "term","estimate","upper"
    "'=1+1",-0.5,""
    """
    lines = [",".join(map(_cell, table.columns))]
    for start in range(0, len(table), _ROWS_AT_ONCE):
        columns = (_cells(column) for _, column in table.iloc[start : start + _ROWS_AT_ONCE].items())
        lines.append("\n".join(map(",".join, zip(*columns, strict=True))))
    return "\n".join([*lines, ""])


def _cells(column: pd.Series) -> list[str]:
    if column.dtype not in (np.float64, np.int64):
        return list(map(_cell, column.tolist()))
    cells = list(map(repr, column.tolist()))
    for row in np.flatnonzero(column.isna()).tolist():
        cells[row] = '""'
    return cells


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = value
    elif isinstance(value, bool | np.bool_):
        text = str(value).upper()
    elif pd.isna(value) is True:
        text = ""
    elif isinstance(value, Number):
        return str(value)
    else:
        text = str(value).removesuffix(" 00:00:00")  # as of a date
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _NEGATIVE.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"'


@dataclass(frozen=True)
class OutputOptions:
    """The flags that say where results go."""

    as_json: Annotated[bool, Option("--json", help="Print one JSON object instead of the summary.")] = False
    as_csv: Annotated[bool, Option("--csv", help="Print the estimates as CSV instead of the summary.")] = (
        False
    )
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Save the results as .csv, .json or .txt.")
    ] = None
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Save the plot as .png, .pdf, .svg, .eps, .ps, .jpg or .tiff."),
    ] = None
    report: Annotated[Path | None, Option(metavar="FILE", help="Save a report as one .html page.")] = None
    save: Annotated[
        Path | None,
        Option(metavar="MODEL.json", help="Save the model, without its rows, for `eqlpy predict`."),
    ] = None
    quiet: Annotated[bool, Option("--quiet", "-q", help="Show no progress bar.")] = False

    @property
    def verbose(self) -> int:
        return int(not self.quiet and sys.stderr.isatty())

    def check(self, file: str) -> None:
        """Refuse what cannot work, before time is spent on a fit."""
        if self.as_json and self.as_csv:
            raise InputError("Standard output takes --json or --csv, not both. Save one with --output FILE.")
        wanted = {
            "output": ("csv", "json", "txt"),
            "plot": FORMATS,
            "report": ("html", "htm"),
            "save": ("json",),
        }
        for flag, suffixes in wanted.items():
            if (path := getattr(self, flag)) is not None:
                check_output(flag, path, suffixes, file)
        if self.output and self.save and os.path.realpath(self.output) == os.path.realpath(self.save):
            raise InputError(f"--output and --save both name {self.save}. Give each a file of its own.")


def check_output(flag: str, path: Path, suffixes: Collection[str], *inputs: str) -> None:
    """Refuse a file that cannot be written, or that the command reads."""
    if _suffix(path) not in suffixes:
        endings = ", ".join(f".{suffix}" for suffix in suffixes)
        raise InputError(f"--{flag} needs a file name that ends in one of {endings}, not {path}.")
    check_destination(path)
    if os.path.exists(path) and any(_is_input(path, file) for file in inputs):
        raise InputError(f"--{flag} would overwrite the data in {path}. Choose another name.")


def _suffix(path: Path) -> str:
    return path.suffix[1:].lower()


def _is_input(path: Path, file: str) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if file == "-" else os.stat(file))
    except (AttributeError, OSError, ValueError):  # a shipped data set, or a standard input that is no file
        return False


@dataclass(frozen=True)
class Results:
    """A command's result in each of its forms. Those that cost time are made only when asked for."""

    result: Any
    text: Callable[[], object]
    fields: Callable[[], dict[str, object]]
    table: Callable[[], pd.DataFrame]
    draw: Callable[..., object]  # takes the Axes as ax=
    panels: tuple[int, int] = (1, 1)
    level: float = 0.95
    converged: bool = True
    sections: dict[str, pd.DataFrame] = field(default_factory=dict)  # further tables, by their titles
    vcov: str | None = None  # the sandwich that the text shows, and a saved model keeps


def _readable(check: pd.DataFrame) -> pd.DataFrame:
    """Format each number of a comparison by itself, since its rows have different scales."""
    digits = {"python": 7, "r": 7, "difference": 1}
    shown = {name: [format_number(x, count) for x in check[name]] for name, count in digits.items()}
    return check.assign(**shown).set_index("quantity")[["agrees", *digits]]


def deliver(
    results: Results,
    options: OutputOptions,
    source: Source,
    warnings: list[str],
    check_r: bool = False,
) -> None:
    """Write the files and then standard output, which so stays empty when anything fails."""
    check = compare_with_r(results.result) if check_r else None

    def as_text(form: str) -> str:
        if form == "csv":
            return csv_text(results.table())
        if form == "json":
            checked = (
                {}
                if check is None
                else {"r_check": check.to_dict("records"), "r_version": check.attrs["r_version"]}
            )
            return json_text({**results.fields(), **checked, "warnings": warnings}) + "\n"
        checks = "" if check is None else f"\n{check.attrs['note']}\n{format_table(_readable(check))}\n"
        return f"{results.text()}\n{checks}"

    shown = "json" if options.as_json else "csv" if options.as_csv else "txt"
    files, text = {}, as_text(shown)
    if options.output:
        form = _suffix(options.output)
        files[options.output] = (text if form == shown else as_text(form)).encode(errors="replace")
    if options.plot:
        files[options.plot] = render(lambda ax: results.draw(ax=ax), results.panels, _suffix(options.plot))
    if options.report:
        tables = results.sections | ({} if check is None else {"Compared with R": _readable(check)})
        files[options.report] = report_page(results.result, results.level, source, warnings, tables).encode(
            errors="replace"
        )
    if options.save:
        from eqlpy.stored.store import model_file

        files[options.save] = model_file(results.result, results.vcov)
    save(files)
    print(text, end="", flush=True)
    if check is not None and not check["agrees"].all():
        differing = ", ".join(check["quantity"][~check["agrees"]].head(5))
        print(f"Error: R gives other values for {differing}.", file=sys.stderr)
        raise Exit(1)
    if not results.converged:
        raise Exit(1)
