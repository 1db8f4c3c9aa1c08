"""The β-method: a transformation from how the spread of replicates grows with their mean."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, public
from eqlpy.arrays import ByRow, Data, Floats, Ints
from eqlpy.core.interval_table import Picked, choose_rows, interval_labels, two_sided_quantile
from eqlpy.display.axes import percent
from eqlpy.display.page import Page, prose, tabulated
from eqlpy.errors import InputError, warn
from eqlpy.models.transformations.cells import Cells, candidates_formula
from eqlpy.models.transformations.plots import plot_spread_lines
from eqlpy.models.transformations.tabled import Tabled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CONSTANT = "<none>"


class _Lines(NamedTuple):
    """Parallel lines, one for each group of cells."""

    slope: float
    error: float
    df: int
    sigma: float
    intercepts: Floats


def _parallel_lines(x: Floats, y: Floats, weights: Floats, group: Ints) -> _Lines | None:
    """Fit by least squares, or return None if the means do not differ within a group."""
    x_centre, y_centre = (np.bincount(group, weights * v) / np.bincount(group, weights) for v in (x, y))
    x, y, df = x - x_centre[group], y - y_centre[group], len(x) - len(x_centre) - 1
    squares = weights @ x**2
    if df < 1 or squares <= 1e-26 * weights.sum() * (1 + x_centre @ x_centre):
        return None
    slope = float(weights @ (x * y) / squares)
    sigma = float(np.sqrt(weights @ (y - slope * x) ** 2 / df))
    return _Lines(slope, float(sigma / np.sqrt(squares)), df, sigma, y_centre - slope * x_centre)


@dataclass(frozen=True, repr=False, eq=False)
class BetaMethod(Tabled):
    """The regression of the log standard deviations of cells on their log means.

    Attributes
    ----------
    beta, lambda_
        The slope, and the Box–Cox power 1 − β that makes the spread constant. The variance power is 2β.
    dispersion
        The factor that has an intercept for each level, or None.
    table
        The fit with one intercept, and with those of each candidate. `sigma` is its residual standard error.
    cells
        The ``runs``, ``mean`` and ``sd`` of each cell, labelled by its settings.
    formula, nobs, n_missing, warnings
        As in a `glm`.
    """

    beta: float
    dispersion: str | None
    table: pd.DataFrame
    cells: pd.DataFrame
    _lines: _Lines

    @property
    def lambda_(self) -> float:
        return 1 - self.beta

    @public
    def confint(self, parm: Picked = None, level: float = 0.95) -> pd.DataFrame:
        """Return t intervals for β and λ. They take the means as exact, and the dispersion factor as given."""
        level = as_level(level, "level")
        half = two_sided_quantile(level, self._lines.df) * self._lines.error
        ends = np.array([[self.beta], [self.lambda_]]) + half * np.array([-1, 1])
        table = pd.DataFrame(ends, ["beta", "lambda"], interval_labels(level))
        return table.loc[choose_rows(parm, ["beta", "lambda"])]

    @public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the standard deviations against the means on log scales, with the lines, and return the Axes."""
        cells, title = self.cells[self.cells["sd"] > 0], f"{self.formula}: beta = {self.beta:.3g}"
        return plot_spread_lines(cells, self.dispersion, self._lines.intercepts, self.beta, title, ax)

    def page(self) -> Page:
        lower, upper = self.confint("lambda").iloc[0]
        given = "" if self.dispersion is None else f", with an intercept for each level of {self.dispersion}"
        line = f"lambda = {self.lambda_:.4f}, {percent(0.95)} interval ({lower:.4f}, {upper:.4f}){given}"
        title = "Generalised beta-method" if given else "Beta-method"
        return self._page(title, tabulated(self.table.round(4)), prose(line))


def _summaries(cells: Cells) -> pd.DataFrame:
    unit = np.ldexp(1.0, np.frexp(np.abs(cells.mean.y).max())[1] - 1)  # so that no square overflows
    means, squares = cells.moments(cells.mean.y / unit)
    if (bad := cells.varies & (means <= 0)).any():
        raise InputError(
            f"The beta-method takes the logarithm of each cell's mean, but that of {cells.mean.response_name} is "
            f"zero or negative in {cells.name(bad)}. Add a constant to it, or leave those rows out with subset=."
        )
    sd = np.sqrt(squares * cells.varies / np.where(cells.runs > 1, cells.runs - 1, np.nan))
    index = pd.MultiIndex.from_frame(cells.settings) if cells.settings.shape[1] else None
    return pd.DataFrame({"runs": cells.runs, "mean": means * unit, "sd": sd * unit}, index)


@public
def beta_method(
    formula: str,
    data: Data = None,
    candidates: str | Sequence[str] | None = None,
    *,
    subset: ByRow = None,
    env: Mapping[str, Any] | None = None,
) -> BetaMethod:
    """Estimate β in sd ∝ mean^β from replicates, and so the Box–Cox power λ = 1 − β.

    The plain method (Logothetis 1988) is biased if a factor moves the spread at a given mean. The generalised
    one (Kunert and Lehmkuhl 1998) allows for one such factor. Both follow the account of Auer (2010).

    Parameters
    ----------
    formula
        The response, and the factors. A cell is the rows that agree in all of them and in the `candidates`.
    data, subset, env
        As in `glm`.
    candidates
        The dispersion factor of the generalised method. Of several, in a list or a formula such as ``"~ ."``,
        the one that leaves the least residual mean square is taken.

    Returns
    -------
    BetaMethod
        It holds the slope ``beta``, the power ``lambda_``, the chosen ``dispersion`` factor, a ``table`` of the
        fits, and the ``cells``. Its ``plot`` draws the regression.

    Notes
    -----
    The log standard deviations of the cells are regressed on their log means. The generalised method gives each
    level of the dispersion factor its own intercept. With unequal replicates, each log standard deviation is
    corrected for its bias and weighted by its precision, both for normal runs.

    Replicates are the rows that agree in every variable named, so name all the factors of the design. A cell
    with one run, or with equal responses, has no log spread. It is left out of the fit of the spreads, with a
    warning.

    References
    ----------
    Logothetis (1988), and Kunert and Lehmkuhl (1998), as described by Auer (2010).

    Examples
    --------
    >>> from eqlpy import datasets
    >>> poisons = datasets.load("poisons")
    >>> round(beta_method("time ~ poison + treat", poisons).lambda_, 3)
    -0.977
    >>> beta_method("time ~ poison + treat", poisons, ["poison", "treat"]).dispersion
    'poison'
    """
    dformula = "~ 1" if candidates is None else candidates_formula(candidates, data)
    cells = Cells.read("beta_method", formula, dformula, data, subset, env)
    terms = cells.dispersion.spec.terms
    if crossed := [":".join(term) for term in terms.terms if len(term) > 1]:
        raise InputError(f"A candidate must be a single factor, which {crossed[0]} is not.")
    remarks, table = cells.remarks(), _summaries(cells)
    bias, variance = cells.log_variance_law()
    weights = (1 / variance) / np.mean(1 / variance)
    x, y = np.log(table.loc[cells.varies, ["mean", "sd"]].to_numpy()).T
    y = y - (bias - np.average(bias, weights=weights)) / 2  # few runs make a log sd too small
    groups = {CONSTANT: np.zeros(len(x), dtype=np.intp)}
    groups |= {name: pd.factorize(cells.settings[name][cells.varies])[0] for name in terms.predictors}
    found = {name: _parallel_lines(x, y, weights, group) for name, group in groups.items()}
    fits = {name: lines for name, lines in found.items() if lines is not None}
    if CONSTANT not in fits:
        raise InputError(
            f"The beta-method needs at least three cells with a spread, whose means differ, and these data have "
            f"{len(x)}{' with one mean' * (len(x) > 2)}. Name every factor of the design in the formula."
        )
    if lost := [name for name in found if name not in fits]:
        message = (
            f"With an intercept for each level of {' or '.join(lost)}, too few cells are left for a slope."
        )
        if len(fits) == 1:
            raise InputError(f"{message} Choose a factor with fewer levels, or leave candidates out.")
        remarks.append(message)
    best = min(list(fits)[1:], key=lambda name: fits[name].sigma, default=None)
    rows = {name: (f.slope, f.error, 1 - f.slope, f.df, f.sigma) for name, f in fits.items()}
    fitted = pd.DataFrame(list(rows.values()), list(rows), ["beta", "Std. Error", "lambda", "Df", "sigma"])
    for remark in remarks:
        warn(remark)
    chosen, mean = fits[best or CONSTANT], cells.mean
    about = mean.spec.formula, len(mean.y), mean.n_missing, tuple(remarks)
    return BetaMethod(*about, chosen.slope, best, fitted, table, chosen)
