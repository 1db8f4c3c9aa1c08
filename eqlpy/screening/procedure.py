"""What every screening method is: checked settings that select effects in many samples at once."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from eqlpy.arguments import as_level, match_arg
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.display.axes import percent
from eqlpy.errors import InputError
from eqlpy.screening.contrasts import Contrasts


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
class Log:
    """The record of a run on one sample. `columns` has statistics by contrast, and `facts` single ones."""

    steps: list[Step] = field(default_factory=list)
    columns: dict[str, Floats] = field(default_factory=dict)
    facts: dict[str, float] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    candidates: Bools | None = None  # for a dispersion effect

    def compare(self, step: int, submodel: str, statistics: Floats, limits: Any, decision: str) -> None:
        """Record a test of each contrast that has a statistic, the largest first."""
        sizes, limits = np.abs(statistics), np.broadcast_to(limits, statistics.shape)
        for j in np.argsort(-np.round(sizes / limits, 6), kind="stable"):
            if not math.isnan(sizes[j]):
                outcome = decision if sizes[j] > limits[j] else ""
                self.steps.append(Step(step, submodel, int(j), statistics[j], limits[j], outcome))


class Procedure(Protocol):
    @property
    def title(self) -> str: ...

    def run(self, y: Floats, log: Log | None = None) -> Found:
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
