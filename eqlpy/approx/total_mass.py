"""The integral or the sum of a density with one hump, given its logarithm. Callers silence numpy's warnings."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from eqlpy.approx.points import Function, in_blocks
from eqlpy.arrays import Floats

NEGLIGIBLE = 45  # on the log scale, below the peak
MOST_TERMS = 2**24


class NoTotal(Exception):
    """The integral diverges or cannot be computed; the text says why."""


@functools.cache
def unit_rule(size: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights of Gauss and Legendre on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class _Line:
    """A map of the domain onto the real line that turns a power of the distance from an end into exp(t)."""

    lower: float
    upper: float

    def to_t(self, x: Floats) -> Floats:
        if math.isinf(self.lower):
            return x if math.isinf(self.upper) else -np.log(self.upper - x)
        return np.log(x - self.lower) - (0 if math.isinf(self.upper) else np.log(self.upper - x))

    def to_x(self, t: Floats) -> Floats:
        if math.isinf(self.lower):
            return t if math.isinf(self.upper) else self.upper - np.exp(-t)
        if math.isinf(self.upper):
            return self.lower + np.exp(t)
        part = (self.upper - self.lower) * scipy.special.expit(-np.abs(t))
        return np.where(t < 0, self.lower + part, self.upper - part)

    def log_jacobian(self, x: Floats) -> Floats:
        ends = [end for end in (self.lower, self.upper) if math.isfinite(end)]
        width = math.log(self.upper - self.lower) if len(ends) == 2 else 0.0
        return sum((np.log(np.abs(x - end)) for end in ends), np.full_like(x, -width))

    def limit(self, side: int) -> float:
        """Return the outermost t at which x still has digits."""
        end = self.upper if side > 0 else self.lower
        x = side * 1e150 if math.isinf(end) else end - side * max(1e-150, 1e-11 * abs(end))
        return float(self.to_t(np.array([x]))[0])


def _reach(line: _Line, log_density: Function, t: Floats) -> tuple[int, float, float]:
    """Walk out along `t`. Return where to stop, the log of the mass beyond, and the log of its uncertainty."""
    x = line.to_x(t)
    t, heights = line.to_t(x), np.full(len(t), np.nan)
    for start in range(0, len(t), 8):  # a few at a time, to keep a user's functions from absurd arguments
        part = slice(start, start + 8)
        heights[part] = log_density(x[part]) + line.log_jacobian(x[part])
        so_far = heights[: part.stop]
        over = ~np.isfinite(so_far) | (so_far < np.maximum.accumulate(so_far) - NEGLIGIBLE)
        if over.any():
            stop = int(over.argmax())
            if stop and heights[stop] < np.inf:
                return stop, -math.inf, -math.inf
            break
    else:
        stop = len(t)
    if stop < 3:
        raise NoTotal(f"it is not finite at {x[min(stop, len(x) - 1)]:g}")
    # From here on the density is taken to be a power, as it was over the last two steps.
    decay = -np.diff(heights[stop - 3 : stop]) / np.abs(np.diff(t[stop - 3 : stop]))
    if not decay.min() > 1e-9:
        raise NoTotal(f"it does not fall off fast enough beyond {x[stop - 1]:.12g}")
    rest = heights[stop - 1] - math.log(decay[1])
    return stop - 1, rest, rest + np.log(abs(decay[0] / decay[1] - 1))


def log_integral(log_density: Function, lower: float, upper: float, centre: float, spread: float) -> float:
    """Return the log of the integral over (lower, upper). `centre` and `spread` say roughly where it lies."""
    if not lower < centre < upper:
        raise NoTotal(f"the mean, {centre:g}, is not inside the domain")
    line, middle = _Line(lower, upper), np.array([centre])
    origin, scale = line.to_t(middle)[0], spread / math.exp(line.log_jacobian(middle)[0])
    if math.isfinite(lower) or math.isfinite(upper):
        scale = min(scale, 1.0)

    sides = []
    for side in (-1, 1):
        last = math.asinh((line.limit(side) - origin) / scale)
        v = np.linspace(0, last, max(8, math.ceil(4 * abs(last))))[1:]
        stop, rest, doubt = _reach(line, log_density, origin + scale * np.sinh(v))
        sides.append((v[stop], rest, doubt))
    ends, rests, doubts = zip(*sides, strict=True)

    nodes, weights = unit_rule(16)
    previous = change = math.nan
    for panels in 2 ** np.arange(3, 11):
        width = (ends[1] - ends[0]) / panels
        v = ends[0] + width * (np.arange(panels)[:, None] + nodes)
        x = line.to_x(origin + scale * np.sinh(v)).ravel()
        terms = log_density(x) + line.log_jacobian(x) + np.log(scale * width * weights * np.cosh(v)).ravel()
        if np.isnan(terms).any():
            raise NoTotal(f"it is not defined at {x[np.isnan(terms)][0]:g}")
        terms = np.append(terms, rests)
        total = float(terms.max() + np.log(np.exp(terms - terms.max()).sum()))
        previous, change = total, abs(total - previous)
        if change < 1e-11:
            break
    if not (change < 1e-7 and max(doubts) < total + math.log(1e-6)):
        raise NoTotal("its integral does not settle")
    return total


def log_sum(log_term: Function, lower: float, upper: float, centre: float, spread: float) -> float:
    """Return the log of the sum over the integers from `lower` to `upper`, which may be infinite."""
    if lower > upper:
        return -math.inf
    reach = 12 * spread + 16
    while True:
        first, last = max(lower, math.floor(centre - reach)), min(upper, math.ceil(centre + reach))
        # A smooth hump that is clear of both ends has the same sum on a coarser lattice.
        stride = max(1, int(spread / 200)) if lower < first and last < upper else 1
        if not 0 <= (last - first) / stride <= MOST_TERMS:
            raise NoTotal("its sum does not settle")
        terms = in_blocks(log_term, np.arange(first, last + 1, stride, dtype=float))
        if np.isnan(terms).any():
            raise NoTotal("it is not defined at every point of the lattice")
        small = terms.max() - NEGLIGIBLE
        if (first == lower or terms[0] < small) and (last == upper or terms[-1] < small):
            return float(scipy.special.logsumexp(terms)) + math.log(stride)
        reach *= 2
