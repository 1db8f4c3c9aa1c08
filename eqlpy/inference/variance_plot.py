"""Squared residuals in bins of the fitted mean, and their plot against models' variances."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.display.axes import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

BIN_COLUMNS = ("mean", "rows", "squared residual", "Std. Error")
_SHARE_TICKS = (0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)


@dataclass(frozen=True, eq=False)
class Bins:
    """The bin of each row, from 0 in the order of the means, and how many times each row counts."""

    codes: Ints
    frequencies: Floats

    @classmethod
    def of(cls, mu: Floats, count: int, frequencies: Floats) -> Bins:
        """Make at most `count` bins of about equal size. Equal means stay together."""
        rounded = mu.astype(np.float32) if 1e-30 < np.abs(mu).max() < 1e30 else mu
        _, position, ties = np.unique(rounded, return_inverse=True, return_counts=True)
        middle = (np.cumsum(ties) - ties / 2) / len(mu)
        return cls(np.unique((middle * count).astype(np.intp), return_inverse=True)[1][position], frequencies)

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    def means(self, values: Floats) -> Floats:
        return np.bincount(self.codes, self.frequencies * values) / np.bincount(self.codes, self.frequencies)

    @np.errstate(all="ignore")
    def errors(self, values: Floats) -> Floats:
        """Return the standard error of each of the `means`; NaN for a bin of one row."""
        shares = self.frequencies / np.bincount(self.codes, self.frequencies)[self.codes]
        squares = np.bincount(self.codes, (shares * (values - self.means(values)[self.codes])) ** 2)
        return np.where(self.sizes > 1, np.sqrt(squares * self.sizes / (self.sizes - 1)), np.nan)


class Line(NamedTuple):
    mean: Floats
    variance: Floats
    binned: bool  # averages over the bins, where the variance is no function of the mean


class Band(NamedTuple):
    label: str
    mean: Floats
    lower: Floats
    upper: Floats


def _plain_ticks(axis: Axis, shares: bool) -> None:
    """Label a logarithmic or logit axis with plain numbers."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    decades = np.log10(high / low * ((1 - low) / (1 - high) if shares else 1))
    if shares and low > 1e-4 and high < 1 - 1e-4:
        few = sum(low < tick < high for tick in _SHARE_TICKS) < 3
        axis.set_major_locator(ticker.MaxNLocator(6) if few else ticker.FixedLocator(_SHARE_TICKS))
    elif not shares and decades < 2.5:
        axis.set_major_locator(ticker.MaxNLocator(5) if decades < 0.8 else ticker.LogLocator(subs=(1, 2, 5)))
    else:
        return
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def plot_variances(
    ax: Axes,
    bins: pd.DataFrame,
    lines: Mapping[str, Line],
    x_scale: str,
    y_scale: str,
    band: Band | None = None,
) -> Axes:
    """Draw the mean squared residual of each bin with its standard error, and a line for each model."""
    means, _, squares, errors = (bins[column].to_numpy() for column in BIN_COLUMNS)
    entries: dict[str, Any] = {}  # an error bar is no Artist
    for (name, line), style in zip(lines.items(), cycle(("-", "--", "-.", ":")), strict=False):
        (drawn,) = ax.plot(line.mean, line.variance, style, marker="s" if line.binned else "", markersize=3)
        entries[f"{name}, bin means" if line.binned else name] = drawn
    spread = np.nan_to_num(errors)
    with np.errstate(all="ignore"):  # on a logarithmic axis the bar is that of the logarithm
        below = squares * -np.expm1(-spread / squares) if y_scale == "log" else np.minimum(spread, squares)
        above = squares * np.expm1(spread / squares) if y_scale == "log" else spread
    bars = np.nan_to_num([below, above])
    entries["residual² ± s.e."] = ax.errorbar(
        means, squares, bars, fmt="o", color="0.15", markersize=5, elinewidth=0.8
    )
    ax.set_xscale(x_scale)
    ax.set_yscale(y_scale)
    if y_scale == "log" and squares.max() > 0:  # a curve that plunges must not flatten the rest
        ax.set_ylim(bottom=max(ax.get_ylim()[0], squares[squares > 0].min() / 100))
    if band is not None:  # drawn once the limits are set, since it can be far wider than the data
        ax.set_ylim(ax.get_ylim())
        entries[band.label] = ax.fill_between(band.mean, band.lower, band.upper, alpha=0.2, linewidth=0)
    for axis, scale in ((ax.xaxis, x_scale), (ax.yaxis, y_scale)):
        if scale != "linear":
            _plain_ticks(axis, scale == "logit")
    if y_scale == "linear":
        ax.set_ylim(bottom=0)
    add_legend(ax, entries)
    return ax
