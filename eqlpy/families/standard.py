"""The families of R's stats, MASS, statmod and gnm."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eqlpy.arguments import as_number, public
from eqlpy.arrays import Floats
from eqlpy.errors import InputError, did_you_mean
from eqlpy.families import likelihoods
from eqlpy.families.family import (
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    SHARE,
    Family,
    Start,
    StartRule,
    Support,
    share_start,
)
from eqlpy.families.links import Link, Log, Power, make_link
from eqlpy.families.parametric import VarianceFamily
from eqlpy.families.variances import (
    BinomialVariance,
    NegativeBinomialVariance,
    PatchedSquareVariance,
    PowerVariance,
    Variance,
    WedderburnVariance,
)


def _family(
    name: str, link: str | Link, variance: Variance, support: Support, start: StartRule, **more: Any
) -> Family:
    link = make_link(link)
    return Family(name, link, variance, support, start, f'{name}(link = "{link.name}")', **more)


@public
def gaussian(link: str | Link = "identity") -> Family:
    """Return the normal family, whose variance is constant: V(μ) = 1.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    Family
        A family for `glm`, whose dispersion is estimated.

    References
    ----------
    R's ``stats::gaussian``. Thaler (2009), section 2.1.3.

    Examples
    --------
    >>> gaussian().link
    'identity'
    """
    return _family("gaussian", link, PowerVariance(0.0), REAL, Start(), likelihood=likelihoods.Normal())


@public
def quasibinomial(link: str | Link = "logit") -> Family:
    """Return the family for shares with V(μ) = μ(1 − μ) and an estimated dispersion.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    Family
        A family for `glm`. It has no likelihood, and so its fits have no AIC.

    References
    ----------
    R's ``stats::quasibinomial``. Thaler (2009), section 3.1.

    Examples
    --------
    >>> quasibinomial().variance([0.5])
    array([0.25])
    """
    return _family(
        "quasibinomial", link, BinomialVariance(), SHARE, share_start, counts_successes=True, quasi=True
    )


@public
def binomial(link: str | Link = "logit") -> Family:
    """Return the binomial family for successes in trials, with V(μ) = μ(1 − μ).

    The response is 0/1, boolean, a factor whose first level is failure, a share with the number of trials
    as weights, or ``cbind(successes, failures)``.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    Family
        A family for `glm`, whose dispersion is fixed at 1.

    References
    ----------
    R's ``stats::binomial``. Thaler (2009), section 2.4.1.

    Examples
    --------
    >>> binomial(link="probit").link
    'probit'
    """
    known = {"likelihood": likelihoods.Binomial(), "dispersion": 1.0, "counts_successes": True}
    return _family("binomial", link, BinomialVariance(), SHARE, share_start, **known)


@public
def quasipoisson(link: str | Link = "log") -> Family:
    """Return the family for counts with V(μ) = μ and an estimated dispersion.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    Family
        A family for `glm`. It has no likelihood, and so its fits have no AIC.

    References
    ----------
    R's ``stats::quasipoisson``. Thaler (2009), section 3.1.

    Examples
    --------
    >>> quasipoisson().variance([3])
    array([3.])
    """
    return _family(
        "quasipoisson",
        link,
        PowerVariance(1.0),
        NON_NEGATIVE,
        Start(shift=0.1),
        counts_events=True,
        quasi=True,
    )


@public
def poisson(link: str | Link = "log") -> Family:
    """Return the Poisson family for counts, with V(μ) = μ.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    Family
        A family for `glm`, whose dispersion is fixed at 1.

    References
    ----------
    R's ``stats::poisson``. Thaler (2009), section 2.1.3.

    Examples
    --------
    >>> poisson().dev_resids([0], [2], 1)
    array([4.])
    """
    known = {"likelihood": likelihoods.Poisson(), "dispersion": 1.0, "counts_events": True}
    return _family("poisson", link, PowerVariance(1.0), NON_NEGATIVE, Start(shift=0.1), **known)


@public
def Gamma(link: str | Link = "inverse") -> Family:
    """Return the gamma family for positive amounts, with V(μ) = μ².

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    Family
        A family for `glm`, whose dispersion is estimated.

    References
    ----------
    R's ``stats::Gamma``. Thaler (2009), section 2.1.3.

    Examples
    --------
    >>> Gamma("log").variance([3])
    array([9.])
    """
    likelihood = likelihoods.GammaDistribution()
    return _family("Gamma", link, PowerVariance(2.0), POSITIVE, Start(), likelihood=likelihood)


@public
def inverse_gaussian(link: str | Link = "1/mu^2") -> Family:
    """Return the inverse Gaussian family for positive amounts, with V(μ) = μ³.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    Family
        A family for `glm`, whose dispersion is estimated.

    References
    ----------
    R's ``stats::inverse.gaussian``.

    Examples
    --------
    >>> inverse_gaussian().variance([2])
    array([8.])
    """
    likelihood = likelihoods.InverseGaussian()
    return _family("inverse.gaussian", link, PowerVariance(3.0), POSITIVE, Start(), likelihood=likelihood)


def _clipped_start(y: Floats, weights: Floats) -> Floats:
    return np.clip(y, 0.001, 0.999)


_QUASI: dict[str, tuple[Variance, Support, StartRule]] = {
    "constant": (PowerVariance(0.0), REAL, Start()),
    "mu(1-mu)": (BinomialVariance(), SHARE, _clipped_start),
    "mu": (PowerVariance(1.0), NON_NEGATIVE, Start(at_zero=0.1)),
    "mu^2": (PatchedSquareVariance(2.0, np.e, truncated=True), NON_NEGATIVE, Start(at_zero=0.1)),
    "mu^3": (PowerVariance(3.0), POSITIVE, Start()),
}


@public
def quasi(link: str | Link = "identity", variance: str = "constant") -> Family:
    """Return a family that assumes only a link and a variance function, and no distribution.

    Parameters
    ----------
    link
        A name or a link object.
    variance
        ``"constant"``, ``"mu(1-mu)"``, ``"mu"``, ``"mu^2"`` or ``"mu^3"``. For any other variance
        function take a member of a `varianceFamily`.

    Returns
    -------
    Family
        A family for `glm`. It has no likelihood, and so its fits have no AIC.

    References
    ----------
    R's ``stats::quasi``. Thaler (2009), section 3.1.

    Examples
    --------
    >>> quasi("log", "mu^2").variance([3])
    array([9.])
    """
    name = str(variance).replace(" ", "")
    if name not in _QUASI:
        raise InputError(
            f"variance must be one of {', '.join(map(repr, _QUASI))}, not {variance!r}. "
            "For another variance function use tweedie() or a member of a varianceFamily."
        )
    family = _family("quasi", link, *_QUASI[name], quasi=True)
    return replace(family, call=f'quasi(link = "{family.link}", variance = "{name}")')


@public
def negative_binomial(theta: float, link: str | Link = "log") -> Family:
    """Return the negative binomial family for counts with a known θ: V(μ) = μ + μ²/θ.

    As in R's MASS, `summary` estimates a dispersion unless you pass ``dispersion=1``.

    Parameters
    ----------
    theta
        A positive number. The smaller it is, the more the variance exceeds that of Poisson counts. To
        estimate it, use `glm_nb`.
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    Family
        A family for `glm`.

    References
    ----------
    R's ``MASS::negative.binomial``.

    Examples
    --------
    >>> negative_binomial(2).variance([2])
    array([4.])
    """
    theta = as_number(theta, "theta")
    if theta <= 0:
        raise InputError(f"theta must be positive, not {theta:g}.")
    family = _family(
        f"Negative Binomial({round(theta, 4):.15g})",
        link,
        NegativeBinomialVariance(theta),
        NON_NEGATIVE,
        Start(at_zero=1 / 6),
        likelihood=likelihoods.NegativeBinomial(theta),
        declares_dispersion=False,
    )
    return replace(family, call=f'negative.binomial({theta:.15g}, link = "{family.link}")')


@public
def tweedie(var_power: float = 0, link_power: float | str | None = None) -> Family:
    """Return the family with V(μ) = μ^var_power and the link μ^link_power.

    Parameters
    ----------
    var_power
        The power of the variance function. Above 0 the response may not be negative, and above 2 it may
        not be zero either.
    link_power
        The power of the link, with 0 for the log link. The default is the canonical link,
        1 − `var_power`. The names ``"identity"``, ``"log"`` and ``"inverse"`` work too.

    Returns
    -------
    Family
        A family for `glm`. Its fits have no AIC; `AICtweedie` computes one.

    References
    ----------
    R's ``statmod::tweedie``. Jørgensen (1997), chapter 4.

    Examples
    --------
    >>> tweedie(1.5, 0).link
    'mu^0'
    """
    p = as_number(var_power, "var_power")
    named: dict[object, float] = {None: 1 - p, "identity": 1, "log": 0, "inverse": -1}
    exponent = named.get(link_power, link_power) if isinstance(link_power, str | None) else link_power
    q = as_number(exponent, "link_power")
    link = Power(f"mu^{q:.15g}", q, clamp=False) if q else Log("mu^0")
    variance = PatchedSquareVariance(p, 0.1, truncated=False) if p == 2 else PowerVariance(p)
    support = REAL if p == 0 else NON_NEGATIVE if p <= 2 else POSITIVE
    call = f"tweedie(var.power = {p:.15g}, link.power = {q:.15g})"
    return Family("Tweedie", link, variance, support, Start(at_zero=0.1), call, declares_dispersion=False)


def _wedderburn_start(y: Floats, weights: Floats) -> Floats:
    return (y + 0.1) / 1.2


@public
def wedderburn(link: str | Link = "logit") -> Family:
    """Return Wedderburn's family for shares, with V(μ) = μ²(1 − μ)².

    It takes exact zeros and ones. To keep their deviance finite, y is shifted by 0.0005 in the deviance
    alone, so a row's contribution to the deviance can be negative.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    Family
        A family for `glm`. It has no likelihood, and so its fits have no AIC.

    References
    ----------
    Wedderburn (1974). R's ``gnm::wedderburn``.

    Examples
    --------
    >>> wedderburn().variance([0.5])
    array([0.0625])
    """
    return _family(
        "wedderburn", link, WedderburnVariance(), SHARE, _wedderburn_start, declares_dispersion=False
    )


_BY_NAME: dict[str, Callable[[], Family]] = {
    make.__name__: make
    for make in (gaussian, binomial, poisson, Gamma, inverse_gaussian, quasi, quasibinomial, quasipoisson)
} | {"tweedie": tweedie, "wedderburn": wedderburn}


def as_family(family: object) -> Family:
    """Return the family that `glm` was given as an object, a function or a name."""
    if isinstance(family, VarianceFamily):
        example = ", ".join("2" for _ in family.params)
        raise InputError(
            f"glm needs one member of the variance family, such as family.family({example}). "
            "To estimate its parameters, use eql."
        )
    if family is negative_binomial or (isinstance(family, str) and family.startswith("negative")):
        raise InputError("The negative binomial family needs its theta: write family=negative_binomial(2).")
    if isinstance(family, str):
        name = family.replace(".", "_")
        if name not in _BY_NAME:
            hint = did_you_mean(name, _BY_NAME) or f" The names are: {', '.join(_BY_NAME)}."
            raise InputError(f"There is no family {family!r}.{hint}")
        return _BY_NAME[name]()
    if callable(family):
        try:
            return as_family(family())
        except TypeError as error:
            raise InputError(f"family is a function that cannot be called as it is: {error}") from error
    if isinstance(family, Family):
        return family
    raise InputError(
        f"family must be like binomial, binomial(link='probit') or 'binomial', not a {type(family).__name__}. "
        "As in R, the second argument of glm is the family: pass a table as data=."
    )
