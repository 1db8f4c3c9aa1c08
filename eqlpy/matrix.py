"""The model matrix, with factors kept as codes, and the three products that a solver asks of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from eqlpy.arrays import Floats, Ints


@dataclass(frozen=True)
class TermColumns:
    """The columns of one term, before they are expanded.

    A term without factors is its `values`; with none at all it is the intercept. In a term with factors,
    row i falls into the cell ``codes[i]`` of their cross-classification, and its columns are the sum over j
    of ``values[j][i] * coding[j * n_cells + codes[i]]``, where no values count as one column of ones.
    """

    values: Sequence[Floats] = ()
    codes: Ints | None = None
    n_cells: int = 1
    coding: Any = None  # a scipy.sparse.csr_array


@dataclass(frozen=True)
class CellColumns:
    """One column for each cell of a cross-classification: `value` (or 1) in the rows of that cell, else 0."""

    codes: Ints
    n_cells: int
    value: Floats | None
    span: slice

    def times(self, weights: Floats) -> Floats:
        return weights if self.value is None else weights * self.value


@dataclass(frozen=True)
class ModelMatrix:
    """A model matrix X = Z C.

    Z is the columns without factors (each a row of `numeric`) and then the `cells`. The sparse `coding` C
    applies the contrasts and puts the columns in order. Without factors there is no C, and X is Z.
    The products take a batch: one row of coefficients or weights for each of several fits.
    """

    numeric: Floats
    cells: tuple[CellColumns, ...] = ()
    coding: Any = None

    @classmethod
    def from_terms(cls, n_rows: int, terms: Sequence[TermColumns], keep: Ints | None = None) -> ModelMatrix:
        """Copy the terms' `n_rows` rows, or only those at the positions `keep`, into a matrix."""
        rows = slice(None) if keep is None else keep
        plain = {
            i: list(term.values) or [np.broadcast_to(1.0, n_rows)]
            for i, term in enumerate(terms)
            if term.codes is None
        }
        columns = [column for group in plain.values() for column in group]
        numeric = np.empty((len(columns), n_rows if keep is None else len(keep)))
        for target, column in zip(numeric, columns, strict=True):
            target[:] = column[rows]
        if len(plain) == len(terms):
            return cls(numeric)

        cells = []
        entries = []  # of C: rows, columns and values
        next_plain, next_cell, width = 0, len(columns), 0
        for i, term in enumerate(terms):
            if term.codes is None:
                own = np.arange(len(plain[i]))
                entries.append((next_plain + own, width + own, np.ones(len(own))))
                next_plain, width = next_plain + len(own), width + len(own)
                continue
            coding = term.coding.tocoo()
            entries.append((next_cell + coding.row, width + coding.col, coding.data))
            width += coding.shape[1]
            codes = term.codes[rows].astype(np.min_scalar_type(-term.n_cells))
            values: list[Floats | None] = [np.array(value[rows], dtype=float) for value in term.values]
            for value in values or [None]:
                cells.append(
                    CellColumns(codes, term.n_cells, value, slice(next_cell, next_cell + term.n_cells))
                )
                next_cell += term.n_cells
        row, column, data = map(np.concatenate, zip(*entries, strict=True))
        return cls(numeric, tuple(cells), scipy.sparse.csr_array((data, (row, column)), (next_cell, width)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.numeric.shape[1], self.coding.shape[1] if self.cells else len(self.numeric)

    def take(self, rows: slice | Ints) -> ModelMatrix:
        """Return some of the rows; a slice copies nothing."""
        cells = [
            replace(part, codes=part.codes[rows], value=None if part.value is None else part.value[rows])
            for part in self.cells
        ]
        return ModelMatrix(self.numeric[:, rows], tuple(cells), self.coding)

    def toarray(self) -> Floats:
        """Return the dense matrix."""
        return self.dot(np.eye(self.shape[1])).T if self.cells else self.numeric.T.copy()

    def dense(self) -> ModelMatrix:
        """Return the same matrix with its factors expanded."""
        return ModelMatrix(self.toarray().T) if self.cells else self

    def dot(self, beta: Floats) -> Floats:
        """Return X β for each row of `beta`."""
        if not self.cells:
            return beta @ self.numeric
        effects = np.ascontiguousarray((self.coding @ beta.T).T)
        out = effects[:, : len(self.numeric)] @ self.numeric
        for part in self.cells:
            out += part.times(effects[:, part.span].take(part.codes, axis=1))
        return out

    def tdot(self, u: Floats) -> Floats:
        """Return X'u for each row of `u`."""
        if not self.cells:
            return u @ self.numeric.T
        out = np.empty((len(u), self.coding.shape[0]))
        out[:, : len(self.numeric)] = u @ self.numeric.T
        for part in self.cells:
            codes = part.codes.astype(np.intp)
            out[:, part.span] = [np.bincount(codes, part.times(row), part.n_cells) for row in u]
        return out @ self.coding

    def gram(self, weights: Floats) -> Floats:
        """Return X'WX for each row of `weights`."""
        if not self.cells:
            return _dense_gram(self.numeric, weights)
        return np.stack([(self._cell_gram(row) @ self.coding).T @ self.coding for row in weights])

    def _cell_gram(self, weights: Floats) -> Floats:
        """Return Z'WZ. Between two sets of cells it is their table of weights."""
        k = len(self.numeric)
        out = np.zeros((self.coding.shape[0],) * 2)
        weighted = self.numeric * weights
        out[:k, :k] = weighted @ self.numeric.T
        codes = [part.codes.astype(np.intp) for part in self.cells]
        for i, part in enumerate(self.cells):
            for j, column in enumerate(weighted):
                out[j, part.span] = np.bincount(codes[i], part.times(column), part.n_cells)
            out[part.span, :k] = out[:k, part.span].T
            own = part.times(weights)
            out[part.span, part.span] = np.diag(np.bincount(codes[i], part.times(own), part.n_cells))
            for other, other_codes in zip(self.cells[:i], codes, strict=False):
                pairs = other_codes * part.n_cells
                pairs += codes[i]
                table = np.bincount(pairs, other.times(own), other.n_cells * part.n_cells)
                out[other.span, part.span] = table.reshape(other.n_cells, part.n_cells)
                out[part.span, other.span] = out[other.span, part.span].T
        return out


def _dense_gram(columns: Floats, weights: Floats) -> Floats:
    p, n = columns.shape
    if len(weights) > 2 and p * p * n <= 2**20:  # many small fits: one product serves them all
        pairs = (columns[:, None] * columns).reshape(p * p, n)
        return (weights @ pairs.T).reshape(len(weights), p, p)
    return np.stack([(columns * row) @ columns.T for row in weights])
