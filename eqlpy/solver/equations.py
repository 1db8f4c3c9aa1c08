"""Estimating equations that are sums over rows: Newton's method for one fit, and the sandwich covariance.

`Equations` give a block's sums and the scores of its cases, and say whether a weight repeats a row. They need not
be the gradient of anything. A `StepRule` proposes the steps, and `sandwich` gives the HC0 and HC1 covariances.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from eqlpy.arguments import match_arg
from eqlpy.arrays import Floats
from eqlpy.errors import FitError
from eqlpy.solver.rows import Block, Rows, pieces
from eqlpy.solver.scoring import Control

_HALVINGS = 60  # more than a double has bits
_NEAR = 1e-8  # the squared length of a step, in standard errors, below which rounding can hide its gain
_TRUST = 100.0  # a step that changes an information by a greater factor may land where the score is flat
VALUE_ROUNDING = 1e-13  # the relative error of a criterion summed over the rows


class Sums(NamedTuple):
    """What a block adds to the equations. Each is positive where its own parameter is too small."""

    value: float | None  # what the root maximises; None if the equations are no gradient
    score: Floats
    observed: Floats  # minus the Jacobian of `score`, a row for each equation
    expected: Floats  # the model's covariance of `score`, if only roughly: the yardstick of `newton`


class Equations(Protocol):
    """Equations in θ. Under `frequency_weights` a row stands for as many cases as its weight.

    Otherwise the weights are precisions: each row is one case, and its weight is part of its score.
    """

    @property
    def frequency_weights(self) -> bool: ...

    def sums(self, theta: Floats, block: Block) -> Sums | None:
        """Return the weighted sums, or None if θ is out of range."""

    def scores(self, theta: Floats, block: Block) -> Floats:
        """Return the score of one case of each row, as a matrix of rows × equations."""


class Iterate(NamedTuple):
    """The `Sums` over all rows at θ. The value is NaN if there is none."""

    theta: Floats
    value: float
    score: Floats
    observed: Floats
    expected: Floats


class Proposal(NamedTuple):
    length: float  # squared, in standard errors; infinite where no root can be near
    trials: Iterator[Iterate]  # lazy; the first is taken, and none ends the iteration
    noise: float = _NEAR  # a length below this that does not shrink has met the rounding of the sums


class Root(NamedTuple):
    point: Iterate
    iterations: int
    converged: bool


Evaluate = Callable[[Floats], Iterate | None]
StepRule = Callable[[Evaluate, Iterate], Proposal]


def evaluate(equations: Equations, rows: Rows, theta: Floats) -> Iterate | None:
    """Make one pass. Return None if θ is out of range or a sum is not finite."""
    sums = rows.reduce(partial(equations.sums, theta))
    if sums is None or not all(part is None or np.isfinite(part).all() for part in sums):
        return None
    return Iterate(theta, np.nan if sums.value is None else sums.value, *sums[1:])


def inverse(information: Floats) -> Floats | None:
    """Return the inverse of a matrix, or None unless it is positive definite."""
    if not len(information):
        return information
    R, failed = scipy.linalg.lapack.dpotrf(information)
    return None if failed else (root := scipy.linalg.lapack.dtrtri(R)[0]) @ root.T


def halved(at: Evaluate, point: Iterate, change: Floats, tries: int = _HALVINGS) -> Iterator[Iterate]:
    """Yield the valid points along a step, at its whole length, half of it, and so on."""
    return filter(None, (at(point.theta + change / 2**k) for k in range(tries)))


def higher(point: Iterate, trials: Iterable[Iterate], near: bool) -> Iterator[Iterate]:
    """Yield the trials that gain; all of them if the maximum is so `near` that rounding hides the gain."""
    return (trial for trial in trials if near or trial.value > point.value)


def _scoring(at: Evaluate, point: Iterate) -> Iterator[Iterate]:
    if (covariance := inverse(point.expected)) is not None:
        yield from halved(at, point, covariance @ point.score)


def _root_step(at: Evaluate, point: Iterate, unit: float) -> Proposal:
    """With no value to climb, a Newton step must shorten the score, and a scoring step must not overshoot."""
    if (metric := inverse(point.expected)) is None:
        return Proposal(np.inf, iter(()))
    size, errors = float(point.score @ metric @ point.score), np.sqrt(point.expected.diagonal())
    jacobian = point.observed / np.outer(errors, errors)
    # Where the score does not pull back, Newton's method would follow it to a zero at infinity.
    if size < unit or np.linalg.eigvals(jacobian).real.min() > 0:
        change = np.linalg.lstsq(jacobian, point.score / errors, rcond=None)[0] / errors
        most = np.inf if size < _NEAR * unit else size
        trials = (t for t in halved(at, point, change) if t.score @ metric @ t.score < most)
    else:
        trials = (t for t in _scoring(at, point) if t.score @ metric @ point.score > -size)
    trusted = (t for t in trials if np.abs(np.log(t.expected.diagonal() / errors**2)).max() < np.log(_TRUST))
    return Proposal(size / unit, trusted)


def newton(at: Evaluate, point: Iterate, unit: float = 1.0) -> Proposal:
    """Take Newton's step if it gains, and otherwise as much of Fisher's as does. `unit` is the mean weight."""
    if np.isnan(point.value):
        return _root_step(at, point, unit)
    if (covariance := inverse(point.observed)) is None:
        return Proposal(np.inf, higher(point, _scoring(at, point), near=False))
    change = covariance @ point.score
    length = float(change @ point.score) / unit
    near = length < max(_NEAR, VALUE_ROUNDING * abs(point.value) / unit)
    return Proposal(length, higher(point, chain(halved(at, point, change, 2), _scoring(at, point)), near))


@np.errstate(all="ignore")
def solve(
    equations: Equations,
    rows: Rows,
    start: Iterate,
    control: Control,
    rule: StepRule = newton,
    watch: Callable[[Iterate, int], bool] = lambda point, iteration: False,
) -> Root:
    """Step from what `evaluate` gave until the next step is below `control.epsilon` standard errors.

    `watch` sees each point and its number. It may print a trace, and returns True to give up.
    """
    at, point, previous = partial(evaluate, equations, rows), start, np.inf
    for iteration in range(control.maxit + 1):
        step, hopeless = rule(at, point), watch(point, iteration)
        if step.length <= control.epsilon**2 or previous <= step.length < step.noise:
            return Root(point, iteration, True)
        if hopeless or iteration == control.maxit or (found := next(step.trials, None)) is None:
            break
        point, previous = found, step.length
    return Root(point, iteration, False)


def _meat(equations: Equations, theta: Floats, block: Block) -> tuple[Floats, float]:
    """Return the sum of the scores' outer products over the cases, and their number."""
    counts = block.prior_weights if equations.frequency_weights else np.ones(len(block.y))
    total = np.zeros((len(theta),) * 2)
    for part in pieces(len(counts), len(theta)):
        scores = equations.scores(theta, block.take(part))
        total += (scores.T * counts[part]) @ scores
    return total, float(counts.sum())


def sandwich(equations: Equations, rows: Rows, point: Iterate, type: str) -> Floats:
    """Return the ``"HC0"`` or ``"HC1"`` covariance of θ; NaN unless the cases outnumber the parameters."""
    corrected, p = match_arg(type, ("HC0", "HC1"), "type") == "HC1", len(point.theta)
    meat, n = rows.reduce(partial(_meat, equations, point.theta))
    try:
        bread = np.linalg.inv(point.observed)
    except np.linalg.LinAlgError:
        raise FitError("The observed information is singular, so there is no sandwich covariance.") from None
    covariance = bread @ meat @ bread.T
    return (covariance + covariance.T) / 2 * (np.nan if n <= p else n / (n - p) if corrected else 1)
