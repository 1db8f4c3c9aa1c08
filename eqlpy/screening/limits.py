"""Critical values of deviance differences: Auer's (2010) tables, or a simulation."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import match_arg
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError
from eqlpy.screening.contrasts import Contrasts, full_factorial
from eqlpy.screening.fits import fit_models, just, one_more
from eqlpy.screening.procedure import Confidence
from eqlpy.screening.sampling import Sampling

TABLED_LEVELS = (0.8, 0.9, 0.95)
TABLED_LOCATION, TABLED_DISPERSION = 7, 2  # the largest models that the tables can build


@functools.cache
def auer_table() -> pd.DataFrame:
    table = pd.read_csv(Path(__file__).with_name("auer_limits.csv"), comment="#", dtype={"table": str})
    return table.set_index(list(table.columns[:6])).set_axis(pd.Index(TABLED_LEVELS, name="level"), axis=1)


@functools.cache
def _tabled(n_runs: int, submodel: str, level: float) -> Floats:
    block = auer_table().xs((n_runs, submodel, "global"), level=["runs", "submodel", "scope"])
    return block[level].unstack("n_dispersion").to_numpy()


class Addition(NamedTuple):
    """The addition of one of the `candidates` to a true model. Effects are column numbers."""

    design: Contrasts
    submodel: str
    location: tuple[int, ...]
    dispersion: tuple[int, ...]
    candidates: tuple[int, ...]
    gamma: float = 1.0

    @classmethod
    def of(
        cls, design: Contrasts, submodel: str, location: Bools, dispersion: Bools, candidates: Bools | bool
    ) -> Addition:
        others = candidates & ~(location if submodel == "location" else dispersion)
        l, d, k = (tuple(np.flatnonzero(marks).tolist()) for marks in (location, dispersion, others))
        return cls(design, submodel, l, d, k)

    def differences(self, pointwise: bool, y: Floats) -> tuple[Floats, Bools]:
        """Return each sample's largest difference, or all of them, and whether their fits diverged."""
        location, dispersion = (np.isin(range(len(self.design)), m) for m in (self.location, self.dispersion))
        larger = one_more(y, location, dispersion, self.submodel, np.array(self.candidates))
        before, after = fit_models(self.design.columns, [just(y, location, dispersion), larger])
        found, diverged = np.maximum(before.deviance - after.deviance, 0).T, after.diverged.T
        if pointwise:
            return found, diverged
        best = np.where(np.isnan(found), -1, found).argmax(axis=1, keepdims=True)
        return np.take_along_axis(found, best, 1), np.take_along_axis(diverged, best, 1)

    def simulate(self, scope: str, sampling: Sampling, verbose: int = 0) -> tuple[Floats, Bools]:
        """Return `differences` under the true model. They do not depend on its location coefficients."""
        sd = np.exp(self.gamma * self.design.columns[:, list(self.dispersion)].sum(axis=1) / 2)
        task = functools.partial(self.differences, scope == "pointwise")
        found, diverged = zip(*sampling.apply(task, np.zeros_like(sd), sd, 0, verbose), strict=True)
        values = np.vstack(found)
        testable = ~np.isnan(values).all(axis=0)
        return values[:, testable], np.vstack(diverged)[:, testable]


@functools.lru_cache(maxsize=4096)
def _simulated(addition: Addition, confidence: Confidence, sampling: Sampling) -> float:
    values = addition.simulate(confidence.scope, sampling)[0]
    return float(np.nanquantile(values, confidence.level)) if values.size else np.nan


class Limits:
    """The critical value for adding an effect to a model."""

    def __init__(
        self,
        design: Contrasts,
        source: str,
        confidence: Confidence,
        sampling: Sampling,
        candidates: Bools,
        largest: tuple[int, int],
    ) -> None:
        self.design, self.confidence, self.sampling, self.candidates = (
            design,
            confidence,
            sampling,
            candidates,
        )
        self.factorial = design.regular and design.saturated
        self.source = match_arg(source, ("auto", "table", "simulate", "model"), "critical")
        covered = {
            "full factorials and regular fractions of 16 or 32 runs": self.factorial
            and design.n_runs in (16, 32),
            "the levels 0.8, 0.9 and 0.95": confidence.level in TABLED_LEVELS,
            "the global scope": confidence.scope == "global",
            "7 location and 2 dispersion effects": largest[0] <= TABLED_LOCATION
            and largest[1] <= TABLED_DISPERSION,
        }
        lacking = [what for what, met in covered.items() if not met]
        if self.source == "table" and lacking:
            raise InputError(f"Auer's tables cover only {lacking[0]}. Set critical to 'simulate' or 'model'.")
        if self.source == "auto":
            self.source = "simulate" if lacking else "table"
        if self.source != "table":
            sampling.require_tail(confidence.level)

    def __str__(self) -> str:
        if self.source == "table":
            return f"{self.confidence} limits from her tables"
        model = " of each model" if self.source == "model" else ""
        return f"{self.confidence} limits from {self.sampling.n_samples:,} samples{model}"

    def __call__(self, submodel: str, location: Bools, dispersion: Bools) -> float:
        design, n_location, n_dispersion = self.design, location.sum(), dispersion.sum()
        if self.source == "table":
            table = _tabled(design.n_runs, submodel, self.confidence.level)
            return float(table[min(n_location, len(table) - 1), n_dispersion])
        if self.source == "model":
            addition = Addition.of(
                design, submodel, location, dispersion, submodel == "location" or self.candidates
            )
        else:
            # As for the tables. All regular designs of one size have the same columns, up to their order.
            standard, order = (
                full_factorial(design.n_runs) if self.factorial else design,
                np.arange(len(design)),
            )
            addition = Addition.of(standard, submodel, order < n_location, order < n_dispersion, True)
        return _simulated(addition, self.confidence, self.sampling)
