"""The log-likelihoods behind `logLik` and `AIC`, with R's conventions for weights and dispersion."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.families.stirling import stirling_error
from eqlpy.families.variances import NegativeBinomialVariance


class Likelihood:
    """A distribution of the response.

    Where the dispersion is the mean deviance, the deviance terms sum to a constant. `log_density` uses
    that constant, so only its sum over all rows is meaningful.
    """

    extra_parameters: ClassVar[int] = 0  # 1 if the dispersion is estimated

    def dispersion(self, deviance: float, n_rows: int, weight_sum: float) -> float:
        """Return the dispersion at which R evaluates the likelihood."""
        return deviance / weight_sum

    def log_density(self, y: Floats, mu: Floats, weights: Floats, trials: Floats, phi: float) -> Floats:
        """Return each row's weighted log density."""
        raise NotImplementedError

    def fractional(self, y: Floats, trials: Floats) -> Bools:
        """Mark the rows that should be counts and are not."""
        return np.zeros(len(y), dtype=bool)


def _log_gamma(x: Floats | float) -> Floats:
    return scipy.special.gammaln(x)


@dataclass(frozen=True)
class Normal(Likelihood):
    """Here a weight divides the variance. In the other families it counts repeated rows."""

    extra_parameters = 1

    def dispersion(self, deviance: float, n_rows: int, weight_sum: float) -> float:
        return deviance / n_rows

    def log_density(self, y: Floats, mu: Floats, weights: Floats, trials: Floats, phi: float) -> Floats:
        return -0.5 * (np.log(2 * np.pi * phi / weights) + 1)


@dataclass(frozen=True)
class InverseGaussian(Likelihood):
    extra_parameters = 1

    def log_density(self, y: Floats, mu: Floats, weights: Floats, trials: Floats, phi: float) -> Floats:
        return -0.5 * weights * (np.log(2 * np.pi * phi) + 3 * np.log(y) + 1)


@dataclass(frozen=True)
class GammaDistribution(Likelihood):
    extra_parameters = 1

    def log_density(self, y: Floats, mu: Floats, weights: Floats, trials: Floats, phi: float) -> Floats:
        # The saddlepoint form and Stirling's remainder, which do not cancel when φ is small.
        remainder = stirling_error(np.divide(1, phi))
        return -weights * (0.5 * (np.log(2 * np.pi * phi) + 1) + np.log(y) + remainder)


def _saturated_poisson(y: Floats) -> Floats:
    """Return the log density of each count at a mean equal to it. Less half the deviance, nothing cancels."""
    positive = np.where(y > 0, y, 1)
    return np.where(y > 0, -0.5 * np.log(2 * np.pi * positive) - stirling_error(positive), 0)


@dataclass(frozen=True)
class Poisson(Likelihood):
    def log_density(self, y: Floats, mu: Floats, weights: Floats, trials: Floats, phi: float) -> Floats:
        return np.where(self.fractional(y, trials), -np.inf, weights * self.smooth_log_density(y, mu))

    @staticmethod
    def smooth_log_density(y: Floats, mu: Floats) -> Floats:
        """Return the log density, continued between the whole numbers."""
        log_ratio = np.log1p(np.abs(y - mu) / np.where(y == 0, 1, np.minimum(y, mu)))
        return _saturated_poisson(y) - np.sign(y - mu) * y * log_ratio + (y - mu)

    def fractional(self, y: Floats, trials: Floats) -> Bools:
        return np.abs(y - np.rint(y)) > 1e-7 * np.maximum(y, 1)


@dataclass(frozen=True)
class Binomial(Likelihood):
    def log_density(self, y: Floats, mu: Floats, weights: Floats, trials: Floats, phi: float) -> Floats:
        n, k = np.rint(trials), np.rint(trials * y)
        ways = _log_gamma(n + 1) - _log_gamma(k + 1) - _log_gamma(n - k + 1)
        return weights / trials * (ways + scipy.special.xlogy(k, mu) + scipy.special.xlog1py(n - k, -mu))

    def fractional(self, y: Floats, trials: Floats) -> Bools:
        return np.abs(trials * y - np.rint(trials * y)) > 1e-3


@dataclass(frozen=True)
class NegativeBinomial(Likelihood):
    theta: float

    def log_density(self, y: Floats, mu: Floats, weights: Floats, trials: Floats, phi: float) -> Floats:
        theta = self.theta
        spread = stirling_error(y + theta) - stirling_error(theta) - 0.5 * np.log1p(y / theta)
        deviance = NegativeBinomialVariance(theta).unit_deviance(y, mu)
        return weights * (_saturated_poisson(y) + spread - deviance / 2)
