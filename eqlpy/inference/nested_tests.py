"""Wald and likelihood-ratio tests of nested models, as in R's lmtest."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats, Ints
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import WITH_ENDS, Fit, Law, as_fit, as_likelihood
from eqlpy.core.fit_statistics import maximised_likelihood
from eqlpy.core.glm import GlmCore
from eqlpy.core.profile import Profile
from eqlpy.display.anova import AnovaTable, list_models
from eqlpy.display.coefficients import format_p_values
from eqlpy.errors import ArgumentError, InputError, did_you_mean, warn
from eqlpy.families.likelihoods import GammaDistribution, InverseGaussian
from eqlpy.families.variances import PowerVariance
from eqlpy.formula.update import labelled_terms, spelt_terms, terms_of
from eqlpy.inference.deviance_tests import changes, chi_squared_tail, f_test
from eqlpy.inference.nesting import both_models, check_nested, check_same_rows, same_offsets
from eqlpy.inference.same_rows import refit

Naming: TypeAlias = Callable[..., str] | None  # gives the text for a fit


def _without(fit: Fit, chosen: object) -> str:
    """Return the update that removes terms, given by label or by position from 1."""
    terms = terms_of(fit.full_formula)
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


def _models(first: Fit, others: Sequence[object], unwrap: Callable[[object], Fit]) -> list[Fit]:
    """Return the models to compare. What describes one as a change to the one before it is fitted."""
    given, fits = first, [unwrap(first)]
    if not others:
        terms = terms_of(fits[0].full_formula)
        others = [" - ".join([". ~ .", *(term.written for term in spelt_terms(terms).values())])]
    for other in others:
        if not isinstance(other, Fit):
            given, is_formula = fits[-1], isinstance(other, str) and "~" in other
            other = refit(given, str(other) if is_formula else _without(given, other))
        fits.append(unwrap(other))
        # Two Box-Cox profiles are of one response, though their models transform it differently.
        check_same_rows([given, other] if type(given) is type(other) else fits[-2:])
        given = other
    return fits


def _table(
    title: str, fits: Sequence[Fit], columns: Mapping[str, object], name: Naming, notes: Sequence[str] = ()
) -> pd.DataFrame:
    if name is not None and not callable(name):
        raise ArgumentError("name must be a function that gives the text for a fit.")
    names = [fit.full_formula if name is None else str(name(fit)) for fit in fits]
    if name is None and len(set(names)) < len(names) and any(isinstance(fit, Profile) for fit in fits):
        names = [f"{text} ({fit.about().name})" for text, fit in zip(names, fits, strict=True)]
    table = pd.DataFrame(columns, pd.RangeIndex(1, len(fits) + 1))
    return AnovaTable.of(table, f"{title}\n\n{list_models(names)}", notes)


def _coefficients(fit: Fit, n_parts: int) -> dict[tuple[int, frozenset[str]], int]:
    """Return the place of each coefficient that is not aliased, by its part and name, so that a:b is b:a.

    Beside a model with more parts, an estimated dispersion is the intercept of the second, and has no place.
    """
    places = {
        (index, frozenset(part.spec.column_names[j].split(":"))): fit.span(part.name).start + int(j)
        for index, part in enumerate(fit.parts)
        for j in part.kept
    }
    constant = len(fit.parts) < n_parts and "phi" in fit.nuisance
    return places | ({(1, frozenset(["(Intercept)"])): -1} if constant else {})


def _wald(small: Fit, large: Fit, vcov: Covariance) -> float:
    inner, outer = (_coefficients(fit, max(len(small.parts), len(large.parts))) for fit in (small, large))
    if odd := [place for key, place in inner.items() if key not in outer]:
        name = small.estimates().index[odd[0]] if odd[0] >= 0 else "a constant dispersion"
        raise InputError(
            f"{both_models(small, large)} are not nested in their coefficients: only the first has {name}. "
            "Use lrtest or anova, which allow another coding."
        )
    if not same_offsets(small, large):
        raise InputError(f"{both_models(small, large)} differ in their offsets. Use lrtest.")
    tested, known = [place for key, place in outer.items() if key not in inner], small.law().known
    # Coefficients of 0 must give the dispersion that the smaller model knows.
    if -1 in tested or (known and any(part.link.linkfun(known) for part in large.parts[1:])):
        raise InputError(
            f"{both_models(small, large)} are not nested in their coefficients: the first has a known dispersion. "
            "Test its value with linearHypothesis."
        )
    if len(large.parts) > max(len(small.parts), 2):
        raise InputError(
            f"{both_models(small, large)} are not nested in their coefficients: only one estimates "
            f"{large.parts[2].name}. Test its value with linearHypothesis."
        )
    if not tested:
        return np.nan
    covariance = large.factored_covariance(vcov).take(np.array(tested))
    statistic = covariance.wald_statistic(large.estimates().to_numpy()[tested])
    if np.isnan(statistic) and covariance.finite():
        raise InputError(
            f"The covariance of the tested coefficients of {large.label} is singular. Test fewer of them, "
            "or use another vcov."
        )
    return statistic


def wald_columns(test: str, statistic: Floats, df: Floats, df_residual: Floats | float) -> dict[str, Floats]:
    """Return the columns of Wald statistics: as they are, or for ``"F"`` over their degrees of freedom."""
    if test == "F":
        return dict(zip(("F", "Pr(>F)"), f_test(statistic, np.abs(df), 1, df_residual), strict=True))
    return {"Chisq": statistic, "Pr(>Chisq)": chi_squared_tail(statistic, df)}


def wald_table(
    first: Fit, others: Sequence[object], vcov: Covariance, test: str | None, name: Naming
) -> pd.DataFrame:
    """Test, from the larger of each two neighbours alone, the coefficients that the smaller lacks."""
    fits = _models(first, others, lambda result: as_fit(result, "waldtest"))
    default = "F" if isinstance(fits[0], GlmCore) else "Chisq"
    test = match_arg(default if test is None else test, ("F", "Chisq"), "test")
    if len(fits) > 2 and not (vcov is None or callable(vcov) or isinstance(vcov, str)):
        raise InputError(
            "With more than two models, vcov must be a type, or a function that gives the matrix of a fit."
        )
    n_parts = max(len(fit.parts) for fit in fits)
    sizes = {fit: fit.n_coefficients + (-1 in _coefficients(fit, n_parts).values()) for fit in fits}
    pairs = [sorted(pair, key=sizes.__getitem__) for pair in pairwise(fits)]
    statistic = np.array([np.nan, *(_wald(small, large, vcov) for small, large in pairs)])
    # A test of the mean needs only the larger model's variance. A dispersion is that of one variance function.
    profiled = all(isinstance(each, Profile) for each in (first, *others))
    check_nested(fits, by_law=n_parts > 1 and not profiled)
    df_residual = [fit.nobs - sizes[fit] for fit in fits]
    df = 0 - changes(df_residual)
    df_scale = np.array([np.nan, *(large.nobs - sizes[large] for _, large in pairs)])
    return _table(
        "Wald test",
        fits,
        {"Res.Df": df_residual, "Df": df} | wald_columns(test, statistic, df, df_scale),
        name,
    )


def checked_likelihood(fit: Fit) -> tuple[float, int]:
    """Return a fit's log-likelihood and its number of parameters, or refuse one that has none to compare."""
    value, df = fit.log_likelihood()
    if np.isnan(value) or value == -np.inf:
        what = "a quasi-likelihood and no likelihood" if np.isnan(value) else "a likelihood of zero"
        raise InputError(f"The model {fit.formula} has {what}. Use anova with test='F', or waldtest.")
    return value, df


def _check_same_measure(fits: Sequence[Fit]) -> None:
    """Refuse the ratio of two kinds of criterion for one distribution."""
    for a, b in pairwise(fits):
        first, second = a.law(), b.law()
        measures = {first.measure, second.measure}
        if len(measures) > 1 and WITH_ENDS in measures:
            raise InputError(
                f"{both_models(a, b)} cannot be compared by their likelihoods: only one has an extended support, "
                "which gives 0 and 1 a probability. Fit both with one dist."
            )
        if (
            len(measures) > 1
            and measures & {"quasi", "pseudo"}
            and (first.includes(second) or second.includes(first))
        ):
            raise InputError(
                f"{both_models(a, b)} rest on different likelihoods, whose ratio is no test. Fit both with dglm "
                "and one method."
            )


def ratio_columns(values: Floats, sizes: Ints) -> dict[str, Floats | Ints]:
    """Return the likelihood-ratio test of each model against the one before it."""
    df, statistic = changes(sizes), 2 * np.abs(changes(values))
    return {
        "#Df": sizes,
        "LogLik": values,
        "Df": df,
        "Chisq": statistic,
        "Pr(>Chisq)": chi_squared_tail(statistic, df),
    }


def _edge(small: Law, large: Law) -> str:
    """Say where a distribution lies, if that is on the boundary of a wider family."""
    if small.name or not (
        large.contains and isinstance(small.variance, PowerVariance) and large.includes(small)
    ):
        return ""
    if large.name == "negative binomial":
        return "theta = Inf, on the boundary of the negative binomial family"
    power = small.variance.theta
    below, above = (large.contains(PowerVariance(power + step)) for step in (-1e-9, 1e-9))
    return f"p = {power:g}, on the boundary of the powers that were searched" if below != above else ""


def _boundary_notes(fits: Sequence[Fit], values: Floats, sizes: Ints) -> list[str]:
    """Correct the tests of a parameter on its boundary. Their statistic is χ² with df or df − 1, half the time each."""
    notes = []
    for pair in pairwise(range(len(fits))):
        small, large = sorted(pair, key=sizes.__getitem__)
        df, statistic = sizes[large] - sizes[small], 2 * abs(values[large] - values[small])
        if df and (edge := _edge(fits[small].law(), fits[large].law())):
            fewer = scipy.special.chdtrc(df - 1, statistic) if df > 1 else 0
            (p,) = format_p_values([(fewer + scipy.special.chdtrc(df, statistic)) / 2], 4)
            remedy = "Halve it" if df == 1 else f"Average it with that on {df - 1} Df"
            notes.append(
                f"Model {small + 1} has {edge}, so the p-value against model {large + 1} is too large. "
                f"{remedy}, which gives p {p if p.startswith('<') else f'= {p}'}."
            )
    return notes


def likelihood_ratio_table(first: Fit, others: Sequence[object], name: Naming = None) -> pd.DataFrame:
    """Test each model against the one before by twice the difference of their log-likelihoods."""
    checked_likelihood(as_likelihood(first, "lrtest"))
    fits = _models(first, others, lambda result: as_likelihood(result, "lrtest"))
    values, sizes = map(np.array, zip(*map(checked_likelihood, fits), strict=True))
    _check_same_measure(fits)
    check_nested(fits, by_law=True)
    glms = {i: fit for i, fit in enumerate(fits) if isinstance(fit, GlmCore)}
    if len(glms) < len(fits):
        for i, fit in glms.items():
            # R's value is no maximum, which beside another kind of model would pass for evidence.
            if isinstance(fit.family.likelihood, GammaDistribution | InverseGaussian):
                values[i] = maximised_likelihood(fit.rows, fit.solution)
    for i in np.flatnonzero(
        changes(values) * np.sign(changes(sizes)) < -1e-6 * (1 + np.abs(values))
    ).tolist():
        warn(
            f"Of {fits[i - 1].label} and {fits[i].label}, the model with more parameters has the lower "
            "likelihood, so their test means nothing: they are not nested, or one did not converge."
        )
    notes = _boundary_notes(fits, values, sizes)
    return _table("Likelihood ratio test", fits, ratio_columns(values, sizes), name, notes)
