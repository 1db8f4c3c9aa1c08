"""betareg with an extended support: against CRAN and a general optimiser, under the tools, and on bad input."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import eqlpy
from eqlpy import ConvergenceWarning, EqlWarning, InputError, betareg, datasets
from eqlpy.core.new_data import target_of

CASES = json.loads((Path(__file__).parents[3] / "r_reference" / "cran_xbeta.json").read_text())["cases"]
SHARES, LEAVES = datasets.load("simulated_censored_shares"), datasets.load("leafblotch")
OPEN = SHARES[(SHARES.y > 0) & (SHARES.y < 1)]


def extended(formula="y ~ x | z", data=SHARES, **arguments):
    return betareg(formula, data, **{"dist": "xbetax", **arguments})


@cache
def usual(formula="y ~ x | z", **arguments):
    return extended(formula, **arguments)


def row_likelihoods(y, mu, phi, nu, quad=20):
    """The log-likelihood of each row, from scipy's beta distribution. A `quad` of 1 holds u at ν."""
    nodes, weights = np.polynomial.laguerre.laggauss(quad)
    y, u, a, b = np.asarray(y), nu * nodes[:, None], np.asarray(mu * phi), np.asarray((1 - mu) * phi)
    values = stats.beta.pdf((y + u) / (1 + 2 * u), a, b) / (1 + 2 * u)
    values[:, y == 0] = special.betainc(a[y == 0], b[y == 0], u / (1 + 2 * u))
    values[:, y == 1] = special.betainc(b[y == 1], a[y == 1], u / (1 + 2 * u))
    return np.log(weights @ values)


def slopes(function, at, h=1e-5):
    return np.array([(function(at + step) - function(at - step)) / (2 * h) for step in h * np.eye(len(at))]).T


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_recorded_fit(case):
    fit = betareg(case["formula"], datasets.load(case["csv"].removesuffix(".csv")), **case["arguments"])
    r, summary = case["expected"], eqlpy.summary(fit)
    assert fit.ending.interior
    assert (fit.dist, fit.nobs, fit.df_residual, fit.logLik().df) == (
        r["dist"],
        r["nobs"],
        r["df_residual"],
        r["df"],
    )
    assert fit.coef().index.tolist() == list(r["coefficients"])
    assert_allclose(fit.coef(), list(r["coefficients"].values()), rtol=0, atol=1e-7)
    # R's Hessian is numerical.
    assert_allclose(summary.coefficients["Std. Error"], list(r["std_errors"].values()), rtol=3e-4)
    assert_allclose([fit.loglik, fit.aic], [r["loglik"], r["AIC"]], rtol=1e-12)
    assert_allclose(
        fit.predict(type="parameters").loc[r["rows"]].T,
        [r["mu"], r["phi"], [r["nu"]] * len(r["rows"])],
        rtol=1e-7,
    )
    found = {
        "response": fit.fitted(),
        "variance": fit.predict(type="variance"),
        "density": fit.predict(type="density", at=r["at"]),
        "probability": fit.predict(type="probability", at=r["at"]),
        "quantile": fit.predict(type="quantile", at=r["levels"]),
        "residuals_pearson": fit.residuals("pearson"),
    }
    for name, values in found.items():
        assert_allclose(values.loc[r["rows"]], r[name], rtol=0, atol=1e-8, err_msg=name)
    assert_allclose(fit.residuals()[r["interior_rows"]], r["residuals_quantile"], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("link", "link_phi", "own", "quad"),
    [
        ("loglog", "sqrt", {}, 20),
        ("cauchit", "identity", {"control": {"quad": 35}}, 35),
        ("probit", "log", {"nu": 0.05}, 20),
        ("logit", "identity", {"dist": "xbeta", "nu": 0.3}, 1),
    ],
)
def test_a_general_optimiser_finds_the_same(link, link_phi, own, quad):
    d = SHARES[:120].assign(w=SHARES.w - 1)
    fit = extended("y ~ x | z + offset(o^2)", d, link=link, link_phi=link_phi, weights="w", offset="o", **own)
    d = d[d.w > 0]
    y, x, z, w, o = d.to_numpy().T

    def by_row(t):
        mu, phi = fit.link.linkinv(t[0] + t[1] * x + o), fit.link_phi.linkinv(t[2] + t[3] * z + o**2)
        return row_likelihoods(y, mu, phi, own.get("nu") or np.exp(t[4]), quad)

    theta = fit.coef().to_numpy()
    best = optimize.minimize(lambda t: -w @ by_row(t), 0.9 * theta, method="BFGS", jac="3-point", tol=1e-6)
    assert_allclose(theta, best.x, atol=1e-4)
    assert_allclose(fit.loglik, -best.fun, rtol=1e-10)
    bread = np.linalg.inv(-slopes(lambda t: w @ slopes(by_row, t, 1e-3), theta, 1e-3))
    assert_allclose(fit.vcov(), bread, rtol=1e-3, atol=1e-6)
    effects = slopes(by_row, theta) @ fit.vcov().to_numpy()
    assert_allclose(fit.case_effects("a test"), w[:, None] * effects, atol=1e-7)
    assert_allclose(fit.vcov(type="HC0"), (effects.T * w) @ effects, rtol=1e-5, atol=1e-9)


def test_mirrored_repeated_and_aliased_data_give_the_same_fit():
    weighted = usual(weights="w")
    repeated = extended(data=SHARES.loc[SHARES.index.repeat(SHARES.w)].sample(frac=1, random_state=0))
    assert_allclose(weighted.coef(), repeated.coef(), rtol=1e-7)
    assert_allclose(weighted.vcov(), repeated.vcov(), rtol=1e-6)
    assert_allclose(extended("I(1 - y) ~ x | z").coef(), usual().coef() * [-1, -1, 1, 1, 1], rtol=1e-7)
    aliased = extended("y ~ x + I(2 * x) | z + I(-z)")
    assert_allclose(aliased.coef().dropna(), usual().coef(), rtol=1e-7)
    assert_allclose(
        aliased.case_effects("a test")[:, aliased.coef().notna()], usual().case_effects("a test"), atol=1e-8
    )
    assert extended(start=usual().coef()[::-1]).iter == 0


@pytest.mark.parametrize(
    "own", [{}, {"dist": "xbeta", "nu": 0.2, "link": "cloglog"}], ids=["xbetax", "xbeta"]
)
def test_the_mean_and_its_slopes_over_all_parts(own):
    fit, new = usual(**own), {"x": [-3, 0, 1, 4], "z": [0, 6, -2, 1]}
    assert [part.name for part in fit.parts] == ["mean", "precision", "nu"][: 2 if own else 3]
    etas = np.array([target_of(fit, new, index).eta for index in range(len(fit.parts))])
    mean, found = fit.mean(*etas)
    assert_allclose(mean, fit.predict(new), rtol=1e-12)
    expected = slopes(lambda shift: fit.mean(*(etas + shift[:, None]))[0], np.zeros(len(etas)))
    assert_allclose(found.T, expected, atol=1e-9)
    assert_allclose(fit.mean(*fit.predictors("a test"))[0], fit.fitted(), rtol=1e-12)
    assert_allclose(np.vstack(fit.mean(np.array([np.inf]), *etas[1:, :1])).ravel(), [1, *[0] * len(etas)])


def test_missing_values_offsets_and_pickling():
    d = SHARES.assign(z=SHARES.z.where(SHARES.index != 3)).set_axis([f"r{i}" for i in range(300)])
    fit = pickle.loads(pickle.dumps(extended("y ~ x + offset(o) | offset(z)", d, na_action="exclude")))
    pd.testing.assert_series_equal(fit.predict(d), fit.fitted())
    assert_allclose(fit.residuals("response"), d.y - fit.fitted())
    for values in (fit.residuals(), fit.predict(d, "quantile"), fit.predict(d, "density", at=2)):
        assert values.index[values.isna()].tolist() == ["r3"]


def test_only_residuals_of_zeros_and_ones_are_random():
    first, again, other = (eqlpy.residuals(usual(), seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert ((first != other) == SHARES.y.isin([0, 1])).all()
    mass, place = usual().predict(type="density", at=SHARES.y), special.ndtr(first)
    assert (np.where(SHARES.y == 0, place, 1 - place) <= mass)[SHARES.y.isin([0, 1])].all()


def test_printing():
    text = str(usual().summary())
    assert text == str(usual().summary())
    for phrase in (
        "Randomized quantile",
        "(mu model with logit",
        "(phi model with log",
        "Log(nu)",
        "nu: 0.1933",
    ):
        assert phrase in text
    assert "R-squared" not in text
    assert "Log(nu)" not in str(usual(nu=0.1).summary())
    assert "nu: 4.562e-05" in str(extended("resp ~ site", LEAVES))
    assert usual().summary().coef("nu").Estimate.equals(usual().coef("nu"))
    assert usual().coef("mu").equals(usual().coef("mean"))
    assert usual().vcov("phi").equals(usual().vcov("precision"))


def test_tests_of_terms_refit_with_the_same_support():
    for own in ({}, {"nu": 0.1}):
        fit, no_x, no_z = (usual(formula, **own) for formula in ("y ~ x | z", "y ~ 1 | z", "y ~ x | 1"))
        found = [fit.drop1(test="Chisq").LRT["x"], fit.lrtest().Chisq[2], fit.anova(model="phi").Chisq["z"]]
        assert_allclose(found, [2 * (fit.loglik - small.loglik) for small in (no_x, no_x, no_z)], rtol=1e-9)
        wald = [eqlpy.waldtest(no_z, fit).Chisq[2], eqlpy.linearHypothesis(fit, "(phi)_z").Chisq[2]]
        assert_allclose(wald, eqlpy.tidy(fit).statistic[3] ** 2)
    assert_allclose(extended("y ~ x + o | z").step(trace=0).coef(), usual().coef(), rtol=1e-7)
    assert usual("y ~ x").drop1(model="nu").index.tolist() == ["<none>"]
    assert "from the mu model" in str(usual().drop1())
    assert eqlpy.ratios(usual()).columns[0] == "Odds ratio of mu"
    assert (
        extended(control={"quad": 40}).update().loglik
        == extended(control={"quad": 40}).loglik
        != usual().loglik
    )


def test_only_comparable_likelihoods_are_compared():
    fit, held, linear = usual(), usual(nu=0.1), eqlpy.lm("y ~ x", SHARES)
    assert eqlpy.lrtest(held, fit).Df[2] == 1
    with pytest.warns(EqlWarning, match="not nested"):
        eqlpy.lrtest(usual(dist="xbeta", nu=0.1), fit)
    with pytest.raises(InputError, match="only one estimates nu"):
        eqlpy.waldtest(held, fit)
    with pytest.raises(InputError, match="only one has an extended support"):
        eqlpy.lrtest(linear, fit)
    with pytest.warns(EqlWarning, match="cannot be compared"):
        eqlpy.AIC(linear, fit)
    models = eqlpy.compare_models(fit, held, linear, betareg("y ~ x", SHARES, zeros=0.01))
    assert models.models.Set.notna().tolist() == [True, True, False, False]
    assert_allclose(models.variances(1)["xbetax"], fit.predict(type="variance").mean())


@pytest.mark.parametrize(
    "tool",
    [
        *(eqlpy.deviance, eqlpy.hatvalues, eqlpy.cooks_distance, eqlpy.gleverage, eqlpy.dose_p),
        lambda fit: fit.residuals("sweighted2"),
        lambda fit: fit.vcov(type="expected"),
        lambda fit: fit.plot([2, 3]),
    ],
)
def test_what_an_extended_fit_lacks_is_refused(tool):
    with pytest.raises(InputError, match=r"extended-support fit has no|not the mean"):
        tool(usual())


@pytest.mark.usefixtures("close_figures")
def test_plots_show_the_mean_of_y():
    fit = usual()
    with pytest.warns(EqlWarning, match="left out"):
        figure = fit.plot([1, 2, 5, 6], nsim=5)
    assert [ax.get_title() for ax in figure.axes] == [
        "Residuals by case",
        "Half-normal plot",
        "Fitted vs observed",
    ]
    points = figure.axes[2].collections[0].get_offsets()
    assert_allclose(points, np.column_stack([SHARES.y, fit.fitted()]))


def test_code_repeats_the_support():
    script = " ".join(eqlpy.r_script(extended(nu=0.1, control={"quad": 30}), data="d").split())
    assert 'dist = "xbetax", nu = 0.1, control = betareg::betareg.control(quad = 30)' in script


@pytest.mark.parametrize("type", ["ML", "BR"])
def test_case_effects_of_a_plain_fit(type):
    fit = betareg("y ~ x | z", OPEN, weights="w", type=type)
    effects, (y, x, z, w, _) = fit.case_effects("a test"), OPEN.to_numpy().T
    assert_allclose(effects.sum(axis=0), 0, atol=1e-8)

    def by_row(t):
        mu, phi = special.expit(t[0] + t[1] * x), np.exp(t[2] + t[3] * z)
        return w * stats.beta.logpdf(y, mu * phi, (1 - mu) * phi)

    unadjusted = slopes(by_row, fit.coef().to_numpy()) @ fit.vcov().to_numpy()
    assert_allclose(effects, unadjusted, atol=1e-8 if type == "ML" else 1e-3)


@pytest.mark.parametrize("dist", ["beta", "xbetax"])
def test_the_sampler_draws_from_the_fitted_law(dist):
    d = (OPEN if dist == "beta" else SHARES).assign(w=1.0)
    d.iloc[0, [2, 3]] = -1e3, 0  # a row of weight zero, with a negative precision
    fit, rng = betareg("y ~ x | z", d, weights="w", link_phi="identity", dist=dist), np.random.default_rng(0)
    draw = pickle.loads(pickle.dumps(fit.sampler("a test")))
    draws = np.array([draw(rng) for _ in range(400)])
    assert np.isnan(draws).any(axis=0).tolist() == (d.w == 0).tolist()
    scores = (draws[:, 1:] - fit.predict(d[1:]).to_numpy()) / np.sqrt(
        fit.predict(d[1:], "variance").to_numpy()
    )
    assert_allclose([scores.mean(), scores.var()], [0, 1], atol=0.02)


def test_nu_running_to_zero_leaves_a_plain_beta_regression():
    d = datasets.load("simulated_housework")
    with pytest.warns(ConvergenceWarning, match="nu runs to 0"):
        fit = extended("share_open ~ children", d)
    plain = betareg("share_open ~ children", d, hessian=True)
    assert fit.boundary
    assert_allclose(fit.coef()[:-1], plain.coef(), rtol=1e-7)
    assert_allclose(fit.vcov().iloc[:-1, :-1], plain.vcov(), rtol=1e-6)


@pytest.mark.parametrize(("formula", "ends"), [("y ~ x + g", [0]), ("y ~ x + g", [1]), ("y ~ x | g", [0, 1])])
def test_a_group_of_zeros_or_ones_is_named(formula, ends):
    d = SHARES.assign(g=SHARES.y.isin(ends) & (SHARES.index < 100))
    with pytest.warns(ConvergenceWarning, match=rf"runs off in .*\b{d.g.idxmax()}, "):
        fit = extended(formula, d)
    assert fit.ending.separated
    assert_allclose(fit.predict(d[d.g], "density", at=ends, elementwise=False).to_numpy().sum(), d.g.sum())


def test_fits_that_fail_say_so():
    with pytest.warns(ConvergenceWarning, match="nu grows without bound"):
        assert not extended("y ~ 1", {"y": [0, 0.5, 1]}).converged
    with pytest.warns(ConvergenceWarning, match="Allow more"):
        assert "did not converge" in str(extended(control={"maxit": 1}).summary())


def test_a_small_nu_is_tried_where_the_first_start_runs_away():
    fit = extended("resp ~ factor(site) + factor(variety) | factor(site)", LEAVES)
    assert_allclose([fit.loglik, fit.nu], [147.5608, 3.142070e-4], rtol=1e-5)  # as betareg 3.2-6 finds


def test_an_artefact_of_the_rule_is_reported():
    rng = np.random.default_rng(0)
    x = rng.normal(size=150)
    drawn = rng.beta(400 * special.expit(x), 400 * special.expit(-x))
    d = {"x": x, "y": np.clip(drawn + rng.exponential(0.5, 150) * (2 * drawn - 1), 0, 1)}
    with pytest.warns(ConvergenceWarning, match="artefacts of the 20-point rule"):
        coarse = extended("y ~ x", d, link_phi="log")
    fine = extended("y ~ x", d, link_phi="log", control={"quad": 300})
    assert "artefacts" in str(coarse.summary())
    assert ((coarse.coef() - fine.coef()).abs() / np.sqrt(np.diag(fine.vcov()))).max() > 0.25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dist": None}, 'exact zeros and ones.*dist="xbetax"'),
        ({"dist": "beta"}, 'dist="xbetax"'),
        ({"dist": "tobit"}, "dist must be one of"),
        ({"zeros": 0.01}, "dist or zeros"),
        ({"dist": None, "nu": 0.1}, "nu needs dist"),
        ({"dist": "xbeta"}, "needs an exceedance"),
        ({"type": "BR"}, "no bias adjustment"),
        ({"nu": 0}, "must be positive"),
        ({"nu": 1e9}, "to 1000"),
        ({"nu": "0.1"}, "one finite number"),
        ({"control": {"quad": 1}}, "quad must be a whole number"),
        ({"dist": "xbeta", "nu": 1, "control": {"quad": 5}}, "quad counts"),
        ({"start": [0, 0, 1, 0]}, r"Log\(nu\)"),
        ({"formula": "I(2 * y) ~ x"}, "outside that range"),
        ({"formula": "round(y) ~ x"}, "nothing but zeros and ones"),
        ({"formula": "y ~ 1", "data": {"y": [0, 0.5]}}, "only 2 rows"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        extended(**arguments)
