"""Products of long dense columns, in the forms that BLAS is quickest at."""

from __future__ import annotations

import functools

import numpy as np

from eqlpy.arrays import Floats

_PIECE = 1024


def long_products(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right.T``. Long rows go in pieces: numpy lets other threads run only for a large result."""
    n = right.shape[1]
    if n % _PIECE or n < 8 * _PIECE or not 0 < len(left) * len(right) <= 500:
        return left @ right.T
    left, right = (each.reshape(len(each), -1, _PIECE) for each in (left, right))
    return (left.transpose(1, 0, 2) @ right.transpose(1, 2, 0)).sum(axis=0)


@functools.cache
def _has_small_kernels() -> bool:
    """With AVX-512, OpenBLAS multiplies pieces of up to a million products in the cache, without copying."""
    simd = (np.show_config(mode="dicts") or {}).get("SIMD Extensions", {})
    return bool({"AVX512_SKX", "X86_V4"} & {*simd.get("baseline", ()), *simd.get("found", ())})


def mirrored(lower: Floats) -> Floats:
    """Return a stack of symmetric matrices from their lower triangles."""
    return np.where(np.tri(lower.shape[1], dtype=bool), lower, lower.transpose(0, 2, 1))


def dense_gram(columns: Floats, weights: Floats) -> Floats:
    p, n = columns.shape
    if len(weights) > 2 and p * p * n <= 2**20:  # many small fits: one product serves them all
        pairs = (columns[:, None] * columns).reshape(p * p, n)
        return (weights @ pairs.T).reshape(len(weights), p, p)
    out = np.zeros((len(weights), p, p))
    in_pieces = p < 32 and _has_small_kernels()
    size = 10**6 // max(p, 1) ** 2 if in_pieces else 4 * _PIECE
    for gram, row in zip(out, weights, strict=True):
        if p >= 8 and not in_pieces and row.min(initial=0) >= 0:
            scaled = columns * np.sqrt(row)
            gram += np.dot(scaled, scaled.T)  # half the work of a general product; unlike @, frees the lock
            continue
        for first in range(0, n, size):
            piece = columns[:, first : first + size]
            gram += np.dot(piece * row[first : first + size], piece.T)
    return out
