"""What a fit remembers of its formula, and the encoding of new data by it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, Data, Floats
from eqlpy.errors import InputError
from eqlpy.formula.deparse import variable_name
from eqlpy.formula.evaluate import Evaluator
from eqlpy.formula.frame import Frame
from eqlpy.formula.layout import FactorVariable, Layout, Variable, new_columns
from eqlpy.formula.scopes import Learnt, NewScope
from eqlpy.formula.syntax import Node
from eqlpy.formula.table import open_table
from eqlpy.formula.terms import Terms
from eqlpy.formula.times import describe_unit
from eqlpy.formula.values import blame
from eqlpy.matrix import ModelMatrix


@dataclass(frozen=True, eq=False)
class NewRows:
    """New data, encoded. `complete` and `index` cover all its rows; `X` and `offset`, the complete ones."""

    X: ModelMatrix
    offset: Floats | None
    complete: Bools
    index: pd.Index


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """A model's terms, levels and bases. It holds no rows."""

    formula: str  # as R writes it
    terms: Terms = field(repr=False)  # with . expanded
    variables: dict[str, Variable] = field(repr=False)
    layout: Layout = field(repr=False)
    learnt: Learnt = field(repr=False)
    offsets: dict[str, Node] = field(repr=False)  # the offset() terms and a string given as offset=
    array_offset: bool = field(repr=False)  # offset= was an array, which new data cannot supply

    @property
    def column_names(self) -> tuple[str, ...]:
        return self.layout.column_names

    @property
    def assign(self) -> tuple[int, ...]:
        """The term of each column: 0 for the intercept, and k for ``term_labels[k - 1]``."""
        return self.layout.assign

    @property
    def term_labels(self) -> tuple[str, ...]:
        return self.terms.labels

    @property
    def term_variables(self) -> tuple[frozenset[str], ...]:
        """The variables of each term. One term is marginal to another if its set is a subset."""
        return tuple(map(frozenset, self.terms.terms))

    @property
    def expressions(self) -> list[Node]:
        """All that is evaluated on new data: the predictors and the offsets."""
        return [*(self.terms.variables[label] for label in self.variables), *self.offsets.values()]

    @property
    def intercept(self) -> bool:
        return self.terms.intercept

    @property
    def xlevels(self) -> dict[str, tuple[str, ...]]:
        """The levels of each factor among the predictors. As in R, booleans are left out."""
        return {
            variable_name(self.terms.variables[label]): variable.levels
            for label, variable in self.variables.items()
            if isinstance(variable, FactorVariable) and not variable.logical
        }

    @property
    def units(self) -> dict[str, str]:
        """What each date, time or duration in the model counts, and so what its slope is per.

        >>> from datetime import date
        >>> from eqlpy.formula import build_design
        >>> build_design("y ~ day", {"y": [2, 1], "day": [date(2021, 1, 1), date(2021, 2, 1)]}).spec.units
        {'day': 'days since 1970-01-01'}
        """
        return {label: describe_unit(time) for label, time in self.learnt.counted.items()}

    def encode(self, newdata: Data) -> NewRows:
        """Encode new rows with the levels and bases of the fit. Infinite values stay, since the rows are apart.

        Examples
        --------
        >>> from eqlpy.formula import build_design
        >>> spec = build_design("y ~ scale(x)", {"y": [2, 1, 4], "x": [10, 20, 30]}).spec
        >>> new = spec.encode({"x": [40, None]})
        >>> new.X.toarray(), new.complete
        (array([[1., 2.]]), array([ True, False]))
        """
        if self.array_offset:
            raise InputError(
                "The fit's offset was an array, so there is none for new data. Fit the model with a column "
                'name or an expression, as in offset="log(exposure)", or with offset() in the formula.'
            )
        table = open_table(newdata, "newdata")
        frame, evaluator = Frame(table), Evaluator(NewScope(table, self.learnt))
        columns = {}
        for label, variable in self.variables.items():
            value = frame.evaluate(label, self.terms.variables[label], evaluator)
            with blame(f"{label} of newdata", table.index):
                columns[label] = new_columns(variable, value)
        offsets = [
            frame.vector(label, frame.evaluate(label, node, evaluator))
            for label, node in self.offsets.items()
        ]
        rows = frame.complete_rows(None, finite=False)
        frame.census(rows).warn_undefined("Such rows get NaN.")
        return NewRows(
            self.layout.encode(columns, table.index, rows.keep, finite=False),
            np.sum([rows.take(offset) for offset in offsets], axis=0) if offsets else None,
            np.ones(table.n_rows, dtype=bool) if rows.complete is None else rows.complete,
            table.index.copy(deep=True),
        )
