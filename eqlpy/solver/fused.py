"""A whole pass over a block in one compiled loop, for a power variance under the log link."""

from __future__ import annotations

from typing import Literal, NamedTuple, cast

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.compiled import flattened, kernels
from eqlpy.families import Family
from eqlpy.families.variances import PowerVariance
from eqlpy.solver.local import HIGHEST, LOWEST, is_power_log
from eqlpy.solver.rows import Block

_NONE = np.zeros(0)


class FusedSums(NamedTuple):
    """What `Local` would give, summed, with a row for each point. Every mean is valid."""

    pearson: Floats
    deviance: Floats  # 0 unless it was asked for
    score: Floats
    pearson_slope: Floats
    weights: Floats  # of each row in the information, if that was asked for


def fused_sums(
    family: Family,
    block: Block,
    beta: Floats,
    deviance: bool,
    information: Literal["observed", "expected", None],
) -> FusedSums | None:
    """Return the sums at each row of `beta`, or None where numpy has to find them."""
    X = block.X
    if not (X.compiled and is_power_log(family)) or (module := kernels()) is None:
        return None
    size, effects = len(beta), X.effects(beta)
    theta = np.array(np.broadcast_to(np.ravel(cast(PowerVariance, family.variance).theta), size), dtype=float)
    rows = (
        _NONE if each is None else np.ascontiguousarray(each, float)
        for each in (block.y, block.weights, block.offset)
    )
    totals, products = np.zeros((2, size)), np.zeros((size, 2, effects.shape[1]))
    weights = np.empty((size if information else 0, len(block.y)))
    given = *flattened(X.numeric), len(X.numeric), *X.stacked_cells, *rows, theta, effects
    if not module.power_log(
        *given, LOWEST, HIGHEST, deviance, information == "observed", totals, products, weights
    ):
        return None
    score, squares = X.of_effects(products[:, 0]), X.of_effects(products[:, 1])
    return FusedSums(totals[0], totals[1], score, -2 * score - theta[:, None] * squares, weights)
