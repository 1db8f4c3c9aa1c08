"""The variables that a tree may split by, and the rule of one split."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.display.numbers import format_number
from eqlpy.errors import EqlWarning
from eqlpy.formula.deparse import variable_name
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.frame import Frame
from eqlpy.formula.layout import FactorVariable, Variable, fitted_columns, learn_variable, new_columns
from eqlpy.formula.levels import labelled, used_levels
from eqlpy.formula.scopes import FitScope, Learnt, NewScope
from eqlpy.formula.syntax import Node
from eqlpy.formula.table import Table
from eqlpy.formula.times import time_of
from eqlpy.formula.values import Contrast, Numbers, Refusal, Time, Value, blame, refuse_infinite

MOST_LEVELS = 12  # of a factor without an order, which can then be parted in 2,047 ways


@dataclass(frozen=True)
class Split:
    """How a node sends its rows to its two children.

    A numeric `variable` sends those up to `cut` to the left. A factor has the levels `left` and `right`, and if
    it is ordered the last level on the left is its `cut`. `rules` say the same in words.
    """

    variable: str
    cut: float | str | None
    left: tuple[str, ...] | None
    right: tuple[str, ...] | None
    rules: tuple[str, str]


class Splitter(NamedTuple):
    """A partitioning variable. Its values are numbers, or the codes of its levels, with NaN where missing."""

    name: str
    node: Node
    variable: Variable
    ordered: bool  # numbers are, too
    is_text: bool
    time: Time | None

    @property
    def levels(self) -> tuple[str, ...] | None:
        return self.variable.levels if isinstance(self.variable, FactorVariable) else None

    def numbers(self, value: Value, columns: Floats | Ints) -> Floats:
        return np.where(value.missing(), np.nan, columns.ravel())

    def _written(self, cut: float, beyond: float) -> str:
        """Write a cut with the digits that tell it from the next value."""
        if self.time is not None and self.time.kind != "difftime":
            return labelled(Numbers(np.array([cut]), time=self.time)).levels[0]
        digits = next(d for d in range(7, 18) if f"{cut:.{d}g}" != f"{beyond:.{d}g}")
        return format_number(cut, digits) + (f" {self.time.unit}" if self.time else "")

    def split(self, values: Floats, left: Bools) -> Split:
        """Return the rule that sends these rows to the `left`."""
        name, levels, last = self.name, self.levels, float(values[left].max())
        if levels is None:
            text = self._written(last, values[~left].min())
            return Split(name, last, None, None, (f"{name} <= {text}", f"{name} > {text}"))
        if self.ordered:
            cut, count = levels[int(last)], int(last) + 1
            return Split(name, cut, levels[:count], levels[count:], (f"{name} <= {cut}", f"{name} > {cut}"))
        first, second = (tuple(levels[int(i)] for i in np.unique(values[side])) for side in (left, ~left))
        return Split(
            name, None, first, second, (f"{name} in {', '.join(first)}", f"{name} in {', '.join(second)}")
        )

    def sides(self, split: Split, values: Floats) -> tuple[Bools, Bools]:
        """Mark the rows of each child. A missing value has neither, nor has a level that the node never saw."""
        if self.levels is None:
            return values <= float(split.cut or 0), values > float(split.cut or 0)
        codes = {level: code for code, level in enumerate(self.levels)}
        left, right = ([codes[level] for level in side or ()] for side in (split.left, split.right))
        return np.isin(values, left), np.isin(values, right)


def _learn(node: Node, value: Value, keep: Ints | None) -> Splitter:
    name = variable_name(node)
    if isinstance(value, Numbers):
        if value.values.shape[1:] not in ((), (1,)):
            raise Refusal("a tree splits by one column at a time. Give the plain variable.")
        refuse_infinite(value.values, keep)
        variable = learn_variable(name, value, keep, None)
        return Splitter(
            name, node, variable, value.kind != "logical", value.kind == "logical", time_of(value)
        )
    levels = used_levels(value, keep)
    if len(levels) > MOST_LEVELS and not value.ordered:
        raise Refusal(
            f"its {len(levels):,} levels pass the limit of {MOST_LEVELS}, since each further level doubles the ways "
            "to part them. Merge some levels, give them an order with ordered(), or convert numbers that were "
            "read as text."
        )
    constant = FactorVariable(levels, Contrast("treatment"))  # no use as a term, but no harm here
    variable = constant if len(levels) < 2 else learn_variable(name, value, keep, None)
    return Splitter(name, node, variable, value.ordered, value.is_text, None)


@dataclass(frozen=True, eq=False)
class Partition:
    """The partitioning variables by name, with their `values` in the rows of the fit."""

    splitters: dict[str, Splitter]
    values: dict[str, Floats] = field(repr=False)
    learnt: Learnt = field(repr=False)

    @classmethod
    def of(
        cls, nodes: Iterable[Node], table: Table, env: Mapping[str, object], keep: Ints | None
    ) -> Partition:
        """Evaluate the variables, and keep the rows at `keep`."""
        evaluator, splitters, values = Evaluator(scope := FitScope(table, env)), {}, {}
        for node in nodes:
            with warnings.catch_warnings(
                action="ignore", category=EqlWarning
            ):  # given as the rows were chosen
                value = evaluator.evaluate(node)
            with blame(f"the partitioning variable {variable_name(node)}", table.index):
                splitter = splitters[variable_name(node)] = _learn(node, value, keep)
            numbers = splitter.numbers(value, fitted_columns(splitter.variable, value))
            values[splitter.name] = numbers if keep is None else numbers[keep]
        return cls(splitters, values, scope.learnt)

    def encode(self, table: Table, names: Iterable[str]) -> dict[str, Floats]:
        """Return the values of some variables in new rows."""
        frame, evaluator, values = Frame(table), Evaluator(NewScope(table, self.learnt)), {}
        for name in names:
            splitter = self.splitters[name]
            value = frame.evaluate(name, splitter.node, evaluator)
            with blame(f"{name} of newdata", table.index):
                values[name] = splitter.numbers(value, new_columns(splitter.variable, value))
        frame.census(frame.complete_rows(None, finite=False)).warn_undefined("A row that needs it gets NaN.")
        return values
