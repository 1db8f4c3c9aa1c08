"""The tests of a beta regression's terms: added in turn, and dropped singly (Schalk 2016, section 5.6)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import as_number, match_arg, public
from eqlpy.arrays import Bools, Floats
from eqlpy.display.anova import AnovaTable, wrap_formula
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse_formula
from eqlpy.inference.covariance import wald_statistic
from eqlpy.inference.deviance_tests import changes, chi_squared_tail, f_test
from eqlpy.inference.submodels import spans
from eqlpy.models.base.call_record import CallRecord
from eqlpy.models.comparison.comparing import Comparable
from eqlpy.models.comparison.scopes import terms_to_drop
from eqlpy.models.shares.beta_core import INFORMATIONS, PARTS, BetaCore
from eqlpy.solver.beta import BetaProblem, BetaSolution, fit_beta
from eqlpy.solver.beta_local import BetaBlock

_TESTS = ("Chisq", "LRT", "F", "Wald")


def _wald_columns(test: str, statistics: list[float], df: Floats, df_residual: Any) -> dict[str, Floats]:
    values = np.array([np.nan, *statistics])
    if test == "F":
        return dict(zip(("F", "Pr(>F)"), f_test(values, df, 1, df_residual), strict=True))
    return {"Chisq": values, "Pr(>Chisq)": chi_squared_tail(values, df)}


class BetaTerms(BetaCore):
    """The methods `anova` and `drop1` of a `BetaFit`. Smaller models keep its rows, links and `type`."""

    _law = "beta"

    def _lies_within(self, other: Comparable) -> bool:
        if not isinstance(other, BetaCore):
            return False
        inner, outer = self._estimate.problem, other._estimate.problem
        if not np.array_equal(inner.block.y, outer.block.y):  # the same rows in another order
            return inner.links == outer.links and super()._lies_within(other)
        parts = (inner.block, inner.block.precision_part()), (outer.block, outer.block.precision_part())
        for small, large, link, other_link in zip(*parts, inner.links, outer.links, strict=True):
            constant = small.X.shape[1] == 1 and small.offset is None and not np.ptp(small.X.toarray())
            if not ((constant or link == other_link) and spans(large, small)):
                return False
        return True

    def _with_columns(self, part: int, columns: Bools, name: str) -> BetaSolution:
        """Fit the model with only some columns of one part."""
        if columns.all():
            return self._estimate
        blocks = [self._held(each).block for each in (0, 1)]
        blocks[part] = replace(blocks[part], X=blocks[part].X.select(np.flatnonzero(columns)))
        whole = self._estimate.problem
        problem = BetaProblem.of(
            BetaBlock.of(blocks[0], blocks[1].X, blocks[1].offset), whole.links, whole.jobs
        )
        try:
            solution = fit_beta(problem, self.type, replace(self._control, trace=False))
        except FitError as error:
            raise FitError(f"The model {name} cannot be fitted. {error}") from error
        for message in solution.warnings:
            warn(f"In the model {name}: {message}", ConvergenceWarning)
        return solution

    def _wald(self, solution: BetaSolution, part: int, tested: Bools, df: float) -> float:
        """Return Wald's statistic for the columns that `tested` marks in one part of a solution."""
        first = solution.problem.bases[0].triangle.p * part
        rows = first + np.intersect1d(np.flatnonzero(tested), solution.problem.bases[part].triangle.kept)
        R, failed = scipy.linalg.lapack.dpotrf(getattr(solution.point, INFORMATIONS[self.hessian]))
        if failed or not df or len(rows) != df:  # an aliased column takes the place of a dropped one
            return np.nan
        root = solution.problem.to_columns[rows] @ scipy.linalg.lapack.dtrtri(R)[0]
        return wald_statistic(solution.coefficients[rows], root)

    def _heading(self, title: str) -> str:
        if not self.converged:
            warn(
                f"The fit of {self.formula} did not converge, so its tests are unreliable.",
                ConvergenceWarning,
            )
        return f"{title}\n\nModel:\n{wrap_formula(self._record.formula)}"

    @public
    def anova(self, *others: Any, test: str = "Chisq", model: str = "mean") -> pd.DataFrame:
        """Test this fit's terms added in turn, or several fits, each against the one before it.

        Parameters
        ----------
        test
            ``"Chisq"`` or ``"LRT"`` for the likelihood ratio. ``"Wald"`` and ``"F"`` are Wald's test, from the
            larger model of each row and on its residual degrees of freedom.
        model
            Whether the terms are those of the ``"mean"`` or of the ``"precision"``. The other part stays whole.
        """
        test, part = match_arg(test, _TESTS, "test"), PARTS.index(match_arg(model, PARTS, "model"))
        by_wald = test in ("F", "Wald")
        if others:
            if part:
                raise InputError("model= picks the terms of one fit. Leave it out to compare several.")
            return (
                self.waldtest(*others, test="F" if test == "F" else "Chisq")
                if by_wald
                else self.lrtest(*others)
            )
        spec = self._held(part).design.spec
        assign, labels = np.array(spec.assign), ["NULL", *spec.term_labels]
        fits = [self._with_columns(part, assign <= i, f"up to {label}") for i, label in enumerate(labels)]
        sizes = np.array([len(fit.point.theta) for fit in fits])
        df, table = changes(sizes), dict[str, Any]()
        if by_wald:
            statistics = [
                self._wald(fits[i], part, assign[assign <= i] == i, df[i]) for i in range(1, len(fits))
            ]
            table = {"Res.Df": self.nobs - sizes, "Df": df} | _wald_columns(
                test, statistics, df, self.nobs - sizes
            )
        else:
            values = np.array([fit.log_likelihood for fit in fits])
            ratio = 2 * changes(values)
            table = {
                "#Df": sizes,
                "LogLik": values,
                "Df": df,
                "Chisq": ratio,
                "Pr(>Chisq)": chi_squared_tail(ratio, df),
            }
        title = f"{'Wald' if by_wald else 'Likelihood ratio'} tests of the {PARTS[part]}, terms added sequentially"
        return AnovaTable.of(pd.DataFrame(table, labels), self._heading(title))

    @public
    def drop1(
        self, scope: Any = None, *, test: str = "none", k: float = 2, model: str = "mean"
    ) -> pd.DataFrame:
        """Return the AIC without each term in turn, and its test.

        Parameters
        ----------
        scope
            The terms, as a formula or a list of labels. By default, those that lie within no other.
        test, model
            As in `anova`, or ``"none"``.
        k
            The penalty for each parameter.
        """
        test, k = match_arg(test, ("none", *_TESTS), "test"), as_number(k, "k")
        part = PARTS.index(match_arg(model, PARTS, "model"))
        spec, parsed = self._held(part).design.spec, parse_formula(self._record.formula)
        own = replace(parsed, parts=(parsed.parts + parse_formula("~ 1").parts)[part : part + 1])
        alone = replace(self, _arguments=CallRecord("", {"formula": deparse_formula(own), "data": None}))
        numbers = [spec.term_variables.index(term) + 1 for term in terms_to_drop(alone, scope)]
        assign, labels = np.array(spec.assign), [spec.term_labels[number - 1] for number in numbers]
        fits = [self._estimate]
        fits += [
            self._with_columns(part, assign != i, f"without {name}")
            for i, name in zip(numbers, labels, strict=True)
        ]
        sizes, twice = np.array([(len(fit.point.theta), 2 * fit.log_likelihood) for fit in fits]).T
        df = np.append(np.nan, sizes[0] - sizes[1:])
        table = {"Df": df, "AIC": k * sizes - twice}
        if test in ("F", "Wald"):
            statistics = [
                self._wald(fits[0], part, assign == i, lost) for i, lost in zip(numbers, df[1:], strict=True)
            ]
            table |= _wald_columns(test, statistics, df, self.df_residual)
        elif test != "none":
            table["LRT"] = np.append(np.nan, twice[0] - twice[1:])
            table["Pr(>Chi)"] = chi_squared_tail(table["LRT"], df)
        title = f"Single term deletions from the {PARTS[part]}" + ", with Wald tests" * (
            test in ("F", "Wald")
        )
        return AnovaTable.of(pd.DataFrame(table, ["<none>", *labels]), self._heading(title))
