"""From a formula and a table to the arrays that a solver needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arrays import Floats, Ints
from eqlpy.errors import InputError
from eqlpy.formula.deparse import variable_name
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.frame import Rows
from eqlpy.formula.levels import used_levels
from eqlpy.formula.request import Evaluated, read_request
from eqlpy.formula.scope import FitScope
from eqlpy.formula.spec import ModelSpec
from eqlpy.formula.syntax import Node, names_in
from eqlpy.formula.table import Table, length_of, open_table
from eqlpy.formula.values import Factor, Refusal, Value, blame, describe_rows, matrix, restrict
from eqlpy.formula.variables import fitted_columns
from eqlpy.matrix import ModelMatrix

ResponseKind: TypeAlias = Literal["numeric", "boolean", "factor", "matrix"]


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of a model, as arrays that share no memory with the user's.

    Attributes
    ----------
    y
        Shape (n,), or (n, 2) for a matrix. A factor is 0 at the first of `response_levels` and 1 elsewhere.
    offset
        The sum of the ``offset()`` terms and the argument.
    index
        The user's labels of the kept rows.
    n_missing
        How many rows of the subset were dropped for a missing value.
    rows
        The positions of the selected and the kept rows in the user's table.
    padded_index
        The labels of the results of `per_row`.
    """

    X: ModelMatrix
    y: Floats
    response_kind: ResponseKind
    response_name: str
    response_levels: tuple[str, ...]
    weights: Floats | None
    offset: Floats | None
    extras: dict[str, Floats]
    index: pd.Index
    n_missing: int
    na_action: str
    spec: ModelSpec
    rows: Rows
    padded_index: pd.Index

    def per_row(self, values: ArrayLike, name: str | None = None) -> pd.Series:
        """Label a value for each kept row. Under "exclude", the rows that were dropped get NaN."""
        if self.na_action == "exclude" and self.rows.complete is not None:
            padded = np.full(len(self.padded_index), np.nan)
            padded[self.rows.complete] = values
            values = padded
        return pd.Series(np.asarray(values), index=self.padded_index.view(), name=name, copy=True)


def build_design(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    subset: Any = None,
    offset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    extras: Mapping[str, Any] | None = None,
) -> Design:
    """Evaluate an R formula on a table, as R's ``model.frame`` and ``model.matrix`` do.

    Parameters
    ----------
    formula
        R's syntax, with a response.
    data
        A pandas, polars or Arrow table, or a dict of arrays. None if `env` holds the variables.
    weights, offset
        An array, aligned by position, or a string that is a column's name or an R expression.
    subset
        Likewise, giving booleans or positions. Positions count from 0 in an array, and from 1 in a string.
    na_action
        "omit" or "exclude" drops the rows with a missing value, and "fail" refuses them.
    contrasts
        By factor: "treatment", "sum", "helmert", "SAS", "poly", or a matrix with a row for each level.
    env
        Further variables and functions, by name.
    extras
        Further arguments that are read like `weights`. Those that are None are left out.

    Examples
    --------
    >>> design = build_design("y ~ log(x) + g", {"y": [1, 3, 2], "x": [1, 1, 1], "g": ["b", "a", "b"]})
    >>> design.spec.column_names
    ('(Intercept)', 'log(x)', 'gb')
    >>> design.X.toarray()[:, 2]
    array([1., 0., 1.])
    """
    request = read_request(
        formula,
        weights=weights,
        subset=subset,
        offset=offset,
        na_action=na_action,
        contrasts=contrasts,
        env=env,
        extras=extras,
    )
    table = table_for(request.response, request.env) if data is None else open_table(data, "data")
    if not table.n_rows:
        raise InputError("The data have no rows.")
    remembered, passing = Evaluator(FitScope(table, request.env)), Evaluator(FitScope(table, request.env))
    values = Evaluated(request, request.expand(table.names), remembered, passing)
    rows = values.frame.complete_rows(values.selected)
    values.frame.census(rows).check(request.na_action)
    return assemble(values, rows, values.learn_spec(rows.keep), response_levels(values, rows.keep))


def response_levels(values: Evaluated, keep: Ints | None) -> tuple[str, ...]:
    with blame(f"the response {values.request.response_name}", values.frame.index):
        return used_levels(values.response, keep) if isinstance(values.response, Factor) else ()


def assemble(values: Evaluated, rows: Rows, spec: ModelSpec, levels: tuple[str, ...]) -> Design:
    """Encode `rows` by a spec and the `levels` of the response, which may come from a larger table."""
    request, prior, labels = values.request, values.weights, values.frame.index
    if prior is not None and (negative := restrict(prior < 0, rows.keep)).any():
        raise InputError(f"weights cannot be negative, but are in {describe_rows(labels, negative)}.")
    with blame(f"the response {request.response_name}", labels):
        y, kind = _read_response(values.response, rows, levels)
    columns = {label: fitted_columns(spec.variables[label], v) for label, v in values.predictors.items()}
    index = _labels(labels, rows.keep)
    return Design(
        X=spec.layout.encode(columns, labels, rows.keep),
        y=y,
        response_kind=kind,
        response_name=request.response_name,
        response_levels=levels,
        weights=None if prior is None else rows.take(prior),
        offset=np.sum([rows.take(part) for part in values.offsets], axis=0) if values.offsets else None,
        extras={name: rows.take(extra) for name, extra in values.extras.items()},
        index=index,
        n_missing=0 if rows.complete is None else len(rows.complete) - len(index),
        na_action=request.na_action,
        spec=spec,
        rows=rows,
        padded_index=_labels(labels, rows.selected) if request.na_action == "exclude" else index,
    )


def table_for(response: Node, env: Mapping[str, Any]) -> Table:
    """Return a table without columns that has as many rows as the response."""
    lengths = [length for name in names_in(response) if (length := length_of(env.get(name))) is not None]
    if not lengths:
        raise InputError(f"There is nowhere to find {variable_name(response):.200}. Pass its table as data.")
    return Table([], env.__getitem__, pd.RangeIndex(max(lengths)))


def _read_response(value: Value, rows: Rows, levels: tuple[str, ...]) -> tuple[Floats, ResponseKind]:
    if isinstance(value, Factor):
        return rows.take(value.per_level([level != levels[0] for level in value.levels])), "factor"
    columns = matrix(value)
    if columns.shape[1] == 1:
        return rows.take(columns[:, 0]), "boolean" if value.kind == "logical" else "numeric"
    if columns.shape[1] > 2:
        raise Refusal(
            f"there are {columns.shape[1]} columns, but a matrix must be cbind(successes, failures)."
        )
    return rows.take(columns), "matrix"


def _labels(index: pd.Index, positions: Ints | None) -> pd.Index:
    return index.copy(deep=True) if positions is None else index.take(positions)
