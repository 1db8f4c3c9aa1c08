"""A count of the rows that a model selects, keeps and drops, which adds up over the parts of a table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools
from eqlpy.errors import InputError, name_rows, warn


class Marked(NamedTuple):
    """A number of rows, and the labels of the first few."""

    n: int
    labels: list[Any]

    @classmethod
    def of(cls, index: pd.Index, rows: Bools) -> Marked:
        positions = np.flatnonzero(rows)
        return cls(len(positions), list(index[positions[:5]]))

    def plus(self, later: Marked) -> Marked:
        return Marked(self.n + later.n, (self.labels + later.labels)[:5])

    def relabelled(self, change: Callable[[Any], Any]) -> Marked:
        return Marked(self.n, list(map(change, self.labels)))

    def __str__(self) -> str:
        return name_rows(self.labels, self.n)


def _pooled(parts: Sequence[dict[str, Marked]]) -> dict[str, Marked]:
    pooled: dict[str, Marked] = {}
    for part in parts:
        for label, marked in part.items():
            pooled[label] = pooled.get(label, Marked(0, [])).plus(marked)
    return pooled


@dataclass(frozen=True)
class Census:
    """Among the selected rows, those where each variable is `missing`, and where it is so as `undefined`."""

    n_selected: int
    n_kept: int
    missing: dict[str, Marked]
    undefined: dict[str, Marked]

    @classmethod
    def total(cls, parts: Sequence[Census]) -> Census:
        return cls(
            sum(part.n_selected for part in parts),
            sum(part.n_kept for part in parts),
            _pooled([part.missing for part in parts]),
            _pooled([part.undefined for part in parts]),
        )

    @property
    def n_missing(self) -> int:
        return self.n_selected - self.n_kept

    def relabelled(self, change: Callable[[Any], Any]) -> Census:
        return replace(
            self,
            missing={label: rows.relabelled(change) for label, rows in self.missing.items()},
            undefined={label: rows.relabelled(change) for label, rows in self.undefined.items()},
        )

    def check(self, na_action: str) -> None:
        """Refuse a fit without rows or against its `na_action`, and warn of undefined values."""
        if not self.n_selected:
            raise InputError("No rows are left: subset selects none.")
        if self.n_missing and na_action == "fail":
            raise InputError(f'There are missing values and na_action is "fail": {self._describe()}.')
        if not self.n_kept:
            raise InputError(f"No rows are left, as each lacks a value: {self._describe()}.")
        self.warn_undefined("Such rows are dropped.")

    def _describe(self) -> str:
        found = self.missing
        worst = sorted((label for label in found if found[label].n), key=lambda label: -found[label].n)
        phrases = [
            f"{label:.200} is {'missing or NaN' if label in self.undefined else 'missing'} in {found[label]}"
            for label in worst[:4]
        ]
        return "; ".join(phrases) + "; ..." * (len(worst) > 4)

    def warn_undefined(self, outcome: str) -> None:
        for label, rows in self.undefined.items():
            if rows.n:
                warn(f"{label:.200} is NaN in {rows}, where it is not defined. {outcome}")
