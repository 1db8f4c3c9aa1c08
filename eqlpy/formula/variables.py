"""Learns what each predictor is from the rows of a fit, and then turns any rows into its codes or numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.errors import ArgumentError, FormulaError, InputError, did_you_mean, warn
from eqlpy.formula.contrasts import scheme_named
from eqlpy.formula.deparse import deparse, variable_name
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.layout import FactorVariable, NumericVariable, Variable
from eqlpy.formula.levels import LOGICAL_LEVELS, stray_words, used_levels, with_fitted_levels, with_levels
from eqlpy.formula.parser import parse_expression
from eqlpy.formula.reading import read_value
from eqlpy.formula.scope import expect_factor
from eqlpy.formula.terms import Terms
from eqlpy.formula.values import Contrast, Factor, Numbers, Refusal, Value, blame, matrix, numbers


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
    if value.is_text and (words := stray_words(levels)):
        warn(
            f"{label} is treated as a factor of {len(levels):,} levels, but all except "
            f"{', '.join(map(repr, words))} are numbers. Use as.numeric() or factor() to say which is meant."
        )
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


def read_contrasts(contrasts: Any, terms: Terms, evaluator: Evaluator) -> dict[str, Contrast]:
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


def _read_contrast(given: Any, evaluator: Evaluator) -> Contrast:
    if isinstance(given, str) and "(" not in given:
        return Contrast(scheme_named(given))
    value = evaluator.evaluate(parse_expression(given)) if isinstance(given, str) else read_value(given)
    rows = tuple(map(str, given.index)) if isinstance(given, pd.DataFrame | pd.Series) else ()
    return Contrast(Numbers(matrix(value).copy(), column_names=numbers(value).column_names), row_names=rows)
