"""The arguments of `betamix` that say how many components there are, and which rows start in which."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_whole, match_arg
from eqlpy.arrays import Floats, Ints
from eqlpy.core.data import ModelData
from eqlpy.core.model_frame import FittedVariables, take
from eqlpy.errors import InputError, name_rows
from eqlpy.formula.frame import as_node
from eqlpy.formula.levels import used_levels
from eqlpy.formula.syntax import Node
from eqlpy.formula.table import Table, read_named
from eqlpy.formula.values import Factor, Value
from eqlpy.models.beta.mixture.choice import CRITERIA
from eqlpy.models.beta.mixture.search import from_labels

MOST_COMPONENTS, MOST_STARTS, MOST_PARAMETERS = 20, 1000, 500
MOST_WORK = 5 * 10**8  # rows × parameters, summed over the starts


def read_k(k: Any) -> list[int]:
    given = list(k) if isinstance(k, list | tuple | range) or getattr(k, "shape", None) else [k]
    if not given:
        raise InputError(
            "k is empty. Give the number of components, or several to choose from, as in k=[1, 2, 3]."
        )
    return list(dict.fromkeys(as_whole(each, "k", 1, MOST_COMPONENTS) for each in given))


def read_which(which: object, ks: list[int]) -> str | int:
    """Return a criterion, or the one of `ks` that is wanted."""
    if isinstance(which, numbers.Real):
        return ks[as_whole(which, "which, as a place in k,", 1, len(ks)) - 1]
    if isinstance(which, str) and which in map(str, ks):
        return int(which)
    return match_arg(which, CRITERIA, "which, unless it names one of k,")


def require_searchable(n_rows: int, sizes: Sequence[int]) -> None:
    """Refuse starts whose mixtures have these numbers of parameters, if they are too much."""
    if max(sizes) > MOST_PARAMETERS:
        raise InputError(
            f"This mixture has {max(sizes):,} parameters, and the limit is {MOST_PARAMETERS}. Use fewer components "
            "or terms, merge the levels of a factor, or let the components share it with fixed=."
        )
    if (work := n_rows * sum(sizes)) > MOST_WORK:
        raise InputError(
            f"This mixture is too large to search: its rows times its parameters, summed over all starts, come to "
            f"{work:,}, and the limit is {MOST_WORK:,}. Choose k on a sample of the rows, or lower nstart."
        )


def unit_node(ID: object, table: Table) -> Node | None:
    """Return the expression for the units, if they are given as one. R's ``~ person`` is taken too."""
    return (
        as_node(ID if ID in table else ID.strip().removeprefix("~"), table) if isinstance(ID, str) else None
    )


def _in_rows(given: Any, argument: str, data: ModelData) -> Value:
    """Return a column, an expression or an array in the rows of the model. An array may have only those."""
    variables = FittedVariables(data, "betamix")
    table, design = variables.table, variables.design
    if (node := unit_node(given, table)) is not None:
        return variables.evaluate(node)
    value = read_named(given, argument, table.index)
    if len(value) not in (table.n_rows, len(design.y)):
        raise InputError(f"{argument} has {len(value):,} values, but the data have {table.n_rows:,} rows.")
    return take(value, design.rows.keep) if len(value) == table.n_rows else value


def codes_of(value: Value, argument: str) -> Ints:
    """Number the distinct values from 0 in their order, with −1 for a missing one."""
    if isinstance(value, Factor):
        places = {level: i for i, level in enumerate(used_levels(value))}
        return np.array([*(places.get(level, -1) for level in value.levels), -1])[value.codes]
    if value.values.size != len(value):
        raise InputError(f"{argument} must have one value for each row, not several.")
    return pd.factorize(value.values.ravel(), sort=True)[0]


def _refuse(marked: np.ndarray, labels: pd.Index, what: str) -> None:
    if marked.any():
        raise InputError(what.format(name_rows(labels[marked], int(marked.sum()))))


def read_units(ID: Any, data: ModelData) -> Ints:
    codes = codes_of(_in_rows(ID, "ID", data), "ID")
    _refuse(codes < 0, data.all_rows("betamix").design.index, "ID is missing in {}. Leave those out.")
    return codes


def read_cluster(cluster: Any, data: ModelData, k: int | None) -> Floats:
    """Return the starting posteriors of the model's rows, with a row for each component."""
    value, labels = _in_rows(cluster, "cluster", data), data.all_rows("betamix").design.index
    if not isinstance(value, Factor) and value.values.size > len(value):
        shares = value.values.T
        unfit = ~((shares >= 0).all(axis=0) & (shares.sum(axis=0) > 0) & np.isfinite(shares).all(axis=0))
        _refuse(unfit, labels, "A matrix given as cluster must hold probabilities, but does not in {}.")
        count, posterior = len(shares), shares / shares.sum(axis=0)
    else:
        codes = codes_of(value, "cluster")
        _refuse(codes < 0, labels, "cluster is missing in {}. Give every row a start.")
        count, posterior = int(codes.max()) + 1, None
        if k and not isinstance(value, Factor) and np.isin(value.values, np.arange(1, k + 1)).all():
            count, codes = k, value.values.ravel().astype(np.intp) - 1  # a component may start with no rows
    if count > MOST_COMPONENTS or count != (k or count):
        raise InputError(
            f"cluster has {count:,} groups, but "
            + (f"k is {k}. Leave out one of the two." if k else f"the limit is {MOST_COMPONENTS} components.")
        )
    return from_labels(codes, count) if posterior is None else posterior
