"""From a file's bytes to UTF-8."""

import codecs
import re

from eqlpy.errors import InputError, warn
from eqlpy.files.options import Options

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_PAGES = ("cp1250", "cp1251", "cp1253", "mac_roman", "shift_jis", "gbk")
_WORD = re.compile(rb"[A-Za-z]{0,12}[\x80-\xff][A-Za-z\x80-\xff]{0,12}")


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, every other byte of digits and separators is zero."""
    even, odd = content[:4000:2].count(0), content[1:4000:2].count(0)
    if max(even, odd) > max(min(len(content), 4000) / 5, 5 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes, position: int, options: Options) -> str:
    """Take text that is not UTF-8 for Western European, unless it looks otherwise."""
    line = len((content[:position] + b".").splitlines())
    if not content.decode("utf-8", "ignore").isascii() and re.search(rb"\xc3[\x80-\xbf]|\xe2\x80", content):
        raise InputError(
            f"Line {line} is not valid UTF-8, though other text is, so the file mixes two encodings. "
            f"Save it as UTF-8, or name one, as in {options.spell('encoding', 'cp1252')}."
        )
    # No Western word has four accented letters in a row, or these unassigned bytes.
    foreign = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content)
    word = next(_WORD.finditer(content, max((foreign.start() if foreign else position) - 12, 0)))[0]
    if foreign:
        readings = ", ".join(f"{word.decode(page, 'replace')!r} in {page}" for page in _OTHER_PAGES)
        raise InputError(
            f"Line {line} is not valid UTF-8, and the file does not name its encoding. One word reads "
            f"{readings}. Name the right one, as in {options.spell('encoding', 'cp1251')}."
        )
    warn(
        f"The file is not UTF-8, so it was read as Windows-1252, in which line {line} has "
        f"{word.decode('cp1252')!r}. If that is misspelt, name the encoding, as in "
        f"{options.spell('encoding', 'cp1250')}."
    )
    return "cp1252"


def as_utf8(content: bytes, options: Options) -> bytes:
    """Return the text in UTF-8 without a mark."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = options.encoding or marked or _unmarked_utf16(content)
    if encoding is None and b"\0" in content:
        raise InputError(
            "The file is not text, nor any other kind of table that eqlpy knows. Save the table as CSV."
        )
    if encoding is None and content.isascii():
        return content
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        position = getattr(error, "start", 0)
        if encoding is not None:
            raise InputError(
                f"The file is not valid {encoding} at byte {position:,}. It is damaged, or needs another "
                f"{options.name('encoding')}."
            ) from None
        text = content.decode(_code_page(content, position, options))
    if "\0" in text:
        raise InputError(
            f"The text has null characters. It is damaged, or needs another {options.name('encoding')}."
        )
    return text.lstrip("\ufeff").encode(errors="replace")
