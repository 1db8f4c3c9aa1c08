"""The beta distribution by its mean μ and precision φ (Ferrari and Cribari-Neto 2004)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.families.links import Cauchit, Cloglog, Link, Log, Logit, Loglog, Probit, ShareLink
from eqlpy.families.stirling import Remainders, remainders
from eqlpy.parallel import cached

# Under the mirror of a link, −η gives 1 − μ.
_MIRRORS: dict[type[Link], type[ShareLink]] = {
    Logit: Logit,
    Probit: Probit,
    Cauchit: Cauchit,
    Cloglog: Loglog,
    Loglog: Cloglog,
}
_SHARP = 1e3  # the precision from which log(y/μ) needs more than its absolute accuracy


def share_means(link: Link, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """Return μ, 1 − μ and dμ/dη, each to full relative accuracy, for a link that does not clamp."""
    if isinstance(link, Logit):
        eta = np.clip(eta, -700, 700)
    mu, slope = link.distribution(eta) if isinstance(link, ShareLink) else link.means(eta)
    if not mu.max(initial=0) > 0.999:
        return mu, 1 - mu, slope
    if mirror := _MIRRORS.get(type(link)):
        return mu, mirror("", clamp=False).distribution(-eta)[0], slope
    return mu, -np.expm1(eta) if isinstance(link, Log) else 1 - mu, slope


@dataclass(frozen=True, eq=False)
class Beta:
    """A beta law for each row, with shapes a = μφ and b = νφ, where ν = 1 − μ. One φ may serve all."""

    mu: Floats
    nu: Floats
    phi: Floats

    @cached
    def a(self) -> Floats:
        return self.mu * self.phi

    @cached
    def b(self) -> Floats:
        return self.nu * self.phi

    @cached
    def remainders(self) -> tuple[Remainders, Remainders, Remainders]:
        """Those of a, b and φ."""
        return remainders(self.a), remainders(self.b), remainders(self.phi)

    @property
    def mean(self) -> Floats:
        return self.mu

    @property
    def variance(self) -> Floats:
        return self.mu * self.nu / (1 + self.phi)

    @cached
    def logit_variance(self) -> Floats:
        """The variance of logit y, which is ψ₁(a) + ψ₁(b)."""
        return self.remainders[0].trigamma + self.remainders[1].trigamma + 1 / (self.a * self.nu)

    def information(self) -> tuple[Floats, Floats, Floats]:
        """Return the expected information for (μ, μ), (μ, φ) and (φ, φ)."""
        of_a, of_b, of_phi = (part.trigamma for part in self.remainders)
        left, right = self.mu * of_a, self.nu * of_b
        mixed = self.phi * (left - right)
        return self.phi**2 * self.logit_variance, mixed, self.mu * left + self.nu * right - of_phi

    def residual(self, y: Floats) -> Floats:
        """Return y − μ, in a form that keeps its digits near 1 too."""
        return y * self.nu - (1 - y) * self.mu

    def log_ratios(self, y: Floats) -> tuple[Floats, Floats]:
        """Return log(y/μ) and log((1 − y)/ν)."""
        lower, upper = np.log(y / self.mu), np.log((1 - y) / self.nu)
        if self.phi.max(initial=0) > _SHARP:
            residual = self.residual(y)
            np.log1p(residual / self.mu, out=lower, where=lower > -0.5)
            np.log1p(-residual / self.nu, out=upper, where=upper > -0.5)
        return lower, upper

    def kernel(self, lower: Floats, upper: Floats) -> Floats:
        """Return the log density of logit y, from the `log_ratios`."""
        of_a, of_b, of_phi = (part.log_gamma for part in self.remainders)
        spread = 0.5 * np.log(self.a * self.nu / (2 * np.pi))
        return self.a * lower + self.b * upper + spread + (of_phi - of_a - of_b)

    def log_density(self, y: Floats) -> Floats:
        """Return the log density at y strictly between 0 and 1."""
        return self.kernel(*self.log_ratios(y)) - np.log(y * (1 - y))

    def density(self, y: Floats) -> Floats:
        """Return the density anywhere; at an end, its limit."""
        shape, other = np.where(y == 0, self.a, self.b), np.where(y == 0, self.b, self.a)
        at_end = np.select([shape < 1, shape == 1], [np.inf, other], 0)
        cases = [np.isnan(shape), (y < 0) | (y > 1), (y == 0) | (y == 1)]
        return np.select(cases, [np.nan, 0, at_end], np.exp(self.log_density(y)))

    def probability(self, y: Floats) -> Floats:
        return scipy.special.betainc(self.a, self.b, np.clip(y, 0, 1))

    def quantile(self, p: Floats) -> Floats:
        return scipy.special.betaincinv(self.a, self.b, p)

    def normal_scores(self, y: Floats) -> Floats:
        """Return Φ⁻¹(F(y)), from the nearer tail, and finite even where that tail underflows."""
        tail = self.probability(y)
        high = tail > 0.999
        tail[high] = scipy.special.betaincc(self.a[high], self.b[high], y[high])
        scores = scipy.special.ndtri(tail)
        if (far := tail < 1e-300).any():  # there the tail of logit y is its density over the log slope
            log_tail = self.kernel(*self.log_ratios(y)) - np.log(self.phi * np.abs(self.residual(y)))
            scores[far] = scipy.special.ndtri_exp(log_tail[far])
        return np.where(high, -scores, scores)

    def draw(self, generator: np.random.Generator) -> Floats:
        """Return a response for each row. One that rounds to 0 or 1 is moved just inside."""
        return np.clip(generator.beta(self.a, self.b), np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
