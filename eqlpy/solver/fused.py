"""A whole pass over a block in one compiled loop, for a power variance under the log link."""

from __future__ import annotations

from typing import Literal, NamedTuple, cast

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.compiled import flattened, kernels
from eqlpy.families import Family
from eqlpy.families.variances import PowerVariance
from eqlpy.matrix import mirrored
from eqlpy.solver.local import HIGHEST, LOWEST, is_power_log, textbook_deviance
from eqlpy.solver.rows import Block

_NONE = np.zeros(0)
_NEAR_ROOT = 0.04  # of (1 − θ)(2 − θ), within which the textbook deviance mostly cancels


class FusedSums(NamedTuple):
    """What `Local` would give, summed, with a row for each point. Every mean is valid."""

    pearson: Floats
    deviance: Floats  # 0 unless it was asked for
    score: Floats
    pearson_slope: Floats
    information: Floats  # as `ModelMatrix.cross_products`; empty unless it was asked for
    weights: Floats  # of each row in that; empty unless they were asked for or needed


def is_fusible(family: Family, block: Block) -> bool:
    return block.X.compiled and is_power_log(family) and kernels() is not None


def fused_sums(
    family: Family,
    block: Block,
    beta: Floats,
    deviance: bool,
    information: Literal["observed", "expected", None],
    with_weights: bool = False,
) -> FusedSums | None:
    """Return the sums at each row of `beta`, or None where numpy has to find them."""
    if not is_fusible(family, block):
        return None
    X, size, k = block.X, len(beta), len(block.X.numeric)
    theta = np.ravel(cast(PowerVariance, family.variance).theta) + np.zeros(size)
    rows = [
        _NONE if each is None else np.ascontiguousarray(each, float)
        for each in (block.y, block.weights, block.offset)
    ]
    given = (
        *flattened(X.numeric),
        k,
        *X.stacked_cells,
        *rows,
        theta,
        (effects := X.effects(beta)),
        LOWEST,
        HIGHEST,
    )

    def run(by_row: Bools, information: str | None, with_weights: bool) -> list[Floats] | None:
        within = bool(information) and X.has_compiled_gram()
        weights = np.empty((size * (with_weights or (bool(information) and not within)), len(block.y)))
        out = [
            np.zeros((4, size)),
            np.zeros((size, 2, effects.shape[1])),
            weights,
            np.zeros((size * within, k, k)),
        ]
        return out if kernels().power_log(*given, by_row, information == "observed", *out) else None

    # A single fit would not win back what the textbook form spends once on the responses.
    by_row = deviance & ((size == 1) | (np.abs((1 - theta) * (2 - theta)) < _NEAR_ROOT))
    if (found := run(by_row, information, with_weights)) is None:
        return None
    (pearson, total, *sums), products, weights, grams = found
    if deviance and not by_row.all():
        total = np.where(by_row, total, textbook_deviance(block, theta, *sums))
        if (lost := np.isnan(total)).any():
            if (found := run(lost, None, False)) is None:
                return None
            total[lost] = found[0][1, lost]
    score, squares = X.of_effects(products[:, 0]), X.of_effects(products[:, 1])
    grams = (
        mirrored(grams)
        if len(grams)
        else X.cross_products(weights)
        if information
        else np.zeros((size, 0, 0))
    )
    return FusedSums(pearson, total, score, -2 * score - theta[:, None] * squares, grams, weights)
