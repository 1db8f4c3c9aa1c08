"""Averages over a reference grid. Each term is averaged over its own variables, so the grid is never formed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from eqlpy.arguments import as_floats, match_arg
from eqlpy.arrays import Floats, Ints
from eqlpy.effects.grid import GROUP, WEIGHT, Grid, crossed
from eqlpy.effects.predictors import Values
from eqlpy.errors import InputError
from eqlpy.formula.values import vector
from eqlpy.matrix import ModelMatrix, Sparse
from eqlpy.memory import require_room

_SCHEMES = ("equal", "proportional", "outer", "cells", "flat")


class Spread(NamedTuple):
    """Points of the grid, a row of `weights` over them for each group of means, and the `group` of each mean."""

    values: Values
    weights: Sparse
    group: Ints

    def average(self, numbers: Floats) -> Floats:
        """Return each mean of a number for each point; NaN where the points do not make up a whole."""
        whole = np.abs(self.weights.sum(axis=1) - 1) < 1e-9
        return np.where(whole, self.weights @ numbers, np.nan)[self.group]

    def average_rows(self, X: ModelMatrix, slopes: Floats | None = None) -> Sparse:
        """Return each mean of the rows of `X`, which may be multiplied by `slopes`."""
        csr, n = scipy.sparse.csr_array, X.shape[0]
        weights = self.weights if slopes is None else csr(self.weights * slopes)
        blocks = [csr(weights @ X.numeric.T)]
        for cells in X.cells:
            blocks.append(
                weights @ csr((cells.times(np.ones(n)), (np.arange(n), cells.codes)), (n, cells.n_cells))
            )
        rows = csr(scipy.sparse.hstack(blocks) @ X.coding) if X.cells else blocks[0]
        require_room(
            "The means' gradient", len(self.group), -(-rows.nnz // rows.shape[0]), 4, "Ask for fewer means."
        )
        return rows[self.group]


class Averages:
    """The means at the `targets`, which are the combinations of the variables `kept`, over the `others`."""

    def __init__(self, grid: Grid, kept: Sequence[str], weights: object, offset: object) -> None:
        self.grid, self.model, self.kept = grid, grid.model, list(kept)
        self.targets = grid.combinations(kept)
        self.others = [name for name, axis in grid.axes.items() if name not in kept and axis.size > 1]
        self.counted = [name for name, axis in grid.axes.items() if axis.codes is not None]
        weights = "equal" if weights is None else weights
        self.scheme = match_arg(weights, _SCHEMES, "weights") if isinstance(weights, str) else "given"
        self.given = self._read_weights(weights) if self.scheme == "given" else None
        if self.scheme not in ("equal", "cells", "flat"):
            self._refuse_nesting()
        self.offset = None if offset is None else self._read_offset(offset)
        self._spreads: dict[frozenset[str], Spread] = {}

    def _refuse_nesting(self) -> None:
        for name in self.others:
            if parents := self.grid.parents[name]:
                raise InputError(
                    f"{name} is nested in {', '.join(parents)}, so one set of weights cannot serve every mean. "
                    'Use weights="equal", "cells" or "flat", or if the factors are crossed, nesting=None.'
                )

    def _read_weights(self, weights: object) -> pd.DataFrame:
        given, table = as_floats(weights, "weights"), self.grid.combinations(self.others)
        if given.shape != (len(table),) or not (np.isfinite(given).all() and given.min() >= 0 < given.max()):
            raise InputError(
                f"weights must be one of {', '.join(map(repr, _SCHEMES))}, or {len(table)} numbers from 0 up: one "
                f"for each combination of {', '.join(self.others) or 'the other factors'}, the first varying fastest."
            )
        table[WEIGHT] = given
        return table

    def _read_offset(self, offset: object) -> Floats:
        given = as_floats(offset, "offset").ravel()
        if not (len(given) and len(self.targets) % len(given) == 0 and np.isfinite(given).all()):
            raise InputError(
                f"offset must be one finite number, or one for each of the {len(self.targets)} means."
            )
        return np.resize(given, len(self.targets))

    @cached_property
    def _cells(self) -> pd.DataFrame:
        cells = self.grid.counts(self.counted)
        if self.scheme == "flat":
            cells[WEIGHT] = 1.0
        return cells

    def _shares(self, names: list[str], within: list[str]) -> pd.DataFrame:
        """Return the share that each combination of some variables has `within` each of some others."""
        cells = self._cells if self.given is None else self.given
        table = cells.groupby([*within, *names], as_index=False)[[WEIGHT]].sum()
        table[WEIGHT] /= table.groupby(within)[WEIGHT].transform("sum") if within else table[WEIGHT].sum()
        return table

    def _merged(self, table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        """Add up the weights of values that the model treats alike."""
        alike = {n: at[table[n]] for n in names if (at := self.grid.axes[n].alike) is not None}
        if not alike:
            return table
        keys = [name for name in table.columns if name != WEIGHT]
        return table.assign(**alike).groupby(keys, as_index=False)[[WEIGHT]].sum()

    def _spread(self, names: Collection[str]) -> Spread:
        grid = self.grid
        read = grid.parents_first(grid.with_parents([name for name in grid.axes if name in names]))
        free = [name for name in read if name not in self.kept]
        weighed = [] if self.scheme == "equal" else self.counted if self.given is None else self.others
        joint = [name for name in free if name in weighed]
        within = [name for name in self.kept if name in weighed and self.scheme in ("cells", "flat")]
        sets = [[name] for name in joint] if self.scheme == "outer" else [joint] * bool(joint or within)
        tables = [self._merged(self._shares(each, within), each) for each in sets]
        tables += [self._merged(grid.evenly(name), [name]) for name in free if name not in joint]

        keys = [name for name in self.kept if name in read or name in within]
        group = (
            self.targets.groupby(keys).ngroup().to_numpy() if keys else np.zeros(len(self.targets), np.intp)
        )
        first = np.unique(group, return_index=True)[1]
        frame = self.targets.iloc[first][keys].copy()
        frame[GROUP], frame[WEIGHT] = np.arange(len(first)), 1.0
        for table in tables:
            frame = crossed(frame, table)
        if frame.empty:
            raise InputError(
                "No row of the fit has the values that at= chooses, so there are no such weights."
            )
        entries = frame[WEIGHT].to_numpy(), (frame[GROUP].to_numpy(), np.arange(len(frame)))
        return Spread(grid.values(frame), scipy.sparse.csr_array(entries, (len(first), len(frame))), group)

    def spread(self, names: Collection[str]) -> Spread:
        """Return the points at which a function of some variables is to be averaged."""
        if (key := frozenset(names)) not in self._spreads:
            self._spreads[key] = self._spread(key)
        return self._spreads[key]

    @cached_property
    def held_offset(self) -> float:
        """The mean of the offsets that the grid does not compute."""
        model, computed = self.model, {(each.part, each.label) for each in self.grid.offsets}
        held = [o for o in model.offsets if not model.is_argument(o) and (o.part, o.label) not in computed]
        total = float(sum(model.defined(each, model.values)[:, 0].mean() for each in held))
        given = model.fitted.argument("offset")
        return (
            total
            if given is None or any(map(model.is_argument, self.grid.offsets))
            else total + float(vector(given).mean())
        )

    @cached_property
    def offsets(self) -> Floats:
        """The offset in each mean."""
        if self.offset is not None:
            return self.offset
        total = np.full(len(self.targets), self.held_offset)
        for each in self.grid.offsets:
            if each.part == 0:
                spread = self.spread(each.names)
                total += spread.average(self.model.defined(each, spread.values)[:, 0])
        return total

    def _stacked(self, blocks: list[tuple[slice, Sparse]]) -> Sparse:
        """Put blocks of columns at their places among all coefficients."""
        csr, k, stacked, done = scipy.sparse.csr_array, len(self.targets), [], 0
        for place, block in blocks:
            stacked += [csr((k, place.start - done)), block]
            done = place.stop
        p = sum(len(part.beta) for part in self.model.fit.parts)
        return csr(scipy.sparse.hstack([*stacked, csr((k, p - done))]))

    def of_predictor(self) -> tuple[Floats, Sparse]:
        """Return the averages of the linear predictor of the mean, and their rows of coefficients."""
        model, estimate, blocks = self.model, self.offsets.copy(), []
        for term in model.terms:
            spread = self.spread(term.names)
            X = model.encode(term, spread.values, spread.weights.shape[1])
            estimate += spread.average(X.dot(model.beta(term)[None])[0])
            blocks.append((model.place(term), spread.average_rows(X)))
        return estimate, self._stacked(blocks)

    def of_mean(self, mean: Callable[..., tuple[Floats, Floats]]) -> tuple[Floats, Sparse]:
        """Return the averages of a function of all predictors, such as `Fit.mean`, and their gradients."""
        model, spread = self.model, self.spread(self.grid.axes)
        n = spread.weights.shape[1]
        matrices = [model.encode(term, spread.values, n) for term in model.terms]
        etas = np.zeros((len(model.fit.parts), n))
        for term, X in zip(model.terms, matrices, strict=True):
            etas[term.part] += X.dot(model.beta(term)[None])[0]
        for each in self.grid.offsets:
            if each.part or self.offset is None:
                etas[each.part] += model.defined(each, spread.values)[:, 0]
        if self.offset is None:
            etas[0] += self.held_offset
        else:  # each mean is a group here, and each point has one
            etas[0] += self.offset[np.argsort(spread.group)][spread.weights.tocsc().indices]
        mu, slopes = mean(*etas)
        blocks = [
            (model.place(term), spread.average_rows(X, slopes[term.part]))
            for term, X in zip(model.terms, matrices, strict=True)
        ]
        return spread.average(mu), self._stacked(blocks)

    @property
    def in_interactions(self) -> bool:
        """Whether some term has all the variables that are kept, and others too."""
        return bool(self.kept) and any(term.names > set(self.kept) for term in self.model.terms)
