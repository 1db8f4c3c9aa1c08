"""Names for the types of the arrays and tables that pass between the layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


# What users pass, which is checked when it is read.
Data: TypeAlias = Any  # a pandas, polars or Dask table, or a dict of arrays
ByRow: TypeAlias = Any  # a value for each row: an array, the name of a column, or an R expression
