"""The exact Tweedie log-likelihood as a function of the power, with β and φ profiled out.

For a given power, β is the quasi-likelihood estimate whatever φ is, and enters only through the deviance D.
With t = log φ and s = log(y^(p − 2)/w) in the m rows where y > 0,

    ℓ(t) = Σ [r(s + t) − ½ (log 2π + s + t) − log y] − D e^(−t)/2.

One pass condenses the s into a few weighted points, after which a value of ℓ costs nothing per row.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.families import Family
from eqlpy.families.tweedie_law.remainder import MOST_POWER, condense, remainder
from eqlpy.inference.maximise import Terrain, maximise
from eqlpy.inference.objective import Criterion
from eqlpy.inference.profile import Profile
from eqlpy.solver.batch import Problem
from eqlpy.solver.rows import Block, Rows

_RIPPLES = 1.35  # below this power the density has a bump for each count, and ℓ(t) can have several maxima
_SCAN = (-5.0, 2.0)  # where they are sought, about the saddlepoint estimate of t
_CANDIDATES = 3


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


def _joined(p: float, left: _Positives, right: _Positives) -> _Positives:
    both = condense(np.append(left.points, right.points), np.append(left.masses, right.masses), p)
    return _Positives(*both, left.size + right.size, left.constant + right.constant)


def _likeliest_shifts(points: Floats, masses: Floats, size: int, p: float) -> Floats:
    """Return the best few maxima of a rough ℓ, in which the masses are spread over an even grid."""
    step = max(p - 1, 1e-3) / 6
    shifts = np.arange(*_SCAN, step)
    below, share = np.divmod((points - points.min()) / step, 1)
    index = below.astype(np.intp)
    spread = np.bincount(np.append(index, index + 1), np.append(masses * (1 - share), masses * share))
    grid = points.min() + shifts[0] + step * np.arange(len(spread) + len(shifts) - 1)
    values = np.correlate(remainder(grid, p), spread) - size * (shifts + np.exp(-shifts)) / 2
    padded = np.pad(values, 1, constant_values=-np.inf)
    tops = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    tops = tops[values[tops] > values.max() - 0.02 * size - 1]
    return shifts[tops[np.argsort(-values[tops])[:_CANDIDATES]]]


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

    terrain = Terrain(np.array([min(2 * (p - 1), 1)]), 100, 1e-14 * size)
    value, shift = -np.inf, np.nan
    for start in _likeliest_shifts(points, masses, size, p) if p < _RIPPLES else [0.0]:
        peak = maximise(partial(gain, start), np.zeros(1), terrain)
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


@dataclass(frozen=True)
class TweedieCurve:
    """The profile as a function of a vector of powers. It is NaN where the data have no likelihood."""

    profile: Profile
    has_zeros: bool

    def admits(self, powers: Floats) -> Bools:
        return (powers > 1) & (powers < 2 if self.has_zeros else powers <= MOST_POWER)

    def __call__(self, powers: Floats) -> Floats:
        values, valid = np.full(len(powers), np.nan), np.flatnonzero(self.admits(powers))
        # Where fits are dear, a grid's ends go first: much of what lies between can then be interpolated.
        for at in np.roll(valid, 1)[:, None] if self.profile.dear or not len(valid) else [valid]:
            values[at] = self.profile(powers[at, None])
        return values
