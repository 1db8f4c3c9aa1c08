"""Text that a model takes as labels although it seems to be numbers, amounts or dates."""

import re
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from eqlpy.formula.time_text import MONTHS
from eqlpy.formula.values import read_number

_SAMPLE = 200  # levels that are looked at
_SHARE = 2 / 3  # of them that must be alike; the others may be such as "unknown"

_MONTH = rf"(?:{'|'.join(f'{name[:3]}(?:{name[3:]})?' for name in MONTHS)}|Sept)\.?"
_DAY, _YEAR = r"(?:0?[1-9]|[12]\d|3[01])", r"(?:1[6-9]|2[01])\d\d"
_DATE = re.compile(
    rf"""(?:[a-z]{{3,9}},?\ )?
    (?: {_YEAR}([-/.])(?:0?[1-9]|1[0-2])\1{_DAY}
      | {_DAY}([-/.]){_DAY}\2{_YEAR} | {_DAY}([-/]){_DAY}\3\d\d | [0-3]\d\.[01]\d\.\d\d
      | {_DAY}(?:st|nd|rd|th|\.)?[-/\ ]?{_MONTH}[-/,\ ]*(?:{_YEAR}|\d\d)
      | {_MONTH}[-/\ ]{_DAY}(?:st|nd|rd|th)?[-/,\ ]+(?:{_YEAR}|\d\d)
      | {_YEAR}[-/\ ]{_MONTH}[-/\ ]{_DAY} | {_YEAR}年\d\d?月\d\d?日 )
    (?:[T,\ ]+\d\d?:\d\d.*)?""",
    re.VERBOSE | re.IGNORECASE,
)
_YEAR_MONTH = re.compile(rf"({_YEAR})[-/](0[1-9]|1[0-2])")

_CODES = (
    "USD EUR GBP JPY CNY RMB CHF CAD AUD NZD SEK NOK DKK ISK PLN CZK HUF RON BGN RUB UAH TRY INR PKR BDT LKR IDR "
    "MYR SGD HKD TWD KRW THB VND PHP ZAR NGN KES GHS EGP AED SAR ILS BRL MXN ARS CLP COP PEN"
)
_CURRENCY = (
    rf"(?:[A-Z]{{0,3}}[$¢£¤¥฿﷼＄￡￥\u20a0-\u20c0]|{_CODES.replace(' ', '|')}"
    r"|(?:[KkDSN]?kr|Kr|S?Fr|Rs|Rp|RM|KSh|Ksh|TL|Ft|zł|Kč|lei|руб|грн|[Ee]uros?|[Dd]ollars?)\.?|[円元원])"
)
_DIGITS = r"(?:\d{1,3}(?:[,.'’\s]\d{2,3})*[,.'’\s]\d{3}|\d+)(?:[.,](?:\d+|-))?|\.\d+"
_SIGN = r"[-+−(]?\s?"
_AMOUNT = re.compile(
    rf"{_SIGN}(?:{_CURRENCY}\s?|R\s|R(?=.*[.,]))?{_SIGN}(?:{_DIGITS})\)?(?:\s?{_CURRENCY})?[-)]?"
)
_PERCENT = re.compile(rf"{_SIGN}(?:{_DIGITS})\s?%")
_FEW = 10  # percentages up to which they are more likely doses or classes


def _example(levels: Sequence[str], alike: Callable[[str], object]) -> str | None:
    """Return a level that is no plain number, if most levels are `alike`."""
    found = [level for level in levels if alike(level.strip())]
    odd = [level for level in found if np.isnan(read_number(level))]
    return odd[0] if odd and len(found) >= _SHARE * len(levels) else None


def _is_month(level: str) -> bool:
    """Say whether this is a year and a month, and not a season such as 2010-11."""
    found = _YEAR_MONTH.fullmatch(level)
    return found is not None and (int(found[1]) + 1) % 100 != int(found[2])


def _stray_words(levels: Sequence[str]) -> list[str]:
    """Return the few levels that are not numbers, if there are many and nearly all the others are."""
    words = list(islice((level for level in levels if np.isnan(read_number(level))), 4))
    return words if len(words) <= min(3, (len(levels) - len(words)) // 10) else []


def doubt_about(label: str, levels: Sequence[str], made: bool = False) -> str | None:
    """Return a warning about a text predictor with these levels, if it deserves one.

    Text that the formula has `made`, as with ``format``, is meant to look as it does.

    >>> doubt_about("fee", ["$1,200", "$950"])
    "fee is treated as a factor of 2 levels, but looks like amounts, such as '$1,200'. ..."
    >>> doubt_about("arm", ["A1", "B2"])
    """
    opening = f"{label} is treated as a factor of {len(levels):,} levels, but"
    some = [] if made else [level for level in levels[:: len(levels) // _SAMPLE + 1] if level.strip()]
    keep = f"write factor({label}) if labels are meant."
    if example := _example(some, _DATE.fullmatch):
        written = "" if re.match(r"\d{4}[-/]\d", example) else ', format = "..."'
        iso = re.match(r"\d{4}-\d\d-\d\d", example)
        return (
            f"{opening} looks like dates, such as {example!r}. For a trend write as.Date({label}{written}) or "
            f"convert the column to dates{' (read_table has dates=True, and the commands --dates)' if iso else ''}, "
            f"or {keep}"
        )
    if example := _example(some, _is_month):
        trend = f'as.Date(paste0({label}, "-01"))'
        return f"{opening} looks like dates, such as {example!r}. For a trend write {trend}, or {keep}"
    example = _example(some, _AMOUNT.fullmatch)
    if example := example or (_example(some, _PERCENT.fullmatch) if len(levels) > _FEW else None):
        return (
            f"{opening} looks like amounts, such as {example!r}. Convert the column to numbers, without "
            f"currencies or separators, or {keep}"
        )
    if words := _stray_words(levels):
        return (
            f"{opening} all except {', '.join(map(repr, words))} are numbers. "
            "Use as.numeric() or factor() to say which is meant."
        )
    return None
