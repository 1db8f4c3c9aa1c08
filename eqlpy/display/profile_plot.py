"""The profile of one variance parameter."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.display.axes import CRITERION, add_legend, labelled_axes, percent
from eqlpy.display.numbers import format_number

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def plot_profile(
    x: Floats,
    values: Floats,
    *,
    name: str,
    computed: Bools,
    maximum: tuple[float, float] | None,
    cutoff: float | None,
    interval: tuple[float, float] | None,
    level: float,
    do_points: bool,
    do_bw: bool,
    title: str,
    criterion: str = CRITERION,
    ax: Axes | None = None,
) -> Axes:
    """Draw a profile with its maximum and its confidence interval.

    Parameters
    ----------
    x, values : array
        The curve, with `x` ascending. A value that is not finite leaves a gap.
    name : str
        The name of the parameter.
    computed : array of bool
        Which points were computed, as opposed to interpolated.
    maximum : (x, value) or None
    cutoff : float or None
        The height of the line that defines the interval.
    interval : (lower, upper) or None
        An end outside the range of `x`, infinite or NaN appears in the legend only.
    level : float
        The confidence level of `cutoff` and `interval`.
    do_points : bool
        Whether to mark the computed points.
    do_bw : bool
        Whether to draw in black and white.
    title, criterion : str
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> x = np.linspace(-3, 3, 13)
    >>> ax = plot_profile(x, -x**2 / 2, name="theta", computed=np.full(13, True), maximum=(0, 0),
    ...                   cutoff=-1.92, interval=(-1.96, 1.96), level=0.95, do_points=True, do_bw=True,
    ...                   title="Profile", ax=Figure().subplots())
    >>> [text.get_text() for text in ax.texts]
    ['-1.96', '1.96']
    """
    x, values = np.asarray(x, dtype=float), np.asarray(values, dtype=float)
    finite = np.isfinite(values)
    curve, peak, limit = ("black", "black", "0.35") if do_bw else ("#0072B2", "#D55E00", "#007A5A")
    ax = labelled_axes(ax, title, name, criterion)
    _scale_axis(ax, x)
    ax.plot(x, np.where(finite, values, np.nan), color=curve)

    # A point between two gaps is no part of any line, so it would vanish without a marker.
    beside = np.pad(finite, 1)
    marked = finite & ((np.asarray(computed, dtype=bool) & do_points) | ~(beside[:-2] | beside[2:]))
    if marked.any():
        ax.plot(x[marked], values[marked], "o", color=curve, markerfacecolor="white", markersize=4.5)
    if not finite.all():
        ax.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)  # failed ends show as gaps too

    legend: dict[str, Artist] = {}
    if maximum is not None:
        label = f"maximum at {name} = {format_number(maximum[0], 4)}"
        (legend[label],) = ax.plot(*maximum, "D", color=peak, zorder=3)
    if cutoff is not None and np.isfinite(cutoff):
        line = ax.axhline(cutoff, color=limit, linestyle="--", linewidth=1)
        if interval is None:
            legend[f"{percent(level)} cutoff"] = line
        else:
            lower, upper = (format_number(end, 4) for end in interval)
            legend[f"{percent(level)} interval ({lower}, {upper})"] = line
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
    legend: dict[str, Artist] = {}
    for (label, (x, values, best)), colour, style in zip(
        curves.items(), colours, cycle(["-", "--", "-.", ":"])
    ):
        (legend[f"{label} ({format_number(best, 4)})"],) = ax.plot(x, values, color=colour, linestyle=style)
        ax.plot(best, 0, "D", color=colour, markersize=5)
    legend[f"{percent(level)} cutoff"] = ax.axhline(-fall, color="0.5", linewidth=1)
    ax.set_ylim(max(ax.get_ylim()[0], -5 * fall), 0.15 * fall)
    add_legend(ax, legend)
    return ax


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
