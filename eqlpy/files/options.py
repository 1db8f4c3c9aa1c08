"""What a user has said about a file, and how messages name the rest."""

from __future__ import annotations

import codecs
import json
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

from eqlpy.errors import InputError
from eqlpy.files.cells import FIXED_SPACES

SPACES = " "
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": SPACES, "": SPACES, "comma": ",", "semicolon": ";"}
_SEPARATORS |= dict.fromkeys(FIXED_SPACES, SPACES)
_ALWAYS = ("nrows", "labels", "numbers", "totals", "dates", "as_flags", "optional")


@dataclass(frozen=True)
class Options:
    """The keywords of `read_table`. With `as_flags`, messages spell them as the command line does."""

    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    skip: int | None = None
    nrows: int | None = None
    col_names: tuple[str, ...] = ()
    na: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    skip_repeats: bool = False
    sheet: str | int | None = None
    object: str | None = None
    member: str | None = None
    numbers: tuple[str, ...] = ()
    totals: str | None = None
    dates: bool = False
    as_flags: bool = False
    optional: tuple[str, ...] = ()  # those of `labels` that a file need not have

    @classmethod
    def of(cls, **given: Any) -> Options:
        """Check the user's values."""
        given = {name: value for name, value in given.items() if value is not None}
        spelling = cls(as_flags=given.get("as_flags", False))
        for name in given.keys() & {"col_names", "na", "labels", "numbers"}:
            items = [given[name]] if isinstance(given[name], str | Real) else given[name]
            if not hasattr(items, "__iter__"):
                raise InputError(f"{spelling.name(name)} must be a list of strings, not {items!r:.60}.")
            given[name] = tuple(str(item).strip() for item in items)
        for name, least in (("skip", 0), ("nrows", 1)):
            value = given.get(name, least)
            if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{spelling.name(name)} must be a whole number from {least}, not {value!r}.")
        for name in given.keys() & {"sep", "thousands"}:
            value = given[name] = _SEPARATORS.get(str(given[name]), given[name])
            if not isinstance(value, str) or len(value) != 1 or value.isalnum() or value in '"\r\n\0':
                raise InputError(
                    f"{spelling.name(name)} must be one punctuation mark, 'tab' or 'space', not {value!r}."
                )
        if given.get("decimal", ".") not in (".", ","):
            raise InputError(f"{spelling.name('decimal')} must be '.' or ',', not {given['decimal']!r}.")
        if given.get("totals", "drop") not in ("drop", "keep"):
            raise InputError(f"{spelling.name('totals')} must be 'drop' or 'keep', not {given['totals']!r}.")
        for name in given.keys() & {"object", "member"}:
            if not isinstance(given[name], str):
                raise InputError(f"{spelling.name(name)} must be a name, not {given[name]!r:.60}.")
        if both := set(given.get("labels", ())) & set(given.get("numbers", ())):
            raise InputError(
                f"{spelling.name('labels')} and {spelling.name('numbers')} both name {min(both)!r}."
            )
        if given.get("thousands") in (".", ","):
            given.setdefault("decimal", "," if given["thousands"] == "." else ".")
            if given["decimal"] == given["thousands"]:
                raise InputError(f"{spelling.name('decimal')} and {spelling.name('thousands')} must differ.")
        try:
            codecs.lookup(given.get("encoding", "utf-8"))
            "x".encode(given.get("encoding", "utf-8"))
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"There is no encoding {given['encoding']!r}. Common ones are utf-8, cp1252, cp1250 and cp1251."
            ) from None
        return cls(**given)

    def with_labels(self, names: Sequence[str]) -> Options:
        """Return these options with more columns to read as labels, where a file has them."""
        more = tuple(name for name in names if name not in (*self.labels, *self.numbers))
        return replace(self, labels=(*self.labels, *more), optional=more)

    def name(self, option: str) -> str:
        return f"--{option.replace('_', '-')}" if self.as_flags else f"{option}="

    def spell(self, option: str, value: str | int) -> str:
        """Write an option as the user would type it.

        >>> Options().spell("decimal", ","), Options(as_flags=True).spell("na", "n. a.")
        ('decimal=","', "--na 'n. a.'")
        """
        if self.as_flags:
            return self.name(option) if value is True else f"{self.name(option)} {shlex.quote(str(value))}"
        return self.name(option) + (
            json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
        )

    def refuse_others(self, kind: str, allowed: Sequence[str]) -> None:
        """Refuse options that this `kind` of file has no use for."""
        for each in fields(self):
            if each.name not in (*allowed, *_ALWAYS) and getattr(self, each.name) != each.default:
                raise InputError(f"This is {kind}, to which {self.name(each.name)} does not apply.")
