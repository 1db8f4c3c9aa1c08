"""The reference grid: the values that each variable takes in it, and which factors are nested in others."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import Ints
from eqlpy.core.model_frame import as_columns, take
from eqlpy.effects.predictors import Predictors, distinct, is_categorical, is_matrix, with_numbers
from eqlpy.effects.table import label_cells
from eqlpy.errors import ArgumentError, InputError
from eqlpy.formula.layout import FactorVariable
from eqlpy.formula.levels import labelled
from eqlpy.formula.times import time_of
from eqlpy.formula.values import Factor, Value

MOST_ROWS = 5_000_000
WEIGHT, GROUP = 0, 1  # columns beside those of the variables, whose names are text


class Axis(NamedTuple):
    """The `values` of one variable in the grid.

    If the rows of the fit are counted by them, `codes` has each row's position among them, or −1. Where the
    model tells only some apart, as ``cut`` does, `alike` has for each the first that it treats in the same way.
    """

    values: Value
    codes: Ints | None = None
    alike: Ints | None = None

    @property
    def size(self) -> int:
        return len(self.values)


def _keys(value: Value) -> Any:
    return value.codes if isinstance(value, Factor) else value.values


def is_factor(model: Predictors, name: str) -> bool:
    """Say whether a variable is a factor or a logical, or is made into a factor by the formula."""
    variables = [each.variable for each in model.readers(name)]
    made = any(isinstance(variable, FactorVariable) and not variable.logical for variable in variables)
    return not is_matrix(model.values[name]) and (made or is_categorical(model.values[name]))


def _alike(model: Predictors, name: str, values: Value) -> Ints | None:
    readers = model.readers(name)
    if not all(each.levels and each.names == (name,) for each in readers):
        return None
    classes = np.zeros(len(values), dtype=np.intp)
    for each in readers:
        codes = classes * len(each.levels) + model.defined(each, {name: values})
        _, first, classes = np.unique(codes, return_index=True, return_inverse=True)
    return first[classes] if len(first) < len(values) else None


def _axis(model: Predictors, name: str, chosen: Value | None) -> Axis:
    value = model.values[name]
    if is_factor(model, name):
        rows, codes = model.distinct(name)
        if chosen is None:
            chosen = take(value, rows)
        elif (at := pd.Index(_keys(chosen)).get_indexer(_keys(value)[rows])).max() < 0:
            return Axis(chosen)
        else:
            codes = at[codes]
        return Axis(chosen, codes, _alike(model, name, chosen))
    if chosen is not None:
        return Axis(chosen)
    if not is_matrix(value) and len(pd.unique(_keys(value))) == 2:
        rows, codes = model.distinct(name)
        return Axis(take(value, rows), codes)
    return Axis(with_numbers(value, np.nanmean(_keys(value), axis=0, keepdims=True)))


def read_at(model: Predictors, at: object) -> dict[str, Value]:
    if not isinstance(at, Mapping | None):
        raise ArgumentError(
            f'at must be a dict of values by variable, such as {{"x": [1, 2]}}, not {at!r:.60}.'
        )
    chosen = {}
    for key, given in (at or {}).items():
        if key not in model.values and (name := model.named(key, "at")[0]) != key:
            raise InputError(f"at sets variables, not expressions. Give the values of {name}, not of {key}.")
        value = model.given(key, given, "at")
        chosen[key] = take(value, np.sort(distinct(value)[0]))
    return chosen


def crossed(frame: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Join two tables of positions on the variables that they share, and multiply their weights."""
    shared = [name for name in other.columns if name in frame.columns and name != WEIGHT]
    if not shared and len(frame) * len(other) > MOST_ROWS:
        names = [name for name in [*frame.columns, *other.columns] if isinstance(name, str)]
        raise InputError(
            f"The grid of {', '.join(names):.200} would have more than {MOST_ROWS:,} rows. "
            "Choose a few values of some of them with at=."
        )
    other = other.rename(columns={WEIGHT: -1})
    joined = frame.merge(other, on=shared) if shared else frame.merge(other, how="cross")
    joined[WEIGHT] *= joined.pop(-1)
    return joined


class Grid:
    """The `axes` of a grid by their variables, and the `parents` in which each is nested. Its rows are not formed."""

    def __init__(
        self, model: Predictors, chosen: Mapping[str, Value], nesting: bool = True, follow: bool = True
    ) -> None:
        self.model = model
        # An offset= is held at its own mean. So is one in the mean's formula, unless it is to `follow` its variables.
        self.offsets = [
            each
            for each in model.offsets
            if chosen.keys() & set(each.names) or (not model.is_argument(each) and (follow or each.part))
        ]
        names = dict.fromkeys([*model.names, *(name for each in self.offsets for name in each.names)])
        self.axes = {name: _axis(model, name, chosen.get(name)) for name in names}
        factors = [
            name
            for name in model.names
            if nesting and (axis := self.axes[name]).codes is not None and axis.alike is None
        ]
        self.parents: dict[str, list[str]] = {name: [] for name in names}
        self.parents |= {name: [f for f in factors if self._within(name, f)] for name in factors}
        for name in factors:  # the formula and the data may each claim the opposite
            self.parents[name] = [f for f in self.parents[name] if name not in self.parents[f]]

    def _within(self, inner: str, outer: str) -> bool:
        """Say whether the formula has `inner` only with `outer`, or the data have each of its levels in one."""
        own, other = (
            {i for i, t in enumerate(self.model.terms) if name in t.names} for name in (inner, outer)
        )
        if own < other:
            return True
        fit = self.model.fit
        if inner == outer or fit.n_coefficients == sum(len(part.beta) for part in fit.parts):
            return False  # nesting in the data aliases columns
        (first, a), (fewer, b) = map(self.model.distinct, (inner, outer))
        looks = slice(1000), slice(None)  # a few rows mostly settle it
        return len(first) > len(fewer) and all(np.array_equal(b[first][a[rows]], b[rows]) for rows in looks)

    def with_parents(self, names: Sequence[str]) -> list[str]:
        found = list(dict.fromkeys(names))
        for name in found:
            found += [parent for parent in self.parents[name] if parent not in found]
        return found

    def counts(self, names: Sequence[str]) -> pd.DataFrame:
        """Return the combinations of some variables that the fit has, each with the sum of its prior weights."""
        rows = pd.DataFrame({name: self.axes[name].codes for name in names})
        rows[WEIGHT] = self.model.block.prior_weights
        rows = rows[(rows[list(names)] >= 0).all(axis=1) & (rows[WEIGHT] > 0)]
        return rows.groupby(list(names), as_index=False)[[WEIGHT]].sum()

    def evenly(self, name: str) -> pd.DataFrame:
        """Return equal weights for a variable's values, or for those that occur within each level of its parents."""
        if not (parents := self.parents[name]):
            return pd.DataFrame({name: np.arange(size := self.axes[name].size), WEIGHT: 1 / size})
        table = self.counts([*parents, name])
        table[WEIGHT] = 1 / table.groupby(parents)[name].transform("size")
        return table

    def parents_first(self, names: Sequence[str]) -> list[str]:
        return sorted(names, key=lambda name: len(self.with_parents([name])))

    def combinations(self, names: Sequence[str]) -> pd.DataFrame:
        """Return the positions of the variables in each of their combinations. The first varies fastest."""
        frame = pd.DataFrame({WEIGHT: [1.0]})
        for name in self.parents_first(names):
            frame = crossed(frame, self.evenly(name))
        if frame.empty:
            raise InputError("The levels that at= chooses do not occur together, since one factor is nested.")
        return frame.sort_values(list(reversed(names)))[list(names)].reset_index(drop=True)

    def held(self, names: Iterable[str]) -> list[str]:
        """Say at what value each of some variables is held. Those that have several are left out."""
        return [
            f"{name} at its means" if is_matrix(value) else f"{name} = {written(name, value)[0]}"
            for name in names
            if len(value := self.axes[name].values) == 1
        ]

    def values(self, frame: pd.DataFrame) -> dict[str, Value]:
        """Return the values at some positions."""
        return {
            n: take(self.axes[n].values, frame[n].to_numpy()) for n in frame.columns if isinstance(n, str)
        }


def _to_the_day(value: Value) -> Value:
    is_date = (time := time_of(value)) and time.kind == "Date"
    return with_numbers(value, np.floor(_keys(value))) if is_date else value


def as_column(name: str, value: Value) -> object:
    """Return values as a column of a table of results."""
    if is_matrix(value):
        raise InputError(f"{name} is a matrix, which is held at its means. Fit its columns as variables.")
    return as_columns(name, _to_the_day(value))[name]


def written(name: str, value: Value) -> list[str]:
    """Write values as a table of results does."""
    return [cell.strip() for cell in label_cells(pd.Series(as_column(name, value)))]


def level_names(value: Value) -> list[str]:
    """Write values as R writes the levels of a factor made from them."""
    factor = labelled(_to_the_day(value))
    return ["NA" if code < 0 else factor.levels[code] for code in factor.codes]
