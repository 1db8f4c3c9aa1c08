"""Whether the kernels of the extra `fast` are used, and loading them. Nothing else imports numba.

A table or a Dask partition of 750,000 rows or more is fitted with loops that numba compiles. They serve the log
link with a power of the mean as the variance, which covers Poisson, gamma and Tweedie fits and their profiles.
In any family they also serve the cross-products of up to 60 numeric columns. The results differ from numpy's
only by rounding.

The first such fit on a machine compiles the loops, and the first in each process loads them. The environment
variable ``EQLPY_FAST=0`` turns them off. ``NUMBA_CACHE_DIR`` says where to keep them if the package's folder
cannot be written.
"""

from __future__ import annotations

import functools
import importlib
import os
import threading
from typing import Any

import numpy as np

from eqlpy.arrays import Floats

LEAST_ROWS = 750_000  # of a table. Loading takes most of a second, which a few fits of so many win back
_LOCK = threading.Lock()


def repays_loading(n_rows: int) -> bool:
    """Say whether a table is large enough for the kernels, unless the user has switched them off."""
    return n_rows >= LEAST_ROWS and os.environ.get("EQLPY_FAST") != "0"


@functools.cache
def _load() -> Any:
    try:
        module = importlib.import_module("eqlpy.kernels")
    except Exception:  # numba is missing, or does not suit this numpy
        return None
    return module if module.COMPILED else None


def kernels() -> Any:
    """Return the module `eqlpy.kernels`, or None where numpy has to do the work."""
    with _LOCK:
        return _load()


def flattened(columns: Floats) -> tuple[Floats, int]:
    """Return some rows of a matrix as one run of memory, and the distance between its columns there.

    Only with that does the compiler know that a column's numbers are adjacent.
    """
    k, n = columns.shape
    if not columns.size or columns.strides[1] != 8 or columns.strides[0] < 8 * n or columns.strides[0] % 8:
        return np.array(columns, dtype=float, order="C").ravel(), n
    stride = columns.strides[0] // 8
    return np.lib.stride_tricks.as_strided(columns, ((k - 1) * stride + n,), (8,)), stride
