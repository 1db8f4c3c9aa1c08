"""The covariance of a GLM's coefficients, from the information or the sandwich, and the variances that it implies."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_floats, match_arg
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import FitError, InputError
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

_CELLS = 2**18  # rows × columns at a time
# The name of a covariance, the matrix itself, or a function that gives the matrix of a fit.
Covariance: TypeAlias = str | ArrayLike | pd.DataFrame | Callable[..., object] | None

SANDWICHES = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}  # the power of 1 − leverage under a squared score
_SINGULAR = 1e-12
TYPES = ("expected", "observed", *SANDWICHES)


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


def _whitened_gram(weigh: Callable[[Block], Floats], root: Floats, safe: bool, block: Block) -> Floats:
    """Return B'X'WXB for B = `root`. Unless X'WX is `safe` to form, the rows are transformed first."""
    weights = weigh(block)
    if safe:
        return root.T @ block.X.gram(weights[None])[0] @ root
    total = np.zeros((root.shape[1],) * 2)
    for part in row_pieces(block.X):
        columns = block.X.take(part).dot(root.T)
        total += (columns * weights[part]) @ columns.T
    return total


def _observed_weights(solution: Solution, block: Block) -> Floats:
    return local_at(solution.family, solution.beta, block).observed_weights()


def _last_weights(solution: Solution, block: Block) -> Floats:
    return local_at(solution.family, solution.weights_at, block).working_weights


def _slack(solution: Solution, block: Block) -> Floats:
    return 1 - _last_weights(solution, block) * predictor_variances(solution, block.X)


def _fitted_exactly(solution: Solution, block: Block) -> Bools:
    return _slack(solution, block) < 1e-9


def _squared_scores(solution: Solution, power: int, block: Block) -> Floats:
    residuals = local_at(solution.family, solution.beta, block).working_residuals()
    squares = (_last_weights(solution, block) * residuals) ** 2
    return squares / _slack(solution, block) ** power if power else squares


def _without_rounding(eigenvalues: Floats) -> Floats:
    return np.where(eigenvalues > 1e-15 * eigenvalues.max(initial=0), eigenvalues, 0)


def covariance_root(rows: Rows, solution: Solution, type: str, phi: float) -> Floats:
    """Return B such that BB' is the covariance, with a row of zeros for each aliased coefficient.

    The variance of c'β is then the squared length of c'B, which does not cancel as c'BB'c can.
    """
    triangle, rank = solution.triangle, len(solution.triangle.kept)
    root = expected_root(solution)
    if type == "expected" or not rank:
        return root * np.sqrt(phi)
    weigh = partial(_observed_weights, solution)
    if type in SANDWICHES:
        if rows.n == rank:
            return root * np.nan
        if SANDWICHES[type] and (where := rows.find(partial(_fitted_exactly, solution))):
            raise InputError(
                f"{type} divides by 1 − leverage, which is 0 in {where}: a coefficient rests on one row alone. "
                "Merge the rare levels, or use HC1."
            )
        weigh = partial(_squared_scores, solution, SANDWICHES[type])
    middle = rows.reduce(partial(_whitened_gram, weigh, root, triangle.well_conditioned()))
    values, vectors = np.linalg.eigh(middle)
    if type in SANDWICHES:
        inflation = rows.n / (rows.n - rank) if type == "HC1" else 1
        return root @ (vectors * np.sqrt(inflation * _without_rounding(values)))
    if values[0] <= 0:
        raise FitError(
            "The observed information is not positive definite, so the fit is not at an interior maximum. "
            "Use the expected information, or a link that keeps the mean in range."
        )
    return root @ (vectors * np.sqrt(phi / values))


def given_root(given: object, coefficients: pd.Series) -> Floats:
    """Return the root of a covariance matrix, which may have or lack the aliased coefficients."""
    kept, p = np.flatnonzero(coefficients.notna()), len(coefficients)
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        names = coefficients.index[kept]
        if not (set(names) <= set(given.index) & set(given.columns) <= set(coefficients.index)):
            raise InputError("The labels of vcov are not the coefficients of this model.")
        given = given.loc[names, names] if coefficients.index.is_unique else given
    matrix = as_floats(given, "vcov")
    if matrix.shape == (p, p):
        matrix = matrix[np.ix_(kept, kept)]
    if matrix.shape != (len(kept),) * 2 or not np.isfinite(matrix).all():
        raise InputError(f"vcov must be one of {', '.join(TYPES)}, or a {p} by {p} matrix of finite numbers.")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    scaled = matrix / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(scaled)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-6) or values.min(initial=0) < -1e-6:
        raise InputError("vcov is not a covariance matrix: it must be symmetric and positive semi-definite.")
    root = np.zeros((p, len(kept)))
    root[kept] = scale[:, None] * vectors * np.sqrt(_without_rounding(values))
    return root


def wald_statistic(departure: Floats, root: Floats) -> float:
    """Return d'(BB')⁻¹d; NaN if that covariance is singular, as a sandwich can be."""
    errors = np.linalg.norm(root, axis=1)
    if not np.all(errors > 0) or not np.isfinite(errors).all():
        return np.nan
    vectors, values, _ = np.linalg.svd(root / errors[:, None], full_matrices=False)
    if values[-1] < _SINGULAR * values[0]:
        return np.nan
    return float(np.sum((vectors.T @ (departure / errors) / values) ** 2))


def describe_covariance(vcov: object) -> str:
    """Name a covariance in a sentence."""
    if not isinstance(vcov, str):
        return "the covariance given"
    type = match_arg(vcov, TYPES, "vcov")
    return f"the {type} sandwich" if type in SANDWICHES else f"the {type} information"
