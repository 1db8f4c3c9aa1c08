"""Tables and pages as a report shows them.

A table never scrolls sideways, since a number that is cut at the edge reads as another. Each says in its class
how many digits wide it is, and where that does not fit, the style sheet sets every row as a card.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from html import escape

import pandas as pd

from eqlpy.display.notebook import stars_of, table_cells
from eqlpy.display.page import Page
from eqlpy.display.sentences import listed
from eqlpy.reports.page import WIDTHS, element, wrap

_LABEL, _WORDS, _PADDING = 16, 22, 2  # in digits; beyond the first two, a text is wrapped
_LETTER = 1.15  # the width of a bold letter
_AT_THE_HEAD = ("Formula: ", "Rows: ")
_STARS = "*** marks a p-value below 0.001, ** one below 0.01, * one below 0.05, and a dot one below 0.1."
_ALIASED = "Not defined because of singularities: "


def _is_words(cells: Sequence[str]) -> bool:
    return max(map(len, cells), default=0) > _WORDS and any(re.search("[a-z]{3}", cell) for cell in cells)


def _width(name: str, cells: Sequence[str]) -> float:
    body = _WORDS if _is_words(cells) else max(map(len, cells), default=0)
    return max(body, _LETTER * max(map(len, name.split() or [""]))) + _PADDING


def table_html(table: pd.DataFrame, digits: int = 5, *, corner: str = "", labelled: bool = True) -> str:
    """Return a table with all text escaped. `corner`, which is Row or Line, heads the labels of its rows."""
    names, columns = list(map(str, table.columns)), table_cells(table, digits)
    for j in (j for j, dtype in enumerate(table.dtypes) if pd.api.types.is_bool_dtype(dtype)):
        columns[j] = [{"TRUE": "yes", "FALSE": "no"}.get(cell, cell) for cell in columns[j]]
    labels, stars = list(map(str, table.index)), stars_of(table)
    width = sum(map(_width, names, columns)) + 4 * bool(stars)
    width += labelled * (min(_LETTER * max(map(len, [corner, *labels])), _LABEL) + _PADDING)
    kinds = ["words" * _is_words(cells) for cells in columns]

    def row(i: int) -> str:
        cells = [element("th", labels[i])] * labelled
        for name, kind, column in zip(names, kinds, columns, strict=True):
            attributes = f' class="{kind}"' * bool(kind) + f' data-label="{escape(name)}"'
            cells.append(f"<td{attributes}>{escape(column[i])}</td>")
        return wrap("tr", cells + [element("td", mark.strip(), "stars") for mark in stars[i : i + 1]])

    head = [element("th", corner)] * labelled + list(map(element, ["th"] * len(names), names, kinds))
    head += [element("th", "")] * bool(stars)
    body = wrap("tbody", map(row, range(len(table))), corner and f"by-{corner.lower()}")
    size = next((each for each in WIDTHS if each >= width), WIDTHS[-1])
    markup = wrap("table", [wrap("thead", [wrap("tr", head)]), body], f"w{size}")
    return wrap("div", [markup], "table")


def without(table: pd.DataFrame, hidden: Collection[str]) -> Iterator[str]:
    """Yield a table less the rows that are `hidden`, and say how many those are."""
    left_out = table.index.isin(list(hidden))
    yield table_html(table[~left_out] if left_out.any() else table)
    if left_out.any():
        text = f"{left_out.sum():,} more rows of large terms are left out. The code below prints them all."
        yield element("p", text, "note")


def one_line(text: str) -> str:
    return " ".join(text.split())


def _text_block(block: str, said: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield the tag and the text of a block, less what the report has said."""
    if block.startswith(_ALIASED):
        yield "p", f"{_ALIASED}{listed(block.removeprefix(_ALIASED).split(', '))}."
    elif "\n" in block and not block.rstrip().endswith("."):
        yield "pre", "\n".join(line for line in block.splitlines() if not line.startswith(_AT_THE_HEAD))
    elif one_line(block) not in said:
        yield "p", block


def page_html(
    page: Page, reworded: Callable[[str], str], said: Collection[str], hidden: Collection[str] = ()
) -> Iterator[str]:
    """Yield what a result prints, less the paragraphs that the report has `said` already."""
    if page.title and "(" not in page.title and page.title not in said:  # a call stands with the code
        yield element("h3", page.title)
    parts, starred = [*page.blocks, *map(page.style.warning, page.warnings)], False
    for block in (each for part in parts for each in ([part] if isinstance(part, str) else part.html)):
        if isinstance(block, pd.Series):
            yield table_html(block.to_frame().T, labelled=False)
        elif isinstance(block, pd.DataFrame):
            yield from without(block, hidden)
            if not starred and (starred := bool(stars_of(block))):
                yield element("p", _STARS, "note")
        else:
            yield from (element(tag, reworded(text)) for tag, text in _text_block(block, said))
