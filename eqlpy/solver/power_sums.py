"""Sums of powers of the response: the part of a power deviance that no coefficient changes."""

from __future__ import annotations

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.families.panels import condensed
from eqlpy.parallel import cached

# On panels of log y of this width, powers up to this size are interpolated to rounding.
_WIDTH, _MOST = 0.125, 4


class PowerSums:
    """Σ w y^a over a block. The steps of one fit ask for the same a again, and a profile for many."""

    def __init__(self, y: Floats, weights: Floats | None) -> None:
        self.y, self.weights = y, weights
        self.first: tuple[float, Floats] | None = None

    def _logs(self) -> tuple[Floats, Floats]:
        positive = slice(None) if self.y.all() else self.y != 0
        logs = np.log(self.y[positive])
        return logs, np.ones(len(logs)) if self.weights is None else self.weights[positive]

    @cached
    def _summary(self) -> tuple[Floats, Floats]:
        return condensed(*self._logs(), _WIDTH)

    @cached
    def _has_zeros(self) -> bool:
        return not self.y.all()

    def _over(self, logs: Floats, masses: Floats, exponents: Floats) -> Floats:
        sums = np.exp(np.multiply.outer(exponents, logs)) @ masses
        return np.where(exponents > 0, sums, np.nan) if self._has_zeros else sums

    def __call__(self, exponents: Floats) -> Floats:
        """Return the sum for each exponent; NaN where a zero leaves it undefined."""
        if self.first is None and len(exponents) == 1:
            self.first = exponents[0], self._over(*self._logs(), exponents)
        if self.first is not None and len(exponents) == 1 and exponents[0] == self.first[0]:
            return self.first[1]
        return self._over(*(self._summary if np.abs(exponents).max() <= _MOST else self._logs()), exponents)
