"""What every diagnostic starts from: each case's leverage and residuals, found without an n × n matrix."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.families import Family
from eqlpy.families.family import is_linear
from eqlpy.families.links import EPS
from eqlpy.memory import require_room
from eqlpy.parallel import one_blas_thread
from eqlpy.solver.batch import Basis, Problem
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.least_squares import least_squares
from eqlpy.solver.local import Local, local_at, scoring_regression
from eqlpy.solver.newton import polish
from eqlpy.solver.rows import WIDE, Block, Rows
from eqlpy.solver.scoring import Solution

_CELLS = 2**16  # rows × columns at a time
_CANCELS = 1e-4  # a difference below this share of its terms is found another way


@np.errstate(all="ignore")
def converge(rows: Rows, solution: Solution) -> Solution:
    """Take a fit to its exact maximum, with the weights there.

    R's rule stops early and keeps the weights of the step before. That can put a leverage off in its fourth
    digit, and the error would pass for the influence of every case.
    """
    if solution.weights_at is solution.beta or is_linear(solution.family):
        return solution
    family, beta, basis = solution.family.unclamped(), solution.beta, Basis(solution.triangle)
    if solution.converged and not solution.boundary and basis.rank:
        problem = Problem(rows, basis, lambda points: family, family.dispersion)
        fits = polish(problem, np.zeros((1, 0)), basis.from_coefficients(beta)[None])
        beta = basis.to_coefficients(fits.coordinates[0]) if fits.converged[0] else beta
    triangle = least_squares(rows, partial(scoring_regression, family, beta))[0]
    if not np.array_equal(triangle.kept, solution.triangle.kept):
        return solution
    return replace(solution, family=family, beta=beta, weights_at=beta, triangle=triangle)


def require_room_by_coefficient(n: int, rank: int) -> None:
    way_out = "hatvalues(), rstandard(), cooks_distance() and dffits() need none."
    require_room("The change of each coefficient without each row", n, rank, 3, way_out)


@dataclass(frozen=True, eq=False)
class Cases:
    """The rows of positive weight at a solution. Callers silence numpy's floating-point warnings."""

    block: Block
    solution: Solution

    @property
    def n(self) -> int:
        return len(self.block.y)

    @property
    def rank(self) -> int:
        return len(self.solution.triangle.kept)

    @property
    def family(self) -> Family:
        return self.solution.family

    @cached_property
    def local(self) -> Local:
        return Local(self.family, self.block, self.block.predictor(self.solution.beta))

    @cached_property
    def weights(self) -> Floats:
        """The working weights behind the solution's triangle."""
        if self.solution.weights_at is self.solution.beta:
            return self.local.working_weights
        return local_at(self.family, self.solution.weights_at, self.block).working_weights

    @cached_property
    def inverse(self) -> FactoredCovariance:
        """(X'WX)⁻¹, with zeros for the aliased coefficients."""
        return self.solution.triangle.inverse()

    @cached_property
    def errors(self) -> Floats:
        """The standard errors of the coefficients that are not aliased, for a dispersion of 1."""
        return self.inverse.errors()[self.solution.triangle.kept]

    def _products(self, matrix: Floats) -> Iterator[tuple[slice, Floats]]:
        size = max(_CELLS // max(self.rank, 1), 1024)
        with one_blas_thread(self.n > size and self.rank < WIDE):
            for first in range(0, self.n, size):
                part = slice(first, first + size)
                yield part, self.block.X.take(part).dot(matrix)

    @cached_property
    def spread(self) -> Floats:
        """x'(X'WX)⁻¹x for each row x."""
        with one_blas_thread(self.n > 1024 and self.inverse.B.shape[1] < WIDE):
            return self.inverse.of_rows(self.block.X)

    def directions(self, factors: Floats, standardized: bool = False, out: Floats | None = None) -> Floats:
        """Return (X'WX)⁻¹x times a factor for each case, with a row for each coefficient that is not aliased."""
        require_room_by_coefficient(self.n, self.rank)
        covariance = self.inverse.matrix()[self.solution.triangle.kept]
        out = np.empty((self.rank, self.n)) if out is None else out
        for part, product in self._products(
            covariance / self.errors[:, None] if standardized else covariance
        ):
            np.multiply(product, factors[part], out=out[:, part])
        return out

    def directions_of(self, at: Ints) -> Floats:
        """Return (X'WX)⁻¹x for some cases, a row each, over all the coefficients."""
        return self.solution.triangle.solve(self.block.X.take(at).toarray())

    def _hat_column(self, i: int) -> Floats:
        """Return a column of the hat matrix, with 0 for its diagonal entry."""
        column = self.block.X.dot(self.directions_of(np.array([i])))[0]
        column *= np.sqrt(self.weights) * np.sqrt(self.weights[i])
        column[i] = 0
        return column

    @cached_property
    def slack(self) -> Floats:
        """1 − leverage, or NaN where the model would lose a coefficient with the case.

        Close to 0 it comes from h(1 − h) = the squares of the rest of the hat matrix's column. That tells
        a wild covariate, whose influence is the one to report, from a level with one row.
        """
        slack = 1 - self.weights * self.spread
        if len(near := np.flatnonzero(slack < _CANCELS)):
            noise = max(1e-14, (10 * EPS * self.solution.triangle.condition()) ** 2)
            if self.inverse.diagonal is not None:  # a large factor can have thousands of levels with one row
                own = self.block.X.take(near).squared().dot(self.inverse.diagonal[None])[0]
                single = np.abs(self.weights[near] * own - 1) < 10 * EPS
                slack[near[single]], near = np.nan, near[~single]
            for i in near.tolist():
                rest = np.sum(self._hat_column(i) ** 2) / (1 - slack[i])
                slack[i] = rest if rest > noise else np.nan
        return slack

    @cached_property
    def alone(self) -> Bools:
        """The cases of leverage 1."""
        return np.isnan(self.slack)

    @cached_property
    def leverage(self) -> Floats:
        return np.where(self.alone, 1, np.minimum(self.weights * self.spread, 1))

    @cached_property
    def pearson(self) -> Floats:
        return self.local.residual * np.sqrt(self.block.weigh(1 / self.local.variance))

    @cached_property
    def deviances(self) -> Floats:
        return self.block.weigh(self.family.variance.unit_deviance(self.block.y, self.local.mu))

    @cached_property
    def deviance_residuals(self) -> Floats:
        return np.copysign(np.sqrt(np.maximum(self.deviances, 0)), self.local.residual)

    @cached_property
    def dispersion(self) -> float:
        """Pearson's estimate."""
        return float(self.pearson @ self.pearson) / (self.n - self.rank or np.nan)

    def per_deleted_df(self, squares: Floats) -> Floats:
        return squares / (self.n - self.rank - 1 if self.n > self.rank + 1 else np.nan)

    @cached_property
    def deleted_dispersion(self) -> Floats:
        """Pearson's estimate without each case, after one step (Weiderer 2004, ch. 3)."""
        signed = self.pearson * np.sign(self.local.mu_eta)
        total = signed @ signed
        rest = total - signed**2 / self.slack
        for i in np.flatnonzero(rest < _CANCELS * total).tolist():  # a gross outlier
            others = signed + self._hat_column(i) * (signed[i] / self.slack[i])
            others[i] = 0
            rest[i] = others @ others
        return self.per_deleted_df(rest)
