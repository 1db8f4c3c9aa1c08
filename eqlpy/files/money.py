"""Amounts as accounts write them: with a currency before or after, and in brackets if they are negative."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from eqlpy.files import cells
from eqlpy.files.column import Column, Reading
from eqlpy.files.options import Options

_SYMBOL = r"[$¢£¤¥֏؋৳฿៛\u20a0-\u20c0﷼＄￡￥￦]"
_COMMON = """
USD EUR GBP CHF JPY CNY RMB INR AUD NZD SEK NOK DKK ISK PLN CZK HUF BRL MXN ZAR HKD SGD KRW IDR MYR THB NGN KES TWD
kr Kr dkr Dkr nkr Nkr skr Skr zł Kč SFr sFr Rs Rp KSh Ksh lei лв руб грн дин 円 元 원 Euro euro euros Euros eur usd
"""
# These also begin the names of rooms, replicates and much else.
_RARE = """
R RM Fr Ft Tk Bs TL DM kn S/ р CAD AED AFN ALL AMD ARS AZN BAM BDT BGN BHD BOB BWP BYN CLP COP CRC DOP DZD EGP ETB GEL
GTQ HNL HRK ILS IQD IRR JMD JOD KHR KWD KZT LBP LKR MAD MDL MKD MMK MNT MUR MWK MZN NAD NIS NPR OMR PEN PHP PKR PYG
GHS QAR RON RSD RUB RWF SAR TND TRY TTD TZS UAH UGX UYU UZS VES VND XAF XOF ZMW
"""
_SURE, _UNSURE = frozenset(_COMMON.split()), frozenset(_RARE.split())
_NAME = rf"[A-Za-z]{{0,3}}\ ?{_SYMBOL}(?:\ ?[A-Z]{{2,3}})?|[^\W\d_]{{1,5}}[./]?"
_AMOUNT = re.compile(
    rf"""(?P<sign>[-+−–]?)\ *(?P<open>\(?)\ *(?P<before>{_NAME})?\ *(?P<inner>[-+−–(]?)\ *
    (?:(?P<digits>[.,]?[0-9](?:[0-9.,'’\ ]*[0-9])?%?)(?P<whole>[.,:][-–—]{{1,2}})?|(?P<nothing>[-–]))
    \ *(?P<close>\)?)\ *(?P<after>{_NAME})?\ *(?P<last>\)?)""",
    re.VERBOSE,
)
# Such as $4.3k.
_SCALED = re.compile(rf"[-−]?[A-Z]{{0,3}}{_SYMBOL} ?[0-9][0-9.,]* ?[^\W\d]{{1,8}}\.?")
_WITH_POINT = re.compile(r"(?<![A-Za-z])(?:(?:AU?|US|NZ|HK|S)?\$|[£¥₹]|Rs|USD|GBP|INR|AUD|NZD)")
_CODE = re.compile(r"[A-Z][a-z]?[0-9]{1,2}(\.[0-9]+)?")  # such as the diagnosis R10.13
_MARKED = re.compile(r"[0-9][.,][0-9]{2}$|[0-9][.,'’ ][0-9]{3}")


class Amount(NamedTuple):
    number: str
    currency: str
    bracketed: bool

    @property
    def is_known(self) -> bool:
        return self.is_sure or self.currency in _UNSURE

    @property
    def is_sure(self) -> bool:
        """Whether the currency, if there is one, can be nothing else."""
        return not self.currency or self.currency in _SURE or bool(re.search(_SYMBOL, self.currency))

    @property
    def is_marked(self) -> bool:
        """Whether it has cents or groups of thousands, as no name of a thing has."""
        return bool(_MARKED.search(self.number))


def are_likely(amounts: Collection[Amount]) -> bool:
    """Tell whether cells such as ``R 4300`` or ``Nu 5.50`` look more like amounts than like names."""
    names = {each.currency for each in amounts} - {""}
    if len(names) != 1:
        return False
    known = names <= _UNSURE
    if any(each.is_marked for each in amounts):
        return known or len(min(names)) > 1
    # Names count on, or have zeros in front.
    digits = [each.number.lstrip("-") for each in amounts]
    if not known or not all(text.isdigit() and (text == "0" or text[0] != "0") for text in digits):
        return False
    sizes = list(map(int, digits))
    return max(sizes) - min(sizes) > 2 * len(sizes) and (max(sizes) >= 1000 or len(sizes) > 12)


def as_amount(cell: str) -> Amount | None:
    """Take a cell apart. Any short word passes for a currency here.

    >>> as_amount("($1,200.50)"), as_amount("12,- kr.")
    (Amount(number='-1,200.50', currency='$', bracketed=True), Amount(number='12', currency='kr', bracketed=False))
    """
    found = _AMOUNT.fullmatch(cell) if len(cell) < 60 else None
    if found is None or (found["before"] and found["after"]):
        return None
    currency = (found["before"] or found["after"] or "").rstrip(".")
    marks = found["sign"] + found["open"] + found["inner"] + found["close"] + found["last"]
    if marks not in ("", "+", "-", "−", "–", "()") or (found["nothing"] and (marks or not currency)):
        return None
    # The accounting format shows zero as a currency and a dash.
    return Amount("-" * (marks not in ("", "+")) + (found["digits"] or "0"), currency, marks == "()")


def has_currency(cell: str) -> bool:
    return bool(re.search(_SYMBOL, cell))


def has_decimal_point(column: Column) -> bool:
    """Tell whether amounts are in a currency that is written so. ``$12.500`` beside ``$900`` may be pesos."""
    points = {"." in text for text in column.present}
    return len(points) == 1 and any(map(_WITH_POINT.search, column.present[:20]))


def _amounts(column: Column) -> dict[str, Amount]:
    """Take the cells apart if all are amounts, or the words that people write for none."""
    found, words = {}, 0
    for text in column.present:
        if (amount := as_amount(text)) is not None:
            found[text] = amount
        elif (
            not cells.is_placeholder(text)
            and not cells.is_bound(text)
            and (words := words + 1) > len(found) + 5
        ):
            return {}
    return found if 2 * len(found) >= len(column.present) else {}


def without_money(name: str, column: Column, options: Options) -> tuple[Column, Reading]:
    """Strip a column of its one currency and its brackets. Where that would be a guess, say so instead."""
    amounts = _amounts(column)
    if not amounts and (scaled := set(filter(_SCALED.fullmatch, column.present[:200]))):
        remark = f"so it is read as labels. Write amounts in full, or pass {options.spell('labels', name)}."
        return column, Reading(
            None, scaled if 2 * len(scaled) >= len(column.present[:200]) else set(), remark
        )
    by_currency = {each.currency: text for text, each in reversed(amounts.items()) if each.currency}
    bracketed = {text for text, each in amounts.items() if each.bracketed}
    as_labels = f"If these are labels, pass {options.spell('labels', name)}."
    marked = any(each.is_marked for each in amounts.values())
    examples = [amounts[text] for text in by_currency.values()]
    sure = all(x.is_sure or (x.is_known and marked) for x in examples)
    if name not in options.numbers and amounts and (not sure or all(map(_CODE.fullmatch, amounts))):
        odd = set(by_currency.values()) if are_likely(amounts.values()) else set()
        remark = f"so it is read as labels. If these are amounts, pass {options.spell('numbers', name)}."
        return column, Reading(None, odd, remark)
    if len(by_currency) > 1:
        first = next(each.currency for each in amounts.values() if each.currency)
        odd = {text for text, each in amounts.items() if each.currency not in ("", first)}
        remark = f"though other amounts are in {first}. Convert them to one currency. {as_labels}"
        return column, Reading(None, odd, remark, True)
    said = Reading()
    if bracketed and not by_currency and name not in options.numbers:
        signed = any(each.number[0] == "-" and not each.bracketed for each in amounts.values())
        remark = f"If brackets mark a negative number, pass {options.spell('numbers', name)}. {as_labels}"
        if signed or len(bracketed) == len(amounts):
            return column, Reading(None, bracketed, f"which is in brackets. {remark}", True)
        said = Reading(
            None, bracketed, "which is read as negative, as in accounts. If it is not, remove the brackets."
        )
    texts = [amounts[text].number if text in amounts else text for text in column.texts]
    return replace(column, texts=texts, written=False), said
