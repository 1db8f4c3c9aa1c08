"""A fit's statistics along a case's weight, and over the negative binomial's α."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.display.axes import Legend, add_legend, labelled_axes, literal
from eqlpy.display.panels import GUIDE, largest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_PATHS = 8
_MOST_PATHS = 3000


def plot_paths(ax: Axes, paths: pd.DataFrame, sizes: Floats, title: str, y_label: str) -> Legend:
    """Draw each column against the weights in the index. Return those of the largest `sizes`, which get colours."""
    ax, paths = labelled_axes(ax, title, "Weight of the case", y_label), paths.sort_index()
    named = sorted(largest(sizes, _NAMED_PATHS))
    entries: Legend = {}
    for j, (name, values) in enumerate(paths.items()):
        colour = f"C{named.index(j)}" if j in named else "0.8"
        (line,) = ax.plot(paths.index, values, ".-", color=colour, markersize=3, zorder=2 + (j in named))
        if j in named:
            entries[str(name)] = line
    ax.axhline(0, color=GUIDE, linestyle=":", linewidth=1)
    return entries


def plot_case_paths(
    ax: Axes, at_one: pd.Series, slack: Floats, title: str, y_label: str, id_n: int, signed: bool
) -> None:
    """Draw every case's influence curve from its value `at_one` and 1 − leverage, and name those that go highest.

    The scale is logarithmic beyond the typical curve, since one of high leverage can be a million times that.
    """
    from matplotlib.collections import LineCollection
    from matplotlib.ticker import FixedLocator

    u, values = np.linspace(0, 1, 41) ** 2, at_one.to_numpy()
    heights = np.abs(values) / slack**2
    order = largest(heights, len(heights))
    if len(order) > _MOST_PATHS:
        title += f", {_MOST_PATHS:,} of {len(order):,} cases"
        spaced = np.linspace(_MOST_PATHS // 2, len(order) - 1, _MOST_PATHS // 2).astype(int)
        order = np.append(order[: _MOST_PATHS // 2], order[spaced])
    curves = values[order, None] / (u + (1 - u) * slack[order, None]) ** 2
    labelled_axes(ax, title, "Weight of the case", y_label)
    rest = np.stack(np.broadcast_arrays(u, curves[id_n:]), axis=-1)
    ax.add_collection(LineCollection(list(rest), colors="0.7", linewidths=0.6, zorder=1))
    entries: Legend = {}
    for i, (label, curve) in enumerate(zip(at_one.index[order[:id_n]], curves, strict=False)):
        name = str(label)[:24]
        name += f" ({i + 1})" * (name in entries)  # labels may repeat
        (entries[name],) = ax.plot(u, curve, color=f"C{i}", zorder=3)
    typical = heights[order][heights[order] > 0]
    linear = 10 ** np.ceil(np.log10(np.median(typical))) if len(typical) else 1
    if len(typical) and typical[0] > 3 * linear:
        width = max(linear, 10 ** np.ceil(np.log10(typical[0]) - 7))
        ticks = width * 10.0 ** np.arange(9)
        ax.set_yscale("asinh", linear_width=width)
        ax.yaxis.set_major_locator(FixedLocator([*-ticks[::-1], 0, *ticks]))
        ax.yaxis.set_minor_locator(FixedLocator([]))
        ax.yaxis.set_major_formatter("{x:g}")
    ax.autoscale_view()
    ax.set(xticks=np.linspace(0, 1, 6), xlim=(-0.02, 1.3 if entries else 1.02))  # with room for the legend
    if signed:
        ax.axhline(0, color=GUIDE, linestyle=":", linewidth=1)
    else:
        ax.set_ylim(bottom=0)
    add_legend(ax, entries, "upper right")


def plot_heat_map(
    ax: Axes, sizes: pd.DataFrame, title: str, scale_label: str, cutoff: float | None, rows: int
) -> None:
    """Colour the `rows` cases whose `sizes` get largest, on a log scale, with a dot where they pass `cutoff`."""
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator, NullFormatter

    top = largest(np.fmax.reduce(sizes.to_numpy(), axis=1), rows)
    values, columns = sizes.to_numpy()[top], np.arange(sizes.shape[1])
    if len(top) < len(sizes):
        title += f", largest {len(top)} of {len(sizes):,} cases"
    labelled_axes(ax, title, "α", "Case")
    positive = values[np.isfinite(values) & (values > 0)]
    if not len(positive):
        return
    high = positive.max()
    low = min(max(np.quantile(positive, 0.05), 1e-4 * high), high / 2)
    image = ax.imshow(
        np.clip(values, low, high), "YlOrRd", LogNorm(low, high), aspect="auto", interpolation="none"
    )
    marks = LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else range(1, 10))
    bar = ax.figure.colorbar(image, ax=ax, label=literal(scale_label), ticks=marks, format="%g")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    if cutoff is not None:
        down, across = np.nonzero(values > cutoff)
        ax.scatter(across, down, s=14, c="black", edgecolors="white", linewidths=0.6)
        ax.set_xlabel(f"α   (dots: beyond {cutoff:.3g})")
    ticks = columns[:: -(-len(columns) // 9)]
    ax.set_xticks(ticks, [f"{value:.3g}" for value in sizes.columns[ticks]], fontsize="small", rotation=45)
    ax.set_yticks(
        range(len(top)), [literal(str(label)[:24]) for label in sizes.index[top]], fontsize="x-small"
    )
