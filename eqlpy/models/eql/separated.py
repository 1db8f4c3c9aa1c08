"""A profile without the rows whose means run to their own zero or one, as in a level with no other response.

At every point such a fit would creep towards infinite coefficients. In the limit those rows have no deviance and no
residual, so they are recognised once, and only the others are fitted.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.core.zeros import ON_THE_WAY, separated_rows
from eqlpy.errors import InputError
from eqlpy.families import Family
from eqlpy.families.extended import links_of
from eqlpy.models.eql.profile import SEARCH_TOLERANCE, EqlCurve
from eqlpy.solver.fit import settle
from eqlpy.solver.local import local_at
from eqlpy.solver.newton import Fits
from eqlpy.solver.rows import Block, Rows

_CERTAIN = 1e-4  # of the usual deviance; a converged fit leaves a separated row far less


def _all_but_certain(family: Family, beta: Floats, edges: Floats, usual: float, block: Block) -> Bools:
    """Mark the rows on `edges` whose deviance is next to nothing beside the `usual` one."""
    deviances = block.weigh(family.variance.unit_deviance(block.y, local_at(family, beta, block).mu))
    return np.isin(block.y, edges) & (deviances < _CERTAIN * usual)


class OtherRows(EqlCurve):
    """The criterion of a `whole` curve, from fits to some of its rows. The rest lie on `edges`."""

    def __init__(self, whole: EqlCurve, rows: Rows, edges: Floats) -> None:
        maxit = whole.solver.problem.maxit
        super().__init__(rows, whole.family, whole.criterion, whole.first_point[None], None, maxit)
        self.whole, self.edges = whole, edges

    def remarks(self) -> list[str]:
        """Say where the criterion is not that of all the rows."""
        count = self.whole.rows.n - self.rows.n
        return [
            f"REML has no maximum with rows that the predictors fit exactly at a zero or a one, so it leaves out "
            f"the {count:,} of them."
        ] * (self.criterion.name == "reml")

    @np.errstate(all="ignore")
    def _finite(self, points: Floats) -> Bools:
        """Say where the rows that were left out have a finite deviance."""
        means = np.full((len(points), len(self.edges)), 0.5)
        return np.isfinite(self.family.batch(points).variance.unit_deviance(self.edges, means).sum(axis=1))

    def _fit(self, points: Floats, tolerance: float) -> Fits:
        fits = Fits.unsolved(np.tile(self.solver.reference, (len(points), 1)))
        if len(at := np.flatnonzero(self._finite(points))):
            fits.put(at, super()._fit(points[at], tolerance))
        return fits

    def _criterion_of(self, points: Floats, fits: Fits) -> Floats:
        if self.criterion.name == "reml":  # whose log determinant would have no bound with all the rows
            values = super()._criterion_of(points, fits)
        else:
            unused = np.zeros((len(points), self.whole.rank))
            values = self.criterion(self.whole.solver.problem, points, unused, fits.loss, fits.pearson)
        return np.where(self._finite(points), values, np.nan)

    def admits(self, points: Floats) -> Bools:
        return self._finite(points) & super().admits(points)


@np.errstate(all="ignore")
def without_separated(curve: EqlCurve, edges: Floats) -> OtherRows | None:
    """Return the same curve from fits to the other rows, if some are separated.

    The criterion cannot be the pseudo-likelihood, which has no bound. REML is that of the other rows alone.
    """
    if not len(edges) or links_of(curve.family):
        return None
    rows, point = curve.rows, curve.first_point
    if not (fit := curve.easy_fit(point, ON_THE_WAY)).converged[0]:
        return None
    member, rest = curve.family.working_member(point), None
    beta = curve.solver.problem.basis.to_coefficients(fit.coordinates[0])
    if rows.find(partial(_all_but_certain, member, beta, edges, fit.loss[0] / rows.n)):
        test = separated_rows(rows, settle(rows, member, beta, 0, True), list(edges))
        curve.separated = bool(rows.find(test))
        try:
            rest = OtherRows(curve, rows.without(test), edges) if curve.separated else None
        except InputError:  # the other rows leave no residuals
            rest = None
    if rest is not None or curve.costly:  # later fits to all the rows start from this one
        fit = curve.solver.warm(point[None], fit.coordinates, fit.coordinates, SEARCH_TOLERANCE)
        curve.record(point[None], fit, 1)
    return rest
