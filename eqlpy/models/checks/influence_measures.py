"""The result of `influence_measures`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.diagnostics.classical import unusual
from eqlpy.display import html_page_fragment
from eqlpy.display.influence import MOST_ROWS, InfluentialCases, abbreviate, measures_text
from eqlpy.models.checks.case_frame import CaseFrame


@dataclass(frozen=True, repr=False, eq=False)
class InfluenceMeasures:
    """R's table `infmat`, with R's abbreviated labels, and `is_inf`, which marks its unusual entries."""

    infmat: pd.DataFrame
    is_inf: pd.DataFrame
    call: str

    @classmethod
    def _of(cls, frame: CaseFrame, measures: Floats) -> InfluenceMeasures:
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
