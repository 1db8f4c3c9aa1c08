"""The cross-products of a fit's scores, summed over clusters (Zeileis, Köll and Graham 2020)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

from eqlpy.arrays import Bools, Floats, Ints
from eqlpy.core.covariance import last_weights, row_scores
from eqlpy.core.fit import Fit
from eqlpy.core.glm import GlmCore
from eqlpy.errors import InputError, name_rows, warn
from eqlpy.matrix import ModelMatrix
from eqlpy.memory import require_room
from eqlpy.solver.rows import pieces

_SPARSE = 0.03  # the share of entries below which sparse products are the quicker
_ALONE = 1e-9  # a cluster with an eigenvalue of I − H below this fixes a coefficient


def _column_sums(X: ModelMatrix, codes: Ints, values: Floats) -> Any:
    """Sum the rows of X, each times its value, over the clusters. With factors that is sparse, and not yet coded."""
    sums = np.empty((codes.max() + 1, len(X.numeric)))
    for own, column in zip(sums.T, X.numeric, strict=True):
        own[:] = np.bincount(codes, values * column)
    if not X.cells:
        return sums
    parts = [scipy.sparse.csr_array(sums)]
    for part in X.cells:
        own = scipy.sparse.csr_array((part.times(values), (codes, part.codes)), (len(sums), part.n_cells))
        parts.append(own if part.members is None else own @ scipy.sparse.csr_array(part.members))
    return scipy.sparse.hstack(parts, format="csr")


class CaseScores:
    """The scores of any fit, which it supplies as a dense matrix."""

    def __init__(self, fit: Fit, purpose: str) -> None:
        self.effects, weights = fit.case_effects(purpose), fit.data.all_rows(purpose).used().prior_weights
        self.repeats = fit.law().weights == "repeat" and bool(np.any(weights != 1))

    def products(self, codes: Ints | None, power: float) -> Floats:
        """Return the sandwich with these clusters, or with each row as its own."""
        if power:
            raise InputError("Clustered HC2 and HC3 need the hat matrix of a glm or an lm. Use HC0 or HC1.")
        if codes is not None:
            sums = _column_sums(ModelMatrix(self.effects.T), codes, np.ones(len(codes)))
            return sums.T @ sums
        if self.repeats:
            warn(
                "As in R, this sandwich takes each row as one case, whatever its weight. If the weights count "
                "cases, use vcov(fit, type='HC0')."
            )
        return self.effects.T @ self.effects


class GlmScores:
    """The scores of a GLM, each a multiple of its row of X, so that no dense matrix of them is needed."""

    def __init__(self, fit: GlmCore, purpose: str) -> None:
        self.block, self.solution = fit.data.all_rows(purpose).used(), fit.solution
        self.scores = row_scores(self.solution, self.block)

    def products(self, codes: Ints | None, power: float) -> Floats:
        """Do as `CaseScores`, with each cluster's scores times (I − H) to minus this `power`."""
        X, inverse = self.block.X, self.solution.triangle.inverse()
        codes, p = np.arange(X.shape[0]) if codes is None else codes, X.shape[1]
        sums = _column_sums(X, codes, self._inflated(codes, power) if power else self.scores)
        if X.large is not None and sums.nnz < _SPARSE * sums.shape[0] * p:
            meat = (X.coding.T @ (sums.T @ sums) @ X.coding).toarray()
            total = inverse.times(inverse.times(meat).T)
            return (total + total.T) / 2
        total = np.zeros((p, p))
        for part in pieces(sums.shape[0], p, p):
            effects = inverse.times((sums[part] @ X.coding).toarray() if X.cells else sums[part])
            total += effects.T @ effects
        return total

    def _inflated(self, codes: Ints, power: float) -> Floats:
        root = self.solution.triangle.dense("Clustered HC2 or HC3").inverse().B
        weights, out = np.sqrt(last_weights(self.solution, self.block)), self.scores.copy()
        for rows in _by_size(codes, root.shape[1]):
            require_room("Clustered HC2 or HC3", rows.size, root.shape[1], 3, "Use HC1.")
            Q = self.block.X.take(rows.ravel()).dot(root.T).T.reshape(*rows.shape, -1) * weights[rows, None]
            # H = QQ' has the eigenvalues of Q'Q, so the smaller of the two serves.
            across, scores = Q.transpose(0, 2, 1), (weights * self.scores)[rows, None]
            narrow = Q.shape[2] < Q.shape[1]
            values, vectors = np.linalg.eigh(across @ Q if narrow else Q @ across)
            if (alone := values.max(axis=1, initial=0) > 1 - _ALONE).any():
                where = name_rows(self.block.labels[rows[alone][0]], rows.shape[1])
                raise InputError(
                    f"Clustered HC2 and HC3 divide by 1 − leverage, which is 0 for the cluster of {where}: a "
                    "coefficient rests on that cluster alone, as its own fixed effect does. Use HC1."
                )
            values = np.maximum(values, 1e-100)
            gains = np.expm1(-power * np.log1p(-values)) / (values if narrow else 1)
            vectors = Q @ vectors if narrow else vectors
            change = vectors @ (gains[..., None] * (vectors.transpose(0, 2, 1) @ scores))
            out[rows] += change[..., 0] / weights[rows]
        return out


def _by_size(codes: Ints, width: int) -> Iterator[Ints]:
    """Yield the rows of a few clusters of one size at a time, with a row for each cluster."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes).tolist():
        same, count = starts[sizes == size], max(2**18 // max(size * width, 1), width // size, 1)
        for first in range(0, len(same), count):
            yield order[same[first : first + count, None] + np.arange(size)]


def scores_of(fit: Fit, purpose: str) -> CaseScores | GlmScores:
    return GlmScores(fit, purpose) if isinstance(fit, GlmCore) else CaseScores(fit, purpose)


def _has_lone_level(X: ModelMatrix, columns: Bools, codes: Ints) -> bool:
    """Say whether these columns give each of their values a mean, and one value occurs in one cluster only."""
    mixture, most = np.random.default_rng(0).uniform(1, 2, (1, len(columns))) * columns, columns.sum() + 1
    if len(np.unique(X.take(slice(most + 50)).dot(mixture))) > most:  # spares most slopes the whole table
        return False
    levels, values = pd.factorize(X.dot(mixture)[0])
    some = np.zeros(len(values), codes.dtype)
    some[levels] = codes
    return len(values) <= most and not np.bincount(levels, codes != some[levels]).all()


def within_one_cluster(fit: Fit, codes: Ints, purpose: str) -> list[str]:
    """Name the coefficients whose columns are zero outside one cluster.

    A baseline has no column, nor has any level under other contrasts. For those, name the term.
    """
    angles, marks, terms = codes * (2 * np.pi / (codes.max() + 1)), [], []
    # Each cluster points its own way, so only the entries of a single one add up to their whole length.
    directions = np.stack([np.ones(len(codes)), np.cos(angles), np.sin(angles)])
    for index, part in enumerate(fit.parts):
        X, assign = fit.data.all_rows(purpose, index).used().X, np.array(part.spec.assign)
        whole, *across = X.mapped(np.square).tdot(directions)
        marks.append(np.hypot(*across) > (1 - 1e-12) * whole)
        for number, label in enumerate(part.spec.term_labels, 1):
            own = assign == number
            if part.spec.intercept and not marks[-1][own].any() and _has_lone_level(X, own, codes):
                terms.append(f"a level of {part.prefix}{label}")
    estimates = fit.estimates()
    return [*estimates.index[np.concatenate(marks) & estimates.notna().to_numpy()], *terms]
