"""The Edgeworth expansion of a density and of a distribution function (Thaler 2009, section 4.1.1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.approx.normal_tails import LOG_ROOT_2PI, either_tail, mills_ratio
from eqlpy.approx.points import as_count, as_positive, in_blocks, warn_of_gaps
from eqlpy.approx.result import SUMS, Approximation, result
from eqlpy.arguments import as_flag, as_floats, as_number, match_arg, public
from eqlpy.arrays import Floats
from eqlpy.errors import InputError

_NEGATIVE = "the expansion is negative there, so it has no logarithm. The saddlepoint is better in the tails."


@dataclass(frozen=True)
class _Expansion:
    n: int
    type: str
    centre: float
    scale: float
    weights: list[float]  # of H0, H1, ... in the density, Thaler 2009, eq. 4.10

    def standardize(self, x: Floats) -> Floats:
        return (x - self.centre) * (1 / self.scale)


def _polynomial(z: Floats, powers: Floats) -> Floats:
    z = np.clip(z, -1e30, 1e30)  # beyond, z²/2 swamps its logarithm
    total = np.full_like(z, powers[-1])
    for coefficient in powers[-2::-1]:
        total *= z
        total += coefficient
    return total


def _needed(value: float | None, argument: str, why: str) -> float:
    if value is None:
        raise InputError(f"{argument} is missing, and {why}.")
    return value


def _expansion(
    n: int,
    rho3: float | None,
    rho4: float | None,
    mu: float | None,
    sigma2: float | None,
    deg: int,
    type: str,
) -> _Expansion:
    n, type = as_count(n, "n"), match_arg(type, list(SUMS), "type")
    if as_number(deg, "deg") not in (1, 2, 3):
        raise InputError(f"deg must be 1, 2 or 3, not {deg!r}.")
    weights = [1.0, 0, 0, 0, 0, 0, 0]
    if deg >= 2:
        rho3 = as_number(_needed(rho3, "rho3", "only deg=1 does without it"), "rho3")
        weights[3] = rho3 / (6 * math.sqrt(n))
        if deg == 3:
            rho4 = as_number(_needed(rho4, "rho4", "only deg=1 and deg=2 do without it"), "rho4")
            weights[4], weights[6] = rho4 / (24 * n), rho3 * rho3 / (72 * n)
    if sigma2 is not None:
        sigma2 = as_positive(sigma2, "The variance sigma2")
    if type == "standardized":
        return _Expansion(n, type, 0.0, 1.0, weights)
    mu = as_number(_needed(mu, "mu", f"type={type!r} needs it"), "mu")
    sigma2 = _needed(sigma2, "sigma2", f"type={type!r} needs it")
    centre, variance = (mu, sigma2 / n) if type == "mean" else (n * mu, n * sigma2)
    return _Expansion(n, type, centre, math.sqrt(variance), weights)


@public
def edgeworth(
    x: ArrayLike,
    n: int,
    rho3: float | None = None,
    rho4: float | None = None,
    mu: float | None = None,
    sigma2: float | None = None,
    deg: int = 3,
    type: str = "standardized",
    *,
    log: bool = False,
) -> Approximation:
    """Approximate the density of a sum of `n` independent copies of a variable by Edgeworth's expansion.

    The expansion can be negative in the tails; it is returned as it is.

    Parameters
    ----------
    x : array_like
        The points, in any shape.
    n
        The number of variables.
    rho3, rho4
        The skewness and the excess kurtosis of one variable.
    mu, sigma2
        Its mean and variance. The standardized mean needs neither.
    deg
        1 for the normal approximation, 2 to use `rho3`, 3 to use `rho4` too.
    type
        ``"standardized"``, ``"mean"`` or ``"sum"``.
    log
        Return the logarithm. That of a negative value is NaN, with a warning.

    Returns
    -------
    Approximation
        It holds the points in ``y`` and the densities in ``approx``, both in the shape of `x`.

    Notes
    -----
    R's version stops with an error for the standardized mean without `sigma2`.

    References
    ----------
    Thaler (2009, section 4.1.1). It matches ``edgeworth`` in R's EQL package.

    Examples
    --------
    >>> edgeworth([1.5, 2], 10, 2, 6, mu=2, sigma2=4, type="mean").approx.round(6)
    array([0.567935, 0.625527])
    """
    x, log = as_floats(x, "x"), as_flag(log, "log")
    series = _expansion(n, rho3, rho4, mu, sigma2, deg, type)
    powers = np.polynomial.hermite_e.herme2poly(series.weights)
    constant = -LOG_ROOT_2PI - math.log(series.scale)

    def density(part: Floats) -> Floats:
        z = series.standardize(part)
        normal, factor = constant - 0.5 * z * z, _polynomial(z, powers)
        return normal + np.log(factor) if log else np.exp(normal) * factor

    values = in_blocks(density, x)
    warn_of_gaps(x, values, _NEGATIVE)
    return result(x, values, series.n, series.type, "Edgeworth", log=log)


@public
def edgeworth_cdf(
    x: ArrayLike,
    n: int,
    rho3: float | None = None,
    rho4: float | None = None,
    mu: float | None = None,
    sigma2: float | None = None,
    deg: int = 3,
    type: str = "standardized",
    *,
    lower_tail: bool = True,
    log: bool = False,
) -> Approximation:
    """Approximate the distribution function by the integral of `edgeworth`, whose arguments it shares.

    Where that density is negative, its integral can leave [0, 1].

    Parameters
    ----------
    x, n, rho3, rho4, mu, sigma2, deg, type
        As in `edgeworth`.
    lower_tail
        True for P(X ≤ x), False for P(X > x).
    log
        Return the logarithm.

    Returns
    -------
    Approximation
        It holds the points in ``y`` and the probabilities in ``approx``, both in the shape of `x`.

    References
    ----------
    It integrates the expansion in Thaler (2009, section 4.1.1). R's EQL package has no counterpart.

    Examples
    --------
    >>> edgeworth_cdf([0, 2], 10, 2, 6).approx.round(4)
    array([0.5421, 0.9629])
    """
    x, log, lower_tail = as_floats(x, "x"), as_flag(log, "log"), as_flag(lower_tail, "lower_tail")
    series = _expansion(n, rho3, rho4, mu, sigma2, deg, type)
    powers = np.polynomial.hermite_e.herme2poly(series.weights[1:])  # φ H[k] integrates to −φ H[k−1]

    def probability(part: Floats) -> Floats:
        z = series.standardize(part)
        factor = mills_ratio(np.abs(z)) + np.copysign(1, z) * _polynomial(z, powers)
        return either_tail(-LOG_ROOT_2PI - 0.5 * z * z, factor, np.signbit(z) == lower_tail, log)

    values = in_blocks(probability, x)
    warn_of_gaps(x, values, _NEGATIVE)
    quantity = "lower tail" if lower_tail else "upper tail"
    return result(x, values, series.n, series.type, "Edgeworth", quantity, log)
