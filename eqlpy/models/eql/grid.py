"""The grid of `eql`: as the user gives it, and with its values, smoothed as in R."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqlpy.arguments import as_flag, as_floats
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError, did_you_mean, warn
from eqlpy.search.spline import smooth

MOST_POINTS = 10_000_000


def _table_error(example: str) -> InputError:
    return InputError(
        "As in R, the second argument of eql is param_space, the grid, but this looks like a table of data. "
        f"Write eql(formula, data=table), or with a grid eql(formula, {example}, data=table)."
    )


def _vectors(param_space: Any, names: list[str], has_data: bool) -> list[Any]:
    example = "{" + ", ".join(f"{name!r}: [1, 1.5, 2]" for name in names) + "}"
    if hasattr(param_space, "columns"):
        raise _table_error(example)
    if isinstance(param_space, Mapping):
        if "lambda" in names and "lambda" not in param_space:
            param_space = {"lambda" if key == "lambda_" else key: v for key, v in param_space.items()}
        unknown = [str(key) for key in param_space if key not in names]
        if unknown and not has_data:
            raise _table_error(example)
        if unknown or len(param_space) != len(names):
            problem = f"it names {unknown[0]!r}" if unknown else "one is missing"
            hint = did_you_mean(unknown[0], names) if unknown else ""
            raise InputError(
                f"param_space needs values for the family's parameters ({', '.join(names)}), but {problem}.{hint}"
            )
        return [param_space[name] for name in names]
    if isinstance(param_space, str) or not (isinstance(param_space, Sequence) or np.ndim(param_space)):
        raise InputError(f"param_space must be a dict such as {example}, or a list of vectors.")
    if len(names) == 1 and len(param_space) and not hasattr(next(iter(param_space)), "__len__"):
        return [param_space]  # the one vector, given bare
    if len(param_space) != len(names):
        raise InputError(
            f"param_space needs one vector for each of the family's parameters ({', '.join(names)}), "
            f"but has {len(param_space)}. For example: {example}."
        )
    return list(param_space)


def grid_axes(param_space: Any, names: list[str], has_data: bool) -> list[Floats]:
    """Return the sorted values of each parameter, in the family's order. A repeated value counts once."""
    vectors = _vectors(param_space, names, has_data)
    size = math.prod(len(v) if isinstance(v, Sequence) else np.size(v) for v in vectors)
    if size > MOST_POINTS:
        raise InputError(
            f"param_space has {size:,} points, over the limit of {MOST_POINTS:,}. "
            "Use a coarser grid, or leave param_space out to find the exact maximum."
        )
    axes = []
    for name, vector in zip(names, vectors, strict=True):
        values = as_floats(vector, f"param_space[{name!r}]")
        if values.ndim > 1 or not values.size or not np.isfinite(values).all():
            raise InputError(f"param_space[{name!r}] must be a vector of one or more finite numbers.")
        axes.append(np.unique(values))
    return axes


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
class Tabulated:
    """The values that a result holds."""

    points: Floats
    values: Floats
    is_smoothed: Bools
    converged: Bools
    smooth_grid: int | None = None

    def smoothed(self, per_gap: int) -> Tabulated:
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
        return Tabulated(x[:, None], values, between, converged, per_gap)
