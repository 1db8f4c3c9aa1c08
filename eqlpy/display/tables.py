"""Series and DataFrames printed as R prints named vectors and matrices."""

import pandas as pd

from eqlpy.conventions import conventions
from eqlpy.display.layout import lay_out_named, lay_out_table
from eqlpy.display.numbers import format_together, zap_small


def format_column(values: pd.Series, digits: int = 7) -> list[str]:
    """Write the cells of one column: floats in a common notation, anything else as it is."""
    if pd.api.types.is_float_dtype(values):
        return format_together(values.to_numpy(dtype=float, na_value=float("nan")), digits)
    spell = str.upper if pd.api.types.is_bool_dtype(values) else str
    return ["NA" if pd.isna(value) else spell(str(value)) for value in values]


def format_named(values: pd.Series, digits: int = 7, gap: int = 1) -> str:
    """Print a Series as R prints a named vector.

    >>> print(format_named(pd.Series({"k": 1.93689, "l": 2.41937}), digits=3))
       k    l
    1.94 2.42
    """
    if values.empty:
        return "named numeric(0)"
    return lay_out_named(values.index, format_column(values, digits), gap)


def format_table(frame: pd.DataFrame, digits: int = 7) -> str:
    """Print a DataFrame as R prints a matrix. Each column gets its own notation for its significant `digits`.

    >>> print(format_table(pd.DataFrame({"2.5 %": [1.746285], "97.5 %": [3.358549]}, ["theta"]), 4))
          2.5 % 97.5 %
    theta 1.746  3.359
    """
    return lay_out_table(frame.index, ((name, format_column(cells, digits)) for name, cells in frame.items()))


def format_quantile_summary(six: pd.Series) -> str:
    """Print minimum, quartiles, mean and maximum as R prints the ``summary`` of a numeric vector.

    `six` has these numbers with their labels, and may have a count labelled ``NA's``.

    >>> labels = ["Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max."]
    >>> print(format_quantile_summary(pd.Series([1, 1.5, 2, 7 / 3, 3, 4], labels)))
       Min. 1st Qu.  Median    Mean 3rd Qu.    Max.
      1.000   1.500   2.000   2.333   3.000   4.000
    """
    rules = conventions()
    rounded = six.drop("NA's", errors="ignore") if rules.missing_count_apart else six
    quantiles = pd.Series(zap_small(rounded, 7 + rules.quartiles_keep_eight_digits), rounded.index)
    quantiles = quantiles.drop("NA's", errors="ignore")
    cells = dict(zip(quantiles.index, format_together(quantiles, 4), strict=True))
    if "NA's" in six.index:
        cells["NAs" if rules.missing_count_apart else "NA's"] = str(int(six["NA's"]))
    return lay_out_named(cells, list(cells.values()))
