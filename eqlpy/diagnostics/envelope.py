"""Atkinson's (1985) simulated envelope for the sorted absolute residuals of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eqlpy.arrays import Floats, Ints
from eqlpy.diagnostics.cases import Cases
from eqlpy.diagnostics.distributions import simulate
from eqlpy.errors import FitError
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.negative_binomial import fit_negative_binomial
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Control

_RANKS = 2000


def kept_ranks(n: int) -> Ints:
    """Return the ranks at which to keep each simulation: of many, the tails and a sample between them."""
    if n <= 2 * _RANKS:
        return np.arange(n)
    from_top = np.concatenate([np.geomspace(1, n, _RANKS), np.linspace(1, n, _RANKS)])
    return np.unique(n - np.rint(from_top).astype(np.intp))


@dataclass(frozen=True, eq=False)
class Simulator:
    """Refits `cases` to responses drawn from them. `known` and `theta` are as for a deletion."""

    cases: Cases
    known: float | None
    theta: float | None
    pearson: bool  # in place of deviance residuals

    def sizes(self, cases: Cases) -> Floats:
        """Return the absolute standardized residuals; NaN for a leverage of 1."""
        residuals = cases.pearson if self.pearson else cases.deviance_residuals
        return np.abs(residuals) / np.sqrt((self.known or cases.dispersion) * cases.slack)

    def _one(self, seed: np.random.SeedSequence) -> Floats:
        cases, used = self.cases, ~self.cases.alone
        ranks, beta = kept_ranks(int(used.sum())), cases.solution.beta
        y = simulate(cases, self.known or cases.dispersion, np.random.default_rng(seed))
        block = replace(cases.block, y=y, eta_start=None)
        rows, failed = Rows(block.split()), np.full(len(ranks), np.nan)
        try:
            if self.theta is None or not y.any():
                solution = fit_glm(rows, cases.family, beta, Control())
            else:
                solution = fit_negative_binomial(
                    rows, cases.family.link_function, Control(), beta, self.theta
                ).solution
        except FitError:
            return failed
        refit = Cases(block, solution)
        sizes = np.where(refit.alone, 0, self.sizes(refit))[used]
        return np.sort(sizes)[ranks] if solution.converged and np.isfinite(sizes).all() else failed

    def run(self, seeds: Sequence[np.random.SeedSequence]) -> Floats:
        """Return a row of sorted residuals at the `kept_ranks` for each seed; NaN if its fit failed."""
        return np.array([self._one(seed) for seed in seeds])


def bands(draws: Floats, level: float, n: int) -> list[Floats]:
    """Return the lower, middle and upper curve at all `n` ranks.

    The k-th of m draws has k/(m + 1) of the distribution below it, so 19 draws span 90%.
    """
    curves = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull")
    return [np.interp(np.arange(n), kept_ranks(n), curve) for curve in curves]
