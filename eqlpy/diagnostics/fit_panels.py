"""The six panels of ``plot(fit)``, with the quantities that R draws."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_floats
from eqlpy.arrays import Floats
from eqlpy.conventions import conventions
from eqlpy.diagnostics.case_frame import CaseFrame, warn_once
from eqlpy.diagnostics.classical import Classical
from eqlpy.display.axes import Drawn, SomeAxes
from eqlpy.display.case_labels import CaseLabels
from eqlpy.display.panels import (
    ACCENT,
    GUIDE,
    Panel,
    Which,
    chosen_panels,
    draw_panels,
    half_normal_scores,
    plot_half_normal,
    plot_needles,
    plot_qq,
    plot_residuals,
)
from eqlpy.errors import InputError
from eqlpy.graphical import apply_graphical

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


def case_axis(labels: pd.Index) -> dict[str, Any]:
    """Place needles at their labels if those are rising whole numbers, and otherwise in order."""
    if pd.api.types.is_integer_dtype(labels) and labels.is_monotonic_increasing and labels.is_unique:
        return {"positions": labels.to_numpy(), "x_label": "Case"}
    return {"x_label": "Case, by position"}


def _case_labels(frame: CaseFrame, given: ArrayLike | None) -> CaseLabels:
    if given is None:
        return frame.labels
    design, block = frame.fit.data.all_rows("plot()")
    weights, labels = design.per_row(block.prior_weights).to_numpy(), np.asarray(given, dtype=object)
    if labels.shape != weights.shape:
        raise InputError(f"labels_id needs a label for each of the {len(weights):,} rows of residuals(fit).")
    return labels[weights > 0]


@np.errstate(all="ignore")
def _half_normal(sizes: Floats, **given: Any) -> None:
    """Draw the half-normal plot with its line through the quartiles."""
    ax = plot_half_normal(sizes, y_label="|Std. deviance residuals|", title="Q-Q Residuals", **given)
    if len(sizes := sizes[np.isfinite(sizes)]) > 1:
        scores, quartiles = scipy.special.ndtri([0.625, 0.875]), np.quantile(sizes, [0.25, 0.75])
        ends = half_normal_scores(len(sizes))[[0, -1]]
        line = quartiles[0] + np.ptp(quartiles) / np.ptp(scores) * (ends - scores[0])
        ax.plot(ends, line, color=ACCENT, linestyle="--", linewidth=1)


def draw_glm_panels(
    frame: CaseFrame,
    which: Which,
    main: str | None,
    id_n: int,
    labels_id: ArrayLike | None,
    cook_levels: Sequence[float],
    add_smooth: bool,
    ax: SomeAxes,
) -> Drawn:
    """See `GlmFit.plot`."""
    if not np.all((levels := as_floats(cook_levels, "cook_levels").ravel()) > 0):
        raise InputError(f"cook_levels must be positive, not {cook_levels!r}.")
    cases, linear, statistics = frame.cases, frame.linear, Classical(frame.cases, frame.fit.phi())
    standard = statistics.rstandard("pearson")
    cook = statistics.cook()
    h = cases.leverage
    eta = cases.local.eta
    raw, name = (cases.local.residual, "Residuals") if linear else (cases.pearson, "Pearson residuals")
    fitted = "Fitted values" if linear else "Linear predictor"
    scaled, distance = "Standardized residuals" if linear else "Std. Pearson residuals", "Cook's distance"
    scatter = partial(plot_residuals, smooth=as_flag(add_smooth, "add_smooth"), robust=linear)

    def scale_location(**given: Any) -> None:
        roots = np.sqrt(np.abs(standard))
        scatter(eta, roots, "Scale-Location", fitted, f"√|{scaled}|", level=None, **given).set_ylim(bottom=0)

    def by_cell(**given: Any) -> None:
        cell = np.unique(np.round((eta - eta.min()) / (np.ptp(eta) or 1), 9), return_inverse=True)[1] + 1.0
        own = scatter(cell, standard, "Constant leverage", "Cell, in order of fitted value", scaled, **given)
        own.locator_params(axis="x", integer=True)

    def by_leverage(**given: Any) -> None:
        given |= {"smooth": False} if conventions().leverage_panel_unsmoothed else {}
        own = scatter(h, standard, "Residuals vs Leverage", "Leverage", scaled, extremeness=cook, **given)
        add_cook_contours(own, levels.tolist(), cases.rank)

    def cook_by_leverage(**given: Any) -> None:
        texts = f"{distance} vs Leverage", "Leverage h / (1 − h)", distance
        own = scatter(h / cases.slack, cook, *texts, level=None, **given)
        if np.any(cook > 0):
            add_residual_rays(own, np.nanmax(np.abs(standard)), cases.rank)

    panels: dict[int, Panel] = {
        1: partial(scatter, eta, raw, "Residuals vs Fitted", fitted, name),
        2: partial(plot_qq, standard, y_label=scaled),
        3: scale_location,
        4: partial(plot_needles, cook, title=distance, y_label=distance, **case_axis(frame.labels)),
        5: by_cell if np.ptp(h) <= 1e-10 * h.mean() else by_leverage,
        6: cook_by_leverage,
    }
    if conventions().half_normal_panel and not frame.fit.least_squares:
        panels[2] = partial(_half_normal, np.abs(statistics.rstandard("deviance")))
    title = frame.fit.call if main is None else str(main)
    drawn = draw_panels(panels, which, id_n, title, ax, _case_labels(frame, labels_id))
    if main is not None and ax is not None:
        apply_graphical(drawn, {"main": main})
    if chosen_panels(which, len(panels)) != [1]:
        warn_once(frame.gaps(np.isnan(standard), "the dispersion is not positive"))
    return drawn
