"""Checks that fits can be compared: the same rows, the same variance, and one within the other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from eqlpy.errors import ArgumentError, InputError, name_rows, warn
from eqlpy.families.likelihoods import NegativeBinomial, Poisson
from eqlpy.inference.submodels import response_sums, score_statistic, spans, working_block, working_rows
from eqlpy.solver.rows import Block, Rows

if TYPE_CHECKING:
    from eqlpy.models.glms.glm_fit import GlmFit

_TRIAL_MEANS = np.array([0.2, 0.45, 0.7])
_SAME_ROWS = "Give both the same subset, and drop the incomplete rows from the data first."


def model_of(result: Any) -> Any:
    """Return the model of an `eql` result, and anything else as it is."""
    if not hasattr(type(result), "phi_method"):
        return result
    if result.model is None:
        raise InputError("A comparison needs the model at the maximum. Call eql with include_model=True.")
    return result.model


def is_glm(result: Any) -> bool:
    return hasattr(result, "_solution") and hasattr(result, "_data")


def as_fits(results: Sequence[Any], function: str) -> list[GlmFit]:
    fits = [model_of(result) for result in results]
    for fit in fits:
        if not is_glm(fit):
            hint = f" To choose a test, write test={fit!r}." if isinstance(fit, str) else ""
            raise ArgumentError(
                f"{function} takes fits of glm, lm or glm_nb, not a {type(fit).__name__}.{hint}"
            )
    return fits


def _both(a: Any, b: Any) -> str:
    return f"The models {a.formula} and {b.formula}"


def _blocks(a: GlmFit, b: GlmFit) -> tuple[Block, Block] | None:
    """Return the rows of positive weight of two fits, if both are in memory."""
    if not (a._data.in_memory and b._data.in_memory):
        return None
    first, second = (
        block if block.weights is None else block.take(np.flatnonzero(block.weights))
        for block in (a._data.all_rows("anova").block, b._data.all_rows("anova").block)
    )
    return first, second


def _aligned(a: GlmFit, b: GlmFit) -> tuple[Block, Block] | None:
    """Return `_blocks` if the two have their rows in one order."""
    blocks = _blocks(a, b)
    same = blocks and len(blocks[0].y) == len(blocks[1].y) and np.allclose(blocks[0].y, blocks[1].y, 1e-12, 0)
    return blocks if same else None


def _rows_of_one(a: Any, b: Any) -> str:
    """Name the rows that only one of two fits has; empty if there are none, or none can be named."""
    blocks = hasattr(a, "_data") and hasattr(b, "_data") and _blocks(a, b)
    if not blocks or blocks[0].labels.equals(blocks[1].labels):
        return ""
    odd = blocks[0].labels.symmetric_difference(blocks[1].labels, sort=False)
    return name_rows(odd, len(odd)) if len(odd) else ""


def check_same_rows(fits: Sequence[Any]) -> None:
    """Refuse fits to different rows, responses or weights."""
    for a, b in pairwise(fits):
        odd = _rows_of_one(a, b)
        which = f" Only one of them has {odd}." if odd else ""
        if a.nobs != b.nobs:
            raise InputError(
                f"{_both(a, b)} were fitted to different rows: {a.nobs:,} and {b.nobs:,}.{which} {_SAME_ROWS}"
            )
        if not (hasattr(a, "_data") and hasattr(b, "_data")):
            continue
        first, second = (fit._data.rows.reduce(response_sums) for fit in (a, b))
        sizes = np.array([first[0], np.sqrt(first[0] * first[2]), first[2]])
        if np.any(np.abs(first - second) > 1e-10 * sizes):
            what = f"rows.{which} {_SAME_ROWS}" if odd else "responses or weights. Give both the same."
            raise InputError(f"{_both(a, b)} were fitted to different {what}")
        chosen = all(fit._data.n_missing or "subset" in fit._data.row_arguments for fit in (a, b))
        if odd and (chosen or not _aligned(a, b)):  # other labels alone are no other rows
            warn(f"{_both(a, b)} seem to be fitted to different rows.{which} {_SAME_ROWS}")


def same_offset(a: Any, b: Any) -> bool:
    if blocks := _aligned(a, b):
        first, second = (block.add_offset(np.zeros(len(block.y))) for block in blocks)
        return bool(np.allclose(first, second, 1e-12, 1e-12))
    return set(a._data.spec.offsets.values()) == set(b._data.spec.offsets.values())


def check_finite(fit: GlmFit, purpose: str) -> None:
    if np.isinf(fit.deviance):
        raise InputError(
            f"{purpose} rests on the deviance, and that of {fit.formula} is infinite: the response has zeros or "
            "ones, where this variance function vanishes too fast. Use waldtest, or confint with method='wald'."
        )


def same_variance(a: GlmFit, b: GlmFit) -> bool:
    first, second = (fit.family.variance.value(_TRIAL_MEANS) for fit in (a, b))
    return bool(np.allclose(first, second, rtol=1e-9, atol=0))


def check_same_variance(fits: Sequence[GlmFit]) -> None:
    for a, b in pairwise(fits):
        if not same_variance(a, b):
            warn(
                f"{_both(a, b)} have different variance functions ({a.family.call} and {b.family.call}), so "
                "their deviances cannot be compared. Fit both with one family, as update(e.model, ...) does."
            )


def check_same_distribution(fits: Sequence[Any]) -> None:
    """Warn of likelihoods of which neither is a case of the other. That of `glm_nb` has Poisson's as a limit."""
    for a, b in pairwise(filter(is_glm, fits)):
        counts = all(isinstance(fit.family.likelihood, Poisson | NegativeBinomial) for fit in (a, b))
        if not (same_variance(a, b) or (counts and "glm_nb" in (a._function, b._function))):
            warn(
                f"{_both(a, b)} are not nested: their families are {a.family.family} and {b.family.family}, "
                "so a test between them is not valid."
            )


def lies_within(small: GlmFit, large: GlmFit) -> bool:
    if blocks := _aligned(large, small):
        return spans(*blocks)
    inner, outer = small._data.spec, large._data.spec
    terms = set(inner.term_variables) <= set(outer.term_variables) and inner.intercept <= outer.intercept
    return terms and same_offset(small, large)


def check_nested(fits: Sequence[GlmFit]) -> None:
    """Warn of neighbours of which neither lies within the other."""
    for a, b in pairwise(fits):
        small, large = sorted((a, b), key=lambda fit: fit.rank)
        constant = small._rows.p == 1 and small._data.spec.intercept and not small._data.has_offset
        linked = constant or np.allclose(a.family.linkfun(_TRIAL_MEANS), b.family.linkfun(_TRIAL_MEANS))
        if not (linked and lies_within(small, large)):
            cause = "" if linked else ": their links differ"
            verb = "are not nested" if cause or _aligned(a, b) else "are not nested in their terms"
            warn(f"{_both(a, b)} {verb}{cause}, so a test between them is not valid. Compare their AICs.")


def score_between(small: GlmFit, large: GlmFit) -> float:
    """Return Rao's statistic of two fits, for a dispersion of 1."""
    intercept = small._data.spec.intercept
    if blocks := _aligned(small, large):
        return score_statistic(
            Rows(working_block(small._solution, blocks[0], blocks[1].X).split()), intercept
        )
    # Otherwise the smaller model is rebuilt from the columns of the larger.
    inner, outer = (
        [frozenset(name.split(":")) for name in fit._data.spec.column_names] for fit in (small, large)
    )
    if not (set(inner) <= set(outer) and lies_within(small, large)):
        raise InputError(
            f"{_both(small, large)} do not hold their rows in memory in one order, so the score test needs the "
            "columns and offset of the first among those of the second. Use test='Chisq'."
        )
    columns = np.array([outer.index(name) for name in inner], dtype=np.intp)
    return score_statistic(
        working_rows(large._rows, small._solution, columns, np.arange(len(outer))), intercept
    )
