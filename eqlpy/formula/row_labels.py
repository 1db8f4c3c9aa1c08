"""Notices pandas objects that are paired by position although their labels would pair them otherwise."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from eqlpy.arrays import ByRow
from eqlpy.errors import warn


def _reordered(labels: pd.Index, others: pd.Index) -> bool:
    """Say whether two indexes hold the same labels, each as often, in another order."""
    if len(labels) != len(others) or labels.equals(others):
        return False
    try:
        both = labels.to_flat_index().append(others.to_flat_index())
        ours, theirs = np.split(pd.factorize(both, use_na_sentinel=False)[0], 2)
    except TypeError:  # labels that cannot be hashed
        return False
    return not np.array_equal(ours, theirs) and np.array_equal(np.sort(ours), np.sort(theirs))


class RowLabels:
    """The labels of a table, if it has any of its own, and of each Series that has been set beside it."""

    def __init__(self, own: pd.Index | None = None, table: str = "data") -> None:
        self._seen: list[tuple[str, pd.Index]] = [] if own is None else [(table, own)]
        self._checked: set[tuple[str, int]] = set()

    def check(self, name: str, column: ByRow) -> None:
        """Warn, once, if `column` has labels that were seen in another order."""
        if not isinstance(column, pd.Series | pd.DataFrame) or (name, id(column)) in self._checked:
            return
        self._checked.add((name, id(column)))
        for other, labels in self._seen:
            if labels.equals(column.index):
                return
            if _reordered(labels, column.index):
                align = (
                    f"To pair them by label, give {name}.reindex({other}.index)"
                    if labels.is_unique
                    else "As labels repeat, put the values in one table before it is sorted"
                )
                warn(
                    f"{name} has the row labels of {other} in another order. Rows are paired by position, so its "
                    f"values may go to the wrong rows. {align}. If the positions are right, give {name}.to_numpy()."
                )
                return
        self._seen.append((name, column.index))


def labels_of(data: object, argument: str) -> RowLabels:
    """Return the labels of a whole table. Those of a dict are those of its first Series."""
    if isinstance(data, Mapping):
        series = ((str(key), column) for key, column in data.items() if isinstance(column, pd.Series))
        argument, data = next(series, (argument, None))
    return RowLabels(data.index if isinstance(data, pd.DataFrame | pd.Series) else None, argument)
