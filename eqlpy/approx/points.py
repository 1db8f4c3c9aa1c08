"""Checks on the arguments of the approximations, and evaluation over many points."""

from collections.abc import Callable

import numpy as np

from eqlpy.arguments import as_number
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError, warn
from ttutils import interval, liesWithin

Function = Callable[[Floats], Floats]
BLOCK = 2**14  # points at a time: the temporaries then stay in the cache


def as_count(value: object, argument: str) -> int:
    """Return an argument as a positive integer; 3.0 counts as one."""
    try:
        number = as_number(value, argument)
    except InputError:
        number = 0.0
    if number < 1 or not number.is_integer():
        raise InputError(f"{argument} must be a positive integer, not {value!r:.60}.")
    return int(number)


def as_positive(value: object, argument: str) -> float:
    """Return an argument as one positive float."""
    number = as_number(value, argument)
    if number <= 0:
        raise InputError(f"{argument} must be positive, not {number:g}.")
    return number


def as_domain(domain: object) -> interval:
    """Return an interval of positive length."""
    if not isinstance(domain, interval):
        raise InputError(
            f"domain must be an interval, such as ttutils.interval(0, np.inf), not {domain!r:.60}."
        )
    if not domain.lower < domain.upper:
        raise InputError(f"The lower end of domain must lie below its upper end, but it is {domain}.")
    return domain


def name_points(x: Floats, chosen: Bools, argument: str = "x") -> str:
    """Name the first few chosen points."""
    values = x[chosen]
    more = f", ... ({values.size:,} points)" if values.size > 3 else ""
    return f"{argument} = {', '.join(f'{value:.10g}' for value in values[:3])}{more}"


def require_within(x: Floats, domain: interval, argument: str = "x") -> None:
    """Refuse points outside the domain. NaN passes, and gives NaN."""
    if x.size == 0 or domain.lower < x.min() <= x.max() < domain.upper:
        return
    outside = ~np.asarray(liesWithin(x, domain)) & ~np.isnan(x)
    if outside.any():
        raise InputError(
            f"{argument} must lie in the domain {domain}, which {name_points(x, outside, argument)} does not."
        )


def in_blocks(function: Function, x: Floats) -> Floats:
    """Apply a function of a flat array to an array of any shape, with numpy's warnings off."""
    flat, out = x.ravel(), np.empty(x.size)
    with np.errstate(all="ignore"):
        for start in range(0, x.size, BLOCK):
            out[start : start + BLOCK] = function(flat[start : start + BLOCK])
    return out.reshape(x.shape)


def warn_of_gaps(x: Floats, values: Floats, reason: str, argument: str = "x") -> None:
    """Say where a number went in and NaN came out."""
    gaps = np.isnan(values)
    if gaps.any() and (gaps := gaps & ~np.isnan(x)).any():
        warn(f"The result is NaN at {name_points(x, gaps, argument)}: {reason}")
