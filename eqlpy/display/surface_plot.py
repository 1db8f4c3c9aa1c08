"""The surface of two variance parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.display.axes import CRITERION, Place, add_legend, labelled_axes, percent
from eqlpy.display.numbers import format_number

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_BANDS = 10
_HATCH = "////"


def plot_surface(
    x: Floats,
    y: Floats,
    values: Floats,
    *,
    names: tuple[str, str],
    maximum: tuple[float, float] | None,
    cutoff: float | None,
    level: float,
    do_bw: bool,
    title: str,
    criterion: str = CRITERION,
    ax: Axes | None = None,
) -> Axes:
    """Draw filled levels with the maximum and the confidence region.

    Parameters
    ----------
    x, y : array
        The ascending values of the two parameters. Either may be a single value.
    values : array of shape (len(y), len(x))
        Where a value is not finite the plot is left unfilled, and hatched.
    names : (str, str)
        The names of the parameters.
    maximum : (x, y) or None
    cutoff : float or None
        The height of the contour that bounds the confidence region.
    level : float
        The confidence level of `cutoff`.
    do_bw : bool
        Whether to draw in shades of grey.
    title, criterion : str
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> k = l = np.linspace(-3, 3, 13)
    >>> ax = plot_surface(k, l, -(k**2 + l[:, None]**2) / 2, names=("k", "l"), maximum=(0, 0), cutoff=-3,
    ...                   level=0.95, do_bw=True, title="Surface", ax=Figure().subplots())
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['maximum at k = 0, l = 0', '95% region']
    """
    from matplotlib.lines import Line2D
    from matplotlib.patches import Rectangle

    ax = labelled_axes(ax, title, *names)
    x, y, values = (np.asarray(array, dtype=float) for array in (x, y, values))
    # Contours need two values on each axis, so a single value is drawn as a strip around it.
    if len(x) == 1:
        ax.set_xticks(x)
        x, values = x + np.array([-0.5, 0.5]), np.repeat(values, 2, axis=1)
    if len(y) == 1:
        ax.set_yticks(y)
        y, values = y + np.array([-0.5, 0.5]), np.repeat(values, 2, axis=0)
    finite = np.isfinite(values)
    surface = np.ma.masked_array(values, ~finite)

    legend: dict[str, Artist] = {}
    if finite.any():
        _fill(ax, x, y, surface, do_bw, criterion)
    if maximum is not None:
        where = ", ".join(f"{name} = {format_number(at, 4)}" for name, at in zip(names, maximum, strict=True))
        (legend[f"maximum at {where}"],) = ax.plot(
            *maximum, "D", color="black" if do_bw else "#D55E00", markeredgecolor="white", clip_on=False
        )
    if cutoff is not None and finite.any() and surface.min() < cutoff < surface.max():
        ax.contour(x, y, surface, [cutoff], colors="black", linestyles="--", linewidths=1.3)
        legend[f"{percent(level)} region"] = Line2D([], [], color="black", linestyle="--", linewidth=1.3)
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
