"""R's table of influence measures as text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools
from eqlpy.display.layout import lay_out_table
from eqlpy.display.numbers import format_together
from eqlpy.display.tables import format_column

MOST_ROWS = 500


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


def measures_text(call: str, measures: pd.DataFrame, unusual: pd.DataFrame) -> str:
    """Print every case, with a star for those that have an unusual measure."""
    shown = measures.iloc[:MOST_ROWS]
    columns = [(name, format_column(values, 3)) for name, values in shown.items()]
    stars = ["*" if marked else " " for marked in unusual.iloc[:MOST_ROWS].any(axis=1)]
    table = lay_out_table(shown.index, [*columns, ("inf", stars)])
    return "\n".join([f"Influence measures of\n\t {call} :\n", table, *_omitted(len(measures))])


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
