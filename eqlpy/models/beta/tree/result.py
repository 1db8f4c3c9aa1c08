"""The result of `betatree`."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_whole, match_arg, public
from eqlpy.arrays import Data, Floats, Ints
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import About, Fit, Law, Part, as_fit
from eqlpy.display.anova import PrintedTable
from eqlpy.display.page import Page, Paged
from eqlpy.errors import ArgumentError, AssumptionWarning, InputError, warn
from eqlpy.families.links import Link
from eqlpy.families.variances import BinomialVariance
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse_formula
from eqlpy.formula.syntax import Formula
from eqlpy.models.beta.predict import read_uncertainty
from eqlpy.models.beta.summary import CRITERION_TOOLS, BetaSummary
from eqlpy.models.beta.tree import text
from eqlpy.models.beta.tree.grow import Growth
from eqlpy.models.beta.tree.nodes import TreeNode, route
from eqlpy.models.beta.tree.partition import Partition
from eqlpy.models.beta.tree.plots import draw_tree
from eqlpy.models.beta.tree.predict import TYPES, leaves_of, predict_by_leaf
from eqlpy.models.beta.tree.r_program import tree_program
from eqlpy.models.beta.tree.reading import partition_part
from eqlpy.rcode.program import Program
from eqlpy.solver.scoring import Ending

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Nodes = int | Iterable[int] | None


@dataclass(frozen=True, repr=False, eq=False)
class BetaTree(Fit, Paged):
    """A beta regression tree.

    `nodes` has a `TreeNode` for each number from 1, and `leaves` lists those without children. The tools for one
    beta regression take the `fit` of a node, as in ``confint(tree.nodes[2].fit)``.

    It also has the fields `coefficients`, `splits`, `fitted_values`, `loglik`, `aic`, `link`, `link_phi`, `nobs`,
    `n_missing`, `converged`, `warnings`, `notes` and `formula`. `growth` holds ``alpha``, ``bonferroni``,
    ``minsize``, ``maxdepth`` and ``trim``. The log-likelihood is the sum over the leaves, and its degrees of
    freedom count their coefficients and one for each split. That is too few for a cut that was searched for, so
    the AIC flatters a tree.
    """

    _formula: str
    nodes: dict[int, TreeNode]
    growth: Growth
    note: str
    _partition: Partition

    kinds = "a result of betatree"

    def held(self, purpose: str) -> NoReturn:
        raise ArgumentError(
            f"{purpose} does not apply to a tree, whose leaves were chosen from the data and each have a model of "
            f"their own. Use the fit of a leaf, such as tree.nodes[{self.leaves[0].id}].fit. sctest gives the tests "
            "behind the splits, and AIC and BIC compare a tree with other models."
        )

    def with_likelihood(self, purpose: str) -> Fit:
        return self if purpose in CRITERION_TOOLS else self.held(purpose)

    @property
    def parts(self) -> tuple[Part, ...]:
        self.held("A tool for one set of coefficients")

    def covariance_root(self, vcov: Covariance = None) -> Floats:
        self.held("A covariance")

    def with_columns(self, index: int, columns: Ints, name: str) -> Fit:
        self.held("A smaller model")

    def law(self) -> Law:
        def dispersion() -> float:
            self.held("A comparison of variances")

        return Law(BinomialVariance(), dispersion, "density", "repeat", "beta tree", weights_scale=False)

    @property
    def ending(self) -> Ending:
        fits = [node.fit for node in self.nodes.values()]
        return Ending(sum(fit.iter for fit in fits), self.converged, warnings=self.warnings)

    def log_likelihood(self) -> tuple[float, int]:
        return self.loglik, self.n_coefficients + len(self.leaves) - 1

    def about(self) -> About:
        about = About(
            text.TITLE, "tree", "beta", self._finding, (*self.notes, *self.warnings), bool(self.note)
        )
        return about._replace(maximised=self.converged, link=self.link.name, standardized=self.residuals)

    def _finding(self, response: str, level: float) -> list[str]:
        opening = f"{response} was modelled as a beta-distributed share, with the {self.link.name} link."
        chosen = [text.CHOSEN] * (len(self.nodes) > 1)
        return [opening, *text.finding(self.nodes, self.growth), *self.notes, *chosen]

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        return tree_program(self.data, self._partition, self.growth, self.link, self.link_phi, purpose)

    @property
    def formula(self) -> str:
        return self._formula

    @cached_property
    def leaves(self) -> tuple[TreeNode, ...]:
        return tuple(node for node in self.nodes.values() if not node.children)

    @property
    def n_coefficients(self) -> int:
        return sum(leaf.fit.rank for leaf in self.leaves)

    @property
    def df_residual(self) -> int:
        return self.nobs - self.log_likelihood()[1]

    @property
    def loglik(self) -> float:
        return sum(leaf.fit.loglik for leaf in self.leaves)

    @property
    def aic(self) -> float:
        return self.AIC()

    def BIC(self) -> float:
        """Return −2 log-likelihood plus, for each degree of freedom, the logarithm of the root's size."""
        return self.AIC(np.log(self.nodes[1].n))

    @property
    def link(self) -> Link:
        return self.nodes[1].fit.link

    @property
    def link_phi(self) -> Link:
        return self.nodes[1].fit.link_phi

    @property
    def converged(self) -> bool:
        return not self.warnings

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the fits warned of. Printing repeats it."""
        said = [
            f"In node {id}: {message}" for id, node in self.nodes.items() for message in node.fit.warnings
        ]
        failed = [leaf.id for leaf in self.leaves if leaf.stop == "failed"]
        return (
            *said,
            *(f"No split of node {id} was tested, since its maximum was not found." for id in failed),
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What became of zeros and ones, what the weights count, why a split could not be made, and any heaps."""
        weights = self.data.all_rows("betatree").block.weights
        counted = (
            f"The weights count as repeated rows, so the tests take these {self.nobs:,} rows for "
            f"{self.nodes[1].n:,.8g} cases."
        )
        own = [self.note, counted * (weights is not None and bool(((weights != 0) & (weights != 1)).any()))]
        own += [*self.unit_notes, *text.stop_notes(self.nodes, self.growth), text.heap_note(self.leaves)]
        return tuple(filter(None, own))

    def _node(self, id: object) -> TreeNode:
        return self.nodes[as_whole(id, "node", 1, len(self.nodes))]

    def _picked(self, node: Nodes, default: Iterable[TreeNode]) -> list[TreeNode]:
        several = isinstance(node, list | tuple | range | np.ndarray | pd.Index | pd.Series) and np.ndim(node)
        picked = list(
            default if node is None else map(self._node, np.asarray(node).tolist() if several else [node])
        )
        if not picked:
            raise InputError(f"node must name at least one of the nodes 1 to {len(self.nodes)}.")
        return picked

    @public
    def coef(self, model: str = "full", *, node: Nodes = None) -> pd.DataFrame | pd.Series:
        """Return a row of coefficients for each leaf, or for each in a list of nodes. One `node` gives a Series.

        `model` is ``"full"``, ``"mean"`` or ``"precision"``.
        """
        rows = {each.id: each.fit.coef(model) for each in self._picked(node, self.leaves)}
        first = next(iter(rows.values()))
        if isinstance(node, numbers.Real):
            return first
        return pd.DataFrame(
            [row.to_numpy() for row in rows.values()], pd.Index(rows, name="node"), first.index
        )

    @property
    def coefficients(self) -> pd.DataFrame:
        """The estimates, with a row for each leaf."""
        return self.coef()

    @property
    def splits(self) -> pd.DataFrame:
        """A row for each inner node: its size, the rule for its left child, and the test of that variable."""
        rows = {
            id: (node.n, node.split.rules[0], *node.tests[node.split.variable])
            for id, node in self.nodes.items()
            if node.split
        }
        return pd.DataFrame(
            list(rows.values()), pd.Index(rows, name="node"), ["n", "left", "statistic", "p.value"]
        )

    @public
    def sctest(self, node: Nodes = None) -> pd.DataFrame | dict[int, pd.DataFrame]:
        """Return the tests of a node, or a dict of those of several; see `sctest`."""
        tables = {
            each.id: PrintedTable.of(each.tests.copy()) for each in self._picked(node, self.nodes.values())
        }
        return next(iter(tables.values())) if isinstance(node, numbers.Real) else text.NodeTests(tables)

    @cached_property
    def _leaf_of_rows(self) -> pd.Series:
        """The leaf of each row of the fit. One of weight zero may have none, and then 0."""
        index = self.data.all_rows("betatree").design.index
        ends = route(self.nodes, self._partition, self._partition.values, len(index))
        return pd.Series(np.where(np.isin(ends, [leaf.id for leaf in self.leaves]), ends, 0), index)

    @property
    def fitted_values(self) -> pd.Series:
        return predict_by_leaf(self.nodes, self._leaf_of_rows, None, "response", None, None)

    def fitted(self) -> pd.Series:
        """Return the fitted mean of each row in its leaf."""
        return self.predict()

    @public
    def residuals(self, type: str = "quantile") -> pd.Series:
        """Return the residual of each row in its leaf. The types are those of `BetaFit.residuals`."""
        ids = self._leaf_of_rows.to_numpy()
        values = np.full(len(ids), np.nan)
        for leaf in self.leaves:
            values[ids == leaf.id] = leaf.fit.residuals(type)
        return self.data.all_rows("residuals()").design.per_row(values)

    @public
    def predict(
        self,
        newdata: Data = None,
        type: str = "response",
        *,
        at: ArrayLike | None = None,
        elementwise: bool | None = None,
        se_fit: bool = False,
        interval: str = "none",
        level: float = 0.95,
    ) -> pd.Series | pd.DataFrame:
        """Predict for the rows of `newdata`, or for those of the fit, each from its leaf.

        `type` is ``"node"`` for the number of that leaf. The other types and arguments are those of
        `BetaFit.predict`. A row gets NaN if it lacks a variable on its way to a leaf, and with a warning if a
        node on that way never saw its level. Standard errors take the splits as given, and a warning says so.
        """
        type = match_arg(type, TYPES, "type")
        if newdata is None:
            leaves = self.data.all_rows("predict()").design.per_row(self._leaf_of_rows).fillna(0).astype(int)
        else:
            leaves = leaves_of(self.nodes, self._partition, newdata)
        wanted = read_uncertainty(se_fit, interval, level)
        if type != "node":
            errors = {"se_fit": se_fit, "interval": interval, "level": level}
            found = predict_by_leaf(self.nodes, leaves, newdata, type, at, elementwise, **errors)
            if wanted and len(self.nodes) > 1:
                warn(text.CHOSEN, AssumptionWarning)
            return found
        if at is not None or elementwise is not None or wanted:
            raise InputError("at=, elementwise=, se_fit= and interval= do not apply to the type 'node'.")
        return leaves.where(leaves > 0)

    @public
    def summary(self, node: Nodes = None, *, type: str = "quantile") -> text.TreeSummary | BetaSummary:
        """Return the splits with the summary of each leaf, or of each in a list of nodes; or that of one `node`.

        `type` is that of the residuals. The standard errors ignore that the splits were chosen from the data.
        """
        picked = self._picked(node, self.leaves)
        summaries = {each.id: each.fit.summary(type=type) for each in picked}
        if isinstance(node, numbers.Real):
            return summaries[picked[0].id]
        headings = {each.id: f"Node {each.id}: {text.describe(each)} ({each.size})" for each in picked}
        notes = (*[text.CHOSEN] * (len(self.nodes) > 1), *self.notes, *self.warnings)
        return text.TreeSummary(
            self.formula, self.splits, *self.log_likelihood(), self.n_missing, notes, summaries, headings
        )

    @public
    def plot(
        self, x: str | None = None, *, node: int = 1, main: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the splits with their p-values, over each leaf's responses and fitted mean.

        Parameters
        ----------
        x
            The column on the horizontal axis of the leaves; by default the first in the model of the mean.
        node
            The node to start from. Levels that would take more than eight panels are left out, and a node
            that stands for several leaves says so.
        main
            The title.
        ax
            The Axes to fill. By default a figure is made whose size suits the tree.
        """
        return draw_tree(self.nodes, self._node(node).id, self.fitted_values.to_numpy(), x, main, ax)

    def update(self, formula: str | None = None, **changes: object) -> Self:
        """Grow the tree again with another formula, `partition` or other arguments.

        A ``.`` stands for that part of the present formula, as in ``partition="~ . - age"``.
        """
        if (partition := changes.pop("partition", None)) is not None:
            parts = (*parse_formula(". ~ . | .").parts, partition_part(partition))
            record = self.repeatable().changed(deparse_formula(Formula(None, parts)))
            return replace(self, record=record).update(formula, **changes)
        return super().update(formula, **changes)

    def page(self) -> Page:
        blocks = text.outline(self.formula, self.nodes, self.loglik)
        return Page(text.TITLE, blocks, self.n_missing, (*self.notes, *self.warnings), text.STYLE)


@public
def sctest(x: BetaTree, node: Nodes = None) -> pd.DataFrame | dict[int, pd.DataFrame]:
    """Return the tests of whether the coefficients of a tree's nodes are stable, as in R's strucchange.

    A factor has a χ² test, and a numeric variable the sup-LM test of Andrews (1993), which looks wherever its
    value changes. The p-values of that test are computed, where R's come from a fitted approximation. They
    differ from R's by up to about 10% above 0.01, and by up to a factor of 2 near 1e-7.

    Parameters
    ----------
    x
        A result of `betatree`.
    node
        The number of a node, or a list of them. By default all.

    Returns
    -------
    DataFrame or dict
        For one node, the rows ``statistic`` and ``p.value``, with a column for each partitioning variable. The
        p-values are adjusted unless ``bonferroni=False``, and NaN where there was no test. For several nodes, a
        dict of such tables by their numbers.

    References
    ----------
    Zeileis, Hothorn and Hornik (2008); `sctest` in R's package strucchange.

    Examples
    --------
    >>> from eqlpy import betatree, datasets
    >>> tree = betatree("y ~ x", "~ age + noise + region", datasets.load("simulated_tree_shares"))
    >>> sctest(tree, node=3).loc["p.value"].idxmin()
    'age'
    """
    tree: BetaTree = as_fit(x, "sctest", BetaTree)
    return tree.sctest(node)
