"""Two designs on the same rows, for models with a second linear predictor: a precision or a dispersion."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from eqlpy.errors import ArgumentError, FormulaError, InputError
from eqlpy.formula.deparse import deparse_formula, variable_name
from eqlpy.formula.design import Design, assemble, response_levels, table_for
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.request import Evaluated, Request, read_request
from eqlpy.formula.scope import FitScope
from eqlpy.formula.syntax import Formula, Node
from eqlpy.formula.table import Table, open_table
from eqlpy.formula.terms import Terms
from eqlpy.formula.variables import respelt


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


def _shared_out(contrasts: Any, first: Terms, second: Terms) -> tuple[Any, Any]:
    """Give each part the contrasts of its factors. The first also gets the strays, and objects to them."""
    if not isinstance(contrasts, Mapping):
        return contrasts, None
    later = {key: value for key, value in contrasts.items() if _names_predictor(key, second)}
    return {k: v for k, v in contrasts.items() if k not in later or _names_predictor(k, first)}, later


def _evaluate(request: Request, terms: Terms, table: Table) -> Evaluated:
    remembered, passing = (Evaluator(FitScope(table, request.env)) for _ in range(2))
    return Evaluated(request, terms, remembered, passing)


def build_designs(
    formula: str, data: Any, second: str | None = None, **arguments: Any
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
    table = table_for(request.response, request.env) if data is None else open_table(data, "data")
    if not table.n_rows:
        raise InputError("The data have no rows.")
    terms, other_terms = request.expand(table.names), other.expand(table.names)
    contrasts, other_contrasts = _shared_out(request.contrasts, terms, other_terms)
    values = _evaluate(replace(request, contrasts=contrasts), terms, table)
    other_values = _evaluate(replace(other, contrasts=other_contrasts), other_terms, table)
    values.frame.absorb(other_values.frame)
    rows = values.frame.complete_rows(values.selected)
    values.frame.census(rows).check(request.na_action)
    levels = response_levels(values, rows.keep)
    first, later = (
        assemble(part, rows, part.learn_spec(rows.keep), levels) for part in (values, other_values)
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
