"""The correlations of a summary's coefficients, printed as R prints them."""

import math

import pandas as pd

from eqlpy.display.layout import lay_out_table, width_of


def correlation_lines(correlation: pd.DataFrame | None) -> list[str]:
    """Return the heading and the lower triangle; nothing for fewer than two coefficients."""
    if correlation is None or len(correlation) < 2:
        return []
    cells = [
        ["NaN" if math.isnan(x) else f"{round(x, 2) + 0:.2f}" for x in row] for row in correlation.to_numpy()
    ]
    common = max(len(cell) for row in cells for cell in row)
    columns = []
    for j, name in enumerate(correlation.columns[:-1]):
        width = max(common, width_of(name))
        below = [(cell.rjust(common) if i > j else "").ljust(width) for i, cell in enumerate(cells[j])]
        columns.append((name + " " * (width - width_of(name)), below[1:]))
    return ["", "Correlation of Coefficients:", lay_out_table(correlation.index[1:], columns)]
