"""Splits R text into tokens, and parses it by precedence climbing. The precedences are those of ``?Syntax``."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from eqlpy.errors import ArgumentError, FormulaError
from eqlpy.formula.limits import MAX_CHARACTERS, MAX_DEPTH
from eqlpy.formula.syntax import (
    CONSTANTS,
    ESCAPES,
    RESERVED,
    Call,
    Chain,
    Constant,
    Formula,
    Group,
    Name,
    Node,
    Number,
    String,
    Unary,
    children,
    continues_name,
)

_SPACE = re.compile(r"(?:\s+|#[^\n]*)*")
_NUMBER = re.compile(r"(0[xX][0-9a-fA-F]{1,200}|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(L?)")
_SYMBOL = re.compile(r"%[^%\n]*%|\*\*|:::?|<-|[<>=!]=|&&|\|\||[-+*/^:~<>=!&|(),\[\]]")
_QUOTED = {quote: re.compile(rf"{quote}((?:[^{quote}\\]|\\.)*+){quote}", re.DOTALL) for quote in "\"'`"}
_HEX = "[0-9a-fA-F]"
_ESCAPE = re.compile(
    rf"\\(?:([0-7]{{1,3}})|(x{_HEX}{{1,2}}|u{_HEX}{{1,4}}|U{_HEX}{{1,8}}|[uU]\{{{_HEX}{{1,8}}\}})|(.))",
    re.DOTALL,
)
_CHARACTER_HINTS = {
    "$": " Write the column's name alone, and pass its table as data.",
    "{": " Put arithmetic inside I().",
    "_": " Put a name that starts with an underscore in backticks.",
}
# What word processors and PDF files make of a formula's signs.
_CHARACTER_HINTS |= {
    typeset: f" Type a plain {plain} instead."
    for plain, forms in {'"': "“”„", "'": "‘’", "-": "−–—", "~": "∼˜～", "*": "∗×", "^": "ˆ"}.items()
    for typeset in forms
}
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SPECIAL, _COLON, _SIGN, _POWER = range(1, 11)
_BINARY = {
    **dict.fromkeys(["|", "||"], _OR),
    **dict.fromkeys(["&", "&&"], _AND),
    **dict.fromkeys(["<", ">", "<=", ">=", "==", "!="], _COMPARE),
    **dict.fromkeys(["+", "-"], _SUM),
    **dict.fromkeys(["*", "/"], _PRODUCT),
    ":": _COLON,
    "^": _POWER,
}
_HINTS = {
    "=": " To compare, write ==.",
    "<-": " To compare with a negative number, put a space between < and -.",
    "~": " A formula has one ~, outside all brackets.",
    "and": " R writes it &.",
    "or": " R writes it |.",
}


class Token(NamedTuple):
    """A symbol, or a name or literal with its `node`. The last token has an empty `text`."""

    text: str
    position: int
    node: Node | None = None


def syntax_error(source: str, position: int, problem: str) -> FormulaError:
    start = max(0, position - 60)
    shown = "..." * (start > 0) + source[start : position + 40] + "..." * (position + 40 < len(source))
    return FormulaError(f"Cannot read {shown!r} at position {position + 1}: {problem}")


def tokenize(source: str) -> Iterator[Token]:
    if len(source) > MAX_CHARACTERS:
        raise FormulaError(
            f"A formula may have {MAX_CHARACTERS:,} characters, and this has {len(source):,}. "
            "Write . for all columns, or pass a matrix in env."
        )
    position = 0
    while True:
        if space := _SPACE.match(source, position):
            position = space.end()
        if position == len(source):
            yield Token("", position)
            return
        token = _read_token(source, position)
        position += len(token.text)
        yield token._replace(text="^") if token.text == "**" else token


def _read_token(source: str, position: int) -> Token:
    first = source[position]
    if found := _NUMBER.match(source, position):
        digits, suffix = found.groups()
        value = float(int(digits, 16) if digits[:2] in ("0x", "0X") else digits)
        integer = bool(suffix) and value.is_integer() and value < 2**31
        return Token(found[0], position, Constant("Inf") if math.isinf(value) else Number(value, integer))
    if first.isalpha() or first == ".":
        end = position + 1
        while end < len(source) and continues_name(source[end]):
            end += 1
        word = source[position:end]
        if word in RESERVED:
            raise syntax_error(source, position, f"{word!r} is reserved in R. For a column, write `{word}`.")
        return Token(word, position, Constant(word) if word in CONSTANTS else Name(word))
    if first in _QUOTED:
        return _read_quoted(source, position)
    if found := _SYMBOL.match(source, position):
        return Token(found[0], position)
    hint = _CHARACTER_HINTS.get(first, " Put a name with such characters in backticks.")
    raise syntax_error(source, position, f"unexpected {first!r}.{hint}")


def _read_quoted(source: str, position: int) -> Token:
    quote = source[position]
    found = _QUOTED[quote].match(source, position)
    if not found:
        raise syntax_error(source, position, f"this {quote} is never closed.")

    def unescape(escape: re.Match[str]) -> str:
        octal, hexadecimal, letter = escape.groups()
        if letter is None:
            code = int(octal, 8) if octal else int(hexadecimal[1:].strip("{}"), 16)
            if 0 < code < 0xD800 or 0xE000 <= code <= 0x10FFFF:
                return chr(code)
        elif letter in ESCAPES or letter in "\"'` \n":
            return ESCAPES.get(letter, letter)
        raise syntax_error(source, position + 1 + escape.start(), f"{escape[0]} is not an escape in R.")

    text = _ESCAPE.sub(unescape, found[1])
    if quote == "`" and not text:
        raise syntax_error(source, position, "a name cannot be empty.")
    return Token(found[0], position, Name(text) if quote == "`" else String(text))


def parse_formula(text: str) -> Formula:
    """Parse a formula, which may be one-sided or have several parts.

    Examples
    --------
    >>> parse_formula("~ x | z")
    Formula(response=None, parts=(Name(name='x'), Name(name='z')))
    """
    if not isinstance(text, str):
        raise ArgumentError(f'formula must be a string such as "y ~ x", not {type(text).__name__}.')
    return _parse_formula(text)


@lru_cache(maxsize=128)
def _parse_formula(text: str) -> Formula:
    parser = _Parser(text)
    if not any(token.text == "~" for token in parser.tokens):
        raise FormulaError(f'{text!r:.100} is not a formula: it needs a ~, as in "y ~ x".')
    response = None if parser.next.text == "~" else parser.whole()
    parser.expect("~")
    right = parser.whole()
    parser.expect("")
    if isinstance(right, Chain) and set(right.operators) == {"|"}:
        return Formula(response, right.operands)
    return Formula(response, (right,))


@lru_cache(maxsize=128)
def parse_expression(text: str) -> Node:
    parser = _Parser(text)
    node = parser.whole()
    parser.expect("")
    return node


class _Parser:
    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = list(tokenize(source))
        self.at = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def accept(self, text: str) -> bool:
        found = self.next.text == text
        self.at += found
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(repr(text) if text else "an operator")

    def error(self, problem: str) -> FormulaError:
        return syntax_error(self.source, self.next.position, problem)

    def unexpected(self, wanted: str) -> FormulaError:
        token = self.next
        if not token.text:
            return self.error(f"it ends where {wanted} should follow.")
        backticks = " Put a name with spaces, or one that starts with a digit, in backticks."
        hint = _HINTS.get(token.text, backticks if token.node else "")
        return self.error(f"found {token.text!r:.40} where {wanted} should be.{hint}")

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep.")

    def whole(self) -> Node:
        """Parse an expression, and bound the depth of its tree, which also grows to the left."""
        node = self.expression()
        layer, depth = [node], 0
        while layer:
            layer, depth = [child for parent in layer for child in children(parent)], depth + 1
            self.check_depth(depth)
        return node

    def precedence(self) -> int:
        text = self.next.text
        return _SPECIAL if text.startswith("%") else _BINARY.get(text, 0)

    def expression(self, lowest: int = _OR) -> Node:
        self.depth += 1
        self.check_depth(self.depth)
        node = self.operand()
        while (level := self.precedence()) >= lowest:
            operands, operators = [node], list[str]()
            while self.precedence() == level:
                if operators and level == _COMPARE:
                    raise self.error("comparisons cannot be chained. Join them with &.")
                operators.append(self.take().text)
                operands.append(self.expression(level if level == _POWER else level + 1))
            node = Chain(tuple(operands), tuple(operators))
        self.depth -= 1
        return node

    def operand(self) -> Node:
        if self.next.text in ("+", "-", "!"):
            operator = self.take().text
            return Unary(operator, self.expression(_NOT if operator == "!" else _SIGN))
        node = self.primary()
        while self.accept("["):
            function = "[," if self.accept(",") else "["
            node = Call(function, (node, self.expression()), ("", ""))
            self.expect("]")
        return node

    def primary(self) -> Node:
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return Group(inner)
        node = self.next.node
        if node is None:
            raise self.unexpected("a name or a value")
        self.take()
        if isinstance(node, Name) and self.next.text in ("::", ":::"):
            colons = self.take().text
            function = self.next.node
            if not isinstance(function, Name):
                raise self.unexpected("a function's name")
            self.take()
            self.expect("(")
            return self.call(function.name, package=node.name, colons=colons)
        if isinstance(node, Name) and self.accept("("):
            return self.call(node.name)
        return node

    def call(self, function: str, package: str = "", colons: str = "::") -> Call:
        if function in ("[", "[,"):
            raise self.error("write an index as x[i] or x[, j].")
        arguments: list[Node] = []
        keywords = []
        while not self.accept(")"):
            if arguments and not self.accept(","):
                raise self.unexpected("',' or ')'")
            node, keyword = self.next.node, ""
            if isinstance(node, Name | String) and self.tokens[self.at + 1].text == "=":
                keyword = node.name if isinstance(node, Name) else node.value
                self.at += 2
            keywords.append(keyword)
            arguments.append(self.expression())
        return Call(function, tuple(arguments), tuple(keywords), package, colons)
