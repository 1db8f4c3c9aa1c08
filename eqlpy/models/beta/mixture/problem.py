"""A mixture's rows as its search takes them: in coordinates, and sorted into units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import InputError, name_rows
from eqlpy.memory import require_room
from eqlpy.models.beta.equations import BetaBlock, Links
from eqlpy.models.beta.mixture.components import Component
from eqlpy.models.beta.mixture.likelihood import Mixture, UnitBlock
from eqlpy.models.beta.solve import BetaProblem
from eqlpy.solver.batch import Basis, basis_of, in_basis, to_columns
from eqlpy.solver.rows import Block, Rows

_BLOCK_ROWS = 2**13  # whose arrays for a few components fit the cache


def _extra_kernels(extras: tuple[Component, ...], block: BetaBlock) -> Floats:
    """Return the log density of logit y under each extra component."""
    with np.errstate(all="ignore"):
        logs = np.reshape([each.law(block).log_density(block.y) for each in extras], (-1, len(block.y)))
    if (lacking := np.isnan(logs).any(axis=0)).any():
        raise InputError(
            "An extra component has a mean outside (0, 1) or no positive precision in "
            f"{name_rows(block.labels[lacking], int(lacking.sum()))}. Check its coefficients and links."
        )
    return logs + np.log(block.y) + np.log1p(-block.y)


@dataclass(frozen=True, eq=False)
class MixtureProblem:
    """The rows of positive weight, which are those at `positions` among all of the model's."""

    pooled: BetaProblem  # one component, with the shared columns of each part last, so that coordinates are shared too
    order: Ints  # the model's column for each of its columns
    shared: Bools  # which of its coordinates all components share
    basis: Basis  # of the concomitant columns
    rows: Rows
    positions: Ints
    n_extras: int

    @classmethod
    def of(
        cls,
        block: BetaBlock,
        concomitant: Block,
        units: Ints | None,
        links: Links,
        shared: tuple[Bools, Bools],
        extras: tuple[Component, ...],
    ) -> MixtureProblem:
        positions = np.flatnonzero(block.prior_weights)
        if units is not None:
            positions = positions[np.argsort(units[positions], kind="stable")]
        block, n = block.take(positions), len(positions)
        require_room("A mixture", n, block.X.shape[1] + block.Z.shape[1] + concomitant.X.shape[1], 3)
        orders = [np.argsort(each, kind="stable") for each in shared]
        X, Z = (matrix.dense().select(own) for matrix, own in zip((block.X, block.Z), orders, strict=True))
        pooled = BetaProblem.of(replace(block, X=X, Z=Z), links)
        is_shared = [
            each[own][b.triangle.kept] for each, own, b in zip(shared, orders, pooled.bases, strict=True)
        ]

        firsts = np.arange(n) if units is None else np.flatnonzero(np.diff(units[positions], prepend=-1))
        bounds, V = np.append(firsts, n), concomitant.X.take(positions).dense()
        if (
            varies := (V.numeric != np.repeat(V.numeric[:, firsts], np.diff(bounds), axis=1)).any(axis=0)
        ).any():
            raise InputError(
                "The rows of one ID share a component, so they must share the variables in the third part of the "
                f"formula. Those differ from the first row of the unit in "
                f"{name_rows(block.labels[varies], int(varies.sum()))}. Use each unit's mean, or leave them out."
            )
        with np.errstate(all="ignore"):
            basis = basis_of(Block(V, block.y, block.labels))
        V, extra, blocks = in_basis(basis, V), _extra_kernels(extras, block), list[Block]()
        for first, last in pairwise(np.unique(np.searchsorted(bounds, [*range(0, n, _BLOCK_ROWS), n]))):
            own = slice(bounds[first], bounds[last])
            part = pooled.block.take(own)
            blocks.append(
                UnitBlock(
                    *(part.X, part.y, part.labels, part.weights, part.offset),
                    Z=part.Z,
                    z_offset=part.z_offset,
                    V=V.numeric[:, firsts[first:last]],
                    firsts=None if units is None else firsts[first:last] - own.start,
                    extra=extra[:, own],
                )
            )
        order = np.concatenate([orders[0], orders[1] + len(orders[0])])
        return cls(pooled, order, np.concatenate(is_shared), basis, Rows(blocks), positions, len(extras))

    @property
    def blocks(self) -> list[UnitBlock]:
        return [block for block in self.rows.blocks if isinstance(block, UnitBlock)]

    @cached_property
    def counts(self) -> Floats:
        """How often each unit counts."""
        return np.concatenate([block.counts for block in self.blocks])

    @cached_property
    def cases(self) -> float:
        """The sum of the weights."""
        return float(self.pooled.block.prior_weights.sum())

    @cached_property
    def constant(self) -> float:
        """What the log-likelihood has beyond the value of the equations."""
        block = self.pooled.block
        return -float(block.total(np.log(block.y) + np.log1p(-block.y)))

    @property
    def to_columns(self) -> Floats:
        """The matrix that turns a component's coordinates into the coefficients of the mean and the precision."""
        return self.pooled.to_columns[np.argsort(self.order)]

    @property
    def to_concomitant(self) -> Floats:
        return to_columns(self.basis)

    @property
    def estimable(self) -> Bools:
        """Which columns of the mean and the precision are not aliased."""
        return np.abs(self.to_columns).sum(axis=1) > 0

    def mixture(self, k: int) -> Mixture:
        extras = tuple(range(self.n_extras))
        return Mixture(self.pooled.links, self.shared, k - len(extras), extras, self.basis.rank)

    def unit_means(self, values: Floats) -> Floats:
        """Average over each unit what is given, along the last axis, for the `rows`."""
        parts = np.split(values, np.cumsum([len(block.y) for block in self.blocks[:-1]], dtype=int), axis=-1)
        pairs = zip(self.blocks, parts, strict=True)
        return np.concatenate([b.to_units(x) / b.to_units(np.ones(len(b.y))) for b, x in pairs], axis=-1)

    def holding(self, posterior: Floats) -> Rows:
        """Return the rows with the posteriors of their units held."""
        parts = np.split(posterior, np.cumsum([len(b.counts) for b in self.blocks[:-1]], dtype=int), axis=-1)
        return Rows([replace(block, held=part) for block, part in zip(self.blocks, parts, strict=True)])
