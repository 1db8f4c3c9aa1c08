"""The precision of predictions."""

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.scoring import Solution

_CELLS = 2**18  # rows × columns at a time


def row_pieces(X: ModelMatrix) -> list[slice]:
    """Cut the rows into pieces that are small enough to expand."""
    size = max(_CELLS // max(X.shape[1], 1), 256)
    return [slice(first, first + size) for first in range(0, X.shape[0], size)]


def expected_root(solution: Solution) -> Floats:
    """Return B with BB' = (X'WX)⁻¹, and a row of zeros for each aliased column."""
    triangle = solution.triangle
    root = np.zeros((triangle.p, len(triangle.kept)))
    root[triangle.kept] = triangle.inverse_root()
    return root


def predictor_variances(
    solution: Solution, X: ModelMatrix, columns: Bools | None = None, centre: Floats | None = None
) -> Floats:
    """Return x'(X'WX)⁻¹x for each row x of `X`, less `centre` and with zeros outside `columns`."""
    return row_variances(expected_root(solution), X, columns, centre)


def row_variances(
    root: Floats, X: ModelMatrix, columns: Bools | None = None, centre: Floats | None = None
) -> Floats:
    """Return the same for any covariance BB', given as its `root` B."""
    if columns is not None:
        own = np.asarray(np.linalg.qr(root[columns].T, mode="r")).T  # the same products from fewer columns
        root = np.zeros((len(root), own.shape[1]))
        root[columns] = own
    shift = 0 if centre is None else (centre @ root)[:, None]
    out = np.empty(X.shape[0])
    for part in row_pieces(X):
        out[part] = np.square(X.take(part).dot(root.T) - shift).sum(axis=0)
    return out
