"""The log-likelihood of the Box–Cox power λ in a linear model (Box and Cox 1964)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.core.profile import RowCurve
from eqlpy.core.refits import redrawn
from eqlpy.errors import InputError
from eqlpy.families.link_families import BoxCoxLink
from eqlpy.families.links import make_link
from eqlpy.families.standard import gaussian
from eqlpy.families.variances import box_cox
from eqlpy.models.dglm.equations import METHODS, NO_RESIDUAL, Joint
from eqlpy.models.dglm.rows import JointRows
from eqlpy.models.eql.with_dispersion import JointPath
from eqlpy.search.curve import Curve
from eqlpy.solver.elimination import Factorisation
from eqlpy.solver.linear import fit_lm
from eqlpy.solver.rows import Block, Rows

Response = Callable[[Block], Floats]  # gives several responses, one a row

NOISE = 1e-13  # the rounding error of the log-likelihood, for each row
LOST = 1e-26  # the share of the total sum of squares below which the residuals are rounding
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
def _sums_of_squares(
    rows: Rows, triangle: Factorisation, response: Response, count: int
) -> tuple[Floats, Floats]:
    """Return the residual and the total sum of squares of each of `count` responses."""
    beta = np.zeros((count, rows.p))
    total, sums = rows.reduce(partial(_misfit, response, beta))
    for _ in range(1 if triangle.well_conditioned() else 3):  # later steps remove rounding
        beta = beta + [triangle.solve(each) for each in sums]
        squares, sums = rows.reduce(partial(_misfit, response, beta))
    return squares - [np.sum(triangle.half_solve(each) ** 2) for each in sums], total


class BoxCoxCurve(RowCurve):
    """The log-likelihood of λ in T(y) ~ N(offset + Xβ, σ²/w), with β and σ² profiled out.

    `triangle` is the factor of X'WX. A call gives the values on the scale of R's MASS: −n/2 times the log
    of the residual sum of squares of `transformation`. Adding `constant` gives the log-likelihood of y.
    """

    names = ("lambda",)

    def __init__(self, rows: Rows, triangle: Factorisation) -> None:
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
    def __call__(self, points: Floats) -> Floats:
        """Return the value at each λ; NaN where the residuals overflow or are lost in rounding."""
        squares, total = self.unexplained(points[:, 0])
        return np.where(squares > LOST * total, -self.rows.n / 2 * np.log(squares), np.nan)

    def noise(self, value: float) -> float:
        return NOISE * self.rows.n

    def admits(self, points: Floats) -> Bools:
        return np.isfinite(self(points))

    @property
    def columns(self) -> Sequence[int]:
        return ()

    @property
    def rank(self) -> int:
        return len(self.triangle.kept)

    def coefficients(self, point: Floats) -> Floats:
        return np.zeros(0)

    def on_rows(self, rows: Rows, point: Floats, beta: Floats) -> BoxCoxCurve:
        return BoxCoxCurve(rows, fit_lm(rows).triangle)

    def _residuals(self, block: Block, point: Floats) -> Floats:
        residuals = self.transformation(point, block)
        for _ in range(2):  # once more for the rounding
            residuals = residuals - block.X.dot(
                self.triangle.solve(block.X.tdot(block.weigh(residuals))[0])[None]
            )
        return residuals[0]

    def deleted(self, block: Block, point: Floats) -> Floats:
        squares = block.weigh(self._residuals(block, point) ** 2)
        slack = 1 - block.weigh(self.triangle.inverse().of_rows(block.X))
        rest = squares.sum() - squares / np.where(slack > NO_RESIDUAL, slack, np.nan)
        # Without the case the Jacobian no longer cancels, since the geometric mean is that of all.
        return -(len(rest) - 1) / 2 * np.log(rest) - point[0] * (
            np.log(block.y) - self.transformation.log_centre
        )

    def redrawing(self, block: Block, point: Floats) -> Callable[[np.random.Generator], Floats]:
        power, log_centre, residuals = point[0], self.transformation.log_centre, self._residuals(block, point)
        fitted, spread = box_cox(np.log(block.y) - log_centre, power) - residuals, block.prior_weights**-0.5
        draw = partial(
            redrawn, fitted, spread, residuals / spread, self.rank, lambda values: power * values <= -1
        )
        return lambda rng: BoxCoxLink("", power, np.exp(log_centre)).linkinv(draw(rng))


def _transformed(both: JointRows, transformation: Transformation, point: Floats) -> Joint:
    """Return the normal model for a power. The offset gives the dispersion the scale of the transformation."""
    shift = np.full(len(both.at), -2 * point[0] * transformation.log_centre)
    return replace(
        both.joint(gaussian(), make_link("log"), METHODS["ml"]),
        block=replace(both.block, y=transformation(point, both.block)[0], offset=None),
        z_offset=shift if both.z_offset is None else shift + both.z_offset,
    )


class JointBoxCoxCurve(Curve):
    """The log-likelihood of λ in T(y) ~ N(offset + Xα, exp(Zγ)/w), on the scale of `BoxCoxCurve`."""

    names = ("lambda",)

    def __init__(self, both: JointRows, transformation: Transformation) -> None:
        self.n, self.q = both.Z.shape
        self.path = JointPath(partial(_transformed, both, transformation))

    def noise(self, value: float) -> float:
        return NOISE * self.n

    def __call__(self, points: Floats) -> Floats:
        values = np.full(len(points), np.nan)
        for i in np.argsort(np.abs(points[:, 0]), kind="stable"):
            if (outcome := self.path.fit(points[i])) is not None:
                values[i] = (self.n * (1 - np.log(self.n)) - outcome.point.value) / 2
        self.path.refuse_vanishing()
        return values
