"""Checks that fits can be compared: the same rows, the same distribution, and one within the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from eqlpy.core.fit import Fit, Part
from eqlpy.core.glm import GlmCore
from eqlpy.core.submodels import (
    among_columns,
    response_sums,
    score_statistic,
    spans,
    working_block,
    working_rows,
)
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.families.family import same_variance
from eqlpy.families.links import same_link
from eqlpy.formula.syntax import Node
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.rows import Block, Rows

_SAME_ROWS = "Give both the same subset, and drop the incomplete rows from the data first."


def both_models(a: Fit, b: Fit) -> str:
    return f"The models {a.label} and {b.label}"


def _blocks(a: Fit, b: Fit) -> tuple[Block, Block] | None:
    """Return the rows of positive weight of two fits, if both are in memory."""
    return None if a.data.mean is None or b.data.mean is None else (a.data.mean.used(), b.data.mean.used())


def _aligned(a: Fit, b: Fit) -> bool:
    """Say whether two fits hold their rows in memory in one order."""
    blocks = _blocks(a, b)
    return bool(
        blocks and len(blocks[0].y) == len(blocks[1].y) and np.allclose(blocks[0].y, blocks[1].y, 1e-12, 0)
    )


def _block_of(fit: Fit, index: int) -> Block:
    """Return the rows of a part. A model that lacks it has a constant there."""
    if index < len(fit.parts):
        return fit.data.all_rows("A comparison", index).used()
    mean = _block_of(fit, 0)
    return replace(mean, X=ModelMatrix(np.ones((1, len(mean.y)))), offset=None)


def _rows_of_one(a: Fit, b: Fit) -> str:
    """Name the rows that only one of two fits has; empty if there are none, or none can be named."""
    blocks = _blocks(a, b)
    if not blocks or blocks[0].labels.equals(blocks[1].labels):
        return ""
    odd = blocks[0].labels.symmetric_difference(blocks[1].labels, sort=False)
    return name_rows(odd, len(odd)) if len(odd) else ""


def check_same_rows(fits: Sequence[Fit]) -> None:
    """Refuse fits to different rows, responses or weights."""
    for a, b in pairwise(fits):
        odd = _rows_of_one(a, b)
        which = f" Only one of them has {odd}." if odd else ""
        if a.nobs != b.nobs:
            raise InputError(
                f"{both_models(a, b)} were fitted to different rows: {a.nobs:,} and {b.nobs:,}.{which} {_SAME_ROWS}"
            )
        first, second = (fit.data.rows.reduce(response_sums) for fit in (a, b))
        sizes = np.array([first[0], np.sqrt(first[0] * first[2]), first[2]])
        if np.any(np.abs(first - second) > 1e-10 * sizes):
            what = f"rows.{which} {_SAME_ROWS}" if odd else "responses or weights. Give both the same."
            raise InputError(f"{both_models(a, b)} were fitted to different {what}")
        chosen = all(fit.data.n_missing or "subset" in fit.data.row_arguments for fit in (a, b))
        if odd and (chosen or not _aligned(a, b)):  # other labels alone are no other rows
            warn(f"{both_models(a, b)} seem to be fitted to different rows.{which} {_SAME_ROWS}")


def _offsets(fit: Fit, index: int) -> set[Node]:
    return set(fit.parts[index].spec.offsets.values()) if index < len(fit.parts) else set()


def same_offsets(a: Fit, b: Fit) -> bool:
    indices = range(max(len(a.parts), len(b.parts)))
    if not _aligned(a, b):
        return all(_offsets(a, index) == _offsets(b, index) for index in indices)
    first, second = (
        [_block_of(fit, index).add_offset(np.zeros(fit.nobs)) for index in indices] for fit in (a, b)
    )
    return bool(np.allclose(first, second, 1e-12, 1e-12))


def check_finite(fit: GlmCore, purpose: str) -> None:
    if np.isinf(fit.deviance):
        raise InputError(
            f"{purpose} rests on the deviance, and that of {fit.formula} is infinite: the response has zeros or "
            "ones, where this variance function vanishes too fast. Use waldtest, or confint with method='wald'."
        )


def warn_if_patched(fit: GlmCore, purpose: str) -> None:
    if fit.patched:
        warn(
            f"{purpose} rests on the deviance itself, and that of {fit.formula} is patched at its zeros, so the "
            "result is arbitrary. Use tests between models, as in drop1 with test='F'."
        )


def check_same_variance(fits: Sequence[GlmCore]) -> None:
    for a, b in pairwise(fits):
        if not same_variance(a.family.variance, b.family.variance):
            warn(
                f"{both_models(a, b)} have different variance functions ({a.family.call} and {b.family.call}), so "
                "their deviances cannot be compared. Fit both with one family, as update(e.model, ...) does."
            )


def _is_constant(part: Part) -> bool:
    return part.spec.intercept and len(part.beta) == 1 and not (part.spec.offsets or part.spec.array_offset)


def lies_within(small: Fit, large: Fit) -> bool:
    """Say whether every linear predictor of `small` is one of `large`, in each part."""
    if _aligned(small, large):
        indices = range(max(len(small.parts), len(large.parts)))
        return all(spans(_block_of(large, index), _block_of(small, index)) for index in indices)
    terms = all(
        set(inner.spec.term_variables) <= set(outer.spec.term_variables)
        and inner.spec.intercept <= outer.spec.intercept
        for inner, outer in zip(small.parts, large.parts, strict=False)
    )
    return terms and all(map(_is_constant, small.parts[len(large.parts) :])) and same_offsets(small, large)


def _not_within(small: Fit, large: Fit, by_law: bool) -> str | None:
    """Return why `small` is no special case of `large`, or None if it is one."""
    if by_law and not large.law().includes(small.law()):
        return f": their families are {small.about().family} and {large.about().family}"
    pairs = zip(small.parts, large.parts, strict=False)
    if not all(_is_constant(inner) or same_link(inner.link, outer.link) for inner, outer in pairs):
        return ": their links differ"
    return None if lies_within(small, large) else " in their terms and offsets"


def check_nested(fits: Sequence[Fit], by_law: bool = False) -> None:
    """Warn of neighbours of which neither lies within the other. With `by_law`, their distributions count too."""
    for a, b in pairwise(fits):
        small, large = sorted((a, b), key=lambda fit: fit.n_coefficients + len(fit.nuisance))
        if (cause := _not_within(small, large, by_law)) and _not_within(large, small, by_law):
            warn(
                f"{both_models(a, b)} are not nested{cause}, so a test between them is not valid. Compare their AICs."
            )


def score_between(small: GlmCore, large: GlmCore) -> float:
    """Return Rao's statistic of two fits, for a dispersion of 1."""
    intercept = small.data.spec.intercept
    if _aligned(small, large):
        working = working_block(small.solution, _block_of(small, 0), _block_of(large, 0).X)
        return score_statistic(Rows(working.split()), intercept)
    # Otherwise the smaller model is rebuilt from the columns of the larger.
    inner, outer = (
        [frozenset(name.split(":")) for name in fit.data.spec.column_names] for fit in (small, large)
    )
    if not (set(inner) <= set(outer) and lies_within(small, large)):
        raise InputError(
            f"{both_models(small, large)} do not hold their rows in memory in one order, so the score test needs the "
            "columns and offset of the first among those of the second. Use test='Chisq'."
        )
    solution = among_columns(
        small.solution, np.array([outer.index(name) for name in inner], dtype=np.intp), len(outer)
    )
    return score_statistic(working_rows(large.rows, solution, np.arange(len(outer))), intercept)
