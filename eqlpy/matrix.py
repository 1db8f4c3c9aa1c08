"""The model matrix, with factors kept as codes, and the three products that a solver asks of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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
class CodedTerm:
    """A term with factors, and the columns of the matrix that it fills."""

    codes: Ints
    n_cells: int
    values: Floats | None
    coding: Any
    columns: slice


@dataclass(frozen=True)
class ModelMatrix:
    """A model matrix. `numeric` holds the columns without factors, one in each of its rows."""

    numeric: Floats
    numeric_columns: Ints
    coded: tuple[CodedTerm, ...]
    shape: tuple[int, int]

    @classmethod
    def from_terms(cls, n_rows: int, terms: Sequence[TermColumns], keep: Ints | None = None) -> ModelMatrix:
        """Copy the terms' `n_rows` rows, or only those at the positions `keep`, into a matrix."""
        rows = slice(None) if keep is None else keep
        n = n_rows if keep is None else len(keep)

        def stack(columns: Sequence[Floats]) -> Floats:
            out = np.empty((len(columns), n))
            for target, column in zip(out, columns, strict=True):
                target[:] = column[rows]
            return out

        plain: list[Floats] = []
        positions: list[int] = []
        coded = []
        width = 0
        for term in terms:
            if term.codes is None:
                columns = list(term.values) or [np.broadcast_to(1.0, n_rows)]
                plain += columns
                positions += range(width, width + len(columns))
                width += len(columns)
            else:
                codes = term.codes[rows].astype(np.min_scalar_type(-term.n_cells))
                values = stack(term.values) if len(term.values) else None
                span = slice(width, width + term.coding.shape[1])
                coded.append(CodedTerm(codes, term.n_cells, values, term.coding, span))
                width = span.stop
        return cls(stack(plain), np.array(positions, dtype=np.intp), tuple(coded), (n, width))

    def toarray(self) -> Floats:
        """Return the dense matrix."""
        out = np.zeros(self.shape[::-1])
        out[self.numeric_columns] = self.numeric
        for term in self.coded:
            codes = term.codes.astype(np.intp)
            for j, value in enumerate([1.0] if term.values is None else term.values):
                out[term.columns] += term.coding[j * term.n_cells + codes].toarray().T * value
        return out.T
