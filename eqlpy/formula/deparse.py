"""Writes numbers, names and expressions as R does, for that is how it names columns and levels."""

import math
import re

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
    continues_name,
)

_UNSPACED = frozenset({"/", "^", ":", "%%", "%/%"})
_ESCAPED = {character: "\\" + letter for letter, character in ESCAPES.items()}


def format_number(value: float) -> str:
    """Write 15 significant digits, in fixed notation unless the scientific is shorter.

    >>> [format_number(v) for v in (10000.0, 100000.0, 0.1 + 0.2, 0.0001)]
    ['10000', '1e+05', '0.3', '1e-04']
    """
    if value == 0:
        return "0"
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0")
    decimals = max(0, len(mantissa.partition(".")[2]) - int(exponent))
    return min(f"{value:.{decimals}f}", f"{mantissa.rstrip('.')}e{exponent}", key=len)


def _quote(text: str, quote: str) -> str:
    def escape(character: str) -> str:
        if character == quote:
            return "\\" + quote
        control = character < " " or character == "\x7f"
        return _ESCAPED.get(character, f"\\{ord(character):03o}" if control else character)

    return quote + "".join(map(escape, text)) + quote


def format_name(name: str) -> str:
    """Put a name in backticks if R could not read it otherwise."""
    starts_well = name[:1].isalpha() or re.match(r"\.(?![0-9])", name)
    if starts_well and all(map(continues_name, name)) and name not in RESERVED and name not in CONSTANTS:
        return name
    return _quote(name, "`")


def deparse(node: Node, typed: bool = False) -> str:
    """Write an expression. R's names of columns have ``2`` and ``NA`` for the `typed` ``2L`` and ``NA_real_``."""
    match node:
        case Name():
            return format_name(node.name)
        case Number():
            return f"{node.value:.0f}" + "L" * typed if node.integer else format_number(node.value)
        case String():
            return _quote(node.value, '"')
        case Constant():
            return node.word if typed else node.word.partition("_")[0]
        case Group():
            return f"({deparse(node.inner, typed)})"
        case Unary():
            return node.operator + deparse(node.operand, typed)
        case Chain():
            first, *rest = (deparse(operand, typed) for operand in node.operands)
            joints = (operator if operator in _UNSPACED else f" {operator} " for operator in node.operators)
            return first + "".join(joint + operand for joint, operand in zip(joints, rest, strict=True))
        case Call():
            return _deparse_call(node, typed)


def _deparse_call(call: Call, typed: bool) -> str:
    arguments = [
        f"{format_name(keyword)} = {deparse(argument, typed)}" if keyword else deparse(argument, typed)
        for keyword, argument in zip(call.keywords, call.arguments, strict=True)
    ]
    if call.function in ("[", "[,"):
        return f"{arguments[0]}[{', ' * (call.function == '[,')}{arguments[1]}]"
    package = f"{format_name(call.package)}{call.colons}" if call.package else ""
    return f"{package}{format_name(call.function)}({', '.join(arguments)})"


def deparse_formula(formula: Formula) -> str:
    right = " | ".join(deparse(part, typed=True) for part in formula.parts)
    return f"~{right}" if formula.response is None else f"{deparse(formula.response, typed=True)} ~ {right}"


def variable_name(node: Node) -> str:
    """Return a variable's name in R's model frame, where a name on its own has no backticks."""
    return node.name if isinstance(node, Name) else deparse(node)
