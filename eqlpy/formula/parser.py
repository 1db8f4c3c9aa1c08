"""Parses R's formulas and expressions by precedence climbing. The precedences are those of ``?Syntax``."""

from functools import lru_cache

from eqlpy.errors import ArgumentError, FormulaError
from eqlpy.formula.limits import MAX_DEPTH
from eqlpy.formula.syntax import Call, Chain, Formula, Group, Name, Node, String, Unary, children
from eqlpy.formula.tokens import Token, syntax_error, tokenize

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
