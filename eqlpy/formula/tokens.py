"""Splits R text into tokens."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from eqlpy.errors import FormulaError
from eqlpy.formula.limits import MAX_CHARACTERS
from eqlpy.formula.syntax import (
    CONSTANTS,
    ESCAPES,
    RESERVED,
    Constant,
    Name,
    Node,
    Number,
    String,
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
_HINTS = {
    "$": " Write the column's name alone, and pass its table as data.",
    "{": " Put arithmetic inside I().",
    "_": " Put a name that starts with an underscore in backticks.",
}
# What word processors and PDF files make of a formula's signs.
_HINTS |= {
    typeset: f" Type a plain {plain} instead."
    for plain, forms in {'"': "“”„", "'": "‘’", "-": "−–—", "~": "∼˜～", "*": "∗×", "^": "ˆ"}.items()
    for typeset in forms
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
    hint = _HINTS.get(first, " Put a name with such characters in backticks.")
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
