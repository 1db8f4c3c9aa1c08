"""What holds of a fit whatever its links are called, whatever zeros it has, and whatever is in one new row."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import eqlpy as E

GROUPS = {"y": [0, 2, 4, 1, 6, 11], "g": list("aaabbb")}


def own_log(name):
    return E.custom_link(np.log, np.exp, np.exp, name=name)


@pytest.mark.parametrize(
    "family", [E.tweedie(1.5, 0), E.quasipoisson(own_log("mine")), E.quasi(E.power(0), "mu")]
)
def test_any_log_link_gives_ratios(family):
    assert E.ratios(E.glm("y ~ g", family, GROUPS)).iloc[1, 0] == pytest.approx(3, rel=1e-6)


def test_a_link_is_not_what_it_is_called():
    identity = E.custom_link(lambda mu: mu, lambda eta: eta, np.ones_like, name="log")
    with pytest.raises(E.InputError, match="is no ratio"):
        E.ratios(E.glm("y ~ g", E.gaussian(identity), GROUPS))
    odds = E.custom_link(special.logit, special.expit, lambda eta: special.expit(eta) * special.expit(-eta))
    table = E.ratios(E.glm("I(y > 3) ~ g", E.binomial(odds), GROUPS), method="wald")
    assert table["Odds ratio"].iloc[1] == pytest.approx(4, rel=1e-6)


def test_a_tweedie_glm_of_power_zero_is_a_linear_model(yarn):
    linear = E.glm("cycles ~ x1 + x2", E.tweedie(0, 1), yarn)
    assert (
        E.boxcox(linear, plotit=False).lambda_max
        == E.boxcox("cycles ~ x1 + x2", data=yarn, plotit=False).lambda_max
    )


def test_a_variance_parameter_called_lambda_is_no_link(yarn, tmp_path):
    family = E.varianceFamily(lambda mu, lambda_: mu**lambda_)
    page = E.write_report(
        E.eql("cycles ~ x1 + x2 + x3", family=family, data=yarn), tmp_path / "r.html"
    ).read_text()
    assert "The variance of cycles depends on its mean" in page


@pytest.fixture(params=[E.quasi("log", "mu^2"), E.tweedie(2, 0)], ids=["quasi", "tweedie"])
def with_zeros(request):
    """Two groups, whose quasi-likelihood is −Σ (y/μ + log μ). The means lie on both sides of R's patch."""
    rng, g = np.random.default_rng(3), np.arange(60) % 2
    y = rng.exponential(np.where(g, 7, 0.6)) * (rng.random(60) < 0.75)
    with pytest.warns(E.EqlWarning, match="patched at the zeros"):
        fit = E.glm("y ~ g", request.param, {"y": y, "g": g}, control={"epsilon": 1e-13, "maxit": 99})
    means = np.array([y[g == 0].mean(), y[g == 1].mean()])
    phi = np.sum((y / means[g] - 1) ** 2) / 58

    def rise(slope):
        mu = np.exp(slope * g) * np.mean(y * np.exp(-slope * g))
        return 2 * np.sum(np.log(mu / means[g]))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*patched at the zeros")
        yield fit, phi, rise


def test_intervals_with_zeros_use_the_quasi_likelihood(with_zeros):
    fit, phi, rise = with_zeros
    slope = fit.coefficients["g"]
    ends = [
        optimize.brentq(lambda b: rise(b) / phi - stats.chi2.ppf(0.95, 1), slope, slope + far)
        for far in (-5, 5)
    ]
    assert_allclose(E.confint(fit, "g").iloc[0], ends, atol=1e-5)
    assert_allclose(np.log(E.ratios(fit, "g").iloc[0, 1:]), ends, atol=1e-5)


def test_tests_with_zeros_use_the_quasi_likelihood(with_zeros):
    fit, phi, rise = with_zeros
    small = fit.update(". ~ 1")
    found = [
        E.drop1(fit, test="Chisq")["scaled dev."]["g"],
        E.drop1(fit, test="F")["F value"]["g"],
        E.add1(small, "g", test="F")["F value"]["g"],
        E.anova(fit, test="F").F["g"],
        E.anova(small, fit, test="F").F[2],
        E.linearHypothesis(fit, "g", method="lr").Chisq[2],
    ]
    assert_allclose(found, rise(0) / phi, rtol=1e-5)
    assert E.drop1(fit).Deviance["<none>"] == fit.deviance


@pytest.mark.parametrize(
    "tool", [E.information_criteria, E.goodness_of_fit, lambda fit: E.step(fit, trace=0)]
)
def test_what_rests_on_a_patched_deviance_itself_says_so(with_zeros, tool):
    with pytest.raises(E.EqlWarning, match="rests on the deviance itself"):
        tool(with_zeros[0])


EXPOSED = pd.DataFrame(
    {"y": [2, 9, 3, 12, 4, 30, 8, 1], "t": [1, 2, 3, 4, 1, 6, 2, 2], "x": [1, 2, 1, 3, 2, 4, 3, 1.5]}
)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: E.glm("y ~ x + offset(log(t))", E.poisson, EXPOSED),
        lambda: E.glm("y ~ x", E.Gamma("log"), EXPOSED, offset="log(t)"),
        lambda: E.dglm("y ~ x + offset(log(t))", family=E.Gamma("log"), data=EXPOSED),
    ],
)
def test_a_zero_exposure_has_a_mean_of_zero(fit):
    options = {"type": "response", "se_fit": True, "interval": "confidence"}
    table = fit().predict({"t": [5, 0], "x": [2, 2]}, **options)
    assert table.iloc[1].tolist() == [0, 0, 0, 0]
    assert_allclose(table.iloc[:1], fit().predict({"t": [5], "x": [2]}, **options))


@pytest.mark.parametrize("formula", ["log(x)", "log(x):t"])
def test_one_infinite_row_leaves_the_others(formula):
    fits = E.glm(f"y ~ {formula}", E.poisson, EXPOSED), E.betareg(f"I(y/40) ~ {formula}", EXPOSED)
    for fit in fits:
        with pytest.warns(E.EqlWarning, match="infinite in row 1"):
            means = fit.predict({"x": [2, 0], "t": [1, 1]}, type="response")
        assert_allclose(means, [*fit.predict({"x": [2], "t": [1]}, type="response"), 0], atol=1e-15)


def test_the_shift_counts_the_rows_that_weights_stand_for():
    d = pd.DataFrame(
        {"y": [0, 0.2, 0.1, 0.5, 0.4, 0.8, 0.6, 1], "x": range(8), "w": [1, 3, 2, 0, 1, 4, 2, 2]}
    )
    weighted, repeated = (
        E.betareg("y ~ x", table, weights=w, zeros="shift")
        for table, w in ((d, "w"), (d.loc[d.index.repeat(d.w)], None))
    )
    assert_allclose(weighted.coef(), repeated.coef(), rtol=1e-7)
    with pytest.raises(E.InputError, match="more than one case"):
        E.betareg("y ~ x", d, weights="w / 15", zeros="shift")


def test_a_gamma_fit_is_no_worse_than_itself_as_a_dglm():
    rng = np.random.default_rng(0)
    d = {"x": rng.normal(size=3000), "u": rng.normal(size=3000), "w": rng.uniform(0.5, 2, 3000)}
    d["y"] = rng.gamma(d["w"], np.exp(d["x"]) / d["w"])
    plain = E.glm("y ~ x", E.Gamma("log"), d, "w")
    constant, varying = (E.dglm("y ~ x", z, E.Gamma("log"), data=d, weights="w") for z in ("~ 1", "~ u"))
    assert E.lrtest(plain, varying).Chisq[2] == pytest.approx(constant.m2loglik - varying.m2loglik, abs=1e-5)


def test_a_matrix_for_the_mean_alone_suits_a_dglm(yarn):
    fit = E.dglm("log(cycles) ~ x1 + x2", "~ x3", data=yarn)
    square = fit.coefficients["x1"] ** 2 / fit.vcov().loc["x1", "x1"]
    assert E.linearHypothesis(fit, [0, 1, 0], vcov=4 * fit.vcov()).Chisq[2] == pytest.approx(square / 4)
    assert E.tidy(fit, model="mean").term.tolist() == list(fit.coefficients.index)


def test_half_a_dglm_has_only_wald_intervals(yarn):
    half = E.dglm("cycles ~ x1 + x2 + x3", "~ x1", E.Gamma("log"), data=yarn).dispersion_fit
    table = E.tidy(half, True)
    assert_allclose(table.conf_high - table.estimate, stats.norm.ppf(0.975) * table.std_error)
    with pytest.warns(E.EqlWarning, match="has no profile"):
        ends = E.linear_combination(half, "x1", method="profile").iloc[0, -2:]
    assert_allclose(ends, table.iloc[1, -2:].astype(float))
