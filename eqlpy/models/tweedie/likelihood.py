"""The exact Tweedie log-likelihood as a function of the power, with β and φ profiled out.

For a given power, β is the quasi-likelihood estimate whatever φ is, and enters only through the deviance D.
With t = log φ and s = log(y^(p − 2)/w) in the m rows where y > 0,

    ℓ(t) = Σ [r(s + t) − ½ (log 2π + s + t) − log y] − D e^(−t)/2.

One pass condenses the s into a few weighted points, after which a value of ℓ costs nothing per row.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.families import Family
from eqlpy.families.tweedie_law.remainder import MOST_POWER, RIPPLES, condense, likeliest_shifts, remainder
from eqlpy.models.eql.criteria import Criterion
from eqlpy.models.eql.profile import EqlCurve
from eqlpy.models.eql.separated import without_separated
from eqlpy.search.climb import Scales, differences, maximise, stencil
from eqlpy.solver.batch import Problem
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

_STEP = 0.01  # of a finite difference in t, well within one ripple


class _Positives(NamedTuple):
    points: Floats
    masses: Floats
    size: int
    constant: float  # −Σ [½ (log 2π + s) + log y]


def _positives(p: float, block: Block) -> _Positives:
    at = np.flatnonzero(block.y)
    log_y = np.log(block.y[at])
    s = (p - 2) * log_y - (0 if block.weights is None else np.log(block.weights[at]))
    constant = -(len(s) * np.log(2 * np.pi) + s.sum()) / 2 - log_y.sum()
    return _Positives(*condense(s, np.ones(len(s)), p), len(s), constant)


def count_zeros(block: Block) -> int:
    return int(np.count_nonzero(block.y == 0))


def _joined(p: float, left: _Positives, right: _Positives) -> _Positives:
    both = condense(np.append(left.points, right.points), np.append(left.masses, right.masses), p)
    return _Positives(*both, left.size + right.size, left.constant + right.constant)


@np.errstate(all="ignore")
def best_dispersion(rows: Rows, p: float, deviance: float) -> tuple[float, float]:
    """Return the maximum-likelihood φ of a fit with this power and deviance, and the log-likelihood there."""
    if not 0 < deviance < np.inf:
        return np.nan, np.nan
    points, masses, size, constant = rows.reduce(partial(_positives, p), partial(_joined, p))
    centre = np.log(deviance / size)
    points = points + centre

    def gain(start: float, steps: Floats) -> Floats:
        shifts = start + steps[:, 0]
        remainders = remainder((points + shifts[:, None]).ravel(), p).reshape(len(shifts), -1)
        return remainders @ masses - size * (shifts + np.exp(-shifts)) / 2

    scales = Scales(np.array([min(2 * (p - 1), 1)]), 100, 1e-14 * size)
    value, shift = -np.inf, np.nan
    for start in likeliest_shifts(points, masses, size, p) if p < RIPPLES else [0.0]:
        peak = maximise(partial(gain, start), np.zeros(1), scales)
        if peak.value > value:
            value, shift = peak.value, start + peak.x[0]
    if np.isnan(shift):
        return np.nan, np.nan
    return float(np.exp(centre + shift)), float(value + constant - size * centre / 2)


@dataclass(frozen=True)
class TweedieCriterion(Criterion):
    """Puts the exact likelihood in the place of the extended quasi-likelihood."""

    def log_variances(self, family: Family, block: Block, by_row: bool = False) -> Floats:
        return np.zeros(())

    def __call__(
        self, problem: Problem, points: Floats, coordinates: Floats, loss: Floats, pearson: Floats
    ) -> Floats:
        fits = zip(points[:, 0].tolist(), loss.tolist(), strict=True)
        return np.array([best_dispersion(problem.rows, p, deviance)[1] for p, deviance in fits])


class TweedieCurve(EqlCurve):
    """The log-likelihood of the power. It is NaN where the data have none."""

    @cached_property
    def n_zeros(self) -> int:
        return self.rows.reduce(count_zeros)

    def _in_range(self, points: Floats) -> Bools:
        return (points[:, 0] > 1) & (points[:, 0] < 2 if self.n_zeros else points[:, 0] <= MOST_POWER)

    def admits(self, points: Floats) -> Bools:
        return self._in_range(points) & super().admits(points)

    def noise(self, value: float) -> float:
        return super().noise(10 * self.rows.n)

    @cached_property
    def informative(self) -> EqlCurve | None:
        """The same curve without the zeros that are certain at every power, if there are any."""
        separable = self.n_zeros and self.family.link.standard == "log"
        return without_separated(self, np.zeros(1 if separable else 0))

    def dispersion(self, point: Floats, solution: Solution) -> tuple[float, float]:
        """Return the maximum-likelihood φ of the fit at a point, and the log-likelihood there."""
        if self.informative is not None:  # next to 2, the deviance of those zeros outlasts a fit
            solution = self.informative.solution(point) or solution
        return best_dispersion(self.rows, float(point[0]), solution.deviance)

    def open(self, points: Floats) -> Floats:
        values, valid = np.full(len(points), np.nan), self._in_range(points)
        values[valid] = EqlCurve.open(self.informative or self, points[valid])
        return values

    def __call__(self, points: Floats) -> Floats:
        values, valid = np.full(len(points), np.nan), np.flatnonzero(self._in_range(points))
        if self.informative is not None:
            values[valid] = self.informative(points[valid])
            return values
        # Where fits are costly, a grid's ends go first: much of what lies between can then be interpolated.
        for at in np.roll(valid, 1)[:, None] if self.costly or not len(valid) else [valid]:
            values[at] = super().__call__(points[at])
        return values

    def deleted(self, block: Block, point: Floats) -> Floats:
        p, positive, deviances = float(point[0]), block.y > 0, self._deleted_sums(block, point).deviance
        whole = local_at(self.family.working_member(point), self.coefficients(point), block).deviance()
        log_y, values = np.log(block.y[positive]), []
        for t in (
            np.log(best_dispersion(self.rows, p, float(whole))[0]) + _STEP * min(p - 1, 1) * stencil(1)[:, 0]
        ):
            own, s = np.zeros(len(positive)), (p - 2) * log_y - np.log(block.prior_weights[positive]) + t
            own[positive] = remainder(s, p) - (np.log(2 * np.pi) + s) / 2 - log_y
            values.append(own.sum() - own - deviances * np.exp(-t) / 2)
        slope, curvature = differences(np.array(values), 1)
        return values[0] + slope[0] ** 2 / (2 * curvature[0, 0])  # one Newton step in t
