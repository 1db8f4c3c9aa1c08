"""The score of one data set as a function of the variance parameters, and the fits of the mean behind it.

Any consistent fit of the mean gives a valid score. So where a fit fails, or zeros make the deviance infinite,
the nearest fit is held and its residuals are corrected for the other weights. From 100,000 rows on, one fit
serves all exponents within 0.25 of it, and the root is found to 0.02 standard errors.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.core.zeros import ON_THE_WAY, separated_rows
from eqlpy.errors import FitError, InputError
from eqlpy.families.parametric import SharePowerFamily
from eqlpy.inference.fitted_rows import Residuals, has_range
from eqlpy.inference.variance_score import Departure, VarianceScore, scoring_step, variance_score
from eqlpy.models.eql.criteria import Criterion
from eqlpy.models.eql.profile import EqlCurve
from eqlpy.models.eql.setup import first_trials
from eqlpy.models.variance.kinds import Kind
from eqlpy.search.score import Root
from eqlpy.solver.batch import Problem
from eqlpy.solver.fit import FINAL_TOLERANCE, NO_START, settle
from eqlpy.solver.newton import descend
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

LARGE = 100_000  # rows from which one fit serves all the values near it
NEAR = 0.25  # how near, in an exponent; for any other parameter, as a share of its size
SHORT_OF_INFINITE = 0.1  # how far the fits keep from an exponent at which the deviance is infinite
_MOST_STEPS = 40  # of a fit from its neighbour; a longer one is being dragged off by a few rows
# Steps towards the anchor; the last is this many standard errors at most.
_MOST_APPROACHES, _APPROACHED = 6, 1.0
_MOST_FAILURES = 3  # on the way to one point
_ONE_SIDE = 0.6  # how far shares must reach on both sides, to tell a lack of symmetry from curvature
_DEGENERATE = 1e3  # the factor by which a fit's extreme means may not differ from the first one's


class MeanFits(EqlCurve):
    """The fits of a profile, without its criterion."""

    def fit(self, point: Floats) -> Solution | None:
        """Return the converged fit at a point, if there is one, and remember it as a start for others."""
        known = len(self.points)
        with self._haste(bool(known) and self.costly):  # the nearest fit can stand in for a slow one
            fits = self._fit(point[None], FINAL_TOLERANCE) if known else self.easy_fit(point, FINAL_TOLERANCE)
        if not fits.converged[0]:
            return None
        self.points = np.vstack([self.points, point])
        self.coordinates = np.vstack([self.coordinates, fits.coordinates])
        beta = self.solver.problem.basis.to_coefficients(fits.coordinates[0])
        return settle(self.rows, self.family.working_member(point), beta, int(fits.steps[0]), True)

    def first(self) -> Solution:
        """Return the converged fit of the easy member."""
        if (solution := self.fit(self.first_point)) is None:
            raise FitError(NO_START)
        return solution

    def forget_last(self) -> None:
        self.points, self.coordinates = self.points[:-1], self.coordinates[:-1]

    @np.errstate(all="ignore")
    def furthest(self) -> Solution:
        """Return as far as the fit of the easy member gets, where means that run to 1 round off before it ends."""
        problem, member = self.solver.problem, self.family.working_member(self.first_point)
        fits = descend(problem, self.first_point[None], self.solver.reference[None], ON_THE_WAY)
        return settle(self.rows, member, problem.basis.to_coefficients(fits.coordinates[0]), 0, False)

    def rough(self) -> Solution:
        """Return the fit that the others start from, without a pass over the rows."""
        basis, member = self.solver.problem.basis, self.family.working_member(self.first_point)
        return Solution(
            member, basis.to_coefficients(self.solver.reference), None, basis.triangle, np.nan, 0, False
        )


def _count(test: Callable[[Block], Bools], block: Block) -> int:
    return int(np.count_nonzero(test(block)))


def without_separation(rows: Rows, kind: Kind) -> tuple[MeanFits, Solution, str]:
    """Fit an easy member. Leave out, and name, the rows whose mean runs to a zero or a one that they all have."""

    def prepared(rows: Rows) -> MeanFits:
        trials = first_trials(kind.family, None)
        return MeanFits(rows, kind.family, Criterion("pseudo"), trials, None, Problem.maxit)

    fits = prepared(rows)
    edges = [0.0] * bool(kind.response.zeros) + [1.0] * bool(kind.shares and kind.response.ones)
    if not edges:
        return fits, fits.rough() if rows.n >= LARGE and kind.response.min > 0 else fits.first(), ""
    solution = fits.fit(fits.first_point) or fits.furthest()
    if not (where := rows.find(test := separated_rows(rows, solution, edges))):
        return fits, solution if solution.converged else fits.first(), ""
    # A fit that has run on until rounding may show only some of the rows.
    if earlier := rows.find(surer := separated_rows(rows, fits.furthest(), edges)):
        where, test = earlier, surer
    if rows.n - rows.reduce(partial(_count, test)) <= 1:
        raise InputError(
            "The predictors fit the zeros or ones of the response exactly, which leaves no residuals to estimate a "
            "variance from. Drop terms, or merge levels."
        )
    fits = prepared(rows.without(test))
    return fits, fits.first(), where


class VarianceEquation:
    """The score at any point, with the mean fitted there.

    Any consistent fit of the mean gives a valid score. So where there is no fit, beyond `low` and `high`, the
    nearest one is held; and on a large table the fit at `anchor` serves all the points near it.
    """

    def __init__(self, fits: MeanFits, first: Solution, kind: Kind) -> None:
        self.fits, self.family, self._shares = fits, kind.family, kind.shares
        self.names: Sequence[str] = self.family.params
        self.bounds = self.family.credible
        self.familiar: Sequence[Mapping[str, float]] = list(self.family.familiar.values())
        self.df, self.costly = fits.rows.n - fits.rank, fits.rows.n >= LARGE
        self.low, self.high = np.full(self.family.dim, -np.inf), kind.finite_deviance - SHORT_OF_INFINITE
        self.anchor: Floats | None = None
        fits.solver = replace(fits.solver, problem=replace(fits.solver.problem, maxit=_MOST_STEPS))
        self._solutions = {tuple(fits.first_point): first} if first.converged else {}
        self._scores: dict[tuple[float, ...], VarianceScore | None] = {}
        self._last: Residuals | None = None
        if self.costly:
            rough = Residuals(fits.rows, first, self.family, levered=False)
            self.anchor, first = self.fitted(
                self._approach(rough) if has_range(rough.means) else fits.first_point
            )
        self.means = self.residuals(first).means

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None}

    def release(self) -> None:
        """Free the memory of the last fit's rows."""
        self._last = None

    def is_exponent(self, j: int, point: Floats) -> bool:
        means, moved = np.linspace(*self.means, 3), point * (1 + 0.1 * np.eye(len(point))[j])
        moved[j] = moved[j] or 0.1
        with np.errstate(all="ignore"):
            here, there = (np.diff(self.family.log_gradient(x, means)[j][0]) for x in (point, moved))
        return bool(np.abs(here - there).max() <= 1e-5 * np.abs(here).max())

    def _near_anchor(self, point: Floats) -> bool:
        if self.anchor is None:
            return False
        scales = [1 if self.is_exponent(j, self.anchor) else abs(x) for j, x in enumerate(self.anchor)]
        return bool((np.abs(point - self.anchor) <= NEAR * np.array(scales)).all())

    def fitted(self, point: Floats) -> tuple[Floats, Solution]:
        """Return the fit at a point, or else the nearest that there is, with its own point."""
        goal = target = np.clip(point, self.low, self.high)
        failures = 0
        while tuple(goal) not in self._solutions and failures < _MOST_FAILURES:
            if (solution := self._sound_fit(target)) is not None:
                self._solutions[tuple(target)], target = solution, goal
                continue
            if not self._solutions:
                self._solutions[tuple(self.fits.first_point)] = self.fits.first()
            failures += 1
            target = (target + self._nearest(goal)) / 2  # the step may have been too long
        nearest = self._nearest(goal)
        outward = (goal - nearest) * (nearest - self.fits.first_point) >= 0
        self.high = np.where(outward & (goal > nearest), nearest, self.high)
        self.low = np.where(outward & (goal < nearest), nearest, self.low)
        return nearest, self._solutions[tuple(nearest)]

    def _sound_fit(self, point: Floats) -> Solution | None:
        """Return the fit at a point, unless it has given up on some rows and sent their means to an edge."""
        solution = self.fits.fit(point)
        if solution is None or self.costly or self.means[0] <= 0:
            return solution
        with np.errstate(all="ignore"):
            ours, first = np.array([self.residuals(solution).means, self.means])
            ratios = ours / first * ((1 - first) / (1 - ours) if self._shares else 1)
        if np.all((ratios > 1 / _DEGENERATE) & (ratios < _DEGENERATE)):
            return solution
        self.fits.forget_last()
        return None

    def _nearest(self, point: Floats) -> Floats:
        return np.array(min(self._solutions, key=lambda known: np.abs(point - known).sum()))

    def serving(self, point: Floats) -> tuple[Floats, Solution]:
        """Do as `fitted`, but take the anchor's fit for a point near it."""
        return self.fitted(self.anchor if self.anchor is not None and self._near_anchor(point) else point)

    def residuals(self, solution: Solution) -> Residuals:
        if self._last is None or self._last.solution is not solution:
            self._last = Residuals(self.fits.rows, solution, self.family)
        return self._last

    @np.errstate(all="ignore")
    def score(
        self, point: Floats, departures: Sequence[Departure] = ()
    ) -> tuple[Residuals, VarianceScore | None]:
        """Return the score at a point, with some further ones, and the fit that it is made of."""
        at, solution = self.serving(point)
        fit, refitted = self.residuals(solution), self._near_anchor(point) or np.array_equal(at, point)
        return fit, variance_score(fit, point, departures=departures, refitted=refitted)

    def __call__(self, point: Floats) -> VarianceScore | None:
        if (key := tuple(point)) not in self._scores:
            variances = self.family.variance(point.tolist())(self.means)
            usable = np.all((variances > 0) & np.isfinite(variances))
            self._scores[key] = self.score(point)[1] if usable else None
        return self._scores[key]

    def checked(self, point: Floats) -> tuple[Residuals, VarianceScore | None]:
        """Do as `score`, with every departure that these rows can show. Near the anchor, that one's serves."""
        if self.anchor is not None and self._near_anchor(point):
            point = self.anchor
        fit = self.residuals(self.serving(point)[1])
        possible: dict[Departure, bool] = {
            "curvature": True,
            "symmetry": isinstance(self.family, SharePowerFamily)
            and min(1 - fit.means[0], fit.means[1]) > _ONE_SIDE,
            "weights": has_range(fit.weights),
            "offset": has_range(fit.offsets),
        }
        if (score := self._scores.get(tuple(point))) is None or not score.centred.at.departures:
            score = self.score(point, [name for name, allowed in possible.items() if allowed])[1]
            self._scores[tuple(point)] = score
        return fit, score

    def _approach(self, fit: Residuals) -> Floats:
        """Step towards the root with the mean held, which on a large table is much quicker than to fit it."""
        point = self.fits.first_point
        for _ in range(_MOST_APPROACHES):
            step, error = scoring_step(fit, point)
            size = np.maximum(np.abs(point) / 2, self.bounds[0] <= 0)
            point = np.clip(point + step / max(np.abs(step / size).max(), 1), *self.bounds)
            if (np.abs(step) < _APPROACHED * error).all():
                break
        return point

    def solve(self) -> Root:
        """Find the root, from the easy member."""
        if self.anchor is None:
            return Root(self, self.fits.first_point)
        self.checked(self.anchor)
        return Root(self, self.anchor)
