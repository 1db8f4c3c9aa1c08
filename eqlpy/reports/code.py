"""The code of a report: the Python call, and an R script with the way to bring the table into R."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from eqlpy.formula.values import Factor
from eqlpy.rcheck.script import LONGEST_CONSTANT, program_of, python_code, script_text
from eqlpy.rcode.reading import Delimited, reading_lines
from eqlpy.rcode.setting import Setting
from eqlpy.reports.page import element, wrap
from eqlpy.reports.source import Source

_EXPORT = "table_for_r.csv"
_WITH_ROWS = 'import pathlib\n\npathlib.Path("fit.R").write_text(eqlpy.r_script(result), encoding="utf-8")\n'


def _code(text: str, language: str) -> str:
    return wrap("pre", [element("code", text)], language)


def _where(source: Source) -> str:
    if source.file == source.name:
        return f"Run this in the folder that holds {source.file}."
    return f"Save the table that you piped in as {source.file}, and run this in the same folder."


def python_part(result: object, source: Source | None) -> Iterator[str]:
    code = python_code(result, None if source is None else source.python)
    if source and source.file:
        yield element("p", _where(source))
    yield _code(code, "python")


def _export(table: object, setting: Setting) -> tuple[str, list[str]] | None:
    """Return the Python that writes the columns of the fit, and the R lines that read them back unchanged."""
    names, opening = list(setting.columns), "data"
    if isinstance(table, Mapping) and all(name in table for name in names):
        try:
            table, opening = pd.DataFrame(dict(table)), "import pandas\n\npandas.DataFrame(data)"
        except (TypeError, ValueError):  # as with a matrix among the columns
            return None
    if not (isinstance(table, pd.DataFrame) and set(names) <= set(table.columns)):
        return None
    levels = {level for each in setting.columns.values() if isinstance(each, Factor) for level in each.levels}
    missing = "<NA>" if "NA" in levels else "NA"
    whole = len(names) == table.shape[1]
    text = (table if whole else table[names]).to_csv(index=False, na_rep=missing, lineterminator="\n")
    if (lines := reading_lines(_EXPORT, Delimited(text), setting.columns)) is None:
        return None
    chosen = "" if whole else f"[{names!r}]"
    return f'{opening}{chosen}.to_csv("{_EXPORT}", index=False, na_rep="{missing}")\n', lines


def r_part(result: Any, source: Source | None, closing: Sequence[str]) -> Iterator[str]:
    """Yield the script, which holds no rows and ends in the lines `closing`, and what to do before it runs."""
    program = program_of(result)
    setting = program.setting
    # An array with a value for each row is as much the user's data as a column is.
    longest = min(result.nobs - 1, LONGEST_CONSTANT)

    def script(table: Sequence[str]) -> str:
        return _code(script_text(program, table, longest) + "".join(f"{line}\n" for line in closing), "r")

    in_table = bool(setting.columns) and all(len(value) <= longest for value in setting.outside.values())
    text = source.delimited() if source and in_table else None
    if source and text and (lines := reading_lines(source.file, text, setting.columns)):
        yield element("p", _where(source))
        yield script(lines)
        return
    if in_table and (export := _export(result.record.arguments["data"], setting)):
        why = f"Base R would not read {source.name} as eqlpy did. " if source and source.file else ""
        yield element("p", f"{why}To bring the table into R, run the Python code above and then this:")
        yield _code(export[0], "python")
        yield element("p", "Then run this in R, in the same folder:")
        yield script(export[1])
        return
    yield element(
        "p",
        "A CSV file would not carry all that this fit read. Run the Python code above and then this, which "
        "writes a script that holds the rows too:",
    )
    yield _code(_WITH_ROWS, "python")
    yield element("p", "Then run fit.R in R. Without its rows, it reads:")
    yield _code(script_text(program, ["# d is the table of the fit."], longest), "excerpt")
