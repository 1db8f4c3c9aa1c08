"""The syntax tree of an R expression, and the grammar's tables."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

CONSTANTS = frozenset(
    {"TRUE", "FALSE", "NULL", "Inf", "NaN", "NA", "NA_integer_", "NA_real_", "NA_character_"}
)
RESERVED = frozenset({"if", "else", "repeat", "while", "function", "for", "in", "next", "break"})
ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v", "\\": "\\"}


@dataclass(frozen=True)
class Number:
    value: float
    integer: bool = False


@dataclass(frozen=True)
class String:
    value: str


@dataclass(frozen=True)
class Constant:
    """One of `CONSTANTS`."""

    word: str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Group:
    """Round brackets. R keeps them in the tree, and so in the names of columns."""

    inner: Node


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: Node


@dataclass(frozen=True)
class Chain:
    """Operands joined, from the left, by operators of one precedence.

    It is flat so that a sum of thousands of terms does not make a deep tree.
    """

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Call:
    """A call, with a keyword or ``""`` for each argument.

    ``x[i]`` calls ``[`` on x and i, and ``x[, j]`` calls ``[,`` on x and j.
    """

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[str, ...]
    package: str = ""
    colons: str = "::"


Node: TypeAlias = Number | String | Constant | Name | Group | Unary | Chain | Call


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `parts` is its right side, split at each top-level ``|``."""

    response: Node | None
    parts: tuple[Node, ...]


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Group():
            return (node.inner,)
        case Unary():
            return (node.operand,)
        case Chain():
            return node.operands
        case Call():
            return node.arguments
    return ()


def names_in(node: Node) -> Iterator[str]:
    """Yield the names of the variables in an expression, as R's ``all.vars`` does but with repeats."""
    if isinstance(node, Name):
        yield node.name
    for child in children(node):
        yield from names_in(child)


def functions_in(node: Node) -> Iterator[str]:
    if isinstance(node, Call):
        yield node.function
    for child in children(node):
        yield from functions_in(child)


def continues_name(character: str) -> bool:
    # Many scripts write their vowels as combining marks, which `isalnum` leaves out.
    return character.isalnum() or character in "._" or unicodedata.category(character)[0] == "M"
