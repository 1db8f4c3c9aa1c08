"""The six panels of ``plot(fit)``, with the quantities that R 4.2 draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_floats, as_whole
from eqlpy.arrays import Floats
from eqlpy.diagnostics.case_frame import CaseFrame, warn_once
from eqlpy.diagnostics.classical import Classical
from eqlpy.diagnostics.leverage_plot import add_cook_contours, add_residual_rays
from eqlpy.display import panel_grid, plot_needles, plot_qq, plot_residuals
from eqlpy.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def case_axis(labels: pd.Index) -> dict[str, Any]:
    """Place needles at their labels if those are rising whole numbers, and otherwise in order."""
    if pd.api.types.is_integer_dtype(labels) and labels.is_monotonic_increasing and labels.is_unique:
        return {"positions": labels.to_numpy(), "x_label": "Case"}
    return {"x_label": "Case, by position"}


def _case_labels(frame: CaseFrame, given: Any) -> Any:
    if given is None:
        return frame.labels
    design, block = frame.fit.data.all_rows("plot()")
    weights, labels = design.per_row(block.prior_weights).to_numpy(), np.asarray(given, dtype=object)
    if labels.shape != weights.shape:
        raise InputError(f"labels_id needs a label for each of the {len(weights):,} rows of residuals(fit).")
    return labels[weights > 0]


@np.errstate(all="ignore")
def draw_glm_panels(
    frame: CaseFrame,
    which: int | Sequence[int],
    main: str | None,
    id_n: int,
    labels_id: Any,
    cook_levels: Sequence[float],
    add_smooth: bool,
    ax: Any,
) -> Axes | Figure:
    """See `GlmFit.plot`."""
    numbers = list(dict.fromkeys(as_whole(k, "which", 1, 6) for k in np.ravel(np.array(which, dtype=object))))
    levels = as_floats(cook_levels, "cook_levels").ravel()
    if not numbers or not np.all(levels > 0):
        raise InputError("which must name at least one panel, from 1 to 6, and cook_levels must be positive.")
    named = {"labels": _case_labels(frame, labels_id), "id_n": as_whole(id_n, "id_n", 0)}
    smooth, cases, linear = as_flag(add_smooth, "add_smooth"), frame.cases, frame.linear
    statistics = Classical(cases, frame.fit.phi())
    standard, cook, h, eta = (
        statistics.rstandard("pearson"),
        statistics.cook(),
        cases.leverage,
        cases.local.eta,
    )
    figure, axes = panel_grid(len(numbers), ax, frame.fit.call if main is None else str(main))
    if numbers != [1]:
        warn_once(frame.gaps(np.isnan(standard), "the dispersion is not positive"))
    fitted = "Fitted values" if linear else "Linear predictor"
    scaled = "Standardized residuals" if linear else "Std. Pearson residuals"

    def scatter(ax: Axes, x: Floats, y: Floats, *texts: str, **more: Any) -> None:
        words = dict(zip(("title", "x_label", "y_label"), texts, strict=True))
        plot_residuals(x, y, **{"smooth": smooth, "robust": linear, "ax": ax, **words, **named, **more})

    for number, panel in zip(numbers, axes, strict=True):
        if number == 1:
            raw, name = (
                (cases.local.residual, "Residuals") if linear else (cases.pearson, "Pearson residuals")
            )
            scatter(panel, eta, raw, "Residuals vs Fitted", fitted, name)
        elif number == 2:
            plot_qq(standard, y_label=scaled, ax=panel, **named)
        elif number == 3:
            scatter(
                panel, eta, np.sqrt(np.abs(standard)), "Scale-Location", fitted, f"√|{scaled}|", level=None
            )
            panel.set_ylim(bottom=0)
        elif number == 4:
            title = "Cook's distance"
            plot_needles(cook, title=title, y_label=title, ax=panel, **case_axis(frame.labels), **named)
        elif number == 5 and np.ptp(h) <= 1e-10 * h.mean():
            cell = (
                np.unique(np.round((eta - eta.min()) / (np.ptp(eta) or 1), 9), return_inverse=True)[1] + 1.0
            )
            scatter(panel, cell, standard, "Constant leverage", "Cell, in order of fitted value", scaled)
            panel.locator_params(axis="x", integer=True)
        elif number == 5:
            scatter(panel, h, standard, "Residuals vs Leverage", "Leverage", scaled, extremeness=cook)
            add_cook_contours(panel, levels.tolist(), cases.rank)
        else:
            texts = "Cook's distance vs Leverage", "Leverage h / (1 − h)", "Cook's distance"
            scatter(panel, h / cases.slack, cook, *texts, level=None)
            if np.any(cook > 0):
                add_residual_rays(panel, np.nanmax(np.abs(standard)), cases.rank)
    return axes[0] if len(axes) == 1 else figure
