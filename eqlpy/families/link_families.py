"""Families of links with a parameter λ for `eql` to estimate (Thaler 2009, section 2.1.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eqlpy.arguments import as_flag, as_number, public
from eqlpy.arrays import Bools, Floats
from eqlpy.families.links import EPS, Link, make_link, power
from eqlpy.families.variances import Parameter, box_cox

_NO_POWER = 1e-7  # below this, μ^λ has lost more digits than log μ is away from it


def _inverse_box_cox(x: Floats, exponent: Parameter) -> Floats:
    """Return log (1 + a x)^(1/a), which is smooth through a = 0."""
    exponent = np.where(exponent == 0, 1e-150, exponent)
    return np.log1p(x * exponent) / exponent


@dataclass(frozen=True, repr=False)
class BoxCoxLink(Link):
    """η = ((μ/unit)^λ − 1)/λ. With an intercept this is the power link, in coefficients smooth in λ."""

    exponent: Parameter
    unit: float = 1.0

    def predictor(self, mu: Floats) -> Floats:
        return box_cox(np.log(mu / self.unit), self.exponent)

    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        mu = self.unit * np.exp(_inverse_box_cox(eta, self.exponent))
        return mu, mu / (1 + self.exponent * eta)

    def bend(self, eta: Floats, mu: Floats) -> Floats:
        return (1 - self.exponent) / (1 + self.exponent * eta)

    def admits(self, eta: Floats) -> Bools:
        return np.min(self.exponent * eta, axis=-1) > -1


@dataclass(frozen=True, repr=False)
class AsymmetricLink(Link):
    """η = log(((1 − μ)^−λ − 1)/λ), of Aranda-Ordaz."""

    exponent: Parameter

    def predictor(self, mu: Floats) -> Floats:
        return np.log(box_cox(-np.log1p(-mu), self.exponent))

    def means(self, eta: Floats) -> tuple[Floats, Floats]:
        growth = np.exp(np.clip(eta, -36 if self.clamp else -230, 700))
        hazard = np.minimum(_inverse_box_cox(growth, self.exponent), -np.log(EPS))
        slope = np.exp(-hazard) * np.minimum(growth / (1 + self.exponent * growth), 1 / EPS)
        return -np.expm1(-hazard), slope

    def bend(self, eta: Floats, mu: Floats) -> Floats:
        growth = np.exp(np.minimum(eta, 700))
        return np.maximum((1 - growth) / (1 + self.exponent * growth), -1e3)

    def admits(self, eta: Floats) -> Bools:
        return np.min(self.exponent * np.exp(np.minimum(eta, 700)), axis=-1) > -1


@dataclass(frozen=True, repr=False)
class LinkFamily:
    """A family of links with a parameter λ, from `powerLinkFamily` or `asymmetricLinkFamily`.

    `link(lambda_)` gives a member for `glm`.

    Attributes
    ----------
    name
        ``"power"`` or ``"asymmetric"``.
    familiar
        The value of λ for each member that has a name, such as the log link.
    tied
        Whether λ is held at 1 − θ/2, where θ is the power of the variance.
    """

    name: str
    familiar: dict[str, float]
    trial_values: tuple[float, ...]  # the first is a member under which every mean is valid
    tied: bool = False
    for_shares: bool = False  # the asymmetric links, rather than the powers

    def link(self, lambda_: float) -> Link:
        """Return the member at this λ."""
        exponent = as_number(lambda_, "lambda_")
        if not self.for_shares:
            return power(0 if abs(exponent) < _NO_POWER else exponent)
        if exponent in (0, 1):
            return make_link("logit" if exponent else "cloglog")
        return AsymmetricLink(f"asymmetric({exponent:.4g})", exponent)

    def working_link(self, exponent: Parameter, unit: float) -> Link:
        """Return a link with the same fits as `link`, for a batch of points and means near `unit`."""
        if not self.for_shares:
            return BoxCoxLink(self.name, exponent, unit, clamp=False)
        return AsymmetricLink(self.name, exponent, clamp=False)

    def __repr__(self) -> str:
        return f"Link family: {self.name}{', with lambda = 1 - theta/2' if self.tied else ''}"


@public
def powerLinkFamily(*, tied: bool = False) -> LinkFamily:
    """Return the links η = μ^λ, with log μ at λ = 0, for the argument `link` of `eql`.

    Parameters
    ----------
    tied
        Hold λ at 1 − θ/2, where θ is the power of the variance. One transformation then makes the effects
        additive and the variance constant, as in a Box–Cox model.

    Returns
    -------
    LinkFamily
        The family, whose parameter `eql` estimates. Its method ``link(lambda_)`` gives one link for `glm`.

    References
    ----------
    Thaler (2009), section 2.1.2.

    Examples
    --------
    >>> powerLinkFamily().link(0.5)
    Link function: mu^0.5
    """
    familiar = {"inverse": -1, "log": 0, "square root": 0.5, "identity": 1}
    trials = (0, 0.5, -0.5, 1, -1, 2, -2)
    return LinkFamily(
        "power", {f"{name} link": x for name, x in familiar.items()}, trials, as_flag(tied, "tied")
    )


@public
def asymmetricLinkFamily() -> LinkFamily:
    """Return the links η = log(((1 − μ)^−λ − 1)/λ) for shares, for the argument `link` of `eql`.

    λ = 1 is the logit, and λ = 0 the complementary log-log.

    Returns
    -------
    LinkFamily
        The family, whose parameter `eql` estimates. Its method ``link(lambda_)`` gives one link for `glm`.

    References
    ----------
    Thaler (2009), section 2.1.2.

    Examples
    --------
    >>> asymmetricLinkFamily().link(1)
    Link function: logit
    """
    return LinkFamily("asymmetric", {"cloglog link": 0, "logit link": 1}, (1, 0.3, 0, 2, 5), for_shares=True)
