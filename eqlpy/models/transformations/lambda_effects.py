"""The λ-plot: the location and dispersion effects of a replicated experiment, over a range of transformations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_floats, public
from eqlpy.arrays import ByRow, Data, Floats, Ints
from eqlpy.core.profile import as_grid
from eqlpy.display.axes import SomeAxes
from eqlpy.display.page import Page, Shown, prose, tabulated
from eqlpy.display.panels import panel_grid
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.formula import Design, parse_formula
from eqlpy.formula.deparse import deparse_formula
from eqlpy.formula.design import read_dformula
from eqlpy.formula.syntax import Formula
from eqlpy.matrix import ModelMatrix
from eqlpy.models.transformations.cells import Cells
from eqlpy.models.transformations.plots import plot_effect_curves
from eqlpy.models.transformations.tabled import Tabled
from eqlpy.solver.batch import basis_of
from eqlpy.solver.rows import Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def read_powers(lambda_: ArrayLike | None) -> Floats:
    """Return the increasing grid of a plot over λ."""
    if lambda_ is None:
        return np.arange(-20, 21) / 10
    return np.unique(as_grid(as_floats(lambda_, "lambda_"), "lambda_", "lambda_plot"))


@dataclass(frozen=True, repr=False, eq=False)
class LambdaEffects(Tabled):
    """Standardized effects of the transformed response.

    Attributes
    ----------
    location, dispersion
        A row for each λ and a column for each term: its t-ratio, or for several coefficients the root of
        its F-ratio. Each is adjusted for the terms that do not contain it.
    formula, nobs, n_missing, warnings
        As in a `glm`.
    """

    location: pd.DataFrame
    dispersion: pd.DataFrame

    @public
    def plot(self, *, ax: SomeAxes = None) -> Figure:
        """Draw both sets of effects against λ, in the two Axes `ax` or in new ones, and return their Figure."""
        figure, axes = panel_grid(2, ax, self.formula)
        names = list(dict.fromkeys([*self.location, *self.dispersion]))
        plot_effect_curves(self.location, names, title="Location effects", ax=axes[0])
        plot_effect_curves(self.dispersion, names, title="Dispersion effects", ax=axes[1])
        return figure

    def page(self) -> Page:
        shown = np.unique(np.linspace(0, len(self.location) - 1, 5).round().astype(int))
        blocks: list[Shown] = []
        for name, table in (("Location", self.location), ("Dispersion", self.dispersion)):
            part = table.iloc[shown].round(2).rename(index="{:.4g}".format).T
            blocks += [prose(f"{name} effects, by lambda:"), tabulated(part)] if len(part) else []
        return self._page("Standardized effects", *blocks)


def _ratios(
    design: Design, rows: Ints, weights: Floats, responses: Floats
) -> tuple[dict[str, Floats], list[str]]:
    """Return each term's standardized effect on responses of variance 1/`weights`, and the aliased terms."""
    spec, root = design.spec, np.sqrt(weights)
    X = design.X.take(rows).toarray() * root[:, None]
    kept = basis_of(Block(ModelMatrix(np.ascontiguousarray(X.T)), root, pd.Index(rows))).triangle.kept
    X, assign = X[:, kept], np.array(spec.assign)[kept]
    found, aliased = {}, []
    for number, (label, own) in enumerate(zip(spec.term_labels, spec.term_variables, strict=True), 1):
        if not (df := int((assign == number).sum())):
            aliased.append(label)
            continue
        containing = [k for k, other in enumerate(spec.term_variables, 1) if own <= other]
        Q, R = np.linalg.qr(np.hstack([X[:, ~np.isin(assign, containing)], X[:, assign == number]]))
        effects = (responses * root) @ (Q[:, -df:] * np.sign(R.diagonal()[-df:]))
        found[label] = effects[:, 0] if df == 1 else np.sqrt((effects**2).mean(axis=1))
    return found, aliased


@np.errstate(all="ignore")
def _standardized(cells: Cells, powers: Floats) -> tuple[Floats, Floats]:
    """Return, with a row for each λ, the cell means over the pure error and the unbiased log variances."""
    means, log_squares = map(np.array, zip(*map(cells.transformed, powers), strict=True))
    pooled = np.exp(log_squares[:, cells.varies]).sum(axis=1, keepdims=True) / (cells.runs - 1).sum()
    logs = log_squares[:, cells.varies] - np.log(cells.runs[cells.varies] - 1) - cells.log_variance_law()[0]
    pooled, logs = (np.where(np.isfinite(values), values, np.nan) for values in (pooled, logs))
    return means / np.sqrt(pooled), logs


@public
def lambda_effects(
    formula: str,
    data: Data = None,
    dformula: str | None = None,
    *,
    lambda_: ArrayLike | None = None,
    subset: ByRow = None,
    env: Mapping[str, Any] | None = None,
) -> LambdaEffects:
    """Compute the numbers of Box's (1988) λ-plot, as Auer (2010) describes it. The design must be replicated.

    Location effects come from the cell means of (y^λ − 1)/λ, over the error within cells. Dispersion effects
    come from the logarithms of the cell variances, whose own variance is known for normal runs.

    Parameters
    ----------
    formula, dformula
        The terms whose location and dispersion effects are wanted; by default the same. A cell is the rows that
        agree in every variable of both.
    data, subset, env
        As in `glm`.
    lambda_
        The powers; by default from −2 to 2 in steps of 0.1.

    Returns
    -------
    LambdaEffects
        It holds the tables ``location`` and ``dispersion``, with a row for each λ and a column for each term.

    Notes
    -----
    For r normal runs, the logarithm of a cell's variance has the variance ψ′((r − 1)/2). Each term is adjusted
    for the terms that do not contain it. So in a formula with all its margins, the coding of a factor can
    change only a sign.

    Replicates are the rows that agree in every variable named, so name all the factors of the design. A cell
    with one run, or with equal responses, has no log spread. It is left out of the fit of the spreads, with a
    warning.

    References
    ----------
    Box (1988), as described by Auer (2010).

    Examples
    --------
    >>> from eqlpy import datasets
    >>> effects = lambda_effects("time ~ factor(poison) * treat", datasets.load("poisons"))
    >>> effects.location.loc[-1].round(2).to_dict()
    {'factor(poison)': 8.52, 'treat': 5.32, 'factor(poison):treat': 1.04}
    """
    powers = read_powers(lambda_)
    second = Formula(None, parse_formula(formula).parts[:1]) if dformula is None else read_dformula(dformula)
    cells = Cells.read("The lambda-plot", formula, deparse_formula(second), data, subset, env)
    mean, spread = cells.mean, cells.dispersion
    if (bad := mean.y <= 0).any():
        raise InputError(
            f"The Box-Cox transformation needs a positive response, but {mean.response_name} is zero or negative "
            f"in {name_rows(mean.index[bad], bad.sum())}. Add a constant to it, or leave those rows out with subset=."
        )
    if not (mean.spec.intercept and spread.spec.intercept and mean.spec.term_labels):
        raise InputError("The lambda-plot needs a factor in formula, and an intercept in both formulas.")
    remarks, (means, logs) = cells.remarks(), _standardized(cells, powers)
    parts = {
        "location": _ratios(mean, cells.first, cells.runs.astype(float), means),
        "dispersion": _ratios(spread, cells.first[cells.varies], 1 / cells.log_variance_law()[1], logs),
    }
    remarks += [
        f"The {name} effects leave out {', '.join(aliased):.200}: aliased with earlier terms."
        for name, (_, aliased) in parts.items()
        if aliased
    ]
    if (failed := ~np.isfinite(means.sum(axis=1) + logs.sum(axis=1))).any():
        remarks.append(
            f"The transformation overflows at {failed.sum()} values of lambda_, such as {powers[failed][0]:.4g}."
        )
    for remark in remarks:
        warn(remark)
    tables = (pd.DataFrame(found, pd.Index(powers, name="lambda")) for found, _ in parts.values())
    return LambdaEffects(mean.spec.formula, len(mean.y), mean.n_missing, tuple(remarks), *tables)


@public
def lambda_plot(
    formula: str,
    data: Data = None,
    dformula: str | None = None,
    *,
    lambda_: ArrayLike | None = None,
    subset: ByRow = None,
    env: Mapping[str, Any] | None = None,
    ax: SomeAxes = None,
) -> Figure:
    """Draw the `lambda_effects` of a replicated experiment in two panels, and return their Figure.

    A good λ has few dispersion effects, few interactions and clear location effects.

    Parameters
    ----------
    formula, data, dformula, lambda_, subset, env
        As in `lambda_effects`.
    ax
        A pair of Axes to draw in; by default in a new figure.

    Returns
    -------
    Figure
        One panel shows the location effects against λ, and the other the dispersion effects.

    References
    ----------
    Box (1988), as described by Auer (2010).

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from eqlpy import datasets
    >>> axes = Figure().subplots(1, 2)
    >>> figure = lambda_plot("time ~ factor(poison) * treat", datasets.load("poisons"), ax=axes)
    >>> [ax.get_title() for ax in figure.axes]
    ['Location effects', 'Dispersion effects']
    """
    return lambda_effects(formula, data, dformula, lambda_=lambda_, subset=subset, env=env).plot(ax=ax)
