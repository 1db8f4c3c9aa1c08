"""The summary of marginal means or their contrasts: a DataFrame that prints as that of R's emmeans does."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from eqlpy.display.anova import PrintedTable
from eqlpy.display.layout import width_of
from eqlpy.display.numbers import format_together, round_significant
from eqlpy.display.page import Page, Shown, Style
from eqlpy.display.tables import format_column

_MOST_PRINTED = 2000


def label_cells(values: pd.Series) -> list[str]:
    """Write the values of a variable, with as few digits as tell them apart."""
    if pd.api.types.is_float_dtype(values):
        tries = (format_together(values, digits) for digits in range(3, 18))
        return next(cells for cells in tries if len(set(cells)) >= values.nunique())
    if values.dtype.kind in "Mm":  # a mean is cut to seconds, where that loses no value
        naive = values.dt.tz_localize(None) if values.dtype.kind == "M" else values
        whole = values - (naive - naive.dt.floor("s"))
        return list((whole if whole.nunique() == values.nunique() else values).astype(str))
    return [cell.rjust(5 * (values.dtype.kind == "b")) for cell in format_column(values)]


def noted(notes: Sequence[str]) -> Shown:
    return Shown(
        [textwrap.fill(note, 100, subsequent_indent="  ", break_on_hyphens=False) for note in notes], notes
    )


def _lines(cells: pd.DataFrame, left: Sequence[str]) -> list[str]:
    columns = []
    for name, values in cells.items():
        texts = [str(name), *values]
        width = max(map(width_of, texts))
        pads = [" " * (width - width_of(text)) for text in texts]
        columns.append([t + pad if name in left else pad + t for t, pad in zip(texts, pads, strict=True)])
    return [" " + " ".join(row) for row in zip(*columns, strict=True)]


class EmmSummary(PrintedTable):
    """Estimates with their intervals or tests. It prints a table for each level of `by`, and then its `notes`."""

    _metadata: ClassVar[list[str]] = ["heading", "by", "notes", "warnings"]
    by: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @np.errstate(all="ignore")
    def _written(self, table: pd.DataFrame) -> pd.DataFrame:
        at = list(table.columns).index("SE") - 1
        estimate = table.iloc[:, at]
        precision = np.log10(np.abs(estimate) / table["SE"] + 2).to_numpy()
        digits = int(np.clip(np.round(precision[np.isfinite(precision)].max(initial=0) + 1), 3, 7))
        cells = {}
        for i, (name, values) in enumerate(table.items()):
            if i < at or not pd.api.types.is_float_dtype(values):
                cells[name] = label_cells(values)
            elif name == "p.value":
                cells[name] = ["NA" if np.isnan(p) else "<0.0001" if p < 1e-4 else f"{p:.4f}" for p in values]
            elif name in ("t.ratio", "z.ratio"):
                cells[name] = [f"{t:.3f}" if np.isfinite(t) else format_together([t])[0] for t in values]
            elif name == "SE":
                cells[name] = format_together([round_significant(x, 3) for x in values], 3)
            else:
                cells[name] = format_together(values, 7 if name == "df" else digits)
        cells[estimate.name] = np.where(estimate.isna(), "nonEst", cells[estimate.name]).tolist()
        return pd.DataFrame(cells, dtype=object)

    def page(self) -> Page:
        if "SE" not in self.columns[1:] or not set(self.by) <= set(self.columns):  # the user has changed it
            return super().page()
        cells, by = self._written(pd.DataFrame(self).iloc[:_MOST_PRINTED]), list(self.by)
        left = [name for name, values in self.items() if values.dtype.kind not in "iuf"]
        blocks = []
        for key, own in cells.groupby(by, sort=False) if by else [((), cells)]:
            named = ", ".join(f"{name} = {level}" for name, level in zip(by, key, strict=True))
            above, own = [f"{named}:"] * bool(by), own.drop(columns=by)
            blocks.append(Shown([*above, *_lines(own, left)], [*above, own.set_axis([""] * len(own))]))
        more = len(self) - len(cells)
        notes = [f"{more:,} more rows are in the table of summary()"] * bool(more) + list(self.notes)
        return Page(self.heading, [*blocks, noted(notes)], warnings=self.warnings, style=Style(heading=""))
