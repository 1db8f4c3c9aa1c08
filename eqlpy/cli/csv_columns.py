"""From columns of cells to numbers, booleans or labels."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

_MISSING = frozenset({"", "NA"})
_BOOLEANS = {"TRUE": True, "True": True, "true": True, "FALSE": False, "False": False, "false": False}
_NUMBER = re.compile(r"[-+−]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?|[Ii]nf(inity)?)")
# 1.234 and 1,234 are each a fraction in one country and a whole number in another.
_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# What a person takes for a number: 1 234,5 or $12 or 5% or (3) or <0.1 or 2.5 kg.
_DECORATED = re.compile(
    r"""([A-Z]{3}\s)? [-+−–(<>=~'"$€£¥\s]* [.,]?\d[\d.,'’_\s]* ([eEdD][-+−]?\d+)? [-)%‰"$€£¥*\s]*
    ((?<=\s)[^\W\d]{1,3})?""",
    re.VERBOSE,
)


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number, perhaps with separators, a currency or a unit."""
    return bool(_NUMBER.fullmatch(cell) or _DECORATED.fullmatch(cell))


def convert_columns(
    columns: dict[str, list[str]], lines: Sequence[int], delimiter: str
) -> tuple[dict[str, Any], dict[str, str]]:
    """Give each column its type. One that has no clear type stays text, and gets a message saying why."""
    distinct = {name: set(cells) - _MISSING for name, cells in columns.items()}
    numeric = {name for name, values in distinct.items() if all(map(_NUMBER.fullmatch, values))}
    shown = {name: _decimal_marks(distinct[name]) for name in numeric}
    file_marks = set().union(*shown.values())
    if delimiter == ",":
        file_marks = file_marks or {"."}

    converted: dict[str, Any] = {}
    doubts = {}
    for name, cells in columns.items():
        values = distinct[name]
        if values and values <= _BOOLEANS.keys():
            converted[name] = pd.array([_BOOLEANS.get(cell) for cell in cells], dtype="boolean")
            continue
        if name in numeric:
            odd, reason = _unclear_numbers(values, shown[name] or file_marks)
        else:
            odd, reason = _stray_text(name, values)
        if name in numeric and not odd:
            number = {value: float(value.replace(",", ".").replace("−", "-")) for value in values}
            converted[name] = np.array([number.get(cell, np.nan) for cell in cells])
        else:
            converted[name] = [None if cell in _MISSING else cell for cell in cells]
        if odd:
            line, cell = next((line, cell) for line, cell in zip(lines, cells, strict=True) if cell in odd)
            doubts[name] = f"Column {name!r} has {cell[:40]!r} on line {line}, {reason}"
    return converted, doubts


def _decimal_marks(numbers: set[str]) -> set[str]:
    """Return the marks that occur where they cannot be separating thousands."""
    return {mark for mark in ".," if any(mark in cell and not _THOUSANDS.fullmatch(cell) for cell in numbers)}


def _unclear_numbers(numbers: set[str], decimal_marks: set[str]) -> tuple[set[str], str]:
    clear = decimal_marks if len(decimal_marks) == 1 else set()
    odd = {cell for mark in {".", ","} - clear for cell in numbers if mark in cell}
    if len(decimal_marks) == 2:
        return odd, "and both decimal points and decimal commas are in use. Write all numbers in one way."
    return odd, (
        "where the mark could separate either thousands or decimals. Remove thousands separators, "
        "or add a fourth decimal to one value of the column."
    )


def _stray_text(name: str, values: set[str]) -> tuple[set[str], str]:
    spelled = name if re.fullmatch(r"[^\W\d_][\w.]*", name) else f"`{name}`"
    advice = f"Write NA or nothing for a missing value. If these are labels, use factor({spelled})."
    if any(map(looks_numeric, values)):
        odd = {cell for cell in values if not _NUMBER.fullmatch(cell)}
        return odd, f"which is not a plain number (no words, units or thousands separators). {advice}"
    if {_BOOLEANS.get(cell) for cell in values} >= {True, False}:
        return values - _BOOLEANS.keys(), f"which is neither TRUE nor FALSE. {advice}"
    return set(), ""
