"""The R functions that a formula may call. There are no others, so formula text cannot run code."""

from eqlpy.formula.functions import bases, dates, elementwise, factors, summaries, vectors
from eqlpy.formula.functions.builtin import Builtin
from eqlpy.formula.functions.timed import timed_functions, timed_operators, timed_prefixes

_FUNCTIONS = {
    **bases.FUNCTIONS,
    **dates.FUNCTIONS,
    **elementwise.FUNCTIONS,
    **factors.FUNCTIONS,
    **summaries.FUNCTIONS,
    **vectors.FUNCTIONS,
}
BUILTINS: dict[str, Builtin] = timed_functions(_FUNCTIONS)
OPERATORS: dict[str, Builtin] = timed_operators({**elementwise.BINARY, **vectors.OPERATORS})
PREFIXES: dict[str, Builtin] = timed_prefixes(elementwise.UNARY)
