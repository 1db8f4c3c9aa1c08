"""The variables of a model in the rows that it was fitted to."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from eqlpy.arrays import Ints
from eqlpy.core.data import ModelData
from eqlpy.errors import EqlWarning, InputError
from eqlpy.formula.deparse import variable_name
from eqlpy.formula.design import table_for
from eqlpy.formula.evaluate import Evaluator, FitScope
from eqlpy.formula.frame import as_node
from eqlpy.formula.levels import used_levels, with_fitted_levels
from eqlpy.formula.spec import ModelSpec
from eqlpy.formula.syntax import Name, Node, names_in
from eqlpy.formula.table import Table, open_table, read_named
from eqlpy.formula.times import as_datetimes, in_seconds
from eqlpy.formula.values import Factor, Value


def take(value: Value, rows: Ints | None) -> Value:
    """Return a value in some rows, which may repeat."""
    if rows is None:
        return value
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    return replace(value, values=value.values[rows])


def as_columns(name: str, value: Value) -> dict[str, object]:
    """Return a value as the columns of a pandas table. Those of a matrix are named as R prints them."""
    if isinstance(value, Factor):
        factor = with_fitted_levels(value, used_levels(value))
        column = pd.Categorical.from_codes(factor.codes, list(factor.levels), value.ordered)
        return {name: np.asarray(column, dtype=object) if value.is_text else column}
    values = value.values
    if values.ndim == 2:
        labels = value.column_names or map(str, range(1, values.shape[1] + 1))
        if values.shape[1] == 1:
            return {name: values[:, 0]}
        return {f"{name}.{label or i + 1}": values[:, i] for i, label in enumerate(labels)}
    if value.time is not None and value.time.kind == "difftime":
        return {name: pd.to_timedelta(in_seconds(value), "s")}
    if value.time is not None:
        return {name: as_datetimes(in_seconds(value), value.time.zone or "UTC")}
    if value.kind != "double" and np.all(np.abs(values) < 2**53):
        return {name: values.astype(bool if value.kind == "logical" else np.int64)}
    return {name: values}


class FittedVariables:
    """Evaluates expressions as the fit did, and keeps its rows, with those of weight zero."""

    def __init__(self, data: ModelData, purpose: str) -> None:
        self.design = data.all_rows(purpose).design
        if data.record is None:
            raise InputError(f"The model {data.spec.formula} is part of another. Give {purpose} that one.")
        self.arguments = data.record.arguments
        self.specs: list[ModelSpec] = [data.spec, *([data.dispersion.design.spec] if data.dispersion else [])]
        self._env, terms = self.arguments["env"] or {}, data.spec.terms
        assert terms.response is not None
        self.table: Table = (
            table_for(terms.variables[terms.response], self._env)
            if self.arguments["data"] is None
            else open_table(self.arguments["data"], "data")
        )
        self._evaluators = [
            Evaluator(FitScope(self.table, self._env, deepcopy(s.learnt))) for s in self.specs
        ]

    def evaluate(self, node: Node, part: int = 0) -> Value:
        """Return the value of an expression, which may name any column of the table."""
        with warnings.catch_warnings(action="ignore", category=EqlWarning):  # the fit has given them
            value = self._evaluators[part].evaluate(node)
        if len(value) != self.table.n_rows:
            raise InputError(
                f"{variable_name(node):.200} has {len(value):,} values, but the data have "
                f"{self.table.n_rows:,} rows."
            )
        return take(value, self.design.rows.keep)

    def predictors(self) -> dict[str, Value]:
        """Return the columns that the terms and offsets of every part read, by their plain names.

        With any of them replaced or cut to other rows, this is still a table that `target_of` takes.
        """
        found: dict[str, Value] = {}
        for part, spec in enumerate(self.specs):
            nodes = [*(spec.terms.variables[label] for label in spec.variables), *spec.offsets.values()]
            for name in (name for node in nodes for name in names_in(node)):
                if name not in found and name not in spec.learnt.constants:
                    found[name] = self.evaluate(Name(name), part)
        return found

    def argument(self, name: str) -> Value | None:
        """Return the values of the call's ``"weights"`` or ``"offset"``, if it had any."""
        if isinstance(given := self.arguments[name], str):
            return self.evaluate(as_node(given, self.table))
        if given is None:
            return None
        return take(read_named(given, name, self.table.index), self.design.rows.keep)

    def _frame_values(self, more: Iterable[Node]) -> Iterator[tuple[str, Value]]:
        for part, spec in enumerate(self.specs):
            for node in spec.terms.variables.values():
                yield variable_name(node), self.evaluate(node, part)
        for node in more:
            yield variable_name(node), self.evaluate(node)
        for name in ("weights", "offset"):
            if (value := self.argument(name)) is not None:
                yield f"({name})", value

    def frame(self, more: Iterable[Node] = ()) -> pd.DataFrame:
        """Return R's model frame: the response, each variable and any `more`, the weights and the offset."""
        columns: dict[str, object] = {}
        for name, value in self._frame_values(more):
            columns |= as_columns(name, value)
        return pd.DataFrame(columns, copy=True).set_axis(self.design.index.view())
