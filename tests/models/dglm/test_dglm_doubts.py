"""dglm warns where the data mislead its method, and the ways out that it names work."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import EqlWarning, FitError, InputError, dglm

G = np.arange(1000) % 2
TWEEDIE = E.tweedie(1.4, 0)


def rng():
    return np.random.default_rng(5)


def fit_of(y, family, dformula="~ g", **more):
    return dglm("y ~ g", dformula, family, data={"y": y, "g": np.resize(G, len(y))}, **more)


def z_value(fit, **more):
    return fit.summary(**more).dispersion_summary.coefficients.iloc[1, 2]


def lognormal(mu, cv):
    spread = np.log1p(cv**2)
    return mu * rng().lognormal(-spread / 2, np.sqrt(spread), len(mu))


def amounts():
    return E.rtweedie(len(G), mu=np.where(G, 12, 1), phi=12, power=1.4, seed=5)


# In each, the dispersion is the same in both groups.
MISLEADING = {
    "small counts": lambda: (rng().poisson(np.where(G, 3, 0.1)), E.quasipoisson, {}),
    "many middling counts": lambda: (rng().poisson(np.tile([2.5, 30], 5000)), E.quasipoisson, {}),
    "negative binomial": lambda: (
        rng().negative_binomial(2, np.where(G, 0.2, 0.95)),
        E.negative_binomial(2),
        {},
    ),
    "few trials": lambda: (
        rng().binomial(3, np.where(G, 0.5, 0.05)) / 3,
        E.quasibinomial,
        {"weights": 3 + 0 * G},
    ),
    "amounts with zeros": lambda: (amounts(), TWEEDIE, {}),
    "skewed amounts": lambda: (lognormal(20.0**G, 2 * 20 ** (-0.3 * G)), TWEEDIE, {}),
}


@pytest.mark.parametrize("method", ["ml", "reml", "eql_l"])
@pytest.mark.parametrize("kind", MISLEADING)
def test_a_false_effect_comes_with_a_warning(kind, method):
    y, family, more = MISLEADING[kind]()
    with pytest.warns(EqlWarning, match="chi-squared.*method='pl'") as said:
        fit = fit_of(y, family, method=method, **more)
    assert abs(z_value(fit)) > 3
    assert fit.warnings == tuple(str(each.message) for each in said)
    assert ("method='exact'" in fit.warnings[0]) == (family is TWEEDIE)
    assert fit.converged


@pytest.mark.parametrize("kind", [kind for kind in MISLEADING if kind != "skewed amounts"])
@pytest.mark.filterwarnings("ignore:The standard errors")
def test_the_pseudo_likelihood_with_a_sandwich_finds_none(kind):
    y, family, more = MISLEADING[kind]()
    assert abs(z_value(fit_of(y, family, method="pl", **more), vcov="HC3")) < 2.5


def test_where_a_few_rows_carry_the_spread_even_the_sandwich_is_doubted():
    y, family, _ = MISLEADING["skewed amounts"]()
    with pytest.warns(EqlWarning, match="even those with caution"):
        fit = fit_of(y, family, method="pl")
    assert abs(z_value(fit, vcov="HC3")) > 2.5
    assert "A few rows carry most of the spread" in repr(fit.summary(vcov="HC3"))


def test_the_exact_likelihood_finds_none_and_is_silent():
    assert abs(z_value(fit_of(amounts(), TWEEDIE, method="exact"))) < 2


def test_the_warning_is_shown_and_the_report_gives_no_verdict(tmp_path):
    with pytest.warns(EqlWarning):
        fit = fit_of(amounts(), TWEEDIE)
    page = E.write_report(fit, tmp_path / "fit.html").read_text(encoding="utf-8")
    for text in (repr(fit), repr(fit.summary()), repr(fit.summary(vcov="HC3")), page):
        assert "chi-squared" in text
    assert "No coefficient is judged" in page
    assert "differ from zero" not in page


def test_it_reaches_a_profile():
    with pytest.warns(EqlWarning) as said:
        e = E.eql("y ~ g", data={"y": lognormal(5.0**G, 2), "g": G}, dformula="~ offset(0 * g)", verbose=0)
    assert "chi-squared" in e.model.warnings[0]
    assert e.model.warnings[0] in e.warnings
    assert e.model.warnings[0] in [str(each.message) for each in said]


@pytest.mark.parametrize("method", ["ml", "reml", "pl"])
@pytest.mark.parametrize("family", [E.binomial, E.quasibinomial, E.quasipoisson, E.gaussian])
def test_zeros_and_ones_have_no_dispersion(family, method):
    with pytest.warns(EqlWarning, match="0 or 1.*no method can estimate a dispersion"):
        fit_of(rng().binomial(1, np.where(G, 0.5, 0.1)), family, method=method)


@pytest.mark.parametrize("method", ["ml", "reml", "eql", "pl"])
def test_mild_data_are_met_with_silence(method):
    load = E.datasets.load
    fits = [
        dglm(
            "time ~ factor(poison) + treat", "~ factor(poison)", E.Gamma, data=load("poisons"), method=method
        ),
        dglm("cycles ~ x1 + x2 + x3", "~ x1", E.Gamma("log"), data=load("yarn"), method=method),
        dglm("Strength ~ Drying + Material", "~ Material", data=load("welding"), method=method),
        fit_of(rng().poisson(np.where(G, 100, 20)), E.quasipoisson, method=method),
        fit_of(rng().binomial(50, 0.2 + 0.3 * G) / 50, E.quasibinomial, method=method, weights=50 + 0 * G),
    ]
    assert not any(fit.warnings for fit in fits)


def test_a_likelihood_is_doubted_only_where_its_distribution_is_wrong():
    gamma = rng().gamma(1, 3.0**G)
    assert not fit_of(gamma, E.Gamma("log")).warnings
    mixed = np.where(G, lognormal(3.0**G, 1), gamma)  # the coefficient of variation is 1 throughout
    for method in ("ml", "exact"):
        with pytest.warns(EqlWarning, match="do not follow the Gamma distribution"):
            fit = fit_of(mixed, E.Gamma("log"), method=method)
        assert abs(z_value(fit, vcov="HC3")) > 3
        assert "change of shape" in fit.summary(vcov="HC3").warnings[0]


def test_heavy_tails_are_doubted_until_the_errors_allow_for_them():
    with pytest.warns(EqlWarning, match="tails of a normal distribution.*vcov='HC3'"):
        fit = fit_of(rng().laplace(size=4000), E.gaussian)
    robust = fit.summary(vcov="HC3")
    assert not robust.warnings
    assert "from the HC3 sandwich" in repr(robust)
    squares = fit.residuals("pearson") ** 2  # whose variance would be 2 if they were normal
    assert_allclose((z_value(fit) / z_value(fit, vcov="HC3")) ** 2, squares.var() / 2, rtol=0.005)


def test_the_sandwich_mends_the_size_of_the_pseudo_likelihoods_test():
    draws, own, robust = rng(), [], []
    for _ in range(60):
        with pytest.warns(EqlWarning, match="vcov='HC3'"):
            fit = dglm(
                "y ~ 1",
                "~ g",
                TWEEDIE,
                method="pl",
                data={"y": E.rtweedie(1000, mu=1, phi=4, power=1.4, seed=draws), "g": G},
            )
        own.append(z_value(fit))
        robust.append(z_value(fit, vcov="HC3"))
    assert np.std(own) > 1.8
    assert_allclose(np.std(robust), 1, atol=0.25)


def test_the_sandwiches_of_two_normal_groups():
    y = rng().normal(size=40) * (1 + G[:40])
    fit = dglm("y ~ 0 + factor(g)", "~ 0 + factor(g)", data={"y": y, "g": G[:40]})
    e = y.reshape(20, 2) - y.reshape(20, 2).mean(axis=0)
    plain = np.append(e.var(axis=0), (e**2 / e.var(axis=0)).var(axis=0)) / 20
    for type, factor in {"HC0": 1, "HC1": 40 / 38, "HC2": 20 / 19, "HC3": (20 / 19) ** 2}.items():
        assert_allclose(np.diag(fit.vcov(model="full", type=type)), plain * factor, rtol=1e-7)
    widths = np.diff(fit.confint(model="dispersion", vcov="HC0"))[:, 0]
    assert_allclose(widths, 2 * 1.959964 * plain[2:] ** 0.5, rtol=1e-6)


def test_sandwiches_that_cannot_be_had():
    y = rng().normal(size=30)
    alone = dglm("y ~ first", data={"y": y, "first": np.arange(30) == 0})
    with pytest.raises(InputError, match=r"0 in row 0.*HC1"):
        alone.summary(vcov="HC3")
    with pytest.raises(InputError, match="'HC0' to 'HC3', not 'observed'"):
        alone.summary(vcov="observed")
    with warnings.catch_warnings(action="ignore"):
        lost = alone.update(dformula="~ first")
    with pytest.raises(FitError, match="did not converge"):
        lost.summary(vcov="HC0")
