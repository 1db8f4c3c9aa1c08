"""Where an expression finds its variables: in the data and `env` during a fit, and in new data afterwards."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from eqlpy.arguments import UserFunction
from eqlpy.errors import FormulaError, InputError, did_you_mean, warn
from eqlpy.formula.deparse import format_name
from eqlpy.formula.levels import labelled, with_fitted_levels
from eqlpy.formula.table import Table
from eqlpy.formula.time_text import read_times, refuse_unread
from eqlpy.formula.times import (
    Clues,
    as_fitted,
    converted,
    noun,
    settled,
    time_of,
)
from eqlpy.formula.values import (
    FALSE,
    READ_DATES,
    TRUE,
    Factor,
    Numbers,
    Refusal,
    Time,
    Value,
    blame,
    constant,
    text,
)

_PREDEFINED: dict[str, Value] = {
    "pi": constant(np.pi),
    "T": TRUE,
    "F": FALSE,
    "letters": text("abcdefghijklmnopqrstuvwxyz"),
    "LETTERS": text("ABCDEFGHIJKLMNOPQRSTUVWXYZ"),
}


@dataclass(frozen=True)
class Learnt:
    """What evaluating expressions on the fit's rows has taught, so that new rows get the same meaning.

    `factors` holds the type of each text or factor column, as a factor without rows. `bases` and
    `summaries` go by the text of their calls. `times` says how each numeric variable counts, with None for plain
    numbers, and `results` does so for each expression whose values chose its unit. `counted` has the dates and
    durations whose numbers enter the model.
    """

    constants: dict[str, Value] = field(default_factory=dict)
    functions: dict[str, UserFunction] = field(default_factory=dict)
    factors: dict[str, Factor] = field(default_factory=dict)
    bases: dict[str, Callable[..., Value]] = field(default_factory=dict)
    summaries: dict[str, Value] = field(default_factory=dict)
    times: dict[str, Time | None] = field(default_factory=dict)
    results: dict[str, Time | None] = field(default_factory=dict)
    counted: dict[str, Time] = field(default_factory=dict)


class FitScope:
    """Looks in the table, then in `env`, then among R's constants, and records what it finds."""

    def __init__(self, table: Table, env: Mapping[str, object], learnt: Learnt | None = None) -> None:
        self.table = table
        self.env = env
        self.learnt = learnt or Learnt()

    def variable(self, name: str) -> Value:
        if name in self.table:
            value = self._recorded(self.learnt.times, name, self.table.column(name))
        else:
            value = self._recorded(self.learnt.times, name, self._outside(name))
            if name not in self.env or len(value) != self.table.n_rows or len(value) == 1:
                return self.learnt.constants.setdefault(name, deepcopy(value) if len(value) else value)
        if isinstance(value, Factor):
            levels = () if value.is_text else value.levels
            self.learnt.factors[name] = replace(value, codes=np.empty(0, dtype=np.intp), levels=levels)
        return value

    def settle(self, label: str, value: Value) -> Value:
        """Give the result of an expression its unit, if that is open."""
        return self._recorded(self.learnt.results, label, value) if _is_open(value) else value

    def _recorded(self, record: dict[str, Time | None], key: str, value: Value) -> Value:
        if isinstance(value, Factor):
            return value
        if key not in record:
            record[key] = self.decide(record, key, Clues.of(value)) if _is_open(value) else value.time
        time = record[key]
        return converted(value, time) if time and value.time else value

    def decide(self, record: dict[str, Time | None], key: str, clues: Clues) -> Time:
        return clues.decide()

    def count(self, label: str, value: Value) -> None:
        """Note the unit of dates or durations whose numbers enter the model."""
        if time := time_of(value):
            self.learnt.counted.setdefault(label, time)

    def remark(self, message: str) -> None:
        warn(message)

    def _outside(self, name: str) -> Value:
        if name in self.env and not callable(self.env[name]):
            return self.table.read_beside(self.env[name], name)
        if name in _PREDEFINED and name not in self.env:
            return _PREDEFINED[name]
        if name == ".":
            raise FormulaError("The . can only stand among the terms of a formula's right side.")
        variables = [str(key) for key, value in self.env.items() if not callable(value)]
        raise _unknown(
            name, "the data", self.table, [*variables, "TRUE", "FALSE"] if name.istitle() else variables
        )

    def function(self, name: str) -> UserFunction | None:
        if not callable(found := self.env.get(name)):
            return None
        return self.learnt.functions.setdefault(
            name, found if isinstance(found, UserFunction) else UserFunction(found)
        )

    def function_names(self) -> list[str]:
        return [str(key) for key, value in self.env.items() if callable(value)]


class NewScope:
    """Takes the fit's constants from the fit, and everything else from the new table."""

    def __init__(self, table: Table, learnt: Learnt) -> None:
        self.table = table
        self.learnt = learnt

    def variable(self, name: str) -> Value:
        if name in self.learnt.constants:
            return self.learnt.constants[name]
        if name not in self.table:
            raise _unknown(name, "newdata", self.table, [])
        value = self.table.column(name)
        fitted = self.learnt.factors.get(name)
        with blame(f"{name} of newdata", self.table.index):
            if fitted is None:
                return (
                    _new_numbers(value, self.learnt.times[name])
                    if name in self.learnt.times
                    else _unseen(value)
                )
            if time_of(value) and not fitted.is_text:  # a categorical of dates
                value = labelled(settled(value))
            factor = expect_factor(value)
            if fitted.is_text:
                return replace(factor, is_text=True, ordered=False)
            return replace(with_fitted_levels(factor, fitted.levels), ordered=fitted.ordered)

    def settle(self, label: str, value: Value) -> Value:
        time = self.learnt.results.get(label)
        return _new_numbers(value, time) if time else settled(value)

    def count(self, label: str, value: Value) -> None:
        """New rows teach nothing."""

    def remark(self, message: str) -> None:
        warn(message)

    def function(self, name: str) -> UserFunction | None:
        return self.learnt.functions.get(name)

    def function_names(self) -> list[str]:
        return list(self.learnt.functions)


def _is_open(value: Value) -> bool:
    return (time := time_of(value)) is not None and bool(time.open)


def _unseen(value: Value) -> Value:
    blank = isinstance(value, Factor) and value.missing().all()
    return Numbers(np.full(len(value), np.nan)) if blank else settled(value)


def _new_numbers(value: Value, fitted: Time | None) -> Value:
    """Return new values of what the fit had as plain numbers, or else in its way of counting."""
    time = time_of(value)
    if (fitted or time) and value.missing().all():
        return Numbers(np.full(len(value), np.nan), time=fitted)
    if fitted is None:
        if time:
            raise Refusal(
                f"the fit had plain numbers, but these are {noun(time)}. Give numbers in the unit that it had. "
                + READ_DATES
            )
        return _unseen(value)
    if isinstance(value, Factor):
        if fitted.kind == "difftime":
            raise Refusal("the fit had durations, but this is text. Convert it, as with pandas.to_timedelta.")
        text, value = value, read_times(value)
        refuse_unread(text, value.values, "Convert it, as with pandas.to_datetime.")
    return as_fitted(value, fitted)


def expect_factor(value: Value) -> Factor:
    """Return new values of what the fit had as a factor. A column of nothing but NA has no type."""
    if isinstance(value, Factor):
        return value
    if not value.missing().all():
        found = noun(value.time) if value.time else "booleans" if value.kind == "logical" else "numbers"
        raise Refusal(f"the fit had a factor, but these are {found}. Give its levels as strings.")
    return Factor(np.full(len(value), -1), ())


def _unknown(name: str, where: str, table: Table, others: list[str]) -> InputError:
    # `body-mass` or `dose (mg)` without backticks is read as an expression that starts with a shorter name.
    awkward = [c for c in table.names if c.startswith(name) and format_name(c) != c]
    hint = f" For the column {awkward[0]!r}, write {format_name(awkward[0])}." if awkward else ""
    hint = hint or did_you_mean(name, table.names + others)
    if not hint and table.names:
        hint = (
            f" The columns are {', '.join(map(repr, table.names[:12]))}{', ...' * (len(table.names) > 12)}."
        )
    return FormulaError(f"There is no column {name!r:.80} in {where}.{hint}")
