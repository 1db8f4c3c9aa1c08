"""What ``scale``, ``poly``, the splines, ``cut`` and the makers of factors have learnt, as JSON and back."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from eqlpy.formula.functions.bases import BSplines, NaturalSplines, Orthogonal, Polynomials, Scaling
from eqlpy.formula.functions.dates import Periods
from eqlpy.formula.functions.factors import Crossing, Intervals, Levels
from eqlpy.formula.functions.summaries import GroupSummaries
from eqlpy.formula.limits import MAX_DEGREE, MAX_SPLINE_COLUMNS
from eqlpy.formula.values import Value
from eqlpy.stored.fields import Field, Json, numbers_json, optional
from eqlpy.stored.values import contrast_json, read_contrast

Basis: TypeAlias = Callable[..., Value]


def _orthogonal_json(basis: Orthogonal) -> Json:
    state: dict[str, Any] = basis.state
    return {
        "center": basis.center,
        "spread": basis.spread,
        "alpha": numbers_json([state["alpha"][k] for k in range(basis.degree)]),
        "norms2": numbers_json([state["norms2"][k] for k in range(basis.degree + 1)]),
    }


def basis_json(basis: Basis) -> Json:
    match basis:
        case Scaling(center, scale):
            return {"type": "scale", "center": numbers_json(center), "scale": numbers_json(scale)}
        case Polynomials(n_arguments, bases, powers):
            variables = [optional(_orthogonal_json, each) for each in bases]
            return {"type": "poly", "arguments": n_arguments, "variables": variables, "powers": powers}
        case BSplines(knots, boundary, degree, intercept):
            places = {"knots": numbers_json(knots), "boundary": numbers_json(boundary)}
            return {"type": "bs", **places, "degree": degree, "intercept": intercept}
        case NaturalSplines(splines, slopes, combinations):
            own = {"slopes": numbers_json(slopes), "combinations": numbers_json(combinations)}
            return basis_json(splines) | {"type": "ns", **own}
        case Levels(levels, labels, ordered, known, keeps_missing, contrast):
            names = {"levels": levels, "labels": labels, "known": known}
            flags = {"ordered": ordered, "keeps_missing": keeps_missing}
            return {"type": "factor", **names, **flags, "contrast": optional(contrast_json, contrast)}
        case Crossing(margins, labels, last_fastest, used):
            cells = {"margins": list(map(basis_json, margins)), "labels": labels, "used": used}
            return {"type": "interaction", **cells, "last_fastest": last_fastest}
        case Intervals(breaks, right, include_lowest, cut_labels, ordered):
            flags = {"right": right, "include_lowest": include_lowest, "ordered": ordered}
            return {"type": "cut", "breaks": numbers_json(breaks), "labels": cut_labels, **flags}
        case Periods(intervals):
            return basis_json(intervals) | {"type": "periods"}
        case GroupSummaries(groups, summaries, keeps_time):
            return basis_json(groups) | {
                "type": "ave",
                "values": numbers_json(summaries),
                "keeps_time": keeps_time,
            }
    raise AssertionError(f"A {type(basis).__name__} has no stored form.")


def _scaling(field: Field) -> Scaling:
    center = field["center"].vector()
    return Scaling(center, field["scale"].vector(len(center)))


def _orthogonal(field: Field) -> Orthogonal:
    alpha = field["alpha"].vector()
    field["alpha"].require(1 <= len(alpha) <= MAX_DEGREE, f"a list of 1 to {MAX_DEGREE}")
    norms = field["norms2"].vector(len(alpha) + 1)
    state: dict[str, object] = {"alpha": dict(enumerate(alpha)), "norms2": dict(enumerate(norms))}
    return Orthogonal(field["center"].finite(), field["spread"].finite(), len(alpha), state)


def _polynomials(field: Field) -> Polynomials:
    bases = tuple(each.optional(_orthogonal) for each in field["variables"].items())
    highest = [MAX_DEGREE if basis is None else basis.degree for basis in bases]
    powers = tuple(
        tuple(power.whole(0, most) for power, most in zip(row.items(len(bases)), highest, strict=True))
        for row in field["powers"].items()
    )
    field.require(bases and powers, "a polynomial with a variable and a power")
    return Polynomials(field["arguments"].whole(1), bases, powers)


def _splines(field: Field) -> BSplines:
    knots, boundary = field["knots"].vector(), field["boundary"].vector(2)
    places = np.r_[boundary[0], knots, boundary[1]]
    field["knots"].require(
        np.isfinite(places).all()
        and (places[:-1] <= places[1:]).all()
        and boundary[0] < boundary[1]
        and len(knots) <= MAX_SPLINE_COLUMNS,
        "in order, and within the boundary",
    )
    return BSplines(knots, boundary, field["degree"].whole(1, MAX_DEGREE), field["intercept"].flag())


def _natural_splines(field: Field) -> NaturalSplines:
    splines = _splines(field)
    count = len(splines.knots) + splines.degree + splines.intercept
    return NaturalSplines(splines, field["slopes"].matrix(2, count), field["combinations"].matrix(count))


def _levels(field: Field) -> Levels:
    levels, keeps_missing = field["levels"].names(), field["keeps_missing"].flag()
    return Levels(
        levels,
        field["labels"].texts(len(levels) + keeps_missing),
        field["ordered"].flag(),
        field["known"].optional(Field.names),
        keeps_missing,
        field["contrast"].optional(read_contrast),
    )


def _crossing(field: Field) -> Crossing:
    margins = tuple(map(_levels, field["margins"].items()))
    labels = field["labels"].texts(math.prod(len(set(margin.labels)) for margin in margins))
    return Crossing(margins, labels, field["last_fastest"].flag(), field["used"].optional(Field.names))


def _intervals(field: Field) -> Intervals:
    breaks = field["breaks"].vector()
    field["breaks"].require(
        len(breaks) > 1 and (breaks[:-1] < breaks[1:]).all(), "two or more rising numbers"
    )
    labels = field["labels"].optional(lambda labels: labels.texts(len(breaks) - 1))
    flags = field["right"].flag(), field["include_lowest"].flag()
    return Intervals(breaks, *flags, labels, field["ordered"].flag())


def _group_summaries(field: Field) -> GroupSummaries:
    cells = _crossing(field)
    count = len(set(cells.labels) if cells.used is None else cells.used)
    return GroupSummaries(cells, field["values"].vector(count), field["keeps_time"].flag())


_READERS: dict[str, Callable[[Field], Basis]] = {
    "scale": _scaling,
    "poly": _polynomials,
    "bs": _splines,
    "ns": _natural_splines,
    "factor": _levels,
    "interaction": _crossing,
    "cut": _intervals,
    "periods": lambda field: Periods(_intervals(field)),
    "ave": _group_summaries,
}


def read_basis(field: Field) -> Basis:
    return _READERS[field["type"].choice(_READERS)](field)


def takes(basis: Basis, count: int) -> bool:
    """Say whether a basis can be applied to so many values."""
    if isinstance(basis, GroupSummaries):
        return takes(basis.cells, count - 1)
    if isinstance(basis, Polynomials):
        return count >= basis.n_arguments
    return count == (len(basis.margins) if isinstance(basis, Crossing) else 1)
