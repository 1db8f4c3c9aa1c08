"""The cells of a replicated experiment: the runs that share every setting.

A cell with one run or with equal responses has no log spread, so the fit of the spreads leaves it out, with a warning.
For r normal runs, log s² has the variance ψ′((r − 1)/2). With unequal replicates, each log spread is corrected for
its bias and weighted by its precision.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Bools, ByRow, Data, Floats, Ints
from eqlpy.errors import ArgumentError, InputError, name_rows
from eqlpy.families.variances import box_cox
from eqlpy.formula import Design
from eqlpy.formula.deparse import deparse
from eqlpy.formula.design import build_designs, table_for
from eqlpy.formula.evaluate import Evaluator, FitScope
from eqlpy.formula.frame import as_node
from eqlpy.formula.levels import labelled, used_levels, with_levels
from eqlpy.formula.table import is_partitioned, open_table
from eqlpy.formula.values import Factor, Numbers, Value

_SAME = 1e-11  # of a variable's range: poly() and the like leave this much between equal settings


def candidates_formula(candidates: Any, data: Data) -> str:
    """Return dispersion factors as a formula. They are given as one, or as a list of columns or terms."""
    names = [candidates] if isinstance(candidates, str) else candidates
    if not isinstance(names, Sequence | pd.Index | np.ndarray) or {isinstance(n, str) for n in names} != {
        True
    }:
        raise ArgumentError(
            f'candidates must be a list of factors, or a formula such as "~ A + B", not {candidates!r:.100}.'
        )
    if len(names) == 1 and "~" in names[0]:
        return str(names[0])
    if data is not None and not is_partitioned(data):
        table = open_table(data, "data")
        names = [deparse(as_node(name, table), typed=True) for name in names]
    return "~ " + " + ".join(f"({name})" for name in names)


def _codes(value: Value, keep: Ints | slice) -> Ints:
    """Number the distinct values of a variable in the kept rows, in their order."""
    if isinstance(value, Factor):
        return with_levels(value, used_levels(value)).codes[keep]
    codes: Ints = np.zeros(len(value), dtype=np.intp)[keep]
    for column in value.values[keep].reshape(len(codes), -1).T:
        distinct, place = np.unique(column, return_inverse=True)
        steps = np.diff(distinct) > _SAME * np.ptp(distinct) * (value.values.ndim > 1)
        codes = _crossed(codes, np.append(0, np.cumsum(steps))[place])
    return codes


def _crossed(first: Ints, second: Ints) -> Ints:
    return np.unique(first * (int(second.max()) + 1) + second, return_inverse=True)[1]


def _labels(value: Value, rows: Ints) -> list[str]:
    if isinstance(value, Factor):
        return [value.levels[code] for code in value.codes[rows]]
    if value.values.ndim > 1:
        return [", ".join(f"{x:.4g}" for x in row) for row in value.values[rows]]
    factor = labelled(Numbers(value.values[rows], value.kind, time=value.time))
    return [factor.levels[code] for code in factor.codes]


@dataclass(frozen=True, eq=False)
class Cells:
    """Two designs on the same rows, the `cell` of each row, and the `settings` of each cell as text."""

    mean: Design
    dispersion: Design
    cell: Ints
    first: Ints  # a row of each cell
    settings: pd.DataFrame

    @classmethod
    def read(
        cls,
        function: str,
        formula: str,
        dformula: str,
        data: Data,
        subset: ByRow,
        env: Mapping[str, Any] | None,
    ) -> Cells:
        """Group the rows by all variables of both formulas, and refuse data without replicates."""
        if is_partitioned(data):
            raise InputError(f"{function} needs every row in memory. Pass table.compute().")
        mean, dispersion = build_designs(formula, data, dformula, subset=subset, env=env)
        terms = mean.spec.terms
        if mean.response_kind != "numeric":
            raise InputError(f"{function} needs one numeric response, which {mean.response_name} is not.")
        if mean.offset is not None or dispersion.offset is not None:
            raise InputError(f"{function} compares the runs of a cell as they are. Leave the offset out.")
        assert terms.response is not None
        table = (
            table_for(terms.variables[terms.response], env or {})
            if data is None
            else open_table(data, "data")
        )
        evaluator, keep = Evaluator(FitScope(table, env or {})), mean.rows.keep
        values = {
            label: evaluator.evaluate(each.variables[label])
            for each in (terms, dispersion.spec.terms)
            for label in each.predictors
        }
        cell: Ints = np.zeros(len(mean.y), dtype=np.intp)
        for value in values.values():
            cell = _crossed(cell, _codes(value, slice(None) if keep is None else keep))
        first = np.unique(cell, return_index=True)[1]
        if len(first) == len(cell):
            raise InputError(
                f"{function} needs replicates, but no two rows have the same {', '.join(values):.200}. Name only "
                "the factors that define the cells, or use deviance_plot or boxcox(dformula=), which need none."
            )
        rows = first if keep is None else keep[first]
        settings = pd.DataFrame({label: _labels(v, rows) for label, v in values.items()}, range(len(first)))
        return cls(mean, dispersion, cell, first, settings)

    @cached_property
    def runs(self) -> Ints:
        return np.bincount(self.cell)

    @cached_property
    def varies(self) -> Bools:
        y = self.mean.y
        return np.bincount(self.cell, y != y[self.first][self.cell]) > 0

    def name(self, marked: Bools) -> str:
        """Name some cells by their first rows."""
        rows = self.mean.index[np.sort(self.first[marked])]
        return f"the cell{'s' * (len(rows) > 1)} of {name_rows(rows, len(rows))}"

    def remarks(self) -> list[str]:
        """Say which cells have no spread to take the logarithm of, and refuse data with no other."""
        if not self.varies.any():
            raise InputError(
                f"The response {self.mean.response_name} does not vary within any cell. Check that the "
                "replicates are separate runs, and that no predictor is computed from the response."
            )
        kinds = {"one run": self.runs == 1, "equal responses": (self.runs > 1) & ~self.varies}
        return [
            f"With {kind} there is no spread, so the fit of the spreads leaves out {self.name(marked)}."
            for kind, marked in kinds.items()
            if marked.any()
        ]

    def moments(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the mean of each cell, and its sum of squares about that."""
        means = np.bincount(self.cell, values) / self.runs
        return means, np.bincount(self.cell, (values - means[self.cell]) ** 2).astype(float)

    @np.errstate(all="ignore")
    def transformed(self, power: float) -> tuple[Floats, Floats]:
        """Return each cell's mean of the Box–Cox transform of y over its geometric mean, and log sum of squares.

        A cell is transformed about its own centre, so its spread keeps its digits however far it is from the rest.
        """
        logs = np.log(self.mean.y)
        centres = np.bincount(self.cell, logs) / self.runs
        means, squares = self.moments(box_cox(logs - centres[self.cell], power))
        centres -= logs.mean()
        return box_cox(centres, power) + np.exp(power * centres) * means, np.log(
            squares
        ) + 2 * power * centres

    def log_variance_law(self) -> tuple[Floats, Floats]:
        """Return the bias and the variance of log s² in each cell that varies, for normal runs."""
        half = (self.runs[self.varies] - 1) / 2
        return scipy.special.digamma(half) - np.log(half), scipy.special.polygamma(1, half)
