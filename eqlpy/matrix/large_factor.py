"""Which columns of a model matrix can be eliminated from X'WX, because their block of it is diagonal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eqlpy.arrays import Floats, Ints
from eqlpy.matrix.cells import MANY_LEVELS, CellColumns, Sparse


@dataclass(frozen=True)
class LargeFactor:
    """The columns of X that are eliminated from X'WX: its `levels`, which `ModelMatrix.cells[part]` holds.

    Each is the indicator of its own one of the `cells`. Under sum contrasts, each also has its `contrast` in
    the one `shared` cell. `coding` gives the `others` from the rest of Z.
    """

    part: int
    n_cells: int
    levels: Ints
    cells: Ints
    shared: int | None
    contrast: Floats
    others: Ints
    coding: Sparse

    @property
    def p(self) -> int:
        return len(self.levels) + len(self.others)

    @property
    def shape(self) -> tuple[int, int]:
        """That of `ModelMatrix.cross_products`."""
        return len(self.others) + 1, self.n_cells + len(self.others)

    @classmethod
    def find(cls, cells: Sequence[CellColumns], coding: Sparse) -> LargeFactor | None:
        """Return the widest of the cells' terms whose contrasts allow it, if that has many columns."""
        large = (i for i, part in enumerate(cells) if part.members is None and part.n_cells >= MANY_LEVELS)
        found = filter(None, (cls._of(i, cells[i].span, coding) for i in large))
        return max(found, key=lambda each: (len(each.levels), -each.levels[0]), default=None)

    @classmethod
    def _of(cls, part: int, span: slice, coding: Sparse) -> LargeFactor | None:
        own = coding[span]
        counts, contrast = np.diff(own.indptr), np.zeros(coding.shape[1])
        cells, shared = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)
        levels, is_level = own.indices[own.indptr[cells]], np.zeros(coding.shape[1], dtype=bool)
        is_level[levels] = True
        if len(shared) > 1 or not MANY_LEVELS <= len(levels) == is_level.sum():
            return None
        if len(shared):
            contrast = own[shared].toarray()[0]
        rest = coding[np.r_[: span.start, span.stop : coding.shape[0]]]
        if (
            (own.data[own.indptr[cells]] != 1).any()
            or contrast[~is_level].any()
            or is_level[rest.indices].any()
        ):
            return None
        order, others = np.argsort(levels), np.flatnonzero(~is_level)
        levels, cell = levels[order].astype(np.intp), int(shared[0]) if len(shared) else None
        return cls(part, len(counts), levels, cells[order], cell, contrast[levels], others, rest[:, others])
