"""The R functions that a formula may call. There are no others, so formula text cannot run code."""

from eqlpy.formula.functions import bases, elementwise, factors, summaries, vectors
from eqlpy.formula.functions.builtin import Builtin

BUILTINS: dict[str, Builtin] = {
    **bases.FUNCTIONS,
    **elementwise.FUNCTIONS,
    **factors.FUNCTIONS,
    **summaries.FUNCTIONS,
    **vectors.FUNCTIONS,
}
OPERATORS: dict[str, Builtin] = {**elementwise.BINARY, **vectors.OPERATORS}
PREFIXES: dict[str, Builtin] = elementwise.UNARY
