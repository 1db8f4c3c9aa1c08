"""Profiles of a variance function or a link, with a model for the dispersion."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.errors import FitError, InputError, name_rows
from eqlpy.families import Link, VarianceFamily
from eqlpy.models.dglm.equations import METHODS, Joint, Point
from eqlpy.models.dglm.estimate import JointEstimate, log_variances
from eqlpy.models.dglm.rows import JointRows
from eqlpy.models.dglm.solve import JOINT_CONTROL, Outcome, fit_cold, fit_joint, regress_dispersion
from eqlpy.models.dglm.whitening import Whitened
from eqlpy.models.eql.criteria import Criterion
from eqlpy.models.eql.profile import EqlCurve, GridValues
from eqlpy.search.maximum import Maximum
from eqlpy.solver.fit import fit_glm
from eqlpy.solver.grid import grid_points
from eqlpy.solver.reuse import neighbours
from eqlpy.solver.rows import Rows
from eqlpy.solver.scoring import Control

METHOD_OF = {"eql": "eql", "reml": "reml", "pseudo": "pl"}
_FAR = 0.4  # from every known point, so that the nearest fit may lie on another branch
_WARM_STEPS = 30
_MANY_ROWS = 2000  # from which the criterion is taken to have one minimum


def carried_over(old: Point, joint: Joint) -> Floats:
    """Return the coefficients of a related model that come closest to the same means and variances."""
    mu, x = old.local.mu, Whitened.of(joint.block.X, np.ones(joint.n))
    alpha = x.root @ x.tdot(joint.block.remove_offset(joint.family.link_function.predictor(mu))[None])[0]
    phi = old.phi * old.local.variance / joint.family.variance.value(mu)
    return np.append(alpha, regress_dispersion(joint, phi))


class JointPath:
    """Joint fits along some parameters, each of which starts from those before it."""

    def __init__(self, joint_at: Callable[[Floats], Joint], control: Control = JOINT_CONTROL) -> None:
        self.joint_at, self.control = joint_at, control
        self.points: Floats | None = None
        self.thetas: list[Floats] = []
        self._failed: list[Floats] = []
        self._vanished = ""  # the rows of a fit whose dispersion ran to zero

    def _warm_starts(self, point: Floats, joint: Joint) -> Iterator[Floats]:
        assert self.points is not None
        distance = np.linalg.norm(self.points - point, axis=1)
        near = np.argsort(distance, kind="stable")[: 3 * len(point)]
        if distance[near[0]] == 0:
            yield self.thetas[near[0]]
        elif len(near) > 1 and len(point) == 1:
            chosen, weights = neighbours(self.points, point)
            yield weights @ [self.thetas[i] for i in chosen]
        elif len(near) > 1:  # along the plane through the nearest fits
            gaps = self.points[near[1:]] - self.points[near[0]]
            rises = np.array([self.thetas[i] for i in near[1:]]) - self.thetas[near[0]]
            lengths = np.linalg.norm(gaps, axis=1)[:, None]
            slopes = np.linalg.lstsq(gaps / lengths, rises / lengths, rcond=0.01)[0]
            yield self.thetas[near[0]] + (point - self.points[near[0]]) @ slopes
        yield carried_over(Point(self.joint_at(self.points[near[0]]), self.thetas[near[0]]), joint)

    def _cold(self, joint: Joint) -> Outcome | None:
        try:
            first = fit_glm(Rows(joint.block.split()), joint.family, None, Control())
        except FitError:
            return None
        if first.boundary or not first.converged:  # the means have no interior fit here
            return None
        return fit_cold(joint, first.beta, self.control)

    @np.errstate(all="ignore")
    def fit(self, point: Floats) -> Outcome | None:
        """Return the converged fit at a point, if one is found."""
        joint, found, gap = self.joint_at(point), [], np.inf
        if self.points is not None:
            gap = np.linalg.norm(self.points - point, axis=1).min()
            brief = replace(self.control, maxit=min(self.control.maxit, _WARM_STEPS))
            tries = (fit_joint(joint, [start], brief) for start in self._warm_starts(point, joint))
            found.append(next((each for each in tries if each and each.converged), None))
        # Amid failures, a cold start fails too, and takes a hundred times as long as a fit.
        hopeless = gap < np.inf and any(
            np.linalg.norm(other - point) < min(gap, _FAR) for other in self._failed
        )
        if (gap > _FAR and joint.n < _MANY_ROWS) if any(found) else not hopeless:
            found.append(self._cold(joint))
            if not any(each and each.converged for each in found):
                self._failed.append(point)
        if (last := found[-1]) is not None and last.vanishing.any():
            self._vanished = name_rows(joint.block.labels[last.vanishing], int(last.vanishing.sum()))
        good = [each for each in found if each and each.converged]
        best = min(good, key=lambda each: each.point.value, default=None)
        if best is not None and gap > 0:
            self.points = np.array([point]) if self.points is None else np.vstack([self.points, point])
            self.thetas.append(best.point.theta)
        return best

    def refuse_vanishing(self) -> None:
        """Name the cause if no fit has converged, and a dispersion has run to zero."""
        if self.points is None and self._vanished:
            raise FitError(
                f"No fit converged: the dispersion runs to zero in {self._vanished}, which the mean can fit "
                "exactly. Drop terms from either formula, or leave those rows out with subset=."
            )


class JointCurve(EqlCurve):
    """A criterion with the coefficients of the mean and of the dispersion profiled out (Auer 2010, 2.2.6)."""

    def __init__(
        self,
        rows: Rows,
        both: JointRows,
        family: VarianceFamily,
        criterion: Criterion,
        dlink: Link,
        trials: Floats,
        maxit: int,
    ) -> None:
        super().__init__(rows, family, criterion, trials, None, maxit)
        self.both, self.dlink, self.method = both, dlink, METHOD_OF[criterion.name]
        self.path = JointPath(self._joint, replace(JOINT_CONTROL, maxit=maxit))

    def _joint(self, point: Floats) -> Joint:
        return self.both.joint(self.family.working_member(point), self.dlink, METHODS[self.method])

    @np.errstate(all="ignore")
    def _value(self, point: Floats) -> float:
        try:
            logs = float(self.criterion.log_variances(self._joint(point).family, self.both.block))
            outcome = self.path.fit(point) if np.isfinite(logs) else None
        except InputError:  # a user's function fails at this point
            return np.nan
        if outcome is None:
            return np.nan
        value = -(outcome.point.value + self.both.constant(outcome.point, logs)) / 2
        self.points, self.values = np.vstack([self.points, point]), np.append(self.values, value)
        return value

    def __call__(self, points: Floats) -> Floats:
        """Evaluate at any points, one a row."""
        values = np.full(len(points), np.nan)
        for i, point in enumerate(points):
            if self.costly and len(point) == 1 and len(self.points):
                values[i] = self._interpolated(point)
            if np.isnan(values[i]):
                values[i] = self._value(point)
        self.path.refuse_vanishing()
        return values

    def on_grid(self, axes: Sequence[Floats], report: Callable[[int], object] | None = None) -> GridValues:
        """Evaluate on the product of increasing axes, outwards from the best point known."""
        points = grid_points(axes)
        centre = self.points[np.argmax(self.values)] if len(self.values) else self.first_point
        values = np.full(len(points), np.nan)
        for i in np.argsort(np.linalg.norm(points - centre, axis=1), kind="stable"):
            values[i] = self._value(points[i])
            if report is not None:
                report(1)
        self.path.refuse_vanishing()
        return GridValues(values, np.isfinite(values))

    def _spread(self, axes: Sequence[Floats], maximum: Maximum, report: Callable[[int], object]) -> Floats:
        return self.on_grid(axes, report).values

    @np.errstate(all="ignore")
    def estimate(self, point: Floats) -> JointEstimate | None:
        """Return the fit at a point under the member's own link, if there is one."""
        if (found := self.path.fit(point)) is None:
            return None
        family = self.member(point)
        joint = self.both.joint(family, self.dlink, METHODS[self.method])
        if joint.family.link_function != found.point.joint.family.link_function:
            found = fit_joint(joint, [carried_over(found.point, joint)], self.path.control)
        logs = log_variances(self.both.block, family)
        return (
            None if found is None else JointEstimate(self.both, found, family, self.dlink, self.method, logs)
        )
