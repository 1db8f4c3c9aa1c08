"""Amounts as accounts write them: with a currency before or after, and in brackets if they are negative."""

from __future__ import annotations

import re
from typing import NamedTuple

_SYMBOL = r"[$¢£¤¥֏؋৳฿៛\u20a0-\u20c0﷼＄￡￥￦]"
_COMMON = """
USD EUR GBP CHF JPY CNY RMB INR AUD NZD SEK NOK DKK ISK PLN CZK HUF BRL MXN ZAR HKD SGD KRW IDR MYR THB NGN KES TWD
kr Kr dkr Dkr nkr Nkr skr Skr zł Kč SFr sFr Rs Rp KSh Ksh lei лв руб грн дин 円 元 원 Euro euro euros Euros eur usd
"""
# These also begin the names of rooms, replicates and much else.
_RARE = """
R RM Fr Ft TL DM kn S/ р CAD AED AFN ALL AMD ARS AZN BAM BDT BGN BHD BOB BWP BYN CLP COP CRC DOP DZD EGP ETB GEL GHS
GTQ HNL HRK ILS IQD IRR JMD JOD KHR KWD KZT LBP LKR MAD MDL MKD MMK MNT MUR MWK MZN NAD NIS NPR OMR PEN PHP PKR PYG
QAR RON RSD RUB RWF SAR TND TRY TTD TZS UAH UGX UYU UZS VES VND XAF XOF ZMW
"""
_SURE, _UNSURE = frozenset(_COMMON.split()), frozenset(_RARE.split())
_NAME = rf"[A-Za-z]{{0,3}}\ ?{_SYMBOL}(?:\ ?[A-Z]{{2,3}})?|[^\W\d_]{{1,5}}[./]?"
_AMOUNT = re.compile(
    rf"""(?P<sign>[-+−–]?)\ *(?P<open>\(?)\ *(?P<before>{_NAME})?\ *(?P<inner>[-+−–(]?)\ *
    (?:(?P<digits>[.,]?[0-9](?:[0-9.,'’\ ]*[0-9])?%?)(?P<whole>[.,:][-–—]{{1,2}})?|(?P<nothing>[-–]))
    \ *(?P<close>\)?)\ *(?P<after>{_NAME})?\ *(?P<last>\)?)""",
    re.VERBOSE,
)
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
