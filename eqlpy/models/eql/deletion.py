"""The sums behind a criterion without each case, found without refitting."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.core.prediction import row_variances
from eqlpy.families.family import Family
from eqlpy.models.eql.criteria import Criterion
from eqlpy.solver.batch import Problem, Wanted
from eqlpy.solver.local import Local
from eqlpy.solver.rows import Block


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

    def inverse_root(wanted: Wanted) -> tuple[Floats, float]:
        information = problem.sums(point[None], basis.from_coefficients(beta)[None], wanted).information[0]
        factor = np.linalg.cholesky(information)
        return basis.to_coefficients(np.linalg.inv(factor)), np.linalg.slogdet(information)[1]

    root = inverse_root(Wanted(information="observed"))[0]
    q = row_variances(root.T, X)
    room = 1 - local.observed_weights() * q
    pull = np.where(room > 1e-8, -local.score / room, np.nan)  # the coefficients move by J⁻¹x times this

    def moved(terms: Floats, slopes: Floats) -> Floats:
        """Return the sum of the other rows' terms, to first order in their change of η."""
        along = X.dot(X.tdot(slopes[None]) @ root.T @ root)[0]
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
        expected, whole = inverse_root(Wanted(information="expected"))
        leverage = local.working_weights * row_variances(expected.T, X)
        slopes = leverage * (2 * family.link_function.bend(local.eta, local.mu) - tilt)
        log_determinant = whole + np.log1p(-leverage) + moved(np.zeros(len(q)), slopes)
    return DeletedSums(logs, deviance, pearson, log_determinant)
