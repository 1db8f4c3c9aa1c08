"""The frame of a self-contained HTML page: no script, and nothing loaded from elsewhere."""

import base64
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
pre { background: #f4f6f8; padding: .7rem; overflow-x: auto; }
table { display: block; overflow-x: auto; border-collapse: collapse; font-size: .9rem; margin: .6rem 0; }
th, td { padding: .2rem .6rem; text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
tr > th:first-child, .words { text-align: left; }
td.words { white-space: normal; min-width: 14rem; }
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
@media (max-width: 30rem) {
  table, pre, pre code { font-size: .72rem; }
  th, td { padding: .2rem .35rem; }
  thead th, tbody th { white-space: normal; }
  tbody th { overflow-wrap: anywhere; min-width: 5.2rem; }
  .checks thead, .checks tbody { display: block; }
  .checks tr { display: flex; flex-wrap: wrap; }
  .checks tr > * { flex: 1 0 20%; min-width: 0; box-sizing: border-box; border: 0; }
  .checks tr > :nth-child(1) { flex: 0 0 34%; font-weight: bold; }
  .checks tr > :nth-child(2) { flex: 0 0 66%; }
  .checks tr > :last-child { flex: 0 0 100%; text-align: left; color: #55606e; padding-top: 0; }
  .checks thead th:is(:nth-child(-n+2), :last-child) { display: none; }
}
@media print { pre { white-space: pre-wrap; } figure, table { break-inside: avoid; } }
"""


def element(name: str, text: object, kind: str = "") -> str:
    """Return an element that holds plain text."""
    return wrap(name, [escape(str(text))], kind)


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
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        element("title", title),
        wrap("style", [_STYLE]),
    ]
    body = "\n".join(["<main>", element("h1", title), *parts, "</main>"])
    return f'<!DOCTYPE html>\n<html lang="en">\n{wrap("head", head)}\n{wrap("body", [body])}\n</html>\n'
