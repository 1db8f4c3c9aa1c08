"""From a design and a user's arguments to the rows that a solver takes."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eqlpy.arguments import as_flag, as_floats, as_number, public
from eqlpy.arrays import Bools, Floats
from eqlpy.errors import InputError, name_rows
from eqlpy.families import Family, Link
from eqlpy.families.family import Support
from eqlpy.formula import Design
from eqlpy.parallel import as_jobs, blas_threads
from eqlpy.solver.rows import WIDE, Block, Rows
from eqlpy.solver.scoring import Control


@public
def glm_control(epsilon: float = 1e-8, maxit: int = 25, trace: bool = False) -> Control:
    """Return the `control` argument of `glm` and `eql`; a dict of these keys does as well.

    Parameters
    ----------
    epsilon
        R's iteration stops when the deviance D changes by less than ``epsilon * (0.1 + |D|)``.
    maxit
        The most iterations.
    trace
        Write the deviance of each iteration to standard error.

    Returns
    -------
    Control
        The three settings, to pass as ``control=``.

    References
    ----------
    R's ``stats::glm.control``.

    Examples
    --------
    >>> glm_control(maxit=100)
    Control(epsilon=1e-08, maxit=100, trace=False)
    """
    if as_number(epsilon, "epsilon") <= 0:
        raise InputError(f"epsilon must be positive, not {epsilon!r}.")
    if as_number(maxit, "maxit") < 1 or maxit != int(maxit):
        raise InputError(f"maxit must be a positive whole number, not {maxit!r}.")
    return Control(float(epsilon), int(maxit), as_flag(trace, "trace"))


def as_control(control: Control | Mapping[str, Any] | None) -> Control:
    if isinstance(control, Control):
        return control
    if control is not None and not isinstance(control, Mapping):
        raise InputError(
            f"control must be a dict such as {{'maxit': 100}}, or glm_control(), not {control!r}."
        )
    return glm_control(**{str(key): value for key, value in (control or {}).items()})


def with_settings(control: Control | Mapping[str, Any] | None, **given: object) -> Control | None:
    """Return a `control` with the settings that were `given` beside it; None if there is neither."""
    given = {name: value for name, value in given.items() if value is not None}
    if control is None and not given:
        return None
    return as_control(vars(as_control(control)) | given)


def as_start(start: Any, names: tuple[str, ...]) -> Floats | None:
    """Return starting coefficients. A Series with the model's names may be in any order."""
    if start is None:
        return None
    if isinstance(start, pd.Series) and len(start) == len(set(names) & set(start.index)) == len(names):
        start = start[list(names)].fillna(0)  # an earlier fit's aliased coefficients
    values = np.atleast_1d(as_floats(start, "start"))
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise InputError(f"start must hold {len(names)} finite numbers, one for each of: {', '.join(names)}.")
    return values.copy()


def describe_call(function: str, formula: str, family: str | None, **arguments: object) -> str:
    """Write a call for printing. An array is named, not listed."""
    given = [
        f"{name} = {value if isinstance(value, str | numbers.Number) else '<values>'}"
        for name, value in {"family": family, **arguments}.items()
        if value is not None
    ]
    return f"{function}({', '.join([f'formula = {formula}', *given])})"


def _name_marked(design: Design, marked: Bools) -> str:
    return name_rows(design.index[marked], int(marked.sum()))


def _from_counts(design: Design) -> Block:
    """Turn successes and failures into shares, with the trials in the weights."""
    if design.y.shape[1] != 2:
        raise InputError(
            f"The response {design.response_name} must have two columns: successes and failures."
        )
    if (negative := design.y.min(axis=1) < 0).any():
        raise InputError(
            f"The response {design.response_name} has a negative count in {_name_marked(design, negative)}. "
            "Its columns are successes and failures."
        )
    trials = design.y.sum(axis=1)
    share = design.y[:, 0] / np.where(trials > 0, trials, 1)
    weights = trials if design.weights is None else trials * design.weights
    return Block(design.X, share, design.index, weights, design.offset, trials)


def whole_block(design: Design, link: Link, counts_successes: bool, family_name: str) -> Block:
    """Return all the design's rows with a response that is one number a row."""
    family_name = family_name.replace("The ", "the ", 1)
    if design.response_kind == "factor" and not counts_successes:
        raise InputError(
            f"The response {design.response_name} is text or a factor, but {family_name} needs numbers. "
            "Convert the column to numbers, or for two classes use glm with family=binomial."
        )
    if design.y.ndim == 1:
        block = Block(design.X, design.y, design.index, design.weights, design.offset)
    elif counts_successes:
        block = _from_counts(design)
    else:
        raise InputError(
            f"The response {design.response_name} has several columns, but {family_name} needs one. "
            "Fit each column by itself, or give the share of successes as the response and the trials as weights. "
            "Successes and failures go into estimate_variance, or a family for shares such as binomial or "
            "extBinomialVarianceFamily."
        )
    if "etastart" in design.extras:
        return replace(block, eta_start=design.extras["etastart"])
    if "mustart" in design.extras:
        return replace(block, eta_start=link.linkfun(design.extras["mustart"]))
    return block


def fitting_rows(block: Block, n_jobs: object = 1) -> Rows:
    """Return the rows of positive weight. Without `n_jobs`, passes over many of them use the threads of BLAS."""
    jobs = as_jobs(n_jobs)
    blocks = block.split()
    if not blocks:
        raise InputError("No rows are left to fit: every weight is zero.")
    by_default = n_jobs is None and jobs == 1 and len(blocks) >= 4 and block.X.dense_width < WIDE
    return Rows(blocks, jobs, blas_threads() if by_default else jobs)


def _outside(support: Support, block: Block) -> Bools:
    return support.excludes(block.y)


def _like_percent(block: Block) -> Bools:
    return (block.y > 1) & (block.y <= 100)


def check_range(rows: Rows, response: str, support: Support, family_name: str) -> None:
    """Refuse a response outside the family's range."""
    if where := rows.find(partial(_outside, support)):
        way_out = "Correct or leave out those rows, or choose another family."
        if support.upper == 1 and rows.find(_like_percent):
            way_out += f" If the values are percentages, divide them by 100, as in I({response}/100)."
        raise InputError(
            f"{family_name} needs {support}, but the response {response} is outside that range in {where}. "
            + way_out
        )


def is_fractional(family: Family, block: Block) -> Bools:
    assert family.likelihood is not None
    return family.likelihood.fractional(block.y, block.sizes)


def is_zero(block: Block) -> Bools:
    return block.y == 0


def response_warnings(rows: Rows, response: str, family: Family) -> list[str]:
    """Say where the response does not suit a family that fits it all the same."""
    messages = []
    if (
        family.dispersion is not None
        and family.likelihood
        and (where := rows.find(partial(is_fractional, family)))
    ):
        messages.append(
            f"The {family.family} family expects whole counts, and {response} gives non-integer ones in {where}, "
            f"so its likelihood and AIC mean little. Use quasi{family.family}"
            + (", or give the numbers of trials as weights." if family.counts_successes else ".")
        )
    if family.variance.patched and (where := rows.find(is_zero)):
        messages.append(
            f"With the variance mu^2 the deviance of a zero is infinite. As in R it is patched at the zeros of "
            f"{response} ({where}) and is not a true deviance. Tests and intervals use differences of the "
            "quasi-likelihood, which are exact."
        )
    return messages
