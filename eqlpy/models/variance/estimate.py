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
from eqlpy.models.variance.cautions import guess_notes, model_notes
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
        ``"amounts"``, ``"counts"`` (also called ``"rates"``) or ``"shares"``. By default the kind is guessed from
        the values, and the output says if it could be another. Large counts look like whole amounts. Amounts and
        rates that all lie between 0 and 1 can look like shares.
    n_jobs
        Threads that share the rows of a large table; -1 for all cores.

    Returns
    -------
    VarianceEstimate
        It holds the estimate in ``param_max`` and the `glm` to use in ``model``. `summary`, `confint`,
        `profile_test` and `plot` take it. `bootstrap` and `param_influence` do not, because it maximises no
        criterion.

    Warns
    -----
    AssumptionWarning
        If the interval is in doubt, which happens in three cases. A test for a departure from the family has a
        p-value below 0.01. Or, from 50 rows on, one row makes up over 90% of the estimate's variance, or the
        estimate leaves its interval when three rows are left out (which is tried below 100,000 rows). Or most
        responses are 0 or 1, and the others number fewer than 20 plus the coefficients. A report then admits
        and rules out nothing.
    ConvergenceWarning
        If the model to use did not converge, or is separated.
    EqlWarning
        If the data cannot tell. An end of the interval that is not reached between −5 and 8 is infinite. The
        estimate is NaN if neither end is reached, if the score has no root, if every response is 0 or 1, or if
        all the fitted means are equal.

    Raises
    ------
    InputError
        If the fit is exact or has no residual degrees of freedom, or the response is text or takes only two
        values other than 0 and 1. Also if some responses are negative and the mean is not positive throughout;
        use `dglm` then.

    See Also
    --------
    eql : The estimate of Thaler (2009) and of R's EQL package.

    Notes
    -----
    The kind of response sets the defaults:

    - ``"amounts"`` are zero or positive. They get V(μ) = μ^θ and the log link, and are tested against the
      constant, Poisson, gamma and inverse Gaussian variances.
    - ``"counts"`` are small whole numbers, or become so when multiplied by their weights. They get the same
      estimate as amounts, in any unit.
    - ``"shares"`` lie from 0 to 1, or are given as ``cbind(successes, failures)``. They get (μ(1 − μ))^θ and
      the logit link, and are tested against the constant, binomial and Wedderburn variances.
    - ``"signed"`` responses have some negative values, and are treated as amounts.
    - ``"binary"`` responses are all 0 or 1. Their mean fixes their variance, so the model is the binomial one.

    The model is fitted at the estimate. If the interval is open or wider than 4, or the estimate is negative,
    the model takes a familiar variance that the data admit. A note says if the model misses the total of the
    response by over 5%. Another says if it gives counts or successes less than half the Poisson or binomial
    variance in one row, and more than twice that variance in another.

    The tests for departures look for curvature, for a trend with the weights or the offset, and in shares for a
    lack of symmetry. They have little power where a few rows are extreme. If all the responses of a level are
    0, or all are 1, its rows are left out of the estimate, and a note names them.

    For a rate r and an exposure t, the total has the variance φ t r^θ if t is given as `weights`, and φ (t r)^θ
    if log t is given as `offset`.

    References
    ----------
    The method is eqlpy's own, and R has no counterpart. It builds on the score of the pseudo-likelihood (Auer
    2010, section 2.2.4) and on the gradient statistic (Terrell 2002). `r_script` writes out its formulas.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> estimate_variance("cycles ~ x1 + x2 + x3", datasets.load("yarn"))
    Variance function
    ...
    theta = 2.418, 95% interval (1.714, 3.450)
    <BLANKLINE>
    The data admit the gamma and inverse Gaussian variances, and at the 95% level
    rule out the constant and Poisson variances.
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
    if family is None:
        notes += guess_notes(prepared, response, link is None)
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
        notes=(*notes, *model_notes(choice.model, response)),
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
