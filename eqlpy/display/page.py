"""What a result shows, as text and as HTML."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from eqlpy.display.notebook import html_page_fragment
from eqlpy.display.tables import format_table


class Shown(NamedTuple):
    """A part of a page: its `lines` of text, and what stands for them in `html`. Either may be empty."""

    lines: Sequence[str] = ()
    html: Sequence[str | pd.DataFrame | pd.Series] = ()


# Marks where a page counts its dropped rows, if not after its last block.
MISSING = Shown()


def prose(text: str, width: int = 79, break_on_hyphens: bool = True) -> Shown:
    """Return a paragraph, which is wrapped in text and left to the browser in HTML."""
    return Shown([textwrap.fill(text, width, break_on_hyphens=break_on_hyphens)], [text])


def tabulated(table: pd.DataFrame, digits: int = 7, caption: str = "") -> Shown:
    """Return a table under its caption. `digits` is for the text."""
    above = [caption] if caption else []
    return Shown([*above, format_table(table, digits)], [*above, table])


def warning_text(message: str) -> str:
    return textwrap.fill(f"Warning: {message}", 79)


def missing_text(count: int) -> str:
    return f"({count} observation{'s' * (count > 1)} deleted due to missingness)"


class Style(NamedTuple):
    """How a page words and spaces its parts. With no `heading`, the text leaves out the title."""

    heading: str = "{}"
    gap: str = "\n\n"
    end: str = ""
    missing: Callable[[int], Shown | str] = missing_text
    warning: Callable[[str], Shown | str] = lambda message: Shown([warning_text(message)], [message])


class Page(NamedTuple):
    """All that a result shows. A block that is a string appears as it is in both forms."""

    title: str
    blocks: Sequence[Shown | str]
    n_missing: int = 0
    warnings: Sequence[str] = ()
    style: Style = Style()

    def _parts(self) -> list[Shown]:
        parts = list(self.blocks)
        if self.n_missing:
            at = next((i for i, part in enumerate(parts) if part is MISSING), len(parts))
            parts.insert(at, self.style.missing(self.n_missing))
        parts += map(self.style.warning, self.warnings)
        return [Shown([part], [part]) if isinstance(part, str) else part for part in parts]

    def text(self) -> str:
        heading = [self.style.heading.format(self.title)] if self.style.heading else []
        parts = ("\n".join(part.lines) for part in self._parts() if part.lines)
        return self.style.gap.join([*heading, *parts]) + self.style.end

    def html(self) -> str:
        return html_page_fragment(self.title, [each for part in self._parts() for each in part.html])


class Paged(ABC):
    """A result that a console, a notebook and a report all show by its `page`."""

    @abstractmethod
    def page(self) -> Page:
        """Return what printing shows."""

    def __repr__(self) -> str:
        return self.page().text()

    def _repr_html_(self) -> str:
        return self.page().html()
