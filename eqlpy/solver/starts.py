"""Starting coefficients that need no earlier fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.families import Family
from eqlpy.solver.batch import Basis
from eqlpy.solver.least_squares import least_squares
from eqlpy.solver.local import scoring_regression, starting_predictor
from eqlpy.solver.rows import Block, Rows


def _response_sums(block: Block) -> tuple[float, float]:
    return float(block.total(block.y)), float(block.prior_weights.sum())


def mean_response(rows: Rows) -> float:
    """Return the weighted mean of y."""
    total, weight = rows.reduce(_response_sums)
    return total / weight


def _target(family: Family, centre: float, block: Block) -> Floats:
    """Return the linked response less the offset; where the link cannot take it, a starting value."""
    eta = family.link_function.predictor(block.y)
    if not np.isfinite(eta.sum()):
        eta = np.where(np.isfinite(eta), eta, starting_predictor(family, block))
        eta = np.where(np.isfinite(eta), eta, centre)
    return block.remove_offset(eta)


def _link_regression(family: Family, centre: float, block: Block) -> tuple[Floats, Floats]:
    return block.prior_weights, block.weigh(_target(family, centre, block))


def _link_residuals(family: Family, centre: float, beta: Floats, block: Block) -> float:
    return float(block.total((_target(family, centre, block) - block.X.dot(beta[None])[0]) ** 2))


def _level_regression(centre: float, less_offset: bool, block: Block) -> tuple[Floats, Floats]:
    eta = np.full(len(block.y), centre)
    return block.prior_weights, block.weigh(block.remove_offset(eta) if less_offset else eta)


def _offsets(block: Block) -> tuple[float, float]:
    return (0, 0) if block.offset is None else (float(block.offset.min()), float(block.offset.max()))


def _wider(left: tuple[float, float], right: tuple[float, float]) -> tuple[float, float]:
    return min(left[0], right[0]), max(left[1], right[1])


@dataclass(frozen=True)
class Starts:
    """The regression of the linked response on X, which also settles the aliasing and the coordinates."""

    rows: Rows
    family: Family
    basis: Basis
    centre: float  # η at the mean response
    beta: Floats

    @classmethod
    def find(cls, rows: Rows, family: Family) -> Starts:
        at_mean, at_half = family.linkfun([mean_response(rows), 0.5])
        centre = float(at_mean if np.isfinite(at_mean) else at_half)
        triangle, beta = least_squares(rows, partial(_link_regression, family, centre))
        return cls(rows, family, Basis(triangle), centre, beta)

    def scatter(self) -> float:
        """Return the residual mean square of the regression: the scale of noise in η."""
        rows = self.rows.sample or self.rows
        squares = rows.reduce(partial(_link_residuals, self.family, self.centre, self.beta))
        return squares / rows.n * self.rows.n / max(self.rows.n - self.basis.rank, 1)

    def __iter__(self) -> Iterator[Floats]:
        """Yield coordinates to try: the regression, R's first step, and means as constant as X allows."""
        yield self.basis.from_coefficients(self.beta)
        first_step = least_squares(self.rows, partial(scoring_regression, self.family, None))[1]
        yield self.basis.from_coefficients(first_step)
        low, high = self.rows.reduce(_offsets, _wider)
        levels = [(self.centre, True)]
        if low or high:  # an offset that X cannot cancel: keep every η on one side of the centre
            levels += [(self.centre - low, False), (self.centre - high, False)]
        for level in levels:
            yield self.basis.from_coefficients(
                least_squares(self.rows, partial(_level_regression, *level))[1]
            )
