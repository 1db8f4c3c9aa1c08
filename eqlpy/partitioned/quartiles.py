"""Exact quartiles of a value for each row, in two passes that bring back a small share of the values."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.solver.rows import Block, Rows

_STRIDE = 64


def _sketch(function: Callable[[Block], Floats], block: Block) -> tuple[list[Floats], int]:
    values = np.sort(function(block))
    values = values[~np.isnan(values)]
    return [values[_STRIDE - 1 :: _STRIDE].copy()], len(values)


def _between(
    function: Callable[[Block], Floats], low: Floats, high: Floats, block: Block
) -> tuple[Ints, tuple[list[Floats], ...]]:
    values = np.sort(function(block))
    first, last = np.searchsorted(values, low, "right"), np.searchsorted(values, high, "left")
    return first, tuple([values[i:j].copy()] for i, j in zip(first, last, strict=True))


def quartiles(rows: Rows, function: Callable[[Block], Floats], zeros: int = 0) -> pd.Series:
    """Return the extremes and quartiles of `function` over the rows and `zeros` more zeros, without NaN."""
    sketches, count = rows.reduce(partial(_sketch, function))
    sketches.append(np.zeros(zeros // _STRIDE))
    marks = np.concatenate([[-np.inf], np.sort(np.concatenate(sketches)), [np.inf]])
    at = np.linspace(0, 1, 5) * (count + zeros - 1)
    ranks = np.concatenate([np.floor(at), np.ceil(at)]).astype(np.intp)
    # Each mark stands for _STRIDE values up to it, and each block has fewer than _STRIDE unaccounted for.
    low = marks[np.maximum(ranks // _STRIDE - len(sketches), 0)]
    high = marks[np.minimum(ranks // _STRIDE + 1, len(marks) - 1)]
    below, inside = rows.reduce(partial(_between, function, low, high))
    found = []
    for rank, a, b, before, parts in zip(ranks, low, high, below, inside, strict=True):
        values = np.sort(np.concatenate([*parts, np.zeros(zeros if a < 0 < b else 0)]))
        place = rank - before - (zeros if a >= 0 else 0)
        found.append(a if place < 0 else values[place] if place < len(values) else b)
    lower, upper = np.reshape(found, (2, 5))
    return pd.Series(lower + (at % 1) * (upper - lower), ["Min", "1Q", "Median", "3Q", "Max"])
