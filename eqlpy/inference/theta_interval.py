"""The profile interval of the negative binomial's θ. It is sought in α = 1/θ, where 0 is the Poisson limit."""

from __future__ import annotations

import functools

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.core.fit import warn_unless_converged
from eqlpy.core.glm import GlmCore
from eqlpy.display.axes import percent
from eqlpy.errors import ConvergenceWarning, warn
from eqlpy.search.climb import Peak, Scales
from eqlpy.search.intervals import chi_squared_cutoff, interval_end
from eqlpy.solver.local import local_at
from eqlpy.solver.negative_binomial import profile_likelihood
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Solution

_LARGEST = 1e12  # α
_SHORTFALL = 0.05  # of the coverage, that is warned of


def _information_at_zero(solution: Solution, block: Block) -> float:
    return float(block.total(local_at(solution.family, solution.beta, block).mu ** 2)) / 2


def _total_weight(block: Block) -> float:
    return float(block.prior_weights.sum())


def _coverage(n: float, rank: int, cutoff: float) -> float:
    """Return how often the like interval of a normal variance covers. Both ignore what the coefficients use up."""
    # The log-likelihood falls by n(r − 1 − log r)/2 ≈ 9n(∛r − 1)²/4, where nr is χ² on n − rank df.
    ends = np.maximum(1 + np.array([-2, 2]) / 3 * np.sqrt(cutoff / n), 0) ** 3
    return float(np.diff(scipy.special.chdtr(n - rank, n * ends))[0])


def theta_interval(fit: GlmCore, se_theta: float, level: float) -> Floats:
    """Return both ends for a fit that estimated θ, and warn if they are biased, infinite or not found."""
    theta, cutoff, top = fit.nuisance["theta"], chi_squared_cutoff(level, 1), fit.log_likelihood()[0]

    @functools.cache
    def at(alpha: float) -> float:
        size = 1 / alpha if alpha > 0 else np.inf
        return profile_likelihood(fit.rows, fit.family.link_function, size, fit.solution.beta)

    def height(points: Floats) -> Floats:
        return np.array([at(float(points[0, 0]))])

    warn_unless_converged(fit, "the interval of theta is unreliable")
    n, rank = max(fit.rows.reduce(_total_weight), fit.nobs), fit.rank
    if (covered := _coverage(n, rank, cutoff)) < level - _SHORTFALL:
        warn(
            f"With so few cases ({n:,.0f}) for the coefficients ({rank:,}), theta and its interval tend to be too "
            f"high. The interval may cover only about {covered:.0%} of the time, not {percent(level)}."
        )
    least = fit.rows.reduce(functools.partial(_information_at_zero, fit.solution)) ** -0.5
    alpha, error = 1 / theta, float(np.fmax(se_theta / theta**2, least))
    peak, scales = (
        Peak(np.array([alpha]), top, np.array([[error**2]])),
        Scales(np.array([least]), _LARGEST, 0.0),
    )
    end = np.errstate(all="ignore")(interval_end)
    ends = [end(height, peak, 0, 1, cutoff, scales)]
    if alpha and not top - at(0.0) <= cutoff:
        # In log α the profile is nearer to a parabola, and no step can pass the Poisson limit.
        logs = Peak(np.log(peak.x), top, np.array([[(error / alpha) ** 2]]))
        ends.append(end(lambda x: height(np.exp(x)), logs, 0, -1, cutoff, Scales(np.ones(1), 60, 0.0)))
    else:
        warn(
            f"The upper end of theta is infinite, since the Poisson model lies within the {percent(level)} interval."
        )
    found = np.array([each.value if each.kind == "root" else np.nan for each in ends])
    if np.isnan(found).any():
        warn(
            "The fits broke down before the profile of theta reached its cut-off, so that end is NaN. The log "
            "link avoids this.",
            ConvergenceWarning,
        )
    return np.array([1 / found[0], np.exp(-found[1]) if len(found) > 1 else np.inf])
