"""R's deletion statistics of a fit, under the labels of its rows, and their table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, Floats
from eqlpy.core.glm import GlmCore
from eqlpy.diagnostics.case_frame import CaseFrame, warn_once
from eqlpy.diagnostics.classical import Classical, unusual
from eqlpy.display.layout import lay_out_table
from eqlpy.display.numbers import format_together
from eqlpy.display.page import Page, Paged, Shown, Style
from eqlpy.display.tables import format_column
from eqlpy.habits import RList

MOST_ROWS = 500
_UNDEFINED = "the dispersion, or its estimate without the case, is not positive and finite"


def _shorten(name: str, length: int) -> str:
    """Drop lower-case vowels, then lower-case letters, then anything, from the end; initials stay."""
    words = name.split()
    if len(name.strip()) < length:
        return name.strip()
    letters = [(char, i == 0) for word in words for i, char in enumerate(word)]
    for droppable in ("aeiouàáâãäåèéêëìíîïòóôõöøùúûü".__contains__, str.islower, bool):
        for i in reversed(range(len(letters))):
            if len(letters) > length and not letters[i][1] and droppable(letters[i][0]):
                del letters[i]
    text, spare = "", length - len(letters)
    for char, initial in letters:
        if initial and text and spare > 0:
            text, spare = text + " ", spare - 1
        text += char
    return text


def abbreviate(names: Sequence[str], length: int = 4) -> list[str]:
    """Shorten names as R's ``abbreviate`` does, keeping different ones apart.

    >>> abbreviate(["Air.Flow", "temperature", "tempurature"])
    ['Ar.F', 'tempertr', 'tempurtr']
    """
    short = {name: _shorten(name, length) for name in names}
    for longer in range(length + 1, max(map(len, names), default=0) + 2):
        counts = Counter(short.values())
        short |= {name: _shorten(name, longer) for name, text in short.items() if counts[text] > 1}
    return [short[name] for name in names]


def _omitted(count: int) -> list[str]:
    return [f" [ omitted {count - MOST_ROWS:,} rows ]"] if count > MOST_ROWS else []


class InfluentialCases(pd.DataFrame):  # type: ignore[misc]
    """The cases that have an unusual measure. They print as in R, with a star on each such measure."""

    _metadata: ClassVar[list[str]] = ["_call", "_stars"]
    _call = ""
    _stars: Bools = np.zeros((0, 0), dtype=bool)

    @classmethod
    def of(cls, call: str, measures: pd.DataFrame, unusual: pd.DataFrame) -> InfluentialCases:
        rows = unusual.any(axis=1).to_numpy()
        result = cls(measures[rows])
        result._call, result._stars = call, unusual.to_numpy()[rows]
        return result

    def __repr__(self) -> str:
        if self._stars.shape != self.shape:  # changed in place
            return repr(pd.DataFrame(self))
        shown, columns = self.iloc[:MOST_ROWS].round(2) + 0.0, []
        cells = np.reshape(format_together(shown.to_numpy().ravel()), shown.shape)
        for name, values, stars in zip(shown, cells.T, self._stars[:MOST_ROWS].T, strict=True):
            texts = [text + "_*" * bool(star) for text, star in zip(values, stars, strict=True)]
            width = max(map(len, [name, *texts]))
            columns.append((name.ljust(width), [text.ljust(width) for text in texts]))
        body = ["", lay_out_table(shown.index, columns), *_omitted(len(self))] if len(self) else ["NONE"]
        return "\n".join([f"Potentially influential observations of\n\t {self._call} :", *body])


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


@dataclass(frozen=True, eq=False)
class Influence(RList):
    """The list of R's ``lm.influence``, whose items are also fields."""

    hat: pd.Series
    coefficients: pd.DataFrame | None
    sigma: pd.Series
    wt_res: pd.Series

    @classmethod
    def of(cls, fit: GlmCore, do_coef: bool) -> Influence:
        def compute(statistics: Classical) -> Floats:
            own = [statistics.cases.leverage, statistics.sigma, statistics.residuals]
            return np.vstack([*own, statistics.dfbeta()] if do_coef else own)

        frame, values = _computed(fit, "lm_influence", compute)
        whole = np.sqrt(
            np.sum(values[2] ** 2) / (fit.df_residual or np.nan)
        )  # an excluded row changes nothing
        changes = frame.table(values[3:], frame.estimates.index, fill=0) if do_coef else None
        return cls(
            frame.series(values[0], 0), changes, frame.series(values[1], whole), frame.series(values[2])
        )


def _all_measures(statistics: Classical) -> Floats:
    statistics = replace(statistics, as_table=True)
    rest = statistics.dffits(), statistics.covratio(), statistics.cook(), statistics.cases.leverage
    return np.vstack([statistics.dfbetas(), *rest])


@dataclass(frozen=True, repr=False, eq=False)
class InfluenceMeasures(Paged):
    """The result of `influence_measures`.

    Attributes
    ----------
    infmat
        A row for each case, with DFBETAS, DFFITS, COVRATIO, Cook's distance and leverage under R's abbreviated
        labels.
    is_inf
        A table of the same shape, which is true where a value passes R's cut-off.
    call
        The call of the fit.
    """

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

    def page(self) -> Page:
        """Print every case, with a star for those that have an unusual measure. HTML has only those."""
        shown, marked = self.infmat.iloc[:MOST_ROWS], self.is_inf.any(axis=1).to_numpy()
        columns = [(name, format_column(values, 3)) for name, values in shown.items()]
        table = lay_out_table(
            shown.index, [*columns, ("inf", ["*" if x else " " for x in marked[:MOST_ROWS]])]
        )
        lines = [f"Influence measures of\n\t {self.call} :\n", table, *_omitted(len(marked))]
        count = f"{marked.sum():,} of {len(marked):,} cases are potentially influential."
        block = Shown(lines, [count, self.infmat[marked].iloc[:MOST_ROWS]])
        return Page(f"Influence measures of {self.call}", [block], style=Style(heading=""))
