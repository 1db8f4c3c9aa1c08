"""Many refits, shared among workers, with a progress bar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.display.progress_bar import progress
from eqlpy.parallel import as_jobs, run_tasks

T = TypeVar("T")


def repeat(
    task: Callable[[Sequence[T]], Floats],
    items: Sequence[T],
    n_jobs: int | None,
    verbose: int,
    per_task: int = 16,
) -> Floats:
    """Run `task`, which gives a row for each item, on `per_task` items at a time."""
    chunks = [items[i : i + per_task] for i in range(0, len(items), per_task)]
    done = []
    with progress(len(items), verbose) as bar:
        for rows in run_tasks(task, chunks, as_jobs(n_jobs)):
            done.append(rows)
            bar.update(len(rows))
    return np.vstack(done)
