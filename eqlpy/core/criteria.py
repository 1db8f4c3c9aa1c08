"""Information criteria, from a model's size and its misfit (Thaler 2009, section 3.2.3)."""

from __future__ import annotations

from typing import Any

import numpy as np


def small_sample_penalty(n: int, parameters: Any, k: float = 2) -> Any:
    """Return Hurvich and Tsai's replacement for `k` × parameters; infinite where n is too small for it."""
    spare = np.asarray(n - parameters - 1)
    return np.where(spare > 0, k * n * parameters / np.maximum(spare, 1), np.inf)


@np.errstate(all="ignore")
def normal_misfit(deviance: Any, n: int, scale: float = 0) -> Any:
    """Return −2 log-likelihood of a normal model but for a constant. A `scale` of 0 is an unknown variance."""
    return deviance / scale - n if scale else n * np.log(np.maximum(deviance, 0) / n)


def eql_aicc(deviance: Any, n: int, rank: Any, k: float = 2) -> Any:
    """Return eq. 3.41, with φ = D/n, which maximises the extended quasi-likelihood and counts as a parameter."""
    with np.errstate(invalid="ignore"):
        return normal_misfit(deviance, n) + n + small_sample_penalty(n, rank + 1, k)


def mallows_cp(misfit: Any, rank: int, full_misfit: Any, full_rank: int, n: int) -> Any:
    """Return eq. 3.39 for Pearson statistics, or eq. 3.40 for deviances."""
    return (n - full_rank) * misfit / full_misfit + 2 * rank - n
