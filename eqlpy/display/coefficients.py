"""Tables of estimates and tests, with p-values and significance stars."""

import math
import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

from eqlpy.display.layout import lay_out_table
from eqlpy.display.numbers import format_number, format_together

_STARS = {"***": 0.001, "**": 0.01, "*": 0.05, ".": 0.1}
LEGEND = "Signif. codes:  0 ‘***’ 0.001 ‘**’ 0.01 ‘*’ 0.05 ‘.’ 0.1 ‘ ’ 1"
_SMALLEST_P = sys.float_info.epsilon


def format_coefficients(frame: pd.DataFrame, digits: int = 4) -> str:
    """Print a table of coefficients as R's ``printCoefmat`` does, with stars if a p-value is below 0.1.

    The columns are estimate, standard error, test statistic and p-value. A row that is all NaN is an aliased
    coefficient and prints as ``NA``; any other NaN prints as ``NaN``. The tests get one fewer of the `digits`.

    >>> columns = ["Estimate", "Std. Error", "z value", "Pr(>|z|)"]
    >>> print(format_coefficients(pd.DataFrame([[-0.23216, 0.10824, -2.145, 0.03196]], ["temp"], columns)))
         Estimate Std. Error z value Pr(>|z|)
    temp  -0.2322     0.1082  -2.145    0.032 *
    ---
    Signif. codes:  0 ‘***’ 0.001 ‘**’ 0.01 ‘*’ 0.05 ‘.’ 0.1 ‘ ’ 1
    """
    table = frame.to_numpy(dtype=float)
    test_digits = max(1, min(5, digits - 1))
    p_values = table[:, 3].tolist()
    cells = np.empty(table.shape, dtype=object)
    cells[:, :2] = np.reshape(_format_estimates(table[:, :2].ravel().tolist(), digits), (-1, 2))
    cells[:, 2] = format_together([round(x, test_digits) for x in table[:, 2].tolist()], digits)
    cells[:, 3] = format_p_values(p_values, test_digits)
    missing = np.isnan(table)
    cells[missing] = "NaN"
    cells[missing.all(axis=1)] = "NA"

    return with_stars(frame.index, list(zip(frame.columns, cells.T.tolist(), strict=True)), p_values)


def with_stars(labels: pd.Index, columns: Sequence[tuple[object, list[str]]], p_values: list[float]) -> str:
    """Lay out a table of tests, with stars and their legend if a p-value is below 0.1."""
    if not any(p < 0.1 for p in p_values):
        return lay_out_table(labels, columns)
    return f"{lay_out_table(labels, [*columns, ('', significance_stars(p_values))])}\n---\n{LEGEND}"


def format_p_values(p_values: Sequence[float], digits: int) -> list[str]:
    """Write p-values: moderate ones in one notation, small ones in another, negligible ones as a bound.

    >>> format_p_values([0.25, 0.0123, 4.56e-7, 1e-30], 3)
    ['0.2500', '0.0123', '4.56e-07', '< 2e-16']
    """
    small = 1e-4 if digits > 1 else 1e-3
    cells: dict[int, str] = {}
    for low, high in ((_SMALLEST_P, small), (small, math.inf)):
        group = {row: p for row, p in enumerate(p_values) if low <= p < high}
        cells.update(zip(group, format_together(group.values(), digits), strict=True))
    bound = _bound(max(map(len, cells.values()), default=None), digits)
    return [cells.get(row, "NA" if math.isnan(p) else bound) for row, p in enumerate(p_values)]


def significance_stars(p_values: Sequence[float]) -> list[str]:
    """Return the stars of each p-value, padded to one width."""
    marks = [*_STARS, " ", ""]
    at = np.searchsorted([*_STARS.values(), math.inf], p_values)  # NaN sorts last
    width = max(len(marks[i]) for i in np.unique(at))
    return np.array([mark.ljust(width) for mark in marks])[at].tolist()


def _bound(room: int | None, digits: int) -> str:
    """Write "less than the machine's precision", more tersely when the other p-values leave little room."""
    shown = max(1, digits - 2)
    if room is not None and room < shown + 6:
        shown = max(1, room - 7)
    terse = shown == 1 and (room is None or room <= 6)
    return ("<" if terse else "< ") + format_number(_SMALLEST_P, shown)


def _format_estimates(values: list[float], digits: int) -> list[str]:
    """Estimates and standard errors share the decimals that give the smallest of them `digits` digits."""
    smallest = min((abs(x) for x in values if x and math.isfinite(x)), default=1.0)
    decimals = max(1, digits - 1 - math.floor(math.log10(smallest)))
    return format_together([round(x, decimals) for x in values], digits)
