"""The variables on which the mean of a fit depends, and its terms at other values of them."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import Floats, Ints
from eqlpy.core.fit import Fit
from eqlpy.core.model_frame import FittedVariables, take
from eqlpy.errors import ArgumentError, EqlWarning, FormulaError, InputError, did_you_mean
from eqlpy.formula.evaluate import Evaluator, NewScope
from eqlpy.formula.layout import FactorVariable, Layout, NumericVariable, Variable, fitted_columns
from eqlpy.formula.levels import find_level, strings, used_levels, with_fitted_levels
from eqlpy.formula.syntax import Name, Node, names_in
from eqlpy.formula.table import open_table, read_named
from eqlpy.formula.times import settled
from eqlpy.formula.values import Factor, Numbers, Value, blame, read_number
from eqlpy.matrix import ModelMatrix

Values = Mapping[str, Value]  # of variables, by their names
Columns = Mapping[str, Any]  # of one part's expressions by their labels: a matrix, or a factor's codes
_NO_ROWS = pd.RangeIndex(0)


class Expression(NamedTuple):
    """What a formula calls a variable, such as ``log(x)``, or an offset. `names` are the columns that it reads."""

    part: int
    label: str
    node: Node
    variable: Variable
    names: tuple[str, ...]

    @property
    def levels(self) -> tuple[str, ...]:
        return self.variable.levels if isinstance(self.variable, FactorVariable) else ()


class Term(NamedTuple):
    """A term of one part, or with no `expressions` its intercept. `span` is its place among the part's columns."""

    part: int
    layout: Layout
    span: slice
    expressions: tuple[Expression, ...]

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for each in self.expressions for name in each.names)

    def encode(self, columns: Columns, n_rows: int) -> ModelMatrix:
        return self.layout.encode(columns, pd.RangeIndex(n_rows), None, finite=False)


def distinct(value: Value) -> tuple[Ints, Ints]:
    """Return a row that has each distinct value, in order with NA last, and the position of each row's value."""
    keys = (
        value.values
        if isinstance(value, Numbers)
        else np.where(value.missing(), len(value.levels), value.codes.astype(np.intp))
    )
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def is_matrix(value: Value) -> bool:
    return isinstance(value, Numbers) and value.values.ndim == 2


def is_categorical(value: Value) -> bool:
    return isinstance(value, Factor) or value.kind == "logical"


def with_numbers(value: Value, numbers: Floats) -> Numbers:
    """Return other numbers in the unit of a numeric variable."""
    assert isinstance(value, Numbers)
    return replace(value, values=numbers, kind="double")


class Predictors:
    """The `terms` and `offsets` of the `parts` that move the mean, and the `values` that they read in the fit.

    The mean is `plain` if it is the inverse link of the first predictor. `purpose` is what the user called.
    With `first_only`, that inverse link stands for the mean in any model.
    """

    def __init__(self, fit: Fit, purpose: str, first_only: bool = False) -> None:
        self.fit, self.purpose, self.fitted = fit, purpose, FittedVariables(fit.data, purpose)
        self.block = fit.data.all_rows(purpose).block
        self.n_rows = len(self.block.y)
        some = np.unique(np.linspace(0, self.n_rows - 1, 50).astype(np.intp))[:0:-1]
        etas = [eta[np.append(some, 0)] for eta in fit.predictors(purpose)]
        mu, slopes = fit.mean(*etas)
        self.parts = [0, *(i for i in range(1, len(etas)) if slopes[i].any() and not first_only)]
        linked = self.parts == [0] and np.allclose(mu, fit.parts[0].link.linkinv(etas[0]), 1e-12, 0)
        self.plain = first_only or linked
        self.counts_successes: bool = getattr(getattr(fit, "family", None), "counts_successes", False)
        self.terms = [term for part in self.parts for term in self._terms(part)]
        self.offsets = [
            self._expression(part, label, node, NumericVariable(("",)))
            for part in self.parts
            for label, node in fit.parts[part].spec.offsets.items()
        ]
        by_label = {(each.part, each.label): each for term in self.terms for each in term.expressions}
        self.expressions = [
            by_label[key]
            for part in self.parts
            for label in fit.parts[part].spec.terms.variables
            if (key := (part, label)) in by_label
        ]
        self.names = list(dict.fromkeys(name for each in self.expressions for name in each.names))
        self.values = {
            name: self._read(name, each.part)
            for each in self.expressions + self.offsets
            for name in each.names
        }
        self._variance = fit.law().variance
        self._distinct: dict[str, tuple[Ints, Ints]] = {}
        self._check_rows_are_apart(some)

    def _expression(self, part: int, label: str, node: Node, variable: Variable) -> Expression:
        learnt = self.fit.parts[part].spec.learnt
        # The sum in C(f, sum) names no variable, and the fit has no record of it.
        names = [n for n in names_in(node) if n in learnt.times or n in learnt.factors]
        names = [name for name in dict.fromkeys(names) if name not in learnt.constants]
        return Expression(part, label, node, variable, tuple(names))

    def _terms(self, part: int) -> list[Term]:
        spec, terms = self.fit.parts[part].spec, []
        if spec.intercept:
            terms.append(Term(part, Layout(True, (), (), ()), slice(0, 1), ()))
        starts = np.append(np.unique(spec.assign, return_index=True)[1], len(spec.assign))[len(terms) :]
        for layout, start, stop in zip(spec.layout.terms, starts, starts[1:], strict=False):
            expressions = tuple(
                self._expression(part, label, spec.terms.variables[label], spec.variables[label])
                for label in (*layout.numeric, *dict(layout.factors))
            )
            terms.append(Term(part, Layout(False, (layout,), (), ()), slice(start, stop), expressions))
        return terms

    def _read(self, name: str, part: int) -> Value:
        value = self.fitted.evaluate(Name(name), part)
        if isinstance(value, Numbers):
            return replace(value, values=value.values[:, 0]) if value.values.shape[1:] == (1,) else value
        return with_fitted_levels(value, used_levels(value)) if value.is_text else value

    def _check_rows_are_apart(self, rows: Ints) -> None:
        """Refuse an expression that has other values in some rows when they stand alone."""
        values = {name: take(value, rows) for name, value in self.values.items()}
        for each in self.expressions + self.offsets:
            if isinstance(each.node, Name) or not len(rows):
                continue
            whole = fitted_columns(each.variable, take(self.fitted.evaluate(each.node, each.part), rows))
            try:
                alone = self.evaluate(each, values)
            except FormulaError:
                alone = whole[:0]
            if alone.shape != whole.shape or not np.allclose(alone, whole, 1e-6, 1e-6 * np.abs(whole).max()):
                raise InputError(
                    f"The value of {each.label:.200} in a row depends on the other rows, so {self.purpose} cannot "
                    "compute it at other values. Make it a column of the table, and fit again."
                )

    def evaluate(self, expression: Expression, values: Values) -> Any:
        """Return an expression's matrix or codes at other values. NaN or −1 marks where it is undefined."""
        table = open_table({name: values[name] for name in expression.names}, "newdata")
        scope = NewScope(table, self.fit.parts[expression.part].spec.learnt)
        with warnings.catch_warnings(action="ignore", category=EqlWarning):
            return fitted_columns(expression.variable, Evaluator(scope).evaluate(expression.node))

    def defined(self, expression: Expression, values: Values) -> Any:
        """Do the same, but refuse values at which it is undefined."""
        found = self.evaluate(expression, values)
        if (found < 0).any() if expression.levels else not np.isfinite(found).all():
            raise InputError(
                f"{expression.label:.200} is missing or infinite at some of the values that {self.purpose} gives "
                f"to {', '.join(expression.names)}. Choose others."
                + ' Where a cell is empty, weights="flat" passes over it.'
                * bool(expression.levels and expression.names[1:])
            )
        return found

    def encode(self, term: Term, values: Values, n_rows: int) -> ModelMatrix:
        return term.encode({each.label: self.defined(each, values) for each in term.expressions}, n_rows)

    @np.errstate(all="ignore")
    def admits(self, eta: Floats) -> bool:
        """Say whether the family can have the means that some values of the first predictor give."""
        link, eta = self.fit.parts[0].link, eta[np.isfinite(eta)]
        if not len(eta):
            return True
        ends = np.array([eta.min(), eta.max()])
        return link.valideta(ends) and bool(self._variance.admits(link.linkinv(ends)))

    def is_argument(self, offset: Expression) -> bool:
        """Say whether an offset was given as ``offset=``, and not in the formula."""
        return offset.label not in self.fit.parts[offset.part].spec.terms.offsets

    def distinct(self, name: str) -> tuple[Ints, Ints]:
        if name not in self._distinct:
            self._distinct[name] = distinct(self.values[name])
        return self._distinct[name]

    def beta(self, term: Term) -> Floats:
        return self.fit.parts[term.part].beta[term.span]

    def place(self, term: Term) -> slice:
        """Return the place of a term among the coefficients of all parts."""
        before = sum(len(part.beta) for part in self.fit.parts[: term.part])
        return slice(before + term.span.start, before + term.span.stop)

    def readers(self, name: str) -> list[Expression]:
        return [each for each in self.expressions + self.offsets if name in each.names]

    def named(self, given: object, argument: str, known: Collection[str] | None = None) -> list[str]:
        """Read one name or several. An expression such as ``log(x)`` stands for the one variable in it."""
        known = self.values if known is None else known
        items = [given] if isinstance(given, str) else given
        if not (isinstance(items, Sequence | pd.Index) and all(isinstance(item, str) for item in items)):
            raise ArgumentError(
                f"{argument} must be the name of a variable or a list of them, not {given!r:.60}."
            )
        inner = {each.label: each.names[0] for each in self.expressions if len(each.names) == 1}
        names = [item if item in known else inner.get(item, item) for item in map(str, items)]
        for name in names:
            if name not in known:
                those = f" Those are: {', '.join(known):.300}." if known else " It has none."
                raise InputError(
                    f"{argument} names {name!r:.80}, which is not a variable of the model for the mean."
                    + (did_you_mean(name, known) or those)
                )
        return list(dict.fromkeys(names))

    def given(self, name: str, values: object, argument: str) -> Value:
        """Read the values that a user gives to a variable, in the levels or the unit of the fit."""
        fitted, place = self.values[name], f"{argument}[{name!r}]"
        if is_matrix(fitted):
            raise InputError(
                f"{name} is a matrix, which {argument} cannot set. Fit its columns as variables."
            )
        value = read_named(list(values) if isinstance(values, range | tuple) else values, place, _NO_ROWS)
        if not len(value) or value.missing().any() or is_matrix(value):
            raise InputError(f"{place} must be one value or a list of them, and none missing.")
        if isinstance(fitted, Factor):
            rows = self.distinct(name)[0]
            rows = rows[fitted.codes[rows] >= 0]
            levels = [fitted.levels[code] for code in fitted.codes[rows]]
            with blame(place, _NO_ROWS):
                return take(fitted, rows[[find_level(w, levels) for w in strings(settled(value), place)]])
        if isinstance(value, Factor) and fitted.time is None:  # the levels of factor(k), written as text
            numbers = value.per_level([read_number(level) for level in value.levels])
            value = value if np.isnan(numbers).any() else Numbers(numbers)
        learnt = self.fit.parts[self.readers(name)[0].part].spec.learnt
        table = open_table({name: value}, argument)
        found = NewScope(table, learnt).variable(name)
        if isinstance(found, Factor) or (
            fitted.kind == "logical" and not np.isin(found.values, (0, 1)).all()
        ):
            raise InputError(f"{place} must hold {'True or False' if is_categorical(fitted) else 'numbers'}.")
        return replace(found, kind="logical" if is_categorical(fitted) else "double")
