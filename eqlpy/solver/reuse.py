"""What fits at some points of a profile tell of the fit at another."""

from __future__ import annotations

import numpy as np

from eqlpy.arrays import Floats, Ints

_CELLS = 2**22  # of all remembered matrices
_NODES, _APART = 4, 0.05  # a cubic; nodes closer than this share of their distance would magnify rounding
_CLOSE, _MAGNIFIED = 0.02, 3  # one matrix serves this near, relatively; a greater Σ|weights| is extrapolation


def lagrange_weights(nodes: Floats, at: Floats) -> Floats:
    """Return the weights that interpolate through each row of `nodes` at the matching entry of `at`."""
    own = np.eye(nodes.shape[1], dtype=bool)
    gaps = np.where(own, 1, nodes[:, :, None] - nodes[:, None, :])
    return np.where(own, 1, (at[:, None] - nodes)[:, None, :] / gaps).prod(axis=2)


def neighbours(points: Floats, point: Floats, most: int = _NODES) -> tuple[Ints, Floats]:
    """Return the rows of `points` to interpolate from, the nearest first, and their weights at `point`.

    With several parameters that is the nearest alone.
    """
    distance = np.linalg.norm(points - point, axis=1)
    order = np.argsort(distance, kind="stable")
    if len(point) > 1 or distance[order[0]] == 0:
        return order[:1], np.ones(1)
    x, chosen = points[:, 0], [order[0]]
    for i in order[1:]:
        if len(chosen) < most and np.abs(x[chosen] - x[i]).min() > _APART * distance[i]:
            chosen.append(i)
    return np.array(chosen), lagrange_weights(x[None, chosen], point)[0]


class InformationMemory:
    """The information matrices of earlier fits, from which those of later ones are interpolated."""

    def __init__(self) -> None:
        self.known: dict[tuple[float, ...], Floats] = {}

    def remember(self, point: Floats, information: Floats) -> None:
        self.known[tuple(point)] = information.copy()
        if len(self.known) > max(_CELLS // information.size, _NODES):
            del self.known[next(iter(self.known))]

    def guess(self, point: Floats) -> Floats | None:
        """Return a matrix for `point`, if it lies close to a known one or among several."""
        if not self.known:
            return None
        points, matrices = np.array(list(self.known)), list(self.known.values())
        chosen, weights = neighbours(points, point)
        close = np.all(np.abs(points[chosen[0]] - point) <= _CLOSE * np.abs(point))
        if not close and (len(chosen) < _NODES or np.abs(weights).sum() > _MAGNIFIED):
            return None
        # The entries grow exponentially with a power, so the diagonal is interpolated on the log scale.
        near = np.array([matrices[i] for i in chosen])
        roots = np.sqrt(np.einsum("gii->gi", near))
        root = np.exp(weights @ np.log(roots))
        return np.tensordot(weights, near / roots[:, :, None] / roots[:, None], 1) * np.outer(root, root)
