"""Variance families: variance functions with parameters for `eql` to estimate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.arguments import as_number, public
from eqlpy.arrays import Floats
from eqlpy.errors import ArgumentError, InputError, did_you_mean
from eqlpy.families.family import NON_NEGATIVE, POSITIVE, REAL, Family, Start, StartRule, Support, share_start
from eqlpy.families.links import Link, make_link
from eqlpy.families.variances import (
    ExtBinomialVariance,
    NegativeBinomialVariance,
    Parameter,
    PowerVariance,
    SignedPowerVariance,
    Variance,
)


@dataclass(frozen=True, repr=False)
class VarianceFamily:
    """A family of variance functions, whose parameters `eql` or `estimate_variance` estimates.

    `family(...)` gives the member with given parameters, for `glm`.

    Attributes
    ----------
    name
        The name that is printed.
    link
        The link that every member has.
    params
        The names of the parameters.
    type_dev
        ``"explicit"`` if the deviance has a formula, or ``"numerical"`` if it is found by integration.
    """

    name: str
    link: Link
    params: list[str]
    type_dev: str

    _: KW_ONLY
    equation: str = ""
    # Members that have a name, for `summary` to test.
    familiar: dict[str, dict[str, float]] = field(default_factory=dict)
    # The values that a search tries first for each parameter, the likeliest first, and how far it may go.
    trial_values: tuple[tuple[float, ...], ...]
    limit: float = 1e12
    # A member whose deviance has one minimum under the default link, for a fit to start from.
    easy_point: tuple[float, ...] | None = None
    # Members from which to look for a second peak, in a family that is known to have them.
    lookouts: tuple[tuple[float, ...], ...] = ()

    def variance(self, params: Sequence[Parameter]) -> Variance:
        raise NotImplementedError

    def log_gradient(self, point: Floats, mu: Floats) -> list[tuple[Floats, Floats]]:
        """Return ∂ log V/∂θ for each parameter, with the derivative of that in μ."""
        found = []
        for step in np.diag(1e-4 * np.maximum(np.abs(point), 1e-2)):
            above, below = self.variance((point + step).tolist()), self.variance((point - step).tolist())
            rise = np.log(above.value(mu) / below.value(mu))
            tilt = np.subtract(above.log_slope(mu), below.log_slope(mu))
            found.append((rise / (2 * step.sum()), tilt / (2 * step.sum())))
        return found

    @property
    def credible(self) -> tuple[float, float]:
        """The values of a parameter between which `estimate_variance` looks."""
        return -self.limit, self.limit

    def support(self, point: Sequence[float]) -> Support:
        """Return the responses that `glm` can fit at this point."""
        return REAL

    def profile_support(self, axes: Sequence[Floats]) -> Support:
        """Return the responses whose variance is positive on the whole grid with these axes."""
        return REAL

    def edges(self, axes: Sequence[Floats]) -> tuple[float, ...]:
        """Return the ends of the response's range at which the variance is zero."""
        support = self.profile_support(axes)
        return (support.lower,) * (not support.with_lower) + (support.upper,) * (not support.with_upper)

    def vanishes_at(self, edge: float) -> bool:
        """Say whether the variance is zero at an end of the response's range, when every parameter is 1."""
        return edge in self.edges([np.ones(1)] * self.dim)

    def start(self, point: Sequence[float]) -> StartRule:
        raise NotImplementedError

    @property
    def dim(self) -> int:
        """The number of parameters."""
        return len(self.params)

    @property
    def link_name(self) -> str:
        return self.link.name

    def own_name(self, name: str) -> str:
        """Return the parameter that a user means; ``lambda_`` stands for ``lambda``."""
        if (own := name if name in self.params else name.removesuffix("_")) not in self.params:
            hint = did_you_mean(name, self.params) or f" It has: {', '.join(self.params)}."
            raise ArgumentError(f"{self.name} has no parameter {name!r}.{hint}")
        return own

    def read_point(self, values: Sequence[Any], named: Mapping[str, object]) -> dict[str, float]:
        """Return a value for each parameter, from some in order or as one sequence, and some by name."""
        if len(values) == 1 and np.ndim(values[0]) == 1:
            values = tuple(values[0])
        given = dict(zip(self.params, values, strict=False)) | {self.own_name(k): v for k, v in named.items()}
        if len(values) + len(named) != self.dim or len(given) != self.dim:
            raise ArgumentError(
                f"{self.name} needs one value for each of its parameters ({', '.join(self.params)}), "
                f"but got {len(values) + len(named)}."
            )
        return {name: as_number(given[name], name) for name in self.params}

    def family(self, *values: ArrayLike, **named: float) -> Family:
        """Return the GLM family at these parameters, given in order, by name or as one sequence."""
        params = self.read_point(values, named)
        point = list(params.values())
        listed = "".join(f"{name} = {value:.7g}, " for name, value in params.items())
        call = f'{self.name}({listed}link = "{self.link.name}")'
        variance, support, start = self.variance(point), self.support(point), self.start(point)
        return Family(self.name, self.link, variance, support, start, call, params=params)

    def working_link(self, params: Sequence[Parameter]) -> Link:
        """Return the link that the solver's coefficients belong to."""
        return self.link.unclamped()

    def working_member(self, point: Floats) -> Family:
        """Return the member at a point, for the solver's use."""
        return replace(self.family(*point), link_function=self.working_link(point.tolist()))

    def batch(self, points: Floats) -> Family:
        """Return one family that stands for every row of `points`, for the solver's use."""
        params = list(points.T[:, :, None])
        return Family(self.name, self.working_link(params), self.variance(params), REAL, Start(), self.name)

    def __repr__(self) -> str:
        return (
            f"\nVariance family: {self.name}\nLink function: {self.link_name}\n"
            f"Parameters: {', '.join(self.params)}\nDeviance: {self.type_dev}\n"
        )


class ExponentFamily(VarianceFamily):
    """A family whose parameters are exponents."""

    @property
    def credible(self) -> tuple[float, float]:
        return -5, 8


class PowerFamily(ExponentFamily):
    def variance(self, params: Sequence[Parameter]) -> Variance:
        return PowerVariance(*params)

    def log_gradient(self, point: Floats, mu: Floats) -> list[tuple[Floats, Floats]]:
        return [(np.log(mu), 1 / mu)]

    def support(self, point: Sequence[float]) -> Support:
        return REAL if point[0] == 0 else NON_NEGATIVE if point[0] == 1 else POSITIVE

    def profile_support(self, axes: Sequence[Floats]) -> Support:
        return POSITIVE if axes[0].any() else REAL

    def start(self, point: Sequence[float]) -> Start:
        return Start(shift=0.1 if point[0] == 1 else 0)


class SignedPowerFamily(PowerFamily):
    """The power family for positive means of a response that can be negative."""

    def variance(self, params: Sequence[Parameter]) -> Variance:
        return SignedPowerVariance(*params)

    def support(self, point: Sequence[float]) -> Support:
        return REAL


class ExtBinomialFamily(ExponentFamily):
    def variance(self, params: Sequence[Parameter]) -> Variance:
        return ExtBinomialVariance(*params)

    def log_gradient(self, point: Floats, mu: Floats) -> list[tuple[Floats, Floats]]:
        return [(np.log(mu), 1 / mu), (np.log1p(-mu), 1 / (mu - 1))]

    def support(self, point: Sequence[float]) -> Support:
        return Support(0, 1, point[0] < 2, point[-1] < 2)  # from 2 on, the deviance of an end is infinite

    def profile_support(self, axes: Sequence[Floats]) -> Support:
        return Support(0, 1, not axes[0].any(), not axes[-1].any())

    def start(self, point: Sequence[float]) -> StartRule:
        return share_start


class SharePowerFamily(ExtBinomialFamily):
    """The extended binomial family with k = l."""

    def variance(self, params: Sequence[Parameter]) -> Variance:
        return ExtBinomialVariance(params[0], params[0])

    def log_gradient(self, point: Floats, mu: Floats) -> list[tuple[Floats, Floats]]:
        spread = mu * (1 - mu)
        return [(np.log(spread), (1 - 2 * mu) / spread)]


class NegativeBinomialFamily(VarianceFamily):
    def variance(self, params: Sequence[Parameter]) -> Variance:
        return NegativeBinomialVariance(*params)

    def log_gradient(self, point: Floats, mu: Floats) -> list[tuple[Floats, Floats]]:
        k = point[0]
        return [(-mu / (k * (k + mu)), -1 / (k + mu) ** 2)]

    @property
    def credible(self) -> tuple[float, float]:
        return 1e-6, 1e9

    def support(self, point: Sequence[float]) -> Support:
        if point[0] <= 0:
            raise InputError(f"k of the negative binomial variance must be positive, not {point[0]:g}.")
        return NON_NEGATIVE

    def profile_support(self, axes: Sequence[Floats]) -> Support:
        self.support([axes[0].min()])
        return POSITIVE

    def start(self, point: Sequence[float]) -> Start:
        return Start(at_zero=1 / 6)


@public
def powerVarianceFamily(link: str | Link = "log") -> VarianceFamily:
    """Return the family V(μ) = μ^θ, with the parameter ``theta``.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    VarianceFamily
        The family, for `eql` or `estimate_variance`. Its method `family` gives one member for `glm`.

    References
    ----------
    Thaler (2009), section 3.2.2. R's ``EQL::powerVarianceFamily``.

    Examples
    --------
    >>> powerVarianceFamily().family(2).variance([1, 2, 3])
    array([1., 4., 9.])
    """
    names = ("constant", "Poisson", "gamma", "inverse Gaussian")
    return PowerFamily(
        "Power-Family",
        make_link(link),
        ["theta"],
        "explicit",
        equation=", V(mu) = mu^theta",
        familiar={name: {"theta": theta} for theta, name in enumerate(names)},
        trial_values=((2, 1, 3, 0, 1.5, 2.5, 0.5, 4, -1),),
        limit=30,
        easy_point=(1.5,),
    )


@public
def extBinomialVarianceFamily(link: str | Link = "logit") -> VarianceFamily:
    """Return the family V(μ) = μ^k (1 − μ)^l for shares, with the parameters ``k`` and ``l``.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    VarianceFamily
        The family, for `eql` or `estimate_variance`. Its method `family` gives one member for `glm`.

    References
    ----------
    Thaler (2009), section 3.2.2. R's ``EQL::extBinomialVarianceFamily``.

    Examples
    --------
    >>> extBinomialVarianceFamily().family(1, 2).variance([0.5])
    array([0.125])
    """
    return ExtBinomialFamily(
        "Extended-Binomial-Family",
        make_link(link),
        ["k", "l"],
        "numerical",
        equation=", V(mu) = mu^k (1 - mu)^l",
        familiar={"binomial": {"k": 1, "l": 1}, "Wedderburn": {"k": 2, "l": 2}},
        trial_values=((1, 2, 0, 3),) * 2,
        limit=30,
        easy_point=(1, 1),
        lookouts=((1.5, 1.5), (2.2, 6), (6, 2.2)),
    )


def share_power_family(link: str | Link = "logit") -> VarianceFamily:
    """Return the family V(μ) = (μ(1 − μ))^θ, which `estimate_variance` takes for shares."""
    names = ("constant", "binomial", "Wedderburn")
    return SharePowerFamily(
        "Share-Power-Family",
        make_link(link),
        ["theta"],
        "numerical",
        equation=", V(mu) = (mu (1 - mu))^theta",
        familiar={name: {"theta": theta} for theta, name in enumerate(names)},
        trial_values=((1, 2, 0, 3),),
        limit=30,
        easy_point=(1,),
    )


@public
def negativeBinomialVarianceFamily(link: str | Link = "log") -> VarianceFamily:
    """Return the family V(μ) = μ + μ²/k for counts, with the parameter ``k``.

    For the negative binomial distribution itself, pass ``dispersion=1`` to `eql`.

    Parameters
    ----------
    link
        The name of a link that `make_link` knows, or a link object.

    Returns
    -------
    VarianceFamily
        The family, for `eql` or `estimate_variance`. Its method `family` gives one member for `glm`.

    References
    ----------
    Thaler (2009), example 3.6.

    Examples
    --------
    >>> negativeBinomialVarianceFamily().family(2).variance([2])
    array([4.])
    """
    return NegativeBinomialFamily(
        "Negative-Binomial-Family",
        make_link(link),
        ["k"],
        "explicit",
        equation=", V(mu) = mu + mu^2/k",
        familiar={"Poisson": {"k": np.inf}, "geometric": {"k": 1}},
        trial_values=((3, 10, 1, 30, 0.3, 100, 0.1, 1e3, 0.01, 1e4, 1e6),),
        easy_point=(3,),
    )
