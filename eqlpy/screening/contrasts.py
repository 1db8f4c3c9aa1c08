"""The orthogonal contrasts of a two-level design, and the effects that each of them stands for."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.errors import FormulaError, InputError, did_you_mean
from eqlpy.formula import parse_formula
from eqlpy.formula.terms import expand_terms

MAX_RUNS = 1024
Word: TypeAlias = tuple[int, ...]  # an effect, as the positions of its factors


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Orthogonal columns of ±1, the main effects first."""

    factors: tuple[str, ...]
    columns: Floats  # shape (runs, contrasts); the first are the `factors`
    words: tuple[Word, ...]  # the effect that names each column, and is equal to it
    aliases: tuple[
        tuple[str, ...], ...
    ]  # other effects of low order that equal it, or after "-" its negative
    regular: bool  # any two effects are either orthogonal or fully aliased
    constant: tuple[str, ...]  # the effects of a formula that are aliased with the intercept

    @property
    def n_runs(self) -> int:
        return len(self.columns)

    def __len__(self) -> int:
        return len(self.words)

    def __hash__(self) -> int:
        return hash(self.columns.tobytes())

    def __eq__(self, other: object) -> bool:
        """Designs with the same columns have the same critical values, whatever their names."""
        return isinstance(other, Contrasts) and np.array_equal(self.columns, other.columns)

    @property
    def names(self) -> list[str]:
        return [_spell(self.factors, word) for word in self.words]

    @property
    def chains(self) -> list[str]:
        return [" = ".join([name, *others]) for name, others in zip(self.names, self.aliases, strict=True)]

    @property
    def saturated(self) -> bool:
        return len(self) == self.n_runs - 1

    def up_to_order(self, order: int) -> Bools:
        """Mark the contrasts that hold an effect of at most `order` factors."""
        products = _products(_bits(self.columns[:, : len(self.factors)]), self.n_runs, order)
        return np.array([_unsigned(bits, self.n_runs) in products for bits in _bits(self.columns)])

    def coefficients(self, y: Floats) -> Floats:
        """Return the least-squares coefficients of each row of `y`, with zero for what is only rounding."""
        found = (y - y.mean(axis=1, keepdims=True)) @ self.columns / self.n_runs
        return np.where(np.abs(found) > rounding(y), found, 0.0)

    def find(self, effect: object, argument: str) -> tuple[int, float]:
        """Return the contrast of an effect under any of its aliases, and the sign between the two."""
        word = self._read(effect, argument)
        column = self.columns[:, word].prod(axis=1)
        overlap = column @ self.columns / self.n_runs
        if abs(overlap[best := int(np.abs(overlap).argmax())]) == 1:
            return best, float(overlap[best])
        if abs(column.mean()) == 1:
            raise InputError(f"{argument} names {effect}, which is aliased with the intercept.")
        raise InputError(f"{argument} names {effect}, which is not an orthogonal contrast of this design.")

    def mark(self, effects: object, argument: str) -> Bools:
        """Mark the contrasts of a list of effects, or of those in a text such as ``"A + B:C"``."""
        if isinstance(effects, str) and effects.strip("~ ") == "1":
            effects = []
        elif isinstance(effects, str):
            effects = [effects] if effects in self.factors else _terms(effects, self.factors) or [effects]
        if not isinstance(effects, Iterable):
            raise InputError(f"{argument} must be a list of effects, such as ['A', 'A:B'], not {effects!r}.")
        marks = np.zeros(len(self), dtype=bool)
        marks[[self.find(effect, argument)[0] for effect in effects]] = True
        return marks

    def _read(self, effect: object, argument: str) -> list[int]:
        text = str(effect)
        terms = _term_factors(text, ())
        spellings = [[text], [f"`{text}`"], text.split(":"), *(terms if len(terms) == 1 else ()), list(text)]
        for parts in spellings:
            if parts and len(set(parts)) == len(parts) and set(parts) <= set(self.factors):
                return [self.factors.index(part) for part in parts]
        raise InputError(
            f"{argument} names {effect!r}, which is not an effect of the factors {', '.join(self.factors):.200}."
            + did_you_mean(text, self.names)
        )


def rounding(y: Floats) -> Floats:
    """Return, for each row, the size below which a contrast or a residual counts as zero."""
    return 16 * np.finfo(float).eps * np.abs(y).max(axis=1, keepdims=True)


def _term_factors(text: str, columns: Sequence[str]) -> list[Sequence[str]]:
    try:
        return list(expand_terms(None, parse_formula("~" + text.lstrip("~ ")).parts[0], columns).terms)
    except FormulaError:
        return []


def _terms(text: str, columns: Sequence[str]) -> list[str]:
    return [":".join(term) for term in _term_factors(text, columns)]


def _spell(factors: Sequence[str], word: Word) -> str:
    return ":".join(factors[j] for j in word)


def _bits(columns: Floats) -> list[int]:
    """Hold each column as an integer with a bit set for each -1, so that a product is an exclusive or."""
    return [int.from_bytes(np.packbits(c < 0, bitorder="little").tobytes(), "little") for c in columns.T]


def _unsigned(bits: int, n: int) -> int:
    return bits ^ (2**n - 1) if bits & 1 else bits


def _products(factors: Sequence[int], n: int, order: int) -> dict[int, Word]:
    """Return a shortest word for each distinct product, stopping once there are too many to be orthogonal."""
    found: dict[int, Word] = {0: ()}
    for length in range(min(order, len(factors))):
        for bits, word in [item for item in found.items() if len(item[1]) == length]:
            for j, factor in enumerate(factors):
                found.setdefault(_unsigned(bits ^ factor, n), tuple(sorted((*word, j))))
        if len(found) > n:
            break
    return found


def _refuse_unbalanced(names: Sequence[str], columns: Floats, advice: str) -> None:
    n = len(columns)
    for name, high in zip(names, (columns > 0).sum(axis=0), strict=True):
        if 2 * high != n:
            raise InputError(
                f"The design is not orthogonal: {name} has {n - high} runs at one level and {high} at the "
                f"other, where each needs half. {advice}"
            )
    overlap = np.triu(columns.T @ columns / n, 1)
    i, j = divmod(int(np.abs(overlap).argmax()), len(overlap))
    if abs(overlap[i, j]) == 1:
        raise InputError(
            f"{names[i]} and {names[j]} are aliased: they change together in every run, so their effects "
            "cannot be told apart. Take one of them out of the formula."
        )
    if overlap[i, j]:
        raise InputError(
            f"The design is not orthogonal: {names[i]} and {names[j]} are partly aliased, with a correlation "
            f"of {overlap[i, j]:.3g}. {advice}"
        )


def build_contrasts(
    factors: Sequence[str], levels: Floats, terms: Sequence[Word] = (), advice: str = ""
) -> Contrasts:
    """Find the contrasts of factors coded ±1. The interactions in `terms` come first in their alias chains.

    In a regular design every product of factors is a contrast. In another, only the factors and `terms` are.

    >>> half = full_factorial(8).columns[:, [0, 1, 2, 6]]
    >>> build_contrasts("ABCD", half).chains
    ['A', 'B', 'C', 'D', 'A:B = C:D', 'A:C = B:D', 'A:D = B:C']
    """
    n, k = levels.shape
    if not 4 <= n <= MAX_RUNS:
        raise InputError(f"Screening needs from 4 to {MAX_RUNS:,} runs, but there are {n:,}.")
    _refuse_unbalanced(factors, levels, advice or "Fit such data with lm or dglm.")
    bits = _bits(levels)

    def product(word: Word) -> int:
        return functools.reduce(operator.xor, (bits[j] for j in word))

    shortest = _products(bits, n, k)
    regular = len(shortest) <= n and all(2 * key.bit_count() == n for key in shortest if key)
    mains = [(j,) for j in range(k)]
    named: dict[int, Word] = {}
    for word in [*mains, *terms, *(filter(None, shortest.values()) if regular else ())]:
        if key := _unsigned(product(word), n):
            named.setdefault(key, word)
    words = sorted(named.values(), key=lambda word: (len(word), word))
    columns = np.column_stack([levels[:, word].prod(axis=1) for word in words])
    if not regular:
        way_out = "In a design that is not a regular fraction, take the interaction out of the formula."
        _refuse_unbalanced([_spell(factors, word) for word in words], columns, way_out)
    others: dict[Word, list[str]] = {word: [] for word in words}
    longest = 3 if max(map(len, words)) > 2 and k <= 32 else 2
    asked = set(terms)
    constant = tuple(_spell(factors, word) for word in terms if not _unsigned(product(word), n))
    listed = {*asked, *(w for order in range(2, longest + 1) for w in combinations(range(k), order))}
    for word in sorted(listed, key=lambda word: (len(word), word)):
        name = named.get(_unsigned(product(word), n))
        if name and name != word and (word in asked or len(word) <= max(2, len(name))):
            others[name].append("-" * (product(word) != product(name)) + _spell(factors, word))
    return Contrasts(
        tuple(factors), columns, tuple(words), tuple(map(tuple, others.values())), regular, constant
    )


@functools.cache
def full_factorial(n_runs: int) -> Contrasts:
    """Return the contrasts of the factors A, B, ... in standard order."""
    k = n_runs.bit_length() - 1
    if n_runs != 2**k or not 4 <= n_runs <= MAX_RUNS:
        raise InputError(
            f"A full factorial has 4, 8, 16, ... or {MAX_RUNS:,} runs, not {n_runs:,}. "
            "For another design, pass the table of its factors."
        )
    levels = (np.arange(n_runs)[:, None] >> np.arange(k) & 1) * 2.0 - 1
    return build_contrasts("ABCDEFGHJK"[:k], levels)  # I is the identity
