"""The saddlepoint density of a mean (Thaler 2009, eqs. 4.20 and 4.22), and its tails by Lugannani and Rice.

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
from numpy.typing import ArrayLike

from eqlpy.approx.cumulant_functions import Cumulants
from eqlpy.approx.laws import CumulantLaw, Tilt
from eqlpy.approx.normal_tails import LOG_ROOT_2PI, either_tail, mills_excess, mills_ratio
from eqlpy.approx.points import as_count, in_blocks, name_points, require_within, warn_of_gaps
from eqlpy.approx.result import Approximation, result
from eqlpy.approx.total_mass import NoTotal, log_integral, log_sum, unit_rule
from eqlpy.approx.user_law import UserLaw
from eqlpy.arguments import as_flag, as_floats, public
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import ArgumentError, InputError, warn

_NODES = np.array([-6, -5, -4, -3, 3, 4, 5, 6]) / 3  # of the interpolation, in half-widths of the gap
_DOUBTFUL = 0.25  # a second-order term above this share of the tail shows that the series is of no use


def _checked(x: ArrayLike, n: object, cumulants: object, correct: object) -> tuple[Floats, int, bool]:
    """Check the arguments that the density and the tails share."""
    if not isinstance(cumulants, Cumulants):
        raise ArgumentError(
            f"cumulants must come from cumulants() or a call such as gammaCumulants(2, 1), not {cumulants!r:.60}."
        )
    x, n, correct = as_floats(x, "x"), as_count(n, "n"), as_flag(correct, "correct")
    require_within(x, cumulants.domain)
    with np.errstate(all="ignore"):
        _ = cumulants._law.variance  # raises unless it is positive
    if correct and cumulants.missing:
        warn("The correction needs rho3 and rho4, so it is turned off. Pass correct=False to say so.")
        correct = False
    return x, n, correct


def _finite_ends(cumulants: Cumulants) -> list[tuple[float, int]]:
    """Return each finite end of the domain with its side, −1 or +1."""
    ends = (cumulants.domain.lower, -1), (cumulants.domain.upper, 1)
    return [(float(end), side) for end, side in ends if math.isfinite(end)]


def _tilt_to(x: Floats, cumulants: Cumulants, correct: bool, tails: bool = False) -> Tilt:
    """Tilt to each x, and refuse one inside the stated domain that the numerical search cannot reach."""
    law, domain = cumulants._law, cumulants.domain
    tilt = law.tilt(x, correct, tails)
    if isinstance(law, UserLaw) and law.saddlef is None:
        unsolved = np.isnan(tilt.s) & (x > domain.lower) & (x < domain.upper)
        if unsolved.any():
            raise InputError(
                f"K'(s) = x has no solution that could be found for {name_points(x, unsolved)}. Such a point "
                "is outside the distribution's domain, or too far in its tail for the cumulant functions."
            )
    return tilt


def _log_leading_term(tilt: Tilt, n: int) -> Floats:
    return (0.5 * math.log(n) - LOG_ROOT_2PI) - 0.5 * tilt.log_kappa2 - n * tilt.rate


def _log_normalizer(cumulants: Cumulants, n: int) -> float:
    """Return the log of the factor that gives the inside of the domain all the mass that its ends leave."""
    law: CumulantLaw = cumulants._law
    domain, mean, spread = cumulants.domain, law.mean, math.sqrt(law.variance / n)
    atoms = {side: n * law.log_atom(end, side) for end, side in _finite_ends(cumulants)}

    def log_density(x: Floats) -> Floats:
        return _log_leading_term(law.tilt(x, correct=False), n)

    try:
        if cumulants.lattice is None:
            total = log_integral(log_density, domain.lower, domain.upper, mean, spread)
        else:
            step = cumulants.lattice / n
            first, last = np.floor(domain.lower / step + 1e-7) + 1, np.ceil(domain.upper / step - 1e-7) - 1
            total = log_sum(lambda k: log_density(k * step), first, last, mean / step, spread / step)
            total += math.log(step)
    except NoTotal as reason:
        raise InputError(
            f"The density cannot be normalized over {domain}: {reason}. Check the domain given to cumulants()."
        ) from None
    inside = -np.expm1(np.logaddexp.reduce([-math.inf, *atoms.values()]))
    return float(np.log(inside)) - total if total > -math.inf else 0.0


@public
def saddlepoint(
    x: ArrayLike,
    n: int,
    cumulants: Cumulants,
    correct: bool = True,
    normalize: bool = False,
    *,
    log: bool = False,
) -> Approximation:
    """Approximate the density of the mean of `n` independent copies of a variable.

    Parameters
    ----------
    x : array_like
        The points, in any shape, within the domain of `cumulants`.
    n
        The number of variables.
    cumulants
        From `cumulants`, `gammaCumulants` or one of its siblings.
    correct
        Multiply by 1 + (3ρ₄ − 5ρ₃²)/(24n). A warning says where that makes the density negative.
    normalize
        Scale the density to a total of 1 instead. This turns `correct` off, with a warning if it was on.
    log
        Return the logarithm.

    Returns
    -------
    Approximation
        It holds the points in ``y`` and the densities in ``approx``, both in the shape of `x`.

    Notes
    -----
    The normalized density is exact for the normal, gamma and inverse Gaussian distributions.

    A point outside the domain is an error, and NaN gives NaN. At an end of the domain, the built-in cumulants
    give the limit of the density. An end that has a probability of its own, such as the zero of a Tweedie
    variable, gets that exactly.

    For a count, the probability that the mean equals x is the density times the step between means,
    ``cumulants.lattice / n``. `normalize` makes these probabilities sum to 1.

    A density that the correction makes negative is returned as it is, as in R. On R 4.2, R's own
    ``normalize=TRUE`` stops with an error.

    References
    ----------
    Thaler (2009, section 4.1.2). It matches ``saddlepoint`` in R's EQL package.

    Examples
    --------
    >>> from eqlpy import inverseGaussianCumulants
    >>> saddlepoint([1], 3, inverseGaussianCumulants(2, 1.5)).approx.round(6)
    array([0.700198])
    """
    normalize, log = as_flag(normalize, "normalize"), as_flag(log, "log")
    if normalize and as_flag(correct, "correct"):
        warn("normalize=True does not use the correction, so it is turned off. Pass correct=False to say so.")
        correct = False
    x, n, correct = _checked(x, n, cumulants, correct)
    law, ends = cumulants._law, _finite_ends(cumulants)
    with np.errstate(all="ignore"):
        shift = _log_normalizer(cumulants, n) if normalize else 0.0

    def finish(leading: Any, correction: Floats | float) -> Floats:
        if not correct:
            return leading if log else np.exp(leading)
        factor = 1 + correction / n
        if np.ndim(factor):
            factor = np.where(leading == -np.inf, 1, factor)
        return leading + np.log(factor) if log else np.exp(leading) * factor

    def density(part: Floats) -> Floats:
        tilt = _tilt_to(part, cumulants, correct)
        values = finish(_log_leading_term(tilt, n) + shift, tilt.correction)
        values[np.isinf(part)] = -np.inf if log else 0
        for end, side in ends:
            if not (at_end := part == end).any():
                continue
            atom = n * law.log_atom(end, side)
            if atom > -math.inf:
                atom += 0 if cumulants.lattice is None else math.log(n / cumulants.lattice)
                values[at_end] = atom if log else math.exp(atom)
            elif limit := law.log_density_at_end(n):
                values[at_end] = finish(limit[0] + shift, limit[1])
        return values

    values = in_blocks(density, x)
    reason = "the cumulant functions are not finite there"
    reason += ", or the correction is negative. Try correct=False." if correct and log else "."
    warn_of_gaps(x, values, reason)
    if correct and not log and (negative := values < 0).any():
        warn(f"The correction makes the density negative at {name_points(x, negative)}. Try correct=False.")
    return result(x, values, n, "mean", "Saddlepoint", log=log)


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
        tilt, root_n = _tilt_to(x, self.cumulants, self.correct, tails=True), math.sqrt(self.n)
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
    x: ArrayLike,
    n: int,
    cumulants: Cumulants,
    correct: bool = True,
    *,
    lower_tail: bool = True,
    log: bool = False,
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

    Returns
    -------
    Approximation
        It holds the points in ``y`` and the probabilities in ``approx``, both in the shape of `x`.

    Notes
    -----
    For the mean of five exponential variables, in both tails down to 1e-12, the relative error is below 0.05%
    with the second-order term, and reaches 1.1% without it.

    The formula fails for a very skewed variable and a small n, such as a gamma with n × shape below about 0.3,
    or a Tweedie variable just above zero. A warning names the points where the second-order term exceeds a
    quarter of the first; ``correct=False`` has no such test. Where the formula leaves [0, 1], the result is
    NaN, with a warning.

    References
    ----------
    The formula is that of Lugannani and Rice, at the saddlepoint of Thaler (2009, section 4.1.2). R's EQL
    package has no counterpart.

    Examples
    --------
    >>> from eqlpy import gammaCumulants
    >>> tail = saddlepoint_cdf(7, 5, gammaCumulants(1, 1), lower_tail=False)
    >>> print(f"{tail.approx:.2e}")  # exactly 4.43e-11
    4.43e-11
    """
    lower_tail, log = as_flag(lower_tail, "lower_tail"), as_flag(log, "log")
    x, n, correct = _checked(x, n, cumulants, correct)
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
        for end, side in _finite_ends(cumulants):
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
