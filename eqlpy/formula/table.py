"""The user's table, read one column at a time and only when a formula asks for it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.errors import ArgumentError, InputError
from eqlpy.formula.reading import library, read_value
from eqlpy.formula.values import Factor, Value, blame


class Table:
    """Columns by name, and the labels of their rows."""

    def __init__(self, keys: Sequence[Any], fetch: Callable[[Any], Any], index: pd.Index) -> None:
        self.names = [str(key) for key in keys]
        self.index = index
        self.n_rows = len(index)
        self._keys = dict(zip(self.names, keys, strict=True))
        self._counts = Counter(self.names)
        self._fetch = fetch
        self._values: dict[str, Value] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def raw(self, name: str) -> Any:
        if self._counts[name] > 1:
            raise InputError(
                f"The data have {self._counts[name]} columns named {name!r}. Rename or drop all but one."
            )
        return self._fetch(self._keys[name])

    def column(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = read_named(self.raw(name), name, self.index)
        return self._values[name]


def read_named(column: Any, name: str, index: pd.Index) -> Value:
    with blame(name, index):
        value = read_value(column)
    return replace(value, column=name) if isinstance(value, Factor) else value


def is_partitioned(data: Any) -> bool:
    """Say whether `data` is a Dask DataFrame, without importing Dask."""
    return (
        library(data) in ("dask", "dask_expr") and hasattr(data, "npartitions") and hasattr(data, "columns")
    )


def open_table(data: Any, argument: str) -> Table:
    if isinstance(data, pd.DataFrame):
        return Table(data.columns.tolist(), data.__getitem__, data.index)
    if isinstance(data, Mapping):
        return _open_mapping(data, argument)
    if library(data) == "polars" and hasattr(data, "get_column"):
        return Table(data.columns, data.get_column, pd.RangeIndex(data.height))
    if library(data) == "pyarrow" and hasattr(data, "column_names"):
        return Table(data.column_names, data.column, pd.RangeIndex(data.num_rows))
    hint = " Call its collect() first." if hasattr(data, "collect") else ""
    if is_partitioned(data):
        hint = " Call its compute() first, or that of one of its partitions."
    raise ArgumentError(
        f"{argument} must be a pandas, polars or Arrow table or a dict of arrays, not {type(data).__name__}.{hint}"
    )


def length_of(column: Any) -> int | None:
    """Return the number of rows in a column, or None for a single value."""
    if isinstance(column, str | bytes) or not hasattr(column, "__len__") or getattr(column, "ndim", 1) == 0:
        return None
    return len(column)


def _open_mapping(data: Mapping[Any, Any], argument: str) -> Table:
    lengths = {length: key for key, column in data.items() if (length := length_of(column)) is not None}
    if len(lengths) > 1:
        shown = ", ".join(f"{key!r} has {length:,}" for length, key in lengths.items())
        raise InputError(f"The columns of {argument} differ in length: {shown}.")
    n_rows = next(iter(lengths), 1 if data else 0)

    def fetch(key: Any) -> Any:
        column = data[key]
        return np.full(n_rows, column) if length_of(column) is None else column

    return Table(list(data), fetch, pd.RangeIndex(n_rows))
