"""The result of `eql`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_level, public
from eqlpy.core.fit import About
from eqlpy.core.profile import read_look
from eqlpy.display import format_number
from eqlpy.display.page import Page, Shown, Style, prose
from eqlpy.display.profile_plot import plot_profile, plot_surface
from eqlpy.display.tables import format_quantile_summary
from eqlpy.errors import InputError
from eqlpy.models.eql.r_program import eql_program
from eqlpy.models.eql.summary import EqlSummary, profile_finding, short_title
from eqlpy.models.eql.values import EqlValues
from eqlpy.rcode.program import Program
from eqlpy.search.maximum import describe_point
from eqlpy.search.spline import crossings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class EqlResult(EqlValues):
    """A profile of the extended quasi-likelihood.

    Attributes
    ----------
    eql, param
        The values, NaN where the fit failed, and a table of the parameters at each. The first varies fastest.
    eql_max, param_max
        The maximum, and a table of the row or rows where it lies.
    dim
        The number of parameters.
    smooth, smooth_grid, is_smoothed
        Whether a spline was used, its points on each gap, and which values come from it.
    model
        The `glm` at the maximum, which with a `dformula` is a `dglm`; or None with ``include_model=False``.
    converged, failed
        For each value, whether its fit converged; and a table of the grid points with no fit.
    exact
        Whether the maximum is the exact one, rather than the best of a grid.
    warnings
        What `eql` warned of. Printing repeats it.
    notes
        What became of zeros, and where the profile has other peaks.
    """

    def about(self) -> About:
        def finding(response: str, level: float) -> list[str]:
            return profile_finding(self.summary(level), response)

        family = describe_point(self.family.params, self.param_max.to_numpy()[0], ".3g")
        notes = (*self.notes, *self.warnings)
        return About(
            "Variance function", "EQL", family, finding, notes, bool(self.notes), true_likelihood=False
        )

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        return eql_program(self, purpose, most)

    @property
    def _described(self) -> str:
        return self.formula + (f", dispersion {self.dformula}" if self.dformula else "")

    def __len__(self) -> int:
        return len(self.eql)

    @public
    def summary(self, level: float = 0.95) -> EqlSummary:
        """Return the estimate, its interval, the familiar variances that the data admit, and the model."""
        level = as_level(level, "level")
        return EqlSummary(
            title=self.curve.criterion.title,
            notes=self.notes,
            formula=self._described,
            family=self.family,
            nobs=self.nobs,
            n_missing=self.n_missing,
            level=level,
            eql_max=self.maximum.value,
            parameters=self.parameters(level),
            grid_maximum=None if self.exact else self.param_max.iloc[0],
            familiar=self.tests(self.familiar, level),
            model=None if self.model is None else self.model.summary(),
            warnings=self.remarks(level),
        )

    @public
    def plot(
        self,
        do_points: bool | None = None,
        do_ci: bool = True,
        alpha: float = 0.95,
        do_bw: bool = True,
        show_max: bool = True,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the profile of one parameter, or the surface of two, and return the Axes.

        Parameters
        ----------
        do_points
            Mark the computed values of a profile; by default if there are at most 20.
        do_ci, alpha
            Draw the confidence interval or region, and its level.
        do_bw
            Use black and white.
        show_max
            Mark the maximum.
        ax
            Where to draw; by default in a new figure.
        """
        if self.dim > 2:
            raise InputError(
                f"A plot shows one or two parameters, and this family has {self.dim}. Use confint."
            )
        title, names = f"{self.family.name}: {self._described}", self.family.params
        look = read_look(
            title, self.curve.criterion.title, self.eql_max, self.dim, do_ci, alpha, do_bw, show_max
        )
        if self.dim == 2:
            x, y = (np.unique(self.param[name]) for name in self.param)
            return plot_surface(
                x, y, self.eql.reshape(len(y), len(x)), names, tuple(self.param_max.iloc[0]), look, ax
            )
        outline, interval = self.outline(), None
        if look.cutoff is not None and self.exact:
            interval = tuple(self.intervals(look.level).iloc[0])
        elif look.cutoff is not None:
            interval = crossings(outline.x, self.eql, look.cutoff)
        do_points = (
            bool(outline.computed.sum() <= 20) if do_points is None else as_flag(do_points, "do_points")
        )
        return plot_profile(outline, names[0], interval, do_points, look, ax)

    def _spread(self) -> pd.Series:
        low, first, median, third, high = np.nanquantile(self.eql, np.linspace(0, 1, 5))
        six = {"Min.": low, "1st Qu.": first, "Median": median, "Mean": np.nanmean(self.eql)}
        six |= {"3rd Qu.": third, "Max.": high}
        missing = np.isnan(self.eql).sum()
        return pd.Series(six | ({"NA's": missing} if missing else {}))

    def page(self) -> Page:
        label = short_title(self.curve.criterion.title)
        best = self.param_max.to_numpy()
        spread = self._spread()
        where = "; ".join(describe_point(self.family.params, point, ".3f") for point in best[:5])
        blocks: list[Shown | str] = [
            f"{label} maximum: {format_number(self.eql_max)} at {where}{'; ...' * (len(best) > 5)}",
            Shown([f"{label} values:", format_quantile_summary(spread)], [spread]),
            *(prose(note, 70) for note in self.notes),
        ]
        return Page(f"{self.family.name}: {self._described}", blocks, 0, self.warnings, Style(heading=""))
