"""Fisher scoring with R's start, stopping rule and halving of invalid steps, so that it gives R's numbers."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.families import Family
from eqlpy.families.links import EPS
from eqlpy.solver.elimination import Factorisation
from eqlpy.solver.fused import fused_sums, is_fusible
from eqlpy.solver.least_squares import factorise, needs_qr, qr_solve
from eqlpy.solver.local import Local, local_at, scoring_regression, starting_predictor
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.triangle import Triangle

_R_FLOOR = 0.1  # R adds this to the deviance, so that its relative test ends an exact fit too
_RISE = 1e-6  # a relative rise in the loss well above what R's stopping rule lets pass
_TINY = 1e-12  # a response below this is too near R's clamp on the mean to be fitted freely


@dataclass(frozen=True)
class Control:
    """When a fit stops; see `glm_control`."""

    epsilon: float = 1e-8
    maxit: int = 25
    trace: bool = False


class Ending(NamedTuple):
    """How the iteration of any model ended. Decisions rest on the flags; the `warnings` put them into words."""

    iterations: int
    converged: bool
    separated: bool = False
    boundary: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def interior(self) -> bool:
        """Whether it reached a maximum inside the range of the parameters."""
        return self.converged and not (self.separated or self.boundary)


@dataclass(frozen=True)
class Solution:
    """A fitted model, as the solver sees it."""

    family: Family
    beta: Floats  # 0 where aliased
    weights_at: Floats | None  # the coefficients behind `triangle`; None for the start. R's lag by a step
    triangle: Factorisation
    deviance: float
    iterations: int
    converged: bool
    boundary: bool = False  # the last step was cut short to keep the means valid
    separated: bool = False  # some coefficients are infinite
    warnings: tuple[str, ...] = ()

    @property
    def ending(self) -> Ending:
        return Ending(self.iterations, self.converged, self.separated, self.boundary, self.warnings)


class ScoringRun(NamedTuple):
    """How R's iteration ended."""

    solution: Solution
    score: Floats  # at the last coefficients
    pearson: float
    held: bool  # R's clamp keeps a mean from its response
    rose: bool  # the loss ended above an earlier value


class _ScoringSums(NamedTuple):
    invalid: int
    deviance: float
    loss: float  # what the steps lower, which R's patched deviance is not
    pearson: float
    score: Floats  # X'Wz at the start, where there are no coefficients to step from
    gram: Floats | None
    held: int


def _held(local: Local) -> int:
    """Count the means that R's clamp holds above their tiny response."""
    y = local.block.y
    return 0 if local.mu.min() > EPS else int(np.count_nonzero((local.mu == EPS) & (y > 0) & (y < _TINY)))


def _fused(family: Family, beta: Floats | None, with_gram: bool, block: Block) -> _ScoringSums | None:
    if not is_fusible(family, block):
        return None
    lift = None
    if (
        beta is None
    ):  # the start is an offset, which the first step is to regress on X with the working residuals
        eta, beta = starting_predictor(family, block), np.zeros(block.X.shape[1])
        lift, block = block.remove_offset(eta), replace(block, offset=eta)
    if (sums := fused_sums(family, block, beta[None], True, "expected" if with_gram else None, lift)) is None:
        return None
    deviance, gram = float(sums.deviance[0]), sums.information[0] if with_gram else None
    return _ScoringSums(0, deviance, deviance, float(sums.pearson[0]), sums.score[0], gram, 0)


def scoring_sums(family: Family, beta: Floats | None, with_gram: bool, block: Block) -> _ScoringSums:
    """Return what a step of scoring needs of a block."""
    if fused := _fused(family, beta, with_gram, block):
        return fused
    local = local_at(family, beta, block)
    score = local.score
    if beta is None:
        score = score + local.working_weights * block.remove_offset(local.eta)
    gram = block.X.cross_products(local.working_weights[None])[0] if with_gram else None
    deviance = float(local.deviance())
    statistics = (
        deviance,
        float(local.loss()) if family.variance.patched else deviance,
        float(local.pearson()),
    )
    return _ScoringSums(int(not local.valid()), *statistics, block.X.tdot(score[None])[0], gram, _held(local))


def _usable(sums: _ScoringSums) -> bool:
    return not sums.invalid and bool(np.isfinite(sums.deviance) and np.isfinite(sums.score).all())


def scoring_step(
    rows: Rows, family: Family, beta: Floats | None, sums: _ScoringSums
) -> tuple[Factorisation, Floats, float]:
    """Return the triangle at `beta`, the next coefficients, and the fall in deviance to expect."""
    working = partial(scoring_regression, family, beta)
    if needs_qr(rows):
        return *qr_solve(rows, working), 0.0
    gram = rows.reduce(partial(scoring_sums, family, beta, True)).gram if sums.gram is None else sums.gram
    assert gram is not None
    triangle = factorise(rows, working, gram)
    if triangle is None or (beta is not None and np.delete(beta, triangle.kept).any()):
        return *qr_solve(rows, working), np.inf
    effects = triangle.half_solve(sums.score)
    step = triangle.back_solve(effects)
    return (triangle, step, np.inf) if beta is None else (triangle, beta + step, float(effects @ effects))


def fisher_scoring(rows: Rows, family: Family, start: Floats | None, control: Control) -> ScoringRun | None:
    """Take R's steps. Return None where R would stop with an error."""
    beta = start
    sums = rows.reduce(partial(scoring_sums, family, beta, not needs_qr(rows)))
    if not _usable(sums):
        return None
    if not rows.p:
        empty = Triangle(np.zeros((0, 0)), np.zeros(0, dtype=np.intp), 0)
        beta = np.zeros(0)
        sums = rows.reduce(partial(scoring_sums, family, beta, False))
        solution = Solution(family, beta, beta, empty, sums.deviance, 0, True)
        return ScoringRun(solution, sums.score, sums.pearson, False, False) if _usable(sums) else None
    least = np.inf if beta is None else sums.loss
    for iteration in range(1, control.maxit + 1):
        previous, old_deviance = beta, sums.deviance
        triangle, beta, expected_fall = scoring_step(rows, family, previous, sums)
        # The cross-products are the costly part of a pass, and the last pass needs none.
        with_gram = expected_fall > control.epsilon * (_R_FLOOR + abs(old_deviance))
        sums = rows.reduce(partial(scoring_sums, family, beta, with_gram))
        halvings = 0
        while not _usable(sums):
            halvings += 1
            if previous is None or halvings > max(control.maxit, Control.maxit):
                return None
            beta = (beta + previous) / 2
            sums = rows.reduce(partial(scoring_sums, family, beta, not needs_qr(rows)))
        if control.trace:
            print(f"Deviance = {sums.deviance:.7g} Iterations - {iteration}", file=sys.stderr)
        least = min(least, sums.loss)
        converged = abs(sums.deviance - old_deviance) < control.epsilon * (_R_FLOOR + abs(sums.deviance))
        if converged:
            break
    assert beta is not None
    solution = Solution(family, beta, previous, triangle, sums.deviance, iteration, converged, halvings > 0)
    rose = sums.loss > least + _RISE * (_R_FLOOR + abs(least))
    return ScoringRun(solution, sums.score, sums.pearson, sums.held > 0, rose)
