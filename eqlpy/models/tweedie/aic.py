"""The AIC of a `glm` with a Tweedie family, as R's tweedie package defines it."""

from __future__ import annotations

from functools import partial

import numpy as np

from eqlpy.arguments import as_flag, as_number, public
from eqlpy.arrays import Floats
from eqlpy.core.draws import drawn_power
from eqlpy.core.fit import Fit, as_fit, warn_unless_converged
from eqlpy.core.glm import GlmCore
from eqlpy.errors import InputError, warn
from eqlpy.families.likelihoods import Binomial, NegativeBinomial
from eqlpy.families.tweedie_law.functions import dtweedie
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Solution


def _weights(block: Block) -> Floats:
    return np.array([block.prior_weights.sum(), np.count_nonzero(block.prior_weights != 1)])


def _log_likelihood(solution: Solution, phi: float, power: float, block: Block) -> float:
    mu = local_at(solution.family, solution.beta, block).mu
    return float(block.total(dtweedie(block.y, mu=mu, phi=phi, power=power, log=True)))


@public
def AICtweedie(glm_obj: Fit, dispersion: float | None = None, k: float = 2, verbose: bool = True) -> float:
    """Return the AIC of a Tweedie `glm` from its exact density (Dunn and Smyth 2005). The power is not counted.

    As in R, a weight repeats its row and φ is not the likeliest. The `AIC` of a `tweedie_profile` differs in both.

    Parameters
    ----------
    glm_obj
        A fit with the family `tweedie`, or a profile of one.
    dispersion
        A known φ. By default it is the deviance over the sum of the weights, and counts as a parameter.
    k
        The penalty for each parameter.
    verbose
        Warn at the power 1, where a Poisson model needs ``dispersion=1``, and of weights.

    Returns
    -------
    float
        Minus twice the log-likelihood, plus `k` for each coefficient and for an estimated φ.

    References
    ----------
    Dunn and Smyth (2005). It matches ``AICtweedie`` in R's tweedie package.

    Examples
    --------
    >>> from eqlpy import datasets, glm, tweedie
    >>> round(AICtweedie(glm("cycles ~ x1 + x2 + x3", tweedie(2.5, 0), datasets.load("yarn"))), 2)
    331.1
    """
    fit, k, verbose = as_fit(glm_obj, "AICtweedie", GlmCore), as_number(k, "k"), as_flag(verbose, "verbose")
    if isinstance(fit.family.likelihood, Binomial | NegativeBinomial) or not fit.has_profile:
        raise InputError(f"AICtweedie needs a glm with a tweedie family. For {fit.call}, use AIC.")
    power, (total, weighted) = drawn_power(fit.family, "AICtweedie"), fit.rows.reduce(_weights)
    known = fit.family.dispersion if dispersion is None else fit.phi(dispersion)
    phi = known or fit.deviance / total
    if not (known or (fit.df_residual and phi > 0)):
        raise InputError("The fit is exact, so it has no dispersion to estimate. Give dispersion=.")
    warn_unless_converged(fit, "its likelihood is no maximum")
    if verbose and power == 1 and not known:
        warn("At the power 1 a response must be a multiple of the dispersion. For counts, give dispersion=1.")
    if verbose and weighted:
        warn(
            "As in R, AICtweedie takes a weight to repeat its row. Where it divides the variance, as an exposure "
            f"does, use AIC(tweedie_profile(..., p_vec={power:g}))."
        )
    value = fit.rows.reduce(partial(_log_likelihood, fit.solution, phi, power))
    return float(-2 * value + k * (fit.rank + (not known)))
