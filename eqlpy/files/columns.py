"""From columns of cells to numbers, booleans or labels. Each distinct cell is read once."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from eqlpy.arrays import Floats, Ints
from eqlpy.errors import InputError, did_you_mean
from eqlpy.files import cells
from eqlpy.files.options import Options

_MARKS = (".", ",")
_WHOLE = re.compile(r"[-+−]?[0-9]+")


@dataclass(frozen=True)
class Column:
    """Each row's place in `texts`, where None is a missing value."""

    codes: Ints
    texts: list[str | None]
    typed: bool = False  # all are numbers of a spreadsheet's

    @classmethod
    def of(cls, codes: Ints, distinct: Sequence[str], options: Options, typed: bool = False) -> Column:
        """A code of -1 is a missing value."""
        tidied = map(cells.tidy, distinct)
        texts = [None if text in cells.MISSING or text in options.na else text for text in tidied]
        return cls(codes, [*texts, None], typed)

    @classmethod
    def of_cells(cls, column: Sequence[str], options: Options) -> Column:
        codes, distinct = pd.factorize(np.array(column, dtype=object))
        typed = all(isinstance(cell, cells.Typed) or cell in cells.MISSING for cell in column)
        return cls.of(codes, distinct.tolist(), options, typed)

    @property
    def present(self) -> list[str]:
        return [text for text in self.texts if text is not None]

    def rows_with(self, texts: set[str]) -> Ints:
        return np.flatnonzero(np.array([text in texts for text in self.texts])[self.codes])

    def labels(self) -> ExtensionArray:
        return pd.Series(self.texts).array.take(self.codes)


Readings = dict[str, list[float]]


def _readings(column: Column, options: Options) -> Readings:
    """Return the numbers under each decimal mark with which the whole column can be read."""
    found: Readings = {}
    for mark in "." if column.typed else options.decimal or _MARKS:
        values = []
        for text in column.texts:
            value = np.nan if text is None else cells.as_number(text, mark, options.thousands)
            if value is None:
                break
            values.append(value)
        else:
            found[mark] = values
    return found


def marks_shown(columns: Mapping[str, Column], options: Options) -> set[str]:
    """Return the decimal marks of those columns that can be read in only one way."""
    own = (_readings(column, options) for name, column in columns.items() if name not in options.labels)
    return {mark for readings in own if len(readings) == 1 for mark in readings}


def _is_slip(column: Column, mark: str) -> bool:
    """Among 0.512 and 1.305, a lone 1,234 is more likely a slip of the finger than a thousand."""
    other = ".,".replace(mark, "")
    grouped = [text for text in column.present if other in text]
    alike = all(len(text.partition(mark)[2]) >= 3 for text in column.present if other not in text)
    return alike and 0 < len(grouped) < len(column.present) and all(map(_reads_both_ways, grouped))


def _reads_both_ways(text: str) -> bool:
    point, comma = (cells.as_number(text, mark) for mark in _MARKS)
    return point is not None and comma is not None and abs(point - comma) > 0


def _numbers(column: Column, values: list[float]) -> Floats | Ints:
    numbers = np.array(values)[column.codes]
    # As in R, whole numbers are integers. That shows in labels, where a double reads 1e+05.
    whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole and all(map(_WHOLE.fullmatch, column.present)) else numbers


def _stray(name: str, column: Column, options: Options) -> tuple[set[str], str]:
    """Find the cells that keep a column from being numbers or booleans, if it seems meant to be."""
    texts = set(column.present)
    as_labels = f"If these are labels, pass {options.spell('labels', name)}."

    def mostly(some: set[str]) -> bool:
        known = {text for text in texts if not cells.is_placeholder(text)}
        return bool(some) and (
            2 * len(some) >= len(known) or 2 * len(column.rows_with(some)) >= len(column.rows_with(known))
        )

    def unless_missing(odd: set[str]) -> str:
        word = next(text for text in column.present if text in odd)
        if len(odd) > 5:
            return f"Correct the {len(column.rows_with(odd)):,} such cells in the file. {as_labels}"
        return f"If it stands for a missing value, pass {options.spell('na', word[:40])}. {as_labels}"

    if {cells.BOOLEANS.get(text) for text in texts} >= {True, False}:
        odd = texts - cells.BOOLEANS.keys()
        return odd, f"which is neither TRUE nor FALSE. {unless_missing(odd)}"
    numeric = (set(filter(cells.looks_numeric, texts)) - cells.NOT_NUMBERS) | cells.measurements(texts)
    if not mostly(numeric) or all(text[0] in "<>" for text in numeric):  # bands such as <30 and >=30
        return set(), ""
    if odd := {text for text in texts if not cells.is_number(text)}:
        return odd, f"which is not a plain number (no words, units or currencies). {unless_missing(odd)}"
    failing = (
        {t for t in texts if cells.as_number(t, mark, options.thousands) is None}
        for mark in options.decimal or _MARKS
    )
    odd = min(failing, key=len)
    if options.decimal or options.thousands:
        option = "decimal" if options.decimal else "thousands"
        return (
            odd,
            f"which is not a number with {options.spell(option, getattr(options, option))}. {as_labels}",
        )
    return (
        odd,
        f"and both decimal points and decimal commas are in use. Write all numbers in one way. {as_labels}",
    )


def _settle(
    column: Column, readings: Readings, marks: set[str], options: Options
) -> tuple[Floats | Ints | None, set[str], str]:
    """Return a column of numbers, or the cells in doubt and the reason."""
    first, *others = readings.values()
    mark = next(iter(readings))
    if others and not np.array_equal(first, others[0], equal_nan=True):
        mark = next(iter(marks)) if len(marks) == 1 else ""
    if not mark or (not options.decimal and not others and _is_slip(column, mark)):
        odd = {text for text in column.present if _reads_both_ways(text) and (not mark or mark not in text)}
        shown = "," if any("," in text for text in odd) else "."
        ways = f"Pass {options.spell('thousands', shown)} or {options.spell('decimal', shown)}."
        return None, odd, f"where the mark could separate either thousands or decimals. {ways}"
    percents = {text for text in column.present if text.endswith("%")}
    pairs = zip(column.texts, readings[mark], strict=True)
    if percents and (odd := {text for text, x in pairs if text and text not in percents and abs(x) > 0}):
        return None, odd, "which has no % sign, though other cells have. Write all numbers in one way."
    return _numbers(column, readings[mark]), set(), ""


def check_labels(names: Sequence[str], options: Options) -> None:
    for name in options.labels:
        if name not in names:
            hint = did_you_mean(name, names)
            raise InputError(f"{options.name('labels')} names {name!r}, but there is no such column.{hint}")


def convert(
    columns: Mapping[str, Column],
    lines: Sequence[int],
    separator: str,
    options: Options,
    marks: set[str] | None = None,
) -> tuple[dict[str, ArrayLike], dict[str, str]]:
    """Give each column its type. One that has no clear type stays text, and gets a message saying why.

    `marks` are the decimal marks that the rest of the file has shown.
    """
    readings = {
        name: {} if name in options.labels else _readings(each, options) for name, each in columns.items()
    }
    marks = (marks or set()) | {
        mark for name, own in readings.items() if len(own) == 1 and not columns[name].typed for mark in own
    }
    converted: dict[str, ArrayLike] = {}
    doubts = {}
    for name, column in columns.items():
        present, values, odd, reason = column.present, None, set[str](), ""
        if readings[name]:
            known = marks
            if separator == "," and not any("," in text for text in present):
                # Between commas, a point is a decimal one unless the file says otherwise.
                known = marks | {"."}
            values, odd, reason = _settle(column, readings[name], known, options)
        elif name in options.labels:
            pass
        elif set(present) <= cells.BOOLEANS.keys() or set(present) == {"T", "F"}:
            truths = [
                None if text is None else cells.BOOLEANS.get(text, text == "T") for text in column.texts
            ]
            values = pd.array(truths, dtype="boolean").take(column.codes)
        else:
            odd, reason = _stray(name, column, options)
        converted[name] = column.labels() if values is None else values
        if odd:
            row = column.rows_with(odd)[0]
            doubts[name] = (
                f"Column {name!r} has {column.texts[column.codes[row]]!r:.40} on line {lines[row]}, {reason}"
            )
    return converted, doubts
