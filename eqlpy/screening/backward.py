"""Pan and Taam's (2002) backward selection, in the five steps that Auer (2010, section 4.1) describes."""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arguments import as_level
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.display.axes import percent
from eqlpy.screening.contrasts import MAX_RUNS, Contrasts
from eqlpy.screening.dispersion import variance_ratios
from eqlpy.screening.fits import minimise, with_intercept
from eqlpy.screening.location import Lenth
from eqlpy.screening.procedure import Found, RunLog, Step, as_whole, dispersion_candidates


class Ratios(NamedTuple):
    """By sample and contrast, with NaN outside the model."""

    location: Floats
    dispersion: Floats
    diverged: Bools


def _weighted(p: int, gamma: Floats, data: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return Z', Q and R of the weighted X, Q'y and the weighted residuals. `data` stacks X', Z' and y."""
    rows = np.moveaxis(data, 2, 0)
    z = rows[:, p:-1]
    root = np.exp(-np.einsum("fdn,df->fn", z, gamma) / 2)
    q, r = np.linalg.qr(rows[:, :p].swapaxes(1, 2) * root[..., None])
    y = rows[:, -1] * root
    effects = np.einsum("fnp,fn->fp", q, y)
    return z, q, r, effects, y - np.einsum("fnp,fp->fn", q, effects)


def _criterion(p: int, gamma: Floats, data: Floats) -> tuple[Floats, Floats, Floats]:
    """Return f = log S + log det(X'WX)/(n - p), and the derivatives of exp f over exp f."""
    z, q, r, _, e = _weighted(p, gamma, data)
    df, total, hat = np.float64(e.shape[1] - p), (e**2).sum(axis=1), q @ q.swapaxes(1, 2)
    e = e / np.sqrt(total)[:, None]
    shares = e**2 + np.einsum("fnn->fn", hat) / df
    gradient, of_sum = -np.einsum("fdn,fn->df", z, shares), np.einsum("fdn,fn->df", z, e**2)
    coupling = 2 * hat * e[:, None] * e[..., None] + hat**2 / df
    hessian = np.moveaxis((z * shares[:, None] - z @ coupling) @ z.swapaxes(1, 2), 0, 2)
    value = np.log(total) + np.log(np.einsum("fpp->fp", r) ** 2).sum(axis=1) / df
    return value, gradient, hessian + gradient * gradient[:, None] - of_sum * of_sum[:, None]


def _fit(x: Floats, z: Floats, y: Floats) -> Ratios:
    (count, p, n), d = x.shape, z.shape[1] - 1
    y = y - y.mean(axis=1, keepdims=True)
    data = np.moveaxis(np.concatenate([x, z[:, 1:], y[:, None]], axis=1), 0, 2)
    gamma, diverged = np.zeros((d, count)), np.zeros(count, dtype=bool)
    if d:
        _, gamma, diverged, _ = minimise(functools.partial(_criterion, p), data, gamma)
    _, q, r, effects, e = _weighted(p, gamma, data)
    inverse = np.linalg.inv(r)
    errors = np.sqrt((inverse**2).sum(axis=2) * (e**2).sum(axis=1, keepdims=True) / (n - p))
    # Lee and Nelder's dispersion GLM has prior weights 1 - h and scale 2.
    information = (z * (1 - (q**2).sum(axis=2))[:, None]) @ z.swapaxes(1, 2) / 2 + 1e-12 * np.eye(d + 1)
    variances = np.einsum("fdd->fd", np.linalg.inv(information))[:, 1:]
    return Ratios(
        (np.einsum("fij,fj->fi", inverse, effects) / errors)[:, 1:], gamma.T / variances**0.5, diverged
    )


def t_ratios(columns: Floats, location: Bools, dispersion: Bools, y: Floats) -> Ratios:
    """Fit y ~ N(Xα, exp Zγ) by REML to each row of `y`, with the effects that `location` and `dispersion` mark."""
    found = Ratios(np.full(location.shape, np.nan), np.full(location.shape, np.nan), np.zeros(len(y), bool))
    sizes = np.column_stack([location.sum(axis=1), dispersion.sum(axis=1)])
    most = max(1, 2**21 // len(columns) ** 2)  # hat matrices at a time
    for size in np.unique(sizes, axis=0):
        members = np.flatnonzero((sizes == size).all(axis=1))
        for some in np.split(members, range(most, len(members), most)):
            l, d = (np.nonzero(marks[some])[1].reshape(len(some), -1) for marks in (location, dispersion))
            with np.errstate(all="ignore"):
                fit = _fit(with_intercept(columns, l), with_intercept(columns, d), y[some])
            found.location[some[:, None], l], found.dispersion[some[:, None], d], found.diverged[some] = fit
    return found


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

    def _entrants(self, y: Floats, log: RunLog | None) -> tuple[Bools, Bools]:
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

    def run(self, y: Floats, log: RunLog | None = None) -> Found:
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
