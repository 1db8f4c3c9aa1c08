"""The fit as one case's weight is multiplied by u, from 1 down to 0 (Weiderer 2004, ch. 3 and 5.5)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.diagnostics.cases import Cases
from eqlpy.diagnostics.deletion import cook_distance, fit_change, moved_means, refit_all
from eqlpy.diagnostics.refits import Refitter
from eqlpy.families.family import is_linear


class Path(NamedTuple):
    """An entry or a row for each weight. Coefficients are those that are not aliased."""

    change: Floats  # the full estimate less that at the weight
    slope: Floats
    dfbetas: Floats
    statistics: dict[str, Floats]


@np.errstate(all="ignore")
def influence_curves(cases: Cases, u: float | None) -> Floats:
    """Return the one-step slope of the coefficients in each case's weight, at `u` or else over [0, 1]."""
    room = cases.slack if u is None else (u + (1 - u) * cases.slack) ** 2
    return cases.directions(cases.local.score / room)


@np.errstate(all="ignore")
def weight_path(
    cases: Cases,
    case: int,
    u: Floats,
    known: float | None,
    *,
    exact: bool,
    theta: float | None,
    jobs: int,
    count: Callable[[int], object],
) -> Path:
    """Follow a case over the weights `u`. An estimated dispersion keeps its n − p degrees of freedom."""
    at, linear = np.full(len(u), case), is_linear(cases.family)
    h, squared, own = cases.leverage[case], cases.pearson[case] ** 2, cases.deviances[case]
    room, lost = u + (1 - u) * cases.slack[case], 1 - u
    if exact and not linear and not cases.alone[case]:
        refits = refit_all(Refitter(cases, theta), at, u, jobs, count, slopes=True)
        change, slope, means = refits.change, refits.slope, (refits.mean, refits.variance)
        drop, deviance_slope, pearson = refits.deviance_drop, refits.deviance_slope, refits.pearson
        more = {} if theta is None else {"theta": refits.theta}
    else:
        direction = cases.directions_of(at[:1])[0, cases.solution.triangle.kept] * cases.local.score[case]
        change, slope = np.outer(lost / room, direction), np.outer(room**-2, direction)
        means = moved_means(cases, at, cases.local.score[case] * lost / room)
        # The thesis's (5.42) squares the denominator, in error.
        drop = lost * own + lost**2 * h * squared / room
        deviance_slope = own + squared * lost * h * (2 - lost * h) / room**2
        pearson, more = cases.pearson @ cases.pearson - lost * squared / room, {}
    dispersion = np.full(len(u), known) if known else pearson / (cases.n - cases.rank or np.nan)
    scale = np.sqrt(dispersion)
    statistics = {
        "dffits": fit_change(cases, at, *means) / scale,
        "cook": cook_distance(cases, change) / (known or cases.dispersion),
        "deviance": cases.deviances.sum() - drop,
        "deviance_slope": deviance_slope,
    }
    if not known:
        statistics["dispersion"] = dispersion
    if linear:
        statistics["studentized"] = cases.pearson[case] / (scale * np.sqrt(cases.slack[case]))
    return Path(change, slope, change / cases.errors / scale[:, None], statistics | more)
