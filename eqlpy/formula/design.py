"""From a formula and a table to the arrays that a solver needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats, Ints
from eqlpy.errors import ArgumentError, FormulaError, InputError, warn
from eqlpy.formula.deparse import deparse_formula, variable_name
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.frame import Frame, Rows, as_node
from eqlpy.formula.layout import plan_layout
from eqlpy.formula.levels import used_levels
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.reading import missing_rows
from eqlpy.formula.scope import FitScope
from eqlpy.formula.spec import ModelSpec
from eqlpy.formula.syntax import Formula, Name, Node, names_in
from eqlpy.formula.table import Table, length_of, open_table
from eqlpy.formula.terms import Terms, expand_terms
from eqlpy.formula.values import Factor, Refusal, Value, blame, describe_rows, matrix, restrict
from eqlpy.formula.variables import fitted_columns, learn_variable, read_contrasts
from eqlpy.matrix import ModelMatrix

ResponseKind: TypeAlias = Literal["numeric", "boolean", "factor", "matrix"]


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of a model, as arrays that share no memory with the user's.

    Attributes
    ----------
    y
        Shape (n,), or (n, 2) for a matrix. A factor is 0 at the first of `response_levels` and 1 elsewhere.
    offset
        The sum of the ``offset()`` terms and the argument.
    index
        The user's labels of the kept rows.
    n_missing
        How many rows of the subset were dropped for a missing value.
    rows
        The positions of the selected and the kept rows in the user's table.
    padded_index
        The labels of the results of `per_row`.
    """

    X: ModelMatrix
    y: Floats
    response_kind: ResponseKind
    response_name: str
    response_levels: tuple[str, ...]
    weights: Floats | None
    offset: Floats | None
    extras: dict[str, Floats]
    index: pd.Index
    n_missing: int
    na_action: str
    spec: ModelSpec
    rows: Rows
    padded_index: pd.Index

    def per_row(self, values: ArrayLike, name: str | None = None) -> pd.Series:
        """Label a value for each kept row. Under "exclude", the rows that were dropped get NaN."""
        if self.na_action == "exclude" and self.rows.complete is not None:
            padded = np.full(len(self.padded_index), np.nan)
            padded[self.rows.complete] = values
            values = padded
        return pd.Series(np.asarray(values), index=self.padded_index.view(), name=name, copy=True)


def build_design(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    subset: Any = None,
    offset: Any = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    extras: Mapping[str, Any] | None = None,
) -> Design:
    """Evaluate an R formula on a table, as R's ``model.frame`` and ``model.matrix`` do.

    Parameters
    ----------
    formula
        R's syntax, with a response.
    data
        A pandas, polars or Arrow table, or a dict of arrays. None if `env` holds the variables.
    weights, offset
        An array, aligned by position, or a string that is a column's name or an R expression.
    subset
        Likewise, giving booleans or positions. Positions count from 0 in an array, and from 1 in a string.
    na_action
        "omit" or "exclude" drops the rows with a missing value, and "fail" refuses them.
    contrasts
        By factor: "treatment", "sum", "helmert", "SAS", "poly", or a matrix with a row for each level.
    env
        Further variables and functions, by name.
    extras
        Further arguments that are read like `weights`. Those that are None are left out.

    Examples
    --------
    >>> design = build_design("y ~ log(x) + g", {"y": [1, 3, 2], "x": [1, 1, 1], "g": ["b", "a", "b"]})
    >>> design.spec.column_names
    ('(Intercept)', 'log(x)', 'gb')
    >>> design.X.toarray()[:, 2]
    array([1., 0., 1.])
    """
    parsed = parse_formula(formula)
    response = _check_shape(parsed)
    na_action = _read_na_action(na_action)
    if env is not None and not isinstance(env, Mapping):
        raise ArgumentError(f"env must be a dict of variables and functions, not {type(env).__name__}.")
    env = env or {}
    table = _table_for(response, env) if data is None else open_table(data, "data")
    if not table.n_rows:
        raise InputError("The data have no rows.")
    terms = expand_terms(response, parsed.parts[0], table.names)

    # Only what `remembered` evaluates is needed for new data, so only its scope goes into the spec.
    frame = Frame(table)
    remembered, passing = Evaluator(FitScope(table, env)), Evaluator(FitScope(table, env))
    response_name = variable_name(response)
    response_value = frame.evaluate(response_name, response, passing)
    values = {label: frame.evaluate(label, terms.variables[label], remembered) for label in terms.predictors}
    _add_removed_variables(frame, terms, passing)
    offset_nodes = {label: terms.variables[label] for label in terms.offsets}
    if isinstance(offset, str):
        offset_nodes[f"offset ({offset})"] = as_node(offset, table)
    offsets = [
        frame.vector(label, frame.evaluate(label, node, remembered)) for label, node in offset_nodes.items()
    ]
    if array_offset := offset is not None and not isinstance(offset, str):
        offsets.append(frame.add_argument("offset", offset, passing))
    prior = None if weights is None else frame.add_argument("weights", weights, passing)
    others = {
        name: frame.add_argument(name, v, passing) for name, v in (extras or {}).items() if v is not None
    }

    rows = _choose_rows(frame, frame.select(subset, passing), na_action)
    if prior is not None and (negative := restrict(prior < 0, rows.keep)).any():
        raise InputError(f"weights cannot be negative, but are in {describe_rows(table.index, negative)}.")
    with blame(f"the response {response_name}", table.index):
        y, kind, response_levels = _read_response(response_value, rows)

    chosen = read_contrasts(contrasts, terms, passing)
    variables = {}
    for label, value in values.items():
        with blame(label, table.index):
            variables[label] = learn_variable(label, value, rows.keep, chosen.get(label))
    layout = plan_layout(terms, variables)
    columns = {label: fitted_columns(variables[label], value) for label, value in values.items()}
    index = _labels(table.index, rows.keep)
    return Design(
        X=layout.encode(columns, table.index, rows.keep),
        y=y,
        response_kind=kind,
        response_name=response_name,
        response_levels=response_levels,
        weights=None if prior is None else rows.take(prior),
        offset=np.sum([rows.take(part) for part in offsets], axis=0) if offsets else None,
        extras={name: rows.take(extra) for name, extra in others.items()},
        index=index,
        n_missing=0 if rows.complete is None else len(rows.complete) - len(index),
        na_action=na_action,
        spec=ModelSpec(
            deparse_formula(parsed),
            terms,
            variables,
            layout,
            remembered.scope.learnt,
            offset_nodes,
            array_offset,
        ),
        rows=rows,
        padded_index=_labels(table.index, rows.selected) if na_action == "exclude" else index,
    )


def _check_shape(formula: Formula) -> Node:
    if formula.response is None:
        raise FormulaError(
            f"The formula {deparse_formula(formula):.200} needs a response to the left of the ~."
        )
    if len(formula.parts) > 1:
        raise FormulaError(
            f"This model takes no second part after |, as in {deparse_formula(formula):.200}. "
            "For a logical or, write I(a | b)."
        )
    return formula.response


def _read_na_action(na_action: object) -> str:
    if isinstance(na_action, str):
        na_action = na_action.removeprefix("na.").removeprefix("na_")
    return match_arg(na_action, ("omit", "exclude", "fail"), "na_action")


def _table_for(response: Node, env: Mapping[str, Any]) -> Table:
    """Return a table without columns that has as many rows as the response."""
    lengths = [length for name in names_in(response) if (length := length_of(env.get(name))) is not None]
    if not lengths:
        raise InputError(f"There is nowhere to find {variable_name(response):.200}. Pass its table as data.")
    return Table([], env.__getitem__, pd.RangeIndex(max(lengths)))


def _add_removed_variables(frame: Frame, terms: Terms, evaluator: Evaluator) -> None:
    """Note what is missing in variables that make no column, for R drops those rows too."""
    if (terms.response,) in terms.terms:
        warn(f"The response {terms.response} is also on the right side, where it is ignored.")
    evaluated = {terms.response, *terms.predictors, *terms.offsets}
    for label, node in terms.variables.items():
        if label in evaluated:
            continue
        if isinstance(node, Name) and node.name in frame.table:
            frame.note_missing(label, missing_rows(frame.table.raw(node.name)))
        else:
            frame.evaluate(label, node, evaluator)


def _choose_rows(frame: Frame, selected: Ints | None, na_action: str) -> Rows:
    if selected is not None and not len(selected):
        raise InputError("No rows are left: subset selects none.")
    rows = frame.complete_rows(selected)
    if rows.complete is not None:
        if na_action == "fail":
            raise InputError(
                f'There are missing values and na_action is "fail": {frame.describe_missing(selected)}.'
            )
        if not rows.complete.any():
            raise InputError(f"No rows are left, as each lacks a value: {frame.describe_missing(selected)}.")
        frame.warn_undefined(selected, "Such rows are dropped.")
    return rows


def _read_response(value: Value, rows: Rows) -> tuple[Floats, ResponseKind, tuple[str, ...]]:
    if isinstance(value, Factor):
        levels = used_levels(value, rows.keep)
        return rows.take((value.codes != value.levels.index(levels[0])).astype(float)), "factor", levels
    columns = matrix(value)
    if columns.shape[1] == 1:
        return rows.take(columns[:, 0]), "boolean" if value.kind == "logical" else "numeric", ()
    if columns.shape[1] > 2:
        raise Refusal(
            f"there are {columns.shape[1]} columns, but a matrix must be cbind(successes, failures)."
        )
    return rows.take(columns), "matrix", ()


def _labels(index: pd.Index, positions: Ints | None) -> pd.Index:
    return index.copy(deep=True) if positions is None else index.take(positions)
