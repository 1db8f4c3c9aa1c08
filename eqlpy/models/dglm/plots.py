"""The diagnostic panels of a `dglm`."""

from __future__ import annotations

from functools import partial

import numpy as np

from eqlpy.display.axes import Drawn, SomeAxes
from eqlpy.display.panels import Which, draw_panels, plot_qq, plot_residuals
from eqlpy.models.dglm.equations import NO_RESIDUAL, Point


def draw_dglm_panels(point: Point, title: str, which: Which, id_n: int, ax: SomeAxes) -> Drawn:
    """Draw what `DglmFit.plot` describes."""
    kind = "Pearson" if point.method.pseudo or point.method.power else "deviance"
    with np.errstate(all="ignore"):
        squares = point.pearson if point.method.power else point.u
        ratio = squares / np.where(point.spare > NO_RESIDUAL, point.spare, np.nan)  # has mean 1
        standardized, spread = np.copysign(np.sqrt(ratio), point.local.residual), np.sqrt(point.phi)
        # The cube root of a χ² variable is near normal (Wilson and Hilferty).
        of_dispersion = (np.cbrt(ratio) - 7 / 9) / np.sqrt(2 / 9)
        if point.method.power:  # nothing here is χ², but the scores have the mean 0
            of_dispersion = (point.u - point.a) / np.sqrt(2 * point.worth)
    label, sizes = f"Std. {kind} residual", np.abs(standardized)
    agreement = partial(plot_residuals, extremeness=sizes, smooth=False, level=None, diagonal=True)
    spread_texts = "Spread", "Root of the fitted dispersion", f"Size of the {kind} residual"
    dispersion_texts = "Dispersion", "Log of the fitted dispersion", "Std. residual of the dispersion"
    panels = {
        1: partial(plot_residuals, point.local.mu, standardized, "Mean", "Fitted mean", label),
        2: partial(plot_qq, standardized, y_label=label, diagonal=True),
        3: partial(agreement, spread, spread * sizes, *spread_texts),
        4: partial(plot_residuals, np.log(point.phi), of_dispersion, *dispersion_texts),
    }
    return draw_panels(panels, which, id_n, title, ax, point.joint.block.labels)
