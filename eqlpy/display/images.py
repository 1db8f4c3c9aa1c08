"""Plots as the bytes of an image file."""

import io
from collections.abc import Callable
from typing import Any, Literal

FORMATS = ("png", "pdf", "svg", "eps", "ps", "jpg", "jpeg", "tif", "tiff")
DPI = 150
LAYOUT: Literal["constrained"] | None = "constrained"


def render(
    draw: Callable[[Any], object],
    panels: tuple[int, int] = (1, 1),
    format: str = "png",
    size: tuple[float, float] | None = None,
) -> bytes:
    """Let `draw` fill a new Axes, or the rows and columns of `panels`. `size` is in inches."""
    from matplotlib.figure import Figure  # unlike pyplot, it never looks for a screen

    figure = Figure(figsize=size or (4 + 3 * panels[1], 2 + 2.8 * panels[0]), layout=LAYOUT)
    draw(figure.subplots(*panels))
    image = io.BytesIO()
    figure.savefig(image, format=format, dpi=DPI)
    return image.getvalue()
