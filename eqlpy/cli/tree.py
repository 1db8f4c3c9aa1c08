"""``eqlpy betatree``."""

from functools import partial
from typing import Annotated, Any

import pandas as pd
from typer import Argument, Option

import eqlpy
from eqlpy.arguments import as_level
from eqlpy.cli.messages import plain_messages
from eqlpy.cli.options import File, Jobs, Level, RowOptions, number_or_word, with_groups
from eqlpy.cli.output import OutputOptions, Results, coefficient_fields, deliver, estimates_table
from eqlpy.cli.shares import MeanLink, PrecisionLink, Zeros, share_fields
from eqlpy.cli.source import ReadOptions, load_table
from eqlpy.models.beta.tree.nodes import TreeNode
from eqlpy.models.beta.tree.plots import figure_size
from eqlpy.models.beta.tree.result import BetaTree
from eqlpy.models.beta.tree.text import CHOSEN, describe


def _node_fields(node: TreeNode, level: float) -> dict[str, object]:
    split = node.split and {name: getattr(node.split, name) for name in ("variable", "cut", "left", "right")}
    return {
        **{name: getattr(node, name) for name in ("id", "depth", "n", "rules", "children")},
        "split": split,
        "stop": node.stop or None,
        "tests": node.tests.rename({"p.value": "p_value"}).to_dict(),
        "loglik": node.fit.loglik,
        **coefficient_fields(estimates_table(node.fit, level, prefixed=True), level),
    }


def _fields(tree: BetaTree, level: float) -> dict[str, object]:
    return {
        "coefficients": {str(leaf.id): leaf.fit.coefficients.to_dict() for leaf in tree.leaves},
        "leaves": [leaf.id for leaf in tree.leaves],
        "nodes": [_node_fields(node, level) for node in tree.nodes.values()],
        **tree.growth._asdict(),
        **share_fields(tree, [*tree.notes, CHOSEN * (len(tree.nodes) > 1)]),
    }


def _table(tree: BetaTree, level: float) -> pd.DataFrame:
    tables = {
        (leaf.id, describe(leaf), leaf.n): estimates_table(leaf.fit, level, prefixed=True)
        for leaf in tree.leaves
    }
    return pd.concat(tables, names=["node", "rule", "n"]).reset_index(["node", "rule", "n"])


def _draw(tree: BetaTree, ax: Any) -> None:
    ax.figure.set_size_inches(figure_size(tree.nodes))
    tree.plot(ax=ax)


@with_groups
def betatree(
    file: File,
    formula: Annotated[
        str,
        Argument(
            metavar="FORMULA", help='Such as "y ~ x", or "y ~ x | z | age + region" with the partition last.'
        ),
    ],
    partition: Annotated[
        str | None, Option(metavar="FORMULA", help='The variables to split by, such as "~ age + region".')
    ] = None,
    link: MeanLink = "logit",
    link_phi: PrecisionLink = "log",
    alpha: Annotated[float, Option(metavar="P", help="The level of the tests in each node.")] = 0.05,
    bonferroni: Annotated[bool, Option(help="Adjust the p-values for the number of variables.")] = True,
    minsize: Annotated[
        float | None,
        Option(metavar="N", help="The least size of a node; by default 10 for each coefficient."),
    ] = None,
    maxdepth: Annotated[int | None, Option(metavar="N", help="The greatest depth; the root has 1.")] = None,
    trim: Annotated[float, Option(metavar="P", help="The share at each end that a test leaves out.")] = 0.1,
    zeros: Zeros = "error",
    *,
    rows: RowOptions,
    level: Level = 0.95,
    n_jobs: Jobs = None,
    out: OutputOptions,
    reading: ReadOptions,
) -> None:
    """Split shares into groups that differ in their beta regression.

    \b
    Example:
      eqlpy betatree simulated_tree_shares "y ~ x" --partition "~ age + noise + region" --plot tree.png
    """
    with plain_messages() as warnings:
        level = as_level(level, "--level")
        out.check(file)
        data, source = load_table(file, [formula, partition or "", *rows.given.values()], reading)
        tree = eqlpy.betatree(
            formula,
            partition,
            data,
            link=link,
            link_phi=link_phi,
            alpha=alpha,
            bonferroni=bonferroni,
            minsize=minsize,
            maxdepth=maxdepth,
            trim=trim,
            zeros=number_or_word(zeros),
            n_jobs=n_jobs,
            **rows.given,
        )
        forms = partial(_fields, tree, level), partial(_table, tree, level), partial(_draw, tree)
        deliver(Results(tree, tree.summary, *forms, (1, 1), level, tree.converged), out, source, warnings)
