"""What one cell of text can mean."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, time, timedelta
from functools import cache

_SPREADSHEET_ERRORS = """
#N/A #DIV/0! #VALUE! #REF! #NAME? #NUM! #NULL! #SPILL! #CALC! #ERROR! Err:502 Err:503
#NV #WERT! #BEZUG! #ZAHL! #VALEUR! #NOM? #NOMBRE! #N/D #¡DIV/0! #¡VALOR! #VALORE! #N/B #WAARDE! #DEEL/0!
"""
MISSING = frozenset({"", "NA", "<NA>", *_SPREADSHEET_ERRORS.split()})
NOT_NUMBERS = frozenset({"NaN", "nan"})
BOOLEANS = dict.fromkeys(("TRUE", "True", "true", "WAHR", "VRAI"), True) | dict.fromkeys(
    ("FALSE", "False", "false", "FALSCH", "FAUX"), False
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
FIXED_SPACES = "\xa0\u202f\u2009\u2007"
_FIXED_SPACE = re.compile(f"[{FIXED_SPACES}]")
_PLAIN_GAPS = "'’ "
# What people write for a number that they do not have.
_PLACEHOLDER = re.compile(
    r"[-–—.?*#]+|[nk][./]? ?[ad]\.?|nan|null|missing|<? ?(lo[dq]|[bm]?dl)", re.IGNORECASE
)
_BOUND = re.compile(r"[<>≤≥].*|lo[dq]|[bm]dl", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[-+−]?[0-9]+(?P<fraction>[.,][0-9]+)?(?P<unit>\s?(?:[^\W\d]|°)[^\s\d]{0,11}[23]?)")
# What a person takes for a number: 1 234,5 or $12 or 5% or (3) or <0.1 or 2.5 kg.
_DECORATED = re.compile(
    r"""([A-Z]{3}\s)? [-+−–(<>≤≥=~'"$€£¥\s]* [.,]?\d[\d.,'’_\s]*+ ([eEdD][-+−]?\d+)? [-)%‰"$€£¥*\s]*+
    ((?<=\s)[^\W\d]{1,3})?""",
    re.VERBOSE,
)
_DATE = re.compile(r"(0?[1-9]|[12][0-9]|3[01])\.(0?[1-9]|1[0-2])\.([0-9]{2}|[0-9]{4})")


class Typed(str):
    """The text of a spreadsheet cell that holds a number, so that its point is certainly a decimal one."""


class Written(str):
    """The text of a spreadsheet cell that holds text, even if that looks like a number."""


class Dated(str):
    """The text of a spreadsheet cell that holds a date, a time or a duration, which is its `value`."""

    value: date | time | timedelta

    def __new__(cls, value: date | time | timedelta) -> Dated:
        cell = super().__new__(cls, value)
        cell.value = value
        return cell


class Unsaved(str):
    """A missing value, where the cell at `address` has a formula whose result was not saved."""

    address: str

    def __new__(cls, address: str) -> Unsaved:
        cell = super().__new__(cls, "#N/A")
        cell.address = address
        return cell


def spelt(value: object) -> str:
    """Write a value as a cell would show it."""
    if isinstance(value, bool):
        return str(value).upper()
    return repr(value).removesuffix(".0") if isinstance(value, int | float) else tidy(str(value))


def tidy(cell: str) -> str:
    """Remove what a reader of the file cannot see."""
    return (
        cell
        if cell.isascii() and "\x1a" not in cell
        else unicodedata.normalize("NFC", _FIXED_SPACE.sub(" ", _INVISIBLE.sub("", cell)))
    ).strip()


@cache
def _grammar(decimal: str, thousands: str | None) -> re.Pattern[str]:
    gaps, point = re.escape(thousands or _PLAIN_GAPS + ".,".replace(decimal, "")), re.escape(decimal)
    # Groups of three; or as in India, groups of two and then one of three.
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[{gaps}])(?:(?:[0-9]{{3}}(?P=gap))*|(?:[0-9]{{2}},)+)[0-9]{{3}}"
    return re.compile(
        rf"(?P<sign>[-+−]?)(?=[0-9]|{point}[0-9])(?P<whole>{grouped}|[0-9]*)(?:{point}(?P<fraction>[0-9]*))?"
        r"(?:[eE](?P<exponent>[-+]?[0-9]{1,4}))?(?P<percent>\s?%)?"
    )


def as_number(cell: str, decimal: str, thousands: str | None = None) -> float | None:
    """Return the number in a cell, given the decimal mark, or None.

    >>> as_number("1.234,5", ","), as_number("12.5%", "."), as_number("1,5", ".")
    (1234.5, 0.125, None)
    """
    if cell.isascii() and cell.removeprefix("-").replace(decimal, "", 1).isdigit():  # most are this simple
        return float(cell.replace(",", "."))
    found = _grammar(decimal, thousands).fullmatch(cell)
    if found is None:
        special = cell in NOT_NUMBERS or re.fullmatch(r"(?ai)[-+−]?inf(inity)?", cell)
        return float(cell.replace("−", "-")) if special else None
    whole = found["whole"].replace(found["gap"], "") if found["gap"] else found["whole"]
    exponent = int(found["exponent"] or 0) - 2 * bool(found["percent"])
    return float(f"{found['sign'].replace('−', '-')}{whole or 0}.{found['fraction'] or 0}e{exponent}")


def is_number(cell: str) -> bool:
    return as_number(cell, ".") is not None or as_number(cell, ",") is not None


def is_placeholder(cell: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(cell))


def is_bound(cell: str) -> bool:
    """Tell whether a cell says only that its value is beyond a limit, as ``<0.01`` and ``<LOD`` do."""
    return bool(_BOUND.fullmatch(cell))


def measurements(texts: Iterable[str]) -> set[str]:
    """Return the cells that share a unit, if they are too fine or too many to be labels such as ``5mg`` or ``1a``.

    >>> sorted(measurements(["5.1 mg/l", "7 mg/l", "1a", "2a"]))
    ['5.1 mg/l', '7 mg/l']
    """
    by_unit: dict[str, list[re.Match[str]]] = {}
    for found in filter(None, map(_WITH_UNIT.fullmatch, texts)):
        by_unit.setdefault(found["unit"].strip(), []).append(found)
    numeric = (some for some in by_unit.values() if len(some) > 12 or any(each["fraction"] for each in some))
    return {each[0] for some in numeric for each in some}


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number, perhaps with a currency or a unit."""
    return is_number(cell) or (
        len(cell) < 60 and bool(_DECORATED.fullmatch(cell)) and not _DATE.fullmatch(cell)
    )
