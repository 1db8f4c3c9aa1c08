"""The mean of a fit averaged over its own rows, as one variable moves or is set."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from eqlpy.arrays import Floats
from eqlpy.core.model_frame import take
from eqlpy.effects.predictors import Predictors, Term
from eqlpy.formula.values import Value
from eqlpy.matrix import ModelMatrix

_AT_ONCE = 128  # levels


class RowAverages:
    """Averages in which the rows have some `shares`.

    Each result is a row with the estimate and then its gradient in the coefficients. `strayed` has the variables
    that were set to a value at which some row has a mean that its family cannot have.
    """

    def __init__(self, model: Predictors, shares: Floats) -> None:
        self.model, self.fit, self.shares, self.n = model, model.fit, shares, model.n_rows
        self.columns: list[dict[str, Any]] = [{} for _ in self.fit.parts]
        for each in model.expressions + model.offsets:
            self.columns[each.part][each.label] = model.evaluate(each, model.values)
        self.matrices = [term.encode(self.columns[term.part], self.n) for term in model.terms]
        self.etas = np.array(self.fit.predictors(model.purpose))
        self.p = sum(len(part.beta) for part in self.fit.parts)
        self.strayed: set[str] = set()

    def _row(
        self, estimate: float | Floats, *products: tuple[Sequence[tuple[Term, ModelMatrix]], Floats]
    ) -> Floats:
        """Return an estimate, and the sum of X'u over terms, where u has a row for each part."""
        row = np.zeros(self.p)
        for matrices, u in products:
            for term, X in matrices:
                row[self.model.place(term)] += X.tdot(u[term.part][None])[0]
        return np.append(estimate, row)

    def _sums(self, matrices: Sequence[tuple[Term, ModelMatrix]]) -> Floats:
        sums = np.zeros_like(self.etas)
        for term, X in matrices:
            sums[term.part] += X.dot(self.model.beta(term)[None])[0]
        return sums

    def _split(self, name: str, reads: bool) -> list[tuple[Term, ModelMatrix]]:
        pairs = zip(self.model.terms, self.matrices, strict=True)
        return [(term, X) for term, X in pairs if (name in term.names) == reads]

    def _mean(self, etas: Floats) -> tuple[Floats, Floats]:
        mu, slopes = self.fit.mean(*etas)
        return np.where(self.shares > 0, mu, 0), np.where(self.shares > 0, slopes, 0)

    @cached_property
    def typical_mean(self) -> float:
        return float(self.shares @ np.abs(self._mean(self.etas)[0]))

    @cached_property
    def _derivatives(self) -> tuple[Floats, dict[int, Floats]]:
        """The slopes of the mean in the predictors, and their own slopes in each."""
        second = {}
        for part in self.model.parts:
            size, step = np.abs(self.etas[part]), np.zeros_like(self.etas)
            step[part] = 1e-5 * np.maximum(size, 1e-3 * size.max() if size.max() > 1e-12 else 1e-3)
            second[part] = (self._mean(self.etas + step)[1] - self._mean(self.etas - step)[1]) / (
                2 * step[part]
            )
        return self._mean(self.etas)[1], second

    def slope(self, name: str, slopes: Mapping[tuple[int, str], Floats]) -> Floats:
        """Average the slope of the mean, from those of the expressions. A term's follows by the product rule."""
        shares = self.shares * ~self.model.values[name].missing()
        shares = shares / shares.sum()
        moved = [
            (term, term.encode(self.columns[term.part] | {label: slope}, self.n))
            for term in self.model.terms
            for (part, label), slope in slopes.items()
            if part == term.part and label in (each.label for each in term.expressions)
        ]
        change = self._sums(moved)
        for each in self.model.offsets:
            change[each.part] += slopes[each.part, each.label][:, 0] if name in each.names else 0
        first, second = self._derivatives
        bend = sum(second[part] * change[part] for part in second)
        whole = list(zip(self.model.terms, self.matrices, strict=True))
        return self._row(np.sum(first * change * shares), (moved, first * shares), (whole, bend * shares))

    def _rest(self, name: str) -> Floats:
        """Return the predictors without the terms and offsets that read a variable."""
        rest = self.etas - self._sums(self._split(name, True))
        for each in self.model.offsets:
            rest[each.part] -= self.columns[each.part][each.label][:, 0] if name in each.names else 0
        return rest

    def _check(self, name: str, eta: Floats) -> None:
        if not self.model.admits(eta):
            self.strayed.add(name)

    def _set(self, name: str, value: Value, rest: Floats) -> Floats:
        """Average the mean with a variable at one value in every row."""
        model, everywhere = self.model, np.zeros(self.n, dtype=np.intp)
        columns = [dict(own) for own in self.columns]
        for each in model.readers(name):
            columns[each.part][each.label] = (
                model.defined(each, {**model.values, name: take(value, everywhere)})
                if each.names[1:]
                else model.defined(each, {name: value})[everywhere]
            )
        own = [(term, term.encode(columns[term.part], self.n)) for term in model.terms if name in term.names]
        etas = rest + self._sums(own)
        for each in model.offsets:
            etas[each.part] += columns[each.part][each.label][:, 0] if name in each.names else 0
        self._check(name, etas[0][self.shares > 0])
        mu, slopes = self._mean(etas)
        return self._row(self.shares @ mu, (own + self._split(name, False), slopes * self.shares))

    def _interpolated(self, name: str, values: Value, rest: Floats) -> Iterator[Floats] | None:
        """Do the same for very many levels that each just shift one predictor.

        The average is a smooth function of the shift, so its values at Chebyshev's points give all of it.
        """
        model, own = self.model, self._split(name, True)
        if len(own) != 1 or own[0][0].names != {name} or any(name in each.names for each in model.offsets):
            return None
        term, others = own[0][0], self._split(name, False)
        X = model.encode(term, {name: values}, len(values))
        shifts = X.dot(model.beta(term)[None])[0]
        centre, half = (shifts.max() + shifts.min()) / 2, np.ptp(shifts) / 2 or 1.0
        if term.part == 0:
            used = rest[0][self.shares > 0]
            self._check(name, np.array([used.min() + shifts.min(), used.max() + shifts.max()]))

        def at(point: float) -> Floats:
            mu, slopes = self._mean(
                rest + (centre + half * point) * (np.arange(len(rest)) == term.part)[:, None]
            )
            return np.append(
                self._row(self.shares @ mu, (others, slopes * self.shares)), self.shares @ slopes[term.part]
            )

        def rows(series: Floats) -> Iterator[Floats]:
            for start in range(0, len(values), _AT_ONCE):
                some = slice(start, start + _AT_ONCE)
                found = chebyshev.chebvander((shifts[some] - centre) / half, len(series) - 1) @ series
                found[:, 1:][:, model.place(term)] = X.take(some).toarray() * found[:, -1:]
                yield found[:, :-1]

        for degree in (d for d in (16, 32, 64, 128, 256) if 4 * d < len(values)):
            points = chebyshev.chebpts1(degree + 1)
            found = np.array([at(point) for point in points])
            series = np.linalg.solve(chebyshev.chebvander(points, degree), found)
            # The last coefficients bound the error, which has to be small beside the least of the means.
            if np.all(np.abs(series[-3:, [0, -1]]) <= 1e-9 * np.abs(found[:, [0, -1]]).min(axis=0)):
                return rows(series)
        return None

    def changes(self, name: str, values: Value) -> Iterator[Floats]:
        """Yield, a few at a time, the change in the average from the first of some values to each other."""
        rest = self._rest(name)
        each = (self._set(name, take(values, np.array([i])), rest)[None] for i in range(len(values)))
        pieces = (len(values) > 64 and self._interpolated(name, values, rest)) or each
        first = next(pieces)
        yield first[1:] - first[0]
        yield from (piece - first[0] for piece in pieces)
