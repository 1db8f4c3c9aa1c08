"""The algebra of a formula's right side: which terms it has, and in what order."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

from eqlpy.errors import FormulaError, warn
from eqlpy.formula.deparse import deparse
from eqlpy.formula.limits import MAX_TERM_PAIRS, MAX_TERMS
from eqlpy.formula.syntax import (
    Call,
    Chain,
    Constant,
    Group,
    Name,
    Node,
    Number,
    String,
    Unary,
    functions_in,
    names_in,
)

_OPERATORS = frozenset({"+", "-", "*", "/", ":", "%in%"})
_INTERCEPTS: dict[Node, bool] = {
    **{Number(value, integer): bool(value) for value in (0.0, 1.0) for integer in (False, True)},
    Constant("TRUE"): True,
    Constant("FALSE"): False,
}


@dataclass(frozen=True)
class Terms:
    """What R's ``terms`` finds in a formula."""

    variables: dict[
        str, Node
    ]  # by label, in order of appearance; with the response, offsets and removed terms
    terms: tuple[tuple[str, ...], ...]  # the labels of each term's variables: main effects, then pairs, ...
    intercept: bool
    response: str | None  # a label, as each of the offsets is
    offsets: tuple[str, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(":".join(term) for term in self.terms)

    @property
    def predictors(self) -> tuple[str, ...]:
        """The variables that make columns. The response as a term of its own makes none."""
        used = {label for term in self.terms if term != (self.response,) for label in term}
        return tuple(label for label in self.variables if label in used)


def expand_terms(response: Node | None, right: Node, columns: Sequence[str]) -> Terms:
    """Expand a right side, in which ``.`` stands for the `columns` that the response does not use."""
    expander = _Expander(response, columns)
    # A term is a set of variables, held as the bits of an integer.
    masks = expander.expand(right, adding=True)
    labels = list(expander.variables)
    offsets = tuple(label for label, node in expander.variables.items() if _is_offset(node))
    offset_bits = _union(expander.bits[label] for label in offsets)
    ordered = sorted((mask for mask in masks if not mask & offset_bits), key=int.bit_count)
    terms = tuple(tuple(labels[i] for i in _positions(mask)) for mask in ordered)
    return Terms(expander.variables, terms, expander.intercept, labels[0] if response else None, offsets)


def _is_offset(node: Node) -> bool:
    if not (isinstance(node, Call) and node.function == "offset"):
        return False
    if node.package:
        raise FormulaError(f"R would fit a coefficient to {deparse(node)}. Write offset() without a package.")
    return True


def _positions(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def _union(masks: Iterable[int]) -> int:
    return reduce(or_, masks, 0)


def _too_many() -> FormulaError:
    return FormulaError(
        f"The formula expands to too many terms (the limit is {MAX_TERMS:,}). Use fewer interactions."
    )


def _distinct(masks: Iterable[int]) -> list[int]:
    seen: dict[int, None] = {}
    for mask in masks:
        seen[mask] = None
        if len(seen) > MAX_TERMS:
            raise _too_many()
    return list(seen)


def _interact(left: list[int], right: list[int]) -> list[int]:
    if len(left) * len(right) > MAX_TERM_PAIRS:
        raise _too_many()
    return _distinct(a | b for a in left for b in right)


def _combine(operator: str, left: list[int], right: list[int]) -> list[int]:
    # In R, nothing crossed with or nesting something is nothing: `1 * x` has no terms.
    if not left:
        return []
    if operator == ":":
        return _interact(left, right)
    if operator == "*":
        return _distinct(left + right + _interact(left, right))
    if operator == "/":
        return _distinct(left + _interact([_union(left)], right))
    return _interact(left, [_union(right)])


class _Expander:
    def __init__(self, response: Node | None, columns: Sequence[str]) -> None:
        self.response = response
        self.columns = columns
        self.variables: dict[str, Node] = {}
        self.bits: dict[str, int] = {}
        self.intercept = True
        if response is not None:
            self.variable(response)

    def variable(self, node: Node) -> int:
        label = deparse(node)
        if label not in self.variables:
            self.bits[label] = 1 << len(self.variables)
            self.variables[label] = node
        return self.bits[label]

    def expand(self, node: Node, adding: bool) -> list[int]:
        """Return the terms of a node. `adding` is false under a minus, where 0 and 1 trade meanings."""
        match node:
            case Constant("NULL"):
                return []
            case Number() | Constant() | String():
                self.intercept = _intercept(node) == adding
                return []
            case Name("."):
                return self.dot()
            case Group():
                return self.expand(node.inner, adding)
            case Unary("+"):
                return self.expand(node.operand, adding)
            case Unary("-"):
                self.expand(node.operand, not adding)
                return []
            case Chain(operators=("^",)):
                return self.power(node, adding)
            case Chain(operators=("+" | "-", *_)):
                return self.sum(node, adding)
            case Chain() if node.operators[-1] in _OPERATORS:
                return self.product(node, adding)
            case Chain(operators=("|" | "||", *_)) if _starts_with_number(node):
                raise FormulaError(
                    f"({deparse(node)}) is a random effect, and mixed models are not supported."
                )
        return [self.variable(node)]

    def dot(self) -> list[int]:
        if not self.columns:
            raise FormulaError("The . in a formula stands for the other columns of data, but there are none.")
        taken = set() if self.response is None else set(names_in(self.response))
        called = set() if self.response is None else set(functions_in(self.response))
        for column in sorted(called.intersection(self.columns) - taken):
            warn(
                f"As in R, . leaves out the column {column!r}, since the response calls a function of that name."
            )
            taken.add(column)
        return _distinct(self.variable(Name(column)) for column in self.columns if column not in taken)

    def sum(self, chain: Chain, adding: bool) -> list[int]:
        terms: dict[int, None] = {}
        for operator, operand in zip(("+", *chain.operators), chain.operands, strict=True):
            for mask in self.expand(operand, adding == (operator == "+")):
                if operator == "+":
                    terms[mask] = None
                else:
                    terms.pop(mask, None)
            if len(terms) > MAX_TERMS:
                raise _too_many()
        return list(terms)

    def product(self, chain: Chain, adding: bool) -> list[int]:
        # `x %% 2 %in% a` nests the variable `x %% 2`: all up to the last ordinary operator is arithmetic.
        start = max((i + 1 for i, op in enumerate(chain.operators) if op not in _OPERATORS), default=0)
        first = Chain(chain.operands[: start + 1], chain.operators[:start]) if start else chain.operands[0]
        terms = self.expand(first, adding)
        for operator, operand in zip(chain.operators[start:], chain.operands[start + 1 :], strict=True):
            terms = _combine(operator, terms, self.expand(operand, adding))
        return terms

    def power(self, chain: Chain, adding: bool) -> list[int]:
        base, exponent = chain.operands
        if not (isinstance(exponent, Number) and exponent.value >= 1 and exponent.value.is_integer()):
            raise FormulaError(
                f"In {deparse(chain):.80}, ^ crosses terms and needs a positive whole number. "
                "For a power, put it inside I()."
            )
        terms = factors = self.expand(base, adding)
        # After this many steps the terms have either stopped growing or passed the limit.
        for _ in range(min(int(exponent.value) - 1, MAX_TERMS.bit_length())):
            terms = _interact(factors, terms)
        return terms


def _intercept(node: Node) -> bool:
    if node in _INTERCEPTS:
        return _INTERCEPTS[node]
    hint = (
        "Put a column's name in backticks, not quotes"
        if isinstance(node, String)
        else "Put arithmetic inside I()"
    )
    raise FormulaError(f"{deparse(node):.80} cannot be a term: the only constants are 0 and 1. {hint}.")


def _starts_with_number(chain: Chain) -> bool:
    first = chain.operands[0]
    if isinstance(first, Chain) and first.operators[0] == "+":
        first = first.operands[0]
    return isinstance(first, Number)
