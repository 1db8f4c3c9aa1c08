"""eql and boxcox with a model for the dispersion."""

import pickle

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import eqlpy as E

MEAN, SPREAD = "time ~ factor(poison) + treat", "~ factor(poison)"


@pytest.fixture
def poisons():
    data = E.datasets.load("poisons")
    return data.assign(w=np.random.default_rng(0).uniform(0.5, 2, 48))


@pytest.mark.parametrize(
    ("dformula", "criterion", "want"),
    [
        ("~ 1", "boxcox", (-0.7502, -103.9791)),
        ("~ 1", "eql", (-0.8089, -104.0081)),
        ("~ 1", "pseudo", (-0.7962, -100.1265)),
        (SPREAD, "boxcox", (-0.4583, -112.2396)),
        (SPREAD, "eql", (-0.4943, -112.0814)),
        (SPREAD, "pseudo", (-0.4984, -107.8088)),
    ],
)
@pytest.mark.filterwarnings("ignore:The standard errors, tests and AIC assume")
def test_tied_powers_of_the_poisons(poisons, dformula, criterion, want):
    if criterion == "boxcox":
        b = E.boxcox(MEAN, data=poisons, dformula=dformula, plotit=False)
        got = b.lambda_max, -2 * b.L_max
    else:
        tied = E.powerLinkFamily(tied=True)
        e = E.eql(MEAN, data=poisons, dformula=dformula, link=tied, criterion=criterion, verbose=0)
        got = 1 - e.param_max.theta[0] / 2, -2 * e.eql_max
        assert_allclose(e.model.m2loglik, got[1])
    assert_allclose(got, want, rtol=0, atol=5e-5)


def test_free_powers_against_a_general_optimiser(poisons):
    e = E.eql(MEAN, data=poisons, dformula=SPREAD, link=E.powerLinkFamily(), weights="w", verbose=0)
    X, Z, y, w = e.model.x.to_numpy(), e.model.z.to_numpy(), poisons.time.to_numpy(), poisons.w.to_numpy()

    def deviance(t):
        k, mu, phi = t[0], (1 + t[1] * X @ t[2:8]) ** (1 / t[1]), np.exp(Z @ t[8:]) / w
        unit = 2 * (
            y ** (2 - k) / ((1 - k) * (2 - k)) - y * mu ** (1 - k) / (1 - k) + mu ** (2 - k) / (2 - k)
        )
        return np.sum(np.log(2 * np.pi * phi * y**k) + unit / phi)

    with np.errstate(all="ignore"):
        best = scipy.optimize.minimize(deviance, [2.9, -0.3, -1, *[0] * 5, -2, 0, 0], jac="3-point", tol=1e-8)
    assert_allclose(e.param_max.iloc[0], best.x[:2], atol=1e-5)
    assert_allclose(-2 * e.eql_max, best.fun, rtol=1e-10)


@pytest.mark.parametrize(("criterion", "method"), [("eql", "eql"), ("reml", "reml"), ("pseudo", "pl")])
@pytest.mark.parametrize("dlink", ["log", "sqrt"])
@pytest.mark.filterwarnings("ignore:The standard errors, tests and AIC assume")
@pytest.mark.filterwarnings("ignore:This method takes each row")
def test_a_profile_is_a_row_of_fits(poisons, criterion, method, dlink):
    poisons.loc[4, "poison"] = np.nan
    common = {"data": poisons, "weights": "w", "offset": "w / 50", "subset": "time < 1.2", "dlink": dlink}
    e = E.eql("time ~ treat", dformula=SPREAD, criterion=criterion, verbose=0, **common)

    def value(theta):
        return -E.dglm("time ~ treat", SPREAD, E.tweedie(theta, 0), method=method, **common).m2criterion / 2

    assert_allclose(value(e.param_max.theta[0]), e.eql_max, rtol=1e-9)
    assert_allclose([2 * (e.eql_max - value(end)) for end in e.confint().iloc[0]], 3.841459, rtol=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(e)).confint(level=0.9), e.confint(level=0.9), rtol=1e-6)


@pytest.mark.parametrize("formula", [MEAN, "time ~ 0 + poison + offset(w / 9)"])
def test_box_cox_is_a_row_of_normal_fits(poisons, formula):
    grid = [-1.2, 0.3, 1]
    b = E.boxcox(formula, grid, False, data=poisons, dformula=SPREAD, weights="w")
    for power, value in zip(grid, b.y - b.y_max + b.L_max, strict=True):
        moved = poisons.assign(time=scipy.special.boxcox(poisons.time, power))
        fit = E.dglm(formula, SPREAD, data=moved, weights="w")
        assert_allclose(value, -fit.m2loglik / 2 + (power - 1) * np.log(poisons.time).sum(), rtol=1e-9)


@pytest.mark.parametrize(
    "profile",
    [
        lambda **given: E.boxcox("time ~ treat", [0, 1], False, **given),
        lambda **given: E.eql("time ~ treat", verbose=0, **given),
        lambda **given: E.eql("time ~ treat", {"theta": [1, 2]}, verbose=0, do_smooth=False, **given),
    ],
)
def test_a_dispersion_that_runs_to_zero_is_named(poisons, profile):
    flat = poisons.assign(time=poisons.time.mask(poisons.treat == "B", 0.5))
    with pytest.raises(E.FitError, match="runs to zero in 12 rows"):
        profile(data=flat, dformula="~ treat")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dispersion": 1}, "dispersion does not apply"),
        ({"phi_method": "mean.dev"}, "phi_method does not apply"),
        ({"criterion": "reml", "link": E.powerLinkFamily()}, "cannot compare links"),
        ({"dformula": None, "dlink": "sqrt"}, "needs a dformula"),
    ],
)
def test_bad_settings(poisons, settings, message):
    with pytest.raises(E.InputError, match=message):
        E.eql(MEAN, data=poisons, **{"dformula": SPREAD} | settings)
