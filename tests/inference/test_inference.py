"""Hypotheses, ratios, goodness of fit and error rates: closed forms, simulations and bad input."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import eqlpy as E
from eqlpy import (
    datasets,
    error_rate,
    glm,
    goodness_of_fit,
    linear_combination,
    linearHypothesis,
    link_test,
    lm,
)
from eqlpy.inference.hypothesis_text import describe, read_combinations


@pytest.fixture(scope="module")
def clotting():
    return glm("clotting ~ log(u) * lot", E.Gamma, datasets.load("clotting"))


@pytest.fixture(scope="module")
def challenger():
    return glm("fail ~ temp", E.binomial, datasets.load("challenger"))


def policies(n, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(
        {"x": rng.normal(size=n), "a": rng.choice(list("pqrs"), n), "b": rng.choice(list("uvw"), n)}
    )
    d["t"] = rng.uniform(1, 3, n)
    return d.assign(y=rng.poisson(d.t * np.exp(1 + 0.3 * d.x + 0.2 * (d.a == "q"))))


# Printed by car 3.1-1.
CAR = """Linear hypothesis test

Hypothesis:
lotLot 2 = 1
log(u) - log(u):lotLot 2 = 0

Model 1: restricted model
Model 2: log(clotting) ~ log(u) * lot

  Res.Df     RSS Df Sum of Sq      F    Pr(>F)
1     16 1.15885
2     14 0.30751  2   0.85134 19.379 9.265e-05 ***
---
Signif. codes:  0 ‘***’ 0.001 ‘**’ 0.01 ‘*’ 0.05 ‘.’ 0.1 ‘ ’ 1
Linear hypothesis test

Hypothesis:
log(u) = 0.015

Model 1: restricted model
Model 2: clotting ~ log(u) * lot

Note: Coefficient covariance matrix supplied.

  Res.Df Df      F Pr(>F)
1     15
2     14  1 0.0434  0.838"""


def test_printed_as_in_car(clotting):
    linear = lm("log(clotting) ~ log(u) * lot", datasets.load("clotting"))
    tables = [
        linearHypothesis(linear, [[0, 0, 1, 0], [0, 1, 0, -1]], [1, 0]),
        linearHypothesis(clotting, "log(u) = 0.015", test="F", vcov="HC3"),
    ]
    assert [line.rstrip() for table in tables for line in str(table).splitlines()] == CAR.splitlines()


NAMES = ["(Intercept)", "log(u)", "lotLot 2", "log(u):lotLot 2", "I(a - b)", "age(0,5]"]


@given(st.lists(st.integers(-8, 8), min_size=7, max_size=7).filter(lambda w: any(w[:-1])))
def test_a_written_combination_reads_back(quarters):
    *weights, constant = np.array(quarters) / 4
    found = read_combinations(describe(np.array(weights), NAMES, constant), NAMES, "text")
    assert [*found.matrix[0], *found.constant] == [*weights, constant]


@pytest.mark.parametrize("method", ["wald", "lr", "score"])
def test_equivalent_hypotheses_agree(method):
    fit = glm("y ~ x + I(2 * x) + a + offset(log(t))", E.poisson, policies(60))
    forms = [
        ("aq = ar = as + 0.1",),
        (["aq - ar", "1e9 * (ar - as) = 1e8", "aq = as + 0.1"],),
        ([[0, 0, 0, 1, -1, 0], [0, 0, 0, 1, 1, -2]], [0, 0.2]),
        ([[0, 0, 1, 0, -1], [0, 0, 0, 1, -1]], 0.1),
        (pd.DataFrame({"as": [-1, -1], "aq": [1, 0], "ar": [0, 1]}), 0.1),
    ]
    tables = [linearHypothesis(fit, *form, method=method) for form in forms]
    assert tables[0].Df[2] == 2
    for table in tables[1:]:
        assert_allclose(table, tables[0], rtol=1e-8)


def test_a_fully_specified_hypothesis():
    y, mean = np.array([3, 7, 4, 9]), 4.0
    fit = glm("y ~ 1", E.poisson, {"y": y})
    lr, score = (linearHypothesis(fit, [1], np.log(mean), method=m).Chisq[2] for m in ["lr", "score"])
    assert_allclose(lr, 2 * (stats.poisson.logpmf(y, y.mean()) - stats.poisson.logpmf(y, mean)).sum())
    assert_allclose(score, (y.sum() - 4 * mean) ** 2 / (4 * mean))


def test_a_profile_interval_inverts_the_likelihood_ratio_test(challenger):
    cold = "(Intercept) + 31 * temp"
    for end in linear_combination(challenger, cold, 0.9, method="profile").iloc[0, -2:]:
        assert_allclose(linearHypothesis(challenger, cold, end, method="lr").iloc[1, -1], 0.1, rtol=1e-6)


def test_the_odds_ratio_of_a_two_by_two_table():
    d = {"hit": [12, 30], "miss": [40, 25], "arm": ["control", "drug"]}
    table = E.ratios(glm("cbind(hit, miss) ~ arm", E.binomial, d), method="wald")
    error = np.sqrt(1 / 12 + 1 / 30 + 1 / 40 + 1 / 25)
    assert list(table.columns) == ["Odds ratio", "2.5 %", "97.5 %"]
    assert_allclose(table.loc["armdrug"], 4 * np.exp(stats.norm.ppf([0.5, 0.025, 0.975]) * error), rtol=1e-6)
    risk = E.ratios(glm("cbind(hit, miss) ~ arm", E.binomial("log"), d), "armdrug")
    assert_allclose(risk["Risk ratio"], (30 / 55) / (12 / 52))


def results(fit):
    return [
        linearHypothesis(fit, "aq = ar + 0.2, bv = 0", method="lr"),
        linearHypothesis(fit, "aq = ar + 0.2, bv = 0", method="score"),
        linearHypothesis(fit, "aq = ar", vcov="HC3"),
        linear_combination(fit, "aq - ar + x", method="profile"),
        link_test(fit),
        link_test(fit, method="score"),
        goodness_of_fit(fit),
        error_rate(fit),
    ]


def test_codes_dense_columns_and_partitions_agree():
    dask = pytest.importorskip("dask.dataframe")
    d = policies(9000)
    dense = pd.get_dummies(d, prefix_sep="", drop_first=True, dtype=float)
    fit = glm("y ~ a + x + b + offset(log(t))", E.poisson, d)
    assert fit.rows.blocks[0].X.cells
    spread = glm(fit.formula, E.poisson, dask.from_pandas(d, 2))
    expected = results(glm("y ~ aq + ar + `as` + x + bv + bw + offset(log(t))", E.poisson, dense))
    for other in (fit, spread):
        for ours, theirs in zip(results(other), expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-6)
    with pytest.raises(E.InputError, match=r"goodness_of_fit\(group=True\) needs every row"):
        goodness_of_fit(spread, group=True)


@dataclass
class OtherModel:
    formula = "y ~ x | z"
    df_residual = 10

    def coef(self):
        return pd.Series({"a": 1.0, "gone": np.nan, "(phi)_z": 3.0})

    def vcov(self):
        return pd.DataFrame([[4.0, 1], [1, 2]], ["a", "(phi)_z"], ["a", "(phi)_z"])


def test_any_model_with_coefficients_and_a_covariance():
    model = OtherModel()
    assert_allclose(linearHypothesis(model, "a = (phi)_z").iloc[1], [10, 1, 1, stats.chi2.sf(1, 1)])
    assert_allclose(
        E.tidy(model, True).iloc[0, 1:].tolist(), [1, 2, 0.5, 0.617075, -2.919928, 4.919928], 1e-6
    )
    assert_allclose(linear_combination(model, "a", vcov=lambda m: 4 * m.vcov())["Std. Error"], 4)
    for refused in (lambda: link_test(model), lambda: linearHypothesis(model, "a", method="lr")):
        with pytest.raises(E.ArgumentError, match="needs a fit of glm"):
            refused()


def test_the_link_test_ignores_the_origin_of_a_linear_response(yarn):
    near, far = (link_test(lm(f"I(cycles + {shift}) ~ x1 + x2 + x3", yarn)) for shift in (0, 1e9))
    assert_allclose(far, near, rtol=1e-6)


def test_grouping_rows_gives_the_fit_to_the_counts(challenger):
    counts = datasets.load("challenger").groupby("temp").fail.agg(["sum", "size"]).reset_index()
    with pytest.warns(E.EqlWarning, match="15 of 16 rows expect a count below 1"):
        expected = goodness_of_fit(glm("cbind(sum, size - sum) ~ temp", E.binomial, counts))
    with pytest.warns(E.EqlWarning, match="15 of 16"):
        assert_allclose(goodness_of_fit(challenger, group=True), expected, rtol=1e-6)


def test_an_estimated_dispersion_leaves_no_test_of_fit(clotting):
    table = goodness_of_fit(clotting)
    assert table["Pr(>Chisq)"].isna().all()
    assert_allclose(table.Chisq["Pearson"], 14, rtol=1e-4)


def test_optimism_in_closed_form(yarn, challenger):
    """Thaler (2009), eq. 3.48, and Mallows' Cp."""
    assert_allclose(error_rate(challenger).optimism["deviance"], 2 * 2 / 23, rtol=1e-4)
    fit = lm("cycles ~ x1 + x2 + x3", yarn)
    assert_allclose(error_rate(fit).corrected, (fit.deviance + 2 * 4 * fit.sigma() ** 2) / 27)


def test_error_rates_count_trials():
    counts = pd.DataFrame({"x": [0, 1, 2, 3], "hit": [1, 3, 4, 9], "miss": [8, 6, 3, 2]})
    rows = {"x": np.repeat([*counts.x] * 2, [*counts.hit, *counts.miss]), "y": np.arange(36) < 17}
    tight = {"epsilon": 1e-14}
    grouped = glm("cbind(hit, miss) ~ x", E.binomial, counts, control=tight)
    assert_allclose(
        error_rate(grouped, 0.3), error_rate(glm("y ~ x", E.binomial, rows, control=tight), 0.3), 1e-6
    )
    assert_allclose(error_rate(grouped, 0.3).apparent["counting"], (1 + 6 + 3 + 2) / 36)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_optimism_is_the_mean_gap_to_the_true_error(link):
    rng, family, x = np.random.default_rng(1), E.binomial(link), np.linspace(-2, 2, 150)
    p, gaps, estimates = family.linkinv(0.6 * x - 0.3), [], []
    for _ in range(300):
        y = rng.random(len(x)) < p
        fit = glm("y ~ x + sin(3 * x) + cos(3 * x)", family, {"x": x, "y": y})
        mu = fit.fitted_values.to_numpy()
        # Each error is linear in y. A term of mean zero, the same at the true means, takes out most noise.
        slopes = [np.array([2.0 * (m > 0.4), 2 * m, 2 * np.log(m / (1 - m))]) for m in (mu, p)]
        gaps.append(np.mean((slopes[0] - slopes[1]) * (y - p), axis=1))
        estimates.append(error_rate(fit, 0.4).optimism)
    assert_allclose(np.mean(estimates, axis=0), np.mean(gaps, axis=0), rtol=0.15)  # three standard errors


def test_the_link_plot_shows_the_working_response(clotting, close_figures):
    points = E.plot_link(clotting).collections[0].get_offsets()
    mu = clotting.fitted_values
    assert_allclose(points, np.column_stack([1 / mu, 1 / mu - (clotting.y - mu) / mu**2]))


def test_an_eql_result_stands_for_its_model(yarn):
    e = E.eql("cycles ~ x1 + x2 + x3", data=yarn, verbose=0)
    for function in (E.ratios, link_test, goodness_of_fit, error_rate, E.tidy):
        pd.testing.assert_frame_equal(function(e), function(e.model))


def test_results_pickle_and_keep_text_out_of_html():
    d = policies(50).rename(columns={"x": "<b>$x$"})
    formula = "I(y^2) ~ `<b>$x$`"
    fits = [lm(formula, d), glm(formula, E.poisson, d), E.glm_nb(formula, d)]
    tables = [linearHypothesis(fits[0], "`<b>$x$`"), link_test(fits[1]), goodness_of_fit(fits[2])]
    for result in [*fits, *(fit.summary(correlation=True) for fit in fits), *tables]:
        assert str(pickle.loads(pickle.dumps(result))) == str(result)
        html = result._repr_html_()
        assert "<table>" in html
        assert "&lt;b&gt;" in html
        assert "<b>" not in html
        assert "$x$" not in html


def test_a_summary_carries_the_covariance_it_used(clotting):
    s = clotting.summary(correlation=True, vcov=lambda fit: fit.vcov(type="HC1"))
    assert_allclose(s.cov_scaled, clotting.vcov(type="HC1"))
    errors = s.coefficients["Std. Error"]
    assert_allclose(s.correlation * np.outer(errors, errors), s.cov_scaled)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: linearHypothesis(f, "lot = 0"), "Did you mean 'lotLot 2'"),
        (lambda f: linearHypothesis(f, "log(u) * lotLot 2"), "not linear"),
        (lambda f: linearHypothesis(f, "log(u) = 1, 2 log(u) = 3"), "Equation 2 .* contradicts"),
        (lambda f: linearHypothesis(f, "log(u) = 1", 2), "Leave rhs= out"),
        (lambda f: linearHypothesis(f, "log(u)", [1, 2]), "rhs must be"),
        (lambda f: linearHypothesis(f, [1, 0]), "needs 4 finite numbers"),
        (lambda f: linearHypothesis(f, []), "is empty"),
        (lambda f: linearHypothesis(f, "log(u)", test="Rao"), "method='score'"),
        (lambda f: linearHypothesis(f, "log(u)", vcov="HC0", method="lr"), "does not use vcov"),
        (lambda f: linearHypothesis(f, "log(u)", dispersion="restricted"), "fits no restricted model"),
        (lambda f: linearHypothesis(f, "log(u)", vcov=-np.eye(4)), "not a covariance"),
        (lambda f: linearHypothesis(f.summary(), "log(u)"), "needs a fitted model"),
        (lambda f: linear_combination(f, "log(u)", 95), "between 0 and 1"),
        (lambda f: linear_combination(f, "log(u)", method="profile", vcov="HC0"), "does not use vcov"),
        (lambda f: E.ratios(f), "inverse link"),
        (lambda f: E.tidy(f, confint=True), "Did you mean 'conf_int'"),
        (lambda f: error_rate(f, 0.5), "applies to a binomial fit"),
        (lambda f: link_test(f.update(". ~ lot")), "every link fits alike"),
        (lambda f: link_test(f.update(". ~ 1")), "every link fits alike"),
        (lambda f: linear_combination(f.update(". ~ u + I(2 * u)"), "I(2 * u)"), "aliased"),
    ],
)
def test_bad_input(clotting, call, message):
    with pytest.raises(E.InputError, match=message):
        call(clotting)


def test_separation_is_flagged():
    with pytest.warns(E.ConvergenceWarning):
        fit = glm("y ~ x", E.binomial, {"y": [0, 0, 0, 1, 1, 1], "x": range(6)})
    for function in (link_test, error_rate, lambda fit: linearHypothesis(fit, "x")):
        with pytest.warns(E.EqlWarning, match="separated"):
            function(fit)
    with pytest.warns(E.EqlWarning, match="infinite at the upper end of 2 \\* x"):
        assert E.ratios(fit, "2 * x").iloc[0, -1] == np.inf
