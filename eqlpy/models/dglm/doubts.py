"""Whether the data suit the method, and what to say where they do not.

A method can mislead in two ways. Its equations are biased if a row's deviance does not have the mean that they
assume, and a bias that differs between rows passes for a dispersion effect. Its standard errors are too small
if the scores vary more than it assumes. The limits below were chosen by simulation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.core.draws import tweedie_power
from eqlpy.families import Family
from eqlpy.families.variances import PowerVariance
from eqlpy.models.dglm.equations import Point

_MOST_BIAS = 0.1  # of a dispersion, as a share of it and on average over the rows
_MOST_AT_EDGE = 0.05  # the share of the responses that may lie where the variance is 0
_MOST_SHIFT = 0.5  # in standard errors, which takes a 5% test to 8%
_SEEN_SHIFT = 2.0  # the same where it is read from the residuals, which a misfit of the mean moves too
_CAP = 0.5  # the expansion of the bias fails long before it reaches this
_INFLATION = 1.5  # of a variance, which takes a 5% test to 11%
_CHANCE, _RARE = 3.0, 0.002  # what chance explains: in standard deviations, and as a p-value
_FEW = 15  # rows that carry the spread, below which a sandwich is itself unsure
_STEP = 1e-4  # of a finite difference, as a share of the distance over which V changes


class Doubt(NamedTuple):
    """A warning, its `cause` as a clause, and what is left of it when the errors come from a sandwich."""

    message: str
    cause: str
    with_sandwich: str


def _cumulants(point: Point) -> tuple[Floats, Floats]:
    """Return each row's squared skewness and excess kurtosis, in the exponential family of its variance."""
    mu, slope = point.local.mu, point.joint.family.variance.log_slope
    first = slope(mu) + np.zeros_like(mu)
    step = _STEP * np.minimum(np.abs(mu), 1 / np.abs(first))
    second = np.nan_to_num((slope(mu + step) - slope(mu - step)) / (2 * step))
    variance = point.phi * point.local.variance / point.joint.block.prior_weights
    return variance * first**2, variance * (2 * first**2 + second)


def _contrasts(point: Point) -> Floats:
    """Return the whitened columns of Z, as rows, less the direction that moves every log φ alike."""
    Z = point.z.columns() * point.rate
    level = Z.sum(axis=1)
    return scipy.linalg.null_space(level[None]).T @ Z if len(Z) and level.any() else Z


def _expected_to_be_biased(point: Point) -> bool:
    """Say whether the next term of the saddlepoint expansion moves the mean deviance, or the coefficients."""
    skewness, kurtosis = _cumulants(point)
    bias = np.clip(np.nan_to_num((5 * skewness - 3 * kurtosis) / 12), -_CAP, _CAP)
    shift = np.linalg.norm(_contrasts(point) @ bias) / 2
    at_edge = point.joint.family.variance.value(point.joint.block.y) == 0
    return bool(np.abs(bias).mean() > _MOST_BIAS or at_edge.mean() > _MOST_AT_EDGE or shift > _MOST_SHIFT)


def _is_rare(shift: Floats, Z: Floats, variances: Floats) -> bool:
    """Say whether chance hardly explains a sum over the rows of Z, whose terms have these variances."""
    statistic = shift @ np.linalg.pinv((Z * variances) @ Z.T, hermitian=True) @ shift
    return bool(scipy.special.chdtrc(len(Z), statistic) < _RARE)


def _seen_to_be_biased(point: Point) -> bool:
    """Say whether the Pearson residuals, which have no bias, would move the coefficients."""
    Z, gap = _contrasts(point), (point.pearson - point.u) / point.c / 2
    gap -= gap.mean()
    return bool(np.linalg.norm(Z @ gap) > _SEEN_SHIFT and _is_rare(Z @ gap, Z, gap**2))


def _contradicts_the_law(point: Point) -> bool:
    """Say whether the squared residuals stray from the fitted variances by more than the distribution allows."""
    Z, (skewness, kurtosis) = point.z.columns() * point.rate * point.worth / 2, _cumulants(point)
    # The last term takes out what a square has in common with the residual, so the fit of the mean has no say.
    gap = point.pearson - 1 - np.copysign(np.sqrt(skewness * point.pearson), point.local.residual)
    # A square varies by what the score of log φ leaves of it. With a power near 1, that is nearly all.
    information = np.maximum(np.mean(point.b + point.u - point.a) / np.mean(point.worth), 1)
    variances = np.maximum(kurtosis - skewness + 2 - 2 / information, 2 * skewness / 3)
    least = max(_SEEN_SHIFT, _MOST_BIAS * np.sqrt(np.mean(point.worth) * point.joint.n / 2))
    return bool(np.linalg.norm(Z @ gap) > least and _is_rare(Z @ gap, Z, variances))


def _inflation(point: Point) -> float:
    """Return how many times the variance of the scores exceeds that assumed, or 1 if chance explains it."""
    method, n = point.method, point.joint.n
    found: list[tuple[float, float]] = []  # ratios, each with its variance if the method is right
    if method.power or method.exact_gamma:
        assumed, size = np.sum(point.b + point.u - point.a), point.joint.positive.sum()
        found.append((np.sum((point.u - point.a) ** 2) / (2 * assumed), 10 / size))
    else:  # rows of high leverage have small residuals, which is no kurtosis
        squares = point.spare @ point.spare
        scale = point.u.sum() / point.spare.sum()
        found.append(((point.u @ point.u / (scale**2 * squares) - 1) / 2, 6 / float(squares)))
    if method.power and point.joint.p:  # the errors of its mean are not scaled by Pearson's statistic
        share = point.x.leverages / point.joint.p
        found.append((float(share @ point.pearson), float(share**2 @ (2 + _cumulants(point)[1]))))
    ratios = [ratio for ratio, variance in found if ratio > 1 + _CHANCE * np.sqrt(variance)]
    if method.pseudo:
        ratios.append(1 + _cumulants(point)[1].sum() / (2 * n))
    return float(max(ratios, default=1))


def _carriers(point: Point) -> float:
    """Return how many equal scores would give a sandwich as steady as that of these."""
    squares = (point.u / point.c - point.a) ** 2
    return float(squares.sum() ** 2 / (squares @ squares))


def _of_bias(point: Point, family: Family) -> Doubt:
    variance, exact = point.joint.family.variance, ""
    if isinstance(variance, PowerVariance) and variance.theta > 1:
        exact = ", or for Tweedie amounts method='exact'"
        exact += " with the tweedie family" * (not tweedie_power(family) > 1)
    message = (
        "This method takes each row's deviance to be chi-squared, which fails with zeros, small counts or skewed "
        "amounts such as these, so it can find dispersion effects that are not there, and its AIC is no guide. "
        f"Use dglm's method='pl' and its sandwich errors, vcov='HC3'{exact}."
    )
    return Doubt(message, "this method is biased for these data", message)


def _of_the_law(family: Family) -> Doubt:
    opening = (
        f"The residuals do not follow the {family.family} distribution that this likelihood assumes, so "
    )
    shape = "a dispersion effect may be a change of shape and not of variance"
    check = "compare with method='pl', which assumes only the variance."
    return Doubt(
        f"{opening}the standard errors can be too small, and {shape}. Use the sandwich errors, vcov='HC3', and {check}",
        f"the residuals do not follow the {family.family} distribution",
        f"{opening}{shape}. To tell, {check}",
    )


def _of_tails(point: Point) -> Doubt:
    message = (
        "The standard errors, tests and AIC assume the tails of a normal distribution, and these data have heavier "
        "ones, so they can be far off. Use the sandwich errors, vcov='HC3', in summary, confint or waldtest"
    )
    left = ""
    if _carriers(point) < _FEW:
        message += ", and even those with caution, since a few rows carry most of the spread"
        left = "A few rows carry most of the spread, so even a sandwich can make a dispersion effect look too clear."
    return Doubt(f"{message}.", "the standard errors assume lighter tails than these data have", left)


@np.errstate(all="ignore")
def doubts_about(point: Point, family: Family, converged: bool) -> tuple[Doubt, ...]:
    """Return the gravest reason not to trust a fit's account of the dispersion, if there is one."""
    method = point.method
    if not len(point.gamma):
        return ()
    if np.isin(point.joint.block.y, (0, 1)).all():
        message = (
            "Every response is 0 or 1, so its mean fixes its variance and no method can estimate a dispersion: any "
            "effect shown is an artefact. Use glm, or add the rows up into counts of several trials."
        )
        return (Doubt(message, "a response of 0 or 1 has no dispersion to estimate", message),)
    if not converged:
        return ()
    heavy = _inflation(point) > _INFLATION
    if not (method.pseudo or point.joint.family.variance == PowerVariance(0.0)):
        # The deviance of the inverse Gaussian distribution is exactly χ².
        if method.power or method.exact_gamma or tweedie_power(family) == 3:
            return (_of_the_law(family),) if heavy or _contradicts_the_law(point) else ()
        if _expected_to_be_biased(point) or _seen_to_be_biased(point):
            return (_of_bias(point, family),)
    return (_of_tails(point),) if heavy else ()
