"""The result of every profile: a maximum over a few parameters, and the model there."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import as_flag, as_floats, as_level, public
from eqlpy.arrays import Floats, Ints
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit, Part
from eqlpy.core.interval_table import Picked, choose_rows, interval_labels
from eqlpy.display.axes import percent
from eqlpy.display.page import Page, Paged, Shown
from eqlpy.display.profile_plot import Look, Outline, plot_profile
from eqlpy.errors import InputError, warn
from eqlpy.search.curve import Curve
from eqlpy.search.intervals import chi_squared_cutoff
from eqlpy.search.maximum import LEVEL, Maximum
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Ending

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_GRID = 100_000


class RowCurve(Curve, Protocol):
    """A curve that can be computed again on other rows."""

    @property
    def columns(self) -> Sequence[int]:
        """The coefficients that mean the same at every point."""

    @property
    def rank(self) -> int:
        """The number of coefficients that are not aliased."""

    def coefficients(self, point: Floats) -> Floats:
        """Return the coefficients at a point; NaN if there is no fit."""

    def on_rows(self, rows: Rows, point: Floats, beta: Floats) -> RowCurve:
        """Return the same curve for other rows, whose maximum should be near this fit."""

    def deleted(self, block: Block, point: Floats) -> Floats:
        """Return the value at a point without each case, after at most one step in the other parameters."""

    def redrawing(self, block: Block, point: Floats) -> Callable[[np.random.Generator], Floats]:
        """Return what makes a new response from the fit at a point and its redrawn residuals."""


def read_look(
    title: str, criterion: str, top: float, dim: int, do_ci: bool, alpha: float, do_bw: bool, show_max: bool
) -> Look:
    """Check the arguments of the plot of a profile over `dim` parameters, whose highest value is `top`."""
    level = as_level(alpha, "alpha")
    cutoff = top - chi_squared_cutoff(level, dim) if as_flag(do_ci, "do_ci") else None
    return Look(title, criterion, cutoff, level, as_flag(do_bw, "do_bw"), as_flag(show_max, "show_max"))


def as_grid(values: object, argument: str, function: str) -> Floats:
    """Return the values of the parameter that a user asked for, in their order."""
    if hasattr(values, "columns") or isinstance(values, dict):
        raise InputError(
            f"As in R, the second argument of {function} is {argument}, a vector, but this looks like a table "
            f"of data. Write {function}(formula, data=table)."
        )
    grid = np.array(as_floats(values, argument), ndmin=1)
    if grid.ndim > 1 or not 0 < grid.size <= _LONGEST_GRID or not np.isfinite(grid).all():
        raise InputError(f"{argument} must be a vector of 1 to {_LONGEST_GRID:,} finite numbers.")
    return grid


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Fit, Paged):
    """A criterion over some parameters. What it lacks as a fit, it takes from the model at its maximum."""

    given_formula: str
    warnings: tuple[str, ...]

    kinds = "a result of estimate_variance, eql, tweedie_profile or boxcox"

    @property
    @abstractmethod
    def maximum(self) -> Maximum:
        """The exact maximum, whatever the grid was."""

    @property
    @abstractmethod
    def familiar(self) -> Mapping[str, Mapping[str, float]]:
        """The values of the parameters that have names."""

    @abstractmethod
    def held(self, purpose: str) -> Fit: ...

    @abstractmethod
    def outline(self) -> Outline:
        """Return the curve to draw."""

    @property
    def in_doubt(self) -> bool:
        """Whether a warning undermines the estimate, its interval or the tests."""
        return bool(self.warnings)

    @property
    def parameter_names(self) -> list[str]:
        return self.maximum.names

    def with_likelihood(self, purpose: str) -> Fit:
        return self.held(purpose)

    @property
    def formula(self) -> str:
        return self.given_formula

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.held("This").parts

    @property
    def ending(self) -> Ending:
        return self.held("This").ending

    @property
    def nuisance(self) -> Mapping[str, float]:
        return {
            **self.held("This").nuisance,
            **dict(zip(self.maximum.names, self.maximum.point, strict=True)),
        }

    def covariance_root(self, vcov: Covariance = None) -> Floats:
        return self.held("A covariance").covariance_root(vcov)

    def factored_covariance(self, vcov: Covariance = None) -> FactoredCovariance:
        return self.held("A covariance").factored_covariance(vcov)

    def log_likelihood(self) -> tuple[float, int]:
        return self.held("A likelihood").log_likelihood()

    def with_columns(self, index: int, columns: Ints, name: str) -> Fit:
        return self.held("A smaller model").with_columns(index, columns, name)

    def intervals(self, level: float) -> pd.DataFrame:
        """Return the table of `confint`, without its warnings."""
        return pd.DataFrame(self.maximum.intervals(level), self.maximum.names, interval_labels(level))

    def parameters(self, level: float) -> pd.DataFrame:
        """Return the exact estimates with their intervals."""
        table = self.intervals(level)
        table.insert(0, "Estimate", self.maximum.point)
        return table

    def remarks(self, level: float) -> tuple[str, ...]:
        """Return the warnings, with those of the intervals at this level."""
        return tuple(dict.fromkeys([*self.warnings, *self.maximum.remarks(level)]))

    def chi_squared(self, values: Mapping[str, float]) -> float:
        """Return the statistic that tests some values of the parameters: here, twice the fall of the profile."""
        return float(2 * np.maximum(self.maximum.value - self.maximum.held(values), 0))

    def tests(self, hypotheses: Mapping[str, Mapping[str, float]], level: float) -> pd.DataFrame:
        """Return a test of each named set of values. NaN in the table is a free parameter."""
        held = pd.DataFrame(list(hypotheses.values()), list(hypotheses), self.parameter_names, dtype=float)
        statistic = np.array([self.chi_squared(each) for each in hypotheses.values()], dtype=float)
        df = held.notna().sum(axis=1).to_numpy()
        p_value = scipy.special.chdtrc(df, statistic)
        return held.assign(
            **{"Df": df, "Chisq": statistic, "Pr(>Chisq)": p_value, "admitted": p_value >= 1 - level}
        )

    @public
    def confint(self, parm: Picked = None, level: float = 0.95) -> pd.DataFrame:
        """Return the exact profile interval of each parameter, with the others maximised out.

        The ends are found by root finding around the exact maximum, whatever the grid was. An end that does not
        exist gets a warning. It is infinite for `eql`, and otherwise the edge of the range searched.
        """
        level, names = as_level(level, "level"), choose_rows(parm, self.maximum.names)
        for remark in self.maximum.remarks(level):
            warn(remark)
        return self.intervals(level).loc[names]


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodProfile(Profile):
    """The true log-likelihood `y` over the values `x` of one parameter, and `L_max` at the estimate."""

    x: Floats
    y: Floats
    L_max: float
    found: Maximum

    title: ClassVar[str]

    @property
    def maximum(self) -> Maximum:
        return self.found

    def with_likelihood(self, purpose: str) -> Fit:
        return self

    @property
    def ci(self) -> Floats:
        """The ends of the exact 95% interval."""
        return self.maximum.intervals(LEVEL)[0]

    def outline(self) -> Outline:
        x, y, best = self.x, self.y, (float(self.maximum.point[0]), self.maximum.value)
        if x.min() < best[0] < x.max():
            x, y = np.append(x, best[0]), np.append(y, best[1])
        x, first = np.unique(x, return_index=True)
        return Outline(x, y[first], np.isin(x, self.x), best)

    @public
    def plot(
        self,
        do_points: bool = False,
        do_ci: bool = True,
        alpha: float = 0.95,
        do_bw: bool = True,
        show_max: bool = True,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the log-likelihood and return the Axes. The arguments are those of `EqlResult.plot`."""
        title, maximum = f"{self.title}: {self.formula}", self.maximum
        look = read_look(title, "Log-likelihood", maximum.value, 1, do_ci, alpha, do_bw, show_max)
        interval = tuple(maximum.intervals(look.level)[0]) if do_ci else None
        return plot_profile(
            self.outline(), maximum.names[0], interval, as_flag(do_points, "do_points"), look, ax
        )

    def _estimate_text(self) -> str:
        (name,), (estimate,), (lower, upper) = self.maximum.names, self.maximum.point, self.ci
        return f"{name} = {estimate:.4f}, {percent(LEVEL)} interval ({lower:.4f}, {upper:.4f})"

    @abstractmethod
    def _lines(self) -> list[str]: ...

    def page(self) -> Page:
        lines = self._lines()
        return Page(f"{self.title} profile: {self.formula}", [Shown(lines, lines)], warnings=self.warnings)
