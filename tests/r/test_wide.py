"""Models with very many columns, against R: a factor of hundreds of levels, and more columns than rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from tests.r.test_glm import assert_same
from tests.solver.test_large_factor import postcodes


@pytest.mark.parametrize(
    ("formula", "family", "r_family", "contrast"),
    [
        ("y ~ x + g + h", E.Gamma("log"), "Gamma('log')", "contr.treatment"),
        ("count ~ region + density + g + x + offset(log(w))", E.poisson, "poisson", "contr.treatment"),
        ("y ~ g + x * h + region", E.Gamma, "Gamma", "contr.sum"),
        ("log(y) ~ 0 + h + region + g + density", E.gaussian, "gaussian", "contr.SAS"),
    ],
)
def test_a_factor_of_many_levels(r, formula, family, r_family, contrast):
    d = postcodes(3, levels=230)
    fit = E.glm(formula, family, d, weights="ceiling(w)", contrasts={"g": contrast})
    call = f"glm({formula}, {r_family}, d, weights = ceiling(w), contrasts = list(g = '{contrast}'))"
    R = r(f"m <- {call}; c(glm_reference(m), list(hat = hatvalues(m), cook = cooks.distance(m)))", d=d)
    assert fit.rows.large is not None
    assert_same(fit, R)
    assert_allclose(fit.hatvalues(), R["hat"], rtol=1e-8)
    assert_allclose(fit.cooks_distance(), R["cook"], rtol=1e-7, atol=1e-14)


@pytest.mark.parametrize("repeats", [0, 12])
def test_more_columns_than_rows(r, repeats):
    """With repeated rows the rank stays below their number, and some early columns are aliased too."""
    rng = np.random.default_rng(4)
    X = rng.normal(size=(30, 200))
    X[:, 3], X[:, 9], X[:, 10] = X[:, 1] - X[:, 2], 0, 2 * X[:, 5]
    d = pd.DataFrame(np.vstack([X, X[:repeats]])).add_prefix("x").assign(y=rng.gamma(5, size=30 + repeats))
    for fit, call in (
        (E.lm("y ~ .", d), "lm(y ~ ., d)"),
        (E.glm("y ~ .", E.Gamma("log"), d), "glm(y ~ ., Gamma('log'), d)"),
    ):
        R = r(f"m <- suppressWarnings({call}); list(b = coef(m), se = sqrt(diag(vcov(m))))", d=d)
        assert_allclose(fit.coefficients, R["b"], rtol=1e-7)
        assert_allclose(E.tidy(fit).std_error, R["se"], rtol=1e-7)
