"""From columns of cells to numbers, booleans or labels. Each distinct cell is read once."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from eqlpy.arrays import Floats, Ints
from eqlpy.errors import InputError, did_you_mean
from eqlpy.files import cells, codes, money
from eqlpy.files.options import Options

_MARKS = (".", ",")
_WHOLE = re.compile(r"[-+−]?[0-9]+")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-9.]+)?(Z|[-+][0-9:]+)?)?")


@dataclass(frozen=True)
class Column:
    """Each row's place in `texts`, where None is a missing value."""

    codes: Ints
    texts: list[str | None]
    typed: bool = False  # all are numbers of a spreadsheet's
    written: bool = False  # all are text of a spreadsheet's
    times: Mapping[str, date | time | timedelta] = field(default_factory=dict)  # of its cells that hold one
    unsaved: Mapping[int, str] = field(default_factory=dict)  # by row, the address of a formula with no value

    @classmethod
    def of(cls, codes: Ints, distinct: Sequence[str], options: Options) -> Column:
        """A code of -1 is a missing value."""
        tidied = map(cells.tidy, distinct)
        texts = [None if text in cells.MISSING or text in options.na else text for text in tidied]
        return cls(codes, [*texts, None])

    @classmethod
    def of_cells(cls, column: Sequence[str], options: Options) -> Column:
        codes, distinct = pd.factorize(np.array(column, dtype=object))
        plain = cls.of(codes, distinct.tolist(), options)
        if set(map(type, column)) == {str}:
            return plain
        kinds = {
            type(cell) for cell, code in zip(column, codes, strict=True) if plain.texts[code] is not None
        }
        return replace(
            plain,
            typed=kinds == {cells.Typed},
            written=kinds == {cells.Written},
            times={cell: cell.value for cell in column if isinstance(cell, cells.Dated)},
            unsaved={row: cell.address for row, cell in enumerate(column) if isinstance(cell, cells.Unsaved)},
        )

    def take(self, rows: Ints) -> Column:
        codes, used = pd.factorize(self.codes[rows])
        unsaved = {place: self.unsaved[row] for place, row in enumerate(rows.tolist()) if row in self.unsaved}
        return replace(self, codes=codes, texts=[*(self.texts[code] for code in used), None], unsaved=unsaved)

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


class _Reading(NamedTuple):
    """A column's values, unless it stays text. The `remark` is about the first of the `odd` cells."""

    values: ArrayLike | None = None
    odd: frozenset[str] | set[str] = frozenset()
    remark: str = ""
    doubtful: bool = False  # so that the column is of no use until an option settles it


def _amounts(column: Column) -> dict[str, money.Amount]:
    """Take the cells apart if all are amounts, or the words that people write for none."""
    found = {}
    for text in column.present:
        if (amount := money.as_amount(text)) is not None:
            found[text] = amount
        elif not found and not cells.is_placeholder(text) and not cells.is_bound(text):
            return {}
    return found if 2 * len(found) >= len(column.present) else {}


def _without_money(name: str, column: Column, options: Options) -> tuple[Column, _Reading]:
    """Strip a column of its one currency and its brackets. Where that would be a guess, say so instead."""
    amounts = _amounts(column)
    by_currency = {each.currency: text for text, each in reversed(amounts.items()) if each.currency}
    bracketed = {text for text, each in amounts.items() if each.bracketed}
    as_labels = f"If these are labels, pass {options.spell('labels', name)}."
    marked = any(each.is_marked for each in amounts.values())
    examples = [amounts[text] for text in by_currency.values()]
    if name not in options.numbers and not all(x.is_sure or (x.is_known and marked) for x in examples):
        lengths, known = {len(each.number) for each in amounts.values()}, examples[0].is_known
        likely = (marked and len(examples[0].currency) > 1) or (
            known and len(lengths) > 1 and max(lengths) > 3
        )
        remark = f"so it is read as labels. If these are amounts, pass {options.spell('numbers', name)}."
        return column, _Reading(None, set(by_currency.values()), remark) if likely and len(
            examples
        ) == 1 else _Reading()
    if len(by_currency) > 1:
        first = next(each.currency for each in amounts.values() if each.currency)
        odd = {text for text, each in amounts.items() if each.currency not in ("", first)}
        remark = f"though other amounts are in {first}. Convert them to one currency. {as_labels}"
        return column, _Reading(None, odd, remark, True)
    said = _Reading()
    if bracketed and not by_currency and name not in options.numbers:
        signed = any(each.number[0] == "-" and not each.bracketed for each in amounts.values())
        remark = f"If brackets mark a negative number, pass {options.spell('numbers', name)}. {as_labels}"
        if signed or len(bracketed) == len(amounts):
            return column, _Reading(None, bracketed, f"which is in brackets. {remark}", True)
        said = _Reading(
            None, bracketed, "which is read as negative, as in accounts. If it is not, remove the brackets."
        )
    texts = [amounts[text].number if text in amounts else text for text in column.texts]
    return replace(column, texts=texts, written=False), said


def _times(name: str, column: Column, options: Options) -> _Reading | None:
    """Read a spreadsheet's dates, or its times of day and durations, if the column has any."""
    known: dict[str, date | time | timedelta] = {}
    for text in column.present if column.times or options.dates else ():
        if text in column.times:
            known[text] = column.times[text]
        elif _ISO_DATE.fullmatch(text):
            try:
                known[text] = datetime.fromisoformat(text)
            except ValueError:
                continue
    if not known or 2 * len(known) < len(set(column.present)):
        return None
    days = {text for text, value in known.items() if isinstance(value, date)}
    zoned = {text for text in days if getattr(known[text], "tzinfo", None)}
    usual = max(zoned, days - zoned, known.keys() - days, key=len)
    if odd := set(column.present) - usual:
        return _Reading(
            None,
            odd,
            f"unlike its other {'dates' if days & usual else 'times'}, so it is read as labels. Correct the cell, or "
            f"name it with {options.name('na')} if it stands for a missing value.",
        )
    values = [known.get(text or "") for text in column.texts]
    if days:
        return _Reading(pd.to_datetime(values, utc=bool(zoned)).as_unit("us").array.take(column.codes))
    spans = [datetime.combine(date.min, x) - datetime.min if isinstance(x, time) else x for x in values]
    return _Reading(pd.to_timedelta(spans).as_unit("us").array.take(column.codes))


def _as_codes(name: str, column: Column, numbers: _Reading, options: Options) -> _Reading:
    """Keep codes as text where the file or their pattern shows what they are, and else say that they may be."""
    texts = column.present
    if column.typed or name in options.numbers or not codes.could_be_codes(texts):
        return numbers
    pair, zero = codes.merging(texts), codes.padded(texts, 2 if column.written else 3)
    if column.written and (pair or zero):
        return _Reading()
    as_numbers, as_labels = options.spell("numbers", name), options.spell("labels", name)
    if pair and codes.are_sections(texts):
        remark = f"beside {pair[0]!r}, so it is read as labels. If these are one number, pass {as_numbers}."
        return _Reading(None, {pair[1]}, remark)
    ways = f"If the column holds codes, pass {as_labels}, and otherwise {as_numbers}."
    if pair and 2 * len(texts) <= len(column.codes):
        return _Reading(numbers.values, {pair[1]}, f"which is read as the same number as {pair[0]!r}. {ways}")
    return (
        _Reading(numbers.values, {zero}, f"which is read as {int(zero)}. {ways}")
        if zero and len(zero) < 99
        else numbers
    )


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
        if len(odd) > 5 or (re.search("[1-9]", word) and cells.looks_numeric(word)):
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
            if name not in names:
                hint = did_you_mean(name, names)
                raise InputError(f"{options.name(option)} names {name!r}, but there is no such column.{hint}")


def _not_numbers(name: str, column: Column, options: Options) -> _Reading:
    present = set(column.present)
    if name not in options.numbers:
        if present <= cells.BOOLEANS.keys() or present == {"T", "F"}:
            truths = [
                None if text is None else cells.BOOLEANS.get(text, text == "T") for text in column.texts
            ]
            return _Reading(pd.array(truths, dtype="boolean").take(column.codes))
        if (times := _times(name, column, options)) is not None:
            return times
    return _Reading(None, *_stray(name, column, options), doubtful=True)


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
        bare[name], of_money[name] = _without_money(name, bare[name], options)
        readings[name] = _readings(bare[name], options)
    marks = (marks or set()) | {
        mark for name, own in readings.items() if len(own) == 1 and not columns[name].typed for mark in own
    }
    converted: dict[str, ArrayLike] = {}
    doubts, notes = {}, {}
    for name, column in columns.items():
        said, reading = of_money.get(name, _Reading()), _Reading()
        if readings.get(name):
            known, commas = marks, any("," in text for text in column.present)
            # Between commas a point is a decimal one, unless the file says otherwise. So it is after $, £, ¥ or ₹.
            if (separator == "," and not commas) or (commas and not marks and column.present[0][0] in "$£¥₹"):
                known = marks | {"."}
            values, odd, reason = _settle(bare[name], readings[name], known, options)
            reading = _Reading(values, odd, reason, doubtful=True)
            if values is not None and name not in of_money:
                reading = _as_codes(name, column, reading, options)
        elif name in bare and not said.doubtful:
            reading = _not_numbers(name, bare[name], options)
        converted[name] = column.labels() if reading.values is None else reading.values
        about, source = (reading, bare[name]) if reading.odd else (said, column)
        if about.odd:
            row = source.rows_with(set(about.odd))[0]
            message = f"Column {name!r} has {column.texts[column.codes[row]]!r:.40} on line {lines[row]}, {about.remark}"
            (doubts if about.doubtful else notes)[name] = message
        if column.unsaved:
            notes[name] = _unsaved(name, column)
            doubts |= {name: notes[name]} if name in bare else {}
    return converted, doubts, notes
