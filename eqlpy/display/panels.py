"""The panels of diagnostic plots, for any model. They take plain numbers, and leave out what is not finite.

However many cases there are, a panel draws a bounded number of marks and loses no extreme one.
`labels` name the cases, and `id_n` is the most that a panel labels.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from eqlpy.arguments import as_whole
from eqlpy.arrays import Floats, Ints
from eqlpy.display.axes import Drawn, SomeAxes, labelled_axes, literal, percent
from eqlpy.display.case_labels import CaseLabels, Marks, label_points
from eqlpy.display.smooth import lowess
from eqlpy.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ACCENT = "#C8323C"
GUIDE = "0.45"
_CROWD = 3000  # points from which marks are merged
_CELLS = (220, 160)
_STRIPS = 600

Which: TypeAlias = int | Sequence[int]
Panel: TypeAlias = Callable[..., object]  # draws when it is given `labels`, `id_n` and `ax`


def panel_grid(
    count: int, ax: SomeAxes = None, title: str = "", columns: int = 0
) -> tuple[Figure, list[Axes]]:
    """Return a figure and `count` Axes: the caller's `ax`, which is one or several, or else new ones."""
    if ax is not None:
        axes = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(axes) != count or not all(hasattr(each, "plot") for each in axes):
            raise InputError(
                f"This plot has {count} panel{'s' * (count > 1)}, so ax must be that many matplotlib Axes. "
                "Pass those of plt.subplots, ask for other panels, or leave ax out."
            )
        return axes[0].figure, axes
    import matplotlib.pyplot as plt

    columns = columns or (count if count < 4 else 2 if count == 4 else 3 if count < 10 else 4)
    rows = math.ceil(count / columns)
    size = None if count == 1 else (4.3 * columns, 3.3 * rows + 0.3)
    figure = plt.figure(figsize=size, layout="constrained")
    if title:
        figure.suptitle(literal(title), wrap=True, fontsize="medium")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def chosen_panels(which: Which, count: int) -> list[int]:
    """Return the numbers, from 1 to `count`, that `which` names: in its order, and each once."""
    numbers = [as_whole(number, "which", 1, count) for number in np.ravel(np.array(which, dtype=object))]
    if not numbers:
        raise InputError(f"which must name at least one panel, from 1 to {count}.")
    return list(dict.fromkeys(numbers))


def draw_panels(
    panels: Mapping[int, Panel], which: Which, id_n: int, title: str, ax: SomeAxes, labels: CaseLabels
) -> Drawn:
    """Draw some of a model's numbered `panels`. Bad arguments open no figure."""
    chosen, id_n = chosen_panels(which, len(panels)), as_whole(id_n, "id_n", 0)
    figure, axes = panel_grid(len(chosen), ax, title)
    for number, own in zip(chosen, axes, strict=True):
        panels[number](labels=labels, id_n=id_n, ax=own)
    return axes[0] if len(axes) == 1 else figure


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=float)


def largest(sizes: Floats, count: int) -> Ints:
    """Return the positions of the `count` largest `sizes`, from the top down. NaN never counts."""
    at = np.flatnonzero(~np.isnan(sizes))
    if 0 < count < len(at):
        at = np.sort(at[np.argpartition(-sizes[at], count - 1)[:count]])
    return at[np.argsort(-sizes[at], kind="stable")][:count]


def _cell(values: Floats, count: int) -> Ints:
    return ((values - values.min()) / (np.ptp(values) or 1) * (count - 1)).astype(np.intp)


def _draw_points(ax: Axes, x: Floats, y: Floats) -> Marks:
    """Draw a circle for each point; in a crowd, one point of each small cell, darker the more it holds."""
    ax.margins(y=0.08)
    if len(x) <= _CROWD:
        size = 22 if len(x) < 300 else 9
        ax.scatter(x, y, s=size, facecolors="none", edgecolors="0.2", linewidths=0.7)
        return Marks(x, y, y)
    cells = _cell(x, _CELLS[0]) * _CELLS[1] + _cell(y, _CELLS[1])
    counts = np.bincount(cells)
    member = np.zeros(len(counts), dtype=np.intp)
    member[cells] = np.arange(len(cells))
    used = np.flatnonzero(counts)
    used = used[np.argsort(counts[used], kind="stable")]
    shade, at = np.log(counts[used]), member[used]
    top = max(shade.max(), 1)
    ax.scatter(x[at], y[at], s=6, c=shade, cmap="Greys", vmin=-0.8 * top, vmax=top, lw=0, rasterized=True)
    return Marks(x[at], y[at], y[at])


def plot_residuals(
    x: ArrayLike,
    y: ArrayLike,
    title: str,
    x_label: str,
    y_label: str,
    *,
    labels: CaseLabels = None,
    id_n: int = 3,
    extremeness: ArrayLike | None = None,
    smooth: bool = True,
    robust: bool = False,
    level: float | None = 0.0,
    diagonal: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw `y` against `x` with a smooth, and label the cases of greatest `extremeness`, by default |y|.

    A dotted line marks `level`, and with `diagonal` y = x. A `robust` smooth ignores outliers.

    >>> from matplotlib.figure import Figure
    >>> ax = plot_residuals([1, 2, 3], [0.1, -2, 1], title="", x_label="Fitted", y_label="Residual",
    ...                     labels=["a", "b", "c"], id_n=1, ax=Figure().subplots())
    >>> ax.texts[0].get_text()
    'b'
    """
    x, y = _floats(x), _floats(y)
    shown = np.isfinite(x) & np.isfinite(y)
    ax = labelled_axes(ax, title, x_label, y_label)
    marks = _draw_points(ax, x[shown], y[shown])
    if ax.get_xscale() == "linear":
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))  # long labels would run into each other
        if np.abs(x[shown]).max(initial=0) < 0.1:
            ax.locator_params(axis="x", nbins=5)
    if level is not None:
        ax.axhline(level, color=GUIDE, linestyle=":", linewidth=1)
    if diagonal and shown.any():
        ends = [x[shown].min(), x[shown].max()]
        ax.plot(ends, ends, color=GUIDE, linestyle=":", linewidth=1)
    if smooth and shown.sum() > 2:
        ax.plot(*lowess(x[shown], y[shown], robust), color=ACCENT, linewidth=1.3)
    cases = largest(np.where(shown, np.abs(y) if extremeness is None else _floats(extremeness), np.nan), id_n)
    if shown.sum() > _CROWD:  # a lone point is the faintest of a crowd
        ax.scatter(x[cases], y[cases], s=18, facecolors="none", edgecolors="0.2", linewidths=0.7)
    label_points(ax, x[cases], y[cases], cases, labels, marks)
    return ax


def _ranked(values: Floats) -> tuple[Ints, Ints]:
    """Return the finite cases in rising order, and the ranks to draw: in a crowd, the tails and a sample."""
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.argsort(values[order], kind="stable")]
    n = len(order)
    if n <= _CROWD:
        return order, np.arange(n)
    body = scipy.special.ndtr(np.linspace(-5, 5, 1500)) * (n - 1)
    return order, np.unique(np.concatenate([np.arange(200), body.astype(np.intp), np.arange(n - 200, n)]))


def plot_qq(
    values: ArrayLike,
    *,
    y_label: str,
    title: str = "Normal Q-Q",
    labels: CaseLabels = None,
    id_n: int = 3,
    diagonal: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw sorted `values` against normal quantiles, with the line through the quartiles or else y = x."""
    values = _floats(values)
    order, ranks = _ranked(values)
    shift = 3 / 8 if len(order) <= 10 else 1 / 2  # as R's ppoints
    x, y = scipy.special.ndtri((ranks + 1 - shift) / (len(order) + 1 - 2 * shift)), values[order[ranks]]
    ax = labelled_axes(ax, title, "Theoretical quantiles", y_label)
    marks = _draw_points(ax, x, y)
    if len(order) > 1:
        quartiles = scipy.special.ndtri([0.25, 0.75])
        first, third = quartiles if diagonal else np.quantile(values[order], [0.25, 0.75])
        line = (first + third) / 2 + (third - first) / np.ptp(quartiles) * x[[0, -1]]
        ax.plot(x[[0, -1]], line, color=ACCENT, linestyle="--", linewidth=1)
    far = largest(np.abs(y), id_n)
    label_points(ax, x[far], y[far], order[ranks[far]], labels, marks)
    return ax


def half_normal_scores(n: int) -> Floats:
    """Return the expected order statistics of `n` absolute normal values (Atkinson 1985)."""
    return scipy.special.ndtri((np.arange(1, n + 1) + n - 1 / 8) / (2 * n + 1 / 2))


def plot_half_normal(
    values: ArrayLike,
    envelope: Sequence[ArrayLike] | None = None,
    *,
    y_label: str,
    title: str = "Half-normal plot",
    level: float | None = None,
    labels: CaseLabels = None,
    id_n: int = 3,
    ax: Axes | None = None,
) -> Axes:
    """Draw the sorted absolute `values` against half-normal scores.

    `envelope` holds the lower, middle and upper curve, each with a point for every finite value from the
    smallest up. `level` is its coverage, for the legend.
    """
    sizes = np.abs(_floats(values))
    order, ranks = _ranked(sizes)
    x, y = half_normal_scores(len(order))[ranks], sizes[order[ranks]]
    ax = labelled_axes(ax, title, "Half-normal quantiles", y_label)
    if envelope is not None:
        lower, middle, upper = (_floats(curve)[ranks] for curve in envelope)
        name = "simulated envelope" if level is None else f"{percent(level)} simulated envelope"
        ax.fill_between(x, lower, upper, color=ACCENT, alpha=0.18, linewidth=0, label=name)
        ax.plot(x, middle, color=ACCENT, linestyle="--", linewidth=1)
        ax.legend(loc="upper left", fontsize="small")
    marks = _draw_points(ax, x, y)
    far = largest(y, id_n)
    label_points(ax, x[far], y[far], order[ranks[far]], labels, marks)
    return ax


def _tallest(heights: Floats) -> Ints:
    """Return the needles to draw: in a crowd, the highest and the lowest of each narrow strip."""
    at = np.flatnonzero(np.isfinite(heights))
    if len(at) <= _CROWD:
        return at
    strips = np.array_split(at, _STRIPS)
    return np.unique([strip[pick(heights[strip])] for strip in strips for pick in (np.argmin, np.argmax)])


def plot_needles(
    values: ArrayLike,
    *,
    title: str,
    y_label: str,
    x_label: str = "Case",
    positions: ArrayLike | None = None,
    cutoffs: Sequence[float] = (),
    mild_cutoffs: Sequence[float] = (),
    base: float = 0.0,
    labels: CaseLabels = None,
    id_n: int = 3,
    at_least: int = 0,
    clip: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a needle from `base` to each value, at rising `positions` (by default 0, 1, ...).

    `cutoffs` are solid lines and `mild_cutoffs` dashed ones. Needles beyond a solid line are coloured, and
    only they are labelled, unless they are fewer than `at_least`; without a line, the longest are. `clip` is
    the greatest length to show: a longer needle ends in an arrowhead.

    >>> from matplotlib.figure import Figure
    >>> ax = plot_needles([0.1, -3, 1], title="", y_label="DFFITS", cutoffs=[-2, 2], ax=Figure().subplots())
    >>> [text.get_text() for text in ax.texts]
    ['1']
    """
    values = _floats(values)
    x = np.arange(len(values), dtype=float) if positions is None else _floats(positions)
    low = max((cut for cut in cutoffs if cut < base), default=-np.inf)
    high = min((cut for cut in cutoffs if cut > base), default=np.inf)
    beyond = (values < low) | (values > high)
    tips = values if clip is None else np.clip(values, base - clip, base + clip)
    ax = labelled_axes(ax, title, x_label, y_label)
    at = _tallest(tips)
    colours = [ACCENT if far else "0.25" for far in beyond[at]]
    ax.vlines(x[at], base, tips[at], colors=colours, linewidth=1.2 if len(at) < 150 else 0.6)
    # Of a crowd only the tallest are drawn, and all in colour would look as if all were flagged.
    if len(values) > _CROWD:
        ax.vlines(x[at], base, np.clip(tips[at], low, high), colors="0.25", linewidth=0.6)
    for marker, cut in (("^", at[values[at] > tips[at]]), ("v", at[values[at] < tips[at]])):
        if len(cut):
            ax.plot(x[cut], tips[cut], marker, color=ACCENT, markersize=4)
    ax.axhline(base, color="0.25", linewidth=0.6)
    # A cut-off far beyond every needle would flatten them all.
    reach = 4 * np.abs(tips[at] - base).max(initial=0) if clip is None else clip
    for style, lines in (("-", cutoffs), ("--", mild_cutoffs)):
        for line in lines:
            if abs(line - base) <= reach:
                ax.axhline(line, color=GUIDE, linestyle=style, linewidth=1)
    ax.locator_params(axis="x", integer=True, nbins=6)
    ax.margins(y=0.08)
    count = min(id_n, max(int(beyond.sum()), at_least)) if len(cutoffs) else id_n
    named = np.isfinite(tips) & (beyond | (not len(cutoffs) or beyond.sum() < at_least))
    cases = largest(np.where(named, np.abs(values - base), np.nan), count)
    marks = Marks(x[at], np.minimum(tips[at], base), np.maximum(tips[at], base))
    label_points(ax, x[cases], tips[cases], cases, labels, marks)
    return ax
