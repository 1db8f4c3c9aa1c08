"""What every screening method is: checked settings that select effects in many samples at once."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from eqlpy.arguments import as_level, match_arg
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.display import progress
from eqlpy.display.axes import percent
from eqlpy.errors import InputError
from eqlpy.parallel import as_jobs, one_blas_thread, run_tasks
from eqlpy.screening.contrasts import Contrasts

T = TypeVar("T")
Draw: TypeAlias = Callable[[np.random.Generator, int], Floats]  # so many samples, a row each
MAX_SAMPLES = 10**6
_PER_TASK = 1000


class Found(NamedTuple):
    """For each sample and contrast, 0 if it is not active, and otherwise its rank in the order of entry.

    `diverged` marks the samples in which an accepted effect rests on a fit that did not converge.
    """

    location: Ints
    dispersion: Ints
    diverged: Bools

    @classmethod
    def of(cls, location: Bools, dispersion: Bools, diverged: Bools | None = None) -> Found:
        flags = np.zeros(len(location), dtype=bool) if diverged is None else diverged
        return cls(location.astype(int), dispersion.astype(int), flags)


class Step(NamedTuple):
    """One comparison of the size of a statistic with its limit. Effects are column numbers."""

    step: int
    submodel: str
    effect: int
    statistic: float
    limit: float
    decision: str
    given: tuple[int, ...] = ()
    diverged: bool = False
    candidates: Floats | None = None  # the statistic of every contrast that competed


@dataclass
class RunLog:
    """The record of a run on one sample. `columns` has statistics by contrast, and `facts` single ones."""

    steps: list[Step] = field(default_factory=list)
    columns: dict[str, Floats] = field(default_factory=dict)
    facts: dict[str, float] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    candidates: Bools | None = None  # for a dispersion effect

    def compare(
        self, step: int, submodel: str, statistics: Floats, limits: Floats | float, decision: str
    ) -> None:
        """Record a test of each contrast that has a statistic, the largest first."""
        sizes, limits = np.abs(statistics), np.broadcast_to(limits, statistics.shape)
        for j in np.argsort(-np.round(sizes / limits, 6), kind="stable"):
            if not math.isnan(sizes[j]):
                outcome = decision if sizes[j] > limits[j] else ""
                self.steps.append(Step(step, submodel, int(j), statistics[j], limits[j], outcome))


class Procedure(Protocol):
    @property
    def title(self) -> str: ...

    def run(self, y: Floats, log: RunLog | None = None) -> Found:
        """Select effects in each row of `y`. A `log` needs a single row."""


class Confidence(NamedTuple):
    """A level that holds for all comparisons together, or for each one."""

    level: float
    scope: str

    @classmethod
    def read(cls, level: object, scope: object) -> Confidence:
        return cls(as_level(level, "level"), match_arg(scope, ("global", "pointwise"), "scope"))

    def upper(self, count: int) -> float:
        """Return the probability below the upper limit of each of `count` two-sided tests."""
        return (1 + (self.level ** (1 / max(count, 1)) if self.scope == "global" else self.level)) / 2

    def __str__(self) -> str:
        return f"{self.scope} {percent(self.level)}"


def dispersion_candidates(design: Contrasts, candidates: object) -> Bools:
    """Mark the main effects, all contrasts, or those that are named."""
    if isinstance(candidates, str) and candidates in ("main", "all"):
        return np.arange(len(design)) < (len(design.factors) if candidates == "main" else len(design))
    marks = design.mark(candidates, "candidates")
    if not marks.any():
        raise InputError("candidates must be 'main', 'all' or a list of at least one effect.")
    return marks


def as_whole(value: object, argument: str, least: int, most: int) -> int:
    """Return an argument as a whole number within bounds."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if least <= number <= most and number.is_integer():
            return int(number)
    raise InputError(f"{argument} must be a whole number from {least} to {most:,}, not {value!r:.60}.")


class Sampling(NamedTuple):
    """How many samples to draw and from which seed, in tasks that the number of workers cannot change."""

    n_samples: int
    seed: int
    jobs: int

    @classmethod
    def read(cls, n_samples: object, seed: object, n_jobs: object = 1) -> Sampling:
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
        return self.apply_to(function, functools.partial(_normal, mean, sd), stream, verbose)

    def apply_to(
        self, function: Callable[[Floats], T], draw: Draw, stream: int, verbose: int = 0
    ) -> Iterator[T]:
        """Do the same for the samples of any law."""
        sizes = [min(_PER_TASK, self.n_samples - first) for first in range(0, self.n_samples, _PER_TASK)]
        tasks = [(np.random.SeedSequence(self.seed, spawn_key=(stream, i)), s) for i, s in enumerate(sizes)]
        results = run_tasks(functools.partial(_on_samples, function, draw), tasks, self.jobs)
        with progress(self.n_samples, verbose) as bar:
            for result, size in zip(results, sizes, strict=True):
                bar.update(size)
                yield result


def _normal(mean: Floats, sd: Floats, rng: np.random.Generator, size: int) -> Floats:
    return mean + sd * rng.standard_normal((size, len(mean)))


def _on_samples(function: Callable[[Floats], T], draw: Draw, task: tuple[np.random.SeedSequence, int]) -> T:
    seed, size = task
    with one_blas_thread():
        return function(draw(np.random.default_rng(seed), size))
