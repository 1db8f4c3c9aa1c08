"""Variance families: variance functions with parameters for `eql` to estimate."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from eqlpy.arguments import UserFunction, as_number, public
from eqlpy.arrays import Floats
from eqlpy.errors import ArgumentError, InputError, did_you_mean
from eqlpy.families.family import NON_NEGATIVE, POSITIVE, REAL, Family, Start, Support, share_start
from eqlpy.families.links import Link, make_link
from eqlpy.families.user_variance import UserVariance, call_at_point
from eqlpy.families.variances import ExtBinomialVariance, Parameter, PowerVariance, Variance


@dataclass(frozen=True, repr=False)
class VarianceFamily:
    """A family of variance functions, with R's fields `family`, `name`, `params` and `type_dev`."""

    name: str
    link: Link
    params: list[str]
    type_dev: str

    equation: ClassVar[str] = ""
    # Members that have a name, for `summary` to test.
    familiar: ClassVar[dict[str, tuple[float, ...]]] = {}
    # The values that a search tries first for each parameter, the likeliest first, and how far it may go.
    trial_values: ClassVar[tuple[float, ...]] = (1, 2, 0.5, 0.1, 10, -1, 3, 0.01, 100, 1e-4, 1e4, -0.1, -3)
    limit: ClassVar[float] = 1e12
    # A member whose deviance has one minimum under the default link, for a fit to start from.
    easy_point: ClassVar[tuple[float, ...] | None] = None

    def variance(self, params: Sequence[Parameter]) -> Variance:
        raise NotImplementedError

    def support(self, point: Sequence[float]) -> Support:
        """Return the responses that `glm` can fit at this point."""
        return REAL

    def profile_support(self, axes: Sequence[Floats]) -> Support:
        """Return the responses whose variance is positive on the whole grid with these axes."""
        return REAL

    def start(self, point: Sequence[float]) -> Callable[[Floats, Floats], Floats]:
        raise NotImplementedError

    @property
    def dim(self) -> int:
        """The number of parameters."""
        return len(self.params)

    def family(self, *values: Any, **named: float) -> Family:
        """Return the GLM family at these parameters, given in order, by name or as one sequence."""
        if len(values) == 1 and np.ndim(values[0]) == 1:
            values = tuple(values[0])
        given = dict(zip(self.params, values, strict=False))
        for name in named:
            if name not in self.params:
                raise ArgumentError(
                    f"{self.name} has no parameter {name!r}.{did_you_mean(name, self.params)}"
                )
        if len(values) + len(named) != self.dim or len(given | named) != self.dim:
            raise ArgumentError(
                f"{self.name} needs one value for each of its parameters ({', '.join(self.params)}), "
                f"but got {len(values) + len(named)}."
            )
        params = {name: as_number((given | named)[name], name) for name in self.params}
        point = list(params.values())
        listed = "".join(f"{name} = {value:.7g}, " for name, value in params.items())
        call = f'{self.name}({listed}link = "{self.link.name}")'
        variance, support, start = self.variance(point), self.support(point), self.start(point)
        return Family(self.name, self.link, variance, support, start, call, params=params)

    def batch(self, points: Floats) -> Family:
        """Return one family that stands for every row of `points`, for the solver's use."""
        variance = self.variance(list(points.T[:, :, None]))
        return Family(self.name, self.link.unclamped(), variance, REAL, Start(), self.name)

    def __repr__(self) -> str:
        return (
            f"\nVariance family: {self.name}\nLink function: {self.link.name}\n"
            f"Parameters: {', '.join(self.params)}\nDeviance: {self.type_dev}\n"
        )


class PowerFamily(VarianceFamily):
    equation = ", V(mu) = mu^theta"
    familiar: ClassVar = {"constant": (0,), "Poisson": (1,), "gamma": (2,), "inverse Gaussian": (3,)}
    trial_values = (2, 1, 3, 0, 1.5, 2.5, 0.5, 4, -1)
    limit = 30
    easy_point = (1.5,)

    def variance(self, params: Sequence[Parameter]) -> Variance:
        return PowerVariance(*params)

    def support(self, point: Sequence[float]) -> Support:
        return REAL if point[0] == 0 else NON_NEGATIVE if point[0] == 1 else POSITIVE

    def profile_support(self, axes: Sequence[Floats]) -> Support:
        return POSITIVE if axes[0].any() else REAL

    def start(self, point: Sequence[float]) -> Start:
        return Start(shift=0.1 if point[0] == 1 else 0)


class ExtBinomialFamily(VarianceFamily):
    equation = ", V(mu) = mu^k (1 - mu)^l"
    familiar: ClassVar = {"binomial": (1, 1), "Wedderburn": (2, 2)}
    trial_values = (1, 2, 0, 3)
    limit = 30
    easy_point = (1, 1)

    def variance(self, params: Sequence[Parameter]) -> Variance:
        return ExtBinomialVariance(*params)

    def support(self, point: Sequence[float]) -> Support:
        return Support(0, 1, point[0] < 2, point[1] < 2)  # from 2 on, the deviance of an end is infinite

    def profile_support(self, axes: Sequence[Floats]) -> Support:
        return Support(0, 1, not axes[0].any(), not axes[1].any())

    def start(self, point: Sequence[float]) -> Callable[[Floats, Floats], Floats]:
        return share_start


@dataclass(frozen=True)
class _UserStart:
    initf: UserFunction
    point: tuple[float, ...]

    def __call__(self, y: Floats, weights: Floats) -> Floats:
        return call_at_point(self.initf, "initf", [y, weights], self.point)


@dataclass(frozen=True, repr=False)
class UserFamily(VarianceFamily):
    varf: UserFunction
    devf: UserFunction | None
    initf: UserFunction | None
    validmuf: UserFunction | None

    def variance(self, params: Sequence[Parameter]) -> Variance:
        return UserVariance(self.varf, self.devf, self.validmuf, tuple(params))

    def start(self, point: Sequence[float]) -> Callable[[Floats, Floats], Floats]:
        return Start() if self.initf is None else _UserStart(self.initf, tuple(point))


def _parameter_names(varf: Callable[..., Any]) -> list[str]:
    try:
        parameters = list(inspect.signature(varf).parameters.values())
    except (TypeError, ValueError):
        raise InputError(
            f"varf must be a function such as lambda mu, theta: mu**theta, not {varf!r}."
        ) from None
    names = [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]
    if not names:
        raise InputError("varf must name its parameters after the mean, as in lambda mu, theta: mu**theta.")
    return names


def _checked(function: Callable[..., Any], name: str, leading: list[str], params: list[str]) -> UserFunction:
    arguments = leading + params
    try:
        bound = inspect.signature(function).bind(*arguments).arguments
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a function of ({', '.join(arguments)}).") from None
    if any(own in params and given in params and own != given for own, given in bound.items()):
        raise InputError(f"{name} must take its arguments in the order ({', '.join(arguments)}).")
    return UserFunction(function)


@public
def varianceFamily(
    varf: Callable[..., Any],
    devf: Callable[..., Any] | None = None,
    link: str | Link = "log",
    initf: Callable[..., Any] | None = None,
    validmuf: Callable[..., Any] | None = None,
    name: str = "default",
) -> VarianceFamily:
    """Return a family of variance functions of your own.

    Parameters
    ----------
    varf
        ``varf(mu, *params)``, the variance function. Its arguments after the first name the parameters.
    devf
        ``devf(y, mu, *params)``, the unit deviance. By default it is integrated from `varf`.
    link
        A name or a link object.
    initf
        ``initf(y, weights, *params)``, the starting means. By default they are y.
    validmuf
        ``validmuf(mu, *params)``, true if all the means are allowed. By default any mean with a positive
        variance is.
    name
        The name to print.

    Notes
    -----
    Functions that broadcast over their parameters, as plain numpy arithmetic does, are called for many
    grid points at once. Others are called point by point, which is slower.

    Examples
    --------
    >>> counts = varianceFamily(lambda mu, k: mu + mu**2 / k)
    >>> counts.params, counts.type_dev
    (['k'], 'numerical')
    >>> counts.family(2).dev_resids([3], [1], 1).round(6)
    array([1.483417])
    """
    params = _parameter_names(varf)
    return UserFamily(
        str(name),
        make_link(link),
        params,
        "numerical" if devf is None else "explicit",
        _checked(varf, "varf", ["mu"], params),
        None if devf is None else _checked(devf, "devf", ["y", "mu"], params),
        None if initf is None else _checked(initf, "initf", ["y", "weights"], params),
        None if validmuf is None else _checked(validmuf, "validmuf", ["mu"], params),
    )


@public
def powerVarianceFamily(link: str | Link = "log") -> VarianceFamily:
    """Return the family V(μ) = μ^θ, with the parameter ``theta``.

    Examples
    --------
    >>> powerVarianceFamily().family(2).variance([1, 2, 3])
    array([1., 4., 9.])
    """
    return PowerFamily("Power-Family", make_link(link), ["theta"], "explicit")


@public
def extBinomialVarianceFamily(link: str | Link = "logit") -> VarianceFamily:
    """Return the family V(μ) = μ^k (1 − μ)^l for shares, with the parameters ``k`` and ``l``.

    Examples
    --------
    >>> extBinomialVarianceFamily().family(1, 2).variance([0.5])
    array([0.125])
    """
    return ExtBinomialFamily("Extended-Binomial-Family", make_link(link), ["k", "l"], "numerical")
