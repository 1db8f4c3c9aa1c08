"""Variance functions and their unit deviances.

A parameter is one number, or a column of shape (points, 1) that pairs with means of shape (points, rows):
the same object then serves a whole batch of grid points. Callers silence numpy's floating-point warnings.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.arguments import as_floats
from eqlpy.arrays import Bools, Floats
from eqlpy.families.quadrature import ext_binomial_deviance

Parameter = Floats | float

# With this c, n^n e^−n √(2π(n + c)) is close to n! even at n = 0 (Nelder and Pregibon; Thaler 2009, table 3.1).
_STIRLING = 1 / 6


class Variance:
    """A variance function V(μ). Calling it gives its values."""

    patched: ClassVar[bool] = False  # the deviance of a zero is a stand-in

    def value(self, mu: Floats) -> Floats:
        raise NotImplementedError

    def log_slope(self, mu: Floats) -> Floats | float:
        """Return V'(μ)/V(μ)."""
        raise NotImplementedError

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        raise NotImplementedError

    def loss(self, y: Floats, mu: Floats) -> Floats:
        """Return what a fit minimises: the unit deviance, unless that is patched."""
        return self.unit_deviance(y, mu)

    def admits(self, mu: Floats) -> Bools:
        """Say for each row of `mu` whether all of it is a valid mean."""
        return np.min(mu, axis=-1) > 0

    def log_sum(self, y: Floats) -> Floats:
        """Return Σ log V(y)."""
        return np.log(self.value(y)).sum(axis=-1)

    def adjusted_log_sum(self, y: Floats, trials: Floats, exposure: Floats | float = 1) -> Floats:
        """Return Σ log V(y, c), the form that stays finite at a zero. y times `exposure` is a count."""
        return self.log_sum(y + _STIRLING / exposure)

    def __call__(self, mu: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return self.value(as_floats(mu, "mu"))


def _per_point(parameter: Parameter) -> Parameter:
    return parameter[..., 0] if isinstance(parameter, np.ndarray) else parameter


def _times_sum(exponent: Parameter, logs: Floats) -> Floats:
    """Return Σ log x^exponent from log x, where x^0 is 1 for every x."""
    exponent = _per_point(exponent)
    return np.where(exponent == 0, 0, exponent * logs.sum(axis=-1))


def _y_log_ratio(y: Floats, mu: Floats) -> Floats:
    return y * np.log(np.where(y == 0, 1, y / mu))


def box_cox(log_x: Floats, exponent: Parameter) -> Floats:
    """Return (x^a − 1)/a, which is smooth through a = 0."""
    exponent = np.where(exponent == 0, 1e-150, exponent)
    out = np.expm1(log_x * exponent)
    out *= 1 / exponent
    return out


@dataclass(frozen=True)
class PowerVariance(Variance):
    """V(μ) = μ^θ."""

    theta: Parameter

    def value(self, mu: Floats) -> Floats:
        return mu**self.theta

    def log_slope(self, mu: Floats) -> Floats:
        return self.theta / np.where(mu == 0, 1, mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        theta = self.theta
        if isinstance(theta, float) and theta in (0, 1, 2):
            if theta == 0:
                return (y - mu) ** 2
            return 2 * (_y_log_ratio(y, mu) - (y - mu)) if theta == 1 else _gamma_deviance(y, mu)
        deviance = mu ** (2 - theta) * self.deviance_at_one(y / mu)
        return np.where(theta == 0, (y - mu) ** 2, deviance) if np.any(theta == 0) else deviance

    def deviance_at_one(self, ratio: Floats) -> Floats:
        """Return d(y/μ, 1), which is d(y, μ) over μ^(2 − θ).

        The textbook form divides by (1 − θ)(2 − θ) and cancels near both roots. Here the nearer one is
        taken up in a Box–Cox transformation.
        """
        theta = self.theta
        low = np.less(theta, 1.5)
        zeros = None if ratio.all() else ratio == 0
        out = box_cox(np.log(ratio if zeros is None else ratio + zeros), 2 - theta - low)
        if low.any():
            out *= ratio if low.all() else np.where(low, ratio, 1)
        out -= ratio - 1
        out *= 2 / (1 - theta + low)
        return out if zeros is None else np.where(zeros, 2 / np.maximum(2 - theta, 0.0), out)

    def admits(self, mu: Floats) -> Bools:
        return super().admits(mu) | (_per_point(self.theta) == 0)

    def log_sum(self, y: Floats) -> Floats:
        return _times_sum(self.theta, np.log(y))

    def log_sum_from(self, log_total: float) -> Floats:
        """Return `log_sum` of responses whose logarithms have this sum."""
        return _times_sum(self.theta, np.array([log_total]))


def _gamma_deviance(y: Floats, mu: Floats) -> Floats:
    ratio = y / mu
    return 2 * (ratio - 1 - np.log(ratio))


@dataclass(frozen=True)
class PatchedSquareVariance(PowerVariance):
    """V(μ) = μ², with one of R's finite stand-ins for the infinite deviance of a zero.

    The stand-in is 2 log(μ / `zero_at`), or its positive part if `truncated`.
    """

    zero_at: float
    truncated: bool
    patched = True

    def loss(self, y: Floats, mu: Floats) -> Floats:
        return np.where(y == 0, 2 * np.log(mu / self.zero_at), _gamma_deviance(y, mu))

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return np.maximum(self.loss(y, mu), 0) if self.truncated else self.loss(y, mu)


@dataclass(frozen=True)
class SignedPowerVariance(PowerVariance):
    """V(μ) = μ^θ for a response that can be negative, where it has a quasi-likelihood but no deviance."""

    def loss(self, y: Floats, mu: Floats) -> Floats:
        # The quasi-likelihood is linear in y, up to a term without μ. So that at y follows from −y and −2y.
        mirrored = self.unit_deviance(np.abs(y), mu)
        return np.where(y < 0, 3 * mirrored - 2 * self.unit_deviance(2 * np.abs(y), mu), mirrored)

    def admits(self, mu: Floats) -> Bools:
        return Variance.admits(self, mu)


@dataclass(frozen=True)
class NegativeBinomialVariance(Variance):
    """V(μ) = μ + μ²/θ."""

    theta: Parameter

    def value(self, mu: Floats) -> Floats:
        return mu + mu * mu / self.theta

    def log_slope(self, mu: Floats) -> Floats:
        return 1 / mu + 1 / (mu + self.theta)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        # y log(y(μ + θ) / (μ(y + θ))) − θ log((y + θ)/(μ + θ)). The textbook terms cancel for y far above θ.
        theta, gap, lesser = self.theta, np.abs(y - mu), np.minimum(y, mu)
        inner = np.log1p(gap / np.where(y == 0, 1, lesser) * (theta / (np.maximum(y, mu) + theta)))
        return 2 * np.sign(y - mu) * (y * inner - theta * np.log1p(gap / (lesser + theta)))

    def admits(self, mu: Floats) -> Bools:
        return super().admits(mu) & (_per_point(self.theta) > 0)

    def adjusted_log_sum(self, y: Floats, trials: Floats, exposure: Floats | float = 1) -> Floats:
        k, c = self.theta, _STIRLING / exposure
        return (np.log(y + c) + 2 * np.log1p(y / k) - np.log1p(y / (k + c))).sum(axis=-1)


class ShareVariance(Variance):
    """A variance function for a mean between 0 and 1."""

    k: Parameter
    l: Parameter

    def admits(self, mu: Floats) -> Bools:
        return super().admits(mu) & (np.max(mu, axis=-1) < 1)

    def adjusted_log_sum(self, y: Floats, trials: Floats, exposure: Floats | float = 1) -> Floats:
        c = _STIRLING / trials
        return (
            _times_sum(self.k, np.log(y + c))
            + _times_sum(self.l, np.log(1 - y + c))
            - np.log1p(c).sum(axis=-1)
        )


@dataclass(frozen=True)
class BinomialVariance(ShareVariance):
    """V(μ) = μ(1 − μ)."""

    k = l = 1.0

    def value(self, mu: Floats) -> Floats:
        return mu * (1 - mu)

    def log_slope(self, mu: Floats) -> Floats:
        return 1 / mu - 1 / (1 - mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * (_y_log_ratio(y, mu) + _y_log_ratio(1 - y, 1 - mu))


@dataclass(frozen=True)
class ExtBinomialVariance(ShareVariance):
    """V(μ) = μ^k (1 − μ)^l."""

    k: Parameter
    l: Parameter

    def value(self, mu: Floats) -> Floats:
        if mu.size < 1000 or not (mu.min() > 0 and mu.max() < 1):
            return mu**self.k * (1 - mu) ** self.l
        return np.exp(np.log(mu) * self.k + np.log(1 - mu) * self.l)  # half the time of two powers

    def log_slope(self, mu: Floats) -> Floats:
        return self.k / mu - self.l / (1 - mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return ext_binomial_deviance(y, mu, self.k, self.l)

    def log_sum(self, y: Floats) -> Floats:
        return _times_sum(self.k, np.log(y)) + _times_sum(self.l, np.log1p(-y))


@dataclass(frozen=True)
class WedderburnVariance(ExtBinomialVariance):
    """V(μ) = μ²(1 − μ)², with the deviance of R's gnm, which shifts every y to keep 0 and 1 finite."""

    k: Parameter = 2.0
    l: Parameter = 2.0

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        shift = 0.0005
        odds_ratio = (y + shift) / (1 - y + shift) * (1 - mu) / mu
        return 2 * ((2 * y - 1) * np.log(odds_ratio) + y / mu + (1 - y) / (1 - mu) - 2)


def is_count_variance(variance: Variance) -> bool:
    """Return whether this is the negative binomial variance or its limit, the Poisson one."""
    return isinstance(variance, NegativeBinomialVariance) or variance == PowerVariance(1.0)
