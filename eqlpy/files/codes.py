"""Digits that name something, and that would lose a zero or merge with others if they were read as numbers."""

import re
from collections.abc import Sequence

from eqlpy.files.column import Column, Reading
from eqlpy.files.options import Options

_DIGITS = re.compile(r"[0-9]+([.E][0-9]+)?")
_FEW = 6
_SECTION = re.compile(r"[0-9]+\.([0-9]|[12][0-9])")


def could_be_codes(texts: Sequence[str]) -> bool:
    return bool(texts) and all(map(_DIGITS.fullmatch, texts))


def merging(texts: Sequence[str]) -> tuple[str, str] | None:
    """Return two cells that differ, but not as numbers. ``2`` and ``2.0`` are only two ways to write one.

    >>> merging(["1.1", "1.2", "1.10"]), merging(["2", "2.0"])
    (('1.1', '1.10'), None)
    """
    seen: dict[tuple[bool, float], str] = {}
    for text in texts:
        first = seen.setdefault((text.isdigit(), float(text)), text)
        if first != text:
            return first, text
    return None


def padded(texts: Sequence[str], least: int) -> str | None:
    """Return a cell of at least `least` digits that begins with a zero which a number would not have."""
    return next((t for t in texts if t[0] == "0" and len(t) >= least and t.isdigit()), None)


def are_sections(texts: Sequence[str]) -> bool:
    """Tell whether all count on after the point, as in 1.9, 1.10, 1.11."""
    return all(map(_SECTION.fullmatch, texts))


def _tenth(sections: Sequence[str]) -> str | None:
    """Return a cell such as 3.10 that follows a 3.9."""
    return next((text for text in sections if text.endswith(".10") and f"{text[:-2]}9" in sections), None)


def as_codes(name: str, column: Column, numbers: Reading, options: Options) -> Reading:
    """Keep codes as text where the file or their pattern shows what they are, and else say that they may be."""
    texts = column.present
    if column.typed or name in options.numbers or not could_be_codes(texts):
        return numbers
    if column.written and any("E" in text for text in texts):
        return Reading()
    pair, zero = merging(texts), padded(texts, 2 if column.written else 3)
    repeat = 2 * len(texts) <= len(column.codes)  # as codes do, and measurements do not
    if column.written and (zero or (pair and (repeat or len(texts) <= _FEW or are_sections(texts)))):
        return Reading()
    as_numbers, as_labels = options.spell("numbers", name), options.spell("labels", name)
    if pair and (column.written or are_sections(texts) or (pair[0].isdigit() and float(pair[0]) >= 2**53)):
        remark = f"beside {pair[0]!r}, so it is read as labels. If these are one number, pass {as_numbers}."
        return Reading(None, {pair[1]}, remark)
    ways = f"If the column holds codes, pass {as_labels}, and otherwise {as_numbers}."
    if pair and repeat:
        return Reading(numbers.values, {pair[1]}, f"which is read as the same number as {pair[0]!r}. {ways}")
    if are_sections(texts) and (tenth := _tenth(texts)):
        return Reading(numbers.values, {tenth}, f"which is read as {float(tenth)}. {ways}")
    return (
        Reading(numbers.values, {zero}, f"which is read as {int(zero)}. {ways}")
        if zero and len(zero) < 99
        else numbers
    )
