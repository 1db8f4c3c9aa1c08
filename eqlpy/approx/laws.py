"""What the saddlepoint needs to know of a distribution, and its closed forms for the usual ones.

The closed forms work from x and not from the saddlepoint s: far in a tail, s rounds to the end of its
range, and K(s) has no digits left. Callers silence numpy's floating-point warnings.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.families.variances import PowerVariance


class Tilt(NamedTuple):
    """One variable, exponentially tilted so that its mean is x."""

    rate: Floats  # s x − K(s), half the scaled deviance
    log_kappa2: Floats
    correction: Floats | float  # (3ρ₄ − 5ρ₃²)/24
    s: Floats | float = np.nan
    rho3: Floats | float = np.nan


class CumulantLaw:
    """A distribution, seen through its cumulant generating function K."""

    @property
    def mean(self) -> float:
        raise NotImplementedError

    @property
    def variance(self) -> float:
        raise NotImplementedError

    def tilt(self, x: Floats, correct: bool, tails: bool = False) -> Tilt:
        """Tilt to each x. `correction` is needed only with `correct`; `s` and `rho3` only with `tails`."""
        raise NotImplementedError

    def log_atom(self, end: float, side: int) -> float:
        """Return the log probability of the lower (`side` −1) or upper (+1) end of the domain."""
        return -math.inf

    def log_density_at_end(self, n: int) -> tuple[float, float] | None:
        """Return the limit of the log density at an end with no atom, and of `correction`, if known."""
        return None


@dataclass(frozen=True)
class NormalLaw(CumulantLaw):
    mu: float
    sigma2: float

    @property
    def mean(self) -> float:
        return self.mu

    @property
    def variance(self) -> float:
        return self.sigma2

    def K(self, s: Floats) -> Floats:
        return s * (self.mu + self.sigma2 * s / 2)

    def mu_inv(self, x: Floats) -> Floats:
        return (x - self.mu) / self.sigma2

    def kappa2(self, s: Floats) -> Floats:
        return np.full_like(s, self.sigma2)

    def rho3(self, s: Floats) -> Floats:
        return np.zeros_like(s)

    rho4 = rho3

    def tilt(self, x: Floats, correct: bool, tails: bool = False) -> Tilt:
        s = self.mu_inv(x)
        return Tilt(s * (x - self.mu) / 2, np.full_like(x, math.log(self.sigma2)), 0.0, s, 0.0)


def _half_deviance(x: Floats, mu: float, power: float) -> Floats:
    """Return half the unit deviance of V(μ) = μ^power at (x/μ, 1), with all its digits even next to μ."""
    half = 0.5 * PowerVariance(power).unit_deviance(x / mu, np.ones(1))
    near = np.flatnonzero(np.abs(x - mu) < 0.05 * mu / power)
    if len(near):
        change = (x[near] - mu) / mu
        series = np.ones_like(change)
        for k in range(13, 1, -1):
            series = 1 - series * change * ((power + k - 2) / (k + 1))
        half[near] = 0.5 * change * change * series
    return half


def _box_cox(log_x: Floats, exponent: float) -> Floats:
    return np.expm1(exponent * log_x) / exponent if exponent else log_x


@dataclass(frozen=True)
class TweedieLaw(CumulantLaw):
    """Variance φ μ^power for a power of 1 or more: Poisson at 1, gamma at 2, inverse Gaussian at 3.

    Only the mean and the squared coefficient of variation, φ μ^(power − 2), enter, so no unit overflows.
    """

    mu: float
    cv2: float
    power: float

    @property
    def mean(self) -> float:
        return self.mu

    @property
    def variance(self) -> float:
        return self.cv2 * self.mu * self.mu

    def _log_ratio(self, s: Floats) -> Floats:
        """Return log K'(s)/μ."""
        z, exponent = s * (self.mu * self.cv2), 1 - self.power
        return np.log1p(exponent * z) / exponent if exponent else z

    def _tilted_cv2(self, log_ratio: Floats) -> Floats | float:
        return self.cv2 if self.power == 2 else self.cv2 * np.exp((self.power - 2) * log_ratio)

    def K(self, s: Floats) -> Floats:
        return _box_cox(self._log_ratio(s), 2 - self.power) / self.cv2

    def mu_inv(self, x: Floats) -> Floats:
        return _box_cox(np.log(x / self.mu), 1 - self.power) / (self.mu * self.cv2)

    def kappa2(self, s: Floats) -> Floats:
        return self.variance * np.exp(self.power * self._log_ratio(s))

    def rho3(self, s: Floats) -> Floats:
        return np.full_like(s, self.power) * np.sqrt(self._tilted_cv2(self._log_ratio(s)))

    def rho4(self, s: Floats) -> Floats:
        return np.full_like(s, self.power * (2 * self.power - 1)) * self._tilted_cv2(self._log_ratio(s))

    def tilt(self, x: Floats, correct: bool, tails: bool = False) -> Tilt:
        p, log_ratio = self.power, np.log(x / self.mu)
        rate = _half_deviance(x, self.mu, p) / self.cv2
        log_kappa2 = p * log_ratio + (math.log(self.cv2) + 2 * math.log(self.mu))
        cv2 = self._tilted_cv2(log_ratio) if correct or tails else 0.0
        correction = 0.0 if p == 3 else p * (p - 3) / 24 * cv2
        if tails:
            return Tilt(rate, log_kappa2, correction, self.mu_inv(x), p * np.sqrt(cv2))
        return Tilt(rate, log_kappa2, correction)

    def log_atom(self, end: float, side: int) -> float:
        return -1 / (self.cv2 * (2 - self.power)) if self.power < 2 else -math.inf

    def log_density_at_end(self, n: int) -> tuple[float, float]:
        if self.power > 2:
            return -math.inf, 0.0
        shape = n / self.cv2  # the density is a multiple of x^(shape − 1)
        if math.isclose(shape, 1, rel_tol=1e-15):
            return 1 - math.log(self.mu * math.sqrt(2 * math.pi)), -self.cv2 / 12
        return math.copysign(math.inf, 1 - shape), -self.cv2 / 12


@dataclass(frozen=True)
class BinomialLaw(CumulantLaw):
    size: int
    prob: float

    @property
    def mean(self) -> float:
        return self.size * self.prob

    @property
    def variance(self) -> float:
        return self.mean * (1 - self.prob)

    def _log_odds(self, s: Floats) -> Floats:
        return s + scipy.special.logit(self.prob)

    def K(self, s: Floats) -> Floats:
        far = np.logaddexp(math.log1p(-self.prob), math.log(self.prob) + s)
        return self.size * np.where(np.abs(s) < 1, np.log1p(self.prob * np.expm1(s)), far)

    def mu_inv(self, x: Floats) -> Floats:
        return np.log(x / (self.size - x)) - scipy.special.logit(self.prob)

    def kappa2(self, s: Floats) -> Floats:
        return self.size / (2 * np.cosh(self._log_odds(s) / 2)) ** 2

    def rho3(self, s: Floats) -> Floats:
        return -2 * np.sinh(self._log_odds(s) / 2) / math.sqrt(self.size)

    def rho4(self, s: Floats) -> Floats:
        return 1 / self.kappa2(s) - 6 / self.size

    def tilt(self, x: Floats, correct: bool, tails: bool = False) -> Tilt:
        failures, expected = self.size - x, self.size * (1 - self.prob)
        rate = self.mean * _half_deviance(x, self.mean, 1.0) + expected * _half_deviance(
            failures, expected, 1.0
        )
        kappa2 = x * failures / self.size
        tilt = Tilt(rate, np.log(kappa2), (1 / self.size - 1 / kappa2) / 12)
        return (
            tilt._replace(s=self.mu_inv(x), rho3=(failures - x) / self.size / np.sqrt(kappa2))
            if tails
            else tilt
        )

    def log_atom(self, end: float, side: int) -> float:
        return self.size * (math.log(self.prob) if side > 0 else math.log1p(-self.prob))
