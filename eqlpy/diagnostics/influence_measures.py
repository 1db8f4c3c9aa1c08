"""R's deletion statistics of a fit, under the labels of its rows, and their table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.core.glm import GlmCore
from eqlpy.diagnostics.case_frame import CaseFrame, warn_once
from eqlpy.diagnostics.classical import Classical, unusual
from eqlpy.diagnostics.influence_text import MOST_ROWS, InfluentialCases, abbreviate, measures_text
from eqlpy.display import html_page_fragment

_UNDEFINED = "the dispersion, or its estimate without the case, is not positive and finite"


@np.errstate(all="ignore")
def _computed(fit: GlmCore, purpose: str, compute: Callable[[Classical], Floats]) -> tuple[CaseFrame, Floats]:
    frame = CaseFrame.of(fit, purpose)
    values = compute(Classical(frame.cases, fit.phi()))
    values[np.isinf(values)] = np.nan
    undefined = np.isnan(np.atleast_2d(values).sum(axis=0))
    warn_once(frame.gaps(undefined, _UNDEFINED if fit.rank else "the model has no coefficient"))
    return frame, values


def by_case(fit: GlmCore, purpose: str, compute: Callable[[Classical], Floats]) -> pd.Series:
    frame, values = _computed(fit, purpose, compute)
    return frame.series(values)


def by_coefficient(fit: GlmCore, purpose: str, compute: Callable[[Classical], Floats]) -> pd.DataFrame:
    frame, values = _computed(fit, purpose, compute)
    return frame.table(values, frame.estimates.index, fill=0)


def _all_measures(statistics: Classical) -> Floats:
    rest = statistics.dffits(), statistics.covratio(), statistics.cook(), statistics.cases.leverage
    return np.vstack([statistics.dfbetas(), *rest])


@dataclass(frozen=True, repr=False, eq=False)
class InfluenceMeasures:
    """R's table `infmat`, with R's abbreviated labels, and `is_inf`, which marks its unusual entries."""

    infmat: pd.DataFrame
    is_inf: pd.DataFrame
    call: str

    @classmethod
    def of(cls, fit: GlmCore) -> InfluenceMeasures:
        frame, measures = _computed(fit, "influence_measures()", _all_measures)
        names = ["1_" if name == "(Intercept)" else name for name in frame.estimates.index]
        columns = [*(f"dfb.{name}" for name in abbreviate(names)), "dffit", "cov.r", "cook.d", "hat"]
        left_out = np.array([*[0] * len(names), np.nan, 1, np.nan, 0])
        table = frame.table(measures, columns, left_out[:, None])
        marks = pd.DataFrame(unusual(table.to_numpy(), len(names)), table.index, columns)
        return cls(table, marks, frame.fit.call)

    def summary(self) -> pd.DataFrame:
        """Return the rows of the potentially influential cases. Printing stars their unusual measures."""
        return InfluentialCases.of(self.call, self.infmat, self.is_inf)

    def __repr__(self) -> str:
        return measures_text(self.call, self.infmat, self.is_inf)

    def _repr_html_(self) -> str:
        rows = self.summary()
        count = f"{len(rows):,} of {len(self.infmat):,} cases are potentially influential."
        return html_page_fragment(f"Influence measures of {self.call}", [count, rows.iloc[:MOST_ROWS]])
