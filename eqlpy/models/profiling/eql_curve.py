"""The values that an `eql` result holds: computed on a grid, and smoothed as in R."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqlpy.arguments import as_flag
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError, warn
from eqlpy.inference.spline import smooth
from eqlpy.models.profiling.param_space import MOST_POINTS


def read_smoothing(do_smooth: Any, smooth_grid: Any, dim: int) -> int | None:
    """Return the points on each gap, or None for no smoothing."""
    if not (dim == 1 if do_smooth is None else as_flag(do_smooth, "do_smooth")):
        return None
    if dim > 1:
        warn("Smoothing needs a family with one parameter, so it is turned off.")
        return None
    number = isinstance(smooth_grid, numbers.Real) and not isinstance(smooth_grid, bool)
    if not (number and smooth_grid >= 1 and float(smooth_grid).is_integer()):
        warn(f"smooth_grid must be a positive integer, not {smooth_grid!r}; 10 is used.")
        return 10
    return int(smooth_grid)


@dataclass(frozen=True)
class Curve:
    """The values that a result holds."""

    points: Floats
    values: Floats
    is_smoothed: Bools
    converged: Bools
    smooth_grid: int | None = None

    def smoothed(self, per_gap: int) -> Curve:
        finite = np.isfinite(self.values)
        if finite.sum() < 5:
            warn(f"Smoothing needs five finite values and there are {finite.sum()}, so it is turned off.")
            return self
        if finite.sum() * (per_gap - 1) > MOST_POINTS:
            raise InputError(
                f"smooth_grid={per_gap} gives over {MOST_POINTS:,} points. Lower it, or pass do_smooth=False."
            )
        x, values, between = smooth(self.points[finite, 0], self.values[finite], per_gap)
        converged = np.ones(len(x), dtype=bool)
        converged[~between] = self.converged[finite]
        return Curve(x[:, None], values, between, converged, per_gap)
