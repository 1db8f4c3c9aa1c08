"""The precision of predictions."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.families import Family
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.least_squares import Triangle, least_squares
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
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


def _column_sums(block: Block) -> Floats:
    return block.X.tdot(np.ones((1, len(block.y))))[0]


def column_means(rows: Rows, whole: Block | None) -> Floats:
    """Return the plain means of the columns; over `whole`, which has the rows of weight zero too, if given."""
    return rows.reduce(_column_sums) / rows.n if whole is None else _column_sums(whole) / len(whole.y)


@np.errstate(all="ignore")
def two_sided_quantile(level: float, df: float = np.inf) -> float:
    """Return the half-width of an interval in standard errors: from t, or from the normal."""
    tail = (1 - level) / 2
    if np.isinf(df):
        return -float(scipy.special.ndtri(tail))
    # Older versions of scipy solve for t to only nine digits, so a Newton step follows.
    t = scipy.special.stdtrit(df, tail)
    log_density = (
        -(df + 1) / 2 * np.log1p(np.divide(t * t, df)) - scipy.special.betaln(0.5, df / 2) - np.log(df) / 2
    )
    return -float(t - (scipy.special.stdtr(df, t) - tail) / np.exp(log_density))


@np.errstate(all="ignore")
def mean_interval(family: Family, eta: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Carry an interval around `eta` over to the mean, as far as the link and the family's range reach.

    A mean outside that range has none.
    """
    ends = np.stack([low, high])
    slopes = np.sign(family.mu_eta([-0.5, 0.5]))
    if slopes[0] != slopes[1] or not family.valideta(0.0) or not np.isfinite(family.linkinv(0.0)):
        ends = np.where(ends * eta < 0, np.copysign(0, eta), ends)  # a power of η turns or breaks at 0
    means = np.stack([family.linkinv(end) for end in ends])
    fit = family.linkinv(eta)
    least, most = family.support.lower, family.support.upper
    means = np.where((least <= fit) & (fit <= most), np.clip(means, least, most), np.nan)
    return means.min(axis=0), means.max(axis=0)


def _random_combination(
    family: Family, beta: Floats | None, mix: Floats, block: Block
) -> tuple[Floats, Floats]:
    weights = local_at(family, beta, block).working_weights
    return weights, weights * block.X.dot(mix[None])[0]


def not_estimable(rows: Rows, solution: Solution, X: ModelMatrix) -> Bools:
    return breaks_dependence(
        rows, solution.triangle, partial(_random_combination, solution.family, solution.weights_at), X
    )


def breaks_dependence(
    rows: Rows, triangle: Triangle, working: Callable[[Floats, Block], tuple[Floats, Floats]], X: ModelMatrix
) -> Bools:
    """Mark the rows of `X` that break a dependence which aliased a column in the fit.

    One arbitrary mix of the aliased columns stands for them all: a row that breaks any dependence breaks
    that of the mix. `working` gives the fit's weights, and their products with that mix.
    """
    if len(triangle.kept) == triangle.p:
        return np.zeros(X.shape[0], dtype=bool)
    mix = np.random.default_rng(0).uniform(1, 2, triangle.p)
    mix[triangle.kept] = 0
    stand_in = least_squares(rows, partial(working, mix))[1]
    direct, through_kept = X.dot(np.stack([mix, stand_in]))
    size = np.abs(direct) + np.abs(through_kept) + np.abs(stand_in).max()
    return np.abs(direct - through_kept) > 1e-6 * size
