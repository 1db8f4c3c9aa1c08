"""The marks of effect plots: curves in bands, levels with intervals, and rugs."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.core.model_frame import as_columns
from eqlpy.display.axes import literal
from eqlpy.display.panels import panel_grid
from eqlpy.effects.predictors import with_numbers
from eqlpy.formula.times import time_of
from eqlpy.formula.values import Value, vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Band: TypeAlias = tuple[Floats, Floats, Floats]  # estimates, and the ends of their intervals
View: TypeAlias = tuple[
    float | None, float | None
]  # the limits of an axis, where they are not the usual ones
_MOST_NAMED = 30
_MARKERS = "osD^v<>PX*"


def check_axes(ax: Axes | None) -> None:
    if ax is not None:
        panel_grid(1, ax)


def shortened(text: str, width: int = 32) -> str:
    """Leave out the middle of a long name, since names often differ at an end."""
    text = text.strip()
    return literal(text if len(text) <= width else f"{text[: width // 2]}…{text[-(width // 2) + 1 :]}")


def _legend(ax: Axes, handles: Sequence[Any], names: Sequence[str], title: str) -> None:
    if len(names) > 1 or title:
        shown = [shortened(name, 24) for name in names]
        ax.legend(handles, shown, title=shortened(title), fontsize="small", title_fontsize="small")


def within_view(band: Band) -> tuple[Band, View]:
    """Cut off limits that are infinite, or so far out that they would flatten the estimates."""
    estimate, low, high = band
    if not ((known := np.isfinite(estimate)).any() and np.isfinite([low, high]).any()):
        return band, (None, None)
    low, high = (np.where(known & np.isnan(end), far, end) for end, far in ((low, -np.inf), (high, np.inf)))
    least, most, widths = estimate[known].min(), estimate[known].max(), high[known] - low[known]
    span = max(most - least, widths.min() if np.isfinite(widths).any() else abs(most))
    bottom = least - 2 * span if np.nanmin(low) < least - 10 * span else None
    top = most + 2 * span if np.nanmax(high) > most + 10 * span else None
    low, high = (
        np.clip(end, -np.inf if bottom is None else bottom, np.inf if top is None else top)
        for end in (low, high)
    )
    return (estimate, low, high), (bottom, top)


def is_crowded(names: Sequence[str]) -> bool:
    """Say whether names are too many or too long to stand side by side."""
    return len(names) * (max(map(len, names)) + 1.5) > 42


def draw_levels(
    ax: Axes, names: Sequence[str], groups: Sequence[str], by: str, band: Band, horizontal: bool
) -> dict[str, int]:
    """Draw a point and an interval for each name, in a colour for each group, and return the names' places.

    Where they are too many to name, they are put in the order of their estimates.
    """
    from matplotlib.colors import to_rgb

    if len(set(groups)) > len(_MARKERS) or len(set(names)) == 1 < len(groups):
        names = [f"{name} | {group}".strip(" |") for name, group in zip(names, groups, strict=True)]
        groups, by = [""] * len(names), ""
    (codes, levels), (members, labels) = pd.factorize(pd.Index(names)), pd.factorize(pd.Index(groups))
    axis, many = ax.yaxis if horizontal else ax.xaxis, len(levels) > _MOST_NAMED
    if many:
        order = np.argsort(pd.Series(band[0]).groupby(codes).mean().to_numpy(), kind="stable")
        codes, levels = np.argsort(order)[codes], levels[order]
        axis.set_label_text(f"{axis.get_label_text()} ({len(levels):,}, sorted; some named)")
    place = codes + (members - (len(labels) - 1) / 2) * min(0.6 / len(labels), 0.15)
    handles = []
    for i in range(len(labels)):
        at, (estimate, low, high) = place[members == i], (values[members == i] for values in band)
        style: dict[str, Any] = {"color": f"C{i}", "rasterized": len(levels) > 500}
        lines = ax.hlines if horizontal else ax.vlines
        pale = 1 - (1 - np.array(to_rgb(f"C{i}"))) * (
            0.35 if many else 0.7
        )  # opaque, or a crowd would hide the points
        lines(at, low, high, lw=0.8 if many else 1.8, color=tuple(pale), rasterized=style["rasterized"])
        points = (estimate, at) if horizontal else (at, estimate)
        handles += ax.plot(*points, _MARKERS[i], ms=2 if many else 5, **style)
    ticks = np.unique(np.linspace(0, len(levels) - 1, 12 if many else len(levels)).round().astype(int))
    axis.set_ticks(ticks, [shortened(levels[i]) for i in ticks], fontsize=7 if len(ticks) > 15 else "small")
    if horizontal:
        axis.label.set_rotation(90)
    margin = 0.5 + 0.02 * len(levels) * many
    ends = -margin, len(levels) - 1 + margin
    ax.set(**{"ylim": ends[::-1]} if horizontal else {"xlim": ends})
    _legend(ax, handles, list(labels), by)
    return {level: i for i, level in enumerate(levels)}


def on_axis(value: Value) -> Any:
    """Return numbers as they are drawn: dates and times as such, and durations in their unit."""
    time = time_of(value)
    if time is None or time.kind == "difftime":
        return vector(value)
    return pd.DatetimeIndex(as_columns("", value)[""]).tz_localize(None).to_numpy()


def draw_curves(ax: Axes, x: Any, groups: Sequence[str], by: str, band: Band) -> None:
    """Draw a curve in its band for each group."""
    (members, labels), handles = pd.factorize(pd.Index(groups)), []
    for i in range(len(labels)):
        at, (estimate, low, high) = x[members == i], (values[members == i] for values in band)
        alpha = 0.25 if len(labels) < 3 else 0.12
        ax.fill_between(at, low, high, color=f"C{i}", alpha=alpha, lw=0)
        handles += ax.plot(at, estimate, color=f"C{i}")
    if x.dtype.kind == "M":
        import matplotlib.dates

        dates: Any = matplotlib.dates  # which has no types

        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    _legend(ax, handles, list(labels), by)


def draw_rug(ax: Axes, value: Value) -> None:
    """Mark the values of a variable along the foot of a plot; of a crowd, one in each thousandth of the range."""
    x = vector(value)
    x = x[np.isfinite(x)]
    x = x[np.unique(((x - x.min()) / (np.ptp(x) or 1) * 1000).astype(int), return_index=True)[1]]
    low, high = ax.get_ylim()
    at = on_axis(with_numbers(value, x))
    ax.vlines(at, 0, 0.03, transform=ax.get_xaxis_transform(), color="0.2", lw=0.5, alpha=0.6, label="_rug")
    ax.set_ylim(low - 0.02 * (high - low), high)


def caption(ax: Axes, text: str) -> None:
    """Put small print above a panel, in lines that fit it."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    lines = [textwrap.fill(line, max(int(inches * 15), 30)) for line in text.splitlines()]
    ax.set_title(literal("\n".join(lines)), fontsize="small")
