"""What the results of the tools for choosing a transformation share."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import pandas as pd

from eqlpy.display import format_table, html_page_fragment


@dataclass(frozen=True, repr=False, eq=False)
class Tabled:
    """A result that prints as a title, some tables and lines, and its warnings."""

    formula: str
    nobs: int
    n_missing: int
    warnings: tuple[str, ...]

    def _page(self) -> tuple[str, list[str | pd.DataFrame]]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        missing = f"({self.n_missing} observation{'s' * (self.n_missing > 1)} deleted due to missingness)"
        return [missing] * bool(self.n_missing) + [f"Warning: {message}" for message in self.warnings]

    def __repr__(self) -> str:
        title, blocks = self._page()
        shown = (
            textwrap.fill(block, 79) if isinstance(block, str) else format_table(block)
            for block in [*blocks, *self._notes()]
        )
        return "\n\n".join([f"{title}: {self.formula}", *shown])

    def _repr_html_(self) -> str:
        title, blocks = self._page()
        return html_page_fragment(f"{title}: {self.formula}", [*blocks, *self._notes()])
