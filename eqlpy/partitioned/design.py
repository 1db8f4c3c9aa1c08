"""From a formula and a Dask table to a spec and the solver's rows.

Levels are learnt from witnesses: each partition hands over one row for each distinct value, and the code
for tables in memory runs on those few rows. So levels, their order and their contrasts cannot differ.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TypeVar

import numpy as np
import pandas as pd

from eqlpy.arrays import Data, Ints
from eqlpy.errors import InputError, warn
from eqlpy.formula import Design, ModelSpec, Terms
from eqlpy.formula.deparse import deparse
from eqlpy.formula.design import Evaluated, Request, assemble, response_levels
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.frame import Census
from eqlpy.formula.layout import fitted_columns
from eqlpy.formula.levels import check_level_count
from eqlpy.formula.scopes import FitScope, Learnt
from eqlpy.formula.syntax import Node, functions_in
from eqlpy.formula.table import Table, open_table
from eqlpy.formula.times import Clues
from eqlpy.formula.values import Factor, Numbers, Time, Value, blame, numbers, vector
from eqlpy.partitioned.partitions import Partitions
from eqlpy.partitioned.plan import Lesson, Plan, refuse_positions
from eqlpy.partitioned.rows import PartitionedRows, Piece, row_namer
from eqlpy.partitioned.strings import restored_types, warn_of_numerals
from eqlpy.partitioned.types import ColumnType, common_types, conform, labels_repeat, survey
from eqlpy.solver.rows import Block

T = TypeVar("T")


class _Undecided(Exception):
    """The unit of a variable or a result depends on all rows. The arguments say which, and give the `Clues`."""


class _PartScope(FitScope):
    """The scope of some rows. It keeps its `remarks` for the caller, and may be told not to choose units."""

    def __init__(self, table: Table, env: Mapping[str, object], decides: bool) -> None:
        super().__init__(table, env)
        self.decides = decides
        self.remarks: list[str] = []

    def decide(self, record: dict[str, Time | None], key: str, clues: Clues) -> Time:
        if not self.decides:
            raise _Undecided(record is self.learnt.times, key, clues)
        return clues.decide()

    def remark(self, message: str) -> None:
        self.remarks.append(message)


@dataclass(frozen=True, eq=False)
class _PartReader:
    """Evaluates a request on any rows of the table, with what has been learnt from all of them so far."""

    request: Request
    terms: Terms
    subset: Node | None
    types: Mapping[str, ColumnType]
    learnt: Learnt
    decides: bool = True  # whether the rows at hand may choose a unit that is still open

    def evaluator(self, part: pd.DataFrame) -> Evaluator:
        """Return an evaluator with a record of its own, since tasks may share this process."""
        scope = _PartScope(open_table(conform(part, self.types), "data"), self.request.env, self.decides)
        scope.learnt.bases.update(self.learnt.bases)
        scope.learnt.constants.update(self.learnt.constants)
        scope.learnt.times.update(self.learnt.times)
        scope.learnt.results.update(self.learnt.results)
        return Evaluator(scope)

    def values(self, part: pd.DataFrame, evaluator: Evaluator | None = None) -> Evaluated:
        evaluator = evaluator or self.evaluator(part)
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


def _attempt(function: Callable[..., T], reader: _PartReader, part: pd.DataFrame) -> T | _Undecided:
    try:
        return function(replace(reader, decides=False), part)
    except _Undecided as undecided:
        return undecided.with_traceback(None)


def _in_common_units(function: Callable[..., T], reader: _PartReader, parts: Partitions) -> list[T]:
    """Return `function` of the reader and each partition. Each unit that proves open is first learnt from all."""
    while True:
        results = parts.each(partial(_attempt, function, reader))
        asked = [result.args for result in results if isinstance(result, _Undecided)]
        if not asked:
            return [result for result in results if not isinstance(result, _Undecided)]
        is_variable, key, _ = asked[0]
        clues = reduce(Clues.plus, (some for *which, some in asked if which == [is_variable, key]))
        (reader.learnt.times if is_variable else reader.learnt.results)[key] = clues.decide()


def _firsts(values: Iterable[Value], at: Ints | slice = slice(None)) -> Ints:
    """Return the first position of each distinct combination of `values`, among those `at`."""
    keys = pd.DataFrame(
        dict(enumerate((v.codes if isinstance(v, Factor) else vector(v))[at] for v in values))
    )
    found = np.flatnonzero(~keys.duplicated())
    check_level_count(len(found) - 1)  # one may be NA
    return found


def _lesson_witnesses(lessons: Sequence[Lesson], reader: _PartReader, part: pd.DataFrame) -> pd.DataFrame:
    evaluator, positions = reader.evaluator(part), []
    for lesson in lessons:
        inputs = [evaluator.evaluate(node) for node in lesson.inputs]
        with blame(deparse(lesson.call), part.index):
            positions.append(
                _firsts(v if lesson.distinct else Numbers(numbers(v).missing() * 1.0) for v in inputs)
            )
    return part.iloc[np.unique(np.concatenate(positions))]


def _kept_witnesses(reader: _PartReader, part: pd.DataFrame) -> tuple[Census, pd.DataFrame, list[str]]:
    values = reader.values(part, evaluator := reader.evaluator(part))
    assert isinstance(evaluator.scope, _PartScope)
    rows = values.frame.complete_rows(values.selected)
    kept = np.arange(len(part)) if rows.keep is None else rows.keep
    positions = [kept[:1]]
    for label, value in [(reader.request.response_name, values.response), *values.predictors.items()]:
        if isinstance(value, Factor):
            with blame(label, part.index):
                positions.append(kept[_firsts([value], kept)])
    return values.frame.census(rows), part.iloc[np.unique(np.concatenate(positions))], evaluator.scope.remarks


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


def _read(request: Request, data: Data) -> tuple[_PartReader, Plan, Partitions, bool, list[str]]:
    """Check the request, read the columns that it needs, and find their types.

    The last two values say whether labels repeat, and which text columns may not always have been text.
    """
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
    restored = restored_types(data, surveys)
    types = common_types(plan.columns, surveys) | {
        k: found for k, found in restored.items() if found is not None
    }
    scope.learnt.times.update({k: t for k, t in types.items() if isinstance(t, Time) and not t.open})
    reader = _PartReader(replace(request, env=env, contrasts=None), terms, plan.subset, types, scope.learnt)
    unknown = [name for name, found in restored.items() if found is None]
    return reader, plan, parts.only([found.n_rows for found in surveys]), labels_repeat(surveys), unknown


def build_rows(
    request: Request, data: Data, to_block: Callable[[Design], Block]
) -> tuple[ModelSpec, PartitionedRows, Census]:
    """Do for a Dask table what `build_design` does in memory. `to_block` runs on each partition's design."""
    reader, plan, parts, repeats, unknown = _read(request, data)
    for lessons in plan.rounds:
        seen = _in_common_units(partial(_lesson_witnesses, lessons), reader, parts)
        evaluator = reader.evaluator(reader.join(seen))
        for lesson in lessons:
            evaluator.evaluate(lesson.call)
        reader = replace(reader, learnt=evaluator.scope.learnt)

    if plan.subset is not None:
        parts.only([True]).each(reader.check_subset)
    counts, witnesses, remarks = zip(*_in_common_units(_kept_witnesses, reader, parts), strict=True)
    for message in dict.fromkeys(itertools.chain(*remarks)):
        warn(message)
    namers = (row_namer(number, repeats) for number in parts.numbers)
    census = Census.total(list(map(Census.relabelled, counts, namers)))
    census.check(request.na_action)
    values = replace(reader, request=request).values(reader.join(witnesses))
    spec = values.learn_spec(None)
    warn_of_numerals(spec, unknown)

    build = partial(_build_piece, reader, spec, response_levels(values, None), to_block)
    sizes = [count.n_kept for count in counts]
    rows = PartitionedRows(parts.only(sizes).derive(build, [n for n in sizes if n]), repeats)
    if not rows.n:
        raise InputError("No rows are left to fit: every weight is zero.")
    return spec, rows, census
