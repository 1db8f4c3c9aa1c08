"""Values on their way into JSON, and the checks that each passes on its way back."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arrays import Floats
from eqlpy.errors import InputError

Json: TypeAlias = dict[str, Any]
T = TypeVar("T")
V = TypeVar("V")

_SPELT = {"NaN": math.nan, "Inf": math.inf, "-Inf": -math.inf}


def numbers_json(values: ArrayLike) -> Any:
    """Return a number, a vector or a matrix by rows. JSON has no NaN or infinity, so those become text.

    >>> numbers_json([[0.5, -np.inf], [np.nan, 2]])
    [[0.5, '-Inf'], ['NaN', 2.0]]
    """
    array = np.asarray(values, dtype=float)
    if np.isfinite(array).all():
        return array.tolist()
    spelt = array.astype(object)
    spelt[np.isnan(array)], spelt[array == np.inf], spelt[array == -np.inf] = _SPELT
    return spelt.tolist()


def number_json(value: Any) -> Any:
    """Return one number, which stays an integer if it is one."""
    return int(value) if isinstance(value, int | np.integer) else numbers_json(value)


def table_json(table: pd.DataFrame) -> Json:
    labels = {"rows": list(map(str, table.index)), "columns": list(map(str, table.columns))}
    return labels | {"values": numbers_json(table.to_numpy())}


def optional(write: Callable[[V], T], value: V | None) -> T | None:
    return None if value is None else write(value)


class Damage(InputError):
    """A field of a file is not what the format asks for."""


@dataclass(frozen=True)
class Field:
    """A value in a file, with the `path` that leads to it. Each method returns it as one type, or refuses it."""

    value: object
    path: str

    def refuse(self, needs: str) -> NoReturn:
        raise Damage(f"{self.path:.200} should be {needs}")

    def require(self, holds: object, needs: str) -> None:
        if not holds:
            self.refuse(needs)

    def __getitem__(self, key: str) -> Field:
        if not isinstance(self.value, dict):
            self.refuse("an object")
        if key not in self.value:
            raise Damage(f"{self.path:.200} lacks {key!r}")
        return Field(self.value[key], f"{self.path}.{key}")

    def optional(self, read: Callable[[Field], T]) -> T | None:
        return None if self.value is None else read(self)

    def _list(self, length: int | None) -> list[object]:
        if not isinstance(self.value, list) or length not in (None, len(self.value)):
            self.refuse("a list" if length is None else f"a list of {length:,}")
        return self.value

    def items(self, length: int | None = None) -> list[Field]:
        return [Field(item, f"{self.path}[{i}]") for i, item in enumerate(self._list(length))]

    def each(self, read: Callable[[Field], T]) -> dict[str, T]:
        """Read every value of an object."""
        if not isinstance(self.value, dict):
            self.refuse("an object")
        return {key: read(self[key]) for key in self.value}

    def text(self) -> str:
        if not isinstance(self.value, str):
            self.refuse("text")
        return self.value

    def texts(self, length: int | None = None) -> tuple[str, ...]:
        texts = tuple(item for item in self._list(length) if isinstance(item, str))
        self.require(len(texts) == len(self._list(length)), "a list of texts")
        return texts

    def names(self) -> tuple[str, ...]:
        names = self.texts()
        self.require(len(set(names)) == len(names), "a list of distinct names")
        return names

    def choice(self, choices: Collection[str]) -> Any:
        self.require(self.text() in choices, f"one of {', '.join(choices):.300}")
        return self.value

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            self.refuse("true or false")
        return self.value

    def number(self) -> float:
        return self._numbers([self.value])[0]

    def count_or_number(self) -> float:
        return self.value if type(self.value) is int else self.number()

    def finite(self) -> float:
        self.require(math.isfinite(number := self.number()), "a finite number")
        return number

    def whole(self, least: int = 0, most: int = 2**53) -> int:
        number = self.number()
        self.require(
            number.is_integer() and least <= number <= most, f"a whole number from {least} to {most:,}"
        )
        return int(number)

    def _numbers(self, items: Iterable[Any]) -> list[float]:
        items = list(items)
        if not (kinds := set(map(type, items))) <= {float}:
            items = [_SPELT.get(item) if isinstance(item, str) else item for item in items]
            kinds = set(map(type, items))
        self.require(kinds <= {float, int}, "numeric")
        return list(map(float, items))

    def vector(self, length: int | None = None) -> Floats:
        return np.array(self._numbers(self._list(length)))

    def matrix(self, n_rows: int | None = None, n_columns: int | None = None) -> Floats:
        rows = self.items(n_rows)
        if n_columns is None:
            n_columns = len(rows[0]._list(None)) if rows else 0
        return np.array([row.vector(n_columns) for row in rows]).reshape(len(rows), n_columns)

    def table(self) -> pd.DataFrame:
        rows, columns = self["rows"].texts(), self["columns"].texts()
        return pd.DataFrame(self["values"].matrix(len(rows), len(columns)), list(rows), list(columns))
