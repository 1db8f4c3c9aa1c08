"""How far each case moves the variance parameters, without refitting."""

from __future__ import annotations

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.inference.maximise import differences, stencil
from eqlpy.inference.profile import Profile
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.batch import Wanted
from eqlpy.solver.local import Local
from eqlpy.solver.rows import Block

_CELLS = 2**18  # rows × columns at a time


def _quadratic_forms(X: ModelMatrix, root: Floats) -> Floats:
    """Return the squared length of `root` x for each row x."""
    size = max(_CELLS // max(len(root), 1), 256)
    return np.concatenate(
        [np.square(X.take(slice(i, i + size)).dot(root)).sum(axis=0) for i in range(0, X.shape[0], size)]
    )


def _deleted_criteria(profile: Profile, block: Block, point: Floats) -> Floats:
    """Return the criterion at a point without each case, after one Newton step in the coefficients."""
    problem, criterion, family = (
        profile.solver.problem,
        profile.criterion,
        profile.family.working_member(point),
    )
    beta, basis, X = profile.coefficients(point), problem.basis, block.X
    local = Local(family, block, block.predictor(beta))

    def inverse_root(wanted: Wanted) -> tuple[Floats, float]:
        information = problem.sums(point[None], basis.from_coefficients(beta)[None], wanted).information[0]
        factor = np.linalg.cholesky(information)
        return basis.to_coefficients(np.linalg.inv(factor)), np.linalg.slogdet(information)[1]

    root = inverse_root(Wanted(information="observed"))[0]
    q = _quadratic_forms(X, root)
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
        leverage = local.working_weights * _quadratic_forms(X, expected)
        slopes = leverage * (2 * family.link_function.bend(local.eta, local.mu) - tilt)
        log_determinant = whole + np.log1p(-leverage) + moved(np.zeros(len(q)), slopes)
    return criterion.combine(len(q) - 1, basis.rank, logs, deviance, pearson, log_determinant)


@np.errstate(all="ignore")
def one_step_changes(profile: Profile, block: Block, point: Floats, covariance: Floats) -> Floats:
    """Return the full estimate less that without each case, by one Newton step on each deleted profile."""
    h = 0.05 * np.sqrt(np.diag(covariance))
    values = np.array([_deleted_criteria(profile, block, at) for at in point + stencil(len(point)) * h])
    gradient, curvature = (np.moveaxis(part, -1, 0) for part in differences(values, len(point)))
    concave = np.isfinite(values).all(axis=0)
    concave[concave] = np.linalg.eigvalsh(curvature[concave])[:, 0] > 0
    changes = np.full(gradient.shape, np.nan)
    changes[concave] = -h * np.linalg.solve(curvature[concave], gradient[concave, :, None])[..., 0]
    return changes
