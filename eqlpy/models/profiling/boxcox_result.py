"""The result of `boxcox`, for any curve from λ to a log-likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import as_level, public
from eqlpy.arrays import Floats
from eqlpy.display import format_number, format_table, html_page_fragment
from eqlpy.display.coefficients import format_p_values
from eqlpy.display.page import warning_lines
from eqlpy.errors import InputError, warn
from eqlpy.inference.spline import fmm_slopes
from eqlpy.inference.summit import LogLikelihood, Summit
from eqlpy.models.base.call_record import CallRecord
from eqlpy.models.base.model_data import ModelData
from eqlpy.models.profiling.likelihood_profile import LikelihoodProfile

SPLINE_POINTS = 100
_LIMIT = 30.0  # of the search, unless the grid goes further
_FAMILIAR = {"inverse": -1.0, "log": 0.0, "square root": 0.5, "none": 1.0}


@dataclass(frozen=True, repr=False, eq=False)
class BoxCoxSummary:
    """The estimate with its interval (`parameters`), and tests of the `familiar` transformations."""

    title: str
    parameters: pd.DataFrame
    familiar: pd.DataFrame
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        p_values = format_p_values(self.familiar["Pr(>Chisq)"].tolist(), 2)
        tests = self.familiar.round({"Chisq": 2}).assign(**{"Pr(>Chisq)": p_values})
        tables = [format_table(self.parameters, 4), f"Familiar transformations:\n{format_table(tests)}"]
        return "\n\n".join([self.title, *tables, *warning_lines(self.warnings)])

    def _repr_html_(self) -> str:
        return html_page_fragment(self.title, [self.parameters, self.familiar, *self.warnings])


def _spline(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return what R's ``spline(x, y, n = 100)`` does, through the finite values."""
    knots, first = np.unique(x[np.isfinite(y)], return_index=True)
    if len(knots) < 2:
        return x, y
    values, at = y[np.isfinite(y)][first], np.linspace(knots[0], knots[-1], SPLINE_POINTS)
    if len(knots) < 4:
        return at, np.polynomial.Polynomial.fit(knots, values, len(knots) - 1)(at)
    return at, scipy.interpolate.CubicHermiteSpline(knots, values, fmm_slopes(knots, values))(at)


@dataclass(frozen=True, repr=False, eq=False)
class BoxCox(LikelihoodProfile):
    """A profile of the Box–Cox power.

    Attributes
    ----------
    x, y
        Values of λ, and the log-likelihood at each up to a constant, as R's MASS gives them.
    lambda_max, y_max
        The exact maximum, wherever it lies, and the curve's height there.
    L_max
        The whole log-likelihood of the untransformed response at the maximum.
    ci
        The exact 95% interval.
    formula, nobs, n_missing, warnings
        As in a `glm`.
    """

    L_max: float
    _call: CallRecord | None = None
    _data: ModelData | None = None

    _title = "Box-Cox"

    @classmethod
    def _of(
        cls, curve: LogLikelihood, constant: float, data: ModelData, grid: Floats, interp: bool
    ) -> BoxCox:
        """Profile `curve`, which with `constant` added is the log-likelihood, and warn of its faults."""
        bounds = min(-_LIMIT, grid.min()), max(_LIMIT, grid.max())
        trials = np.append(grid, list(_FAMILIAR.values()))
        summit = Summit("lambda", curve, trials, bounds, 1e-13 * data.rows.n)
        values, remarks = summit.at(grid), summit.remarks()
        if (failed := np.isnan(values)).all():
            raise InputError(
                "The likelihood cannot be computed at any value of lambda_. Give values nearer 0."
            )
        if failed.any():
            remarks.append(
                f"The likelihood cannot be computed at {failed.sum()} of the {len(grid)} values of lambda_, "
                f"such as {grid[failed][0]:.4g}."
            )
        for remark in remarks:
            warn(remark)
        x, y = _spline(grid, values) if interp else (grid, values)
        about = data.spec.formula, data.rows.n, data.n_missing
        return cls(x, y, *about, tuple(remarks), summit, summit.value + constant)

    def update(self, formula: str | None = None, **changes: Any) -> BoxCox:
        """Profile again with another formula, in which ``.`` is that side of this one, or other arguments."""
        if self._call is None:
            raise InputError("This profile has no call to repeat. Call boxcox with the new formula.")
        arguments = dict(self._call.changed(formula, **changes).arguments)
        return CallRecord("boxcox", {"object": arguments.pop("formula"), **arguments}).run()

    @property
    def lambda_max(self) -> float:
        return self._summit.x

    @property
    def y_max(self) -> float:
        return self._summit.value

    @public
    def summary(self, level: float = 0.95) -> BoxCoxSummary:
        """Return the estimate, its interval, and the familiar transformations that the data admit."""
        level = as_level(level, "level")
        return BoxCoxSummary(
            f"{self._title} profile: {self.formula}",
            self._estimates(level),
            self._tests(_FAMILIAR, level),
            tuple(dict.fromkeys([*self.warnings, *self._summit.remarks(level)])),
        )

    def _lines(self) -> list[str]:
        lines = [self._estimate_text(self.lambda_max), f"Log-likelihood: {format_number(self.L_max)}"]
        if len(self.x) > 1 and not self.x.min() <= self.lambda_max <= self.x.max():
            lines.append("The maximum lies beyond the grid. Widen lambda_ to see it on the curve.")
        return lines
