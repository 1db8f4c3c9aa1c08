"""What the results of `boxcox` and `tweedie_profile` share: a log-likelihood in one parameter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_floats, as_level, public
from eqlpy.arrays import Floats
from eqlpy.display import html_page_fragment, plot_profile
from eqlpy.display.axes import percent
from eqlpy.display.page import warning_lines
from eqlpy.errors import InputError, warn
from eqlpy.inference.estimate import ratio_tests
from eqlpy.inference.intervals import chi_squared_cutoff
from eqlpy.inference.summit import LEVEL, Summit
from eqlpy.models.base.interval_table import choose_rows, interval_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 100_000


def as_grid(values: Any, argument: str, function: str) -> Floats:
    """Return the values of the parameter that a user asked for, in their order."""
    if hasattr(values, "columns") or isinstance(values, dict):
        raise InputError(
            f"As in R, the second argument of {function} is {argument}, a vector, but this looks like a table "
            f"of data. Write {function}(formula, data=table)."
        )
    grid = np.array(as_floats(values, argument), ndmin=1)
    if grid.ndim > 1 or not 0 < grid.size <= _MOST_POINTS or not np.isfinite(grid).all():
        raise InputError(f"{argument} must be a vector of 1 to {_MOST_POINTS:,} finite numbers.")
    return grid


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodProfile:
    """The curve `y` over `x`, with the exact maximum and intervals of the function behind it."""

    x: Floats
    y: Floats
    formula: str
    nobs: int
    n_missing: int
    warnings: tuple[str, ...]
    _summit: Summit

    _title: ClassVar[str]

    @property
    def ci(self) -> Floats:
        """The ends of the exact 95% interval."""
        return np.array(self._summit.interval(LEVEL))

    def _intervals(self, level: float) -> pd.DataFrame:
        return pd.DataFrame([self._summit.interval(level)], [self._summit.name], interval_labels(level))

    @public
    def confint(self, parm: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Return the exact profile interval, whatever the grid was.

        An end that does not exist is the edge of the range searched, with a warning.
        """
        level, names = as_level(level, "level"), choose_rows(parm, [self._summit.name])
        for remark in self._summit.remarks(level):
            warn(remark)
        return self._intervals(level).loc[names]

    def _estimates(self, level: float) -> pd.DataFrame:
        table = self._intervals(level)
        table.insert(0, "Estimate", self._summit.x)
        return table

    def _tests(self, familiar: dict[str, float], level: float) -> pd.DataFrame:
        """Return the likelihood-ratio test of each named value."""
        values = np.array(list(familiar.values()), dtype=float)
        held = pd.DataFrame({self._summit.name: values}, list(familiar))
        return ratio_tests(held, self._summit.value - self._summit.at(values), level)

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
        level, (name, x, values) = as_level(alpha, "alpha"), self._curve()
        do_ci = as_flag(do_ci, "do_ci")
        return plot_profile(
            x,
            values,
            name=name,
            computed=np.isin(x, self.x),
            maximum=self._maximum() if as_flag(show_max, "show_max") else None,
            cutoff=self._summit.value - chi_squared_cutoff(level, 1) if do_ci else None,
            interval=self._summit.interval(level) if do_ci else None,
            level=level,
            do_points=as_flag(do_points, "do_points"),
            do_bw=as_flag(do_bw, "do_bw"),
            title=f"{self._title}: {self.formula}",
            criterion="Log-likelihood",
            ax=ax,
        )

    def _curve(self) -> tuple[str, Floats, Floats]:
        """Return the curve to draw: in order, and through the maximum if that lies among its points."""
        x, y = self.x, self.y
        if x.min() < self._summit.x < x.max():
            x, y = np.append(x, self._summit.x), np.append(y, self._summit.value)
        x, first = np.unique(x, return_index=True)
        return self._summit.name, x, y[first]

    def _maximum(self) -> tuple[float, float]:
        return self._summit.x, self._summit.value

    def _value_at(self, x: float) -> float:
        return float(self._summit.at(np.array([x], dtype=float))[0]) if np.isfinite(x) else np.nan

    def _estimate_text(self, estimate: float) -> str:
        lower, upper = self.ci
        return f"{self._summit.name} = {estimate:.4f}, {percent(LEVEL)} interval ({lower:.4f}, {upper:.4f})"

    def _lines(self) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        head = f"{self._title} profile: {self.formula}"
        return "\n\n".join([head, "\n".join(self._lines()), *warning_lines(self.warnings)])

    def _repr_html_(self) -> str:
        return html_page_fragment(f"{self._title} profile: {self.formula}", [*self._lines(), *self.warnings])
