"""The criteria of a joint model for mean and dispersion (Auer 2010, section 2.2), and their derivatives.

Each is a deviance Σ [a log(2π φ V / w) + u / c], where u is a row's unit deviance or squared Pearson residual
over φ/w. The restricted criteria differ in a and c. The exact Tweedie likelihood adds −2 r(log ξ) to that of a
positive response, and has u alone at a zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.families import Family, Link
from eqlpy.families.links import EPS, Log
from eqlpy.families.stirling import remainders
from eqlpy.families.tweedie_law.remainder import remainder, remainder_slopes
from eqlpy.matrix import ModelMatrix
from eqlpy.models.dglm.whitening import Whitened
from eqlpy.solver.local import Local
from eqlpy.solver.rows import Block

NO_RESIDUAL = 1e-10  # a row with less than this of 1 − h is fitted exactly
_CHEAP = 2e7  # operations, which take about as long as the rest of a step
_DELTA, _MU_DELTA, _TINY = 1e-5, 1e-6, 1e-300  # differences that clear rounding: in errors, over μ, at 0
_SMALL_LEVERAGE = 0.05  # below this, the change in h hardly slows Newton's method
_SINGULAR = 1e-12  # an eigenvalue of the whitened information that is only rounding


@dataclass(frozen=True)
class Method:
    """A criterion and the way to solve it."""

    title: str
    pseudo: bool = False  # Pearson residuals and V(μ), in place of unit deviances and V(y)
    restriction: Literal["", "count", "determinant", "leverage"] = ""
    direct: bool = False  # the leverages are functions of the coefficients, and are not held during a step
    normalised: bool = False  # Σ log(1 − h) is added
    exact_gamma: bool = False
    power: float = 0.0  # above 1 for the exact likelihood of that Tweedie distribution

    @property
    def uses_leverages(self) -> bool:
        return self.restriction in ("determinant", "leverage")

    @property
    def has_objective(self) -> bool:
        """Whether its equations are a gradient."""
        return self.direct or self.restriction != "leverage"


_EQL, _PL = "extended quasi-likelihood", "pseudo-likelihood"
METHODS = {
    "ml": Method(_EQL),
    "reml": Method(f"restricted {_EQL} (Cox–Reid)", restriction="determinant"),
    "eql": Method(_EQL),
    "eql_m": Method(f"restricted {_EQL} (McCullagh–Nelder)", restriction="count"),
    "eql_l": Method(f"restricted {_EQL} (Lee–Nelder)", restriction="leverage"),
    "pl": Method(_PL, True),
    "pl_m": Method(f"restricted {_PL} (McCullagh–Nelder)", True, "count"),
    "pl_l": Method(f"restricted {_PL} (Lee–Nelder)", True, "leverage"),
    "pl_l_direct": Method(f"restricted {_PL} (Lee–Nelder, direct)", True, "leverage", direct=True),
    "qpl_m": Method(_PL, True),
    "qpl_l": Method(f"normalised restricted {_PL}", True, "leverage", direct=True, normalised=True),
    "exact": Method("maximum likelihood"),  # its power is the family's
}
EXACT_GAMMA = Method("maximum likelihood", exact_gamma=True)


def gamma_corrections(shape: Floats) -> tuple[Floats, Floats, Floats]:
    """Return what the exact gamma likelihood adds to a row's EQL deviance, E u, and ½ Var u."""
    left = remainders(shape)
    return 2 * left.log_gamma, -2 * shape * left.digamma, 2 * shape**2 * left.trigamma


@dataclass(frozen=True)
class Joint:
    """What is to be fitted: rows of positive weight, and two model matrices of full rank."""

    block: Block
    Z: ModelMatrix  # dense
    z_offset: Floats | None
    family: Family
    dlink: Link
    method: Method

    @property
    def n(self) -> int:
        return len(self.block.y)

    @property
    def p(self) -> int:
        return self.block.X.shape[1]

    @property
    def cheap(self) -> bool:
        """Whether the leverages can be differentiated in every coefficient at little cost."""
        return self.n * self.p**2 * (self.p + self.Z.shape[1]) <= _CHEAP

    @cached_property
    def positive(self) -> Bools:
        return self.block.y > 0

    @cached_property
    def log_scales(self) -> Floats:
        """log(ξ/φ) of each positive response, under the exact Tweedie likelihood."""
        y, weights = self.block.y[self.positive], self.block.prior_weights[self.positive]
        return (self.method.power - 2) * np.log(y) - np.log(weights)


class Point:
    """The rows at some coefficients. Steps are taken in the coordinates that `x` and `z` whiten."""

    def __init__(self, joint: Joint, theta: Floats) -> None:
        self.joint, self.theta, self.method = joint, theta, joint.method
        self.alpha, self.gamma = theta[: joint.p], theta[joint.p :]
        self.local = local = Local(joint.family, joint.block, joint.block.predictor(self.alpha))
        self.xi = self.gamma @ joint.Z.numeric + (0 if joint.z_offset is None else joint.z_offset)
        self.phi, slope = joint.dlink.means(self.xi)
        self.rate = slope / self.phi  # d log φ / dξ
        if self.method.pseudo:
            unit = local.residual * (local.residual / local.variance)
        else:
            unit = np.maximum(joint.family.variance.unit_deviance(joint.block.y, local.mu), 0)
        self.misfit = joint.block.weigh(unit)
        self.u = self.misfit / self.phi

    @cached_property
    def valid(self) -> bool:
        in_range = self.local.valid() and self.joint.dlink.admits(self.xi) and self.phi.min() > 0
        in_range = in_range and self.phi.max() < np.inf
        return bool(in_range and np.isfinite(self.value) and np.isfinite(self.weights.sum()))

    @cached_property
    def weights(self) -> Floats:
        return self.local.working_weights / self.phi

    @cached_property
    def pearson(self) -> Floats:
        """The squared Pearson residuals over φ/w."""
        local = self.local
        return self.joint.block.weigh(local.residual * (local.residual / local.variance)) / self.phi

    @cached_property
    def x(self) -> Whitened:
        return Whitened.of(self.joint.block.X, self.weights)

    @cached_property
    def z(self) -> Whitened:
        return Whitened.of(self.joint.Z, self.worth * self.rate**2 / 2)

    @cached_property
    def claims(self) -> Floats:
        """The expected number of gamma amounts in a Tweedie response with a power below 2."""
        rest = 2 - self.method.power
        return self.joint.block.weigh(self.local.mu**rest) / (rest * self.phi)

    @cached_property
    def worth(self) -> Floats | float:
        """Roughly what a row says about log φ, beside a normal one. A rare claim says little."""
        if not 1 < self.method.power < 2:
            return 1.0
        return 1 / (1 + (self.method.power - 1) / (2 * self.claims))

    @cached_property
    def spare(self) -> Floats:
        """1 − h."""
        return np.maximum(1 - self.x.leverages, 0)

    @cached_property
    def _gamma_terms(self) -> tuple[Floats, Floats, Floats]:
        return gamma_corrections(self.joint.block.prior_weights / self.phi)

    @cached_property
    def log_xi(self) -> Floats:
        """log ξ = log(φ y^(p − 2)/w) of each positive response."""
        return self.joint.log_scales + np.log(self.phi[self.joint.positive])

    @cached_property
    def _tweedie_terms(self) -> tuple[Floats, Floats]:
        """a and b. They depend on y, and have the means E u and ½ Var(u − a)."""
        first, second = remainder_slopes(self.log_xi, self.method.power)
        a, b = np.zeros((2, self.joint.n))
        a[self.joint.positive], b[self.joint.positive] = 1 - 2 * first, 1 - 2 * (first + second)
        return a, b

    @property
    def a(self) -> Floats | float:
        """The multiplier of log φ in the equations, which is what u/c is expected to be."""
        if self.method.power:
            return self._tweedie_terms[0]
        if self.method.exact_gamma:
            return self._gamma_terms[1]
        if self.method.restriction == "count":
            return 1 - self.joint.p / self.joint.n
        return self.spare if self.method.restriction == "determinant" else 1.0

    @property
    def b(self) -> Floats | float:
        """The weight of a row in the model for the dispersion."""
        if self.method.power:
            return self._tweedie_terms[1]
        return self._gamma_terms[2] if self.method.exact_gamma else self.a

    @cached_property
    def c(self) -> Floats | float:
        if self.method.restriction != "leverage":
            return 1.0
        return np.where(self.spare > NO_RESIDUAL, self.spare, np.nan)

    @cached_property
    def logs(self) -> float:
        """Σ log φ, with Σ log V(μ) for a pseudo-likelihood."""
        logs = np.log(self.phi).sum()
        return float(logs + np.log(self.local.variance).sum() if self.method.pseudo else logs)

    @cached_property
    def value(self) -> float:
        """The criterion, without the terms in which no coefficient appears."""
        method = self.method
        if method.power:
            logs = np.log(self.phi[self.joint.positive]) - 2 * remainder(self.log_xi, method.power)
            return float(logs.sum() + self.u.sum())
        total = self.logs * (self.a if method.restriction == "count" else 1) + (self.u / self.c).sum()
        if method.exact_gamma:
            total += self._gamma_terms[0].sum()
        if method.restriction == "determinant":
            total += self.x.log_determinant
        return float(total + np.log(self.spare).sum() if method.normalised else total)

    @cached_property
    def _tilt(self) -> Floats:
        """d log V / dη."""
        return self.local.mu_eta * self.joint.family.variance.log_slope(self.local.mu)

    @cached_property
    def _bend(self) -> Floats | float:
        return self.joint.family.link_function.bend(self.local.eta, self.local.mu)

    @cached_property
    def _pull(self) -> Floats:
        """−½ du/dη."""
        pull = self.local.score / self.phi
        return pull + self._tilt * self.u / 2 if self.method.pseudo else pull

    @cached_property
    def _through_leverages(self) -> Floats:
        """Minus half the derivative of a direct criterion in log W."""
        slope = (self.u / self.c - self.method.normalised) / self.c
        return self.x.leverage_changes(slope[None])[0] / -2

    @cached_property
    def _row_scores(self) -> tuple[Floats, Floats]:
        """Minus half the derivatives of the criterion in η and log φ."""
        in_eta = self._pull / self.c - self.a * self._tilt / 2 if self.method.pseudo else self._pull
        in_phi = (self.u / self.c - self.a) / 2
        if self.method.direct:
            through = self._through_leverages
            return in_eta + through * (2 * self._bend - self._tilt), in_phi - through
        return in_eta, in_phi

    def score(self, frame: Point) -> Floats:
        """Return the estimating equations, in the coordinates of `frame`."""
        in_eta, in_phi = self._row_scores
        return np.concatenate([frame.x.tdot(in_eta[None])[0], frame.z.columns() @ (in_phi * self.rate)])

    def _assemble(self, in_eta: Floats, upper: Floats, lower: Floats, in_xi: Floats) -> Floats:
        p, Z = self.joint.p, self.z.columns()
        out = np.empty((len(self.theta),) * 2)
        out[:p, :p], out[p:, p:] = self.x.gram(in_eta[None])[0], (Z * in_xi) @ Z.T
        if len(Z):
            out[:p, p:] = self.x.tdot(Z * upper).T
            out[p:, :p] = out[:p, p:].T if lower is upper else self.x.tdot(Z * lower)
        return out

    def jacobian(self) -> Floats:
        """Return minus the derivative of `score`."""
        local, method, rate = self.local, self.method, self.rate
        if method.direct and self.joint.cheap:  # it would take the second derivatives of h
            delta = max(self.rounding.max() ** (1 / 3), _DELTA)
            sides = [
                [Point(self.joint, self.theta + side * delta * step).score(self) for step in self.root().T]
                for side in (-1, 1)
            ]
            return (np.array(sides[0]) - sides[1]).T / (2 * delta)
        in_eta = local.observed_weights() / self.phi
        upper = lower = self._pull * rate
        if method.restriction == "leverage":
            lower = lower / self.c
        if method.pseudo:
            step, slope = _MU_DELTA * local.mu + _TINY, self.joint.family.variance.log_slope
            turn = (slope(local.mu - step) - slope(local.mu)) / -step
            curve = self._tilt * self._bend + local.mu_eta * (local.mu_eta * turn)
            in_eta = (in_eta + self._tilt * self._pull + curve * (self.a * self.c - self.u) / 2) / self.c
            upper = lower
        in_xi = rate**2 * (self.u / self.c + self.b - self.a) / 2
        if not isinstance(self.joint.dlink, Log):
            in_xi -= self._row_scores[1] * rate * (self.joint.dlink.bend(self.xi, self.phi) - rate)
        out = self._assemble(in_eta, upper, lower, in_xi)
        return out - self._leverage_terms() if method.uses_leverages and not method.direct else out

    def _leverage_terms(self) -> Floats | float:
        """Return the derivative of `score` through h. With many rows for each coefficient it is negligible."""
        p, Z, size = self.joint.p, self.z.columns() * self.rate, len(self.theta)
        cheap = self.joint.cheap
        if not len(Z) or not (cheap or self.x.leverages.max() > _SMALL_LEVERAGE):
            return 0.0
        changes: Floats = np.zeros((size, self.joint.n)) if cheap else -Z
        if cheap:
            changes[:p], changes[p:] = self.x.columns() * (2 * self._bend - self._tilt), -Z
        changes = self.x.leverage_changes(changes)
        out, moved = np.zeros((size, size)), slice(size - len(changes), size)
        factor = 0.5 if self.method.restriction == "determinant" else self.u / self.c**2 / 2
        out[p:, moved] = (Z * factor) @ changes.T
        if self.method.pseudo:
            out[:p, moved] = self.x.tdot(changes * (self._pull / self.c**2)).T
        return out

    def covariance(self) -> Floats:
        """Return the inverse of the whitened information."""
        information = self.jacobian() if self.method.power else self._expected_information()
        if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min(initial=1) < _SINGULAR:
            return np.full_like(information, np.nan)
        return np.linalg.inv(information)

    def _expected_information(self) -> Floats:
        """Under "reml" it is that of exact REML."""
        p, rate, zero = self.joint.p, self.rate, np.zeros(self.joint.n)
        tilt = self._tilt if self.method.pseudo else zero
        cross = self.b * tilt * rate / 2
        information = self._assemble(self.weights + self.b * tilt**2 / 2, cross, cross, self.b * rate**2 / 2)
        if self.method.restriction == "determinant" and len(Z := self.z.columns() * rate):
            information[p:, p:] -= Z @ self.x.leverage_changes(Z).T / 2
        return information

    def sandwich_root(self, slack: Floats | float, z_slack: Floats | float) -> Floats:
        """Return a root of the whitened sandwich, with each submodel's squared scores divided by its slack."""
        in_eta, in_phi = self._row_scores
        in_eta, in_xi = in_eta / np.sqrt(slack), in_phi * self.rate / np.sqrt(z_slack)
        cross = in_eta * in_xi
        values, vectors = np.linalg.eigh(self._assemble(in_eta**2, cross, cross, in_xi**2))
        return np.linalg.solve(self.jacobian(), vectors * np.sqrt(np.maximum(values, 0)))

    def case_steps(self) -> Floats:
        """Return each row's whitened score over the Jacobian, as a column."""
        in_eta, in_phi = self._row_scores
        scores = np.vstack([self.x.columns() * in_eta, self.z.columns() * (in_phi * self.rate)])
        return np.linalg.solve(self.jacobian(), scores)

    def root(self) -> Floats:
        """Return the matrix that takes a step in whitened coordinates to one in the coefficients."""
        p, out = self.joint.p, np.zeros((len(self.theta),) * 2)
        out[:p, :p], out[p:, p:] = self.x.root, self.z.root
        return out

    @cached_property
    def rounding(self) -> Floats:
        """The rounding error in each row's u."""
        local, X = self.local, self.joint.block.X
        size = np.abs(local.eta).max() if X.cells else np.abs(self.alpha) @ np.abs(X.numeric)
        spread = np.sqrt(self.joint.block.weigh(1 / local.variance) / self.phi)
        error = (np.abs(local.mu) + np.abs(local.mu_eta) * size) * spread
        if not self.method.pseudo and self._tilt.any():  # a deviance is a difference of larger terms
            error += (local.mu * spread) ** 2
        return EPS * error
