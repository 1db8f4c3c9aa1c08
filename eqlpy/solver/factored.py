"""A covariance of coefficients that is kept in factors, so that a large factor's block is never formed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.matrix import ModelMatrix
from eqlpy.memory import require_room
from eqlpy.solver.rows import pieces

_SINGULAR = 1e-12  # the least ratio of two singular values of a root


def without_rounding(eigenvalues: Floats) -> Floats:
    return np.where(eigenvalues > 1e-15 * eigenvalues.max(initial=0), eigenvalues, 0)


def root_of(matrix: Floats) -> tuple[Floats, Floats]:
    """Return B with BB' a symmetric `matrix`, and the eigenvalues of its correlations. Negative ones count as 0."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(without_rounding(values)), values


def row_pieces(X: ModelMatrix, width: int) -> list[slice]:
    """Cut the rows into runs for `width` products each. A run outweighs the coding of the coefficients."""
    return pieces(X.shape[0], width, X.shape[1] if X.large else 0)


class Tie(NamedTuple):
    """The cell that sum contrasts share: its row of the coding, and the `variance` that it would have by itself."""

    contrast: Floats
    variance: float


@dataclass(frozen=True)
class FactoredCovariance:
    """The covariance BB' + D − NN', with rows of zeros for aliased coefficients.

    Without a large factor it is BB' alone, and the variance of c'β is the squared length of c'B, which does not
    cancel as c'BB'c can. With one, D is the `diagonal` that its levels have to themselves, and B and N are narrow.
    Where N comes from a `tie`, D − NN' can cancel to nothing for the shared cell, which is therefore treated apart.
    """

    B: Floats
    diagonal: Floats | None = None
    N: Floats | None = None
    tie: Tie | None = None

    def scaled(self, phi: float) -> FactoredCovariance:
        root = np.sqrt(phi)
        diagonal, N = None if self.diagonal is None else self.diagonal * phi, self.N
        tie = self.tie and Tie(self.tie.contrast, self.tie.variance * phi)
        return FactoredCovariance(self.B * root, diagonal, None if N is None else N * root, tie)

    def take(self, at: Ints | slice) -> FactoredCovariance:
        """Return the covariance of some coefficients."""
        diagonal, N = (None if part is None else part[at] for part in (self.diagonal, self.N))
        return FactoredCovariance(self.B[at], diagonal, N)

    def finite(self) -> bool:
        return all(part is None or np.isfinite(part).all() for part in (self.B, self.diagonal, self.N))

    def errors(self) -> Floats:
        """Return the standard errors."""
        if self.diagonal is None:
            return np.linalg.norm(self.B, axis=1)
        less = 0 if self.N is None else np.square(self.N).sum(axis=1)
        return np.sqrt(np.maximum(np.square(self.B).sum(axis=1) + self.diagonal - less, 0))

    def times(self, sums: Floats) -> Floats:
        """Return the product with each row of `sums`."""
        out = sums @ self.B @ self.B.T
        if self.diagonal is not None:
            out += sums * self.diagonal
        return out if self.N is None else out - sums @ self.N @ self.N.T

    def matrix(self) -> Floats:
        """Return the dense matrix."""
        require_covariance_room(len(self.B), 2)
        out = self.B @ self.B.T if self.N is None else np.c_[self.B, self.N] @ np.c_[self.B, -self.N].T
        if self.diagonal is not None:
            np.fill_diagonal(out, self.errors() ** 2)
        return out

    def root(self) -> Floats:
        """Return a dense root."""
        if self.diagonal is None:
            return self.B
        require_covariance_room(len(self.B), 6)
        return self.combined(np.eye(len(self.B))).B

    def combined(self, combinations: Floats) -> FactoredCovariance:
        """Return the covariance of some linear combinations, which are given as rows."""
        if self.diagonal is None:
            return FactoredCovariance(combinations @ self.B)
        if self.tie is not None:
            # The root of D − NN' is that of D, for combinations less their part in the tie.
            (contrast, variance), own = self.tie, self.diagonal
            parts = combinations @ (own * contrast) / (variance + own @ contrast**2)
            rest = (combinations - np.outer(parts, contrast)) * np.sqrt(own)
            return FactoredCovariance(np.c_[combinations @ self.B, rest, parts * np.sqrt(variance)])
        used = np.flatnonzero(combinations.any(axis=0) & (self.diagonal != 0))
        root = np.hstack([combinations @ self.B, combinations[:, used] * np.sqrt(self.diagonal[used])])
        if self.N is None or not self.finite():
            return FactoredCovariance(root)
        less = combinations @ self.N
        return FactoredCovariance(root_of(root @ root.T - less @ less.T)[0])

    def wald_statistic(self, departure: Floats) -> float:
        """Return d'C⁻¹d for this covariance C; NaN if that is singular, as a sandwich can be."""
        errors = self.errors()
        if not np.all(errors > 0) or not np.isfinite(errors).all():
            return np.nan
        if self.diagonal is not None and len(errors) > 4 * self.B.shape[1]:
            return self._narrow_wald(departure / errors, errors)
        vectors, values, _ = np.linalg.svd(self.root() / errors[:, None], full_matrices=False)
        if len(values) < len(errors) or values[-1] < _SINGULAR * values[0]:
            return np.nan
        return float(np.sum((vectors.T @ (departure / errors) / values) ** 2))

    def _narrow_wald(self, z: Floats, errors: Floats) -> float:
        """Solve (D + FSF')x = z by way of y = SF'x and of the entries of x that have nothing on the diagonal."""
        assert self.diagonal is not None
        F = (self.B if self.N is None else np.c_[self.B, self.N]) / errors[:, None]
        signs, own = np.where(np.arange(F.shape[1]) < self.B.shape[1], 1, -1), self.diagonal / errors**2
        bare = own < _SINGULAR**2
        if (count := int(bare.sum())) > F.shape[1]:
            return np.nan
        over = F[~bare].T / own[~bare]
        system = np.block(
            [[np.diag(signs) + over @ F[~bare], F[bare].T], [F[bare], np.zeros((count, count))]]
        )
        try:
            y, minus_x = np.split(np.linalg.solve(system, np.append(over @ z[~bare], z[bare])), [F.shape[1]])
        except np.linalg.LinAlgError:
            return np.nan
        value = float(z[~bare] @ ((z - F @ y)[~bare] / own[~bare]) - z[bare] @ minus_x)
        return value if 0 <= value * _SINGULAR <= z @ z else np.nan

    def of_rows(self, X: ModelMatrix, columns: Bools | None = None, centre: Floats | None = None) -> Floats:
        """Return the variance of x'β for each row x of `X`, less `centre` and with zeros outside `columns`."""
        out = _squared_products(self.B, X, columns, centre)
        if self.diagonal is None:
            return out
        own = self.diagonal if columns is None else self.diagonal * columns
        rest = X.squared().dot(own[None])[0]
        if centre is not None:
            rest += own @ centre**2 - 2 * X.dot((own * centre)[None])[0]
        if self.N is not None:
            rest -= _squared_products(self.N, X, columns, centre)
        if self.tie and columns is None and centre is None and (shared := self.shared_values(X)) is not None:
            others = own @ self.tie.contrast**2
            rest = np.where(
                shared, shared**2 * self.tie.variance * others / (self.tie.variance + others), rest
            )
        return np.maximum(out + rest, 0)

    def shared_multiple(self) -> float:
        """Return c such that (D − NN')x = cN for a row x of the shared cell."""
        assert self.tie is not None
        assert self.diagonal is not None
        return float(self.tie.variance / np.sqrt(self.tie.variance + self.diagonal @ self.tie.contrast**2))

    def shared_values(self, X: ModelMatrix) -> Floats | None:
        """Return the indicator of the cell of the `tie`, times any values, if that is X's own large factor."""
        large = X.large
        if self.tie is None or large is None or large.shared is None or self.tie.contrast[large.others].any():
            return None
        return X.of_cells(np.eye(1, large.n_cells, large.shared))[0]

    def of_rows_quickly(self, X: ModelMatrix, safe: bool) -> Floats:
        """Do the same by way of BB', if that is `safe` to form."""
        return X.quadratic(self.B @ self.B.T) if safe and self.diagonal is None else self.of_rows(X)


def require_covariance_room(p: int, copies: int) -> None:
    require_room(
        "The covariance of all coefficients",
        p,
        p,
        copies,
        "summary(), tidy(), predict() and linear_combination() give standard errors without it.",
    )


def _squared_products(root: Floats, X: ModelMatrix, columns: Bools | None, centre: Floats | None) -> Floats:
    if columns is not None:
        own = np.asarray(np.linalg.qr(root[columns].T, mode="r")).T  # the same products from fewer columns
        root = np.zeros((len(root), own.shape[1]))
        root[columns] = own
    out = np.empty(X.shape[0])
    for part in row_pieces(X, root.shape[1]):
        products = X.take(part).dot(root.T)
        if centre is not None:
            products -= (centre @ root)[:, None]
        out[part] = np.einsum("ji,ji->i", products, products)
    return out
