"""The rows to predict for, in one part of any model."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, Data, Floats
from eqlpy.core.fit import Fit
from eqlpy.errors import name_rows, warn
from eqlpy.matrix import ModelMatrix, Sparse

_BROKEN = 1e-6  # the share of a row's size from which it departs from a dependence among columns


class Target(NamedTuple):
    """The complete rows to predict for, their linear predictor, and what labels a value for each."""

    X: ModelMatrix
    eta: Floats
    label: Callable[[Floats], pd.Series]

    @property
    def complete(self) -> Bools:
        return self.label(np.zeros(len(self.eta))).notna().to_numpy()

    def loadings(self, root: Floats, slope: Floats | float = 1.0) -> Floats:
        """Return a column for each row whose length is the standard error of its predictor times `slope`.

        `root` is that of the covariance of the part's coefficients. The loadings of several parts add up.
        """
        out = np.full((root.shape[1], len(complete := self.complete)), np.nan)
        out[:, complete] = self.X.dot(root.T)
        return out * slope

    def table(self, columns: dict[str, Floats]) -> pd.DataFrame:
        index = self.label(np.zeros(len(self.eta))).index
        return pd.DataFrame({name: self.label(values).to_numpy() for name, values in columns.items()}, index)

    def name(self, marked: Bools) -> str:
        """Name some of the complete rows, for a message."""
        marks = self.label(marked.astype(float))
        return name_rows(marks.index[marks == 1], int(marked.sum()))


def _not_estimable(fit: Fit, index: int, X: ModelMatrix) -> Bools:
    """Mark the rows of `X` that break a dependence which aliased a column in the fit."""
    mix, stand_in = fit.data.dependence(index, fit.parts[index].kept)
    direct, through_kept = X.dot(np.stack([mix, stand_in]))
    size = np.abs(direct) + np.abs(through_kept) + np.abs(stand_in).max()
    return np.abs(direct - through_kept) > _BROKEN * size


class NullDirection(NamedTuple):
    """A `change` of all coefficients that changes no fitted value, and the `doubt` in each of its entries."""

    change: Floats
    doubt: Floats

    @classmethod
    def of(cls, fit: Fit, purpose: str) -> NullDirection:
        parts = [np.zeros((2, len(part.beta))) for part in fit.parts]
        for index, part in enumerate(fit.parts):
            if len(part.kept) < len(part.beta):
                X = fit.data.all_rows(purpose, index).block.X
                sizes = np.sqrt(X.squared().tdot(np.full((1, X.shape[0]), 1 / X.shape[0]))[0])
                sizes[sizes == 0] = 1
                change = np.subtract(*fit.data.dependence(index, part.kept, sizes))
                parts[index] = np.stack([change, 1e-8 * np.abs(change * sizes).max() / sizes])
        return cls(*np.hstack(parts))

    def breaks(self, combinations: Floats | Sparse) -> Bools:
        """Mark the combinations of the coefficients, given as rows, that the data do not determine."""
        return np.abs(combinations @ self.change) > abs(combinations) @ self.doubt


@np.errstate(all="ignore")
def target_of(fit: Fit, newdata: Data, index: int = 0) -> Target:
    """Return the rows of `newdata`, or those of the fit, in the part with that `index`."""
    part = fit.parts[index]
    if newdata is None:
        design, block = fit.data.all_rows("predict() without newdata", index)
        return Target(block.X, block.predictor(part.beta), design.per_row)
    new, what = part.spec.encode(newdata), "prediction" if len(fit.parts) == 1 else part.name

    def label(values: Floats) -> pd.Series:
        padded = np.full(len(new.index), np.nan)
        padded[new.complete] = values
        return pd.Series(padded, new.index)

    terms = new.X.dot(part.beta[None])[0]
    target = Target(new.X, terms if new.offset is None else terms + new.offset, label)
    # An offset of −∞ is an exposure of zero, and its mean of 0 needs no remark.
    if (infinite := ~(np.isfinite(terms) & (target.eta < np.inf))).any():
        warn(
            f"A variable is infinite in {target.name(infinite)}, as after log(0) or a division by 0. "
            f"The {what} there is its limit, or NaN if it has none."
        )
    if len(part.kept) < len(part.beta) and (loose := _not_estimable(fit, index, new.X)).any():
        warn(
            f"The {what} for {target.name(loose)} depends on an aliased coefficient, which was taken as 0: "
            "the data do not determine it."
        )
    return target
