"""What becomes of responses where the variance is zero: exact zeros, and the ones of a share.

Dropping and recoding are written into the subset and the formula, so that every later refit repeats them.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eqlpy.arguments import match_arg
from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.core.data import ModelData
from eqlpy.errors import InputError, warn
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse
from eqlpy.formula.syntax import Call, Name, Node
from eqlpy.solver.fit import next_step
from eqlpy.solver.rows import Block, Rows
from eqlpy.solver.scoring import Solution

Policy = str | float
ON_THE_WAY = 1e-7  # a tolerance that a separated fit meets before its means or their weights round off
_RUNNING = 0.01  # a step in η that no converged fit has left


def as_policy(zeros: object, choices: Sequence[str]) -> Policy:
    """Return one of `choices`, or a bound to recode to."""
    if not isinstance(zeros, numbers.Real) or isinstance(zeros, bool):
        return match_arg(zeros, choices, "zeros, unless it is a bound such as 0.01,")
    if not 0 < float(zeros) < np.inf:
        raise InputError(f"A number given as zeros takes their place, so it must be positive, not {zeros!r}.")
    return float(zeros)


def _on(edges: Sequence[float], block: Block) -> Bools:
    return np.isin(block.y, edges)


def _tally(edges: Sequence[float], block: Block) -> tuple[Ints, int]:
    """Count the rows on each edge, and the block if it has successes and failures."""
    return np.array([np.count_nonzero(block.y == edge) for edge in edges]), int(block.trials is not None)


@dataclass(frozen=True)
class Edges:
    """The `values` with no variance that occur in a response, and how often."""

    values: tuple[float, ...]
    count: int
    shares: bool
    paired: bool  # the response is two columns: successes and failures

    @classmethod
    def find(cls, rows: Rows, edges: Sequence[float], shares: bool) -> Edges:
        tally, paired = rows.reduce(partial(_tally, edges))
        values = tuple(edge for edge, count in zip(edges, tally, strict=True) if count)
        return cls(values, int(tally.sum()), shares, bool(paired))

    @property
    def words(self) -> str:
        return " and ".join("ones" if value else "zeros" for value in self.values)

    def where(self, data: ModelData) -> str:
        """Begin a message that names the rows."""
        rows = data.rows.find(partial(_on, self.values))
        return f"The response {data.response_name} has exact {self.words} in {rows}."


def _running_off(step: Floats, edges: Sequence[float], block: Block) -> Bools:
    return _on(edges, block) & (np.abs(block.X.dot(step[None])[0]) > _RUNNING)


def separated_rows(rows: Rows, solution: Solution, edges: Sequence[float]) -> Callable[[Block], Bools]:
    """Return a test for the rows on `edges` whose means still run towards them when a fit has converged."""
    return partial(_running_off, next_step(rows, solution), edges)


def _operand(node: Node) -> str:
    return deparse(node) if isinstance(node, Name | Call) else f"({deparse(node)})"


def _response_text(formula: str) -> str:
    response = parse_formula(formula).response
    assert response is not None
    return _operand(response)


def _columns(formula: str) -> tuple[str, str]:
    """Return the successes and the failures of a response of two columns, as operands."""
    response = parse_formula(formula).response
    if isinstance(response, Call) and response.function == "cbind" and len(response.arguments) == 2:
        successes, failures = map(_operand, response.arguments)
        return successes, failures
    return f"{_response_text(formula)}[, 1]", f"{_response_text(formula)}[, 2]"


def _without_edges(data: ModelData, edges: Edges) -> str | Ints:
    assert data.record is not None
    subset = data.record.arguments["subset"]
    test = " & ".join(f"{_response_text(data.spec.formula)} != {edge:g}" for edge in edges.values)
    if edges.paired:
        test = " & ".join(f"{_columns(data.spec.formula)[int(edge)]} != 0" for edge in edges.values)
    if subset is None:
        return test
    if not data.in_memory:
        return f"({subset}) & {test}"
    design, block = data.all_rows("zeros='drop'")
    selected = design.rows.selected
    assert selected is not None
    dropped = np.zeros(len(selected), dtype=bool)
    dropped[slice(None) if design.rows.complete is None else design.rows.complete] = _on(edges.values, block)
    return selected[~dropped]


def _recoded(data: ModelData, edges: Edges, policy: Policy, n: float) -> tuple[str, str]:
    """Return the formula with its response recoded, and a sentence that says how."""
    y = _response_text(data.spec.formula)
    if data.mean is not None and data.mean.design.response_kind == "factor":
        raise InputError(
            f"The response {y} is a factor, which cannot be recoded. Use glm with family=binomial."
        )
    if edges.paired:
        successes, failures = _columns(data.spec.formula)
        trials = f"({successes} + {failures})"
        y = f"ifelse({trials} > 0, {successes}/{trials}, 0)"
    if policy == "shift":
        if not edges.shares:
            raise InputError("zeros='shift' is for shares between 0 and 1. Give a bound, as in zeros=0.01.")
        if n <= 1:
            raise InputError(
                f"zeros='shift' needs more than one case, and the weights count {n:.3g}. Give weights that are "
                "numbers of cases, or a bound, as in zeros=0.01."
            )
        text = f"I(({y} * {n - 1:.15g} + 0.5)/{n:.15g})"
        how = f"every response y was recoded to ({n - 1:.10g} y + 0.5)/{n:.10g}"
    else:
        bound = float(policy)
        if edges.shares and bound >= 0.5:
            raise InputError(
                f"A share is recoded to zeros and to 1 - zeros, so zeros={bound:g} must be below 0.5."
            )
        new = {edge: 1 - bound if edge else bound for edge in edges.values}
        if new.get(1) == 1:
            raise InputError(f"zeros={bound:g} is too small: 1 minus it is still 1 in double precision.")
        text = y
        for edge, value in new.items():
            text = f"ifelse({y} == {edge:g}, {value!r}, {text})"
        how = " and ".join(f"{edge:g} was recoded to {value:.15g}" for edge, value in new.items())
    if edges.paired:
        text = f"cbind({trials} * {text}, {trials} * (1 - {text}))"
    right = " | ".join(map(deparse, parse_formula(data.spec.formula).parts))
    return f"{text} ~ {right}", how


def apply_policy(policy: Policy, data: ModelData, edges: Edges, n_cases: float) -> tuple[ModelData, str]:
    """Drop or recode the `edges`, and return the new data with a note.

    `n_cases` is the number of rows, or the sum of weights that repeat them.
    """
    rows = f"{edges.count:,} row{'s' * (edges.count != 1)} with exact {edges.words}"
    if policy != "drop":
        formula, how = _recoded(data, edges, policy, n_cases)
        return data.read_again(formula=formula), f"Because of {rows}, {how}."
    if edges.count == data.rows.n:
        raise InputError(f"No rows are left: zeros='drop' leaves out all {rows}.")
    kept = data.read_again(subset=_without_edges(data, edges))
    warn(note := f"{rows} left out.")
    return kept, note
