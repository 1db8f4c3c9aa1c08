"""Tests of each term given the others: the types II and III of ``Anova`` in R's car."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, match_arg, public
from eqlpy.arrays import Bools, Floats
from eqlpy.core.covariance import ROBUST, Covariance, describe_covariance
from eqlpy.core.fit import Fit, as_fit, warn_unless_converged
from eqlpy.core.glm import GlmCore
from eqlpy.display.anova import AnovaTable
from eqlpy.errors import InputError, warn
from eqlpy.formula.contrasts import contrast_coding
from eqlpy.formula.layout import FactorVariable
from eqlpy.formula.spec import ModelSpec
from eqlpy.inference.deviance_tests import chi_squared_tail, f_test
from eqlpy.inference.nested_tests import checked_likelihood, wald_columns
from eqlpy.inference.nesting import check_finite, check_same_rows, warn_if_patched
from eqlpy.inference.sandwiches import robust_covariance
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.local import statistic

_ESTIMATES = {"pearson": "Pearson residuals", "dispersion": "estimated dispersion", "deviance": "deviance"}


class _Loss(NamedTuple):
    """What a model loses with some of its columns."""

    statistic: float
    df: int


@dataclass(frozen=True)
class _Tests:
    """The terms of one part of a fit, each to be tested with or without its `relatives`, which contain it."""

    fit: Fit
    index: int
    with_relatives: bool

    @property
    def spec(self) -> ModelSpec:
        return self.fit.parts[self.index].spec

    @property
    def aliased(self) -> bool:
        return len(self.fit.parts[self.index].kept) < len(self.spec.assign)

    def _smaller(self, lost: Bools) -> Fit:
        labels = ("(Intercept)", *self.spec.term_labels)
        names = ", ".join(labels[number] for number in np.unique(np.array(self.spec.assign)[lost]))
        return self.fit.with_columns(self.index, np.flatnonzero(~lost), f"without {names}")

    def by_refit(self, lost: Bools) -> _Loss:
        """Return the rise in the deviance, or outside a GLM in −2 log-likelihood."""
        fit, small = self.fit, self._smaller(lost)
        if isinstance(fit, GlmCore) and isinstance(small, GlmCore):
            rise = fit.deviance_of(small) - fit.deviance
        else:
            rise = 2 * (checked_likelihood(fit)[0] - checked_likelihood(small)[0])
        return _Loss(rise, fit.n_coefficients - small.n_coefficients)

    def by_wald(self, covariance: FactoredCovariance, lost: Bools) -> _Loss:
        """Return Wald's statistic. There is none if an aliased column would take the place of a lost one."""
        part = self.fit.parts[self.index]
        tested = np.intersect1d(np.flatnonzero(lost), part.kept)
        df = self.fit.n_coefficients - self._smaller(lost).n_coefficients if self.aliased else len(tested)
        if df != len(tested) or not df:
            return _Loss(np.nan if df else 0.0, df)
        return _Loss(covariance.take(tested).wald_statistic(part.beta[tested]), df)

    def by_squares(self, inverse: FactoredCovariance, lost: Bools) -> _Loss:
        """Return the rise in a linear model's sum of squares, which needs no refit unless columns are aliased."""
        if not self.aliased and np.isfinite((found := self.by_wald(inverse, lost)).statistic):
            return found
        return self.by_refit(lost)

    def table(self, measure: Callable[[Bools], _Loss], intercept: bool = False) -> pd.DataFrame:
        """Return the ``statistic`` and the ``df`` of each term."""
        spec, rows = self.spec, {}

        @cache
        def loss(terms: frozenset[int]) -> _Loss:
            lost = np.isin(spec.assign, list(terms))
            return measure(lost) if lost.any() else _Loss(0.0, 0)

        if intercept and spec.intercept and self.with_relatives:
            rows["(Intercept)"] = loss(frozenset([0]))
        terms = list(enumerate(spec.term_variables, 1))
        for label, (number, own) in zip(spec.term_labels, terms, strict=True):
            left_out = frozenset(() if self.with_relatives else (i for i, other in terms if own < other))
            both, before = loss(left_out | {number}), loss(left_out)
            df = both.df - before.df
            rows[label] = _Loss(np.maximum(both.statistic - before.statistic, 0) if df else np.nan, df)
        return pd.DataFrame(list(rows.values()), list(rows), _Loss._fields, dtype=float)


def _is_third(type: int | str) -> bool:
    if isinstance(type, str | numbers.Real) and type in (2, "2", "II", 3, "3", "III"):
        return type in (3, "3", "III")
    raise InputError(f"type must be 2, 3, 'II' or 'III', not {type!r:.60}. For tests in sequence, use anova.")


def _baseline_notes(spec: ModelSpec) -> list[str]:
    """Say where the type III test of a term within an interaction is one at a baseline or at 0."""
    terms = spec.term_variables
    others = {name for own in terms for wider in terms if own < wider for name in wider - own}
    factors, numeric, notes = [], [], []
    for name, variable in spec.variables.items():
        if name in others and not isinstance(variable, FactorVariable):
            numeric.append(name)
        elif name in others and isinstance(variable, FactorVariable):
            coding = contrast_coding(variable.contrast, variable.levels).matrix
            factors += [name] * bool(np.any(np.abs(coding.sum(axis=0)) > 1e-8 * abs(coding).sum(axis=0)))
    if factors:
        notes.append(
            f"Note: the contrasts of {', '.join(factors)} do not sum to zero. A term that interacts with such a "
            "factor is tested at its baseline, and not on average over its levels. For main effects, use type=2, "
            f"or fit with contrasts={dict.fromkeys(factors, 'contr.sum')}."
        )
    if numeric:
        notes.append(
            f"Note: a term that interacts with {' or '.join(numeric)} is tested where that variable is 0."
        )
    return notes


def _chosen_covariance(white_adjust: bool | str, vcov_: Covariance, vcov: Covariance) -> Covariance:
    given = [each for each in (vcov_, vcov) if each is not None]
    if isinstance(white_adjust, str):
        sandwiches = {name.lower(): name for name in ROBUST}
        given.append(sandwiches[match_arg(white_adjust.lower(), list(sandwiches), "white_adjust")])
    elif as_flag(white_adjust, "white_adjust"):
        given.append("HC3")
    if len(given) > 1:
        raise InputError("white_adjust, vcov_ and vcov each choose the covariance. Give one of them.")
    return given[0] if given else None


def _chosen_test(fit: Fit, test_statistic: str | None, test: str | None, own_covariance: bool) -> str:
    if test is not None and test_statistic is not None:
        raise InputError("test is short for test_statistic. Give one of them.")
    glm, linear = isinstance(fit, GlmCore), isinstance(fit, GlmCore) and fit.least_squares
    if (given := test_statistic if test is None else test) is None:
        return "F" if linear else "LR" if glm and not own_covariance else "Wald"
    chosen = match_arg(given, ("LR", "Wald", "F", "Chisq"), "test_statistic").replace("Chisq", "Wald")
    if linear:  # as in car, since the F test is exact
        return "F"
    if own_covariance and (chosen == "LR" or (glm and chosen == "F")):
        raise InputError(
            f"The {chosen} test refits the model and takes no covariance. Use test_statistic='Wald'."
        )
    return chosen


def _error_squares(fit: GlmCore, estimate: str) -> tuple[float, str]:
    """Return the sum of squares that an F test divides by, and which estimate that is."""
    if estimate == "dispersion" and fit.family.dispersion is not None and "theta" not in fit.nuisance:
        warn(
            f"An F test estimates the dispersion of the {fit.family.family} family, by the Pearson residuals."
        )
        estimate = "pearson"
    if estimate == "dispersion":
        return fit.phi() * fit.df_residual, estimate
    if estimate == "deviance" or fit.least_squares:
        warn_if_patched(fit, "error_estimate='deviance'")
        return fit.deviance, estimate
    return fit.rows.reduce(partial(statistic, "pearson", fit.family, fit.solution.beta)), estimate


def _check_scatter(fit: GlmCore, estimated: bool) -> None:
    if estimated and not fit.df_residual:
        raise InputError(
            f"{fit.formula} has no residual degrees of freedom, so there is no error to test against. Drop a term."
        )
    if fit.is_rounding(fit.phi()):
        warn("The fit is essentially perfect, so its tests reflect rounding alone.")


def _wald_table(tests: _Tests, vcov: Covariance, test: str) -> pd.DataFrame:
    fit = tests.fit
    robust = isinstance(vcov, str) and vcov in ROBUST
    whole = robust_covariance(fit, str(vcov)) if robust else fit.factored_covariance(vcov)
    covariance = whole.take(fit.span(fit.parts[tests.index].name))
    found = tests.table(partial(tests.by_wald, covariance), intercept=True)
    df = found["df"].to_numpy()
    table = pd.DataFrame(
        {"Df": df, **wald_columns(test, found["statistic"].to_numpy(), df, fit.df_residual)}, found.index
    )
    return _with_residuals(table, Df=fit.df_residual) if test == "F" else table


def _ratio_table(tests: _Tests) -> pd.DataFrame:
    found = tests.table(tests.by_refit)
    ratio: Floats = found["statistic"].to_numpy() / (tests.fit.phi() if isinstance(tests.fit, GlmCore) else 1)
    p = chi_squared_tail(ratio, found["df"].to_numpy())
    return pd.DataFrame({"LR Chisq": ratio, "Df": found["df"], "Pr(>Chisq)": p}, found.index)


def _f_table(tests: _Tests, fit: GlmCore, squares: float, df_error: int) -> pd.DataFrame:
    if fit.least_squares:
        found = tests.table(partial(tests.by_squares, fit.solution.triangle.inverse()), not tests.aliased)
    else:
        found = tests.table(tests.by_refit)
    if tests.with_relatives:  # car's tables of type III have 0 here, and those of type II nothing
        found.loc[found["df"] == 0, "statistic"] = 0
    value, p = f_test(found["statistic"].to_numpy(), found["df"].to_numpy(), squares / df_error, df_error)
    name = (
        "F values" if tests.with_relatives and (tests.aliased or not fit.least_squares) else "F value"
    )  # sic
    table = pd.DataFrame({"Sum Sq": found["statistic"], "Df": found["df"], name: value, "Pr(>F)": p})
    return _with_residuals(table, **{"Sum Sq": squares, "Df": df_error})


def _with_residuals(table: pd.DataFrame, **values: float) -> pd.DataFrame:
    return pd.concat([table, pd.DataFrame(values, ["Residuals"], dtype=float)])


def _notes(tests: _Tests, table: pd.DataFrame, vcov: Covariance) -> list[str]:
    notes = _baseline_notes(tests.spec) if tests.with_relatives else []
    terms = table.iloc[: -1 if "Pr(>F)" in table else None]
    if len(untested := terms.index[terms.iloc[:, -1].isna() & (terms["Df"] > 0)]):
        notes.append(
            f"Note: there is no test of {', '.join(untested)}, for which the covariance is singular or an aliased "
            "column stands in. Use a test that refits the model."
        )
    if "Chisq" in table and tests.fit.ending.separated:
        notes.append("Note: the data are separated, so Wald tests mean nothing. Use test_statistic='LR'.")
    if not tests.spec.intercept and any(
        isinstance(each, FactorVariable) for each in tests.spec.variables.values()
    ):
        notes.append("Note: with no intercept, the first factor is tested against 0, not for equal levels.")
    if tests.aliased and tests.with_relatives:
        notes.append("Note: with aliased columns, type III tests depend on the coding, and may mean nothing.")
    if "theta" in tests.fit.nuisance and "Chisq" not in table:
        notes.append("Note: the tests hold theta at its estimate. dropterm estimates it in each model.")
    return notes + ([] if vcov is None else [f"The tests use {describe_covariance(vcov)}."])


@public
def Anova(
    mod: Fit,
    type: int | str = 2,
    test_statistic: str | None = None,
    *,
    error: Fit | None = None,
    error_estimate: str = "pearson",
    white_adjust: bool | str = False,
    vcov_: Covariance = None,
    singular_ok: bool | None = None,
    model: str = "mean",
    test: str | None = None,
    vcov: Covariance = None,
) -> pd.DataFrame:
    """Test each term given the others. Unlike the tests of `anova`, these do not depend on the order of the terms.

    Parameters
    ----------
    mod
        A fit. A profile stands for its model.
    type
        2 or ``"II"`` tests a term given all that do not contain it. 3 or ``"III"`` tests it given all others, so
        that the test of a term within an interaction depends on the contrasts. The output then says so.
    test_statistic, test
        ``"LR"``, ``"Wald"`` (or ``"Chisq"``), or ``"F"``. The default is LR for a GLM, and Wald for `betareg`,
        for `dglm` and with a covariance of your own. An `lm` always has F tests. Outside a GLM, F is Wald's
        statistic over its degrees of freedom. The θ of `glm_nb` is held.
    error, error_estimate
        What the F tests of a GLM divide by: the residuals of another fit to the same rows, and whether to take
        their ``"pearson"`` statistic, their ``"deviance"``, or the ``"dispersion"`` of the summary.
    white_adjust
        A sandwich for Wald tests, from ``"hc0"`` to ``"hc5"``. True is ``"hc3"``.
    vcov_, vcov
        The covariance of Wald tests: a matrix, a function of the fit, or a name such as ``"HC3"``.
    singular_ok
        Whether to allow aliased columns. By default, type 2 does and type 3 does not.
    model
        The part whose terms are tested: ``"mean"``, ``"precision"`` or ``"dispersion"``.

    Returns
    -------
    DataFrame
        A row for each term, with car's columns. A term that is wholly aliased has no test.

    Notes
    -----
    Under the default contrasts, type 3 tests a main effect only at the baseline of the factors that it interacts
    with.

    With aliased columns, car refuses Wald tests. Here each term is tested unless an aliased column stands in for
    it.

    References
    ----------
    ``Anova`` of R's car (Fox and Weisberg 2019).

    Examples
    --------
    >>> from eqlpy import Gamma, datasets, glm
    >>> fit = glm("clotting ~ log(u) * lot", Gamma, datasets.load("clotting"))
    >>> Anova(fit)["LR Chisq"].round(1).to_dict()
    {'log(u)': 2972.7, 'lot': 337.1, 'log(u):lot': 127.3}
    """
    fit, third = as_fit(mod, "Anova"), _is_third(type)
    index, vcov = fit.part_index(model), _chosen_covariance(white_adjust, vcov_, vcov)
    test = _chosen_test(fit, test_statistic, test, vcov is not None)
    estimate = match_arg(error_estimate, list(_ESTIMATES), "error_estimate")
    glm, part = fit if isinstance(fit, GlmCore) else None, fit.parts[index]
    by_squares = test == "F" and glm is not None and vcov is None
    if not by_squares and (error is not None or estimate != "pearson"):
        raise InputError("error and error_estimate are for the F tests of a GLM. Pass test_statistic='F'.")
    if not part.spec.term_labels:
        if not part.spec.intercept or test == "LR" or (by_squares and glm and not glm.least_squares):
            raise InputError(f"The {part.name} of {fit.label} has no terms to test. See its summary.")
        if not third:
            warn("The model has only an intercept, so the test is of type III.")
        third = True
    tests = _Tests(fit, index, third)
    if tests.aliased and not (not third if singular_ok is None else as_flag(singular_ok, "singular_ok")):
        lost = fit.estimates(part.name).loc[pd.isna].index
        raise InputError(
            f"The model has aliased coefficients, such as {lost[0]}. Drop the terms that depend on others, "
            f"{'use type=2, ' * third}or pass singular_ok=True."
        )
    warn_unless_converged(fit)
    title, lines = "Analysis of Deviance Table", [f"Response: {fit.data.response_name}"]
    if glm is not None and (by_squares or test == "LR"):
        check_finite(glm, "Anova")
    if glm is not None and by_squares:
        source = glm if error is None else as_fit(error, "error=", GlmCore)
        check_same_rows([glm] if error is None else [glm, source])
        _check_scatter(source, True)
        squares, estimate = _error_squares(source, estimate)
        table = _f_table(tests, glm, squares, source.df_residual)
        if glm.least_squares:
            title = "Anova Table"
        else:
            lines.append(f"Error estimate based on {_ESTIMATES[estimate]} \n")
    else:
        if glm is not None:
            _check_scatter(glm, glm.family.dispersion is None)
        table = _ratio_table(tests) if test == "LR" else _wald_table(tests, vcov, test)
    lines += [f"Terms of the {part.name}"] * bool(index)
    heading = "\n".join([f"{title} (Type {'III' if third else 'II'} tests)\n", *lines])
    return AnovaTable.of(table, heading, _notes(tests, table, vcov))
