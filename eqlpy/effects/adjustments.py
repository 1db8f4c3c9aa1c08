"""P values and critical values that allow for a family of comparisons."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from eqlpy.arrays import Floats
from eqlpy.core.interval_table import two_sided_quantile
from eqlpy.errors import InputError
from eqlpy.inference.studentized_range import ptukey, qtukey

STEPWISE = ("holm", "hochberg", "fdr", "BH", "BY")  # these have no intervals, and take Bonferroni's
ADJUSTMENTS = ("tukey", "sidak", "bonferroni", "scheffe", "dunnettx", "mvt", "none", *STEPWISE)
_MOST_JOINT = 1000
_DIRECTIONS, _BINS = 2**17, 1000


def _stepwise(p: Floats, method: str) -> Floats:
    """Adjust as Holm (1979), Hochberg (1988), Benjamini and Hochberg (1995) or Benjamini and Yekutieli (2001) do."""
    order, ranks = np.argsort(p), np.arange(1, len(p) + 1)
    factors = ranks[::-1] if method in ("holm", "hochberg") else len(p) / ranks
    scaled = p[order] * factors * (np.sum(1 / ranks) if method == "BY" else 1)
    scaled = np.maximum.accumulate(scaled) if method == "holm" else np.minimum.accumulate(scaled[::-1])[::-1]
    return np.minimum(scaled, 1)[np.argsort(order)]


class Comparisons:
    """A family of `size` statistics on `df` degrees of freedom. `root` gives a root of their covariance."""

    def __init__(self, method: str, size: int, df: float, root: Callable[[], Floats]) -> None:
        self.method, self.size, self.df, self._root = method if size > 1 else "none", size, df, root

    @property
    def means(self) -> float:
        """The number of means that have so many pairs."""
        return (1 + (1 + 8 * self.size) ** 0.5) / 2

    @cached_property
    def _loadings(self) -> Floats:
        """The statistics as combinations of as few independent ones as will do."""
        root = self._root()
        vectors, values, _ = np.linalg.svd(root / np.linalg.norm(root, axis=1)[:, None], full_matrices=False)
        return (vectors * values)[:, values > 1e-7 * values[0]]

    @property
    def rank(self) -> int:
        return self._loadings.shape[1]

    @cached_property
    def _reaches(self) -> tuple[Floats, Floats]:
        """The distribution of the largest statistic per unit of radius, over a fixed, even set of directions."""
        if self.size > _MOST_JOINT:
            raise InputError(f'adjust="mvt" takes up to {_MOST_JOINT:,} estimates. Use adjust="sidak".')
        points, reaches = scipy.stats.qmc.Sobol(self.rank, seed=0), []
        for _ in range(32):
            normal = scipy.special.ndtri(np.maximum(points.random(_DIRECTIONS // 32), 1e-12))
            reaches.append(np.abs(normal @ self._loadings.T).max(axis=1) / np.linalg.norm(normal, axis=1))
        reach = np.concatenate(reaches)
        bins = (reach * _BINS).astype(np.intp)
        counts = np.bincount(bins)
        return np.bincount(bins, reach)[counts > 0] / counts[counts > 0], counts[counts > 0] / len(reach)

    def _beyond_radius(self, radius: Floats) -> Floats:
        if np.isinf(self.df):
            return scipy.special.chdtrc(self.rank, radius**2)
        return scipy.special.fdtrc(self.rank, self.df, radius**2 / self.rank)

    @np.errstate(divide="ignore")
    def p_values(self, t: Floats) -> Floats:
        """Return the two-sided p values."""
        t, method = np.abs(t), self.method
        alone = 2 * (scipy.special.ndtr(-t) if np.isinf(self.df) else scipy.special.stdtr(self.df, -t))
        independent = -np.expm1(self.size * np.log1p(-alone))
        if method in STEPWISE:
            return _stepwise(alone, method)
        if method == "scheffe":
            return self._beyond_radius(t)
        if method == "mvt":  # the spherical-radial form of Genz and Bretz (2009), within Šidák's bound
            reach, shares = self._reaches
            return np.clip(self._beyond_radius(t[:, None] / reach) @ shares, alone, independent)
        if method in ("tukey", "dunnettx"):
            ranged = ptukey(np.sqrt(2) * t, self.means, self.df, lower_tail=False)
            # R's approximation to Dunnett's law lies between those of Tukey and of Šidák.
            return ranged if method == "tukey" else ranged + (independent - ranged) / self.size
        return {"none": alone, "sidak": independent, "bonferroni": np.minimum(self.size * alone, 1)}[method]

    def critical(self, level: float) -> float:
        """Return the half-width of the intervals, in standard errors."""
        if self.method == "tukey":
            return float(qtukey(level, self.means, self.df)) / np.sqrt(2)
        if self.method in ("none", "sidak"):
            return two_sided_quantile(level ** (1 if self.method == "none" else 1 / self.size), self.df)
        high = two_sided_quantile(1 - (1 - level) / self.size, self.df)
        if self.method in ("bonferroni", *STEPWISE):
            return high

        def excess(t: float) -> float:
            return self.p_values(np.array([t]))[0] - (1 - level)

        while excess(high) > 0:
            high *= 2
        return scipy.optimize.brentq(excess, 0, high, xtol=1e-12)


def describe(method: str, families: list[Comparisons], counted: str) -> str:
    """Say, in R's words, how some families of ``"tests"`` or ``"estimates"`` were adjusted."""
    if method == "scheffe":
        ranks = {each.rank for each in families}
        return f"scheffe method with rank {ranks.pop() if len(ranks) == 1 else '(varies)'}"
    same, first = len({each.size for each in families}) == 1, families[0]
    if method == "tukey":
        of = f"comparing a family of {first.means:.3g} estimates" if same else "varying family sizes"
    else:
        of = f"{first.size} {counted}" if same else f"varying numbers of {counted}"
    return f"{method} method for {of}"
