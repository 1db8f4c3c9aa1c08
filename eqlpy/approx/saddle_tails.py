"""Tail probabilities of a mean by the formula of Lugannani and Rice.

With the saddlepoint s, w = ±√(2n(s x − K(s))) and u = s √(n K''(s)),

    P(mean > x) ≈ 1 − Φ(w) + φ(w) (1/u − 1/w + second order).

A count is evaluated halfway between two lattice points, with (2/h) sinh(s h/2) for s in u. Both terms in
the bracket are smooth in s, but as written they are ∞ − ∞ at the mean, so they are interpolated across it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eqlpy.approx.cumulant_functions import Cumulants
from eqlpy.approx.laws import Tilt
from eqlpy.approx.normal_tails import LOG_ROOT_2PI, either_tail, mills_excess, mills_ratio
from eqlpy.approx.points import in_blocks, name_points, warn_of_gaps
from eqlpy.approx.result import Approximation, result
from eqlpy.approx.saddle_density import checked, finite_ends, tilt_to
from eqlpy.approx.total_mass import unit_rule
from eqlpy.arguments import as_flag, public
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError, warn

_NODES = np.array([-6, -5, -4, -3, 3, 4, 5, 6]) / 3  # of the interpolation, in half-widths of the gap
_DOUBTFUL = 0.25  # a second-order term above this share of the tail shows that the series is of no use


@dataclass(frozen=True)
class _Formula:
    cumulants: Cumulants
    n: int
    correct: bool

    @cached_property
    def _gap(self) -> float:
        """Half the width, in s, of the stretch to interpolate: K'' is nearly constant on twice that."""
        gap = 0.25 / max(math.sqrt(self.cumulants._law.variance), self.cumulants.lattice or 0)
        for _ in range(200):
            kappa2 = self.cumulants.kappa2(gap * _NODES)
            if 0 < kappa2.max() < 1.1 * kappa2.min():
                return gap
            gap *= 0.7
        raise InputError(
            "Tail probabilities need a cumulant generating function that is finite on both sides of 0."
        )

    def _rate_near_mean(self, s: Floats) -> Floats:
        """Return s x − K(s) as the integral of t K''(t) from 0 to s, in which nothing cancels."""
        nodes, weights = unit_rule(10)
        return s * s * (self.cumulants.kappa2(s[:, None] * nodes) @ (nodes * weights))

    def _terms(self, tilt: Tilt) -> tuple[Floats, Floats, Floats]:
        """Return 1/u, 1/w and the second-order term, all for n = 1."""
        s, h = tilt.s, self.cumulants.lattice
        by_u = np.exp(-0.5 * tilt.log_kappa2) / (s if h is None else 2 / h * np.sinh(s * h / 2))
        by_w = np.copysign(1 / np.sqrt(2 * tilt.rate), s)
        if not self.correct:
            return by_u, by_w, np.zeros_like(by_u)
        level, skew = tilt.correction, tilt.rho3 / 2
        if h is not None:
            level, skew = level - h * h / 8 * np.exp(-tilt.log_kappa2), skew * np.cosh(s * h / 2)
        return by_u, by_w, by_u * (level - by_u * (skew + by_u)) + by_w * by_w * by_w

    @cached_property
    def _across_mean(self) -> tuple[Floats, Floats]:
        """The two terms as polynomials in s / gap."""
        s, functions = self._gap * _NODES, self.cumulants
        tilt = Tilt(self._rate_near_mean(s), np.log(functions.kappa2(s)), 0.0, s)
        if self.correct and functions.rho3 and functions.rho4:
            rho3 = functions.rho3(s)
            tilt = tilt._replace(correction=(3 * functions.rho4(s) - 5 * rho3 * rho3) / 24, rho3=rho3)
        by_u, by_w, second = self._terms(tilt)
        powers = np.vander(_NODES)
        return np.linalg.solve(powers, by_u - by_w), np.linalg.solve(powers, second)

    def outer_tail(self, x: Floats) -> tuple[Floats, Floats, Bools, Bools]:
        """Return the tail away from the mean as log φ(w) and a factor, which tail it is, and where in doubt."""
        tilt, root_n = tilt_to(x, self.cumulants, self.correct, tails=True), math.sqrt(self.n)
        s = np.asarray(tilt.s)
        near = np.flatnonzero(np.abs(s) < 10 * self._gap)
        tilt.rate[near] = np.where(s[near] == 0, 0, self._rate_near_mean(s[near]))
        w, sign = np.sqrt(2 * self.n * tilt.rate), np.copysign(1, s)
        by_u, _, second = self._terms(tilt)
        factor = mills_excess(w) + np.abs(by_u) / root_n
        inner = np.flatnonzero(np.abs(s) < self._gap)
        if len(inner):
            first, second[inner] = (np.polyval(term, s[inner] / self._gap) for term in self._across_mean)
            factor[inner] = mills_ratio(w[inner]) + sign[inner] * first / root_n
        second *= sign / (self.n * root_n)
        doubtful = np.abs(second) > _DOUBTFUL * factor
        factor += second
        log_scale = -self.n * tilt.rate - LOG_ROOT_2PI
        factor[~((factor > 0) & (factor * np.exp(log_scale) < 1))] = np.nan
        factor[np.isinf(w)] = 1
        return log_scale, factor, sign < 0, doubtful & np.isfinite(factor + w)


@public
def saddlepoint_cdf(
    x: Any, n: int, cumulants: Cumulants, correct: bool = True, *, lower_tail: bool = True, log: bool = False
) -> Approximation:
    """Approximate a tail probability of the mean of `n` independent copies, after Lugannani and Rice.

    The result is continuous through the mean, and its relative error stays small far into both tails.
    Counts get a continuity correction.

    Parameters
    ----------
    x, n, cumulants
        As in `saddlepoint`.
    correct
        Add the second-order term, which uses ρ₃ and ρ₄. A warning says where it is too large to trust.
    lower_tail
        True for P(mean ≤ x), False for P(mean > x).
    log
        Return the logarithm.

    Examples
    --------
    >>> from eqlpy import gammaCumulants
    >>> tail = saddlepoint_cdf(7, 5, gammaCumulants(1, 1), lower_tail=False)
    >>> print(f"{tail.approx:.2e}")  # exactly 4.43e-11
    4.43e-11
    """
    lower_tail, log = as_flag(lower_tail, "lower_tail"), as_flag(log, "log")
    x, n, correct = checked(x, n, cumulants, correct)
    formula, law, domain = _Formula(cumulants, n, correct), cumulants._law, cumulants.domain
    step = 0.0 if cumulants.lattice is None else cumulants.lattice / n
    doubts: list[Floats] = []

    def probability(part: Floats) -> Floats:
        at = part
        if step:
            count = part / step
            at = (np.floor(count + 1e-7 + 4e-16 * np.abs(count)) + 0.5) * step
        # Where the tail is empty, or is one end of the domain alone, it is known exactly.
        log_scale, factor = np.where(np.isnan(at), np.nan, -np.inf), np.ones_like(at)
        is_lower, left = at <= domain.lower, (at > domain.lower) & (at < domain.upper)
        for end, side in finite_ends(cumulants):
            alone = left & (np.abs(at - end) < step) if step else (at == end) & (side < 0)
            if alone.any() and (atom := law.log_atom(end, side)) > -math.inf:
                log_scale[alone], is_lower[alone], left[alone] = n * atom, side < 0, False
        if left.any():
            log_scale[left], factor[left], is_lower[left], doubtful = formula.outer_tail(at[left])
            doubts.append(part[left][doubtful])
        return either_tail(log_scale, factor, is_lower == lower_tail, log)

    values = in_blocks(probability, x)
    warn_of_gaps(
        x, values, "the formula gives no probability there. The distribution may be too skew for this n."
    )
    if doubts and len(points := np.concatenate(doubts)):
        warn(
            f"The tail probability is unreliable at {name_points(points, np.isfinite(points))}: its second-order "
            f"term is over {_DOUBTFUL:.0%} of the first. The distribution is too skew there for n = {n}."
        )
    return result(x, values, n, "mean", "Saddlepoint", "lower tail" if lower_tail else "upper tail", log)
