"""Which columns each term gets, given its variables' levels, and how rows are encoded into them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.errors import FormulaError
from eqlpy.formula.contrasts import Coding, contrast_coding, indicators
from eqlpy.formula.limits import MAX_CODING, MAX_COLUMNS
from eqlpy.formula.terms import Terms
from eqlpy.formula.values import Contrast, Refusal, blame, check_size, refuse_infinite
from eqlpy.matrix import ModelMatrix, TermColumns

_NO_ROWS = pd.RangeIndex(0)


@dataclass(frozen=True)
class NumericVariable:
    """`suffixes` end the names of its columns."""

    suffixes: tuple[str, ...]


@dataclass(frozen=True)
class FactorVariable:
    levels: tuple[str, ...]
    contrast: Contrast
    logical: bool = False


Variable = NumericVariable | FactorVariable


@dataclass(frozen=True)
class TermLayout:
    """A term's variables by their labels, and the `coding` of `TermColumns` if there are factors."""

    label: str
    numeric: tuple[str, ...]
    factors: tuple[tuple[str, int], ...]
    coding: Any


@dataclass(frozen=True)
class Layout:
    intercept: bool
    terms: tuple[TermLayout, ...]
    column_names: tuple[str, ...]
    assign: tuple[int, ...]

    def encode(
        self, columns: Mapping[str, Any], index: pd.Index, keep: Ints | None, finite: bool = True
    ) -> ModelMatrix:
        """Encode the rows at `keep`, from the codes of each factor and the matrix of each other variable."""
        n_products = sum(
            math.prod(columns[v].shape[1] for v in t.numeric) for t in self.terms if t.numeric[1:]
        )
        if n_products:
            with blame("the interactions", index):
                check_size(len(index), n_products)
        terms = [TermColumns()] * self.intercept + [
            _encode_term(term, columns, index, keep, finite) for term in self.terms
        ]
        return ModelMatrix.from_terms(len(index), terms, keep)


def _encode_term(
    term: TermLayout, columns: Mapping[str, Any], index: pd.Index, keep: Ints | None, finite: bool
) -> TermColumns:
    values: list[Floats] = list(columns[term.numeric[0]].T) if term.numeric else []
    for label in term.numeric[1:]:
        with np.errstate(all="ignore"), blame(term.label, index):
            values = [value * column for column in columns[label].T for value in values]
            for value in values if finite else ():
                refuse_infinite(value, keep)
    if not term.factors:
        return TermColumns(values)
    (first, n_cells), *others = term.factors
    codes = columns[first]
    for label, n_levels in others:
        codes = codes + n_cells * columns[label].astype(np.intp)
        n_cells *= n_levels
    return TermColumns(values, codes, n_cells, term.coding)


def _full_factors(terms: Terms, variables: Mapping[str, Variable]) -> Iterator[set[str]]:
    """Yield, for each term, the factors that get all their indicators in place of contrasts.

    A factor gets contrasts if the term without it is empty or lies within an earlier term. Without an
    intercept, the first factor met gets all its indicators.
    """
    # The earlier terms that hold each variable, as the bits of an integer.
    holders: defaultdict[str, int] = defaultdict(int)
    constant_spanned = terms.intercept
    for position, term in enumerate(terms.terms):
        factors = [label for label in term if isinstance(variables.get(label), FactorVariable)]
        full = {f for f in factors if not reduce(int.__and__, (holders[v] for v in term if v != f), -1)}
        if factors and not constant_spanned and term != (terms.response,):
            full.add(factors[0])
            constant_spanned = True
        yield full
        for label in term:
            holders[label] |= 1 << position


def plan_layout(terms: Terms, variables: Mapping[str, Variable]) -> Layout:
    """Name and code the columns. This needs the levels and widths of the variables, but no rows."""
    names, assign, layouts = ["(Intercept)"] * terms.intercept, [0] * terms.intercept, []
    codings: dict[tuple[str, bool], Coding] = {}
    for number, (term, full) in enumerate(zip(terms.terms, _full_factors(terms, variables), strict=True), 1):
        if term == (terms.response,):
            continue
        suffixes, matrices = [], {}
        for label in term:
            variable = variables[label]
            if isinstance(variable, NumericVariable):
                suffixes.append(variable.suffixes)
                continue
            if (key := (label, label in full)) not in codings:
                codings[key] = _code_factor(label, variable, label in full)
            matrices[label], given = codings[key]
            suffixes.append(given or tuple(str(i + 1) for i in range(matrices[label].shape[1])))
        widths = [len(some) for some in suffixes]
        _check_width(term, widths, len(names))
        for combination in itertools.product(*reversed(suffixes)):
            names.append(":".join(map(str.__add__, term, reversed(combination))))
        assign += [number] * math.prod(widths)
        numeric = tuple(label for label in term if label not in matrices)
        factors = tuple((label, matrix.shape[0]) for label, matrix in matrices.items())
        coding = _cross(term, widths, matrices) if matrices else None
        layouts.append(TermLayout(":".join(term), numeric, factors, coding))
    return Layout(terms.intercept, tuple(layouts), tuple(names), tuple(assign))


def _code_factor(label: str, variable: FactorVariable, full: bool) -> Coding:
    with blame(label, _NO_ROWS):
        return indicators(variable.levels) if full else contrast_coding(variable.contrast, variable.levels)


def _check_width(term: Sequence[str], widths: Sequence[int], before: int) -> None:
    if before + math.prod(widths) > MAX_COLUMNS:
        raise FormulaError(
            f"With the {math.prod(widths):,} of {':'.join(term):.200}, the model passes the limit of "
            f"{MAX_COLUMNS:,} columns. Leave out columns of identifiers, convert numbers that were read as "
            "text, or use fewer interactions."
        )


def _cross(term: Sequence[str], widths: Sequence[int], matrices: Mapping[str, Any]) -> Any:
    """Return the coding of a term from those of its factors."""
    from scipy import sparse

    numeric = [i for i, label in enumerate(term) if label not in matrices]
    blocks = list(matrices.values())
    if (n_values := math.prod(widths[i] for i in numeric)) > 1:
        blocks.append(sparse.eye_array(n_values, format="csr"))
    if (
        max(math.prod(block.shape[0] for block in blocks), math.prod(block.nnz for block in blocks))
        > MAX_CODING
    ):
        with blame(":".join(term), _NO_ROWS):
            raise Refusal(f"the coding would have more than {MAX_CODING:,} entries. Use fewer levels.")
    coding = reduce(lambda fast, slow: sparse.csr_array(sparse.kron(slow, fast, format="csr")), blocks)
    if n_values == 1:
        return coding
    # The product's columns run through the factors and then the numbers, but R's follow the term's order.
    built = [i for i, label in enumerate(term) if label in matrices] + numeric
    strides = dict(zip(built, np.cumprod([1] + [widths[i] for i in built]), strict=False))
    order = np.zeros(1, dtype=np.intp)
    for i, width in enumerate(widths):
        order = np.add.outer(strides[i] * np.arange(width), order).ravel()
    return coding[:, order]
