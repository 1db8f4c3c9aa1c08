"""R's graphical parameters, which every plot takes."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from eqlpy.errors import InputError

GRAPHICAL = ("main", "sub", "xlab", "ylab", "xlim", "ylim", "las")


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def check_graphical(given: Mapping[str, Any]) -> None:
    """Refuse bad values before anything is drawn."""
    for name, value in given.items():
        if name.endswith("lim"):
            try:
                low, high = value
                nothing = (high - low) * 0  # NaN unless both are finite, and dates pass too
                fine = nothing == nothing and low != high
            except (TypeError, ValueError):
                fine = False
            if not fine:
                raise InputError(f"{name} must be two different numbers, such as (0, 1), not {value!r}.")
        elif name == "las" and (np.ndim(value) or value not in (0, 1, 2, 3)):
            raise InputError(f"las must be 0, 1, 2 or 3, not {value!r}.")


def apply_graphical(drawn: Any, given: Mapping[str, Any], ax: Any = None) -> None:
    """Put R's titles, labels and limits on an Axes, or on the panels of a Figure: all, or the user's `ax`."""
    whole = hasattr(drawn, "suptitle")
    if not (whole or hasattr(drawn, "set_title")):  # a function that returns numbers, and may have drawn them
        pyplot = sys.modules.get("matplotlib.pyplot")
        if ax is None and not (pyplot and pyplot.get_fignums()):
            return
        drawn = pyplot.gca() if ax is None and pyplot else ax
    texts = {name: literal(str(value)) for name, value in given.items()}
    if "main" in given:
        (drawn.suptitle if whole else drawn.set_title)(texts["main"])
    if "sub" in given and whole:
        drawn.supxlabel(texts["sub"], fontsize="medium")
    panels = [drawn] if not whole else drawn.axes if ax is None else np.ravel(np.asarray(ax, dtype=object))
    for ax in panels:
        if ax.get_label() == "<colorbar>":
            continue
        ax.set(**{f"{name}el": texts[name] for name in ("xlab", "ylab") if name in given})
        ax.set(**{name: tuple(given[name]) for name in ("xlim", "ylim") if name in given})
        if "sub" in given and not whole:
            ax.set_xlabel(f"{ax.get_xlabel()}\n{texts['sub']}")
        if given.get("las") in (2, 3):
            ax.tick_params(axis="x", labelrotation=90)
