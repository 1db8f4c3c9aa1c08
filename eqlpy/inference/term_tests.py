"""Tests of any model's terms by its likelihood: added in turn, and dropped or added singly."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, match_arg
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.core.fit import Fit, warn_unless_converged
from eqlpy.display.anova import AnovaTable, wrap_formula
from eqlpy.errors import FitError, InputError
from eqlpy.formula.update import Spelling, Term, spelt_terms, terms_of
from eqlpy.inference.deviance_tests import changes, chi_squared_tail
from eqlpy.inference.nested_tests import (
    checked_likelihood,
    likelihood_ratio_table,
    ratio_columns,
    wald_columns,
    wald_table,
)
from eqlpy.inference.same_rows import refit
from eqlpy.inference.scopes import announce

TERM_TESTS = ("Chisq", "LRT", "F", "Wald")  # the last two are Wald's
WALD_TESTS = TERM_TESTS[2:]


def _wald(fit: Fit, index: int, tested: Bools, df: float) -> float:
    """Return Wald's statistic for the columns that `tested` marks in one part."""
    part = fit.parts[index]
    columns = np.intersect1d(np.flatnonzero(tested), part.kept)
    if df and len(columns) == df:  # or an aliased column takes the place of a dropped one
        with contextlib.suppress(FitError):
            return (
                fit.factored_covariance()
                .take(fit.span(part.name))
                .take(columns)
                .wald_statistic(part.beta[columns])
            )
    return np.nan


def _smaller(fit: Fit, index: int, columns: Bools, name: str) -> Fit:
    return fit if columns.all() else fit.with_columns(index, np.flatnonzero(columns), name)


def _likelihoods(fits: Sequence[Fit]) -> tuple[Floats, Ints]:
    values, sizes = zip(*map(checked_likelihood, fits), strict=True)
    return np.array(values), np.array(sizes)


def _part_title(fit: Fit, index: int) -> str:
    return f"{latent} model" if not index and (latent := fit.about().latent) else fit.parts[index].name


def _headed(table: pd.DataFrame, title: str, fit: Fit) -> pd.DataFrame:
    warn_unless_converged(fit)
    return AnovaTable.of(table, f"{title}\n\nModel:\n{wrap_formula(fit.full_formula)}")


def several_models(first: Fit, others: Sequence[object], test: str) -> pd.DataFrame:
    """Test each model against the one before it."""
    if (test := match_arg(test, TERM_TESTS, "test")) in WALD_TESTS:
        return wald_table(first, others, None, "F" if test == "F" else "Chisq", None)
    return likelihood_ratio_table(first, others)


def terms_in_turn(fit: Fit, index: int, test: str) -> pd.DataFrame:
    """Add the terms of one part one at a time (Schalk 2016, section 5.6)."""
    part, test = fit.parts[index], match_arg(test, TERM_TESTS, "test")
    assign, labels = np.array(part.spec.assign), ["NULL", *part.spec.term_labels]
    fits = [_smaller(fit, index, assign <= i, f"up to {label}") for i, label in enumerate(labels)]
    values, sizes = _likelihoods(fits)
    table, df = ratio_columns(values, sizes), changes(sizes)
    if test in WALD_TESTS:
        statistics = np.array(
            [np.nan, *(_wald(fits[i], index, assign == i, df[i]) for i in range(1, len(fits)))]
        )
        table = {
            "Res.Df": fit.nobs - sizes,
            "Df": df,
            **wald_columns(test, statistics, df, fit.nobs - sizes * 1.0),
        }
    else:  # a term cannot lower the likelihood, and one that seems to has no test
        table["Chisq"] = ratio = 2 * changes(values)
        table["Pr(>Chisq)"] = chi_squared_tail(ratio, df)
    kind = "Wald" if test in WALD_TESTS else "Likelihood ratio"
    title = f"{kind} tests of the {_part_title(fit, index)}, terms added sequentially"
    return _headed(pd.DataFrame(table, labels), title, fit)


@dataclass(frozen=True)
class ByLikelihood:
    """The arguments that `drop1`, `add1` and `step` share outside a GLM, and where θ is estimated again."""

    k: float
    test: str = "none"
    trace: bool = False

    @classmethod
    def read(cls, k: float, test: str = "none") -> ByLikelihood:
        return cls(as_number(k, "k"), match_arg(test, ("none", *TERM_TESTS), "test"))

    def criterion(self, fit: Fit) -> float:
        return fit.extractAIC(0, self.k).AIC

    def criterion_name(self, fit: Fit) -> str:
        return "AIC"

    def _table(
        self,
        fit: Fit,
        others: Mapping[str, Fit],
        sign: int,
        title: str,
        walds: Callable[[Floats], list[float]] | None = None,
    ) -> pd.DataFrame:
        """Lay out the fit and the models that have more terms (`sign` 1) or fewer (−1)."""
        values, sizes = _likelihoods([fit, *others.values()])
        df = np.append(np.nan, sign * (sizes[1:] - sizes[0]))
        uncounted = sizes[0] - fit.extractAIC().edf  # the θ of a negative binomial
        table = {"Df": df, "AIC": self.k * (sizes - uncounted) - 2 * values}
        if self.test in WALD_TESTS:
            if walds is None:
                raise InputError("A Wald test needs the term in the model. Use test='Chisq', or waldtest.")
            table |= wald_columns(
                self.test, np.array([np.nan, *walds(df[1:])]), df, fit.nobs - fit.n_coefficients
            )
            title += ", with Wald tests"
        elif self.test != "none":
            table["LRT"] = np.append(np.nan, 2 * sign * (values[1:] - values[0]))
            table["Pr(>Chi)"] = chi_squared_tail(table["LRT"], df)
        return _headed(pd.DataFrame(table, ["<none>", *others]), title, fit)

    def without_columns(self, fit: Fit, index: int, terms: Sequence[Term]) -> pd.DataFrame:
        """Fit the model without the columns of each term of one part."""
        part = fit.parts[index]
        numbers = [part.spec.term_variables.index(term) + 1 for term in terms]
        assign = np.array(part.spec.assign)
        marks = {part.spec.term_labels[number - 1]: assign == number for number in numbers}
        fits = {label: _smaller(fit, index, ~own, f"without {label}") for label, own in marks.items()}

        def walds(df: Floats) -> list[float]:
            return [_wald(fit, index, own, lost) for own, lost in zip(marks.values(), df, strict=True)]

        return self._table(fit, fits, -1, f"Single term deletions from the {_part_title(fit, index)}", walds)

    def _refit(self, fit: Fit, sign: str, term: Spelling) -> Fit:
        announce(f"{sign} {term.label}", self.trace)
        return refit(fit, f". ~ . {sign} {term.written}")

    def deletions(self, fit: Fit, terms: Sequence[Term]) -> pd.DataFrame:
        """Fit the formula without each term of the mean, as R's default ``drop1`` does."""
        own = spelt_terms(terms_of(fit.full_formula))
        fits = {own[term].label: self._refit(fit, "-", own[term]) for term in terms}
        return self._table(fit, fits, -1, "Single term deletions")

    def additions(self, fit: Fit, terms: Mapping[Term, Spelling]) -> pd.DataFrame:
        fits = {term.label: self._refit(fit, "+", term) for term in terms.values()}
        return self._table(fit, fits, 1, "Single term additions")
