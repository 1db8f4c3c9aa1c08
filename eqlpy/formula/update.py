"""Formulas made from other formulas, as by R's ``update.formula``."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from eqlpy.errors import warn
from eqlpy.formula.deparse import deparse, deparse_formula
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.syntax import Call, Chain, Formula, Group, Name, Node, Unary, functions_in, names_in
from eqlpy.formula.terms import Terms, expand_terms

Term = frozenset[str]  # the labels of its variables, so that a:b is b:a

_DOT = Name(".")


def _substitute(node: Node, dot: Callable[[Node | None], Node], parent: Node | None = None) -> Node:
    """Replace each ``.`` by what `dot` gives for the node that holds it."""
    match node:
        case Name("."):
            return dot(parent)
        case Group():
            return Group(_substitute(node.inner, dot, node))
        case Unary():
            return replace(node, operand=_substitute(node.operand, dot, node))
        case Chain():
            return replace(node, operands=tuple(_substitute(part, dot, node) for part in node.operands))
        case Call():
            return replace(node, arguments=tuple(_substitute(part, dot, node) for part in node.arguments))
    return node


def _fill(node: Node, old: Node) -> Node:
    def dot(parent: Node | None) -> Node:
        return Group(old) if isinstance(parent, Chain | Unary) and isinstance(old, Chain | Unary) else old

    return _substitute(node, dot)


def _written(node: Node) -> str:
    text = deparse(node, typed=True)
    return f"({text})" if isinstance(node, Chain | Unary) else text


def _simplified(terms: Terms) -> str:
    parts = [spelt.written for spelt in spelt_terms(terms).values()]
    parts += [_written(terms.variables[label]) for label in terms.offsets]
    return (" + ".join(parts) or "1") + ("" if terms.intercept else " - 1")


def _warn_of_kept_offsets(right: Node) -> None:
    if isinstance(right, Chain):
        for operator, operand in zip(right.operators, right.operands[1:], strict=True):
            if operator == "-" and isinstance(operand, Call) and operand.function == "offset":
                warn(
                    f"As in R, subtracting {deparse(operand)} leaves it in. Write out the formula without it."
                )


def expand_dot(formula: str, columns: Sequence[str]) -> str:
    """Write out the ``.`` that stands for a table's other columns.

    >>> expand_dot("y ~ .^2", ["a", "y", "b"])
    'y ~ (a + b)^2'
    """
    parsed = parse_formula(formula)
    if not any("." in names_in(part) for part in parsed.parts):
        return deparse_formula(parsed)
    names = tuple(map(Name, (name for name in columns if name not in _used_by(parsed.response))))
    total = names[0] if len(names) == 1 else Chain(names, ("+",) * (len(names) - 1))

    def dot(parent: Node | None) -> Node:
        binds = isinstance(parent, Unary) or (isinstance(parent, Chain) and set(parent.operators) != {"+"})
        return Group(total) if binds and len(names) > 1 else total

    if not names:
        return deparse_formula(replace(parsed, parts=parse_formula("~ 1").parts))
    return deparse_formula(replace(parsed, parts=tuple(_substitute(part, dot) for part in parsed.parts)))


def _used_by(response: Node | None) -> set[str]:
    return set() if response is None else {*names_in(response), *functions_in(response)}


def update_formula(old: str, new: str) -> str:
    """Return `new` with each ``.`` standing for that side or part of `old`, and its terms listed one by one.

    >>> update_formula("y ~ a * b", "log(.) ~ . - a:b + x")
    'log(y) ~ a + b + x'
    """
    before, after = parse_formula(old), parse_formula(new)
    response = after.response or _DOT
    left = after.response if before.response is None else _fill(response, before.response)
    rights = []
    for i in range(max(len(before.parts), len(after.parts))):
        right = after.parts[i] if i < len(after.parts) else _DOT
        _warn_of_kept_offsets(right)
        filled = _fill(right, before.parts[i] if i < len(before.parts) else parse_formula("~ 1").parts[0])
        rights.append(_simplified(expand_terms(left, filled, [])))
    parts = parse_formula("~ " + " | ".join(rights)).parts
    return deparse_formula(Formula(left, parts))


def terms_of(formula: str) -> Terms:
    """Return the terms of the first part of a formula that has no ``.``."""
    parsed = parse_formula(formula)
    return expand_terms(parsed.response, parsed.parts[0], [])


def variables_of(formula: str) -> dict[str, Node]:
    """Return the variables in all parts of a formula that has no ``.``, by label."""
    parsed = parse_formula(formula)
    parts = (expand_terms(parsed.response, part, []).variables for part in parsed.parts)
    return {label: node for variables in parts for label, node in variables.items()}


def rows_formula(response: Node, variables: Iterable[Node]) -> str:
    """Return a formula with no columns to build, that drops the rows in which a variable is missing."""
    return " - ".join([f"{deparse(response, typed=True)} ~ 1", *map(_written, variables)])


def labelled_terms(terms: Terms) -> dict[Term, str]:
    return dict(zip(map(frozenset, terms.terms), terms.labels, strict=True))


class Spelling(NamedTuple):
    """A term as a table shows it, and as a formula must have it, which for ``(x > 1)`` is not the same."""

    label: str
    written: str


def spelt_terms(terms: Terms) -> dict[Term, Spelling]:
    return {
        frozenset(term): Spelling(label, ":".join(_written(terms.variables[v]) for v in term))
        for term, label in zip(terms.terms, terms.labels, strict=True)
    }


def droppable(model: Iterable[Term], lower: Iterable[Term] = ()) -> list[Term]:
    """Return the terms that lie within no other, apart from those of `lower`."""
    model, lower = list(model), set(lower)
    return [term for term in model if term not in lower and not any(term < other for other in model)]


def addable(model: Iterable[Term], upper: Iterable[Term]) -> list[Term]:
    """Return the terms of `upper` that the model lacks, and whose margins in `upper` it has."""
    present = set(model)
    absent = [term for term in upper if term not in present]
    return [term for term in absent if not any(other < term for other in absent)]
