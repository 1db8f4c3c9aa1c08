"""The picture of a tree: its splits above, and a panel for each leaf below."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.core.model_frame import FittedVariables
from eqlpy.display.axes import literal
from eqlpy.errors import ArgumentError, InputError
from eqlpy.formula.levels import labelled, used_levels, with_levels
from eqlpy.formula.syntax import Name, names_in
from eqlpy.formula.times import as_datetimes, in_seconds
from eqlpy.formula.values import Numbers
from eqlpy.models.beta.result import BetaFit
from eqlpy.models.beta.tree.nodes import TreeNode, below

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _MOST_POINTS, _MOST_TICKS = 8, 1500, 8
_MARGIN, _PANEL, _LEVEL = (
    0.7,
    2.1,
    0.95,
)  # in inches: left of and below the panels, a panel, and a level of nodes
_HEADING = 0.35  # inches above a panel
_GOLDEN = 0.618033988749895  # its multiples spread points evenly


def shown_nodes(nodes: Mapping[int, TreeNode], top: int) -> list[TreeNode]:
    """Return the nodes of as many whole levels as have room."""
    shown = [nodes[top]]
    for depth in range(nodes[top].depth + 1, nodes[top].depth + _MOST_PANELS):
        if len(more := list(below(nodes, top, depth))) >= 2 * _MOST_PANELS:
            break
        shown = more
    return shown


def figure_size(nodes: Mapping[int, TreeNode], top: int = 1) -> tuple[float, float]:
    """Return the inches that a tree needs."""
    shown = shown_nodes(nodes, top)
    levels = max(node.depth for node in shown) - shown[0].depth
    return _MARGIN + _PANEL * max(len(shown) // 2 + 1, 2.5), _MARGIN + _PANEL + _HEADING + _LEVEL * (
        levels + 0.5
    )


class _Abscissa(NamedTuple):
    """What the panels have on their horizontal axis. With `levels`, the values are their codes."""

    name: str
    values: Any
    levels: tuple[str, ...] | None


def _abscissa(root: BetaFit, x: str | None) -> _Abscissa:
    variables, spec = FittedVariables(root.data, "plot"), root.data.spec
    if x is None:
        names = (name for label in spec.variables for name in names_in(spec.terms.variables[label]))
        x = next((name for name in names if name not in spec.learnt.constants), None)
        if x is None or (isinstance(value := variables.evaluate(Name(x)), Numbers) and value.values.ndim > 1):
            return _Abscissa("", np.zeros(len(root.y)), ("",))
    if not isinstance(x, str):
        raise ArgumentError(
            f"x must be the name of a column, not {x!r:.60}. Give the number of a node as node=."
        )
    value = variables.evaluate(Name(x))
    if isinstance(value, Numbers) and value.kind != "logical":
        if value.values.ndim > 1:
            raise InputError(f"x must name one column, but {x} is a matrix.")
        dated = value.time is not None and value.time.kind != "difftime"
        return _Abscissa(
            x, as_datetimes(in_seconds(value)).tz_localize(None).to_numpy() if dated else value.values, None
        )
    levels = used_levels(factor := labelled(value))
    return _Abscissa(x, with_levels(factor, levels).per_level(np.arange(len(levels))), levels)


def _draw_panel(ax: Axes, along: _Abscissa, node: TreeNode, y: Floats, means: Floats) -> None:
    rows = node._rows[node.fit.prior_weights.to_numpy() > 0]
    rows = rows[np.argsort(along.values[rows], kind="stable")][:: -(-len(rows) // _MOST_POINTS)]
    x, mean, size = along.values[rows], means[rows], 9 if len(rows) < 300 else 3
    spread = x if along.levels is None else x + 0.6 * (np.arange(len(x)) * _GOLDEN % 1 - 0.5)
    ax.scatter(spread, y[rows], size, color="0.45", alpha=0.6, linewidths=0)
    # A mean that depends on more than this variable is no curve.
    curve = not node.children and not node.fit.data.has_offset
    spec = node.fit.data.spec
    used = {name for label in spec.variables for name in names_in(spec.terms.variables[label])}
    if not (curve and used - set(spec.learnt.constants) <= {along.name}):
        ax.scatter(spread, mean, size / 2, color="C3", linewidths=0)
    elif along.levels is None:
        ax.plot(x, mean, color="C3")
    else:
        first = np.unique(x, return_index=True)[1]
        ax.hlines(mean[first], x[first] - 0.4, x[first] + 0.4, color="C3")
    if along.levels is not None:
        ticks = range(0, len(along.levels), -(-len(along.levels) // _MOST_TICKS))
        ax.set_xticks(ticks, [literal(along.levels[i][:10]) for i in ticks])
    if (along.levels is not None and len(along.levels) > 3) or x.dtype.kind == "M":
        ax.tick_params("x", labelrotation=45)
    ax.set_xlabel(literal(along.name), fontsize="small")
    ax.tick_params(labelsize="x-small")


def _wrapped(text: str, width: int) -> str:
    return literal(textwrap.fill(text, width, max_lines=3, placeholder=" ..."))


def _draw_split(ax: Axes, node: TreeNode, places: Mapping[int, tuple[float, float]]) -> None:
    assert node.split is not None
    name, (x, y) = node.split.variable, places[node.id]
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small"}
    for child, rule in zip(node.children, node.split.rules, strict=True):
        (to_x, to_y), label = places[child], rule.removeprefix(f"{name} ").removeprefix("in ")
        ax.plot([x, to_x, to_x], [y, y, to_y], color="0.35", linewidth=1)
        label = _wrapped(label.replace("<=", "≤", 1) if node.split.cut is not None else label, 24)
        ax.text(to_x, y - 0.5 * _LEVEL, label, bbox={"color": "white", "pad": 1.5}, **style)
    p = node.tests.loc["p.value", name]
    text = f"[{node.id}] {_wrapped(name, 22)}\n{'p < 0.001' if p < 0.001 else f'p = {p:.3f}'}"
    ax.text(x, y, text, bbox={"boxstyle": "round,pad=0.4", "fc": "#eef4fb", "ec": "0.35"}, **style)


def draw_tree(
    nodes: Mapping[int, TreeNode], top: int, means: Floats, x: str | None, main: str | None, ax: Axes | None
) -> Axes:
    """See `BetaTree.plot`. The Axes counts in the inches of `figure_size`, and the panels are its insets."""
    import matplotlib.axes

    root, shown, (width, height) = nodes[1].fit, shown_nodes(nodes, top), figure_size(nodes, top)
    along, y, deepest = _abscissa(root, x), root.y.to_numpy(), max(node.depth for node in shown)
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    elif not isinstance(ax, matplotlib.axes.Axes):
        raise ArgumentError(f"A tree is drawn on one Axes, not on a {type(ax).__name__}.")
    ax.set(xlim=(0, width), ylim=(0, height), title=literal("" if main is None else str(main)))
    ax.set_axis_off()
    ends = [node for node in shown if not node.children or node.depth == deepest]
    step, places, first = (width - _MARGIN) / len(ends), {}, None
    for i, node in enumerate(ends):
        box = (_MARGIN + step * (i + 0.04), _MARGIN, 0.92 * step, _PANEL)
        panel = ax.inset_axes(box, transform=ax.transData, sharex=first, sharey=first)
        _draw_panel(panel, along, node, y, means)
        count = sum(not each.children for each in below(nodes, node.id))
        panel.set_title(f"[{node.id}] {node.size}" + f", {count} leaves" * (count > 1), fontsize="small")
        panel.tick_params(labelleft=first is None)
        places[node.id] = _MARGIN + step * (i + 0.5), _MARGIN + _PANEL + _HEADING
        first = first or panel
    assert first is not None
    first.set_ylabel(_wrapped(root.data.response_name, 30), fontsize="small")
    for node in reversed(shown):
        if node.id not in places:
            middle = sum(places[child][0] for child in node.children) / 2
            places[node.id] = middle, _MARGIN + _PANEL + _HEADING + _LEVEL * (deepest - node.depth)
            _draw_split(ax, node, places)
    return ax
