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
    """Return the probability that each row comes from each component of a mixture, given its response.

    Parameters
    ----------
    object
        A result of `betamix`.
    newdata
        Other rows than those of the fit. They need the response, and the `ID` if the fit has one.

    Returns
    -------
    DataFrame
        It has a column for each component. A row with a missing value gives NaN.

    References
    ----------
    Grün, Kosmidis and Zeileis (2012); `posterior` for a `betamix` in R's package betareg.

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
    """Return the most probable component of each row of a mixture.

    Parameters
    ----------
    object
        A result of `betamix`.
    newdata
        Other rows than those of the fit, as in `posterior`.

    Returns
    -------
    Series
        The number of each row's component, counted from 1. A row with a missing value gives NaN.

    References
    ----------
    Grün, Kosmidis and Zeileis (2012); `clusters` for a `betamix` in R's package betareg.
    """
    return _mixture(object, "clusters").clusters(newdata)


@public
def ICL(object: BetaMixture) -> float:
    """Return the BIC of a mixture plus a penalty for the rows whose component is unsure.

    Parameters
    ----------
    object
        A result of `betamix`.

    Returns
    -------
    float
        The BIC less twice the sum of the log probabilities of each unit's most probable component. Lower is better.

    References
    ----------
    Biernacki, Celeux and Govaert (2000); `ICL` in R's package flexmix.
    """
    return _mixture(object, "ICL").ICL()
