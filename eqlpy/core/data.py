"""The one step from a model's formula, table and row arguments to what its solver and its result need."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import ByRow, Data, Floats, Ints
from eqlpy.core.call import CallRecord
from eqlpy.core.inputs import as_start, check_range, describe_call, fitting_rows, whole_block
from eqlpy.core.submodels import regress
from eqlpy.errors import FormulaError, InputError
from eqlpy.families import Family, Link
from eqlpy.families.extended import takes_successes
from eqlpy.formula import Design, ModelSpec, build_design
from eqlpy.formula.design import build_designs, read_request
from eqlpy.formula.limits import MAX_COLUMNS
from eqlpy.formula.table import is_partitioned
from eqlpy.parallel import as_jobs
from eqlpy.solver.rows import Block, Rows


class AllRows(NamedTuple):
    """Every row of a model in memory, with those of weight zero."""

    design: Design
    block: Block

    def series(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.design.index, copy=True)

    def used(self) -> Block:
        """Return the rows of positive weight."""
        weights = self.block.weights
        return self.block if weights is None or weights.all() else self.block.take(np.flatnonzero(weights))

    def model_matrix(self) -> pd.DataFrame:
        return pd.DataFrame(
            self.block.X.toarray(), self.design.index.view(), list(self.design.spec.column_names)
        )


def _column_sums(block: Block) -> Floats:
    return block.X.tdot(np.ones((1, len(block.y))))[0]


def _onto_kept(kept: Ints, mix: Floats, block: Block) -> Block:
    return replace(block, X=block.X.select(kept), y=block.X.dot(mix[None])[0])


@dataclass(frozen=True, eq=False)
class ModelData:
    """A model's data. Sums over `rows` work on any table; `all_rows` needs one in memory."""

    spec: ModelSpec
    rows: Rows
    response_name: str
    n_missing: int
    n_weightless: int  # rows of weight zero
    start: Floats | None
    row_arguments: Mapping[str, object]  # as a call shows them
    mean: AllRows | None  # unless the table is partitioned
    record: CallRecord | None = None  # the call of `prepare` that gives these rows
    dispersion: AllRows | None = None  # the same rows under a `dformula`

    @property
    def has_offset(self) -> bool:
        return bool(self.spec.offsets) or self.spec.array_offset

    @property
    def in_memory(self) -> bool:
        return self.mean is not None

    @property
    def specs(self) -> tuple[ModelSpec, ...]:
        """That of the mean, and that of any dispersion."""
        return (self.spec,) if self.dispersion is None else (self.spec, self.dispersion.design.spec)

    def column_means(self) -> Floats:
        """Return the plain means of the mean's columns. In memory, the rows of weight zero count too."""
        if self.mean is None:
            return self.rows.reduce(_column_sums) / self.rows.n
        return _column_sums(self.mean.block) / len(self.mean.block.y)

    def dependence(self, part: int, kept: Ints, sizes: Floats | None = None) -> tuple[Floats, Floats]:
        """Return a mix of a part's aliased columns, each over its size, and the mix of the `kept` that equals it.

        One arbitrary mix stands for them all: a row that breaks any dependence breaks that of the mix.
        """
        rows = Rows(self.all_rows("predict()", part).block.split()) if part else self.rows
        mix, stand_in = np.random.default_rng(0).uniform(1, 2, rows.p), np.zeros(rows.p)
        mix /= 1 if sizes is None else sizes
        mix[kept] = 0
        stand_in[kept] = regress(rows.derive(partial(_onto_kept, kept, mix)))[1]
        return mix, stand_in

    def all_rows(self, purpose: str, part: int = 0) -> AllRows:
        """Return every row of a `part`, or for a partitioned table refuse `purpose`, the name that the user called."""
        if self.mean is None:
            raise InputError(
                f"{purpose} needs every row in memory, but the model was fitted to a Dask table. Pass the rows "
                "that you want to predict(), as in predict(table.partitions[0].compute()), or fit table.compute()."
            )
        held = self.dispersion if part else self.mean
        assert held is not None
        return held

    def call_of(self, function: Callable[..., object], *left_out: str, **own: object) -> CallRecord:
        """Return the call of `function` on these rows, with its `own` arguments."""
        assert self.record is not None
        shared = {name: value for name, value in self.record.arguments.items() if name not in left_out}
        return CallRecord(function, shared | own, self.record.r_version)

    def read_again(self, **changes: object) -> ModelData:
        """Read the same table with another `formula`, `subset` or other argument of `prepare`."""
        assert self.record is not None
        return self.record.changed(**changes).run()

    @property
    def dformula(self) -> str | None:
        return self.specs[1].formula if self.specs[1:] else None

    def call(self, function: str, family: str) -> str:
        return describe_call(function, self.spec.formula, family, **self.row_arguments)


def prepare(
    formula: str,
    data: Data,
    *,
    link: Link,
    family_name: str,
    check: Callable[[Rows, str], None] | None = None,
    counts_successes: bool = False,
    weights: ByRow = None,
    subset: ByRow = None,
    offset: ByRow = None,
    na_action: str = "omit",
    start: Any = None,
    etastart: ByRow = None,
    mustart: ByRow = None,
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    dformula: str | None = None,
    phistart: ByRow = None,
    two_parts: bool = False,
) -> ModelData:
    """Read and check a model's data. The arguments from `weights` on are those of `glm`.

    `check` gets the rows and the name of the response, and refuses a response that the model cannot take.
    `family_name` is for messages. With `counts_successes`, the response may be a factor or two columns.
    A `dformula` adds a design for the dispersion, and drops the rows that lack one of its variables.
    With `two_parts`, that design is what follows a ``|`` in the formula, or else the intercept.
    """
    as_jobs(n_jobs)  # refuse a bad one before the table is read
    row_arguments = {"weights": weights, "subset": subset, "offset": offset}
    extras = {"etastart": etastart, "mustart": mustart}
    arguments = {
        **row_arguments,
        "na_action": na_action,
        "contrasts": contrasts,
        "env": env,
        "extras": {**extras, "phistart": phistart},
    }
    to_block = partial(whole_block, link=link, counts_successes=counts_successes, family_name=family_name)
    rows: Rows
    dispersion = None
    if is_partitioned(data):
        if dformula is not None:
            raise InputError(
                "A model for the dispersion (dglm, or dformula=) needs every row in memory, but the data are a "
                "Dask table. Pass table.compute(), or only the columns that the formulas name."
            )
        from eqlpy.partitioned.design import build_rows

        request = read_request(formula, **arguments)
        spec, rows, census = build_rows(request, data, to_block)
        response, n_missing, n_kept, held = request.response_name, census.n_missing, census.n_kept, None
    else:
        if dformula is None and not two_parts:
            design = build_design(formula, data, **arguments)
        else:
            design, second = build_designs(formula, data, dformula, **arguments)
        held = AllRows(design, to_block(design))
        if dformula is not None or two_parts:
            dispersion = AllRows(
                second, replace(held.block, X=second.X, offset=second.offset, eta_start=None)
            )
        spec, rows = design.spec, fitting_rows(held.block, n_jobs)
        response, n_missing, n_kept = design.response_name, design.n_missing, len(design.y)
    if rows.p > MAX_COLUMNS and rows.p >= rows.n:
        widest = spec.term_labels[np.bincount(spec.assign)[1:].argmax()]
        raise FormulaError(
            f"With {widest:.200}, the model has {rows.p:,} columns for {rows.n:,} rows. More than {MAX_COLUMNS:,} "
            "columns need more rows than that. Leave out columns of identifiers, or convert numbers that were read "
            "as text."
        )
    if check is not None:
        check(rows, response)
    start = as_start(start, spec.column_names)
    shown = {
        name: v if isinstance(v, str) else "<values>" for name, v in row_arguments.items() if v is not None
    }
    given = {"formula": formula, "data": data, **row_arguments, "na_action": na_action, "start": start}
    again = partial(
        prepare,
        link=link,
        family_name=family_name,
        counts_successes=counts_successes,
        dformula=dformula,
        two_parts=two_parts,
    )
    record = CallRecord.of(again, {**given, **extras, "contrasts": contrasts, "env": env, "n_jobs": n_jobs})
    return ModelData(spec, rows, response, n_missing, n_kept - rows.n, start, shown, held, record, dispersion)


def prepare_for(family: Family, formula: str, data: Data, **arguments: Any) -> ModelData:
    """Call `prepare` with a family's link, and check the response against its range."""
    name = f"The {family.family} family" if not family.params else family.call
    return prepare(
        formula,
        data,
        link=family.link_function,
        family_name=name,
        check=lambda rows, response: check_range(rows, response, family.support, name),
        counts_successes=takes_successes(family),
        **arguments,
    )
