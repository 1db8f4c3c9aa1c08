"""Where a beta regression starts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.models.beta.distribution import share_means
from eqlpy.models.beta.equations import BetaBlock, Links
from eqlpy.solver.batch import Basis
from eqlpy.solver.rows import Block

_SHRINK = 0.2  # of the way to their mean, which takes shares clear of 0 and 1
_LEAST_PHI, _MOST_PHI = 0.5, 1e30  # the moment estimate can be negative, or infinite


def _regress(basis: Basis, block: Block, values: Floats) -> Floats:
    """Return the least-squares coordinates of `values`, for a block that is in the basis."""
    sums = block.X.tdot(block.weigh(block.remove_offset(values))[None])[0]
    return basis.triangle.covariance() @ sums if basis.rotation is None else sums


def _mean_targets(links: Links, block: Block) -> Iterator[Floats]:
    """Yield values of η to regress on, from the closest to the data to the safest."""
    y, link = block.y, links.mean
    centre = block.total(y) / block.prior_weights.sum()
    yield link.predictor(y)  # Ferrari and Cribari-Neto (2004); poor if some y are very near 0 or 1
    yield link.predictor((1 - _SHRINK) * y + _SHRINK * centre)
    level = link.predictor(np.full(len(y), centre))
    yield level
    if block.offset is not None:
        yield level + block.offset - block.offset.max()


def _precision_starts(links: Links, basis: Basis, block: Block, phi: float) -> Iterator[Floats]:
    level = links.precision.predictor(np.full(len(block.y), phi))
    yield _regress(basis, block, level)
    if block.offset is not None:
        yield _regress(basis, block, level + block.offset - block.offset.min())


def starts(links: Links, bases: tuple[Basis, Basis], block: BetaBlock) -> Iterator[Floats]:
    """Yield values of θ to try: least squares for the mean, and the moment estimate of a constant precision."""
    for target in _mean_targets(links, block):
        beta = _regress(bases[0], block, target)
        mu, nu, _ = share_means(links.mean, block.predictor(beta))
        if mu.min() > 0 and nu.min() > 0:
            ratio = float(block.total(mu * nu) / block.total((block.y - mu) ** 2))
            phi = min(max(ratio - 1, _LEAST_PHI), _MOST_PHI)
            for delta in _precision_starts(links, bases[1], block.precision_part(), phi):
                yield np.concatenate([beta, delta])
