"""The solver's rows, as blocks that stay where their partitions are."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from eqlpy.arrays import Bools
from eqlpy.formula.frame import Marked
from eqlpy.partitioned.partitions import Partitions
from eqlpy.solver.rows import Block, Rows, add, unmarked

T = TypeVar("T")


class Piece(Rows):
    """One partition's rows."""

    def __sizeof__(self) -> int:
        """Tell Dask the cost of moving these rows, roughly, so that it moves the work to them."""
        first = self.blocks[0].take(np.arange(min(self.block_rows, 1024)))
        once = len(pickle.dumps(first.take(np.arange(1))))
        return once + (len(pickle.dumps(first)) - once) * self.n // max(len(first.y) - 1, 1)


def row_namer(number: int, labels_repeat: bool) -> Callable[[object], object]:
    """Return what turns a label in the partition `number` into one that finds the row in the table."""
    return lambda label: f"{label} of partition {number}" if labels_repeat else label


def _built(piece: Piece | Exception) -> Piece:
    """Return a piece, or raise the error that was met in building it, the first time or after a loss."""
    if isinstance(piece, Exception):
        raise piece
    return piece


def _reduce(function: Callable[[Block], T], combine: Callable[[T, T], T], piece: Piece) -> T:
    return _built(piece).reduce(function, combine)


def _combine(combine: Callable[[T, T], T], left: T, right: T) -> T:
    with np.errstate(all="ignore"):
        return combine(left, right)


def _derive(function: Callable[[Block], Block], piece: Piece) -> Piece:
    return Piece([function(block) for block in _built(piece).blocks])


def _without(test: Callable[[Block], Bools], piece: Piece) -> Piece | None:
    blocks = unmarked(test, _built(piece).blocks)
    return Piece(blocks) if blocks else None


def _marked(test: Callable[[Block], Bools], block: Block) -> Marked:
    return Marked.of(block.labels, test(block))


def _shape(piece: Piece | None) -> tuple[int, int, int]:
    return (0, 0, 0) if piece is None else (_built(piece).n, piece.p, piece.block_rows)


class PartitionedRows(Rows):
    """Rows of which this process holds none. Dask shares out each pass, so `jobs` is 1."""

    def __init__(self, pieces: Partitions, labels_repeat: bool) -> None:
        shapes = pieces.each(_shape)
        self._pieces, self._labels_repeat = pieces.only([n for n, _, _ in shapes]), labels_repeat
        self.n = sum(n for n, _, _ in shapes)
        _, self.p, self.block_rows = map(max, zip(*shapes, strict=True))
        self.jobs = 1

    def reduce(self, function: Callable[[Block], T], combine: Callable[[T, T], T] = add) -> T:
        return self._pieces.reduce(partial(_reduce, function, combine), partial(_combine, combine))

    def derive(self, function: Callable[[Block], Block]) -> Rows:
        return PartitionedRows(self._pieces.derive(partial(_derive, function)), self._labels_repeat)

    def without(self, test: Callable[[Block], Bools]) -> Rows:
        return PartitionedRows(self._pieces.derive(partial(_without, test)), self._labels_repeat)

    def find(self, test: Callable[[Block], Bools]) -> str:
        found: list[Marked] = self._pieces.each(partial(_reduce, partial(_marked, test), Marked.plus))
        namers = (row_namer(number, self._labels_repeat) for number in self._pieces.numbers)
        marked = reduce(Marked.plus, map(Marked.relabelled, found, namers))
        return str(marked) if marked.n else ""

    def serial(self) -> Rows:
        return self
