"""A whole pass over a block in one compiled loop, for a power variance under the log link.

It repeats the commonest case of `local`, and is tested against it. A block with a value out of range is handed back
to `local`.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, cast

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.compiled import flattened, kernels
from eqlpy.families import Family
from eqlpy.families.variances import PowerVariance
from eqlpy.matrix.dense import mirrored
from eqlpy.solver.local import HIGHEST, LOWEST, is_power_log, textbook_deviance
from eqlpy.solver.rows import Block

_NEAR_ROOT = 0.04  # of (1 − θ)(2 − θ), within which the textbook deviance mostly cancels


class FusedSums(NamedTuple):
    """What `Local` would give, summed, with a row for each point. Every mean is valid."""

    pearson: Floats
    deviance: Floats  # 0 unless it was asked for
    score: Floats
    pearson_slope: Floats
    information: Floats  # as `ModelMatrix.cross_products`; empty unless it was asked for


def _adjacent(values: Floats | None) -> Floats:
    return np.zeros(0) if values is None else np.ascontiguousarray(values, float)


def is_fusible(family: Family, block: Block) -> bool:
    return block.X.compiled and is_power_log(family) and kernels() is not None


def fused_sums(
    family: Family,
    block: Block,
    beta: Floats,
    deviance: bool,
    information: Literal["observed", "expected", None],
    lift: Floats | None = None,
) -> FusedSums | None:
    """Return the sums at each row of `beta`, or None where numpy has to find them.

    A `lift` is added to the working residuals in the score.
    """
    if not is_fusible(family, block):
        return None
    X, size, k, effects = block.X, len(beta), len(block.X.numeric), block.X.effects(beta)
    theta = np.ravel(cast(PowerVariance, family.variance).theta) + np.zeros(size)
    rows = map(_adjacent, (block.y, block.weights, block.offset, lift))
    given = *flattened(X.numeric), k, *X.stacked_cells, *rows, theta, effects, LOWEST, HIGHEST

    def run(by_row: Bools, with_powers: bool, kind: str | None) -> list[Floats] | None:
        within = bool(kind) and X.has_compiled_gram()
        weights = np.empty((size * (bool(kind) and not within), len(block.y)))
        totals, products = np.zeros((size, 5)), np.zeros((2 * size, effects.shape[1]))
        out: list[Floats] = [totals, products, weights, np.zeros((size * within, k, k))]
        return out if kernels().power_log(*given, by_row, with_powers, kind == "observed", *out) else None

    # The textbook form is the cheaper only where several points share the logarithms of the responses.
    by_row = deviance & ((size == 1) | (np.abs((1 - theta) * (2 - theta)) < _NEAR_ROOT))
    with_powers = deviance and not by_row.all()
    if (found := run(by_row, with_powers, information)) is None:
        return None
    totals, products, weights, grams = found
    pearson, total, *sums = totals.T
    if with_powers:
        total = np.where(by_row, total, textbook_deviance(theta, *sums))
        if (lost := np.isnan(total)).any():
            if (found := run(lost, False, None)) is None:
                return None
            total[lost] = found[0][lost, 1]
    score, squares = X.of_effects(products[::2]), X.of_effects(products[1::2])
    grams = (
        mirrored(grams)
        if len(grams)
        else X.cross_products(weights)
        if information
        else np.zeros((size, 0, 0))
    )
    return FusedSums(pearson, total, score, -2 * score - theta[:, None] * squares, grams)
