"""The value of a predictor at which the mean takes a given value, as ``dose.p`` of R's MASS."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqlpy.arguments import as_floats, public
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.interval_table import Picked, positions_of
from eqlpy.display.anova import PrintedTable
from eqlpy.display.numbers import format_together
from eqlpy.errors import InputError, warn


@public
def dose_p(obj: Fit, cf: Picked = (0, 1), p: ArrayLike = 0.5, *, vcov: Covariance = None) -> pd.DataFrame:
    """Return the dose x at which the line a + b x gives the mean `p`, with its error by the delta method.

    Parameters
    ----------
    obj
        A fit, usually a binomial one.
    cf
        The intercept a and the slope b, by name or by position from 0.
    p
        One mean or several.
    vcov
        As in `GlmFit.summary`.

    Returns
    -------
    DataFrame
        ``Dose`` and ``SE``, with a row for each mean.

    Examples
    --------
    >>> from eqlpy import binomial, datasets, glm
    >>> dose_p(glm("fail ~ temp", binomial, datasets.load("challenger")))
                 Dose      SE
    p = 0.5: 64.79464 2.80903
    """
    fit = as_fit(obj, "dose_p")
    estimates, link = fit.estimates("mean"), fit.parts[0].link
    chosen, p = positions_of(cf, list(estimates.index), "cf"), as_floats(p, "p").ravel()
    line = estimates.iloc[chosen]
    if len(chosen) != 2 or chosen[0] == chosen[1] or line.isna().any():
        raise InputError("cf must be two coefficients that are not aliased: the intercept, then the slope.")
    by_position = not isinstance(np.asarray(cf, dtype=object).flat[0], str)
    if by_position and chosen[0]:
        warn(
            f"cf counts from 0, unlike R's, so the intercept is {line.index[0]} and the slope is {line.index[1]}. "
            "Give cf as names to be sure."
        )
    with np.errstate(all="ignore"):
        dose = (link.linkfun(p) - line.iloc[0]) / line.iloc[1]
    if not (len(p) and np.isfinite(dose).all() and fit.law().variance.admits(p)):
        raise InputError(
            f"p must hold means that the {fit.about().family} family reaches at a finite dose, not {p.tolist()}."
        )
    gradient = np.column_stack([np.ones(len(p)), dose]) / line.iloc[1]
    error = np.linalg.norm(gradient @ fit.covariance_root(vcov)[chosen], axis=1)
    labels = [f"p = {text}:" for text in format_together(p)]
    return PrintedTable.of(pd.DataFrame({"Dose": dose, "SE": error}, labels))
