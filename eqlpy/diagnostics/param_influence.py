"""How far each case moves the parameters of a profile."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, public
from eqlpy.arrays import Floats
from eqlpy.core.fit import as_fit
from eqlpy.core.profile import Profile
from eqlpy.core.refits import Refitter
from eqlpy.core.repeat import repeat
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.search.climb import differences, stencil

_STEP = 0.05  # of a finite difference, in standard errors


@np.errstate(all="ignore")
def _one_step_changes(refitter: Refitter, covariance: Floats) -> Floats:
    """Return the full estimate less that without each case, by one Newton step on each deleted profile."""
    h, point = _STEP * np.sqrt(np.diag(covariance)), refitter.point
    values = np.array([refitter.curve.deleted(refitter.block, at) for at in point + stencil(len(point)) * h])
    gradient, curvature = (np.moveaxis(part, -1, 0) for part in differences(values, len(point)))
    concave = np.isfinite(values).all(axis=0)
    concave[concave] = np.linalg.eigvalsh(curvature[concave])[:, 0] > 0
    changes = np.full(gradient.shape, np.nan)
    changes[concave] = -h * np.linalg.solve(curvature[concave], gradient[concave, :, None])[..., 0]
    return changes


@public
def param_influence(
    object: Profile, *, exact: bool = False, n_jobs: int | None = None, verbose: int = 1
) -> pd.DataFrame:
    """Return how far each case moves the parameters of a profile.

    `case_influence` holds the variance function fixed, and measures the effect on the coefficients instead.

    Parameters
    ----------
    object
        A result of `eql`, `tweedie_profile` or `boxcox`. The changes are those of the exact maximum.
    exact
        Estimate again without each case. By default one Newton step stands for each of those refits.
    n_jobs, verbose
        Workers and a progress bar for the exact form.

    Returns
    -------
    DataFrame
        A row for each case. For each parameter, as for R's ``dfbeta``, the estimate less that without the
        case (``theta``), and the same in standard errors (``theta_scaled``). ``flagged`` marks a scaled
        change beyond 2/√n.

    References
    ----------
    The method is eqlpy's own. It applies the exact and one-step case deletion of Weiderer (2004) to a profile.

    Examples
    --------
    >>> from eqlpy import datasets, eql
    >>> e = eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"))
    >>> param_influence(e).head(2).round(3)
       theta  theta_scaled  flagged
    0 -0.017        -0.042    False
    1 -0.024        -0.060    False
    """
    refitter = Refitter.of(as_fit(object, "param_influence", Profile), "param_influence")
    covariance, point, n = object.maximum.covariance, refitter.point, len(refitter.block.y)
    if covariance is None:
        raise InputError(
            "The profile is not smooth at its maximum, so a change has no standard error to go by."
        )
    if as_flag(exact, "exact"):
        deleted = repeat(refitter.without, range(n), n_jobs, verbose)
        changes = np.where(np.isnan(deleted[:, -1:]), np.nan, point - deleted[:, : len(point)])
    else:
        changes = _one_step_changes(refitter, covariance)
    if (lost := np.isnan(changes[:, 0])).any():
        where = name_rows(refitter.block.labels[lost], int(lost.sum()))
        warn(f"The influence of {where} is NaN: the leverage is 1, or there is no maximum without the case.")
    design, block = object.data.all_rows("param_influence")
    whole = np.zeros((len(block.y), len(point)))  # a row of weight zero moves nothing
    whole[block.prior_weights > 0] = changes
    scaled, names = whole / np.sqrt(np.diag(covariance)), object.maximum.names
    columns = zip([*names, *(f"{name}_scaled" for name in names)], [*whole.T, *scaled.T], strict=True)
    series = {name: design.per_row(values) for name, values in columns}
    table = pd.DataFrame({name: values.to_numpy() for name, values in series.items()}, design.padded_index)
    return table.assign(flagged=(table.iloc[:, len(names) :].abs() > 2 / math.sqrt(n)).any(axis=1).to_numpy())
