"""From a model's two designs to a joint fit, and from its coordinates back to coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eqlpy.arrays import Floats, Ints
from eqlpy.families import Family, Link
from eqlpy.families.variances import (
    ExtBinomialVariance,
    PatchedSquareVariance,
    PowerVariance,
    WedderburnVariance,
)
from eqlpy.matrix import ModelMatrix
from eqlpy.models.dglm.equations import Joint, Method, Point
from eqlpy.models.dglm.solve import Outcome, fit_cold, fit_joint, regress_dispersion
from eqlpy.solver.batch import Basis, basis_of, in_basis
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.rows import SMALL_MATRIX, Block, Rows
from eqlpy.solver.scoring import Control


def _full_rank(block: Block, columns: Ints | None) -> tuple[ModelMatrix, Basis]:
    """Return the columns that are not aliased, made orthogonal if they are nearly dependent."""
    basis = basis_of(replace(block, weights=None), columns)  # the weights will change with the dispersion
    X = in_basis(basis, block.X)
    return X.dense() if np.prod(X.shape) <= SMALL_MATRIX else X, basis


def unpatched(family: Family) -> Family:
    """Return a family with its true deviance, where R's has a stand-in that keeps zeros finite."""
    if isinstance(family.variance, PatchedSquareVariance):
        return replace(family, variance=PowerVariance(2.0))
    if isinstance(family.variance, WedderburnVariance):
        return replace(family, variance=ExtBinomialVariance(2.0, 2.0))
    return family


@dataclass(frozen=True)
class JointRows:
    """The rows of positive weight, which are `at` those positions, with both designs in full rank."""

    block: Block
    Z: ModelMatrix
    z_offset: Floats | None
    x_basis: Basis
    z_basis: Basis
    at: Ints

    @classmethod
    def of(cls, mean: Block, dispersion: Block, columns: Sequence[Ints | None] = (None, None)) -> JointRows:
        """Prepare the rows, with only the `columns` of each design where those are given."""
        at = np.flatnonzero(mean.prior_weights)
        if len(at) < len(mean.y):
            mean, dispersion = mean.take(at), dispersion.take(at)
        (X, x_basis), (Z, z_basis) = _full_rank(mean, columns[0]), _full_rank(dispersion, columns[1])
        return cls(replace(mean, X=X), Z.dense(), dispersion.offset, x_basis, z_basis, at)

    def joint(self, family: Family, dlink: Link, method: Method) -> Joint:
        family = unpatched(family).unclamped()
        return Joint(self.block, self.Z, self.z_offset, family, dlink.unclamped(), method)

    def fit(
        self,
        family: Family,
        dlink: Link,
        method: Method,
        control: Control,
        start: Floats | None = None,
        phi: Floats | None = None,
    ) -> tuple[Outcome | None, bool]:
        """Fit from the `glm` of the mean, and say whether that met separation.

        `start` is where that `glm` starts, in the user's columns, and `phi` holds starting dispersions.
        """
        joint, block = self.joint(family, dlink, method), self.block
        if phi is not None:
            block = replace(block, weights=block.prior_weights / phi, trials=block.sizes)
        start = None if start is None else self.x_basis.from_coefficients(start)
        first = fit_glm(Rows(block.split()), family, start, Control())
        outcome = None
        if phi is not None:
            with np.errstate(all="ignore"):
                outcome = fit_joint(joint, [np.append(first.beta, regress_dispersion(joint, phi))], control)
        if outcome is None or not outcome.converged:
            outcome = fit_cold(joint, first.beta, control) or outcome
        return outcome, first.separated

    def constant(self, point: Point, logs: float) -> float:
        """Return what makes a point's `value` its whole deviance. `logs` is Σ log V(y), or 0 for V(μ)."""
        if power := point.method.power:
            y, weights = (each[point.joint.positive] for each in (self.block.y, self.block.prior_weights))
            return float((power * np.log(y) + np.log(2 * np.pi / weights)).sum())
        total = logs + point.joint.n * np.log(2 * np.pi) - np.log(self.block.prior_weights).sum()
        if point.method.restriction == "count":
            total *= point.a
        if point.method.restriction == "determinant":
            total -= point.joint.p * np.log(2 * np.pi)
            if self.x_basis.rotation is not None:
                total += self.x_basis.triangle.log_determinant()
        return float(total)
