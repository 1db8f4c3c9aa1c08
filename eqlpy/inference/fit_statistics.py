"""The dispersion, null deviance, likelihood and coefficient table of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Floats
from eqlpy.errors import FitError
from eqlpy.families import Family
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.local import Local, local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, Solution
from eqlpy.solver.starts import mean_response


def _working_squares(solution: Solution, block: Block) -> float:
    local = local_at(solution.family, solution.beta, block)
    lagging = solution.weights_at is not solution.beta
    weights = (local_at(solution.family, solution.weights_at, block) if lagging else local).working_weights
    return float(weights @ local.working_residuals() ** 2)


def dispersion(rows: Rows, solution: Solution) -> float:
    """Return the known dispersion, or Pearson's estimate with the last step's weights, as in R."""
    if solution.family.dispersion is not None:
        return solution.family.dispersion
    df = rows.n - len(solution.triangle.kept)
    return rows.reduce(partial(_working_squares, solution)) / df if df > 0 else np.nan


def _constant_deviance(family: Family, mu: float | None, block: Block) -> float:
    if mu is None:
        return float(Local(family, block, block.add_offset(np.zeros(len(block.y)))).deviance())
    if np.all(block.y == mu):  # also where the mean is on the edge of its range
        return 0.0
    return float(block.total(family.variance.unit_deviance(block.y, np.full(len(block.y), mu))))


def _intercept_only(beta: Floats, block: Block) -> Block:
    ones = ModelMatrix(np.ones((1, len(block.y))))
    return replace(block, X=ones, eta_start=block.predictor(beta))


def null_deviance(rows: Rows, solution: Solution, intercept: bool, offset: bool, control: Control) -> float:
    """Return the deviance with the intercept alone, or with nothing; the offset stays in."""
    family = solution.family
    if not (intercept and offset):
        return rows.reduce(partial(_constant_deviance, family, mean_response(rows) if intercept else None))
    control = Control(min(control.epsilon, Control.epsilon), max(control.maxit, Control.maxit))
    try:
        return fit_glm(rows.derive(partial(_intercept_only, solution.beta)), family, None, control).deviance
    except FitError:
        return np.nan


def _weight_sum(block: Block) -> float:
    return float(block.prior_weights.sum())


def _log_density_sum(solution: Solution, phi: float, block: Block) -> float:
    assert solution.family.likelihood is not None
    mu, weights = local_at(solution.family, solution.beta, block).mu, block.prior_weights
    return float(solution.family.likelihood.log_density(block.y, mu, weights, block.sizes, phi).sum())


def log_likelihood(rows: Rows, solution: Solution) -> tuple[float, int]:
    """Return the log-likelihood (NaN for a quasi family) and the number of parameters."""
    likelihood, rank = solution.family.likelihood, len(solution.triangle.kept)
    if likelihood is None:
        return np.nan, rank
    phi = likelihood.dispersion(max(solution.deviance, 0), rows.n, rows.reduce(_weight_sum))
    return rows.reduce(partial(_log_density_sum, solution, phi)), rank + likelihood.extra_parameters


def explained_squares(solution: Solution, intercept: bool) -> tuple[float, float]:
    """Return the sum of squares that a linear model's terms explain, and that with the intercept's added."""
    effects = solution.triangle.R @ solution.beta[solution.triangle.kept]
    return float(np.sum(effects[int(intercept) :] ** 2)), float(effects @ effects)


def _weight_range(block: Block) -> list[float]:
    return [float(block.prior_weights.min()), float(block.prior_weights.max())]


def weights_vary(rows: Rows) -> bool:
    return len(set(rows.reduce(_weight_range))) > 1


def coefficient_table(names: Sequence[str], estimate: Floats, error: Floats, df: int | None) -> pd.DataFrame:
    """Return R's table of Wald tests: t on `df` degrees of freedom, or z if there are none to give."""
    with np.errstate(all="ignore"):
        ratio = estimate / error
    letter = "z" if df is None else "t"
    tail = scipy.special.ndtr(-np.abs(ratio)) if df is None else scipy.special.stdtr(df, -np.abs(ratio))
    columns = {
        "Estimate": estimate,
        "Std. Error": error,
        f"{letter} value": ratio,
        f"Pr(>|{letter}|)": 2 * tail,
    }
    return pd.DataFrame(columns, index=list(names))
