"""What the vectorised tests share."""

import sys
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np


def is_number(value: object) -> bool:
    """Whether this is one real number. Python counts booleans, and numpy durations, as integers; R does not."""
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)


def is_missing(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and value is pandas.NA)


def shaped_like(given: Any, verdicts: Any) -> Any:
    """Give a bool for one value and an array for many; pandas input keeps its labels."""
    if np.ma.isMaskedArray(given):
        verdicts = verdicts & ~np.ma.getmaskarray(given)
    pandas = sys.modules.get("pandas")  # not loaded means that `given` is none of its types
    if pandas is not None and isinstance(given, pandas.Series):
        return pandas.Series(verdicts, index=given.index, name=given.name)
    if pandas is not None and isinstance(given, pandas.DataFrame):
        return pandas.DataFrame(verdicts, index=given.index, columns=given.columns)
    return verdicts if np.ndim(verdicts) else bool(verdicts)
