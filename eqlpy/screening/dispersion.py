"""Dispersion effects from residual variances: Box and Meyer (1986), and Bergman and Hynén (1997)."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.screening.contrasts import Contrasts, rounding
from eqlpy.screening.fits import group_rows, least_squares_residuals, with_intercept
from eqlpy.screening.location import Lenth
from eqlpy.screening.procedure import Found, RunLog, Sampling, dispersion_candidates


def _ratio(high: Floats, low: Floats, y: Floats) -> Floats:
    """Divide sums of squares, of which those that are only rounding count as zero."""
    floor = y.shape[1] * rounding(y) ** 2
    with np.errstate(all="ignore"):
        return np.where(high > floor, high, 0) / np.where(low > floor, low, 0)


def log_ratios(design: Contrasts, location: Bools, y: Floats) -> Floats:
    """Return Box and Meyer's statistic for each sample and contrast."""
    x = with_intercept(design.columns, np.flatnonzero(location)[None])
    squares = least_squares_residuals(x, y)[0].T ** 2
    with np.errstate(all="ignore"):
        return np.log(_ratio(squares @ (design.columns > 0), squares @ (design.columns < 0), y))


class VarianceRatios(NamedTuple):
    """Arrays by sample and contrast: the variance at the high level over that at the low, and their df."""

    ratio: Floats
    df_high: Floats
    df_low: Floats

    def p_values(self) -> Floats:
        arguments = self.df_high, self.df_low, self.ratio
        return 2 * np.minimum(scipy.special.fdtr(*arguments), scipy.special.fdtrc(*arguments))

    def larger_first(self, upper: float) -> tuple[Floats, Floats]:
        """Return the larger variance over the smaller, and its limit."""
        rising, degrees = self.ratio >= 1, np.stack([self.df_high, self.df_low])
        with np.errstate(divide="ignore"):
            statistic = np.where(rising, self.ratio, 1 / self.ratio)
        return statistic, scipy.special.fdtri(*np.where(rising, degrees, degrees[::-1]), upper)


def variance_ratios(design: Contrasts, location: Bools, candidates: Bools, y: Floats) -> VarianceRatios:
    """Return Bergman and Hynén's statistic, with a location model for each sample.

    Adding a candidate and its products with the model's columns is fitting the model at each of its levels.
    """
    found = VarianceRatios(*np.full((3, *location.shape), np.nan))
    chosen, half = np.flatnonzero(candidates), design.n_runs // 2
    runs = np.argsort(-design.columns.T[chosen], axis=1, kind="stable").reshape(len(chosen), 2, half)
    for samples in group_rows(location):
        x = with_intercept(design.columns, np.flatnonzero(location[samples[0]])[None])[0].T
        basis, singular, _ = np.linalg.svd(x[runs], full_matrices=False)
        basis *= (spans := singular > 1e-8)[..., None, :]
        halves = (y[samples] - y[samples].mean(axis=1, keepdims=True)).T[runs]
        sums = ((halves - basis @ (basis.swapaxes(2, 3) @ halves)) ** 2).sum(axis=2)
        df = half - spans.sum(axis=2).astype(float)
        df[(df == 0).any(axis=1)] = np.nan
        cells = np.ix_(samples, chosen)
        found.ratio[cells] = _ratio(sums[:, 0].T, sums[:, 1].T, y[samples]) * df[:, 1] / df[:, 0]
        found.df_high[cells], found.df_low[cells] = df.T
    return found


class _GivenLocation:
    """A test of dispersion effects after a location model that is given, or chosen by Lenth's method."""

    def __init__(
        self, design: Contrasts, location: object, candidates: object, level: float, scope: str
    ) -> None:
        self.design, self.lenth = design, Lenth(design, level=level, scope=scope)
        self.confidence, self.candidates = self.lenth.confidence, dispersion_candidates(design, candidates)
        self.given = None if location is None else design.mark(location, "location")

    def location(self, y: Floats, log: RunLog | None) -> Bools:
        if log is not None:
            how = "those of Lenth's method" if self.given is None else "given, not tested"
            log.remarks.append(f"The location effects are {how}.")
        return self.lenth.select(y, log) if self.given is None else np.tile(self.given, (len(y), 1))

    def record(self, log: RunLog, statistics: Floats, limits: Floats) -> None:
        log.candidates = self.candidates
        log.compare(2, "dispersion", statistics, limits, "active")
        for marks, what in [
            (np.isnan(statistics), "cannot be tested, for the location model leaves no residuals to compare"),
            (np.isinf(statistics), "has only zero residuals at one level, so its statistic is infinite"),
        ]:
            if names := [self.design.names[j] for j in np.flatnonzero(marks & self.candidates)]:
                log.warnings.append(f"The dispersion effect of {', '.join(names):.300} {what}.")


class BoxMeyer(_GivenLocation):
    def __init__(
        self,
        design: Contrasts,
        *,
        location: object = None,
        candidates: object = "main",
        level: float = 0.95,
        scope: str = "global",
        n_samples: int = 10_000,
        seed: int | None = 0,
    ) -> None:
        super().__init__(design, location, candidates, level, scope)
        self.sampling = Sampling.read(n_samples, seed)
        self.sampling.require_tail(self.confidence.level)

    @property
    def title(self) -> str:
        return f"Box and Meyer's method, simulated {self.confidence} limit"

    def limits(self, location: Bools) -> Floats:
        """Under a constant variance the statistics depend on no parameter, so simulated limits are exact."""
        n, statistic = self.design.n_runs, functools.partial(log_ratios, self.design, location)
        sizes = np.abs(np.vstack(list(self.sampling.apply(statistic, np.zeros(n), np.ones(n), stream=0))))
        if self.confidence.scope == "global":
            sizes = np.fmax.reduce(sizes[:, self.candidates], axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            return np.quantile(sizes, self.confidence.level, axis=0) + 1e-9  # a statistic can be 0 by design

    def run(self, y: Floats, log: RunLog | None = None) -> Found:
        location = self.location(y, log)
        statistics, limits = np.empty((2, *location.shape))
        for samples in group_rows(location):
            statistics[samples] = log_ratios(self.design, location[samples[0]], y[samples])
            limits[samples] = self.limits(location[samples[0]])
        statistics[:, ~self.candidates] = np.nan
        if log is not None:
            log.columns["log ratio"] = statistics[0]
            log.remarks.append(
                "The statistic is the log of the ratio of squared residuals, high level to low."
            )
            self.record(log, statistics[0], limits[0])
        return Found.of(location, np.abs(statistics) > limits)


class BergmanHynen(_GivenLocation):
    def __init__(
        self,
        design: Contrasts,
        *,
        location: object = None,
        candidates: object = "main",
        level: float = 0.95,
        scope: str = "global",
    ) -> None:
        super().__init__(design, location, candidates, level, scope)

    @property
    def title(self) -> str:
        return f"Bergman and Hynén's method, {self.confidence} limits"

    def run(self, y: Floats, log: RunLog | None = None) -> Found:
        location = self.location(y, log)
        ratios = variance_ratios(self.design, location, self.candidates, y)
        statistics, limits = ratios.larger_first(self.confidence.upper(int(self.candidates.sum())))
        if log is not None:
            names = ["F value", "Df high", "Df low", "Pr(>F)"]
            log.columns.update(zip(names, (a[0] for a in (*ratios, ratios.p_values())), strict=True))
            log.remarks.append("The statistic is the larger residual variance over the smaller.")
            self.record(log, statistics[0], limits[0])
        return Found.of(location, statistics > limits)
