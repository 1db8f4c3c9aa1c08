"""The cumulant functions of a distribution, as R's EQL package holds them: a user's, and the usual ones."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.approx.laws import BinomialLaw, CumulantLaw, NormalLaw, TweedieLaw
from eqlpy.approx.points import Function, as_count, as_domain, as_positive, in_blocks
from eqlpy.approx.user_law import Bound, Standardized, UserLaw
from eqlpy.arguments import UserFunction, as_floats, as_number, public
from eqlpy.arrays import Floats
from eqlpy.display import format_number
from eqlpy.errors import ArgumentError, InputError, did_you_mean, warn
from ttutils import check, interval

REAL_LINE = interval(-np.inf, np.inf)
_HALF_LINE = interval(0, np.inf, right="<")


@dataclass(frozen=True)
class Elementwise:
    """A function of a flat array, made to take numbers in any shape."""

    function: Function

    def __call__(self, x: ArrayLike) -> Any:
        return in_blocks(self.function, as_floats(x, "x"))[()]


@dataclass(frozen=True, repr=False, eq=False)
class Cumulants:
    """What `saddlepoint` needs to know of a distribution.

    Attributes
    ----------
    K, kappa2
        The cumulant generating function and its second derivative.
    mu_inv
        The saddlepoint function, the inverse of K'.
    rho3, rho4
        The standardized third and fourth derivatives, or None.
    domain
        The interval in which the variable lies.
    extra_params
        The parameters of the distribution.
    type
        ``"explicit"``, or ``"implicit"`` if the functions come from one formula for K's derivatives.
    missing
        Whether `rho3` or `rho4` is None.
    lattice
        The step between the values of a count, or None for a continuous variable.
    """

    K: Elementwise
    mu_inv: Elementwise
    kappa2: Elementwise
    rho3: Elementwise | None
    rho4: Elementwise | None
    domain: interval
    extra_params: dict[str, Any]
    type: str
    lattice: float | None
    _law: CumulantLaw

    @property
    def missing(self) -> bool:
        return self.rho3 is None or self.rho4 is None

    def __repr__(self) -> str:
        values = [
            f"{name} = {format_number(value) if isinstance(value, float) else format(repr(value), '.40')}"
            for name, value in self.extra_params.items()
        ]
        lines = [f"Cumulant functions ({self.type})", f"Domain: {self.domain}"]
        lines[1] += "" if self.lattice is None else f", in steps of {format_number(self.lattice)}"
        lines += [f"Parameters: {', '.join(values)}"] * bool(values)
        return "\n".join(lines + ["rho3 or rho4 is missing."] * self.missing)


def assemble(
    law: Any, domain: interval, params: Mapping[str, object], type: str, lattice: float | None
) -> Cumulants:
    """Give a law, which has the five functions, R's fields."""
    K, mu_inv, kappa2 = map(Elementwise, (law.K, law.mu_inv, law.kappa2))
    rho3, rho4 = (None if function is None else Elementwise(function) for function in (law.rho3, law.rho4))
    return Cumulants(K, mu_inv, kappa2, rho3, rho4, domain, dict(params), type, lattice, law)


def _check_parameters(functions: dict[str, Callable[..., ArrayLike]], params: dict[str, object]) -> None:
    """Refuse a keyword that no function takes, and warn of a parameter that has no value."""
    taken, unset = set(), []
    for name, function in functions.items():
        try:
            signature = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            continue
        if any(p.kind is p.VAR_KEYWORD for p in signature):
            taken |= set(params)
        for p in signature[2 if name == "cgf_deriv" else 1 :]:
            if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY):
                taken.add(p.name)
                if p.default is p.empty and p.name not in params:
                    unset.append(f"{p.name} of {name}")
    for name in params:
        if name not in taken:
            hint = did_you_mean(name, [*taken, *list(inspect.signature(cumulants).parameters)[:-1]])
            raise ArgumentError(
                f"Neither cumulants() nor any of the functions has an argument {name!r}.{hint}"
            )
    if unset:
        warn(f"No value was given for {', '.join(unset)}. Pass each to cumulants() by name.")


def cumulants(
    saddlef: Callable[..., ArrayLike] | None = None,
    cgf: Callable[..., ArrayLike] | None = None,
    kappa2f: Callable[..., ArrayLike] | None = None,
    rho3f: Callable[..., ArrayLike] | None = None,
    rho4f: Callable[..., ArrayLike] | None = None,
    cgf_deriv: Callable[..., ArrayLike] | None = None,
    domain: interval = REAL_LINE,
    *,
    lattice: float | None = None,
    **params: object,
) -> Cumulants:
    """Describe a distribution by its cumulant generating function K, for `saddlepoint`.

    Give either `cgf_deriv`, or `cgf` and `kappa2f` with `rho3f` and `rho4f` if you have them.

    Parameters
    ----------
    saddlef
        ``saddlef(x, **params)``, the s that solves K'(s) = x. If None it is found numerically.
    cgf, kappa2f, rho3f, rho4f
        Functions of ``(s, **params)``: K, K'', K'''/K''^1.5 and K''''/K''².
    cgf_deriv
        ``cgf_deriv(n, s, **params)``, the n-th derivative of K, for n from 0 to 4.
    domain
        The `ttutils.interval` in which the variable lies.
    lattice
        For a count, the step of which all its values are multiples; usually 1.
    **params
        Passed by name to every function.

    Returns
    -------
    Cumulants
        The functions that `saddlepoint` and `saddlepoint_cdf` need.

    Notes
    -----
    State the `domain` if you will normalize the density. ``check(result)`` is false, with a warning, if a
    function fails or is not vectorised. A function that is written for single numbers still works, point by
    point.

    R's function requires `saddlef`, which is optional here.

    References
    ----------
    Thaler (2009, section 4.1.2). It matches ``cumulants`` in R's EQL package.

    Examples
    --------
    >>> from math import factorial
    >>> def derivative(n, s, rate):
    ...     return -np.log1p(-s / rate) if n == 0 else factorial(n - 1) / (rate - s) ** n
    >>> exponential = cumulants(cgf_deriv=derivative, domain=interval(0, np.inf), rate=2)
    >>> exponential.mu_inv([0.25, 1]).round(10)
    array([-2.,  1.])
    """
    explicit = {"cgf": cgf, "kappa2f": kappa2f, "rho3f": rho3f, "rho4f": rho4f}
    given = {
        k: f for k, f in ({"saddlef": saddlef, "cgf_deriv": cgf_deriv} | explicit).items() if f is not None
    }
    for name, function in given.items():
        if not callable(function):
            raise ArgumentError(f"{name} must be a function, not {function!r:.60}.")
    domain, lattice = as_domain(domain), None if lattice is None else as_positive(lattice, "lattice")
    if cgf_deriv is None and (cgf is None or kappa2f is None):
        absent = " and ".join(name for name in ("cgf", "kappa2f") if name not in given)
        raise InputError(f"cumulants needs cgf_deriv, or both cgf and kappa2f. It got no {absent}.")
    if cgf_deriv is not None and (ignored := [name for name in explicit if name in given]):
        warn(f"cgf_deriv is given, so it is used in place of {', '.join(ignored)}.")
        given = {name: function for name, function in given.items() if name not in ignored}
    _check_parameters(given, params)
    bound = {name: Bound(name, UserFunction(function), params) for name, function in given.items()}
    solver = bound.get("saddlef")
    if cgf_deriv is None:
        if rho3f is None or rho4f is None:
            warn(
                "rho3f or rho4f is missing, so the saddlepoint approximation cannot use its correction term."
            )
        law = UserLaw(
            bound["cgf"], bound["kappa2f"], bound.get("rho3f"), bound.get("rho4f"), solver, None, lattice
        )
        return assemble(law, domain, params, "explicit", lattice)
    K = [Bound(f"cgf_deriv({n}, ...)", UserFunction(cgf_deriv), params, (n,)) for n in range(5)]
    law = UserLaw(K[0], K[2], Standardized(K[3], K[2], 3), Standardized(K[4], K[2], 4), solver, K[1], lattice)
    return assemble(law, domain, params, "implicit", lattice)


def _inner_points(domain: interval) -> Floats:
    steps = np.array([0.25, 0.5, 0.75])
    if np.isfinite(domain.lower):
        return domain.lower + steps * min(1, domain.upper - domain.lower)
    return min(domain.upper, 1) - steps


def _fault(function: Bound, points: Floats) -> str | None:
    try:
        with np.errstate(all="ignore"):
            together = function.as_written(points)
            if together.shape == points.shape:
                singly = [function.as_written(point).item() for point in points[:, None]]
                if np.allclose(together, singly, rtol=1e-8, atol=0, equal_nan=True):
                    return None
    except Exception as error:
        return f"{function.name} fails on an array with {error!r}"
    return f"{function.name} is not vectorised: it must return one value for each element of an array"


@check.register(Cumulants)
def _check_cumulants(object: Cumulants, *args: object, **kwargs: object) -> bool:
    """Say whether every function runs and is vectorised; a warning names those that are not."""
    law = object._law
    if not isinstance(law, UserLaw):
        return True
    higher = [f.derivative if isinstance(f, Standardized) else f for f in (law.rho3, law.rho4)]
    s = np.array([-0.02, -0.01, 0.01])
    trials = [(law.saddlef, _inner_points(object.domain))]
    trials += [(f, s) for f in (law.K, law.derivative, law.kappa2, *higher) if isinstance(f, Bound)]
    faults = [fault for f, points in trials if f is not None and (fault := _fault(f, points))]
    if faults:
        warn("; ".join(faults) + ".")
    return not faults


@public
def gaussianCumulants(mu: float, sigma2: float) -> Cumulants:
    """Return the cumulants of the normal distribution with mean `mu` and variance `sigma2`.

    Parameters
    ----------
    mu, sigma2
        The mean, and the variance, which must be positive.

    Returns
    -------
    Cumulants
        The functions that `saddlepoint` and `saddlepoint_cdf` need, on the real line.

    References
    ----------
    Thaler (2009, section 4.1.2). It matches ``gaussianCumulants`` in R's EQL package.

    Examples
    --------
    >>> gaussianCumulants(0, 1).K([1, 2])
    array([0.5, 2. ])
    """
    mu, sigma2 = as_number(mu, "mu"), as_positive(sigma2, "The variance sigma2")
    return assemble(NormalLaw(mu, sigma2), REAL_LINE, {"mu": mu, "sigma2": sigma2}, "implicit", None)


@public
def gammaCumulants(shape: float, scale: float) -> Cumulants:
    """Return the cumulants of the gamma distribution with mean `shape` × `scale`.

    Parameters
    ----------
    shape, scale
        Positive numbers. The variance is `shape` × `scale`².

    Returns
    -------
    Cumulants
        The functions that `saddlepoint` and `saddlepoint_cdf` need, on [0, ∞).

    References
    ----------
    Thaler (2009, section 4.1.2). It matches ``gammaCumulants`` in R's EQL package.

    Examples
    --------
    >>> gammaCumulants(2.5, 0.5)
    Cumulant functions (implicit)
    Domain: [0, Inf)
    Parameters: shape = 2.5, scale = 0.5
    """
    shape, scale = as_positive(shape, "shape"), as_positive(scale, "scale")
    law = TweedieLaw(shape * scale, 1 / shape, 2.0)
    return assemble(law, _HALF_LINE, {"shape": shape, "scale": scale}, "implicit", None)


@public
def inverseGaussianCumulants(lambda_: float, nu: float) -> Cumulants:
    """Return the cumulants of the inverse Gaussian distribution with mean `nu` and variance `nu`³/`lambda_`.

    Parameters
    ----------
    lambda_, nu
        The shape and the mean. Both must be positive.

    Returns
    -------
    Cumulants
        The functions that `saddlepoint` and `saddlepoint_cdf` need, on [0, ∞).

    Notes
    -----
    The n-th derivative of K has the factor (2n − 3)!!. R's EQL 1.0-1 has (2n − 1)!! there, which is wrong.

    References
    ----------
    Thaler (2009, section 4.1.2). It matches ``inverseGaussianCumulants`` in R's EQL package.

    Examples
    --------
    >>> inverseGaussianCumulants(2, 1.5).kappa2([0])
    array([1.6875])
    """
    lambda_, nu = as_positive(lambda_, "lambda_"), as_positive(nu, "nu")
    return assemble(
        TweedieLaw(nu, nu / lambda_, 3.0), _HALF_LINE, {"lambda_": lambda_, "nu": nu}, "implicit", None
    )


@public
def poissonCumulants(lambda_: float) -> Cumulants:
    """Return the cumulants of the Poisson distribution with mean `lambda_`.

    Parameters
    ----------
    lambda_
        The mean, which is also the variance.

    Returns
    -------
    Cumulants
        The functions that `saddlepoint` and `saddlepoint_cdf` need, for the counts 0, 1, 2 and so on.

    References
    ----------
    Thaler (2009, section 4.1.2) describes the use of these functions. R's EQL package lacks this distribution.

    Examples
    --------
    >>> poissonCumulants(4).rho3([0])
    array([0.5])
    """
    lambda_ = as_positive(lambda_, "lambda_")
    return assemble(TweedieLaw(lambda_, 1 / lambda_, 1.0), _HALF_LINE, {"lambda_": lambda_}, "implicit", 1.0)


@public
def binomialCumulants(size: int, prob: float) -> Cumulants:
    """Return the cumulants of the number of successes in `size` trials, each with probability `prob`.

    Parameters
    ----------
    size, prob
        The number of trials, and the probability of a success in each.

    Returns
    -------
    Cumulants
        The functions that `saddlepoint` and `saddlepoint_cdf` need, for the counts from 0 to `size`.

    References
    ----------
    Thaler (2009, section 4.1.2) describes the use of these functions. R's EQL package lacks this distribution.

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
    return assemble(BinomialLaw(size, prob), interval(0, size), {"size": size, "prob": prob}, "implicit", 1.0)


@public
def tweedieCumulants(mu: float, phi: float, power: float) -> Cumulants:
    """Return the cumulants of the Tweedie distribution with mean `mu` and variance `phi` × `mu`^`power`.

    `power` is 0, or 1 or more. At 1 the variable is `phi` times a Poisson count, and between 1 and 2 it
    has an atom at zero.

    Parameters
    ----------
    mu, phi, power
        The mean, the dispersion, and the power of the variance function.

    Returns
    -------
    Cumulants
        The functions that `saddlepoint` and `saddlepoint_cdf` need, on [0, ∞), or at the power 0 on the real
        line.

    References
    ----------
    Thaler (2009, section 4.1.2) describes the use of these functions. R's EQL package lacks this distribution.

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
        return assemble(NormalLaw(mu, phi), REAL_LINE, params, "implicit", None)
    law = TweedieLaw(mu, phi * mu ** (power - 2), power)
    return assemble(law, _HALF_LINE, params, "implicit", phi if power == 1 else None)
