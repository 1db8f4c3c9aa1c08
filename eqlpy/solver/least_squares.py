"""Weighted least squares over blocks of rows: Cholesky where that is safe, and QR where it is not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.parallel import one_blas_thread
from eqlpy.solver.rows import WIDE, Block, Rows

# Gives a block's weights w and the products w z, for the regression of z on X.
Working = Callable[[Block], tuple[Floats, Floats]]

R_ALIAS_TOLERANCE = 1e-11  # the share of a column that the earlier ones must leave, as in R's glm
# Cross-products lose about eps × this condition number, which keeps standard errors within 1e-9.
_SAFE_CONDITION = 1e7
_QR_CELLS = 2**20  # of a dense piece
_LOST_PIVOT = 1e-10  # a squared pivot below this share of its diagonal entry may be all rounding
_THREADED = 32  # columns from which BLAS starts threads, which cost more than they save below WIDE
_STAND_IN, _TINY = 1e-5, 1e-100  # a needed pivot of 0 becomes this share of the aliasing limit, or this


@dataclass(frozen=True)
class Triangle:
    """The upper triangle R with R'R = X'WX, over the `kept` columns: those that are not aliased."""

    R: Floats
    kept: Ints
    p: int

    def among(self, columns: Ints, p: int) -> Triangle:
        """Return the same factor for a model with `p` columns, of which it is that of the rising `columns`."""
        return Triangle(self.R, columns[self.kept], p)

    def half_solve(self, sums: Floats) -> Floats:
        """Return R'⁻¹ applied to the kept entries of X'Wz; its squared length is the sum of squares fitted."""
        return _triangular_solve(self.R, sums[self.kept], transposed=True)

    def back_solve(self, effects: Floats) -> Floats:
        """Return all p coefficients, with 0 for the aliased ones."""
        beta = np.zeros(self.p)
        beta[self.kept] = _triangular_solve(self.R, effects)
        return beta

    def solve(self, sums: Floats) -> Floats:
        return self.back_solve(self.half_solve(sums))

    def inverse_root(self) -> Floats:
        """Return R⁻¹."""
        return _triangular_solve(self.R, np.eye(len(self.R)))

    def covariance(self) -> Floats:
        """Return (X'WX)⁻¹ over the kept columns."""
        root = self.inverse_root()
        return root @ root.T

    def well_conditioned(self) -> bool:
        if not len(self.R):
            return True
        scaled = self.R / np.linalg.norm(self.R, axis=0)
        with one_blas_thread(_THREADED <= len(scaled) < WIDE):
            norm = np.abs(scaled.T @ scaled).sum(axis=0).max()
            return bool(scipy.linalg.lapack.dpocon(scaled, norm)[0] * _SAFE_CONDITION > 1)


def _triangular_solve(R: Floats, right: Floats, transposed: bool = False) -> Floats:
    with one_blas_thread(_THREADED <= len(R) < WIDE):
        return scipy.linalg.lapack.dtrtrs(R, right, trans=int(transposed))[0] if len(R) else right


def cross_products(working: Working, block: Block) -> tuple[Floats, Floats]:
    """Return a block's X'WX and X'Wz."""
    weights, products = working(block)
    return block.X.gram(weights[None])[0], block.X.tdot(products[None])[0]


def factorise(rows: Rows, working: Working, gram: Floats) -> Triangle | None:
    """Return the Cholesky factor of `gram`, or None if only QR can be trusted with these columns."""
    if not np.isfinite(gram).all():
        return None
    p = len(gram)
    with one_blas_thread(_THREADED <= p < WIDE):
        R, failed = scipy.linalg.lapack.dpotrf(gram) if p else (gram, 0)
    if not failed and (triangle := Triangle(R, np.arange(p), p)).well_conditioned():
        return triangle
    if rows.n * p <= _QR_CELLS:
        return None
    # On large data the usual cause is an exact dependence, such as an empty cell. Cross-products cannot
    # tell that from a near one, so one pass measures what is left of each suspect column.
    triangle = _skipping_cholesky(gram)
    if not triangle.well_conditioned():
        return None
    suspects = np.setdiff1d(np.flatnonzero(np.diag(gram)), triangle.kept)
    for j in suspects:
        earlier = np.searchsorted(triangle.kept, j)
        combination = -Triangle(triangle.R[:earlier, :earlier], triangle.kept[:earlier], p).solve(gram[j])
        combination[j] = 1
        left = rows.reduce(partial(_squared_length, working, combination))
        if not left < R_ALIAS_TOLERANCE**2 * gram[j, j]:
            return None
    return triangle


def _squared_length(working: Working, combination: Floats, block: Block) -> float:
    return float(working(block)[0] @ block.X.dot(combination[None])[0] ** 2)


def _skipping_cholesky(gram: Floats) -> Triangle:
    """Factorise in the order of the columns, and leave out each whose pivot is lost in rounding."""
    p = len(gram)
    R = np.zeros((p, p))
    kept: list[int] = []
    for j in range(p):
        done = R[: len(kept)]
        row = gram[j, j:] - done[:, j] @ done[:, j:]
        if row[0] > _LOST_PIVOT * gram[j, j]:
            R[len(kept), j:] = row / np.sqrt(row[0])
            kept.append(j)
    return Triangle(R[: len(kept), kept], np.array(kept, dtype=np.intp), p)


def _stack_triangles(upper: Floats, lower: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.vstack([upper, lower]), mode="r"))


def _block_triangle(working: Working, block: Block) -> Floats:
    weights, products = working(block)
    root = np.sqrt(weights)
    target = np.where(root > 0, products / root, 0)
    n, p = block.X.shape
    size = max(_QR_CELLS // (p + 1), 4 * p)
    R: Floats = np.zeros((0, p + 1))
    for first in range(0, n, size):
        part = slice(first, first + size)
        R = _stack_triangles(
            R, np.column_stack([block.X.take(part).toarray() * root[part, None], target[part]])
        )
    return R


def qr_solve(rows: Rows, working: Working, needed: Bools | None = None) -> tuple[Triangle, Floats]:
    """Regress z on X by QR. As in R, a column is aliased if the earlier ones leave too little of it.

    The columns marked as `needed` are known to be independent, and stay however extreme the weights are.
    """
    R = rows.reduce(partial(_block_triangle, working), _stack_triangles)
    p = rows.p
    R = np.pad(R, ((0, p + 1 - len(R)), (0, 0)))
    least = R_ALIAS_TOLERANCE * np.linalg.norm(R, axis=0)
    kept: list[int] = []
    for j in range(p):
        rank = len(kept)
        if needed is not None and needed[j]:
            R[rank, rank] = R[rank, rank] or _STAND_IN * least[j] or _TINY
            kept.append(j)
        elif abs(R[rank, rank]) > least[j] or np.isnan(R[rank, rank]):
            kept.append(j)
        else:
            R = scipy.linalg.qr_delete(np.eye(p + 1), R, rank, which="col", check_finite=False)[1]
    rank = len(kept)
    R = R[:rank] * np.sign(np.diag(R)[:rank, None])  # a positive diagonal makes R unique
    triangle = Triangle(R[:, :rank], np.array(kept, dtype=np.intp), p)
    return triangle, triangle.back_solve(R[:, rank])


def least_squares(rows: Rows, working: Working) -> tuple[Triangle, Floats]:
    """Regress z on X, and return the triangle and the coefficients."""
    gram, sums = rows.reduce(partial(cross_products, working))
    triangle = factorise(rows, working, gram)
    return qr_solve(rows, working) if triangle is None else (triangle, triangle.solve(sums))
