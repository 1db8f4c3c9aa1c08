"""Tables that compare models: DataFrames that print as R's do."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import ClassVar, Self

import pandas as pd

from eqlpy.display.coefficients import format_p_values, with_stars
from eqlpy.display.numbers import format_together, zap_small
from eqlpy.display.page import Page, Paged, Shown, Style, prose
from eqlpy.display.tables import format_column

_TESTS = ("F", "F value", "F values", "Cp", "Chisq")
_CUTOFF = 60
# Quoted text, which stays whole, or a place after which R may break a line.
_BREAKS = re.compile(r"""`(?:\\.|[^`])*`|"(?:\\.|[^"])*"|( (?:[-+*~<>&|]|[<>=!]=) |, )""")


def wrap_formula(formula: str) -> str:
    """Break a long formula into lines where R's ``deparse`` does."""
    lines, start, indent = [], 0, ""
    for found in _BREAKS.finditer(formula):
        if found[1] and len(indent) + found.end() - start > _CUTOFF:
            lines.append(indent + formula[start : found.end()])
            start, indent = found.end(), "    "
    return "\n".join([*lines, indent + formula[start:]])


def list_models(names: Sequence[str]) -> str:
    """Number the formulas of a table's rows."""
    width = len(str(len(names)))
    return "\n".join(f"Model {i:{width}}: {wrap_formula(name)}" for i, name in enumerate(names, 1))


def _blank(values: Sequence[float], cells: Sequence[str]) -> list[str]:
    return ["" if math.isnan(value) else cell for value, cell in zip(values, cells, strict=True)]


def _anova_cells(name: str, values: list[float], digits: int) -> list[str]:
    if name.startswith("Pr("):
        return _blank(values, format_p_values(values, digits - 1))
    if name in _TESTS:
        values = [round(value, digits - 1) for value in values]
    elif not name.endswith("Df"):
        values = zap_small(values, digits)
    return _blank(values, format_together(values, digits))


class PrintedTable(Paged, pd.DataFrame):  # type: ignore[misc]
    """A DataFrame with a `heading` and `notes`, that prints as R's do. What is made from it is plain."""

    _metadata: ClassVar[list[str]] = ["heading", "notes"]
    heading = ""
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, table: pd.DataFrame, heading: str = "", notes: Sequence[str] = ()) -> Self:
        result = cls(table)
        result.heading, result.notes = heading, tuple(notes)
        return result

    def _cells(self, name: str, values: pd.Series) -> list[str]:
        return format_column(values)

    def _columns(self) -> list[tuple[str, list[str]]]:
        return [(str(name), self._cells(str(name), values)) for name, values in self.items()]

    def _labels(self) -> pd.Index:
        return self.index

    def _p_values(self) -> list[float]:
        """Return those that get stars."""
        return []

    def _body(self) -> str:
        return with_stars(self._labels(), self._columns(), self._p_values())

    def page(self) -> Page:
        title, _, rest = self.heading.partition("\n")
        cells = pd.DataFrame(dict(self._columns()), self.index, dtype=object)
        cells.attrs["p_values"] = self._p_values()
        block = Shown(
            [*filter(None, [self.heading]), self._body()], [*filter(None, rest.splitlines()), cells]
        )
        return Page(
            title,
            [block, *(prose(note, break_on_hyphens=False) for note in self.notes)],
            style=Style(heading=""),
        )


class AnovaTable(PrintedTable):
    """A table of tests, that prints as R's ``anova`` tables do."""

    _digits: ClassVar[int] = 5

    def _cells(self, name: str, values: pd.Series) -> list[str]:
        if not pd.api.types.is_numeric_dtype(values):
            return format_column(values)
        return _anova_cells(name, values.astype(float).tolist(), self._digits)

    def _p_values(self) -> list[float]:
        tested = len(self.columns) and str(self.columns[-1]).startswith("Pr(")
        return self.iloc[:, -1].tolist() if tested else []


class MassTable(PrintedTable):
    """A table as MASS prints it: with all digits, and with blanks for what is missing."""

    def _cells(self, name: str, values: pd.Series) -> list[str]:
        cells = format_column(values)
        return _blank(values.tolist(), cells) if pd.api.types.is_float_dtype(values) else cells


class NbAnovaTable(MassTable):
    """The likelihood-ratio tests of negative binomial fits."""

    def _columns(self) -> list[tuple[str, list[str]]]:
        padded = {"2 x log-lik.": "   2 x log-lik.", "df": "   df"}
        return [(padded.get(name, name), cells) for name, cells in super()._columns()]
