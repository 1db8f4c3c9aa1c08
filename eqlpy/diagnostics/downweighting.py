"""What happens between keeping a case and deleting it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_floats, as_number, as_whole, public
from eqlpy.arrays import ByRow, Floats
from eqlpy.core.fit import Fit
from eqlpy.core.interval_table import Picked, positions_of
from eqlpy.diagnostics.case_frame import CaseFrame, frame_of, warn_once
from eqlpy.diagnostics.case_influence import FAILED, MOST_PANELS, fit_remarks
from eqlpy.diagnostics.cases import Cases
from eqlpy.diagnostics.deletion import cook_distance, fit_change, moved_means, refit_all
from eqlpy.diagnostics.refits import DeletedFits
from eqlpy.diagnostics.sensitivity_plots import plot_case_paths, plot_paths
from eqlpy.display import format_table, progress
from eqlpy.display.axes import SomeAxes, add_legend
from eqlpy.display.page import Page, Paged, Shown, tabulated
from eqlpy.display.panels import panel_grid
from eqlpy.errors import InputError
from eqlpy.families.family import is_linear
from eqlpy.parallel import as_jobs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Path(NamedTuple):
    """An entry or a row for each weight. Coefficients are those that are not aliased."""

    change: Floats  # the full estimate less that at the weight
    slope: Floats
    dfbetas: Floats
    statistics: dict[str, Floats]


@np.errstate(all="ignore")
def influence_curves(cases: Cases, u: float | None) -> Floats:
    """Return the one-step slope of the coefficients in each case's weight, at `u` or else over [0, 1]."""
    room = cases.slack if u is None else (u + (1 - u) * cases.slack) ** 2
    return cases.directions(cases.local.score / room)


@np.errstate(all="ignore")
def weight_path(
    cases: Cases,
    case: int,
    u: Floats,
    known: float | None,
    *,
    exact: bool,
    theta: float | None,
    jobs: int,
    count: Callable[[int], object],
) -> Path:
    """Follow a case over the weights `u`. An estimated dispersion keeps its n − p degrees of freedom."""
    at, linear = np.full(len(u), case), is_linear(cases.family)
    h, squared, own = cases.leverage[case], cases.pearson[case] ** 2, cases.deviances[case]
    room, lost = u + (1 - u) * cases.slack[case], 1 - u
    if exact and not linear and not cases.alone[case]:
        refits = refit_all(DeletedFits(cases, theta), at, u, jobs, count, slopes=True)
        change, slope, means = refits.change, refits.slope, (refits.mean, refits.variance)
        drop, deviance_slope, pearson = refits.deviance_drop, refits.deviance_slope, refits.pearson
        more = {} if theta is None else {"theta": refits.theta}
    else:
        direction = cases.directions_of(at[:1])[0, cases.solution.triangle.kept] * cases.local.score[case]
        change, slope = np.outer(lost / room, direction), np.outer(room**-2, direction)
        means = moved_means(cases, at, cases.local.score[case] * lost / room)
        # The thesis's (5.42) squares the denominator, in error.
        drop = lost * own + lost**2 * h * squared / room
        deviance_slope = own + squared * lost * h * (2 - lost * h) / room**2
        pearson, more = cases.pearson @ cases.pearson - lost * squared / room, {}
    dispersion = np.full(len(u), known) if known else pearson / (cases.n - cases.rank or np.nan)
    scale = np.sqrt(dispersion)
    statistics = {
        "dffits": fit_change(cases, at, *means) / scale,
        "cook": cook_distance(cases, change) / (known or cases.dispersion),
        "deviance": cases.deviances.sum() - drop,
        "deviance_slope": deviance_slope,
    }
    if not known:
        statistics["dispersion"] = dispersion
    if linear:
        statistics["studentized"] = cases.pearson[case] / (scale * np.sqrt(cases.slack[case]))
    return Path(change, slope, change / cases.errors / scale[:, None], statistics | more)


@dataclass(frozen=True, repr=False, eq=False)
class Downweighting(Paged):
    """The result of `downweight`. Each table has a row for each weight.

    Attributes
    ----------
    coefficients, influence_curve, dfbetas
        The coefficients, their derivative in the weight, and the full fit's less them in standard errors.
    table
        DFFITS, Cook's distance, the weighted deviance and its derivative; and where they apply the
        dispersion, the studentized residual and θ.
    case, exact, call, warnings
        The label of the case, whether the model was refitted, its call, and what was warned of.
    """

    coefficients: pd.DataFrame
    influence_curve: pd.DataFrame
    dfbetas: pd.DataFrame
    table: pd.DataFrame
    case: Any
    exact: bool
    call: str
    warnings: tuple[str, ...]
    _errors: pd.Series

    @public
    def plot(self, *, ax: SomeAxes = None) -> Figure:
        """Draw DFBETAS and the influence curve against the weight, in two Axes, and return their Figure."""
        figure, (left, right) = panel_grid(2, ax, self._title())
        sizes, slopes = self.dfbetas.abs().max().to_numpy(), self.influence_curve / self._errors.to_numpy()
        add_legend(left, plot_paths(left, self.dfbetas, sizes, "Change in the coefficients", "DFBETAS"))
        plot_paths(right, slopes, sizes, "Influence curve", "Slope, in standard errors")
        return figure

    def _title(self) -> str:
        return f"Down-weighting case {self.case}, {'exact' if self.exact else 'one-step'}, in {self.call}"

    def page(self) -> Page:
        first = Shown(["Coefficients by weight:", format_table(self.coefficients, 4)], [self.coefficients])
        return Page(self._title(), [first, tabulated(self.table.round(9), 4)], warnings=self.warnings)


@public
def downweight(
    fit: Fit,
    case: Any,
    weights: ByRow = None,
    *,
    exact: bool = False,
    dispersion: float | None = None,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> Downweighting:
    """Follow a fit as the prior weight of one case is multiplied by a number from 1 down to 0.

    Parameters
    ----------
    fit
        A result of `glm`, `lm` or `glm_nb`, or a profile.
    case
        A label of the table's index.
    weights
        The multipliers; by default 0, 0.05, ..., 1.
    exact, dispersion, n_jobs, verbose
        As in `case_influence`.

    Returns
    -------
    Downweighting
        For each weight, the `coefficients`, their derivative `influence_curve`, their `dfbetas`, and a `table` with
        DFFITS, Cook's distance and the deviance. An estimated dispersion keeps n − p degrees of freedom at every
        weight.

    References
    ----------
    Weiderer (2004).

    Examples
    --------
    >>> from eqlpy import datasets, glm, poisson
    >>> fit = glm("Patents ~ RDS * exp(lgRD / 5)", poisson, datasets.load("patent"))
    >>> downweight(fit, 46, [0.5, 1]).table["deviance"].round(3).tolist()
    [370.756, 377.182]
    """
    exact, jobs = as_flag(exact, "exact"), as_jobs(n_jobs)
    u = np.arange(21) / 20 if weights is None else np.atleast_1d(as_floats(weights, "weights"))
    if u.ndim != 1 or not len(u) or not np.all((u >= 0) & (u <= 1)):
        raise InputError(f"weights must be numbers from 0 to 1, not {weights!r:.60}.")
    frame = frame_of(fit, "downweight", dispersion)
    with np.errstate(all="ignore"), progress(len(u), verbose * exact) as bar:
        at = frame.find_one(case)
        path = weight_path(
            frame.cases, at, u, frame.known, exact=exact, theta=frame.theta, jobs=jobs, count=bar.update
        )
        undefined = np.array([np.isnan(path.statistics["dffits"]).any()])
        messages = fit_remarks(frame.fit) + frame.gaps(undefined, f"at some weights {FAILED}", np.array([at]))
    warn_once(messages)
    index, estimates = pd.Index(u, name="weight"), frame.estimates
    by_coefficient = (estimates.to_numpy() - path.change, path.slope, path.dfbetas)
    coefficients, curve, dfbetas = (pd.DataFrame(values, index, estimates.index) for values in by_coefficient)
    errors = pd.Series(frame.cases.errors * np.sqrt(frame.known or frame.cases.dispersion))
    table = pd.DataFrame(path.statistics, index)
    return Downweighting(
        coefficients, curve, dfbetas, table, frame.labels[at], exact, frame.fit.call, tuple(messages), errors
    )


@public
@np.errstate(all="ignore")
def influence_curve(fit: Fit, weight: float | str = 1) -> pd.DataFrame:
    """Return the one-step derivative of the coefficients in the weight of each case.

    Parameters
    ----------
    fit
        A result of `glm`, `lm` or `glm_nb`, or a profile.
    weight
        Where to take it. At 1, n times it is the empirical influence curve. ``"mean"`` averages from 0 to 1,
        and n − 1 times that is the sample influence curve. At 0, n − 1 times it is the empirical curve with
        the case deleted.

    Returns
    -------
    DataFrame
        A row for each case, and a column for each coefficient that is not aliased.

    References
    ----------
    Weiderer (2004).

    Examples
    --------
    >>> from eqlpy import lm
    >>> influence_curve(lm("y ~ 1", {"y": [1, 2, 6]}), "mean")["(Intercept)"].round(9).tolist()
    [-1.0, -0.5, 1.5]
    """
    if weight != "mean" if isinstance(weight, str) else not 0 <= as_number(weight, "weight") <= 1:
        raise InputError(f"weight must be a number from 0 to 1, or 'mean', not {weight!r}.")
    frame = frame_of(fit, "influence_curve")
    curves = influence_curves(frame.cases, None if isinstance(weight, str) else float(weight))
    warn_once(fit_remarks(frame.fit) + frame.gaps(frame.cases.alone, ""))
    return frame.table(curves, frame.estimates.index)


@np.errstate(all="ignore")
def _slopes_at_one(frame: CaseFrame, parm: Picked) -> list[tuple[str, Floats]]:
    """Return the title of each panel, with every case's slope in standard errors."""
    cases, triangle = frame.cases, frame.cases.solution.triangle
    pull = cases.local.score / np.sqrt(frame.known or cases.dispersion)
    if parm is None:
        return [("Influence curves", np.abs(pull) * np.sqrt(cases.spread))]
    names, panels = list(frame.fit.estimates().index), []
    chosen = positions_of(parm, names, "parm")
    if not 0 < len(chosen) <= MOST_PANELS:
        raise InputError(f"parm must name from 1 to {MOST_PANELS} coefficients, not {len(chosen):,}.")
    for j in chosen:
        if j not in triangle.kept:
            raise InputError(f"The coefficient {names[j]} is aliased, so no case moves it.")
        column = triangle.solve(np.eye(1, len(names), j))
        panels.append((names[j], pull * cases.block.X.dot(column)[0] / np.sqrt(column[0, j])))
    return panels


@public
def plot_influence_curves(
    fit: Fit, parm: Picked = None, *, id_n: int = 5, dispersion: float | None = None, ax: SomeAxes = None
) -> Axes | Figure:
    """Draw the `influence_curve` of every case against its weight, as Weiderer (2004) does in a surface.

    A curve that climbs towards the weight 0 belongs to a case of high leverage, whose residual understates its
    influence. Beyond 3,000 cases, the highest 1,500 curves are drawn with an even choice of the others.

    Parameters
    ----------
    fit
        A result of `glm`, `lm` or `glm_nb`, or a profile. Its variance function stays as it is.
    parm
        Coefficients by name or position, for a panel each, in standard errors. By default one panel shows
        the length of the whole slope d, which is √(d'Id) for the information I.
    id_n
        The number of curves to name in a panel.
    dispersion
        As in `case_influence`.
    ax
        Where to draw: as many Axes as panels.

    Returns
    -------
    Axes or Figure
        The Figure if there are several panels.

    References
    ----------
    Weiderer (2004).

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from eqlpy import datasets, glm, poisson
    >>> fit = glm("Patents ~ RDS * exp(lgRD / 5)", poisson, datasets.load("patent"))
    >>> ax = plot_influence_curves(fit, id_n=2, ax=Figure().subplots())
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['5', '46']
    """
    id_n, frame = as_whole(id_n, "id_n", 0, 10), frame_of(fit, "plot_influence_curves", dispersion)
    cases, panels = frame.cases, _slopes_at_one(frame, parm)
    with np.errstate(all="ignore"):
        messages = fit_remarks(frame.fit) + frame.gaps(cases.alone, "")
    warn_once(messages)
    figure, axes = panel_grid(len(panels), ax, frame.fit.call)
    y_label = f"{'Length of the slope' if parm is None else 'Slope'}, in standard errors"
    for (title, values), own in zip(panels, axes, strict=True):
        plot_case_paths(
            own, pd.Series(values, frame.labels), cases.slack, title, y_label, id_n, parm is not None
        )
    return axes[0] if len(axes) == 1 else figure
