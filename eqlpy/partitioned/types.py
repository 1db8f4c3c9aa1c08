"""One type for each column of a Dask table, whose partitions may differ."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.formula.table import open_table, read_named, read_value
from eqlpy.formula.time_text import read_times
from eqlpy.formula.times import as_datetimes
from eqlpy.formula.values import Factor, Numbers, Time, read_number, vector

# Each kind's pandas type, which can hold NA. Numbers come in the order in which they widen.
_DTYPES = {"logical": "boolean", "integer": "Int64", "double": "float64", "text": "string"}

ColumnType: TypeAlias = str | Time | pd.CategoricalDtype


@dataclass(frozen=True)
class Survey:
    """A partition's size, the types of the columns that have values, and its least and greatest label.

    `samples` has a value of each column that has the type of the strings that Dask makes.
    """

    n_rows: int
    types: dict[str, ColumnType]
    span: tuple[Any, Any] | None
    samples: dict[str, str]


def survey(names: Sequence[str], part: pd.DataFrame) -> Survey:
    table = open_table(part, "data")
    types: dict[str, ColumnType] = {}
    samples = {}
    for name in names:
        column = table.raw(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            if len(column.dtype.categories):
                types[name] = column.dtype
        elif (present := column.notna().to_numpy()).any():
            types[name] = _kind(column, name)
            if isinstance(column.dtype, pd.StringDtype) and column.dtype.na_value is pd.NA:
                samples[name] = column.iloc[present.argmax()]
    try:
        span = (part.index.min(), part.index.max())
    except (TypeError, ValueError):
        span = None
    return Survey(len(part), types, span, samples)


def _kind(column: pd.Series, name: str) -> str | Time:
    # Only a column of objects has to be read to be known.
    first = column.notna().to_numpy().argmax()
    value = read_named(
        column if column.dtype == object else column.iloc[first : first + 1], name, column.index
    )
    return "text" if isinstance(value, Factor) else value.time or value.kind


def labels_repeat(surveys: Sequence[Survey]) -> bool:
    """Say whether a row's label may occur in another partition too, as it does when each counts from 0."""
    spans = [found.span for found in surveys if found.n_rows]
    try:
        ordered = sorted(span for span in spans if span is not None)
        return len(ordered) < len(spans) or any(a[1] >= b[0] for a, b in itertools.pairwise(ordered))
    except TypeError:
        return True


def common_types(names: Sequence[str], surveys: Sequence[Survey]) -> dict[str, ColumnType]:
    """Return one type for each column, though a partition may have another, or no values to tell by."""
    return {
        name: _common_type(name, {i: s.types[name] for i, s in enumerate(surveys) if name in s.types})
        for name in names
    }


def _sort(found: ColumnType) -> str:
    if isinstance(found, str):
        return found if found == "text" else "numbers"
    if not isinstance(found, Time):
        return "categories"
    if found.kind == "difftime":
        return "durations" if found.open else "times of day"
    return f"times in the zone {found.zone}" if found.zone else "dates or times without a zone"


def _common_type(name: str, types: Mapping[int, ColumnType]) -> ColumnType:
    sorts = {_sort(found): number for number, found in reversed(list(types.items()))}
    if len(sorts) > 1:
        found = " and ".join(f"{sort} in partition {number}" for sort, number in sorts.items())
        raise InputError(f"The column {name!r} has {found}. Give it one type, with astype().")
    if "categories" in sorts:
        return _common_categories(name, list(types.values()))
    if times := [found for found in types.values() if isinstance(found, Time)]:
        return times[0]
    return max(map(str, types.values()), key=list(_DTYPES).index, default="double")


def _common_categories(name: str, types: Sequence[Any]) -> pd.CategoricalDtype:
    """Return the categories that the column has after ``compute()``, which keeps them as they first appear."""
    lists = list(dict.fromkeys(tuple(dtype.categories.tolist()) for dtype in types))
    union, ordered = list(dict.fromkeys(itertools.chain(*lists))), all(dtype.ordered for dtype in types)
    if not any(dtype.ordered for dtype in types):
        return pd.CategoricalDtype(union)
    # Dask itself cannot join ordered categoricals that differ.
    candidates = [max(map(list, lists), key=lambda some: len(some))]
    if all(dtype.categories.is_monotonic_increasing for dtype in types):  # as astype("category") leaves them
        candidates.append(pd.Categorical(union).categories.tolist())
    for candidate in candidates:
        place = {level: i for i, level in enumerate(candidate)}
        if len(place) == len(union) and all(
            list(some) == sorted(some, key=place.__getitem__) for some in lists
        ):
            return pd.CategoricalDtype(candidate, ordered)
    raise InputError(
        f"The partitions give the ordered column {name!r} different categories. Give it one order, with "
        "astype(pandas.CategoricalDtype([...], ordered=True))."
    )


def _from_strings(column: pd.Series, wanted: str | Time) -> Numbers:
    """Read back the strings that Python writes for numbers, booleans, dates and durations."""
    text = read_value(column)
    assert isinstance(text, Factor)
    if isinstance(wanted, str):
        truths = {"True": 1.0, "False": 0.0}
        return Numbers(text.per_level([truths.get(level, read_number(level)) for level in text.levels]))
    if wanted.kind == "difftime":
        return Numbers(text.per_level(vector(read_value(pd.to_timedelta(list(text.levels))))))
    return read_times(text)


def _times(seconds: Floats, time: Time) -> Any:
    times = as_datetimes(seconds, time.zone or "UTC")
    if time.kind == "difftime":
        return times.array - pd.Timestamp(0).as_unit("us")
    return (times.tz_localize("UTC") if time.zone == "UTC" else times).array


def _conformed(column: pd.Series, name: str, wanted: ColumnType) -> Any:
    """Return a column in the wanted type, or None if it has that."""
    if not isinstance(wanted, str | Time):
        # Not astype(wanted), to which unordered categories in another order are the same.
        return column.astype("category").cat.set_categories(wanted.categories, wanted.ordered)
    if isinstance(column.dtype, pd.CategoricalDtype) or not column.notna().any():
        if isinstance(wanted, str):
            return pd.array([None] * len(column), dtype=_DTYPES[wanted])
        return _times(np.full(len(column), np.nan), wanted)
    if wanted == "text" or ((found := _kind(column, name)) == wanted and isinstance(wanted, str)):
        return None
    if column.dtype.kind in "Mm" and not isinstance(column.dtype, pd.ArrowDtype):
        return None
    values = vector(_from_strings(column, wanted) if found == "text" else read_value(column))
    return pd.array(values, dtype=_DTYPES[wanted]) if isinstance(wanted, str) else _times(values, wanted)


def conform(part: pd.DataFrame, types: Mapping[str, ColumnType]) -> pd.DataFrame:
    """Return the partition with these types. The user's is not changed."""
    out = part.copy(deep=False)
    for key in part.columns:
        if (name := str(key)) in types and (column := _conformed(part[key], name, types[name])) is not None:
            out[key] = column
    return out
