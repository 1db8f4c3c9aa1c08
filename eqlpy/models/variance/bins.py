"""Squared residuals in bins of the fitted mean, as sums over blocks, and their plot against the estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Floats
from eqlpy.families.variances import Variance
from eqlpy.inference.fitted_rows import Edges, Residuals, has_range
from eqlpy.inference.variance_plot import BIN_COLUMNS, Band, Line, plot_variances
from eqlpy.inference.variance_score import Hypothesis, Terms, VarianceScore
from eqlpy.solver.rows import Block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 4096  # of equal width, which are then joined into bins of about equal size
_LEAST_ROWS, _BINS = 8, (3, 12)  # in a bin, not counting zeros; and the fewest and the most bins
_MARGIN = 0.15  # by which the curve runs beyond the bins
_SMALL_SHARE = 0.3  # below which a logarithmic axis is nearly a logit one, and has better ticks
_SCALES = {"none": "linear", "zero": "log", "both": "logit"}


def _position(edges: Edges, mu: Floats) -> Floats:
    return mu if edges == "none" else np.log(mu) if edges == "zero" else scipy.special.logit(mu)


def _mean(edges: Edges, x: Floats) -> Floats:
    return x if edges == "none" else np.exp(x) if edges == "zero" else scipy.special.expit(x)


def _cell_sums(at: Hypothesis, phi: float, low: float, width: float, block: Block) -> Floats:
    terms = Terms(at, block)
    x, free = _position(at.edges, terms.block.mu), terms.block.slack > 0
    cells = np.clip((x - low) / width * _CELLS, 0, _CELLS - 1).astype(np.intp)
    expected, found = terms.block.omega * terms.block.slack, terms.block.omega * terms.squares / phi
    values = (
        free,
        free & (block.y != 0),
        expected,
        expected * x,
        found,
        found**2,
        found * expected,
        expected**2,
    )
    return np.array([np.bincount(cells, each, _CELLS) for each in (*values, block.y, block.y**2)])


@dataclass(frozen=True)
class Binned:
    """The `table` of the bins, and the `weights` that they have in the score. The fitted variance is `level` × V(μ).

    `least_t` is the t statistic of the lowest average response in a bin.
    """

    table: pd.DataFrame
    level: float
    level_error: float
    weights: Floats
    least_t: float
    means: tuple[float, ...]
    edges: Edges
    variance: Variance

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fit: Residuals, score: VarianceScore) -> Binned:
        at, (low, high) = score.centred.at, _position(fit.edges, np.array(fit.means))
        cells = fit.rows.reduce(
            partial(_cell_sums, at, score.phi, low, high - low if has_range(fit.means) else np.inf)
        )
        cells = cells[:, cells[0] > 0]
        count = np.clip(cells[1].sum() // _LEAST_ROWS, *_BINS)
        codes = ((np.cumsum(cells[0]) - cells[0] / 2) / cells[0].sum() * count).astype(np.intp)
        sums = np.add.reduceat(cells, np.unique(codes, return_index=True)[1], axis=1)
        rows, _, expected, x, found, found2, cross, expected2, y, y2 = sums
        ratio, means = found / expected, _mean(fit.edges, x / expected)
        spread = np.maximum(found2 - 2 * ratio * cross + ratio**2 * expected2, 0) * rows / (rows - 1)
        variance = at.family.variance(at.point.tolist())
        scale = score.phi * variance(means)
        columns = means, rows.astype(int), scale * ratio, scale * np.sqrt(spread) / expected
        return cls(
            pd.DataFrame(dict(zip(BIN_COLUMNS, columns, strict=True))),
            score.phi * found.sum() / expected.sum(),
            score.level_error,
            expected,
            float(np.fmin.reduce(y / np.sqrt(y2))),
            fit.means,
            fit.edges,
            variance,
        )

    @np.errstate(all="ignore")
    def plot(self, ax: Axes, label: str, ends: Sequence[Variance], cutoff: float, band_label: str) -> Axes:
        """Draw the bins and the fitted variance, with a band for the variances at the `ends` of the interval."""
        first, last = _position(self.edges, self.table["mean"].to_numpy()[[0, -1]])
        margin = np.array([-1, 1]) * _MARGIN * (last - first)
        low, high = np.clip(np.add([first, last], margin), *_position(self.edges, np.array(self.means)))
        bins, mu = self.table, _mean(self.edges, np.linspace(low, high, 200))
        line, band = self.level * self.variance(mu), None
        if len(ends):
            turns = [np.zeros(len(mu))]
            for end in ends:  # each turns about the middle of the bins
                turn, at_bins = (np.log(end(x) / self.variance(x)) for x in (mu, bins["mean"].to_numpy()))
                turns.append(turn - np.average(at_bins, weights=self.weights))
            below, above = (np.hypot(f(turns, axis=0), cutoff * self.level_error) for f in (np.min, np.max))
            band = Band(band_label, mu, line * np.exp(-below), line * np.exp(above))
        scale = "log" if self.edges == "both" and mu[-1] < _SMALL_SHARE else _SCALES[self.edges]
        return plot_variances(ax, bins, {label: Line(mu, line, False)}, scale, "log", band)
