"""The nodes of a tree, each with a beta regression of its own, and the way of a row through them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.core.data import AllRows, ModelData
from eqlpy.core.inputs import fitting_rows
from eqlpy.formula.frame import RowChoice
from eqlpy.models.beta.result import BetaFit
from eqlpy.models.beta.tree.partition import Partition, Split


@dataclass(frozen=True, eq=False)
class TreeNode:
    """A node of a `BetaTree`.

    Attributes
    ----------
    id, depth
        Its number, from 1, depth first and left first; and its depth, which is 1 at the root.
    rules
        The conditions that lead to it, such as ``("region in north, west", "age <= 50")``.
    n
        Its size: the number of its rows, or the sum of their weights.
    fit
        The `BetaFit` to its rows, which every tool for a beta regression takes.
    tests
        The ``statistic`` and the adjusted ``p.value`` of each partitioning variable; NaN where untested.
    split, children
        Its `Split` and the numbers of its two children. A leaf has None and none.
    stop
        Why it is a leaf: it is ``"stable"``, too ``"small"`` or too ``"deep"`` to be tested, ``"untestable"``
        by any variable, unstable but ``"uncut"``, or its fit ``"failed"``. It is empty for an inner node.
    """

    id: int
    depth: int
    rules: tuple[str, ...]
    n: float
    fit: BetaFit = field(repr=False)
    tests: pd.DataFrame = field(repr=False)
    split: Split | None
    children: tuple[int, ...]
    stop: str
    _rows: Ints = field(repr=False)  # its positions among the rows of the tree

    @property
    def size(self) -> str:
        """Its `n` as it is printed."""
        return f"n = {self.n:.10g}"


def below(nodes: Mapping[int, TreeNode], top: int, deepest: float = np.inf) -> Iterator[TreeNode]:
    """Yield a node and its descendants, in the order of their numbers."""
    waiting = [top]
    while waiting:
        yield (node := nodes[waiting.pop()])
        waiting += reversed(node.children if node.depth < deepest else ())


def route(nodes: Mapping[int, TreeNode], partition: Partition, values: Mapping[str, Floats], n: int) -> Ints:
    """Return the node at which each of `n` rows ends: a leaf, unless a split has no side for it."""
    ends, reached = np.ones(n, dtype=np.intp), {1: np.arange(n)}
    for node in nodes.values():
        ends[rows := reached.pop(node.id)] = node.id
        if (split := node.split) is not None:
            sides = partition.splitters[split.variable].sides(split, values[split.variable][rows])
            reached |= {child: rows[side] for child, side in zip(node.children, sides, strict=True)}
    return ends


def _some_rows(held: AllRows, rows: Ints, positions: Ints) -> AllRows:
    block, design = held.block.take(rows), held.design
    return AllRows(
        replace(
            design,
            X=block.X,
            y=block.y,
            weights=block.weights,
            offset=block.offset,
            index=block.labels,
            padded_index=block.labels,
            rows=RowChoice(positions, None, positions),
        ),
        block,
    )


def subset_of(data: ModelData, rows: Ints) -> ModelData:
    """Return some rows of complete data, as `prepare` would with a subset, but without reading the table again."""
    assert data.record is not None
    keep = data.all_rows("betatree").design.rows.keep
    positions = rows if keep is None else keep[rows]
    mean, precision = (_some_rows(data.all_rows("betatree", part), rows, positions) for part in (0, 1))
    used = fitting_rows(mean.block, data.rows.jobs)
    return replace(
        data,
        rows=used,
        n_weightless=len(rows) - used.n,
        row_arguments={**data.row_arguments, "subset": "<values>"},
        mean=mean,
        dispersion=precision,
        record=data.record.changed(subset=positions),
    )
