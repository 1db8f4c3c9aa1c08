"""Auer's (2010, section 4.3) forward selection by deviance differences, on many samples at once."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import match_arg
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import InputError
from eqlpy.screening.contrasts import Contrasts, full_factorial
from eqlpy.screening.fits import group_rows, just, one_more
from eqlpy.screening.location import Dong
from eqlpy.screening.procedure import (
    Confidence,
    Found,
    RunLog,
    Sampling,
    Step,
    as_whole,
    dispersion_candidates,
)
from eqlpy.screening.responses import NORMAL, Response, Truth, read_response

Group: TypeAlias = tuple[Ints, Bools, Bools]  # samples, and the effects of the model that they share
TABLED_LEVELS = (0.8, 0.9, 0.95)
TABLED_LOCATION, TABLED_DISPERSION = 7, 2  # the largest models that the tables can build
MAX_DISPERSION = 5  # a fit works on 2^d cells
MAX_SKEWED_RUNS = 128  # for simulated limits without normal errors, whose cost grows with the square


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
    truth: Truth | None = None  # unless the errors are normal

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
        response = NORMAL if self.truth is None else self.truth.response
        before, after = response.fit(self.design.columns, [just(y, location, dispersion), larger])
        with np.errstate(invalid="ignore"):  # small counts can fit both models exactly
            found, diverged = np.maximum(before.deviance - after.deviance, 0).T, after.diverged.T
        if pointwise:
            return found, diverged
        best = np.where(np.isnan(found), -1, found).argmax(axis=1, keepdims=True)
        return np.take_along_axis(found, best, 1), np.take_along_axis(diverged, best, 1)

    def simulate(self, scope: str, sampling: Sampling, verbose: int = 0) -> tuple[Floats, Bools]:
        """Return `differences` under the true model. With normal errors its location coefficients do not matter."""
        log_ratios = self.gamma * self.design.columns[:, list(self.dispersion)].sum(axis=1)
        task = functools.partial(self.differences, scope == "pointwise")
        if self.truth is None:
            batches = sampling.apply(task, np.zeros_like(log_ratios), np.exp(log_ratios / 2), 0, verbose)
        else:
            batches = sampling.apply_to(task, functools.partial(self.truth.draw, log_ratios), 0, verbose)
        found, diverged = zip(*batches, strict=True)
        values = np.vstack(found)
        testable = ~np.isnan(values).all(axis=0)
        return values[:, testable], np.vstack(diverged)[:, testable]


def quantiles(values: Floats, levels: Floats | float) -> Floats:
    """Return quantiles of differences. Those of exact fits are infinite, and so is a quantile among them."""
    found = np.nanquantile(np.minimum(values, 1e300), levels)
    return np.where(found > 1e100, np.inf, found)


@functools.lru_cache(maxsize=4096)
def _simulated(addition: Addition, confidence: Confidence, sampling: Sampling) -> float:
    values = addition.simulate(confidence.scope, sampling)[0]
    return float(quantiles(values, confidence.level)) if values.size else np.nan


class Limits:
    """The critical value for adding an effect to a model: from her tables, or from a simulation."""

    def __init__(
        self,
        design: Contrasts,
        source: str,
        confidence: Confidence,
        sampling: Sampling,
        candidates: Bools,
        largest: tuple[int, int],
        normal: bool = True,
    ) -> None:
        self.design, self.confidence = design, confidence
        self.sampling, self.candidates = sampling, candidates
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
            self.source = "table" if normal and not lacking else "simulate"
        if not normal and design.n_runs > MAX_SKEWED_RUNS:
            raise InputError(
                f"With a family or a Box–Cox power, screening takes at most {MAX_SKEWED_RUNS} runs, not "
                f"{design.n_runs:,}. So many leave degrees of freedom to test the effects with dglm."
            )
        if self.source != "table":
            sampling.require_tail(confidence.level)

    def __str__(self) -> str:
        if self.source == "table":
            return f"{self.confidence} limits from her tables"
        model = " of each model" if self.source == "model" else ""
        return f"{self.confidence} limits from {self.sampling.n_samples:,} samples{model}"

    def _addition(self, submodel: str, location: Bools, dispersion: Bools) -> Addition:
        design = self.design
        if self.source == "model":
            return Addition.of(
                design, submodel, location, dispersion, submodel == "location" or self.candidates
            )
        # As for the tables. All regular designs of one size have the same columns, up to their order.
        standard = full_factorial(design.n_runs) if self.factorial else design
        order = np.arange(len(design))
        return Addition.of(standard, submodel, order < location.sum(), order < dispersion.sum(), True)

    def __call__(self, submodel: str, location: Bools, dispersion: Bools) -> float:
        """Return the limit for normal errors."""
        if self.source == "table":
            table = _tabled(self.design.n_runs, submodel, self.confidence.level)
            return float(table[min(location.sum(), len(table) - 1), dispersion.sum()])
        return _simulated(self._addition(submodel, location, dispersion), self.confidence, self.sampling)

    def each(self, submodel: str, response: Response, y: Floats, groups: list[Group]) -> Floats:
        """Return the limit of each row of `y` that is in a group. Without normal errors it depends on the fit."""
        limits, marks = np.full(len(y), np.nan), np.zeros((len(y), len(self.design)), dtype=bool)
        if response.normal or self.source == "table" or not groups:
            for rows, location, dispersion in groups:
                limits[rows] = self(submodel, location, dispersion)
            return limits
        for rows, location, _ in groups:
            marks[rows] = location
        fitted = np.sort(np.concatenate([rows for rows, *_ in groups]))
        estimates = response.estimates(self.design.columns, y[fitted], marks[fitted])
        for rows, location, dispersion in groups:
            addition = self._addition(submodel, location, dispersion)
            own = estimates.take(np.searchsorted(fitted, rows))
            if self.source == "model":
                truths = [response.truth(own, i) for i in range(len(rows))]
            else:
                truths = response.typical(
                    own, addition.design.columns[:, list(addition.location)].sum(axis=1)
                )
            found = {
                truth: _simulated(addition._replace(truth=truth), self.confidence, self.sampling)
                for truth in set(truths)
            }
            limits[rows] = [found[truth] for truth in truths]
        return limits


class _Models(NamedTuple):
    """A model for each row of `y`, with effects as in `Found`. In step 4, `forced` is the effect on trial."""

    y: Floats
    location: Ints
    dispersion: Ints
    deviance: Floats
    diverged: Bools
    forced: Ints

    def take(self, rows: Ints) -> _Models:
        return _Models._make(field[rows] for field in self)

    def groups(self, rows: Ints) -> list[Group]:
        """Split `rows` by their model."""
        marks = np.hstack([self.location[rows], self.dispersion[rows]]) > 0
        half = marks.shape[1] // 2
        return [(rows[same], marks[same[0], :half], marks[same[0], half:]) for same in group_rows(marks)]

    def refit(self, response: Response, columns: Floats) -> None:
        groups = self.groups(np.arange(len(self.y)))
        fits = response.fit(columns, [just(self.y[rows], l, d) for rows, l, d in groups])
        for (rows, *_), fit in zip(groups, fits, strict=True):
            self.deviance[rows], self.diverged[rows] = fit.deviance[0], fit.diverged[0]


def _count(effects: Ints) -> Ints:
    return np.count_nonzero(effects, axis=1)


class Auer:
    def __init__(
        self,
        design: Contrasts,
        *,
        candidates: object = "main",
        level: float = 0.95,
        scope: str = "global",
        step1: str = "deviance",
        step4: str = "strict",
        last_step: int = 4,
        critical: str = "auto",
        max_location: int | None = None,
        max_dispersion: int = TABLED_DISPERSION,
        n_samples: int = 2000,
        seed: int | None = 0,
        n_jobs: int | None = None,
        family: object = None,
        criterion: str = "eql",
        boxcox: bool = False,
    ) -> None:
        n, self.response = design.n_runs, read_response(family, criterion, boxcox)
        if max_location is None:
            max_location = min(max(TABLED_LOCATION, n // 4 - 1), n // 2 - 1)
        self.design, self.step4 = design, match_arg(step4, ("strict", "liberal"), "step4")
        self.step1 = match_arg(step1, ("deviance", "dong"), "step1")
        self.dong = Dong(design, level=level, scope=scope)
        self.last_step = as_whole(last_step, "last_step", 1, 4)
        self.candidates = {
            "location": np.ones(len(design), dtype=bool),
            "dispersion": dispersion_candidates(design, candidates),
        }
        largest = (
            as_whole(max_location, "max_location", 0, n - 2),
            as_whole(max_dispersion, "max_dispersion", 0, MAX_DISPERSION),
        )
        self.most = dict(zip(self.candidates, largest, strict=True))
        confidence, sampling = Confidence.read(level, scope), Sampling.read(n_samples, seed, n_jobs)
        sought = self.candidates["dispersion"]
        self.limits = Limits(design, critical, confidence, sampling, sought, largest, self.response.normal)

    @property
    def title(self) -> str:
        return f"Auer's {self.response}deviance differences, {self.limits}"

    def _try(self, models: _Models, rows: Ints, submodel: str, step: int, log: RunLog | None) -> Ints:
        """Add the best candidate to the model of each of `rows` where it qualifies, and return those rows."""
        effects: Ints = getattr(models, submodel)
        allowed = self.candidates[submodel]
        room = _count(effects[rows]) < min(self.most[submodel], allowed.sum())
        groups = models.groups(rows[room & np.isfinite(models.deviance[rows])])
        entrants = [np.flatnonzero(allowed & (effects[some[0]] == 0)) for some, *_ in groups]
        requests = [
            one_more(models.y[s], l, d, submodel, k) for (s, l, d), k in zip(groups, entrants, strict=True)
        ]
        grown = np.zeros(len(effects), dtype=bool)
        fits = self.response.fit(self.design.columns, requests)
        limits = self.limits.each(submodel, self.response, models.y, groups)
        for (some, *_), k, fit in zip(groups, entrants, fits, strict=True):
            differences = np.maximum(models.deviance[some] - fit.deviance, 0)
            ranked = np.where(np.isnan(differences), -1, differences)
            best = (ranked >= ranked.max(axis=0) - 1e-7).argmax(axis=0)  # the first of a tie
            at = best, np.arange(len(some))
            grown[some] = passed = differences[at] > limits[some]
            effects[some[passed], k[best[passed]]] = np.count_nonzero(effects[some[0]]) + 1
            models.deviance[some[passed]] = fit.deviance[at][passed]
            models.diverged[some[passed]] |= fit.diverged[at][passed]
            if log is None:
                continue
            for i, row in enumerate(some):
                every = np.full(len(self.design), np.nan)
                every[k] = differences[:, i]
                effect, given = int(k[best[i]]), (int(models.forced[row]),) * (step == 4)
                decision = ("on trial" if given else "added") if passed[i] else ""
                outcome = decision, given, bool(fit.diverged[best[i], i]), every
                log.steps.append(Step(step, submodel, effect, every[effect], limits[row], *outcome))
        return np.flatnonzero(grown)

    def _grow(self, models: _Models, step: int, log: RunLog | None) -> None:
        rows: Ints = np.arange(len(models.y))
        while len(rows):
            rows = self._try(models, rows, "location", step, log)

    def _linear(self, models: _Models) -> Floats:
        return self.response.linear(self.design.columns, models.y, models.location > 0)

    def _start_from_dong(self, models: _Models, log: RunLog | None) -> None:
        """Take his active effects, the largest first, for as long as there is room."""
        y = self._linear(models)
        order = np.argsort(-np.abs(self.design.coefficients(y)), axis=1, kind="stable")
        ranks = order.argsort(axis=1) + 1
        models.location[:] = ranks * (self.dong.select(y, log, "added") & (ranks <= self.most["location"]))
        if log is not None:
            log.steps = [step for step in log.steps if models.location[0, step.effect]]
            log.remarks.append("Step 1 shows Dong's t.")
            del log.facts["margin"]

    def _point_out_masking(self, models: _Models, log: RunLog) -> None:
        """Effects of like size inflate each other's residuals, so that none may save enough deviance alone."""
        missed = self.dong.select(self._linear(models), None)[0] & (models.location[0] == 0)
        if missed.any() and _count(models.location)[0] < self.most["location"]:
            names = ", ".join(self.design.names[j] for j in np.flatnonzero(missed))
            if missed.sum() == 1:
                log.remarks.append(f"Dong's method would also find the location effect {names}.")
            else:
                log.warnings.append(
                    f"Dong's method also finds the location effects {names:.200}. Effects of like size can mask "
                    "each other in step 1, and then fake a dispersion effect. Set step1 to 'dong' to start from his."
                )

    def _alternate(self, models: _Models, rows: Ints, log: RunLog | None) -> None:
        """Step 3. A try that failed is not repeated until the model has changed."""
        steadier = rows
        while len(rows):
            grown = self._try(models, rows, "location", 3, log)
            steadier = self._try(models, np.union1d(grown, steadier), "dispersion", 3, log)
            rows = np.union1d(grown, steadier)

    def _uncover(self, models: _Models, log: RunLog | None) -> None:
        """Step 4: try each other dispersion effect together with the location effects that it reveals."""
        room = (_count(models.dispersion) < self.most["dispersion"]) & np.isfinite(models.deviance)
        owner, forced = np.nonzero(room[:, None] & self.candidates["dispersion"] & (models.dispersion == 0))
        trials = models.take(owner)._replace(forced=forced)
        trials.dispersion[np.arange(len(owner)), forced] = _count(trials.dispersion) + 1
        trials.refit(self.response, self.design.columns)
        trials.diverged[:] = False  # the forced model is only a stepping stone
        first = len(log.steps) if log is not None else 0
        self._grow(trials, 4, log)
        grown = np.flatnonzero(_count(trials.location) > _count(models.location)[owner])
        trials, owner = trials.take(grown), owner[grown]
        without = models.take(owner)._replace(location=trials.location)
        without.refit(self.response, self.design.columns)
        with np.errstate(invalid="ignore"):
            differences = np.maximum(without.deviance - trials.deviance, 0)
        limits = np.full(len(owner), scipy.special.chdtri(1, 1 - self.limits.confidence.level))
        if self.step4 == "strict":
            limits = self.limits.each(
                "dispersion", self.response, without.y, without.groups(np.arange(len(owner)))
            )
        passed = np.flatnonzero(differences > limits)
        passed = passed[np.argsort(trials.deviance[passed].round(7), kind="stable")]
        winners = passed[np.unique(owner[passed], return_index=True)[1]]
        models.location[owner[winners]] = trials.location[winners]
        models.dispersion[owner[winners]] = trials.dispersion[winners]
        models.diverged[owner[winners]] |= trials.diverged[winners]
        if log is not None:
            for i, k in enumerate(trials.forced.tolist()):
                decision = "added" if i in winners else "runner-up" if i in passed else ""
                log.steps.append(
                    Step(4, "dispersion", k, differences[i], limits[i], decision, (), trials.diverged[i])
                )
            won = tuple(trials.forced[winners].tolist())
            log.steps[first:] = [
                step._replace(decision="added") if step.decision == "on trial" and step.given == won else step
                for step in sorted(log.steps[first:], key=lambda step: step.given or (step.effect,))
            ]

    def run(self, y: Floats, log: RunLog | None = None) -> Found:
        rows, none = np.arange(len(y)), np.zeros((len(y), len(self.design)), dtype=np.int16)
        models = _Models(y, none, none.copy(), np.empty(len(y)), np.zeros(len(y), dtype=bool), rows)
        if self.step1 == "dong":
            self._start_from_dong(models, log)
        models.refit(self.response, self.design.columns)
        if self.step1 == "deviance":
            self._grow(models, 1, log)
        if self.last_step >= 2:
            steadier = self._try(models, rows, "dispersion", 2, log)
            if self.last_step >= 3:
                self._alternate(models, steadier, log)
        if self.last_step == 4:
            self._uncover(models, log)
        if log is not None:
            self._explain(models, log)
            self._point_out_masking(models, log)
        return Found(models.location, models.dispersion, models.diverged)

    def _explain(self, models: _Models, log: RunLog) -> None:
        log.candidates = self.candidates["dispersion"]
        log.remarks.append("A line shows the best candidate, and the deviance that it saves.")
        if any(step.step == 4 for step in log.steps):
            log.remarks.append(
                f"Step 4 ({self.step4}) forces the given dispersion effect into the model, and looks for location "
                "effects that hid it."
            )
        for submodel, most in self.most.items():
            if 0 < most == np.count_nonzero(getattr(models, submodel)):
                log.remarks.append(f"The search stopped at max_{submodel} = {most}.")
        if any(step.statistic == np.inf for step in log.steps):
            log.warnings.append(
                "The location effects fit the response exactly, so nothing is left to show a dispersion effect."
            )
