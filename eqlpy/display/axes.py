"""What the plots have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eqlpy.graphical import literal as literal

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These are text, since matplotlib is loaded only when something is drawn.
SomeAxes: TypeAlias = "Axes | Sequence[Axes] | NDArray[np.object_] | None"  # one for each panel
Drawn: TypeAlias = "Axes | Figure"  # the Axes of a single panel, or the Figure of several
Legend: TypeAlias = "dict[str, Artist]"
Place: TypeAlias = Literal["best", "upper right", "upper left", "lower right", "lower left"]


def labelled_axes(ax: Axes | None, title: str, x_label: str, y_label: str) -> Axes:
    """Label the caller's Axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    ax.set_title(literal(title), wrap=True)
    ax.set_xlabel(literal(x_label))
    ax.set_ylabel(literal(y_label), rotation=90 if len(y_label) > 2 else 0)  # a turned "l" reads as a dash
    return ax


def percent(level: float) -> str:
    """Write a confidence level."""
    return f"{100 * level:.10g}%"


def add_legend(ax: Axes, entries: Legend, place: Place = "best") -> None:
    """Add a legend, if there is something to explain."""
    if entries:
        ax.legend(entries.values(), map(literal, entries), loc=place, fontsize="small", framealpha=1)
