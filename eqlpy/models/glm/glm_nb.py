"""Negative binomial regression with an estimated θ, as ``glm.nb`` of R's MASS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_level, as_number, match_arg, public
from eqlpy.arrays import Bools, ByRow, Data
from eqlpy.core.covariance import Covariance
from eqlpy.core.data import prepare
from eqlpy.core.fit import About, Law
from eqlpy.core.glm import Related
from eqlpy.core.inputs import as_control, check_range, describe_call, with_settings
from eqlpy.core.interval_table import Picked, interval_labels
from eqlpy.errors import ConvergenceWarning, InputError, warn
from eqlpy.families import Link, make_link
from eqlpy.families.family import NON_NEGATIVE
from eqlpy.families.likelihoods import Poisson
from eqlpy.families.link_families import AsymmetricLink
from eqlpy.families.links import ShareLink
from eqlpy.families.variances import is_count_variance
from eqlpy.inference.coefficient_intervals import PROFILE_TESTS, interval_method
from eqlpy.inference.theta_interval import theta_interval
from eqlpy.models.glm.r_program import glm_program
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.glm.summary import GlmSummary
from eqlpy.models.glm.text import theta_lines
from eqlpy.rcode.program import Program
from eqlpy.solver.negative_binomial import fit_negative_binomial
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control

_NAME = "The negative binomial model"
_POISSON_LIMIT = (
    "The counts are not overdispersed: the likelihood is highest in the Poisson limit, so theta is infinite "
    "and this is the Poisson fit. Use glm with family=poisson, or quasipoisson to allow for less variance."
)


@dataclass(frozen=True, repr=False, eq=False)
class NbSummary(GlmSummary):
    """The summary of a `glm`, with `theta`, `SE_theta` and `twologlik`."""

    theta: float
    SE_theta: float
    twologlik: float

    def _closing_lines(self) -> list[str]:
        return theta_lines(self.theta, self.SE_theta, self.twologlik)


@dataclass(frozen=True, repr=False, eq=False)
class NbFit(GlmFit):
    """A negative binomial fit, which is a `GlmFit` at the best θ.

    The dispersion is 1, and θ counts as a parameter in `logLik` and `AIC`.

    Attributes
    ----------
    theta
        The estimate of θ in the variance μ + μ²/θ. It is infinite if the counts are not overdispersed.
        ``confint(fit, "theta")`` is its profile interval.
    SE_theta
        Its standard error, from the observed information with the coefficients held fixed. It is NaN if θ is
        infinite.
    twologlik
        Twice the log-likelihood.
    """

    theta: float
    SE_theta: float
    twologlik: float

    @property
    def nuisance(self) -> Mapping[str, float]:
        return {"theta": self.theta}

    def log_likelihood(self) -> tuple[float, int]:
        return self.twologlik / 2, self.rank + 1

    def law(self) -> Law:
        return super().law()._replace(name="negative binomial", contains=is_count_variance)

    def about(self) -> About:
        return super().about()._replace(name="negbin")

    def related(self, rows: Rows | None = None) -> Related:
        if rows is None:
            return Related(self.solution, -self.twologlik)
        found = fit_negative_binomial(rows, self.family.link_function, replace(self.control, trace=False))
        return Related(found.solution, -2 * found.log_likelihood)

    @public
    def confint(
        self,
        parm: Picked = None,
        level: float = 0.95,
        *,
        method: str | None = None,
        vcov: Covariance = None,
        dispersion: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 1,
        test: str = "LRT",
    ) -> pd.DataFrame:
        """Return intervals as `GlmFit.confint` does, and that of θ where `parm` names ``"theta"``.

        The intervals of the coefficients hold θ fixed, as in R. That of θ fits them again at each value, and ends
        where twice the log-likelihood has fallen by the χ² quantile. If the Poisson fit lies within that, the upper
        end is infinite, with a warning. A coefficient that is itself called theta keeps the name.

        With few cases for each coefficient, the interval of θ lies too high. At 40 cases and 11 coefficients, a 95%
        interval covers about 70% of the time. A warning says when the coverage falls short by more than 5 points.

        Examples
        --------
        >>> from eqlpy import datasets
        >>> glm_nb("Patents ~ RDS * exp(lgRD / 5)", datasets.load("patent")).confint("theta").round(2)
               2.5 %  97.5 %
        theta   1.99     5.8
        """
        items = [] if parm is None else list(np.atleast_1d(np.asarray(parm, dtype=object)))
        own = np.array([isinstance(item, str) and item == "theta" for item in items], dtype=bool)
        of_coefficients = partial(
            super().confint,
            method=method,
            vcov=vcov,
            dispersion=dispersion,
            n_jobs=n_jobs,
            verbose=verbose,
            test=test,
        )
        if not own.any() or "theta" in self.data.spec.column_names:
            return of_coefficients(parm, level)
        level, by_ratio = as_level(level, "level"), match_arg(test, PROFILE_TESTS, "test") != "Rao"
        if interval_method(method, vcov) != "profile" or dispersion is not None or not by_ratio:
            raise InputError(
                "The interval of theta is that of the profile likelihood, so leave out method, test, vcov and "
                "dispersion. Its standard error is SE_theta."
            )
        table = of_coefficients([item for item, skip in zip(items, own, strict=True) if not skip], level)
        ends = np.tile(theta_interval(self, self.SE_theta, level), (len(items), 1))
        ends[~own] = table.to_numpy()
        names = np.full(len(items), "theta", dtype=object)
        names[~own] = table.index
        return pd.DataFrame(ends, list(names), interval_labels(level))

    def r_program(self, purpose: str, most: int | None = None) -> Program:
        return glm_program(self, purpose, self.SE_theta)

    def _summary_of(self, **fields: Any) -> NbSummary:
        return NbSummary(**fields, theta=self.theta, SE_theta=self.SE_theta, twologlik=self.twologlik)


def _fractional(block: Block) -> Bools:
    return Poisson().fractional(block.y, block.sizes)


def _total(block: Block) -> float:
    return float(block.y.sum())


def _check_counts(rows: Rows, response: str) -> None:
    check_range(rows, response, NON_NEGATIVE, _NAME)
    if not rows.reduce(_total):
        raise InputError(
            f"The response {response} is 0 in every row used, so there is no mean or theta to estimate."
        )
    if where := rows.find(_fractional):
        warn(
            f"{_NAME} expects whole counts, and {response} gives non-integer ones in {where}, so its likelihood "
            'and theta mean little. For rates, give the counts and offset="log(exposure)".'
        )


@public
def glm_nb(
    formula: str,
    data: Data = None,
    weights: ByRow = None,
    subset: ByRow = None,
    na_action: str = "omit",
    start: Any = None,
    etastart: ByRow = None,
    mustart: ByRow = None,
    control: Control | Mapping[str, Any] | None = None,
    *,
    init_theta: float | None = None,
    link: str | Link = "log",
    offset: ByRow = None,
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    epsilon: float | None = None,
    maxit: int | None = None,
    trace: bool | None = None,
) -> NbFit:
    """Fit counts with the variance μ + μ²/θ, and estimate θ by maximum likelihood.

    If the counts are not overdispersed, it warns and returns the Poisson fit with an infinite θ.

    Parameters
    ----------
    formula, data, weights, subset, na_action, start, etastart, mustart, offset, contrasts, env, n_jobs
        As in `glm`.
    control, epsilon, maxit, trace
        As in `glm`.
    init_theta
        A starting value for θ.
    link
        ``"log"``, ``"sqrt"``, ``"identity"`` or a link object.

    Returns
    -------
    NbFit
        A `GlmFit` that also has `theta`, its standard error `SE_theta`, and `twologlik`.

    References
    ----------
    ``glm.nb`` of R's MASS (Venables and Ripley 2002); Weiderer (2004, chapter 6).

    Examples
    --------
    >>> from eqlpy import datasets
    >>> fit = glm_nb("Patents ~ RDS * exp(lgRD / 5)", datasets.load("patent"))
    >>> round(fit.theta, 4), round(fit.SE_theta, 4)
    (3.4002, 0.9251)
    """
    link, control = (
        make_link(link),
        as_control(with_settings(control, epsilon=epsilon, maxit=maxit, trace=trace)),
    )
    if isinstance(link, ShareLink | AsymmetricLink):
        raise InputError(f"The {link.name} link keeps means below 1. For counts use log, sqrt or identity.")
    if init_theta is not None and as_number(init_theta, "init_theta") <= 0:
        raise InputError(f"init_theta must be positive, not {init_theta!r}.")
    prepared = prepare(
        formula,
        data,
        link=link,
        family_name=_NAME,
        check=_check_counts,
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
    beta = prepared.start if etastart is None else None
    found = fit_negative_binomial(prepared.rows, link, control, beta, init_theta)
    solution = found.solution
    for message in solution.warnings:
        warn(message, ConvergenceWarning)
    if np.isinf(found.theta):
        warn(_POISSON_LIMIT)
        solution = replace(solution, warnings=(*solution.warnings, _POISSON_LIMIT))
    call = describe_call("glm_nb", prepared.spec.formula, None, **prepared.row_arguments, link=link.name)
    record = prepared.call_of(glm_nb, control=None if control == Control() else control, link=link)
    return NbFit(
        prepared, record, call, solution, control, found.theta, found.se_theta, 2 * found.log_likelihood
    )
