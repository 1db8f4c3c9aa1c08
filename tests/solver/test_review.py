"""A fit says that it differs from R's when it does, and only then."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E


def fit_and_warnings(formula, family, data, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return E.glm(formula, family, data, **options), " ".join(str(w.message) for w in said)


def unreviewed(formula, family, data):
    """R's iteration alone: a fit with a looser tolerance than the default is left as it ends."""
    return fit_and_warnings(formula, family, data, control={"epsilon": 1.000001e-8})[0]


@pytest.mark.parametrize("seed", range(20))
def test_zeros_under_a_squared_variance(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, 60)
    data, family = {"x": x, "y": rng.poisson(np.exp(0.7 + 0.5 * x))}, E.quasi("log", "mu^2")
    (fit, said), theirs = fit_and_warnings("y ~ x", family, data), unreviewed("y ~ x", family, data)
    assert "R's" not in said
    assert fit.converged
    assert fit.iter == theirs.iter
    assert fit.coefficients.equals(theirs.coefficients)


@pytest.mark.parametrize("noise", [1e-7, 1e-5, 1e-3, 1])
@pytest.mark.parametrize(("degree", "centre"), [(2, 2000), (3, 100), (3, 2000), (5, 10), (5, 30)])
@pytest.mark.parametrize("seed", range(3))
def test_rounding_in_a_raw_polynomial(seed, degree, centre, noise):
    rng = np.random.default_rng(seed)
    t = rng.uniform(-1, 1, 100)
    data = pd.DataFrame({f"x{j}": (centre + t) ** j for j in range(1, degree + 1)})
    formula = "y ~ " + " + ".join(data)
    data["y"] = 1e3 * np.polyval(rng.normal(size=degree + 1), t) + noise * rng.normal(size=100)
    fit, said = fit_and_warnings(formula, E.gaussian, data)
    assert "R's" not in said
    assert fit.iter == unreviewed(formula, E.gaussian, data).iter
    assert_allclose(fit.fitted_values, np.polyval(np.polyfit(t, data.y, degree), t), rtol=0, atol=0.2)


@pytest.mark.parametrize("family", [E.Gamma("log"), E.inverse_gaussian("log"), E.quasi("log", "mu^2")])
def test_a_warning_comes_with_a_visible_difference(family):
    warned = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 12)
        y = rng.gamma(0.4, np.exp(2 + 3 * x))
        data = {"x": x, "y": np.floor(y) if family.variance.patched else y}
        fit, said = fit_and_warnings("y ~ x", family, data)
        if "no valid start" not in said:
            gap = np.abs(fit.coefficients - unreviewed("y ~ x", family, data).coefficients).to_numpy()
            differs = "differs from R's" in said
            assert np.any(gap > 0.0099 * np.sqrt(np.diag(fit.vcov()))) if differs else not gap.any()
            warned += differs
    assert 0 < warned < 60
