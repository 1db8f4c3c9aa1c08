"""One GLM fit: R's iteration, left only where it goes wrong."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from eqlpy.arrays import Bools, Floats
from eqlpy.errors import FitError
from eqlpy.families import Family
from eqlpy.families.links import EPS
from eqlpy.solver.batch import Problem
from eqlpy.solver.boundary import fit_within, fixed_member, has_wall
from eqlpy.solver.elimination import Eliminated, is_kept
from eqlpy.solver.least_squares import needs_qr, qr_solve
from eqlpy.solver.local import is_power_log, local_at, scoring_regression, statistic, step_regression
from eqlpy.solver.newton import descend
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Control, ScoringRun, Solution, fisher_scoring, scoring_step, scoring_sums
from eqlpy.solver.starts import Starts

FINAL_TOLERANCE = 1e-13  # of the squared step in standard errors, for a fit that the user sees
_VISIBLE = 0.01  # the share of a standard error by which a coefficient must move to change the result
_EXACT, _ROUNDING = 1e-9, 4 * EPS  # a change below these shares of η, or of its cancelling terms, is noise
_FAR = 0.01  # a change in η that no step of a converged fit makes
_DRIFT, _OTHERS = 1e-6, 1e-3  # separated rows' least share of a step; the most that others have beside them
_LOOK_AHEAD = 100  # steps within which an edge counts as reached, since scoring only creeps up to it
_TIE = 1e-8  # the relative difference in deviance within which a converged fit is preferred

NO_START = (
    "No valid starting values were found: every start gives a mean outside the family's range. "
    "Pass start=, add an intercept, or choose a link that keeps the mean in range, such as log or logit."
)
SEPARATION = (
    "Separation: the predictors fit some responses at the edge of their range exactly, so some coefficients "
    "are infinite. The estimates shown are where the iteration stopped, and their Wald tests mean nothing. "
    "Merge or drop the levels or terms with huge standard errors."
)
_BOUNDARY = (
    "The fit stopped at the boundary of the valid means, where standard errors are unreliable. "
    "A link that keeps the mean in range, such as log or logit, avoids this."
)


def _on_edge(family: Family, block: Block) -> Bools:
    return (block.y == family.support.lower) | (block.y == family.support.upper)


def _drift(family: Family, beta: Floats, step: Floats, block: Block) -> tuple[float, float]:
    """Weigh the rows that a step carries far: those towards a response on the edge, and all others."""
    change = block.X.dot(step[None])[0]
    far = np.abs(change) > _FAR
    if not far.any():
        return 0.0, 0.0
    local = local_at(family, beta, block)
    towards = _on_edge(family, block) & (change * local.score > 0)
    weight = local.working_weights * change**2
    return float(weight[far & towards].sum()), float(weight[far & ~towards].sum())


def _separated(rows: Rows, solution: Solution, step: Floats) -> bool:
    """Say whether the next step only carries means on towards a response of 0 or 1, without end."""
    if not rows.find(partial(_on_edge, solution.family)):
        return False
    triangle = solution.triangle
    towards, others = rows.reduce(partial(_drift, solution.family, solution.beta, step))
    whole = np.sum(triangle.effects(step) ** 2)
    return bool(not solution.boundary and towards > _DRIFT * whole and others < _OTHERS * towards)


def _score(solution: Solution, block: Block) -> Floats:
    return block.X.tdot(local_at(solution.family, solution.beta, block).score[None])[0]


def next_step(rows: Rows, solution: Solution, score: Floats | None = None) -> Floats:
    """Return the scoring step from a solution, whose `score` may be known."""
    triangle = solution.triangle
    if isinstance(triangle, Eliminated) and not triangle.solves_sums():
        return qr_solve(rows, partial(step_regression, solution.family, solution.beta), is_kept(triangle))[1]
    return triangle.solve(rows.reduce(partial(_score, solution)) if score is None else score)


def _visible(rows: Rows, at: Solution, pearson: float, step: Floats) -> bool:
    """Say whether a step from a solution moves a coefficient by a visible share of its standard error."""
    triangle, df = at.triangle, rows.n - len(at.triangle.kept)
    size, terms = (
        np.linalg.norm(triangle.effects(at.beta)),
        triangle.lengths() @ np.abs(at.beta[triangle.kept]),
    )
    if np.linalg.norm(triangle.effects(step)) <= max(_EXACT * size, _ROUNDING * terms):
        return False
    variances = (at.family.dispersion or pearson / max(df, 1)) * triangle.inverse().errors() ** 2
    return df > 0 and bool(np.any((step**2 > _VISIBLE**2 * variances)[triangle.kept]))


def _differs(rows: Rows, theirs: Solution, best: Solution) -> bool:
    """Say whether R's result is another than `best`, by the standard errors of the latter."""
    pearson = rows.reduce(partial(statistic, "pearson", best.family, best.beta))
    # Under separation, or right on an edge, the standard errors cannot tell fits apart.
    blind = best.separated or not best.triangle.finite()
    worse = blind and theirs.deviance - best.deviance > _VISIBLE**2 * (best.family.dispersion or 1)
    aliased = not np.array_equal(theirs.triangle.kept, best.triangle.kept)
    return worse or aliased or _visible(rows, best, pearson, theirs.beta - best.beta)


def settle(rows: Rows, family: Family, beta: Floats, iterations: int, converged: bool) -> Solution:
    """Return the solution at coefficients that Newton's method found."""
    working = partial(scoring_regression, family, beta)
    sums = rows.reduce(partial(scoring_sums, family, beta, not needs_qr(rows)))
    triangle, following, _ = scoring_step(rows, family, beta, sums)
    if np.delete(beta, triangle.kept).any():  # a few huge weights, at a boundary, look like aliasing
        triangle, following = qr_solve(rows, working, beta != 0)
    blocked = (
        not is_power_log(family) and rows.reduce(partial(_soon_out_of_range, family, beta, following)) > 0
    )
    solution = Solution(family, beta, beta, triangle, sums.deviance, iterations, converged, blocked)
    return replace(solution, separated=_separated(rows, solution, following - beta))


def _soon_out_of_range(family: Family, beta: Floats, following: Floats, block: Block) -> int:
    """Say whether going on in the direction of the next step soon leaves the range."""
    here, beyond = (local_at(family, at, block) for at in (beta, beta + _LOOK_AHEAD * (following - beta)))
    return int(not beyond.valid() and np.abs(beyond.eta - here.eta).max() < 1)


def line_search_fit(rows: Rows, family: Family, known: list[Floats]) -> Solution:
    """Converge fully from the `known` coefficients, and from fresh starts too."""
    family = family.unclamped()
    starts = Starts.find(rows, family)
    candidates = [starts.basis.from_coefficients(beta) for beta in known] + list(starts)
    problem = Problem(rows, starts.basis, partial(fixed_member, family), family.dispersion)
    fits = descend(problem, np.zeros((len(candidates), 0)), np.array(candidates), FINAL_TOLERANCE)
    best = np.argmin(fits.loss - _TIE * np.abs(np.where(fits.converged, fits.loss, 0)))
    found = np.isfinite(fits.loss[best])
    beta = starts.basis.to_coefficients(fits.coordinates[best]) if found else starts.beta
    if has_wall(family) and not (found and fits.converged[best]):
        within = fit_within(rows, family, beta, family.dispersion or 1.0)
        if within is not None and np.isfinite(within.deviance):
            solution = settle(rows, family, within.beta, int(fits.steps[best]), within.converged)
            return replace(solution, boundary=within.on_edge)
    if not found:
        raise FitError(NO_START)
    return settle(rows, family, beta, int(fits.steps[best]), bool(fits.converged[best]))


def with_warnings(solution: Solution, *first: str) -> Solution:
    """Put into words how the iteration ended."""
    messages = [*first, *[SEPARATION] * solution.separated]
    if solution.boundary:
        messages.append(_BOUNDARY)
    if not solution.converged:
        messages.append(
            f"The fit did not converge in {solution.iterations} iterations. "
            "Allow more with control={'maxit': 100}, pass start=, or simplify the model."
        )
    return replace(solution, warnings=tuple(messages))


def _review(rows: Rows, run: ScoringRun, control: Control) -> Solution:
    solution, family = run.solution, run.solution.family
    cut_short = control.maxit < Control.maxit and not solution.converged
    if cut_short or control.epsilon > Control.epsilon or not rows.p:  # the user asked for a rough fit
        return with_warnings(solution)
    astray = run.rose or np.delete(solution.beta, solution.triangle.kept).any()
    if not astray:
        step, closed = next_step(rows, solution, run.score), family.support.with_lower
        if np.isfinite(family.support.lower) and closed and _separated(rows, solution, step):
            return with_warnings(replace(solution, separated=True))
        if not (run.held or _visible(rows, solution, run.pearson, step)):
            return with_warnings(solution)
    # Rounding, an overshoot or an edge gives the same signs at the optimum, so only a second fit can tell.
    best = line_search_fit(rows, family, [solution.beta])
    if not _differs(rows, solution, best):
        # R may have run out of steps just short of it.
        if best.converged and not (solution.converged or best.separated):
            return with_warnings(replace(best, iterations=solution.iterations + best.iterations))
        return with_warnings(replace(solution, separated=best.separated, boundary=best.boundary))
    reason = "diverges on these data, so the fit was restarted with a line search"
    if not astray:
        reason = f"stops after {solution.iterations} steps, while the coefficients are still moving, so the fit went on"
        best = replace(best, iterations=solution.iterations + best.iterations)
    return with_warnings(best, f"R's iteration {reason}. The result differs from R's.")


@np.errstate(all="ignore")
def fit_glm(rows: Rows, family: Family, start: Floats | None, control: Control) -> Solution:
    """Fit one model. What the user should know of is in the solution's `warnings`."""
    run = fisher_scoring(rows, family, start, control)
    if run is not None:
        return _review(rows, run, control)
    if not rows.p:
        raise FitError(NO_START)
    return with_warnings(
        line_search_fit(rows, family, [] if start is None else [start]),
        "R's iteration finds no valid start on these data, so the fit was restarted with a line search.",
    )
