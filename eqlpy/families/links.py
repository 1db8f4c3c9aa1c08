"""Link functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from eqlpy.arguments import UserFunction, as_floats, as_number, public
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError, did_you_mean

EPS = float(np.finfo(float).eps)
# Without R's clamp a share may fall this low; its cube is still a double.
_LEAST_SHARE = 1e-100
TRIAL_MEANS = np.array([0.2, 0.45, 0.7])  # valid in every family: functions that agree here count as the same


@dataclass(frozen=True, repr=False)
class Link:
    """A link function g, which ties the mean μ to the linear predictor η = g(μ).

    Get one from `make_link`, `power` or `custom_link`. Like R's, a link keeps the mean and its derivative at
    least machine epsilon away from zero. That ties a fit to the unit of y, so the fully converged solver
    uses `unclamped()`.

    Attributes
    ----------
    name
        The name that is printed.
    linkfun, linkinv, mu_eta
        Functions that give η from μ, μ from η, and dμ/dη from η.
    valideta
        A function that says whether all values of η are allowed.
    """

    name: str
    clamp: bool = field(default=True, kw_only=True)

    def predictor(self, mu: Floats) -> Floats:
        """Return η."""
        raise NotImplementedError

    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return μ and dμ/dη."""
        raise NotImplementedError

    def bend(self, eta: Floats, mu: Floats) -> Floats | float:
        """Return the second derivative of μ over the first."""
        h = 1e-5 * np.maximum(np.abs(eta), 1e-3 * np.abs(eta).max() + 1e-100)
        above, below = self.means(eta + h)[1], self.means(eta - h)[1]
        return (above - below) / (h * (above + below))

    def admits(self, eta: Floats) -> Bools | bool:
        """Say for each row of `eta` whether all of it lies in the link's range."""
        return True

    @cached_property
    def standard(self) -> str | None:
        """The name in `make_link` of the link that gives the same values, whatever this one is called."""
        return next((name for name, link in _NAMED.items() if same_link(self, link)), None)

    def unclamped(self) -> Link:
        return replace(self, clamp=False)

    def linkfun(self, mu: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return self.predictor(as_floats(mu, "mu"))

    def linkinv(self, eta: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return self.means(as_floats(eta, "eta"))[0]

    def mu_eta(self, eta: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return self.means(as_floats(eta, "eta"))[1]

    def valideta(self, eta: ArrayLike) -> bool:
        return bool(self.admits(as_floats(eta, "eta").ravel()))

    def __repr__(self) -> str:
        return f"Link function: {self.name}"


def link_power(link: Link) -> float | None:
    """Return the exponent by which `tweedie` knows a link, if it has one."""
    return link.exponent if isinstance(link, Power) else 0.0 if link.standard == "log" else None


def same_link(a: Link, b: Link) -> bool:
    """Say whether two links are the same function."""
    try:
        return a is b or bool(np.allclose(a.linkfun(TRIAL_MEANS), b.linkfun(TRIAL_MEANS), rtol=1e-9, atol=0))
    except InputError:  # a user's link need not take these means
        return False


class Log(Link):
    def predictor(self, mu: Floats) -> Floats:
        return np.log(mu)

    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        mu = np.exp(eta)
        if self.clamp and not mu.min(initial=1.0) >= EPS:
            mu = np.maximum(mu, EPS)
        return mu, mu

    def bend(self, eta: Floats, mu: Floats) -> float:
        return 1.0


@dataclass(frozen=True, repr=False)
class Power(Link):
    """η = μ^exponent. The identity and the inverse also take negative values."""

    exponent: float

    def predictor(self, mu: Floats) -> Floats:
        return mu**self.exponent

    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        root = 1 / self.exponent
        mu, slope = eta**root, root * eta ** (root - 1)
        return (np.maximum(mu, EPS), np.maximum(slope, EPS)) if self.clamp else (mu, slope)

    def bend(self, eta: Floats, mu: Floats) -> Floats | float:
        return 0.0 if self.exponent == 1 else (1 / self.exponent - 1) / eta

    def admits(self, eta: Floats) -> Bools | bool:
        return True if abs(self.exponent) == 1 else np.min(eta, axis=-1) > 0


class ShareLink(Link):
    """The quantile function of a distribution, for a mean between 0 and 1."""

    def distribution(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the distribution function and the density."""
        raise NotImplementedError

    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        if self.clamp:
            mu, slope = self.distribution(eta)
            return np.clip(mu, EPS, 1 - EPS), np.maximum(slope, EPS)
        return self.distribution(np.clip(eta, *self.predictor(np.array([_LEAST_SHARE, 1 - EPS]))))


class Logit(ShareLink):
    def predictor(self, mu: Floats) -> Floats:
        return np.log(mu / (1 - mu))

    def distribution(self, eta: Floats) -> tuple[Floats, Floats]:
        if self.clamp:  # R's logit jumps to its clamp at |η| = 30
            eta = np.where(np.abs(eta) > 30, np.copysign(40.0, eta), eta)
        odds = np.exp(eta)
        total = 1 + odds
        mu = odds / total
        return mu, mu / total

    def bend(self, eta: Floats, mu: Floats) -> Floats:
        return 1 - 2 * mu


class Probit(ShareLink):
    def predictor(self, mu: Floats) -> Floats:
        return scipy.special.ndtri(mu)

    def distribution(self, eta: Floats) -> tuple[Floats, Floats]:
        return scipy.special.ndtr(eta), np.exp(-0.5 * eta * eta) / np.sqrt(2 * np.pi)

    def bend(self, eta: Floats, mu: Floats) -> Floats:
        return -eta


class Cauchit(ShareLink):
    def predictor(self, mu: Floats) -> Floats:
        return np.sign(mu - 0.5) / np.tan(np.pi * np.minimum(mu, 1 - mu))

    def distribution(self, eta: Floats) -> tuple[Floats, Floats]:
        return np.arctan2(1, -eta) / np.pi, 1 / (np.pi * (1 + eta * eta))

    def bend(self, eta: Floats, mu: Floats) -> Floats:
        return -2 * eta / (1 + eta * eta)


class Cloglog(ShareLink):
    def predictor(self, mu: Floats) -> Floats:
        return np.log(-np.log1p(-mu))

    def distribution(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = np.exp(np.minimum(eta, 700))
        return -np.expm1(-hazard), hazard * np.exp(-hazard)

    def bend(self, eta: Floats, mu: Floats) -> Floats:
        return -np.expm1(np.minimum(eta, 4))


class Loglog(ShareLink):
    def predictor(self, mu: Floats) -> Floats:
        return -np.log(-np.log(mu))

    def distribution(self, eta: Floats) -> tuple[Floats, Floats]:
        hazard = np.exp(np.minimum(-eta, 700))
        mu = np.exp(-hazard)
        return mu, hazard * mu

    def bend(self, eta: Floats, mu: Floats) -> Floats:
        return np.expm1(np.minimum(-eta, 6))


@dataclass(frozen=True, repr=False)
class Custom(Link):
    """A link made of a user's functions, each of which sees one flat array at a time."""

    forward: UserFunction
    inverse: UserFunction
    derivative: UserFunction
    check: UserFunction | None

    def _apply(self, function: UserFunction, argument: str, x: Floats) -> Floats:
        try:
            values = np.asarray(function(x.flatten()), dtype=float)
            return np.broadcast_to(values, x.size).reshape(x.shape).copy()
        except Exception as error:
            raise InputError(
                f"{argument} of the link {self.name!r} must turn an array into an array of that length, "
                f"but it failed with: {error!r}"
            ) from error

    def predictor(self, mu: Floats) -> Floats:
        return self._apply(self.forward, "linkfun", mu)

    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        return self._apply(self.inverse, "linkinv", eta), self._apply(self.derivative, "mu_eta", eta)

    def admits(self, eta: Floats) -> Bools | bool:
        check = self.check
        return True if check is None else np.apply_along_axis(lambda row: np.all(check(row)), -1, eta)


_NAMED = {
    link.name: link
    for link in (
        Logit("logit"),
        Probit("probit"),
        Cauchit("cauchit"),
        Cloglog("cloglog"),
        Loglog("loglog"),
        Log("log"),
        Power("identity", 1, clamp=False),
        Power("sqrt", 0.5, clamp=False),
        Power("inverse", -1, clamp=False),
        Power("1/mu^2", -2, clamp=False),
    )
}


@public
def make_link(link: str | Link) -> Link:
    """Return the link of that name.

    Parameters
    ----------
    link
        ``"logit"``, ``"probit"``, ``"cauchit"``, ``"cloglog"``, ``"loglog"``, ``"log"``, ``"identity"``,
        ``"sqrt"``, ``"inverse"`` or ``"1/mu^2"``. A link object is returned as it is.

    Returns
    -------
    Link
        A link for the argument `link` of a family.

    References
    ----------
    R's ``stats::make.link``. Thaler (2009), section 2.1.2.

    Examples
    --------
    >>> make_link("logit").linkinv([0.0])
    array([0.5])
    """
    if isinstance(link, Link):
        return link
    if isinstance(link, str) and link in _NAMED:
        return _NAMED[link]
    if hasattr(link, "working_link"):
        raise InputError(
            "A family of links is an argument of eql itself, as in eql(formula, link=powerLinkFamily(), data=table). "
            "For one of its members write powerLinkFamily().link(0.5)."
        )
    raise InputError(
        f"link must be one of {', '.join(map(repr, _NAMED))}, or come from power() or custom_link(), "
        f"not {link!r}.{did_you_mean(str(link), _NAMED)}"
    )


@public
def power(lambda_: float = 1) -> Link:
    """Return the link η = μ^λ, or the log link at λ = 0.

    R gives the log link for a negative λ too. Here a negative λ is the power that it names.

    Parameters
    ----------
    lambda_
        The exponent λ. A value of 1 gives the identity link.

    Returns
    -------
    Link
        A link for the argument `link` of a family.

    References
    ----------
    R's ``stats::power``. Thaler (2009), section 2.1.2.

    Examples
    --------
    >>> power(1 / 3)
    Link function: mu^0.333
    """
    exponent = as_number(lambda_, "lambda_")
    if exponent in (0, 1):
        return _NAMED["identity" if exponent else "log"]
    return Power(f"mu^{round(exponent, 3):g}", exponent, clamp=exponent > 0)


@public
def custom_link(
    linkfun: Callable[[Floats], ArrayLike],
    linkinv: Callable[[Floats], ArrayLike],
    mu_eta: Callable[[Floats], ArrayLike],
    valideta: Callable[[Floats], ArrayLike] | None = None,
    name: str = "custom",
) -> Link:
    """Return a link made of your own functions, like an R list of class ``link-glm``.

    Parameters
    ----------
    linkfun, linkinv, mu_eta
        η as a function of μ, μ as a function of η, and its derivative. Each takes and returns an array.
    valideta
        Says whether an array of η is allowed. By default every η is.
    name
        The name to print.

    Returns
    -------
    Link
        A link for the argument `link` of a family.

    References
    ----------
    The class ``link-glm`` of R's ``stats::make.link``.

    Examples
    --------
    >>> softplus = custom_link(
    ...     lambda mu: np.log(np.expm1(mu)), lambda eta: np.logaddexp(0, eta), scipy.special.expit
    ... )
    >>> softplus.mu_eta([0.0])
    array([0.5])
    """
    for argument, function in {"linkfun": linkfun, "linkinv": linkinv, "mu_eta": mu_eta}.items():
        if not callable(function):
            raise InputError(f"{argument} must be a function, not {function!r}.")
    check = None if valideta is None else UserFunction(valideta)
    return Custom(name, UserFunction(linkfun), UserFunction(linkinv), UserFunction(mu_eta), check)
