"""A variance function that a user wrote, made to serve a batch of grid points."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eqlpy.arguments import UserFunction
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError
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
