"""Extended-support beta regression by maximum likelihood, and the doubts about its maximum."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy

from eqlpy.arrays import Bools, Floats
from eqlpy.errors import FitError
from eqlpy.models.beta.extended_distribution import ExtendedBeta, fine_rule
from eqlpy.models.beta.extended_equations import Exceedance, ExtendedEquations
from eqlpy.models.beta.solve import BetaProblem, BetaSolution, failure, first_point, watch_precision
from eqlpy.parallel import one_blas_thread
from eqlpy.solver.equations import (
    VALUE_ROUNDING,
    Evaluate,
    Iterate,
    Proposal,
    evaluate,
    halved,
    higher,
    inverse,
    solve,
)
from eqlpy.solver.rows import WIDE, Block
from eqlpy.solver.scoring import Control

MOST_QUAD = 300  # beyond which scipy's Laguerre polynomials overflow
_LEAST_START, _SMALL_START = 0.01, 1e-4  # of ν: in the first attempt, and in the second
_MOST_NU = 100.0  # from which B lies so close to ½ that the data cannot tell ν from the precision
_LONGEST = 2.0  # step in log ν
_HALVINGS = 30
_SPIKY = 1e6  # shapes above which a rule turns a density into a row of spikes
_FLAT = 1e-8  # the least curvature of a step, as a share of the greatest
_NEAR = 1e-8  # the squared length of a step, in standard errors, below which rounding can hide its gain
_SPENT = 1e-10  # and below which a step that still moves a parameter by `_RUNNING` leads to infinity
_RUNNING = 0.01
_FINER, _LEAST_FINE = 3, 80  # the nodes of the rule that checks another: so many times as many, and at least
_SHIFT, _STRETCH = (
    0.25,
    1.15,
)  # of an estimate in standard errors, and of a standard error, that put it in doubt
_GAP, _GAP_PER_ROW = 1.0, 0.005  # the same for the log-likelihood, which must pass both


@dataclass(frozen=True, eq=False)
class ExtendedProblem(BetaProblem):
    """The same rows with an `exceedance`. An estimated log ν is the last coefficient."""

    exceedance: Exceedance = field(kw_only=True)

    @classmethod
    def extending(cls, plain: BetaProblem, exceedance: Exceedance) -> ExtendedProblem:
        return cls(plain.block, plain.links, plain.bases, plain.jobs, exceedance=exceedance)

    @property
    def free(self) -> bool:
        """Whether ν is estimated."""
        return self.exceedance.nu is None

    @property
    def equations(self) -> ExtendedEquations:
        return ExtendedEquations(self.links, self.exceedance.nu, self.exceedance.rule)

    @property
    def to_columns(self) -> Floats:
        return scipy.linalg.block_diag(super().to_columns, np.eye(int(self.free)))

    def from_columns(self, values: Floats) -> Floats:
        plain = len(values) - self.free
        return np.append(super().from_columns(values[:plain]), values[plain:])

    def exact_rows(self, theta: Floats, limit: float) -> str:
        return super().exact_rows(theta[: len(theta) - self.free], limit)

    def log_likelihood(self, point: Iterate) -> float:
        return float(point.value)

    def law(self, theta: Floats) -> ExtendedBeta:
        return self.equations.local(theta, self.block)[1]


@dataclass(frozen=True, eq=False)
class ExtendedSolution(BetaSolution):
    """A fitted extended-support beta regression, as the solver sees it."""

    problem: ExtendedProblem
    separated: bool = False  # the μ or the φ of some rows runs off
    boundary: bool = False  # ν runs to 0


def _start(problem: ExtendedProblem, nu: float) -> Iterate:
    """Start at `nu`, and otherwise as a beta regression would with y moved inward."""
    inward = max(nu, _SMALL_START)
    block = replace(problem.block, y=(problem.block.y + inward) / (1 + 2 * inward))
    theta = first_point(BetaProblem(block, problem.links, problem.bases, problem.jobs), None).theta
    if point := problem.at(np.append(theta, [np.log(nu)] * problem.free)):
        return point
    raise FitError("The likelihood cannot be computed at the start. Give start=, or another nu.")


def _moved(equations: ExtendedEquations, theta: Floats, step: Floats, block: Block) -> Bools:
    before, after = (equations.local(at, block)[0].law for at in (theta, theta + step))
    return ~(np.abs(np.log([after.a / before.a, after.b / before.b])).max(axis=0) < _RUNNING)


def _running_off(problem: ExtendedProblem, point: Iterate, step: Floats) -> tuple[str, bool]:
    """Name the rows whose shapes a last step still moves, and say whether it still lowers ν."""
    rows = problem.rows.find(partial(_moved, problem.equations, point.theta, step))
    return rows, problem.free and bool(step[-1] < -_RUNNING)


def _uphill(point: Iterate) -> Floats:
    """Return Newton's step with every curvature made that of a maximum."""
    scale = np.sqrt(np.abs(point.observed.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(point.observed / np.outer(scale, scale))
    values = np.maximum(np.abs(values), _FLAT * max(np.abs(values).max(), 1))
    return vectors @ (vectors.T @ (point.score / scale) / values) / scale


def _climb(problem: ExtendedProblem, at: Evaluate, point: Iterate) -> Proposal:
    """The step rule. Unlike `newton`, it has no expected information to fall back on."""
    covariance = inverse(point.observed)
    step = _uphill(point) if covariance is None else covariance @ point.score
    length = np.inf if covariance is None else float(step @ point.score) / problem.unit
    if length < _SPENT and any(_running_off(problem, point, step)):
        return Proposal(0, iter(()))
    if problem.free:
        step = step / max(abs(step[-1]) / _LONGEST, 1)
    near = length < max(_NEAR, VALUE_ROUNDING * abs(point.value) / problem.unit)
    return Proposal(length, higher(point, halved(at, point, step, _HALVINGS), near))


def _too_wide(problem: ExtendedProblem, point: Iterate) -> bool:
    return problem.free and bool(point.theta[-1] > np.log(_MOST_NU))


def _watch(problem: ExtendedProblem, trace: bool, point: Iterate, iteration: int) -> bool:
    return watch_precision(problem, trace, point, iteration) or _too_wide(problem, point)


def _rule_doubts(problem: ExtendedProblem, point: Iterate, covariance: Floats) -> Iterator[str]:
    """Say so if the integral that the rule stands for would give other answers."""
    quad, to_columns = problem.exceedance.quad, problem.to_columns
    finer = problem.equations._replace(rule=fine_rule(max(_FINER * quad, _LEAST_FINE)))
    fine = evaluate(finer, problem.rows, point.theta)
    if fine is None or (other := inverse(fine.observed)) is None:
        effect = "the likelihood has no maximum near them"
    else:
        kept = to_columns[to_columns.any(axis=1)]
        errors, others = (np.sqrt(((kept @ each) * kept).sum(axis=1)) for each in (covariance, other))
        shift = np.abs(kept @ other @ fine.score / errors).max(initial=0)
        stretch, gap = np.exp(np.abs(np.log(others / errors)).max(initial=0)), abs(fine.value - point.value)
        most = max(_GAP, _GAP_PER_ROW * problem.block.prior_weights.sum())
        if shift < _SHIFT and stretch < _STRETCH and gap < most:
            return
        effect = (
            f"an estimate moves by about {shift:.2g} standard errors, a standard error changes by "
            f"{stretch - 1:.0%}, and the log-likelihood by {gap:.2g}"
        )
    more = (
        f"Compare a fit with control={{'quad': {min(5 * quad, MOST_QUAD)}}}, or use"
        if quad < MOST_QUAD
        else "Use"
    )
    yield (
        f"The estimates may be artefacts of the {quad}-point rule that averages over the exceedance: under a finer "
        f"rule {effect}. {more} dist='xbeta' with a given nu, which needs no rule."
    )


def _solution(problem: ExtendedProblem, point: Iterate, count: int, checked: bool) -> ExtendedSolution:
    """Return a fit that converged, with what is to be said of it."""
    covariance = inverse(point.observed)
    assert covariance is not None
    (rows, vanishes), said = _running_off(problem, point, covariance @ point.score), []
    if rows:
        said.append(
            f"The likelihood has no maximum: mu or phi runs off in {rows}, as when a group has nothing but zeros "
            "and ones. The coefficients that bring this about, and their tests, mean nothing. Merge or leave out "
            "such groups, or use fewer terms."
        )
    if vanishes:
        said.append(
            "The exceedance nu runs to 0, where the model is a plain beta regression, so Log(nu) and its test mean "
            "nothing." + " Leave out dist." * (not rows)
        )
    elif checked and problem.exceedance.dist == "xbetax":
        said += _rule_doubts(problem, point, covariance)
    return ExtendedSolution(problem, point, (count, 0), True, tuple(said), bool(rows), vanishes)


def _failure(problem: ExtendedProblem, point: Iterate, count: int, control: Control) -> str:
    if _too_wide(problem, point):
        return (
            "betareg did not converge, so its estimates are not reliable. The exceedance nu grows without bound. "
            "Hold it fixed, as with nu=1 under dist='xbeta'."
        )
    text = failure(problem, point, "ML", count, control)
    if problem.exceedance.dist == "xbetax" and problem.exact_rows(point.theta, _SPIKY):
        text += " The rule that averages over the exceedance can cause this too, and dist='xbeta' needs none."
    return text


def _from(problem: ExtendedProblem, first: Iterate, control: Control, checked: bool) -> ExtendedSolution:
    rule, watch = partial(_climb, problem), partial(_watch, problem, control.trace)
    point, count, converged = solve(problem.equations, problem.rows, first, control, rule, watch)
    if converged:
        return _solution(problem, point, count, checked)
    return ExtendedSolution(problem, point, (count, 0), False, (_failure(problem, point, count, control),))


@np.errstate(all="ignore")
def fit_extended(
    problem: ExtendedProblem, control: Control, first: Iterate | None = None, checked: bool = True
) -> ExtendedSolution:
    """Fit by maximum likelihood, from a `first` point if there is one. If `checked`, the rule is tested.

    Otherwise ν starts at the share of zeros and ones. If that leads to no maximum or a doubtful one, a small ν,
    where the rule does better, is held for one fit and then set free.
    """
    block = problem.block
    share = float(np.average(np.isin(block.y, (0, 1)), weights=block.weights))
    with one_blas_thread(problem.rows.p < WIDE):
        nu = problem.exceedance.nu or max(share, _LEAST_START)
        found = _from(problem, first or _start(problem, nu), control, checked)
        if first or not (problem.free and found.warnings) or found.separated or found.boundary:
            return found
        held = replace(problem, exceedance=problem.exceedance._replace(nu=_SMALL_START))
        small = _from(held, _start(held, _SMALL_START), control, checked=False)
        if not small.converged or not (
            first := problem.at(np.append(small.point.theta, np.log(_SMALL_START)))
        ):
            return found
        second = _from(problem, first, control, checked)
    gain = (second.point.value - found.point.value) / problem.unit
    return second if second.converged and (gain > _NEAR or not found.converged) else found
