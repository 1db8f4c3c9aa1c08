"""The criteria that `eql` can maximise, as functions of quasi-likelihood fits, with and without each case.

All but the pseudo-likelihood use the unit deviance d(y, μ) = 2 ∫ (y − t)/V(t) dt, from μ to y. That is

    (y − μ)²                                                        for V = 1,
    2 [y log(y/μ) − (y − μ)]                                        for V = μ,
    2 [(y − μ)/μ − log(y/μ)]                                        for V = μ²,
    2 [y^(2−θ)/((1−θ)(2−θ)) − y μ^(1−θ)/(1−θ) + μ^(2−θ)/(2−θ)]      for V = μ^θ,
    2 [y log(y/μ) − (y + k) log((y + k)/(μ + k))]                   for V = μ + μ²/k.

The families compute the power's in a form that does not cancel near θ = 1 and 2. They integrate that of μ^k (1
− μ)^l, and of a user's function, numerically and with error control.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.errors import FitError
from eqlpy.families import Family
from eqlpy.families.variances import PowerVariance
from eqlpy.solver.batch import Problem, Wanted
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.least_squares import least_squares
from eqlpy.solver.local import Local, step_regression
from eqlpy.solver.rows import Block

CRITERIA = {
    "eql": "Extended quasi-likelihood",
    "reml": "Restricted extended quasi-likelihood",
    "pseudo": "Pseudo-likelihood",
}
_CELLS = 2**18  # points × rows, or points × rank², at a time


def _at_means(family: Family, beta: Floats, with_deviance: bool, block: Block) -> tuple[Floats, Floats]:
    local = Local(family, block, block.add_offset(block.X.dot(beta)))
    return np.log(local.variance).sum(axis=-1), local.deviance() if with_deviance else np.zeros(len(beta))


def _log_determinants(problem: Problem, points: Floats, coordinates: Floats) -> Floats:
    """Return that of X'WX for each fit."""
    basis = problem.basis
    if problem.rows.large is not None:  # whose coordinates are not made orthogonal, and so may need QR
        members, betas = (
            (problem.members(point[None]) for point in points),
            basis.to_coefficients(coordinates),
        )
        workings = (partial(step_regression, *each) for each in zip(members, betas, strict=True))
        triangles = (least_squares(problem.rows, working)[0] for working in workings)
        return np.array([t.log_determinant() if len(t.kept) == basis.rank else np.nan for t in triangles])
    information = problem.sums(points, coordinates, Wanted(score=False, information="expected")).information
    return np.linalg.slogdet(information)[1] + (
        0 if basis.rotation is None else basis.triangle.log_determinant()
    )


@dataclass(frozen=True)
class Criterion:
    """Q⁺ (Thaler 2009, eq. 3.31), its Cox–Reid adjustment, or the pseudo-likelihood (eq. 3.30)."""

    name: str = "eql"
    phi_method: str = "pearson"
    dispersion: float | None = None  # where it is fixed
    adjust: bool = False  # Nelder and Pregibon's variance in the logarithm
    rates: bool = False  # the counts that it adjusts are y times the weights

    @property
    def title(self) -> str:
        return CRITERIA[self.name]

    def log_variances(self, family: Family, block: Block, by_row: bool = False) -> Floats:
        """Return Σ log V(y) or its terms. The pseudo-likelihood does without it."""
        if self.name == "pseudo":
            return np.zeros(())
        y, variance = block.y[:, None] if by_row else block.y, family.variance
        if type(variance) is PowerVariance and not (self.adjust or by_row):
            return variance.log_sum_from(block.log_total)  # which a profile asks again and again
        if not self.adjust:
            return variance.log_sum(y)
        sizes = block.sizes.reshape(y.shape)
        return variance.adjusted_log_sum(y, sizes, sizes if self.rates else 1)

    def combine(
        self,
        n: int,
        rank: int,
        logs: Floats,
        deviance: Floats,
        pearson: Floats,
        log_determinant: Floats | float,
    ) -> Floats:
        """Return the criterion from its sums. `log_determinant` is that of X'WX for a dispersion of 1."""
        phi = self.dispersion or (pearson if self.phi_method == "pearson" else deviance) / (n - rank)
        misfit = pearson if self.name == "pseudo" else deviance
        values = -0.5 * (n * np.log(2 * np.pi * phi) + logs + misfit / phi)
        if self.name == "reml":
            values -= 0.5 * (log_determinant - rank * np.log(2 * np.pi * phi))
        return np.where(np.isfinite(values), values, np.nan)

    @np.errstate(all="ignore")
    def __call__(
        self, problem: Problem, points: Floats, coordinates: Floats, loss: Floats, pearson: Floats
    ) -> Floats:
        """Return the criterion of fits; NaN where it is not finite."""
        size = max(_CELLS // max(problem.rows.block_rows, problem.information_cells), 1)
        parts = [slice(i, i + size) for i in range(0, len(points), size)]
        return np.concatenate(
            [self._batch(problem, points[at], coordinates[at], loss[at], pearson[at]) for at in parts]
        )

    def _batch(
        self, problem: Problem, points: Floats, coordinates: Floats, deviance: Floats, pearson: Floats
    ) -> Floats:
        rows, basis, member = problem.rows, problem.basis, problem.members(points)
        if self.name == "pseudo":  # where the loss is not the deviance, if there are zeros
            beta = basis.to_coefficients(coordinates)
            logs, deviance = rows.reduce(partial(_at_means, member, beta, self.phi_method != "pearson"))
        else:
            logs = rows.reduce(partial(self.log_variances, member))
        log_determinant: Floats | float = 0.0
        if self.name == "reml":
            log_determinant = _log_determinants(problem, points, coordinates)
        return self.combine(rows.n, basis.rank, logs, deviance, pearson, log_determinant)


class DeletedSums(NamedTuple):
    """The arguments of `Criterion.combine`, with an entry for each case."""

    logs: Floats
    deviance: Floats
    pearson: Floats
    log_determinant: Floats | float


def deleted_sums(
    problem: Problem, criterion: Criterion, family: Family, point: Floats, beta: Floats, block: Block
) -> DeletedSums:
    """Return the sums at a point without each case, after one Newton step from the coefficients `beta`."""
    basis, X = problem.basis, block.X
    local = Local(family, block, block.predictor(beta))

    def inverse(wanted: Wanted) -> tuple[FactoredCovariance, float]:
        information = problem.sums(point[None], basis.from_coefficients(beta)[None], wanted).information
        (factor,), (definite,) = problem.factorise(information)
        if not definite:
            raise FitError("The fit is not at an interior maximum, so no row can be left out in one step.")
        if problem.rows.large is not None:
            return factor.inverse(), factor.log_determinant()
        root = basis.to_coefficients(np.linalg.inv(factor)).T
        return FactoredCovariance(root), np.linalg.slogdet(information[0])[1]

    observed = inverse(Wanted(information="observed"))[0]
    q = observed.of_rows(X)
    room = 1 - local.observed_weights() * q
    pull = np.where(room > 1e-8, -local.score / room, np.nan)  # the coefficients move by J⁻¹x times this

    def moved(terms: Floats, slopes: Floats) -> Floats:
        """Return the sum of the other rows' terms, to first order in their change of η."""
        along = X.dot(observed.times(X.tdot(slopes[None])))[0]
        return terms.sum() - terms + pull * (along - slopes * q)

    deviances = block.weigh(family.variance.unit_deviance(block.y, local.mu))
    deviance = deviances.sum() - deviances + pull * local.score * q
    pearson = (
        moved(block.weigh(local.residual**2 / local.variance), local.pearson_slope()) + pull**2 * q * room
    )
    tilt = local.mu_eta * family.variance.log_slope(local.mu)
    if criterion.name == "pseudo":
        logs = moved(np.log(local.variance), tilt)
    else:
        own = criterion.log_variances(family, block, by_row=True)
        logs = own.sum() - own
    log_determinant: Floats | float = 0.0
    if criterion.name == "reml":
        expected, whole = inverse(Wanted(information="expected"))
        leverage = local.working_weights * expected.of_rows(X)
        slopes = leverage * (2 * family.link_function.bend(local.eta, local.mu) - tilt)
        log_determinant = whole + np.log1p(-leverage) + moved(np.zeros(len(q)), slopes)
    return DeletedSums(logs, deviance, pearson, log_determinant)
