"""Sums and small linear systems for a batch of fits that share their rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.families import Family
from eqlpy.matrix import ModelMatrix
from eqlpy.memory import require_dense_system
from eqlpy.solver.elimination import Cells, Eliminated, Factorisation, is_kept
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.fused import fused_sums
from eqlpy.solver.least_squares import least_squares
from eqlpy.solver.local import localise
from eqlpy.solver.reuse import InformationMemory
from eqlpy.solver.rows import MANY_ROWS as MANY_ROWS
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.triangle import LEAST_PIVOT, Triangle

Factors: TypeAlias = Any  # an array of lower triangles, or of `Eliminated` ones
_CACHE_CELLS = 2**15  # points × rows worked on at a time
_SHARED_CELLS = 10 * 2**15  # the same, where the rows are many
_COSTLY_RANK = 4  # from which the cross-products outweigh the rest of a pass


def spread(values: Floats, triangle: Factorisation) -> Floats:
    """Put 0 in the places of the aliased columns."""
    if len(triangle.kept) == triangle.p:
        return values
    out = np.zeros((*values.shape[:-1], triangle.p))
    out[..., triangle.kept] = values
    return out


class Basis:
    """The coordinates that Newton's method works in.

    They are the coefficients that are not aliased. If those are ill-conditioned, they belong to
    orthogonal columns instead, which are formed block by block, unless a large factor is eliminated.
    """

    def __init__(self, triangle: Factorisation) -> None:
        self.triangle = triangle
        self.rank = len(triangle.kept)
        plain = isinstance(triangle, Eliminated) or triangle.well_conditioned()
        self.rotation = None if plain else triangle.inverse_root()

    def spread(self, values: Floats) -> Floats:
        return spread(values, self.triangle)

    def to_coefficients(self, coordinates: Floats) -> Floats:
        return self.spread(coordinates if self.rotation is None else coordinates @ self.rotation.T)

    def from_coefficients(self, beta: Floats) -> Floats:
        return beta[..., self.triangle.kept] if self.rotation is None else self.triangle.effects(beta)

    def to_orthogonal(self, coordinates: Floats) -> Floats:
        """Return coordinates in which a distance is the root sum of squares of the change in η."""
        return self.triangle.effects(self.spread(coordinates)) if self.rotation is None else coordinates

    def from_orthogonal(self, coordinates: Floats) -> Floats:
        return coordinates @ self.triangle.inverse_root().T if self.rotation is None else coordinates


def plain_regression(block: Block) -> tuple[Floats, Floats]:
    return block.prior_weights, np.zeros(len(block.y))


def plain_triangle(rows: Rows) -> Factorisation:
    """Return the factor of X'WX under the prior weights."""
    return least_squares(rows, plain_regression)[0]


def basis_of(block: Block, columns: Ints | None = None) -> Basis:
    """Return dense coordinates of a block's columns. Those that are not among `columns` count as aliased."""
    require_dense_system("This model, unlike a GLM,", block.X.shape[1], 12)
    if columns is None:
        return Basis(plain_triangle(Rows(block.split())).dense())
    some = plain_triangle(Rows(replace(block, X=block.X.select(columns)).split()))
    return Basis(some.dense().among(columns, block.X.shape[1]))


def to_columns(basis: Basis) -> Floats:
    """Return the matrix that turns coordinates into the coefficients of all columns."""
    return basis.to_coefficients(np.eye(basis.rank)).T


def in_basis(basis: Basis, X: ModelMatrix) -> ModelMatrix:
    if basis.rotation is not None or not basis.rank:
        return ModelMatrix(X.dot(to_columns(basis).T))
    return X if basis.rank == basis.triangle.p else X.select(basis.triangle.kept)


class BatchSums(NamedTuple):
    """One entry for each point. What was not asked for is empty."""

    invalid: Floats
    pearson: Floats
    loss: Floats
    score: Floats
    information: Floats
    pearson_slope: Floats

    def usable(self) -> Bools:
        total = self.pearson + self.loss + self.score.sum(axis=1) + self.information.sum(axis=(1, 2))
        return (self.invalid == 0) & np.isfinite(total)


class Wanted(NamedTuple):
    loss: bool = False
    score: bool = True
    information: Literal["observed", "expected", None] = None
    pearson_slope: bool = False


def _point_sums(family: Family, beta: Floats, wanted: Wanted, block: Block) -> BatchSums:
    """Return the sums over all the columns, for a batch of points."""
    X, size = block.X, len(beta)
    nothing: Floats = np.zeros((size, 0))
    if fused := fused_sums(family, block, beta, wanted.loss, wanted.information):
        score, slope = (
            fused.score if wanted.score else nothing,
            fused.pearson_slope if wanted.pearson_slope else nothing,
        )
        return BatchSums(np.zeros(size), fused.pearson, fused.deviance, score, fused.information, slope)
    local, score, slope = localise(family, block, block.add_offset(X.dot(beta))), nothing, nothing
    if wanted.pearson_slope:
        score, slope = local.slopes()
    elif wanted.score:
        score = X.tdot(local.score)
    information: Floats = np.zeros((size, 0, 0))
    if wanted.information:
        weights = local.observed_weights() if wanted.information == "observed" else local.working_weights
        information = X.cross_products(weights)
    loss = local.loss() if wanted.loss else np.zeros(size)
    return BatchSums(1.0 - local.valid(), local.pearson(), loss, score, information, slope)


def _block_sums(basis: Basis, parts: list[tuple[Family, Floats]], wanted: Wanted, block: Block) -> BatchSums:
    if basis.rotation is not None:
        block = block.with_columns(
            ModelMatrix(block.X.dot(basis.spread(basis.rotation.T)), compiled=block.X.compiled)
        )
    elif 0 < 2 * basis.rank < block.X.shape[1] and not block.X.cells:  # as with more columns than rows
        block = block.with_columns(block.X.select(basis.triangle.kept))
    select, kept = block.X.shape[1] != basis.rank, basis.triangle.kept
    out = [_point_sums(family, basis.spread(at) if select else at, wanted, block) for family, at in parts]
    sums = out[0] if len(out) == 1 else BatchSums(*map(np.concatenate, zip(*out, strict=True)))
    if not select:
        return sums
    score, slope = (each[:, kept] if each.size else each for each in (sums.score, sums.pearson_slope))
    dense = wanted.information and not block.X.large
    information = sums.information[:, kept[:, None], kept] if dense else sums.information
    return sums._replace(score=score, information=information, pearson_slope=slope)


@dataclass(frozen=True)
class Problem:
    """Rows, coordinates, and `members`, which gives the one family that stands for some points."""

    rows: Rows
    basis: Basis
    members: Callable[[Floats], Family]
    dispersion: float | None = None  # where it is known
    maxit: int = 200  # ample, since scoring along a ridge is slow
    memory: InformationMemory = field(default_factory=InformationMemory)

    @property
    def df_residual(self) -> int:
        return self.rows.n - self.basis.rank

    @property
    def information_is_costly(self) -> bool:
        """Whether there are many rows, and the cross-products outweigh the rest of a pass."""
        return self.rows.n >= MANY_ROWS and self.basis.rank >= _COSTLY_RANK

    @property
    def information_cells(self) -> int:
        """The size of the information of one point."""
        return math.prod(self.rows.large.shape) if self.rows.large else max(self.basis.rank, 1) ** 2

    def factorise(self, information: Floats) -> tuple[Factors, Bools]:
        """Return the factors of a stack of information matrices, and which are safely positive definite."""
        if self.rows.large is None:
            return cholesky(information)
        kept, factors = is_kept(self.basis.triangle), np.empty(len(information), dtype=object)
        for i, each in enumerate(information):
            factors[i] = Cells.of(self.rows.large, each).cholesky(kept)
        return factors, np.array([factor is not None for factor in factors], dtype=bool)

    def inverse(self, factor: Any) -> FactoredCovariance:
        """Return the inverse of one information, from its factor."""
        if self.rows.large is None:
            return Triangle(factor.T, np.arange(len(factor)), len(factor)).inverse()
        return factor.inverse().take(factor.kept)

    def solve(self, factors: Factors, right: Floats) -> Floats:
        """Return the inverse of each information times its row of `right`."""
        if self.rows.large is None:
            return cholesky_solve(factors, right)
        out = np.full(right.shape, np.nan)
        for i, factor in enumerate(factors):
            if factor is not None:
                out[i] = factor.solve(self.basis.spread(right[i]))[factor.kept]
        return out

    def sums(self, points: Floats, coordinates: Floats, wanted: Wanted) -> BatchSums:
        """Make one pass over the rows for all the points."""
        size = max(_CACHE_CELLS // self.rows.block_rows, 1)
        if self.rows.n >= MANY_ROWS:  # where reading X once for several points matters more than the cache
            most = max(_SHARED_CELLS // self.rows.block_rows, 4)
            size = math.ceil(len(points) / math.ceil(len(points) / most))
        parts = [
            (self.members(points[i : i + size]), coordinates[i : i + size])
            for i in range(0, len(points), size)
        ]
        return self.rows.reduce(partial(_block_sums, self.basis, parts, wanted))


def cholesky(matrices: Floats) -> tuple[Floats, Bools]:
    """Return the lower factors of a stack of matrices, and which are safely positive definite."""
    try:
        factors = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        factors = np.empty_like(matrices)
        for factor, matrix in zip(factors, matrices, strict=True):
            factor[:], failed = scipy.linalg.lapack.dpotrf(matrix, lower=1)
            if failed:
                factor[:] = np.nan
    pivots = np.einsum("gii->gi", factors)
    return factors, (pivots * pivots > LEAST_PIVOT * np.einsum("gii->gi", matrices)).all(axis=1)


def cholesky_solve(factors: Floats, right: Floats) -> Floats:
    """Solve L L'x = b for a stack of factors."""
    size, rank = right.shape
    if size <= 3 * rank:
        return np.array(
            [scipy.linalg.lapack.dpotrs(L, b, lower=1)[0] for L, b in zip(factors, right, strict=True)]
        )
    x = right.copy()
    for j in range(rank):
        x[:, j] = (x[:, j] - np.einsum("gi,gi->g", factors[:, j, :j], x[:, :j])) / factors[:, j, j]
    for j in reversed(range(rank)):
        x[:, j] /= factors[:, j, j]
        x[:, :j] -= factors[:, j, :j] * x[:, j, None]
    return x
