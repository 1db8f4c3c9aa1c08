"""The R functions that a formula may call. There are no others, so formula text cannot run code."""

from eqlpy.formula.functions import (
    bases,
    coding,
    elementwise,
    factors,
    groups,
    operators,
    ordering,
    strings,
    summaries,
    vectors,
)
from eqlpy.formula.functions.builtin import Builtin

BUILTINS: dict[str, Builtin] = {
    **bases.FUNCTIONS,
    **coding.FUNCTIONS,
    **elementwise.FUNCTIONS,
    **factors.FUNCTIONS,
    **groups.FUNCTIONS,
    **ordering.FUNCTIONS,
    **strings.FUNCTIONS,
    **summaries.FUNCTIONS,
    **vectors.FUNCTIONS,
}
OPERATORS: dict[str, Builtin] = {**operators.BINARY, **vectors.OPERATORS}
PREFIXES: dict[str, Builtin] = operators.UNARY
