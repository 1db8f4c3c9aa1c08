"""Sorts strings as ICU does for English, and so as most users' R, whatever this machine's locale.

The first level of a factor is its baseline, so the order decides what the coefficients mean. Strings are
compared by their base characters; accents, and after them case, only break ties.
"""

import unicodedata
from collections.abc import Callable
from functools import cache

# Each list is in ICU's order. A character that is not listed follows the listed ones of its class.
_SPACES = "\t\n\v\f\r "
_PUNCTUATION = "_-‐‒–—,;:!¡?¿.·'‘’‚‹›\"“”„«»()[]{}§¶@*/\\&#%‰†‡•"
_SYMBOLS = "`´¨^¯°©®←→↑↓+±÷×<=>¬|¦~−⁄√∞≈≤≥"
_CURRENCIES = "¤¢$£¥"
_LATIN = "abcdefghiıjklmnŋopqrstuvwxyzþ"
_CYRILLIC = "абвгдђеєжзѕиійјклљмнњопрстћуфхцчџшщъыьэюя"
# Acute, grave, breve, circumflex, caron, ring, diaeresis, double acute, tilde, dot, slash, cedilla, ogonek,
# macron, stroke.
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304\u0335"
# Letters that ICU takes apart, or keeps whole, where Unicode's decomposition does not.
_SPELLINGS = {
    "ß": "s\u036fs",
    "æ": "a\u036fe",
    "œ": "o\u036fe",
    "ø": "o\u0338",
    "đ": "d\u0335",
    "ð": "d\u036f",
    "ħ": "h\u0335",
    "ł": "l\u0335",
    "ґ": "г\u036f",
    "ς": "σ",
    "й": "й",
    "´": "´",
    "¨": "¨",
    "¯": "¯",
}


def _rank(character: str, listed: str) -> str:
    position = listed.find(character)
    return chr(position + 1) + "\0" if position >= 0 else "\xff" + character


def _base_weight(character: str) -> str:
    category = unicodedata.category(character)
    if character in _SPACES or category[0] == "Z":
        return "1" + _rank(character, _SPACES)
    if category[0] == "P":
        return "2" + _rank(character, _PUNCTUATION)
    if category == "Sc":
        return "4" + _rank(character, _CURRENCIES)
    if category[0] == "S":
        return "3" + _rank(character, _SYMBOLS)
    if category == "Nd":
        return "5" + _rank(str(unicodedata.digit(character)), "0123456789")
    if character < "\u0400":
        return "6" + _rank(character, _LATIN)
    # Katakana sorts with the hiragana of the same sound.
    return "7" + _rank(chr(ord(character) - 0x60) if "ァ" <= character <= "ヶ" else character, _CYRILLIC)


@cache
def _weights(character: str) -> tuple[str, str, str]:
    """Return what a character adds to each of the three levels of comparison."""
    if unicodedata.category(character) in ("Cc", "Cf") and character not in _SPACES:
        return "", "", ""
    lower = character.lower()
    parts = _SPELLINGS.get(lower) or unicodedata.normalize("NFKD", lower).lower()
    variant = unicodedata.decomposition(character).startswith("<")
    case = str(2 * (lower != character) + variant)
    bases = [part for part in parts if not unicodedata.combining(part)]
    accents = (_rank(part, _ACCENTS) if unicodedata.combining(part) else "\0" for part in parts)
    return "".join(map(_base_weight, bases)), "".join(accents), case * len(bases)


class _Level(dict[int, str]):
    """A table for `str.translate` that fills itself as it meets characters."""

    def __init__(self, weight: Callable[[str], str]) -> None:
        self.weight = weight

    def __missing__(self, code: int) -> str:
        self[code] = self.weight(chr(code))
        return self[code]


_BASES = _Level(lambda character: _weights(character)[0])
_MARKS = _Level(lambda character: _weights(character)[1])
_CASES = _Level(lambda character: _weights(character)[2])


def sort_key(text: str) -> tuple[str, str, str, str]:
    """Return the key that puts strings in ICU's order.

    >>> sorted(["B", "a2", "USA", "a10", "b", "<5", "_x", "é"], key=sort_key)
    ['_x', '<5', 'a10', 'a2', 'b', 'B', 'é', 'USA']
    """
    return text.translate(_BASES), text.translate(_MARKS), text.translate(_CASES), text
