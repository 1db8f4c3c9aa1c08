"""One curve, with the commonest of R's graphical arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats
from eqlpy.display.axes import labelled_axes, literal
from eqlpy.errors import ArgumentError, InputError, did_you_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS: dict[str, dict[str, Any]] = {
    "l": {},
    "p": {"linestyle": "none", "marker": "o"},
    "b": {"marker": "o"},
    "o": {"marker": "o"},
    "s": {"drawstyle": "steps-post"},
    "S": {"drawstyle": "steps-pre"},
    "h": {},
    "n": {"linestyle": "none"},
}
# R's name, matplotlib's, and what R's numbers from 1 on stand for.
_R_STYLES: dict[str, tuple[str, list[str]]] = {
    "lwd": ("linewidth", []),
    "col": ("color", ["black", "#DF536B", "#61D04F", "#2297E6", "#28E2E5", "#CD0BBC", "#F5C710", "#9E9E9E"]),
    "lty": ("linestyle", ["solid", "dashed", "dotted", "dashdot"]),
}


def _line_properties(style: Mapping[str, Any]) -> dict[str, Any]:
    """Translate R's names, and refuse what a line cannot take before any figure is opened."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    known = [name[4:] for name in dir(Line2D) if name.startswith("set_")]
    properties = {}
    for given, value in style.items():
        name, numbered = _R_STYLES.get(given, (given, []))
        if name not in known:
            hint = did_you_mean(name, [*known, *_R_STYLES, "do_annotate", "main", "sub", "xlab", "ylab"])
            raise ArgumentError(f"plot() has no argument {name!r}.{hint}")
        by_number = numbered and isinstance(value, int) and value > 0
        properties[name] = numbered[(value - 1) % len(numbered)] if by_number else value
    try:
        properties = normalize_kwargs(properties, Line2D)
        Line2D([], [], **properties)
    except (TypeError, ValueError) as error:
        raise InputError(f"The line cannot be drawn in this style: {error}") from None
    return properties


def plot_curve(
    x: Floats,
    y: Floats,
    texts: Sequence[str],
    note: str | None,
    kind: str,
    style: Mapping[str, Any],
    ax: Axes | None,
) -> Axes:
    """Draw y against x, in the order of x, under the `texts` of the title and the two axes.

    `kind` is R's plot type, `note` goes in the emptier upper corner, and `style` holds line properties.
    """
    kind = match_arg(kind, list(_KINDS), "type")
    limits = {name: style[name] for name in ("xlim", "ylim") if name in style}
    properties = _KINDS[kind] | _line_properties({k: v for k, v in style.items() if k not in limits})
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    heights = y[np.isfinite(y)]
    if len(x) == 1 and kind == "l":
        properties.setdefault("marker", "o")
    if kind == "h":
        x, y = np.repeat(x, 3), np.column_stack([np.zeros_like(y), y, np.full_like(y, np.nan)]).ravel()
    ax = labelled_axes(ax, *texts)
    ax.plot(x, y, **properties)
    ax.set(**limits)
    if note is not None:
        quarter = len(heights) // 4 + 1
        left = len(heights) > 0 and heights[:quarter].max() < heights[-quarter:].max()
        place, side = (0.03, "left") if left else (0.97, "right")
        ax.text(place, 0.96, literal(note), transform=ax.transAxes, ha=side, va="top")
    return ax
