"""The guide lines of R's two plots against leverage."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from eqlpy.display.panels import GUIDE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _name_line(ax: Axes, value: float, x: float, y: float, below: bool = False) -> None:
    ax.text(x, y, f"{value:g} ", color=GUIDE, fontsize="small", ha="right", va="top" if below else "bottom")


def add_cook_contours(ax: Axes, levels: Sequence[float], rank: int) -> None:
    """Draw where Cook's distance has these `levels`, in a plot of standardized residuals against leverage."""
    right, (low, high) = min(ax.get_xlim()[1], 1.02), ax.get_ylim()
    ax.set(xlim=(0, right), ylim=(low, high))
    h = np.linspace(0, min(right, 1), 400)[1:]
    visible = []
    for level in levels:
        for sign in (1, -1):
            curve = sign * np.sqrt(level * rank * (1 - h) / h)
            if len(inside := np.flatnonzero((low < curve) & (curve < high))):
                visible += ax.plot(h, curve, color=GUIDE, linestyle="--", linewidth=0.9)
                middle = inside[len(inside) // 2]
                _name_line(ax, level, h[middle], curve[middle], below=sign > 0)
    if visible:
        ax.legend(visible[:1], ["Cook's distance"], fontsize="small", frameon=False)


def add_residual_rays(ax: Axes, largest: float, rank: int) -> None:
    """Draw where the standardized residual is constant, in a plot of Cook's distance against h/(1 − h)."""
    from matplotlib.ticker import MaxNLocator

    right, top = ax.get_xlim()[1], ax.get_ylim()[1]
    ax.set(xlim=(0, right), ylim=(0, top))
    # The rays fan out over the panel, and one outlier cannot push them all against its edge.
    steepest = min(largest, np.sqrt(4 * rank * top / right))
    for size in MaxNLocator(4, steps=[1, 2, 5]).tick_values(0, steepest)[1:]:
        slope = size**2 / rank
        if (end := min(right, top / slope)) < right / 10:
            continue
        ax.plot([0, end], [0, slope * end], color=GUIDE, linestyle="--", linewidth=0.9)
        _name_line(ax, size, 0.9 * end, 0.9 * slope * end)
