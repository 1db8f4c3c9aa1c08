"""What dropping or adding each term on its own does to a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, match_arg
from eqlpy.arrays import Floats
from eqlpy.display.anova import AnovaTable, wrap_formula
from eqlpy.display.numbers import format_number
from eqlpy.errors import InputError, warn
from eqlpy.families.likelihoods import Normal
from eqlpy.formula.update import Spelling, Term
from eqlpy.inference import fit_statistics
from eqlpy.inference.covariance import wald_statistic
from eqlpy.inference.criteria import eql_aicc, normal_misfit
from eqlpy.inference.deviance_tests import by_smaller_model, chi_squared_tail, f_test
from eqlpy.inference.submodels import score_statistic, working_rows
from eqlpy.models.comparison.comparable import check_finite, score_between
from eqlpy.models.comparison.refit import fit_columns, on_same_rows, read_data, refit

if TYPE_CHECKING:
    from eqlpy.models.glms.glm_fit import GlmFit


class Candidate(NamedTuple):
    """A row of the table."""

    label: str
    deviance: float
    rank: int
    score: float = np.nan
    dispersion: float = np.nan  # of the smaller model


def as_scale(scale: Any) -> float:
    if as_number(scale, "scale") < 0:
        raise InputError(f"scale is a known dispersion, or 0 to estimate it, and cannot be {scale!r}.")
    return float(scale)


@dataclass(frozen=True)
class Settings:
    """The arguments that `drop1`, `add1` and `step` share. With `by_eql` the criterion is the EQL's AICc."""

    scale: float
    k: float
    test: str = "none"
    by_eql: bool = False
    by_smaller: bool = False

    @classmethod
    def read(
        cls,
        fit: GlmFit,
        caller: str,
        scale: Any,
        k: Any,
        criterion: Any,
        test: Any = "none",
        source: Any = "larger",
    ) -> Settings:
        check_finite(fit, caller)
        if isinstance(scale, str):
            raise InputError(f"scale must be a number. To choose a test, write test={scale!r}.")
        by_eql = match_arg(criterion, ("AIC", "AICc_eql"), "criterion") != "AIC"
        if as_scale(scale) and by_eql:
            raise InputError(
                "criterion='AICc_eql' estimates the dispersion of each model, so it takes no scale. Leave scale out."
            )
        test = match_arg("none" if test is None else test, ("none", "Rao", "LRT", "Chisq", "F"), "test")
        return cls(float(scale), as_number(k, "k"), test, by_eql, by_smaller_model(source))

    def criterion(self, fit: GlmFit) -> float:
        if self.by_eql:
            return float(eql_aicc(fit.deviance, fit.nobs, fit.rank, self.k))
        return fit.extractAIC(self.scale, self.k).AIC

    def criterion_name(self, fit: GlmFit) -> str:
        return "AICc" if self.by_eql else "Cp" if self.scale and fit._function == "lm" else "AIC"


def deletions(fit: GlmFit, terms: Sequence[Term], settings: Settings) -> pd.DataFrame:
    """Fit the model without the columns of each term."""
    spec, rows = fit._data.spec, fit._rows
    assign, found = np.array(spec.assign), [Candidate("<none>", fit.deviance, fit.rank)]
    # In a linear model with no aliased column, the Wald statistic is exactly the rise in the sum of squares.
    direct = fit._function == "lm" and fit.rank == rows.p and settings.test != "Rao"
    root = fit._solution.triangle.inverse_root() if direct else None
    for term in terms:
        number = spec.term_variables.index(term) + 1
        label, columns = spec.term_labels[number - 1], np.flatnonzero(assign != number)
        if root is not None:
            lost = assign == number
            if np.isfinite(rise := wald_statistic(fit._solution.beta[lost], root[lost]) if lost.any() else 0):
                found.append(Candidate(label, fit.deviance + rise, len(columns)))
                continue
        own, solution = fit_columns(fit, rows, columns, f"without {label}")
        row = Candidate(label, solution.deviance, len(solution.triangle.kept))
        if settings.test == "Rao":
            score = score_statistic(working_rows(rows, solution, columns, np.arange(rows.p)), spec.intercept)
            row = row._replace(score=score, dispersion=fit_statistics.dispersion(own, solution))
        found.append(row)
    return _table(fit, found, fit.nobs, -1, settings)


def additions(fit: GlmFit, terms: Mapping[Term, Spelling], settings: Settings) -> pd.DataFrame:
    """Fit the model with each term added. The formula is evaluated once, with all of them."""
    data = read_data(
        fit, on_same_rows(fit, " + ".join([". ~ .", *(term.written for term in terms.values())]))
    )
    rows, rao = data.rows, settings.test == "Rao"
    owners = [(None, *data.spec.term_variables)[number] for number in data.spec.assign]
    present = {None, *fit._data.spec.term_variables}
    inside = np.array([owner in present for owner in owners], dtype=bool)
    base, solution = np.flatnonzero(inside), fit._solution
    if rows.n != fit.nobs:
        warn(
            f"The terms to add have missing values, so the table is for the {rows.n:,} of the model's "
            f"{fit.nobs:,} rows that have them all. Drop the incomplete rows from the data and fit again."
        )
    elif len(base) != fit._rows.p:  # a new margin recodes an old term, so the models share no matrix
        larger = {label: refit(fit, f". ~ . + {written}") for label, written in terms.values()}
        found = [
            Candidate(label, other.deviance, other.rank, score_between(fit, other) if rao else np.nan)
            for label, other in larger.items()
        ]
        return _table(fit, [Candidate("<none>", fit.deviance, fit.rank), *found], rows.n, 1, settings)
    if rao or rows.n != fit.nobs:
        solution = fit_columns(fit, rows, base, "without additions")[1]
    found = [Candidate("<none>", solution.deviance, len(solution.triangle.kept))]
    for term, (label, _) in terms.items():
        columns = np.flatnonzero(inside | np.array([owner == term for owner in owners]))
        wider = fit_columns(fit, rows, columns, f"with {label}")[1]
        row = Candidate(label, wider.deviance, len(wider.triangle.kept))
        if rao:
            working = working_rows(rows, solution, base, columns)
            row = row._replace(score=score_statistic(working, data.spec.intercept))
        found.append(row)
    return _table(fit, found, rows.n, 1, settings)


@np.errstate(all="ignore")
def _table(fit: GlmFit, found: Sequence[Candidate], n: int, sign: int, settings: Settings) -> pd.DataFrame:
    """Lay out the fit and the models that have more terms (`sign` 1) or fewer (−1)."""
    labels, *numbers = zip(*found, strict=True)
    deviance, rank, score, own_dispersion = (np.array(values, dtype=float) for values in numbers)
    linear, scale, test = fit._function == "lm", settings.scale, settings.test
    phi = scale or fit._dispersion(None)

    def gain(values: Floats) -> Floats:
        """Return how far the smaller model of each pair lies above the larger."""
        return np.append(np.nan, sign * (values[0] - values[1:]) + 0.0)

    # As in R, the dispersion stays that of the fit, except in a normal model.
    misfit = (
        normal_misfit(deviance, n, scale) if isinstance(fit.family.likelihood, Normal) else deviance / phi
    )
    criterion = eql_aicc(deviance, n, rank, settings.k) if settings.by_eql else misfit + settings.k * rank
    if not (linear or settings.by_eql):  # the constant of the likelihood, which a quasi family lacks
        own = settings.criterion(fit)
        criterion = criterion + (own - criterion[0] if np.isfinite(criterion[0]) or np.isnan(own) else 0)
    df = 0 - gain(rank)
    table = {"Df": df} | (
        {"Sum of Sq": gain(deviance), "RSS": deviance} if linear else {"Deviance": deviance}
    )
    if not np.isnan(criterion).all():
        table[settings.criterion_name(fit)] = criterion
    if test == "F":
        if fit.family.dispersion is not None:
            warn(f"An F test estimates a dispersion, which the {fit.family.family} family does not have.")
        larger = slice(None) if sign > 0 else slice(1)
        df_scale = n - rank[larger]
        tested = f_test(np.maximum(gain(deviance), 0), df, deviance[larger] / df_scale, df_scale)
        table["F value"], table["Pr(>F)"] = tested
    elif test != "none":
        if test == "Rao":
            statistic = score / (own_dispersion if settings.by_smaller else phi)
            table["Rao score" if phi == 1 else "scaled Rao sc."] = statistic
        else:
            statistic = np.maximum(gain(misfit), 0)
            table |= {} if linear else {"LRT" if phi == 1 else "scaled dev.": statistic}
        table["Pr(>Chi)"] = chi_squared_tail(statistic, df)
    heading = f"Single term {'additions' if sign > 0 else 'deletions'}\n\nModel:\n"
    heading += wrap_formula(fit._record.formula) + (f"\n\nscale:  {format_number(scale)} \n" if scale else "")
    return AnovaTable.of(pd.DataFrame(table, list(labels)), heading)
