"""The search for rows that are sums of other rows. Each way to look pays for the number of places that it tries."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import log

import numpy as np

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.files.coincidence import Numbers, steps, ways

_SURE = log(2e-6)  # a chance below which rows are totals
_WORD, _ODD = log(1e-4), log(0.02)  # what a label adds to it
_LAST, _FIRST = log(0.02), log(0.2)  # and a place at an end of the table
_LEADING = 12  # columns from which a search starts
_GIVE_UP = 8  # the chance at which a chain of subtotals is no longer followed


@dataclass(frozen=True)
class Marks:
    """What the labels say of each row.

    `words` has a code for each word such as "All", and -1 for none. `odd` rows lack a label or have one of their
    own. `groups` has for each column of labels their codes, where "North total" has that of "North".
    """

    words: Ints
    odd: Bools
    groups: Sequence[Ints]

    def take(self, rows: Ints) -> Marks:
        return Marks(self.words[rows], self.odd[rows], [codes[rows] for codes in self.groups])


def _by_group(tallies: Floats, codes: Ints) -> Floats:
    return np.column_stack([np.bincount(codes, column) for column in tallies.T])


def _labelled(numbers: Numbers, marks: Marks) -> Iterator[Ints]:
    """Compare the rows that have one mark with the rows above them, those below, all others, and their groups."""
    worded = marks.words >= 0
    kinds = [(marks.words == word, worded, _WORD) for word in np.unique(marks.words[worded])]
    for chosen, marked, label in [*kinds, (marks.odd & ~worded, marks.odd | worded, _ODD)]:
        rows, bounds = np.flatnonzero(chosen), np.r_[-1, np.flatnonzero(marked), numbers.rows]
        if not len(rows):
            continue
        place, plain, above = bounds.searchsorted(rows), numbers.tallies * ~marked[:, None], numbers.above
        others = [
            np.tile(plain.sum(axis=0), (len(rows), 1)),
            above[rows] - above[bounds[place - 1] + 1],
            above[bounds[place + 1]] - above[rows + 1],
            *(_by_group(plain, codes)[codes[rows]] for codes in marks.groups),
        ]
        sums = np.min([numbers.chances(rows, each, marked=label == _WORD) for each in others], axis=0)
        means = np.min([numbers.chances_of_means(rows, each, label == _WORD) for each in others], axis=0)
        chances = np.minimum(sums, means)
        chances += log(min(len(others), 4))
        found = np.isfinite(chances)
        if 3 * found.sum() >= 2 * len(rows) and chances[found].sum() + label < _SURE:
            # A mark that is no word may also be a value that is missing.
            yield rows if label == _WORD else rows[found if found.all() else chances < log(0.01)]
        elif (sure := chances + log(len(rows)) < _SURE).any():
            yield rows[sure]


def _of_all(numbers: Numbers, marks: Marks) -> Iterator[Ints]:
    """Look for a row that is the sum of all others, wherever it is."""
    rest = numbers.above[-1] - numbers.tallies
    rows = np.flatnonzero(numbers.matches(np.arange(numbers.rows), rest).any(axis=1))
    last, first = rows == numbers.rows - 1, rows == 0
    places = np.where(last, _LAST, np.where(first, _FIRST, log(numbers.rows)))
    chances = (
        numbers.chances(rows, rest[rows], together=False)
        + places
        + _FIRST * (marks.odd[rows] & (first | last))
    )
    # With a word, it is enough that every number agrees.
    matches, parts = numbers.matches(rows, rest[rows]), rest[rows, numbers.width : -1]
    agrees = (matches | ~numbers.present[rows]).all(axis=1) & (matches & (parts >= 2)).any(axis=1)
    alone = (marks.words[rows] >= 0) & ((marks.words >= 0).sum() == 1)
    chances[agrees & alone & (first | last)] = -np.inf
    if len(rows) and chances.min() < _SURE:
        yield rows[[chances.argmin()]]


def _chain(numbers: Numbers, column: int, upwards: bool) -> tuple[Ints, Floats]:
    """Return the likeliest rows, and their tallies, of which each sums those since the one before.

    One row may lie between a subtotal and the next group, as a total of a higher level does.
    """
    last = numbers.rows - 1
    values = numbers.values[:: -1 if upwards else 1, column]
    before = numbers.above[-1] - numbers.above[::-1] if upwards else numbers.above
    # The sum of the rows before the group that a row would be the total of.
    order = np.flatnonzero(values)
    starts = before[order, column] - values[order]
    order, starts = order[(by_start := starts.argsort(kind="stable"))], starts[by_start]
    slack = float(numbers.tolerance(np.abs(values).max(), numbers.rows, column))
    best: dict[int, tuple[float, int, int]] = {-1: (0, -1, 0)}  # by row: chance, the total before, the start
    waiting = [-1]
    while waiting:
        done = heapq.heappop(waiting)
        for start in range(done + 1, min(done + 3, last)):
            low, high = starts.searchsorted(before[start, column] + np.array([-slack, slack]))
            rows = np.sort(order[low:high][order[low:high] > start])
            error = np.abs(before[rows, column] - before[start, column] - values[rows])
            rows = rows[error <= numbers.tolerance(values[rows], rows - start, column)][:4]
            if not len(rows):
                continue
            chances = numbers.chances(last - rows if upwards else rows, before[rows] - before[start], False)
            chances += best[done][0] + np.log(2 * (rows - start) * (start - done))
            for row, chance in zip(rows.tolist(), chances.tolist(), strict=True):
                if chance < best.get(row, (_GIVE_UP,))[0]:
                    if row not in best:
                        heapq.heappush(waiting, row)
                    best[row] = (chance, done, start)
    row, links = min(best, key=lambda row: best[row][0] - 4 * (row >= last - 1 and row > 0)), []
    while row >= 0:
        links.append((row, best[row][2]))
        row = best[row][1]
    rows, first = np.array(links[::-1], int).reshape(-1, 2).T
    return last - rows if upwards else rows, before[rows] - before[first]


def _chained(numbers: Numbers, marks: Marks) -> Iterator[Ints]:
    """Look for subtotals below their groups or above them. A lone one is the sum of all rows on one side."""
    for column in range(min(numbers.width, _LEADING)):
        for upwards in (False, True):
            rows, tallies = _chain(numbers, column, upwards)
            if not len(rows):
                continue
            chances = numbers.chances(rows, tallies) + np.log(2 * tallies[:, -1])
            whole = tallies[:, -1].sum() + len(rows) >= numbers.rows - 1
            # A row that follows by chance does not match in all the columns in which the best one does.
            matches = numbers.matches(rows, tallies)
            alike = (matches | (numbers.values[rows] == 0))[:, matches[chances.argmin()]].all(axis=1)
            if whole and chances.sum() < _SURE:
                yield rows[alike | (chances < 0)]
            elif chances.cumsum().min() < _SURE - log(2 * numbers.width):
                count = (chances + 2).cumsum().argmin() + 1
                yield rows[:count][(alike | (chances < _SURE))[:count]]


def _of_groups(numbers: Numbers, marks: Marks) -> Iterator[Ints]:
    """Look for rows that are the sums of the others with their label."""
    for codes in marks.groups:
        rest = _by_group(numbers.tallies, codes)[codes] - numbers.tallies
        rows = np.flatnonzero(numbers.matches(np.arange(numbers.rows), rest).any(axis=1) & (rest[:, -1] > 1))
        rows = rows[numbers.chances(rows, rest[rows], together=False).argsort()]
        rows = rows[np.unique(codes[rows], return_index=True)[1]]
        if not len(rows):
            continue
        chances = numbers.chances(rows, rest[rows]) + np.log(rest[rows, -1] + 1)
        count = int(np.count_nonzero(np.bincount(codes) > 2))
        if 2 * len(rows) > count and chances.sum() + ways(count, len(rows)) < _SURE - log(len(marks.groups)):
            yield rows if len(rows) == count else rows[chances < log(0.01)]
        elif (sure := chances + log(count * len(marks.groups)) < _SURE).any():
            yield rows[sure]


def _of_neighbours(numbers: Numbers, marks: Marks) -> Iterator[Ints]:
    """Compare the largest rows, and those with a word of their own, with every run of rows next to them."""
    words, counts = np.unique(marks.words[marks.words >= 0], return_counts=True)
    worded = np.flatnonzero(np.isin(marks.words, words[counts <= 2])).tolist()
    for row in {*np.abs(numbers.values[:, :_LEADING]).argmax(axis=0).tolist(), *worded}:
        runs = np.vstack(
            [numbers.above[row] - numbers.above[:row], numbers.above[row + 2 :] - numbers.above[row + 1]]
        )
        total = numbers.values[row]
        runs = runs[
            ((np.abs(runs[:, : numbers.width] - total) <= 0.021 * np.abs(total)) & (total != 0)).any(axis=1)
        ]
        chances = numbers.chances(np.full(len(runs), row), runs, together=False) + np.log(2 * runs[:, -1])
        if len(runs) and chances.min() + (log(0.001) if row in worded else log(numbers.rows)) < _SURE:
            yield np.array([row])


def _independent(values: Floats) -> Floats:
    """Leave out the columns that are empty, or an earlier one in another unit: they would match twice."""
    sample = np.nan_to_num(values[:: len(values) // 1000 + 1].clip(-1e100, 1e100))
    shapes = sample / (np.abs(sample).sum(axis=0) + 1e-200)
    kept: list[int] = []
    for column in np.flatnonzero(~np.isnan(values).all(axis=0)).tolist():
        recent = shapes[:, kept[-_LEADING:]]
        differences = np.abs(recent - shapes[:, [column]]) - 0.01 * np.abs(recent)
        if not shapes[:, column].any() or (differences.max(axis=0) > 0).all():
            kept.append(column)
    return values[:, kept]


def find_sums(values: Floats, marks: Marks, may_have_more: Callable[[Ints], bool]) -> Ints:
    """Return the rows that are totals of others. Each find is taken out, which shows the totals of totals."""
    values = _independent(values)
    left = filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    while len(left) > 2:
        numbers, own = Numbers(values[left]), marks.take(left)
        searches = (_labelled, _of_all, _chained, _of_groups, _of_neighbours)
        found = next((rows for search in searches for rows in search(numbers, own) if len(rows)), None)
        if found is None:
            break
        if not may_have_more(left := np.delete(left, found)):
            break
    return np.setdiff1d(filled, left, assume_unique=True)


def may_hide_sum(column: Floats) -> bool:
    """Say quickly whether a long column may have a sum of more rows than a search of its first ones would find."""
    sample = np.abs(column[:: len(column) // 2000 + 1])
    low, high = np.fmin.reduce(column), np.fmax.reduce(column)
    if not (np.isfinite(low) and np.isfinite(high) and (sample > 0).any()):
        return False
    extreme, signed = high if high > -low else low, low < 0 < high
    outlying = abs(extreme) > (10 if signed else 100) * np.quantile(sample[sample > 0], 0.75)
    if not outlying and not signed:
        return False
    half = (whole if np.isfinite(whole := column.sum()) else np.nansum(column)) / 2
    if half and (np.abs(column[[0, -1]] - half) <= 1e-3 * abs(half)).any():
        return True
    if not outlying or abs(extreme) > 0.04 * abs(half):
        return bool(outlying)
    row = int(np.argmax(column == extreme))
    unit, most = steps(np.nan_to_num(column[:2000]))[0], len(column) // 20
    for side in (column[:row][::-1], column[row + 1 :]):
        errors = np.abs(np.nancumsum(side[:most]) - extreme)
        if len(errors) and errors.min() <= unit * np.sqrt(errors.argmin() + 1) + 1e-9 * abs(extreme):
            return True
    return False
