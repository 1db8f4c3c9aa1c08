"""The likelihood of a mixture of beta regressions, with its score and its information (Louis 1982)."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.models.beta.equations import BetaBlock, BetaLocal, Links
from eqlpy.parallel import cached
from eqlpy.solver.equations import Iterate, Sums
from eqlpy.solver.rows import Block

FLAT = 1e-8  # the share of the information, had the components been known, below which nothing is left of it
_RIDGE = 1e-12


@np.errstate(all="ignore")
def normalised(logs: Floats) -> tuple[Floats, Floats]:
    """Return the exponentials of each column as shares of their sum, and the logarithm of that sum."""
    top = logs.max(axis=0)
    total = (terms := np.exp(logs - top)).sum(axis=0)
    return terms / total, top + np.log(total)


def log_priors(alpha: Floats, V: Floats) -> Floats:
    logits = alpha @ V
    return logits - normalised(logits)[1]


@dataclass(frozen=True)
class UnitBlock(BetaBlock):
    """Whole units, with dense columns. A unit is the rows that share a component; without `firsts`, one row."""

    V: Floats = field(kw_only=True)  # the concomitant columns × the units
    firsts: Ints | None = field(kw_only=True)  # the first row of each unit
    extra: Floats = field(kw_only=True)  # the log density of logit y under each extra component
    held: Floats | None = field(kw_only=True, default=None)  # posteriors that take the place of the model's

    @property
    def counts(self) -> Floats:
        """How often each unit counts. A weight repeats a row within its unit."""
        return self.prior_weights if self.firsts is None else np.ones(len(self.firsts))

    def to_units(self, values: Floats) -> Floats:
        return values if self.firsts is None else np.add.reduceat(self.weigh(values), self.firsts, axis=-1)

    def to_rows(self, values: Floats) -> Floats:
        if self.firsts is None:
            return values
        return np.repeat(values, np.diff(self.firsts, append=len(self.y)), axis=-1)


class Parameters(NamedTuple):
    """A row of coordinates for each free component, and one of concomitant coordinates for every component."""

    components: Floats
    alpha: Floats


@dataclass(frozen=True, eq=False)
class Mixture:
    """The likelihood equations of `n_free` beta regressions and some `extras`. The value omits a constant.

    θ has the own coordinates of each component in turn, then the `shared` ones, and then the `width` concomitant
    ones of each component but the first. The "expected" information is that of data whose components are known,
    so that a scoring step is a round of EM (Lange 1995).
    """

    links: Links
    shared: Bools
    n_free: int
    extras: tuple[int, ...]
    width: int

    @property
    def frequency_weights(self) -> bool:
        return True

    @property
    def k(self) -> int:
        return self.n_free + len(self.extras)

    @property
    def size(self) -> int:
        return int(self.n_free * (~self.shared).sum() + self.shared.sum()) + (self.k - 1) * self.width

    @cached
    def places(self) -> Ints:
        """Where in θ each free component has its coordinates."""
        n_own, places = int((~self.shared).sum()), np.empty((self.n_free, len(self.shared)), dtype=np.intp)
        places[:, ~self.shared] = np.arange(self.n_free * n_own).reshape(self.n_free, n_own)
        places[:, self.shared] = self.n_free * n_own + np.arange(self.shared.sum())
        return places

    @cached
    def alpha_places(self) -> Ints:
        return np.arange(self.size - (self.k - 1) * self.width, self.size).reshape(self.k - 1, self.width)

    def unpack(self, theta: Floats) -> Parameters:
        return Parameters(theta[self.places], np.vstack([np.zeros(self.width), theta[self.alpha_places]]))

    def pack(self, parameters: Parameters) -> Floats:
        theta = np.empty(self.size)
        theta[self.places] = parameters.components
        theta[self.alpha_places] = parameters.alpha[1:] - parameters.alpha[0]
        return theta

    def only(self, theta: Floats, chosen: Ints) -> tuple[Mixture, Floats]:
        """Return the mixture of the `chosen` components, of which the free ones come first, and its θ."""
        free, (components, alpha) = chosen[chosen < self.n_free], self.unpack(theta)
        extras = tuple(self.extras[j - self.n_free] for j in chosen[len(free) :])
        smaller = replace(self, n_free=len(free), extras=extras)
        return smaller, smaller.pack(Parameters(components[free], alpha[chosen]))

    def sums(self, theta: Floats, block: Block) -> Sums | None:
        local = MixtureLocal(self, theta, block)
        return local.sums() if all(each.valid() for each in local.components) else None

    def scores(self, theta: Floats, block: Block) -> Floats:
        """Return a row for each unit."""
        local = MixtureLocal(self, theta, block)
        scores = local.moments()[0]
        scores[self.alpha_places] -= np.exp(local.log_prior[1:, None]) * local.block.V
        return scores.T

    def prior_sums(self, theta: Floats, block: Block) -> Floats:
        assert isinstance(block, UnitBlock)
        return normalised(self.unpack(theta).alpha @ block.V)[0] @ block.counts


class MixtureLocal:
    """A block's units at θ. Arrays have a row for each component."""

    def __init__(self, mixture: Mixture, theta: Floats, block: Block) -> None:
        assert isinstance(block, UnitBlock)
        self.mixture, self.block, parameters = mixture, block, mixture.unpack(theta)
        self.components = [BetaLocal(mixture.links, own, block) for own in parameters.components]
        self.log_prior = log_priors(parameters.alpha, block.V)

    @cached
    def _mixed(self) -> tuple[Floats, Floats]:
        """The posteriors and the log-likelihood of each unit. Under held ones, what an M step maximises."""
        block = self.block
        logs = block.to_units(
            np.vstack([*(each.kernel() for each in self.components), block.extra[list(self.mixture.extras)]])
        )
        if block.held is None:
            return normalised(logs + self.log_prior)
        logs[self.mixture.n_free :] = 0  # no parameter changes these, and they may be infinite
        return block.held, (block.held * (logs + self.log_prior)).sum(axis=0)

    @property
    def posterior(self) -> Floats:
        return self._mixed[0]

    def moments(self) -> tuple[Floats, Floats]:
        """Return each unit's posterior mean of the score, and the sum of its posterior second moments.

        Both leave out the part of the concomitant score that is the same whatever the component.
        """
        mixture, block = self.mixture, self.block
        mean, second = np.zeros((mixture.size, len(block.counts))), np.zeros((mixture.size,) * 2)
        for j, posterior in enumerate(self.posterior):
            parts = [(mixture.alpha_places[j - 1], block.V)] if j else []
            if j < mixture.n_free:
                by_eta, by_zeta = self.components[j].scores()
                own = np.vstack([block.X.numeric * by_eta, block.Z.numeric * by_zeta])
                parts.append((mixture.places[j], block.to_units(own)))
            at, scores = (np.concatenate(each) for each in zip(*parts, strict=True))
            mean[at] += (weighted := scores * posterior)
            second[np.ix_(at, at)] += (weighted * block.counts) @ scores.T
        return mean, second

    def sums(self) -> Sums:
        mixture, block, counts = self.mixture, self.block, self.block.counts
        prior, (mean, second) = np.exp(self.log_prior[1:]), self.moments()
        score, expected = mean @ counts, np.zeros((mixture.size,) * 2)
        at, spread = mixture.alpha_places.ravel(), (prior[:, None] * block.V).reshape(-1, len(counts))
        score[at] -= spread @ counts
        expected[np.ix_(at, at)] = -(spread * counts) @ spread.T
        for own, share in zip(mixture.alpha_places, prior, strict=True):
            expected[np.ix_(own, own)] += (block.V * (share * counts)) @ block.V.T
        observed = expected.copy()
        for own, local, share in zip(mixture.places, self.components, self.posterior, strict=False):
            weighed = replace(block, weights=block.weigh(block.to_rows(share)))
            observed[np.ix_(own, own)] += weighed.sum_pairs(local.observed())
            expected[np.ix_(own, own)] += weighed.sum_pairs(local.expected)
        if block.held is None:  # not knowing the components loses this much
            observed -= second - (mean * counts) @ mean.T
        return Sums(float(self._mixed[1] @ counts), score, observed, expected)


def curvature(point: Iterate) -> tuple[Floats, Floats]:
    """Return, from the least, the shares of the information that are left in each of some directions, and those.

    A direction is a column, one standard error long had the components been known.
    """
    scale = np.sqrt(np.abs(point.expected.diagonal()))
    scale[scale == 0] = 1
    outer = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(point.expected / outer)
    root = vectors / np.sqrt(np.maximum(values, _RIDGE))
    shares, turned = scipy.linalg.eigh(root.T @ (point.observed / outer) @ root)
    return shares, root @ turned / scale[:, None]
