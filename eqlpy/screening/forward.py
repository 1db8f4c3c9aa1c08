"""Auer's (2010, section 4.3) forward selection by deviance differences, on many samples at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arguments import match_arg
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.screening.contrasts import Contrasts
from eqlpy.screening.fits import fit_models, group_rows, just, one_more
from eqlpy.screening.limits import TABLED_DISPERSION, TABLED_LOCATION, Limits
from eqlpy.screening.location import Dong
from eqlpy.screening.procedure import Confidence, Found, Log, Step, dispersion_candidates
from eqlpy.screening.sampling import Sampling, as_whole

MAX_DISPERSION = 5  # a fit works on 2^d cells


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

    def groups(self, rows: Ints) -> list[tuple[Ints, Bools, Bools]]:
        """Split `rows` by their model."""
        marks = np.hstack([self.location[rows], self.dispersion[rows]]) > 0
        half = marks.shape[1] // 2
        return [(rows[same], marks[same[0], :half], marks[same[0], half:]) for same in group_rows(marks)]

    def refit(self, columns: Floats) -> None:
        groups = self.groups(np.arange(len(self.y)))
        fits = fit_models(columns, [just(self.y[rows], l, d) for rows, l, d in groups])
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
    ) -> None:
        n = design.n_runs
        if max_location is None:
            max_location = min(max(TABLED_LOCATION, n // 4 - 1), n // 2 - 1)
        self.design, self.step4 = design, match_arg(step4, ("strict", "liberal"), "step4")
        self.step1, self.dong = (
            match_arg(step1, ("deviance", "dong"), "step1"),
            Dong(design, level=level, scope=scope),
        )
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
        self.limits = Limits(design, critical, confidence, sampling, self.candidates["dispersion"], largest)

    @property
    def title(self) -> str:
        return f"Auer's deviance differences, {self.limits}"

    def _try(self, models: _Models, rows: Ints, submodel: str, step: int, log: Log | None) -> Ints:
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
        for (some, l, d), k, fit in zip(
            groups, entrants, fit_models(self.design.columns, requests), strict=True
        ):
            differences = np.maximum(models.deviance[some] - fit.deviance, 0)
            ranked = np.where(np.isnan(differences), -1, differences)
            best = (ranked >= ranked.max(axis=0) - 1e-7).argmax(axis=0)  # the first of a tie
            at, limit = (best, np.arange(len(some))), self.limits(submodel, l, d)
            grown[some] = passed = differences[at] > limit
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
                log.steps.append(Step(step, submodel, effect, every[effect], limit, *outcome))
        return np.flatnonzero(grown)

    def _grow(self, models: _Models, step: int, log: Log | None) -> None:
        rows: Ints = np.arange(len(models.y))
        while len(rows):
            rows = self._try(models, rows, "location", step, log)

    def _start_from_dong(self, models: _Models, log: Log | None) -> None:
        """Take his active effects, the largest first, for as long as there is room."""
        order = np.argsort(-np.abs(self.design.coefficients(models.y)), axis=1, kind="stable")
        ranks = order.argsort(axis=1) + 1
        models.location[:] = ranks * (
            self.dong.select(models.y, log, "added") & (ranks <= self.most["location"])
        )
        if log is not None:
            log.steps = [step for step in log.steps if models.location[0, step.effect]]
            log.remarks.append("Step 1 shows Dong's t.")
            del log.facts["margin"]

    def _point_out_masking(self, models: _Models, log: Log) -> None:
        """Effects of like size inflate each other's residuals, so that none may save enough deviance alone."""
        missed = self.dong.select(models.y, None)[0] & (models.location[0] == 0)
        if missed.any() and _count(models.location)[0] < self.most["location"]:
            names = ", ".join(self.design.names[j] for j in np.flatnonzero(missed))
            if missed.sum() == 1:
                log.remarks.append(f"Dong's method would also find the location effect {names}.")
            else:
                log.warnings.append(
                    f"Dong's method also finds the location effects {names:.200}. Effects of like size can mask "
                    "each other in step 1, and then fake a dispersion effect. Set step1 to 'dong' to start from his."
                )

    def _alternate(self, models: _Models, rows: Ints, log: Log | None) -> None:
        """Step 3. A try that failed is not repeated until the model has changed."""
        steadier = rows
        while len(rows):
            grown = self._try(models, rows, "location", 3, log)
            steadier = self._try(models, np.union1d(grown, steadier), "dispersion", 3, log)
            rows = np.union1d(grown, steadier)

    def _uncover(self, models: _Models, log: Log | None) -> None:
        """Step 4: try each other dispersion effect together with the location effects that it reveals."""
        room = (_count(models.dispersion) < self.most["dispersion"]) & np.isfinite(models.deviance)
        owner, forced = np.nonzero(room[:, None] & self.candidates["dispersion"] & (models.dispersion == 0))
        trials = models.take(owner)._replace(forced=forced)
        trials.dispersion[np.arange(len(owner)), forced] = _count(trials.dispersion) + 1
        trials.refit(self.design.columns)
        trials.diverged[:] = False  # the forced model is only a stepping stone
        first = len(log.steps) if log is not None else 0
        self._grow(trials, 4, log)
        grown = np.flatnonzero(_count(trials.location) > _count(models.location)[owner])
        trials, owner = trials.take(grown), owner[grown]
        without = models.take(owner)._replace(location=trials.location)
        without.refit(self.design.columns)
        with np.errstate(invalid="ignore"):
            differences = np.maximum(without.deviance - trials.deviance, 0)
        limits = np.full(len(owner), scipy.special.chdtri(1, 1 - self.limits.confidence.level))
        if self.step4 == "strict":
            for some, l, d in without.groups(np.arange(len(owner))):
                limits[some] = self.limits("dispersion", l, d)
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

    def run(self, y: Floats, log: Log | None = None) -> Found:
        rows, none = np.arange(len(y)), np.zeros((len(y), len(self.design)), dtype=np.int16)
        models = _Models(y, none, none.copy(), np.empty(len(y)), np.zeros(len(y), dtype=bool), rows)
        if self.step1 == "dong":
            self._start_from_dong(models, log)
        models.refit(self.design.columns)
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

    def _explain(self, models: _Models, log: Log) -> None:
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
