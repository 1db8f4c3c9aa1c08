"""The sizes at which a formula is refused, before the time or memory is spent. See docs/limits.md."""

from eqlpy.memory import MAX_DENSE

MAX_CHARACTERS = 1_000_000
# Parsing, evaluating and pickling all recurse over an expression, within Python's limit of 1,000 frames.
MAX_DEPTH = 60
MAX_TERMS = 10_000
# Pairs of terms that one `:`, `*` or step of `^` may have to look at.
MAX_TERM_PAIRS = 2_000_000
# Beside those of the largest factor. A solver holds several square matrices of this order.
MAX_COLUMNS = MAX_DENSE
MAX_LEVELS = 100_000
# Cells, and non-zero entries, in the coding matrix of one term.
MAX_CODING = 10_000_000
# Numbers in a vector that the formula makes out of nothing, as `rep` does.
MAX_LENGTH = 50_000_000
# Numbers in the computed columns of a basis or of the interactions: 8 GB.
MAX_VALUES = 1_000_000_000
# R's own bound for polynomial contrasts.
MAX_DEGREE = 94
MAX_SPLINE_COLUMNS = 1_000
