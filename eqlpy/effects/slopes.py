"""The slope of a formula's expression in one variable, and whether it has steps. Both are found from its values."""

from __future__ import annotations

import numpy as np

from eqlpy.arrays import Floats, Ints
from eqlpy.core.model_frame import take
from eqlpy.effects.predictors import Expression, Predictors, with_numbers
from eqlpy.families.links import EPS
from eqlpy.formula.syntax import Name
from eqlpy.formula.values import vector

_ROWS, _PIECES = 16, 64


def _at(model: Predictors, expression: Expression, name: str, rows: Ints, x: Floats) -> Floats:
    """Evaluate an expression in some rows, with other values of one variable."""
    values = {other: take(model.values[other], rows) for other in expression.names if other != name}
    return model.evaluate(expression, values | {name: with_numbers(model.values[name], x)})


@np.errstate(all="ignore")
def slopes_of(model: Predictors, expression: Expression, name: str) -> Floats:
    """Return the derivative of each column in each row: NaN where there is none, and 0 where the variable is missing.

    Each row's step shrinks until two differences agree. At a jump, or at the edge of a domain, it goes to one side.
    """
    x = vector(model.values[name])
    if isinstance(expression.node, Name):
        return np.ones((len(x), 1))
    own, spread = model.evaluate(expression, model.values), np.nanstd(x) or np.nanmax(np.abs(x)) or 1.0
    typical = np.subtract(*np.quantile(own[:: len(x) // 1000 + 1], [0.75, 0.25], axis=0)) / spread
    slopes, rows = np.full(own.shape, np.nan), np.flatnonzero(np.isfinite(x))
    slopes[~np.isfinite(x)] = 0
    for back, forth in ((1, 1), (0, 1), (1, 0)):
        last = np.full((len(rows), 1), np.nan)
        for step in spread * 0.1 ** np.arange(3, 24):
            if not len(rows):
                return slopes
            low, high = x[rows] - back * step, x[rows] + forth * step
            width = (high - low)[:, None]
            rise = _at(model, expression, name, rows, high) - _at(model, expression, name, rows, low)
            found = rise / width
            allowed = 1e-6 * np.abs(found) + 1e-9 * typical + 8 * EPS * np.abs(own[rows]) / width
            # A step that is lost in the rounding of x says nothing.
            settled = (np.isfinite(found) & (np.abs(found - last) <= allowed)).all(axis=1)
            settled &= step > 1e3 * EPS * np.where(x[rows] == 0, spread, np.abs(x[rows]))
            slopes[rows[settled]] = found[settled]
            rows, last = rows[~settled], found[~settled]
    return slopes


@np.errstate(all="ignore")
def has_jumps(model: Predictors, expression: Expression, name: str) -> bool:
    """Say whether an expression jumps within the range of a variable: whether a rise outlasts halving its interval."""
    if expression.levels or isinstance(expression.node, Name):
        return bool(expression.levels)
    x = vector(model.values[name])
    edges = np.nanquantile(x, np.linspace(0, 1, _PIECES + 1))
    some = np.random.default_rng(0).choice(len(x), _ROWS if expression.names[1:] else 1)
    rows, low, high = np.repeat(some, _PIECES), np.tile(edges[:-1], len(some)), np.tile(edges[1:], len(some))
    below, above = (_at(model, expression, name, rows, end) for end in (low, high))
    size = np.nan_to_num(np.abs(above - below), posinf=0).reshape(len(some), -1).sum(axis=1).max()
    for _ in range(36):
        inner = _at(model, expression, name, rows, middle := (low + high) / 2)
        left = np.abs(inner - below).sum(axis=1) > np.abs(above - inner).sum(axis=1)
        low, high = np.where(left, low, middle), np.where(left, middle, high)
        below, above = np.where(left[:, None], below, inner), np.where(left[:, None], inner, above)
    return bool(np.any(np.abs(above - below).sum(axis=1) > 1e-4 * size))
