"""Models that restrict, recombine or extend the columns of a fit, on the same rows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Floats, Ints
from eqlpy.core.submodels import score_statistic, working_block
from eqlpy.errors import InputError
from eqlpy.matrix import ModelMatrix, Sparse
from eqlpy.memory import require_dense_system
from eqlpy.solver.least_squares import least_squares, qr_solve
from eqlpy.solver.local import scoring_regression
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution
from eqlpy.solver.triangle import Triangle, upper

_DEPENDENT = 1e-10


def independent_equations(matrix: Floats, constant: Floats) -> Ints:
    """Return the equations ``matrix @ beta + constant = 0`` that earlier ones do not imply."""
    sizes = np.abs(matrix).max(axis=0)
    matrix = matrix[:, sizes > 0] / sizes[sizes > 0]
    lengths = np.linalg.norm(matrix, axis=1)
    matrix, constant = matrix / lengths[:, None], constant / lengths
    kept: list[int] = []
    directions, values = np.zeros((0, matrix.shape[1])), np.zeros(0)  # orthonormal equations so far
    for i, (row, value) in enumerate(zip(matrix, constant, strict=True)):
        for _ in range(2):  # once more for the rounding
            shares = directions @ row
            row, value = row - shares @ directions, value - shares @ values
        if (length := np.linalg.norm(row)) > _DEPENDENT:
            kept.append(i)
            directions, values = np.vstack([directions, row / length]), np.append(values, value / length)
        elif abs(value) > 100 * _DEPENDENT * np.abs(constant[: i + 1]).max():
            raise InputError(f"Equation {i + 1} of the hypothesis contradicts those before it.")
    return np.array(kept, dtype=np.intp)


class Subspace(NamedTuple):
    """The coefficients ``point + basis @ gamma``."""

    basis: Sparse
    point: Floats

    def block(self, block: Block) -> Block:
        """Return the rows of the model whose coefficients are gamma."""
        X = block.X
        if X.cells:
            X = ModelMatrix.coded(X.numeric, X.cells, scipy.sparse.csr_array(X.coding @ self.basis))
        else:
            X = ModelMatrix(self.basis.T @ X.numeric)
        offset = block.predictor(self.point) if self.point.any() else block.offset
        return replace(block, X=X, offset=offset, eta_start=None)


def _eliminate(solution: Solution, matrix: Floats) -> tuple[Ints, Sparse, Floats]:
    """Solve ``matrix @ beta = v`` for some coefficients. Return the others, and β's slopes in them and in v."""
    triangle = solution.triangle
    scaled = matrix[:, triangle.kept] / triangle.lengths()
    order = scipy.linalg.qr(scaled / np.linalg.norm(scaled, axis=1)[:, None], mode="r", pivoting=True)[1]
    solved, free = triangle.kept[order[: len(matrix)]], np.sort(triangle.kept[order[len(matrix) :]])
    in_free, in_values = scipy.sparse.eye_array(triangle.p, format="csr")[:, free], np.zeros(matrix.T.shape)
    in_values[solved] = np.linalg.inv(matrix[:, solved])
    return (
        free,
        in_free - scipy.sparse.csr_array(in_values) @ scipy.sparse.csr_array(matrix[:, free]),
        in_values,
    )


def null_model(solution: Solution, matrix: Floats, constant: Floats) -> Subspace:
    """Return the coefficients that meet the independent equations ``matrix @ beta + constant = 0``."""
    _, in_free, in_values = _eliminate(solution, matrix)
    return Subspace(in_free, -in_values @ constant)


def as_last_coefficient(rows: Rows, solution: Solution, weights: Floats) -> tuple[Rows, Solution]:
    """Return the same fit in other columns, whose last coefficient is ``weights @ beta``."""
    free, in_free, in_value = _eliminate(solution, weights[None])
    basis, triangle = (
        scipy.sparse.hstack([in_free, scipy.sparse.csr_array(in_value)], "csr"),
        solution.triangle,
    )
    beta = np.append(solution.beta[free], weights @ solution.beta)
    rows = rows.derive(Subspace(basis, np.zeros(rows.p)).block)
    if isinstance(triangle, Triangle):
        R = upper(triangle.R @ basis[triangle.kept])
        triangle = Triangle(R * np.sign(np.diag(R))[:, None], np.arange(len(R)), len(R))
    else:
        if rows.large is None:
            require_dense_system("The profile of this combination of levels", rows.p, 6, "Use method='wald'.")
        working = partial(scoring_regression, solution.family, beta)
        if len((triangle := least_squares(rows, working)[0]).kept) < rows.p:
            triangle = qr_solve(rows, working, np.ones(rows.p, dtype=bool))[0]
    return rows, replace(solution, beta=beta, weights_at=beta, triangle=triangle)


def _working(restricted: Solution, subspace: Subspace, block: Block) -> Block:
    return working_block(restricted, subspace.block(block), block.X)


def score_at(rows: Rows, restricted: Solution, subspace: Subspace, free_intercept: bool) -> float:
    """Return Rao's statistic, for a dispersion of 1, of a fit within `subspace`."""
    return score_statistic(rows.derive(partial(_working, restricted, subspace)), free_intercept)


def _with_square(beta: Floats, centre: float, block: Block) -> Block:
    X, column = block.X, (block.predictor(beta) - centre) ** 2
    k, numeric = len(X.numeric), np.vstack([X.numeric, column])
    if not X.cells:
        return replace(block, X=ModelMatrix(numeric), eta_start=None)
    cells = tuple(replace(part, span=slice(part.span.start + 1, part.span.stop + 1)) for part in X.cells)
    coding = scipy.sparse.block_diag([X.coding, [[1.0]]], format="csr")
    order = np.insert(np.arange(X.coding.shape[0]), k, X.coding.shape[0])
    return replace(
        block, X=ModelMatrix.coded(numeric, cells, scipy.sparse.csr_array(coding[order])), eta_start=None
    )


def _predictor_sum(beta: Floats, block: Block) -> float:
    return float(block.predictor(beta).sum())


def with_squared_predictor(rows: Rows, solution: Solution, centred: bool) -> Rows:
    """Add η̂² as a last column. Where the columns span 1 and η̂, it can be `centred`, which keeps its digits."""
    centre = rows.reduce(partial(_predictor_sum, solution.beta)) / rows.n if centred else 0.0
    return rows.derive(partial(_with_square, solution.beta, centre))
