"""Rows of totals, told by their labels and their sums, and what becomes of them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.errors import InputError, warn
from eqlpy.files.cells import is_number
from eqlpy.files.options import Options
from eqlpy.files.sums import Marks, find_sums, may_hide_sum

_SUM = (
    r"(grand[ -]?)?totals?|total g[ée]n[ée]ral|totale|totaal|totalt|totaux|sum|summe|summa|suma|somme|somma|soma"
    r"|(ins)?gesamt(summe|ergebnis)?|i alt|yhteensä|razem|ogółem|celkem|összesen|toplam"
    r"|итого|всего|合计|合計|总计|총계|합계"
)
_PART = r"sub[ -]?totals?|sous-total|subtotaal|subtotale|zwischensumme|小计|小計"
_MEAN = r"mean|average|mittelwert"
_LAST = re.compile(rf"(?i)({_SUM}|{_MEAN}):?")
_STATISTIC = re.compile(r"(?i)(n|count|min|max|median|sd|se|sem|std|stdev|variance):?")
_CERTAIN = re.compile(rf"(?i)(.*\W)?({_PART}|grand total)(\W.*)?")
_TOTAL = re.compile(rf"(?i)(.*\W)?({_SUM})(\W.*)?")
_WORD = re.compile(
    rf"(?i)(?<!\w)({_SUM}|{_PART}|{_MEAN}|avg|net|all|overall|combined|both|alle|zusammen|ergebnis|ensemble|tous|todos|Σ)(?!\w)"
)
_SEARCHED = (
    5000  # rows, beyond which a table is searched only if its start, its end or an extreme value says so
)
_END = 20  # rows


def _label_columns(frame: pd.DataFrame) -> Iterator[pd.Series]:
    if frame.index.dtype.kind not in "iuf":
        yield frame.index.to_series()
    for _, column in frame.items():
        if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("string", "categorical"):
            yield column


def _number_columns(frame: pd.DataFrame) -> list[Floats]:
    return [
        column.to_numpy(float)
        if isinstance(column.dtype, np.dtype)
        else column.to_numpy(float, na_value=np.nan)
        for _, column in frame.items()
        if column.dtype.kind in "iuf"
    ]


class _Labels:
    """A column of labels. Each distinct one is read once."""

    def __init__(self, column: pd.Series) -> None:
        codes, distinct = pd.factorize(column)
        self.texts = [*(x if isinstance(x, str) else "?" for x in distinct.tolist()), ""]
        self.codes = np.where(codes < 0, len(distinct), codes)
        self.counts = np.bincount(self.codes, minlength=len(self.texts))
        self.worded = {i: found for i, text in enumerate(self.texts) if (found := _WORD.search(text))}

    def of(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def rows_with(self, pattern: re.Pattern[str]) -> Bools:
        return np.isin(self.codes, [i for i in self.worded if pattern.fullmatch(self.texts[i])])

    def subtotals(self) -> Bools:
        """Mark them, unless the word names a kind of case, as a subtotal resection does beside a total one."""
        rows = self.rows_with(_CERTAIN)
        twice = (rows[1:] & (self.codes[1:] == self.codes[:-1])).any()
        kinds = {self.texts[i].casefold(): self.counts[i] for i in self.worded}
        rivals = (kinds.get(text.replace("subtotal", "total"), 0) for text in kinds if "subtotal" in text)
        return rows & (2 * np.count_nonzero(rows) <= len(rows) and not twice and max(rivals, default=0) < 2)

    def odd(self) -> Bools:
        """Mark a rare blank, a label that stands alone among repeated ones, and a word among years."""
        rows = len(self.codes)
        odd = (self.counts == 1) & (4 * np.count_nonzero(self.counts == 1) <= rows)
        if sum(map(is_number, self.texts[:9])) > len(self.texts[:9]) / 2:
            odd |= ~np.array([is_number(text) for text in self.texts])
        odd[-1] = 3 * self.counts[-1] <= rows
        return odd[self.codes]

    def marked(self) -> Ints:
        return np.isin(self.codes, [*self.worded, len(self.texts) - 1]).astype(int)

    def groups(self) -> Ints:
        """Put "North total" with "North"."""
        places, known = np.arange(len(self.texts)), {text: i for i, text in enumerate(self.texts)}
        for i, found in self.worded.items():
            places[i] = known.get(self.texts[i].replace(found[0], "").strip(" :-–,()"), i)
        return places[self.codes]


def _marks(labels: list[_Labels], values: Floats) -> Marks:
    rows = len(values)
    words, odd = np.full(rows, -1), np.zeros(rows, bool)
    known: dict[tuple[int, str], int] = {}
    for place, column in enumerate(labels):
        codes = np.full(len(column.texts), -1)
        for i, found in column.worded.items():
            codes[i] = known.setdefault((place, found[0].casefold()), len(known))
        if (
            2 * np.count_nonzero(own := codes[column.codes] >= 0) <= rows + 2
        ):  # or it is the name of a measure
            words = np.where(own & (words < 0), codes[column.codes], words)
        odd |= column.odd()
    keys = [column for column in labels if 3 * np.count_nonzero(column.counts) <= rows + 3][:6]
    groups = [column.groups() for column in keys]
    for column in values.T[:4]:  # Years and the like are labels too.
        if np.array_equal(column[:999], column[:999].round(), equal_nan=True):
            codes, distinct = pd.factorize(column)
            groups += [codes + 1] * (1 < len(distinct) <= rows // 3)
            odd |= (codes < 0) & (4 * np.count_nonzero(codes < 0) <= rows)
    return Marks(words, odd, groups + _margins(keys, groups))


def _margins(keys: list[_Labels], groups: list[Ints]) -> list[Ints]:
    """Return the groups that the margins of a cross table sum: those of the labels in which a row is not marked."""
    marked = np.sum([column.marked() << place for place, column in enumerate(keys)], axis=0, dtype=int)
    found = []
    for pattern in [each for each in np.unique(marked).tolist() if each][:15]:
        used = [codes for place, codes in enumerate(groups[: len(keys)]) if not pattern >> place & 1]
        # The columns of whole numbers, which come last, may be labels or not.
        for count in range(len(groups) - len(keys) + 1):
            if len(own := used + groups[len(keys) :][:count]) > 1:
                found.append(reduce(lambda a, b: pd.factorize(a * (len(a) + 1) + b)[0], own))
    return found


def _closing(column: _Labels, filled: Ints) -> list[int]:
    """Return the last rows with numbers if they are summaries, among them a total or a mean."""
    rows = []
    for row in filled[:0:-1][:_END].tolist():
        label = column.of(row)
        if column.counts[column.codes[row]] > 1 or not (
            _LAST.fullmatch(label) or _STATISTIC.fullmatch(label)
        ):
            break
        rows.append(row)
    return rows if any(_LAST.fullmatch(column.of(row)) for row in rows) else []


def _by_label(labels: list[_Labels], values: Floats, summed: Ints) -> Bools:
    """Mark the rows whose label is enough, though their numbers may be stale, or only rates."""
    marked = np.zeros(len(values), bool)
    filled = np.flatnonzero(~np.isnan(values).all(axis=1)) if values.shape[1] else np.arange(len(values))
    for column in labels:
        marked[_closing(column, filled)] = True
        marked[_closing(column, np.arange(len(values)))] = True
        marked |= column.subtotals()
        totals = column.rows_with(_TOTAL)
        if np.count_nonzero(totals) == 1:
            row = int(totals.argmax())
            others = np.nan_to_num(np.delete(values, [row, *summed], axis=0)).clip(-1e100, 1e100)
            sums, own = others.sum(axis=0), values[row]
            near = (np.abs(own - sums) < 0.2 * sums) & (own > 2 * others.max(axis=0, initial=0))
            first = row == 0 and bool(_LAST.fullmatch(column.of(0))) and column.odd()[0]
            marked[row] |= near.any() or first
    return marked


def _find(frame: pd.DataFrame) -> tuple[Ints, Ints]:
    """Return the rows of totals, and those among them that are shown by their numbers."""
    labels = [_Labels(column) for column in _label_columns(frame)]
    values = np.array(_number_columns(frame)).reshape(-1, len(frame)).T
    summed = find_sums(values, _marks(labels, values), lambda rows: _is_worth_a_search(frame, rows))
    return np.union1d(summed, np.flatnonzero(_by_label(labels, values, summed))), summed


def _is_worth_a_search(frame: pd.DataFrame, rows: Ints | None = None) -> bool:
    """Look at a table, or at some `rows` of it, in a small part of the time that reading it takes."""
    if len(frame if rows is None else rows) <= _SEARCHED:
        return True
    frame = frame if rows is None else frame.take(rows)
    if any(map(may_hide_sum, _number_columns(frame))):
        return True
    start = frame.iloc[: _SEARCHED // 10]
    for column in _label_columns(frame):
        last = set(column.iloc[-_END:].dropna()) - set(column.iloc[1 : len(start)].dropna())
        if any(
            _WORD.search(str(label)) and (column == label).sum() == 1 for label in (*last, column.iloc[0])
        ):
            return True
    return bool(len(_find(start)[0]))


def _describe(frame: pd.DataFrame, places: pd.Index, unit: str, rows: Ints, summed: Ints) -> str:
    texts = [x for column in _label_columns(frame.iloc[rows[:1]]) for x in column if isinstance(x, str)]
    label = next((text for text in texts if _WORD.search(text)), next(iter(texts), ""))
    reasons = [f"has {label!r:.40}"] if label else []
    reasons += ["holds the sums or averages of other rows"] if rows[0] in summed else []
    said = f"{unit.capitalize()} {places[rows[0]]} {' and '.join(reasons)}, so it looks like a summary, not like data."
    if len(rows) == 1:
        return said
    more = ", ".join(map(str, places[rows[1:12]])) + f" and {len(rows) - 12:,} more" * (len(rows) > 12)
    return f"{said} So do{'es' * (len(rows) == 2)} {unit}{'s' * (len(rows) > 2)} {more}."


def rows_to_keep(frame: pd.DataFrame, places: pd.Index, unit: str, options: Options) -> Ints | None:
    """Refuse a table with totals, or return its other rows if they are to be dropped. None stands for all.

    Messages name rows by their `places`, which are in the `unit` "line" or "row".
    """
    with np.errstate(over="ignore", invalid="ignore"):
        if options.totals == "keep" or not _is_worth_a_search(frame):
            return None
        rows, summed = _find(frame)
    if not len(rows):
        return None
    if options.totals == "drop" and len(rows) < len(frame):
        return np.delete(np.arange(len(frame)), rows)
    them, last = "it" if len(rows) == 1 else "them", rows[0] == len(frame) - len(rows) > 0
    ways = [options.spell("totals", "drop")] + [options.spell("nrows", int(rows[0]))] * bool(last)
    message = (
        f"{_describe(frame, places, unit, rows, summed)} Pass {' or '.join(ways)} to leave {them} out, or "
        f"{options.spell('totals', 'keep')} to keep {them}."
    )
    if last and options.nrows == len(frame):  # These rows were asked for.
        warn(message)
        return None
    raise InputError(message)
