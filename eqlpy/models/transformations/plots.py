"""Plots that choose a transformation together with the dispersion effects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.display.axes import Legend, add_legend, labelled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv"
_NAMED = len(_COLOURS)  # curves, beyond which the rest are grey
_REST: dict[str, Any] = {"color": "0.7", "linewidth": 0.8, "zorder": 1}


def _style(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def plot_deviance_curves(
    curves: pd.DataFrame, minima: pd.DataFrame, baseline: str, *, title: str, y_label: str, ax: Axes | None
) -> Axes:
    """Draw the columns of `curves`. `minima` has the place and value of each minimum, from the least up."""
    ax = labelled_axes(ax, title, "lambda", y_label)
    named = [name for name in minima.index if name != baseline][:_NAMED]
    legend: Legend = {}
    for name, (x, y) in zip(minima.index, minima.to_numpy(), strict=True):
        style, label = _REST, "others"
        if name == baseline:
            style, label = {"color": "black", "linewidth": 2.2, "zorder": 1.5}, "constant dispersion"
        elif name in named:
            style, label = _style(named.index(name)), name
        (legend[label],) = ax.plot(curves.index, curves[name], **style)
        ax.plot(x, y, "D", color=style["color"], markersize=3 if style is _REST else 5)
    low, high = minima.iloc[:, 1].min(), minima.iloc[:, 1].max()
    # Steep flanks would flatten the minima.
    top = min(np.nanmax(curves.to_numpy()), high + max(high - low, 25))
    if top > low:
        ax.set_ylim(low - 0.05 * (top - low), top + 0.05 * (top - low))
    add_legend(ax, legend)
    return ax


def plot_effect_curves(effects: pd.DataFrame, names: Sequence[str], *, title: str, ax: Axes | None) -> Axes:
    """Draw each column against λ, and name the largest. Its place in `names` gives a term its style."""
    ax = labelled_axes(ax, title, "lambda", "t, or the root of F")
    largest = set(effects.abs().max().nlargest(_NAMED).index)
    legend: Legend = {}
    marker = "o" if len(effects) == 1 else ""
    for name in sorted(effects.columns, key=lambda name: name not in largest):
        style, label = (_style(names.index(name)), name) if name in largest else (_REST, "others")
        (legend[label],) = ax.plot(effects.index, effects[name], marker=marker, **style)
    legend["within ±2"] = ax.axhspan(-2 * (effects.to_numpy() < 0).any(), 2, color="0.93", zorder=0)
    add_legend(ax, legend)
    return ax


def plot_spread_lines(
    cells: pd.DataFrame, factor: str | None, intercepts: Floats, slope: float, title: str, ax: Axes | None
) -> Axes:
    """Draw the cells at each level of `factor` on log scales, with the line log sd = intercept + `slope` log mean."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    means, sds = cells["mean"].to_numpy(), cells["sd"].to_numpy()
    names, group = [""], np.zeros(len(cells), dtype=np.intp)
    if factor is not None:
        group, levels = pd.factorize(cells.index.get_level_values(factor))
        names = [f"{factor} = {level}" for level in levels]
    ax = labelled_axes(ax, title, "Mean of the cell", "Standard deviation of the cell")
    legend: Legend = {}
    for number, (name, intercept) in enumerate(zip(names, intercepts, strict=True)):
        own, style = group == number, _style(number)
        ends = np.array([means[own].min(), means[own].max()])
        ax.plot(ends, np.exp(intercept + slope * np.log(ends)), linewidth=1, **style)
        (legend[name],) = ax.plot(
            means[own], sds[own], _MARKERS[number % len(_MARKERS)], color=style["color"]
        )
    ax.set(xscale="log", yscale="log")
    for axis, values in ((ax.xaxis, means), (ax.yaxis, sds)):
        decades = np.ptp(np.log10(values))
        axis.set_major_locator(
            MaxNLocator(6) if decades < 1 else LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
        )
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter("{x:g}")
    add_legend(ax, legend if 1 < len(legend) <= 12 else {})
    return ax
