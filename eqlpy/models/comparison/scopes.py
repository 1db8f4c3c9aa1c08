"""The `scope` of `drop1`, `add1` and `step`: which terms to try."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.errors import ArgumentError, InputError, did_you_mean
from eqlpy.formula import Terms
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

if TYPE_CHECKING:
    from eqlpy.models.comparison.comparing import Comparable


def _is_formula(scope: Any) -> bool:
    return isinstance(scope, str) and "~" in scope


def read_scope(fit: Comparable, scope: Any) -> Terms:
    """Return the terms of a formula, in which ``.`` is the fit's, of another fit, or of a list of labels."""
    if hasattr(scope, "_record"):
        scope = scope._record.formula
    if _is_formula(scope):
        return terms_of(update_formula(fit._record.formula, scope))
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


def _in_given_order(fit: Comparable, scope: Any) -> dict[Term, Spelling]:
    """Return a scope's terms. Those of a list keep its order, and those of a formula take R's."""
    terms = spelt_terms(read_scope(fit, scope))
    if isinstance(scope, str) or hasattr(scope, "_record"):
        return terms
    return {term: spelt for item in scope for term, spelt in spelt_terms(terms_of(f"~ {item}")).items()}


def check_in_model(fit: Comparable, terms: Mapping[Term, Spelling], argument: str) -> None:
    own = labelled_terms(terms_of(fit._record.formula))
    for term, (label, _) in terms.items():
        if term not in own:
            raise InputError(
                f"{argument} has the term {label}, which is not in the model {fit.formula}."
                + did_you_mean(label, own.values())
            )


def terms_to_drop(fit: Comparable, scope: Any) -> list[Term]:
    """Return the terms of `scope`, or without one, those that lie within no other."""
    if scope is None:
        return droppable(labelled_terms(terms_of(fit._record.formula)))
    terms = _in_given_order(fit, scope)
    check_in_model(fit, terms, "scope")
    return list(terms)


def terms_to_add(fit: Comparable, scope: Any) -> dict[Term, Spelling]:
    """Return the terms of a list, or those of a formula that the model lacks and has the margins of."""
    terms, own = {} if scope is None else _in_given_order(fit, scope), terms_of(fit._record.formula)
    if _is_formula(scope) or hasattr(scope, "_record"):
        terms = {term: terms[term] for term in addable(labelled_terms(own), terms)}
    if not terms:
        raise InputError(f'scope has no term to add to {fit.formula}. Give one, as in "~ . + x" or "~ .^2".')
    return terms
