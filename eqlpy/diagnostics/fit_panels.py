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
from eqlpy.display.panels import GUIDE, panel_grid, plot_needles, plot_qq, plot_residuals
from eqlpy.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
