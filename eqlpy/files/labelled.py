"""Value labels and missing codes, as Stata, SPSS and SAS attach them to a column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from eqlpy.files.cells import as_number, spelt
from eqlpy.files.options import Options


@dataclass(frozen=True)
class Coding:
    """The `labels` of a column's codes, and the ranges of codes that are `missing`."""

    labels: Mapping[Any, str] = field(default_factory=dict)
    missing: Sequence[tuple[Any, Any]] = ()
    keeps_codes: bool = False


def _without_missing(column: pd.Series, coding: Coding, options: Options) -> pd.Series:
    """`options.na` may name a code or its label."""
    named: list[Any] = [*options.na, *(code for code, label in coding.labels.items() if label in options.na)]
    if column.dtype.kind in "iuf":
        named = [as_number(each, ".") if isinstance(each, str) else each for each in named]
    gone = column.isin([each for each in named if each is not None])
    for low, high in coding.missing:
        gone |= (column == low if low == high else column.between(low, high)).fillna(False).astype(bool)
    if not gone.any():
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(column[gone].unique())
    return column.mask(gone)


def _factor(column: pd.Series, codes: list[Any], labels: Mapping[Any, str]) -> pd.Series:
    """The levels follow the order of the codes. Two codes stay apart even if they share a label."""
    names = [labels.get(code) or spelt(code) for code in codes]
    counts = Counter(names)
    names = [f"{n} ({spelt(code)})" if counts[n] > 1 else n for n, code in zip(names, codes, strict=True)]
    return pd.Series(pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), names), column.index)


def decoded(name: str, column: pd.Series, coding: Coding, options: Options) -> tuple[pd.Series, str]:
    """Return a column as its coding means it, and a note if that is in doubt."""
    if coding.missing or options.na:
        column = _without_missing(column, coding, options)
    if not coding.labels or name in options.numbers or (coding.keeps_codes and name in options.labels):
        return column, ""
    codes = sorted(column.dropna().unique().tolist())
    named = [code for code in codes if code in coding.labels]
    is_text = column.dtype.kind not in "iuf"
    if not named or (coding.keeps_codes and (is_text or named == codes)):
        return column, ""
    if is_text or named == codes or name in options.labels:
        return _factor(column, codes, coding.labels), ""
    odd = max(named, key=lambda code: (code < 0, abs(code)))  # where missing codes usually lie
    return column, (
        f"Column {name!r} is read as numbers, since only {len(named)} of its {len(codes):,} values have labels, "
        f"such as {coding.labels[odd]!r} for {spelt(odd)}. If that marks a missing value, pass "
        f"{options.spell('na', coding.labels[odd])}. {options.spell('labels', name)} makes the column a factor, "
        f"and {options.spell('numbers', name)} keeps it as it is."
    )
