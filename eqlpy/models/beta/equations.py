"""What each row contributes to a beta regression. Derivatives are by the predictors η of μ and ζ of φ."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats, Ints
from eqlpy.families import Link
from eqlpy.families.stirling import tetragamma_remainder
from eqlpy.matrix import ModelMatrix
from eqlpy.models.beta.distribution import Beta, share_means
from eqlpy.parallel import cached
from eqlpy.solver.equations import Sums
from eqlpy.solver.rows import Block, pieces

_NARROW = 4  # columns of Z that are cheap to expand for all rows at once


class Links(NamedTuple):
    """The two links, and the likelihood equations under them. The value omits a constant."""

    mean: Link
    precision: Link

    @property
    def frequency_weights(self) -> bool:
        return True

    def sums(self, theta: Floats, block: Block) -> Sums | None:
        if not (local := BetaLocal(self, theta, block)).valid():
            return None
        informations = map(local.block.sum_pairs, (local.observed(), local.expected))
        return Sums(
            float(block.total(local.kernel())), local.block.sum_scores(*local.scores()), *informations
        )

    def scores(self, theta: Floats, block: Block) -> Floats:
        local = BetaLocal(self, theta, block)
        return local.block.case_scores(*local.scores())


class Pairs(NamedTuple):
    """A symmetric 2 × 2 matrix for each row: its entries for (η, η), (η, ζ) and (ζ, ζ)."""

    mean: Floats
    mixed: Floats
    precision: Floats


@dataclass(frozen=True)
class BetaBlock(Block):
    """Rows with a second matrix and offset, for the precision. θ is the coefficients of X and then of Z."""

    Z: ModelMatrix = field(kw_only=True)
    z_offset: Floats | None = field(kw_only=True)

    @classmethod
    def of(cls, mean: Block, Z: ModelMatrix, z_offset: Floats | None) -> BetaBlock:
        return cls(mean.X, mean.y, mean.labels, mean.weights, mean.offset, Z=Z, z_offset=z_offset)

    def take(self, rows: slice | Ints) -> BetaBlock:
        z_offset = None if self.z_offset is None else self.z_offset[rows]
        return self.of(super().take(rows), self.Z.take(rows), z_offset)

    def precision_part(self) -> Block:
        return Block(self.Z, self.y, self.labels, self.weights, self.z_offset)

    def case_scores(self, by_eta: Floats, by_zeta: Floats) -> Floats:
        return np.hstack([self.X.toarray() * by_eta[:, None], self.Z.toarray() * by_zeta[:, None]])

    def sum_scores(self, by_eta: Floats, by_zeta: Floats) -> Floats:
        parts = ((self.X, by_eta), (self.Z, by_zeta))
        return np.concatenate([matrix.tdot(self.weigh(values)[None])[0] for matrix, values in parts])

    def sum_pairs(self, pairs: Pairs) -> Floats:
        """Carry each row's matrix for (η, ζ) over to θ, and add them up."""
        mean, mixed, precision = map(self.weigh, pairs)
        p, q = self.X.shape[1], self.Z.shape[1]
        out = np.zeros((p + q, p + q))
        out[:p, :p], out[p:, p:] = self.X.gram(mean[None])[0], self.Z.gram(precision[None])[0]
        for part in pieces(len(self.y), p + q) if q > _NARROW else [slice(None)] * bool(q):
            out[p:, :p] += self.X.take(part).tdot(self.Z.take(part).dense().numeric * mixed[part])
        out[:p, p:] = out[p:, :p].T
        return out

    def spread(self, covariance: Floats) -> Pairs:
        """Return the covariance of (η, ζ) in each row, given that of θ."""
        p, out = self.X.shape[1], np.empty((3, len(self.y)))
        for part in pieces(len(self.y), len(covariance)):
            x, z = (matrix.take(part).dense().numeric for matrix in (self.X, self.Z))
            products = covariance[:, :p] @ x
            for row, left, right in zip(
                out, (x, z, z), (products[:p], products[p:], covariance[p:, p:] @ z), strict=True
            ):
                row[part] = np.einsum("ji,ji->i", left, right)
        return Pairs(*out)


class BetaLocal:
    """A block's rows at θ. Nothing here is weighted."""

    def __init__(self, links: Links, theta: Floats, block: Block) -> None:
        assert isinstance(block, BetaBlock)
        self.links, self.block = links, block
        p = block.X.shape[1]
        self.eta, zeta = block.predictor(theta[:p]), block.precision_part().predictor(theta[p:])
        self.zeta = zeta[:1] if len(zeta) and zeta.min() == zeta.max() else zeta
        mu, nu, self.mu_eta = share_means(links.mean, self.eta)
        phi, self.phi_zeta = links.precision.means(self.zeta)
        self.law = Beta(mu, nu, phi)

    def valid(self) -> bool:
        law = self.law
        admitted = self.links.mean.admits(self.eta) and self.links.precision.admits(self.zeta)
        return bool(admitted and law.mu.min() > 0 and law.nu.min() > 0 and law.phi.min() > 0)

    @cached
    def _log_ratios(self) -> tuple[Floats, Floats]:
        return self.law.log_ratios(self.block.y)

    def kernel(self) -> Floats:
        """Return the log-likelihood plus log y(1 − y), which no parameter changes."""
        return self.law.kernel(*self._log_ratios)

    @cached
    def departures(self) -> tuple[Floats, Floats]:
        """logit y less its expectation, and the score for φ."""
        (lower, upper), (of_a, of_b, of_phi) = self._log_ratios, self.law.remainders
        lower, upper = lower - of_a.digamma, upper - of_b.digamma
        return lower - upper, self.law.mu * lower + self.law.nu * upper + of_phi.digamma

    def scores(self) -> tuple[Floats, Floats]:
        return self.law.phi * self.mu_eta * self.departures[0], self.phi_zeta * self.departures[1]

    @cached
    def expected(self) -> Pairs:
        """The expected information."""
        mean, mixed, precision = self.law.information()
        return Pairs(mean * self.mu_eta**2, mixed * self.mu_eta * self.phi_zeta, precision * self.phi_zeta**2)

    def second_derivatives(self) -> tuple[Floats, Floats]:
        """Return those of μ by η and of φ by ζ."""
        return (
            self.mu_eta * self.links.mean.bend(self.eta, self.law.mu),
            self.phi_zeta * self.links.precision.bend(self.zeta, self.law.phi),
        )

    def observed(self) -> Pairs:
        """Return the observed information."""
        (logit, by_phi), (mu_bend, phi_bend) = self.departures, self.second_derivatives()
        return Pairs(
            self.expected.mean - logit * self.law.phi * mu_bend,
            self.expected.mixed - logit * self.mu_eta * self.phi_zeta,
            self.expected.precision - by_phi * phi_bend,
        )

    def adjustments(self, covariance: Floats) -> tuple[Floats, Floats]:
        """Return what removes the first-order bias when added to the scores (Firth 1993).

        Each of c = a, b and φ adds ½ [ψ₂(c) var c + ψ₁(c) tr(covariance × Hessian of c)] ∇c, and φ with a
        minus. The leading terms of ψ₁ and ψ₂ are summed by hand for ζ, where they nearly cancel.
        """
        law, spread = self.law, self.block.spread(covariance)
        (mu_bend, phi_bend), slope = self.second_derivatives(), law.phi * self.mu_eta
        trace_phi = phi_bend * spread.precision
        trace_mu = law.phi * mu_bend * spread.mean + 2 * self.mu_eta * self.phi_zeta * spread.mixed
        leading, rest = [], []
        shapes = ((law.a, 1, law.mu), (law.b, -1, law.nu), (law.phi, 0, np.ones(1)))
        for (c, sign, share), remainders in zip(shapes, law.remainders, strict=True):
            by_eta, by_zeta = sign * slope, share * self.phi_zeta
            variance = (
                by_eta * (by_eta * spread.mean + 2 * by_zeta * spread.mixed) + by_zeta**2 * spread.precision
            )
            trace = sign * trace_mu + share * trace_phi
            leading.append((trace - variance / c) / c)
            rest.append(tetragamma_remainder(c) * variance + remainders.trigamma * trace)
        by_phi = (
            law.mu * rest[0] + law.nu * rest[1] - rest[2] - self.mu_eta**2 * spread.mean / (law.mu * law.nu)
        )
        return 0.5 * slope * (leading[0] - leading[1] + rest[0] - rest[1]), 0.5 * self.phi_zeta * by_phi
