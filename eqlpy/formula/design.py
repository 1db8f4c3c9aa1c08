"""From a formula and a table to the arrays that a solver needs, for one linear predictor or for two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import match_arg
from eqlpy.arrays import ByRow, Data, Floats, Ints
from eqlpy.errors import ArgumentError, FormulaError, InputError, warn
from eqlpy.formula.deparse import deparse_formula, variable_name
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.frame import Frame, RowChoice, as_node
from eqlpy.formula.layout import fitted_columns, learn_variable, plan_layout, read_contrasts, respelt
from eqlpy.formula.levels import used_levels
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.scopes import FitScope, Learnt
from eqlpy.formula.spec import ModelSpec
from eqlpy.formula.syntax import Formula, Name, Node, names_in
from eqlpy.formula.table import Table, length_of, missing_rows, open_table
from eqlpy.formula.terms import Terms, expand_terms
from eqlpy.formula.values import Factor, Refusal, Value, blame, describe_rows, matrix, restrict
from eqlpy.matrix import ModelMatrix

ByFactor: TypeAlias = Mapping[str, object] | None
ResponseKind: TypeAlias = Literal["numeric", "boolean", "factor", "matrix"]


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `build_design` but the table, checked as far as they can be without it."""

    formula: str
    response: Node
    right: Node
    weights: ByRow
    subset: ByRow
    offset: ByRow
    na_action: str
    contrasts: ByFactor
    env: Mapping[str, object]
    extras: Mapping[str, ByRow]
    unused_levels: bool = False  # they get columns, as in R's model.matrix of a formula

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
    weights: ByRow = None,
    subset: ByRow = None,
    offset: ByRow = None,
    na_action: str = "omit",
    contrasts: ByFactor = None,
    env: Mapping[str, object] | None = None,
    extras: Mapping[str, ByRow] | None = None,
    two_parts: bool = False,
    unused_levels: bool = False,
) -> Request:
    """Check a formula and the arguments that R's model functions share.

    `weights`, `offset` and each of the `extras` is an array, aligned by position, or a string that is a column's
    name or an R expression. So is `subset`, whose positions count from 0 in an array and from 1 in a string.
    """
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
        unused_levels,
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
        for label, value in [(request.response_name, self.response), *self.predictors.items()]:
            remembered.scope.count(label, value)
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
                rows = keep
                if self.request.unused_levels and isinstance(value, Factor) and not value.is_text:
                    value, rows = replace(value, codes=np.arange(len(value.levels))), None
                variables[label] = learn_variable(label, value, rows, chosen.get(label))
        return ModelSpec(
            self.request.formula,
            self.terms,
            variables,
            plan_layout(self.terms, variables),
            self._remembered.scope.learnt,
            self._offset_nodes,
            self._array_offset,
        )


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of a model, as arrays that share no memory with the user's."""

    X: ModelMatrix
    y: Floats  # (n,), or (n, 2) for a matrix; a factor is 0 at the first of `response_levels`, else 1
    response_kind: ResponseKind
    response_name: str
    response_levels: tuple[str, ...]
    weights: Floats | None
    offset: Floats | None  # the sum of the offset() terms and the argument
    extras: dict[str, Floats]
    index: pd.Index  # the user's labels of the kept rows
    n_missing: int  # rows of the subset that were dropped for a missing value
    na_action: str
    spec: ModelSpec
    rows: RowChoice  # the positions of the selected and the kept rows in the user's table
    padded_index: pd.Index  # the labels of the results of `per_row`

    def per_row(self, values: ArrayLike, name: str | None = None) -> pd.Series:
        """Label a value for each kept row. Under "exclude", the rows that were dropped get NaN."""
        if self.na_action == "exclude" and self.rows.complete is not None:
            padded = np.full(len(self.padded_index), np.nan)
            padded[self.rows.complete] = values
            values = padded
        return pd.Series(np.asarray(values), index=self.padded_index.view(), name=name, copy=True)


def build_design(formula: str, data: Data, **arguments: Any) -> Design:
    """Evaluate an R formula on a table, as R's ``model.frame`` and ``model.matrix`` do.

    `data` is None if `env` holds the variables. The other `arguments` are those of `read_request`.

    Examples
    --------
    >>> design = build_design("y ~ log(x) + g", {"y": [1, 3, 2], "x": [1, 1, 1], "g": ["b", "a", "b"]})
    >>> design.spec.column_names
    ('(Intercept)', 'log(x)', 'gb')
    >>> design.X.toarray()[:, 2]
    array([1., 0., 1.])
    """
    request = read_request(formula, **arguments)
    table = _table(request, data)
    return _designs(_evaluate(request, request.expand(table.names), table))[0]


def _table(request: Request, data: Data) -> Table:
    table = table_for(request.response, request.env) if data is None else open_table(data, "data")
    if not table.n_rows:
        raise InputError("The data have no rows.")
    return table


def _evaluate(request: Request, terms: Terms, table: Table) -> Evaluated:
    remembered = FitScope(table, request.env)
    # Units hold for every use of a variable, such as the weights of new rows.
    learnt = remembered.learnt
    passing = FitScope(
        table, request.env, Learnt(times=learnt.times, results=learnt.results, counted=learnt.counted)
    )
    return Evaluated(request, terms, Evaluator(remembered), Evaluator(passing))


def _designs(first: Evaluated, *others: Evaluated) -> list[Design]:
    """Encode each part on the rows that are complete in all of them."""
    for other in others:
        first.frame.absorb(other.frame)
    rows = first.frame.complete_rows(first.selected)
    first.frame.census(rows).check(first.request.na_action)
    spec, levels = first.learn_spec(rows.keep), response_levels(first, rows.keep)
    design = assemble(first, rows, spec, levels)
    return [design, *(assemble(other, rows, other.learn_spec(rows.keep), levels) for other in others)]


def response_levels(values: Evaluated, keep: Ints | None) -> tuple[str, ...]:
    with blame(f"the response {values.request.response_name}", values.frame.index):
        return used_levels(values.response, keep) if isinstance(values.response, Factor) else ()


def assemble(values: Evaluated, rows: RowChoice, spec: ModelSpec, levels: tuple[str, ...]) -> Design:
    """Encode `rows` by a spec and the `levels` of the response, which may come from a larger table."""
    request, prior, labels = values.request, values.weights, values.frame.index
    if prior is not None and (negative := restrict(prior < 0, rows.keep)).any():
        raise InputError(f"weights cannot be negative, but are in {describe_rows(labels, negative)}.")
    with blame(f"the response {request.response_name}", labels):
        y, kind = _read_response(values.response, rows, levels)
    columns = {label: fitted_columns(spec.variables[label], v) for label, v in values.predictors.items()}
    index = _labels(labels, rows.keep)
    return Design(
        X=spec.layout.encode(columns, labels, rows.keep),
        y=y,
        response_kind=kind,
        response_name=request.response_name,
        response_levels=levels,
        weights=None if prior is None else rows.take(prior),
        offset=np.sum([rows.take(part) for part in values.offsets], axis=0) if values.offsets else None,
        extras={name: rows.take(extra) for name, extra in values.extras.items()},
        index=index,
        n_missing=0 if rows.complete is None else len(rows.complete) - len(index),
        na_action=request.na_action,
        spec=spec,
        rows=rows,
        padded_index=_labels(labels, rows.selected) if request.na_action == "exclude" else index,
    )


def table_for(response: Node, env: Mapping[str, object]) -> Table:
    """Return a table without columns that has as many rows as the response."""
    lengths = [length for name in names_in(response) if (length := length_of(env.get(name))) is not None]
    if not lengths:
        raise InputError(f"There is nowhere to find {variable_name(response):.200}. Pass its table as data.")
    return Table([], env.__getitem__, pd.RangeIndex(max(lengths)))


def _read_response(value: Value, rows: RowChoice, levels: tuple[str, ...]) -> tuple[Floats, ResponseKind]:
    if isinstance(value, Factor):
        return rows.take(value.per_level([level != levels[0] for level in value.levels])), "factor"
    columns = matrix(value)
    if columns.shape[1] == 1:
        return rows.take(columns[:, 0]), "boolean" if value.kind == "logical" else "numeric"
    if columns.shape[1] > 2:
        raise Refusal(
            f"there are {columns.shape[1]} columns, but a matrix must be cbind(successes, failures)."
        )
    return rows.take(columns), "matrix"


def _labels(index: pd.Index, positions: Ints | None) -> pd.Index:
    return index.copy(deep=True) if positions is None else index.take(positions)


def _second_part(parsed: Formula, second: str | None) -> Node:
    if len(parsed.parts) > (2 if second is None else 1):
        allowed = "at most two parts, as in y ~ x | z" if second is None else "no second part after |"
        raise FormulaError(
            f"This model takes {allowed}, unlike {deparse_formula(parsed):.200}. "
            "For a logical or, write I(a | b)."
        )
    if len(parsed.parts) == 2:
        return parsed.parts[1]
    other = parse_formula("~ 1" if second is None else second)
    if len(other.parts) > 1:
        raise FormulaError(f"The formula {second:.200} cannot have a |. For a logical or, write I(a | b).")
    return other.parts[0]


def _names_predictor(key: object, terms: Terms) -> bool:
    names = {*terms.predictors, *(variable_name(terms.variables[label]) for label in terms.predictors)}
    return bool({str(key), respelt(str(key))} & names)


def _shared_out(contrasts: ByFactor, first: Terms, second: Terms) -> tuple[ByFactor, ByFactor]:
    """Give each part the contrasts of its factors. The first also gets the strays, and objects to them."""
    if not isinstance(contrasts, Mapping):
        return contrasts, None
    later = {key: value for key, value in contrasts.items() if _names_predictor(key, second)}
    return {k: v for k, v in contrasts.items() if k not in later or _names_predictor(k, first)}, later


def build_designs(
    formula: str, data: Data, second: str | None = None, **arguments: Any
) -> tuple[Design, Design]:
    """Evaluate two right sides on the rows that are complete in both.

    The second is what follows the ``|`` of `formula`, or else the right side of the formula `second`, or
    else the intercept. The other `arguments` are those of `build_design`. The two designs share the response
    and the weights, but ``offset=`` and the `extras` are the first's, and its spec has all of `formula`.

    Examples
    --------
    >>> mean, spread = build_designs("y ~ x | z", {"y": [1, 3, 2], "x": [1, 2, 4], "z": [5, None, 7]})
    >>> mean.y, spread.spec.column_names, spread.X.shape
    (array([1., 2.]), ('(Intercept)', 'z'), (2, 2))
    """
    right = _second_part(parse_formula(formula), second)
    request = read_request(formula, two_parts=True, **arguments)
    text = deparse_formula(Formula(None, (right,)))
    other = replace(request, formula=text, right=right, weights=None, subset=None, offset=None, extras={})
    table = _table(request, data)
    terms, other_terms = request.expand(table.names), other.expand(table.names)
    contrasts, other_contrasts = _shared_out(request.contrasts, terms, other_terms)
    first, later = _designs(
        _evaluate(replace(request, contrasts=contrasts), terms, table),
        _evaluate(replace(other, contrasts=other_contrasts), other_terms, table),
    )
    return first, replace(later, weights=first.weights)


def read_dformula(dformula: object) -> Formula:
    """Parse the formula of a dispersion. As in R, a left side is ignored."""
    if not isinstance(dformula, str):
        raise ArgumentError(
            f'dformula must be a string such as "~ z", not a {type(dformula).__name__}. '
            "Give the family as family= and the table as data=."
        )
    return Formula(None, parse_formula(dformula).parts)


def split_formula(formula: str, dformula: str) -> tuple[str, str]:
    """Return the formulas of the mean and the dispersion, which may both be in `formula`."""
    parsed, second = parse_formula(formula), read_dformula(dformula)
    if len(parsed.parts) == 1:
        return formula, dformula
    if second != parse_formula("~ 1"):
        raise InputError(f"The dispersion is modelled twice: after the | of {formula}, and by dformula.")
    mean, spread = Formula(parsed.response, parsed.parts[:1]), Formula(None, parsed.parts[1:])
    return deparse_formula(mean), deparse_formula(spread)


def joined_formula(formula: str, dformula: str) -> str:
    parsed = parse_formula(formula)
    return deparse_formula(Formula(parsed.response, parsed.parts + read_dformula(dformula).parts))
