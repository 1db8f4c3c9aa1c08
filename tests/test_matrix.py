"""The products of a coded matrix against the same matrix written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from eqlpy.matrix import ModelMatrix, TermColumns


@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.parametrize("seed", range(4))
def test_products(seed, batch):
    rng = np.random.default_rng(seed)
    n = 400
    terms, columns = [TermColumns()], [np.ones((n, 1))]
    for n_cells, n_values in rng.permutation([(3, 0), (1, 2), (150, 0), (4, 2), (5, 0), (2, 1)]):
        values = list(rng.normal(size=(n_values, n)))
        if n_cells == 1:
            terms.append(TermColumns(values))
            columns.append(np.transpose(values))
            continue
        codes, coding = rng.integers(n_cells, size=n), rng.normal(size=(max(n_values, 1), n_cells, 3))
        terms.append(TermColumns(values, codes, int(n_cells), sparse.csr_array(coding.reshape(-1, 3))))
        columns.append(
            sum(part[codes] * v[:, None] for part, v in zip(coding, values or [np.ones(n)], strict=True))
        )
    keep = np.flatnonzero(rng.random(n) < 0.8)
    X, expected = ModelMatrix.from_terms(n, terms, keep), np.hstack(columns)[keep]
    beta, w = rng.normal(size=(batch, expected.shape[1])), rng.normal(size=(batch, len(keep)))
    for matrix in (X, X.dense()):
        assert_allclose(matrix.take(slice(5, 50)).toarray(), expected[5:50], atol=1e-13)
        assert_allclose(matrix.dot(beta), beta @ expected.T, atol=1e-12)
        assert_allclose(matrix.tdot(w), w @ expected, atol=1e-11)
        assert_allclose(matrix.gram(w), [expected.T * row @ expected for row in w], atol=1e-10)
        square = beta.T @ beta - 1
        assert_allclose(matrix.quadratic(square), np.sum(expected @ square * expected, axis=1), atol=1e-9)


@pytest.mark.parametrize("small_kernels", [False, True])
@pytest.mark.parametrize("n", [8192, 9000])
def test_products_of_long_rows(monkeypatch, n, small_kernels):
    monkeypatch.setattr("eqlpy.matrix.dense._has_small_kernels", lambda: small_kernels)
    rng = np.random.default_rng(0)
    columns, w = rng.normal(size=(12, n + 7)), np.array([rng.random(n), rng.normal(size=n)])
    X, expected = ModelMatrix(columns).take(slice(7, None)), columns[:, 7:].T
    assert_allclose(X.tdot(w), w @ expected, atol=1e-10)
    assert_allclose(X.gram(w), [expected.T * row @ expected for row in w], atol=1e-10)
