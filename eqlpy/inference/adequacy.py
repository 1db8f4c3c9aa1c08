"""How well a model fits: the sums behind its goodness of fit and its error rates."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Floats
from eqlpy.families.likelihoods import Binomial
from eqlpy.inference.prediction import predictor_variances
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution


class Census(NamedTuple):
    """The two measures of misfit, and the numbers of rows that decide what can be made of them."""

    deviance: float
    pearson: float
    not_binary: int
    not_trials: int  # rows that are no whole number of successes
    sparse: int  # rows with an expected count below 1


def _census(solution: Solution, block: Block) -> Census:
    local = local_at(solution.family, solution.beta, block)
    mu, between = local.mu, (block.y != 0) & (block.y != 1)
    expected = block.sizes * (np.minimum(mu, 1 - mu) if solution.family.counts_successes else mu)
    marks = (between, between & Binomial().fractional(block.y, block.sizes), expected < 1)
    return Census(float(local.deviance()), float(local.pearson()), *(int(marked.sum()) for marked in marks))


def census(rows: Rows, solution: Solution) -> Census:
    return rows.reduce(partial(_census, solution))


def pooled(block: Block) -> Rows:
    """Merge the rows that have the same columns and offset into one, with their weight and mean response."""
    block = block.take(np.flatnonzero(block.prior_weights))
    X, codes = block.X, np.zeros(len(block.y), dtype=np.intp)
    columns = (X.dot(np.eye(1, X.shape[1], j))[0] for j in range(X.shape[1]))
    for column in chain(columns, [] if block.offset is None else [block.offset]):
        # A basis such as poly() gives equal values columns that differ by rounding.
        values, own = np.unique(column, return_inverse=True)
        own = np.cumsum(np.diff(values, prepend=values[0]) > 1e-13 * np.abs(values).max())[own]
        codes = pd.factorize(codes * len(values) + own)[0]
    weights = np.bincount(codes, block.prior_weights).astype(float)
    means = np.bincount(codes, block.weigh(block.y)) / weights
    first = block.take(np.unique(codes, return_index=True)[1])
    return Rows(replace(first, y=means, weights=weights, trials=None).split())


def _error_sums(solution: Solution, phi: float, cutoff: float | None, block: Block) -> Floats:
    """Return the weighted sums of each measure's error and optimism, and of the weights.

    The optimism of a measure is the covariance of y with minus the slope of the measure's concave function
    at the fitted mean (Efron 1986; Thaler 2009, section 3.2.4). To first order cov(η̂, y) = var(η̂) dμ/dη.
    """
    local, y = local_at(solution.family, solution.beta, block), block.y
    mu, variance = local.mu, phi * predictor_variances(solution, block.X)
    squared = 2 * variance * local.mu_eta**2
    if cutoff is None:
        deviance = solution.family.variance.unit_deviance(y, mu)
        columns = [local.residual**2, squared, deviance, squared / local.variance]
    else:
        distance = solution.family.linkfun(cutoff) - local.eta
        crossing = np.where(variance > 0, np.exp(-(distance**2) / (2 * variance)), 0)
        columns = [
            np.where(mu > cutoff, 1 - y, y),
            2 * np.abs(local.mu_eta) * np.sqrt(variance / (2 * np.pi)) * crossing,
            local.residual**2 + y * (1 - y),
            squared,
            -2 * (scipy.special.xlogy(y, mu) + scipy.special.xlog1py(1 - y, -mu)),
            squared / local.variance,
        ]
    return block.total(np.stack([*columns, np.ones(len(y))]))


def error_rates(rows: Rows, solution: Solution, phi: float, cutoff: float | None) -> pd.DataFrame:
    """Return the mean errors and their optimism. With a `cutoff` they are those of single trials."""
    sums = rows.reduce(partial(_error_sums, solution, phi, cutoff))
    names = ["squared", "deviance"] if cutoff is None else ["counting", "squared", "deviance"]
    table = pd.DataFrame(sums[:-1].reshape(-1, 2) / sums[-1], names, ["apparent", "optimism"])
    return table.assign(corrected=table.apparent + table.optimism)
