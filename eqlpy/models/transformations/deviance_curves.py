"""The deviance plot: a transformation and one dispersion factor, chosen together and without replicates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import match_arg, public
from eqlpy.arrays import ByRow, Data, Floats
from eqlpy.core.data import ModelData, prepare
from eqlpy.display.page import Page, tabulated
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.families import make_link, powerLinkFamily, powerVarianceFamily
from eqlpy.formula.update import spelt_terms
from eqlpy.models.dglm.equations import METHODS
from eqlpy.models.dglm.estimate import joint_rows
from eqlpy.models.dglm.solve import JOINT_CONTROL
from eqlpy.models.eql.profile import EqlCurve
from eqlpy.models.eql.setup import Setup, first_trials, read_criterion, read_family
from eqlpy.models.transformations.beta_method import CONSTANT
from eqlpy.models.transformations.boxcox import checked_curve
from eqlpy.models.transformations.boxcox_curve import NOISE, JointBoxCoxCurve
from eqlpy.models.transformations.cells import candidates_formula
from eqlpy.models.transformations.lambda_effects import read_powers
from eqlpy.models.transformations.plots import plot_deviance_curves
from eqlpy.models.transformations.tabled import Tabled
from eqlpy.search.curve import Curve
from eqlpy.search.maximum import Maximum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {"boxcox": "Box-Cox", "eql": "EQL", "pseudo": "Pseudo-likelihood"}


@dataclass(frozen=True, repr=False, eq=False)
class DevianceCurves(Tabled):
    """The deviance over λ with a constant dispersion, and with each candidate as the one dispersion factor.

    Attributes
    ----------
    curves
        A row for each λ and a column for each model; NaN where no fit converged.
    table
        From the least deviance up: each curve's minimum within the grid's range, and what it `saves` against
        that of ``"<none>"`` at the cost of `Df` coefficients.
    best, lambda_
        The candidate of least deviance, and the power at its minimum. Some candidate is always the best:
        it is a dispersion factor only if its curve lies well below the others.
    criterion, formula, nobs, n_missing, warnings
        As given, and as in a `glm`.
    """

    criterion: str
    curves: pd.DataFrame
    table: pd.DataFrame

    @property
    def best(self) -> str:
        return str(self.table.index[0])

    @property
    def lambda_(self) -> float:
        return float(self.table["lambda"].iloc[0])

    @public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the curves with their minima, and return the Axes."""
        minima = self.table[["lambda", "deviance"]].dropna()
        label = f"{_TITLES[self.criterion]} deviance"
        return plot_deviance_curves(self.curves, minima, CONSTANT, title=self.formula, y_label=label, ax=ax)

    def page(self) -> Page:
        title = f"{_TITLES[self.criterion]} deviance by dispersion factor"
        return self._page(title, tabulated(self.table.round(4)))


@dataclass
class _TiedCurve(Curve):
    """The criterion of the link μ^λ with the variance μ^(2 − 2λ), as a function of λ."""

    of_power: EqlCurve
    names = ("lambda",)

    def noise(self, value: float) -> float:
        return NOISE * self.of_power.rows.n

    def __call__(self, points: Floats) -> Floats:
        order, values = np.argsort(np.abs(points[:, 0]), kind="stable"), np.empty(len(points))
        values[order] = self.of_power(2 * (1 - points[order]))
        return values


def _likelihood(data: ModelData, criterion: str) -> tuple[Curve, float]:
    """Return the criterion as a function of λ, and the constant that makes it whole."""
    plain = checked_curve(data)
    if criterion == "boxcox":
        return JointBoxCoxCurve(joint_rows(data, METHODS["ml"]), plain.transformation), plain.constant
    family = read_family(powerVarianceFamily(), powerLinkFamily(tied=True))
    setup = Setup(data, family, read_criterion(criterion, "pearson", None, family)).centred()
    return _TiedCurve(setup.curve(first_trials(family, None), JOINT_CONTROL.maxit, make_link("log"))), 0


def _curve(data: ModelData, criterion: str, powers: Floats) -> tuple[Floats, tuple[float, float]]:
    """Return the deviances, and the place and value of their minimum."""
    curve, constant = _likelihood(data, criterion)
    try:
        maximum = Maximum(curve, powers[:, None], bounds=(powers[0], powers[-1]))
    except FitError:
        return powers * np.nan, (np.nan, np.nan)
    return -2 * (maximum.at(powers[:, None]) + constant), (maximum.point[0], -2 * (maximum.value + constant))


def _remarks(curves: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    remarks = []
    if len(failed := curves.columns[curves.isna().any()]):
        counts = ", ".join(f"{name} ({curves[name].isna().sum()})" for name in failed)
        remarks.append(
            f"Some of the {len(curves)} fits did not converge and are left out for {counts:.300}. A variance runs to "
            "zero where the mean can fit one level exactly, and a link can leave the means no valid fit. Drop "
            "terms from the formula, or narrow lambda_."
        )
        warn(remarks[-1], ConvergenceWarning)
    if (best := table["lambda"].iloc[0]) in (curves.index[0], curves.index[-1]):
        remarks.append(f"The least deviance is at lambda = {best:.4g}, the edge of the grid. Widen lambda_.")
        warn(remarks[-1])
    return remarks


@public
def deviance_curves(
    formula: str,
    data: Data = None,
    candidates: str | Sequence[str] | None = None,
    *,
    lambda_: ArrayLike | None = None,
    criterion: str = "boxcox",
    weights: ByRow = None,
    subset: ByRow = None,
    env: Mapping[str, Any] | None = None,
) -> DevianceCurves:
    """Compute the numbers of Auer's (2010) deviance plot, for data with at most one dispersion factor.

    Parameters
    ----------
    formula
        The model for the mean, such as the `formula` that `dong` finds. The response must be positive.
    data, weights, subset, env
        As in `glm`. A row with a missing value in any candidate is dropped from all fits.
    candidates
        The terms to try as the dispersion model, one at a time: a list, or a formula such as ``"~ ."`` for all
        other columns. By default they are the variables of `formula`.
    lambda_
        The powers; by default from −2 to 2 in steps of 0.1.
    criterion
        ``"boxcox"`` is the normal likelihood of the transformed response. ``"eql"`` and ``"pseudo"`` fit the
        response itself, with the link μ^λ and the variance μ^(2 − 2λ).

    Returns
    -------
    DevianceCurves
        It holds the ``curves``, a ``table`` of their minima, the ``best`` candidate, and the power ``lambda_``
        at its minimum.

    Notes
    -----
    A curve well below the others marks the dispersion factor. In a small design, the best candidate saves more
    deviance than a χ² by chance alone. Under ``"eql"`` and ``"pseudo"`` an extreme λ can have no valid fit.
    Such points are NaN, with a warning.

    References
    ----------
    Auer (2010, section 2.2.6).

    Examples
    --------
    >>> from eqlpy import datasets
    >>> found = deviance_curves("time ~ factor(poison) + treat", datasets.load("poisons"))
    >>> found.best, round(found.lambda_, 4)
    ('factor(poison)', -0.4583)
    """
    powers, criterion = read_powers(lambda_), match_arg(criterion, list(_TITLES), "criterion")
    if len(powers) < 2:
        raise InputError("lambda_ must hold at least two values. For the fits at one power, use dglm.")
    read = partial(prepare, formula, data, link=make_link("identity"), family_name="The deviance plot")
    read = partial(read, weights=weights, subset=subset, env=env)
    if candidates is None:
        terms = read(dformula="~ 1").spec.terms
        terms = replace(terms, terms=tuple((name,) for name in terms.predictors))
    else:
        every = read(dformula=candidates_formula(candidates, data)).dispersion
        assert every is not None
        terms = every.design.spec.terms
    if terms.offsets and candidates is not None:
        raise InputError("candidates cannot have an offset. Give known variances as weights=.")
    if not (spelt := dict(spelt_terms(terms).values())):
        raise InputError(
            'There is no factor to try. Name some, as in candidates=["A", "B"] or candidates="~ .".'
        )
    rest = " - ".join(["~ 1", *spelt.values()])  # a term that is taken out still drops its incomplete rows
    curves, rows = {}, {}
    for name, written in {CONSTANT: "1", **spelt}.items():
        model = read(dformula=f"{rest} + {written}")
        curves[name], least = _curve(model, criterion, powers)
        rows[name] = joint_rows(model, METHODS["ml"]).z_basis.rank - 1, *least
    table = pd.DataFrame(list(rows.values()), list(rows), ["Df", "lambda", "deviance"])
    if table["deviance"].isna().all():
        raise FitError("No fit converged at any value of lambda_. Give values nearer 0, or drop terms.")
    table["saves"] = table["deviance"].iloc[0] - table["deviance"]
    table = table.sort_values("deviance", kind="stable")
    found = pd.DataFrame(curves, pd.Index(powers, name="lambda"))
    about = model.spec.formula, model.rows.n, model.n_missing, tuple(_remarks(found, table))
    return DevianceCurves(*about, criterion, found, table)


@public
def deviance_plot(
    formula: str,
    data: Data = None,
    candidates: str | Sequence[str] | None = None,
    *,
    lambda_: ArrayLike | None = None,
    criterion: str = "boxcox",
    weights: ByRow = None,
    subset: ByRow = None,
    env: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the `deviance_curves`, and return the Axes.

    A curve well below the others marks the dispersion factor, and its minimum the transformation.

    Parameters
    ----------
    formula, data, candidates, lambda_, criterion, weights, subset, env
        As in `deviance_curves`.
    ax
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The deviance against λ, with a curve for a constant dispersion and one for each candidate.

    References
    ----------
    Auer (2010, section 2.2.6).

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from eqlpy import datasets
    >>> ax = deviance_plot("time ~ factor(poison) + treat", datasets.load("poisons"), ax=Figure().subplots())
    >>> ax.get_ylabel()
    'Box-Cox deviance'
    """
    rows = {"weights": weights, "subset": subset, "env": env}
    return deviance_curves(formula, data, candidates, lambda_=lambda_, criterion=criterion, **rows).plot(
        ax=ax
    )
