"""From a formula and a table to a two-level design, and from selected effects back to formulas."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqlpy.arrays import ByRow, Data, Floats, Ints
from eqlpy.errors import FormulaError, InputError
from eqlpy.formula import Design, build_design
from eqlpy.formula.deparse import deparse, format_name, format_number
from eqlpy.formula.design import read_request
from eqlpy.formula.layout import FactorVariable
from eqlpy.formula.syntax import Name, String
from eqlpy.formula.table import is_partitioned, open_table
from eqlpy.formula.terms import Terms
from eqlpy.screening.contrasts import Contrasts, Word, build_contrasts, rounding

# Pairs of labels that sort with the high level first.
_HIGH_FIRST = {("high", "low"), ("hi", "lo"), ("h", "l"), ("+", "-"), ("+1", "-1"), ("max", "min")}


class Coded(NamedTuple):
    """A factor's two labels, and an R expression that is -1 at the first and 1 at the second."""

    low: str
    high: str
    expression: str


@dataclass(frozen=True, eq=False)
class Experiment:
    """A design and its response, less any offset. The runs are sorted, so that their order changes nothing."""

    design: Contrasts
    y: Floats
    formula: str
    response: str
    offsets: tuple[str, ...]
    coding: tuple[Coded, ...]
    n_missing: int
    raw: Floats  # the response itself
    offset: Floats | None
    labels: pd.Index  # of the runs as they were given
    order: Ints  # where each run stands among those

    def right_side(self, effects: Ints, offsets: Sequence[str] = ()) -> str:
        """Write effects as terms that mean the same contrasts on the user's own table.

        An interaction without its margins is that contrast only if its factors are coded -1 and 1.
        """
        words = [self.design.words[j] for j in sorted(effects)]
        closed = all(part in words for w in words if w[1:] for part in combinations(w, len(w) - 1))
        terms = [
            ":".join(
                self.design.factors[j] if closed or not word[1:] else self.coding[j].expression for j in word
            )
            for word in words
        ]
        return " + ".join([*(terms or ["1"]), *offsets])

    def levels(self) -> pd.DataFrame:
        return pd.DataFrame([pair[:2] for pair in self.coding], list(self.design.factors), ["low", "high"])


def _not_two_level(label: str, values: Sequence[str], centred: bool = False) -> InputError:
    shown = ", ".join(values[:5]) + ", ..." * (len(values) > 5)
    way_out = "Leave the centre points out with subset." if centred else "Take it out of the formula."
    count = f"{len(values):,} level{'s' * (len(values) != 1)}"
    return InputError(
        f"Screening needs a two-level design, but {label} has {count} ({shown:.200}). {way_out}"
    )


def _code(label: str, column: Floats, read: Design, term: int) -> tuple[Floats, Coded]:
    variable = read.spec.variables[label]
    if isinstance(variable, FactorVariable):
        if len(variable.levels) != 2:
            raise _not_two_level(label, variable.levels)
        first, second = variable.levels
        values = read.spec.layout.terms[term].coding.toarray()[:, 0]
        high = column[:, 0] == values[1]
        if (first.casefold(), second.casefold()) in _HIGH_FIRST:
            first, second, high = second, first, ~high
        test = label if variable.logical else f"{label} == {deparse(String(second))}"
        return high * 2.0 - 1, Coded(first, second, f"ifelse({test}, 1, -1)")
    if column.shape[1] != 1:
        raise InputError(f"Screening needs two-level factors, but {label} makes {column.shape[1]} columns.")
    values = np.unique(column)
    if len(values) != 2:
        shown = [format_number(value) for value in values]
        middle = len(values) == 3 and 3 * (column == values[1]).sum() != len(column)
        raise _not_two_level(
            label, shown if len(set(shown)) == len(shown) else list(map(repr, values.tolist())), middle
        )
    middle_text = format_number(values[0] / 2 + values[1] / 2)
    expression = label if values.tolist() == [-1, 1] else f"ifelse({label} > {middle_text}, 1, -1)"
    return np.sign(column[:, 0] - values[0]) * 2 - 1, Coded(
        format_number(values[0]), format_number(values[1]), expression
    )


def _contrasts(read: Design, terms: Terms, y: Floats) -> tuple[Contrasts, tuple[Coded, ...], Ints]:
    factors, x, assign = terms.predictors, read.X.toarray(), np.array(read.spec.assign)
    columns, coding = zip(
        *(_code(f, x[:, assign == j + 1], read, j) for j, f in enumerate(factors)), strict=True
    )
    order = np.lexsort([y, *columns])
    words: list[Word] = [tuple(sorted(map(factors.index, t))) for t in terms.terms if set(t) <= set(factors)]
    advice = "Check that no run is lost or repeated, or fit these data with lm or dglm."
    if read.n_missing:
        advice = f"{read.n_missing:,} of the runs had a missing value. Complete them, or use lm or dglm."
    design = build_contrasts(factors, np.column_stack(columns)[order], [w for w in words if w[1:]], advice)
    if len(design) < 3:
        raise InputError(f"Screening needs at least two factors, but there is only {factors[0]}.")
    return design, coding, order


def _column_names(data: Data, argument: str) -> list[str]:
    if is_partitioned(data):
        raise InputError(
            "Screening needs every row in memory, but this is a Dask table. Pass table.compute()."
        )
    return list(open_table(data, argument).names)


def read_experiment(formula: str, data: Data, subset: ByRow, env: Mapping[str, object] | None) -> Experiment:
    """Read and check the factors and the response."""
    request = read_request(formula, env=env)
    if data is None and not env:
        raise InputError("Screening needs the table of the runs. Pass it as data.")
    terms = request.expand([] if data is None else _column_names(data, "data"))
    if not terms.intercept or not terms.predictors:
        raise FormulaError(
            f"Screening needs an intercept and the factors of the design, as in y ~ A + B + C, not "
            f"{request.formula:.200}."
        )
    response = deparse(request.response)
    mains = f"{response} ~ {' + '.join([*terms.predictors, *terms.offsets])}"
    read = build_design(mains, data, subset=subset, env=env)
    if read.response_kind != "numeric":
        raise InputError(f"Screening needs one numeric response, but {read.response_name} is not that.")
    y = read.y if read.offset is None else read.y - read.offset
    design, coding, order = _contrasts(read, terms, y)
    y, offset = y[order], None if read.offset is None else read.offset[order]
    if np.abs(y - y[0]).max() <= rounding(y[None]).item():
        raise InputError(
            f"The response {read.response_name} is the same in every run, so it shows no effects."
        )
    runs = read.y[order], offset, read.index, order
    return Experiment(design, y, request.formula, response, terms.offsets, coding, read.n_missing, *runs)


def read_design(table: Data) -> Contrasts:
    """Read a table that holds factors only."""
    names = _column_names(table, "design")
    if not names:
        raise InputError(
            "design has no columns. Pass a number of runs, or a table with a column for each factor."
        )
    response = "y" + "_" * max(map(len, names))  # longer than any of their names
    y = np.arange(float(open_table(table, "design").n_rows))
    formula = f"{deparse(Name(response))} ~ {' + '.join(map(format_name, names))}"
    return read_experiment(formula, table, None, {response: y}).design
