"""Estimating the Tweedie power by its exact likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqlpy.arguments import public
from eqlpy.arrays import ByRow, Data, Floats
from eqlpy.core.data import ModelData, prepare
from eqlpy.core.inputs import as_control, check_range, is_zero
from eqlpy.core.profile import as_grid
from eqlpy.errors import AssumptionWarning, ConvergenceWarning, FitError, InputError, warn
from eqlpy.families.family import NON_NEGATIVE
from eqlpy.families.tweedie_law.family import TweedieFamily
from eqlpy.families.tweedie_law.remainder import MOST_POWER
from eqlpy.inference.variance_check import tweedie_doubts
from eqlpy.models.eql.cautions import extreme_exponents, unsuited_response
from eqlpy.models.glm.glm import glm_at
from eqlpy.models.tweedie.likelihood import TweedieCriterion, TweedieCurve, count_zeros
from eqlpy.models.tweedie.result import TweedieProfile
from eqlpy.search.maximum import LEVEL, Maximum
from eqlpy.solver.batch import Problem
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Control, Solution

_NAME = "The Tweedie likelihood"
_LOWEST, _BELOW_TWO, _HIGHEST = 1.01, 1.999, 30.0
_TRIALS = np.array([1.5, 1.7, 1.3, 1.9, 1.15, 1.05, 2.3, 3, 4])
_LATTICE = (
    "A power next to 1 suggests a variance that grows no faster than the mean, which eql can fit, or counts, "
    "rounded amounts or few rows, which match the density's spikes at the multiples of phi. For counts try glm_nb."
)
_FEW_ROWS = (
    "At a very large power the fit can pass through the smallest responses and give them next to no variance. "
    "With few rows for each coefficient, eql(criterion='reml') is the safer estimate."
)


def _check_amounts(rows: Rows, response: str) -> None:
    check_range(rows, response, NON_NEGATIVE, _NAME)
    if rows.reduce(count_zeros) == rows.n:
        raise InputError(
            f"The response {response} is 0 in every row, so there is no mean or power to estimate."
        )


def _read_powers(p_vec: ArrayLike | None) -> Floats:
    powers = np.unique(as_grid(p_vec, "p_vec", "tweedie_profile"))
    if (wrong := (powers <= 1) | (powers > MOST_POWER)).any():
        raise InputError(
            f"p_vec must lie above 1 and be at most {MOST_POWER:g}, but it holds {powers[wrong][0]:g}. "
            "The likelihood at 1 is of another kind, and no distribution lies just below. eql takes any power."
        )
    return powers


def _within_zeros(powers: Floats, data: ModelData) -> Floats:
    """Leave out the powers at which a zero cannot occur."""
    if powers[-1] >= 2:
        reason = f"{data.response_name} is zero in {data.rows.find(is_zero)}, which needs a power below 2"
        if powers[0] >= 2:
            raise InputError(f"The response {reason}, and p_vec has none. Give some, or leave p_vec out.")
        warn(f"The response {reason}, so the other values of p_vec are left out.")
    return powers[powers < 2]


def _search(curve: TweedieCurve, powers: Floats | None) -> tuple[Maximum, Maximum]:
    """Return the maximum over all powers, and that within the range of `powers`."""
    trials = _TRIALS[: 3 if curve.costly else None]
    bounds = (_LOWEST, _BELOW_TWO if curve.n_zeros else _HIGHEST)
    if powers is not None:
        trials, bounds = np.append(trials, powers), (min(bounds[0], powers[0]), max(bounds[1], powers[-1]))
    opening = curve.open(trials[:, None]) if powers is None else None
    free = Maximum(curve, trials[:, None], opening, bounds, degenerate=True)
    if powers is None or powers[0] <= free.point[0] <= powers[-1]:
        return free, free
    if np.isnan(values := free.at(powers[:, None])).all():
        raise FitError("No fit converged at any value of p_vec. Give other values, or leave p_vec out.")
    return free, Maximum(curve, powers[:, None], values, (powers[0], powers[-1]))


def _surroundings(maximum: Maximum) -> Floats:
    """Return powers, the maximum among them, that show the interval with a margin."""
    p, (lower, upper) = maximum.point[0], maximum.ends(LEVEL)[0]
    ends = [p + (end.value - p) * (1.7 if end.kind == "root" else 1) for end in (lower, upper)]
    low, high = np.clip(np.where(np.isnan(ends), (_LOWEST, p), ends), *maximum.bounds)
    axis = np.linspace(low, high, 25)
    axis[np.argmin(np.abs(axis - p))] = p
    return np.unique(axis)


def _remarks(free: Maximum) -> list[str]:
    remarks, (best,) = free.remarks(), free.point
    if (best < 1.05 and free.on_bound) or any(p < best for p in free.rises):
        remarks.append(_LATTICE)
    if max([best, *free.rises]) > 10 and free.ends(LEVEL)[0][1].kind != "root":
        remarks.append(_FEW_ROWS)
    return remarks


def _checked(
    curve: TweedieCurve, free: Maximum, solution: Solution | None, phi: float
) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes from setting the variances beside the law at the maximum.

    Without a `solution`, the model there and its `phi` are yet to be found.
    """
    if solution is None:
        if (solution := curve.solution(free.point)) is None:
            return [], []
        phi = curve.dispersion(free.point, solution)[0]
    power, ((low, high),) = float(free.point[0]), free.intervals(LEVEL)
    return tweedie_doubts(curve.rows, curve.family, power, solution, phi, high - low)


def _confinement(free: Maximum, confined: Maximum) -> tuple[str, ...]:
    if confined is free or confined.bounds[0] == confined.bounds[1]:
        return ()
    place = "on the edge of p_vec" if confined.on_bound else "within p_vec"
    return (
        f"The maximum {place}, at p = {confined.point[0]:.4g}, is not the highest point: that lies at "
        f"p = {free.point[0]:.4g}, and intervals and tests refer to it. Widen p_vec, or leave it out.",
    )


@public
def tweedie_profile(
    formula: str,
    p_vec: ArrayLike | None = None,
    *,
    data: Data = None,
    link_power: float | str = 0,
    weights: ByRow = None,
    subset: ByRow = None,
    na_action: str = "omit",
    offset: ByRow = None,
    start: Any = None,
    control: Control | Mapping[str, Any] | None = None,
    contrasts: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    xi_vec: ArrayLike | None = None,
) -> TweedieProfile:
    """Estimate the power p of a Tweedie model, Var y = φ μ^p / w, by maximum likelihood (Dunn and Smyth 2005).

    p describes the closest Tweedie law. For the power of the variance alone, use `estimate_variance`.

    Parameters
    ----------
    formula
        An R formula for the mean. The response is positive, or zero.
    p_vec, xi_vec
        Under either name, powers above 1 at which to keep the curve.
        The estimate is the continuous maximum within their range,
        so one value fixes p, and gives the likelihood and AIC of that `glm`. With zeros, powers from 2 on are left
        out with a warning. By default the search covers 1.01 to 30, or to 1.999 if there are zeros. Intervals and
        tests always refer to the maximum of that wider search.
    link_power
        The link is μ^link_power; 0 is the log link.
    data, weights, subset, na_action, offset, start, contrasts, env, n_jobs
        As in `glm`. A weight divides the dispersion of its row.
    control
        As in `glm`. Only ``maxit`` is read, which is 200 without a `control`.

    Returns
    -------
    TweedieProfile
        It holds the estimates ``p_max`` and ``phi_max``, the log-likelihood ``L_max``, the exact interval
        ``ci``, the curve in ``x`` and ``y``, and the `glm` at the estimate in ``model``. `logLik`, `AIC`, `BIC`
        and `lrtest` use the exact likelihood, and count p and φ as parameters. As in R, the AIC of ``model`` is
        NaN, and its standard errors take p as known and use Pearson's φ.

    Warns
    -----
    AssumptionWarning
        If the variances contradict the power by over two standard errors, if the squared residuals are larger
        or smaller than the fitted law allows by over three standard errors and a tenth, or if all the fitted
        means are equal.
    ConvergenceWarning
        If fits along the curve, or the model at the maximum, fail.
    EqlWarning
        If the maximum or its interval reaches an edge of the range, which is then returned. Also if the power
        is above 6, or the response looks like shares.

    Notes
    -----
    No warning changes a number, and the result keeps them all in ``warnings``. The summary then marks its tests
    as in doubt, `profile_test` warns too, and a report draws no conclusion, unless only `p_vec` was too narrow.

    The variances often cannot check the power, so the law can be wrong without a warning. Where the interval is
    less than half as wide as the variances allow, the summary says that it rests on the law.

    Near p = 1 the density has a spike at each multiple of φ. Counts and coarsely rounded amounts can match the
    spikes, and the likelihood then rises without bound as p falls to 1. With few rows it can have several
    maxima there. With few rows for each coefficient it also rises at very large powers, where the fit passes
    through the smallest responses. The search climbs from the best of `p_vec` and a few powers of its own. If
    it has an interior maximum and then meets either rise, it keeps that maximum, and a warning says how high
    the rise goes.

    A level whose responses are all zero adds nothing to the likelihood. The power then comes from the other
    rows, and the model warns of separation.

    References
    ----------
    Dunn and Smyth (2005). It corresponds to ``tweedie.profile`` in R's tweedie package, but finds the exact
    maximum.

    Examples
    --------
    >>> from eqlpy import datasets
    >>> tweedie_profile("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"))
    Tweedie profile: cycles ~ x1 + x2 + x3
    <BLANKLINE>
    p = 2.4947, 95% interval (1.7466, 3.3804)
    phi = 0.00116541
    Log-likelihood: -160.5515, AIC: 333.1029
    """
    if xi_vec is not None and p_vec is not None:
        raise InputError("p_vec and xi_vec mean the same. Give one of them.")
    p_vec = xi_vec if p_vec is None else p_vec
    powers = None if p_vec is None else _read_powers(p_vec)
    family, settings = TweedieFamily.with_link(link_power), as_control(control)
    arguments = {
        "weights": weights,
        "subset": subset,
        "offset": offset,
        "na_action": na_action,
        "start": start,
    }
    arguments |= {"contrasts": contrasts, "env": env, "n_jobs": n_jobs}
    prepared = prepare(formula, data, link=family.link, family_name=_NAME, check=_check_amounts, **arguments)
    rows = prepared.rows
    n_zeros = rows.reduce(count_zeros)
    if n_zeros and powers is not None:
        powers = _within_zeros(powers, prepared)

    maxit = Problem.maxit if control is None else settings.maxit
    curve = TweedieCurve(rows, family, TweedieCriterion(), _TRIALS[:3, None], prepared.start, maxit)
    free, confined = _search(curve, powers)
    x, p_max = _surroundings(free) if powers is None else powers, float(confined.point[0])
    values, solution = free.at(x[:, None]), curve.solution(confined.point)
    if solution is None:
        raise FitError(f"The model at p = {p_max:.6g} could not be fitted. Pass start=, or use the log link.")
    phi, log_likelihood = curve.dispersion(confined.point, solution)
    failures, of_model = list(solution.warnings), _confinement(free, confined)
    remarks = _remarks(free) or extreme_exponents(family, free.point)
    doubts, notes = (
        ([], []) if remarks else _checked(curve, free, solution if confined is free else None, phi)
    )
    remarks += [*of_model, *unsuited_response(curve, prepared.response_name)]
    if (failed := np.isnan(values)).any():
        failures.append(
            f"The fit did not converge at {failed.sum()} of {len(x)} powers, such as {x[failed][0]:.4g}. "
            "Their log-likelihood is NaN."
        )
    for message in failures:
        warn(message, ConvergenceWarning)
    for message in remarks:
        warn(message)
    for message in doubts:
        warn(message, AssumptionWarning)
    own = {"p_vec": powers, "link_power": link_power, "control": settings if control else None}
    record = prepared.call_of(tweedie_profile, "etastart", "mustart", **own)
    model = glm_at(prepared, solution, settings)
    said = (*failures, *remarks, *doubts)
    return TweedieProfile(
        prepared,
        record,
        prepared.spec.formula,
        said,
        x,
        values,
        log_likelihood,
        free,
        p_max,
        phi,
        model,
        n_zeros,
        of_model,
        tuple(notes),
    )
