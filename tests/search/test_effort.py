"""Searches whose fits fail or creep, judged by their passes over the rows and by an independent answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import eqlpy as E
from eqlpy.search.climb import Peak, Scales, maximise
from eqlpy.search.intervals import interval_end
from eqlpy.solver.batch import Problem

SHARES = E.extBinomialVarianceFamily()


@pytest.fixture
def counted(monkeypatch):
    """Return what makes a call without its warnings, and gives its result and its number of passes."""
    sums, passes = Problem.sums, []
    monkeypatch.setattr(Problem, "sums", lambda *args: passes.append(1) or sums(*args))

    def run(function, *args, **kwargs):
        passes.clear()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", E.EqlWarning)
            return function(*args, **kwargs), len(passes)

    return run


@pytest.mark.parametrize("zero_lag", [0, 9])
@pytest.mark.parametrize("power", [1.4, 1.9])
def test_a_level_of_zeros_adds_nothing_to_the_tweedie_likelihood(counted, zero_lag, power):
    d = pd.DataFrame([(i % 6, i // 6) for i in range(60)], columns=["origin", "lag"])
    mu = np.exp(4 - 0.6 * d.lag)
    d["y"] = E.rtweedie(60, mu=mu, phi=1, power=power, seed=5) * (d.lag != zero_lag)
    formula = "y ~ factor(origin) + factor(lag)"
    whole, passes = counted(E.tweedie_profile, formula, data=d)
    rest = counted(E.tweedie_profile, formula, np.linspace(1.1, 1.999, 4), data=d[d.lag != zero_lag])[0]
    assert passes < 800
    assert_allclose([whole.p_max, float(E.logLik(whole))], [rest.p_max, float(E.logLik(rest))], atol=1e-5)
    assert whole.nobs == 60


def counts_with_a_level_of_zeros(level):
    g = np.repeat(np.arange(6), np.where(np.arange(6) == level, 5, 23))
    return pd.DataFrame({"g": g, "y": np.random.default_rng(1).poisson(2.0 ** (g + 1)) * (g != level)})


@pytest.mark.parametrize("level", [0, 3])
def test_a_level_of_zeros_counts_in_eql_but_is_not_fitted(counted, level):
    d = counts_with_a_level_of_zeros(level)
    e, passes = counted(E.eql, "y ~ factor(g)", data=d, zeros="adjust", verbose=0)
    y, mu = d.y[d.g != level], d.groupby("g").y.transform("mean")[d.g != level]  # whatever the variance

    def loss(t):
        deviance = 2 * (
            y ** (2 - t) / (1 - t) / (2 - t) - y * mu ** (1 - t) / (1 - t) + mu ** (2 - t) / (2 - t)
        )
        phi = ((y - mu) ** 2 / mu**t).sum() / (120 - 6)
        return (120 * np.log(2 * np.pi * phi) + t * np.log(d.y + 1 / 6).sum() + deviance.sum() / phi) / 2

    best = optimize.minimize_scalar(loss, bounds=(0.5, 1.999), options={"xatol": 1e-8})
    assert_allclose([e.param_max.theta[0], e.eql_max], [best.x, -best.fun], atol=1e-5)
    assert passes < 500
    assert any(message.startswith("Separation") for message in e.warnings)


@pytest.mark.parametrize("level", [0, 3])
def test_a_level_of_zeros_leaves_the_pseudo_likelihood_no_maximum(level):
    with pytest.raises(E.InputError, match="has no maximum"):
        E.eql("y ~ factor(g)", data=counts_with_a_level_of_zeros(level), criterion="pseudo")


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("grid", [None, [[0.8, 1.1, 1.4]]])
def test_reml_leaves_a_level_of_zeros_out(counted, level, grid):
    d, options = counts_with_a_level_of_zeros(level), {"criterion": "reml", "zeros": "adjust", "verbose": 0}
    e, passes = counted(E.eql, "y ~ factor(g)", grid, data=d, **options)
    others = counted(E.eql, "y ~ factor(g)", grid, data=d[d.g != level], **options)[0]
    assert_allclose([e.param_max.theta[0], e.eql_max], [others.param_max.theta[0], others.eql_max], atol=1e-5)
    assert passes < 500
    assert "leaves out the 5 of them" in " ".join(str(e).split())


@pytest.mark.parametrize("seed", range(3))
def test_skewed_rows_with_many_levels(counted, seed):
    rng, g = np.random.default_rng(seed), np.arange(200) % 40
    d = {"g": g, "x": rng.normal(size=200), "y": np.exp(rng.normal(0, 0.5, 40)[g] + rng.normal(0, 1.5, 200))}
    e, passes = counted(E.eql, "y ~ factor(g) + x", data=d, verbose=0)
    assert passes < 400
    near = e.param_max.theta[0] + np.array([-0.01, 0, 0.01])
    values = counted(E.eql, "y ~ factor(g) + x", [near], data=d, do_smooth=False, verbose=0)[0].eql
    assert values.argmax() == 1
    assert values[1] == pytest.approx(e.eql_max, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_shares_that_say_little_of_two_exponents(counted, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=38)
    mu = 1 / (1 + np.exp(0.9 - 0.3 * x))
    d = {"x": x, "y": rng.beta(35 * mu, 35 * (1 - mu))}
    e, passes = counted(E.eql, "y ~ x", family=SHARES, data=d, verbose=0)
    assert passes < 1500
    for i in np.flatnonzero(e.eql > e.eql_max - 3)[::15]:  # the same as fits from afresh
        alone = counted(E.eql, "y ~ x", e.param.to_numpy()[i, :, None], SHARES, data=d, verbose=0)[0]
        assert alone.eql_max == pytest.approx(e.eql[i], abs=1e-6)


def test_a_climb_goes_along_its_limit():
    law, calls = stats.multivariate_normal([50, 20], [[100, 45], [45, 25]]), []

    def f(points):
        calls.append(1)
        return np.atleast_1d(law.logpdf(points))

    peak = maximise(f, np.ones(2), Scales(np.ones(2), 30, 1e-11))
    assert_allclose(peak.x, [30, 20 + 0.45 * (30 - 50)], atol=1e-6)  # the conditional mean
    assert len(calls) < 20


def test_a_jump_across_the_cutoff_is_no_end_with_two_parameters():
    def f(points):
        return -(points**2).sum(axis=1) / 2 - 50 * (points[:, 0] > 1)

    peak, scales = Peak(np.zeros(2), 0.0, np.eye(2)), Scales(np.ones(2), 30, 1e-11)
    assert interval_end(f, peak, 0, 1, 1.92, scales).kind == "rough"
    assert interval_end(f, peak, 0, -1, 1.92, scales).value == pytest.approx(-np.sqrt(3.84))
