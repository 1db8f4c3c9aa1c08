"""Wald and likelihood-ratio tests of nested models, as in R's lmtest."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.arguments import match_arg
from eqlpy.display.anova import AnovaTable, list_models, wrap_formula
from eqlpy.errors import ArgumentError, InputError, did_you_mean, warn
from eqlpy.formula.update import labelled_terms, spelt_terms, terms_of
from eqlpy.inference.covariance import wald_statistic
from eqlpy.inference.deviance_tests import changes, chi_squared_tail, f_test
from eqlpy.models.comparison.comparable import (
    check_nested,
    check_same_distribution,
    check_same_rows,
    is_glm,
    model_of,
    same_offset,
)
from eqlpy.models.comparison.refit import refit
from eqlpy.models.comparison.scopes import terms_to_drop

if TYPE_CHECKING:
    from eqlpy.models.comparison.comparing import Comparable


def _without(fit: Comparable, chosen: Any) -> str:
    """Return the update that removes terms, given by label or by position from 1."""
    terms = terms_of(fit._record.formula)
    labels, spelt = labelled_terms(terms), spelt_terms(terms)
    listed = f"The terms are: {', '.join(labels.values()) or 'none'}."
    removed = []
    for item in chosen if isinstance(chosen, list | tuple | range | np.ndarray) else [chosen]:
        if isinstance(item, numbers.Integral) and not isinstance(item, bool):
            if not 1 <= int(item) <= len(labels):
                raise InputError(f"{fit.formula} has no term {item}; as in R they count from 1. {listed}")
            removed.append(list(labels)[int(item) - 1])
        elif isinstance(item, str):
            named = [term for term, label in labels.items() if label == item]
            named = named or list(labelled_terms(terms_of(f"~ {item}")))
            if not named or not set(named) <= set(labels):
                hint = did_you_mean(item, labels.values()) or f" {listed}"
                raise InputError(f"{fit.formula} has no term {item!r}.{hint}")
            removed += named
        else:
            raise ArgumentError(
                "A model to compare with is a fit, a formula, or the labels or positions of terms to remove, "
                f"not a {type(item).__name__}."
            )
    return ". ~ ." + "".join(f" - {spelt[term].written}" for term in removed)


def _models(first: Comparable, others: Sequence[Any]) -> list[Comparable]:
    """Fit what describes a model as a change to the one before it."""
    if not others:
        terms = terms_of(first._record.formula)
        others = [" - ".join([". ~ .", *(term.written for term in spelt_terms(terms).values())])]
    fits = [first]
    for other in map(model_of, others):
        if not hasattr(other, "_record"):
            is_formula = isinstance(other, str) and "~" in other
            other = refit(fits[-1], other if is_formula else _without(fits[-1], other))
        fits.append(other)
    check_same_rows(fits)
    return fits


def _table(title: str, fits: Sequence[Comparable], columns: dict[str, Any], name: Any) -> pd.DataFrame:
    if name is not None and not callable(name):
        raise ArgumentError("name must be a function that gives the text for a fit.")
    names = [fit._record.formula if name is None else str(name(fit)) for fit in fits]
    table = pd.DataFrame(columns, pd.RangeIndex(1, len(fits) + 1))
    return AnovaTable.of(table, f"{title}\n\n{list_models(names)}")


def _wald(small: Comparable, large: Comparable, vcov: Any) -> float:
    inner, outer = small.coef(), large.coef()
    known, names = small._coefficient_keys(), large._coefficient_keys()
    if not set(known) <= set(names):
        odd = next(name for name, key in zip(inner.dropna().index, known, strict=True) if key not in names)
        raise InputError(
            f"The models {small.formula} and {large.formula} are not nested in their coefficients: only the "
            f"first has {odd}. Use lrtest or anova, which allow another coding."
        )
    if is_glm(small) and is_glm(large) and not same_offset(small, large):
        raise InputError(
            f"The models {small.formula} and {large.formula} differ in their offsets. Use lrtest."
        )
    tested = np.flatnonzero(outer.notna())[[name not in known for name in names]]
    if not len(tested):
        return np.nan
    root = large._root_of(vcov(large) if callable(vcov) else vcov)[tested]
    statistic = wald_statistic(outer.to_numpy()[tested], root)
    if np.isnan(statistic) and np.isfinite(root).all():
        raise InputError(
            f"The covariance of the tested coefficients of {large.formula} is singular. Test fewer of them, "
            "or use another vcov."
        )
    return statistic


def wald_table(first: Comparable, others: Sequence[Any], vcov: Any, test: str, name: Any) -> pd.DataFrame:
    """Test, from the larger of each two neighbours alone, the coefficients that the smaller lacks."""
    test, fits = match_arg(test, ("F", "Chisq"), "test"), _models(first, others)
    if len(fits) > 2 and not (vcov is None or callable(vcov) or isinstance(vcov, str)):
        raise InputError(
            "With more than two models, vcov must be a type, or a function that gives the matrix of a fit."
        )
    pairs = [sorted(pair, key=lambda fit: -fit.df_residual) for pair in pairwise(fits)]
    statistic = np.array([np.nan, *(_wald(small, large, vcov) for small, large in pairs)])
    _check_nested(fits)
    df_residual = [fit.df_residual for fit in fits]
    df = 0 - changes(df_residual)
    if test == "F":
        df_scale = np.array([np.nan, *(large.df_residual for _, large in pairs)])
        statistic, p = f_test(statistic, np.abs(df), 1, df_scale)
    else:
        p = chi_squared_tail(statistic, df)
    return _table(
        "Wald test", fits, {"Res.Df": df_residual, "Df": df, test: statistic, f"Pr(>{test})": p}, name
    )


def _check_nested(fits: Sequence[Any]) -> None:
    for a, b in pairwise(fits):
        if is_glm(a) and is_glm(b):
            check_nested([a, b])
        elif not (a._lies_within(b) or b._lies_within(a)):
            cause = "" if a._law == b._law else ": their distributions differ"
            cause = cause or " in their terms, offsets and links"
            warn(
                f"The models {a.formula} and {b.formula} are not nested{cause}, so a test between them is "
                "not valid."
            )


def log_likelihood(fit: Comparable) -> Any:
    """Return a fit's log-likelihood, or refuse one that has none to compare."""
    value = fit.logLik()
    if np.isnan(value) or value == -np.inf:
        what = "a quasi-likelihood and no likelihood" if np.isnan(value) else "a likelihood of zero"
        raise InputError(f"The model {fit.formula} has {what}. Use anova with test='F', or waldtest.")
    return value


def likelihood_ratio_table(first: Comparable, others: Sequence[Any], name: Any) -> pd.DataFrame:
    """Test each model against the one before by twice the difference of their log-likelihoods."""
    log_likelihood(first)
    fits = _models(first, others)
    values = [log_likelihood(fit) for fit in fits]
    _check_nested(fits)
    check_same_distribution(fits)
    sizes = [value.df for value in values]
    df, statistic = changes(sizes), 2 * np.abs(changes(values))
    columns = {"#Df": sizes, "LogLik": [float(value) for value in values], "Df": df, "Chisq": statistic}
    for i in np.flatnonzero(changes(values) * np.sign(df) < -1e-6 * (1 + np.abs(values))):
        warn(
            f"Of {fits[i - 1].formula} and {fits[i].formula}, the model with more parameters has the lower "
            "likelihood, so their test means nothing: they are not nested, or one did not converge."
        )
    return _table(
        "Likelihood ratio test", fits, columns | {"Pr(>Chisq)": chi_squared_tail(statistic, df)}, name
    )


def deletions_by_likelihood(fit: Comparable, scope: Any, tested: bool, k: float) -> pd.DataFrame:
    """Fit the model without each term of its formula's first part, as R's default ``drop1`` does."""
    own = spelt_terms(terms_of(fit._record.formula))
    terms = [own[term] for term in terms_to_drop(fit, scope)]
    values = [log_likelihood(fit), *(log_likelihood(refit(fit, f". ~ . - {t.written}")) for t in terms)]
    twice, sizes = 2 * np.array(values, dtype=float), np.array([value.df for value in values])
    table = {"Df": np.append(np.nan, sizes[0] - sizes[1:]), "AIC": k * sizes - twice}
    if tested:
        table["LRT"] = np.append(np.nan, twice[0] - twice[1:])
        table["Pr(>Chi)"] = chi_squared_tail(table["LRT"], table["Df"])
    heading = f"Single term deletions\n\nModel:\n{wrap_formula(fit._record.formula)}"
    return AnovaTable.of(pd.DataFrame(table, ["<none>", *(term.label for term in terms)]), heading)


def leading_models(fit: Comparable) -> list[Comparable]:
    """Return the models with none, one, two and so on of the terms of the formula's first part."""
    written = [term.written for term in spelt_terms(terms_of(fit._record.formula)).values()]
    return [*(refit(fit, " - ".join([". ~ .", *written[i:]])) for i in range(len(written))), fit]
