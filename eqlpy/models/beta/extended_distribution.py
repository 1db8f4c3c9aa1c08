"""The extended-support beta distribution (Kosmidis and Zeileis 2024).

A beta variable B is stretched to (1 + 2u)B − u and cut off at 0 and 1. The exceedance u is one of a few values.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.models.beta.distribution import Beta
from eqlpy.models.beta.tails import lower_tails
from eqlpy.parallel import cached
from eqlpy.solver.rows import pieces

_LEAST_MU = 1e-150  # below which its square underflows
_ROOT_STEPS, _ROOT_TOLERANCE = 200, 1e-13


class Rule(NamedTuple):
    """The rising values of u/ν, and their probabilities."""

    nodes: Floats
    weights: Floats


FIXED = Rule(np.ones(1), np.ones(1))


@cache
def laguerre_rule(count: int) -> Rule:
    """Return the Gauss–Laguerre rule for the exponential law."""
    nodes, weights = scipy.special.roots_laguerre(count)
    return Rule(nodes[weights > 0], weights[weights > 0])


def fine_rule(count: int) -> Rule:
    """Return a double-exponential rule for that law, which also copes with a power of u at 0."""
    t = np.linspace(-2.8, 4.4, count)
    nodes = np.exp(t - np.exp(-t))
    weights = nodes * (1 + np.exp(-t)) * np.exp(-nodes)
    return Rule(nodes, weights / weights.sum())


def some_rows(law: Beta, rows: Ints | Bools | slice, mirrored: Bools | bool = False) -> Beta:
    """Return the law of B in some rows, or of 1 − B in those of them that are `mirrored`."""
    mu, rest, phi = law.mu[rows], law.nu[rows], np.broadcast_to(law.phi, law.mu.shape)[rows]
    return Beta(np.where(mirrored, rest, mu), np.where(mirrored, mu, rest), phi)


def _shortfall_slopes(law: Beta, u: Floats) -> Floats:
    """Return the slopes in μ, φ and u of the mean of what the cut at 0 adds, for each u and row."""
    tails, u = lower_tails(law, u / (1 + 2 * u)), u[:, None]
    width, mass = 1 + 2 * u, np.exp(tails.log)
    centre, edge = (width * law.mu - u) * mass, mass * tails.hazard
    # The mean is width × edge/φ − centre, where edge is the density of logit B at the cut.
    by_a, by_b = (
        width * (mass * tails.hazard_slopes + edge * tails.slopes) / law.phi
    ) - centre * tails.slopes
    by_phi = law.mu * by_a + law.nu * by_b - width * edge / law.phi**2
    return np.array(
        [law.phi * (by_a - by_b) - width * mass, by_phi, mass * (1 - 2 * law.mu) + 2 * edge / law.phi]
    )


@dataclass(frozen=True, eq=False)
class ExtendedBeta:
    """The law of each row: that of B, and an exceedance of `nu` times a node of the `rule`."""

    beta: Beta
    nu: float
    rule: Rule

    @property
    def _exceedances(self) -> Iterator[tuple[float, float]]:
        return zip(self.nu * self.rule.nodes, self.rule.weights, strict=True)

    def _from_nearer_end(self, y: Floats) -> tuple[Beta, Floats, Bools]:
        """Mirror the rows whose y is above ½, so that a tiny u is not lost beside 1."""
        high = np.broadcast_to(y > 0.5, self.beta.mu.shape)
        return some_rows(self.beta, slice(None), high), np.where(high, 1 - y, y), high

    @cached
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance. They are found for the mirror image where μ is above ½."""
        high = self.beta.mu > 0.5
        law = some_rows(self.beta, slice(None), high)
        law = Beta(np.where(law.mu == 0, _LEAST_MU, law.mu), law.nu, law.phi)
        a, b, phi, mirror = law.a, law.b, law.phi, Beta(law.nu, law.mu, law.phi)
        first, second = np.zeros((2, len(a)))
        for u, weight in self._exceedances:
            width = 1 + 2 * u
            e = 1 - (1 - u / width)
            ones = scipy.special.betainc(b, a, e)
            inside = scipy.special.betainc(b, a, 1 - e) - ones
            low, top = (np.exp(side.kernel(*side.log_ratios(np.array([e])))) for side in (law, mirror))
            linear = (a * inside + low - top) / phi  # the mean of B between the cuts, and then of B²
            square = ((a + 1) * linear + e * low - (1 - e) * top) / (phi + 1)
            first += weight * (width * linear - u * inside + ones)
            second += weight * (width * (width * square - 2 * u * linear) + u * u * inside + ones)
        first = np.clip(first, 0, 1)
        return np.where(high, 1 - first, first), np.maximum(second - first**2, 0)

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def variance(self) -> Floats:
        return self._moments[1]

    def mean_slopes(self) -> Floats:
        """Return a row for the slope of the mean in each of μ, φ and log ν."""
        u, weights, out = self.nu * self.rule.nodes, self.rule.weights, np.empty((3, len(self.beta.mu)))
        for part in pieces(out.shape[1], 8 * len(u)):
            low, top = (_shortfall_slopes(some_rows(self.beta, part, side), u) for side in (False, True))
            out[0, part] = weights @ (1 + 2 * u[:, None] + low[0] + top[0])
            out[1, part] = weights @ (low[1] - top[1])
            out[2, part] = (weights * u) @ (2 * self.beta.mu[part] - 1 + low[2] - top[2])
        return np.where(np.minimum(self.beta.mu, self.beta.nu) < _LEAST_MU, 0, out)

    def density(self, y: Floats) -> Floats:
        """Return the density between 0 and 1, and the probability at each of them."""
        law, near, _ = self._from_nearer_end(y)
        total, ends = np.zeros(len(near)), near == 0
        for u, weight in self._exceedances:
            values = np.exp(law.log_density((near + u) / (1 + 2 * u))) / (1 + 2 * u)
            values[ends] = scipy.special.betainc(law.a[ends], law.b[ends], u / (1 + 2 * u))
            total += weight * values
        return np.where((near < 0) & ~np.isnan(law.a), 0, total)

    def probability(self, y: Floats) -> Floats:
        total = np.zeros(len(self.beta.mu))
        for u, weight in self._exceedances:
            total += weight * self.beta.probability((y + u) / (1 + 2 * u))
        return np.select([np.isnan(total), y < 0, y >= 1], [np.nan, 0, 1], np.minimum(total, 1))

    def quantile(self, p: Floats) -> Floats:
        """Return 0 or 1 within their masses, and between them the root of F, by Newton's method in a bracket."""
        zeros, ones = (self.density(np.array([end])) for end in (0.0, 1.0))
        p = np.broadcast_to(p, zeros.shape)
        out = np.select([np.isnan(zeros + p), p == 1, p <= zeros, p >= 1 - ones], [np.nan, 1, 0, 1], 0.5)
        rows = np.flatnonzero(out == 0.5)
        low, high, y = np.zeros(len(rows)), np.ones(len(rows)), np.clip(self.beta.mu[rows], 1e-3, 1 - 1e-3)
        for _ in range(_ROOT_STEPS):
            if not len(rows):
                break
            law = ExtendedBeta(some_rows(self.beta, rows), self.nu, self.rule)
            excess = law.probability(y) - p[rows]
            low, high = np.where(excess < 0, y, low), np.where(excess < 0, high, y)
            step = y - excess / law.density(y)
            out[rows] = step = np.where((step == y) | ((step > low) & (step < high)), step, (low + high) / 2)
            going = np.abs(step - y) > _ROOT_TOLERANCE * y
            rows, low, high, y = rows[going], low[going], high[going], step[going]
        return out

    def normal_scores(self, y: Floats, generator: np.random.Generator) -> Floats:
        """Return Φ⁻¹(F(y)), where a 0 or a 1 draws a place within its mass (Dunn and Smyth 1996)."""
        law, near, high = self._from_nearer_end(y)
        tails = np.full((2, len(y)), -np.inf)
        for u, weight in self._exceedances:
            scores = law.normal_scores((near + u) / (1 + 2 * u))
            tails = np.logaddexp(tails, np.log(weight) + scipy.special.log_ndtr([scores, -scores]))
        ends = near == 0
        tails[0, ends] += np.log1p(-generator.random(int(ends.sum())))
        tails[1, ends] = np.log(-np.expm1(tails[0, ends]))
        return np.where((tails[0] < tails[1]) == high, -1, 1) * scipy.special.ndtri_exp(tails.min(axis=0))

    def draw(self, generator: np.random.Generator) -> Floats:
        """Return a response for each row. Unless it is fixed, u comes from the exponential law itself."""
        drawn = generator.beta(self.beta.a, self.beta.b)
        u = self.nu * (1 if len(self.rule.nodes) == 1 else generator.standard_exponential(len(drawn)))
        return np.clip(drawn + u * (2 * drawn - 1), 0, 1)
