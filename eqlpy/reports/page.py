"""The frame of a self-contained HTML page: no script, and nothing loaded from elsewhere."""

import base64
import re
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from eqlpy.display.images import render

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; margin: 0; }
main { max-width: 58rem; margin: auto; padding: 1rem 1rem 3rem; }
h1 { font-size: 1.6rem; line-height: 1.2; margin-bottom: .3rem; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae1; }
h3, h4 { font-size: 1rem; margin-bottom: .3rem; }
h1, h4, p, li, figcaption { overflow-wrap: anywhere; }
pre, code { font: .85rem/1.4 ui-monospace, monospace; }
pre { background: #f4f6f8; padding: .7rem; white-space: pre-wrap; }
pre, code, th, td.words { overflow-wrap: anywhere; }
.table { container-type: inline-size; font-size: .9rem; }
table { border-collapse: collapse; font-size: inherit; margin: .6rem 0; }
th, td { padding: .2rem 1ch; text-align: right; font-variant-numeric: tabular-nums; }
td, .whole { white-space: nowrap; }
thead th { overflow-wrap: normal; vertical-align: bottom; }
td.stars { text-align: left; padding: .2rem 0; }
tr > th:first-child, .words { text-align: left; }
td.words { white-space: normal; min-width: 20ch; }
thead th { border-bottom: 1px solid #1c2430; }
tbody th { font-weight: normal; }
tbody tr:nth-child(even) { background: #f4f6f8; }
.finding { background: #eef4fb; border-left: 4px solid #2b6cb0; padding: .1rem 1rem; }
.warnings { background: #fff6e5; border-left: 4px solid #c77700; padding: .6rem 1rem; margin-bottom: 1rem; }
.warnings ul { margin: .3rem 0; padding-left: 1rem; }
.failed { background: #fde3e3 !important; font-weight: bold; }
.panels { display: grid; gap: .8rem; grid-template-columns: repeat(auto-fill, minmax(min(100%, 21rem), 1fr)); }
figure { margin: .8rem 0; }
figcaption, .note { color: #55606e; font-size: .9rem; }
img { max-width: 100%; height: auto; }
.checks { font-size: .8rem; }
.checks td.words { min-width: 12ch; }
.checks th, .checks td { padding: .2rem .35rem; }
.checks th { overflow-wrap: normal; }
.checks td:last-child { white-space: normal; }
@media (max-width: 30rem) {
  .table, .checks, pre, pre code { font-size: .75rem; }
  main > ul { padding-left: 1.2rem; }
}
@media (max-width: 62rem) {
  .checks { display: block; }
  .checks thead, .checks tbody { display: block; }
  .checks tr { display: flex; flex-wrap: wrap; }
  .checks tr > * { flex: 1 0 20%; min-width: min-content; box-sizing: border-box; border: 0; }
  .checks tr > :nth-child(1) { flex: 0 0 34%; font-weight: bold; }
  .checks tr > :nth-child(2) { flex: 0 0 66%; }
  .checks tr > :last-child { flex: 0 0 100%; text-align: left; color: #55606e; padding-top: 0; }
  .checks thead th:is(:nth-child(-n+2), :last-child) { display: none; }
}
@media print { figure, tr { break-inside: avoid; } }
"""
WIDTHS = (*range(24, 60, 4), *range(60, 111, 10), 999)  # of tables, in digits
_CARDS = """
@container (width < {width}ch) {{
  {table}, {table} tbody {{ display: block; }}
  {table} thead, {table} td:empty {{ display: none; }}
  {table} tr {{ display: flex; flex-wrap: wrap; align-items: end; padding: .25rem 0; }}
  {table} tr > * {{ padding: 0 .6ch; text-align: left; }}
  {table} tbody th, {table} td.words {{ flex: 0 0 100%; box-sizing: border-box; }}
  {table} tbody th {{ font-weight: bold; }}
  {table} td {{ flex: 1 0 auto; }}
  {table} td[data-label$="interval"] {{ flex: 1 0 50%; }}
  {table} td:has(+ [data-label$="interval"]) {{ flex: 0 0 32%; }}
  {table} td.stars {{ flex: 0 0 3ch; }}
  {table} td[data-label]::before {{ content: attr(data-label); display: block; color: #55606e; white-space: normal; }}
  {table} .by-row th::before {{ content: "Row "; }}
  {table} .by-line th::before {{ content: "Line "; }}
}}"""
# A browser may break a line at the hyphen of an exponent.
_SMALL_NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?e-\d+")


def element(name: str, text: object, kind: str = "") -> str:
    """Return an element that holds plain text."""
    markup = escape(str(text))
    if name in ("p", "li", "pre", "code", "span"):
        markup = _SMALL_NUMBER.sub(r'<span class="whole">\g<0></span>', markup)
    return wrap(name, [markup], kind)


def wrap(name: str, markup: Iterable[str], kind: str = "") -> str:
    """Return an element that holds other elements, with the class `kind`."""
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{''.join(markup)}</{name}>"


def figure(
    draw: Callable[[Any], object], caption: str, size: tuple[float, float], panels: tuple[int, int] = (1, 1)
) -> str:
    """Return a plot with its caption. `size` is in inches."""
    data = base64.b64encode(render(draw, panels, "png", size)).decode()
    image = f'<img width="{round(100 * size[0])}" alt="{escape(caption)}" src="data:image/png;base64,{data}">'
    return wrap("figure", [image, element("figcaption", caption)])


def page(title: str, parts: Iterable[str]) -> str:
    """Return the whole page around its `parts`, which are markup."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    body = "\n".join(["<main>", element("h1", title), *parts, "</main>"])
    cards = (_CARDS.format(width=width, table=f".w{width}") for width in WIDTHS if f'"w{width}"' in body)
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        element("title", title),
        wrap("style", [_STYLE, *cards]),
    ]
    return f'<!DOCTYPE html>\n<html lang="en">\n{wrap("head", head)}\n{wrap("body", [body])}\n</html>\n'
