"""The profile of one parameter, and the surface of two."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.display.axes import Legend, Place, add_legend, labelled_axes, percent
from eqlpy.display.numbers import format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_BANDS = 10
_HATCH = "////"


class Outline(NamedTuple):
    """A profile of one parameter as it is drawn: its points, which of them were computed, and its highest."""

    x: Floats
    values: Floats
    computed: Bools
    best: tuple[float, float]


class Look(NamedTuple):
    """What a profile and a surface both show. `cutoff` is the height that bounds the confidence set at `level`."""

    title: str
    criterion: str
    cutoff: float | None
    level: float
    do_bw: bool
    show_max: bool


def plot_profile(
    outline: Outline,
    name: str,
    interval: tuple[float, float] | None,
    do_points: bool,
    look: Look,
    ax: Axes | None,
) -> Axes:
    """Draw a profile of the parameter `name`, with its maximum and its confidence interval.

    Its `x` ascends, and a value that is not finite leaves a gap. `do_points` marks the computed points. An end
    of the `interval` outside the range of `x`, infinite or NaN appears in the legend only.
    """
    x, values, computed, best = outline
    finite = np.isfinite(values)
    curve, peak, limit = ("black", "black", "0.35") if look.do_bw else ("#0072B2", "#D55E00", "#007A5A")
    ax = labelled_axes(ax, look.title, name, look.criterion)
    _scale_axis(ax, x)
    ax.plot(x, np.where(finite, values, np.nan), color=curve)

    # A point between two gaps is no part of any line, so it would vanish without a marker.
    beside = np.pad(finite, 1)
    marked = finite & ((computed & do_points) | ~(beside[:-2] | beside[2:]))
    if marked.any():
        ax.plot(x[marked], values[marked], "o", color=curve, markerfacecolor="white", markersize=4.5)
    if not finite.all():
        ax.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)  # failed ends show as gaps too

    legend: Legend = {}
    if look.show_max:
        (legend[_maximum_label([name], best[:1])],) = ax.plot(*best, "D", color=peak, zorder=3)
    if (cutoff := look.cutoff) is not None and np.isfinite(cutoff):
        line = ax.axhline(cutoff, color=limit, linestyle="--", linewidth=1)
        if interval is None:
            legend[f"{percent(look.level)} cutoff"] = line
        else:
            lower, upper = (format_number(end, 4) for end in interval)
            legend[f"{percent(look.level)} interval ({lower}, {upper})"] = line
            for end, side in zip(interval, (1, -1), strict=True):
                if x.min() <= end <= x.max():
                    _mark_end(ax, end, cutoff, side, limit)
    ax.autoscale_view()
    add_legend(ax, legend)
    return ax


def plot_overlay(
    curves: Mapping[str, tuple[Floats, Floats, float]],
    *,
    name: str,
    fall: float,
    level: float,
    do_bw: bool,
    ax: Axes | None,
) -> Axes:
    """Draw labelled profiles (x, values less their maximum, the best x) with the cut-off at −`fall`."""
    ax = labelled_axes(ax, "Profiles", name, "Criterion less its maximum")
    _scale_axis(ax, np.concatenate([x for x, _, _ in curves.values()]))
    colours = cycle(["black"] if do_bw else ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "black"])
    legend: Legend = {}
    for (label, (x, values, best)), colour, style in zip(
        curves.items(), colours, cycle(["-", "--", "-.", ":"])
    ):
        (legend[f"{label} ({format_number(best, 4)})"],) = ax.plot(x, values, color=colour, linestyle=style)
        ax.plot(best, 0, "D", color=colour, markersize=5)
    legend[f"{percent(level)} cutoff"] = ax.axhline(-fall, color="0.5", linewidth=1)
    ax.set_ylim(max(ax.get_ylim()[0], -5 * fall), 0.15 * fall)
    add_legend(ax, legend)
    return ax


def _maximum_label(names: Sequence[str], best: Sequence[float]) -> str:
    return "maximum at " + ", ".join(
        f"{name} = {format_number(x, 4)}" for name, x in zip(names, best, strict=True)
    )


def _scale_axis(ax: Axes, x: Floats) -> None:
    """Use a logarithmic axis for points that crowd into the first tenth of a linear one."""
    crowded = x.min() > 0 and x.max() > 100 * x.min() and np.median(x) < x.max() / 10
    if crowded:
        ax.set_xscale("log")
    ax.ticklabel_format(axis="both" if ax.get_xscale() == "linear" else "y", useOffset=False)


def _mark_end(ax: Axes, end: float, cutoff: float, side: int, color: str) -> None:
    """Label an end on its outer side above the cutoff, where neither the curve nor the other label is."""
    ax.axvline(end, color=color, linestyle=":", linewidth=1)
    ax.annotate(
        format_number(end, 4),
        (end, cutoff),
        xytext=(-4 * side, 3),
        textcoords="offset points",
        ha="right" if side > 0 else "left",
        va="bottom",
        color=color,
    )


def plot_surface(
    x: Floats,
    y: Floats,
    values: Floats,
    names: Sequence[str],
    best: Sequence[float],
    look: Look,
    ax: Axes | None,
) -> Axes:
    """Draw filled levels with the maximum, which is at `best`, and the confidence region.

    `x` and `y` ascend, and either may be a single value. `values` has a row for each y. Where it is not
    finite the plot is left unfilled, and hatched.
    """
    from matplotlib.lines import Line2D
    from matplotlib.patches import Rectangle

    ax = labelled_axes(ax, look.title, *names)
    # Contours need two values on each axis, so a single value is drawn as a strip around it.
    if len(x) == 1:
        ax.set_xticks(x)
        x, values = x + np.array([-0.5, 0.5]), np.repeat(values, 2, axis=1)
    if len(y) == 1:
        ax.set_yticks(y)
        y, values = y + np.array([-0.5, 0.5]), np.repeat(values, 2, axis=0)
    finite = np.isfinite(values)
    surface = np.ma.masked_array(values, ~finite)

    legend: Legend = {}
    if finite.any():
        _fill(ax, x, y, surface, look.do_bw, look.criterion)
    if look.show_max:
        (legend[_maximum_label(names, best)],) = ax.plot(
            *best, "D", color="black" if look.do_bw else "#D55E00", markeredgecolor="white", clip_on=False
        )
    if (cutoff := look.cutoff) is not None and finite.any() and surface.min() < cutoff < surface.max():
        ax.contour(x, y, surface, [cutoff], colors="black", linestyles="--", linewidths=1.3)
        legend[f"{percent(look.level)} region"] = Line2D([], [], color="black", linestyle="--", linewidth=1.3)
    if not finite.all():
        ground = Rectangle((x[0], y[0]), x[-1] - x[0], y[-1] - y[0], hatch=_HATCH, zorder=0)
        ground.set(facecolor="white", edgecolor="0.6", linewidth=0)
        legend["no value"] = ax.add_patch(ground)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    add_legend(ax, legend, _lowest_corner(surface))
    return ax


def _lowest_corner(surface: np.ma.MaskedArray) -> Place:
    """The legend goes where it is least likely to hide the confidence region."""
    height = surface.filled(-np.inf)
    corners: dict[Place, float] = {
        "upper right": height[-1, -1],
        "upper left": height[-1, 0],
        "lower right": height[0, -1],
        "lower left": height[0, 0],
    }
    return min(corners, key=corners.__getitem__)


def _fill(ax: Axes, x: Floats, y: Floats, surface: np.ma.MaskedArray, do_bw: bool, criterion: str) -> None:
    from matplotlib import colormaps

    levels = _levels(float(surface.min()), float(surface.max()))
    open_ended = bool(surface.min() < levels[0])
    # The shades stop short of white, which stands for a point with no value.
    shades = colormaps["gray" if do_bw else "viridis"](np.linspace(0.9, 0.25, len(levels) - 1 + open_ended))
    bands = ax.contourf(x, y, surface, levels, colors=shades[::-1], extend="min" if open_ended else "neither")
    bar = ax.figure.colorbar(bands, ax=ax, label=criterion)
    decimals = max(0, 1 - int(np.floor(np.log10(np.diff(levels).min()))))
    bar.set_ticks(levels.tolist(), labels=[f"{height:.{decimals}f}" for height in levels])


def _levels(lowest: float, highest: float) -> Floats:
    """Return heights that lie 1, 2, 5, 10, 20 ... below the top, or closer if the surface is nearly flat.

    Equal steps would spend all the shades on the far corners, while a drop of a few units in a log
    likelihood is what matters.
    """
    span = highest - lowest
    if span <= 1e-9 * max(1.0, abs(highest)):
        return np.array([highest - 0.5, highest + 0.5])
    first = min(1.0, 10 ** np.floor(np.log10(span / 10)))
    drops = first * np.outer(10.0 ** np.arange(4), [1, 2, 5]).ravel()[:_MOST_BANDS]
    drops = drops[: np.searchsorted(drops, span) + 1]
    return np.append(highest - drops[::-1], highest)
