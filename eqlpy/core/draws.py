"""New responses from the distribution that a family stands for."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.core.data import AllRows
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.families.family import Family
from eqlpy.families.likelihoods import Binomial, NegativeBinomial, Poisson
from eqlpy.families.tweedie_law.functions import poisson_counts, rtweedie
from eqlpy.families.tweedie_law.remainder import MOST_POWER
from eqlpy.families.variances import PatchedSquareVariance, PowerVariance

Sampler: TypeAlias = Callable[[np.random.Generator], Floats]


def tweedie_power(family: Family) -> float:
    """Return p if a family stands for the Tweedie distribution with V(μ) = μ^p, and otherwise NaN."""
    if family.quasi or family.params:
        return np.nan
    if isinstance(family.variance, PatchedSquareVariance):
        return 2.0
    return float(family.variance.theta) if isinstance(family.variance, PowerVariance) else np.nan


def drawn_power(family: Family, purpose: str) -> float:
    """Do the same, but refuse a family that is no such distribution."""
    if not ((p := tweedie_power(family)) == 0 or 1 <= p <= MOST_POWER):
        raise InputError(
            f"{purpose} needs a distribution, and {family.call} gives only a mean and a variance. Fit one that "
            "has them: glm_nb for counts, Gamma or tweedie_profile for amounts, binomial or betareg for shares."
        )
    return p


def _tweedie_draws(mu: Floats, spread: Floats, p: float, rng: np.random.Generator) -> Floats:
    return rtweedie(len(mu), mu=mu, phi=spread, power=p, seed=rng)


def tweedie_sampler(mu: Floats, weights: Floats, phi: Floats | float, p: float) -> Sampler:
    """Draw with the variance φ μ^p / w. A row of weight zero has no distribution, and gets NaN."""
    spread = phi / np.where(weights > 0, weights, np.nan)
    if not np.all(spread[weights > 0] > 0):
        raise InputError("The fit is exact, so it has no dispersion to draw with. Fit fewer terms.")
    return partial(_tweedie_draws, np.where(weights > 0, mu, np.nan), spread, p)


def _shares(mu: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
    successes = rng.binomial(trials.astype(np.int64), np.nan_to_num(mu))
    return successes / np.where((trials > 0) & ~np.isnan(mu), trials, np.nan)


def _counts(mu: Floats, theta: float, rng: np.random.Generator) -> Floats:
    rate = np.nan_to_num(mu if np.isinf(theta) else mu * rng.gamma(theta, 1 / theta, len(mu)))
    return np.where(np.isnan(mu), np.nan, poisson_counts(rate, rng))


def count_sampler(family: Family, held: AllRows, mu: Floats, purpose: str) -> Sampler | None:
    """Return the draws of a binomial, Poisson or negative binomial family, and None for any other."""
    likelihood, weights = family.likelihood, held.block.prior_weights
    mu = np.where(
        (mu >= 0) & (mu <= family.support.upper), mu, np.nan
    )  # a row of weight zero can lie outside
    if isinstance(likelihood, Binomial):
        if held.design.response_kind == "factor":
            return partial(_shares, mu, np.ones(len(mu)))
        if (broken := Poisson().fractional(weights, weights)).any():
            where = name_rows(held.design.index[broken], int(broken.sum()))
            raise InputError(
                f"{purpose} takes a binomial weight as a number of trials, which is not whole in {where}. "
                "Fit with whole weights, or with none."
            )
        return partial(_shares, mu, np.rint(weights))
    if not isinstance(likelihood, Poisson | NegativeBinomial):
        return None
    if np.any(weights != 1):
        warn(
            f"{purpose} ignores the weights, as R does, and draws one count for each row. "
            'For rates, fit the counts with offset="log(exposure)".'
        )
    return partial(_counts, mu, likelihood.theta if isinstance(likelihood, NegativeBinomial) else np.inf)


def _untransformed(transformed: Sampler, power: float, rng: np.random.Generator) -> Floats:
    z = transformed(rng)
    if (beyond := power * z <= -1).any():
        warn(
            "Some draws are NaN: the normal distribution of the transformed response reaches values that no "
            "response has. A model of the response itself, such as a gamma glm, has no such draws."
        )
    return np.exp(np.log1p(np.where(beyond, np.nan, power * z)) / power if power else z)


def boxcox_sampler(transformed: Sampler, power: float) -> Sampler:
    """Take the draws of (y^λ − 1)/λ back to y."""
    return partial(_untransformed, transformed, power)
