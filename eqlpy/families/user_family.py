"""A variance family made of a user's functions, which are made to serve a batch of grid points."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.arguments import UserFunction, public
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError
from eqlpy.families.family import Start, StartRule
from eqlpy.families.links import Link, make_link
from eqlpy.families.parametric import VarianceFamily
from eqlpy.families.quadrature import numerical_deviance
from eqlpy.families.variances import Parameter, Variance


def call_at_point(
    function: UserFunction, name: str, arrays: Sequence[Floats], point: Sequence[float]
) -> Floats:
    """Call a user's function as R would: on flat arrays, with one number for each parameter."""
    shape = np.broadcast_shapes(*(np.shape(array) for array in arrays))
    flat = [np.broadcast_to(array, shape).flatten() for array in arrays]
    values = [np.float64(value) for value in point]
    try:
        try:
            out = function(*flat, *values)
        except (TypeError, ValueError):  # written for single numbers, with `if` or the math module
            out = [function(*row, *values) for row in zip(*flat, strict=True)]
        return np.broadcast_to(np.asarray(out, dtype=float), flat[0].shape).reshape(shape)
    except Exception as error:
        where = ", ".join(f"{value:g}" for value in values)
        raise InputError(f"{name} failed at the parameters ({where}) with: {error!r}") from error


def _call(function: UserFunction, name: str, arrays: Sequence[Floats], params: Sequence[Parameter]) -> Floats:
    """Call a user's function for many points. It is NaN at a point where the function fails."""
    if all(np.ndim(param) == 0 for param in params):
        return call_at_point(function, name, arrays, [float(param) for param in params])
    given = [_frozen(array) for array in (*arrays, *params)]
    shape = np.broadcast(*given).shape

    # Most functions broadcast as they stand. Trust that only if single calls give the same numbers.
    with contextlib.suppress(Exception):
        out = np.asarray(function(*given), dtype=float)
        out = out if out.shape == shape else np.broadcast_to(out, shape)
        for probe in (0, -1):
            values = [array.flat[probe] for array in given]
            single = np.asarray(
                function(*np.array(values)[: len(arrays), None], *values[len(arrays) :])
            ).item()
            if not (abs(out.flat[probe] - single) <= 1e-9 * abs(single) or out.flat[probe] == single):
                break
        else:
            return out

    spread = np.broadcast_arrays(*given)
    table = np.stack(np.broadcast_arrays(*params), axis=-1)
    _, group = np.unique(table.reshape(-1, len(params)), axis=0, return_inverse=True)
    group = np.broadcast_to(group.reshape(table.shape[:-1]), shape).ravel()
    out = np.full(shape, np.nan)
    for members in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
        position = np.unravel_index(members, shape)
        parts = [array[position] for array in spread]
        with contextlib.suppress(InputError):
            point = [part[0] for part in parts[len(arrays) :]]
            out[position] = call_at_point(function, name, parts[: len(arrays)], point)
    return out


def _frozen(array: Parameter) -> Floats:
    """Return a read-only view, so that `mu += c` in a user's function cannot change the data."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True)
class UserVariance(Variance):
    """The functions given to `varianceFamily`, at given parameters."""

    varf: UserFunction
    devf: UserFunction | None
    validmuf: UserFunction | None
    params: tuple[Parameter, ...]

    def _at(self, mu: Floats, *params: Parameter, positive: bool = False) -> Floats:
        value = _call(self.varf, "varf", [mu], params)
        return np.where(value > 0, value, np.nan) if positive and not value.min() > 0 else value

    def value(self, mu: Floats) -> Floats:
        return self._at(mu, *self.params)

    def log_slope(self, mu: Floats) -> Floats:
        h = 1e-5 * np.maximum(np.where((mu > 0.5) & (mu < 1), np.maximum(1 - mu, 1e-9), np.abs(mu)), 1e-150)
        above, below = self.value(mu + h), self.value(mu - h)
        return np.nan_to_num((above - below) / (h * (above + below)))

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        if self.devf is not None:
            return _call(self.devf, "devf", [y, mu], self.params)
        if all(np.ndim(param) == 0 for param in self.params):
            return numerical_deviance(lambda t: self._at(t, *self.params, positive=True), y, mu, ())
        return numerical_deviance(partial(self._at, positive=True), y, mu, self.params)

    def admits(self, mu: Floats) -> Bools:
        valid = np.array(np.min(self.value(mu), axis=-1) > 0)
        if self.validmuf is not None:
            points = [np.broadcast_to(param, (*valid.shape, 1))[..., 0] for param in self.params]
            for i in np.ndindex(valid.shape):
                try:
                    valid[i] = valid[i] and np.all(self.validmuf(_frozen(mu[i]), *(p[i] for p in points)))
                except Exception as error:
                    raise InputError(f"validmuf failed with: {error!r}") from error
        return valid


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

    def start(self, point: Sequence[float]) -> StartRule:
        return Start() if self.initf is None else _UserStart(self.initf, tuple(point))


def _parameter_names(varf: Callable[..., ArrayLike]) -> list[str]:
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


def _checked(
    function: Callable[..., ArrayLike], name: str, leading: list[str], params: list[str]
) -> UserFunction:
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
    varf: Callable[..., ArrayLike],
    devf: Callable[..., ArrayLike] | None = None,
    link: str | Link = "log",
    initf: Callable[..., ArrayLike] | None = None,
    validmuf: Callable[..., ArrayLike] | None = None,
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

    Returns
    -------
    VarianceFamily
        The family, for `eql` or `estimate_variance`. Its method `family` gives one member for `glm`.

    Notes
    -----
    Functions that broadcast over their parameters, as plain numpy arithmetic does, are called for many
    grid points at once. Others are called point by point, which is slower.

    In R, `initf` returns code to run. Here it returns the starting means.

    References
    ----------
    Thaler (2009), section 5.1.1. R's ``EQL::varianceFamily``.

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
