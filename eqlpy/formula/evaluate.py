"""Evaluates R expressions over whole columns: on the data and `env` during a fit, and on new data afterwards."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from inspect import Parameter
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import UserFunction
from eqlpy.arrays import Bools
from eqlpy.errors import FormulaError, InputError, did_you_mean
from eqlpy.formula.contrasts import is_scheme
from eqlpy.formula.deparse import deparse, format_name
from eqlpy.formula.functions import BUILTINS, OPERATORS, PREFIXES
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.levels import with_fitted_levels
from eqlpy.formula.syntax import Call, Chain, Constant, Group, Name, Node, Number, String, Unary, names_in
from eqlpy.formula.table import Table, read_named, read_value
from eqlpy.formula.values import FALSE, NA, NULL, TRUE, Factor, Numbers, Refusal, Value, blame, constant, text

_PREDEFINED: dict[str, Value] = {
    "pi": constant(np.pi),
    "T": TRUE,
    "F": FALSE,
    "letters": text("abcdefghijklmnopqrstuvwxyz"),
    "LETTERS": text("ABCDEFGHIJKLMNOPQRSTUVWXYZ"),
}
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


@dataclass(frozen=True)
class Learnt:
    """What evaluating expressions on the fit's rows has taught, so that new rows get the same meaning.

    `factors` holds the type of each text or factor column, as a factor without rows. `bases` and
    `summaries` go by the text of their calls.
    """

    constants: dict[str, Value] = field(default_factory=dict)
    functions: dict[str, UserFunction] = field(default_factory=dict)
    factors: dict[str, Factor] = field(default_factory=dict)
    bases: dict[str, Callable[..., Value]] = field(default_factory=dict)
    summaries: dict[str, Value] = field(default_factory=dict)


class FitScope:
    """Looks in the table, then in `env`, then among R's constants, and records what it finds."""

    def __init__(self, table: Table, env: Mapping[str, object]) -> None:
        self.table = table
        self.env = env
        self.learnt = Learnt()

    def variable(self, name: str) -> Value:
        if name in self.table:
            value = self.table.column(name)
        else:
            value = self._outside(name)
            if name not in self.env or len(value) != self.table.n_rows or len(value) == 1:
                return self.learnt.constants.setdefault(name, deepcopy(value) if len(value) else value)
        if isinstance(value, Factor):
            levels = () if value.is_text else value.levels
            self.learnt.factors[name] = replace(value, codes=np.empty(0, dtype=np.intp), levels=levels)
        return value

    def _outside(self, name: str) -> Value:
        if name in self.env and not callable(self.env[name]):
            return read_named(self.env[name], name, self.table.index)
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
                return Numbers(np.full(len(value), np.nan)) if _is_blank(value) else value
            factor = expect_factor(value)
            if fitted.is_text:
                return replace(factor, is_text=True, ordered=False)
            return replace(with_fitted_levels(factor, fitted.levels), ordered=fitted.ordered)

    def function(self, name: str) -> UserFunction | None:
        return self.learnt.functions.get(name)

    def function_names(self) -> list[str]:
        return list(self.learnt.functions)


def _is_blank(value: Value) -> bool:
    return isinstance(value, Factor) and bool(value.missing().all())


def expect_factor(value: Value) -> Factor:
    """Return new values of what the fit had as a factor. A column of nothing but NA has no type."""
    if isinstance(value, Factor):
        return value
    if not value.missing().all():
        found = "booleans" if value.kind == "logical" else "numbers"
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
            return self._chain(node) if isinstance(node, Chain) else self._call(node, label)

    def _chain(self, chain: Chain) -> Value:
        value = self._value(chain.operands[0])
        for operator, operand in zip(chain.operators, chain.operands[1:], strict=True):
            if operator not in OPERATORS:
                raise Refusal(f"the operator {operator} is not supported.")
            inputs = [value, self._value(operand)]
            value = self._watch(OPERATORS[operator].function(*inputs), inputs)
        return value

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
    if value.kind == "logical" and not value.missing().any():
        return value.values.astype(bool)
    return value.values.copy()


def _call_user(function: UserFunction, keywords: Sequence[str], values: Sequence[object]) -> Value:
    arguments = list(zip(keywords, values, strict=True))
    try:
        result = function(*(v for k, v in arguments if not k), **{k: v for k, v in arguments if k})
    except Exception as error:
        raise Refusal(f"the function raised {type(error).__name__}: {error}") from error
    return read_value(result)
