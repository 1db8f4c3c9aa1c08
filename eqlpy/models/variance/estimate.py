"""Estimating the variance function from the mean and the variance alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from eqlpy.arguments import public
from eqlpy.arrays import ByRow, Data
from eqlpy.core.data import ModelData, prepare
from eqlpy.errors import AssumptionWarning, ConvergenceWarning, FitError, InputError, warn
from eqlpy.families import Link, make_link
from eqlpy.families.extended import takes_successes
from eqlpy.models.eql.setup import read_family
from eqlpy.models.variance.bins import Binned
from eqlpy.models.variance.choice import choose
from eqlpy.models.variance.equation import VarianceEquation, without_separation
from eqlpy.models.variance.findings import Findings
from eqlpy.models.variance.kinds import Kind, read_kind
from eqlpy.models.variance.result import VarianceEstimate
from eqlpy.search.maximum import LEVEL

_PLAINLY_NEGATIVE = -1  # the t statistic of the average response in a bin


@public
def estimate_variance(
    formula: str,
    data: Data = None,
    *,
    weights: ByRow = None,
    subset: ByRow = None,
    offset: ByRow = None,
    na_action: str = "omit",
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    family: Any = None,
    link: str | Link | None = None,
    kind: str | None = None,
    n_jobs: int | None = None,
) -> VarianceEstimate:
    """Estimate how the variance grows with the mean, without assuming a distribution.

    It needs only E y = μ and var y = φ V(μ)/weight to be right, so it takes skewed amounts, exact zeros, small
    counts and shares as they are. The estimate solves an estimating equation in the squared residuals, and the
    interval holds the values that a score test of measured variance does not reject.

    Parameters
    ----------
    formula
        An R formula for the mean. The response may be ``cbind(successes, failures)``.
    data, weights, subset, offset, na_action, contrasts, env
        As in `glm`.
    family
        A variance family. By default V(μ) is μ^θ, and for shares (μ(1 − μ))^θ.
    link
        A name or a link object. By default it is the family's: log, and for shares logit.
    kind
        ``"amounts"``, ``"counts"`` or ``"shares"``, where the response is not what it seems. Amounts between
        0 and 1 seem to be shares.
    n_jobs
        Threads that share the rows of a large table; -1 for all cores.

    Returns
    -------
    VarianceEstimate
        Where the data cannot tell, its estimate is NaN or an end of its interval infinite, and it warns.

    See Also
    --------
    eql : The estimate of Thaler (2009) and of R's EQL package.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> v = estimate_variance("cycles ~ x1 + x2 + x3", datasets.load("yarn"))
    >>> v.param_max.round(2)
       theta
    0   2.42
    >>> v.confint().round(2)
           2.5 %  97.5 %
    theta   1.71    3.45
    """
    family, kind = None if family is None else read_family(family, None), read_kind(kind)
    link = None if link is None else make_link(link)
    prepared = prepare(
        formula,
        data,
        link=link or make_link("log"),
        family_name="estimate_variance" if family is None else f"The variance family {family.name!r}",
        counts_successes=kind in (None, "shares") and (family is None or takes_successes(family)),
        weights=weights,
        subset=subset,
        offset=offset,
        na_action=na_action,
        contrasts=contrasts,
        env=env,
        n_jobs=n_jobs,
    )
    _refuse_labels(prepared)
    response = Kind.of(prepared, kind, family, link)
    found, left_out = _search(prepared, response)
    choice, limits = choose(prepared, found, response), found.limits(LEVEL)
    found.equation.release()
    notes = found.notes
    if left_out:
        notes.append(
            f"The predictors fit {left_out} exactly, at the edge of the range. Such rows say nothing of the "
            "variance, and were left out of its estimate."
        )
    if response.like_percentages and found.intervals(LEVEL)[0, 1] < 1 and family is None:
        notes.append(
            f"If {prepared.response_name} is a percentage, its variance must fall again towards 100. Divide it by "
            "100, and it is taken as a share."
        )
    if prepared.has_offset and response.family.link.standard == "log" and found.root is not None:
        notes.append(
            "With an offset, this is the variance of the total. That of the rate, with the exposure as weights, is "
            "another model unless the variance is proportional to the mean."
        )
    for message in limits:
        warn(message)
    for message in found.doubts:
        warn(message, AssumptionWarning)
    for message in choice.model.warnings:
        warn(message, ConvergenceWarning)
    return VarianceEstimate(
        data=prepared,
        record=prepared.call_of(
            estimate_variance, "start", "etastart", "mustart", family=family, link=link, kind=kind
        ),
        given_formula=prepared.spec.formula,
        warnings=(*limits, *found.doubts, *choice.model.warnings),
        response=response,
        found=found,
        choice=choice,
        notes=tuple(notes),
    )


def _refuse_labels(data: ModelData) -> None:
    """Refuse text, which would be read as its first value against the rest."""
    if data.mean is not None and data.mean.design.response_kind == "factor":
        raise InputError(
            f"The response {data.response_name} is text or a factor, so it has no variance function to estimate. "
            "Convert the column to numbers. For two classes use glm with family=binomial: their mean fixes their "
            "variance."
        )


def _not_positive(data: ModelData) -> InputError:
    return InputError(
        f"The variance of {data.response_name} cannot be estimated as a power of its mean: the response is "
        "negative in places, and its mean is not positive throughout. Model the spread by the predictors instead, "
        'as in dglm(formula, "~ x", data=data), or pass a varianceFamily that takes any mean, with link="identity".'
    )


def _search(data: ModelData, kind: Kind) -> tuple[Findings, str]:
    """Return what was found, and name the rows that were left out."""
    needs_positive = kind.name == "signed" and kind.family.vanishes_at(0)
    try:
        fits, first, left_out = without_separation(data.rows, kind)
    except FitError as error:
        if needs_positive:
            raise _not_positive(data) from error
        raise FitError(
            "The model for the mean cannot be fitted under this link and variance family. Choose a link that keeps "
            "the mean in range, such as log or logit, or simplify the formula."
        ) from error
    equation = VarianceEquation(fits, first, kind)
    if needs_positive:
        fit, score = equation.score(fits.first_point)
        if score is None or first.boundary or Binned.of(fit, score).least_t < _PLAINLY_NEGATIVE:
            raise _not_positive(data)
    return Findings.of(equation, kind, data.response_name), left_out
