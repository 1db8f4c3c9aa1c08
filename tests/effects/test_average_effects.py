"""Average effects against closed forms and predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from tests.effects.data import D

BOTH = ["Estimate", "Std. Error"]


@pytest.mark.parametrize("seed", range(4))
def test_slopes_hold_at_any_scale_and_origin(seed):
    random = np.random.default_rng(seed)
    unit = 10.0 ** random.integers(-8, 9)
    x, far = unit * np.exp(random.normal(0, 4, 150)), 1e9 + 1e4 * D.u
    fit = E.lm("y ~ log(x) + I((far - 1e9)^2)", D.assign(x=x, far=far))
    slopes = np.array([np.mean(1 / x), np.mean(2 * (far - 1e9))])
    table = fit.summary().coefficients.iloc[1:]
    expected = np.c_[table["Estimate"] * slopes, table["Std. Error"] * abs(slopes)]
    assert_allclose(E.marginal_effects(fit)[BOTH], expected, 1e-6)


def test_prior_weights_count_only_when_asked():
    repeated = D.loc[D.index.repeat(D.w)].reset_index(drop=True)
    fit = E.glm("l ~ x + a", E.binomial, D, weights="w", control={"epsilon": 1e-14})
    weighted, long = E.marginal_effects(fit, weights="prior"), fit.update(data=repeated, weights=None)
    assert_allclose(weighted[BOTH], E.marginal_effects(long)[BOTH], 1e-7)
    assert str(weighted).count("each by its number of trials") == 1
    assert E.summary(weighted) is weighted
    fit = E.glm("c ~ I(x^2)", E.poisson("identity"), D, weights="w0")
    for options, shares, words in (
        ({}, D.w0 > 0, "counting once"),
        ({"weights": "prior"}, D.w0, "by its prior"),
    ):
        table = E.marginal_effects(fit, **options)
        assert table.iloc[0, 0] == pytest.approx(2 * fit.coef().iloc[1] * np.average(D.x, weights=shares))
        assert f"133 rows of positive weight, each {words}" in table.notes[0]


def test_a_number_made_into_a_factor_has_changes():
    fit = E.lm("y ~ cut(x, 0:3 * 2) + I(u > 0) + factor(z) + l", D)
    table = E.marginal_effects(fit)
    assert list(table.index) == ["cut(x, 0:3 * 2)(2,4]", "cut(x, 0:3 * 2)(4,6]", "I(u > 0)", "z1", "l"]
    assert_allclose(table.iloc[:, :4], fit.summary().coefficients.iloc[1:], 1e-8)
    assert_allclose(table.iloc[:, 4:], fit.confint().iloc[1:], 1e-8)


@pytest.mark.parametrize("step", ["floor(x)", "as.numeric(x > 3)", "I(x > t)", "band(x)", "floor(k)"])
def test_a_step_never_passes_for_a_slope(step):
    env, name = {"band": lambda x: np.digitize(x, [2, 4])}, "k" if "k" in step else "x"
    fit = E.lm(f"y ~ {step}", D, env=env)
    with pytest.warns(E.EqlWarning, match="only in steps"):
        assert E.marginal_effects(fit, name).isna().all(axis=None)
    table = E.marginal_effects(fit, name, change={name: (1, 4)})
    change = (fit.predict(D.assign(**{name: 4})) - fit.predict(D.assign(**{name: 1}))).mean()
    assert table.loc[f"{name} (1 to 4)", "Estimate"] == pytest.approx(change)
    if name == "x":
        fit = E.lm(f"y ~ x + {step}", D, env=env)
        with pytest.warns(E.EqlWarning, match="leaves out the steps"):
            table = E.marginal_effects(fit, "x")
        assert table.iloc[0, 0] == pytest.approx(fit.coef()["x"])
        assert "leaves out the steps" in str(table)


def test_a_hinge_is_no_step_and_a_root_at_zero_has_no_slope():
    fit = E.lm("y ~ I((x > 3) * (x - 3))", D)
    assert E.marginal_effects(fit).iloc[0, 0] == pytest.approx(fit.coef().iloc[1] * (D.x > 3).mean())
    with pytest.warns(E.EqlWarning, match="no finite slope"):
        assert E.marginal_effects(E.lm("y ~ sqrt(z + k - 1)", D)).isna().all(axis=None)


def test_an_effect_that_cancels_is_not_tested():
    fit = E.lm("y ~ a + b + poly(u, 2):l", D)
    assert E.marginal_effects(fit, "l").iloc[0, :2].tolist() == [0, 0]
    table = E.pairs(E.pairs(E.emmeans(fit, "~ a | b")), by="contrast").summary()
    assert not table[["estimate", "SE"]].to_numpy().any()
    assert table["p.value"].isna().all()


def test_aliased_columns():
    with pytest.warns(E.EqlWarning, match="x includes that of the aliased"):
        table = E.marginal_effects(E.glm("c ~ a + x + twice", E.poisson, D))
    assert table.loc["twice"].isna().all()
    assert_allclose(table.iloc[:3], E.marginal_effects(E.glm("c ~ a + x", E.poisson, D)), 1e-7)
    table = E.marginal_effects(E.lm("y ~ a * b + x", D, subset="full"))
    assert table["Estimate"].notna().tolist() == [False, False, False, True]


def test_the_levels_of_a_large_factor_agree_with_those_taken_singly():
    random = np.random.default_rng(5)
    g, x = np.repeat(np.arange(300), 4), random.normal(size=1200)
    s = random.binomial(30, 1 / (1 + np.exp(-x / 2 - random.normal(size=300)[g])))
    d = pd.DataFrame({"g": [f"{i:03}" for i in g], "x": x, "s": s})
    fit = E.glm("cbind(s, 30 - s) ~ g + x", E.binomial, d)
    singly = E.marginal_effects(fit, "g", change={"g": ["000", "007", "299"]}, vcov="HC1")
    assert_allclose(E.marginal_effects(fit, "g", vcov="HC1").loc[["g007", "g299"], BOTH], singly[BOTH], 1e-7)
    change = (
        fit.predict(d.assign(g="007"), type="response") - fit.predict(d.assign(g="000"), type="response")
    ).mean()
    assert singly.iloc[0, 0] == pytest.approx(change)


def test_the_slope_in_a_date_says_its_unit():
    fit = E.lm("y ~ poly(day, 1)", D.assign(day=pd.Timestamp("2021-01-01") + pd.to_timedelta(D.n, "D")))
    table = E.marginal_effects(fit)
    assert table.iloc[0, 0] == pytest.approx(np.polyfit(D.n, D.y, 1)[0])
    assert "per day" in str(table)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {}, "no variable"),
        ("y ~ x", {"variables": "y"}, "not a variable of the model"),
        ("y ~ x", {"change": {"x": 1}}, "two values or more"),
        ("y ~ x", {"change": (0, 1)}, "must be a dict"),
        ("y ~ x", {"weights": D.w}, "must be one of"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(E.InputError, match=message):
        E.marginal_effects(E.lm(formula, D), **options)
