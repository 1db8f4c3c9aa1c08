"""Seeded samples from a joint model, cut into tasks in a way that the number of workers cannot change."""

import functools
import numbers
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.display import progress
from eqlpy.errors import InputError
from eqlpy.parallel import as_jobs, one_blas_thread, run_tasks

T = TypeVar("T")
MAX_SAMPLES = 10**6
_PER_TASK = 1000


def as_whole(value: object, argument: str, least: int, most: int) -> int:
    """Return an argument as a whole number within bounds."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if least <= number <= most and number.is_integer():
            return int(number)
    raise InputError(f"{argument} must be a whole number from {least} to {most:,}, not {value!r:.60}.")


class Sampling(NamedTuple):
    """How many samples to draw, from which seed, and with how many workers."""

    n_samples: int
    seed: int
    jobs: int

    @classmethod
    def read(cls, n_samples: object, seed: object, n_jobs: object = 1) -> "Sampling":
        if seed is None:
            seed = np.random.SeedSequence().entropy
        if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
            raise InputError(f"seed must be a whole number from 0 up, or None, not {seed!r:.60}.")
        return cls(as_whole(n_samples, "n_samples", 1, MAX_SAMPLES), int(seed), as_jobs(n_jobs))

    def require_tail(self, level: float) -> None:
        """Refuse a quantile that would rest on fewer than five samples."""
        if self.n_samples * min(level, 1 - level) < 5 - 1e-9:
            raise InputError(
                f"{self.n_samples:,} samples are too few to simulate a limit at level {level:.10g}. "
                f"Set n_samples to at least {5 / min(level, 1 - level):,.0f}."
            )

    def apply(
        self, function: Callable[[Floats], T], mean: Floats, sd: Floats, stream: int, verbose: int = 0
    ) -> Iterator[T]:
        """Yield `function` of batches of normal samples, a row each. Different streams are independent."""
        sizes = [min(_PER_TASK, self.n_samples - first) for first in range(0, self.n_samples, _PER_TASK)]
        tasks = [(np.random.SeedSequence(self.seed, spawn_key=(stream, i)), s) for i, s in enumerate(sizes)]
        results = run_tasks(functools.partial(_on_samples, function, mean, sd), tasks, self.jobs)
        with progress(self.n_samples, verbose) as bar:
            for result, size in zip(results, sizes, strict=True):
                bar.update(size)
                yield result


def _on_samples(
    function: Callable[[Floats], T], mean: Floats, sd: Floats, task: tuple[np.random.SeedSequence, int]
) -> T:
    seed, size = task
    with one_blas_thread():
        return function(mean + sd * np.random.default_rng(seed).standard_normal((size, len(mean))))
