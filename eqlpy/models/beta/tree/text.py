"""A tree in words: its outline as R prints it, its summary, and what a reader must know of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.display.numbers import format_number
from eqlpy.display.page import Page, Paged, Shown, tabulated
from eqlpy.display.r_layout import DIGITS, r_style
from eqlpy.display.sentences import listed
from eqlpy.display.tables import format_named
from eqlpy.models.beta.summary import BetaSummary
from eqlpy.models.beta.tree.grow import Growth
from eqlpy.models.beta.tree.nodes import TreeNode

TITLE = "Beta regression tree"
CHOSEN = (
    "The standard errors and tests in a node ignore that the splits were chosen from the same data, so they can "
    "overstate the evidence."
)
STYLE = r_style()._replace(heading="{}")
_MOST_LISTED = 12


def _outline_lines(node: TreeNode) -> Iterator[str]:
    bars = "|   " * (node.depth - 1)
    yield f"{bars}[{node.id}] {node.rules[-1] if node.rules else 'root'}" + f": {node.size}" * (
        not node.children
    )
    if not node.children:
        yield from (f"{bars}    {line}" for line in format_named(node.fit.coefficients).splitlines())


def outline(formula: str, nodes: Mapping[int, TreeNode], loglik: float) -> list[Shown]:
    """Return the blocks of a printed tree."""
    lines = "\n".join(line for node in nodes.values() for line in _outline_lines(node))
    closing = [
        f"Number of inner nodes:    {len(nodes) // 2}",
        f"Number of terminal nodes: {len(nodes) // 2 + 1}",
        f"Number of parameters per node: {nodes[1].fit.rank}",
        f"Objective function (negative log-likelihood): {format_number(-loglik)}",
    ]
    return [
        Shown(["", "Model formula:", formula], [formula]),
        Shown(["", "Fitted party:", lines], [lines]),
        Shown(["", *closing], closing),
    ]


def least_stable(node: TreeNode) -> str:
    """Return the variable of a tested node's least p-value."""
    return node.split.variable if node.split else str(node.tests.loc["p.value"].idxmin())


def stop_notes(nodes: Mapping[int, TreeNode], growth: Growth) -> Iterator[str]:
    """Say where a leaf is no sign that the coefficients are stable."""
    root, least = nodes[1], f"minsize = {growth.minsize:.10g}"
    if root.stop == "small":
        yield f"No split was tested: the root has {root.size}, and a split needs twice {least}."
    if root.stop == "untestable":
        yield f"No split was tested: no partitioning variable changes far enough from its ends for {least} and trim."
    if uncut := [
        f"node {node.id} along {least_stable(node)}" for node in nodes.values() if node.stop == "uncut"
    ]:
        yield (
            f"The coefficients are unstable in {listed(uncut)}, but no cut there leaves two sides that reach "
            f"{least} and can be fitted. A side cannot be fitted if a regressor is constant in it, or if it "
            "has a heap of equal responses on which the precision grows without bound."
        )


def heap_note(leaves: Sequence[TreeNode]) -> str:
    """Name the leaves in which most responses are one value. The search is drawn to those by their precision."""
    heaps = []
    for leaf in leaves:
        values, counts = np.unique(leaf.fit.solution.problem.block.y, return_counts=True)
        if counts.max() > counts.sum() / 2:
            heaps.append(
                f"node {leaf.id} ({counts.max():,} of {counts.sum():,} are {values[counts.argmax()]:g})"
            )
    if not heaps:
        return ""
    return (
        f"Most responses are equal in {listed(heaps)}. No beta distribution is like that, so do not trust the "
        "estimates, the cut or the likelihood there."
    )


def describe(node: TreeNode) -> str:
    return " and ".join(node.rules) or "all rows"


def finding(nodes: Mapping[int, TreeNode], growth: Growth) -> Iterator[str]:
    """Say what the tree found, for a report."""
    leaves = [node for node in nodes.values() if not node.children]
    if nodes[1].stop == "stable":
        yield f"No partitioning variable changes its coefficients at the level {growth.alpha:g}, so there is one leaf."
    if len(leaves) > 1:
        used = dict.fromkeys(node.split.variable for node in nodes.values() if node.split)
        yield f"Its coefficients differ by {listed(used)}, which part the rows into {len(leaves)} leaves."
        if len(leaves) <= _MOST_LISTED:
            yield from (f"Node {leaf.id}: {describe(leaf)} ({leaf.size})." for leaf in leaves)


class NodeTests(Paged, dict[int, pd.DataFrame]):
    """The tests of several nodes, by their numbers."""

    def page(self) -> Page:
        blocks = [
            tabulated(table, caption=f"Node {id}:")
            if table.notna().any(axis=None)
            else f"Node {id}: not tested"
            for id, table in self.items()
        ]
        return Page("Tests of parameter instability", blocks)


@dataclass(frozen=True, repr=False, eq=False)
class TreeSummary(Paged, Mapping[int, BetaSummary]):
    """The summaries of some nodes of a tree, by their numbers.

    `coefficients` has the Wald tests of all of them, and `splits` the test behind each split of the tree.
    """

    formula: str
    splits: pd.DataFrame
    loglik: float
    df: int
    n_missing: int
    notes: Sequence[str]
    _summaries: Mapping[int, BetaSummary]
    _headings: Mapping[int, str]

    def __getitem__(self, node: int) -> BetaSummary:
        return self._summaries[node]

    def __iter__(self) -> Iterator[int]:
        return iter(self._summaries)

    def __len__(self) -> int:
        return len(self._summaries)

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.coef()

    def coef(self, model: str = "full") -> pd.DataFrame:
        """Return the ``"full"`` tables, or those of the ``"mean"`` or the ``"precision"``, one below the other."""
        return pd.concat({id: summary.coef(model) for id, summary in self.items()}, names=["node", "term"])

    def page(self) -> Page:
        blocks: list[Shown | str] = [Shown(["", "Model formula:", self.formula], [self.formula])]
        if len(self.splits):
            blocks += [Shown([""]), tabulated(self.splits, DIGITS, "Splits:")]
        legend: Sequence[str] = ()
        for id, summary in self.items():
            *tables, last = summary.page().blocks
            if isinstance(last, Shown) and last.lines[0] == "---":
                legend = last.lines[:2]  # one serves all tables
            blocks += [Shown(["", self._headings[id]], [self._headings[id]]), *tables]
        closing = f"Log-likelihood: {format_number(self.loglik, DIGITS)} on {self.df} Df"
        return Page(
            TITLE, [*blocks, Shown([*legend, "", closing], [closing])], self.n_missing, self.notes, STYLE
        )
