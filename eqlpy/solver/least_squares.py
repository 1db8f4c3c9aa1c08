"""Weighted least squares over blocks of rows: Cholesky where that is safe, and QR where it is not.

Cholesky is used up to a scaled condition number of 1e7, and a blocked QR beyond. Both alias columns by R's rule.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.memory import require_room
from eqlpy.solver.elimination import Cells, Eliminated, Factorisation
from eqlpy.solver.factored import row_pieces
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.triangle import (
    R_ALIAS_TOLERANCE,
    Triangle,
    cholesky_triangle,
    dependences,
    skipping_cholesky,
    upper,
    without_aliased,
)

# Gives a block's weights w and the products w z, for the regression of z on X.
Working = Callable[[Block], tuple[Floats, Floats]]

_QR_CELLS = 2**20  # of a dense piece


def cross_products(working: Working, block: Block) -> tuple[Floats, Floats]:
    """Return a block's X'WX and X'Wz."""
    weights, products = working(block)
    return block.X.cross_products(weights[None])[0], block.X.tdot(products[None])[0]


def needs_qr(rows: Rows) -> bool:
    """Say whether there are more columns than rows, so that X'WX is larger than X, and singular."""
    return rows.p > rows.n and rows.large is None


def factorise(rows: Rows, working: Working, gram: Floats) -> Factorisation | None:
    """Return the Cholesky factor of `gram`, or None if only QR can be trusted with these columns."""
    if needs_qr(rows) or not np.isfinite(gram).all():
        return None
    if rows.large is not None:
        factor = _eliminate(rows, working, Cells.of(rows.large, gram))
        return factor if factor is not None and factor.solves_sums() else None
    if (triangle := cholesky_triangle(gram)) is not None and triangle.well_conditioned():
        return triangle
    if rows.n * len(gram) <= _QR_CELLS:
        return None
    return _exactly_dependent(rows, working, None, gram, np.diag(gram))


def _eliminate(rows: Rows, working: Working, cells: Cells) -> Eliminated | None:
    if (factor := cells.cholesky(cells.candidates())) is not None and factor.safe:
        return factor
    if (within := _exactly_dependent(rows, working, cells, cells.within, cells.squares)) is None:
        return None
    root = within.half_solve(cells.within).T * (within.kept[:, None] <= np.arange(within.p))
    root[:, _constant(cells, within)] = 0
    return cells.aliased(root, R_ALIAS_TOLERANCE)


def _constant(cells: Cells, within: Triangle) -> Bools:
    """Mark the columns that do not vary within the cells."""
    constant = np.abs(np.diag(cells.within)) <= 1e-13 * cells.squares
    constant[within.kept] = False
    return constant


def _exactly_dependent(
    rows: Rows, working: Working, cells: Cells | None, gram: Floats, squares: Floats
) -> Triangle | None:
    """Return the factor without the columns that are lost in rounding, if they depend exactly on the others.

    On large data that is the usual cause, as with an empty cell. Cross-products cannot tell an exact dependence
    from a near one, so one pass measures what is left of each suspect column.
    """
    triangle = skipping_cholesky(gram, squares)
    if not triangle.well_conditioned(np.sqrt(squares[triangle.kept])):
        return None
    if not len(suspects := np.setdiff1d(np.flatnonzero(squares), triangle.kept)):
        return triangle
    left = rows.reduce(partial(_squared_lengths, working, cells, dependences(triangle, gram, suspects)))
    return triangle if np.all(left < R_ALIAS_TOLERANCE**2 * squares[suspects]) else None


def _combined(cells: Cells | None, combinations: Floats, block: Block) -> Iterator[tuple[slice, Floats]]:
    """Yield pieces of some combinations of the columns; with `cells`, of the others about their means."""
    for part in row_pieces(block.X, len(combinations)):
        X = block.X.take(part)
        if cells is None:
            yield part, X.dot(combinations)
            continue
        beta = np.zeros((len(combinations), X.shape[1]))
        beta[:, cells.columns] = combinations
        yield part, X.dot(beta) - X.of_cells(combinations @ cells.means)


def _squared_lengths(working: Working, cells: Cells | None, combinations: Floats, block: Block) -> Floats:
    weights = working(block)[0]
    return np.sum(
        [values**2 @ weights[part] for part, values in _combined(cells, combinations, block)], axis=0
    )


def _stack_triangles(above: Floats, below: Floats) -> Floats:
    return upper(np.vstack([above, below]))


def _block_triangle(working: Working, block: Block) -> Floats:
    weights, products = working(block)
    root = np.sqrt(weights)
    target = np.where(root > 0, products / root, 0)
    n, p = block.X.shape
    size = max(_QR_CELLS // (p + 1), 4 * p)
    require_room("The QR decomposition of these nearly dependent columns", min(size + p, n), p, 4)
    R: Floats = np.zeros((0, p + 1))
    for first in range(0, n, size):
        part = slice(first, first + size)
        R = _stack_triangles(
            R, np.column_stack([block.X.take(part).toarray() * root[part, None], target[part]])
        )
    return R


def _cell_sums(working: Working, block: Block) -> tuple[Floats, Floats]:
    weights, products = working(block)
    return block.X.cross_products(weights[None])[0], block.X.cell_sums(products, 1)


def _within_triangle(working: Working, cells: Cells, means: Floats, block: Block) -> Floats:
    """Return the triangle of the other columns and of the response about their `means` in the cells."""
    weights, products = working(block)
    root = np.sqrt(weights)
    target = np.where(root > 0, products / root, 0) - root * block.X.of_cells(means[None])[0]
    R: Floats = np.zeros((0, len(cells.columns) + 1))
    for part, values in _combined(cells, np.eye(len(cells.columns)), block):
        R = _stack_triangles(R, np.vstack([values * root[part], target[part]]).T)
    return R


def _qr_within_cells(
    rows: Rows, working: Working, needed: Bools | None, tolerance: float
) -> tuple[Factorisation, Floats]:
    assert rows.large is not None
    products, sums = rows.reduce(partial(_cell_sums, working))
    cells = Cells.of(rows.large, products)
    means = sums / np.where(cells.weights > 0, cells.weights, 1)
    root = rows.reduce(partial(_within_triangle, working, cells, means), _stack_triangles)
    factor = cells.aliased(root, tolerance, needed)
    return factor, cells.regression(factor, root, means)


def qr_solve(
    rows: Rows, working: Working, needed: Bools | None = None, tolerance: float = R_ALIAS_TOLERANCE
) -> tuple[Factorisation, Floats]:
    """Regress z on X by QR. As in R, a column is aliased if the earlier ones leave too little of it.

    The columns marked as `needed` are known to be independent, and stay however extreme the weights are.
    """
    if rows.large is not None:
        return _qr_within_cells(rows, working, needed, tolerance)
    R = rows.reduce(partial(_block_triangle, working), _stack_triangles)
    triangle, effects = without_aliased(R, tolerance * np.linalg.norm(R[:, :-1], axis=0), needed)
    return triangle, triangle.back_solve(effects[0])


def least_squares(rows: Rows, working: Working) -> tuple[Factorisation, Floats]:
    """Regress z on X, and return the triangle and the coefficients."""
    if needs_qr(rows):
        return qr_solve(rows, working)
    gram, sums = rows.reduce(partial(cross_products, working))
    triangle = factorise(rows, working, gram)
    return qr_solve(rows, working) if triangle is None else (triangle, triangle.solve(sums))
