"""Rows grouped by their fitted mean, to set a model's variance against the squared residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eqlpy.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Bins:
    """The bin of each row, from 0 in the order of the means, and how many times each row counts."""

    codes: Ints
    frequencies: Floats

    @classmethod
    def of(cls, mu: Floats, count: int, frequencies: Floats) -> Bins:
        """Make at most `count` bins of about equal size. Equal means stay together."""
        rounded = mu.astype(np.float32) if 1e-30 < np.abs(mu).max() < 1e30 else mu
        _, position, ties = np.unique(rounded, return_inverse=True, return_counts=True)
        middle = (np.cumsum(ties) - ties / 2) / len(mu)
        return cls(np.unique((middle * count).astype(np.intp), return_inverse=True)[1][position], frequencies)

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    def means(self, values: Floats) -> Floats:
        return np.bincount(self.codes, self.frequencies * values) / np.bincount(self.codes, self.frequencies)

    @np.errstate(all="ignore")
    def errors(self, values: Floats) -> Floats:
        """Return the standard error of each of the `means`; NaN for a bin of one row."""
        shares = self.frequencies / np.bincount(self.codes, self.frequencies)[self.codes]
        squares = np.bincount(self.codes, (shares * (values - self.means(values)[self.codes])) ** 2)
        return np.where(self.sizes > 1, np.sqrt(squares * self.sizes / (self.sizes - 1)), np.nan)
