"""What ``n_jobs`` means: the one mechanism for running independent pieces of work at once.

`n_jobs` is a number of workers, or -1 for all cores. The workers of a fit are threads, which share the blocks of
rows or the points of a grid. BLAS is held to one thread meanwhile.

Without `n_jobs`, the passes over a large table are shared among the threads that BLAS would have had, four at
most. So ``OMP_NUM_THREADS`` and threadpoolctl limit them, and ``n_jobs=1`` turns them off. The sums are added in
a fixed order, and do not depend on the number of threads.

``joblib.parallel_config`` sends the points of a grid, and other repeated fits, to any joblib back end:
``"threading"`` for threads, ``"loky"`` for processes, or ``"dask"`` for the cluster of the current client. Each
worker then gets all the rows. Work too small to repay the trip stays where it is.

>>> import joblib
>>> from eqlpy import datasets, eql
>>> yarn, grid = datasets.load("yarn"), {"theta": [1.5, 2, 2.5, 3, 3.5]}
>>> with joblib.parallel_config(backend="threading"):
...     e = eql("cycles ~ x1 + x2 + x3", grid, data=yarn, n_jobs=2, verbose=0)
>>> e.param_max
   theta
0    2.5
"""

from __future__ import annotations

import contextlib
import functools
import numbers
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar, cast

import numpy as np

from eqlpy.errors import InputError

S = TypeVar("S")
T = TypeVar("T")

_MOST_THREADS = 4  # unless the user asks for more; they would mostly wait for the interpreter's lock


class cached(Generic[T]):
    """A ``cached_property`` without the lock that Python 3.11 holds for all instances, which stalls threads."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            return cast(T, self)
        value = instance.__dict__[self.compute.__name__] = self.compute(instance)
        return value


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


def blas_threads() -> int:
    """Return the threads that a pass may take over from BLAS, and so within the limits that are set on that."""
    return min(
        _MOST_THREADS, *(int(library["num_threads"]) for library in _blas().info() or [{"num_threads": 1}])
    )


class _OneBlasThread:
    """A context in which BLAS runs on one thread. Entries may nest, and come from several threads.

    On the small products of a blocked pass, BLAS threads gain nothing, and the idle ones of numpy and scipy
    spin against each other: a factorisation of 137 columns then takes 200 ms in place of 0.1 ms.
    """

    def __init__(self) -> None:
        self.lock, self.depth = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.depth:
                self.limits = _blas().limit(limits=1)
            self.depth += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.depth -= 1
            if not self.depth:
                self.limits.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


def one_blas_thread(wanted: bool = True) -> contextlib.AbstractContextManager[None]:
    """Return a context that keeps BLAS to one thread, if that is `wanted`."""
    return _ONE_BLAS_THREAD if wanted else contextlib.nullcontext()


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
    with one_blas_thread(getattr(backend, "uses_threads", False)):
        yield from joblib.Parallel(jobs, prefer=prefer, return_as=returns)(map(joblib.delayed(task), items))


def map_in_threads(function: Callable[[S], T], items: Sequence[S], jobs: int) -> Iterator[T]:
    """Yield `function` of each item in order, for passes over rows in memory, too short to send anywhere."""
    with one_blas_thread(), ThreadPoolExecutor(jobs) as pool:
        for first in range(0, len(items), 32 * jobs):  # which bounds the results that wait to be used
            # Each thread takes items until none is left, this one too. Waking for each result would slow the others.
            queue = deque(enumerate(items[first : first + 32 * jobs]))
            helpers = [pool.submit(_work_off, function, queue) for _ in range(min(jobs, len(queue)) - 1)]
            done = _work_off(function, queue)
            for helper in helpers:
                done |= helper.result()
            yield from (done[i]() for i in sorted(done))


def _work_off(function: Callable[[S], T], queue: deque[tuple[int, S]]) -> dict[int, Callable[[], T]]:
    """Return what gives the result of each item taken, or raises its error, so that the first item's is raised."""
    done: dict[int, Callable[[], T]] = {}
    while True:
        try:
            i, item = queue.popleft()
        except IndexError:
            return done
        future: Future[T] = Future()
        try:
            future.set_result(_quietly(function, item))
        except BaseException as error:
            future.set_exception(error)
            queue.clear()
        done[i] = future.result
