"""From a formula and a Dask table to a spec and the solver's rows.

Levels are learnt from witnesses: each partition hands over one row for each distinct value, and the code
for tables in memory runs on those few rows. So levels, their order and their contrasts cannot differ.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from eqlpy.arrays import Data, Ints
from eqlpy.errors import InputError
from eqlpy.formula import Design, ModelSpec, Terms
from eqlpy.formula.deparse import deparse
from eqlpy.formula.design import Evaluated, Request, assemble, response_levels
from eqlpy.formula.evaluate import Evaluator, FitScope, Learnt
from eqlpy.formula.frame import Census
from eqlpy.formula.layout import fitted_columns
from eqlpy.formula.levels import check_level_count
from eqlpy.formula.syntax import Node, functions_in
from eqlpy.formula.table import open_table, read_named, read_value
from eqlpy.formula.values import Factor, Numbers, Value, blame, numbers, vector
from eqlpy.partitioned.partitions import Partitions
from eqlpy.partitioned.plan import Lesson, Plan, refuse_positions
from eqlpy.partitioned.rows import PartitionedRows, Piece, row_namer
from eqlpy.solver.rows import Block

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
    """Return one type for each column, though a partition may have another, or no values to tell by."""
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


@dataclass(frozen=True, eq=False)
class _PartReader:
    """Evaluates a request on any rows of the table, with what has been learnt from all of them so far."""

    request: Request
    terms: Terms
    subset: Node | None
    types: Mapping[str, ColumnType]
    learnt: Learnt

    def evaluator(self, part: pd.DataFrame) -> Evaluator:
        """Return an evaluator with a record of its own, since tasks may share this process."""
        scope = FitScope(open_table(conform(part, self.types), "data"), self.request.env)
        scope.learnt.bases.update(self.learnt.bases)
        scope.learnt.constants.update(self.learnt.constants)
        return Evaluator(scope)

    def values(self, part: pd.DataFrame) -> Evaluated:
        evaluator = self.evaluator(part)
        return Evaluated(self.request, self.terms, evaluator, evaluator)

    def check_subset(self, part: pd.DataFrame) -> None:
        if self.subset is not None:
            value = self.evaluator(part).evaluate(self.subset)
            if isinstance(value, Numbers) and value.kind != "logical":
                refuse_positions(self.subset)

    def join(self, witnesses: Sequence[pd.DataFrame]) -> pd.DataFrame:
        parts = [conform(part, self.types) for part in witnesses if len(part)]
        # Some functions would take a column of one row for a single number.
        return pd.concat(parts * 2 if len(parts) == 1 else parts)


def _firsts(values: Iterable[Value], at: Ints | slice = slice(None)) -> Ints:
    """Return the first position of each distinct combination of `values`, among those `at`."""
    keys = pd.DataFrame(
        dict(enumerate((v.codes if isinstance(v, Factor) else vector(v))[at] for v in values))
    )
    found = np.flatnonzero(~keys.duplicated())
    check_level_count(len(found) - 1)  # one may be NA
    return found


def _lesson_witnesses(reader: _PartReader, lessons: Sequence[Lesson], part: pd.DataFrame) -> pd.DataFrame:
    evaluator, positions = reader.evaluator(part), []
    for lesson in lessons:
        inputs = [evaluator.evaluate(node) for node in lesson.inputs]
        with blame(deparse(lesson.call), part.index):
            positions.append(
                _firsts(v if lesson.distinct else Numbers(numbers(v).missing() * 1.0) for v in inputs)
            )
    return part.iloc[np.unique(np.concatenate(positions))]


def _kept_witnesses(reader: _PartReader, part: pd.DataFrame) -> tuple[Census, pd.DataFrame]:
    values = reader.values(part)
    rows = values.frame.complete_rows(values.selected)
    kept = np.arange(len(part)) if rows.keep is None else rows.keep
    positions = [kept[:1]]
    for label, value in [(reader.request.response_name, values.response), *values.predictors.items()]:
        if isinstance(value, Factor):
            with blame(label, part.index):
                positions.append(kept[_firsts([value], kept)])
    return values.frame.census(rows), part.iloc[np.unique(np.concatenate(positions))]


def _build_piece(
    reader: _PartReader,
    spec: ModelSpec,
    levels: tuple[str, ...],
    to_block: Callable[[Design], Block],
    part: pd.DataFrame,
    n_kept: int,
) -> Piece | None:
    values = reader.values(part)
    rows = values.frame.complete_rows(values.selected)
    kept = slice(None) if rows.keep is None else rows.keep
    # A piece is built again after a worker's death, from files that someone may have written since.
    if values.frame.census(rows).n_kept != n_kept or any(
        (fitted_columns(spec.variables[label], value)[kept] < 0).any()
        for label, value in values.predictors.items()
        if isinstance(value, Factor)
    ):
        raise InputError("The Dask table has changed since the model first read it. Fit the model again.")
    blocks = to_block(assemble(values, rows, spec, levels)).split()
    return Piece(blocks) if blocks else None


def _read(request: Request, data: Data) -> tuple[_PartReader, Plan, Partitions, bool]:
    """Check the request, read the columns that it needs, and find their types."""
    header = open_table(pd.DataFrame(columns=data.columns), "data")
    terms, scope = request.expand(header.names), FitScope(header, request.env)
    plan = Plan(request, terms, Evaluator(scope))
    functions = {name for node in plan.nodes for name in functions_in(node)}
    env: dict[str, object] = {name: scope.function(name) for name in functions if scope.function(name)}
    for name in plan.names - set(header.names):
        if name in request.env and not callable(request.env[name]):
            env.setdefault(name, request.env[name])
            scope.variable(name)
    needed = data[[key for key in data.columns.unique() if str(key) in plan.names]]
    parts = Partitions(lazy := needed.to_delayed(), range(len(lazy)))
    surveys = parts.each(partial(survey, plan.columns))
    if not any(found.n_rows for found in surveys):
        raise InputError("The data have no rows.")
    types = common_types(plan.columns, surveys)
    reader = _PartReader(replace(request, env=env, contrasts=None), terms, plan.subset, types, scope.learnt)
    return reader, plan, parts.only([found.n_rows for found in surveys]), labels_repeat(surveys)


def build_rows(
    request: Request, data: Data, to_block: Callable[[Design], Block]
) -> tuple[ModelSpec, PartitionedRows, Census]:
    """Do for a Dask table what `build_design` does in memory. `to_block` runs on each partition's design."""
    reader, plan, parts, repeats = _read(request, data)
    for lessons in plan.rounds:
        evaluator = reader.evaluator(reader.join(parts.each(partial(_lesson_witnesses, reader, lessons))))
        for lesson in lessons:
            evaluator.evaluate(lesson.call)
        reader = replace(reader, learnt=evaluator.scope.learnt)

    if plan.subset is not None:
        parts.only([True]).each(reader.check_subset)
    counts, witnesses = zip(*parts.each(partial(_kept_witnesses, reader)), strict=True)
    namers = (row_namer(number, repeats) for number in parts.numbers)
    census = Census.total(list(map(Census.relabelled, counts, namers)))
    census.check(request.na_action)
    values = replace(reader, request=replace(request, subset=None)).values(reader.join(witnesses))
    spec = values.learn_spec(None)

    build = partial(_build_piece, reader, spec, response_levels(values, None), to_block)
    sizes = [count.n_kept for count in counts]
    rows = PartitionedRows(parts.only(sizes).derive(build, [n for n in sizes if n]), repeats)
    if not rows.n:
        raise InputError("No rows are left to fit: every weight is zero.")
    return spec, rows, census
