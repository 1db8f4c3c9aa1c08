"""The density that a variance function implies, and its mean (Thaler 2009, section 3.1.2)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.approx.points import Function, as_domain, name_points, require_within, warn_of_gaps
from eqlpy.approx.total_mass import NoTotal, log_integral
from eqlpy.arguments import as_flag, as_floats, public
from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.families import VarianceFamily, as_family
from eqlpy.families.user_family import UserVariance
from eqlpy.families.variances import (
    ExtBinomialVariance,
    PatchedSquareVariance,
    PowerVariance,
    Variance,
    WedderburnVariance,
)
from ttutils import interval


@dataclass(frozen=True)
class _Kernel:
    """exp(Q) or exp(Q⁺) as a function of y, up to a constant."""

    variance: Variance
    domain: interval
    extended: bool

    def log(self, y: Floats, mu: Floats | float, phi: Floats | float) -> Floats:
        values = -self.variance.unit_deviance(y, np.broadcast_to(mu, y.shape)) / (2 * phi)
        if not self.extended:
            return values
        if isinstance(self.variance, PowerVariance) and self.variance.theta != 0:
            return values - 0.5 * self.variance.theta * np.log(y)  # y^θ itself can underflow
        return values - 0.5 * np.log(self.variance.value(y))

    def log_at_end(self, end: float, mu: float, phi: float) -> float:
        """Return the limit at an end where the deviance and 1/V are both infinite."""
        distances = np.array([1e-10, 1e-13] if end else [1e-30, 1e-60])
        farther, nearer = self.log(end + (mu - end) * distances, mu, phi)
        return nearer if abs(nearer - farther) < 1e-6 else (nearer - farther) * math.inf

    def log_total(self, mu: float, phi: float, log_weight: Function = np.zeros_like) -> float:
        spread = math.sqrt(phi * self.variance(np.array([mu]))[0])
        lower, upper = self.domain.lower, self.domain.upper
        try:
            return log_integral(lambda y: self.log(y, mu, phi) + log_weight(y), lower, upper, mu, spread)
        except NoTotal as reason:
            raise InputError(
                f"The quasi-density with mu = {mu:g} and phi = {phi:g} cannot be integrated over {self.domain}: "
                f"{reason}. Give a narrower domain, or a smaller phi."
            ) from None

    def mean(self, mu: float, phi: float) -> float:
        total = self.log_total(mu, phi)
        for end, sign in ((self.domain.lower, 1), (self.domain.upper, -1)):
            if math.isfinite(end):
                return end + sign * math.exp(self.log_total(mu, phi, _log_distance(end)) - total)
        # On the whole line, y − μ is the difference of two smooth positive weights.
        spread = math.sqrt(phi * self.variance(np.array([mu]))[0])
        above = self.log_total(mu, phi, lambda y: np.arcsinh((y - mu) / spread))
        below = self.log_total(mu, phi, lambda y: -np.arcsinh((y - mu) / spread))
        return mu + spread * (math.exp(above - total) - math.exp(below - total)) / 2


def _log_distance(end: float) -> Function:
    return lambda y: np.log(np.abs(y - end))


def _kernel(family: object, extended: object, domain: object) -> _Kernel:
    if isinstance(family, VarianceFamily):
        example = ", ".join("2" for _ in family.params)
        raise InputError(
            f"family must be one member of the variance family, such as family.family({example})."
        )
    family = as_family(family)
    variance, lower, upper = family.variance, family.support.lower, family.support.upper
    # R's stand-ins for an infinite deviance help a fit, but would distort a density.
    if isinstance(variance, PatchedSquareVariance):
        variance = PowerVariance(2.0)
    elif isinstance(variance, WedderburnVariance):
        variance = ExtBinomialVariance(2.0, 2.0)
    elif isinstance(variance, UserVariance) and domain is None:
        lower, upper = (
            unbounded if 0 < variance(np.array([end]))[0] < np.inf else end
            for end, unbounded in ((0.0, -np.inf), (1.0, np.inf))
        )
    natural = interval(
        lower, upper, ">=" if math.isfinite(lower) else ">", "<=" if math.isfinite(upper) else "<"
    )
    domain = natural if domain is None else as_domain(domain)
    if domain.lower < lower or domain.upper > upper:
        raise InputError(f"domain must lie within {natural}, the range of the family, but it is {domain}.")
    return _Kernel(variance, domain, as_flag(extended, "extended"))


def _arrays(kernel: _Kernel, **arguments: ArrayLike) -> list[Floats]:
    arrays = {name: as_floats(value, name) for name, value in arguments.items()}
    mu, phi = arrays["mu"], arrays["phi"]
    if (wrong := ~((phi > 0) & (phi < np.inf))).any():
        raise InputError(f"phi must be positive and finite, but {name_points(phi, wrong, 'phi')}.")
    wrong = (mu <= kernel.domain.lower) | (mu >= kernel.domain.upper)
    if wrong.any() or (mu.size and (wrong := ~(kernel.variance(mu) > 0) & ~np.isnan(mu)).any()):
        raise InputError(
            f"mu must lie strictly inside {kernel.domain} and have a positive variance, "
            f"but {name_points(mu, wrong, 'mu')}."
        )
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"The arguments need equal lengths, or shapes that broadcast, but {shapes}."
        ) from None


def _for_each_pair(function: Callable[[float, float], float], mu: Floats, phi: Floats) -> Floats:
    """Call `function` once for each distinct (mu, phi)."""
    pairs, which = np.unique((mu + 1j * phi).ravel(), return_inverse=True)
    values = np.array([math.nan if np.isnan(pair) else function(pair.real, pair.imag) for pair in pairs])
    return values[which].reshape(mu.shape)


@public
def quasi_density(
    y: ArrayLike,
    mu: ArrayLike,
    family: object,
    phi: ArrayLike = 1,
    *,
    extended: bool = False,
    domain: interval | None = None,
    log: bool = False,
) -> Any:
    """Return the quasi-likelihood as a density in y, scaled so that it integrates to 1.

    Parameters
    ----------
    y, mu, phi : array_like
        The points, the mean parameter and the dispersion. They broadcast.
    family
        A family as `glm` takes it, such as ``powerVarianceFamily().family(2.5)``. Only its variance
        function V is used, and y is continuous even if the family is one for counts.
    extended
        A quasi-likelihood is defined only up to a function of y. False takes Q = −d/(2φ), with the unit
        deviance d. True takes Q − ½ log V(y), which gives the exact gamma and inverse Gaussian densities.
    domain
        A `ttutils.interval` for y. By default the family's range; for a variance function of your own, the
        real line, cut at 0 and at 1 if V is not positive and finite there.
    log
        Return the logarithm.

    Returns
    -------
    ndarray or float
        The density at each point, or its logarithm.

    Notes
    -----
    With `extended`, the density before scaling is the uncorrected saddlepoint density at n = 1. Each distinct
    pair of μ and φ costs one numerical integral.

    References
    ----------
    Thaler (2009, sections 3.1.2 and 4.2.2).

    Examples
    --------
    >>> quasi_density([1, 2], 1, "Gamma", extended=True).round(6)  # the exponential density
    array([0.367879, 0.135335])
    """
    kernel, log = _kernel(family, extended, domain), as_flag(log, "log")
    _, mu, phi = _arrays(kernel, y=y, mu=mu, phi=phi)
    y = np.broadcast_to(as_floats(y, "y"), mu.shape)
    require_within(y, kernel.domain, "y")
    known = np.isfinite(y) & ~np.isnan(mu)
    values = np.where(np.isinf(y), -np.inf, np.nan)
    with np.errstate(all="ignore"):
        if known.any():
            values[known] = kernel.log(y[known], mu[known], phi[known])
        at_end = known & np.isnan(values) & ((y == kernel.domain.lower) | (y == kernel.domain.upper))
        values[at_end] = [
            kernel.log_at_end(*row) for row in zip(y[at_end], mu[at_end], phi[at_end], strict=True)
        ]
        warn_of_gaps(y[known], values[known], "the variance is not positive there.", "y")
        values -= _for_each_pair(kernel.log_total, mu, phi)
        return (values if log else np.exp(values))[()]


@public
def quasi_mean(
    mu: ArrayLike,
    family: object,
    phi: ArrayLike = 1,
    *,
    extended: bool = False,
    domain: interval | None = None,
) -> Any:
    """Return the mean of `quasi_density`, whose arguments it shares.

    (quasi-mean − μ)/(φ V(μ)) is the gap between the quasi-score and the score of the quasi-density.

    Parameters
    ----------
    mu, family, phi, extended, domain
        As in `quasi_density`.

    Returns
    -------
    ndarray or float
        The mean for each pair of `mu` and `phi`.

    References
    ----------
    Thaler (2009, section 3.1.2).

    Examples
    --------
    >>> quasi_mean([1, 2], "Gamma", 0.5, extended=True).round(8)
    array([1., 2.])
    >>> quasi_mean([1, 2], "Gamma", 0.5).round(8)
    array([1.5, 3. ])
    """
    kernel = _kernel(family, extended, domain)
    mu, phi = _arrays(kernel, mu=mu, phi=phi)
    with np.errstate(all="ignore"):
        return _for_each_pair(kernel.mean, mu, phi)[()]
