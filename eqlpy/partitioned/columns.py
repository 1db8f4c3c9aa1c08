"""One type for each column over all partitions, which may each have another, or no values to tell by."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from eqlpy.errors import InputError
from eqlpy.formula.table import open_table, read_named, read_value
from eqlpy.formula.values import Factor, vector

# Each kind's pandas type, which can hold NA. Numbers come in the order in which they widen.
_DTYPES = {"logical": "boolean", "integer": "Int64", "double": "float64", "text": "string"}

ColumnType: TypeAlias = str | pd.CategoricalDtype


@dataclass(frozen=True)
class Survey:
    """A partition's size, the types of the columns that have values, and its least and greatest label."""

    n_rows: int
    types: dict[str, ColumnType]
    span: tuple[Any, Any] | None


def survey(names: Sequence[str], part: pd.DataFrame) -> Survey:
    table = open_table(part, "data")
    types: dict[str, ColumnType] = {}
    for name in names:
        column = table.raw(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            if len(column.dtype.categories):
                types[name] = column.dtype
        elif column.notna().any():
            types[name] = _kind(column, name)
    try:
        span = (part.index.min(), part.index.max())
    except (TypeError, ValueError):
        span = None
    return Survey(len(part), types, span)


def _kind(column: pd.Series, name: str) -> str:
    # Only a column of objects has to be read to be known.
    value = read_named(column if column.dtype == object else column.iloc[:1], name, column.index)
    return "text" if isinstance(value, Factor) else value.kind


def labels_repeat(surveys: Sequence[Survey]) -> bool:
    """Say whether a row's label may occur in another partition too, as it does when each counts from 0."""
    spans = [found.span for found in surveys if found.n_rows]
    try:
        ordered = sorted(span for span in spans if span is not None)
        return len(ordered) < len(spans) or any(a[1] >= b[0] for a, b in itertools.pairwise(ordered))
    except TypeError:
        return True


def common_types(names: Sequence[str], surveys: Sequence[Survey]) -> dict[str, ColumnType]:
    return {
        name: _common_type(name, {i: s.types[name] for i, s in enumerate(surveys) if name in s.types})
        for name in names
    }


def _common_type(name: str, types: Mapping[int, ColumnType]) -> ColumnType:
    sorts = {
        "numbers" if isinstance(t, str) and t != "text" else t if isinstance(t, str) else "categories": number
        for number, t in reversed(list(types.items()))
    }
    if len(sorts) > 1:
        found = " and ".join(f"{sort} in partition {number}" for sort, number in sorts.items())
        raise InputError(f"The column {name!r} has {found}. Give it one type, with astype().")
    if "categories" in sorts:
        return _common_categories(name, list(types.values()))
    return max(types.values(), key=list(_DTYPES).index, default="double")


def _common_categories(name: str, types: Sequence[Any]) -> pd.CategoricalDtype:
    """Return the categories that the whole column would have had in pandas."""
    lists = list(dict.fromkeys(tuple(dtype.categories.tolist()) for dtype in types))
    union, ordered = list(dict.fromkeys(itertools.chain(*lists))), all(dtype.ordered for dtype in types)
    candidates = [max(map(list, lists), key=lambda some: len(some))]
    if all(dtype.categories.is_monotonic_increasing for dtype in types):  # as astype("category") leaves them
        candidates.append(pd.Categorical(union).categories.tolist())
    for candidate in candidates:
        place = {level: i for i, level in enumerate(candidate)}
        if len(place) == len(union) and all(
            list(some) == sorted(some, key=place.__getitem__) for some in lists
        ):
            return pd.CategoricalDtype(candidate, ordered)
    if any(dtype.ordered for dtype in types):
        raise InputError(
            f"The partitions give the ordered column {name!r} different categories. Give it one order, with "
            "astype(pandas.CategoricalDtype([...], ordered=True))."
        )
    return pd.CategoricalDtype(union)


def conform(part: pd.DataFrame, types: Mapping[str, ColumnType]) -> pd.DataFrame:
    """Return the partition with these types. The user's is not changed."""
    out = part.copy(deep=False)
    for key in part.columns:
        if (wanted := types.get(str(key))) is None:
            continue
        column = part[key]
        categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if not isinstance(wanted, str):
            # Not astype(wanted), to which unordered categories in another order are the same.
            out[key] = column.astype("category").cat.set_categories(wanted.categories, wanted.ordered)
        elif categorical or not column.notna().any():
            out[key] = pd.array([None] * len(column), dtype=_DTYPES[wanted])
        elif wanted != "text" and _kind(column, str(key)) != wanted:
            out[key] = pd.array(vector(read_value(column)), dtype=_DTYPES[wanted])
    return out
