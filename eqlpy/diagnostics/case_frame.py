"""A fit's cases, and the way from a value for each to the labels of the user's table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.core.fit import as_fit
from eqlpy.core.glm import GlmCore
from eqlpy.diagnostics.cases import Cases, converge
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.families.family import is_linear
from eqlpy.families.likelihoods import NegativeBinomial


@dataclass(frozen=True, eq=False)
class CaseFrame:
    """As in R, results leave out rows of weight zero, and under "exclude" keep those with a missing value."""

    fit: GlmCore
    cases: Cases
    index: pd.Index
    slots: Ints | None  # of the cases in `index`, if that has other rows too
    known: float | None  # the dispersion, unless it is to be estimated

    @classmethod
    def of(cls, fit: GlmCore, purpose: str, dispersion: float | None = None) -> CaseFrame:
        design, block = fit.data.all_rows(purpose)
        weights = design.per_row(block.prior_weights).to_numpy()
        shown = weights != 0
        index = design.padded_index.view() if shown.all() else design.padded_index[shown]
        if not shown.all():
            block = block.take(np.flatnonzero(block.prior_weights))
        slots = None if len(index) == len(block.y) else np.flatnonzero(weights[shown] > 0)
        # A negative binomial with a given θ is a distribution, with no dispersion left to estimate.
        known = fit.family.dispersion or (
            1.0 if isinstance(fit.family.likelihood, NegativeBinomial) else None
        )
        known = known if dispersion is None else fit.phi(dispersion)
        return cls(fit, Cases(block, fit.solution), index, slots, known)

    def converged(self) -> CaseFrame:
        """Return the same at the exact maximum."""
        return replace(self, cases=Cases(self.cases.block, converge(self.fit.rows, self.cases.solution)))

    @property
    def labels(self) -> pd.Index:
        return self.cases.block.labels

    @property
    def linear(self) -> bool:
        return is_linear(self.cases.family)

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, if the fit estimated it."""
        return self.fit.nuisance.get("theta")

    @property
    def estimates(self) -> pd.Series:
        """The coefficients that are not aliased."""
        kept = self.cases.solution.triangle.kept
        return pd.Series(self.cases.solution.beta[kept], self.fit.estimates().index[kept])

    def pad(self, values: Floats, fill: Floats | float = np.nan) -> Floats:
        """Give the last axis a place for each row of the result."""
        if self.slots is None:
            return values
        out = np.empty((*values.shape[:-1], len(self.index)))
        out[:] = fill
        out[..., self.slots] = values
        return out

    def series(self, values: Floats, fill: float = np.nan) -> pd.Series:
        return pd.Series(self.pad(values, fill), self.index)

    def table(self, columns: Floats, names: Sequence[str], fill: Floats | float = np.nan) -> pd.DataFrame:
        return pd.DataFrame(self.pad(columns, fill).T, self.index, list(names), copy=False)

    def find(self, wanted: Any, argument: str) -> Ints:
        """Return the positions of the cases that some labels name, or that a mask over a result marks."""
        if getattr(wanted, "ndim", 1) > 1:
            raise InputError(f"{argument} takes labels or a mask, and no table. Pass the index of its rows.")
        labels = [wanted] if isinstance(wanted, tuple) or not pd.api.types.is_list_like(wanted) else wanted
        labels = pd.Index(list(labels) if isinstance(labels, set) else labels)
        if pd.api.types.is_bool_dtype(labels):
            if len(labels) != len(self.index):
                raise InputError(
                    f"As a mask, {argument} needs a value for each of the {len(self.index):,} rows of "
                    f"hatvalues(fit), and has {len(labels):,}. Or pass labels of the table's index."
                )
            marked = labels.to_numpy(dtype=bool, na_value=False)
            at = np.flatnonzero(marked if self.slots is None else marked[self.slots])
        elif (absent := ~labels.isin(self.labels)).any():
            raise InputError(
                f"The fit has no {name_rows(labels[absent], int(absent.sum()))}. {argument} takes labels of the "
                "table's index, and a row with a missing value or a weight of zero is no case of the fit."
            )
        else:
            at = np.flatnonzero(self.labels.isin(labels))
        if not len(at):
            raise InputError(f"{argument} selects no case of the fit.")
        return at

    def find_one(self, label: Any) -> int:
        at = self.find(label, "case")
        if len(at) > 1:
            raise InputError(
                f"case must name one row, and it fits {len(at):,}. If labels repeat, pass a boolean mask, or "
                "fit table.reset_index(drop=True)."
            )
        return int(at[0])

    def gaps(self, undefined: Bools, why: str, at: Ints | slice = slice(None)) -> list[str]:
        """Say which of the cases `at` have a leverage of 1, and `why` the other `undefined` ones lack a value."""
        cases, labels = self.cases, self.labels[at]
        alone = cases.alone[at]
        reasons = {
            "the leverage is 1, so a coefficient rests on the case alone": alone,
            why: undefined & ~alone,
        }
        said = [
            f"The diagnostics of {name_rows(labels[rows], int(rows.sum()))} have NaN: {reason}."
            for reason, rows in reasons.items()
            if rows.any()
        ]
        size = float(np.mean(cases.block.weigh(cases.local.mu**2 / cases.local.variance)))
        if not self.known and cases.dispersion <= 1e-29 * size:
            said.append("The fit is essentially perfect, so its residuals reflect rounding alone.")
        return said


def frame_of(result: object, purpose: str, dispersion: float | None = None) -> CaseFrame:
    """Return the cases of a GLM, or of a profile's, at the exact maximum."""
    return CaseFrame.of(as_fit(result, purpose, GlmCore), purpose, dispersion).converged()


def warn_once(messages: Sequence[str]) -> None:
    if messages:
        warn(" ".join(messages))
