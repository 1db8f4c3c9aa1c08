"""The bootstrap, and the influence of cases on the variance parameters, against plain refits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import bootstrap, datasets, eql, param_influence

YARN, COSTS = "cycles ~ x1 + x2 + x3", "cost ~ region + age + offset(log(exposure))"


def test_each_replicate_is_a_fit_to_redrawn_rows(claims):
    claims = claims.dropna()
    replicates = bootstrap(eql(COSTS, data=claims, weights="count"), 3, seed=5).replicates
    n = len(claims)
    for seed, (_, found) in zip(np.random.SeedSequence(5).spawn(3), replicates.iterrows(), strict=True):
        e = eql(COSTS, data=claims.iloc[np.random.default_rng(seed).integers(n, size=n)], weights="count")
        assert_allclose(found, [e.param_max.theta[0], *e.model.coefficients], atol=1e-5)


@pytest.mark.parametrize("method", ["cases", "residuals"])
def test_spread_is_that_of_the_profile_where_the_model_is_true(method):
    rng = np.random.default_rng(2)
    x = rng.uniform(0, 3, 400)
    e = eql("y ~ x", data={"x": x, "y": rng.gamma(20, np.exp(x) / 20)})
    table = bootstrap(e, 150, method=method, seed=1).summary()
    expected = [np.ptp(e.confint().iloc[0]) / 3.92, *np.sqrt(np.diag(E.vcov(e)))]
    assert_allclose(table["Std. Error"], expected, rtol=0.25)  # four standard errors of 150 draws
    assert (table["2.5 %"] < table["Estimate"]).all()
    assert (table["Estimate"] < table["97.5 %"]).all()


def test_workers_and_pickling_change_nothing(yarn):
    e = eql(YARN, data=yarn)
    one, two = (bootstrap(e, 20, method="residuals", seed=3, n_jobs=jobs) for jobs in (1, 2))
    assert_allclose(pickle.loads(pickle.dumps(two)).replicates, one.replicates, atol=1e-8)
    assert "20 resamples" in repr(one)


def test_a_lost_level_is_reported(claims):
    claims.loc[:1, "region"] = "rare"
    with pytest.warns(E.ConvergenceWarning, match="lost a level"):
        replicates = bootstrap(eql(COSTS, data=claims), 30, seed=1).replicates
    assert replicates.theta.notna().all()
    assert replicates.regionrare.isna().any()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n_boot": 1}, "n_boot"), ({"seed": -1}, "seed"), ({"method": "residuals"}, "cannot make counts")],
)
def test_bad_bootstrap(options, message):
    e = eql("Patents ~ lgRD", data=datasets.load("patent"), zeros="adjust")
    with pytest.raises(E.InputError, match=message):
        bootstrap(e, **options)


def test_exact_influence_is_a_fit_without_the_case(yarn):
    e = eql(YARN, data=yarn)
    changes = param_influence(e, exact=True).theta
    for i in (0, 5, 26):
        without = eql(YARN, data=yarn.drop(index=i)).param_max.theta[0]
        assert_allclose(changes[i], e.param_max.theta[0] - without, atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (COSTS, {"weights": "count"}),
        (COSTS, {"criterion": "reml", "phi_method": "mean.dev"}),
        (COSTS, {"criterion": "pseudo"}),
        ("share ~ region + age", {"family": E.extBinomialVarianceFamily()}),
    ],
)
def test_one_step_influence_follows_the_exact(claims, formula, options):
    e = eql(formula, data=claims.head(80), **options)
    quick, exact = (param_influence(e, exact=flag).filter(like="scaled") for flag in (False, True))
    assert np.linalg.norm(quick - exact) < 0.1 * np.linalg.norm(exact)


def test_influence_keeps_the_index_and_marks_what_it_cannot_say(claims):
    d = claims.dropna().head(60).set_axis([f"row {i}" for i in range(60)]).assign(w=[1, 0] + [1] * 58)
    d.loc["row 2", "age"], d.loc["row 3", "region"] = np.nan, "alone"
    with pytest.warns(E.EqlWarning, match="row 3"):
        table = param_influence(eql(COSTS, data=d, weights="w", na_action="exclude"))
    pd.testing.assert_index_equal(table.index, d.index)
    assert table.theta["row 1"] == 0
    assert table.index[table.theta.isna()].tolist() == ["row 2", "row 3"]


def test_each_tweedie_replicate_is_a_fit_to_redrawn_rows():
    x = np.linspace(0, 2, 80)
    d = pd.DataFrame({"x": x, "y": E.rtweedie(80, mu=np.exp(x), phi=3, power=1.6, seed=1), "w": 1 + x})
    t = E.tweedie_profile("y ~ x", data=d, weights="w")
    replicates = bootstrap(t, 3, seed=5).replicates
    assert list(replicates) == ["p", "(Intercept)", "x"]
    for seed, found in zip(np.random.SeedSequence(5).spawn(3), replicates.to_numpy(), strict=True):
        again = t.update(data=d.iloc[np.random.default_rng(seed).integers(80, size=80)])
        assert_allclose(found, [again.p_max, *E.coef(again)], atol=1e-5)
    with pytest.raises(E.InputError, match="exact zeros"):
        bootstrap(t, method="residuals")
