"""The rows of a mixture, of the fit or new ones, with the columns of all three parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from eqlpy.arrays import Bools, Data, Floats, Ints
from eqlpy.core.data import ModelData, prepare
from eqlpy.core.fit import Fit, Part
from eqlpy.core.new_data import target_of
from eqlpy.errors import InputError, name_rows
from eqlpy.families import make_link
from eqlpy.formula import ModelSpec
from eqlpy.formula.deparse import variable_name
from eqlpy.formula.evaluate import Evaluator, FitScope
from eqlpy.formula.frame import Frame
from eqlpy.formula.syntax import Node, names_in
from eqlpy.formula.table import open_table
from eqlpy.formula.values import Value
from eqlpy.matrix import ModelMatrix
from eqlpy.models.beta.equations import BetaBlock
from eqlpy.models.beta.mixture.formulas import MixtureFormula
from eqlpy.models.beta.mixture.inputs import codes_of
from eqlpy.solver.rows import Block

_IDENTITY = make_link("identity")


class Encoded(NamedTuple):
    """Complete rows. `label` gives a Series of all rows from a value for each of them."""

    block: BetaBlock
    V: ModelMatrix
    units: Ints | None
    label: Callable[[Floats], pd.Series]

    def take(self, rows: Ints) -> Encoded:
        """Return some rows, which `label` no longer fits."""
        units = None if self.units is None else self.units[rows]
        return Encoded(self.block.take(rows), self.V.take(rows), units, self.label)

    def table(self, values: Floats) -> pd.DataFrame:
        """Label a row of `values` for each component."""
        columns = [self.label(row) for row in values]
        named = {f"Comp.{j}": column.to_numpy() for j, column in enumerate(columns, 1)}
        return pd.DataFrame(named, columns[0].index)


class _Columns(NamedTuple):
    """What `target_of` asks of a fit. With coefficients of zero, the predictor that it finds is the offset."""

    data: ModelData
    parts: list[Part]


@dataclass(frozen=True, eq=False)
class MixtureData:
    """`data` has the mean and the precision, and `concomitant` the third part on the same rows."""

    data: ModelData
    concomitant: ModelData
    formula: MixtureFormula
    unit: Node | None  # ID, if it is an expression
    units: Ints | None
    response: str  # its name before any recoding

    @classmethod
    def of(
        cls, data: ModelData, formula: MixtureFormula, unit: Node | None, units: Ints | None
    ) -> MixtureData:
        assert data.record is not None
        response = variable_name(formula.response)
        formula, keep = formula.with_response_of(data.spec.formula), data.all_rows("betamix").design.rows.keep
        third = prepare(
            f"{formula.left} ~ {formula.third}",
            link=_IDENTITY,
            family_name="betamix",
            subset=keep,
            **data.record.only("data", "env", "weights"),
        )
        return cls(data, replace(third, record=None), formula, unit, units, response)

    @property
    def specs(self) -> tuple[ModelSpec, ModelSpec]:
        return self.data.spec, self.data.all_rows("betamix", 1).design.spec

    @property
    def shared(self) -> tuple[Bools, Bools]:
        """Which columns of the mean and of the precision the components share."""
        mean, precision = (
            side.shared_columns(s) for side, s in zip(self.formula.sides, self.specs, strict=True)
        )
        return mean, precision

    @cached_property
    def block(self) -> BetaBlock:
        mean, precision = (self.data.all_rows("betamix", index).block for index in (0, 1))
        return BetaBlock.of(mean, precision.X, precision.offset)

    @property
    def concomitant_block(self) -> Block:
        return self.concomitant.all_rows("betamix").block

    def own(self) -> Encoded:
        return Encoded(
            self.block, self.concomitant_block.X, self.units, self.data.all_rows("betamix").design.per_row
        )

    @cached_property
    def outcome(self) -> Node:
        """The response, with any recoding."""
        return self.formula.response

    @cached_property
    def env(self) -> Mapping[str, object]:
        assert self.data.record is not None
        return self.data.record.arguments["env"] or {}

    def _value(self, node: Node, newdata: Data, what: str) -> Value:
        table = open_table(newdata, "newdata")
        names = list(names_in(node))
        if not any(name in table for name in names):
            raise InputError(
                f"posterior and clusters need {what} {', '.join(dict.fromkeys(names)):.200} in newdata."
            )
        return Frame(table).evaluate(variable_name(node), node, Evaluator(FitScope(table, self.env)))

    def _outcomes(self, newdata: Data, index: pd.Index) -> tuple[Floats, Ints | None]:
        """Return the responses of new rows, and their units."""
        value = self._value(self.outcome, newdata, "the response")
        y = Frame(open_table(newdata, "newdata")).vector(self.data.response_name, value)
        if (outside := (y <= 0) | (y >= 1)).any():
            raise InputError(
                f"The response must lie strictly between 0 and 1, but does not in "
                f"{name_rows(index[outside], int(outside.sum()))} of newdata. Recode or leave out those rows."
            )
        if self.units is None:
            return y, None
        if self.unit is None:
            raise InputError(
                "The fit's ID was an array, so there is none for new data. Fit with a column's name as ID."
            )
        return y, codes_of(self._value(self.unit, newdata, "the ID"), "ID")

    def new(self, newdata: Data, kept: list[Ints], needs: set[str]) -> Encoded:
        """Encode what is needed of the ``"mean"``, ``"precision"``, ``"concomitant"`` and ``"response"``.

        `kept` has the columns of each of the three parts that are not aliased.
        """
        specs, names = (*self.specs, self.concomitant.spec), ("mean", "precision", "concomitant")
        parts = [
            Part(name, spec, _IDENTITY, np.zeros(len(spec.column_names)), own, spec.column_names)
            for name, spec, own in zip(names, specs, kept, strict=True)
        ]
        models = [_Columns(self.data, parts[:2])] * 2 + [_Columns(self.concomitant, parts[2:])]
        targets = {i: target_of(cast(Fit, models[i]), newdata, i % 2) for i in range(3) if names[i] in needs}
        index = open_table(newdata, "newdata").index
        y, units = self._outcomes(newdata, index) if "response" in needs else (np.zeros(len(index)), None)
        complete = ~np.isnan(y) & (True if units is None else units >= 0)
        encoded = {
            i: target._replace(eta=np.zeros(len(target.eta))).complete for i, target in targets.items()
        }
        complete &= np.logical_and.reduce(list(encoded.values()))

        def columns(i: int) -> tuple[ModelMatrix, Floats | None]:
            if i not in targets:
                return ModelMatrix(np.zeros((len(parts[i].beta), complete.sum()))), None
            rows = np.flatnonzero(complete[encoded[i]])
            return targets[i].X.take(rows), targets[i].eta[rows] if specs[i].offsets else None

        def label(values: Floats) -> pd.Series:
            padded = np.full(len(index), np.nan)
            padded[complete] = values
            return pd.Series(padded, index.copy())

        X, offset = columns(0)
        block = BetaBlock.of(Block(X, y[complete], index[complete], None, offset), *columns(1))
        return Encoded(block, columns(2)[0], None if units is None else units[complete], label)
