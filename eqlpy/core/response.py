"""The facts about a response from which its kind is told: amounts, counts, rates, shares or 0/1 rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.solver.rows import Block, Rows

_ROUNDING = 1e-7  # relative
# Counts can run into the thousands, but they also come down to a handful. Whole money does not.
_HANDFUL, _SHARE_OF_HANDFULS = 10, 0.05
_SMALL = 100  # whole numbers that never exceed this need no handfuls


def _tally(values: Floats) -> list[int]:
    """Count the values that are not whole, the handfuls, and those that are not small."""
    nearest = np.rint(values)
    marks = (
        np.abs(values - nearest) > _ROUNDING * np.abs(values),
        (nearest > 0) & (nearest <= _HANDFUL),
        nearest > _SMALL,
    )
    return [int(np.count_nonzero(marked)) for marked in marks]


def _facts(block: Block) -> tuple[float, float, Floats]:
    y, own = block.y, _tally(block.y)
    edges = [np.count_nonzero(marked) for marked in (y == 0, y == 1, y < 0)]
    totals = own if block.weights is None else _tally(y * block.sizes)
    return float(y.min()), float(y.max()), np.array([edges, own, totals])


def _merged(a: tuple[float, float, Floats], b: tuple[float, float, Floats]) -> tuple[float, float, Floats]:
    return min(a[0], b[0]), max(a[1], b[1]), a[2] + b[2]


@dataclass(frozen=True)
class Response:
    """What the `n` rows of positive weight hold. A total is y times its weight, or times its trials."""

    n: int
    min: float
    max: float
    zeros: int
    ones: int
    negatives: int
    whole: bool
    whole_totals: bool
    counts: bool  # y is whole and small
    rates: bool  # y is not whole, but its totals are whole and small: events per exposure, or per trial

    @classmethod
    def find(cls, rows: Rows) -> Response:
        """Read the facts in one pass."""
        low, high, table = rows.reduce(_facts, _merged)
        (zeros, ones, negatives), own, totals = table.tolist()

        def are_counts(fractional: int, handfuls: int, large: int) -> bool:
            small = not large or handfuls >= _SHARE_OF_HANDFULS * (rows.n - zeros)
            return small and not (fractional or negatives)

        whole, whole_totals = not own[0], not totals[0]
        counts, rates = are_counts(*own), not whole and are_counts(*totals)
        return cls(rows.n, low, high, zeros, ones, negatives, whole, whole_totals, counts, rates)

    @property
    def per_exposure(self) -> bool:
        """Whether y is whole only once it is multiplied by its weight, however large it then is."""
        return self.whole_totals and not self.whole

    @property
    def binary(self) -> bool:
        """Whether every response is 0 or 1."""
        return self.zeros + self.ones == self.n

    @property
    def shares(self) -> bool:
        """Whether every response lies between 0 and 1, as small amounts and rates may too."""
        return self.min >= 0 and self.max <= 1
