"""What a fit remembers of its formula, as JSON and back."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from eqlpy.arrays import Ints
from eqlpy.core.data import ModelData
from eqlpy.formula.layout import FactorVariable, NumericVariable, Variable, plan_layout
from eqlpy.formula.levels import LOGICAL_LEVELS
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.scopes import Learnt
from eqlpy.formula.spec import ModelSpec
from eqlpy.formula.syntax import Node
from eqlpy.formula.terms import Terms
from eqlpy.stored.bases import basis_json, read_basis, takes
from eqlpy.stored.fields import Field, Json, numbers_json, optional
from eqlpy.stored.needed import evaluated_calls, inputs_of, key_of, needed
from eqlpy.stored.own_functions import Given, check_trials, trials_json
from eqlpy.stored.rowless import StoredDesign
from eqlpy.stored.values import (
    by_expression,
    contrast_json,
    expression_json,
    read_contrast,
    read_expression,
    read_factor,
    read_time,
    read_value,
    time_json,
    value_json,
)


def learnt_json(everything: Learnt, expressions: Sequence[tuple[Node, Variable | None]]) -> Json:
    """Write what new rows need of all that some expressions, each with any coding, have learnt."""
    learnt = needed(everything, expressions)
    return {
        "constants": {name: value_json(value) for name, value in learnt.constants.items()},
        "factors": {name: value_json(value) for name, value in learnt.factors.items()},
        "numbers": {name: optional(time_json, time) for name, time in learnt.times.items()},
        "bases": {call: basis_json(basis) for call, basis in learnt.bases.items()},
        "summaries": {call: value_json(value) for call, value in learnt.summaries.items()},
        "results": {call: optional(time_json, time) for call, time in learnt.results.items()},
        "units": {label: time_json(time) for label, time in learnt.counted.items()},
        "functions": list(learnt.functions),
        "trials": trials_json([node for node, _ in expressions], learnt),
    }


def read_learnt(field: Field, nodes: list[Node], given: Given) -> Learnt:
    learnt = Learnt(
        constants=field["constants"].each(read_value),
        factors=field["factors"].each(read_factor),
        times=field["numbers"].each(lambda time: time.optional(read_time)),
        bases=by_expression(field["bases"], read_basis),
        summaries=by_expression(field["summaries"], read_value),
        results=by_expression(field["results"], lambda time: time.optional(read_time)),
        counted=field["units"].each(read_time),
        functions=given.functions(field["functions"].names()),
    )
    # A call that missed its entry would learn from the new rows instead, and give wrong numbers without a word.
    calls = {key_of(call): call for call in evaluated_calls(nodes, learnt)}
    field.require(calls.keys() >= {*learnt.bases, *learnt.summaries}, "about the calls in the formula")
    for key, basis in learnt.bases.items():
        field["bases"].require(takes(basis, len(inputs_of(calls[key], learnt))), f"fit for {key:.200}")
    check_trials(nodes, learnt, field["trials"])
    return learnt


def variable_json(variable: Variable) -> Json:
    if isinstance(variable, NumericVariable):
        return {"type": "numeric", "suffixes": variable.suffixes}
    kind = "logical" if variable.logical else "factor"
    return {"type": kind, "levels": variable.levels, "contrast": contrast_json(variable.contrast)}


def read_variable(field: Field) -> Variable:
    if (kind := field["type"].choice(("numeric", "factor", "logical"))) == "numeric":
        return NumericVariable(field["suffixes"].texts())
    levels = field["levels"].names()
    field["levels"].require(
        levels == LOGICAL_LEVELS if kind == "logical" else levels, "the variable's levels"
    )
    return FactorVariable(levels, read_contrast(field["contrast"]), kind == "logical")


def design_json(data: ModelData, index: int, kept: Ints, centred: bool = False) -> Json:
    """Write a part of a model whose `kept` columns are not aliased. A `centred` one can predict its terms."""
    spec = data.spec if index == 0 else data.all_rows("save_model", index).design.spec
    terms, aliased = spec.terms, None
    if len(kept) < len(spec.column_names):
        mix, stand_in = map(numbers_json, data.dependence(index, kept))
        columns = np.setdiff1d(np.arange(len(spec.column_names)), kept).tolist()
        aliased = {"columns": columns, "mix": mix, "stand_in": stand_in}
    codings = {label: variable_json(variable) for label, variable in spec.variables.items()}
    variables = [
        {"label": label, "expression": expression_json(node), "coding": codings.get(label)}
        for label, node in terms.variables.items()
    ]
    return {
        "formula": spec.formula,
        "response": terms.response,
        "intercept": terms.intercept,
        "variables": variables,
        "terms": terms.terms,
        "offsets": [
            {"label": label, "expression": expression_json(node)} for label, node in spec.offsets.items()
        ],
        "array_offset": spec.array_offset,
        "learnt": learnt_json(spec.learnt, list(zip_longest(spec.expressions, spec.variables.values()))),
        "columns": spec.column_names,
        "column_means": numbers_json(data.column_means()) if centred else None,
        "aliased": aliased,
    }


def _labelled_expressions(field: Field) -> dict[str, Node]:
    return {each["label"].text(): read_expression(each["expression"]) for each in field.items()}


def _read_spec(field: Field, given: Given) -> ModelSpec:
    parse_formula(formula := field["formula"].text())
    nodes, offsets = _labelled_expressions(field["variables"]), _labelled_expressions(field["offsets"])
    coded = (each for each in field["variables"].items() if each["coding"].value is not None)
    variables = {each["label"].text(): read_variable(each["coding"]) for each in coded}
    terms = Terms(
        nodes,
        tuple(term.names() for term in field["terms"].items()),
        field["intercept"].flag(),
        field["response"].optional(lambda label: label.choice(nodes)),
        tuple(label for label in offsets if label in nodes),
    )
    used = [term for term in terms.terms if term != (terms.response,)]
    field["terms"].require(
        all(term and variables.keys() >= set(term) for term in used), "made of the variables"
    )
    layout = plan_layout(terms, variables)
    field["columns"].require(field["columns"].texts() == layout.column_names, "those that the terms make")
    learnt = read_learnt(field["learnt"], [*map(nodes.__getitem__, variables), *offsets.values()], given)
    return ModelSpec(formula, terms, variables, layout, learnt, offsets, field["array_offset"].flag())


def read_design(field: Field, given: Given) -> StoredDesign:
    spec, aliased = _read_spec(field, given), field["aliased"]
    p = len(spec.column_names)
    lost = [] if aliased.value is None else [column.whole(0, p - 1) for column in aliased["columns"].items()]
    return StoredDesign(
        spec,
        np.setdiff1d(np.arange(p), lost),
        aliased.optional(lambda each: (each["mix"].vector(p), each["stand_in"].vector(p))),
        field["column_means"].optional(lambda means: means.vector(p)),
    )
