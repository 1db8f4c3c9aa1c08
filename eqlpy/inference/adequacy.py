"""How well a fit describes its data, and how well it would predict new responses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import as_flag, as_number, public
from eqlpy.arrays import Floats
from eqlpy.core.covariance import predictor_variances
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.glm import GlmCore
from eqlpy.display.anova import AnovaTable
from eqlpy.display.panels import plot_residuals
from eqlpy.display.r_layout import paragraphs
from eqlpy.errors import InputError, warn
from eqlpy.families.likelihoods import Binomial
from eqlpy.inference.deviance_tests import chi_squared_tail
from eqlpy.inference.nesting import warn_if_patched
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Misfit(NamedTuple):
    """The two measures of misfit, and the numbers of rows that decide what can be made of them."""

    deviance: float
    pearson: float
    not_binary: int
    not_trials: int  # rows that are no whole number of successes
    sparse: int  # rows with an expected count below 1


def _misfit(solution: Solution, block: Block) -> Misfit:
    local = local_at(solution.family, solution.beta, block)
    mu, between = local.mu, (block.y != 0) & (block.y != 1)
    expected = block.sizes * (np.minimum(mu, 1 - mu) if solution.family.counts_successes else mu)
    marks = (between, between & Binomial().fractional(block.y, block.sizes), expected < 1)
    return Misfit(float(local.deviance()), float(local.pearson()), *(int(marked.sum()) for marked in marks))


def misfit_of(rows: Rows, solution: Solution) -> Misfit:
    return rows.reduce(partial(_misfit, solution))


def _telling_columns(X: ModelMatrix) -> Iterator[Floats]:
    """Yield columns that tell the rows apart as all do. For a large factor's levels, two mixtures are enough."""
    for j in range(X.shape[1]) if X.large is None else X.large.others:
        yield X.dot(np.eye(1, X.shape[1], j))[0]
    if X.large is not None:
        mixtures = np.zeros((2, X.shape[1]))
        mixtures[:, X.large.levels] = np.arange(1, len(X.large.levels) + 1) ** np.c_[[0.0, 1.0]]
        yield from X.dot(mixtures)


def pooled(block: Block) -> Rows:
    """Merge the rows that have the same columns and offset into one, with their weight and mean response."""
    block = block.take(np.flatnonzero(block.prior_weights))
    X, codes = block.X, np.zeros(len(block.y), dtype=np.intp)
    for column in chain(_telling_columns(X), [] if block.offset is None else [block.offset]):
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


_BINARY = (
    "Every response is 0 or 1. Then the deviance and the Pearson statistic say nothing about the fit, and "
    "have no test. Use link_test, or where many rows have the same predictors, pool them with group=True."
)
_SPARSE = (
    "{:,} of {:,} rows expect a count below 1, so the chi-squared distribution is a poor guide to these "
    "statistics. Pool rows, as group=True does for equal predictors, or compare with a larger model."
)


@public
def goodness_of_fit(model: Fit, dispersion: float | None = None, *, group: bool = False) -> pd.DataFrame:
    """Compare the deviance and Pearson's statistic with their degrees of freedom.

    For counts, a ratio far above 1 points to overdispersion or a wrong mean. The χ² tests need a known dispersion,
    so a family that estimates it gets no p-values unless you give `dispersion`. Rows of 0/1 responses get a warning
    and no p-values. You also get a warning if over a fifth of the rows expect a count below 1.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.
    dispersion
        A dispersion that is known from elsewhere.
    group
        First pool the rows that have the same predictors and offset, as 0/1 rows need.

    Returns
    -------
    DataFrame
        The rows ``Deviance`` and ``Pearson``. ``Ratio`` is the statistic per degree of freedom, and ``Chisq``
        is the statistic over the dispersion.

    References
    ----------
    Kulich (2021).

    Examples
    --------
    >>> from eqlpy import datasets, glm, poisson
    >>> fit = glm("Patents ~ RDS * exp(lgRD / 5)", poisson, datasets.load("patent"))
    >>> goodness_of_fit(fit).loc["Deviance", ["Statistic", "Df"]].round(2).to_dict()
    {'Statistic': 377.18, 'Df': 66.0}
    """
    fit = as_fit(model, "goodness_of_fit", GlmCore)
    family, phi, rows, notes = fit.family, fit.phi(dispersion), fit.rows, []
    if as_flag(group, "group"):
        rows = pooled(fit.data.all_rows("goodness_of_fit(group=True)").block)
        notes.append(f"Rows with equal predictors were pooled, which left {rows.n:,} of {fit.nobs:,}.")
    found, df = misfit_of(rows, fit.solution), rows.n - fit.rank
    tested = dispersion is not None or family.dispersion is not None
    if not df:
        notes.append("The model is saturated, so there is no test.")
    elif not tested:
        notes.append(f"The dispersion, {phi:.5g}, is estimated from these residuals, so there is no test.")
    elif np.isfinite(fit.nuisance.get("theta", np.inf)):
        notes.append("Theta was fitted to these residuals, so the tests rarely reject.")
    doubt = ""
    if family.support.upper == 1 and not found.not_binary and df:
        tested, doubt = False, _BINARY
    elif tested and family.dispersion is not None and found.sparse > rows.n / 5 and df:
        doubt = _SPARSE.format(found.sparse, rows.n)
    if doubt:
        warn(doubt)
    warn_if_patched(fit, "The row Deviance")
    statistic = np.maximum([found.deviance, found.pearson], 0)
    scaled = statistic / (phi or np.nan)
    columns = {
        "Statistic": statistic,
        "Df": df,
        "Ratio": statistic / (df or np.nan),
        "Chisq": scaled,
        "Pr(>Chisq)": chi_squared_tail(scaled, np.array(df)) if tested else np.nan,
    }
    heading = [
        "Goodness of fit",
        "",
        f"Model: {fit.formula}",
        *paragraphs([*notes, doubt] if doubt else notes),
        "",
    ]
    return AnovaTable.of(pd.DataFrame(columns, ["Deviance", "Pearson"]), "\n".join(heading))


@public
def plot_link(model: Fit, *, ax: Axes | None = None) -> Axes:
    """Check the link by plotting the working response against the linear predictor.

    Under the right link the smooth follows the dotted diagonal. `link_test` is the test to go with it.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.
    ax
        The Axes to draw on.

    Returns
    -------
    Axes
        The Axes that were drawn on.

    References
    ----------
    Kulich (2021, section 2.8.8).

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from eqlpy import datasets, lm
    >>> plot_link(lm("cycles ~ .", datasets.load("yarn")), ax=Figure().subplots()).get_title()
    'Check of the identity link'
    """
    fit = as_fit(model, "plot_link", GlmCore)
    block = fit.data.all_rows("plot_link").used()
    with np.errstate(all="ignore"):
        local = local_at(fit.family, fit.solution.beta, block)
        response = local.eta + local.working_residuals()
        size = np.abs(local.score) / local.working_weights**0.5
    return plot_residuals(
        local.eta,
        response,
        title=f"Check of the {fit.family.link} link",
        x_label="Linear predictor",
        y_label="Working response",
        labels=block.labels,
        extremeness=size,
        level=None,
        diagonal=True,
        ax=ax,
    )


@public
def error_rate(model: Fit, cutoff: float | None = None) -> pd.DataFrame:
    """Return the mean error of a fit on its own rows, and correct it for being too optimistic.

    The corrected error estimates that of new responses at the same predictors. Efron's correction assumes that the
    model holds, and knows nothing of how its terms were selected.

    Parameters
    ----------
    model
        A fit of `glm`, `lm` or `glm_nb`, or a profile.
    cutoff
        For successes and failures: the probability above which a success is predicted; 0.5 by default.

    Returns
    -------
    DataFrame
        The columns ``apparent``, ``optimism`` and ``corrected``, for the ``squared`` and the ``deviance``
        error. Rows count by their weights. For successes and failures the errors are those of a single
        trial, and the ``counting`` error, the share of wrong predictions, comes first.

    References
    ----------
    Efron (1986); Thaler (2009, section 3.2.4).

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> error_rate(glm("fail ~ temp", binomial, datasets.load("challenger"))).round(3)
              apparent  optimism  corrected
    counting     0.130     0.030      0.161
    squared      0.139     0.025      0.163
    deviance     0.883     0.174      1.057
    """
    fit = as_fit(model, "error_rate", GlmCore)
    trials = fit.family.counts_successes and not misfit_of(fit.rows, fit.solution).not_trials
    if cutoff is not None and not trials:
        raise InputError(
            "cutoff applies to a binomial fit of successes and failures: 0/1 rows, cbind(successes, failures), "
            "or shares with the trials as weights. Leave it out for the squared and deviance errors."
        )
    if cutoff is not None and not 0 < as_number(cutoff, "cutoff") < 1:
        raise InputError(f"cutoff is a probability, and must lie between 0 and 1, not {cutoff!r}.")
    if fit.ending.separated or not fit.ending.converged:
        warn("The fit is separated or did not converge, so the correction for optimism cannot be trusted.")
    cutoff = (0.5 if cutoff is None else float(cutoff)) if trials else None
    return error_rates(fit.rows, fit.solution, fit.phi(), cutoff)
