"""A distribution given by a user's cumulant functions."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eqlpy.approx.laws import Law, Tilt
from eqlpy.approx.points import name_points
from eqlpy.approx.root import Function, numerical_slope, solve
from eqlpy.arguments import UserFunction
from eqlpy.arrays import Floats
from eqlpy.errors import InputError


@dataclass(frozen=True)
class Bound:
    """A user's function of a flat array, with its other arguments filled in."""

    name: str
    function: UserFunction
    params: dict[str, Any]
    leading: tuple[int, ...] = ()

    def as_written(self, x: Any) -> Floats:
        return np.asarray(self.function(*self.leading, x.copy(), **self.params), dtype=float)

    def _at_one(self, x: Any) -> float:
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
class UserLaw(Law):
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
