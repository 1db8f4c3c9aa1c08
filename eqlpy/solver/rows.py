"""The rows of a model, cut into blocks. A solver asks only for sums over them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.compiled import repays_loading
from eqlpy.errors import name_rows
from eqlpy.families.panels import condensed
from eqlpy.matrix import MANY_LEVELS, LargeFactor, ModelMatrix
from eqlpy.parallel import cached, map_in_threads, one_blas_thread, shares_memory

# On panels of log y of this width, powers up to this size are interpolated to rounding.
_WIDTH, _MOST = 0.125, 4
T = TypeVar("T")
WIDE = 500  # columns from which BLAS threads pay
MANY_ROWS = 20_000  # from which a pass outweighs Python's overhead, and extra starts are costly
_BLOCK_ROWS = 2**15  # fewer would suit the cache, but threads would then wait for the interpreter's lock
SMALL_MATRIX = 50_000  # cells up to which dense columns beat codes
_SAMPLED = 16  # blocks from which one row in so many gives a first fit
_BROAD = 64  # columns from which a dense block needs fewer rows to stay in the cache
_PIECE_CELLS, _PIECE_ROWS = 2**18, 256  # of a dense piece: it fits the cache, and outweighs Python's overhead


class PowerSums:
    """Σ w y^a over a block: the part of a power deviance that no coefficient changes.

    The steps of one fit ask for the same a again, and a profile for many.
    """

    def __init__(self, y: Floats, weights: Floats | None) -> None:
        self.y, self.weights = y, weights
        self.first: tuple[float, Floats] | None = None

    def _logs(self) -> tuple[Floats, Floats]:
        positive = slice(None) if self.y.all() else self.y != 0
        logs = np.log(self.y[positive])
        return logs, np.ones(len(logs)) if self.weights is None else self.weights[positive]

    @cached
    def _summary(self) -> tuple[Floats, Floats]:
        return condensed(*self._logs(), _WIDTH)

    @cached
    def _has_zeros(self) -> bool:
        return not self.y.all()

    def _over(self, logs: Floats, masses: Floats, exponents: Floats) -> Floats:
        sums = np.exp(np.multiply.outer(exponents, logs)) @ masses
        return np.where(exponents > 0, sums, np.nan) if self._has_zeros else sums

    def __call__(self, exponents: Floats) -> Floats:
        """Return the sum for each exponent; NaN where a zero leaves it undefined."""
        if self.first is None and len(exponents) == 1:
            self.first = exponents[0], self._over(*self._logs(), exponents)
        if self.first is not None and len(exponents) == 1 and exponents[0] == self.first[0]:
            return self.first[1]
        return self._over(*(self._summary if np.abs(exponents).max() <= _MOST else self._logs()), exponents)


@dataclass(frozen=True)
class Block:
    """Consecutive rows. None stands for weights of 1, an offset of 0, and so on."""

    X: ModelMatrix
    y: Floats
    labels: pd.Index
    weights: Floats | None = None
    offset: Floats | None = None
    trials: Floats | None = None  # of a response given as successes and failures
    eta_start: Floats | None = None

    def take(self, rows: slice | Ints) -> Block:
        optional = (self.weights, self.offset, self.trials, self.eta_start)
        parts = (None if values is None else values[rows] for values in optional)
        return Block(self.X.take(rows), self.y[rows], self.labels[rows], *parts)

    def with_columns(self, X: ModelMatrix) -> Block:
        """Return the same rows with other columns, and with what is known of their responses."""
        block = replace(self, X=X)
        vars(block)["power_sums"] = self.power_sums
        return block

    @property
    def prior_weights(self) -> Floats:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def sizes(self) -> Floats:
        """The trials behind each share."""
        return self.prior_weights if self.trials is None else self.trials

    @cached
    def power_sums(self) -> PowerSums:
        return PowerSums(self.y, self.weights)

    @cached
    def log_total(self) -> float:
        """Σ log y, without the weights."""
        return float(np.log(self.y).sum())

    def weigh(self, values: Floats) -> Floats:
        return values if self.weights is None else values * self.weights

    def total(self, values: Floats) -> Floats:
        """Return the weighted sum along the last axis."""
        return self.weigh(values).sum(axis=-1)

    def add_offset(self, values: Floats) -> Floats:
        return values if self.offset is None else values + self.offset

    def remove_offset(self, eta: Floats) -> Floats:
        return eta if self.offset is None else eta - self.offset

    def predictor(self, beta: Floats) -> Floats:
        """Return η for one vector of coefficients."""
        return self.add_offset(self.X.dot(beta[None])[0])

    def split(self) -> list[Block]:
        """Cut the rows of positive weight into blocks that fit the cache."""
        block = (
            self if self.weights is None or self.weights.all() else self.take(np.flatnonzero(self.weights))
        )
        n, p = block.X.shape
        if n * p <= SMALL_MATRIX and block.X.large is None:
            block = replace(block, X=block.X.dense())
        if repays_loading(n):
            block = replace(block, X=replace(block.X, compiled=True))
        # A block's rows must outweigh its sums.
        sums = math.prod(block.X.large.shape) if block.X.large else p * p
        size = max(4 * _BLOCK_ROWS, sums) if block.X.cells else _BLOCK_ROWS // (1 if p < _BROAD else 4)
        return [block] if 0 < n <= size else [block.take(slice(i, i + size)) for i in range(0, n, size)]


def add(left: Any, right: Any) -> Any:
    """Add two blocks' sums: numbers, arrays, or tuples of these. None in either gives None."""
    if isinstance(left, tuple) and right is not None:
        return getattr(left, "_make", tuple)(add(a, b) for a, b in zip(left, right, strict=True))
    return None if left is None or right is None else left + right


def pieces(n: int, width: int, least: int = 0) -> list[slice]:
    """Cut `n` rows into runs, of at `least` so many, that are small enough to expand to `width` dense columns."""
    size = max(_PIECE_CELLS // max(width, 1), _PIECE_ROWS, least)
    return [slice(first, first + size) for first in range(0, n, size)]


def _large(block: Block) -> LargeFactor | None:
    return block.X.large


def _first(left: T, right: T) -> T:
    return left


def _marked(test: Callable[[Block], Bools], block: Block) -> tuple[int, list[object]]:
    marked = np.flatnonzero(test(block))
    return len(marked), list(block.labels[marked[:5]]) if len(marked) else []


def unmarked(test: Callable[[Block], Bools], blocks: list[Block]) -> list[Block]:
    """Return the blocks without the rows that `test` marks, and without those that are then empty."""
    with np.errstate(all="ignore"):
        return [block.take(kept) for block in blocks if len(kept := np.flatnonzero(~test(block)))]


@functools.cache
def _keep_freed_memory() -> None:
    """Stop glibc from giving each block's temporaries back to the system, which costs a fifth of a pass.

    It keeps as much as twice the largest array that it has seen freed. This one is never touched.
    """
    np.empty(16 * 2**20, dtype=np.uint8)


class Rows:
    """The rows of positive weight: `n` of them, with `p` columns. `jobs` workers may share the fits on them.

    So many threads share each pass, unless `threads` is given.
    """

    def __init__(self, blocks: list[Block], jobs: int = 1, threads: int | None = None) -> None:
        self.blocks, self.jobs, self.threads = blocks, jobs, threads or jobs
        self.n = sum(len(block.y) for block in blocks)
        self.p = blocks[0].X.shape[1]
        self.block_rows = len(blocks[0].y)
        _keep_freed_memory()

    @cached
    def large(self) -> LargeFactor | None:
        """The factor that is eliminated from X'WX, if there is one."""
        if type(self) is Rows:
            return self.blocks[0].X.large
        return self.reduce(_large, _first) if self.p >= MANY_LEVELS else None

    def reduce(self, function: Callable[[Block], T], combine: Callable[[T, T], T] = add) -> T:
        """Apply `function` to each block and combine the results, in the order of the rows."""
        narrow = self.blocks[0].X.dense_width < WIDE
        with np.errstate(all="ignore"), one_blas_thread(self.n * self.p > SMALL_MATRIX and narrow):
            if self.threads > 1 and len(self.blocks) > 1:
                return functools.reduce(combine, map_in_threads(function, self.blocks, self.threads))
            return functools.reduce(combine, map(function, self.blocks))

    def can_travel(self) -> bool:
        """Say whether workers should each take all the rows and some of the fits, rather than share a pass."""
        in_memory = type(self) is Rows
        return in_memory and self.jobs > 1 and (len(self.blocks) == 1 or not shares_memory())

    @cached
    def sample(self) -> Rows | None:
        """A small part of each block, if the blocks are many, dense and in memory."""
        if type(self) is not Rows or len(self.blocks) < _SAMPLED or self.blocks[0].X.cells:
            return None
        parts = [block.take(slice(-(-len(block.y) // _SAMPLED))) for block in self.blocks]
        X = replace(parts[0].X, numeric=np.hstack([part.X.numeric for part in parts]))
        names = ("y", "weights", "offset", "trials", "eta_start")
        held = [name for name in names if getattr(parts[0], name) is not None]
        joined: Any = {name: np.concatenate([getattr(part, name) for part in parts]) for name in held}
        return Rows(Block(X, labels=pd.RangeIndex(X.shape[0]), **joined).split(), 1, self.threads)

    def serial(self) -> Rows:
        return Rows(self.blocks)

    def derive(self, function: Callable[[Block], Block]) -> Rows:
        """Return the same rows with each block changed, for a related model."""
        if self.threads > 1 and len(self.blocks) > 1:
            return Rows(list(map_in_threads(function, self.blocks, self.threads)), self.jobs, self.threads)
        return Rows([function(block) for block in self.blocks], self.jobs, self.threads)

    def without(self, test: Callable[[Block], Bools]) -> Rows:
        """Return the rows that `test` does not mark. Some must remain."""
        return Rows(unmarked(test, self.blocks), self.jobs, self.threads)

    def find(self, test: Callable[[Block], Bools]) -> str:
        """Name the rows that `test` marks, for a message; empty if there are none."""
        count, labels = self.reduce(functools.partial(_marked, test))
        return name_rows(labels, count) if count else ""
