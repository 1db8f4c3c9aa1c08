"""How well a model fits: the sums behind its goodness of fit and its error rates."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Floats
from eqlpy.inference.prediction import predictor_variances
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution


class Census(NamedTuple):
    """The Pearson statistic, and the numbers of rows that decide whether χ² approximates it."""

    pearson: float
    not_binary: int
    single: int  # rows of one trial
    sparse: int  # rows with an expected count below 1


def _census(solution: Solution, block: Block) -> Census:
    local = local_at(solution.family, solution.beta, block)
    shares = solution.family.counts_successes
    expected = block.sizes * np.minimum(local.mu, 1 - local.mu) if shares else local.mu
    marks = ((block.y != 0) & (block.y != 1), block.sizes == 1, expected < 1)
    return Census(float(local.pearson()), *(int(marked.sum()) for marked in marks))


def census(rows: Rows, solution: Solution) -> Census:
    return rows.reduce(partial(_census, solution))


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
