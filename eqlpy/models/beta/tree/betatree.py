"""Beta regression trees, as in R's betareg."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from eqlpy.arguments import as_flag, as_number, as_whole, public
from eqlpy.arrays import ByRow, Data, Floats, Ints
from eqlpy.core.call import CallRecord
from eqlpy.core.data import ModelData
from eqlpy.core.inputs import describe_call
from eqlpy.errors import ConvergenceWarning, InputError, warn
from eqlpy.families import Link
from eqlpy.models.beta.betareg import betareg
from eqlpy.models.beta.equations import BetaBlock
from eqlpy.models.beta.inputs import (
    CONTROL,
    check_estimable,
    read_control,
    read_links,
    read_zeros,
)
from eqlpy.models.beta.result import BetaFit, beta_problem
from eqlpy.models.beta.solve import BetaProblem, fit_beta
from eqlpy.models.beta.tree.grow import Grower, Growth
from eqlpy.models.beta.tree.nodes import subset_of
from eqlpy.models.beta.tree.reading import read_tree_data
from eqlpy.models.beta.tree.result import BetaTree
from eqlpy.models.beta.tree.search import Fitter
from eqlpy.models.beta.tree.text import CHOSEN
from eqlpy.parallel import as_jobs, one_blas_thread
from eqlpy.solver.scoring import Control

MOST_COEFFICIENTS = 100  # in a node
MOST_CELLS = 10**7  # rows times coefficients


def _read_growth(alpha: object, bonferroni: object, maxdepth: object, trim: object) -> Growth:
    if not 0 < as_number(alpha, "alpha") <= 1:
        raise InputError(f"alpha must be above 0 and at most 1, such as 0.05, not {alpha!r}.")
    if not 0 <= as_number(trim, "trim") <= 0.5:
        raise InputError(f"trim is a share of a node's rows from 0 to 0.5, such as 0.1, not {trim!r}.")
    unlimited = maxdepth is None or (isinstance(maxdepth, float) and maxdepth == np.inf)
    depth = None if unlimited else as_whole(maxdepth, "maxdepth", 1)
    return Growth(
        as_number(alpha, "alpha"), as_flag(bonferroni, "bonferroni"), 0, depth, as_number(trim, "trim")
    )


def _least_size(minsize: object, n_coefficients: int) -> float:
    if not n_coefficients:
        raise InputError(
            "The model has no coefficients, so nothing could differ between the leaves of a tree."
        )
    if minsize is None:
        return 10 * n_coefficients
    if (size := as_number(minsize, "minsize")) <= n_coefficients:
        raise InputError(
            f"minsize={size:g} is too small: a node has {n_coefficients} coefficients, and needs more rows than "
            f"that. The default is {10 * n_coefficients}."
        )
    return size


def _check_size(data: ModelData) -> None:
    rows, columns = data.rows.n, sum(data.all_rows("betatree", part).block.X.shape[1] for part in (0, 1))
    if columns > MOST_COEFFICIENTS:
        raise InputError(
            f"The model has {columns:,} coefficients, and the limit for each node of a tree is {MOST_COEFFICIENTS}. "
            "Use fewer terms, or merge the levels of the largest factor."
        )
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"With {rows:,} rows and {columns} coefficients the tree is too large to search: the limit for their "
            f"product is {MOST_CELLS:,}. Use fewer terms, or grow it on a sample of the rows."
        )


def _node_fit(
    data: ModelData, root: BetaProblem, control: Control, note: str, id: int, rows: Ints, coefficients: Floats
) -> BetaFit:
    """Return a node's result, as `betareg` would give it for these rows."""
    links, data = root.links, data if id == 1 else subset_of(data, rows)
    problem = beta_problem(data, links, root.jobs, [basis.triangle.kept for basis in root.bases])
    start = np.zeros(sum(basis.triangle.p for basis in root.bases))
    start[np.append(root.bases[0].triangle.kept, data.rows.p + root.bases[1].triangle.kept)] = coefficients
    solution = fit_beta(problem, "ML", control) if id == 1 else fit_beta(problem, "ML", CONTROL, start)
    given = {
        "link": links.mean,
        "link_phi": links.precision,
        "control": None if control == CONTROL else control,
    }
    shown = {
        **data.row_arguments,
        "subset": f"<node {id}>",
        "link": None if links.mean.name == "logit" else links.mean.name,
        "link_phi": links.precision.name,
    }
    return BetaFit(
        data,
        data.call_of(betareg, "etastart", "mustart", "start", **given),
        describe_call("betareg", data.spec.formula, None, **shown),
        "ML",
        False,
        " ".join(filter(None, [note, CHOSEN * (id > 1)])),
        solution,
        control,
    )


@public
def betatree(
    formula: str,
    partition: str | None = None,
    data: Data = None,
    *,
    subset: ByRow = None,
    na_action: str = "omit",
    weights: ByRow = None,
    offset: ByRow = None,
    link: str | Link = "logit",
    link_phi: str | Link = "log",
    alpha: float = 0.05,
    bonferroni: bool = True,
    minsize: float | None = None,
    maxdepth: int | None = None,
    trim: float = 0.1,
    zeros: str | float = "error",
    control: Control | Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
) -> BetaTree:
    """Split the rows into groups that differ in their beta regression (Grün, Kosmidis and Zeileis 2012).

    Each node is fitted, and its scores are tested for a change along each partitioning variable. If one is
    significant, the node is cut by the variable of the least p-value, where the two sides have the greatest
    likelihood (Zeileis, Hothorn and Hornik 2008). A cut is passed over if a side cannot be fitted, as when a
    regressor is constant there. Nothing is pruned, and the order of the rows does not count.

    To save time, a cut is not fitted if a quadratic approximation from a neighbouring fit, with its gain doubled,
    puts it below the best. That is a safe margin in practice, but no proof.

    A node may have 100 coefficients, and the rows times the coefficients may be ten million.

    Parameters
    ----------
    formula
        The model of each node: ``"y ~ x"``, or ``"y ~ x | z"`` with a model for the precision. The partition may
        be a third part, as in ``"y ~ x | z | c1 + c2"``.
    partition
        The variables to split by, such as ``"~ c1 + c2"``; ``"~ ."`` is all columns that the model does not use.
        Text and booleans are factors. A factor without an order may have 12 levels, and an ``ordered()`` one any
        number. The test is cautious for a number with few values; ``ordered()`` gives it the test of a factor.
    data
        A pandas or polars table, or a dict of arrays. It is never changed.
    subset, na_action, offset, link, zeros, control, env, n_jobs
        As in `betareg`. A row that lacks a partitioning variable is incomplete too.
    weights
        Case weights: a row of weight 2 counts twice, in the tests and in the size of a node.
    link_phi
        For the precision: ``"log"``, ``"identity"`` or ``"sqrt"``.
    alpha
        The level of the tests in each node.
    bonferroni
        Adjust the p-values of a node for the number of variables that it tests.
    minsize
        The least size of a node; by default ten times the number of its coefficients.
    maxdepth
        The greatest depth, where the root has depth 1. By default there is none.
    trim
        The share of a node at each end of a numeric variable where the test does not look for a change.

    Returns
    -------
    BetaTree
        `coef` gives a row for each leaf, `splits` a row for each cut, and `nodes` each node with its own `fit`.
        The standard errors of a leaf ignore that the same data chose the splits.

    Notes
    -----
    The test statistics are R's, unless a numeric variable has ties. R's tree then depends on the order of the rows.
    `sctest` describes the p-values.

    The search is drawn to heaps of equal responses, such as recoded zeros, and printing names a leaf that consists
    mostly of one. The time grows with the numbers of rows and of leaves.

    Without `partition`, the formula needs three parts, whereas R takes its last part as the partition. A `minsize`
    that does not exceed the number of coefficients raises an error. If the root is too small to test, the printed
    tree says so. Unlike in R, `predict` also works without new rows, and for "parameters".

    References
    ----------
    Grün, Kosmidis and Zeileis (2012); Zeileis, Hothorn and Hornik (2008); `betatree` in R's package betareg.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> tree = betatree("y ~ x", "~ age + noise + region", datasets.load("simulated_tree_shares"))
    >>> [leaf.rules for leaf in tree.leaves]
    [('region in east, south',), ('region in north, west', 'age <= 49.24'), ('region in north, west', 'age > 49.24')]
    """
    links = read_links(link, link_phi)
    growth, jobs = _read_growth(alpha, bonferroni, maxdepth, trim), as_jobs(n_jobs)
    policy, settings = read_zeros(zeros), read_control(control, CONTROL)
    rows = {"weights": weights, "subset": subset, "offset": offset, "na_action": na_action, "env": env}
    read = read_tree_data(formula, partition, data, links.mean, policy, **rows)
    _check_size(read.root)
    problem = beta_problem(read.root, links, jobs)
    check_estimable(problem, read.root.response_name)
    kept = [basis.triangle.kept for basis in problem.bases]
    growth = growth._replace(minsize=_least_size(minsize, sum(map(len, kept))))

    # A cut must not be passed over, or lose, only because `control` stopped its fit early.
    strict = Control(min(settings.epsilon, CONTROL.epsilon), max(settings.maxit, CONTROL.maxit))
    mean, precision = (read.root.all_rows("betatree", part).block for part in (0, 1))
    block = BetaBlock.of(mean, precision.X, precision.offset)
    with one_blas_thread(), np.errstate(all="ignore"):
        grower = Grower.of(block, kept, read.partition, growth, Fitter(links, strict, jobs))
        root = fit_beta(BetaProblem.of(grower.block, links, jobs), "ML", strict)
        nodes = grower.grow(root, partial(_node_fit, read.root, problem, settings, read.note))
    own: dict[str, object] = {
        "link": link,
        "link_phi": link_phi,
        "alpha": alpha,
        "bonferroni": bonferroni,
        "minsize": minsize,
    }
    own |= {"maxdepth": growth.maxdepth, "trim": trim, "zeros": policy, "n_jobs": n_jobs}
    own |= {"control": None if settings == CONTROL else settings}
    record = CallRecord(betatree, {**read.arguments, **own})
    tree = BetaTree(read.data, record, read.formula, nodes, growth, read.note, read.partition)
    for message in tree.warnings:
        warn(message, ConvergenceWarning)
    return tree
