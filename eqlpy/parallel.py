"""What ``n_jobs`` means: the one mechanism for running independent pieces of work at once."""

from __future__ import annotations

import contextlib
import functools
import numbers
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from eqlpy.errors import InputError

S = TypeVar("S")
T = TypeVar("T")


def as_jobs(n_jobs: object) -> int:
    """Return the number of workers. As in joblib, -1 is all, and None is 1 unless its context says more."""
    if n_jobs is None and "joblib" not in sys.modules:
        return 1
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or not n_jobs
    ):
        raise InputError(f"n_jobs must be a positive whole number, or -1 for all cores, not {n_jobs!r}.")
    if n_jobs == 1:
        return 1
    import joblib

    return max(int(joblib.effective_n_jobs(n_jobs)), 1)


def shares_memory() -> bool:
    """Say whether tasks that prefer threads get them, which they do unless the user chose a back end."""
    import joblib

    return bool(getattr(joblib.parallel.get_active_backend(prefer="threads")[0], "uses_threads", False))


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _quietly(function: Callable[[S], T], item: S) -> T:
    with np.errstate(all="ignore"):  # each thread has its own setting
        return function(item)


def run_tasks(
    function: Callable[[S], T], items: Sequence[S], jobs: int, *, prefer: str = "processes"
) -> Iterator[T]:
    """Yield `function` of each item in order, from `jobs` workers of joblib's active back end.

    `function` must pickle, and must not warn or draw from a shared generator: give each item its own
    seed and cut the items without regard to `jobs`, so that the number of workers changes no result.
    Prefer "threads" for work that stays in numpy. joblib and Dask limit the BLAS threads of their processes.
    """
    task = functools.partial(_quietly, function)
    if jobs == 1 or len(items) < 2:
        yield from map(task, items)
        return
    import joblib

    backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
    returns = "generator" if backend.supports_return_generator else "list"
    with _blas().limit(limits=1) if backend.uses_threads else contextlib.nullcontext():
        yield from joblib.Parallel(jobs, prefer=prefer, return_as=returns)(map(joblib.delayed(task), items))


def map_in_threads(function: Callable[[S], T], items: Sequence[S], jobs: int) -> Iterator[T]:
    """Yield `function` of each item in order, for passes over rows in memory, too short to send anywhere."""
    task = functools.partial(_quietly, function)
    with _blas().limit(limits=1), ThreadPoolExecutor(jobs) as pool:
        for first in range(0, len(items), 32 * jobs):  # which bounds the results that wait to be used
            yield from pool.map(task, items[first : first + 32 * jobs])
