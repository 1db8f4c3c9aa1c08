"""Results as HTML, for notebooks."""

from collections.abc import Iterable, Sequence
from html import escape

import pandas as pd

from eqlpy.display.coefficients import LEGEND, format_p_values, significance_stars
from eqlpy.display.tables import format_column

_DIGITS = 5


def html_page_fragment(title: str, blocks: Sequence[str | pd.DataFrame | pd.Series]) -> str:
    """Return the HTML of a result, with all text escaped.

    A line of text becomes a paragraph, and several lines keep their layout. A DataFrame becomes a table, and a
    Series a table of one row. P-values get stars: those of the last column, or of ``attrs["p_values"]``.

    >>> print(html_page_fragment("Fit", ["x < 2"]))
    <div class="eqlpy">
    <h4>Fit</h4>
    <p>x &lt; 2</p>
    </div>
    """
    return "\n".join(['<div class="eqlpy">', _tag("h4", title), *map(_block, blocks), "</div>"])


def _block(block: str | pd.DataFrame | pd.Series) -> str:
    if isinstance(block, str):
        return _tag("pre" if "\n" in block else "p", block)
    if isinstance(block, pd.Series):
        return _table(block.index, [_cells(format_column(block, _DIGITS))])
    if stars := stars_of(block):
        return f'{html_table(block, stars=stars)}\n<p class="stars">{LEGEND}</p>'
    return html_table(block)


def stars_of(table: pd.DataFrame) -> list[str]:
    """Return the stars of each row, or none at all unless a p-value is below 0.1."""
    tested = len(table.columns) and _holds_p_values(table.columns[-1], table.iloc[:, -1])
    p_values = table.iloc[:, -1].tolist() if tested else table.attrs.get("p_values", [])
    return significance_stars(p_values) if any(p < 0.1 for p in p_values) else []


def table_cells(table: pd.DataFrame, digits: int) -> list[list[str]]:
    """Return the text of the cells, column by column."""
    return [[cell.strip() for cell in _column(name, values, digits)] for name, values in table.items()]


def html_table(table: pd.DataFrame, digits: int = _DIGITS, stars: Sequence[str] = ()) -> str:
    """Return a table with its row labels, with all text escaped, and with any `stars` after the rows."""
    columns = table_cells(table, digits)
    rows = [_tag("th", label) + _cells(cells) for label, *cells in zip(table.index, *columns, strict=True)]
    if not stars:
        return _table(["", *table.columns], rows)
    cell = '<th class="stars" style="text-align: left">{}</th>'
    return _table(
        ["", *table.columns], [row + cell.format(mark.strip()) for row, mark in zip(rows, stars, strict=True)]
    )


def _holds_p_values(name: object, values: pd.Series) -> bool:
    return str(name).startswith("Pr(") and pd.api.types.is_float_dtype(values)


def _column(name: object, values: pd.Series, digits: int) -> list[str]:
    if _holds_p_values(name, values):
        return format_p_values(values.tolist(), 3)
    return format_column(values, digits)


def _table(headings: Iterable[object], rows: Iterable[str]) -> str:
    head = "".join(_tag("th", heading) for heading in headings)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _cells(cells: Iterable[str]) -> str:
    return "".join(_tag("td", cell.strip()) for cell in cells)


def _tag(name: str, text: object) -> str:
    # Jupyter typesets what lies between two dollar signs, unless they are in different elements.
    content = escape(str(text)).replace("$", "<span>$</span>")
    return f"<{name}>{content}</{name}>"
