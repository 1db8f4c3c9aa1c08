"""Profile intervals of a GLM's coefficients, with exact ends."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eqlpy.arrays import Floats, Ints
from eqlpy.errors import FitError
from eqlpy.inference.intervals import End, chi_squared_cutoff, interval_end
from eqlpy.inference.maximise import Peak, Terrain
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution, fisher_scoring

_FURTHEST = 1e4  # standard errors, beyond which an end counts as infinite
_SATURATED = 40  # a change in η that takes a mean to the edge of its range


def _held(others: Ints, j: int, value: float, block: Block) -> Block:
    """Move column j, with its coefficient at `value`, into the offset."""
    shift = block.X.select(np.array([j])).dot(np.array([[value]]))[0]
    return replace(block, X=block.X.select(others), offset=block.add_offset(shift), eta_start=None)


def _column_size(j: int, block: Block) -> Floats:
    column = block.X.select(np.array([j])).dot(np.ones((1, 1)))[0]
    return np.array([np.abs(column).sum(), np.count_nonzero(column)])


@dataclass(frozen=True)
class CoefficientProfile:
    """The deviance as a function of one coefficient, with the others fitted again."""

    rows: Rows
    solution: Solution
    dispersion: float
    level: float

    @property
    def _resolution(self) -> float:
        """The change in deviance at which a fit stops."""
        return max(1e-9 * self.dispersion, 1e-14 * abs(self.solution.deviance))

    def _fit(self, rows: Rows, starts: list[Floats], ceiling: float) -> Solution | None:
        """Return the best fit found. Any fit bounds the profile, so only one above `ceiling` needs to be sure."""
        family, scale = self.solution.family, 0.1 + abs(ceiling)
        control = Control(self._resolution / scale, 60)
        found = []
        for start in starts:
            if run := fisher_scoring(rows, family, start, control):
                found.append(run.solution)
                trusted = run.solution.deviance < ceiling or not self.solution.warnings
                smooth = run.solution.converged and not (run.rose or run.solution.boundary)
                if smooth and trusted and run.solution.deviance < ceiling + 25 * self.dispersion:
                    return run.solution
        with contextlib.suppress(FitError):
            found.append(fit_glm(rows, family, None, control))
        return min(found, key=lambda solution: solution.deviance, default=None)

    def _scales(self, j: int, error: float) -> tuple[float, float]:
        """Return the unit of the search, and how many of them it may go."""
        support = self.solution.family.support
        if self.solution.warnings and np.isfinite(support.lower) and support.with_lower:
            # Under separation a standard error says nothing, and the step is a change in η of about 1.
            total, count = self.rows.reduce(partial(_column_size, j))
            if error > 10 * (unit := float(count / total)):
                return unit, 4 * (abs(self.solution.beta[j]) / unit + _SATURATED)
        return error, _FURTHEST

    def end(self, task: tuple[int, int]) -> End:
        """Return the lower (−1) or upper (+1) end for a column that is not aliased, given as (column, side)."""
        j, side = task
        solution, triangle = self.solution, self.solution.triangle
        at = int(np.searchsorted(triangle.kept, j))
        others, estimate = np.delete(triangle.kept, at), float(solution.beta[j])
        covariance = triangle.solve(np.eye(1, triangle.p, j)[0])
        unit, limit = self._scales(j, float(np.sqrt(self.dispersion * covariance[j])))
        trend = unit * covariance[others] / covariance[j]
        cutoff = chi_squared_cutoff(self.level, 1)
        ceiling = solution.deviance + 2 * cutoff * self.dispersion
        path, falls = {0.0: solution.beta[others]}, {0.0: 0.0}

        def height(points: Floats) -> Floats:
            t = float(points[0, 0])
            near, *rest = sorted(path, key=lambda known: abs(known - t))
            slope = (path[near] - path[rest[0]]) / (near - rest[0]) if rest else trend
            rows = self.rows.derive(partial(_held, others, j, estimate + unit * t))
            fit = self._fit(rows, [path[near] + slope * (t - near), path[near]], ceiling)
            if fit is None:
                return np.array([np.nan])
            falls[t] = (fit.deviance - solution.deviance) / (2 * self.dispersion)
            if falls[t] < cutoff + 12:
                path[t] = fit.beta
            return np.array([-falls[t]])

        peak, terrain = Peak(np.zeros(1), 0.0, np.ones((1, 1))), Terrain(np.array([4.0]), limit, 0.0)
        with np.errstate(all="ignore"):
            found = interval_end(height, peak, 0, side, cutoff, terrain)
        if found.kind != "open" and _levels_off(falls, found.value, cutoff):
            return End(side * np.inf, "open", found.fall)
        return replace(found, value=estimate + unit * found.value)


def _levels_off(falls: dict[float, float], end: float, cutoff: float) -> bool:
    """Say whether the profile was flat, short of the cut-off, until the means overflowed at `end`."""
    inside = {abs(t): fall for t, fall in falls.items() if 0 < abs(t) <= abs(end)}
    early = [fall for t, fall in inside.items() if t < 0.9 * abs(end)]
    return bool(early) and max(inside.values()) < min(max(early) + 1e-4, cutoff - 0.01)
