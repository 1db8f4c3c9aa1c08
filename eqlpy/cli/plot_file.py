"""The file that ``--plot`` names."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from eqlpy.cli.reporting import write_whole
from eqlpy.errors import InputError

_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".ps", ".jpg", ".jpeg", ".tif", ".tiff")


def check_plot_path(path: Path) -> None:
    """Refuse a path that cannot work, before time is spent on a fit."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot needs a file name that ends in one of {', '.join(_SUFFIXES)}, not {path}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder.")


def save_plot(path: Path, draw: Callable[[Any], object], panels: tuple[int, int] = (1, 1)) -> None:
    """Let `draw` fill a new Axes, or the rows and columns of `panels`, and save the figure."""
    from matplotlib.figure import Figure  # unlike pyplot, it never looks for a screen

    figure = Figure(figsize=(4 + 3 * panels[1], 2 + 2.8 * panels[0]), layout="constrained")
    draw(figure.subplots(*panels))
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, image.getvalue())
