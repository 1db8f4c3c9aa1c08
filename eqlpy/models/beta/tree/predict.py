"""Predictions of a tree: each row goes to its leaf, whose fit predicts for it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_floats
from eqlpy.arrays import Data, Ints
from eqlpy.core.model_frame import take
from eqlpy.errors import EqlWarning, InputError, name_rows, warn
from eqlpy.formula.syntax import names_in
from eqlpy.formula.table import Table, open_table, read_named
from eqlpy.models.beta.result import BetaFit
from eqlpy.models.beta.tree.nodes import TreeNode, route
from eqlpy.models.beta.tree.partition import Partition

TYPES = (
    "response",
    "node",
    "link",
    "precision",
    "variance",
    "parameters",
    "quantile",
    "density",
    "probability",
)


def leaves_of(nodes: Mapping[int, TreeNode], partition: Partition, newdata: Data) -> pd.Series:
    """Return the number of each new row's leaf, or 0 if it has none."""
    table = open_table(newdata, "newdata")
    values = partition.encode(
        table, dict.fromkeys(node.split.variable for node in nodes.values() if node.split)
    )
    ends = route(nodes, partition, values, table.n_rows)
    for id in np.unique(ends).tolist():
        if (split := nodes[id].split) is not None:
            if (unplaced := (ends == id) & ~np.isnan(values[split.variable])).any():
                warn(
                    f"Node {id} is split by {split.variable}, and had no row with the level of "
                    f"{name_rows(table.index[unplaced], int(unplaced.sum()))}. The result is NaN there."
                )
            ends[ends == id] = 0
    return pd.Series(ends, table.index.copy())


def _columns_of(fit: BetaFit, table: Table) -> Iterator[str]:
    for node in (node for part in fit.parts for node in part.spec.expressions):
        yield from filter(table.__contains__, names_in(node))


def _some_rows(newdata: Data, fit: BetaFit, rows: Ints) -> Data:
    if isinstance(newdata, pd.DataFrame):
        return newdata.iloc[rows]
    table = open_table(newdata, "newdata")
    columns = {
        name: take(read_named(table.raw(name), name, table.index), rows) for name in _columns_of(fit, table)
    }
    return columns or pd.DataFrame(index=rows)


def _is_elementwise(type: str, at: ArrayLike | None, elementwise: bool | None, n: int) -> bool:
    """Decide for all rows at once whether `at` has a value for each, since a leaf could have as many by chance."""
    count = 1 if at is None else as_floats(at, "at").size
    if elementwise is None:
        return count == n > 1 and (type != "quantile" or isinstance(at, pd.Series))
    if as_flag(elementwise, "elementwise") and count not in (1, n):
        raise InputError(f"elementwise=True needs {n:,} values in at, one for each row, not {count:,}.")
    return bool(elementwise) and count > 1


def predict_by_leaf(
    nodes: Mapping[int, TreeNode],
    leaves: pd.Series,
    newdata: Data,
    type: str,
    at: ArrayLike | None,
    elementwise: bool | None,
    **uncertainty: Any,
) -> pd.Series | pd.DataFrame:
    """Predict for rows whose `leaves` are known: those of `newdata`, or else of the fit. 0 gives NaN."""
    ids, found = leaves.to_numpy(), []
    each = _is_elementwise(type, at, elementwise, len(ids))
    for id in np.unique(ids[ids > 0]).tolist():
        rows, fit = np.flatnonzero(ids == id), nodes[id].fit
        values = fit.predict(
            None if newdata is None else _some_rows(newdata, fit, rows),
            type,
            at=np.asarray(at)[rows] if each else at,
            elementwise=None if at is None and elementwise is None else each,
            **uncertainty,
        )
        found.append(values.set_axis(rows))
    if not found:  # only the shape is wanted
        with warnings.catch_warnings(action="ignore", category=EqlWarning):
            shape = {"at": None if each else at, "elementwise": None if at is None else False, **uncertainty}
            found = [nodes[1].fit.predict(newdata, type, **shape)[:0]]
    return pd.concat(found).reindex(range(len(ids))).set_axis(leaves.index)
