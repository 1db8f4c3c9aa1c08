"""The panels of a mixture's plot. Each component keeps its colour and its marker in all of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from eqlpy.arrays import Floats, Ints
from eqlpy.core.model_frame import FittedVariables
from eqlpy.display.axes import Legend, add_legend, labelled_axes
from eqlpy.display.case_labels import CaseLabels
from eqlpy.display.panels import GUIDE, Panel, plot_qq
from eqlpy.formula.syntax import Name, names_in
from eqlpy.formula.values import Numbers
from eqlpy.models.beta.mixture.fitted import Coefficients
from eqlpy.models.beta.mixture.rows import Encoded, MixtureData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CAPTIONS = {
    1: "Each row has the colour of its most probable component, and is paler the less sure that is.",
    2: "The black curve should follow the bars. Components that overlap much may be one skewed group.",
    3: "Rows near 1 are assigned with confidence. Many rows further left mean that the groups are blurred.",
    4: "Points far from the line are rows that no component explains. A flat run is a heap of equal answers.",
}
_COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#7A5230",
)  # safe for the colour-blind
_MARKERS = "o^sDvP"
_MOST_POINTS, _CURVE_ROWS, _CURVE_CELLS = 4000, 300, 200


def _colour(j: int) -> str:
    return _COLOURS[j % len(_COLOURS)]


def _evenly(count: int, most: int) -> Ints:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(np.intp))


@dataclass(frozen=True, eq=False)
class MixturePanels:
    """Draws the rows of positive weight."""

    data: MixtureData
    model: Coefficients

    @cached_property
    def used(self) -> Ints:
        return np.flatnonzero(self.data.block.prior_weights)

    @cached_property
    def rows(self) -> Encoded:
        return self.data.own().take(self.used)

    @cached_property
    def posterior(self) -> Floats:
        return self.model.posteriors(self.rows)

    def _regressor(self) -> tuple[str, Floats] | None:
        """Return the one numeric variable that the means depend on, if they depend on no other."""
        spec = self.data.specs[0]
        nodes = [*(spec.terms.variables[label] for label in spec.variables), *spec.offsets.values()]
        names = {name for node in nodes for name in names_in(node)} - set(spec.learnt.constants)
        if len(names) != 1 or spec.array_offset:
            return None
        value = FittedVariables(self.data.data, "plot").evaluate(Name(name := names.pop()))
        plain = isinstance(value, Numbers) and value.values.ndim == 1 and value.time is None
        return (name, value.values[self.used]) if isinstance(value, Numbers) and plain else None

    def clusters(self, labels: CaseLabels, id_n: int, ax: Axes) -> None:
        from matplotlib.colors import to_rgba_array

        y, means, k = self.rows.block.y, self.model.means(self.rows), len(self.posterior)
        own, regressor = self.posterior.argmax(axis=0), self._regressor()
        constant = regressor is None and not np.ptp(means, axis=1).any()
        fitted = "Fitted mean of the row's component", means[own, np.arange(len(y))]
        name, x = regressor or (("Row", np.arange(1.0, len(y) + 1)) if constant else fitted)
        shown = _evenly(len(y), _MOST_POINTS)
        some = f" ({len(shown):,} of {len(y):,} rows)" * (len(shown) < len(y))
        labelled_axes(ax, f"Clusters{some}", name, self.data.response)
        along = np.argsort(x)[_evenly(len(x), _MOST_POINTS)]
        legend: Legend = {}
        for j in range(k):
            at, marker = shown[own[shown] == j], _MARKERS[j % len(_MARKERS)]
            sureness = (k * self.posterior[j, at] - 1) / max(k - 1, 1)
            faces = to_rgba_array([_colour(j)] * len(at)).reshape(-1, 4)
            faces[:, 3] = 0.8 * np.clip(sureness, 0, 1) ** 2
            size = 22 if len(shown) < 500 else 7
            ax.scatter(
                x[at], y[at], s=size, marker=marker, facecolors=faces, edgecolors=_colour(j), linewidths=0.5
            )
            legend[f"Comp.{j + 1}"] = ax.plot([], [], color=_colour(j), marker=marker, ms=4)[0]
            if regressor or constant:
                ax.plot(x[along], means[j, along], color=_colour(j), lw=2, zorder=3)
        if not (regressor or constant):
            ax.axline((x.mean(), x.mean()), slope=1, color=GUIDE, ls=":")
        add_legend(ax, legend)

    def density(self, labels: CaseLabels, id_n: int, ax: Axes) -> None:
        """Draw the responses under the fitted densities, averaged over rows at even steps of weight."""
        block = self.rows.block
        labelled_axes(ax, "Responses and fitted densities", self.data.response, "Density")
        margin = 0.05 * np.ptp(block.y)
        ends = max(block.y.min() - margin, 0), min(block.y.max() + margin, 1)
        bins = int(np.clip(2 * np.sqrt(len(block.y)), 10, 50))
        bars = ax.hist(block.y, bins, range=ends, density=True, weights=block.weights, color="0.85")[0]
        order = np.argsort(self.model.mean(self.rows), kind="stable")
        running = np.cumsum(block.prior_weights[order])
        steps = (np.arange(_CURVE_ROWS) + 0.5) / _CURVE_ROWS * running[-1]
        some, edges = (
            self.rows.take(order[np.searchsorted(running, steps)]),
            np.linspace(*ends, _CURVE_CELLS + 1),
        )
        pairs = zip(self.model.laws(some), self.model.priors(some), strict=True)
        below = np.array([(law.probability(edges[:, None]) * prior).mean(axis=1) for law, prior in pairs])
        curves, middles = np.diff(below) / np.diff(edges), (edges[1:] + edges[:-1]) / 2
        legend: Legend = {"Mixture": ax.plot(middles, curves.sum(axis=0), color="black", lw=2)[0]}
        for j, curve in enumerate(curves):
            legend[f"Comp.{j + 1}"] = ax.plot(middles, curve, color=_colour(j), lw=1.3)[0]
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * np.max(bars)) * 1.15)
        add_legend(ax, legend)

    def sureness(self, labels: CaseLabels, id_n: int, ax: Axes) -> None:
        k, own, weights = len(self.posterior), self.posterior.argmax(axis=0), self.rows.block.prior_weights
        labelled_axes(ax, "How sure the clusters are", "Posterior probability of the row's component", "Rows")
        edges = np.linspace(1 / max(k, 2), 1, 21)
        legend: Legend = {}
        bottom = np.zeros(len(edges) - 1)
        for j in range(k):
            counts = np.histogram(
                self.posterior[j, own == j].clip(edges[0], 1), edges, weights=weights[own == j]
            )[0]
            bars = ax.bar(
                edges[:-1], counts, np.diff(edges), bottom, align="edge", color=_colour(j), ec="white"
            )
            legend[f"Comp.{j + 1}"], bottom = bars[0], bottom + counts
        ax.set_ylim(0, 1.05 * bottom.max())
        add_legend(ax, legend, "upper left")

    def quantiles(self, labels: CaseLabels, id_n: int, ax: Axes) -> None:
        scores = self.model.normal_scores(self.rows)
        plot_qq(scores, y_label="Quantile residuals", labels=labels, id_n=id_n, diagonal=True, ax=ax)

    def numbered(self) -> dict[int, Panel]:
        return {1: self.clusters, 2: self.density, 3: self.sureness, 4: self.quantiles}
