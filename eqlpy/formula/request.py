"""What a user asks of a table, and its evaluation on that table's rows or on some of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats, Ints
from eqlpy.errors import ArgumentError, FormulaError, warn
from eqlpy.formula.deparse import deparse_formula, variable_name
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.frame import Frame, as_node
from eqlpy.formula.layout import plan_layout
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.reading import missing_rows
from eqlpy.formula.spec import ModelSpec
from eqlpy.formula.syntax import Name, Node
from eqlpy.formula.terms import Terms, expand_terms
from eqlpy.formula.values import Value, blame
from eqlpy.formula.variables import learn_variable, read_contrasts


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `build_design` but the table, checked as far as they can be without it."""

    formula: str
    response: Node
    right: Node
    weights: Any
    subset: Any
    offset: Any
    na_action: str
    contrasts: Mapping[str, Any] | None
    env: Mapping[str, Any]
    extras: Mapping[str, Any]

    @property
    def response_name(self) -> str:
        return variable_name(self.response)

    def expand(self, columns: Sequence[str]) -> Terms:
        terms = expand_terms(self.response, self.right, columns)
        if (terms.response,) in terms.terms:
            warn(f"The response {terms.response} is also on the right side, where it is ignored.")
        return terms


def read_request(
    formula: str,
    *,
    weights: Any = None,
    subset: Any = None,
    offset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    extras: Mapping[str, Any] | None = None,
    two_parts: bool = False,
) -> Request:
    parsed = parse_formula(formula)
    text = deparse_formula(parsed)
    if parsed.response is None:
        raise FormulaError(f"The formula {text:.200} needs a response to the left of the ~.")
    if len(parsed.parts) > 1 and not two_parts:
        raise FormulaError(
            f"This model takes no second part after |, as in {text:.200}. For a logical or, write I(a | b)."
        )
    if isinstance(na_action, str):
        na_action = na_action.removeprefix("na.").removeprefix("na_")
    na_action = match_arg(na_action, ("omit", "exclude", "fail"), "na_action")
    if env is not None and not isinstance(env, Mapping):
        raise ArgumentError(f"env must be a dict of variables and functions, not {type(env).__name__}.")
    given = {name: value for name, value in (extras or {}).items() if value is not None}
    return Request(
        text,
        parsed.response,
        parsed.parts[0],
        weights,
        subset,
        offset,
        na_action,
        contrasts,
        env or {},
        given,
    )


class Evaluated:
    """A request's values in all rows of a table, and the positions that its subset has `selected`.

    Only what `remembered` evaluates is needed for new data, so only its scope goes into the spec.
    """

    def __init__(self, request: Request, terms: Terms, remembered: Evaluator, passing: Evaluator) -> None:
        self.request, self.terms = request, terms
        self._remembered, self._passing = remembered, passing
        self.frame = frame = Frame(passing.scope.table)
        self.response = frame.evaluate(request.response_name, request.response, passing)
        self.predictors: dict[str, Value] = {
            label: frame.evaluate(label, terms.variables[label], remembered) for label in terms.predictors
        }
        self._add_removed_variables()
        offset, weights = request.offset, request.weights
        self._offset_nodes = {label: terms.variables[label] for label in terms.offsets}
        if isinstance(offset, str):
            self._offset_nodes[f"offset ({offset})"] = as_node(offset, frame.table)
        self.offsets: list[Floats] = [
            frame.vector(label, frame.evaluate(label, node, remembered))
            for label, node in self._offset_nodes.items()
        ]
        self._array_offset = offset is not None and not isinstance(offset, str)
        if self._array_offset:
            self.offsets.append(frame.add_argument("offset", offset, passing))
        self.weights = None if weights is None else frame.add_argument("weights", weights, passing)
        self.extras = {name: frame.add_argument(name, v, passing) for name, v in request.extras.items()}
        self.selected = frame.select(request.subset, passing)

    def _add_removed_variables(self) -> None:
        """Note what is missing in variables that make no column, for R drops those rows too."""
        terms, frame = self.terms, self.frame
        evaluated = {terms.response, *terms.predictors, *terms.offsets}
        for label, node in terms.variables.items():
            if label in evaluated:
                continue
            if isinstance(node, Name) and node.name in frame.table:
                frame.note_missing(label, missing_rows(frame.table.raw(node.name)))
            else:
                frame.evaluate(label, node, self._passing)

    def learn_spec(self, keep: Ints | None) -> ModelSpec:
        """Find the levels in the rows at `keep`, and lay out the columns."""
        chosen = read_contrasts(self.request.contrasts, self.terms, self._passing)
        variables = {}
        for label, value in self.predictors.items():
            with blame(label, self.frame.index):
                variables[label] = learn_variable(label, value, keep, chosen.get(label))
        return ModelSpec(
            self.request.formula,
            self.terms,
            variables,
            plan_layout(self.terms, variables),
            self._remembered.scope.learnt,
            self._offset_nodes,
            self._array_offset,
        )
