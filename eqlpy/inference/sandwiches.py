"""The covariances of R's sandwich package: for unequal variances, and for clusters."""

from __future__ import annotations

from functools import partial, reduce
from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import as_flag, match_arg, public
from eqlpy.arrays import Floats, Ints
from eqlpy.core.covariance import (
    CLUSTERS,
    NEGATIVE,
    ROBUST,
    SANDWICHES,
    last_weights,
    row_scores,
    sandwiched,
    scales_of,
)
from eqlpy.core.fit import Fit, as_fit
from eqlpy.core.glm import GlmCore
from eqlpy.display.sentences import listed
from eqlpy.errors import InputError, warn
from eqlpy.inference.cluster_sums import scores_of, within_one_cluster
from eqlpy.inference.clusters import read_clusters, renumbered
from eqlpy.solver.factored import FactoredCovariance, require_covariance_room
from eqlpy.solver.rows import Block
from eqlpy.solver.scoring import Solution

HC_TYPES = ("const", "HC", *ROBUST)
_FEW = 30  # clusters


def trusted_fit(result: object, purpose: str) -> Fit:
    """Do as `as_fit`, and warn of a fit whose standard errors mean nothing."""
    fit = as_fit(result, purpose)
    if fit.ending.separated or not fit.ending.converged:
        state = "is separated" if fit.ending.separated else "did not converge"
        warn(f"The fit {fit.formula} {state}, so its standard errors and tests cannot be trusted.")
    elif fit.ending.boundary:
        warn(
            f"The fit {fit.formula} is at the edge of its model, so its standard errors and tests may not hold."
        )
    return fit


def _score_sums(solution: Solution, block: Block) -> Floats:
    weights = last_weights(solution, block)
    return np.array([np.square(row_scores(solution, block)).sum(), weights.sum(), weights @ weights])


def _ones(block: Block) -> Floats:
    return np.ones(len(block.y))


def _constant_variance(fit: GlmCore) -> FactoredCovariance:
    squares, weights, squared_weights = fit.rows.reduce(partial(_score_sums, fit.solution))
    if fit.nobs * squared_weights > (1 + 1e-9) * weights**2:
        warn(
            "type='const' gives the scores of all rows one variance, although their working weights differ. "
            "The covariance that the model implies is vcov(fit)."
        )
    return sandwiched(fit.rows, fit.solution.triangle, _ones).scaled(squares / (fit.df_residual or np.nan))


def _resting_on_one(fit: Fit, codes: Ints) -> str:
    alone = within_one_cluster(fit, codes, "vcovCL")
    if len(alone) > 3:
        return f"{alone[0]}, {alone[1]} and {len(alone) - 2:,} more"
    return listed(alone) if alone else ""


def _caution_of_rows(fit: Fit) -> None:
    if shown := _resting_on_one(fit, np.arange(fit.nobs)):
        warn(
            f"The sandwich errors of {shown} are far too small, since each rests on one row. Merge the rare levels."
        )


def robust_covariance(fit: Fit, type: str) -> FactoredCovariance:
    """Return the covariance of one of the `HC_TYPES`."""
    fit, type = as_fit(fit, "A sandwich"), "HC0" if type == "HC" else type  # which a mixture refuses
    if not isinstance(fit, GlmCore):
        shares = fit.law().weights == "repeat"  # whose sandwiches take no notice of leverages
        if type not in (own := ["HC0", "HC1"] if shares else list(SANDWICHES)):
            raise InputError(f"A {fit.__class__.__name__} has no {type} sandwich. It has {listed(own)}.")
        if shares:
            _caution_of_rows(fit)
    elif type == "const":
        return _constant_variance(fit)
    return fit.factored_covariance(type)


@public
def vcovHC(x: Fit, type: str = "HC3") -> pd.DataFrame:
    """Return a sandwich covariance of the coefficients, which holds in large samples under a wrong variance function.

    Parameters
    ----------
    x
        A fit or a profile. A `dglm` has HC0 to HC3 and a `betareg` HC0 and HC1, each for all its coefficients.
        R has none for these two. They are those of the fit's own `vcov`; see `sandwich` for how that differs.
    type
        ``"HC0"`` or ``"HC"`` is White's sandwich, and ``"HC1"`` that times n/(n − p). ``"HC2"`` and ``"HC3"``
        divide each squared score by 1 − h or its square, for the leverage h. In ``"HC4"``, ``"HC4m"`` and
        ``"HC5"`` that power rises with h. ``"const"`` gives all scores one variance.

    Returns
    -------
    DataFrame
        Without the aliased coefficients.

    Notes
    -----
    In a GLM, each row counts as one independent observation, whatever its weight. You get a warning if a
    coefficient rests on one row, because its error is then far too small. The types that divide by 1 − h are
    refused if a row has a leverage of 1.

    References
    ----------
    Zeileis (2004); ``vcovHC`` of R's sandwich.

    Examples
    --------
    >>> from eqlpy import datasets, lm
    >>> vcovHC(lm("log(cycles) ~ x1", datasets.load("yarn"))).round(4)
                 (Intercept)      x1
    (Intercept)       0.0173  0.0040
    x1                0.0040  0.0287
    """
    fit = trusted_fit(x, "vcovHC")
    return fit.covariance(robust_covariance(fit, match_arg(type, HC_TYPES, "type")), complete=False)


def _labelled(fit: Fit, matrix: Floats) -> pd.DataFrame:
    estimates = fit.estimates()
    kept = np.flatnonzero(estimates.notna())
    return pd.DataFrame(matrix[np.ix_(kept, kept)], estimates.index[kept], estimates.index[kept], copy=False)


@public
def sandwich(x: Fit) -> pd.DataFrame:
    """Return the plain sandwich covariance of the coefficients.

    It equals ``vcovHC(x, "HC0")``, except for a `betareg` fit.

    Parameters
    ----------
    x
        A fit or a profile.

    Returns
    -------
    DataFrame
        A row and a column for each coefficient that is not aliased.

    Notes
    -----
    A `betareg` fit has two sandwiches, which differ even without weights.

    - `sandwich` and `vcovCL` follow R. They take the information behind ``vcov(x)``, which is the expected one
      unless the fit is extended or has ``hessian=True``. A weight multiplies the score of one case, as a sampling
      weight does.
    - `vcovHC` and ``vcov(x, type="HC0")`` take the observed information, which suits a wrong distribution too. A
      weight counts cases, so the errors are those of repeated rows.

    References
    ----------
    ``sandwich`` of R's package of that name (Zeileis 2004).

    Examples
    --------
    >>> from eqlpy import lm
    >>> sandwich(lm("y ~ 1", {"y": [1, 2, 3, 6]})).round(3)
                 (Intercept)
    (Intercept)        0.875
    """
    fit = trusted_fit(x, "sandwich")
    if isinstance(fit, GlmCore):
        return fit.covariance(fit.factored_covariance("HC0"), complete=False)
    matrix = _labelled(fit, scores_of(fit, "sandwich").products(None, 0))
    _caution_of_rows(fit)
    return matrix


def _crossed(first: Ints, second: Ints) -> Ints:
    return renumbered(first * (second.max() + 1) + second)


def _is_indefinite(matrix: Floats) -> bool:
    if not (matrix.size and np.isfinite(matrix).all()):
        return False
    scale = scales_of(matrix)
    return bool(
        scipy.linalg.lapack.dpotrf(matrix / np.outer(scale, scale) + NEGATIVE * np.eye(len(scale)))[1]
    )


def _caution(fit: Fit, name: str, codes: Ints) -> None:
    if (count := codes.max() + 1) < _FEW:
        warn(
            f"{name} makes only {count} clusters. With fewer than about {_FEW}, clustered errors tend to be too "
            f"small. It helps to use t tests, as in coeftest(..., df={count - 1}), and in a GLM type='HC3'."
        )
    if shown := _resting_on_one(fit, codes):
        warn(
            f"The clustered errors of {shown} are too small, since each rests on one cluster of {name}. "
            "Those of slopes that all clusters share still hold."
        )


@public
def vcovCL(
    x: Fit,
    cluster: object = None,
    type: str | None = None,
    cadjust: bool = True,
    multi0: bool = False,
    fix: bool = False,
) -> pd.DataFrame:
    """Return a covariance of the coefficients that allows for any correlation within clusters of rows.

    Parameters
    ----------
    x
        A fit or a profile.
    cluster
        A formula such as ``"~ firm + year"``, a column's name, values for the rows of the table or of the fit,
        or a list or table of several groupings. By default each row is its own cluster.
    type
        ``"HC0"``; ``"HC1"``, which multiplies by (n − 1)/(n − p); or for a GLM ``"HC2"`` or ``"HC3"``, which
        correct each cluster by its block of the hat matrix. As in R that acts on the weighted residuals, so HC3
        is the jackknife only for an unweighted `lm`. The default is HC1 for an `lm`, and as in R HC0
        for all others, `aov` included.
    cadjust
        Multiply by G/(G − 1), for G clusters.
    multi0
        With several groupings, take each row as its own cluster in their intersection, with no adjustment.
    fix
        Set negative eigenvalues to 0. Several groupings can give some, and without `fix` that draws a warning.

    Returns
    -------
    DataFrame
        Without the aliased coefficients.

    Notes
    -----
    Every row of the fit must have a cluster. With fewer than 30 clusters you get a warning that the errors tend to
    be too small. You also get one if a coefficient or a factor's level rests on a single cluster, as the cluster's
    own fixed effect does. HC2 and HC3 are then refused.

    Several groupings can give a matrix that is indefinite. Without `fix`, a standard error is then NaN wherever its
    variance is negative.

    References
    ----------
    Zeileis, Köll and Graham (2020); Cameron, Gelbach and Miller (2011) for several groupings; ``vcovCL`` of R's
    sandwich.

    Examples
    --------
    >>> from eqlpy import lm
    >>> table = {"y": [i // 2 % 7 for i in range(80)], "pair": [i // 2 for i in range(80)]}
    >>> vcovCL(lm("y ~ 1", table), "~ pair").round(4)
                 (Intercept)
    (Intercept)        0.099
    """
    fit = trusted_fit(x, "vcovCL")
    default = "HC1" if isinstance(fit, GlmCore) and fit.least_squares and not fit.is_aov else "HC0"
    type = match_arg(default if type is None else "HC0" if type == "HC" else type, list(SANDWICHES), "type")
    cadjust, multi0, fix = as_flag(cadjust, "cadjust"), as_flag(multi0, "multi0"), as_flag(fix, "fix")
    groupings = [] if cluster is None else read_clusters(fit.data, cluster, "vcovCL")
    ways, power = [codes for _, codes in groupings], SANDWICHES[type] / 2
    require_covariance_room(len(fit.estimates()), 5)
    with np.errstate(all="ignore"):
        scores, n = scores_of(fit, "vcovCL"), fit.nobs

        def term(codes: Ints | None, adjusted: bool = True) -> Floats:
            count = n if codes is None else codes.max() + 1
            factor = (count / (count - 1)) ** ((adjusted and cadjust) - bool(power))
            factor *= (n - 1) / (n - fit.rank) if adjusted and type == "HC1" else 1
            return scores.products(codes, power) * (factor if n > fit.rank else np.nan)

        total = np.zeros(()) if ways else term(None)
        for size in range(1, len(ways) + 1):  # inclusion and exclusion (Cameron, Gelbach and Miller 2011)
            for chosen in combinations(ways, size):
                plain = multi0 and size == len(ways) > 1
                own = term(None, False) if plain else term(reduce(_crossed, chosen))
                total = total + own if size % 2 else total - own
    for name, codes in groupings:
        _caution(fit, name, codes)
    if not groupings:
        _caution_of_rows(fit)
    matrix = _labelled(fit, total)
    if len(ways) > 1 and _is_indefinite(matrix.to_numpy()):
        if fix:
            values, vectors = np.linalg.eigh(matrix)
            matrix[:] = (vectors * np.maximum(values, 0)) @ vectors.T
        else:
            warn(
                "The clustered covariance is indefinite, as that of several groupings can be: it gives some "
                "combinations of the coefficients a negative variance. fix=True sets its negative eigenvalues to 0."
            )
    matrix.attrs[CLUSTERS] = tuple(int(codes.max()) + 1 for codes in ways) or (n,)
    return matrix
