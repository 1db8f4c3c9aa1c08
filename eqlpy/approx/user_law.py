"""A distribution given by a user's cumulant functions. Callers silence numpy's warnings."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eqlpy.approx.laws import CumulantLaw, Tilt
from eqlpy.approx.points import Function, name_points
from eqlpy.arguments import UserFunction
from eqlpy.arrays import Floats
from eqlpy.errors import InputError

MOST_STEPS = 2200  # enough to halve or double through the whole range of doubles


def numerical_slope(K: Function, kappa2: Function, s: Floats) -> Floats:
    """Return K'(s) from a central difference, with its h² error removed by K''.

    The step shrinks until K'' hardly changes over it, which keeps it clear of the ends of K's range.
    """
    curvature = kappa2(s)
    slope, step = np.full_like(s, np.nan), 0.05 / np.sqrt(curvature)
    left = np.flatnonzero(np.isfinite(step) & (step > 0))
    for _ in range(200):
        if not len(left):
            break
        above, below = s[left] + step[left], s[left] - step[left]
        high, low, middle = kappa2(above), kappa2(below), curvature[left]
        change = (np.abs(high - middle) + np.abs(low - middle)) / middle
        fine = (change < 4e-3) & (np.abs(high + low - 2 * middle) < 2e-5 * middle)
        if fine.any():
            width = (above - below)[fine]
            slope[left[fine]] = (K(above[fine]) - K(below[fine])) / width - width * (high - low)[fine] / 24
        step[left] *= np.where(change < 0.1, 0.25, 0.02)
        left = left[~fine]
    return slope


def solve(K: Function, slope: Function, kappa2: Function, start: float, x: Floats) -> Floats:
    """Return the roots of K'(s) = x for many x at once, or NaN, by Newton's method within a bracket.

    Nobody tells us where K ends. A trial point counts as beyond the end, and so beyond the root, if K is
    not finite and convex there, or if its slope lies on the wrong side of the slope at `start`.
    """
    origin = np.array([start])
    first_slope, first_curvature = slope(origin)[0], kappa2(origin)[0]
    roots = np.where(x == first_slope, start, np.nan)
    left = np.flatnonzero(np.isfinite(x) & (x != first_slope))
    x = x[left]
    side = np.sign(x - first_slope)
    # Everything below is a distance from `start` towards the root.
    near, far, far_is_valid = np.zeros(len(x)), np.full(len(x), np.inf), np.zeros(len(x), dtype=bool)
    at = moved = np.abs(x - first_slope) / first_curvature
    last_curvature = np.full(len(x), first_curvature)
    noise = 1e-9 * (abs(first_slope) + np.sqrt(first_curvature))
    for _ in range(MOST_STEPS):
        if not len(left):
            break
        s = start + side * at
        value, curvature = slope(s), kappa2(s)
        valid = (
            np.isfinite(K(s) + value + curvature) & (curvature > 0) & (side * (value - first_slope) > -noise)
        )
        step = np.where(valid, side * (x - value) / curvature, np.nan)
        short = step > 0
        near, far = np.where(short, at, near), np.where(short, far, at)
        far_is_valid = np.where(short, far_is_valid, valid)

        settled = (np.abs(step) * np.sqrt(curvature) < 1e-7) & (np.abs(curvature / last_curvature - 1) < 1e-7)
        closed = near >= far * (1 - 1e-15)
        found = settled | (closed & far_is_valid & valid)
        roots[left[found]] = np.where(settled, s + side * step, s)[found]

        newton = at + step
        quick = (newton >= near) & (newton <= far) & (np.abs(step) <= moved / 2)
        middle = np.where(
            far > 16 * near, np.maximum(np.sqrt(near) * np.sqrt(far), far / 16), (near + far) / 2
        )
        following = np.where(quick, newton, np.where(np.isinf(far), np.fmax(newton, 3 * at), middle))
        keep = ~(settled | closed) & np.isfinite(following)
        state = left, x, side, near, far, far_is_valid, following, np.abs(following - at), curvature
        left, x, side, near, far, far_is_valid, at, moved, last_curvature = (array[keep] for array in state)
    return roots


@dataclass(frozen=True)
class Bound:
    """A user's function of a flat array, with its other arguments filled in."""

    name: str
    function: UserFunction
    params: dict[str, object]
    leading: tuple[int, ...] = ()

    def as_written(self, x: Floats) -> Floats:
        return np.asarray(self.function(*self.leading, x.copy(), **self.params), dtype=float)

    def _at_one(self, x: Floats) -> float:
        try:
            return self.as_written(x).item()
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, ArithmeticError) or "domain" in str(error) or "expected a" in str(error):
                return math.nan  # the math module raises where numpy gives NaN
            raise

    def __call__(self, x: Floats) -> Floats:
        """Call the function on the whole array, or point by point if it was written for one number."""
        try:
            with contextlib.suppress(TypeError, ValueError, ArithmeticError):
                values = self.as_written(x)
                if values.shape == x.shape:
                    return values
            return np.array([self._at_one(value) for value in x], dtype=float)
        except Exception as error:
            raise InputError(f"{self.name} failed with: {error!r}") from error


@dataclass(frozen=True)
class Standardized:
    """The standardized cumulant of an order, from the derivatives of K."""

    derivative: Bound
    kappa2: Bound
    order: int

    def __call__(self, s: Floats) -> Floats:
        kappa2 = self.kappa2(s)
        return self.derivative(s) / kappa2 / kappa2 ** (self.order / 2 - 1)


@dataclass(frozen=True)
class UserLaw(CumulantLaw):
    K: Bound
    kappa2: Bound
    rho3: Function | None
    rho4: Function | None
    saddlef: Bound | None
    derivative: Bound | None
    lattice: float | None

    def slope(self, s: Floats) -> Floats:
        return numerical_slope(self.K, self.kappa2, s) if self.derivative is None else self.derivative(s)

    @cached_property
    def _start(self) -> float:
        """Zero, or a point beside it if the formulas are 0/0 there, as the uniform distribution's are."""
        s = np.array([0, 0.1, -0.1, 1e-3, -1e-3, 1e-6, -1e-6])
        for point in s[:, None]:
            kappa2 = self.kappa2(point)[0]
            if point[0] == 0 and kappa2 <= 0:
                raise InputError(
                    f"The variance must be positive, but {self.kappa2.name} gives {kappa2:g} at 0."
                )
            if kappa2 > 0 and np.isfinite(self.K(point) + self.slope(point))[0]:
                return float(point[0])
        raise InputError(
            "The cumulant functions must be finite at and around 0. Check cgf and its derivatives."
        )

    @property
    def mean(self) -> float:
        return float(self.slope(np.array([self._start]))[0] - self._start * self.variance)

    @property
    def variance(self) -> float:
        return float(self.kappa2(np.array([self._start]))[0])

    def mu_inv(self, x: Floats) -> Floats:
        if self.saddlef is not None:
            return self.saddlef(x)
        return solve(self.K, self.slope, self.kappa2, self._start, x)

    def tilt(self, x: Floats, correct: bool, tails: bool = False) -> Tilt:
        s = self.mu_inv(x)
        kappa2 = self.kappa2(s)
        if np.any(kappa2 < 0):
            raise InputError(
                f"The variance must be positive, but {self.kappa2.name} is negative at the saddlepoint of "
                f"{name_points(x, kappa2 < 0)}. Check the function, and the domain."
            )
        rate = s * x - self.K(s)
        rate = np.where(np.isfinite(rate) & (kappa2 > 0) & (kappa2 < np.inf), rate, np.nan)
        if not correct or self.rho3 is None or self.rho4 is None:
            return Tilt(rate, np.log(kappa2), 0.0, s)
        rho3 = self.rho3(s)
        return Tilt(rate, np.log(kappa2), (3 * self.rho4(s) - 5 * rho3 * rho3) / 24, s, rho3)

    def log_atom(self, end: float, side: int) -> float:
        """Take the limit of K(s) − s × end as s runs off to that side."""
        if self.lattice is None and end != 0:
            return -math.inf  # the difference would have no digits
        s = side * (np.array([1e100, 1e150]) if self.lattice is None else np.array([60, 80]) / self.lattice)
        first, second = self.K(s) - s * end
        return float(second) if second < 0 and abs(first - second) < 1e-8 * (1 - second) else -math.inf
