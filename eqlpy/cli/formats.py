"""Results as JSON and CSV."""

import csv
import io
import json
import math
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.core.fit import Fit
from eqlpy.inference.combinations import tidy

FORMAT_VERSION = 1


def estimates_table(fit: Fit, level: float, intervals: str = "wald", prefixed: bool = False) -> pd.DataFrame:
    """Return a row for each coefficient: the part of the model that it belongs to, and the columns of `tidy`.

    A term is named as within its part, unless it is to be `prefixed` as among all.
    """
    table = tidy(fit, True, level, method=intervals)
    table["part"] = [part.name for part in fit.parts for _ in part.labels]
    if not prefixed:
        table["term"] = [label for part in fit.parts for label in part.labels]
    return table[["part", *table.columns.drop("part")]]


def coefficient_fields(table: pd.DataFrame, level: float, prefix: str = "") -> dict[str, Any]:
    """Return the JSON fields of an `estimates_table`."""
    table = table.set_index("term")
    columns = {"coefficients": "estimate", "std_errors": "std_error", "p_values": "p_value"}
    fields = {prefix + key: table[column].to_dict() for key, column in columns.items()}
    return fields | {"level": level, f"{prefix}confint": by_row(table[["conf_low", "conf_high"]])}


def by_row(table: pd.DataFrame) -> dict[str, list[float]]:
    """Return a table as JSON has it: a list for each row's name."""
    return {str(name): row.tolist() for name, row in table.iterrows()}


def json_text(fields: dict[str, Any]) -> str:
    """Write one strict JSON object, with null for a number that is not finite.

    >>> print(json_text({"upper": math.inf}))
    {
      "format_version": 1,
      "upper": null
    }
    """
    return json.dumps(_strict({"format_version": FORMAT_VERSION, **fields}), indent=2, allow_nan=False)


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def csv_text(table: pd.DataFrame) -> str:
    """Write a table as R reads it, with text that a spreadsheet would run marked as text.

    >>> print(csv_text(pd.DataFrame({"term": ["=1+1"], "estimate": [-0.5], "upper": [math.nan]})))
    "term","estimate","upper"
    "'=1+1",-0.5,""
    """
    out = io.StringIO()
    rows = [table.columns, *table.itertuples(index=False)]
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        map(_cell, row) for row in rows
    )
    return out.getvalue()


def _cell(value: Any) -> object:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if pd.isna(value):
        return ""
    return value if math.isfinite(value) else float(value)
