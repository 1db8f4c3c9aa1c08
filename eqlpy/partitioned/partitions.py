"""Pieces of data that Dask holds, and functions run on each. All use of Dask's schedulers is here."""

from __future__ import annotations

import functools
import re
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import dask
import dask.base
import dask.threaded
from dask.delayed import Delayed

from eqlpy.errors import InputError

T = TypeVar("T")

_FAN_IN = 16  # results that one task combines
_NAMES_ROWS = re.compile(r"\bin ([\d,]+ )?rows? ")
_NOT_HELD = re.compile("Missing dependency|created by another client")
_LOST = (
    "The Dask table was persisted on a cluster whose client has since been closed or restarted, so its partitions "
    "are gone. Read the table from its source again, and fit the model to that."
)


class _Task:
    """Hides a function from Dask, which would otherwise take its arguments apart and hash them."""

    def __init__(self, function: Callable[..., object], name: str) -> None:
        self.function, self.__name__ = function, name  # which Dask's dashboard shows

    def __call__(self, *pieces: object) -> object:
        return self.function(*pieces)


def _lazily(function: Callable[..., object], name: str) -> Callable[..., Delayed]:
    key = f"eqlpy_{name}-{uuid.uuid4().hex}"
    task = dask.delayed(_Task(function, f"eqlpy_{name}"), name=key, traverse=False)
    return functools.partial(task, pure=False)


def _fold(combine: Callable[[T, T], T], *results: T) -> T:
    return functools.reduce(combine, results)


def _catching(function: Callable[..., T], *arguments: object) -> T | InputError:
    try:
        return function(*arguments)
    except InputError as error:
        return error


def _is_open(scheduler: object) -> bool:
    client = getattr(scheduler, "__self__", None)
    return scheduler is not None and getattr(client, "status", "running") == "running"


class Partitions:
    """Lazy pieces, with the `numbers` that they have in the user's table.

    They are computed on first use and then kept by the scheduler of that moment, which makes again what a
    worker loses. After its client has closed or restarted, or after pickling, they are made again from the table.
    """

    def __init__(self, recipes: Sequence[Delayed], numbers: Sequence[int]) -> None:
        self._recipes, self.numbers = list(recipes), list(numbers)
        self._kept: list[Delayed] = []
        self._scheduler: object = None

    def __reduce__(self) -> tuple[object, ...]:
        return Partitions, (self._recipes, self.numbers)

    def _pieces(self) -> list[Delayed]:
        if not _is_open(self._scheduler):
            current = dask.base.get_scheduler()
            self._keep(self._recipes, current if _is_open(current) else dask.threaded.get)
        return self._kept

    def _keep(self, pieces: Sequence[Delayed], scheduler: object) -> None:
        self._kept = list(dask.persist(*pieces, scheduler=scheduler, optimize_graph=False))
        self._scheduler = scheduler

    def _with_pieces(self, use: Callable[[list[Delayed]], T]) -> T:
        """Return `use` of the pieces. If the cluster has lost them all, they are made once more."""
        for _ in range(2):
            try:
                return use(self._pieces())
            except (CancelledError, ValueError) as error:
                if isinstance(error, ValueError) and not _NOT_HELD.search(str(error)):
                    raise
                self._kept, self._scheduler = [], None
        raise InputError(_LOST)

    def _compute(self, tasks_of: Callable[[list[Delayed]], list[Delayed]]) -> list[Any]:
        return self._with_pieces(
            lambda pieces: list(
                dask.compute(*tasks_of(pieces), scheduler=self._scheduler, optimize_graph=False)
            )
        )

    def only(self, wanted: Sequence[object]) -> Partitions:
        """Return the pieces for which `wanted` is true."""
        at = [i for i, flag in enumerate(wanted) if flag]
        some = Partitions([self._recipes[i] for i in at], [self.numbers[i] for i in at])
        pieces = self._with_pieces(list)
        some._kept, some._scheduler = [pieces[i] for i in at], self._scheduler
        return some

    def derive(self, function: Callable[..., object], *each: Sequence[object]) -> Partitions:
        """Keep `function` of each piece and of its entries in `each`, or the InputError that it raises."""
        task = _lazily(functools.partial(_catching, function), "build")
        derived = Partitions(list(map(task, self._recipes, *each)), self.numbers)
        self._with_pieces(lambda pieces: derived._keep(list(map(task, pieces, *each)), self._scheduler))
        return derived

    def each(self, function: Callable[[Any], T]) -> list[T]:
        """Return `function` of each piece. Of several errors in the input, the first piece's is raised."""
        task = _lazily(functools.partial(_catching, function), "survey")
        results = self._compute(lambda pieces: list(map(task, pieces)))
        for number, result in zip(self.numbers, results, strict=True):
            if isinstance(result, InputError):
                if _NAMES_ROWS.search(str(result)):
                    raise type(result)(f"{result} This is in partition {number}; others may have more.")
                raise result
        return results

    def reduce(self, function: Callable[[Any], T], combine: Callable[[T, T], T]) -> T:
        """Combine `function` of the pieces in a tree whose shape and order depend only on their number."""

        def tree(pieces: list[Delayed]) -> list[Delayed]:
            tasks = list(map(_lazily(function, "sum"), pieces))
            while len(tasks) > _FAN_IN:
                fold = _lazily(functools.partial(_fold, combine), "combine")
                tasks = [fold(*tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
            return tasks

        return _fold(combine, *self._compute(tree))
