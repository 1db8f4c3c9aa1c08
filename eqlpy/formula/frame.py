"""R's model frame: everything that has a value for each row, and the choice of the rows to use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, ByRow, Floats, Ints
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.functions.timed import refuse_unit
from eqlpy.formula.functions.vectors import positions_of
from eqlpy.formula.parser import parse_expression
from eqlpy.formula.syntax import Name, Node
from eqlpy.formula.table import Table, read_named
from eqlpy.formula.times import noun, time_of
from eqlpy.formula.values import Factor, Numbers, Refusal, Value, blame, refuse_infinite, restrict, vector


class Marked(NamedTuple):
    """A number of rows, and the labels of the first few."""

    n: int
    labels: list[object]

    @classmethod
    def of(cls, index: pd.Index, rows: Bools) -> Marked:
        positions = np.flatnonzero(rows)
        return cls(len(positions), list(index[positions[:5]]))

    def plus(self, later: Marked) -> Marked:
        return Marked(self.n + later.n, (self.labels + later.labels)[:5])

    def relabelled(self, change: Callable[[object], object]) -> Marked:
        return Marked(self.n, list(map(change, self.labels)))

    def __str__(self) -> str:
        return name_rows(self.labels, self.n)


def _pooled(parts: Sequence[dict[str, Marked]]) -> dict[str, Marked]:
    pooled: dict[str, Marked] = {}
    for part in parts:
        for label, marked in part.items():
            pooled[label] = pooled.get(label, Marked(0, [])).plus(marked)
    return pooled


@dataclass(frozen=True)
class Census:
    """Among the selected rows, those where each variable is `missing`, and where it is so as `undefined`.

    The counts add up over the parts of a table.
    """

    n_selected: int
    n_kept: int
    missing: dict[str, Marked]
    undefined: dict[str, Marked]

    @classmethod
    def total(cls, parts: Sequence[Census]) -> Census:
        return cls(
            sum(part.n_selected for part in parts),
            sum(part.n_kept for part in parts),
            _pooled([part.missing for part in parts]),
            _pooled([part.undefined for part in parts]),
        )

    @property
    def n_missing(self) -> int:
        return self.n_selected - self.n_kept

    def relabelled(self, change: Callable[[object], object]) -> Census:
        return replace(
            self,
            missing={label: rows.relabelled(change) for label, rows in self.missing.items()},
            undefined={label: rows.relabelled(change) for label, rows in self.undefined.items()},
        )

    def check(self, na_action: str) -> None:
        """Refuse a fit without rows or against its `na_action`, and warn of undefined values."""
        if not self.n_selected:
            raise InputError("No rows are left: subset selects none.")
        if self.n_missing and na_action == "fail":
            raise InputError(f'There are missing values and na_action is "fail": {self._describe()}.')
        if not self.n_kept:
            raise InputError(f"No rows are left, as each lacks a value: {self._describe()}.")
        self.warn_undefined("Such rows are dropped.")

    def _describe(self) -> str:
        found = self.missing
        worst = sorted((label for label in found if found[label].n), key=lambda label: -found[label].n)
        phrases = [
            f"{label:.200} is {'missing or NaN' if label in self.undefined else 'missing'} in {found[label]}"
            for label in worst[:4]
        ]
        return "; ".join(phrases) + "; ..." * (len(worst) > 4)

    def warn_undefined(self, outcome: str) -> None:
        for label, rows in self.undefined.items():
            if rows.n:
                warn(f"{label:.200} is NaN in {rows}, where it is not defined. {outcome}")


@dataclass(frozen=True)
class RowChoice:
    """A choice of rows. Each array is None where it would hold every row.

    `selected` has the positions that the subset takes, `complete` says which of those lack nothing, and
    `keep` has the positions of these.
    """

    selected: Ints | None
    complete: Bools | None
    keep: Ints | None

    def take(self, values: Floats) -> Floats:
        """Return a copy of the kept rows."""
        return np.array(values, order="C") if self.keep is None else values[self.keep]


def as_node(source: str, table: Table) -> Node:
    """Read a string argument. The name of a column needs no backticks there."""
    return Name(source) if source in table else parse_expression(source)


class Frame:
    """Gathers values for all rows of a table, and notes where they are missing, undefined or infinite."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.index = table.index
        self.missing: dict[str, Bools] = {}
        self._undefined: dict[str, Bools] = {}
        self._not_finite: dict[str, Floats] = {}

    def evaluate(self, label: str, node: Node, evaluator: Evaluator) -> Value:
        value = self.add(label, evaluator.evaluate(node))
        if evaluator.undefined is not None and label in self.missing:
            self._undefined[label] = evaluator.undefined & self.missing[label]
        return value

    def add(self, label: str, value: Value) -> Value:
        if len(value) != len(self.index):
            raise InputError(
                f"{label:.200} has {len(value):,} value{'s' * (len(value) != 1)}, "
                f"but the data have {len(self.index):,} rows. It needs one for each row."
            )
        if isinstance(value, Numbers):
            # One pass without a temporary clears the usual column.
            with np.errstate(all="ignore"):
                if np.isfinite(value.values.sum()):
                    return value
            self._not_finite[label] = value.values
        self.note_missing(label, value.missing())
        return value

    def absorb(self, other: Frame) -> None:
        """Take over what another frame of the same table has noted."""
        self.missing |= other.missing
        self._undefined |= other._undefined
        self._not_finite |= other._not_finite

    def note_missing(self, label: str, missing: Bools) -> None:
        if missing.any():
            self.missing[label] = missing

    def add_argument(self, argument: str, given: ByRow, evaluator: Evaluator) -> Floats:
        """Add numbers given as an array or as an expression."""
        if isinstance(given, str):
            label = f"{argument} ({given})"
            value = self.evaluate(label, as_node(given, self.table), evaluator)
        else:
            label = argument
            value = self.add(label, self.table.read_beside(given, argument))
        return self.vector(label, value)

    def vector(self, label: str, value: Value) -> Floats:
        with blame(label, self.index):
            if time := time_of(value):
                raise refuse_unit(time, "a weight, an offset or a starting value")
            return vector(value)

    def select(self, subset: ByRow, evaluator: Evaluator) -> Ints | None:
        """Return the positions that a subset takes. As in R, a row where it is NA is taken, as missing."""
        if subset is None:
            return None
        in_r = isinstance(subset, str)
        value = (
            evaluator.evaluate(as_node(subset, self.table))
            if in_r
            else read_named(subset, "subset", self.index)
        )
        with blame("subset", self.index):
            if isinstance(value, Factor):
                raise Refusal("booleans or positions are needed, not text or a factor.")
            if value.time is not None:
                raise Refusal(f"booleans or positions are needed, not {noun(value.time)}. Give a comparison.")
            values, n_rows = vector(value), len(self.index)
            if value.kind == "logical" and len(values):
                if in_r and len(values) == 1 != n_rows:
                    return np.arange(n_rows if values[0] == 1 else 0)
                self.add("subset", value)
                self.table.labels.check("subset", subset)
                return np.flatnonzero(values != 0)
            if len(values) == n_rows > 2 and np.isin(values[~np.isnan(values)], (0, 1)).all():
                raise Refusal(
                    "numbers are positions, so 0 and 1 would repeat one or two rows. Compare them with 1."
                )
            if in_r:
                return positions_of(value, n_rows)
            if not ((values >= 0) & (values < n_rows) & (values == np.floor(values))).all():
                raise Refusal(f"positions must be whole numbers from 0 to {n_rows - 1:,}.")
            return values.astype(np.intp)

    def complete_rows(self, selected: Ints | None, finite: bool = True) -> RowChoice:
        """Drop the selected rows that lack a value, and if `finite`, refuse infinite values in the others."""
        rows = RowChoice(selected, None, selected)
        if self.missing:
            lacking = np.logical_or.reduce(list(self.missing.values()))
            complete = ~(lacking if selected is None else lacking[selected])
            if not complete.all():
                rows = RowChoice(
                    selected, complete, np.flatnonzero(complete) if selected is None else selected[complete]
                )
        for label, values in self._not_finite.items() if finite else ():
            with blame(label, self.index):
                refuse_infinite(values, rows.keep)
        return rows

    def census(self, rows: RowChoice) -> Census:
        def marked(by_label: dict[str, Bools]) -> dict[str, Marked]:
            return {k: Marked.of(self.index, restrict(marks, rows.selected)) for k, marks in by_label.items()}

        n_selected, n_kept = (len(self.index if at is None else at) for at in (rows.selected, rows.keep))
        return Census(n_selected, n_kept, marked(self.missing), marked(self._undefined))
