"""The covariance of a GLM's coefficients, from the information or the sandwich, and the variances that it implies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_floats, match_arg
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import FitError, InputError, warn
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.elimination import Cells, Eliminated, Factorisation, is_kept
from eqlpy.solver.factored import FactoredCovariance, row_pieces, without_rounding
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

# The name of a covariance, the matrix itself, or a function that gives the matrix of a fit.
Covariance: TypeAlias = str | ArrayLike | pd.DataFrame | Callable[..., object] | None

Weigh: TypeAlias = Callable[[Block], Floats]
Power: TypeAlias = Callable[[Floats], Floats | float]  # of 1 − leverage, from the leverages

SANDWICHES = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}  # the power of 1 − leverage under a squared score
ROBUST = (*SANDWICHES, "HC4", "HC4m", "HC5")  # in the last three, that power rises with the leverage
INFORMATIONS = ("expected", "observed")
TYPES = (*INFORMATIONS, *ROBUST)
CLUSTERS = "clusters"  # the key, in the `attrs` of a clustered covariance, of the number in each grouping
NEGATIVE = 1e-6  # an eigenvalue of correlations that lies further below 0 is no rounding
FIX = "Clusters in several groupings can cause that: vcovCL(..., fix=True) sets negative eigenvalues to 0."
_NO_COVARIANCE = "vcov is not a covariance matrix: it must be symmetric and positive semi-definite."
_NOISE = 1e-12


def predictor_variances(solution: Solution, X: ModelMatrix) -> Floats:
    """Return x'(X'WX)⁻¹x for each row x of `X`."""
    return solution.triangle.inverse().of_rows(X)


def _whitened_gram(weigh: Weigh, root: Floats, safe: bool, block: Block) -> Floats:
    """Return B'X'WXB for B = `root`. Unless X'WX is `safe` to form, the rows are transformed first."""
    weights = weigh(block)
    if safe:
        return root.T @ block.X.gram(weights[None])[0] @ root
    total = np.zeros((root.shape[1],) * 2)
    for part in row_pieces(block.X, root.shape[1]):
        columns = block.X.take(part).dot(root.T)
        total += (columns * weights[part]) @ columns.T
    return total


def _narrow_meat(weigh: Weigh, inverse: FactoredCovariance, block: Block) -> tuple[Floats, Floats, Floats]:
    """Return F'X'WXF and F'X'WX for F = [B, N], and the weight of each cell of the large factor.

    In the rows of a shared cell (D − NN')x is a multiple of N. So they count with that, and without D.
    """
    F = inverse.B if inverse.N is None else np.c_[inverse.B, inverse.N]
    weights, inner, across = weigh(block), np.zeros((F.shape[1],) * 2), np.zeros(F.T.shape)
    for part in row_pieces(block.X, F.shape[1]):
        X = block.X.take(part)
        columns, shared = X.dot(F.T), inverse.shared_values(X)
        if shared is not None:
            columns[-1] = np.where(shared, -inverse.shared_multiple() * shared, columns[-1])
        weighted = columns * weights[part]
        inner, across = (
            inner + weighted @ columns.T,
            across + X.tdot(weighted if shared is None else weighted * (shared == 0)),
        )
    return inner, across, block.X.cell_sums(weights, 2)


def is_eliminated(rows: Rows, triangle: Factorisation) -> bool:
    """Say whether a triangle has eliminated the large factor of these rows. A smaller model's may have another."""
    large = rows.large
    return isinstance(triangle, Eliminated) and bool(large and np.isin(triangle.levels, large.levels).all())


def sandwiched(rows: Rows, triangle: Factorisation, weigh: Weigh) -> FactoredCovariance:
    """Return A X'WX A, where A is the inverse that `triangle` gives and `weigh` gives weights of at least 0."""
    if not is_eliminated(rows, triangle):
        root = triangle.dense("The sandwich covariance").inverse().B
        middle = rows.reduce(partial(_whitened_gram, weigh, root, triangle.well_conditioned()))
        if not np.isfinite(middle).all():
            return FactoredCovariance(root * np.nan)
        values, vectors = np.linalg.eigh(middle)
        return FactoredCovariance(root @ (vectors * np.sqrt(without_rounding(values))))
    # With A = D + FSF' and M = X'WX, it is DMD + PE' + EP' + E(F'MF)E', where E = FS and P = DMF.
    inverse, large = triangle.inverse(), rows.large
    assert large is not None
    assert inverse.diagonal is not None
    less, own = np.zeros((rows.p, 0)) if inverse.N is None else inverse.N, inverse.diagonal
    inner, across, cells = rows.reduce(partial(_narrow_meat, weigh, inverse))
    diagonal = np.zeros(rows.p)
    diagonal[large.levels] = own[large.levels] ** 2 * cells[large.cells]
    # PE' + EP' + E(F'MF)E' = QE' + EQ' for this Q, and that is a difference of two squares.
    E = np.c_[inverse.B, -less]
    Q = (across * own).T + E @ inner / 2
    balance = np.sqrt(np.where((sizes := np.diag(inner)) > 0, sizes, 1)) / 2
    E, Q = E * balance, Q / balance
    return FactoredCovariance((E + Q) / np.sqrt(2), diagonal, (E - Q) / np.sqrt(2))


def _observed_weights(solution: Solution, block: Block) -> Floats:
    return local_at(solution.family, solution.beta, block).observed_weights()


def last_weights(solution: Solution, block: Block) -> Floats:
    """Return the working weights behind the solution's triangle."""
    return local_at(solution.family, solution.weights_at, block).working_weights


def _slack(solution: Solution, block: Block) -> Floats:
    return 1 - last_weights(solution, block) * predictor_variances(solution, block.X)


def _fitted_exactly(solution: Solution, block: Block) -> Bools:
    return _slack(solution, block) < 1e-9


def row_scores(solution: Solution, block: Block) -> Floats:
    """Return what each row of X is multiplied by in its score: as in R, with the weights of the last step."""
    return last_weights(solution, block) * local_at(solution.family, solution.beta, block).working_residuals()


def _squared_scores(solution: Solution, power: Power | None, block: Block) -> Floats:
    squares = row_scores(solution, block) ** 2
    return squares if power is None else squares / (slack := _slack(solution, block)) ** power(1 - slack)


def _constant(value: float, like: Floats) -> float:
    return value


def _hc4(mean: float, leverages: Floats) -> Floats:
    return np.minimum(leverages / mean, 4)


def _hc4m(mean: float, leverages: Floats) -> Floats:
    return np.minimum(leverages / mean, 1) + np.minimum(leverages / mean, 1.5)


def _hc5(mean: float, largest: float, leverages: Floats) -> Floats:
    return np.minimum(leverages / mean, max(4, 0.7 * largest / mean)) / 2


def _largest_leverage(solution: Solution, block: Block) -> float:
    return float(1 - _slack(solution, block).min())


def _power_of(rows: Rows, solution: Solution, type: str) -> Power | None:
    if type in SANDWICHES:
        return partial(_constant, SANDWICHES[type]) if SANDWICHES[type] else None
    mean = len(solution.triangle.kept) / rows.n
    if type == "HC5":
        return partial(_hc5, mean, rows.reduce(partial(_largest_leverage, solution), max))
    return partial(_hc4 if type == "HC4" else _hc4m, mean)


def _weighted_products(weigh: Weigh, block: Block) -> Floats:
    return block.X.cross_products(weigh(block)[None])[0]


def _observed_inverse(rows: Rows, solution: Solution) -> FactoredCovariance:
    triangle, weigh = solution.triangle, partial(_observed_weights, solution)
    if rows.large is not None and is_eliminated(rows, triangle):
        cells = Cells.of(rows.large, rows.reduce(partial(_weighted_products, weigh)))
        factor = cells.cholesky(is_kept(triangle))
        if factor is not None and factor.safe:
            return factor.inverse()
    root = triangle.dense("The observed information").inverse().B
    middle = rows.reduce(partial(_whitened_gram, weigh, root, triangle.well_conditioned()))
    values, vectors = np.linalg.eigh(middle)
    if values[0] <= 0:
        raise FitError(
            "The observed information is not positive definite, so the fit is not at an interior maximum. "
            "Use the expected information, or a link that keeps the mean in range."
        )
    return FactoredCovariance(root @ (vectors / np.sqrt(values)))


def flag_full_leverage(type: str, where: str) -> None:
    """Refuse a sandwich that divides by 1 − leverage, and warn of one that takes a residual of 0 at its word."""
    if SANDWICHES.get(type) != 0:
        raise InputError(
            f"{type} divides by 1 − leverage, which is 0 in {where}: a coefficient rests on one row alone. "
            "Merge the rare levels, or use HC1."
        )
    warn(
        f"The model fits {where} exactly, whatever the response. The {type} errors of coefficients that rest on "
        "such a row are far too small, though those of the others hold. Merge the rare levels."
    )


def covariance_of(rows: Rows, solution: Solution, type: str, phi: float) -> FactoredCovariance:
    """Return the covariance of one of the `TYPES`. A sandwich takes no notice of `phi`."""
    triangle, rank = solution.triangle, len(solution.triangle.kept)
    if type == "expected" or not rank:
        return triangle.inverse().scaled(phi)
    if type == "observed":
        return _observed_inverse(rows, solution).scaled(phi)
    if rows.n == rank:
        return triangle.inverse().scaled(np.nan)
    power = _power_of(rows, solution, type)
    if where := rows.find(partial(_fitted_exactly, solution)):
        flag_full_leverage(type, where)
    plain = sandwiched(rows, triangle, partial(_squared_scores, solution, power))
    return plain.scaled(rows.n / (rows.n - rank)) if type == "HC1" else plain


def scales_of(matrix: Floats) -> Floats:
    """Return what turns a covariance into correlations, even if a variance is 0 or negative."""
    return np.sqrt(np.abs(np.diag(matrix)) + (np.diag(matrix) == 0))


def variances_or_nan(variances: Floats) -> Floats:
    """Put NaN, with a warning, for the negative variances that an indefinite matrix gives."""
    if count := int(np.count_nonzero(variances < 0)):
        warn(
            f"The covariance makes {count:,} of these variances negative, so their errors and tests are NaN. "
            f"{FIX}"
        )
    return np.where(variances < 0, np.nan, variances)


@dataclass(frozen=True)
class Indefinite(FactoredCovariance):
    """BB' − NN', as clusters in several groupings can give. Any part that is a covariance serves as one."""

    N: Floats = field(default_factory=partial(np.zeros, (0, 0)))

    @classmethod
    def of(cls, matrix: Floats, noise: float = 0) -> FactoredCovariance:
        """Factorise a symmetric matrix. Eigenvalues of its correlations within `noise` of the largest count as 0."""
        scale = scales_of(matrix)
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        root = scale[:, None] * vectors * np.sqrt(np.abs(values))
        positive = root * (values > max(noise, 1e-15) * values.max(initial=0))
        if values.min(initial=0) >= -NEGATIVE:
            return FactoredCovariance(positive)
        return cls(positive, np.zeros(len(matrix)), root[:, values < 0])

    def scaled(self, phi: float) -> FactoredCovariance:
        return Indefinite(self.B * np.sqrt(phi), self.diagonal, self.N * np.sqrt(phi))

    def take(self, at: Ints | slice) -> FactoredCovariance:
        return Indefinite(B := self.B[at], np.zeros(len(B)), self.N[at])

    def combined(self, combinations: Floats) -> FactoredCovariance:
        return Indefinite(combinations @ self.B, np.zeros(len(combinations)), combinations @ self.N)

    def errors(self) -> Floats:
        return np.sqrt(variances_or_nan(np.square(self.B).sum(axis=1) - np.square(self.N).sum(axis=1)))

    def matrix(self) -> Floats:
        return FactoredCovariance(self.B).matrix() - self.N @ self.N.T

    def root(self) -> Floats:
        return _definite(Indefinite.of(self.matrix()))

    def wald_statistic(self, departure: Floats) -> float:
        if isinstance(own := Indefinite.of(self.matrix(), _NOISE), Indefinite):
            warn(f"The covariance of the tested quantities is indefinite, so they have no Wald test. {FIX}")
            return np.nan
        return own.wald_statistic(departure)

    def of_rows(self, X: ModelMatrix, columns: Bools | None = None, centre: Floats | None = None) -> Floats:
        more, less = (FactoredCovariance(root).of_rows(X, columns, centre) for root in (self.B, self.N))
        return variances_or_nan(more - less)


def _definite(covariance: FactoredCovariance) -> Floats:
    if isinstance(covariance, Indefinite):
        raise InputError(f"{_NO_COVARIANCE} {FIX}")
    return covariance.B


def given_matrix(given: object, coefficients: pd.Series) -> Floats:
    """Return a user's symmetric matrix, which may have or lack the aliased coefficients, without them."""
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
    scale = scales_of(matrix)
    if np.any(np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)):
        raise InputError(_NO_COVARIANCE)
    return matrix


def given_covariance(given: object, coefficients: pd.Series) -> FactoredCovariance:
    """Return a user's matrix in factors. Only a clustered one may be indefinite."""
    matrix, clusters = given_matrix(given, coefficients), getattr(given, "attrs", {}).get(CLUSTERS, ())
    # So few clusters make it singular, and its rounding must not pass for a tiny variance.
    own = Indefinite.of(matrix, _NOISE if clusters and min(clusters) <= len(matrix) else 0)
    if not clusters:
        _definite(own)

    def padded(root: Floats) -> Floats:
        out = np.zeros((len(coefficients), root.shape[1]))
        out[coefficients.notna().to_numpy()] = root
        return out

    if isinstance(own, Indefinite):
        return Indefinite(padded(own.B), np.zeros(len(coefficients)), padded(own.N))
    return FactoredCovariance(padded(own.B))


def given_root(given: object, coefficients: pd.Series) -> Floats:
    """Return the root of a user's matrix."""
    return _definite(given_covariance(given, coefficients))


def describe_covariance(vcov: object) -> str:
    """Name a covariance in a sentence."""
    if not isinstance(vcov, str):
        return "the covariance given"
    type = match_arg(vcov, TYPES, "vcov")
    return f"the {type} sandwich" if type in ROBUST else f"the {type} information"
