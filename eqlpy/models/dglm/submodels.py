"""The two halves of a `dglm`, each as the GLM that it is while the other is held."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import match_arg, public
from eqlpy.arrays import Floats
from eqlpy.core.covariance import Covariance
from eqlpy.core.data import AllRows, ModelData
from eqlpy.core.draws import Sampler
from eqlpy.core.fit_statistics import null_deviance
from eqlpy.core.inputs import fitting_rows
from eqlpy.core.interval_table import Picked
from eqlpy.errors import InputError
from eqlpy.families import Family, Gamma, Link
from eqlpy.inference.coefficient_intervals import PROFILE_TESTS
from eqlpy.matrix import ModelMatrix
from eqlpy.models.dglm.equations import NO_RESIDUAL, Point, gamma_corrections
from eqlpy.models.dglm.rows import JointRows
from eqlpy.models.dglm.solve import JOINT_CONTROL, Outcome, cold_starts, fit_joint
from eqlpy.models.dglm.whitening import Whitened
from eqlpy.models.glm.result import GlmFit
from eqlpy.solver.batch import Basis
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Control, Solution
from eqlpy.solver.triangle import Triangle


@dataclass(frozen=True, repr=False, eq=False)
class Submodel(GlmFit):
    """One half of a `dglm`. Its standard errors are those of the joint model, and it has no likelihood."""

    _information: Triangle

    has_profile = False

    def factored_covariance(
        self, vcov: Covariance = None, dispersion: float | None = None
    ) -> FactoredCovariance:
        if vcov is None or (isinstance(vcov, str) and vcov == "expected"):
            return self._information.inverse().scaled(self.phi(dispersion))
        return super().factored_covariance(vcov, dispersion)

    def sampler(self, purpose: str) -> Sampler:
        raise InputError(f"The model {self.formula} is half of a dglm. Give {purpose} the whole fit.")

    def anova(self, *others: object, **arguments: object) -> pd.DataFrame:
        """Refuse, since a change to one half moves the other."""
        raise InputError(f"The model {self.formula} is half of a dglm. Use anova or lrtest on the whole fit.")

    @public
    def confint(
        self,
        parm: Picked = None,
        level: float = 0.95,
        *,
        method: str | None = None,
        vcov: Covariance = None,
        dispersion: float | None = None,
        n_jobs: int | None = None,
        verbose: int = 1,
        test: str = "LRT",
    ) -> pd.DataFrame:
        """Return Wald intervals. The deviance of one half, with the other held, is no profile of the model."""
        by_score = match_arg(test, PROFILE_TESTS, "test") == "Rao"
        if by_score or match_arg(str(method or "wald").lower(), ("profile", "wald"), "method") != "wald":
            raise InputError(f"The model {self.formula} is half of a dglm, and has only method='wald'.")
        return super().confint(parm, level, method="wald", vcov=vcov, dispersion=dispersion, n_jobs=n_jobs)


class DispersionFit(Submodel):
    """The half for the dispersion. As in R, its deviances are scaled: divided by its own dispersion, 2."""

    @property
    def deviance(self) -> float:
        return self.solution.deviance / 2

    @cached_property
    def null_deviance(self) -> float:
        spec = self.data.spec
        return null_deviance(self.rows, self.solution, spec.intercept, self.data.has_offset, self.control) / 2


def _digamma_deviances(point: Point) -> Floats:
    """Return twice what each row's deviance under the exact gamma likelihood exceeds its least by."""
    weights = point.joint.block.prior_weights
    unit = np.maximum(point.misfit / weights, 1e-300)
    shape = (1 + np.sqrt(1 + 2 * unit / 3)) / (2 * unit)
    shape = np.minimum(shape, 1e150)
    for _ in range(8):  # Newton's method in 1/shape, on the equation E d = d
        _, mean, spread = gamma_corrections(shape)
        shape = 1 / (1 / shape + (unit - mean / shape) / spread)

    def deviance(shape: Floats) -> Floats:
        return unit * shape - np.log(shape) + gamma_corrections(shape)[0]

    return 2 * np.maximum(deviance(weights / point.phi) - deviance(shape), 0)


@dataclass(frozen=True, repr=False, eq=False)
class ExactDispersionFit(DispersionFit):
    """A dispersion whose null deviance exceeds its deviance by a ratio of exact likelihoods, with the mean held."""

    _point: Point

    @cached_property
    def null_deviance(self) -> float:
        joint = self._point.joint
        held = replace(joint.block, X=ModelMatrix(np.zeros((0, joint.n))), offset=self._point.local.eta)
        null = replace(joint, block=held, Z=ModelMatrix(np.ones((int(self.data.spec.intercept), joint.n))))
        found = fit_joint(null, cold_starts(null, np.zeros(0)), JOINT_CONTROL)
        return self.deviance + found.point.value - self._point.value if found else np.nan


class TweedieDispersionFit(ExactDispersionFit):
    """The dispersion of a Tweedie response, as a GLM of working responses that has the likelihood's equations."""

    def factored_covariance(
        self, vcov: Covariance = None, dispersion: float | None = None
    ) -> FactoredCovariance:
        if isinstance(vcov, str) and vcov != "expected":
            raise InputError(
                f"The model {self.formula} is half of an exact dglm, and has no covariance {vcov!r} of its own. "
                "Ask the whole fit for a sandwich, as in summary(vcov='HC3')."
            )
        return super().factored_covariance(vcov, dispersion)


@dataclass(frozen=True, repr=False, eq=False)
class DigammaFit(ExactDispersionFit):
    """The dispersion of a gamma response, whose deviance comes from the exact law of the unit deviances."""

    _deviances: Floats

    def _signed_roots(self) -> Floats:
        block = self.data.all_rows("residuals()").block
        phi = self.family.linkinv(block.predictor(self.solution.beta))
        return np.copysign(np.sqrt(self._deviances), np.nan_to_num(block.y - phi))

    def _summary_residuals(self) -> pd.Series:
        return self.data.all_rows("summary()").series(self._signed_roots())

    @public
    def residuals(self, type: str = "deviance") -> pd.Series:
        """Return the ``"deviance"``, ``"pearson"``, ``"working"`` or ``"response"`` residuals."""
        if match_arg(type, ("deviance", "pearson", "working", "response"), "type") != "deviance":
            return super().residuals(type)
        return self.data.all_rows("residuals()").design.per_row(self._signed_roots())


def _triangle(basis: Basis, root: Floats, covariance: Floats | None = None) -> Triangle:
    """Return the factor of the information, from a whitening `root` and the `covariance` that it leaves."""
    R = np.linalg.inv(root) if np.isfinite(root).all() else root
    if covariance is not None and len(R):
        known = np.isfinite(covariance).all()
        R = scipy.linalg.cholesky(np.linalg.inv(covariance)) @ R if known else R * np.nan
    own = basis.triangle.dense()
    return replace(own, R=R if basis.rotation is None else R @ own.R)


@dataclass(frozen=True)
class Halves:
    """Builds the submodels of a joint fit."""

    data: ModelData
    rows: JointRows
    outcome: Outcome
    covariance: Floats  # whitened

    def _spread(self, values: Floats | float, elsewhere: float = 0.0) -> Floats:
        """Return values for the rows of weight zero too."""
        out = np.full(self.data.rows.n + self.data.n_weightless, elsewhere)
        out[self.rows.at] = values
        return out

    def _data(self, held: AllRows, block: Block) -> ModelData:
        rows = fitting_rows(block)
        changes: dict[str, Any] = {"spec": held.design.spec, "rows": rows, "record": None, "dispersion": None}
        changes |= {"n_weightless": len(block.y) - rows.n, "mean": AllRows(held.design, block)}
        return replace(self.data, **changes)

    def _solution(self, family: Family, beta: Floats, triangle: Triangle, deviance: float) -> Solution:
        ending = self.outcome.iterations, self.outcome.converged
        return Solution(replace(family, likelihood=None).unclamped(), beta, beta, triangle, deviance, *ending)

    def mean(self, family: Family, call: str) -> Submodel:
        point, basis, held = self.outcome.point, self.rows.x_basis, self.data.all_rows("dglm")
        weights = self._spread(point.joint.block.prior_weights / point.phi)
        data = self._data(held, replace(held.block, weights=weights, trials=held.block.sizes))
        deviance = float(
            weights[self.rows.at] @ family.variance.unit_deviance(point.joint.block.y, point.local.mu)
        )
        beta, p = basis.to_coefficients(point.alpha), point.joint.p
        if point.method.power:  # the likelihood has all of the dispersion in the weights
            family = replace(family, dispersion=1.0)
        solution = self._solution(family, beta, _triangle(basis, point.x.root), deviance)
        return Submodel(
            data, None, call, solution, Control(), _triangle(basis, point.x.root, self.covariance[:p, :p])
        )

    def dispersion(self, dlink: Link, call: str) -> Submodel:
        point, basis, held = self.outcome.point, self.rows.z_basis, self.data.dispersion
        assert held is not None
        if point.method.power:  # any weights of at least a give these equations and a positive response
            weights = np.maximum(point.a, point.worth)
            response = point.phi * (weights - point.a + point.u) / weights
        else:
            weights = np.where(np.greater(point.a, NO_RESIDUAL), point.a, 0) + np.zeros(point.joint.n)
            response = np.where(weights > 0, point.misfit / (point.a * point.c), point.phi)
        block = replace(
            held.block, y=self._spread(response, np.nan), weights=self._spread(weights), trials=None
        )
        data = replace(self._data(held, block), response_name="d", start=None, row_arguments={})
        family, exact = replace(Gamma(dlink), dispersion=2.0), point.method.exact_gamma
        deviances = _digamma_deviances(point) if exact else family.dev_resids(response, point.phi, weights)
        solution = self._solution(
            replace(family, family="Digamma") if exact else family,
            basis.to_coefficients(point.gamma),
            _triangle(basis, Whitened.of(point.joint.Z, weights * point.rate**2).root),
            float(deviances.sum()),
        )
        p = point.joint.p
        shared = (
            data,
            None,
            call,
            solution,
            Control(),
            _triangle(basis, point.z.root, self.covariance[p:, p:] / 2),
        )
        if point.method.power:
            return TweedieDispersionFit(*shared, point)
        return DigammaFit(*shared, point, self._spread(deviances)) if exact else DispersionFit(*shared)
