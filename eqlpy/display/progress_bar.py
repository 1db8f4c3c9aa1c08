"""A progress bar on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

_PATIENCE = 2  # seconds before a bar appears


class Progress(Protocol):
    """Counts finished work."""

    def update(self, n: int = 1) -> object:
        """Count `n` more points as done."""


class _Silent:
    def update(self, n: int = 1) -> None:
        pass


@contextmanager
def progress(total: int | None, verbose: int, unit: str = "points") -> Iterator[Progress]:
    """If `verbose` is 1, show a bar for the length of a ``with`` block, and erase it afterwards.

    It appears only once the block has taken two seconds.

    >>> with progress(20, verbose=0) as bar:
    ...     bar.update(20)
    """
    if verbose != 1 or sys.stderr is None:  # a windowed Python has no standard error
        yield _Silent()
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", file=sys.stderr, leave=False, delay=_PATIENCE) as bar:
        yield bar
