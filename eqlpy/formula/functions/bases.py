"""``scale``, ``poly``, ``bs`` and ``ns``. Each learns a basis from the whole column, and then applies it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from eqlpy.arrays import Floats
from eqlpy.conventions import conventions
from eqlpy.errors import warn
from eqlpy.formula.functions.builtin import Builtin, Needs
from eqlpy.formula.functions.summaries import mean, quantiles
from eqlpy.formula.limits import MAX_COLUMNS, MAX_DEGREE, MAX_SPLINE_COLUMNS
from eqlpy.formula.values import (
    FALSE,
    TRUE,
    Numbers,
    Refusal,
    Value,
    check_size,
    constant,
    finite,
    flag,
    matrix,
    names_of,
    refuse_infinite,
    vector,
    whole,
)

_ONE, _THREE = constant(1), constant(3)


def _observed(values: Floats) -> Floats:
    refuse_infinite(values)
    observed = values[~np.isnan(values)]
    if not len(observed):
        raise Refusal("there are no values.")
    return observed


def _columns(values: tuple[Value, ...], count: int | None = None) -> list[Floats]:
    if len({len(value) for value in values}) > 1:
        raise Refusal("the variables differ in length.")
    columns = [column for value in values for column in matrix(value).T]
    if count is not None and len(columns) != count:
        raise Refusal(f"there are {len(columns)} columns, but the fit had {count}.")
    return columns


def _numbered(values: Floats) -> Numbers:
    return Numbers(values, column_names=tuple(str(i + 1) for i in range(values.shape[1])))


@dataclass(frozen=True)
class Scaling:
    center: Floats
    scale: Floats

    def __call__(self, x: Value) -> Numbers:
        _columns((x,), len(self.center))
        return Numbers((matrix(x) - self.center) / self.scale, column_names=names_of(x))


def _scale(x: Value, center: Value = TRUE, scale: Value = TRUE) -> Scaling:
    columns = [_observed(column) for column in _columns((x,))]

    def choose(given: Value, argument: str, learnt: list[float], neutral: float) -> Floats:
        if isinstance(given, Numbers) and given.kind == "logical":
            return np.array(learnt) if flag(given, argument) else np.full(len(columns), neutral)
        if len(given) != len(columns):
            raise Refusal(f"{argument} must be TRUE, FALSE, or one number for each column.")
        return finite(given, argument).copy()

    centers = choose(center, "center", [mean(column) for column in columns], 0.0)
    spreads = [
        math.sqrt(np.sum((column - middle) ** 2) / max(1, len(column) - 1))
        for column, middle in zip(columns, centers, strict=True)
    ]
    scales = choose(scale, "scale", spreads, 1.0)
    if not (np.isfinite(scales) & (scales != 0)).all():
        raise Refusal("the scale is zero or infinite. A constant cannot be scaled.")
    return Scaling(centers, scales)


@dataclass(frozen=True)
class Orthogonal:
    """Orthogonal polynomials in one variable.

    They do not depend on its origin or unit, so it is standardised to keep the recurrence accurate.
    """

    center: float
    spread: float
    degree: int
    state: dict[str, object]

    def __call__(self, values: Floats) -> Floats:
        from formulaic.transforms import poly

        refuse_infinite(values)
        return np.asarray(poly((values - self.center) / self.spread, self.degree, _state=self.state))


def _orthogonal(values: Floats, degree: int) -> Orthogonal:
    observed = _observed(values)
    if degree >= (distinct := len(np.unique(observed))):
        raise Refusal(f"the degree must be less than the number of distinct values, {distinct}.")
    center = mean(observed)
    basis = Orthogonal(center, float(np.abs(observed - center).max()), degree, {})
    # The first call fills the state.
    columns = basis(observed)
    if not np.allclose(columns.T @ columns, np.eye(degree), rtol=0, atol=1e-6):
        raise Refusal("the degree is too high for these values: the polynomials are lost to rounding.")
    return basis


@dataclass(frozen=True)
class Polynomials:
    """Products of polynomials in the first `n_arguments` arguments: raw ones where a basis is None."""

    n_arguments: int
    bases: tuple[Orthogonal | None, ...]
    powers: tuple[tuple[int, ...], ...]

    def __call__(self, *values: Value) -> Numbers:
        columns = _columns(values[: self.n_arguments], len(self.bases))
        check_size(len(columns[0]), len(self.powers))
        out = np.ones((len(self.powers), len(columns[0])))
        for basis, column, powers in zip(self.bases, columns, zip(*self.powers, strict=True), strict=True):
            polynomials = None if basis is None else basis(column)
            for target, power in zip(out, powers, strict=True):
                if power:
                    target *= column**power if polynomials is None else polynomials[:, power - 1]
        return Numbers(out.T, column_names=tuple(".".join(map(str, powers)) for powers in self.powers))


def _poly(
    x: Value, *others: Value, degree: Value = _ONE, raw: Value = FALSE, simple: Value = FALSE
) -> Polynomials:
    # As in R, one unnamed number after x is the degree.
    if len(others) == 1 and len(others[0]) == 1:
        degree, others = others[0], ()
    highest = whole(degree, "degree", 1, MAX_DEGREE)
    columns = _columns((x, *others))
    count = math.comb(highest + len(columns), highest) - 1
    if count > MAX_COLUMNS:
        raise Refusal(f"the polynomial would have more than {MAX_COLUMNS:,} columns.")
    check_size(len(x), count)
    powers: list[tuple[int, ...]] = [()]
    for _ in columns:
        powers = [(*p, k) for k, p in itertools.product(range(highest + 1), powers) if sum(p) + k <= highest]
    bases = tuple(None if flag(raw, "raw") else _orthogonal(column, highest) for column in columns)
    return Polynomials(1 + len(others), bases, tuple(powers[1:]))


@dataclass(frozen=True)
class BSplines:
    """B-splines, whose end pieces go on as polynomials beyond the boundary."""

    knots: Floats
    boundary: Floats
    degree: int
    intercept: bool

    def __call__(self, x: Value) -> Numbers:
        return _numbered(self.evaluate(vector(x)))

    def evaluate(self, values: Floats) -> Floats:
        from formulaic.transforms import basis_spline

        refuse_infinite(values)
        check_size(len(values), len(self.knots) + self.degree + 1)
        columns = basis_spline(
            values,
            knots=self.knots.tolist(),
            degree=self.degree,
            include_intercept=self.intercept,
            lower_bound=self.boundary[0],
            upper_bound=self.boundary[1],
            extrapolation="extend",
            _state={},
        )
        out = np.array(list(columns.values())).T
        out[np.isnan(values)] = np.nan
        return out

    def derivative(self, order: int) -> Floats:
        """Return a derivative of each spline at the two boundary knots."""
        from scipy.interpolate import BSpline

        knots = np.sort(np.concatenate([np.repeat(self.boundary, self.degree + 1), self.knots]))
        splines = BSpline(knots, np.eye(len(knots) - self.degree - 1), self.degree)
        return splines(self.boundary, nu=order)[:, 0 if self.intercept else 1 :]


@dataclass(frozen=True)
class NaturalSplines:
    """The combinations of cubic B-splines that have no curvature at the boundary, and are straight beyond."""

    splines: BSplines
    slopes: Floats
    combinations: Floats

    def __call__(self, x: Value) -> Numbers:
        values = vector(x)
        refuse_infinite(values)
        inside = np.clip(values, *self.splines.boundary)
        beyond = np.column_stack([np.minimum(values - inside, 0), np.maximum(values - inside, 0)])
        return _numbered((self.splines.evaluate(inside) + beyond @ self.slopes) @ self.combinations)


def _off_boundary(knots: Floats, ends: Floats) -> Floats:
    """Move knots on the boundary an eighth of the way to the nearest other one, as R does from 4.3."""
    for end in ends:
        if (on := knots == end).all():
            warn(
                f"Every interior knot of a spline lies on its boundary, {end:g}. Give knots= or a smaller df."
            )
        elif on.any():
            nearest = knots[~on][np.abs(knots[~on] - end).argmin()]
            knots = np.where(on, end + (nearest - end) / 8, knots)
            warn(f"Knots of a spline fell on its boundary, {end:g}, and were moved inside.")
    return knots


def _place_knots(
    x: Value, df: Value | None, knots: Value | None, boundary: Value | None, fewest: int
) -> tuple[Floats, Floats]:
    """Return the interior and boundary knots. `fewest` is the number of columns without interior knots."""
    observed = _observed(vector(x))
    ends = np.array([observed.min(), observed.max()])
    if boundary is not None:
        ends = np.sort(finite(boundary, "Boundary.knots"))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise Refusal("a spline needs two distinct boundary knots, and so a variable that is not constant.")
    interior: Floats = np.empty(0)
    if knots is not None:
        interior = np.sort(finite(knots, "knots"))
    elif df is not None and (count := whole(df, "df", 0, MAX_SPLINE_COLUMNS) - fewest):
        if count < 0:
            warn(f"df = {count + fewest} is too small for this spline, so {fewest} is used.")
            return interior, ends
        inside = observed[(observed >= ends[0]) & (observed <= ends[1])]
        if not len(inside):
            raise Refusal("no value lies between the boundary knots.")
        interior = quantiles(inside, np.linspace(0, 1, count + 2)[1:-1])
        if conventions().knots_leave_boundary:
            interior = _off_boundary(interior, ends)
    if len(interior) > MAX_SPLINE_COLUMNS:
        raise Refusal(f"there are more than {MAX_SPLINE_COLUMNS:,} knots.")
    if ((interior < ends[0]) | (interior > ends[1])).any():
        raise Refusal(f"the knots must lie between the boundary knots, {ends[0]:g} and {ends[1]:g}.")
    return interior, ends


def _bs(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value = _THREE,
    intercept: Value = FALSE,
    Boundary_knots: Value | None = None,
) -> BSplines:
    power, complete = whole(degree, "degree", 1, MAX_DEGREE), flag(intercept, "intercept")
    return BSplines(*_place_knots(x, df, knots, Boundary_knots, power + complete), power, complete)


def _ns(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value = FALSE,
    Boundary_knots: Value | None = None,
) -> NaturalSplines:
    complete = flag(intercept, "intercept")
    splines = BSplines(*_place_knots(x, df, knots, Boundary_knots, 1 + complete), 3, complete)
    # Any basis of the null space would do, and Householder's is R's. A -0.0 would flip a reflection.
    rotation = np.linalg.qr(splines.derivative(2).T + 0.0, mode="complete")[0]
    return NaturalSplines(splines, splines.derivative(1), rotation[:, 2:])


FUNCTIONS = {
    "scale": Builtin(_scale, Needs.BASIS),
    "poly": Builtin(_poly, Needs.BASIS),
    "polym": Builtin(_poly, Needs.BASIS),
    "bs": Builtin(_bs, Needs.BASIS),
    "ns": Builtin(_ns, Needs.BASIS),
}
