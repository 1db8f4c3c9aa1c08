"""A variance family made of a user's functions."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqlpy.arguments import UserFunction, public
from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.families.family import Start
from eqlpy.families.links import Link, make_link
from eqlpy.families.parametric import VarianceFamily
from eqlpy.families.user_variance import UserVariance, call_at_point
from eqlpy.families.variances import (
    Parameter,
    Variance,
)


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

    def edges(self, axes: Sequence[Floats]) -> tuple[float, ...]:
        variance, found = self.variance([float(axis[np.argmax(np.abs(axis))]) for axis in axes]), []
        for edge in (0.0, 1.0):
            with contextlib.suppress(InputError):  # a function need not be defined there
                found += [edge] * bool(variance([edge])[0] == 0)
        return tuple(found)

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
        trial_values=((1, 2, 0.5, 0.1, 10, -1, 3, 0.01, 100, 1e-4, 1e4, -0.1, -3),) * len(params),
    )
