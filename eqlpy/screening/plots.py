"""Plots for two-level experiments: the half-normal plot, and statistics beside their limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.display.axes import Legend, add_legend, labelled_axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ACTIVE, _INERT, _LIMIT = "#D55E00", "#0072B2", "0.15"


def plot_half_normal(
    effects: pd.DataFrame, scale: float, margin: float | None, title: str, ax: Axes | None
) -> Axes:
    """Draw the `effects`, whose sizes ascend, with the line of slope `scale` that noise would follow.

    The active effects are named, and the three largest in any case.
    """
    sizes, names, active = effects["Estimate"].abs().to_numpy(), effects.index, effects["location"].to_numpy()
    quantiles = scipy.special.ndtri(0.5 + (np.arange(len(sizes)) + 0.5) / (2 * len(sizes)))
    ax = labelled_axes(ax, title, "Half-normal quantile", "|Coefficient|")
    entries: Legend = {}
    for label, marks, style in [("active", active, ("D", _ACTIVE)), ("not active", ~active, ("o", _INERT))]:
        if marks.any():
            (entries[label],) = ax.plot(quantiles[marks], sizes[marks], style[0], color=style[1], zorder=3)
    end = quantiles[-1] * 1.08
    (entries["noise"],) = ax.plot([0, end], [0, scale * end], color="0.6")
    if margin is not None:
        entries["limit"] = ax.axhline(margin, color=_LIMIT, linestyle="dashed", linewidth=1)
    top = 1.1 * max(sizes[-1], margin or 0, scale * end)
    floor = 0.0
    for i in np.flatnonzero(active | (np.arange(len(sizes)) >= len(sizes) - 3)).tolist():
        height = max(sizes[i] + 0.025 * top, floor)  # names of like effects are stacked
        floor = height + 0.045 * top
        leader = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "relpos": (1, 0.5)}
        place = (quantiles[i] - 0.02 * end, height)
        ax.annotate(literal(names[i]), (quantiles[i], sizes[i]), place, ha="right", va="center", fontsize="small",
                    arrowprops=leader if height > sizes[i] + 0.05 * top else None)  # fmt: skip
    ax.set(xlim=(0, end), ylim=(-0.02 * top, max(top, floor)))
    add_legend(ax, entries, "upper left")
    return ax


def plot_bars(
    labels: Sequence[str],
    values: Floats,
    marked: Bools,
    *,
    limits: Floats | None,
    legend: tuple[str, str],
    title: str,
    x_label: str,
    ax: Axes | None = None,
) -> Axes:
    """Draw a bar for each label from the top down, and a tick at its limit. An infinite bar fills the plot."""
    own = ax is None
    ax = labelled_axes(ax, title, x_label, "")
    if own:
        ax.figure.set(figheight=min(max(4.8, 0.2 * len(labels)), 30))
    sizes = np.abs(values if limits is None else np.append(values, limits))
    reach = 1.15 * sizes[np.isfinite(sizes)].max(initial=0) or 1
    values, rows = np.clip(np.nan_to_num(values), -reach, reach), np.arange(len(labels))
    entries: Legend = {}
    for label, marks, colour, hatch in zip(
        legend, (marked, ~marked), (_ACTIVE, _INERT), ("//", ""), strict=True
    ):
        if marks.any():
            entries[label] = ax.barh(
                rows[marks], values[marks], 0.7, color=colour, hatch=hatch, edgecolor="w"
            )[0]
    if limits is not None:
        heights = (rows[:, None] + [-0.45, 0.45, np.nan]).ravel()
        ax.plot(np.repeat(np.copysign(limits, values), 3), heights, color=_LIMIT, linewidth=1.5)
        (entries["limit"],) = ax.plot([], [], "|", color=_LIMIT, markersize=10, markeredgewidth=1.5)
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.set_yticks(rows, [literal(label) for label in labels], fontsize="small")
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.set_xlim(right=max(ax.get_xlim()[1] * 1.25, 0.3 * reach))  # room for the legend
    add_legend(ax, entries)
    return ax
