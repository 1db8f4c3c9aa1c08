"""Tests between joint models, which see the coefficients of both submodels as one vector."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eqlpy.display.dglm import SubmodelTests
from eqlpy.errors import ArgumentError, ConvergenceWarning, FitError, InputError, warn
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse_formula
from eqlpy.formula.syntax import Formula
from eqlpy.inference.deviance_tests import chi_squared_tail
from eqlpy.matrix import ModelMatrix
from eqlpy.models.base.call_record import FITTERS, CallRecord
from eqlpy.models.base.model_data import AllRows
from eqlpy.models.comparison.comparable import model_of
from eqlpy.models.comparison.comparing import Comparable
from eqlpy.solver.joint_rows import JointRows
from eqlpy.solver.rows import Block
from eqlpy.solver.whitening import Whitened

if TYPE_CHECKING:
    from eqlpy.models.joint.dglm_fit import DglmFit

_CONSTANT = parse_formula("~ 1")


def read_dformula(dformula: Any) -> Formula:
    """Parse the formula of a dispersion. As in R, a left side is ignored."""
    if not isinstance(dformula, str):
        raise ArgumentError(
            f'dformula must be a string such as "~ z", not a {type(dformula).__name__}. '
            "Give the family as family= and the table as data=."
        )
    return Formula(None, parse_formula(dformula).parts)


def split_formula(formula: str, dformula: Any) -> tuple[str, str]:
    """Return the formulas of the mean and the dispersion, which may both be in `formula`."""
    parsed, second = parse_formula(formula), read_dformula(dformula)
    if len(parsed.parts) == 1:
        return formula, dformula
    if second != _CONSTANT:
        raise InputError(f"The dispersion is modelled twice: after the | of {formula}, and by dformula.")
    mean, spread = Formula(parsed.response, parsed.parts[:1]), Formula(None, parsed.parts[1:])
    return deparse_formula(mean), deparse_formula(spread)


def joined_formula(formula: str, dformula: str) -> str:
    parsed = parse_formula(formula)
    return deparse_formula(Formula(parsed.response, parsed.parts + read_dformula(dformula).parts))


@dataclass(frozen=True, eq=False)
class Whole(Comparable):
    """A `dglm` as one model, with the formula ``y ~ x | z``."""

    fit: DglmFit

    @property
    def _record(self) -> CallRecord:
        return CallRecord("dglm_whole", {**self.fit._record.arguments, "betastart": None})

    @property
    def formula(self) -> str:
        return joined_formula(self.fit.formula, self.fit.dformula)

    @property
    def nobs(self) -> int:
        return self.fit.nobs

    @property
    def df_residual(self) -> int:
        return self.fit.df_residual - self.fit.dispersion_fit.rank

    def coef(self) -> pd.Series:
        return self.fit.coef("full")

    def vcov(self) -> pd.DataFrame:
        return self.fit.vcov(model="full")

    def logLik(self) -> Any:
        return self.fit.logLik()


FITTERS["dglm_whole"] = lambda **arguments: Whole(FITTERS["dglm"](**arguments))


def as_wholes(fit: DglmFit, others: Sequence[Any]) -> list[Any]:
    """Return what is to be compared with `fit`, and refuse a joint fit of another response."""
    found = []
    for other in map(model_of, others):
        if isinstance(other, type(fit)):
            first, second = (np.sort(each._estimate.rows.block.y) for each in (fit, other))
            if len(first) == len(second) and not np.allclose(first, second, 1e-12, 0):
                raise InputError(
                    f"The models {fit.formula} and {other.formula} were fitted to different responses or rows, "
                    "so they cannot be compared. Fit both to the same ones."
                )
            other = Whole(other)
        found.append(other)
    return found


def check_criteria(fit: DglmFit, others: Sequence[Any]) -> None:
    """Refuse a ratio of two kinds of likelihood, and warn of one between families."""
    for other in map(model_of, others):
        if not isinstance(other, type(fit)):
            continue
        first, second = (each._estimate.unrestricted for each in (fit, other))
        if fit.family.variance != other.family.variance:
            warn(
                f"The families {fit.family.call} and {other.family.call} are not nested, so the test has no "
                "chi-squared distribution. Compare them by AIC, or with eql(dformula=)."
            )
        elif (first.pseudo, first.exact_gamma) != (second.pseudo, second.exact_gamma) and (
            fit.family.family != "gaussian"
        ):
            raise InputError(
                f"The methods {fit.method!r} and {other.method!r} rest on different likelihoods, whose ratio is "
                "no test. Fit both models with one method."
            )


def _without_terms(held: AllRows, X: ModelMatrix) -> Block:
    """Return a submodel with only its constant, which may be hidden among the full-rank columns X."""
    one = np.ones(X.shape[0])
    has_constant = held.design.spec.intercept or (
        X.shape[1] > 0 and np.square(Whitened.of(X, one).tdot(one[None])).sum() > (1 - 1e-10) * len(one)
    )
    ones = np.ones((int(has_constant), len(held.block.y)))
    return replace(held.block, X=ModelMatrix(ones))


def _m2loglik(fit: DglmFit, mean: Block, dispersion: Block, name: str) -> float:
    estimate, rows = fit._estimate, JointRows.of(mean, dispersion)
    try:
        outcome = rows.fit(estimate.family, estimate.dlink, estimate.point.method, fit._control)[0]
    except FitError:
        outcome = None
    if outcome is None or not outcome.converged:
        warn(
            f"The model without terms for {name} did not converge, so its tests are NaN.", ConvergenceWarning
        )
        return np.nan
    return replace(estimate, rows=rows, outcome=outcome).m2loglik


def submodel_tests(fit: DglmFit) -> pd.DataFrame:
    """Test all terms of the mean and of the dispersion, in turn and each given the other, as R's dglm does."""
    mean, spread = fit._data.all_rows("anova"), fit._data.dispersion
    assert spread is not None
    rows = fit._estimate.rows
    bare_mean, bare_spread = _without_terms(mean, rows.block.X), _without_terms(spread, rows.Z)
    df = np.array([fit.rank - bare_mean.X.shape[1], fit.dispersion_fit.rank - bare_spread.X.shape[1]])
    if not fit.converged:
        warn("The fit did not converge, so the tests that rest on it are NaN.", ConvergenceWarning)
    full = fit.m2loglik if fit.converged else np.nan
    no_spread = _m2loglik(fit, mean.block, bare_spread, "the dispersion") if df[1] else full
    no_mean = _m2loglik(fit, bare_mean, spread.block, "the mean") if df[0] else full
    neither = (
        _m2loglik(fit, bare_mean, bare_spread, "either") if df.all() else no_mean if df[0] else no_spread
    )
    table: dict[str, Any] = {"DF": df}
    for name, of_mean in (("Seq", neither - no_spread), ("Adj", no_mean - full)):
        statistic = np.array([of_mean, no_spread - full])
        table |= {f"{name}.Chisq": statistic, f"{name}.P": chi_squared_tail(np.maximum(statistic, 0), df)}
    heading = f"Analysis of Deviance Table\n\n{fit.family.family} double generalized linear model\n"
    heading += f"\nResponse: {fit._data.response_name}\n"
    return SubmodelTests.of(pd.DataFrame(table, ["Mean model", "Dispersion model"]), heading)
