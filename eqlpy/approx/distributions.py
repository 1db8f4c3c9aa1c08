"""The cumulant functions of the usual distributions."""

import numpy as np

from eqlpy.approx.cumulant_functions import REAL_LINE, Cumulants, assemble
from eqlpy.approx.laws import Binomial, Normal, Tweedie
from eqlpy.approx.points import as_count, as_positive
from eqlpy.arguments import as_number, public
from eqlpy.errors import InputError
from ttutils import interval

_HALF_LINE = interval(0, np.inf, right="<")


@public
def gaussianCumulants(mu: float, sigma2: float) -> Cumulants:
    """Return the cumulants of the normal distribution with mean `mu` and variance `sigma2`.

    Examples
    --------
    >>> gaussianCumulants(0, 1).K([1, 2])
    array([0.5, 2. ])
    """
    mu, sigma2 = as_number(mu, "mu"), as_positive(sigma2, "The variance sigma2")
    return assemble(Normal(mu, sigma2), REAL_LINE, {"mu": mu, "sigma2": sigma2}, "implicit", None)


@public
def gammaCumulants(shape: float, scale: float) -> Cumulants:
    """Return the cumulants of the gamma distribution with mean `shape` × `scale`.

    Examples
    --------
    >>> gammaCumulants(2.5, 0.5)
    Cumulant functions (implicit)
    Domain: [0, Inf)
    Parameters: shape = 2.5, scale = 0.5
    """
    shape, scale = as_positive(shape, "shape"), as_positive(scale, "scale")
    law = Tweedie(shape * scale, 1 / shape, 2.0)
    return assemble(law, _HALF_LINE, {"shape": shape, "scale": scale}, "implicit", None)


@public
def inverseGaussianCumulants(lambda_: float, nu: float) -> Cumulants:
    """Return the cumulants of the inverse Gaussian distribution with mean `nu` and variance `nu`³/`lambda_`.

    Examples
    --------
    >>> inverseGaussianCumulants(2, 1.5).kappa2([0])
    array([1.6875])
    """
    lambda_, nu = as_positive(lambda_, "lambda_"), as_positive(nu, "nu")
    return assemble(
        Tweedie(nu, nu / lambda_, 3.0), _HALF_LINE, {"lambda_": lambda_, "nu": nu}, "implicit", None
    )


@public
def poissonCumulants(lambda_: float) -> Cumulants:
    """Return the cumulants of the Poisson distribution with mean `lambda_`.

    Examples
    --------
    >>> poissonCumulants(4).rho3([0])
    array([0.5])
    """
    lambda_ = as_positive(lambda_, "lambda_")
    return assemble(Tweedie(lambda_, 1 / lambda_, 1.0), _HALF_LINE, {"lambda_": lambda_}, "implicit", 1.0)


@public
def binomialCumulants(size: int, prob: float) -> Cumulants:
    """Return the cumulants of the number of successes in `size` trials, each with probability `prob`.

    Examples
    --------
    >>> binomialCumulants(10, 0.5).kappa2([0])
    array([2.5])
    """
    size, prob = as_count(size, "size"), as_number(prob, "prob")
    if not 0 < prob < 1:
        raise InputError(
            f"prob must lie strictly between 0 and 1, or the variance is not positive. It is {prob:g}."
        )
    return assemble(Binomial(size, prob), interval(0, size), {"size": size, "prob": prob}, "implicit", 1.0)


@public
def tweedieCumulants(mu: float, phi: float, power: float) -> Cumulants:
    """Return the cumulants of the Tweedie distribution with mean `mu` and variance `phi` × `mu`^`power`.

    `power` is 0, or 1 or more. At 1 the variable is `phi` times a Poisson count, and between 1 and 2 it
    has an atom at zero.

    Examples
    --------
    >>> tweedieCumulants(4, 0.5, 1.5).kappa2([0])
    array([4.])
    """
    phi, power = as_positive(phi, "phi"), as_number(power, "power")
    if power != 0 and power < 1:
        raise InputError(f"power must be 0, or 1 or more, not {power:g}. For other powers use quasi_density.")
    mu = as_positive(mu, "mu") if power else as_number(mu, "mu")
    params = {"mu": mu, "phi": phi, "power": power}
    if power == 0:
        return assemble(Normal(mu, phi), REAL_LINE, params, "implicit", None)
    law = Tweedie(mu, phi * mu ** (power - 2), power)
    return assemble(law, _HALF_LINE, params, "implicit", phi if power == 1 else None)
