"""The analysis of deviance or of variance, of one fit or of several."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats, Ints
from eqlpy.conventions import conventions
from eqlpy.core.fit import Fit, as_fit, as_likelihood
from eqlpy.core.glm import GlmCore
from eqlpy.core.submodels import score_statistic, working_rows
from eqlpy.display.anova import AnovaTable, NbAnovaTable, list_models
from eqlpy.errors import ArgumentError, InputError, warn
from eqlpy.inference.deviance_tests import anova_columns, by_smaller_model, changes, chi_squared_tail, f_test
from eqlpy.inference.nesting import (
    check_finite,
    check_nested,
    check_same_rows,
    check_same_variance,
    score_between,
)
from eqlpy.inference.term_tests import several_models
from eqlpy.solver.triangle import Triangle

_TESTS = ("Rao", "LRT", "Chisq", "F", "Cp", "none")


def _is_nb(fit: GlmCore) -> bool:
    return "theta" in fit.nuisance


def by_likelihood(results: Sequence[object]) -> bool:
    """Say whether several results are compared by their likelihoods, since they have no deviances on one scale."""
    fits = [as_likelihood(result, "anova") for result in results if isinstance(result, Fit)]
    if len(fits) < 2 or all(isinstance(fit, GlmCore) for fit in fits):
        return False
    glms = all(isinstance(fit.held("anova"), GlmCore) for fit in fits)
    return not (glms and any(np.isnan(fit.log_likelihood()[0]) for fit in fits))


def _default_test(fit: GlmCore, dispersion: float | None) -> str:
    if fit.least_squares or _is_nb(fit):
        return "F" if fit.least_squares else "Chisq"
    if not conventions().anova_tests_unasked:
        return "none"
    if dispersion is not None or fit.family.dispersion is not None:
        return "Chisq"
    return "F" if fit.family.declares_dispersion else "none"


def analyse(
    first: GlmCore,
    others: Sequence[object],
    dispersion: float | None,
    test: str | None,
    score_dispersion: str,
) -> pd.DataFrame:
    """Return the table that R gives for this kind and number of fits."""
    if by_likelihood([first, *others]):
        if dispersion is not None:
            raise InputError("These models are compared by their likelihoods, so they take no dispersion.")
        return several_models(first, others, test or "Chisq")
    if named := [other for other in others if isinstance(other, str)]:
        raise ArgumentError(f"anova takes fits, not a str. To choose a test, write test={named[0]!r}.")
    fits = [as_fit(result, "anova", GlmCore) for result in (first, *others)]
    test = _default_test(fits[0], dispersion) if test is None else match_arg(test or "none", _TESTS, "test")
    by_smaller = by_smaller_model(score_dispersion)
    if by_smaller and dispersion is not None:
        raise InputError("score_dispersion chooses an estimate, so it cannot go with a known dispersion.")
    for fit in fits:
        check_finite(fit, "anova")
    if others and any(map(_is_nb, fits)):
        if test not in ("Chisq", "LRT", "none") or dispersion is not None:
            raise InputError("Fits of glm_nb have a theta each, and are compared by test='Chisq' alone.")
        return several_nb(fits)
    if others:
        return several(fits, test, dispersion, by_smaller)
    if first.least_squares and test == "F" and dispersion is None:
        return sequential_lm(first)
    if _is_nb(first):
        warn("The tests hold theta at its estimate. To estimate it in each model, pass several fits.")
    return sequential(first, test, dispersion, by_smaller)


def _dispersion_df(fit: GlmCore, dispersion: float | None, several: bool) -> float:
    """Return the degrees of freedom of the denominator of an F test."""
    family, rules = fit.family, conventions()
    if dispersion is None or (family.dispersion is not None and rules.known_dispersion_has_no_df):
        known = family.dispersion is not None
    elif rules.given_dispersion_has_df and not fit.least_squares:
        known = dispersion == 1 and not family.declares_dispersion
    else:
        known = not several or (dispersion == 1 and not fit.least_squares)
    return np.inf if known else fit.df_residual


def _warn_of_f(fit: GlmCore, test: str, df_scale: float) -> None:
    if test == "F" and np.isinf(df_scale):
        known = fit.family.dispersion is not None
        what = f"the {fit.family.family} family, whose dispersion is known" if known else "a fixed dispersion"
        warn(f"An F test is inappropriate with {what}. Use test='Chisq', or a quasi family.")


def _numbered(columns: dict[str, object], n: int) -> pd.DataFrame:
    return pd.DataFrame(columns, pd.RangeIndex(1, n + 1))


def sequential(fit: GlmCore, test: str, dispersion: float | None, by_smaller: bool) -> pd.DataFrame:
    """Add a fit's terms one at a time. With `by_smaller`, a score test takes φ from the smaller model."""
    spec, rows = fit.data.spec, fit.rows
    assign, labels = np.array(spec.assign), spec.term_labels
    scale = fit.phi(dispersion)
    df_scale = _dispersion_df(fit, dispersion, several=False)
    _warn_of_f(fit, test, df_scale)
    deviances, ranks, scores, scales = [], [], [np.nan], [scale]
    for i in range(len(labels)):
        if i == 0 and test != "Rao" and not fit.patched:
            deviances.append(fit.null_deviance)
            ranks.append(int(spec.intercept))
            continue
        columns = np.flatnonzero(assign <= i)
        small = fit.with_columns(0, columns, f"up to {labels[i - 1]}" if i else "without terms")
        deviances.append(fit.deviance_of(small) if i or fit.patched else fit.null_deviance)
        ranks.append(small.rank)
        if test == "Rao":
            working = working_rows(rows, small.solution, np.flatnonzero(assign <= i + 1))
            scores.append(score_statistic(working, spec.intercept))
            scales.append(small.phi() if by_smaller else scale)
    deviance = np.array([*deviances, fit.deviance if labels else fit.null_deviance])
    df_residual = fit.nobs - np.array([*ranks, fit.rank])
    change = np.maximum(-changes(deviance), 0)
    table = {
        "Df": 0 - changes(df_residual),
        "Deviance": change,
        "Resid. Df": df_residual,
        "Resid. Dev": deviance,
    }
    if test == "Rao":
        change = table["Rao"] = np.array(scores)
    table |= anova_columns(test, change, deviance, df_residual, np.array(scales), df_scale, fit.nobs)
    heading = (
        f"Analysis of Deviance Table\n\nModel: {fit.family.family}, link: {fit.family.link}\n\n"
        f"Response: {fit.data.response_name}\n\nTerms added sequentially (first to last)\n\n"
    )
    return AnovaTable.of(pd.DataFrame(table, ["NULL", *labels]), heading)


def _squares_in_turn(fit: GlmCore, terms: Ints, shown: Ints) -> Floats:
    """Return what each term adds. A triangle in the order of the columns holds that, so nothing is refitted."""
    triangle = fit.solution.triangle
    if isinstance(triangle, Triangle):
        return np.bincount(terms, triangle.effects(fit.solution.beta) ** 2)[shown].astype(float)
    before = [fit.with_columns(0, triangle.kept[terms < term], "with fewer terms").deviance for term in shown]
    return np.maximum(-np.diff([*before, fit.deviance]), 0)


def sequential_lm(fit: GlmCore) -> pd.DataFrame:
    """Split a linear model's sum of squares by term."""
    spec = fit.data.spec
    terms = np.array(spec.assign, int)[fit.solution.triangle.kept]
    shown = np.unique(terms[terms > 0])
    df = np.array([*np.bincount(terms)[shown], fit.df_residual])
    squares = np.array([*_squares_in_turn(fit, terms, shown), fit.deviance])
    if fit.deviance < 1e-10 * squares[:-1].sum():
        warn("The fit is essentially perfect, so its F tests are unreliable.")
    means = squares / np.where(df > 0, df, np.nan)
    value, p = f_test(np.append(squares[:-1], np.nan), df, means[-1], fit.df_residual)
    table = {"Df": df, "Sum Sq": squares, "Mean Sq": means, "F value": value, "Pr(>F)": p}
    labels = [*(spec.term_labels[i - 1] for i in shown), "Residuals"]
    heading = f"Analysis of Variance Table\n\nResponse: {fit.data.response_name}"
    return AnovaTable.of(pd.DataFrame(table, labels), heading)


def _scores(fits: Sequence[GlmCore], scale: float, by_smaller: bool) -> tuple[Floats, Floats]:
    scores, scales = [np.nan], [scale]
    for a, b in pairwise(fits):
        small, large, sign = (a, b, 1) if a.rank < b.rank else (b, a, -1)
        scores.append(sign * score_between(small, large))
        scales.append(small.phi() if by_smaller else scale)
    return np.array(scores), np.array(scales)


def several(fits: Sequence[GlmCore], test: str, dispersion: float | None, by_smaller: bool) -> pd.DataFrame:
    """Compare each fit with the one before. The dispersion is that of the largest."""
    check_same_rows(fits)
    check_same_variance(fits)
    if test != "Cp":
        check_nested(fits)
    linear = fits[0].least_squares
    largest = min(fits, key=lambda fit: fit.df_residual)
    scale = largest.phi(dispersion)
    df_scale = _dispersion_df(largest, dispersion, several=True)
    _warn_of_f(largest, test, df_scale)
    deviance = np.array([largest.deviance_of(f) for f in fits])
    df_residual = np.array([f.df_residual for f in fits])
    change, scales = 0 - changes(deviance), np.array([scale])
    names = ("Res.Df", "RSS", "Df", "Sum of Sq") if linear else ("Resid. Df", "Resid. Dev", "Df", "Deviance")
    table = dict(zip(names, (df_residual, deviance, 0 - changes(df_residual), change), strict=True))
    if test == "Rao":
        change, scales = _scores(fits, scale, by_smaller)
        table["Rao"] = change
    table |= anova_columns(test, change, deviance, df_residual, scales, df_scale, largest.nobs)
    models = list_models([fit.full_formula for fit in fits])
    heading = f"Analysis of {'Variance' if linear else 'Deviance'} Table\n\n{models}"
    return AnovaTable.of(_numbered(dict(table), len(fits)), heading)


def several_nb(fits: Sequence[GlmCore]) -> pd.DataFrame:
    """Compare negative binomial fits, each with its own θ, from the smallest to the largest."""
    if not all(map(_is_nb, fits)):
        raise InputError(
            "anova cannot compare a glm_nb fit with another kind, since their deviances are on different "
            "scales. Use lrtest or AIC."
        )
    fits = sorted(fits, key=lambda fit: -fit.df_residual)
    check_same_rows(fits)
    check_nested(fits)
    twice, df_residual = [2 * float(fit.logLik()) for fit in fits], [fit.df_residual for fit in fits]
    table = {
        "Model": [fit.full_formula.partition(" ~ ")[2] for fit in fits],
        "theta": [fit.nuisance["theta"] for fit in fits],
        "Resid. df": df_residual,
        "2 x log-lik.": twice,
        "Test": ["", *(f"{i} vs {i + 1}" for i in range(1, len(fits)))],
        "df": 0 - changes(df_residual),
        "LR stat.": changes(twice),
        "Pr(Chi)": chi_squared_tail(changes(twice), changes(df_residual)),
    }
    heading = f"Likelihood ratio tests of Negative Binomial Models\n\nResponse: {fits[0].data.response_name}"
    return NbAnovaTable.of(_numbered(table, len(fits)), heading)
