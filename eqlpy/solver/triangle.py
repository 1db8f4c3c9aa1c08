"""The triangular factor of X'WX, and R's rule for which columns it leaves out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.parallel import one_blas_thread
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.rows import WIDE

R_ALIAS_TOLERANCE = 1e-11  # the share of a column that the earlier ones must leave, as in R's glm
LEAST_PIVOT = 1e-13  # a squared pivot below this share of its diagonal entry is mostly rounding
# Cross-products lose about eps × this condition number, which keeps standard errors within 1e-9.
_SAFE_CONDITION = 1e7
_LOST_PIVOT = 1e-10  # a squared pivot below this share of its diagonal entry may be all rounding
_THREADED = 32  # columns from which BLAS starts threads, which cost more than they save below WIDE
_STAND_IN, _TINY = 1e-5, 1e-100  # a needed pivot of 0 becomes this share of the aliasing limit, or this


@dataclass(frozen=True)
class Triangle:
    """The upper triangle R with R'R = X'WX, over the `kept` columns: those that are not aliased.

    Its methods take one vector, or a row for each of several.
    """

    R: Floats
    kept: Ints
    p: int

    def among(self, columns: Ints, p: int) -> Triangle:
        """Return the same factor for a model with `p` columns, of which it is that of the rising `columns`."""
        return Triangle(self.R, columns[self.kept], p)

    def dense(self, purpose: str = "") -> Triangle:
        return self

    def effects(self, beta: Floats) -> Floats:
        """Return R times the kept coefficients; its squared length is the weighted sum of squares of Xβ."""
        return (self.R @ beta[..., self.kept].T).T

    def half_solve(self, sums: Floats) -> Floats:
        """Return R'⁻¹ applied to the kept entries of X'Wz; its squared length is the sum of squares fitted."""
        return _triangular_solve(self.R, sums[..., self.kept].T, transposed=True).T

    def back_solve(self, effects: Floats) -> Floats:
        """Return all p coefficients, with 0 for the aliased ones."""
        beta = np.zeros((*effects.shape[:-1], self.p))
        beta[..., self.kept] = _triangular_solve(self.R, effects.T).T
        return beta

    def solve(self, sums: Floats) -> Floats:
        return self.back_solve(self.half_solve(sums))

    def lengths(self) -> Floats:
        """Return the weighted length of each kept column."""
        return np.linalg.norm(self.R, axis=0)

    def log_determinant(self) -> float:
        return float(2 * np.log(np.diag(self.R)).sum())

    def inverse_root(self) -> Floats:
        """Return R⁻¹."""
        return _triangular_solve(self.R, np.eye(len(self.R)))

    def inverse(self) -> FactoredCovariance:
        """Return (X'WX)⁻¹, with zeros for the aliased columns."""
        root = np.zeros((self.p, len(self.kept)))
        root[self.kept] = self.inverse_root()
        return FactoredCovariance(root)

    def covariance(self) -> Floats:
        """Return (X'WX)⁻¹ over the kept columns."""
        root = self.inverse_root()
        return root @ root.T

    def finite(self) -> bool:
        return bool(np.isfinite(self.R).all())

    def condition(self) -> float:
        """Return the condition number of the weighted columns, scaled to the same length."""
        return float(np.linalg.cond(self.R / self.lengths())) if len(self.R) else 1.0

    def well_conditioned(self, lengths: Floats | None = None) -> bool:
        """Say whether cross-products can be trusted; `lengths` are those of columns that they were reduced from."""
        if not len(self.R):
            return True
        scaled = self.R / (self.lengths() if lengths is None else lengths)
        with one_blas_thread(_THREADED <= len(scaled) < WIDE):
            norm = max(np.abs(scaled.T @ scaled).sum(axis=0).max(), 1)
            return bool(scipy.linalg.lapack.dpocon(scaled, norm)[0] * _SAFE_CONDITION > 1)


def _triangular_solve(R: Floats, right: Floats, transposed: bool = False) -> Floats:
    with one_blas_thread(_THREADED <= len(R) < WIDE):
        return scipy.linalg.lapack.dtrtrs(R, right, trans=int(transposed))[0] if right.size else right


def cholesky_triangle(gram: Floats) -> Triangle | None:
    """Return the factor of all the columns, or None unless `gram` is positive definite."""
    p = len(gram)
    with one_blas_thread(_THREADED <= p < WIDE):
        R, failed = scipy.linalg.lapack.dpotrf(gram) if p else (gram, 0)
    return None if failed else Triangle(R, np.arange(p), p)


def skipping_cholesky(gram: Floats, squares: Floats) -> Triangle:
    """Factorise in the order of the columns, and leave out each whose pivot is lost in the rounding of `squares`."""
    p = len(gram)
    R = np.zeros((p, p))
    kept: list[int] = []
    for j in range(p):
        done = R[: len(kept)]
        row = gram[j, j:] - done[:, j] @ done[:, j:]
        if row[0] > _LOST_PIVOT * squares[j]:
            R[len(kept), j:] = row / np.sqrt(row[0])
            kept.append(j)
    return Triangle(R[: len(kept), kept], np.array(kept, dtype=np.intp), p)


def dependences(triangle: Triangle, gram: Floats, columns: Ints) -> Floats:
    """Return, for each of some `columns`, the coefficients that take from it what the earlier kept ones explain."""
    effects = triangle.half_solve(gram[columns]) * (triangle.kept < columns[:, None])
    combinations = -triangle.back_solve(effects)
    combinations[np.arange(len(columns)), columns] = 1
    return combinations


def upper(matrix: Floats) -> Floats:
    """Return the R of a QR decomposition, which has no more rows than the matrix."""
    return np.asarray(np.linalg.qr(matrix, mode="r")) if matrix.size else matrix[:0]


def without_aliased(R: Floats, least: Floats, needed: Bools | None = None) -> tuple[Triangle, Floats]:
    """Leave out, in order, each column of an `upper` R of which the earlier ones leave no more than `least`.

    The columns marked as `needed` are known to be independent, and stay however little is left of them.
    R may have further columns, for responses. Their effects are returned, a row for each.
    """
    p = len(least)
    needed = np.zeros(p, dtype=bool) if needed is None else needed
    R = np.pad(R, ((0, max(min(len(R) + int(needed.sum()), R.shape[1]) - len(R), 0)), (0, 0)))
    kept, rank = np.arange(p), 0
    while rank < len(kept):
        j, pivot = kept[rank], R[rank, rank] if rank < len(R) else 0
        if needed[j]:
            R[rank, rank] = pivot or _STAND_IN * least[j] or _TINY
        if needed[j] or not abs(pivot) <= least[j]:
            rank += 1
            continue
        # Whatever else the columns so far explain goes too, which with few rows is nearly all.
        later = kept[rank:]
        lost = (np.linalg.norm(R[rank:, rank : len(kept)], axis=0) <= least[later]) & ~needed[later]
        lost[0] = True
        gone = rank + np.flatnonzero(lost)
        if len(gone) == 1 and rank < len(R):
            R = scipy.linalg.qr_delete(np.eye(len(R)), R, rank, which="col", check_finite=False)[1]
        else:
            R = np.delete(R, gone, axis=1)
            rest = upper(R[rank:, rank:])
            R[rank:] = 0
            R[rank : rank + len(rest), rank:] = rest
        kept = np.delete(kept, gone)
    R = R[:rank] * np.sign(np.diag(R)[:rank, None])  # a positive diagonal makes R unique
    return Triangle(R[:, :rank], kept, p), R[:, rank:].T
