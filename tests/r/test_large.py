"""Blocks, codes, Cholesky and QR give R's fit and R's aliasing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from eqlpy import gaussian, glm, poisson, tweedie

R_FIT = """f <- glm(as.formula(formula), {}, d)
list(coef = coef(f), se = sqrt(diag(vcov(f))), deviance = deviance(f), iter = f$iter, fitted = fitted(f))"""


def agree(fit, expected, rtol=1e-8):
    assert_allclose(fit.coefficients, expected["coef"], rtol=rtol)
    assert_allclose(np.sqrt(np.diag(fit.vcov())), expected["se"], rtol=rtol)
    assert_allclose([fit.deviance, fit.iter], np.ravel([expected["deviance"], expected["iter"]]), rtol=1e-8)


@pytest.mark.parametrize(
    ("family", "in_r"),
    [(tweedie(1.6, 0), "statmod::tweedie(1.6, 0)"), (poisson(), "poisson")],
    ids=["tweedie", "poisson"],
)
def test_several_blocks_with_an_empty_cell_and_a_repeated_column(r, family, in_r):
    rng, n = np.random.default_rng(3), 70_000
    d = pd.DataFrame({name: rng.integers(k, size=n) for name, k in zip("abc", (3, 3, 5), strict=True)})
    d.loc[(d.a == 2) & (d.b == 1), "b"] = 0
    d["x"] = rng.normal(size=n)
    d["y"] = rng.poisson(np.exp(0.3 * d.x + 0.2 * d.a))
    formula = "y ~ factor(a) * factor(b) + factor(c) + x + I(2 * x - a)"
    fit = glm(formula, family, d)
    assert fit.coefficients.isna().sum() == 2
    agree(fit, r(R_FIT.format(in_r), formula=formula, d=d))


@pytest.mark.parametrize("copies", [1, 1200])
def test_longley(r, copies):
    d = pd.concat([pd.DataFrame(r("longley"))] * copies)
    agree(glm("Employed ~ .", gaussian, d), r(R_FIT.format("gaussian"), formula="Employed ~ .", d=d))


@pytest.mark.parametrize("n", [60, 20_000])
@pytest.mark.parametrize(("degree", "first", "distinct"), [(3, 0, 60), (9, 0, 60), (4, 1950, 60), (7, 0, 5)])
def test_raw_polynomials(r, n, degree, first, distinct):
    x = first + 1.0 + np.arange(n) % distinct
    d = pd.DataFrame({"x": x, "y": np.sin(x / 9) + np.random.default_rng(0).normal(size=n)})
    formula = f"y ~ poly(x, {degree}, raw = TRUE)"
    fit, expected = glm(formula, gaussian, d), r(R_FIT.format("gaussian"), formula=formula, d=d)
    assert fit.coefficients.isna().tolist() == np.isnan(expected["coef"]).tolist()
    assert fit.coefficients.isna().sum() == max(degree + 1 - distinct, 0)
    # Each side's rounding is eps times the condition number of the scaled columns.
    X = np.vander(x, degree + 1, increasing=True)[:, fit.coefficients.notna()]
    rounding = 1e-14 * np.linalg.cond(X / np.linalg.norm(X, axis=0))
    assert_allclose(fit.fitted_values, expected["fitted"], rtol=0, atol=max(rounding, 1e-10))


def test_a_column_below_the_tolerance_is_aliased_at_any_number_of_rows():
    """Of x^6 on 60 calendar years, 2e-13 is left by the lower powers. R finds that only by chance."""
    for n in (30, 31, 1000):
        d = {"x": np.linspace(1951, 2010, n), "y": np.sin(np.arange(n))}
        aliased = glm("y ~ poly(x, 6, raw = TRUE)", gaussian, d).coefficients.isna()
        assert aliased.tolist() == [False] * 6 + [True]
