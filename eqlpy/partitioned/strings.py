"""Columns that Dask has turned into strings, as it does with every column of Python objects by default.

Decimals, dates and booleans with gaps all arrive as text. The table's recipe shows what they were, if it leads
back to its source by steps that leave the column alone.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from eqlpy.arrays import Data
from eqlpy.errors import InputError, warn
from eqlpy.formula import ModelSpec
from eqlpy.formula.layout import FactorVariable
from eqlpy.formula.syntax import Name
from eqlpy.formula.values import read_number
from eqlpy.partitioned.partitions import Partitions
from eqlpy.partitioned.types import ColumnType, Survey, common_types, survey

_WRITTEN = re.compile(r"[-+]?(\d[-+\d.:eET ]*(days?.*)?|inf|Infinity)|True|False|nan|NaN")
# Dask's steps that choose rows or columns, and change no value.
_CHOOSING = {
    *("Projection", "Filter", "Drop", "DropnaFrame", "DropDuplicates", "Sample", "Head", "Tail", "Query"),
    *("Partitions", "Repartition", "Shuffle", "SortValues", "SetIndex", "ResetIndex", "ClearDivisions"),
    *("LocSlice", "LocList"),
}


def _leaves_alone(step: Any, name: str) -> bool:
    kind = type(step).__name__
    if kind == "Assign":
        return name not in map(str, step.keys)
    if kind == "AsType":
        return isinstance(step.operand("dtypes"), Mapping) and name not in map(str, step.operand("dtypes"))
    return kind in _CHOOSING


def _source_type(data: Data, name: str) -> ColumnType | None:
    """Return the type that a text column had before Dask took it, or None if that cannot be told."""
    step = data.expr
    while _leaves_alone(step, name):
        step = step.frame
    kind = type(step).__name__
    if kind == "FromPandas":
        step = step.substitute_parameters({"pyarrow_strings_enabled": False})
    elif kind == "ArrowStringConversion":
        step = step.frame
    else:
        return "text" if kind.startswith("ReadParquet") else None
    source = type(data)(step)
    keys = [key for key in source.columns if str(key) == name]
    if len(keys) != 1:
        return None
    lazy = source[keys].to_delayed()
    try:
        found = common_types([name], Partitions(lazy, range(len(lazy))).each(partial(survey, [name])))[name]
    except InputError:  # as where numbers are mixed with text
        return None
    return found


def restored_types(data: Data, surveys: Sequence[Survey]) -> dict[str, ColumnType | None]:
    """Return the first type of each text column that may have had another, or None where it is unknown."""
    names = dict.fromkeys(name for found in surveys for name in found.samples)
    return {
        name: _source_type(data, name)
        for name in names
        if all(_WRITTEN.fullmatch(found.samples[name]) for found in surveys if name in found.samples)
    }


def warn_of_numerals(spec: ModelSpec, unknown: Sequence[str]) -> None:
    """Warn of predictors that are text of an `unknown` origin, and all numbers."""
    for label, variable in spec.variables.items():
        node = spec.terms.variables[label]
        if not (isinstance(node, Name) and node.name in unknown and isinstance(variable, FactorVariable)):
            continue
        if not np.isnan(list(map(read_number, variable.levels))).any():
            warn(
                f"{label} is treated as a factor of {len(variable.levels):,} levels, but all are numbers. Dask turns "
                f"columns of Decimals and other objects into text. Write as.numeric({label}) or factor({label}) to "
                "say which is meant."
            )
