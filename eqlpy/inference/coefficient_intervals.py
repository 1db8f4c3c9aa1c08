"""Confidence intervals of coefficients: Wald's for any model, and for a GLM the exact ends of the profile."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats, Ints
from eqlpy.core.covariance import Covariance
from eqlpy.core.fit import Fit, warn_unless_converged
from eqlpy.core.glm import GlmCore
from eqlpy.core.interval_table import Picked, interval_labels, positions_of, two_sided_quantile
from eqlpy.core.submodels import score_statistic, working_rows
from eqlpy.display.progress_bar import Progress, progress
from eqlpy.errors import FitError, InputError, warn
from eqlpy.inference.batched_ends import BatchedEnds, column_units
from eqlpy.inference.nesting import check_finite
from eqlpy.parallel import as_jobs, cached, run_tasks
from eqlpy.search.climb import Peak, Scales
from eqlpy.search.intervals import End, chi_squared_cutoff, interval_end
from eqlpy.solver.boundary import fit_within, has_wall, level_errors
from eqlpy.solver.factored import FactoredCovariance
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.rows import MANY_ROWS, Block, Rows
from eqlpy.solver.scoring import Control, Solution, fisher_scoring

PROFILE_TESTS = ("LRT", "Rao", "Chisq")

_FURTHEST = 1e4  # standard errors, beyond which an end counts as infinite
_SATURATED = 40  # a change in η that takes a mean to the edge of its range
_MANY_ENDS, _BATCH_CELLS = 16, 2**22  # from which batches pay; ends × rows in one
_POLISH = Control(1e-14, 8)
_NAMED = 20  # ends in a warning
_REMARKS = {
    "open": "The profile never reaches the cut-off, so the interval is infinite at {}. The data do not bound "
    "the coefficient there, as happens under separation.",
    "wall": "The means leave their range before the profile reaches the cut-off, so the interval stops at that "
    "boundary at {}. A link that keeps the mean in range, such as log or logit, avoids this.",
}
_SCORE_OPEN = (
    "The score statistic never reaches the cut-off, so the interval is infinite at {}. It can level off or fall "
    "again far from the estimate, so the likelihood ratio, test='LRT', may still bound the coefficient."
)
_UNFITTED = 1e-3  # the score statistic of the other columns beyond which their fit has failed


def _held(others: Ints, j: int, value: float, block: Block) -> Block:
    """Move column j, with its coefficient at `value`, into the offset."""
    shift = block.X.select(np.array([j])).dot(np.array([[value]]))[0]
    return replace(block, X=block.X.select(others), offset=block.add_offset(shift), eta_start=None)


@dataclass(frozen=True)
class CoefficientProfile:
    """The deviance as a function of one coefficient, with the others fitted again."""

    rows: Rows
    solution: Solution
    dispersion: float
    level: float

    remarks: ClassVar[Mapping[str, str]] = _REMARKS

    @property
    def _resolution(self) -> float:
        """The change in deviance at which a fit stops."""
        return max(1e-9 * self.dispersion, 1e-14 * abs(self.solution.deviance))

    @cached
    def _units(self) -> Floats:
        return column_units(self.rows)

    def may_be_slow(self, count: int) -> bool:
        return count >= _MANY_ENDS or self.rows.n >= MANY_ROWS or self.rows.large is not None

    def batched(self, count: int) -> BatchedEnds | None:
        """Return the quick way to so many ends, where it applies and the search may be slow."""
        cutoff = chi_squared_cutoff(self.level, 1)
        return (
            BatchedEnds.of(self.rows, self.solution, self.dispersion, cutoff)
            if self.may_be_slow(count)
            else None
        )

    def _fit(self, rows: Rows, starts: list[Floats], ceiling: float) -> tuple[float, Floats] | None:
        """Return the least deviance found and its coefficients.

        Any fit bounds the profile, so only one above `ceiling` needs to be sure.
        """
        family, walled = self.solution.family, has_wall(self.solution.family)
        control = Control(self._resolution / (0.1 + abs(ceiling)), 12 if walled else 60)
        found = []
        for start in starts:
            if run := fisher_scoring(rows, family, start, control):
                found.append((run.solution.deviance, run.solution.beta))
                if run.solution.deviance < self.solution.deviance + 1e-6 * self.dispersion:
                    return found[-1]
                trusted = self.solution.ending.interior or (run.solution.deviance < ceiling and not walled)
                smooth = run.solution.converged and not (run.rose or run.solution.boundary)
                if smooth and trusted and run.solution.deviance < ceiling + 25 * self.dispersion:
                    return found[-1]
        if not walled:
            with contextlib.suppress(FitError):
                # Under separation a loose tolerance saves a line search that has no end to find.
                rough = Control(1e-7, 25) if found and self.solution.separated else control
                fresh = fit_glm(rows, family, None, rough)
                found.append((fresh.deviance, fresh.beta))
        if walled or not found:
            within = fit_within(rows, family, starts[0], self.dispersion)
            found += [] if within is None else [(within.deviance, within.beta)]
        return min(found, key=lambda fit: fit[0], default=None)

    def _fall(self, j: int, value: float, deviance: float, beta: Floats) -> float:
        """Return half the test statistic of column j at `value`, from the fit of the other columns there."""
        return (deviance - self.solution.deviance) / (2 * self.dispersion)

    def _scales(self, j: int, error: float) -> tuple[float, float]:
        """Return the unit of the search, and how many of them it may go."""
        family, support = self.solution.family, self.solution.family.support
        if not self.solution.ending.interior and has_wall(family):
            error = max(error, 0.1 * np.sqrt(self.dispersion) * level_errors(self.rows, family)[j])
        separable = not self.solution.ending.interior and np.isfinite(support.lower) and support.with_lower
        # Under separation a standard error says nothing, and the step is a change in η of about 1.
        if separable and error > 10 * (unit := float(self._units[j])):
            return unit, 4 * (abs(self.solution.beta[j]) / unit + _SATURATED)
        return error, _FURTHEST

    def end(self, task: tuple[int, int]) -> End:
        """Return the lower (−1) or upper (+1) end for a column that is not aliased, given as (column, side)."""
        j, side = task
        solution, triangle = self.solution, self.solution.triangle
        at = int(np.searchsorted(triangle.kept, j))
        others, estimate = np.delete(triangle.kept, at), float(solution.beta[j])
        covariance = triangle.solve(np.eye(1, triangle.p, j)[0])
        unit, limit = self._scales(j, float(np.sqrt(self.dispersion * covariance[j])))
        trend = unit * covariance[others] / covariance[j]
        cutoff = chi_squared_cutoff(self.level, 1)
        ceiling = solution.deviance + 2 * cutoff * self.dispersion
        path, falls = {0.0: solution.beta[others]}, {0.0: 0.0}

        def height(points: Floats) -> Floats:
            t = float(points[0, 0])
            near, *rest = sorted(path, key=lambda known: abs(known - t))
            slope = (path[near] - path[rest[0]]) / (near - rest[0]) if rest else trend
            value, starts = estimate + unit * t, [path[near] + slope * (t - near), path[near]]
            if solution.separated and (known := estimate + unit * near):
                starts.append(path[near] * value / known)  # which keeps the rows on their sides
            fit = self._fit(self.rows.derive(partial(_held, others, j, value)), starts, ceiling)
            if fit is None or np.isnan(fall := self._fall(j, value, *fit)):
                return np.array([np.nan])
            falls[t] = fall
            if fall < cutoff + 12:
                path[t] = fit[1]
            return np.array([-fall])

        peak, scales = Peak(np.zeros(1), 0.0, np.ones((1, 1))), Scales(np.array([4.0]), limit, 0.0)
        with np.errstate(all="ignore"):
            found = interval_end(height, peak, 0, side, cutoff, scales)
        met = any(abs(np.sqrt(max(fall, 0)) - np.sqrt(cutoff)) < 0.02 for fall in falls.values())
        if found.kind != "open" and not met:  # the fits broke down before the cut-off
            found = replace(found, kind="wall")
            if _levels_off(falls, found.value):
                return End(side * np.inf, "open", found.fall)
        return replace(found, value=estimate + unit * found.value)


class ScoreProfile(CoefficientProfile):
    """Rao's statistic as a function of one coefficient, with the others fitted again."""

    remarks = _REMARKS | {"open": _SCORE_OPEN}

    def batched(self, count: int) -> None:
        return None

    def _fall(self, j: int, value: float, deviance: float, beta: Floats) -> float:
        kept, family = self.solution.triangle.kept, self.solution.family
        others, whole = kept[kept != j], np.zeros(self.rows.p)
        # The deviance is level at a fit, and this statistic is not, so it needs more digits of the fit.
        run = fisher_scoring(self.rows.derive(partial(_held, others, j, value)), family, beta, _POLISH)
        whole[others], whole[j] = run.solution.beta if run and not run.rose else beta, value
        held = replace(self.solution, beta=whole, weights_at=whole)

        def statistic(columns: Ints) -> float:
            return score_statistic(working_rows(self.rows, held, columns), False) / self.dispersion

        # Where the means are about to overflow, a fit stops short, and the score of the others is not 0.
        failed = len(others) and not has_wall(family) and statistic(others) > _UNFITTED
        return np.nan if failed else statistic(kept) / 2


def _levels_off(falls: dict[float, float], end: float) -> bool:
    """Say whether the profile was flat until the means overflowed at `end`."""
    inside = {abs(t): fall for t, fall in falls.items() if 0 < abs(t) <= abs(end)}
    early = [fall for t, fall in inside.items() if t < 0.9 * abs(end)]
    return bool(early) and max(inside.values()) < max(early) + 1e-4


def _all_ends(
    profile: CoefficientProfile, tasks: list[tuple[int, int]], jobs: int, bar: Progress
) -> list[End]:
    """Find the ends in batches, and search one by one for those that are left."""
    values, cutoff = np.full(len(tasks), np.nan), chi_squared_cutoff(profile.level, 1)
    if batched := profile.batched(len(tasks)):
        size = int(np.clip(_BATCH_CELLS // max(profile.rows.n, batched.problem.information_cells), 8, 128))
        spans = [slice(first, first + size) for first in range(0, len(tasks), size)]
        batches = run_tasks(batched, [tasks[span] for span in spans], jobs, prefer="threads")
        for span, found in zip(spans, batches, strict=True):
            values[span] = found
            bar.update(int(np.count_nonzero(~np.isnan(found))))
    ends = [End(value, "open" if np.isinf(value) else "root", cutoff) for value in values.tolist()]
    left = np.flatnonzero(np.isnan(values)).tolist()
    for i, end in zip(left, run_tasks(profile.end, [tasks[i] for i in left], jobs), strict=True):
        ends[i] = end
        bar.update()
    return ends


def profile_ends(
    profile: CoefficientProfile,
    columns: Sequence[int],
    labels: Sequence[str],
    jobs: int = 1,
    verbose: int = 1,
) -> Floats:
    """Return both ends for each column, and warn of those that do not exist."""
    tasks = [(j, side) for j in columns for side in (-1, 1)]
    verbose *= profile.may_be_slow(len(tasks))
    with progress(len(tasks), verbose, "ends of profile intervals") as bar:
        ends = _all_ends(profile, tasks, jobs, bar)
    names = [f"the {side} end of {label}" for label in labels for side in ("lower", "upper")]
    for kind, remark in profile.remarks.items():
        if where := [name for name, end in zip(names, ends, strict=True) if end.kind == kind]:
            more = f" and {len(where) - _NAMED:,} more" * (len(where) > _NAMED)
            warn(remark.format(", ".join(where[:_NAMED]) + more))
    return np.reshape([end.value for end in ends], (-1, 2))


def interval_method(method: str | None, vcov: Covariance, by_profile: bool = True) -> str:
    """Return ``"profile"`` or ``"wald"``. The first is the default where there is one and `vcov` is not given."""
    if method is None:
        return "profile" if by_profile and vcov is None else "wald"
    method = match_arg(method.lower() if isinstance(method, str) else method, ("profile", "wald"), "method")
    if method == "profile" and vcov is not None:
        raise InputError(
            "A profile interval uses no covariance matrix, so it does not use vcov. Use method='wald'."
        )
    return method


def wald_intervals(
    fit: Fit, model: str, covariance: FactoredCovariance, level: float, df: float = np.inf
) -> pd.DataFrame:
    """Return the Wald intervals of a part's coefficients or of all."""
    estimates = fit.estimates(model)
    half = two_sided_quantile(level, df) * covariance.take(fit.span(model)).errors()
    warn_unless_converged(fit, "its intervals are unreliable")
    return pd.DataFrame(
        estimates.to_numpy()[:, None] + half[:, None] * [-1, 1], estimates.index, interval_labels(level)
    )


def picked_rows(table: pd.DataFrame, parm: Picked) -> pd.DataFrame:
    return table if parm is None else table.iloc[positions_of(parm, list(table.index), "parm")]


def glm_intervals(
    fit: GlmCore,
    parm: Picked,
    level: float,
    method: str,
    vcov: Covariance,
    dispersion: float | None,
    n_jobs: int | None,
    verbose: int = 1,
) -> pd.DataFrame:
    """Return the table of `GlmFit.confint`, by the `method` ``"wald"``, ``"profile"`` or ``"score"``."""
    names, jobs, phi = list(fit.data.spec.column_names), as_jobs(n_jobs), fit.phi(dispersion)
    rows = list(range(len(names))) if parm is None else positions_of(parm, names, "parm")
    if method != "wald":
        check_finite(fit, "A profile interval")
    df = fit.df_residual if fit.least_squares and dispersion is None else np.inf
    table = wald_intervals(fit, "full", fit.factored_covariance(vcov, dispersion), level, df)
    # A linear model's profile is a parabola, and an exact fit has none.
    if method != "wald" and not (fit.least_squares or fit.is_rounding(phi)):
        columns = sorted(set(rows) & set(fit.parts[0].kept))
        profile = (ScoreProfile if method == "score" else CoefficientProfile)(fit.rows, fit.exact, phi, level)
        table.iloc[columns] = profile_ends(
            profile, columns, [names[j] for j in columns], jobs if fit.data.in_memory else 1, verbose
        )
    return table.iloc[rows]
