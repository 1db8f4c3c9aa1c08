"""Recursive partitioning: test a node, cut it by the least stable variable, and go on with its two sides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.matrix import ModelMatrix
from eqlpy.models.beta.equations import BetaBlock
from eqlpy.models.beta.result import BetaFit
from eqlpy.models.beta.solve import BetaProblem, BetaSolution, fit_beta
from eqlpy.models.beta.tree.nodes import TreeNode
from eqlpy.models.beta.tree.partition import Partition, Split
from eqlpy.models.beta.tree.search import Fitter, best_grouping, best_threshold
from eqlpy.models.beta.tree.stability import (
    Instability,
    across_levels,
    adjusted,
    along_values,
    reaches,
    whitened,
)
from eqlpy.solver.triangle import cholesky_triangle

_TIE = 1e-6  # the relative difference of two log p-values that may be rounding


class Growth(NamedTuple):
    """The arguments of `betatree` that say when a node is split."""

    alpha: float
    bonferroni: bool
    minsize: float
    maxdepth: int | None
    trim: float


class _Verdict(NamedTuple):
    tests: list[Instability] | None = None
    stop: str = ""
    split: Split | None = None
    sides: tuple[tuple[Ints, Floats], ...] = ()  # the places of each child's rows, and its coefficients


class _Waiting(NamedTuple):
    parent: int
    rules: tuple[str, ...]
    rows: Ints  # among all, with those of weight zero, in the user's order
    used: Ints  # among those of the search
    coefficients: Floats


def standard_order(block: BetaBlock, partition: Partition) -> Ints:
    """Sort the rows of positive weight by their values, so that not even rounding depends on the user's order."""
    used = np.flatnonzero(block.prior_weights)
    order = used[np.argsort(block.y[used])]
    if np.diff(block.y[order]).all():
        return order
    own = (block.weights, block.offset, block.z_offset, *block.X.numeric, *block.Z.numeric)
    keys = [*partition.values.values(), *(key for key in own if key is not None), block.y]
    return used[np.lexsort([key[used] for key in keys])]


@dataclass(frozen=True, eq=False)
class Grower:
    """`block` has the rows in their `standard_order`, and dense columns of which none is aliased."""

    block: BetaBlock
    order: Ints
    partition: Partition
    growth: Growth
    fitter: Fitter

    @classmethod
    def of(
        cls, block: BetaBlock, kept: list[Ints], partition: Partition, growth: Growth, fitter: Fitter
    ) -> Grower:
        X, Z = (
            ModelMatrix(M.dense().numeric[columns])
            for M, columns in zip((block.X, block.Z), kept, strict=True)
        )
        order = standard_order(block := replace(block, X=X, Z=Z), partition)
        return cls(block.take(order), order, partition, growth, fitter)

    def _values(self, name: str, used: Ints) -> Floats:
        return self.partition.values[name][self.order[used]]

    def _tests(self, solution: BetaSolution, used: Ints) -> list[Instability]:
        problem, point, growth = solution.problem, solution.point, self.growth
        if (triangle := cholesky_triangle(point.expected)) is None:
            return [Instability()] * len(self.partition.splitters)
        weights = problem.block.prior_weights
        scores = problem.links.scores(point.theta, problem.block) @ triangle.inverse_root()
        white = whitened(scores, weights)
        return [
            along_values(white, weights, self._values(name, used), growth.trim, growth.minsize)
            if splitter.levels is None
            else across_levels(white, weights, self._values(name, used))
            for name, splitter in self.partition.splitters.items()
        ]

    def _table(self, tests: list[Instability] | None) -> pd.DataFrame:
        names = list(self.partition.splitters)
        statistics, logs = np.array(tests or [Instability(np.nan)] * len(names)).T
        p = adjusted(np.exp(logs)) if self.growth.bonferroni else np.exp(logs)
        return pd.DataFrame([statistics, p], ["statistic", "p.value"], names)

    def _judge(self, used: Ints, coefficients: Floats, depth: int) -> _Verdict:
        block, growth, fitter = self.block.take(used), self.growth, self.fitter
        if not reaches(block.prior_weights.sum(), 2 * growth.minsize):
            return _Verdict(stop="small")
        if depth == growth.maxdepth:
            return _Verdict(stop="deep")
        problem = BetaProblem.of(block, fitter.links, fitter.jobs)
        tests = self._tests(fit_beta(problem, "ML", fitter.control, coefficients), used)
        if np.isnan(logs := np.array([test.log_p for test in tests])).all():
            return _Verdict(tests, "untestable")
        if not self._table(tests).loc["p.value"].min() < growth.alpha:
            return _Verdict(tests, "stable")
        first = int(np.argmax(logs <= np.nanmin(logs) * (1 - _TIE)))
        splitter = list(self.partition.splitters.values())[first]
        search, values = (
            best_threshold if splitter.ordered else best_grouping,
            self._values(splitter.name, used),
        )
        if (cut := search(fitter, block, values, growth.minsize)) is None:
            return _Verdict(tests, "uncut")
        sides = tuple(zip((used[cut.left], used[~cut.left]), cut.coefficients, strict=True))
        return _Verdict(tests, "", splitter.split(values, cut.left), sides)

    def grow(self, root: BetaSolution, fit_to: Callable[[int, Ints, Floats], BetaFit]) -> dict[int, TreeNode]:
        """Return the nodes by number. `fit_to` makes the result of one from its number, rows and coefficients."""
        everyone = np.arange(len(next(iter(self.partition.values.values()))))
        waiting = [_Waiting(0, (), everyone, np.arange(len(self.order)), root.coefficients)]
        nodes: dict[int, TreeNode] = {}
        while waiting:
            parent, rules, rows, used, coefficients = waiting.pop()
            id, depth, size = len(nodes) + 1, len(rules) + 1, float(self.block.prior_weights[used].sum())
            n, fit = int(size) if size.is_integer() else size, fit_to(id, rows, coefficients)
            sound = root.converged and fit.converged
            tests, stop, split, sides = (
                self._judge(used, coefficients, depth) if sound else _Verdict(stop="failed")
            )
            nodes[id] = TreeNode(id, depth, rules, n, fit, self._table(tests), split, (), stop, rows)
            if parent:
                nodes[parent] = replace(nodes[parent], children=(*nodes[parent].children, id))
            if split is not None:
                values = self.partition.values[split.variable][rows]
                marks = self.partition.splitters[split.variable].sides(split, values)
                waiting += [_Waiting(id, (*rules, split.rules[i]), rows[marks[i]], *sides[i]) for i in (1, 0)]
        return nodes
