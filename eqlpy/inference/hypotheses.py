"""Wald, likelihood-ratio and score tests of a linear hypothesis, and of the link."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from eqlpy.arguments import as_floats, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.core import covariance, fit_statistics
from eqlpy.core.covariance import Covariance, describe_covariance
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.glm import GlmCore, Related
from eqlpy.display.anova import AnovaTable, list_models
from eqlpy.errors import ConvergenceWarning, FitError, InputError, warn
from eqlpy.inference import restrictions
from eqlpy.inference.deviance_tests import chi_squared_tail, f_test
from eqlpy.inference.estimates import Estimates, estimated
from eqlpy.inference.hypothesis_text import Combinations, describe
from eqlpy.solver.rows import Rows

_METHODS = {"wald": "Wald", "lr": "likelihood ratio", "score": "score"}
_SINGULAR = (
    "The covariance of the tested quantities is singular, so they have no Wald test: the fit is exact, or the "
    "vcov rests on too few rows. Test fewer at once, or use another vcov."
)


class _Choice(NamedTuple):
    """Which statistic, and against which distribution."""

    method: str
    test: str

    @classmethod
    def of(cls, fit: Fit, method: str, test: str | None, vcov: Covariance) -> _Choice:
        method = match_arg(method.lower() if isinstance(method, str) else method, list(_METHODS), "method")
        if vcov is not None and method != "wald":
            raise InputError(f"The {_METHODS[method]} test does not use vcov. Pass method='wald' with it.")
        if test in ("LRT", "LR", "Rao"):
            wanted = "score" if test == "Rao" else "lr"
            raise InputError(f"test is the distribution, 'Chisq' or 'F'. For {test}, pass method={wanted!r}.")
        default = "F" if isinstance(fit, GlmCore) and fit.least_squares else "Chisq"
        return cls(method, default if test is None else match_arg(test, ("Chisq", "F"), "test"))

    def columns(self, statistic: float, df: int, df_residual: float, known: bool) -> dict[str, float]:
        """Return the test. A `known` dispersion has infinite degrees of freedom in anova, but not in car."""
        value, count = np.array(statistic), np.array(df)
        df_residual = np.inf if known and self.method != "wald" else df_residual
        if self.test == "Chisq":
            return {"Chisq": statistic, "Pr(>Chisq)": float(chi_squared_tail(value, count))}
        return dict(zip(("F", "Pr(>F)"), map(float, f_test(value, count, 1, df_residual)), strict=True))


def _fit_related(fit: GlmCore, rows: Rows, name: str) -> Related:
    try:
        related = fit.related(rows)
    except FitError as error:
        raise FitError(
            f"{name} cannot be fitted: no coefficients were found that keep every mean in the family's range. "
            "Use a link that does, such as log or logit."
        ) from error
    for message in related.solution.warnings:
        if message not in fit.ending.warnings:
            warn(f"{name}: {message}", ConvergenceWarning)
    return related


def _likelihood_ratio(small: Related, large: Related, phi: float) -> float:
    change = small.misfit - large.misfit
    if change < -1e-6 * (abs(large.misfit) + phi):
        warn("The larger model fits worse than the smaller, so it has not converged and the test is void.")
        return np.nan
    return max(change, 0) / phi if phi else np.nan


def _equations(found: Estimates, given: object, rhs: ArrayLike | None) -> Combinations:
    of = found.read(given, "hypothesis_matrix")
    if rhs is None:
        return of
    if any(of.equations):
        raise InputError("The hypothesis has its right side already. Leave rhs= out.")
    values = as_floats(rhs, "rhs").ravel()
    if len(values) not in (1, len(of.matrix)) or not np.isfinite(values).all():
        raise InputError(f"rhs must be one finite number, or one for each of the {len(of.matrix)} equations.")
    return of._replace(constant=of.constant - values)


def _refitting_statistic(
    fit: GlmCore, matrix: Floats, constant: Floats, method: str, dispersion: float | str | None
) -> float:
    subspace = restrictions.null_model(fit.solution, matrix, constant)
    rows = fit.rows.derive(subspace.block)
    small = _fit_related(fit, rows, "The restricted model")
    own = isinstance(dispersion, str) and match_arg(dispersion, ("restricted",), "dispersion")
    phi = fit_statistics.dispersion(rows, small.solution) if own else fit.phi(cast(float | None, dispersion))
    if method == "lr":
        return _likelihood_ratio(small, fit.related(), phi)
    free_intercept = fit.data.spec.intercept and not matrix[:, 0].any()
    return restrictions.score_at(fit.rows, small.solution, subspace, free_intercept) / (phi or np.nan)


@public
def linearHypothesis(
    model: Fit,
    hypothesis_matrix: object,
    rhs: ArrayLike | None = None,
    test: str | None = None,
    vcov: Covariance = None,
    *,
    method: str = "wald",
    dispersion: float | str | None = None,
) -> pd.DataFrame:
    """Test linear equations in the coefficients jointly.

    An equation that the others imply does not count towards the degrees of freedom. Equations that contradict each
    other are refused. A `betareg` or `dglm` has only the Wald test.

    Parameters
    ----------
    model
        A fit or a profile.
    hypothesis_matrix, rhs
        Equations such as ``"x1 = x2 = 0"`` or ``["x1 + x2 = 1", "x3"]``; or anything that
        `linear_combination` takes, with the right sides in `rhs` (0 by default).
    test
        ``"Chisq"``, or ``"F"``, which is the default for an `lm`.
    vcov
        For the Wald test: a `type` of `GlmFit.vcov`, a matrix, or a function that gives the matrix of a fit.
    method
        ``"wald"``; or ``"lr"`` or ``"score"``, which fit the restricted model (for `glm_nb`, with its own θ).
    dispersion
        By default that of `model`, as in R. A number overrides it. With ``"lr"`` or ``"score"``,
        ``"restricted"`` takes it from the restricted model, as Kulich (2021) does for the score test.

    Returns
    -------
    DataFrame
        The restricted and the full model, with the test in the second row.

    References
    ----------
    ``linearHypothesis`` of R's car (Fox and Weisberg 2019); Kulich (2021) for the likelihood-ratio and score tests.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> fit = lm("log(cycles) ~ x1 + x2 + x3", datasets.load("yarn"))
    >>> linearHypothesis(fit, "x1 + x2 = 0").loc[2, ["F", "Pr(>F)"]].round(4).to_dict()
    {'F': 10.5937, 'Pr(>F)': 0.0035}
    """
    choice = _Choice.of(estimated(model, "linearHypothesis"), method, test, vcov)
    wald = choice.method == "wald"
    if wald and isinstance(dispersion, str):
        raise InputError("The Wald test fits no restricted model. Give dispersion as a number, or a method.")
    if dispersion is not None:
        as_fit(model, "dispersion=", GlmCore)
    found = Estimates.of(model, "linearHypothesis", vcov, cast(float | None, dispersion) if wald else None)
    fit, of = found.fit, _equations(found, hypothesis_matrix, rhs)
    kept = restrictions.independent_equations(of.matrix, of.constant)
    matrix, df = of.matrix[kept], len(kept)
    if not wald:
        fit = as_fit(fit, f"The {_METHODS[choice.method]} test", GlmCore)
        statistic = _refitting_statistic(fit, matrix, of.constant[kept], choice.method, dispersion)
    else:
        statistic = found.covariance.combined(matrix).wald_statistic(found.values(of)[0][kept])
        if np.isnan(statistic) and found.covariance.finite():
            warn(_SINGULAR)
        if fit.ending.separated:
            warn("The fit is separated, so its Wald tests mean nothing. Use method='lr'.")
    columns = {"Res.Df": [fit.df_residual + df, fit.df_residual], "Df": [np.nan, df]}
    if isinstance(fit, GlmCore) and fit.least_squares and vcov is None and dispersion is None:
        squares = statistic * fit.phi()
        rss = {"Res.Df": columns["Res.Df"], "RSS": [fit.deviance + squares, fit.deviance]}
        columns = rss | columns | {"Sum of Sq": [np.nan, squares]}
    known = found.test_df(of) is None or not isinstance(dispersion, str | None)
    tested = choice.columns(statistic, df, fit.df_residual, known)
    columns |= {name: [np.nan, value] for name, value in tested.items()}
    equations = [
        f"{describe(row, found.names)} = {0 - value:.7g}"
        for row, value in zip(of.matrix, of.constant, strict=True)
    ]
    parts = [
        "Linear hypothesis test" + ("" if wald else f" ({_METHODS[choice.method]})"),
        "\n".join(["Hypothesis:", *equations]),
        list_models(
            ["restricted model", fit.label if found.parts_in(of)[-1].name != "mean" else fit.formula]
        ),
        *([] if vcov is None else ["Note: Coefficient covariance matrix supplied."]),
    ]
    return AnovaTable.of(pd.DataFrame(columns, pd.RangeIndex(1, 3)), "\n\n".join(parts) + "\n")


@public
def link_test(
    model: Fit, test: str | None = None, *, method: str | None = None, vcov: str | None = None
) -> pd.DataFrame:
    """Test the link, by adding the square of the fitted linear predictor to the model.

    The linear predictor includes the offset. A small p-value points to a wrong link or offset, or to a missing
    curve or interaction. For an `lm` this is Ramsey's RESET with the square alone.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.
    test
        As in `linearHypothesis`.
    method
        ``"lr"``, the default unless `vcov` is given, ``"score"`` or ``"wald"``.
    vcov
        For the Wald test, a `type` of `GlmFit.vcov`.

    Returns
    -------
    DataFrame
        One row: the coefficient of the square, its standard error, and the test.

    References
    ----------
    Kulich (2021, section 2.8.8).

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> yarn = datasets.load("yarn")
    >>> [float(link_test(lm(f"{y} ~ .", yarn)).iloc[0, -1].round(3)) for y in ["cycles", "log(cycles)"]]
    [0.0, 0.579]
    """
    fit = as_fit(model, "link_test", GlmCore)
    choice = _Choice.of(fit, ("lr" if vcov is None else "wald") if method is None else method, test, vcov)
    type = "expected" if vcov is None else match_arg(vcov, covariance.TYPES, "vcov")
    spec, p = fit.data.spec, fit.rows.p
    rows = restrictions.with_squared_predictor(
        fit.rows, fit.solution, spec.intercept and not fit.data.has_offset
    )
    constant = fit.rank <= spec.intercept and not fit.data.has_offset
    large = None if constant else _fit_related(fit, rows, "The model with the squared predictor")
    if large is None or p not in large.solution.triangle.kept:
        raise InputError(
            f"The link of {fit.formula} cannot be tested: the model has a coefficient for each of its distinct "
            "means, so every link fits alike. The test needs a numeric predictor, or factors that only add up."
        )
    solution, phi = large.solution, fit_statistics.dispersion(rows, large.solution)
    if fit.ending.separated or not fit.ending.converged:
        warn("The fit is separated or did not converge, so its link test cannot be trusted.")
    elif fit.is_rounding(phi):
        warn("With the squared predictor the model fits exactly, which leaves nothing to test it against.")
    estimate = solution.beta[p]
    error = covariance.covariance_of(rows, solution, type, phi).errors()[p]
    with np.errstate(all="ignore"):
        if choice.method == "wald":
            statistic = (estimate / error) ** 2
        elif choice.method == "lr":
            statistic = _likelihood_ratio(fit.related(), large, phi)
        else:
            without = restrictions.Subspace(scipy.sparse.eye_array(p + 1, p), np.zeros(p + 1))
            statistic = np.divide(restrictions.score_at(rows, fit.solution, without, spec.intercept), phi)
    row = {
        "Estimate": estimate,
        "Std. Error": error,
        "Df": 1,
        **choice.columns(statistic, 1, fit.df_residual - 1, fit.parts[0].df is None),
    }
    parts = [f"Link test ({_METHODS[choice.method]})", f"Model: {fit.formula}\nLink: {fit.family.link}"]
    if vcov is not None:
        parts.append(f"The standard error and the test are from {describe_covariance(vcov)}.")
    return AnovaTable.of(pd.DataFrame(row, ["eta^2"]), "\n\n".join(parts) + "\n")
