"""The columns of terms with factors, which stay as the codes of their cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from eqlpy.arrays import Floats, Ints

Sparse: TypeAlias = Any  # a scipy.sparse.csr_array, which has no types and is imported late
MANY_LEVELS = 200  # columns of one factor from which they are eliminated from X'WX
_JOINT_CELLS = 300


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
    coding: Sparse = None


@dataclass(frozen=True)
class CellColumns:
    """Columns that depend on a row's cell alone, times `value` if there is one.

    They are the cells' indicators, or with `members`, the row of that matrix for each cell. So several
    small factors can share one set of codes, and then cost no more than one.
    """

    codes: Ints
    n_cells: int
    value: Floats | None
    span: slice
    members: Floats | None = None

    def times(self, weights: Floats) -> Floats:
        return weights if self.value is None else weights * self.value

    def to_columns(self, by_cell: Any) -> Floats:
        return by_cell if self.members is None else by_cell @ self.members

    def to_cells(self, by_column: Floats) -> Floats:
        return by_column if self.members is None else by_column @ self.members.T


def code_groups(terms: Sequence[TermColumns], n_rows: int) -> list[list[int]]:
    """Return the positions of the terms with factors, in groups that are to share their codes."""
    groups: list[list[int]] = []
    room: list[int] = []
    # A table of two groups must not outweigh the rows.
    most = min(_JOINT_CELLS, math.isqrt(n_rows), n_rows // max(term.n_cells for term in terms))
    for i in sorted((i for i, t in enumerate(terms) if t.codes is not None), key=lambda i: -terms[i].n_cells):
        size = most + 1 if len(terms[i].values) or terms[i].n_cells >= MANY_LEVELS else terms[i].n_cells
        at = next((at for at, free in enumerate(room) if size <= free), len(room))
        if at == len(room):
            groups.append([])
            room.append(most)
        groups[at].append(i)
        room[at] //= size
    return groups


def joint_cells(terms: Sequence[TermColumns], rows: slice | Ints, first: int) -> CellColumns:
    codes: Any = np.int16(0)
    members = np.ones((1, 0))
    for term in terms:
        assert term.codes is not None
        codes = codes * np.int16(term.n_cells) + term.codes[rows].astype(np.int16)
        own = np.tile(np.eye(term.n_cells), (len(members), 1))
        members = np.hstack([np.repeat(members, term.n_cells, axis=0), own])
    return CellColumns(codes, len(members), None, slice(first, first + members.shape[1]), members)
