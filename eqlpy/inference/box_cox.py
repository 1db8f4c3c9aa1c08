"""The log-likelihood of the Box–Cox power λ in a linear model (Box and Cox 1964)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.families.variances import box_cox
from eqlpy.solver.least_squares import Triangle
from eqlpy.solver.rows import Block, Rows

Response = Callable[[Block], Floats]  # gives several responses, one a row

_CELLS = 2**18  # values of λ × rows at a time


def _log_sums(block: Block) -> tuple[float, float]:
    return float(np.log(block.y).sum()), float(np.log(block.prior_weights).sum())


@dataclass(frozen=True)
class Transformation:
    """(T(y) − offset) / g^λ, where T(y) = (y^λ − 1)/λ and g is the geometric mean of y.

    It is computed from y/g, so the unit of y costs no digits. A model that holds a constant takes up what
    that leaves over, T(g) / g^λ, which is then left out.
    """

    log_centre: float
    has_constant: bool

    def __call__(self, powers: Floats, block: Block) -> Floats:
        """Return a row of transformed responses for each λ."""
        column = powers[:, None]
        values = box_cox(np.log(block.y) - self.log_centre, column)
        if not self.has_constant:
            values += box_cox(np.array([self.log_centre]), -column)
        if block.offset is not None and block.offset.any():
            values -= block.offset * np.exp(-column * self.log_centre)
        return values


def _ones(block: Block) -> Floats:
    return np.ones((1, len(block.y)))


def _misfit(response: Response, beta: Floats, block: Block) -> tuple[Floats, Floats]:
    residuals = response(block) - block.X.dot(beta)
    return block.total(residuals**2), block.X.tdot(block.weigh(residuals))


@np.errstate(all="ignore")
def _sums_of_squares(rows: Rows, triangle: Triangle, response: Response, count: int) -> tuple[Floats, Floats]:
    """Return the residual and the total sum of squares of each of `count` responses."""
    beta = np.zeros((count, rows.p))
    total, sums = rows.reduce(partial(_misfit, response, beta))
    for _ in range(1 if triangle.well_conditioned() else 3):  # later steps remove rounding
        beta = beta + [triangle.solve(each) for each in sums]
        squares, sums = rows.reduce(partial(_misfit, response, beta))
    return squares - [np.sum(triangle.half_solve(each) ** 2) for each in sums], total


class BoxCoxCurve:
    """The log-likelihood of λ in T(y) ~ N(offset + Xβ, σ²/w), with β and σ² profiled out.

    `triangle` is the factor of X'WX. A call gives the values on the scale of R's MASS: −n/2 times the log
    of the residual sum of squares of `transformation`. Adding `constant` gives the log-likelihood of y.
    """

    def __init__(self, rows: Rows, triangle: Triangle) -> None:
        self.rows, self.triangle = rows, triangle
        n, rank = rows.n, len(triangle.kept)
        if n <= rank:
            raise InputError(
                f"The model is saturated: {rank} coefficients fit {n} rows exactly at every lambda. "
                "Drop terms or add rows."
            )
        log_y, log_weights = rows.reduce(_log_sums)
        left, whole = _sums_of_squares(rows, triangle, _ones, 1)
        self.transformation = Transformation(log_y / n, bool(left[0] < 1e-20 * whole[0]))
        self.total_weight = float(whole[0])
        self.constant = float(log_weights / 2 - log_y - n / 2 * (np.log(2 * np.pi / n) + 1))

    def unexplained(self, powers: Floats) -> tuple[Floats, Floats]:
        """Return the residual and the total sum of squares at each λ."""
        size = max(_CELLS // self.rows.block_rows, 1)
        parts = [
            _sums_of_squares(self.rows, self.triangle, partial(self.transformation, part), len(part))
            for part in np.split(powers, range(size, len(powers), size))
        ]
        squares, total = np.concatenate(parts, axis=1)
        return squares, total

    @np.errstate(all="ignore")
    def __call__(self, powers: Floats) -> Floats:
        """Return the value at each λ; NaN where the residuals overflow or are lost in rounding."""
        squares, total = self.unexplained(powers)
        return np.where(squares > 1e-26 * total, -self.rows.n / 2 * np.log(squares), np.nan)
