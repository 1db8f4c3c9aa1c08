"""Exact draws of y/μ, whose variance is ξ = φ μ^(p − 2), in a time that is bounded for every ξ."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.families.tweedie_law.stable import log_zolotarev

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
    """Draw y/μ for p > 1 at each log ξ."""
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
