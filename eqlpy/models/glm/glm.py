"""Generalized linear models, as R's ``glm`` fits them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from eqlpy.arguments import public
from eqlpy.arrays import ByRow, Data
from eqlpy.core.data import ModelData, prepare_for
from eqlpy.core.inputs import as_control, response_warnings, with_settings
from eqlpy.errors import ConvergenceWarning, warn
from eqlpy.families import as_family, gaussian
from eqlpy.models.glm.result import GlmFit
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.scoring import Control, Solution


@public
def glm(
    formula: str,
    family: Any = gaussian,
    data: Data = None,
    weights: ByRow = None,
    subset: ByRow = None,
    na_action: str = "omit",
    start: Any = None,
    etastart: ByRow = None,
    mustart: ByRow = None,
    offset: ByRow = None,
    control: Control | Mapping[str, Any] | None = None,
    *,
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    epsilon: float | None = None,
    maxit: int | None = None,
    trace: bool | None = None,
) -> GlmFit:
    """Fit a generalized linear model.

    It takes R's steps and so gives R's numbers. Where R's iteration diverges, finds no start or stops too
    early, it warns and converges by a line search.

    Parameters
    ----------
    formula
        An R formula, such as ``"cost ~ region + log(age) + offset(log(exposure))"``. `model_matrix` has the finer
        rules of the language.
    family
        A family, written as ``binomial``, ``binomial(link="probit")`` or ``"binomial"``, or a member of a variance
        family. The links are ``"identity"``, ``"log"``, ``"inverse"``, ``"sqrt"``, ``"1/mu^2"``, ``"logit"``,
        ``"probit"``, ``"cauchit"``, ``"cloglog"``, ``"loglog"``, those of `power`, and your own from `custom_link`.
        `quasi` pairs any link with a variance.
    data
        A pandas, polars, Arrow or Dask table, or a dict of arrays. It is never changed.
    weights, subset, offset
        The prior weights, the rows to use, and a known part of the linear predictor. Each is an array, a column's
        name, or an R expression such as ``"age > 40"``.
    na_action
        ``"omit"`` drops the rows that have a missing value. ``"exclude"`` drops them too, but gives them NaN in
        residuals and fitted values. ``"fail"`` makes them an error.
    start, etastart, mustart
        Starting values for the coefficients, the linear predictors or the means.
    control, epsilon, maxit, trace
        The arguments of `glm_control`, in a dict or one by one.
    contrasts
        The coding of factors, by name, such as ``{"region": "contr.sum"}``.
    env
        A dict of further variables and functions that the formula may name.
    n_jobs
        The number of threads that share the rows of a large table. -1 takes all cores, and the default is the
        number that BLAS uses.

    Returns
    -------
    GlmFit
        The fit, with R's fields such as `coefficients`, `fitted_values` and `deviance`.

    Notes
    -----
    A binomial response can be 0/1, boolean, a factor whose first level is failure, a share with the trials as
    `weights`, or ``cbind(successes, failures)``.

    A fit that did not converge, is separated, or had to leave R's iteration gives a `ConvergenceWarning`, and keeps
    the text in its field `warnings`.

    Leaving R's iteration draws that warning only if the result differs from R's: by over 0.01 standard errors, in
    its aliased columns, or in its deviance on a boundary. Under separation the numbers are R's. Zeros under
    ``quasi(variance="mu^2")`` draw a warning too, because their deviance is infinite.

    References
    ----------
    R's ``stats::glm``; Kulich (2021).

    Examples
    --------
    >>> from eqlpy import binomial, datasets
    >>> fit = glm("fail ~ temp", binomial, datasets.load("challenger"))
    >>> fit.coefficients.round(4).to_dict()
    {'(Intercept)': 15.0429, 'temp': -0.2322}
    """
    family, control = (
        as_family(family),
        as_control(with_settings(control, epsilon=epsilon, maxit=maxit, trace=trace)),
    )
    prepared = prepare_for(
        family,
        formula,
        data,
        weights=weights,
        subset=subset,
        offset=offset,
        na_action=na_action,
        start=start,
        etastart=etastart,
        mustart=mustart,
        contrasts=contrasts,
        env=env,
        n_jobs=n_jobs,
    )
    for message in response_warnings(prepared.rows, prepared.response_name, family):
        warn(message)
    solution = fit_glm(prepared.rows, family, prepared.start if etastart is None else None, control)
    for message in solution.warnings:
        warn(message, ConvergenceWarning)
    return glm_at(prepared, solution, control)


def glm_at(data: ModelData, solution: Solution, control: Control) -> GlmFit:
    """Return the result of `glm` for a solution."""
    record = data.call_of(glm, control=None if control == Control() else control, family=solution.family)
    return GlmFit(data, record, data.call("glm", solution.family.call), solution, control)
