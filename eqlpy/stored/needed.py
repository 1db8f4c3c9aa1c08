"""The part of what a formula has learnt that new rows need. The rest may tell of the fit's rows, and is not stored.

``x / length(unique(id))`` needs one number and not the identifiers, and a factor needs no level that the fit left out.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from eqlpy.formula.deparse import deparse
from eqlpy.formula.functions import BUILTINS
from eqlpy.formula.functions.factors import Levels
from eqlpy.formula.layout import FactorVariable, Variable
from eqlpy.formula.scopes import Learnt
from eqlpy.formula.syntax import Call, Name, Node, children, names_in
from eqlpy.stored.fields import T

# The only levels that a value may have without causing an error, or None if it may have any.
Allowed: TypeAlias = frozenset[str] | None


def key_of(node: Node) -> str:
    """Return the text under which `Learnt` holds an expression."""
    return deparse(node, typed=True)


def is_own(node: Node, learnt: Learnt) -> bool:
    return isinstance(node, Call) and not node.package and node.function in learnt.functions


def inputs_of(node: Node, learnt: Learnt) -> Sequence[Node]:
    """Return the parts of an expression that are evaluated on new rows."""
    if isinstance(node, Call) and node.function in BUILTINS and not is_own(node, learnt):
        if key_of(node) in learnt.summaries:
            return ()
        if key_of(node) in learnt.bases:
            builtin = BUILTINS[node.function]
            first = next(iter(builtin.parameters.values()))
            pairs = zip(builtin.match(node.keywords), node.arguments, strict=True)
            return [argument for p, argument in pairs if p is first or p.kind is p.VAR_POSITIONAL]
    return children(node)


def evaluated_calls(nodes: Iterable[Node], learnt: Learnt) -> Iterator[Call]:
    """Yield the calls that are reached when expressions are evaluated on new rows."""
    for node in nodes:
        if isinstance(node, Call):
            yield node
        yield from evaluated_calls(inputs_of(node, learnt), learnt)


def _among(levels: Iterable[str], allowed: Collection[str] | None) -> tuple[str, ...]:
    return tuple(level for level in levels if allowed is None or level in allowed)


def _narrowed(basis: Levels, allowed: Allowed) -> Levels:
    """Forget the levels whose labels would be refused anyway."""
    if allowed is None or basis.known is None:
        return basis
    labels = {a: b for a, b in zip(basis.levels, basis.labels, strict=False) if b in allowed}
    forgotten = set(basis.levels) - set(labels)
    return replace(
        basis,
        levels=tuple(labels),
        labels=(*labels.values(), *basis.labels[len(basis.levels) :]),
        known=tuple(level for level in basis.known if level not in forgotten),
    )


def _uses(node: Node, allowed: Allowed, learnt: Learnt) -> Iterator[tuple[Node, Allowed]]:
    yield node, allowed
    basis = learnt.bases.get(key_of(node)) if isinstance(node, Call) else None
    known = _narrowed(basis, allowed).known if isinstance(basis, Levels) else None
    for each in inputs_of(node, learnt):
        yield from _uses(each, None if known is None else frozenset(known), learnt)


def needed(learnt: Learnt, expressions: Iterable[tuple[Node, Variable | None]]) -> Learnt:
    """Return what new rows need for some expressions, each of which comes with its coding if it has one."""
    columns: dict[str, Allowed] = {}
    calls: dict[str, Allowed] = {}
    own: list[Call] = []
    for expression, coding in expressions:
        levels = frozenset(coding.levels) if isinstance(coding, FactorVariable) else None
        for node, allowed in _uses(expression, levels, learnt):
            if isinstance(node, Name | Call):
                found, key = (columns, node.name) if isinstance(node, Name) else (calls, key_of(node))
                before = found.get(key, allowed)
                found[key] = None if allowed is None or before is None else allowed | before
            if isinstance(node, Call) and is_own(node, learnt):
                own.append(node)
    # A user's function gets a single number where all the names in an argument are constants.
    names = {*columns, *(name for call in own for name in names_in(call))}
    return replace(
        learnt,
        constants=_only(learnt.constants, names),
        functions=_only(learnt.functions, {call.function for call in own}),
        summaries=_only(learnt.summaries, calls),
        factors={
            name: replace(factor, levels=_among(factor.levels, columns[name]))
            for name, factor in _only(learnt.factors, columns).items()
        },
        bases={
            key: _narrowed(basis, calls[key]) if isinstance(basis, Levels) else basis
            for key, basis in _only(learnt.bases, calls).items()
        },
    )


def _only(entries: Mapping[str, T], keys: Collection[str]) -> dict[str, T]:
    return {key: value for key, value in entries.items() if key in keys}
