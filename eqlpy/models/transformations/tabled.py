"""What the results of the tools for choosing a transformation share."""

from __future__ import annotations

from dataclasses import dataclass

from eqlpy.display.page import Page, Paged, Shown, Style, prose


@dataclass(frozen=True, repr=False, eq=False)
class Tabled(Paged):
    """A result that prints as a title, some tables and lines, and its warnings."""

    formula: str
    nobs: int
    n_missing: int
    warnings: tuple[str, ...]

    def _page(self, title: str, *blocks: Shown) -> Page:
        style = Style(warning=lambda message: prose(f"Warning: {message}"))
        return Page(f"{title}: {self.formula}", blocks, self.n_missing, self.warnings, style)
