"""The values of R expressions, and R's conversions among numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import FormulaError, name_rows
from eqlpy.formula.limits import MAX_VALUES

Kind: TypeAlias = Literal["logical", "integer", "double"]
READ_DATES = "A file's dates may need dates=True in read_table, or --dates."


def _any_in_row(marks: Bools) -> Bools:
    return marks if marks.ndim == 1 else np.asarray(marks.any(axis=1))


@dataclass(frozen=True)
class Time:
    """What numbers count: by R's class, a `unit` since 1970 or the length of a duration.

    A `zone` of "" is none at all. With `shows_clock`, even midnight is written with its time. Values whose
    time is `open` are seconds, of which a rule has still to choose the class or the unit.
    """

    kind: Literal["Date", "POSIXct", "difftime"]
    unit: str = "secs"
    zone: str = "UTC"
    shows_clock: bool = False
    open: Literal["", "column", "difference"] = ""


@dataclass(frozen=True, eq=False)
class Numbers:
    """A vector or matrix of doubles, with NaN for NA. It may be the user's memory: never write to it.

    `kind` is R's type. Logicals become factors in a model, and an integer level is never written ``1e+05``.
    Dates, times and durations have a `time`.
    """

    values: Floats
    kind: Kind = "double"
    column_names: tuple[str, ...] | None = None
    time: Time | None = None

    def __len__(self) -> int:
        return len(self.values)

    def missing(self) -> Bools:
        return _any_in_row(np.isnan(self.values))


@dataclass(frozen=True, eq=False)
class Contrast:
    """How to code a factor: by a named scheme or by a matrix, of which `width` columns are kept.

    With `numbered`, indicator columns are named by the numbers of their levels.
    """

    scheme: str | Numbers
    base: str | None = None
    width: int | None = None
    row_names: tuple[str, ...] = ()
    numbered: bool = False


@dataclass(frozen=True, eq=False)
class Factor:
    """Positions in `levels`, with -1 for NA.

    With `is_text` it is R's character vector, and the levels are its distinct strings in no special order.
    `column` names the column it came from, for messages.
    """

    codes: Ints
    levels: tuple[str, ...]
    ordered: bool = False
    is_text: bool = False
    contrast: Contrast | None = None
    column: str = ""

    def __len__(self) -> int:
        return len(self.codes)

    def missing(self) -> Bools:
        return self.codes < 0

    def per_level(self, values: ArrayLike) -> Floats:
        """Give each row the number that belongs to its level."""
        return np.append(np.asarray(values, dtype=float), np.nan)[self.codes]


Value: TypeAlias = Numbers | Factor


class Refusal(FormulaError):
    """A value cannot be used. `blame` adds where, and puts the labels of `rows` in place of ``{rows}``."""

    def __init__(self, message: str, rows: Bools | None = None) -> None:
        super().__init__(message)
        self.rows = rows


def describe_rows(index: pd.Index, rows: Bools) -> str:
    positions = np.flatnonzero(rows)
    labels = index[positions[:5]] if len(rows) == len(index) else positions[:5]
    return name_rows(labels, len(positions))


@contextmanager
def blame(place: str, index: pd.Index) -> Iterator[None]:
    """Turn a `Refusal` into an error that names its `place`, and its rows by their labels in `index`."""
    try:
        yield
    except Refusal as refusal:
        message = str(refusal)
        if refusal.rows is not None:
            message = message.replace("{rows}", describe_rows(index, refusal.rows))
        raise FormulaError(f"In {place:.200}: {message}") from refusal.__cause__


def constant(value: ArrayLike, kind: Kind = "double") -> Numbers:
    return Numbers(np.array(value, dtype=float, ndmin=1), kind)


def text(strings: Sequence[str]) -> Factor:
    positions = {string: i for i, string in enumerate(dict.fromkeys(strings))}
    return Factor(np.array([positions[s] for s in strings], dtype=np.intp), tuple(positions), is_text=True)


def logical(truth: Bools, missing: Bools) -> Numbers:
    return Numbers(np.where(missing, np.nan, truth), "logical")


TRUE = constant(1, "logical")
FALSE = constant(0, "logical")
NA = constant(np.nan, "logical")
NULL = constant([], "logical")


def read_number(string: str) -> float:
    """Return the number that a string spells, or NaN."""
    try:
        return float(string) if string.isascii() and "_" not in string else np.nan
    except ValueError:
        return np.nan


def numbers(value: Value) -> Numbers:
    """Return a value that has to be numeric."""
    if isinstance(value, Numbers):
        return value
    subject = f"{value.column!r} is" if value.column else "this is"
    if not value.is_text:
        raise Refusal(f"{subject} a factor, but numbers are needed.")
    words = np.isnan(value.per_level([read_number(level) for level in value.levels])) & ~value.missing()
    if not words.any():
        raise Refusal(f"{subject} text, but numbers are needed. Convert it with as.numeric().")
    example = repr(value.levels[value.codes[words.argmax()]])[:40]
    where = f", such as {example} in {{rows}}" if value.column else f" ({example})"
    hint = f" {READ_DATES}" * bool(re.match(r".\d{4}-\d\d-\d\d", example))
    raise Refusal(f"{subject} text{where}, but numbers are needed.{hint}", words)


def vector(value: Value) -> Floats:
    """Return numbers that have to be a single column."""
    values = numbers(value).values
    if values.ndim == 2 and values.shape[1] != 1:
        raise Refusal(f"one column is needed, not a matrix of {values.shape[1]}.")
    return values if values.ndim == 1 else values[:, 0]


def matrix(value: Value) -> Floats:
    values = numbers(value).values
    return values if values.ndim == 2 else values[:, None]


def finite(value: Value, argument: str) -> Floats:
    values = vector(value)
    if not np.isfinite(values).all():
        raise Refusal(f"{argument} must be finite and not missing.")
    return values


def scalar(value: Value, argument: str) -> float:
    if isinstance(value, Factor) or value.values.size != 1:
        raise Refusal(f"{argument} must be one number.")
    return float(finite(value, argument)[0])


def whole(value: Value, argument: str, lowest: int, highest: int) -> int:
    number = scalar(value, argument)
    if not (number.is_integer() and lowest <= number <= highest):
        raise Refusal(f"{argument} must be a whole number from {lowest:,} to {highest:,}, not {number:g}.")
    return int(number)


def flag(value: Value, argument: str) -> bool:
    if isinstance(value, Factor) or value.values.size != 1 or value.missing().any():
        raise Refusal(f"{argument} must be TRUE or FALSE.")
    return bool(value.values.item())


def common_kind(values: Sequence[Numbers], lowest: Kind = "logical") -> Kind:
    order: tuple[Kind, ...] = ("logical", "integer", "double")
    return max([lowest, *(value.kind for value in values)], key=order.index)


def common_length(values: Sequence[Value]) -> int:
    """Return the length of an elementwise result. Only single values are recycled: more is mostly a slip."""
    lengths = {len(value) for value in values} - {1}
    if len(lengths) > 1:
        shown = " and ".join(map(str, sorted(lengths)))
        raise Refusal(f"the lengths {shown} do not match. To test for one of several values, use %in%.")
    return lengths.pop() if lengths else 1


def align(*values: Value) -> list[Floats]:
    """Return the arrays of numeric values in shapes that broadcast together."""
    common_length(values)
    arrays = [numbers(value).values for value in values]
    widths = {array.shape[1] for array in arrays if array.ndim == 2}
    if len(widths - {1}) > 1:
        raise Refusal("the matrices have different numbers of columns.")
    return [matrix(value) for value in values] if widths else arrays


def names_of(*values: Value) -> tuple[str, ...] | None:
    """Return the column names that an elementwise result inherits: those of the first widest matrix."""
    matrices = [value for value in values if isinstance(value, Numbers) and value.values.ndim == 2]
    return max(matrices, key=lambda value: value.values.shape[1]).column_names if matrices else None


def refuse_infinite(values: Floats, within: Ints | None = None) -> None:
    """Refuse infinite values in any row, or only in those at the positions `within`."""
    if (rows := restrict(_any_in_row(np.isinf(values)), within)).any():
        raise Refusal(
            "the value is infinite in {rows}, as after log(0) or a division by 0. Correct it, or leave it out.",
            rows,
        )


def restrict(rows: Bools, positions: Ints | None) -> Bools:
    """Unmark the rows that are not at the given positions."""
    if positions is None:
        return rows
    restricted = np.zeros_like(rows)
    restricted[positions] = rows[positions]
    return restricted


def check_size(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MAX_VALUES:
        raise Refusal(f"{n_rows:,} rows of {n_columns:,} columns pass the limit of {MAX_VALUES:,} numbers.")
