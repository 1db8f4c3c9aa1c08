"""The trend line of a residual plot: Cleveland's (1979) robust locally linear smoother."""

import numpy as np

from eqlpy.arrays import Floats

_SPAN = 2 / 3
_MOST_POINTS = 20_000


def _anchors(x: Floats) -> list[int]:
    """Return the positions to fit at, about a hundredth of the range apart. A line joins them."""
    gap, chosen = 0.01 * (x[-1] - x[0]), [0]
    while x[chosen[-1]] < x[-1]:
        within, following = np.searchsorted(x, [x[chosen[-1]] + gap, x[chosen[-1]]], side="right")
        chosen.append(int(max(within - 1, following)))
    return chosen


def _local_line(x: Floats, y: Floats, trust: Floats, at: int) -> float:
    away = x - x[at]
    distance, size = np.abs(away), min(max(int(_SPAN * len(x) + 1e-7), 2), len(x))
    reach = np.partition(distance, size - 1)[size - 1]
    near = np.minimum(distance / reach, 1) if reach else np.sign(distance)
    weights = 1 - near * near * near
    weights *= weights * weights * trust
    if not weights.any():
        return float(y[at])
    weights /= weights.sum()
    centre, level = weights @ away, weights @ y
    spread = weights @ (away - centre) ** 2
    if np.sqrt(spread) <= 1e-3 * (x[-1] - x[0]):
        return float(level)
    return float(level - centre * (weights @ ((away - centre) * y)) / spread)


def lowess(x: Floats, y: Floats, robust: bool = True) -> tuple[Floats, Floats]:
    """Return the corners of the smooth of finite points, with the defaults of R's ``lowess``.

    Without `robust` it follows the mean, as suits the skewed residuals of counts. Of very many points it
    takes every so many in the order of x.

    >>> lowess(np.arange(5.0), 2 * np.arange(5.0))[1].round(9).tolist()
    [0.0, 2.0, 4.0, 6.0, 8.0]
    """
    order = np.argsort(x, kind="stable")
    if len(x) > _MOST_POINTS:
        order = order[np.linspace(0, len(x) - 1, _MOST_POINTS).astype(int)]
    x, y = x[order], y[order]
    anchors, trust = _anchors(x), np.ones(len(x))
    for _ in range(4 if robust else 1):
        fitted = np.array([_local_line(x, y, trust, at) for at in anchors])
        misses = np.abs(y - np.interp(x, x[anchors], fitted))
        limit = 6 * np.median(misses)
        if limit <= 1e-7 * misses.mean():
            break
        trust = (1 - np.minimum(misses / limit, 1) ** 2) ** 2
    return x[anchors], fitted
