"""R's functions for a mixture. Each calls the method of the same name."""

from __future__ import annotations

import pandas as pd

from eqlpy.arguments import public
from eqlpy.arrays import Data
from eqlpy.errors import ArgumentError
from eqlpy.models.beta.mixture.result import BetaMixture


def _mixture(result: object, purpose: str) -> BetaMixture:
    if not isinstance(result, BetaMixture):
        raise ArgumentError(f"{purpose} needs a result of betamix, not a {type(result).__name__}.")
    return result


@public
def posterior(object: BetaMixture, newdata: Data = None) -> pd.DataFrame:
    """Return the probability that each row comes from each component; see `BetaMixture.posterior`.

    Examples
    --------
    >>> from eqlpy import betamix, datasets
    >>> fit = betamix("y ~ x", datasets.load("simulated_mixed_shares"), cluster="start")
    >>> posterior(fit, {"x": [0], "y": [0.5]}).round(2).to_numpy().tolist()
    [[0.3, 0.7]]
    """
    return _mixture(object, "posterior").posterior(newdata)


@public
def clusters(object: BetaMixture, newdata: Data = None) -> pd.Series:
    """Return the most probable component of each row, counted from 1; see `BetaMixture.clusters`."""
    return _mixture(object, "clusters").clusters(newdata)


@public
def ICL(object: BetaMixture) -> float:
    """Return the BIC of a mixture plus a penalty for its unsure clusters; see `BetaMixture.ICL`."""
    return _mixture(object, "ICL").ICL()
