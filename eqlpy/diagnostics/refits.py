"""Exact refits with one case deleted or down-weighted, or several deleted, many at a time.

Each starts from its one-step estimate, and Newton's method takes a whole batch on. One that does not settle
at once goes to the general solver.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.diagnostics.cases import Cases
from eqlpy.errors import FitError
from eqlpy.families import Family, poisson
from eqlpy.families.likelihoods import NegativeBinomial
from eqlpy.families.variances import NegativeBinomialVariance
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.batch import Basis, cholesky, cholesky_solve
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.local import Local
from eqlpy.solver.negative_binomial import fit_negative_binomial, theta_derivatives
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Control

_BATCH_CELLS = 2**15  # refits × rows
_TOLERANCE = 1e-12  # of the last squared step, in standard errors
_STEPS = 12
NO_SLACK = 1e-10  # the share of the information in some direction below which a group takes it all
_CONTROL = Control(maxit=100)


class Batch(NamedTuple):
    """Fits in which the case `at` has its weight multiplied by `u`. A row of `at` is a group of cases."""

    at: Ints
    u: Floats
    coordinates: Floats
    theta: Floats  # unused unless it is estimated

    @property
    def members(self) -> Ints:
        """The cases of each fit, in a row."""
        return self.at if self.at.ndim == 2 else self.at[:, None]

    def take(self, rows: Ints | Bools) -> Batch:
        return Batch._make(part[rows] for part in self)


class Refits(NamedTuple):
    """An entry or a row for each refit; NaN where it failed. Coefficients are those that are not aliased."""

    change: Floats  # the full estimate less the refit's
    theta: Floats
    mean: Floats  # of the case, or the first of a group, and its variance function
    variance: Floats
    deviance_drop: Floats
    likelihood_distance: Floats
    pearson: Floats
    log_determinant: Floats  # of the information, less that of the full fit
    slope: Floats  # of the coefficients in u, and of the deviance
    deviance_slope: Floats


def _log_likelihood(y: Floats, mu: Floats, weights: Floats, theta: Floats) -> Floats:
    if np.isinf(theta).all():
        return (scipy.special.xlogy(y, mu) - mu - scipy.special.gammaln(y + 1)) @ weights
    return NegativeBinomial(theta[:, None]).log_density(y, mu, weights, weights, 1).sum(axis=1)  # type: ignore[arg-type]


class DeletedFits:
    """Refits `cases`. With `theta`, the negative binomial's estimate, that is estimated again too."""

    def __init__(self, cases: Cases, theta: float | None = None) -> None:
        self.cases, self.theta = cases, theta
        self.family = cases.family.unclamped()
        self.basis = basis = Basis(cases.solution.triangle.dense("Refitting without each case"))
        self.X = X = cases.block.X
        if basis.rotation is not None or basis.rank < X.shape[1] or cases.n * basis.rank <= _BATCH_CELLS:
            self.X = ModelMatrix(X.dot(basis.to_coefficients(np.eye(basis.rank))))
        self.centre = basis.from_coefficients(cases.solution.beta)
        self.log_determinant = basis.triangle.log_determinant() if basis.rotation is None else 0.0
        self.phi = self.family.dispersion or cases.dispersion
        self.size = max(min(_BATCH_CELLS // cases.n, 2**22 // max(basis.rank, 1) ** 2), 1)

    def one_step(self, at: Ints, u: Floats) -> Batch:
        """Return the estimates after one scoring step from the full fit (Weiderer 2004, 5.15 and 5.5)."""
        cases = self.cases
        if at.ndim == 2:  # for a group, Newton's method takes that step itself
            return Batch(at, u, np.tile(self.centre, (len(at), 1)), np.full(len(at), self.theta or np.nan))
        pull = (1 - u) * cases.local.score[at] / (u + (1 - u) * cases.slack[at])
        change = self.basis.from_coefficients(cases.directions_of(at)) * pull[:, None]
        return Batch(at, u, self.centre - change, np.full(len(at), self.theta or np.nan))

    def _family(self, theta: Floats) -> Family:
        if self.theta is None:
            return self.family
        if np.isinf(theta).all():
            return poisson(self.family.link_function)
        return replace(self.family, variance=NegativeBinomialVariance(theta[:, None]))

    def _local(self, batch: Batch) -> Local:
        """Return all rows in each fit. A deleted case keeps its old mean, since its new one need not be valid."""
        block, fits, at = self.cases.block, np.arange(len(batch.at))[:, None], batch.members
        weights = np.tile(block.prior_weights, (len(fits), 1))
        weights[fits, at] *= batch.u[:, None]
        eta, gone = block.add_offset(self.X.dot(batch.coordinates)), batch.u == 0
        eta[fits[gone], at[gone]] = self.cases.local.eta[at[gone]]
        return Local(self._family(batch.theta), replace(block, weights=weights), eta)

    def _own(self, batch: Batch) -> Floats:
        """Return each case's linear predictor in its own refit, with a row for each refit."""
        at, change = batch.members, batch.coordinates - self.centre
        return self.cases.local.eta[at] + np.einsum("gki,gi->gk", self._rows(at), change)

    def _rows(self, groups: Ints) -> Floats:
        return self.X.take(groups.ravel()).toarray().reshape(*groups.shape, self.basis.rank)

    def alone(self, at: Ints) -> Bools:
        """Mark the cases, or the groups in the rows of `at`, without which the model would lose a coefficient."""
        if at.ndim == 1 or at.shape[1] == 1 or not self.basis.rank:
            return self.cases.alone[at.reshape(len(at), -1)[:, 0]]
        rows = self._rows(at) * np.sqrt(self.cases.weights[at])[:, :, None]
        rows = np.asarray(np.linalg.qr(rows, "r")) if at.shape[1] > self.basis.rank else rows
        if self.basis.rotation is None:
            rows = rows @ self._inverse_root
        return np.linalg.svd(rows, compute_uv=False)[:, 0] ** 2 > 1 - NO_SLACK

    @cached_property
    def _inverse_root(self) -> Floats:
        return self.basis.triangle.inverse_root()

    def _joint(self, batch: Batch) -> bool:
        return self.theta is not None and bool(np.isfinite(batch.theta).all())

    def _derivatives(self, batch: Batch, local: Local) -> tuple[Floats, Floats]:
        """Return the score and the observed information. If θ is estimated, log θ comes last."""
        score, information = self.X.tdot(local.score), self.X.gram(local.observed_weights())
        if not self._joint(batch):
            return score, information
        theta, y = batch.theta, local.block.y
        terms = np.array([theta_derivatives(t, y, mu) for t, mu in zip(theta, local.mu, strict=True)])
        slope, curvature = local.block.total(terms.swapaxes(0, 1))
        cross = self.X.tdot(-local.score * local.mu / (theta[:, None] + local.mu))
        joint = np.pad(information, ((0, 0), (0, 1), (0, 1)))
        joint[:, -1] = joint[:, :, -1] = np.column_stack([cross, theta * (theta * curvature - slope)])
        return np.column_stack([score, theta * slope]), joint

    def _newton(self, batch: Batch, trusted: bool = False) -> Bools:
        """Converge the batch in place, and say which fits are sound. A `trusted` start is near the best peak."""
        rank, support, y = self.basis.rank, self.family.support, self.cases.block.y
        edge = np.flatnonzero((y == support.lower) | (y == support.upper))
        active, settled = np.arange(len(batch.at)), np.zeros(len(batch.at), dtype=bool)
        for _ in range(_STEPS):
            part = batch.take(active)
            local = self._local(part)
            score, information = self._derivatives(part, local)
            factors, sound = cholesky(information)
            step = cholesky_solve(factors, score) if score.size else score
            decrement = np.einsum("gi,gi->g", step, score)
            sound &= local.valid() & np.isfinite(decrement)
            batch.coordinates[active] += step[:, :rank]
            if self._joint(part):
                batch.theta[active] *= np.exp(np.clip(step[:, -1], -1.5, 1.5))
                sound &= trusted | (information[:, -1, -1] > 1)  # or the Poisson limit may be higher
            done = sound & (decrement <= _TOLERANCE * self.phi)
            if len(edge) and done.any():  # under separation the steps are long though they gain nothing
                moves = self.X.take(edge).dot(step[:, :rank]) * local.mu_eta[:, edge]
                own = np.zeros(local.mu.shape, dtype=bool)
                np.put_along_axis(own, part.members, True, axis=1)
                far = (np.abs(moves) > 0.01 * np.abs(local.residual[:, edge])) & ~own[:, edge]
                done &= ~far.any(axis=1)
            settled[active[done]] = True
            if not len(active := active[sound & ~done]):
                break
        return settled

    def _rescue(self, one: Batch) -> Batch | None:
        """Fit a batch of one with the general solver."""
        block, solution = self.cases.block, self.cases.solution
        weights = block.prior_weights.copy()
        weights[one.at] *= one.u
        rows = Rows(replace(block, X=self.X, weights=weights, eta_start=None).split())
        theta = np.nan
        try:
            if self.theta is None:
                solution = fit_glm(rows, self.family, self.centre, _CONTROL)
            elif weights @ block.y > 0:
                found = fit_negative_binomial(
                    rows, self.family.link_function, _CONTROL, self.centre, self.theta
                )
                solution, theta = found.solution, found.theta
            else:
                return None
        except FitError:
            return None
        if not solution.ending.interior:
            return None
        one = Batch(one.at, one.u, solution.beta[None].copy(), np.array([theta]))
        return one if self._newton(one, trusted=True)[0] else None

    def _solved(self, at: Ints, u: Floats) -> Iterator[tuple[Ints, Batch]]:
        """Yield the fits that exist, in groups, with their places in `at`."""
        possible = np.flatnonzero((u > 0) | ~self.alone(at))
        batch, settled = self.one_step(at[possible], u[possible]), np.zeros(len(possible), dtype=bool)
        if len(possible) and self.theta != np.inf:
            settled = self._newton(batch)
        if settled.any():
            yield possible[settled], batch.take(settled)
        for i in np.flatnonzero(~settled)[:, None]:
            if (found := self._rescue(batch.take(i))) is not None:
                yield possible[i], found

    def log_determinants(self, batch: Batch, local: Local | None = None) -> Floats:
        """Return the log determinant of the expected information, less that of the full fit."""
        local = self._local(batch) if local is None else local
        factors, definite = cholesky(self.X.gram(local.working_weights))
        logs = 2 * np.log(np.einsum("gii->gi", factors)).sum(axis=1) - self.log_determinant
        return np.where(definite & local.valid(), logs, np.nan)

    def _slopes(self, batch: Batch, local: Local, own: Local) -> tuple[Floats, Floats]:
        """Return the derivatives in u of the coefficients and of the weighted deviance."""
        pull = self.X.take(batch.at).toarray() * own.score
        deviance = own.block.weigh(own.family.variance.unit_deviance(own.block.y, own.mu))[:, 0]
        if joint := self._joint(batch):
            cases = zip(batch.theta, own.block.y, own.mu, strict=True)
            of_theta = np.array([t * theta_derivatives(t, y, mu)[0] for t, y, mu in cases])
            pull = np.hstack([pull, own.block.weigh(of_theta)])
        slope = cholesky_solve(cholesky(self._derivatives(batch, local)[1])[0], pull) if pull.size else pull
        if joint:
            up, down = (self._local(batch._replace(theta=batch.theta * f)) for f in np.exp([1e-4, -1e-4]))
            deviance = deviance + slope[:, -1] * (up.deviance() - down.deviance()) / 2e-4
        slope = self.basis.to_coefficients(slope[:, : self.basis.rank])
        return slope[:, self.basis.triangle.kept], deviance

    def _measure(self, batch: Batch, slopes: bool) -> Refits:
        cases, block, local = self.cases, self.cases.block, self._local(batch)
        fits, family, prior = np.arange(len(batch.at))[:, None], local.family, block.prior_weights
        at = batch.members
        own = Local(family, replace(block, y=block.y[at], weights=prior[at]), self._own(batch))
        valid = own.valid()
        mu = local.mu.copy()
        mu[fits, at] = np.where(valid[:, None], own.mu, mu[fits, at])
        rise = family.variance.loss(block.y, mu) - self.family.variance.loss(block.y, cases.local.mu)
        distance = rise @ prior
        if self.theta is not None:
            full = _log_likelihood(block.y, cases.local.mu[None], prior, np.array([self.theta]))
            distance = 2 * (full - _log_likelihood(block.y, mu, prior, batch.theta))
        change = self.basis.to_coefficients(self.centre - batch.coordinates)[:, self.basis.triangle.kept]
        return Refits(
            change,
            batch.theta,
            own.mu[:, 0],
            np.where(valid, own.variance[:, 0], np.nan),
            (1 - batch.u) * cases.deviances[at].sum(axis=1) - local.block.total(rise),
            np.where(valid, distance, np.nan),
            local.pearson(),
            self.log_determinants(batch, local),
            *(self._slopes(batch, local, own) if slopes else (np.nan * change, np.nan * distance)),
        )

    def refit(self, task: tuple[Ints, Floats], slopes: bool = False) -> Refits:
        """Refit once for each of some cases and their weights: at most `size` of them."""
        count = len(task[0])
        out = Refits._make(
            np.full((count, self.basis.rank) if name in ("change", "slope") else count, np.nan)
            for name in Refits._fields
        )
        for places, batch in self._solved(*task):
            for whole, part in zip(out, self._measure(batch, slopes), strict=True):
                whole[places] = part
        return out
