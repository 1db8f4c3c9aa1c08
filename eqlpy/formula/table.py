"""The user's table, from whichever library, read one column at a time and only when a formula asks for it."""

import numbers
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, ByRow, Data
from eqlpy.errors import ArgumentError, InputError
from eqlpy.formula.deparse import format_number
from eqlpy.formula.levels import LOGICAL_LEVELS, merged
from eqlpy.formula.row_labels import RowLabels, labels_of
from eqlpy.formula.time_columns import TIME_OF_DAY, TIME_TYPES, read_ticks, read_time_objects
from eqlpy.formula.times import time_of
from eqlpy.formula.values import NULL, Factor, Kind, Numbers, Refusal, Value, blame, matrix

_KINDS: dict[str, Kind] = {"b": "logical", "i": "integer", "u": "integer", "f": "double"}
_OBJECT_KINDS: dict[str, Kind] = {"boolean": "logical", "empty": "logical", "integer": "integer"}
_NUMERIC = (numbers.Real, Decimal, np.bool_)


def library(thing: object) -> str:
    """Name the package that an object comes from, so that an optional one need not be imported to tell."""
    return type(thing).__module__.partition(".")[0]


def read_value(column: ByRow) -> Value:
    """Read an array, a series, a list or a single value. The unit of dates and durations is left open."""
    if column is None:
        return NULL
    if isinstance(column, Numbers | Factor):
        return column
    if isinstance(column, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _read_pandas(column)
    if isinstance(column, pd.DataFrame):
        return _read_frame(column)
    if library(column) == "polars" and hasattr(column, "dtype"):
        return _read_polars(column)
    if library(column) == "pyarrow" and hasattr(column, "to_pandas"):
        return _read_arrow(column)
    if isinstance(column, Mapping | Set):
        raise Refusal(f"a {type(column).__name__} is not a column. Give a list or an array.")
    return _read_array(_as_array(column))


def missing_rows(column: ByRow) -> Bools:
    """Say which rows are missing, even in a column of a type that no model could use."""
    try:
        return read_value(column).missing()
    except Refusal:
        if library(column) in ("polars", "pyarrow"):
            return np.asarray(column.is_null(), dtype=bool)
        return pd.Series(list(column) if np.ndim(column) > 1 else column).isna().to_numpy()


def _as_array(column: object) -> np.ndarray:
    if isinstance(column, np.ma.MaskedArray):
        if column.dtype.kind in "Mm":
            return np.atleast_1d(column.filled(column.dtype.type("NaT")))
        return np.where(np.ma.getmaskarray(column), np.array(None), column.data.astype(object))
    try:
        array = np.atleast_1d(np.asarray(column))
        # numpy would turn the numbers and NaNs of a list into strings if it held one word.
        if array.dtype.kind == "U" and not isinstance(column, np.ndarray):
            return np.array(column, dtype=object, ndmin=1)
    except (TypeError, ValueError) as error:
        raise Refusal(f"this cannot be read as a column ({error}).") from None
    return array


def _read_array(array: np.ndarray) -> Value:
    if array.ndim > 2 or 0 in array.shape[1:]:
        raise Refusal(f"an array of shape {array.shape} is neither a column nor a matrix.")
    if array.dtype.kind in _KINDS:
        return Numbers(array.astype(np.float64, copy=False), _KINDS[array.dtype.kind])
    if array.dtype.kind not in "OUTMm":
        raise _unusable(array.dtype)
    if array.ndim == 2:
        return _read_array(array[:, 0]) if array.shape[1] == 1 else _bind([_read_array(c) for c in array.T])
    return read_ticks(array) if array.dtype.kind in "Mm" else _read_objects(array.astype(object, copy=False))


def _bind(columns: list[Value]) -> Numbers:
    if not columns:
        raise Refusal("the table has no columns.")
    if any(map(time_of, columns)):
        raise Refusal("a matrix cannot hold dates or durations. Give each as a variable of its own.")
    return Numbers(np.hstack([matrix(column) for column in columns]))


def _read_frame(frame: pd.DataFrame) -> Numbers:
    bound = _bind([_read_pandas(column) for _, column in frame.items()])
    return replace(bound, column_names=tuple(map(str, frame.columns)))


def _read_objects(array: np.ndarray) -> Value:
    inferred = pd.api.types.infer_dtype(array, skipna=True)
    if inferred == "string":
        return _read_strings(array)
    present = ~pd.isna(array)
    types = set(map(type, array[present]))
    if any(issubclass(kind, TIME_TYPES) for kind in types):
        return read_time_objects(array, types)
    for kind in types:
        if not issubclass(kind, (*_NUMERIC, str)):
            raise _unusable(kind.__name__)
    if any(issubclass(kind, str) for kind in types):
        words = np.array([isinstance(item, str) for item in array])
        if np.array_equal(words, present):
            return _read_strings(array)
        raise Refusal(
            f"numbers are mixed with text, such as {array[words.argmax()]!r:.40} in {{rows}}. "
            "Make the text a missing value, or convert the whole column to strings.",
            words,
        )
    values = np.full(len(array), np.nan)
    try:
        values[present] = array[present]
    except OverflowError:
        raise Refusal("a number is too large for a double.") from None
    return Numbers(values, _OBJECT_KINDS.get(inferred, "double"))


def _read_strings(column: np.ndarray | pd.Series) -> Factor:
    codes, distinct = pd.factorize(column)
    return Factor(codes, tuple(map(str, distinct.tolist())), is_text=True)


def _read_pandas(column: pd.Series) -> Value:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return _read_array(column.to_numpy())
    if isinstance(dtype, pd.CategoricalDtype):
        codes = getattr(column, "array", column).codes
        return merged(
            codes, [_category_label(level) for level in dtype.categories.tolist()], bool(dtype.ordered)
        )
    if isinstance(dtype, pd.StringDtype):
        return _read_strings(column)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return read_ticks(column.to_numpy(dtype=f"M8[{dtype.unit}]"), dtype.tz)
    if isinstance(dtype, pd.PeriodDtype):
        raise Refusal(
            "periods cannot be used. Make them dates with .dt.to_timestamp(), or labels with .astype('category')."
        )
    if isinstance(dtype, pd.SparseDtype):
        return _read_array(np.asarray(column))
    if dtype.kind in _KINDS:
        return Numbers(column.to_numpy(dtype=np.float64, na_value=np.nan), _KINDS[dtype.kind])
    if isinstance(dtype, pd.ArrowDtype):
        return read_value(sys.modules["pyarrow"].array(column))
    return _read_array(np.asarray(column))


def _read_arrow(column: ByRow) -> Value:
    types, kind = sys.modules["pyarrow"].types, column.type
    if types.is_date(kind):
        return read_value(column.to_pandas(date_as_object=False))
    if not (types.is_dictionary(kind) and types.is_unsigned_integer(kind.index_type)):
        return read_value(column.to_pandas())
    if str(kind.value_type) not in ("large_string", "string_view"):
        return read_value(column.to_pandas())
    # Only polars writes such a type. It marks every Enum as ordered, and a Categorical's order is by chance.
    value = read_value(column.cast(sys.modules["pyarrow"].dictionary("int32", "large_string")).to_pandas())
    assert isinstance(value, Factor)
    return replace(value, is_text=not kind.ordered)


def _category_label(level: object) -> str:
    if isinstance(level, bool):
        return LOGICAL_LEVELS[level]
    return format_number(level) if isinstance(level, float) else str(level)


def _read_polars(column: ByRow) -> Value:
    pl = sys.modules["polars"]
    dtype = column.dtype
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        kind: Kind = "integer" if dtype.is_integer() else "double" if dtype.is_numeric() else "logical"
        return Numbers(column.cast(pl.Float64).to_numpy(), kind)
    if dtype == pl.Datetime:
        return read_ticks(column.to_numpy(), dtype.time_zone)
    if dtype == pl.Time:
        return replace(read_ticks(column.cast(pl.Int64).cast(pl.Duration("ns")).to_numpy()), time=TIME_OF_DAY)
    if dtype not in (pl.Enum, pl.String, pl.Categorical):
        return _read_array(column.to_numpy())
    # Only an Enum has an order of the user's choosing. A Categorical's is that of first appearance.
    is_text = dtype != pl.Enum
    if is_text:
        column = column.cast(pl.String)
        column = column.cast(pl.Enum(column.drop_nulls().unique()))
    codes = column.to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
    return Factor(codes, tuple(column.dtype.categories.to_list()), is_text=is_text)


def _unusable(kind: object) -> Refusal:
    return Refusal(f"values of type {kind} cannot be used. Convert them to numbers, dates or strings.")


class Table:
    """Columns by name, and the labels of their rows. `labels` knows those that the user gave."""

    def __init__(
        self,
        keys: Sequence[object],
        fetch: Callable[..., ByRow],
        index: pd.Index,
        labels: RowLabels | None = None,
    ) -> None:
        self.labels = labels or RowLabels()
        self.names = [str(key) for key in keys]
        self.index = index
        self.n_rows = len(index)
        self._keys = dict(zip(self.names, keys, strict=True))
        self._counts = Counter(self.names)
        self._fetch = fetch
        self._values: dict[str, Value] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def raw(self, name: str) -> ByRow:
        if self._counts[name] > 1:
            raise InputError(
                f"The data have {self._counts[name]} columns named {name!r}. Rename or drop all but one."
            )
        return self._fetch(self._keys[name])

    def column(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = self.read_beside(self.raw(name), name)
        return self._values[name]

    def read_beside(self, column: ByRow, name: str) -> Value:
        """Read values that go to the rows by position."""
        if length_of(column) == self.n_rows:
            self.labels.check(name, column)
        return read_named(column, name, self.index)


def read_named(column: ByRow, name: str, index: pd.Index) -> Value:
    with blame(name, index):
        value = read_value(column)
    return replace(value, column=name) if isinstance(value, Factor) else value


def is_partitioned(data: object) -> bool:
    """Say whether `data` is a Dask DataFrame, without importing Dask."""
    return (
        library(data) in ("dask", "dask_expr") and hasattr(data, "npartitions") and hasattr(data, "columns")
    )


def open_table(data: Data, argument: str) -> Table:
    if isinstance(data, pd.DataFrame):
        return Table(data.columns.tolist(), data.__getitem__, data.index, labels_of(data, argument))
    if isinstance(data, Mapping):
        return _open_mapping(data, argument)
    if library(data) == "polars" and hasattr(data, "get_column"):
        return Table(data.columns, data.get_column, pd.RangeIndex(data.height))
    if library(data) == "pyarrow" and hasattr(data, "column_names"):
        return Table(data.column_names, partial(_arrow_column, data), pd.RangeIndex(data.num_rows))
    hint = " Call its collect() first." if hasattr(data, "collect") else ""
    if is_partitioned(data):
        hint = " Call its compute() first, or that of one of its partitions."
    raise ArgumentError(
        f"{argument} must be a pandas, polars or Arrow table or a dict of arrays, not {type(data).__name__}.{hint}"
    )


def _arrow_column(table: Data, name: str) -> ByRow:
    """Return a column. One of polars' categories gets back the type by which it is known, which Parquet loses."""
    pa, column = sys.modules["pyarrow"], table.column(name)
    marks = table.schema.field(name).metadata or {}
    if pa.types.is_dictionary(column.type) and any(
        key.startswith((b"_PL_ENUM", b"_PL_CAT")) for key in marks
    ):
        return column.cast(pa.dictionary("uint32", "large_string", column.type.ordered))
    return column


def length_of(column: ByRow) -> int | None:
    """Return the number of rows in a column, or None for a single value."""
    if isinstance(column, str | bytes) or not hasattr(column, "__len__") or getattr(column, "ndim", 1) == 0:
        return None
    return len(column)


def _open_mapping(data: Mapping[object, ByRow], argument: str) -> Table:
    lengths = {length: key for key, column in data.items() if (length := length_of(column)) is not None}
    if len(lengths) > 1:
        shown = ", ".join(f"{key!r} has {length:,}" for length, key in lengths.items())
        raise InputError(f"The columns of {argument} differ in length: {shown}.")
    n_rows = next(iter(lengths), 1 if data else 0)

    def fetch(key: object) -> ByRow:
        column = data[key]
        return np.full(n_rows, column) if length_of(column) is None else column

    return Table(list(data), fetch, pd.RangeIndex(n_rows))
