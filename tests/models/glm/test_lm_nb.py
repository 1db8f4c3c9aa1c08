"""glm_nb, lm and predictions where R fails or is silent."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import glm, glm_nb, lm

X = np.random.default_rng(0).normal(size=60)


def counts(mu, theta):
    rng = np.random.default_rng(1)
    return {"x": X, "y": rng.poisson(rng.gamma(theta, mu / theta))}


@mpmath.workdps(50)
def twice_the_likelihood(fit, theta):
    theta, gamma, total = mpmath.mpf(theta), mpmath.loggamma, 0
    for y, mu in zip(map(mpmath.mpf, fit.y), map(mpmath.mpf, fit.fitted_values), strict=True):
        total += gamma(y + theta) - gamma(theta) - gamma(y + 1)
        total += y * mpmath.log(mu / (mu + theta)) + theta * mpmath.log(theta / (mu + theta))
    return float(2 * total)


def assert_at_the_best_theta(fit):
    below, at, above = (twice_the_likelihood(fit, fit.theta * k) for k in (0.999, 1, 1.001))
    assert_allclose(fit.twologlik, at, rtol=1e-10)
    assert below < at > above


@pytest.mark.parametrize(("mean", "theta"), [(0.3, 0.2), (1e3, 0.02), (1e9, 1e9), (1e12, 1e11), (1e15, 2)])
def test_extreme_counts(mean, theta):
    fit = glm_nb("y ~ x", counts(mean * np.exp(X), theta))
    assert fit.converged
    assert_at_the_best_theta(fit)


@pytest.mark.parametrize(
    "y", [np.random.default_rng(2).binomial(10, 0.5, 60), np.full(60, 3), 0.5 * X[::-1] < X]
)
def test_underdispersed_counts_give_the_poisson_fit(y):
    with pytest.warns(E.EqlWarning, match="not overdispersed"):
        fit = glm_nb("y ~ x", {"x": X, "y": y})
    poisson = glm("y ~ x", E.poisson, {"x": X, "y": y})
    assert (fit.theta, fit.converged) == (np.inf, True)
    assert_allclose(fit.summary().coefficients, poisson.summary().coefficients)
    assert_allclose(fit.aic, poisson.aic + 2)
    assert "Theta:  Inf" in str(fit.summary())


@mpmath.workdps(50)
def test_the_poisson_likelihood_of_huge_counts():
    y = np.random.default_rng(3).poisson(1e12, 20)
    mu = mpmath.mpf(1e12)
    expected = sum(int(k) * mpmath.log(mu) - mu - mpmath.loggamma(int(k) + 1) for k in y)
    assert_allclose(E.poisson().aic(y, 1, 1e12, 1, 0), float(-2 * expected), rtol=1e-10)


def test_theta_at_the_edge_of_the_valid_means():
    with pytest.warns(E.ConvergenceWarning):
        fit = glm_nb("y ~ x", counts(np.exp(2 * X), 1), link="sqrt")
    assert fit.linear_predictors.min() < 1e-3
    assert_at_the_best_theta(fit)


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        ([0, 0, 0], {}, "0 in every row"),
        ([1, -1, 2], {}, "y >= 0"),
        (["a", "b", "a"], {}, "but the negative binomial model needs numbers"),
        ([1, 5, 0], {"link": "logit"}, "keeps means below 1"),
        ([1, 5, 0], {"init_theta": 0}, "must be positive"),
    ],
)
def test_bad_counts(y, arguments, message):
    with pytest.raises(E.InputError, match=message):
        glm_nb("y ~ 1", {"y": y}, **arguments)


def test_weights_of_new_rows_by_name(yarn):
    fit = lm("cycles ~ x1", yarn, weights="x2 + 2")
    new = pd.DataFrame({"x1": [0, np.nan, 1], "x2": [1, 0, -1]}, index=[7, 7, 8])
    by_name = fit.predict(new, interval="prediction", weights="x2 + 2")
    pd.testing.assert_frame_equal(by_name, fit.predict(new, interval="prediction", weights=[3, 2, 1]))
    assert by_name.upr.isna().tolist() == [False, True, False]
    with pytest.warns(E.EqlWarning, match="given a weight of 1"):
        fit.predict(new, interval="prediction")


def test_an_impossible_mean_is_flagged_and_has_no_interval():
    fit = glm("clotting ~ log(u)", E.Gamma, E.datasets.load("clotting"))
    with pytest.warns(E.EqlWarning, match="row 1 is not a possible mean"):
        table = fit.predict({"u": [np.nan, 1, 3.3, 20]}, "response", interval="confidence")
    assert table.fit[1] < 0
    assert table.lwr.isna().tolist() == [True, True, False, False]
    assert table.lwr[2] < table.fit[2] < table.upr[2] == np.inf  # the interval of η reaches 0


def test_only_rows_in_an_empty_cell_are_flagged():
    d = {"a": list("ppqqpq"), "b": list("uvuuvu"), "y": [1, 2, 3, 4, 3, 5]}
    fit = lm("y ~ a * b", d)
    assert_allclose(fit.predict({"a": ["p", "q"], "b": ["v", "u"]}), [2.5, 4])
    with pytest.warns(E.EqlWarning, match="row 1 depends on an aliased"):
        fit.predict({"a": ["p", "q"], "b": ["v", "v"]})
