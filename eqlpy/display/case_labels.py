"""The labels of cases in a plot, placed where they hide the least."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.display.axes import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CaseLabels: TypeAlias = pd.Index | Sequence[object] | None  # None numbers the cases

# Distances are in points.
_LINE = 10
_LETTER = 5.5
_MARK = 2  # how near a label may come to the centre of a mark
_LIFTS = (0, _LINE, -_LINE, 2 * _LINE, -2 * _LINE)
_BOX = {"boxstyle": "square,pad=0", "facecolor": "white", "edgecolor": "none", "alpha": 0.7}
_LEADER = {"arrowstyle": "-", "color": "0.45", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2, "patchA": None}


class Marks(NamedTuple):
    """What a panel has drawn: strokes from `low` to `high` at `x`. A point has both ends alike."""

    x: Floats
    low: Floats
    high: Floats


class _Place(NamedTuple):
    side: int
    lift: float
    gap: float
    start: float
    end: float
    level: float

    @classmethod
    def beside(cls, across: float, up: float, length: float, side: int, lift: float) -> _Place:
        gap = 9 if lift else 4
        start, end = sorted((across + gap * side, across + (gap + length) * side))
        return cls(side, lift, gap, start, end, up + lift)

    def fits(self, width: float, height: float) -> bool:
        edge = 6 if self.lift else 3
        return self.start > 0 and self.end < width and edge < self.level < height - edge

    def clears(self, other: _Place) -> bool:
        return self.start > other.end + 3 or self.end < other.start - 3 or abs(self.level - other.level) >= 9

    def hides(self, marks: Marks) -> int:
        beside = (marks.x > self.start - _MARK) & (marks.x < self.end + _MARK)
        reach = _LINE / 2 + _MARK
        return int(np.sum(beside & (marks.low < self.level + reach) & (marks.high > self.level - reach)))


def label_points(ax: Axes, x: Floats, y: Floats, cases: Ints, labels: CaseLabels, marks: Marks) -> None:
    """Write beside each point the label of its case. One that has to move away gets a line to its point."""
    (left, right), (low, high) = ax.get_xlim(), ax.get_ylim()
    width, height = np.multiply(ax.bbox.size, 72 / ax.figure.dpi)
    wide, tall = width / (right - left), height / (high - low)
    marks = Marks(wide * (marks.x - left), tall * (marks.low - low), tall * (marks.high - low))
    taken: list[_Place] = []
    for case, point in zip(cases, zip(x, y, strict=True), strict=True):
        text = str(case if labels is None else labels[case])
        text = text if len(text) <= 24 else text[:23] + "…"
        across, up = wide * (point[0] - left), tall * (point[1] - low)
        inward = 1 if across < width / 2 else -1
        places = [
            _Place.beside(across, up, _LETTER * len(text), side, lift)
            for lift in _LIFTS
            for side in (inward, -inward)
        ]
        inside = [each for each in places if each.fits(width, height)]
        if not (free := [each for each in inside if all(map(each.clears, taken))]):
            continue
        taken.append(place := min(free, key=lambda each: each.hides(marks)))
        ax.annotate(
            literal(text),
            point,
            (place.gap * place.side, place.lift),
            textcoords="offset points",
            ha="left" if place.side > 0 else "right",
            va="center",
            fontsize="small",
            bbox=_BOX,
            arrowprops={**_LEADER, "relpos": (place.side < 0, 0.5)} if place.lift else None,
        )
