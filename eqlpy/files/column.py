"""A column of cells, in which each distinct one is kept once, and what it is read as."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from eqlpy.arrays import Ints
from eqlpy.files import cells
from eqlpy.files.options import Options


@dataclass(frozen=True)
class Column:
    """Each row's place in `texts`, where None is a missing value."""

    codes: Ints
    texts: list[str | None]
    typed: bool = False  # all are numbers of a spreadsheet's
    written: bool = False  # all are text of a spreadsheet's
    times: Mapping[str, date | time | timedelta] = field(default_factory=dict)  # of its cells that hold one
    unsaved: Mapping[int, str] = field(default_factory=dict)  # by row, the address of a formula with no value

    @classmethod
    def of(cls, codes: Ints, distinct: Sequence[str], options: Options) -> Column:
        """A code of -1 is a missing value."""
        tidied = map(cells.tidy, distinct)
        texts = [None if text in cells.MISSING or text in options.na else text for text in tidied]
        return cls(codes, [*texts, None])

    @classmethod
    def of_cells(cls, column: Sequence[str], options: Options) -> Column:
        codes, distinct = pd.factorize(np.array(column, dtype=object))
        plain = cls.of(codes, distinct.tolist(), options)
        if set(map(type, column)) == {str}:
            return plain
        kinds = {
            type(cell) for cell, code in zip(column, codes, strict=True) if plain.texts[code] is not None
        }
        return replace(
            plain,
            typed=kinds == {cells.Typed},
            written=kinds == {cells.Written},
            times={cell: cell.value for cell in column if isinstance(cell, cells.Dated)},
            unsaved={row: cell.address for row, cell in enumerate(column) if isinstance(cell, cells.Unsaved)},
        )

    def take(self, rows: Ints) -> Column:
        codes, used = pd.factorize(self.codes[rows])
        unsaved = {place: self.unsaved[row] for place, row in enumerate(rows.tolist()) if row in self.unsaved}
        return replace(self, codes=codes, texts=[*(self.texts[code] for code in used), None], unsaved=unsaved)

    @property
    def present(self) -> list[str]:
        return [text for text in self.texts if text is not None]

    def rows_with(self, texts: set[str]) -> Ints:
        return np.flatnonzero(np.array([text in texts for text in self.texts])[self.codes])

    def labels(self) -> ExtensionArray:
        return pd.Series(self.texts).array.take(self.codes)


class Reading(NamedTuple):
    """A column's values, unless it stays text. The `remark` is about the first of the `odd` cells."""

    values: ArrayLike | None = None
    odd: frozenset[str] | set[str] = frozenset()
    remark: str = ""
    doubtful: bool = False  # so that the column is of no use until an option settles it
