"""Which expressions can be evaluated one partition at a time, and in what order they learn their levels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from eqlpy.errors import FormulaError, InputError
from eqlpy.formula.deparse import deparse
from eqlpy.formula.design import Request
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.frame import as_node
from eqlpy.formula.functions import OPERATORS, factors
from eqlpy.formula.functions.builtin import Needs
from eqlpy.formula.syntax import Call, Chain, Name, Node, children, names_in
from eqlpy.formula.terms import Terms
from eqlpy.formula.values import NULL, Numbers, Value, blame

_COLUMN = "Compute it as a column of the table first."
_LEVELS = factors.FUNCTIONS.keys() - {"cut"}
# Arguments of row-wise functions that are whole vectors to look things up in.
_LOOKUPS = {("match", "table"), ("findInterval", "vec"), ("[,", "j")}
_KNOTS = "Give knots= and Boundary.knots= as numbers."
_WAYS_OUT = {
    "cut": "Give the breaks as numbers, as in cut(x, c(0, 10, 20)).",
    "poly": "Use raw = TRUE.",
    "polym": "Use raw = TRUE.",
    "scale": "Give center= and scale= as numbers.",
    "bs": _KNOTS,
    "ns": _KNOTS,
    "reorder": "Give the order, as in factor(x, levels = c(...)).",
}


@dataclass(frozen=True)
class Lesson:
    """A call that has to see some rows first: each distinct value of its `inputs`, or else any value."""

    call: Call
    inputs: tuple[Node, ...]
    distinct: bool


def _refuse(node: Node, reason: str, way_out: str = _COLUMN) -> NoReturn:
    raise FormulaError(f"{deparse(node):.200} cannot be used with a Dask table: {reason}. {way_out}")


def refuse_positions(subset: Node) -> NoReturn:
    _refuse(subset, "as subset it would choose rows by position", "Give a condition, such as age > 17.")


class Plan:
    """Checks a request against a table's names. `constants` evaluates on that table without its rows.

    `rounds` holds the lessons, each of which needs only those of earlier rounds. `names` has every name in
    use, and `columns` those of columns whose values are read, not only searched for missing ones.
    """

    def __init__(self, request: Request, terms: Terms, constants: Evaluator) -> None:
        self._constants, self._table, self._env = constants, constants.scope.table, request.env
        self.rounds: list[list[Lesson]] = []
        used = {terms.response, *terms.predictors, *terms.offsets}
        nodes = [n for label, n in terms.variables.items() if label in used or not self._is_column(n)]
        arguments = {"weights": request.weights, "offset": request.offset, **request.extras}
        nodes += [self._argument(name, given) for name, given in arguments.items() if given is not None]
        self.subset = None if request.subset is None else self._argument("subset", request.subset)
        for node in nodes:
            if not self._per_row(node):
                self._constant(node)  # for the error of a misspelt name
                _refuse(node, "it uses no column, so its values would go by position")
        if self.subset is not None:
            if not self._per_row(self.subset) and len(self._constant(self.subset)) != 1:
                refuse_positions(self.subset)
            nodes.append(self.subset)
        for node in nodes:
            self._visit(node)
        self.nodes = nodes
        self.columns = [name for name in _names(nodes) if name in self._table]
        self.names = set(_names([*nodes, *terms.variables.values()]))

    def _argument(self, name: str, given: object) -> Node:
        if not isinstance(given, str):
            raise InputError(
                f"With a Dask table, {name} must be the name of a column or an R expression in a string, not "
                f"of type {type(given).__name__}. Add the values to the table with assign(), and give that name."
            )
        return as_node(given, self._table)

    def _is_column(self, node: Node) -> bool:
        return isinstance(node, Name) and node.name in self._table

    def _per_row(self, node: Node) -> bool:
        return any(name in self._table for name in names_in(node))

    def _constant(self, node: Node) -> Value:
        return self._constants.evaluate(node)

    def _visit(self, node: Node) -> int:
        """Return the number of rounds after which `node` can be evaluated on any partition."""
        if not self._per_row(node):
            return 0
        depth = max(map(self._visit, children(node)), default=0)
        if isinstance(node, Chain):
            self._chain(node)
        elif isinstance(node, Call) and (lesson := self._call(node)):
            if depth == len(self.rounds):
                self.rounds.append([])
            if lesson not in self.rounds[depth]:
                self.rounds[depth].append(lesson)
            return depth + 1
        return depth

    def _single(self, whole: Node, operand: Node) -> None:
        """Refuse a vector that is not a column, since its values would go to the rows by position."""
        if not self._per_row(operand) and (value := self._constant(operand)) is not NULL and len(value) != 1:
            _refuse(whole, f"{deparse(operand):.80} has {len(value):,} values, which would go by position")

    def _fixed(self, whole: Node, operand: Node) -> None:
        if self._per_row(operand):
            _refuse(whole, f"it needs all of {deparse(operand):.80} at once", "Give those values in env.")

    def _chain(self, chain: Chain) -> None:
        self._single(chain, chain.operands[0])
        for operator, operand in zip(chain.operators, chain.operands[1:], strict=True):
            if operator in OPERATORS and OPERATORS[operator].needs is not Needs.ROW:
                _refuse(
                    chain, f"{operator} in a call works on whole vectors", "For factors, use interaction()."
                )
            (self._fixed if operator == "%in%" else self._single)(chain, operand)

    def _call(self, call: Call) -> Lesson | None:
        name = call.function
        if not call.package and callable(function := self._env.get(name)):
            if not isinstance(function, np.ufunc) or function.signature:
                _refuse(call, f"your function {name} would see one partition at a time, not the whole column")
            for argument in call.arguments:
                self._single(call, argument)
            return None
        builtin = self._constants.builtin(call)
        if builtin.needs is Needs.SUMMARY:
            _refuse(call, f"{name}() summarises a whole column", "Compute it first, and pass it in env.")
        if builtin.needs is Needs.POSITION:
            _refuse(call, "it depends on the positions of the rows")
        with blame(deparse(call), self._table.index):
            pairs = list(zip(builtin.match(call.keywords), call.arguments, strict=True))
        first = next(iter(builtin.parameters.values()))
        inputs, options = [], {}
        for parameter, node in pairs:
            is_input = parameter is first or parameter.kind is parameter.VAR_POSITIONAL
            if (name, parameter.name) in _LOOKUPS:
                self._fixed(call, node)
            elif builtin.needs is Needs.ROW or is_input:
                self._single(call, node)
                inputs.append(node)
            else:
                self._fixed(call, node)
                options[parameter.name] = node
        if builtin.needs is Needs.ROW:
            return None
        if name not in _LEVELS and not self._is_given(name, options):
            _refuse(call, f"{name}() learns from the whole column", _WAYS_OUT.get(name, _COLUMN))
        return Lesson(call, tuple(filter(self._per_row, inputs)), name in _LEVELS)

    def _is_given(self, name: str, options: dict[str, Node]) -> bool:
        """Say whether a basis is fixed by its options, and so takes nothing from the data."""
        if name not in _WAYS_OUT or name == "reorder":
            return False
        given = {key: v for key, node in options.items() if (v := self._constant(node)) is not NULL}
        flags = {
            key: bool(value.values.any())
            for key, value in given.items()
            if isinstance(value, Numbers) and (value.kind == "logical" or key == "raw")
        }
        if name == "cut":
            return "breaks" in given and len(given["breaks"]) != 1
        if name == "scale":
            return all(key in given and not flags.get(key) for key in ("center", "scale"))
        if name in ("bs", "ns"):
            return "Boundary_knots" in given and ("knots" in given or "df" not in given)
        return flags.get("raw", False)


def _names(nodes: Iterable[Node]) -> list[str]:
    return list(dict.fromkeys(name for node in nodes for name in names_in(node)))
