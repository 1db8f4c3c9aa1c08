"""Turns values into text and factors, and moves factors from one set of levels to another."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eqlpy.arrays import Ints
from eqlpy.errors import did_you_mean
from eqlpy.formula.collation import sort_key
from eqlpy.formula.deparse import format_number
from eqlpy.formula.limits import MAX_LEVELS
from eqlpy.formula.time_text import write_times
from eqlpy.formula.values import Factor, Kind, Refusal, Value, vector

LOGICAL_LEVELS = ("FALSE", "TRUE")
_SCIENTIFIC = re.compile(r"-?[0-9](\.[0-9]+)?e\+[0-9]{2}")
_MIDNIGHT = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2} 00:00:00")


def label(number: float, kind: Kind) -> str:
    if kind == "logical":
        return LOGICAL_LEVELS[int(number)]
    return f"{number + 0.0:.0f}" if kind == "integer" else format_number(number)


def spelling(level: str) -> str:
    """Spell ``1e+05`` as ``100000``, so that a level is found whether it came from an integer or a double.

    Likewise a midnight is found whether or not it was written among other times of day.
    """
    if level.endswith(" 00:00:00") and _MIDNIGHT.fullmatch(level):
        return level[:-9]
    if "e+" in level and _SCIENTIFIC.fullmatch(level) and float(level).is_integer():
        return f"{float(level):.0f}"
    return level


def check_level_count(count: int) -> None:
    if count > MAX_LEVELS:
        raise Refusal(
            f"{count:,} distinct values pass the limit of {MAX_LEVELS:,} levels for a factor. "
            "Leave out a column of identifiers, and convert numbers that were read as text."
        )


def recode(codes: Ints, new_codes: Sequence[int] | Ints) -> Ints:
    """Replace each code i by ``new_codes[i]``, keeping -1."""
    table = np.append(np.asarray(new_codes, dtype=np.intp), -1)
    if np.array_equal(table[:-1], np.arange(len(new_codes))):
        return codes
    return table.astype(np.min_scalar_type(-2 - table.max())).take(codes)


def merged(codes: Ints, labels: Sequence[str], ordered: bool = False) -> Factor:
    """Make a factor in which equal labels are one level."""
    positions = {level: i for i, level in enumerate(dict.fromkeys(labels))}
    return Factor(recode(codes, [positions[level] for level in labels]), tuple(positions), ordered)


def labelled(value: Value) -> Factor:
    """Return text or a factor as it is, and numbers as a factor in their order."""
    if isinstance(value, Factor):
        return value
    if value.time is not None and value.time.kind != "difftime":
        return write_times(value)
    codes, distinct = pd.factorize(vector(value))
    check_level_count(len(distinct))
    if value.kind == "integer" and (np.abs(distinct) >= 2**53).any():
        raise Refusal("these integers are too large to tell apart as doubles. Convert the column to strings.")
    order = np.argsort(distinct)
    labels = [label(number, value.kind) for number in distinct[order].tolist()]
    return merged(recode(codes, np.argsort(order)), labels)


def strings(value: Value, argument: str) -> list[str]:
    """Return the elements of a short vector as strings."""
    factor = labelled(value)
    check_level_count(len(factor))
    if factor.missing().any():
        raise Refusal(f"{argument} cannot hold NA.")
    return [factor.levels[code] for code in factor.codes]


def one_string(value: Value, argument: str) -> str:
    if len(value) != 1:
        raise Refusal(f"{argument} must be one string.")
    return strings(value, argument)[0]


def used_levels(factor: Factor, rows: Ints | None = None) -> tuple[str, ...]:
    """Return the levels that occur, in all rows or in those at the positions `rows`. Text is sorted."""
    used = np.zeros(len(factor.levels) + 1, dtype=bool)
    for part in (slice(20_000), slice(20_000, None)):  # the first rows mostly show them all
        if not used[:-1].all():
            used[factor.codes[part if rows is None else rows[part]]] = True
    positions = np.flatnonzero(used[:-1])
    check_level_count(len(positions))
    levels = [factor.levels[i] for i in positions.tolist()]
    return tuple(sorted(levels, key=sort_key) if factor.is_text else levels)


def all_levels(factor: Factor) -> tuple[str, ...]:
    """Return the levels that R's ``as.factor`` gives: a factor keeps its unused ones."""
    return used_levels(factor) if factor.is_text else factor.levels


def find_levels(wanted: Sequence[str], levels: Sequence[str]) -> list[int]:
    """Return the position of each wanted level in `levels`, or -1."""
    positions = {spelling(level): i for i, level in enumerate(levels)}
    positions.update((level, i) for i, level in enumerate(levels))
    return [
        positions[level] if level in positions else positions.get(spelling(level), -1) for level in wanted
    ]


def find_level(wanted: str, levels: Sequence[str]) -> int:
    [position] = find_levels([wanted], levels)
    if position < 0:
        raise Refusal(f"{wanted!r} is not a level.{_suggest(wanted, levels)}")
    return position


def with_levels(factor: Factor, levels: tuple[str, ...]) -> Factor:
    """Give a factor other levels. A value that is not among them becomes NA."""
    codes = (
        factor.codes if levels == factor.levels else recode(factor.codes, find_levels(factor.levels, levels))
    )
    return replace(factor, codes=codes, levels=levels, is_text=False)


def with_fitted_levels(factor: Factor, levels: tuple[str, ...]) -> Factor:
    """Give a factor the levels of a fit. A value that is not among them is an error."""
    result = with_levels(factor, levels)
    unseen = result.missing() & ~factor.missing()
    if unseen.any():
        code = factor.codes[unseen.argmax()]
        level = factor.levels[code]
        message = f"the fit has not seen the level {level!r}, in {{rows}}.{_suggest(level, levels)}"
        raise Refusal(message, factor.codes == code)
    return result


def _suggest(level: str, levels: Sequence[str]) -> str:
    if len(levels) > 10:
        return did_you_mean(level, levels)
    return f" The levels are {', '.join(map(repr, levels))}."
