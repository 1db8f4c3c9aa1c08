"""The least deviance where the means can reach the edge of their range, as under a binomial's log link.

Scoring stalls on such an edge. Moving the responses that lie on it inwards is a logarithmic barrier, so
Newton's method can follow the optimum as that shift goes to zero.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.families import Family
from eqlpy.solver.batch import Basis, Problem, plain_triangle
from eqlpy.solver.least_squares import least_squares
from eqlpy.solver.local import statistic
from eqlpy.solver.newton import descend
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.starts import mean_response

_SHIFTS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)  # each close enough to the last for that fit to start it
_ACCURACY = 1e-2  # of a fit, as a share of its shift, which would otherwise not show
_MARGINS, _TRIES = (1e-1, 1e-3, 1e-5, 1e-7), 12  # of the way to the centre, in case there is little room
_ANCHOR = 1e-6  # the weight of a row that is already inside, which keeps the regression determined
_ON_EDGE = 1e-5  # the share of that way within which a mean is on the edge, well above the last shift


def _edges(family: Family) -> Floats:
    return np.array([family.support.lower, family.support.upper])


@np.errstate(all="ignore")
def has_wall(family: Family) -> bool:
    """Say whether a finite linear predictor gives a mean on an edge that a response may lie on."""
    closed = np.isfinite(_edges(family)) & [family.support.with_lower, family.support.with_upper]
    return bool(np.isfinite(family.unclamped().link_function.predictor(_edges(family))[closed]).any())


def _centre(rows: Rows, family: Family) -> float:
    mean = mean_response(rows)
    return 0.5 if mean in _edges(family) else mean


def level_errors(rows: Rows, family: Family) -> Floats:
    """Return the standard errors for a dispersion of 1 if all means were equal; on an edge the true ones vanish."""
    mu, errors = np.array([_centre(rows, family)]), plain_triangle(rows).inverse().errors()
    return errors * np.sqrt(family.variance.value(mu)) / np.abs(family.mu_eta(family.linkfun(mu)))


def _towards(inside: Floats, beta: Floats, block: Block) -> tuple[Floats, Floats]:
    eta = block.predictor(beta)
    wanted = np.clip(eta, *inside) - eta
    return np.where(wanted != 0, 1, _ANCHOR), wanted


def _outside(limits: Floats, beta: Floats, block: Block) -> int:
    eta = block.predictor(beta)
    return int(np.count_nonzero((eta <= limits[0]) | (eta >= limits[1])))


def _range(family: Family, centre: float) -> tuple[Floats, Floats]:
    """Return the limits of η, and a step inwards from each as long as the way from the nearer to `centre`."""
    limits = np.sort(family.link_function.predictor(_edges(family)))
    return limits, np.array([1, -1]) * np.abs(limits - family.linkfun(centre)).min()


def _valid_start(rows: Rows, family: Family, beta: Floats, centre: float) -> Floats | None:
    """Move `beta` until every mean lies well inside its range, by least squares on the rows that do not."""
    limits, room = _range(family, centre)
    if not (limits[0] < family.linkfun(centre) < limits[1] and np.isfinite(limits).any()):
        return None
    for margin in _MARGINS:
        for _ in range(_TRIES):
            if not rows.reduce(partial(_outside, limits + room * margin / 4, beta)):
                return beta
            beta = beta + least_squares(rows, partial(_towards, limits + room * margin, beta))[1]
    return None


def _shifted(family: Family, centre: float, shift: float, block: Block) -> Block:
    return replace(block, y=block.y + np.isin(block.y, _edges(family)) * shift * (centre - block.y))


class BarrierFit(NamedTuple):
    deviance: float
    beta: Floats
    converged: bool
    on_edge: bool


@np.errstate(all="ignore")
def fit_within(rows: Rows, family: Family, start: Floats, phi: float) -> BarrierFit | None:
    """Return the least deviance and its coefficients, or None if no coefficients give valid means."""
    family = family.unclamped()
    centre, basis = _centre(rows, family), Basis(plain_triangle(rows))
    if (beta := _valid_start(rows, family, start, centre)) is None:
        return None
    coordinates, converged = basis.from_coefficients(beta)[None], True
    for shift in _SHIFTS if rows.p else ():
        shifted = rows.derive(partial(_shifted, family, centre, shift))
        problem = Problem(shifted, basis, partial(fixed_member, family), phi)
        fits = descend(problem, np.zeros((1, 0)), coordinates, _ACCURACY * shift)
        coordinates, converged = fits.coordinates, bool(fits.converged[0])
    beta = basis.to_coefficients(coordinates[0])
    limits, room = _range(family, centre)
    on_edge = rows.reduce(partial(_outside, limits + room * _ON_EDGE, beta)) > 0
    return BarrierFit(rows.reduce(partial(statistic, "deviance", family, beta)), beta, converged, on_edge)


def fixed_member(family: Family, points: Floats) -> Family:
    """Return the one family of a `Problem` that has no parameters."""
    return family
