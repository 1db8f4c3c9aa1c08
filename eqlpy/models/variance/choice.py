"""The model to use after an estimate of the variance, its call, and how much hangs on the choice."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats
from eqlpy.core.data import ModelData
from eqlpy.core.fit_statistics import dispersion
from eqlpy.display.sentences import briefly
from eqlpy.errors import FitError, InputError
from eqlpy.families import Family
from eqlpy.families.parametric import ExponentFamily, PowerFamily
from eqlpy.families.variances import SignedPowerVariance
from eqlpy.models.glm.glm import glm_at
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.variance.equation import SHORT_OF_INFINITE
from eqlpy.models.variance.findings import Findings
from eqlpy.models.variance.kinds import Kind
from eqlpy.rcode.families import python_family
from eqlpy.search.maximum import LEVEL, describe_point
from eqlpy.solver.fit import fit_glm, line_search_fit, with_warnings
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Control, Solution

# The choice matters if a coefficient moves by more standard errors, or these by more.
_SHIFT, _RATIO = 1.0, 1.25


class Choice(NamedTuple):
    """The `model`, the `point` that it is fitted at, and why there."""

    model: GlmFit
    point: Floats
    reason: str


def _point(found: Findings, kind: Kind) -> tuple[Floats, str]:
    """Return the estimate, or a familiar variance where the data leave it open."""
    names, ends = kind.family.params, found.intervals(LEVEL)
    searched = found.equation.fits.first_point if found.root is None else found.root.point
    if not (found.vague or (isinstance(kind.family, ExponentFamily) and (searched < 0).any())):
        return searched, "the estimate"
    familiar = [
        np.array([each.get(name, np.nan) for name in names]) for each in kind.family.familiar.values()
    ]
    familiar = sorted((x for x in familiar if np.isfinite(x).all()), key=lambda x: np.abs(x - searched).sum())
    for point in [kind.customary] * (kind.customary is not None) + familiar:
        if point is not None and ((ends[:, 0] <= point) & (point <= ends[:, 1])).all():
            return point, "a usual choice, which the data allow but do not single out"
    if np.isfinite(found.estimates).all() or (kind.customary is None and np.isfinite(found.estimates).any()):
        return searched, "the estimate, though the data hardly fix it"
    if kind.customary is not None:
        return kind.customary, "the usual choice, for want of one that fits"
    return found.equation.fits.first_point, "an arbitrary member, since the data single out none"


def _afresh(rows: Rows, family: Family, start: Floats | None) -> Solution | None:
    try:
        with np.errstate(all="ignore"):
            if start is None:  # separated, where R's iteration sets how far the coefficients run
                solution = fit_glm(rows, family, None, Control(1e-12, 100))
            else:
                solution = line_search_fit(rows, family, [start])
    except FitError:
        return None
    return with_warnings(solution) if solution.converged or solution.separated else None


def choose(data: ModelData, found: Findings, kind: Kind) -> Choice:
    """Fit the `glm` to use, on all the rows."""
    equation, (wanted, reason) = found.equation, _point(found, kind)
    if kind.name == "binary":
        solution = fit_glm(data.rows, kind.binomial, None, Control())
        return Choice(glm_at(data, solution, Control()), wanted, "the only variance that 0/1 rows can have")
    point = np.minimum(wanted, kind.finite_deviance)
    if (point != wanted).any():
        reason = "the highest that glm takes with responses on the edge of their range"
        if len(point) > 1 and (point != 2).any():
            point = np.minimum(point, equation.high)
    (at, solution), all_rows = equation.fitted(point), equation.fits.rows is data.rows
    if not (all_rows and np.array_equal(at, point)):
        beyond = (point > kind.finite_deviance - 1).any() and np.array_equal(
            at, np.minimum(point, equation.high)
        )
        again = None
        if beyond or np.array_equal(at, point):
            again = _afresh(data.rows, kind.glm_family(point), solution.beta if all_rows else None)
        if again is not None:
            return Choice(glm_at(data, again, Control()), point, reason)
        point, reason = (
            at,
            f"the nearest to {describe_point(kind.family.params, wanted, '.3g')} whose fit is sound",
        )
        if not all_rows:
            return Choice(
                glm_at(data, fit_glm(data.rows, kind.glm_family(at), None, Control()), Control()), at, reason
            )
    solution = with_warnings(replace(solution, family=kind.glm_family(point).unclamped()))
    return Choice(glm_at(data, solution, Control()), point, reason)


def family_text(kind: Kind, point: Floats) -> str | None:
    """Return Python code for the family at a point, if it has any."""
    shown = np.array([float(f"{x:.4g}") for x in point])
    family = kind.binomial if kind.name == "binary" else kind.glm_family(shown)
    if isinstance(family.variance, SignedPowerVariance):
        return None
    if family.params and isinstance(kind.family, PowerFamily) and kind.response.zeros:
        return None
    try:
        return python_family(family).replace("eqlpy.", "")
    except InputError:  # the user's own functions
        return None


def call_text(data: ModelData, family: str) -> str:
    """Return the call of `glm`, in which the table is ``data`` and an array has the name of its argument."""
    assert data.record is not None
    given = data.record.only("weights", "subset", "offset", "contrasts", "env")
    arguments = [json.dumps(data.record.arguments["formula"], ensure_ascii=False), family, "data"]
    for name, value in given.items():
        if value is not None:
            arguments.append(
                f"{name}={json.dumps(value, ensure_ascii=False) if isinstance(value, str) else name}"
            )
    return f"glm({', '.join(arguments)})"


class Sensitivity(NamedTuple):
    """How far each coefficient moves from the model's, in its standard errors, and by what ratio these change."""

    table: pd.DataFrame
    points: Floats
    short: tuple[str, ...]  # why the points are not the ends of the intervals

    @property
    def matters(self) -> bool:
        shift, least, most = self.table.to_numpy().T
        return bool(shift.max() > _SHIFT or most.max() > _RATIO or least.min() < 1 / _RATIO)

    def sentence(self, names: list[str]) -> str:
        shift, least, most = self.table.iloc[:, 0], self.table.iloc[:, 1].min(), self.table.iloc[:, 2].max()
        least, most = min(least, 1), max(most, 1)  # the model itself lies between
        where = "Across a part of the intervals" if self.short else "Across the intervals"
        if len(names) == 1:
            where = f"From {names[0]} = {briefly(self.points.min())} to {briefly(self.points.max())}"
        moves = (
            f"{where}, the coefficients move by up to {max(shift.max(), 0.1):.1f} standard errors, and the "
            f"standard errors are {least:#.2g} to {most:.2f} times the model's."
        )
        if self.short:
            moves += f" The data admit further values, but {' and '.join(self.short)}."
        if not self.matters:
            return f"The choice matters little. {moves}"
        sandwich = 'Sandwich errors, as in model.summary(vcov="HC1"), hold whatever the variance is.'
        return f"The choice matters. {moves} {sandwich}"


def _why_short(kind: Kind, point: Floats, goal: Floats) -> str:
    if ((goal > point) & (point >= kind.finite_deviance - SHORT_OF_INFINITE)).any():
        counts = {"zeros": kind.response.zeros, "ones": kind.response.ones * kind.shares}
        edges = " and ".join(name for name, count in counts.items() if count)
        return f"the {edges} make the deviance infinite from an exponent of 2 on"
    return "the model has no sound fit there"


def _middle(found: Findings, kind: Kind, choice: Choice) -> Solution:
    """Return the model to use, on the rows that the variance was estimated from."""
    rows = found.equation.fits.rows
    if rows is choice.model.data.rows:
        return choice.model.solution
    at, nearest = found.equation.fitted(choice.point)
    if np.array_equal(at, choice.point):
        return nearest
    return _afresh(rows, choice.model.family, nearest.beta) or nearest


def sensitivity(found: Findings, kind: Kind, choice: Choice, level: float) -> Sensitivity | None:
    """Refit at the ends of the intervals. The furthest familiar variance stands in for an end that is open."""
    equation, root, centre = found.equation, found.root, choice.point
    if root is None:
        return None

    def estimates(solution: Solution) -> tuple[Floats, Floats]:
        errors = solution.triangle.inverse().errors()
        return solution.beta, errors * np.sqrt(dispersion(equation.fits.rows, solution))

    fits, short = [], ["an open interval has no end to refit at"] * bool(found.open_ends(level).any())
    for j, (name, ends) in enumerate(zip(root.names, found.intervals(level), strict=True)):
        known = np.clip(
            [each[name] for each in equation.family.familiar.values() if name in each], *equation.bounds
        )
        for end, unknown, furthest in zip(ends, found.open_ends(level)[j], (np.min, np.max), strict=True):
            if not unknown or len(known):
                goal = root.solved(j, furthest([*known, centre[j]]) if unknown else end)
                fits.append(equation.fitted(goal))
                if not np.array_equal(fits[-1][0], goal):
                    short.append(_why_short(kind, fits[-1][0], goal))
    middle = _middle(found, kind, choice)
    if len({tuple(point) for point, _ in fits}) < 2 or not len(kept := middle.triangle.kept):
        return None
    (beta, error), others = estimates(middle), np.array([estimates(solution) for _, solution in fits])
    shifts, ratios = np.abs(others[:, 0] - beta)[:, kept] / error[kept], others[:, 1, kept] / error[kept]
    columns = {
        "shift": shifts.max(axis=0),
        "least ratio": ratios.min(axis=0),
        "greatest ratio": ratios.max(axis=0),
    }
    table = pd.DataFrame(columns, [choice.model.data.spec.column_names[j] for j in kept])
    return Sensitivity(table, np.array([centre, *(point for point, _ in fits)]), tuple(dict.fromkeys(short)))
