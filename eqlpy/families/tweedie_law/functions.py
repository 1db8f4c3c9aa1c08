"""The density, the distribution function, the quantiles and the draws of a Tweedie distribution."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_flag, as_floats, as_number, public
from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.families.likelihoods import Poisson
from eqlpy.families.stirling import stirling_error
from eqlpy.families.tweedie_law.remainder import MOST_POWER, remainder
from eqlpy.families.tweedie_law.stable import log_zolotarev
from eqlpy.families.tweedie_law.tails import complement, log_tails, quantiles
from eqlpy.families.variances import PowerVariance, box_cox

Generator = np.random.Generator


def poisson_counts(rate: Floats, rng: Generator) -> Floats:
    """Draw counts. At huge rates numpy's lose accuracy, and Cornish and Fisher's form errs by only 1/rate."""
    huge = rate > 1e9
    counts = rng.poisson(np.where(huge, 0, rate)).astype(float)
    normal = rng.standard_normal(huge.sum())
    counts[huge] = np.rint(rate[huge] + np.sqrt(rate[huge]) * normal + (normal**2 - 1) / 6)
    return counts


def _until_accepted(propose: Callable[[Floats], tuple[Floats, Floats]], z: Floats, rng: Generator) -> Floats:
    """Sample by rejection. `propose` gives candidates, and minus the log of the chance to keep each."""
    out, waiting = np.empty_like(z), np.arange(len(z))
    while len(waiting):
        out[waiting], cost = propose(z[waiting])
        waiting = waiting[~(cost < rng.standard_exponential(len(waiting)))]
    return out


def _slight_tilt(p: float, rng: Generator, z: Floats) -> tuple[Floats, Floats]:
    """Propose from the stable law itself (Kanter 1975), of which exp(−z (p − 1)) is kept."""
    share = rng.random(len(z))
    log_w = np.log(rng.standard_exponential(len(z)))
    y = np.exp((np.log(z) + log_zolotarev(share, 1 - share, p) - log_w) / (p - 2))
    return y, z * (p - 2) * y


def _bend(x: Floats, k: float) -> Floats:
    return np.expm1(-k * x) + k * np.expm1(x)


def _tangent(z: Floats, k: float, side: int) -> tuple[Floats, Floats]:
    """Return the intercept and slope of a tangent to −kx − z ψ(x), on one `side` of its mode."""
    x = side * np.sqrt(2 / (z * k * (k + 1)))
    # Newton's method on log ψ, towards z ψ = 2. Anything above 1 lies beyond the mode.
    x = np.clip(x, -np.log1p(k + 2 / z) / k - 2 / (z * k), np.log1p(4 / (z * k)) + 1)
    for _ in range(8):
        bend = _bend(x, k)
        step = np.log(z * bend / 2) * bend / (k * (np.expm1(x) - np.expm1(-k * x)) * x)
        x = x * np.exp(-np.clip(step, -1, 1)) if side < 0 else x * np.clip(1 - step, 0.3, 3)
    slope = -k - z * k * (np.expm1(x) - np.expm1(-k * x))
    return -k * x - z * _bend(x, k) - slope * x, slope


def _strong_tilt(p: float, rng: Generator, z: Floats) -> tuple[Floats, Floats]:
    """Propose the two variables of Zolotarev's integral apart.

    With k = p − 2, C = B(u)^(1/(p − 1)) ≥ 1, y = C e^x and ψ(x) = e^(−kx) − 1 + k(e^x − 1) ≥ 0, their density
    is C exp(−z (p − 1)(C − 1)) × exp(−kx − z C ψ(x)). The first factor lies under a normal curve in u. The
    second lies under its form at C = 1, which is log-concave and so lies under two tangents.
    """
    k, n = p - 2, len(z)
    precision = (z * (p - 1) - 1) * k * (np.pi / (p - 1)) ** 2  # of u/π
    precision = np.where(precision > 1, precision, 0)
    share = np.where(precision > 0, np.abs(rng.standard_normal(n)) / np.sqrt(precision), rng.random(n))
    log_c = np.where(share < 1, log_zolotarev(share, 1 - share, p), np.nan) / (p - 1)

    (left, rise), (right, fall) = _tangent(z, k, -1), _tangent(z, k, 1)
    apex, depth = (right - left) / (rise - fall), rng.standard_exponential(n)
    x = apex - depth / np.where(rng.random(n) * (rise - fall) < -fall, rise, fall)

    cost = z * (p - 1) * np.expm1(log_c) - log_c - precision * share**2 / 2
    cost += left + rise * apex - depth + k * x + z * np.exp(log_c) * _bend(x, k)
    return np.exp(log_c + x), cost


@np.errstate(all="ignore")
def relative_draws(log_xi: Floats, p: float, rng: Generator) -> Floats:
    """Draw y/μ, whose variance is ξ = φ μ^(p − 2), for p > 1: exactly, and in a time that is bounded for every ξ."""
    # Below these bounds every draw is 1 to rounding, and above them 0.
    xi = np.exp(np.clip(log_xi, -85, 600))
    if p < 2:
        return rng.gamma(poisson_counts(1 / (xi * (2 - p)), rng) * ((2 - p) / (p - 1)), xi * (p - 1))
    if p == 2:
        return rng.gamma(1 / xi, xi)
    z, out = 1 / (xi * (p - 1) * (p - 2)), np.empty_like(xi)
    slight, normal = z * (p - 1) < 1.5, xi < 1e-20
    for part, propose in ((slight, _slight_tilt), (~slight & ~normal, _strong_tilt)):
        out[part] = _until_accepted(partial(propose, p, rng), z[part], rng)
    out[normal] = rng.normal(1, np.sqrt(xi[normal]))
    return out


def _as_power(power: object) -> float:
    p = as_number(power, "power")
    if p != 0 and not 1 <= p <= MOST_POWER:
        reason = " No distribution has a power between 0 and 1." * (0 < p < 1)
        raise InputError(f"power must be 0, or from 1 to {MOST_POWER:g}, not {power!r}.{reason}")
    return p


def _parameters(mu: ArrayLike, phi: ArrayLike, p: float) -> tuple[Floats, Floats]:
    mu, phi = as_floats(mu, "mu"), as_floats(phi, "phi")
    for name, values, positive in (("mu", mu, p > 0), ("phi", phi, True)):
        if (wrong := np.isinf(values) | (positive & (values <= 0))).any():
            raise InputError(f"{name} must be {'positive and ' * positive}finite, not {values[wrong][0]:g}.")
    return mu, phi


def _half_scaled_deviance(y: Floats, mu: Floats, phi: Floats, p: float) -> Floats:
    """Return d(y, μ)/(2φ), with its scale in the logarithm so that only a result can overflow."""
    base, half = mu, PowerVariance(p).deviance_at_one(y / mu) / 2
    if p >= 2:  # where the deviance grows without bound as y falls, y is the better unit
        log_ratio = np.log(mu) - np.log(y)
        far = log_ratio > 1
        base = np.where(far, y, mu)
        half = np.where(far, box_cox(log_ratio, 2 - p) - box_cox(log_ratio, 1 - p), half)
    half = np.where(np.isnan(half), np.inf, np.maximum(half, 0))
    return np.exp(np.log(half) + (2 - p) * np.log(base) - np.log(phi))


def _log_density(y: Floats, mu: Floats, phi: Floats, p: float) -> Floats:
    if p == 0:
        return -((y - mu) ** 2 / phi + np.log(2 * np.pi * phi)) / 2
    out = np.where(
        (y < 0) | np.isinf(y) | ((y == 0) & (p >= 2)), -np.inf, -_half_scaled_deviance(y, mu, phi, p)
    )
    inner = (y > 0) & np.isfinite(out)
    y, phi = y[inner], phi[inner]
    if p == 1:
        mass = -stirling_error(y / phi) - np.log(2 * np.pi * y / phi) / 2
        out[inner] += np.where(Poisson().fractional(y / phi, y) | (y < phi / 2), -np.inf, mass)
    else:
        log_xi = np.log(phi) + (p - 2) * np.log(y)
        out[inner] += remainder(log_xi, p) - (np.log(2 * np.pi) + log_xi) / 2 - np.log(y)
    return out


def _elementwise(
    function: Callable[[Floats, Floats, Floats], Floats],
    x: ArrayLike,
    name: str,
    mu: ArrayLike,
    phi: ArrayLike,
    p: float,
) -> Any:
    """Apply a function of three vectors wherever none of `x`, μ and φ is missing."""
    arrays = [as_floats(x, name), *_parameters(mu, phi, p)]
    try:
        arrays = list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(
            f"{name}, mu and phi need one value each or equally many, not the shapes {shapes}."
        ) from None
    known, out = ~np.isnan(arrays).any(axis=0), np.full(arrays[0].shape, np.nan)
    with np.errstate(all="ignore"):
        out[known] = function(arrays[0][known], arrays[1][known], arrays[2][known])
    if isinstance(x, pd.Series) and x.shape == out.shape:
        return pd.Series(out, x.index)
    return out if out.ndim else float(out)


@public
def dtweedie(y: ArrayLike, *, mu: ArrayLike, phi: ArrayLike, power: float, log: bool = False) -> Any:
    """Return the density of the Tweedie distribution with the mean μ and the variance φ μ^power.

    Parameters
    ----------
    y, mu, phi
        The values, the mean and the dispersion, as numbers or arrays that broadcast together. A missing
        value gives NaN.
    power
        The power of the variance, which is 0 or from 1 to 100. The powers 0, 2 and 3 give the normal, gamma
        and inverse Gaussian distributions. The power 1 gives φ times a Poisson count, whose probability is
        returned. Between 1 and 2 exact zeros occur, and at y = 0 their probability is returned.
    log
        Return the logarithm, which stays accurate where the density underflows.

    Returns
    -------
    float, array or Series
        The density at each value. The result is a Series if `y` is one.

    References
    ----------
    Jørgensen (1997), chapter 4. R's ``tweedie::dtweedie``.

    Examples
    --------
    >>> dtweedie([0, 1, 2], mu=1, phi=1, power=1.5).round(6)
    array([0.135335, 0.357502, 0.156401])
    """
    p, log = _as_power(power), as_flag(log, "log")

    def density(y: Floats, mu: Floats, phi: Floats) -> Floats:
        logs = _log_density(y, mu, phi, p)
        return logs if log else np.exp(logs)

    return _elementwise(density, y, "y", mu, phi, p)


@public
def ptweedie(
    q: ArrayLike,
    *,
    mu: ArrayLike,
    phi: ArrayLike,
    power: float,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Any:
    """Return the distribution function of the Tweedie distribution, P(Y ≤ q).

    Parameters
    ----------
    q, mu, phi, power
        As in `dtweedie`.
    lower_tail
        False for P(Y > q), which keeps its digits however small it is.
    log_p
        Return the logarithm, which stays accurate where the probability underflows.

    Returns
    -------
    float, array or Series
        The probability for each value. The result is a Series if `q` is one.

    References
    ----------
    Jørgensen (1997), chapter 4. R's ``tweedie::ptweedie``.

    Examples
    --------
    >>> ptweedie([0, 1, 2], mu=1, phi=1, power=1.5).round(6)
    array([0.135335, 0.603501, 0.851936])
    >>> ptweedie(100, mu=1, phi=1, power=1.5, lower_tail=False)
    3.047...e-73
    """
    p, lower_tail, log_p = _as_power(power), as_flag(lower_tail, "lower_tail"), as_flag(log_p, "log_p")

    def tail(q: Floats, mu: Floats, phi: Floats) -> Floats:
        logs = log_tails(q, mu, phi, p)[not lower_tail]
        return logs + 0.0 if log_p else np.exp(logs)

    return _elementwise(tail, q, "q", mu, phi, p)


@public
def qtweedie(
    p: ArrayLike,
    *,
    mu: ArrayLike,
    phi: ArrayLike,
    power: float,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Any:
    """Return quantiles of the Tweedie distribution: the least y with P(Y ≤ y) ≥ p.

    Parameters
    ----------
    p
        Probabilities. Those up to the probability of a zero give 0.
    mu, phi, power
        As in `dtweedie`.
    lower_tail, log_p
        What `p` holds, as in `ptweedie`.

    Returns
    -------
    float, array or Series
        The quantile for each probability. The result is a Series if `p` is one.

    References
    ----------
    Jørgensen (1997), chapter 4. R's ``tweedie::qtweedie``.

    Examples
    --------
    >>> qtweedie([0.1, 0.5, 0.99], mu=1, phi=1, power=1.5).round(4)
    array([0.    , 0.7347, 4.3113])
    """
    power, lower_tail, log_p = _as_power(power), as_flag(lower_tail, "lower_tail"), as_flag(log_p, "log_p")

    def quantile(given: Floats, mu: Floats, phi: Floats) -> Floats:
        if (wrong := ~((logs := given if log_p else np.log(given)) <= 0)).any():
            wanted = "logarithms of probabilities, up to 0" if log_p else "probabilities from 0 to 1"
            raise InputError(f"p must hold {wanted}, not {given[wrong][0]:g}.")
        lower, upper = (logs, complement(logs)) if lower_tail else (complement(logs), logs)
        return quantiles(lower, upper, mu, phi, power)

    return _elementwise(quantile, p, "p", mu, phi, power)


@public
def rtweedie(
    n: int, *, mu: ArrayLike, phi: ArrayLike, power: float, seed: int | np.random.Generator | None = None
) -> Floats:
    """Draw from the Tweedie distribution with the mean μ and the variance φ μ^power.

    Parameters
    ----------
    n
        The number of draws.
    mu, phi
        The mean and the dispersion: one number, or one for each draw. A missing value gives NaN.
    power
        As in `dtweedie`.
    seed
        A whole number, or a numpy Generator.

    Returns
    -------
    array
        The `n` draws.

    References
    ----------
    Jørgensen (1997), chapter 4. R's ``tweedie::rtweedie``, whose draws for a given seed differ from these.

    Examples
    --------
    >>> y = rtweedie(100_000, mu=1, phi=1, power=1.5, seed=1)
    >>> round(float(y.mean()), 1), round(float((y == 0).mean()), 1)
    (1.0, 0.1)
    """
    p = _as_power(power)
    if as_number(n, "n") < 0 or n != int(n):
        raise InputError(f"n must be a whole number from 0 up, not {n!r}.")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number from 0 up, a Generator or None, not {seed!r}."
        ) from None
    mu, phi = _parameters(mu, phi, p)
    if not {mu.shape, phi.shape} <= {(), (1,), (n,)}:
        raise InputError(f"mu and phi need one value each or n = {int(n)}, not {mu.size} and {phi.size}.")
    out = np.full(int(n), np.nan)
    known = ~np.isnan(np.broadcast_to(mu + phi, out.shape))
    mu, phi = (np.broadcast_to(values, out.shape)[known] for values in (mu, phi))
    if p == 0:
        out[known] = rng.normal(mu, np.sqrt(phi))
    elif p == 1:
        out[known] = phi * poisson_counts(mu / phi, rng)
    else:
        out[known] = mu * relative_draws(np.log(phi) + (p - 2) * np.log(mu), p, rng)
    return out
