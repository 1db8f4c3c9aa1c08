"""The model matrix, with factors kept as codes, and the products that a solver asks of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from eqlpy.arrays import Floats, Ints
from eqlpy.compiled import flattened, kernels
from eqlpy.matrix.cells import CellColumns, Sparse, TermColumns, code_groups, joint_cells
from eqlpy.matrix.dense import dense_gram, long_products, mirrored
from eqlpy.matrix.large_factor import LargeFactor
from eqlpy.memory import require_dense_system, require_room
from eqlpy.parallel import blas_threads, cached, map_in_threads

_THREADED_COPY = 10**7  # numbers from which copying them is a good part of a fit
_COMPILED_COLUMNS = 60  # beyond which BLAS is as quick


@dataclass(frozen=True)
class ModelMatrix:
    """A model matrix X = Z C.

    Z is the columns without factors (each a row of `numeric`) and then the `cells`. The sparse `coding` C
    applies the contrasts and puts the columns in order. Without factors there is no C, and X is Z.
    The products take a batch: one row of coefficients or weights for each of several fits.
    """

    numeric: Floats
    cells: tuple[CellColumns, ...] = ()
    coding: Sparse = None
    large: LargeFactor | None = None
    compiled: bool = False  # it is part of a table that is large enough for the kernels

    @classmethod
    def coded(cls, numeric: Floats, cells: Sequence[CellColumns], coding: Sparse) -> ModelMatrix:
        """Return a matrix with factors, and find the one to eliminate."""
        return cls(numeric, tuple(cells), coding, LargeFactor.find(cells, coding))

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

        def copy(j: int) -> None:
            numeric[j] = columns[j][rows]

        at = range(len(columns))
        list(map_in_threads(copy, at, blas_threads()) if numeric.size >= _THREADED_COPY else map(copy, at))
        if len(plain) == len(terms):
            return cls(numeric)

        cells, first = [], {}  # the first row of C for each term with factors
        next_cell = len(columns)
        for group in code_groups(terms, numeric.shape[1]):
            term = terms[group[0]]
            assert term.codes is not None
            if len(group) > 1:
                cells.append(joint_cells([terms[i] for i in group], rows, next_cell))
            else:
                codes = term.codes[rows].astype(np.min_scalar_type(-term.n_cells))
                values: list[Floats | None] = [np.array(value[rows], dtype=float) for value in term.values]
                for j, value in enumerate(values or [None]):
                    span = slice(next_cell + j * term.n_cells, next_cell + (j + 1) * term.n_cells)
                    cells.append(CellColumns(codes, term.n_cells, value, span))
            for i in group:
                first[i], next_cell = next_cell, next_cell + terms[i].coding.shape[0]

        entries = []  # of C: rows, columns and values
        next_plain, width = 0, 0
        for i, term in enumerate(terms):
            if term.codes is None:
                own = np.arange(len(plain[i]))
                entries.append((next_plain + own, width + own, np.ones(len(own))))
                next_plain, width = next_plain + len(own), width + len(own)
            else:
                coding = term.coding.tocoo()
                entries.append((first[i] + coding.row, width + coding.col, coding.data))
                width += coding.shape[1]
        row, column, data = map(np.concatenate, zip(*entries, strict=True))
        return cls.coded(numeric, cells, scipy.sparse.csr_array((data, (row, column)), (next_cell, width)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.numeric.shape[1], self.coding.shape[1] if self.cells else len(self.numeric)

    @property
    def dense_width(self) -> int:
        """The order of the dense system that a step solves."""
        return self.shape[1] if self.large is None else len(self.large.others)

    def take(self, rows: slice | Ints) -> ModelMatrix:
        """Return some of the rows; a slice copies nothing."""
        cells = [
            replace(part, codes=part.codes[rows], value=None if part.value is None else part.value[rows])
            for part in self.cells
        ]
        return ModelMatrix(self.numeric[:, rows], tuple(cells), self.coding, self.large, self.compiled)

    def select(self, columns: Ints) -> ModelMatrix:
        """Return some of the columns. Factors that none of them needs are left out of Z."""
        return replace(self._select(columns), compiled=self.compiled)

    def _select(self, columns: Ints) -> ModelMatrix:
        if not self.cells:
            consecutive = len(columns) and np.all(np.diff(columns) == 1)
            return ModelMatrix(self.numeric[slice(columns[0], columns[-1] + 1) if consecutive else columns])
        coding = self.coding[:, columns]
        used = np.diff(coding.indptr) > 0
        plain = np.flatnonzero(used[: len(self.numeric)])
        cells, kept, size = [], [plain], len(plain)
        for part in self.cells:
            if used[part.span].any():
                kept.append(np.arange(part.span.start, part.span.stop))
                cells.append(replace(part, span=slice(size, size + len(kept[-1]))))
                size += len(kept[-1])
        numeric = ModelMatrix(self.numeric).select(plain).numeric
        if not cells:
            return ModelMatrix(coding[plain].toarray().T @ numeric)
        return ModelMatrix.coded(numeric, cells, coding[np.concatenate(kept)])

    def mapped(self, function: Callable[[Floats], Floats]) -> ModelMatrix:
        """Apply to each entry a `function` that carries products into products, as the absolute value does."""
        if not self.cells:
            return ModelMatrix(function(self.numeric))
        cells = [
            part if part.value is None else replace(part, value=function(part.value)) for part in self.cells
        ]
        coding = self.coding.copy()
        coding.data = function(coding.data)
        return ModelMatrix(function(self.numeric), tuple(cells), coding)

    def squared(self) -> ModelMatrix:
        return self.mapped(np.square)

    def toarray(self) -> Floats:
        """Return the dense matrix."""
        if not self.cells:
            return self.numeric.T.copy()
        require_room("The model matrix", *self.shape, 3)
        k = len(self.numeric)
        out = self.numeric.T @ self.coding[:k].toarray()
        for part in self.cells:
            own = self.coding[part.span]
            rows = own[part.codes].toarray() if part.members is None else (part.members @ own)[part.codes]
            out += rows if part.value is None else rows * part.value[:, None]
        return out

    def dense(self) -> ModelMatrix:
        """Return the same matrix with its factors expanded."""
        return ModelMatrix(np.ascontiguousarray(self.toarray().T)) if self.cells else self

    def dot(self, beta: Floats) -> Floats:
        """Return X β for each row of `beta`."""
        if not self.cells:
            return beta @ self.numeric
        effects = np.ascontiguousarray((self.coding @ beta.T).T)
        out = effects[:, : len(self.numeric)] @ self.numeric
        for part in self.cells:
            out += part.times(part.to_cells(effects[:, part.span]).take(part.codes, axis=1, mode="clip"))
        return out

    def tdot(self, u: Floats) -> Floats:
        """Return X'u for each row of `u`."""
        if not self.cells:
            return long_products(u, self.numeric)
        out = np.empty((len(u), self.coding.shape[0]))
        out[:, : len(self.numeric)] = long_products(u, self.numeric)
        for part in self.cells:
            codes = part.codes.astype(np.intp)
            sums = np.array([np.bincount(codes, part.times(row), part.n_cells) for row in u])
            out[:, part.span] = part.to_columns(sums.reshape(len(u), part.n_cells))
        return out @ self.coding

    @cached
    def stacked_cells(self) -> tuple[Ints, Floats, Ints]:
        """For a kernel: each row's places among the `effects`, the values, and which of them each set has."""
        n, k = self.shape[0], len(self.numeric)
        firsts = np.cumsum([k, *(part.n_cells for part in self.cells)])
        codes = np.empty((len(self.cells), n), dtype=np.int32)
        for own, part, first in zip(codes, self.cells, firsts, strict=False):
            np.add(part.codes, np.int32(first), out=own)
        valued = np.array([part.value is not None for part in self.cells], dtype=bool)
        values = np.array(
            [part.value for part in self.cells if part.value is not None] or [np.zeros(0)], dtype=float
        )
        return codes, values, np.where(valued, np.cumsum(valued) - 1, -1).astype(np.int64)

    def effects(self, beta: Floats) -> Floats:
        """Return what each numeric column is multiplied by, and then what each cell of each set adds."""
        if not self.cells:
            return np.ascontiguousarray(beta, dtype=float)
        own = (self.coding @ beta.T).T
        parts = [own[:, : len(self.numeric)], *(part.to_cells(own[:, part.span]) for part in self.cells)]
        return np.ascontiguousarray(np.hstack(parts))

    def of_effects(self, sums: Floats) -> Floats:
        """Return X'u from the products of u with what the `effects` multiply."""
        if not self.cells:
            return sums
        plain, *own = np.split(
            sums, np.cumsum([len(self.numeric), *(p.n_cells for p in self.cells[:-1])]), axis=1
        )
        return np.hstack([plain, *map(CellColumns.to_columns, self.cells, own)]) @ self.coding

    def quadratic(self, matrix: Floats) -> Floats:
        """Return x'Ax for each row x, where A is a symmetric `matrix`. Factors cost one look-up for each pair."""
        k = len(self.numeric)
        if self.cells:
            matrix = self.coding @ (self.coding @ matrix).T
        out = np.einsum("ji,ji->i", matrix[:k, :k] @ self.numeric, self.numeric)
        codes = [part.codes.astype(np.intp) for part in self.cells]
        for i, part in enumerate(self.cells):
            across = part.to_cells(matrix[:k, part.span]).take(codes[i], axis=1)
            own = 2 * np.einsum("ji,ji->i", across, self.numeric)
            for j, other in enumerate(self.cells[: i + 1]):
                table = other.to_cells(part.to_cells(matrix[other.span, part.span]).T)
                own += (1 if i == j else 2) * other.times(table[codes[i], codes[j]])
            out += part.times(own)
        return out

    def has_compiled_gram(self) -> bool:
        narrow = not self.cells and len(self.numeric) <= _COMPILED_COLUMNS
        return self.compiled and narrow and kernels() is not None

    def gram(self, weights: Floats) -> Floats:
        """Return X'WX for each row of `weights`."""
        if not self.cells:
            if not self.has_compiled_gram():
                return dense_gram(self.numeric, weights)
            given = *flattened(self.numeric), len(self.numeric), np.ascontiguousarray(weights, float)
            return mirrored(kernels().gram(*given))
        require_dense_system("This model", self.shape[1], 6)
        require_room("This model", self.coding.shape[0], self.coding.shape[0], 3)
        return np.stack([self._coded_gram(row) for row in weights])

    def cross_products(self, weights: Floats) -> Floats:
        """Return what a solver needs of X'WX for each row of `weights`, which without a large factor is all of it.

        With one, it is a row for each other column and a last for the factor. Their first entries are the products
        with each of its cells, and the rest those with the other columns.
        """
        if self.large is None:
            return self.gram(weights)
        large, part = self.large, self.cells[self.large.part]
        require_room("The largest factor, crossed with the other columns,", *large.shape, 8)
        rest, codes, out = self._rest(), part.codes.astype(np.intp), np.zeros((len(weights), *large.shape))
        has_intercept = len(self.numeric) and part.value is None and np.all(self.numeric[0] == 1)
        for products, row in zip(out, weights, strict=True):
            own, sums = part.times(row), np.empty((large.coding.shape[0], large.n_cells))
            products[-1, : large.n_cells] = total = np.bincount(codes, part.times(own), large.n_cells)
            for j, column in enumerate(self.numeric):
                sums[j] = (
                    total if has_intercept and not j else np.bincount(codes, own * column, large.n_cells)
                )
            for other in rest.cells:
                pairs = other.codes * np.intp(large.n_cells) + codes
                table = np.bincount(pairs, other.times(own), other.n_cells * large.n_cells)
                sums[other.span] = other.to_columns(table.reshape(other.n_cells, large.n_cells).T).T
            products[:-1, : large.n_cells] = large.coding.T @ sums
            products[:-1, large.n_cells :] = rest._coded_gram(row)
        return out

    def of_cells(self, values: Floats) -> Floats:
        """Return what each row gets from a value for each cell of the large factor, for each row of `values`."""
        assert self.large is not None
        part = self.cells[self.large.part]
        return part.times(values.take(part.codes, axis=1, mode="clip"))

    def cell_sums(self, weights: Floats, power: int) -> Floats:
        """Return, for each cell of the large factor, the weighted sum of its entries to a `power`."""
        assert self.large is not None
        part = self.cells[self.large.part]
        own = weights if part.value is None else weights * part.value**power
        return np.bincount(part.codes, own, part.n_cells).astype(float)

    def _rest(self) -> ModelMatrix:
        """Return Z without the large factor, and its coding, which applies even if no cells are left."""
        assert self.large is not None
        at, size = self.large.part, self.large.n_cells
        later = (
            replace(p, span=slice(p.span.start - size, p.span.stop - size)) for p in self.cells[at + 1 :]
        )
        return ModelMatrix(self.numeric, (*self.cells[:at], *later), self.large.coding)

    def _coded_gram(self, weights: Floats) -> Floats:
        return self.coding.T @ (self.coding.T @ self._cell_gram(weights)).T

    def _cell_gram(self, weights: Floats) -> Floats:
        """Return Z'WZ. Between two sets of cells it is their table of weights."""
        k = len(self.numeric)
        out = np.zeros((self.coding.shape[0],) * 2)
        weighted = self.numeric * weights
        out[:k, :k] = long_products(weighted, self.numeric)
        codes = [part.codes.astype(np.intp) for part in self.cells]
        has_intercept = bool(k) and bool(np.all(self.numeric[0] == 1))
        margins: dict[int, Floats] = {}  # the weight of each cell, where a table of two sets has shown it
        for i, part in enumerate(self.cells):
            own = part.times(weights)
            for j, other in enumerate(self.cells[:i]):
                pairs = codes[j] * part.n_cells
                pairs += codes[i]
                table: Any = np.bincount(pairs, other.times(own), other.n_cells * part.n_cells)
                table = table.reshape(other.n_cells, part.n_cells)
                if part.value is None and other.value is None and not {i, j} <= margins.keys():
                    margins[i], margins[j] = table.sum(axis=0), table.sum(axis=1)
                table = other.to_columns(part.to_columns(table).T)
                out[part.span, other.span], out[other.span, part.span] = table, table.T
        for i, part in enumerate(self.cells):
            squares: Any = margins.get(i)
            if squares is None:
                squares = np.bincount(codes[i], part.times(part.times(weights)), part.n_cells)
            for j, column in enumerate(weighted):
                same = j == 0 and has_intercept and part.value is None
                sums = squares if same else np.bincount(codes[i], part.times(column), part.n_cells)
                out[j, part.span] = out[part.span, j] = part.to_columns(sums)
            out[part.span, part.span] = (
                np.diag(squares) if part.members is None else part.to_columns(part.members.T * squares)
            )
        return out
