"""The rows of a model with what a fit of the mean says of each, for the scores of its variance function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.families import VarianceFamily
from eqlpy.families.parametric import ExponentFamily
from eqlpy.families.variances import PowerVariance
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

Edges = Literal["none", "zero", "both"]  # of the range of the means
FITTED_EXACTLY = 1e-9  # 1 − leverage
FLAT = 1e-7  # a spread below this share of the size is rounding
_GUIDE = 1.5, 2.0  # the exponents that the CV in ω may follow


@dataclass(frozen=True)
class FittedBlock(Block):
    """Rows with their fit. `slack` is 1 less the leverage, and the weight `omega` is 0 where that is.

    For a family of exponents, `gradient` is its `log_gradient`, which is the same at every point.
    """

    _: KW_ONLY
    mu: Floats
    mu_eta: Floats
    working_weights: Floats
    slack: Floats
    omega: Floats
    gradient: list[tuple[Floats, Floats]] | None


def as_fitted(block: Block) -> FittedBlock:
    assert isinstance(block, FittedBlock)
    return block


def has_range(extent: Sequence[float]) -> bool:
    """Say whether a least and a greatest value differ by more than rounding."""
    return bool(extent[1] - extent[0] > FLAT * max(map(abs, extent)))


@lru_cache(maxsize=2)
def _constants(n: int) -> tuple[Floats, Floats]:
    """Return the slack and the ω of rows without leverage. The blocks share them, since fresh memory is slow."""
    return np.ones(n), np.full(n, 0.5)


@np.errstate(all="ignore")
def _fitted(
    solution: Solution, family: VarianceFamily, inverse: FactoredCovariance | None, safe: bool, block: Block
) -> FittedBlock:
    member = solution.family.unclamped()
    mu, mu_eta = member.link_function.means(block.predictor(solution.beta))
    slack, omega = _constants(len(mu))
    gradient = family.log_gradient(np.ones(family.dim), mu) if isinstance(family, ExponentFamily) else None
    if type(member.variance) is PowerVariance and gradient is not None:  # whose logarithms are at hand
        weights = np.exp(gradient[0][0] * -member.variance.theta)
    else:
        weights = 1 / member.variance.value(mu)
    weights *= mu_eta
    weights = block.weigh(weights * mu_eta)
    if inverse is not None:
        slack = 1 - weights * inverse.of_rows_quickly(block.X, safe)
        slack[slack < FITTED_EXACTLY] = 0
        omega = (slack > 0) / 2
    given = block.X, block.y, block.labels, block.weights, block.offset, block.trials
    return FittedBlock(
        *given, mu=mu, mu_eta=mu_eta, working_weights=weights, slack=slack, omega=omega, gradient=gradient
    )


def _room(edges: Edges, mu: Floats) -> Floats:
    """Return what a coefficient of variation divides by. For a share it is that of the odds."""
    return mu * (1 - mu) if edges == "both" else mu


def _power(x: Floats, exponent: float) -> Floats | float:
    """Return x^exponent, quickly where `_GUIDE` has set it."""
    return 1.0 if exponent == 0 else np.sqrt(x) if exponent == 0.5 else x**exponent


def _scatter(edges: Edges, exponent: float, block: Block) -> float:
    room = _room(edges, mu := as_fitted(block).mu)
    return float(block.total(((block.y - mu) / room) ** 2 * _power(room, 2 - exponent)))


@np.errstate(all="ignore")
def _with_omega(edges: Edges, exponent: float, phi: float, block: Block) -> FittedBlock:
    fitted = as_fitted(block)
    cv2 = phi / (_power(_room(edges, fitted.mu), 2 - exponent) * block.prior_weights)
    return replace(fitted, omega=(fitted.slack > 0) / (2 + cv2))


def _extent(block: Block) -> Floats:
    """Return the least mean, weight and offset among the rows that have a residual, and the greatest, negated."""
    fitted = as_fitted(block)
    free = slice(None) if fitted.slack.min() > 0 else fitted.slack > 0
    values = (
        np.zeros(1) if each is None else each[free] for each in (fitted.mu, block.weights, block.offset)
    )
    return np.array([[each.min(initial=np.inf), -each.max(initial=-np.inf)] for each in values])


def _lesser(a: Floats, b: Floats) -> Floats:
    return np.minimum(a, b)


class Residuals:
    """A fit of the mean, under any working variance, as the scores of a `family` need it.

    `means`, `weights` and `offsets` hold the least and the greatest among the rows that have a residual.
    A `plain` one is scored at its own member only, with λ = 0 and a constant ω, as the pseudo-likelihood is. One
    that is not `levered` takes every leverage as 0, which will do where each coefficient has thousands of rows.
    """

    def __init__(
        self,
        rows: Rows,
        solution: Solution,
        family: VarianceFamily,
        plain: bool = False,
        levered: bool = True,
    ) -> None:
        self.solution, self.family, self.plain, self.levered = solution, family, plain, levered
        self.inverse, self.safe = solution.triangle.inverse(), solution.triangle.well_conditioned()
        self.rows = rows.derive(
            partial(_fitted, solution, family, self.inverse if levered else None, self.safe)
        )
        self.rank = len(solution.triangle.kept)
        self.df = rows.n - self.rank
        extents: Floats = self.rows.reduce(_extent, _lesser)
        self.means, self.weights, self.offsets = ((low, -high) for low, high in extents.tolist())
        shares = self.means[1] < 1 and family.vanishes_at(1)
        self.edges: Edges = "none" if self.means[0] <= 0 else "both" if shares else "zero"
        if not plain and self.edges != "none":
            exponent = self._exponent()
            phi = self.rows.reduce(partial(_scatter, self.edges, exponent)) / self.df
            self.rows = self.rows.derive(partial(_with_omega, self.edges, exponent, phi))

    @np.errstate(all="ignore")
    def _exponent(self) -> float:
        """Return the power of the mean that the CV in ω follows: the fit's, within `_GUIDE`.

        Weights that followed any power would let a wrong one hide the very rows that speak against it.
        """
        means = np.linspace(*self.means, 3)
        x, y = np.log([_room(self.edges, means), self.solution.family.variance(means)])
        x -= x.mean()
        return float(np.clip(x @ y / (x @ x), *_GUIDE)) if x @ x > FLAT**2 else _GUIDE[1]

    def solve(self, sums: Floats) -> Floats:
        """Return (X'WX)⁻¹ times each row of `sums`."""
        return self.inverse.times(sums)
