"""The diagnostic panels of a `dglm`."""

from __future__ import annotations

import numbers
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from eqlpy.display.panels import panel_grid, plot_qq, plot_residuals
from eqlpy.errors import InputError
from eqlpy.models.dglm.equations import NO_RESIDUAL, Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _read_panels(which: Any, id_n: Any) -> list[int]:
    chosen = list(which) if isinstance(which, list | tuple | range | np.ndarray) else [which]
    if not chosen or not all(isinstance(i, numbers.Integral) and 1 <= int(i) <= 4 for i in chosen):
        raise InputError(f"which must hold numbers of panels from 1 to 4, not {which!r}.")
    if not isinstance(id_n, numbers.Integral) or id_n < 0:
        raise InputError(f"id_n must be the number of rows to label, not {id_n!r}.")
    return [int(i) for i in chosen]


def draw_dglm_panels(point: Point, title: str, which: Any, id_n: int, ax: Any) -> Figure | Axes:
    """Draw what `DglmFit.plot` describes."""
    chosen = _read_panels(which, id_n)
    kind = "Pearson" if point.method.pseudo else "deviance"
    with np.errstate(all="ignore"):
        ratio = point.u / np.where(point.spare > NO_RESIDUAL, point.spare, np.nan)  # has mean 1
        standardized, spread = np.copysign(np.sqrt(ratio), point.local.residual), np.sqrt(point.phi)
        # The cube root of a χ² variable is near normal (Wilson and Hilferty).
        of_dispersion = (np.cbrt(ratio) - 7 / 9) / np.sqrt(2 / 9)
    common: dict[str, Any] = {"labels": point.joint.block.labels, "id_n": id_n}
    label = f"Std. {kind} residual"
    panels = {
        1: partial(
            plot_residuals, point.local.mu, standardized, title="Mean", x_label="Fitted mean", y_label=label
        ),
        2: partial(plot_qq, standardized, y_label=label, diagonal=True),
        3: partial(
            plot_residuals,
            spread,
            spread * np.abs(standardized),
            title="Spread",
            x_label="Root of the fitted dispersion",
            y_label=f"Size of the {kind} residual",
            extremeness=np.abs(standardized),
            smooth=False,
            level=None,
            diagonal=True,
        ),
        4: partial(
            plot_residuals,
            np.log(point.phi),
            of_dispersion,
            title="Dispersion",
            x_label="Log of the fitted dispersion",
            y_label="Std. residual of the dispersion",
        ),
    }
    figure, axes = panel_grid(len(chosen), ax, title)
    for number, own in zip(chosen, axes, strict=True):
        panels[number](ax=own, **common)
    return axes[0] if len(axes) == 1 else figure
