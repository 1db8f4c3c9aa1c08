import pickle

import numpy as np
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import TweedieRegressor
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import eqlpy as E
from eqlpy.sklearn import EqlRegressor


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")  # most of their data say nothing about a power
@parametrize_with_checks(
    [EqlRegressor(), EqlRegressor(1.5, keep_data=False), EqlRegressor(method="variance")]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_yarn_in_a_pipeline(yarn):
    X = pl.from_pandas(yarn.drop(columns="cycles"))
    model = make_pipeline(StandardScaler(), EqlRegressor()).fit(X, yarn["cycles"])
    assert model[-1].power_ == pytest.approx(2.493629, abs=1e-6)
    assert model.predict(X) == pytest.approx(
        E.eql("cycles ~ .", data=yarn).model.fitted().to_numpy(), rel=1e-6
    )


def test_weights_and_zeros_against_scikit_learn():
    rng = np.random.default_rng(1)
    X, exposure = rng.normal(size=(4000, 2)), rng.uniform(0.2, 2, 4000)
    y = E.rtweedie(4000, mu=np.exp(X @ [0.5, -0.3]), phi=2 / exposure, power=1.4, seed=2)
    ours = EqlRegressor().fit(X, y, exposure)
    assert (ours.power_, ours.dispersion_) == (pytest.approx(1.4, abs=0.02), pytest.approx(2, abs=0.15))
    theirs = TweedieRegressor(power=ours.power_, alpha=0, solver="newton-cholesky", tol=1e-12).fit(
        X, y, exposure
    )
    assert [ours.intercept_, *ours.coef_] == pytest.approx([theirs.intercept_, *theirs.coef_], abs=1e-6)


def test_counts_per_exposure():
    rng = np.random.default_rng(1)
    X, exposure = rng.normal(size=(4000, 1)), rng.uniform(0.2, 2, 4000)
    rates = rng.poisson(exposure * np.exp(X[:, 0])) / exposure
    model = EqlRegressor().fit(X, rates, exposure)
    assert isinstance(model.profile_, E.EqlResult)
    assert model.power_ == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("sparse", [False, True])
def test_dummies_that_repeat_the_intercept(sparse):
    poisons = E.datasets.load("poisons")
    steps = make_pipeline(
        make_column_transformer((OneHotEncoder(sparse_output=sparse), ["poison", "treat"])), EqlRegressor(2)
    )
    wanted = E.glm(
        "time ~ factor(poison) + treat", E.Gamma("log"), poisons, control={"epsilon": 1e-14}
    ).fitted()
    assert steps.fit(poisons, poisons["time"]).predict(poisons) == pytest.approx(wanted.to_numpy(), rel=1e-6)
    folds = [(np.arange(48) % 4 != i, np.arange(48) % 4 == i) for i in range(4)]
    assert cross_val_score(steps, poisons, poisons["time"], cv=folds).mean() > 0.3


def test_a_power_that_is_not_the_estimate_comes_with_a_warning(yarn):
    X, y = yarn.drop(columns="cycles"), yarn["cycles"]
    with pytest.warns(E.EqlWarning, match=r"2\.494, lies outside power_range"):
        assert EqlRegressor(power_range=(1, 2)).fit(X, y).power_ == 2
    with pytest.warns(E.EqlWarning, match="could not be estimated"):
        assert EqlRegressor().fit(X.iloc[[0, 1, 3, 9]], y.iloc[[0, 1, 3, 9]]).profile_ is None


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({}, [1, -2, 3, 4], "must not be negative"),
        ({"method": "eql"}, [1, 0, 3, 4], "y has zeros"),
        ({"power_range": (3, 1)}, [1, 2, 3, 4], "power_range"),
        ({"link": "logit"}, [1, 2, 3, 4], "link must be"),
    ],
)
def test_bad_input(settings, y, message):
    with pytest.raises(E.InputError, match=message):
        EqlRegressor(**settings).fit([[1], [2], [3], [5]], y)


@pytest.fixture
def skewed():
    rng = np.random.default_rng(3)
    X = rng.uniform(-1, 1, (1000, 1))
    mu = np.exp(2 + 1.5 * X[:, 0])
    return X, rng.gamma(mu / 8, 8)  # the variance is 8 mu


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_the_power_by_the_variances_is_never_that_of_shares(skewed, unit):
    X, y = skewed
    model = EqlRegressor(method="v").fit(X, y * unit)
    wanted = E.estimate_variance("y ~ X", env={"y": y, "X": X})
    assert model.profile_.kind == "amounts"
    assert model.power_ == pytest.approx(wanted.param_max["theta"][0], abs=1e-7)
    assert model.power_ == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", ["auto", "reml", "tweedie"])
def test_a_doubtful_method_names_the_way_out(skewed, method):
    with pytest.warns(E.AssumptionWarning, match='method="variance"') as caught:
        EqlRegressor(method=method).fit(skewed[0], skewed[1] + 0.01)
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize(("zeros", "power"), [(False, 2), (True, 1.5)])
def test_where_the_data_cannot_tell_the_usual_power_is_taken(skewed, zeros, power):
    y = np.where(zeros & (np.arange(1000) < 100), 0, skewed[1])
    with pytest.warns(E.EqlWarning) as caught:
        assert EqlRegressor(method="variance").fit(np.ones((1000, 1)), y).power_ == power
    assert "one fitted mean" in str(caught[0].message)
    assert f"is not estimated. The model to use has {power}" in str(caught[-1].message)


@pytest.mark.parametrize("settings", [{}, {"method": "variance"}, {"power": 2}])
def test_without_its_data_it_is_small_and_predicts_the_same(settings):
    random = np.random.default_rng(0)
    X = random.normal(size=(5000, 3))
    y = random.gamma(4, np.exp(1 + X @ [0.5, 0.2, 0]) / 4)
    whole, lean = (EqlRegressor(**settings, **own).fit(X, y) for own in ({}, {"keep_data": False}))
    assert (whole.model_.nobs, lean.model_, lean.profile_) == (5000, None, None)
    stored = pickle.dumps(lean)
    assert len(stored) < 1000
    np.testing.assert_array_equal(pickle.loads(stored).predict(X), whole.predict(X))
    assert (lean.power_, lean.dispersion_) == (whole.power_, whole.dispersion_)
    assert whole.set_params(keep_data=False).fit(X, y).model_ is None
