"""The functions that a user wrote. A file holds no code, so they are named, and asked for again when it is loaded.

Their values at a few made-up numbers are stored too, so that another function under the same name is noticed.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from eqlpy.arguments import UserFunction
from eqlpy.arrays import Floats
from eqlpy.core.call import CallRecord
from eqlpy.errors import EqlError, InputError
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.scopes import Learnt, NewScope
from eqlpy.formula.syntax import Call, Node, names_in
from eqlpy.formula.table import open_table
from eqlpy.formula.values import numbers
from eqlpy.stored.fields import Field, Json, numbers_json
from eqlpy.stored.needed import evaluated_calls, is_own, key_of
from eqlpy.stored.values import by_expression

_TRIALS = np.array([0.25, 0.625, 1, 3, 20, 150])


class NotGiven(InputError):
    """A user's function was not given again, or is not the one that the model was fitted with."""


def _values(compute: Callable[[], Floats]) -> Floats | None:
    """Return what a user's function gives, or None if it does not take these numbers."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return np.ravel(compute())
    except EqlError:
        return None


def _agree(found: Floats | None, stored: Floats) -> bool:
    return found is not None and found.shape == stored.shape and np.allclose(found, stored, 1e-9, 0, True)


def trial_json(compute: Callable[[], Floats]) -> list[object] | None:
    """Return the values to know a function by, unless it has none or they are random."""
    found = _values(compute)
    return numbers_json(found) if found is not None and _agree(_values(compute), found) else None


def check_trial(name: str, compute: Callable[[], Floats], stored: Field) -> None:
    if (values := stored.optional(Field.vector)) is not None and not _agree(_values(compute), values):
        raise NotGiven(
            f"env[{name!r}] gives other values than the one that the model was fitted with, so the predictions "
            "would be wrong. Pass that one, or fit the model again."
        )


def _trial(call: Call, learnt: Learnt) -> Callable[[], Floats]:
    def compute() -> Floats:
        names = sorted(set(names_in(call)) - set(learnt.constants))
        table = open_table({name: _TRIALS * (1 + i / 8) for i, name in enumerate(names)}, "newdata")
        return numbers(Evaluator(NewScope(table, learnt)).evaluate(call)).values

    return compute


def _own_calls(nodes: Iterable[Node], learnt: Learnt) -> dict[str, Call]:
    return {key_of(call): call for call in evaluated_calls(nodes, learnt) if is_own(call, learnt)}


def trials_json(nodes: Iterable[Node], learnt: Learnt) -> Json:
    return {label: trial_json(_trial(call, learnt)) for label, call in _own_calls(nodes, learnt).items()}


def check_trials(nodes: Iterable[Node], learnt: Learnt, field: Field) -> None:
    stored = Field(by_expression(field, lambda each: each.value), field.path)
    for label, call in _own_calls(nodes, learnt).items():
        check_trial(call.function, _trial(call, learnt), stored[label])


@dataclass(frozen=True)
class Given:
    """The `env` of `load_model`."""

    env: Mapping[str, Any]

    def find(self, name: str, suits: Callable[[object], bool]) -> Any:
        """Return what was given under a name, or None if nothing suitable was."""
        return self.env[name] if suits(self.env.get(name)) else None

    @property
    def usable(self) -> Mapping[str, Any]:
        """All that an expression could name, in a form that later changes cannot reach and that pickles."""
        return CallRecord.of(dict, {"env": self.env}).arguments["env"]

    def functions(self, names: Iterable[str]) -> dict[str, UserFunction]:
        found = {name: self.find(name, callable) for name in names}
        if lacking := [name for name, function in found.items() if function is None]:
            ask(f"function{'s' * (len(lacking) > 1)}", lacking)
        return {name: UserFunction(function) for name, function in found.items()}


def ask(what: str, names: list[str], example: str = "...") -> NoReturn:
    entries = ", ".join(f"{name!r:.80}: {example}" for name in names)
    raise NotGiven(
        f"The model uses your own {what} {', '.join(map(repr, names)):.300}, and its file holds no code. "
        f"In Python, write load_model(path, env={{{entries:.300}}})."
    )
