"""The extended quasi-likelihood of one data set, as a function of the variance parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.core.fit_statistics import dispersion
from eqlpy.core.profile import RowCurve
from eqlpy.core.refits import redrawn
from eqlpy.core.zeros import ON_THE_WAY
from eqlpy.errors import FitError, InputError
from eqlpy.families import Family, Link, VarianceFamily
from eqlpy.families.extended import fixed_family, links_of
from eqlpy.models.eql.criteria import Criterion, DeletedSums, deleted_sums
from eqlpy.parallel import one_blas_thread, run_tasks
from eqlpy.search.maximum import Maximum
from eqlpy.solver.batch import Problem, Wanted
from eqlpy.solver.fit import FINAL_TOLERANCE, NO_START, settle, with_warnings
from eqlpy.solver.grid import GridSolver, grid_points, tiles
from eqlpy.solver.least_squares import least_squares
from eqlpy.solver.local import local_at
from eqlpy.solver.newton import Fits, descend, from_a_sample
from eqlpy.solver.reuse import lagrange_weights, neighbours
from eqlpy.solver.rows import MANY_ROWS, WIDE, Block, Rows
from eqlpy.solver.scoring import Control, Solution, fisher_scoring
from eqlpy.solver.starts import Starts

SEARCH_TOLERANCE = 1e-12  # finite differences magnify what is left
_HASTY = 40  # trials of a line search, at a point that a search can do without
_WARY = 2  # batches with a fit that failed in spite of every effort, after which all are hasty
_REMEMBERED = 64  # fits kept from a grid, to start later ones from


@dataclass(frozen=True)
class GridValues:
    """The criterion on a grid: NaN where there is no fit."""

    values: Floats
    converged: Bools


def _pearson_and_size(family: Family, beta: Floats, block: Block) -> tuple[float, float]:
    local = local_at(family, beta, block)
    return float(local.pearson()), float(block.total(local.mu * (local.mu / local.variance)))


def _relinked(working: Family, link: Link, beta: Floats, block: Block) -> tuple[Floats, Floats]:
    """Return the regression that gives the same means under an equivalent link."""
    eta = link.predictor(local_at(working, beta, block).mu)
    return block.prior_weights, block.weigh(block.remove_offset(eta))


def _no_variance(family: Family, block: Block) -> Bools:
    variance = family.variance.value(block.y)
    return ~((variance > 0) & np.isfinite(variance))


def _usable_members(
    rows: Rows, family: VarianceFamily, criterion: Criterion, points: Floats
) -> Iterator[tuple[Floats, Family]]:
    """Yield the members whose variance is positive at every response; if there is none, say why."""
    first_error = None
    found = False
    for point in points:
        try:
            member = family.working_member(point)
            if not np.isfinite(rows.reduce(partial(criterion.log_variances, member))):
                raise InputError(
                    f"The extended quasi-likelihood needs a positive variance V(y) in every row, but "
                    f"{member.call} has none in {rows.find(partial(_no_variance, member))}, and no other "
                    "point tried did better. Leave those rows out with subset=, or change varf or param_space."
                )
        except InputError as error:
            first_error = first_error or error
        else:
            found = True
            yield point, member
    if first_error and not found:
        raise first_error


class EqlCurve(RowCurve):
    """A criterion with the coefficients and the dispersion profiled out (Thaler 2009, section 5.1.2).

    It remembers its fits, and starts each new one from the nearest of them.
    """

    separated = False  # known from an early fit; one that has run on until rounding no longer shows it

    def __init__(
        self,
        rows: Rows,
        family: VarianceFamily,
        criterion: Criterion,
        trials: Floats,
        start: Floats | None,
        maxit: int,
    ) -> None:
        """Prepare from one easy fit, which is sought among the points `trials`."""
        self.rows, self.family, self.criterion = rows, family, criterion
        self.names, self.limit = family.params, family.limit
        self.solver = self._prepare(trials, start, maxit)
        self.points = np.zeros((0, family.dim))
        self.values, self._failures = np.zeros(0), 0
        self.coordinates = np.zeros((0, self.solver.problem.basis.rank))

    def _prepare(self, trials: Floats, given: Floats | None, maxit: int) -> GridSolver:
        rows = self.rows
        for point, member in _usable_members(rows, self.family, self.criterion, trials):
            starts = Starts.find(rows, member)
            problem = Problem(rows, starts.basis, self.family.batch, self.criterion.dispersion, maxit)
            if problem.df_residual < 1:
                raise InputError(
                    f"The model is saturated: {starts.basis.rank} coefficients fit {rows.n} rows exactly, "
                    "which leaves no residuals to estimate a variance from. Drop terms or add rows."
                )
            given_start = [] if given is None else [starts.basis.from_coefficients(given)]
            easy = from_a_sample(problem, point, next(iter(starts))) if given is None else None
            tolerance = max(0.5, 1e-2 * (rows.n - MANY_ROWS))
            for start in chain(given_start, starts) if easy is None else ():
                if np.isfinite((fit := descend(problem, point[None], start[None], tolerance)).loss[0]):
                    easy = fit.coordinates[0]
                    break
            if easy is not None:
                scatter = starts.scatter()
                plainly_noisy = scatter > 1e-6 * (1 + starts.centre**2)
                if rows.n < MANY_ROWS or not plainly_noisy:
                    self._refuse_exact_fit(member, starts.basis.to_coefficients(easy))
                self.first_point = point
                return GridSolver(problem, starts, easy, scatter)
        raise FitError(NO_START)

    def _refuse_exact_fit(self, member: Family, beta: Floats) -> None:
        pearson, size = self.rows.reduce(partial(_pearson_and_size, member, beta))
        if pearson <= 1e-24 * size:
            raise InputError(
                "The model fits the response exactly, which leaves no residuals to estimate a variance from. "
                "Check that the response varies, and that no predictor is computed from it."
            )

    def _criterion_of(self, points: Floats, fits: Fits) -> Floats:
        return self.criterion(self.solver.problem, points, fits.coordinates, fits.loss, fits.pearson)

    def record(self, points: Floats, fits: Fits, most: int) -> Floats:
        """Return the criterion of fits, and remember the `most` best."""
        values, good = np.full(len(points), np.nan), fits.take(fits.converged)
        if len(good.loss):
            values[fits.converged] = self._criterion_of(points[fits.converged], good)
        best = np.argsort(-values)[: min(most, np.isfinite(values).sum())]
        self.points = np.vstack([self.points, points[best]])
        self.values = np.append(self.values, values[best])
        self.coordinates = np.vstack([self.coordinates, fits.coordinates[best]])
        return values

    def on_grid(self, axes: Sequence[Floats], report: Callable[[int], object] | None = None) -> GridValues:
        """Evaluate on the product of increasing axes, fully converged."""
        shape = [len(axis) for axis in axes]
        values = np.empty(shape, order="F")
        for tile in tiles(shape, self.solver.problem.basis.rank):
            own = [axis[part] for axis, part in zip(axes, tile, strict=True)]
            with one_blas_thread(values.size >= 1000 and self.rows.p < WIDE):
                found = self.record(grid_points(own), self.solver.solve(own, report), _REMEMBERED)
            values[tile] = found.reshape(values[tile].shape, order="F")
        flat = values.ravel(order="F")
        return GridValues(flat, np.isfinite(flat))

    def around(self, axes: Sequence[Floats], maximum: Maximum, report: Callable[[int], object]) -> GridValues:
        """Evaluate on a grid through the maximum. Along a single axis, the search's own fits are the starts."""
        points = grid_points(axes)
        others = ~(points == maximum.point).all(axis=1)
        values: Floats = np.zeros(len(points))
        if len(axes) > 1 and others.any():
            values = self._spread(axes, maximum, report)
        elif others.any():
            values[others] = self(points[others])
        values[~others] = maximum.value
        return GridValues(values, np.isfinite(values))

    def _spread(self, axes: Sequence[Floats], maximum: Maximum, report: Callable[[int], object]) -> Floats:
        """Follow the fit at the maximum over a grid, whose far corners would be slow to fit from afresh."""
        fits = self.solver.outwards(axes, maximum.point, self._guess(maximum.point)[1], report)
        return self.record(grid_points(axes), fits, _REMEMBERED)

    def by_scoring(
        self, points: Floats, start: Floats | None, control: Control, report: Callable[[int], object]
    ) -> GridValues:
        """Evaluate with R's iteration at each point, converged or not."""
        deviance, pearson = np.full((2, len(points)), np.nan)
        converged, problem = np.zeros(len(points), dtype=bool), self.solver.problem
        coordinates = np.tile(self.solver.reference, (len(points), 1))
        jobs = self.rows.jobs if self.rows.can_travel() else 1
        task = partial(self.scoring_fit, start=start, control=control)
        for i, solution in enumerate(run_tasks(task, list(points), jobs, prefer="threads")):
            if solution is not None:
                deviance[i], converged[i] = solution.deviance, solution.converged
                estimated = replace(solution, family=replace(solution.family, dispersion=None))
                pearson[i] = dispersion(self.rows, estimated) * problem.df_residual
                coordinates[i] = problem.basis.from_coefficients(solution.beta)
            report(1)
        values = self.criterion(problem, points, coordinates, deviance, pearson)
        return GridValues(values, converged & np.isfinite(values))

    @np.errstate(all="ignore")
    def scoring_fit(self, point: Floats, start: Floats | None, control: Control) -> Solution | None:
        """Return R's fit at a point, or None where R fails."""
        try:
            run = fisher_scoring(self.rows, self.member(point), start, control)
        except InputError:  # a user's function fails at this point; `_prepare` found one where it does not
            return None
        return None if run is None else with_warnings(run.solution)

    @property
    def rank(self) -> int:
        return self.solver.problem.basis.rank

    @np.errstate(all="ignore")
    def easy_fit(self, point: Floats, tolerance: float) -> Fits:
        """Fit from the easy member's coefficients alone. Other starts could lose means that run to an edge."""
        easy = self.solver.reference[None]
        return self.solver.warm(point[None], easy, easy, tolerance)

    def refuse_separation(self) -> None:
        """Refuse means that run to an edge, where log V(μ) has no bound."""
        solution = self._settled(self.first_point, self.easy_fit(self.first_point, ON_THE_WAY))
        if solution is not None and solution.separated:
            raise InputError(
                "The predictors fit some zeros or ones exactly, as in a level that has no other response, so the "
                "pseudo-likelihood has no maximum. Merge that level with another, or leave it out with subset=."
            )

    def member(self, point: Floats) -> Family:
        """Return the family of the model at a point."""
        member = self.family.family(*point)
        return (
            member
            if self.criterion.dispersion is None
            else replace(member, dispersion=self.criterion.dispersion)
        )

    def _guess(self, point: Floats) -> tuple[Floats, Floats]:
        """Return an extrapolated start for a point, and the nearest remembered fit."""
        chosen, weights = neighbours(self.points, point)
        return weights @ self.coordinates[chosen], self.coordinates[chosen[0]]

    @np.errstate(all="ignore")
    def _fit(self, points: Floats, tolerance: float) -> Fits:
        if not len(self.points):
            return self.solver.cold(points, tolerance)
        start, fallback = map(np.array, zip(*map(self._guess, points), strict=True))
        return self.solver.warm(points, start, fallback, tolerance)

    def __call__(self, points: Floats) -> Floats:
        """Evaluate at any points, one a row, fully converged."""
        values = np.full(len(points), np.nan)
        if self.costly and self.family.dim == 1 and len(self.points):
            values[:] = [self._interpolated(point) for point in points]
        if len(new := points[np.isnan(values)]):
            with self._haste(self._failures >= _WARY):
                fits = self._fit(new, SEARCH_TOLERANCE)
            if self.solver.thorough and self.solver.problem.maxit <= Problem.maxit:
                self._failures += bool((np.isfinite(fits.loss) & ~fits.converged).any())
            values[np.isnan(values)] = self.record(new, fits, len(new))
        return values

    @contextmanager
    def _haste(self, hasty: bool) -> Iterator[None]:
        """Let a slow fit fail meanwhile, if `hasty`."""
        before = self.solver
        self.solver = replace(before, patience=_HASTY) if hasty else before
        try:
            yield
        finally:
            self.solver = before

    def open(self, points: Floats) -> Floats:
        """Evaluate at a search's first points, of which it needs only some. So a slow fit may fail."""
        with self._haste(True):
            values = self(points)
        return values if np.isfinite(values).any() else self(points)

    def _interpolated(self, point: Floats) -> float:
        """Return the value that nearby fits imply, if its error is below the rounding of a fit; else NaN."""
        chosen, weights = neighbours(self.points, point, 6)
        best = self.values[chosen[0]]
        if self.points[chosen[0]] == point:
            return float(best)
        if len(chosen) < 6 or np.abs(weights).sum() > 10:
            return np.nan
        rises = self.values[chosen] - best
        rougher = lagrange_weights(self.points[None, chosen[:-1], 0], point)[0] @ rises[:-1]
        return best + weights @ rises if abs(weights @ rises - rougher) < self.noise(best) else np.nan

    @property
    def costly(self) -> bool:
        return self.rows.n >= MANY_ROWS

    def noise(self, value: float) -> float:
        """Return the rounding error of the criterion."""
        return 1e-12 * self.rows.n + 1e-14 * abs(value)

    def coefficients(self, point: Floats) -> Floats:
        """Return the fully converged coefficients under the working link; NaN if there are none."""
        fit = self._fit(point[None], FINAL_TOLERANCE)
        return self.solver.problem.basis.to_coefficients(
            np.where(fit.converged[0], fit.coordinates[0], np.nan)
        )

    @np.errstate(all="ignore")
    def admits(self, points: Floats) -> Bools:
        problem, easy = self.solver.problem, np.tile(self.solver.reference, (len(points), 1))
        logs = self.rows.reduce(partial(self.criterion.log_variances, problem.members(points)))
        return problem.sums(points, easy, Wanted(loss=True, score=False)).usable() & np.isfinite(logs)

    @property
    def columns(self) -> Sequence[int]:
        return [] if links_of(self.family) else list(self.solver.problem.basis.triangle.kept)

    def _deleted_sums(self, block: Block, point: Floats) -> DeletedSums:
        member = self.family.working_member(point)
        return deleted_sums(
            self.solver.problem, self.criterion, member, point, self.coefficients(point), block
        )

    def deleted(self, block: Block, point: Floats) -> Floats:
        return self.criterion.combine(len(block.y) - 1, self.rank, *self._deleted_sums(block, point))

    def redrawing(self, block: Block, point: Floats) -> Callable[[np.random.Generator], Floats]:
        axes, member = list(point[:, None]), self.family.working_member(point)
        counts = self.criterion.adjust or (fixed_family(self.family) and self.criterion.dispersion)
        if counts or np.isin(block.y, self.family.edges(axes)).any():
            raise InputError("Redrawn residuals cannot make counts or exact zeros. Use method='cases'.")
        local, support = local_at(member, self.coefficients(point), block), self.family.profile_support(axes)
        spread = np.sqrt(local.variance / block.prior_weights)

        def outside(y: Floats) -> Bools:
            return support.excludes(y) | ~(member.variance.value(y) > 0)

        return partial(redrawn, local.mu, spread, local.residual / spread, self.rank, outside)

    def on_rows(self, rows: Rows, point: Floats, beta: Floats) -> EqlCurve:
        """Return the same profile for other rows, prepared from a fit that should be near their maximum."""
        return type(self)(rows, self.family, self.criterion, point[None], beta, self.solver.problem.maxit)

    def solution(self, point: Floats) -> Solution | None:
        """Return the fully converged fit at a point, if there is one."""
        known = np.flatnonzero((self.points[: len(self.coordinates)] == point).all(axis=1))
        if self.solver.problem.information_is_costly and len(
            known
        ):  # its last step has left it as exact as can be
            beta = self.solver.problem.basis.to_coefficients(self.coordinates[known[-1]])
            return self._settled_at(point, beta, 0, True)
        with self._haste(self._failures >= _WARY):
            fit = self._fit(point[None], FINAL_TOLERANCE)
        if not fit.converged[0]:  # next to an edge, rounding can keep a fit from its last digits
            fit.keep_better(np.zeros(1, dtype=np.intp), self._fit(point[None], SEARCH_TOLERANCE))
        return self._settled(point, fit)

    def _settled(self, point: Floats, fit: Fits) -> Solution | None:
        if not np.isfinite(fit.loss[0]):
            return None
        beta = self.solver.problem.basis.to_coefficients(fit.coordinates[0])
        return self._settled_at(point, beta, int(fit.steps[0]), bool(fit.converged[0]))

    @np.errstate(all="ignore")
    def _settled_at(self, point: Floats, beta: Floats, steps: int, converged: bool) -> Solution:
        member, working = self.member(point).unclamped(), self.family.working_member(point)
        if member.link_function != working.link_function:
            beta = least_squares(self.rows, partial(_relinked, working, member.link_function, beta))[1]
        solution = settle(self.rows, member, beta, steps, converged)
        return with_warnings(replace(solution, separated=solution.separated or self.separated))
