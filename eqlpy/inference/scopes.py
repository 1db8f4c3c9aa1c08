"""The `scope` of `drop1`, `add1` and `step`: which terms to try."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from eqlpy.core.fit import Fit
from eqlpy.errors import ArgumentError, InputError, did_you_mean
from eqlpy.formula import Terms
from eqlpy.formula.deparse import deparse_formula
from eqlpy.formula.parser import parse_formula
from eqlpy.formula.update import (
    Spelling,
    Term,
    addable,
    droppable,
    labelled_terms,
    spelt_terms,
    terms_of,
    update_formula,
)

# A formula, a fit, or labels of terms; for `step` also a dict of a lower and an upper one.
TermScope: TypeAlias = Any


def _is_formula(scope: TermScope) -> bool:
    return isinstance(scope, str) and "~" in scope


def formula_of(fit: Fit, index: int = 0) -> str:
    """Return the formula of one part, with ``.`` written out."""
    parsed = parse_formula(fit.full_formula)
    return deparse_formula(
        replace(parsed, parts=(parsed.parts + parse_formula("~ 1 | 1").parts)[index : index + 1])
    )


def read_scope(formula: str, scope: TermScope) -> Terms:
    """Return the terms of a formula, in which ``.`` is those of `formula`, of a fit, or of a list of labels."""
    if isinstance(scope, Fit):
        scope = scope.full_formula
    if _is_formula(scope):
        return terms_of(update_formula(formula, scope))
    labels = [scope] if isinstance(scope, str) else scope
    listed = isinstance(labels, Sequence | np.ndarray | pd.Index)
    if not (listed and all(isinstance(label, str) for label in labels)):
        raise ArgumentError(
            f'scope must be a formula such as "~ . + x", or a list of terms, not {scope!r:.60}.'
        )
    if any("~" in label.split("`")[0] for label in labels):
        raise ArgumentError(
            "A list in scope holds terms, not formulas. Give step its two bounds as "
            '{"lower": "~ 1", "upper": "~ a + b"}.'
        )
    return terms_of("~ " + (" + ".join(labels) or "1"))


def _in_given_order(formula: str, scope: TermScope) -> dict[Term, Spelling]:
    """Return a scope's terms. Those of a list keep its order, and those of a formula take R's."""
    terms = spelt_terms(read_scope(formula, scope))
    if isinstance(scope, str | Fit):
        return terms
    return {term: spelt for item in scope for term, spelt in spelt_terms(terms_of(f"~ {item}")).items()}


def announce(move: str, trace: bool) -> None:
    """Say which term is being tried, as MASS does."""
    if trace:
        print(f"trying {move}", file=sys.stderr)


def check_in_model(formula: str, terms: Mapping[Term, Spelling], argument: str) -> None:
    own = labelled_terms(terms_of(formula))
    for term, (label, _) in terms.items():
        if term not in own:
            raise InputError(
                f"{argument} has the term {label}, which is not in the model {formula}."
                + did_you_mean(label, own.values())
            )


def terms_to_drop(formula: str, scope: TermScope) -> list[Term]:
    """Return the terms of `scope`, or without one, those that lie within no other."""
    if scope is None:
        return droppable(labelled_terms(terms_of(formula)))
    terms = _in_given_order(formula, scope)
    check_in_model(formula, terms, "scope")
    return list(terms)


def terms_to_add(formula: str, scope: TermScope) -> dict[Term, Spelling]:
    """Return the terms of a list, or those of a formula that the model lacks and has the margins of."""
    terms, own = {} if scope is None else _in_given_order(formula, scope), terms_of(formula)
    if _is_formula(scope) or isinstance(scope, Fit):
        terms = {term: terms[term] for term in addable(labelled_terms(own), terms)}
    if not terms:
        raise InputError(f'scope has no term to add to {formula}. Give one, as in "~ . + x" or "~ .^2".')
    return terms
