"""Pan and Taam's (2002) backward selection, in the five steps that Auer (2010, section 4.1) describes."""

import numpy as np
import scipy

from eqlpy.arguments import as_level
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.display.axes import percent
from eqlpy.screening.contrasts import MAX_RUNS, Contrasts
from eqlpy.screening.dispersion import variance_ratios
from eqlpy.screening.location import Lenth
from eqlpy.screening.procedure import Found, Log, Step, dispersion_candidates
from eqlpy.screening.restricted import t_ratios
from eqlpy.screening.sampling import as_whole


class PanTaam:
    def __init__(
        self,
        design: Contrasts,
        *,
        candidates: object = "main",
        level: float = 0.95,
        entry_level: float = 0.85,
        max_order: int = 2,
    ) -> None:
        self.design, self.level = design, as_level(level, "level")
        self.lenth = Lenth(design, level=as_level(entry_level, "entry_level"), scope="pointwise")
        self.plausible = design.up_to_order(as_whole(max_order, "max_order", 1, MAX_RUNS))
        self.candidates = dispersion_candidates(design, candidates)

    @property
    def title(self) -> str:
        return f"Pan and Taam's procedure, pointwise {percent(self.level)} limits"

    def _limits(self, model: Bools) -> Floats:
        df = self.design.n_runs - 1 - model.sum(axis=1, keepdims=True)
        return scipy.special.stdtrit(df, (1 + self.level) / 2)

    def _entrants(self, y: Floats, log: Log | None) -> tuple[Bools, Bools]:
        location = self.lenth.select(y, log, "entered") & self.plausible
        ratios = variance_ratios(self.design, location, self.candidates, y)
        statistics, limits = ratios.larger_first(self.lenth.confidence.upper(1))
        dispersion = statistics > limits
        if log is not None:
            log.compare(2, "dispersion", statistics[0], limits[0], "entered")
            log.steps = [
                step._replace(decision="high order")
                if step.step == 1 and not location[0, step.effect]
                else step
                for step in log.steps
                if step.decision
            ]
            log.candidates = self.candidates
            del log.facts["margin"]
            log.remarks.append(
                f"Steps 1 and 2 enter effects by Lenth's t and Bergman and Hynén's F, at {self.lenth.confidence}. "
                "Steps 3 and 4 test them in the joint model. Step 5 tests each other dispersion effect, given "
                "the largest pair of location effects that could hide it."
            )
            if (count := 2 + location.sum() + dispersion.sum()) > self.design.n_runs / 2:
                log.remarks.append(
                    f"Step 3 fits {count} parameters; beyond half the runs, its tests are weak."
                )
        return location, dispersion

    def _best_pairs(self, k: int, sizes: Floats) -> Ints:
        """For each sample, the largest two plausible contrasts whose product is contrast k, if there are any."""
        columns = self.design.columns
        matches = np.abs((columns.T * columns[:, k]) @ columns) == len(columns)
        pairs = np.argwhere(np.triu(matches & self.plausible & self.plausible[:, None]))
        if not len(pairs):
            return np.empty((len(sizes), 0), dtype=int)
        sums = sizes[:, pairs].sum(axis=2)
        return pairs[(sums >= sums.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)]  # first of a tie

    def run(self, y: Floats, log: Log | None = None) -> Found:
        location, dispersion = self._entrants(y, log)
        diverged = np.zeros(len(y), dtype=bool)
        for number in (3, 4):
            fit = t_ratios(self.design.columns, location, dispersion, y)
            diverged |= fit.diverged
            for submodel, model, t in [("location", location, fit[0]), ("dispersion", dispersion, fit[1])]:
                limits = self._limits(model)
                kept = np.abs(t) > limits
                if log is not None:
                    for j in np.flatnonzero(model[0]).tolist():
                        decision = "kept" if kept[0, j] else "dropped"
                        log.steps.append(
                            Step(number, submodel, j, t[0, j], limits[0, 0], decision, (), fit[2][0])
                        )
                model &= kept
        hidden, sizes = np.zeros_like(dispersion), np.abs(self.design.coefficients(y))
        for k in np.flatnonzero(self.candidates & ~dispersion.all(axis=0)).tolist():
            samples = np.flatnonzero(~dispersion[:, k])
            wider, forced, pairs = location[samples], dispersion[samples], self._best_pairs(k, sizes[samples])
            np.put_along_axis(wider, pairs, True, axis=1)
            forced[:, k] = True
            fit, limits = t_ratios(self.design.columns, wider, forced, y[samples]), self._limits(forced)[:, 0]
            hidden[samples, k] = found = np.abs(fit.dispersion[:, k]) > limits
            diverged[samples] |= found & fit.diverged
            if log is not None:
                outcome = "added" if found[0] else "", tuple(pairs[0].tolist()), fit.diverged[0]
                log.steps.append(Step(5, "dispersion", k, fit.dispersion[0, k], limits[0], *outcome))
        if log is not None and hidden.any():
            log.remarks.append("What step 5 adds needs runs to confirm it.")
        return Found.of(location, dispersion | hidden, diverged)
