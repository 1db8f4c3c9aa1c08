"""glm against live R."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import glm


def table(seed, n=120):
    return drawn(seed, n).copy()


@cache
def drawn(seed, n):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(
        {
            "x": rng.uniform(0, 1, n),
            "z": rng.normal(size=n),
            "f": rng.choice(["b", "A", "c"], n),
            "w": rng.integers(1, 4, n).astype(float),
            "o": rng.uniform(0, 0.01, n),
        }
    )
    signal = 0.5 * d.x + 0.2 * (d.f == "c")
    d["amount"] = rng.gamma(25, 2 * np.exp(signal) / 25)
    d["count"] = rng.poisson(9 * np.exp(signal))
    d["sparse"] = rng.poisson(np.exp(signal))
    d["hit"] = rng.binomial(20, 0.25 + signal / 4)
    d["miss"] = 20 - d.hit
    d["share"] = d.hit / 20
    d["yes"] = rng.random(n) < 0.25 + signal / 2
    d["answer"] = np.where(d.yes, "yes", "no")
    d["twice"] = 2 * d.x
    d.loc[[3, 17], "x"] = np.nan
    return d


SHARE_LINKS = ["logit", "probit", "cloglog", "cauchit", "log"]
FAMILIES = [
    *[("amount", f"gaussian('{k}')", E.gaussian(k)) for k in ["identity", "log", "inverse"]],
    *[("amount", f"Gamma('{k}')", E.Gamma(k)) for k in ["inverse", "log", "identity"]],
    *[("amount", f"inverse.gaussian('{k}')", E.inverse_gaussian(k)) for k in ["1/mu^2", "inverse", "log"]],
    *[("count", f"poisson('{k}')", E.poisson(k)) for k in ["log", "sqrt", "identity"]],
    *[("cbind(hit, miss)", f"binomial('{k}')", E.binomial(k)) for k in SHARE_LINKS],
    ("yes", "binomial", "binomial"),
    ("factor(answer)", "binomial", E.binomial),
    ("cbind(hit, miss)", "quasibinomial", E.quasibinomial),
    ("share", "quasibinomial('probit')", E.quasibinomial("probit")),
    ("sparse", "poisson", E.poisson),
    ("sparse", "quasipoisson", E.quasipoisson),
    ("amount", "quasi()", E.quasi),
    ("share", "quasi('logit', 'mu(1-mu)')", E.quasi("logit", "mu(1-mu)")),
    ("sparse", "quasi(power(1/3), 'mu')", E.quasi(E.power(1 / 3), "mu")),
    ("amount", "quasi('log', 'mu^2')", E.quasi("log", "mu^2")),
    ("amount", "quasi('log', 'mu^3')", E.quasi("log", "mu^3")),
    ("sparse", "MASS::negative.binomial(2.5)", E.negative_binomial(2.5)),
    ("count", "MASS::negative.binomial(7, 'sqrt')", E.negative_binomial(7, "sqrt")),
    ("sparse", "statmod::tweedie(1.5, 0)", E.tweedie(1.5, 0)),
    ("amount", "statmod::tweedie(2.6)", E.tweedie(2.6)),
    ("amount", "statmod::tweedie(0, 0.5)", E.tweedie(0, 0.5)),
    ("share", "gnm::wedderburn", E.wedderburn),
    ("share", "gnm::wedderburn('cloglog')", E.wedderburn("cloglog")),
    ("amount", "power_member(2.5)", E.powerVarianceFamily().family(2.5)),
    ("count", "power_member(1, 'sqrt')", E.powerVarianceFamily("sqrt").family(1)),
]


def assert_same(fit, R, rtol=1e-8):
    def close(ours, theirs):
        theirs = np.asarray(theirs)
        size = np.max(np.abs(theirs), initial=0, where=np.isfinite(theirs))
        assert_allclose(ours, theirs, rtol=rtol, atol=rtol * 1e-3 * size)

    summary = fit.summary()
    assert list(fit.coefficients.index) == R["names"]
    assert list(summary.coefficients.columns) == R["columns"]
    for field in ["iter", "converged", "rank", "df_residual", "df_null"]:
        assert getattr(fit, field) == R[field][0], field
    for field in ["coefficients", "deviance", "null_deviance", "aic", "linear_predictors", "weights"]:
        close(getattr(fit, field), R[field].squeeze())
    for j in range(4):
        close(summary.coefficients.iloc[:, j], R["table"][:, j])
    close(summary.dispersion, R["dispersion"][0])
    close(E.vcov(fit), R["vcov"])
    close(E.fitted(fit), R["fitted"])
    close(E.logLik(fit), R["log_likelihood"][0])
    assert E.logLik(fit).df == R["df"][0]
    for kind, values in R["residuals"].items():
        # R's deviance residuals are the root of a difference, which is rounded near a perfect fit.
        power = 2 if kind == "deviance" else 1
        ours = E.residuals(fit, kind)
        close(np.sign(ours) * np.abs(ours) ** power, np.sign(values) * np.abs(values) ** power)


@pytest.mark.parametrize(
    ("response", "r_family", "family"), FAMILIES, ids=[f"{c[1]}-{c[0]}" for c in FAMILIES]
)
def test_every_family_and_link(r, response, r_family, family):
    r.require("MASS", "statmod", "gnm")
    d = table(1)
    plain = f"{response} ~ x * f"
    assert_same(glm(plain, family, d), r(f"glm_reference(glm({plain}, {r_family}, d))", d=d))
    full = f"{response} ~ x + twice + f + offset(o)"
    fit = glm(full, family, d, weights="w", subset="z > -1", offset="o / 2", na_action="exclude")
    call = f"glm({full}, {r_family}, d, weights = w, subset = z > -1, offset = o / 2, na.action = na.exclude)"
    assert_same(fit, r(f"glm_reference({call})", d=d))


@pytest.mark.parametrize("formula", ["count ~ x - 1", "count ~ 1", "count ~ 0 + f + offset(z / 9)"])
def test_null_models(r, formula):
    d = table(2)
    assert_same(glm(formula, E.poisson, d), r(f"glm_reference(glm({formula}, poisson, d))", d=d))


def test_model_without_coefficients(r):
    d = table(2)
    fit = glm("count ~ 0 + offset(2 + o)", E.poisson, d)
    expected = r("with(glm(count ~ 0 + offset(2 + o), poisson, d), c(deviance, aic, iter, df.residual))", d=d)
    assert_allclose([fit.deviance, fit.aic, fit.iter, fit.df_residual], expected, rtol=1e-10)
    assert "No Coefficients" in str(fit.summary())


@pytest.mark.parametrize(("response", "name"), [("amount", "Gamma"), ("count", "poisson")])
def test_weights_below_one_or_zero(r, response, name):
    d = table(3).assign(w=lambda d: (d.w - 1) / 10)
    fit = glm(f"{response} ~ x + f", name, d, weights="w")
    assert_same(fit, r(f"glm_reference(glm({response} ~ x + f, {name}, d, weights = w))", d=d))


def test_share_with_trials_as_weights(r):
    d = table(3).assign(n=20)
    fit = glm("share ~ x", E.binomial, d, weights="n")
    assert_same(fit, r("glm_reference(glm(share ~ x, binomial, d, weights = n))", d=d))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"start": [1.0, 0.0]}, "start = c(1, 0)"),
        ({"mustart": "amount + 1"}, "mustart = amount + 1"),
        ({"etastart": "o + 1"}, "etastart = o + 1"),
        ({"control": {"epsilon": 1e-3}}, "control = list(epsilon = 1e-3)"),
        ({"control": E.glm_control(1e-12, 50)}, "control = glm.control(1e-12, 50)"),
    ],
)
def test_starts_and_control(r, ours, theirs):
    d = table(4)
    expected = r(f"glm_reference(glm(amount ~ x, Gamma('log'), d, {theirs}))", d=d)
    assert_same(glm("amount ~ x", E.Gamma("log"), d, **ours), expected)


def test_loglog_and_a_users_link(r):
    d = table(5)
    link = """structure(class = "link-glm", list(name = "loglog", linkfun = function(mu) -log(-log(mu)),
        linkinv = function(eta) exp(-exp(-eta)), mu.eta = function(eta) exp(-eta - exp(-eta)),
        valideta = function(eta) TRUE))"""
    expected = r(f"link <- {link}; glm_reference(glm(yes ~ x + f, binomial(link), d))", d=d)
    own = E.custom_link(
        lambda mu: -np.log(-np.log(mu)),
        lambda eta: np.exp(-np.exp(-eta)),
        lambda eta: np.exp(-eta - np.exp(-eta)),
    )
    for ours in ["loglog", own]:
        assert_same(glm("yes ~ x + f", E.binomial(ours), d), expected)


@pytest.mark.parametrize(
    ("r_family", "family"),
    [("quasi('log', 'mu^2')", E.quasi("log", "mu^2")), ("statmod::tweedie(2, 0)", E.tweedie(2, 0))],
)
def test_square_variance_with_zeros(r, r_family, family):
    r.require("statmod")
    d = table(6).assign(y=lambda d: 5 * d["sparse"])
    with pytest.warns(E.EqlWarning, match="patched at the zeros"):
        fit = glm("y ~ x", family, d)
    assert_same(fit, r(f"glm_reference(glm(y ~ x, {r_family}, d))", d=d))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("x", [[1, 2, 3, 4, 5, 6, 7, 8], [1, 2, 3, 4, 4, 6, 7, 8]], ids=["complete", "quasi"])
def test_separation_gives_rs_numbers_and_a_warning(r, link, x):
    d = pd.DataFrame({"x": x, "y": [0, 0, 0, 0, 1, 1, 1, 1]})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = glm("y ~ x", E.binomial(link), d)
    assert any("Separation" in str(w.message) for w in caught)
    expected = r(f"glm_reference(glm(y ~ x, binomial('{link}'), d))", d=d)
    assert (fit.iter, fit.converged) == (expected["iter"][0], expected["converged"][0])
    # The last steps rest on 1 − μ of about 1e-10, of which a double holds six digits.
    assert_allclose(fit.coefficients, expected["coefficients"], rtol=1e-5)


def test_empty_cell_in_an_interaction(r):
    d = table(7).assign(g=lambda d: np.where((d.z > 0) & (d.f != "b"), "v", "u"))
    fit = glm("count ~ f * g", E.poisson, d)
    assert fit.coefficients.isna().sum() == 1
    assert_same(fit, r("glm_reference(glm(count ~ f * g, poisson, d))", d=d))


@pytest.mark.parametrize("kind", ["link", "response"])
def test_predict(r, kind):
    d, new = table(8), table(9, 30)
    model = "amount ~ poly(z, 2) + x * f + offset(o)"
    fit = glm(model, E.Gamma("log"), d, weights="w")
    for rows, r_rows in [(new, "new"), (None, "NULL")]:
        call = f"predict(glm({model}, Gamma('log'), d, weights = w), {r_rows}, '{kind}', se.fit = TRUE)"
        expected = r(call, d=d, new=new)
        ours = E.predict(fit, rows, kind, se_fit=True)
        assert_allclose(ours, np.column_stack([expected["fit"], expected["se.fit"]]), rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "family", "rows"),
    [
        ("amount ~ x * f", "Gamma", 120),
        ("count ~ x + twice", "poisson", 120),
        ("count ~ z", "quasipoisson", 6),
    ],
)
def test_printing(r, formula, family, rows):
    d = table(10).head(rows)
    d.index += 1
    fit, below_call = glm(formula, family, d), "Deviance Res" if r.version == "4.2" else "Coefficients"
    for ours, function, first in [(fit, "print", "Coefficients"), (fit.summary(), "summary", below_call)]:
        theirs = "\n".join(r(f"capture.output({function}(glm({formula}, {family}, d)))", d=d))
        ours = str(ours)
        assert ours[ours.index(first) :].split() == theirs[theirs.index(first) :].split()


@pytest.mark.parametrize("name", ["logit", "probit", "cauchit", "cloglog", "log", "sqrt", "identity"])
def test_links_are_clamped_as_in_r(r, name):
    eta = np.array([-800, -40, -30.5, -29, -9, -1, 0, 0.3, 9, 29, 30.5, 40, 700])
    expected = r(f"with(make.link('{name}'), list(linkinv(eta), mu.eta(eta)))", eta=eta)
    link = E.make_link(name)
    assert_allclose([link.linkinv(eta), link.mu_eta(eta)], expected, rtol=1e-13)
