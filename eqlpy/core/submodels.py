"""Fits to some of a model's columns, and what can be said of two models from sums over their rows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from eqlpy.arrays import Floats, Ints
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.elimination import Factorisation
from eqlpy.solver.least_squares import least_squares
from eqlpy.solver.local import local_at
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution


def _selected(columns: Ints, block: Block) -> Block:
    # As in R, a smaller model starts where the family does from the prior weights, whatever the larger did.
    return replace(block, X=block.X.select(columns), trials=None, eta_start=None)


def select_columns(rows: Rows, columns: Ints) -> Rows:
    """Return the same rows, weights and offset with only some columns."""
    return rows.derive(partial(_selected, columns))


def working_block(solution: Solution, own: Block, X: ModelMatrix) -> Block:
    """Return a fit's working residuals on its `own` rows, with the last step's weights, beside other columns."""
    with np.errstate(all="ignore"):
        residuals = local_at(solution.family, solution.beta, own).working_residuals()
        weights = local_at(solution.family, solution.weights_at, own).working_weights
    return Block(X, residuals, own.labels, np.where(own.prior_weights > 0, weights, 0))


def _working_within(solution: Solution, larger: Ints, block: Block) -> Block:
    return working_block(solution, replace(block, trials=None, eta_start=None), block.X.select(larger))


def working_rows(rows: Rows, solution: Solution, larger: Ints) -> Rows:
    """Return `working_block` for a fit to some of the columns, beside the columns `larger`."""
    return rows.derive(partial(_working_within, solution, larger))


def among_columns(solution: Solution, columns: Ints, p: int) -> Solution:
    """Return a fit to some `columns` as one to all `p`, in which the others are aliased."""

    def spread(values: Floats) -> Floats:
        out = np.zeros(p)
        out[columns] = values
        return out

    beta, lagging = spread(solution.beta), solution.weights_at
    weights_at = beta if lagging is solution.beta else None if lagging is None else spread(lagging)
    return replace(solution, beta=beta, weights_at=weights_at, triangle=solution.triangle.among(columns, p))


def _regression(block: Block) -> tuple[Floats, Floats]:
    return block.prior_weights, block.weigh(block.y)


def regress(rows: Rows) -> tuple[Factorisation, Floats]:
    """Regress y on X under the prior weights."""
    return least_squares(rows, _regression)


def response_sums(block: Block) -> Floats:
    """Return Σw, Σwy and Σwy², which no order of the rows changes."""
    return np.array([block.prior_weights.sum(), block.total(block.y), block.total(block.y**2)])


def score_statistic(working: Rows, intercept: bool) -> float:
    """Return Rao's statistic for a dispersion of 1: what the columns explain of the working residuals.

    The residuals' mean is 0 under an `intercept` but for the last step of the iteration. R takes it out.
    """
    triangle, beta = regress(working)
    explained = float(np.sum(triangle.effects(beta) ** 2))
    if not intercept:
        return explained
    weight, total, _ = working.reduce(response_sums)
    return max(explained - float(total**2 / weight), 0.0)


def _left_over(beta: Floats, block: Block) -> Floats:
    return np.array([np.sum((block.y - block.predictor(beta)) ** 2), np.sum(block.y**2)])


def spans(larger: Block, smaller: Block) -> bool:
    """Say whether every linear predictor of `smaller` is one of `larger`, on the same rows.

    One generic combination of the columns stands for all. The offsets may differ by something in the span.
    """
    keep = np.flatnonzero(larger.prior_weights)
    larger, smaller = larger.take(keep), smaller.take(keep)
    sizes = np.sqrt(smaller.X.squared().tdot(np.ones((1, len(keep))))[0] / len(keep))
    mixture = np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes > 0, sizes, 1)
    rows = Rows(Block(larger.X, larger.remove_offset(smaller.predictor(mixture)), larger.labels).split())
    left, whole = rows.reduce(partial(_left_over, regress(rows)[1]))
    return bool(left <= 1e-14 * whole)
