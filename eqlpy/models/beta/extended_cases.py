"""The residuals of an extended-support beta regression, and their simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eqlpy.arguments import match_arg
from eqlpy.arrays import Bools, Floats
from eqlpy.diagnostics.envelope import kept_ranks
from eqlpy.errors import InputError
from eqlpy.models.beta.cases import RESIDUALS
from eqlpy.models.beta.extended_solve import ExtendedSolution, fit_extended
from eqlpy.solver.scoring import Control


def residual_type(type: str) -> str:
    if (type := match_arg(type, RESIDUALS, "type")) not in ("quantile", "pearson", "response"):
        raise InputError(
            f"An extended-support fit has no {type} residuals. Use 'quantile', 'pearson' or 'response'."
        )
    return type


@np.errstate(all="ignore")
def extended_residuals(solution: ExtendedSolution, type: str, seed: np.random.SeedSequence) -> Floats:
    """Return residuals of the rows of positive weight. The `seed` places zeros and ones within their masses."""
    law, block = solution.problem.law(solution.point.theta), solution.problem.block
    if type == "quantile":
        return law.normal_scores(block.y, np.random.default_rng(seed)) * np.sqrt(block.prior_weights)
    raw = block.y - law.mean
    return raw if type == "response" else np.where(raw, raw * np.sqrt(block.prior_weights / law.variance), 0)


@np.errstate(all="ignore")
def simulated_residuals(
    solution: ExtendedSolution,
    control: Control,
    type: str,
    shown: Bools,
    seeds: Sequence[np.random.SeedSequence],
) -> Floats:
    """Do for an extended fit what `cases.simulated_residuals` does for a plain one."""
    problem, ranks = solution.problem, kept_ranks(int(shown.sum()))
    law, out = problem.law(solution.point.theta), np.full((len(seeds), len(ranks)), np.nan)
    for row, seed in zip(out, seeds, strict=True):
        block = replace(problem.block, y=law.draw(np.random.default_rng(seed)))
        drawn = replace(problem, block=block, jobs=1)
        if (first := drawn.at(solution.point.theta)) is None:
            continue
        refit = fit_extended(drawn, replace(control, trace=False), first, checked=False)
        if refit.converged:
            row[:] = np.sort(np.abs(extended_residuals(refit, type, seed.spawn(1)[0])[shown]))[ranks]
    return out
