"""What R has to be told so that it reads dates and times as the fit did."""

from collections.abc import Iterable, Iterator, Sequence

from eqlpy.formula.functions.timed import COMPARISONS
from eqlpy.formula.syntax import Chain, Node, children, functions_in
from eqlpy.formula.times import time_of
from eqlpy.formula.values import Value

_MAKING = {"as.Date": "Date", "as.POSIXct": "POSIXct", "strptime": "POSIXct"}
_NAMING = {"months", "weekdays", "format", "strftime", *_MAKING}
_ALIKE = """\
  # Left to itself, R sets the days of a date against the seconds of a time, or against text.
  for (.name in c("-", "==", "!=", "<", "<=", ">", ">=", "%in%")) assign(.name, local({
    plain <- get(.name, baseenv())
    like <- function(x, other) {
      if (inherits(other, "POSIXt") && (inherits(x, "Date") || is.character(x))) as.POSIXct(x)
      else if (inherits(other, "Date") && is.character(x)) as.Date(x) else x
    }
    function(a, b) if (missing(b)) plain(a) else plain(like(a, b), like(b, a))
  }))"""


def _operators(node: Node) -> Iterator[str]:
    yield from node.operators if isinstance(node, Chain) else ()
    for child in children(node):
        yield from _operators(child)


def time_lines(nodes: Sequence[Node], values: Iterable[Value]) -> tuple[list[str], list[str]]:
    """Return the lines that set up R's session, and those that belong in the environment of the formula."""
    functions = {name for node in nodes for name in functions_in(node)}
    operators = {operator for node in nodes for operator in _operators(node)}
    kinds: set[str] = {time.kind for time in map(time_of, values) if time}
    kinds = {*kinds, *(_MAKING[name] for name in functions & _MAKING.keys())} - {"difftime"}
    session = ['Sys.setenv(TZ = "UTC")  # for times without a zone'] * (
        "POSIXct" in kinds or "difftime" in functions
    )
    session += ['invisible(Sys.setlocale("LC_TIME", "C"))  # English names'] * bool(functions & _NAMING)
    mixed = len(kinds) == 2 and operators & {"-", *COMPARISONS}
    return session, [_ALIKE] if mixed or (kinds and "%in%" in operators) else []
