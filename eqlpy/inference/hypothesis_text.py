"""Linear combinations of coefficients, read from text such as ``"2 * x1 - x2 = 1"`` or from numbers."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_floats, as_number
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError, did_you_mean

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WORD = re.compile(r"[^\s+\-*/=,]+")
_AFTER_NAME = re.compile(r"\s|[-+*/=,)]|$")
_DEEPEST = 50


class Combinations(NamedTuple):
    """The quantities ``matrix @ beta + constant``. An equation is its left side minus its right."""

    matrix: Floats
    constant: Floats
    labels: list[str]
    equations: list[bool]


def _position(name: str, names: Sequence[str]) -> int:
    if names.count(name) > 1:
        raise InputError(f"Several coefficients are named {name!r}. Give the combination as a matrix.")
    if name not in names:
        hint = did_you_mean(name, names) or f" They are: {', '.join(names):.300}."
        raise InputError(f"The model has no coefficient {name!r}.{hint}")
    return names.index(name)


class _Reader:
    """Reads sums into vectors whose last entry is the constant.

    Names hold brackets, blanks and signs, so at each place the longest name of a coefficient wins.
    """

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text, self.rest, self.names = text, text.strip(), names
        self.longest_first = sorted(names, key=len, reverse=True)

    def refusal(self, problem: str) -> InputError:
        return InputError(f"Cannot read {self.text!r:.200}: {problem}. Write it like '2 * x1 - x2 = 1'.")

    def skip(self, length: int) -> None:
        self.rest = self.rest[length:].lstrip()

    def take(self, *symbols: str) -> str:
        found = next((symbol for symbol in symbols if self.rest.startswith(symbol)), "")
        self.skip(len(found))
        return found

    def unit(self, position: int) -> Floats:
        return np.eye(1, len(self.names) + 1, position)[0]

    def factor(self, depth: int) -> Floats:
        if depth > _DEEPEST:
            raise self.refusal("it is nested too deeply")
        for name in self.longest_first:
            if self.rest.startswith(name) and _AFTER_NAME.match(self.rest, len(name)):
                self.skip(len(name))
                return self.unit(_position(name, self.names))
        if sign := self.take("-", "+"):
            return self.factor(depth + 1) * (-1 if sign == "-" else 1)
        if self.take("("):
            inner = self.sum(depth + 1)
            if not self.take(")"):
                raise self.refusal("a bracket is not closed")
            return inner
        if quoted := re.match(r"`([^`]+)`", self.rest):
            self.skip(quoted.end())
            return self.unit(_position(quoted[1], self.names))
        if number := _NUMBER.match(self.rest):
            self.skip(number.end())
            value = as_number(float(number[0]), f"The number {number[0]:.30}")
            implied = re.match(r"[^-+*/=,)\d.]", self.rest)  # as in "2 x1"
            return value * (self.factor(depth + 1) if implied else self.unit(len(self.names)))
        if word := _WORD.match(self.rest):
            _position(word[0], self.names)
        raise self.refusal("a coefficient or a number is missing")

    def product(self, depth: int) -> Floats:
        left = self.factor(depth)
        while operator := self.take("*", "/"):
            right = self.factor(depth)
            if right[:-1].any() and (operator == "/" or left[:-1].any()):
                raise self.refusal("it is not linear in the coefficients")
            if operator == "/" and not right[-1]:
                raise self.refusal("it divides by zero")
            if right[:-1].any():
                left, right = right, left
            left = left / right[-1] if operator == "/" else left * right[-1]
        return left

    def sum(self, depth: int = 0) -> Floats:
        total = self.product(depth)
        while sign := self.take("+", "-"):
            total = total + self.product(depth) * (-1 if sign == "-" else 1)
        return total

    def rows(self) -> list[tuple[Floats, bool]]:
        """Read sums and chains of equations, with commas between them."""
        found: list[tuple[Floats, bool]] = []
        while not found or self.take(","):
            sides = [self.sum()]
            while self.take("==", "="):
                sides.append(self.sum())
            found += [(side - sides[-1], True) for side in sides[:-1]] or [(sides[0], False)]
        if self.rest:
            raise self.refusal(f"{self.rest!r:.40} is unexpected")
        return found


def describe(weights: Floats, names: Sequence[str], constant: float = 0) -> str:
    """Write a combination as text.

    >>> describe(np.array([0, -1, 2.5]), ["a", "b", "c"], 1)
    '2.5 * c - b + 1'
    """
    parts = [
        ("- " if w < 0 else "+ ") + (name if abs(w) == 1 else f"{abs(w):.7g} * {name}")
        for w, name in zip(weights, names, strict=True)
        if w
    ]
    if parts:  # start with a positive term, if there is one
        parts.insert(0, parts.pop(next((i for i, part in enumerate(parts) if part[0] == "+"), 0)))
    if constant:
        parts.append(f"{'-' if constant < 0 else '+'} {abs(constant):.7g}")
    return re.sub(r"^- ", "-", " ".join(parts).removeprefix("+ "))


def _rows_of(
    given: Any, names: Sequence[str], argument: str, subsets: Sequence[Bools]
) -> list[tuple[Floats, bool]]:
    if isinstance(given, str):
        return _Reader(given, names).rows()
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        given = given.to_dict("records")
    if isinstance(given, Mapping):
        row = np.zeros(len(names) + 1)
        for name, weight in given.items():
            row[_position(str(name), names)] = as_number(weight, f"The weight of {name}")
        return [(row, False)]
    if isinstance(given, pd.Index | pd.Series) or (
        isinstance(given, np.ndarray) and given.dtype.kind in "OU"
    ):
        given = list(given)
    if isinstance(given, list | tuple) and all(isinstance(item, str | Mapping) for item in given):
        return [row for item in given for row in _rows_of(item, names, argument, subsets)]
    matrix = np.atleast_2d(as_floats(given, argument))
    for subset in subsets:
        if matrix.shape[1:] == (subset.sum(),):
            given, matrix = matrix, np.zeros((len(matrix), len(names)))
            matrix[:, subset] = given
    if matrix.shape[1:] != (len(names),) or not np.isfinite(matrix).all():
        raise InputError(
            f"Each row of {argument} needs {len(names)} finite numbers, one for each of: {', '.join(names):.300}."
        )
    return [(np.append(row, 0), False) for row in matrix]


def read_combinations(
    given: Any, names: Sequence[str], argument: str, subsets: Sequence[Bools] = ()
) -> Combinations:
    """Read text, a dict of weights by name, a list of either, or a matrix with a column for each coefficient.

    A matrix may instead have the columns of one of the `subsets` of them.

    >>> read_combinations("log(u) = 2 lotLot 2 + 1", ["log(u)", "lotLot 2"], "hypothesis")[:2]
    (array([[ 1., -2.]]), array([-1.]))
    """
    rows = _rows_of(given, names, argument, subsets)
    if not rows or not all(row[:-1].any() for row, _ in rows):
        raise InputError(f"{argument} is empty, or a part of it involves no coefficient.")
    table = np.array([row for row, _ in rows])
    labels = [describe(row[:-1], names, row[-1]) for row in table]
    return Combinations(table[:, :-1], table[:, -1], labels, [equation for _, equation in rows])
