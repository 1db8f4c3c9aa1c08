"""Evaluates R expressions over whole columns, in the scope of a fit or of new data."""

from collections.abc import Sequence
from copy import deepcopy
from inspect import Parameter
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import UserFunction
from eqlpy.arrays import Bools
from eqlpy.errors import FormulaError, did_you_mean
from eqlpy.formula.contrasts import is_scheme
from eqlpy.formula.deparse import deparse
from eqlpy.formula.functions import BUILTINS, OPERATORS, PREFIXES
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.functions.timed import COMPARISONS, zone_in_doubt
from eqlpy.formula.scopes import FitScope, NewScope
from eqlpy.formula.syntax import Call, Chain, Constant, Group, Name, Node, Number, String, Unary, names_in
from eqlpy.formula.table import read_value
from eqlpy.formula.times import (
    DATE,
    as_datetimes,
    in_seconds,
    time_of,
)
from eqlpy.formula.values import (
    FALSE,
    NA,
    NULL,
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

__all__ = ["Evaluator", "FitScope", "NewScope"]

_CONSTANTS: dict[str, Value] = {
    "TRUE": TRUE,
    "FALSE": FALSE,
    "NULL": NULL,
    "Inf": constant(np.inf),
    "NaN": constant(np.nan),
    "NA": NA,
    "NA_integer_": constant(np.nan, "integer"),
    "NA_real_": constant(np.nan),
    "NA_character_": Factor(np.array([-1]), (), is_text=True),
}
_PACKAGES = ("", "base", "stats", "splines", "utils")
# Functions that show the numbers behind dates and durations, so that their unit matters.
_COUNTING = {
    "as.numeric",
    "as.double",
    "as.integer",
    "as.vector",
    "as.matrix",
    "cbind",
    "ifelse",
    "findInterval",
}


class Evaluator:
    """Evaluates expressions in a scope. `undefined` marks the rows in which the last one made a NaN."""

    def __init__(self, scope: FitScope | NewScope) -> None:
        self.scope = scope
        self.index = scope.table.index
        self.undefined: Bools | None = None

    def evaluate(self, node: Node) -> Value:
        self.undefined = None
        # NaN and Inf are reported later, with their rows, and only if they reach a row that is used.
        with np.errstate(all="ignore"):
            return self._value(node)

    def _value(self, node: Node) -> Value:
        match node:
            case Name():
                return self.scope.variable(node.name)
            case Number():
                return constant(node.value, "integer" if node.integer else "double")
            case String():
                return text([node.value])
            case Constant():
                return _CONSTANTS[node.word]
            case Group():
                return self._value(node.inner)
        with blame(label := deparse(node, typed=True), self.index):
            if isinstance(node, Unary):
                return PREFIXES[node.operator].function(self._value(node.operand))
            if isinstance(node, Chain):
                return self._chain(node)
            return self.scope.settle(label, self._call(node, label))

    def _chain(self, chain: Chain) -> Value:
        value = self._value(chain.operands[0])
        for done, (operator, operand) in enumerate(zip(chain.operators, chain.operands[1:], strict=True)):
            if operator not in OPERATORS:
                raise Refusal(f"the operator {operator} is not supported.")
            inputs = [value, self._value(operand)]
            value = self._watch(OPERATORS[operator].function(*inputs), inputs)
            if any(map(time_of, inputs)):
                value = self._timed_step(chain, done, inputs, value)
        return value

    def _timed_step(self, chain: Chain, done: int, inputs: Sequence[Value], result: Value) -> Value:
        """Finish a step with dates or durations, which follows `done` others in its chain."""
        left, label = (
            deparse(
                Chain(chain.operands[: n + 1], chain.operators[:n]) if n else chain.operands[0], typed=True
            )
            for n in (done, done + 1)
        )
        operator, labels = chain.operators[done], (left, deparse(chain.operands[done + 1], typed=True))
        for name, value, other in zip(labels, inputs, reversed(inputs), strict=True):
            if isinstance(other, Numbers) and not other.time and operator not in ("*", "/"):
                self.scope.count(name, value)
        if operator in COMPARISONS and (zone := zone_in_doubt(OPERATORS[operator], inputs)):
            self.scope.remark(
                f"In {label:.200}, times in the zone {zone} meet a date or a time without one, which is taken as "
                f'UTC. That decides some rows. For local time, write as.POSIXct("...", tz = "{zone}").'
            )
        return self.scope.settle(label, result)

    def _call(self, call: Call, label: str) -> Value:
        if not call.package and (function := self.scope.function(call.function)):
            inputs = [self._value(argument) for argument in call.arguments]
            arguments = [self._for_user(*pair) for pair in zip(call.arguments, inputs, strict=True)]
            return self._watch(_call_user(function, call.keywords, arguments), inputs)
        learnt = self.scope.learnt
        if label in learnt.summaries:
            return learnt.summaries[label]
        builtin = self.builtin(call)
        pairs = list(zip(builtin.match(call.keywords), call.arguments, strict=True))
        first = next(iter(builtin.parameters.values()))
        # The first argument, wherever the call has it, and then those of `...`.
        leading = [node for p, node in pairs if p is first]
        leading += [node for p, node in pairs if p is not first and p.kind is p.VAR_POSITIONAL]
        inputs = [self._value(node) for node in leading]
        if label in learnt.bases:
            return learnt.bases[label](*inputs)
        options = self._options(
            [(p, node) for p, node in pairs if p is not first and p.kind is not p.VAR_POSITIONAL]
        )
        if call.function in _COUNTING and "units" not in options:
            for node, value in zip(leading, inputs, strict=True):
                self.scope.count(deparse(node), value)
        if builtin.labels_arguments:
            names = (node.name if isinstance(node, Name) else "" for node in call.arguments)
            labels = tuple(keyword or name for keyword, name in zip(call.keywords, names, strict=True))
            result = builtin.function(*inputs, labels=labels)
        else:
            result = builtin.function(*inputs, **options)
        if builtin.needs is Needs.BASIS:
            learnt.bases[label] = result
            return result(*inputs)
        if builtin.needs is Needs.ROW:
            return self._watch(result, [*inputs, *options.values()])
        # A few elements of a column, as in x - x[1], belong to the fit as much as its mean does.
        few = call.function == "[" and len(result) == 1 and len(self.index) > 1
        if isinstance(self.scope, FitScope) and (builtin.needs is Needs.SUMMARY or few):
            learnt.summaries[label] = deepcopy(result)
        return result

    def builtin(self, call: Call) -> Builtin:
        if call.package in _PACKAGES and call.function in BUILTINS:
            return BUILTINS[call.function]
        name = f"{call.package}::{call.function}" if call.package else call.function
        known = [*BUILTINS, *self.scope.function_names()]
        hint = did_you_mean(call.function.removeprefix("np."), known)
        raise FormulaError(f"There is no function {name!r:.80}.{hint} Pass a function of your own in env.")

    def _options(self, pairs: list[tuple[Parameter, Node]]) -> dict[str, Value]:
        options: dict[str, Value] = {}
        for parameter, node in pairs:
            # C(f, sum) and ave(x, f, FUN = max) name a function without quotes.
            if isinstance(node, Name) and parameter.name == "FUN":
                node = String(node.name)
            elif isinstance(node, Name) and parameter.name == "contr" and is_scheme(node.name):
                if node.name.startswith("contr."):
                    options["_as_function"] = TRUE
                node = String(node.name)
            value = self._value(node)
            if value is not NULL or parameter.default is not None:
                options[parameter.name] = value
        return options

    def _for_user(self, node: Node, value: Value) -> object:
        """Return a column as an array, even if it has one row, and a single constant as a Python value."""
        if value is NULL:
            return None
        array = _to_python(value)
        constants = self.scope.learnt.constants
        if array.shape != (1,) or any(name not in constants for name in names_in(node)):
            return array
        [item] = array.tolist()
        return int(item) if isinstance(item, float) and item.is_integer() and abs(item) < 2**31 else item

    def _watch(self, result: Value, inputs: Sequence[Value]) -> Value:
        """Note the rows in which a result is NaN although none of its inputs is missing."""
        if (
            isinstance(result, Numbers)
            and len(result) in (1, len(self.index))
            and (made := result.missing()).any()
        ):
            for value in inputs:
                if len(value) in (1, len(result)):
                    made = made & ~value.missing()
            made = np.broadcast_to(made, len(self.index))
            self.undefined = made if self.undefined is None else made | self.undefined
        return result


def _to_python(value: Value) -> Any:
    """Return a copy that the user's function may do with as it likes."""
    if isinstance(value, Factor):
        if value.is_text:
            return np.array([*value.levels, None], dtype=object)[value.codes]
        return pd.Categorical.from_codes(value.codes.copy(), list(value.levels), ordered=value.ordered)
    if value.time is not None:
        return _to_python_times(value, value.time)
    if value.kind == "logical" and not value.missing().any():
        return value.values.astype(bool)
    return value.values.copy()


def _to_python_times(value: Numbers, time: Time) -> Any:
    times = as_datetimes(in_seconds(value), time.zone)
    if time.kind == "difftime":
        return times.to_numpy() - np.datetime64(0, "us")
    return times if times.tz else times.to_numpy().astype("M8[D]" if time == DATE else "M8[us]")


def _call_user(function: UserFunction, keywords: Sequence[str], values: Sequence[object]) -> Value:
    arguments = list(zip(keywords, values, strict=True))
    try:
        result = function(*(v for k, v in arguments if not k), **{k: v for k, v in arguments if k})
    except Exception as error:
        raise Refusal(f"the function raised {type(error).__name__}: {error}") from error
    return read_value(result)
