"""The saddlepoint approximation to the density of a mean (Thaler 2009, eqs. 4.20 and 4.22)."""

import math
from typing import Any

import numpy as np

from eqlpy.approx.cumulant_functions import Cumulants
from eqlpy.approx.laws import Law, Tilt
from eqlpy.approx.normal_tails import LOG_ROOT_2PI
from eqlpy.approx.points import as_count, in_blocks, name_points, require_within, warn_of_gaps
from eqlpy.approx.result import Approximation, result
from eqlpy.approx.total_mass import NoTotal, log_integral, log_sum
from eqlpy.approx.user_law import UserLaw
from eqlpy.arguments import as_flag, as_floats, public
from eqlpy.arrays import Floats
from eqlpy.errors import ArgumentError, InputError, warn


def checked(x: Any, n: Any, cumulants: Any, correct: Any) -> tuple[Floats, int, bool]:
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


def finite_ends(cumulants: Cumulants) -> list[tuple[float, int]]:
    """Return each finite end of the domain with its side, −1 or +1."""
    ends = (cumulants.domain.lower, -1), (cumulants.domain.upper, 1)
    return [(float(end), side) for end, side in ends if math.isfinite(end)]


def tilt_to(x: Floats, cumulants: Cumulants, correct: bool, tails: bool = False) -> Tilt:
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
    law: Law = cumulants._law
    domain, mean, spread = cumulants.domain, law.mean, math.sqrt(law.variance / n)
    atoms = {side: n * law.log_atom(end, side) for end, side in finite_ends(cumulants)}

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
    x: Any, n: int, cumulants: Cumulants, correct: bool = True, normalize: bool = False, *, log: bool = False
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
        Multiply by 1 + (3ρ₄ − 5ρ₃²)/(24n).
    normalize
        Scale the density to a total of 1 instead. This turns `correct` off, with a warning if it was on.
    log
        Return the logarithm.

    Notes
    -----
    For a count, the probability that the mean equals x is the density times the step between means,
    ``cumulants.lattice / n``. An end of the domain that has a probability of its own gets that exactly.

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
    x, n, correct = checked(x, n, cumulants, correct)
    law, ends = cumulants._law, finite_ends(cumulants)
    with np.errstate(all="ignore"):
        shift = _log_normalizer(cumulants, n) if normalize else 0.0

    def finish(leading: Any, correction: Any) -> Floats:
        if not correct:
            return leading if log else np.exp(leading)
        factor = 1 + correction / n
        if np.ndim(factor):
            factor = np.where(leading == -np.inf, 1, factor)
        return leading + np.log(factor) if log else np.exp(leading) * factor

    def density(part: Floats) -> Floats:
        tilt = tilt_to(part, cumulants, correct)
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
