"""What dropping or adding each term on its own does to a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_number, match_arg
from eqlpy.arrays import Floats
from eqlpy.core.fit_statistics import eql_aicc, normal_misfit
from eqlpy.core.glm import GlmCore
from eqlpy.core.submodels import score_statistic, working_rows
from eqlpy.display.anova import AnovaTable, wrap_formula
from eqlpy.display.numbers import format_number
from eqlpy.errors import InputError, warn
from eqlpy.families.likelihoods import Normal
from eqlpy.formula.update import Spelling, Term
from eqlpy.inference.deviance_tests import by_smaller_model, chi_squared_tail, f_test
from eqlpy.inference.nesting import check_finite, score_between, warn_if_patched
from eqlpy.inference.same_rows import on_same_rows, refit
from eqlpy.inference.scopes import announce


class _Row(NamedTuple):
    """A model in the table."""

    label: str
    deviance: float
    rank: int
    score: float = np.nan
    dispersion: float = np.nan  # where a test needs it


def as_scale(scale: float) -> float:
    if as_number(scale, "scale") < 0:
        raise InputError(f"scale is a known dispersion, or 0 to estimate it, and cannot be {scale!r}.")
    return float(scale)


@dataclass(frozen=True)
class ByDeviance:
    """The arguments that `drop1`, `add1` and `step` share in a GLM. With `by_eql` the criterion is the EQL's AICc."""

    scale: float
    k: float
    test: str = "none"
    by_eql: bool = False
    by_smaller: bool = False
    trace: bool = False

    @classmethod
    def read(
        cls,
        fit: GlmCore,
        caller: str,
        scale: float,
        k: float,
        criterion: str,
        test: str | None = "none",
        source: str = "larger",
    ) -> ByDeviance:
        check_finite(fit, caller)
        if isinstance(scale, str):
            raise InputError(f"scale must be a number. To choose a test, write test={scale!r}.")
        by_eql = match_arg(criterion, ("AIC", "AICc_eql"), "criterion") != "AIC"
        if as_scale(scale) and by_eql:
            raise InputError(
                "criterion='AICc_eql' estimates the dispersion of each model, so it takes no scale. Leave scale out."
            )
        if by_eql:
            warn_if_patched(fit, "criterion='AICc_eql'")
        test = match_arg("none" if test is None else test, ("none", "Rao", "LRT", "Chisq", "F"), "test")
        return cls(float(scale), as_number(k, "k"), test, by_eql, by_smaller_model(source))

    def criterion(self, fit: GlmCore) -> float:
        if self.by_eql:
            return float(eql_aicc(fit.deviance, fit.nobs, fit.rank, self.k))
        return fit.extractAIC(self.scale, self.k).AIC

    def criterion_name(self, fit: GlmCore) -> str:
        return "AICc" if self.by_eql else "Cp" if self.scale and fit.least_squares else "AIC"

    def deletions(self, fit: GlmCore, terms: Sequence[Term]) -> pd.DataFrame:
        """Fit the model without the columns of each term."""
        spec, rows = fit.data.spec, fit.rows
        assign, found = np.array(spec.assign), [_Row("<none>", fit.deviance, fit.rank)]
        # In a linear model with no aliased column, the Wald statistic is exactly the rise in the sum of squares.
        direct = fit.least_squares and fit.rank == rows.p and self.test != "Rao"
        inverse = fit.solution.triangle.inverse() if direct else None
        for term in terms:
            number = spec.term_variables.index(term) + 1
            label, lost = spec.term_labels[number - 1], assign == number
            announce(f"- {label}", self.trace)
            if inverse is not None and np.isfinite(
                rise := inverse.take(np.flatnonzero(lost)).wald_statistic(fit.solution.beta[lost])
                if lost.any()
                else 0
            ):
                found.append(_Row(label, fit.deviance + rise, int(np.sum(~lost))))
                continue
            small = fit.with_columns(0, np.flatnonzero(~lost), f"without {label}")
            row = _Row(label, fit.deviance_of(small), small.rank)
            if self.test == "Rao":
                score = score_statistic(working_rows(rows, small.solution, np.arange(rows.p)), spec.intercept)
                row = row._replace(score=score, dispersion=small.phi())
            found.append(row)
        return _table(fit, found, fit.nobs, -1, self)

    def additions(self, fit: GlmCore, terms: Mapping[Term, Spelling]) -> pd.DataFrame:
        """Fit the model with each term added. The formula is evaluated once, with all of them."""
        record = on_same_rows(fit, " + ".join([". ~ .", *(term.written for term in terms.values())]))
        data = fit.data.read_again(**record.only("subset", "contrasts"), formula=record.formula, start=None)
        rows, rao, widest, base = data.rows, self.test == "Rao", replace(fit, data=data), fit
        owners = [(None, *data.spec.term_variables)[number] for number in data.spec.assign]
        present = {None, *fit.data.spec.term_variables}
        inside = np.array([owner in present for owner in owners], dtype=bool)
        if rows.n != fit.nobs:
            warn(
                f"The terms to add have missing values, so the table is for the {rows.n:,} of the model's "
                f"{fit.nobs:,} rows that have them all. Drop the incomplete rows from the data and fit again."
            )
        # Where a new margin recodes an old term, the models share no matrix.
        recoded = rows.n == fit.nobs and inside.sum() != fit.rows.p
        if not recoded and (rao or rows.n != fit.nobs):
            base = widest.with_columns(0, np.flatnonzero(inside), "without additions")
        found = [_Row("<none>", base.deviance, base.rank)]
        for term, (label, written) in terms.items():
            announce(f"+ {label}", self.trace)
            columns, score = np.flatnonzero(inside | np.array([owner == term for owner in owners])), np.nan
            wider = (
                refit(fit, f". ~ . + {written}")
                if recoded
                else widest.with_columns(0, columns, f"with {label}")
            )
            if rao and recoded:
                score = score_between(fit, wider)
            elif rao:
                score = score_statistic(working_rows(rows, base.solution, columns), data.spec.intercept)
            phi = wider.phi() if fit.patched else np.nan
            found.append(_Row(label, base.deviance_of(wider), wider.rank, score, phi))
        return _table(fit, found, rows.n, 1, self)


@np.errstate(all="ignore")
def _table(fit: GlmCore, found: Sequence[_Row], n: int, sign: int, settings: ByDeviance) -> pd.DataFrame:
    """Lay out the fit and the models that have more terms (`sign` 1) or fewer (−1)."""
    labels, *numbers = zip(*found, strict=True)
    deviance, rank, score, own_dispersion = (np.array(values, dtype=float) for values in numbers)
    linear, scale, test = fit.least_squares, settings.scale, settings.test
    phi = scale or fit.phi()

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
        # R divides by the mean deviance, which a patch makes arbitrary. Pearson's estimate then stands in.
        scales = (own_dispersion if sign > 0 else phi) if fit.patched else deviance[larger] / df_scale
        table["F value"], table["Pr(>F)"] = f_test(np.maximum(gain(deviance), 0), df, scales, df_scale)
    elif test != "none":
        if test == "Rao":
            statistic = score / (own_dispersion if settings.by_smaller and sign < 0 else phi)
            table["Rao score" if phi == 1 else "scaled Rao sc."] = statistic
        else:
            statistic = np.maximum(gain(misfit), 0)
            table |= {} if linear else {"LRT" if phi == 1 else "scaled dev.": statistic}
        table["Pr(>Chi)"] = chi_squared_tail(statistic, df)
    heading = f"Single term {'additions' if sign > 0 else 'deletions'}\n\nModel:\n"
    heading += wrap_formula(fit.full_formula) + (f"\n\nscale:  {format_number(scale)} \n" if scale else "")
    return AnovaTable.of(pd.DataFrame(table, list(labels)), heading)
