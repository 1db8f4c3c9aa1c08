"""X'WX with the levels of a large factor eliminated, at a cost that grows only linearly with their number.

Write δ for the weight of each cell of the factor, and ā for the cell's means of the other columns. With β for the
levels and α for the others, the weighted sum of squares of the predictor is

    |R_w α|² + Σ δ (β + ā'α)²,

where R_w is the triangle of the others within the cells, and a cell without a column has β = 0. Each level's β can
cancel its own term, so α is left with R_w and the cells without a column: a small dense system. Under sum contrasts
one shared cell has the β of all levels in its term, which ties them together by a matrix of rank one.

`ModelMatrix.cross_products` holds only the diagonal of the factor's block and its border. An `Eliminated` then
stands in for the `Triangle`, and its inverse is a diagonal plus a few columns. R's aliased columns follow from the
null space: each is the last column of a dependence.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.matrix import LargeFactor
from eqlpy.memory import require_dense_system
from eqlpy.parallel import cached
from eqlpy.solver.factored import FactoredCovariance, Tie, require_covariance_room
from eqlpy.solver.triangle import LEAST_PIVOT, Triangle, cholesky_triangle, upper, without_aliased

_LEAST_LEFT = 3e-5  # share of a column; solving from sums loses eps over its square
_NOISE = 1e-7  # a column with less than this share in a dependence has no part in it


@dataclass(frozen=True)
class Eliminated:
    """A square root of X'WX that serves as a `Triangle` does, but takes the `levels` before the `others`.

    It is [[F, F M'], [0, R]], with M the `means`, R the `rest`, and F'F = √δ (I + tt') √δ for the `tie` t.
    """

    p: int
    levels: Ints
    others: Ints
    roots: Floats  # √δ
    means: Floats  # the regression of each other column on the levels, a row each
    tie: Floats | None
    shared_weight: float  # of the cell that makes the tie
    rest: Triangle
    safe: bool

    @cached
    def kept(self) -> Ints:
        return np.sort(np.concatenate([self.levels, self.others]))

    def among(self, columns: Ints, p: int) -> Eliminated:
        return replace(self, p=p, levels=columns[self.levels], others=columns[self.others])

    def _tied(self, values: Floats, power: float) -> Floats:
        """Multiply by (I + tt')^power."""
        if self.tie is None:
            return values
        size = self.tie @ self.tie
        return values + np.multiply.outer(
            values @ self.tie, self.tie * (np.expm1(power * np.log1p(size)) / size)
        )

    def effects(self, beta: Floats) -> Floats:
        alpha = beta[..., self.others]
        own = self._tied((beta[..., self.levels] + alpha @ self.means) * self.roots, 0.5)
        return np.concatenate([own, self.rest.effects(alpha)], axis=-1)

    def half_solve(self, sums: Floats) -> Floats:
        own = sums[..., self.levels]
        rest = self.rest.half_solve(sums[..., self.others] - own @ self.means.T)
        return np.concatenate([self._tied(own / self.roots, -0.5), rest], axis=-1)

    def back_solve(self, effects: Floats) -> Floats:
        beta, m = np.zeros((*effects.shape[:-1], self.p)), len(self.levels)
        beta[..., self.others] = alpha = self.rest.back_solve(effects[..., m:])
        beta[..., self.levels] = self._tied(effects[..., :m], -0.5) / self.roots - alpha @ self.means
        return beta

    def solve(self, sums: Floats) -> Floats:
        return self.back_solve(self.half_solve(sums))

    def _other_lengths(self) -> Floats:
        between = np.linalg.norm(self._tied(self.means * self.roots, 0.5), axis=1)
        return np.hypot(between, self.rest.lengths())

    def lengths(self) -> Floats:
        out = np.zeros(self.p)
        out[self.levels] = self.roots * (1 if self.tie is None else np.hypot(1, self.tie))
        out[self.others] = self._other_lengths()
        return out[self.kept]

    def log_determinant(self) -> float:
        tied = 0 if self.tie is None else np.log1p(self.tie @ self.tie)
        return float(2 * np.log(self.roots).sum() + tied + self.rest.log_determinant())

    def inverse(self) -> FactoredCovariance:
        root, diagonal = np.zeros((self.p, len(self.others))), np.zeros(self.p)
        root[self.others] = own = self.rest.inverse_root()
        root[self.levels], diagonal[self.levels] = -self.means.T @ own, self.roots**-2
        if self.tie is None:
            return FactoredCovariance(root, diagonal)
        less, contrast = np.zeros((self.p, 1)), np.zeros(self.p)
        less[self.levels, 0] = self.tie / self.roots / np.sqrt(1 + self.tie @ self.tie)
        contrast[self.levels] = self.tie * self.roots / np.sqrt(self.shared_weight)
        return FactoredCovariance(root, diagonal, less, Tie(contrast, 1 / self.shared_weight))

    def inverse_root(self) -> Floats:
        """Return a dense B with BB' = (X'WX)⁻¹ over the kept columns."""
        require_covariance_room(self.p, 5)
        return self.back_solve(np.eye(len(self.kept)))[:, self.kept].T

    def dense(self, purpose: str = "This") -> Triangle:
        """Return the triangle in the order of the columns."""
        require_dense_system(purpose, len(self.kept), 5)
        R = upper(self.effects(np.eye(self.p)[self.kept]).T)
        return Triangle(R * np.sign(np.diag(R))[:, None], self.kept, self.p)

    def finite(self) -> bool:
        return bool(self.rest.finite() and np.isfinite(self.means).all() and np.isfinite(self.roots).all())

    def condition(self) -> float:
        return float(np.linalg.norm(self.rest.inverse_root() * self._other_lengths()[:, None])) + 1

    def well_conditioned(self) -> bool:
        return self.safe

    def solves_sums(self) -> bool:
        """Say whether `solve` keeps enough digits. It does not where the baseline has next to no weight."""
        return bool(np.all(np.diag(self.rest.R) > _LEAST_LEFT * self._other_lengths()))


Factorisation: TypeAlias = Triangle | Eliminated


def is_kept(triangle: Factorisation) -> Bools:
    """Mark the columns that are not aliased."""
    marked = np.zeros(triangle.p, dtype=bool)
    marked[triangle.kept] = True
    return marked


class _Reduction(NamedTuple):
    """What is left of some columns once their levels have cancelled what they can."""

    levels: Ints
    others: Ints
    own: Ints  # the places of the others among the `columns` of the `Cells`
    roots: Floats
    means: Floats
    tie: Floats | None
    between: Floats  # a row for each cell that no level can cancel


@dataclass(frozen=True)
class Cells:
    """The `weights` of a large factor's cells, and their `means` of the other `columns`, a row for each.

    `within` holds the cross-products of those columns about the means. `squares` are the sums of squares that it
    was reduced from, and so the scale of its rounding: 0 for the intercept, which cancels exactly.
    """

    large: LargeFactor
    columns: Ints
    weights: Floats
    means: Floats
    within: Floats
    squares: Floats

    @classmethod
    def of(cls, large: LargeFactor, products: Floats) -> Cells:
        """Take them from `ModelMatrix.cross_products`."""
        size, columns = large.n_cells, large.others
        weights, sums, gram = products[-1, :size], products[:-1, :size], products[:-1, size:]
        means, squares = sums / np.where(weights == 0, 1, weights), np.abs(np.diag(gram))
        within = gram - means @ sums.T
        for j in np.flatnonzero(np.abs(squares - weights.sum()) <= 1e-12 * squares):
            if np.array_equal(sums[j], weights):
                within[j] = within[:, j] = squares[j] = 0
        if large.shared is not None and len(empty := np.flatnonzero(weights[large.cells] == 0)):
            # A level without rows still has a part in the shared cell. Only the first such can be kept.
            columns, means = np.append(columns, large.levels[empty[0]]), np.pad(means, ((0, 1), (0, 0)))
            means[-1, large.shared] = large.contrast[empty[0]]
            within, squares = np.pad(within, (0, 1)), np.append(squares, 0)
        return cls(large, columns, weights, means, within, squares)

    def candidates(self) -> Bools:
        """Mark the columns, but for the levels without rows."""
        marked = np.zeros(self.large.p, dtype=bool)
        marked[self.large.levels] = self.weights[self.large.cells] > 0
        marked[self.columns] = True
        return marked

    def _reduce(self, wanted: Bools) -> _Reduction:
        large, weights = self.large, self.weights
        own = np.flatnonzero(wanted[self.columns])
        chosen = np.flatnonzero(wanted[large.levels] & (weights[large.cells] > 0))
        cells, free = large.cells[chosen], weights > 0
        free[cells] = False
        every = self.means if len(own) == len(self.means) else self.means[own]
        roots, means, tie, tied = np.sqrt(weights[cells]), every[:, cells], None, []
        if large.shared is not None and free[large.shared] and (contrast := large.contrast[chosen]).any():
            free[large.shared] = False
            tie = np.sqrt(weights[large.shared]) * contrast / roots
            gap, share = every[:, large.shared] - means @ contrast, weights[large.shared] / (1 + tie @ tie)
            means += np.outer(share * gap, contrast / weights[cells])
            tied = [np.sqrt(share) * gap]
        between = np.vstack([(every[:, free] * np.sqrt(weights[free])).T, *tied])
        return _Reduction(large.levels[chosen], self.columns[own], own, roots, means, tie, between)

    def _factor(self, reduced: _Reduction, rest: Triangle) -> Eliminated:
        safe = rest.well_conditioned(np.maximum(np.sqrt(self.squares[reduced.own]), rest.lengths()))
        levels, others, _, roots, means, tie, _ = reduced
        shared = 0.0 if self.large.shared is None else float(self.weights[self.large.shared])
        return Eliminated(self.large.p, levels, others, roots, means, tie, shared, rest, safe)

    def cholesky(self, wanted: Bools) -> Eliminated | None:
        """Return the factor of the `wanted` columns, or None unless they are safely positive definite."""
        if not np.all(self.weights >= 0):
            return None
        reduced = self._reduce(wanted)
        gram = self.within[np.ix_(reduced.own, reduced.own)] + reduced.between.T @ reduced.between
        if len(reduced.levels) + len(gram) < wanted.sum() or (rest := cholesky_triangle(gram)) is None:
            return None
        sizes = np.maximum(self.squares[reduced.own], np.diag(gram))
        return self._factor(reduced, rest) if np.all(np.diag(rest.R) ** 2 > LEAST_PIVOT * sizes) else None

    def aliased(self, root: Floats, tolerance: float, needed: Bools | None = None) -> Eliminated:
        """Return the factor of the columns that R keeps, from an accurate `root` of `within`.

        Given the columns that are `needed`, it keeps just those, however extreme the weights are.
        """
        wanted = self.candidates() & (True if needed is None else needed)
        while True:
            reduced = self._reduce(wanted)
            R = upper(np.vstack([root[:, reduced.own], reduced.between]))
            lengths = np.maximum(np.sqrt(self.squares[reduced.own]), np.linalg.norm(R, axis=0))
            forced = None if needed is None else np.ones(len(lengths), dtype=bool)
            rest = without_aliased(R, tolerance * lengths, forced)[0]
            if len(rest.kept) == len(lengths):
                return self._factor(reduced, rest)
            wanted[_last_columns(self._null_space(reduced, R, rest))] = False

    def regression(self, factor: Eliminated, root: Floats, means: Floats) -> Floats:
        """Return the coefficients of a response with these cell `means`, which is a last column of `root`."""
        p = self.large.p
        with_response = replace(
            self, columns=np.append(self.columns, p), means=np.vstack([self.means, means])
        )
        reduced = with_response._reduce(np.append(is_kept(factor), True))
        k = len(factor.others)
        R = upper(np.vstack([root[:, reduced.own], reduced.between, np.zeros((k + 1, k + 1))]))
        beta = np.zeros(p)
        beta[factor.others] = alpha = factor.rest.back_solve(R[:k, k] * np.sign(np.diag(R)[:k]))
        beta[factor.levels] = reduced.means[k] - alpha @ reduced.means[:k]
        return beta

    def _null_space(self, reduced: _Reduction, R: Floats, rest: Triangle) -> Floats:
        """Return a row for each dependence, with what each column adds to it in a typical row."""
        lost = np.setdiff1d(np.arange(rest.p), rest.kept)
        rank = len(rest.kept)
        R = upper(R[:, np.append(rest.kept, lost)])[:rank]
        alpha = -replace(rest, R=R[:, :rank]).back_solve(R[:, rank:].T)
        alpha[np.arange(len(lost)), lost] = 1
        squares = np.maximum(self.squares[reduced.own], self.means[reduced.own] ** 2 @ self.weights)
        out = np.zeros((len(lost), self.large.p))
        out[:, reduced.others] = alpha * np.where(squares > 0, np.sqrt(squares / self.weights.sum()), 1)
        out[:, reduced.levels] = -alpha @ reduced.means
        return out


def _last_columns(dependences: Floats) -> list[int]:
    """Return the columns that R leaves out: the last of each dependence, once it is cleared from the others."""
    dependences /= np.abs(dependences).max(axis=1, keepdims=True)
    dependences[np.abs(dependences) < _NOISE] = 0
    counts, found = np.count_nonzero(dependences, axis=0), []
    while counts.any():
        found.append(column := int(np.flatnonzero(counts)[-1]))
        rows = np.flatnonzero(dependences[:, column])
        pivot = dependences[rows[np.argmax(np.abs(dependences[rows, column]))]]
        at = np.ix_(rows, used := np.flatnonzero(pivot))
        before = dependences[at]
        after = before - np.outer(before[:, -1], pivot[used] / pivot[column])
        after[np.abs(after) < _NOISE] = 0
        dependences[at] = after
        counts[used] += np.count_nonzero(after, axis=0) - np.count_nonzero(before, axis=0)
    return found
