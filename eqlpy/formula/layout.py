"""What each predictor is, which columns each term then gets, and how any rows are encoded into them."""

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
from eqlpy.errors import ArgumentError, FormulaError, InputError, did_you_mean, warn
from eqlpy.formula.contrasts import Coding, contrast_coding, indicators, scheme_named
from eqlpy.formula.deparse import deparse, variable_name
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.levels import LOGICAL_LEVELS, used_levels, with_fitted_levels, with_levels
from eqlpy.formula.limits import MAX_CODING, MAX_COLUMNS, MAX_LEVELS
from eqlpy.formula.lookalikes import doubt_about
from eqlpy.formula.parser import parse_expression
from eqlpy.formula.scopes import expect_factor
from eqlpy.formula.table import read_value
from eqlpy.formula.terms import Terms
from eqlpy.formula.values import (
    Contrast,
    Factor,
    Numbers,
    Refusal,
    Value,
    blame,
    check_size,
    matrix,
    numbers,
    refuse_infinite,
)
from eqlpy.matrix import ModelMatrix, Sparse, TermColumns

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
    coding: Sparse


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
    largest = 0  # the columns of the factor that a solver can eliminate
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
        if matrices and all(
            width == 1 for label, width in zip(term, widths, strict=True) if label not in matrices
        ):
            largest = max(largest, min(math.prod(widths), MAX_LEVELS))
        _check_width(term, widths, len(names) - largest)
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
            f"{MAX_COLUMNS:,} columns, beside one factor of up to {MAX_LEVELS:,} levels. Leave out columns of "
            "identifiers, convert numbers that were read as text, or use fewer interactions."
        )


def _cross(term: Sequence[str], widths: Sequence[int], matrices: Mapping[str, Sparse]) -> Sparse:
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


def _is_logical(value: Value) -> bool:
    return isinstance(value, Numbers) and value.kind == "logical" and value.values.shape[1:] in ((), (1,))


def learn_variable(label: str, value: Value, keep: Ints | None, contrast: Contrast | None) -> Variable:
    """Find a predictor's columns, or the levels that it has in the kept rows."""
    if _is_logical(value):
        # As in R, a boolean keeps both levels even if only one occurs.
        return FactorVariable(LOGICAL_LEVELS, contrast or Contrast("treatment"), logical=True)
    if isinstance(value, Numbers):
        if contrast is not None:
            raise Refusal("contrasts are for factors, but this is numeric. Put it in factor().")
        width = matrix(value).shape[1]
        return NumericVariable(
            ("",) if width == 1 else value.column_names or tuple(map(str, range(1, width + 1)))
        )
    levels = used_levels(value, keep)
    if len(levels) < 2:
        raise Refusal(
            f"a factor needs two levels, but the rows in use have only one level, {levels[0]!r}. "
            "Take it out of the formula."
        )
    if value.is_text and (doubt := doubt_about(label, levels, made=not value.column)):
        warn(doubt)
    return FactorVariable(
        levels, contrast or value.contrast or Contrast("poly" if value.ordered else "treatment")
    )


def fitted_columns(variable: Variable, value: Value) -> Floats | Ints:
    """Return a matrix of numbers, or codes in which -1 stands for NA and for levels that were dropped."""
    if isinstance(variable, NumericVariable):
        return matrix(value)
    if isinstance(value, Factor):
        return with_levels(value, variable.levels).codes
    return (value.values.ravel() == 1).view(np.int8)


def new_columns(variable: Variable, value: Value) -> Floats | Ints:
    """Do as `fitted_columns`, after checking that new values are of the fit's type and levels."""
    blank = value.missing().all()
    if isinstance(variable, NumericVariable):
        if blank:
            return np.full((len(value), len(variable.suffixes)), np.nan)
        if _is_logical(value):
            raise Refusal("the fit had numbers, but these are booleans.")
        if (width := matrix(value).shape[1]) != len(variable.suffixes):
            raise Refusal(f"there are {width} columns, but the fit had {len(variable.suffixes)}.")
    elif not variable.logical or blank:
        value = with_fitted_levels(expect_factor(value), variable.levels)
    elif not _is_logical(value):
        raise Refusal("the fit had booleans, so give True and False.")
    return fitted_columns(variable, value)


def read_contrasts(contrasts: object, terms: Terms, evaluator: Evaluator) -> dict[str, Contrast]:
    """Return the user's contrasts by the labels of their variables."""
    if contrasts is None:
        return {}
    if not isinstance(contrasts, Mapping):
        raise ArgumentError('contrasts must be a dict by factor, such as {"group": "contr.sum"}.')
    labels = {variable_name(terms.variables[label]): label for label in terms.predictors}
    labels.update((label, label) for label in terms.predictors)
    found = {}
    for key, given in contrasts.items():
        name = str(key)
        if label := labels.get(name) or labels.get(respelt(name)):
            with blame(f"the contrasts of {label}", evaluator.index):
                found[label] = _read_contrast(given, evaluator)
            continue
        message = f"contrasts names {name!r}, which is not a predictor of the model."
        if name not in evaluator.scope.table:
            raise InputError(message + did_you_mean(name, labels))
        warn(f"{message} It is ignored.{did_you_mean(f'factor({name})', set(labels) & {f'factor({name})'})}")
    return found


def respelt(name: str) -> str:
    try:
        return deparse(parse_expression(name))
    except FormulaError:
        return name


def _read_contrast(given: object, evaluator: Evaluator) -> Contrast:
    if isinstance(given, str) and "(" not in given:
        return Contrast(scheme_named(given))
    value = evaluator.evaluate(parse_expression(given)) if isinstance(given, str) else read_value(given)
    rows = tuple(map(str, given.index)) if isinstance(given, pd.DataFrame | pd.Series) else ()
    return Contrast(Numbers(matrix(value).copy(), column_names=numbers(value).column_names), row_names=rows)
