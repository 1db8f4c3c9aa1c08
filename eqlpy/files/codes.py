"""Digits that name something, and that would lose a zero or merge with others if they were read as numbers."""

import re
from collections.abc import Sequence

_DIGITS = re.compile(r"[0-9]+(\.[0-9]+)?")
_SECTION = re.compile(r"[0-9]+\.([0-9]|[12][0-9])")


def could_be_codes(texts: Sequence[str]) -> bool:
    return bool(texts) and all(map(_DIGITS.fullmatch, texts))


def merging(texts: Sequence[str]) -> tuple[str, str] | None:
    """Return two cells that differ, but not as numbers. ``2`` and ``2.0`` are only two ways to write one.

    >>> merging(["1.1", "1.2", "1.10"]), merging(["2", "2.0"])
    (('1.1', '1.10'), None)
    """
    seen: dict[tuple[bool, str], str] = {}
    for text in texts:
        whole, point, fraction = text.partition(".")
        first = seen.setdefault((bool(point), f"{whole.lstrip('0')}.{fraction.rstrip('0')}"), text)
        if first != text:
            return first, text
    return None


def padded(texts: Sequence[str], least: int) -> str | None:
    """Return a cell of at least `least` digits that begins with a zero which a number would not have."""
    return next((t for t in texts if t[0] == "0" and len(t) >= least and t.isdigit()), None)


def are_sections(texts: Sequence[str]) -> bool:
    """Tell whether all count on after the point, as in 1.9, 1.10, 1.11."""
    return all(map(_SECTION.fullmatch, texts))
