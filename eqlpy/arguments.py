"""Checks on the arguments of public functions."""

import functools
import inspect
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.errors import ArgumentError, InputError, did_you_mean
from eqlpy.graphical import GRAPHICAL, apply_graphical, check_graphical
from eqlpy.habits import instead_of

P = ParamSpec("P")
T = TypeVar("T")


def _unknown(function: str, name: str, known: Sequence[str]) -> ArgumentError:
    habit = instead_of(function, name, "ax" in known) if name.replace(".", "_") not in known else ""
    hint = f" {habit}" if habit else did_you_mean(name, known) or f" It takes: {', '.join(known)}."
    return ArgumentError(f"{function}() has no argument {name!r}.{hint}")


def _matched(
    positional: Sequence[str], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Match arguments as R does: those without a name take, in order, the parameters that none has named."""
    free = [name for name in positional if name not in kwargs]
    if len(args) > len(free) or not kwargs.keys() & positional[: len(args)]:
        return args, kwargs
    first = next(i for i, name in enumerate(positional) if name in kwargs)
    return args[:first], dict(zip(free[first:], args[first:], strict=False)) | kwargs


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Take a call as R would, and make a wrong one an error of ours that says what to write.

    A function that draws, and so has `ax`, also takes R's `GRAPHICAL` parameters.
    """
    signature = inspect.signature(function)
    parameters, name = signature.parameters, function.__name__
    known = [each for each in parameters if each != "self"]
    kinds = {each.kind for each in parameters.values()}
    positional = [each.name for each in parameters.values() if each.kind is each.POSITIONAL_OR_KEYWORD]
    graphical = [each for each in GRAPHICAL if "ax" in parameters and each not in parameters]

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> T:
        look = {each: value for each in graphical if (value := kwargs.pop(each, None)) is not None}
        check_graphical(look)
        for given in kwargs:
            if given not in parameters and inspect.Parameter.VAR_KEYWORD not in kinds:
                raise _unknown(name, given, known + graphical)
        args, kwargs = _matched(positional, args, kwargs)
        try:
            result = function(*args, **kwargs)
        except TypeError:
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                order = ", ".join(each for each in positional if each != "self")
                takes = f"By position it takes only: {order}." if order else "It takes nothing by position."
                raise ArgumentError(f"{name}(): {error}. {takes}") from None
            raise
        if look:
            bound = signature.bind(*args, **kwargs).arguments
            if bound.get("plotit", bound.get("plot", True)):
                apply_graphical(result, look, bound.get("ax"))
        return result

    return checked


class Unasked(str):
    """The default of an option that depends on the version of R. It reads as that of R 4.2."""


def match_arg(value: object, choices: Sequence[str], argument: str) -> str:
    """Return the one choice that `value` spells out or abbreviates, as R's ``match.arg`` does."""
    hint = ""
    if isinstance(value, str):
        matches = [value] if value in choices else [c for c in choices if value and c.startswith(value)]
        if len(matches) == 1:
            return matches[0]
        hint = did_you_mean(value, choices)
    raise InputError(f"{argument} must be one of {', '.join(map(repr, choices))}, not {value!r}.{hint}")


def as_flag(value: object, argument: str) -> bool:
    """Return a yes-or-no argument as a bool. Text is refused, since ``"FALSE"`` would count as true."""
    if isinstance(value, bool | np.bool_ | numbers.Integral) and value in (0, 1):
        return bool(value)
    raise InputError(f"{argument} must be True or False, not {value!r}.")


def as_number(value: object, argument: str) -> float:
    """Return an argument as one finite float."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{argument} must be one finite number, not {value!r}.")
    return float(value)


def as_floats(values: object, argument: str) -> Floats:
    """Return an argument as an array of doubles, of any shape. Text is refused even if it spells a number."""
    try:
        array = np.asarray(values)
        text = array.dtype.kind == "O" and any(isinstance(item, str) for item in array.flat)
        if array.dtype.kind in "biufO" and not text:
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{argument} must hold numbers, not {values!r:.60}.")


def as_level(value: object, argument: str) -> float:
    """Return a confidence level."""
    level = as_number(value, argument)
    if not 0 < level < 1:
        raise InputError(f"{argument} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return level


def as_whole(value: object, argument: str, least: int, most: int = 10**6) -> int:
    """Return an argument as a whole number within limits."""
    number = as_number(value, argument)
    if number != int(number) or not least <= number <= most:
        raise InputError(f"{argument} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(number)


def as_seed(seed: Any) -> np.random.SeedSequence:
    """Return the source of the seeds of repeated draws."""
    try:
        return np.random.SeedSequence(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 up, or None, not {seed!r}.") from None


class UserFunction:
    """A user's function that survives pickling, even if it is a lambda or a closure."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *args: object, **kwargs: object) -> Any:
        return self.function(*args, **kwargs)

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self.function)

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        self.function = cloudpickle.loads(state)
