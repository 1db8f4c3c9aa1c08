"""From columns of cells to numbers, booleans or labels. Each distinct cell is read once."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arrays import Floats, Ints
from eqlpy.errors import InputError, did_you_mean
from eqlpy.files import cells
from eqlpy.files.codes import as_codes
from eqlpy.files.column import Column, Reading
from eqlpy.files.money import as_amount, has_decimal_point, without_money
from eqlpy.files.options import Options
from eqlpy.files.times import as_times

_MARKS = (".", ",")
_WHOLE = re.compile(r"[-+−]?[0-9]+")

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
        if cells.is_bound(word):
            return (
                "It stands for a real value beyond a limit, and leaving such rows out would bias a fit. Put a number "
                f"in its place in the file. {as_labels}"
            )
        if name not in options.numbers and (amount := as_amount(word)) and amount.currency:
            option = options.spell("numbers", name)
            return f"To read the numbers without {amount.currency!r}, pass {option}. {as_labels}"
        if len(odd) > 5 or re.search(r"(?!0)\d", word):
            return f"Correct the {len(column.rows_with(odd)):,} such cell(s) in the file. {as_labels}"
        return f"If it stands for a missing value, pass {options.spell('na', word[:40])}. {as_labels}"

    if {cells.BOOLEANS.get(text) for text in texts} >= {True, False}:
        odd = texts - cells.BOOLEANS.keys()
        return odd, f"which is neither TRUE nor FALSE. {unless_missing(odd)}"
    numeric = (set(filter(cells.looks_numeric, texts)) - cells.NOT_NUMBERS) | cells.measurements(texts)
    bands = all(map(cells.is_bound, numeric))  # such as <30 and >=30
    if name not in options.numbers and (bands or not mostly(numeric)):
        return set(), ""
    if odd := {text for text in texts if not cells.is_number(text)}:
        return odd, f"which is not a plain number (no words or units). {unless_missing(odd)}"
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


def check_named(names: Sequence[str], options: Options) -> None:
    for option in ("labels", "numbers"):
        for name in getattr(options, option):
            if name not in names and name not in options.optional:
                hint = did_you_mean(name, names)
                raise InputError(f"{options.name(option)} names {name!r}, but there is no such column.{hint}")


def _not_numbers(name: str, column: Column, options: Options) -> Reading:
    present = set(column.present)
    if name not in options.numbers:
        if present <= cells.BOOLEANS.keys() or present == {"T", "F"}:
            truths = [
                None if text is None else cells.BOOLEANS.get(text, text == "T") for text in column.texts
            ]
            return Reading(pd.array(truths, dtype="boolean").take(column.codes))
        if (times := as_times(name, column, options)) is not None:
            return times
    return Reading(None, *_stray(name, column, options), doubtful=True)


def _unsaved(name: str, column: Column) -> str:
    addresses = list(column.unsaved.values())
    listed = ", ".join(addresses[:8]) + f" and {len(addresses) - 8:,} more" * (len(addresses) > 8)
    return (
        f"Column {name!r} has formulas with no saved value, in {listed}. Open the workbook in a spreadsheet "
        "program, let it compute them, and save it again."
    )


def convert(
    columns: Mapping[str, Column],
    lines: Sequence[int],
    separator: str,
    options: Options,
    marks: set[str] | None = None,
) -> tuple[dict[str, ArrayLike], dict[str, str], dict[str, str]]:
    """Give each column its type, and return the values, the doubts and the notes of a `FileTable`.

    `marks` are the decimal marks that the rest of the file has shown.
    """
    bare = {name: each for name, each in columns.items() if name not in options.labels}
    readings, of_money = {name: _readings(each, options) for name, each in bare.items()}, {}
    for name in [name for name, own in readings.items() if not own]:
        bare[name], of_money[name] = without_money(name, bare[name], options)
        readings[name] = _readings(bare[name], options)
    marks = (marks or set()) | {
        mark for name, own in readings.items() if len(own) == 1 and not columns[name].typed for mark in own
    }
    converted: dict[str, ArrayLike] = {}
    doubts: dict[str, str] = {}
    notes: dict[str, str] = {}
    for name, column in columns.items():
        said, reading = of_money.get(name, Reading()), Reading()
        if readings.get(name):
            commas = any("," in text for text in column.present)
            # Between commas a point is a decimal one, unless the file says otherwise. But not in kr 1.200.
            usual = separator == "," and not commas
            if name in of_money:
                usual = (usual or commas) and not marks and has_decimal_point(column)
            known = marks | {"."} if usual else marks
            values, odd, reason = _settle(bare[name], readings[name], known, options)
            reading = Reading(values, odd, reason, doubtful=True)
            if values is not None and name not in of_money:
                reading = as_codes(name, column, reading, options)
        elif name in bare and not said.doubtful:
            reading = _not_numbers(name, bare[name], options)
        converted[name] = column.labels() if reading.values is None else reading.values
        about, source = (reading, bare[name]) if reading.odd else (said, column)
        if about.odd:
            row = source.rows_with(set(about.odd))[0]
            cell = column.texts[column.codes[row]]
            message = f"Column {name!r} has {cell!r:.40} on line {lines[row]}, {about.remark}"
            (doubts if about.doubtful else notes)[name] = message
        if column.unsaved:
            notes[name] = _unsaved(name, column)
            doubts |= {name: notes[name]} if name in bare and len(column.present) else {}
    return converted, doubts, notes
