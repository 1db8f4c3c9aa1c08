"""A model matrix in coordinates that make its weighted columns orthonormal, and its leverages."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.matrix import ModelMatrix

_CELLS, _LEAST_ROWS = 2**19, 64  # of a dense piece: it fits the cache, and outweighs Python's overhead
_LEAST_PIVOT = 1e-3  # the share of a column that the earlier ones must leave for Cholesky to do


@dataclass(frozen=True)
class Whitened:
    """Q = X `root`, with Q'WQ = I for the `weights` W. It is held as `matrix`, times `mix` if there is one."""

    matrix: ModelMatrix
    mix: Floats | None
    root: Floats
    weights: Floats

    @classmethod
    def of(cls, X: ModelMatrix, weights: Floats) -> Whitened:
        """Whiten columns of full rank. Where the weights leave them singular, `root` is not finite."""
        if not X.shape[1]:
            return cls(X, None, np.zeros((0, 0)), weights)
        gram = X.gram(weights[None])[0]
        R, failed = scipy.linalg.lapack.dpotrf(gram)
        safe = not failed and bool((R.diagonal() > _LEAST_PIVOT * np.sqrt(gram.diagonal())).all())
        if not safe:  # with the heavy rows first, QR bears weights over any range
            X, order = X.dense(), np.argsort(-weights)
            R = np.asarray(np.linalg.qr((X.numeric * np.sqrt(weights)).T[order], mode="r"))
            R *= np.sign(R.diagonal())[:, None]
        root, singular = scipy.linalg.lapack.dtrtri(R)
        root = root * np.nan if singular else root
        if safe and (X.cells or X.numeric.size > _CELLS):
            return cls(X, root, root, weights)
        return cls(ModelMatrix(root.T @ X.numeric), None, root, weights)

    @property
    def rank(self) -> int:
        return len(self.root)

    @property
    def log_determinant(self) -> float:
        """That of X'WX."""
        return float(-2 * np.log(self.root.diagonal()).sum())

    def tdot(self, u: Floats) -> Floats:
        """Return Q'u for each row of `u`."""
        sums = self.matrix.tdot(u)
        return sums if self.mix is None else sums @ self.mix

    def gram(self, weights: Floats) -> Floats:
        """Return Q' diag(w) Q for each row w of `weights`."""
        grams = self.matrix.gram(weights)
        return grams if self.mix is None else self.mix.T @ grams @ self.mix

    def columns(self, rows: slice = slice(None)) -> Floats:
        """Return some rows of Q, transposed."""
        return self.matrix.numeric[:, rows] if self.mix is None else self.matrix.take(rows).dot(self.mix.T)

    def _squares(self, grams: Floats | None) -> Floats:
        """Return w q'Gq for each row q of Q and each of the matrices G, or for the identity."""
        count, n = 1 if grams is None else len(grams), len(self.weights)
        out, size = np.empty((count, n)), max(_CELLS // max(count * self.rank, 1), _LEAST_ROWS)
        for first in range(0, n, size):
            piece = self.columns(slice(first, first + size))
            out[:, first : first + size] = (piece * (piece if grams is None else grams @ piece)).sum(axis=-2)
        return out * self.weights

    @cached_property
    def leverages(self) -> Floats:
        return self._squares(None)[0]

    def leverage_changes(self, changes: Floats) -> Floats:
        """Return (diag h − H∘H) v for each row v of `changes`: how the leverages follow log W along v."""
        return self.leverages * changes - self._squares(self.gram(changes * self.weights))
