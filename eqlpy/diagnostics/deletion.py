"""Weiderer's (2004, ch. 3, 5 and 6) statistics of deleting a case, after one step or after a refit.

Where the dispersion is estimated, DFFITS, DFBETAS and COVRATIO take the estimate without the case, and the
other statistics the full one. For a linear model that gives the usual definitions.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from eqlpy.arrays import Floats, Ints
from eqlpy.diagnostics.cases import Cases
from eqlpy.diagnostics.refits import DeletedFits, Refits
from eqlpy.families.family import is_linear
from eqlpy.parallel import one_blas_thread, run_tasks
from eqlpy.solver.batch import spread
from eqlpy.solver.rows import WIDE

_INSERTION_WORK = 5e8  # multiplications to spend on exact determinants
_VISIBLE_ERROR = 1e-3  # an error above it is worth ten times that work


@dataclass(frozen=True, eq=False)
class Deletion:
    """The statistics of some cases."""

    statistics: dict[str, Floats]
    dfbetas: Floats  # a row for each coefficient that is not aliased
    scale: Floats | float  # the root of the dispersion that DFBETAS was divided by
    covratio_error: float = 0.0  # the largest relative one to expect
    change: Floats | None = None  # after refits, the full estimate less each one's


def _refit_batches(refitter: DeletedFits, slopes: bool, task: tuple[Ints, Floats]) -> list[Refits]:
    at, u = task
    parts = (slice(i, i + refitter.size) for i in range(0, len(at), refitter.size))
    with one_blas_thread(refitter.basis.rank < WIDE):
        return [refitter.refit((at[part], u[part]), slopes) for part in parts]


def refit_all(
    refitter: DeletedFits,
    at: Ints,
    u: Floats,
    jobs: int = 1,
    count: Callable[[int], object] = int,
    slopes: bool = False,
) -> Refits:
    """Refit for each case in `at` with its weight multiplied by `u`. `count` is told of the finished ones."""
    size = 8 * refitter.size
    tasks = [(at[i : i + size], u[i : i + size]) for i in range(0, len(at), size)]
    done = []
    for batches in run_tasks(partial(_refit_batches, refitter, slopes), tasks, jobs, prefer="threads"):
        done += batches
        count(sum(len(batch.mean) for batch in batches))
    return Refits._make(map(np.concatenate, zip(*done, strict=True)))


def _log_determinants(cases: Cases, at: Ints | slice, pull: Floats) -> tuple[Floats, float]:
    """Return the change in log det X'WX at each one-step estimate, and the largest error to expect.

    Each determinant takes a pass over the rows. On large data only the cases that move the weights most get
    one, and the others are expanded to first order in that move.
    """
    local, family, X = cases.local, cases.family, cases.block.X
    out = np.log(cases.slack[at])
    if is_linear(family) or not cases.rank:
        return out, 0.0
    # The derivative of log w in η.
    tilt = 2 * family.link_function.bend(local.eta, local.mu) - local.mu_eta * family.variance.log_slope(
        local.mu
    )
    gradient = cases.inverse.times(X.tdot((tilt * cases.leverage)[None]))
    out -= pull * X.dot(gradient)[0, at]
    typical = np.sqrt(cases.leverage @ tilt**2 / cases.rank)
    move = np.abs(pull * cases.spread[at]) * np.maximum(np.abs(tilt[at]), typical)
    error = np.nan_to_num(move * (cases.leverage[at] + move))
    coded = cases.rank == X.shape[1] and cases.solution.triangle.well_conditioned()  # factors stay as codes
    per_row = len(X.numeric) ** 2 + 50 * (1 + len(X.cells)) ** 2 if coded else cases.rank**2 + 50
    share = _INSERTION_WORK / (cases.n * per_row + cases.rank**3)
    affordable = int(share)
    if len(out) <= affordable:
        chosen = np.flatnonzero(~np.isnan(out))
    else:
        chosen = np.flatnonzero(error > 1e-6)
        visible = min(int(np.sum(error > _VISIBLE_ERROR)), math.ceil(10 * share))
        chosen = chosen[np.argsort(-error[chosen], kind="stable")[: max(affordable, visible)]]
    if len(chosen):
        refitter, positions = DeletedFits(cases), np.arange(cases.n)[at]
        with one_blas_thread(cases.rank < WIDE):
            for part in np.split(chosen, range(refitter.size, len(chosen), refitter.size)):
                out[part] = refitter.log_determinants(refitter.one_step(positions[part], np.zeros(len(part))))
    error[chosen] = 0
    worst = float(error.max())
    return out, worst if worst > _VISIBLE_ERROR else 0.0


def fit_change(cases: Cases, at: Ints | slice, mean: Floats, variance: Floats) -> Floats:
    """Return DFFITS: the change in a case's mean over its standard error, with the `variance` after it."""
    leverage = cases.leverage[at]
    error = np.sqrt(variance * leverage / cases.block.prior_weights[at])
    return np.where(leverage > 0, (cases.local.mu[at] - mean) / error, 0)


def moved_means(cases: Cases, at: Ints | slice, pull: Floats) -> tuple[Floats, Floats]:
    """Return each case's mean and variance after the coefficients fall by (X'WX)⁻¹x `pull`; NaN if invalid."""
    link, variance = cases.family.link_function.unclamped(), cases.family.variance
    eta = cases.local.eta[at] - cases.spread[at] * pull
    mean = link.means(eta)[0]
    if not (variance.admits(mean) and link.admits(eta)):
        mean = np.where(variance.admits(mean[:, None]) & link.admits(eta[:, None]), mean, np.nan)
    return mean, variance.value(mean)


def _residual_statistics(cases: Cases, at: Ints | slice, phi: float) -> dict[str, Floats]:
    unit = 1 / np.sqrt(phi * cases.slack[at])
    return {
        "leverage": cases.leverage[at],
        "residual": cases.local.residual[at],
        "pearson": cases.pearson[at],
        "deviance": cases.deviance_residuals[at],
        "std_pearson": cases.pearson[at] * unit,
        "std_deviance": cases.deviance_residuals[at] * unit,
    }


@np.errstate(all="ignore")
def one_step(cases: Cases, known: float | None, at: Ints | slice = slice(None)) -> Deletion:
    """Return the statistics after one scoring step. `known` is the dispersion, unless it is to be estimated."""
    phi, rank = known or cases.dispersion, cases.rank
    deleted = known or cases.deleted_dispersion[at]
    scale, slack, leverage = np.sqrt(deleted), cases.slack[at], cases.leverage[at]
    pull = cases.local.score[at] / slack
    out = _residual_statistics(cases, at, phi)
    shift = leverage * out["std_pearson"] ** 2
    logs, error = _log_determinants(cases, at, pull)
    if is_linear(cases.family):
        out["studentized"] = out["pearson"] / (scale * np.sqrt(slack))
        out["press"] = out["residual"] / slack
        out["fvratio"] = deleted / phi / slack
        out["dffits"] = out["studentized"] * np.sqrt(leverage / slack)
    else:
        out["dffits"] = fit_change(cases, at, *moved_means(cases, at, pull)) / scale
    out["cook"] = shift / (slack * (rank or np.nan))
    out["likelihood_distance"] = shift / slack
    out["covratio"] = np.exp(rank * np.log(deleted / phi) - logs)
    out["deviance_drop"] = cases.deviances[at] / phi + shift
    if isinstance(at, slice):
        return Deletion(out, cases.directions(pull / scale, standardized=True), scale, error)
    directions = cases.directions_of(at)[:, cases.solution.triangle.kept] / cases.errors
    return Deletion(out, directions.T * (pull / scale), scale, error)


@np.errstate(all="ignore")
def exact(
    cases: Cases,
    known: float | None,
    at: Ints,
    theta: float | None,
    jobs: int,
    count: Callable[[int], object],
) -> Deletion:
    """Return the statistics from refits. With `theta`, the negative binomial's, each estimates it again.

    The rows of a two-dimensional `at` are groups of cases, which have no residual or mean of their own.
    """
    refits = refit_all(DeletedFits(cases, theta), at, np.zeros(len(at)), jobs, count)
    phi = known or cases.dispersion
    df = cases.n - cases.rank - (1 if at.ndim == 1 else at.shape[1])
    deleted = known or refits.pearson / (df if df > 0 else np.nan)
    scale, out = np.sqrt(deleted), {}
    if at.ndim == 1:
        out = _residual_statistics(cases, at, phi)
        out["dffits"] = fit_change(cases, at, refits.mean, refits.variance) / scale
    out["cook"] = cook_distance(cases, refits.change) / phi
    out["likelihood_distance"] = refits.likelihood_distance / phi
    out["covratio"] = np.exp(cases.rank * np.log(deleted / phi) - refits.log_determinant)
    out["deviance_drop"] = refits.deviance_drop / phi
    if theta is not None:
        out["theta"] = refits.theta
    return Deletion(out, (refits.change / cases.errors).T / scale, scale, change=refits.change)


def cook_distance(cases: Cases, change: Floats) -> Floats:
    """Return Cook's distance for each row of `change` in the coefficients, for a dispersion of 1."""
    return np.square(cases.solution.triangle.effects(spread(change, cases.solution.triangle))).sum(axis=1) / (
        cases.rank or np.nan
    )
