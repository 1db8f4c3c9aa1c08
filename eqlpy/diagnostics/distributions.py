"""The distribution of each response under a fit: for quantile residuals, and to simulate from."""

from __future__ import annotations

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.diagnostics.cases import Cases
from eqlpy.errors import InputError, name_rows
from eqlpy.families.likelihoods import Binomial, NegativeBinomial, Poisson
from eqlpy.families.tweedie_law.tails import log_tails
from eqlpy.families.variances import NegativeBinomialVariance, PowerVariance, Variance


def variance_of(cases: Cases) -> Variance:
    """Return the variance function, out of the wrapper that keeps the zeros of an `eql` fit."""
    return getattr(cases.family.variance, "inner", cases.family.variance)


def _power(cases: Cases) -> float:
    variance = variance_of(cases)
    return float(variance.theta) if isinstance(variance, PowerVariance) else np.nan


def _whole(values: Floats) -> bool:
    return not Poisson().fractional(values, values).any()


def _units(cases: Cases) -> Floats:
    """Return what turns each response into a count: its trials, its exposure, or 1 if a weight repeats rows."""
    block = cases.block
    if cases.family.support.upper == 1:
        return block.sizes
    return np.ones(cases.n) if _whole(block.y) else block.prior_weights


def _count_tails(cases: Cases, k: Floats, units: Floats) -> tuple[Floats, Floats]:
    """Return P(K ≤ k) and P(K > k)."""
    special, mu, variance = scipy.special, cases.local.mu, variance_of(cases)
    whole = np.maximum(k, 0)
    if cases.family.support.upper == 1:
        below, above = (
            special.betainc(units - whole, whole + 1, 1 - mu),
            special.betainc(whole + 1, units - whole, mu),
        )
        below, above = np.where(k < units, below, 1), np.where(k < units, above, 0)
    elif isinstance(variance, NegativeBinomialVariance):
        size, total = variance.theta * units, variance.theta + mu
        below, above = (
            special.betainc(size, whole + 1, variance.theta / total),
            special.betainc(whole + 1, size, mu / total),
        )
    else:
        below, above = special.pdtr(whole, mu * units), special.pdtrc(whole, mu * units)
    return np.where(k < 0, 0, below), np.where(k < 0, 1, above)


def _compound(mu: Floats, phi: Floats, power: float) -> tuple[Floats, float, Floats]:
    """Return a Tweedie law as a Poisson number of gamma jumps: their mean number, shape and scale."""
    return (
        mu ** (2 - power) / (phi * (2 - power)),
        (2 - power) / (power - 1),
        phi * (power - 1) * mu ** (power - 1),
    )


def _tweedie_tails(y: Floats, mu: Floats, phi: Floats, power: float, u: Floats) -> tuple[Floats, Floats]:
    below, above = np.exp(log_tails(y, mu, phi, power))
    return np.where(y == 0, below * u, below), np.where(y == 0, 1 - below * u, above)


def _inverse_gaussian_tails(y: Floats, mu: Floats, phi: Floats) -> tuple[Floats, Floats]:
    special, root = scipy.special, np.sqrt(phi * y)
    z = (y / mu - 1) / root
    second = np.exp(-z * z / 2) * special.erfcx((y / mu + 1) / (root * np.sqrt(2))) / 2
    return special.ndtr(z) + second, np.maximum(special.ndtr(-z) - second, 0)


def _is_count_law(cases: Cases, phi: float) -> bool:
    """Say whether the family is a distribution of counts, or has the variance of one."""
    if isinstance(cases.family.likelihood, Binomial | Poisson | NegativeBinomial):
        return True
    return phi == 1 and (isinstance(variance_of(cases), NegativeBinomialVariance) or _power(cases) == 1)


@np.errstate(all="ignore")
def quantile_residuals(cases: Cases, known: float | None, rng: np.random.Generator) -> Floats:
    """Return the randomised quantile residuals of Dunn and Smyth (1996). Each tail keeps its own digits."""
    below: Floats
    above: Floats
    y, mu, power, name = cases.block.y, cases.local.mu, _power(cases), cases.family.family
    mean_deviance = cases.deviances.sum() / (cases.n - cases.rank or np.nan)
    phi = known or (mean_deviance if power == 3 else cases.dispersion)  # as in R's statmod
    spread, u = phi / cases.block.prior_weights, rng.random(cases.n)
    if cases.family.quasi or not (_is_count_law(cases, phi) or power in (0, 2, 3) or 1 < power < 2):
        raise InputError(
            f"Quantile residuals need a distribution, and {cases.family.call} gives only a mean and a variance. "
            "Use rstandard(). Variance powers of 0, 2 and 3 and those between 1 and 2 have one, and so has the "
            "negative binomial variance with dispersion=1."
        )
    if _is_count_law(cases, phi):
        units = _units(cases)
        if (bad := Binomial().fractional(y, units)).any():
            where = name_rows(cases.block.labels[bad], int(bad.sum()))
            raise InputError(
                f"Quantile residuals of the {name} family need whole counts, unlike those in {where}. Use rstandard()."
            )
        k = np.rint(y * units)
        before, at = _count_tails(cases, k - 1, units), _count_tails(cases, k, units)
        below, above = ((1 - u) * start + u * end for start, end in zip(before, at, strict=True))
    elif power == 0:
        return cases.pearson / np.sqrt(phi)
    elif power == 2:
        below, above = (
            tail(1 / spread, y / (mu * spread)) for tail in (scipy.special.gammainc, scipy.special.gammaincc)
        )
    elif power == 3:
        below, above = _inverse_gaussian_tails(y, mu, spread)
    else:
        below, above = _tweedie_tails(y, mu, spread, power, u)
    least = np.minimum(below, above)
    residuals = np.copysign(scipy.special.ndtri(least), below - above)
    # Beyond the smallest double, about 38 standard deviations out, the deviance residual is the same to 1%.
    return np.where(least < 1e-300, cases.deviance_residuals / np.sqrt(phi), residuals)


def _shares(cases: Cases, phi: float, rng: np.random.Generator) -> Floats:
    mu, trials = cases.local.mu, cases.block.sizes
    ratio = phi * cases.local.variance / (mu * (1 - mu))  # to the binomial variance
    if not (_whole(trials) and _whole(trials * cases.block.y)):
        size = 1 / np.minimum(ratio / cases.block.prior_weights, 0.99) - 1
        return np.clip(rng.beta(mu * size, (1 - mu) * size), 1e-12, 1 - 1e-12)
    if not _is_count_law(cases, phi):
        size = 1 / np.clip((ratio - 1) / np.maximum(trials - 1, 1), 1e-9, 0.99) - 1
        mu = rng.beta(mu * size, (1 - mu) * size)
    return rng.binomial(np.rint(trials).astype(np.int64), mu) / trials


def _counts(cases: Cases, phi: float, rng: np.random.Generator) -> Floats:
    units = _units(cases)
    mean = cases.local.mu * units
    # A family without a likelihood has only its variance to go by, which the weights divide.
    variance = (
        phi
        * cases.local.variance
        * (units if cases.family.likelihood else units**2 / cases.block.prior_weights)
    )
    step = np.minimum(variance / mean, 1)  # less than Poisson variance comes from smaller steps
    size = mean / np.maximum(variance / mean - 1, 1e-12)
    return rng.poisson(rng.gamma(size, mean / size) / step) * step / units


def simulate(cases: Cases, phi: float, rng: np.random.Generator) -> Floats:
    """Draw new responses. Where the family has no distribution, one with its mean and variance stands in."""
    mu, power, support = cases.local.mu, _power(cases), cases.family.support
    spread = phi / cases.block.prior_weights
    variance = spread * cases.local.variance
    if support.upper == 1:
        return _shares(cases, phi, rng)
    if power == 0 or cases.block.y.min() < 0:
        return rng.normal(mu, np.sqrt(variance))
    of_counts = power == 1 or isinstance(variance_of(cases), NegativeBinomialVariance)
    if _is_count_law(cases, phi) or (of_counts and _whole(cases.block.y)):
        return _counts(cases, phi, rng)
    if power == 3:
        return rng.wald(mu, 1 / spread)
    if 1 < power < 2 and not support.excludes(np.zeros(1))[0]:
        rate, shape, scale = _compound(mu, spread, power)
        return rng.gamma(shape * rng.poisson(rate), scale)
    return np.maximum(rng.gamma(mu * mu / variance, variance / mu), 1e-100 * mu)
