"""How likely it is that rows of data equal the sums of other rows by chance.

In small counts 1 + 2 = 3 happens all the time, and in amounts with cents it never does. So a match counts by how far
the row lies beyond the others, and by how many values near it would not have matched. Chances are logarithms.
"""

from __future__ import annotations

from math import lgamma

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints

_SAMPLE = 2000
_NO_ANSWER = (9, 99, 999, 9999)  # codes, which are far beyond the other values without being their sums


def steps(column: Floats) -> tuple[float, float]:
    """Return the unit to which a column is rounded, and the distance between the values that it can take."""
    sample = column[:: len(column) // _SAMPLE + 1]
    distinct = np.unique(np.append(np.abs(sample), 0))
    unit, gap = 0.0, float(np.diff(distinct).min(initial=np.inf))
    for scale in 10.0 ** np.arange(9):
        scaled = distinct * scale
        if scaled[-1] < 1e13 and np.abs(scaled - scaled.round()).max() <= 1e-14 * scaled[-1]:
            unit = float(np.gcd.reduce(scaled.round().astype(np.int64)) / scale)
            break
    if gap > 1e-9 * distinct[-1] and np.isfinite(gap):  # such as twelfths, or the logarithms of counts
        ticks = distinct / gap
        if len(distinct) < 0.75 * np.count_nonzero(sample) or np.abs(ticks - ticks.round()).max() < 0.02:
            return unit, max(unit, gap)
    return unit, unit


def ways(count: int, chosen: int) -> float:
    """Return the logarithm of the number of ways to choose."""
    return lgamma(count + 1) - lgamma(chosen + 1) - lgamma(count - chosen + 1)


class Numbers:
    """A table's numbers. A tally of some rows has their sums, their counts of non-zero values, and their number."""

    def __init__(self, values: Floats) -> None:
        self.rows, self.width = values.shape
        self.present = np.abs(values) < 1e100
        self.values = np.where(self.present, values, 0)
        self.tallies = np.column_stack([self.values, self.values != 0, np.ones(self.rows)])
        self.above = np.vstack([np.zeros(2 * self.width + 1), self.tallies.cumsum(axis=0)])
        self.unit, self.step = np.array([steps(column) for column in self.values.T]).T
        self._sorted = np.sort(np.abs(self.values.T))
        self._spread = np.ptp(
            np.quantile(self.values[:: self.rows // _SAMPLE + 1], [0.25, 0.75], axis=0), axis=0
        )
        self._noise = 1e-14 * self._sorted.sum(axis=1)
        self._ways = np.array([lgamma(count + 1) for count in range(self.width + 1)])

    def tolerance(self, totals: Floats, count: Floats | int, column: int | slice = slice(None)) -> Floats:
        """Allow for parts that were rounded after they were summed, and for a total with fewer digits."""
        size = np.abs(totals)
        parts = self.unit[column] * np.minimum((count + 1) / 2, 0.5 + np.sqrt(count + 1))
        own = np.where(totals % 1 == 0, np.where(totals % 100 == 0, 50, 0.5), 0.05)
        return (
            np.minimum(parts, 0.02 * size) + np.minimum(own, 2e-4 * size) + 5e-6 * size + self._noise[column]
        )

    def matches(self, rows: Ints, tallies: Floats) -> Bools:
        """Say which cells of `rows` are the sums in their `tallies`."""
        totals = self.values[rows]
        close = np.abs(totals - tallies[:, : self.width]) <= self.tolerance(totals, tallies[:, -1:])
        return close & (totals != 0)

    def _rarity(self, column: int, sizes: Floats, together: bool) -> tuple[Floats, Floats]:
        """Return the chance of so large a value, and the share of the values from there on that equal it.

        Rows that are judged `together` are not compared with each other.
        """
        ordered = self._sorted[column]
        low, high = ordered.searchsorted(sizes), ordered.searchsorted(sizes, "right")
        if together:
            own = np.sort(sizes)
            from_here = self.rows - low - (len(own) - own.searchsorted(sizes))
            equal = high - low - (own.searchsorted(sizes, "right") - own.searchsorted(sizes))
            top = ordered[-len(own) - 1 :][::-1]
            largest = top[np.argmax(top != np.append(own[::-1], -1)[: len(top)])]
        else:
            from_here, equal, largest = self.rows - low - 1, high - low - 1, ordered[-2]
        ratio = np.clip(sizes / (largest + 1e-200), 1, 8)
        chance = np.log((from_here + 1) / (self.rows + 1 - together * len(sizes))) - ratio * np.log(ratio)
        # In a series that doubles, each value is nearly the sum of those before it.
        below = ordered[np.maximum(low - 1, 0)]
        further = ordered[np.maximum(ordered.searchsorted(below) - 1, 0)]
        doubles = (np.abs(2 * below - sizes) <= 0.01 * sizes) & (np.abs(2 * further - below) <= 0.01 * below)
        return np.where(doubles, 0, chance), np.where(doubles, 1, equal / (from_here + 1))

    def chances(self, rows: Ints, tallies: Floats, together: bool = True, marked: bool = False) -> Floats:
        """Return for each row the chance that it is so close to its tally, or infinity if it is not.

        Columns of averages, rates or years do not match, and cost only the choice of those that do.
        """
        totals, matches = self.values[rows], self.matches(rows, tallies)
        parts = tallies[:, self.width : -1]
        # Doses of 5, 10 and 15 are common, so a sum of two needs a second column, or a label.
        several = (matches & (parts >= 2)).sum(axis=1, keepdims=True) > 1
        telling = matches & (parts >= np.where(several | marked, 2, 3))
        telling &= marked | ~np.isin(np.abs(totals), _NO_ANSWER)
        rarity, closeness = np.zeros(len(rows)), np.zeros(len(rows))
        for column in np.flatnonzero(telling.any(axis=0)):
            sizes = np.abs(totals[:, column])
            rare, tied = self._rarity(int(column), sizes, together)
            window = 2 * np.abs(totals[:, column] - tallies[:, column]) + self.step[column] + 1e-9 * sizes
            near = np.log(np.clip(np.maximum(2 * window / (sizes + 1e-200), tied), 1e-9, 1))
            counts = telling[:, column]
            if together:  # the same sum again is a design that repeats
                counts = counts & np.isin(np.arange(len(rows)), np.unique(sizes, return_index=True)[1])
            # A large row is large in every column, so that counts once.
            rarity, closeness = np.minimum(rarity, rare * counts), closeness + near * counts
        filled, matched = self.present[rows].sum(axis=1), matches.sum(axis=1)
        choice = self._ways[filled] - self._ways[matched] - self._ways[filled - matched]
        return np.where(matched > 0, rarity + closeness + choice, np.inf)

    def chances_of_means(self, rows: Ints, tallies: Floats, marked: bool) -> Floats:
        """Do as `chances` for rows that have only averages. Unless a word marks them, a few may be imputed."""
        given, count = self.values[rows], tallies[:, -1:]
        error = np.abs(given - tallies[:, : self.width] / np.maximum(count, 1))
        spread = self._spread
        fits = (error <= self.unit + 5e-6 * np.abs(given) + self._noise) & (count >= 3) & (spread > 0)
        window = np.maximum(2 * error + self.step, 1e-6 * spread)
        near = np.log(np.clip(2 * window / (spread + 1e-200), 1e-9, 1))
        fits &= self.present[rows]
        misses = (self.present[rows] & ~fits).sum(axis=1)
        telling = (fits & (near < 0)).sum(axis=1)
        enough = fits.any(axis=1) if marked else 2 * telling > self.present[rows].sum(axis=1)
        return np.where(enough, (near * fits).sum(axis=1) + np.log(4) * misses, np.inf)
