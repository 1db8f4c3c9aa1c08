"""The call that made a model, kept so that it can be made again with changes."""

from __future__ import annotations

import copy
import numbers
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import UserFunction
from eqlpy.conventions import conventions, following
from eqlpy.formula.deparse import variable_name
from eqlpy.formula.layout import respelt
from eqlpy.formula.table import is_partitioned, library
from eqlpy.formula.update import expand_dot, update_formula, variables_of

_SCALARS = (numbers.Number, np.generic, str, date, time, timedelta)
_PLAIN = (np.ndarray, pd.Index, pd.api.extensions.ExtensionArray, pd.DataFrame, pd.Series, list, tuple, range)


_SMALL_TABLE = 10**6  # cells up to which a copy is too cheap to avoid


def _copies_on_write() -> bool:
    return int(pd.__version__.partition(".")[0]) >= 3 or pd.get_option("mode.copy_on_write") is True


class _Columns(dict[Any, Any]):
    """A dict that is a snapshot already, so that refits share it."""


def snapshot(value: Any) -> Any:
    """Return a value that later changes to the user's cannot reach, sharing its memory where that is safe."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy(deep=value.size <= _SMALL_TABLE or not _copies_on_write())
    if is_partitioned(value):
        return value.copy()
    if library(value) == "polars" and hasattr(value, "clone"):
        small = np.prod(value.shape) <= _SMALL_TABLE  # a clone would still share the array it was made from
        return value.reverse().reverse() if small else value.clone()
    if isinstance(value, _Contrasts | _Columns):
        return value
    if isinstance(value, Mapping):
        return _Columns({key: snapshot(item) for key, item in value.items()})
    if isinstance(value, list | tuple) and len(value) and isinstance(value[0], _PLAIN):
        return [snapshot(item) for item in value]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return value.copy()
    return copy.copy(value) if isinstance(value, np.ndarray | list) else value


def _usable(env: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a formula could name in `env`, which may be all of a session's variables."""
    kept = _Columns()
    for name, value in env.items():
        if callable(value):
            kept[name] = value if isinstance(value, UserFunction) else UserFunction(value)
        elif isinstance(value, (*_PLAIN, *_SCALARS)) or hasattr(value, "__array__"):
            kept[name] = snapshot(value)
    return kept


def _is_foreign(env: Any) -> bool:
    return isinstance(env, Mapping) and not isinstance(env, _Columns)


def _pickles(value: Any) -> bool:
    if isinstance(value, np.ndarray | pd.Series) and not pd.api.types.is_object_dtype(value):
        return True
    try:
        pickle.dumps(value)
    except Exception:  # an object's own reduction may raise anything
        return False
    return True


class _Contrasts(dict[str, Any]):
    """The contrasts of a formula's variables, which remember those `given` for variables that it has lost."""

    given: Mapping[str, Any]

    @classmethod
    def for_formula(cls, contrasts: Mapping[str, Any], formula: str) -> _Contrasts:
        given, variables = getattr(contrasts, "given", contrasts), variables_of(formula)
        names = {*variables, *map(variable_name, variables.values())}
        kept = cls({key: value for key, value in given.items() if {str(key), respelt(str(key))} & names})
        kept.given = given
        return kept


@dataclass(frozen=True, eq=False)
class CallRecord:
    """A fitting function, and a snapshot of each of its arguments by keyword.

    The arguments include ``formula`` and ``data``. ``CallRecord.of(function, arguments)`` takes the snapshots.
    """

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    r_version: str = field(default_factory=lambda: conventions().version)  # which can decide its columns

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: Mapping[str, Any]) -> CallRecord:
        kept = {
            name: _usable(value) if name == "env" and _is_foreign(value) else snapshot(value)
            for name, value in arguments.items()
        }
        return cls(function, kept)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out columns and variables that do not pickle, which no fit can have read."""
        arguments = dict(self.arguments)
        for name in ("data", "env"):
            held = arguments.get(name)
            if isinstance(held, pd.DataFrame):
                fine = [_pickles(column) for _, column in held.items()]
                arguments[name] = held if all(fine) else held.loc[:, fine]
            elif isinstance(held, Mapping):
                arguments[name] = {key: value for key, value in held.items() if _pickles(value)}
        return CallRecord, (self.function, arguments, self.r_version)

    @property
    def formula(self) -> str:
        """The formula as R writes it, with ``.`` written out."""
        data = self.arguments["data"]
        columns = data if isinstance(data, Mapping) else getattr(data, "column_names", None)
        if isinstance(data, pd.DataFrame) or columns is None:
            columns = getattr(data, "columns", ())
        return expand_dot(self.arguments["formula"], [str(name) for name in columns])

    def changed(self, formula: str | None = None, /, **changes: Any) -> CallRecord:
        """Return the call with other arguments. In `formula`, a ``.`` is that side of the present one."""
        arguments = dict(self.arguments)
        if formula is not None:
            arguments["formula"] = update_formula(self.formula, formula)
            # A start has a value for each of the old columns.
            arguments |= dict.fromkeys(arguments.keys() & {"start", "betastart"})
            if arguments.get("contrasts") is not None and not arguments.get("dformula"):
                arguments["contrasts"] = _Contrasts.for_formula(arguments["contrasts"], arguments["formula"])
        return replace(self, arguments={**arguments, **changes})

    def only(self, *names: str) -> dict[str, Any]:
        """Return those of the named arguments that the call has."""
        return {name: self.arguments[name] for name in names if name in self.arguments}

    def run(self) -> Any:
        arguments = dict(self.arguments)
        with following(self.r_version):
            return self.function(arguments.pop("formula"), **arguments)
