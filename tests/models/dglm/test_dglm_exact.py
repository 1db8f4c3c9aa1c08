"""The exact Tweedie likelihood of dglm, against a density summed here and a general optimiser."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import eqlpy as E
from eqlpy import ConvergenceWarning, EqlWarning, InputError, dglm
from eqlpy.cli.app import app

TWEEDIE = E.tweedie(1.5, 0)


def claims(rng, mu, phi, p):
    """Sums of a Poisson number of gamma amounts."""
    counts = rng.poisson(mu ** (2 - p) / (phi * (2 - p)))
    return rng.gamma(counts * (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1))


def sample(seed=1, n=150, p=1.5):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(0, 1, n), "w": rng.uniform(0.5, 2, n)})
    d = d.assign(o=rng.normal(size=n) / 10, g=np.resize(list("abc"), n))
    return d.assign(y=claims(rng, np.exp(0.5 + 0.3 * d.x + d.o), np.exp(0.5 + d.z) / d.w, p))


def log_density(y, mu, phi, p):
    """That of the same sums, term by term."""
    rate, j = mu ** (2 - p) / (phi * (2 - p)), np.arange(1, 80)[:, None]
    safe = np.where(y > 0, y, 1)
    amounts = scipy.stats.gamma.logpdf(safe, j * (2 - p) / (p - 1), scale=phi * (p - 1) * mu ** (p - 1))
    return np.where(
        y > 0, scipy.special.logsumexp(scipy.stats.poisson.logpmf(j, rate) + amounts, axis=0), -rate
    )


def exact(d, formula="y ~ x", dformula="~ z", family=TWEEDIE, **more):
    return dglm(formula, dformula, family, data=d, method="exact", weights="w", **more)


def slopes(function, at, step=1e-4):
    return np.array([(function(at + e) - function(at - e)) / (2 * step) for e in step * np.eye(len(at))])


@pytest.mark.parametrize(
    ("p", "link", "dlink"), [(1.5, 0, "log"), (1.2, 0, "identity"), (1.8, 0, "sqrt"), (1.6, 0.25, "log")]
)
def test_estimates_errors_and_likelihood_are_those_of_the_density(p, link, dlink):
    d = sample(p=p)
    fit = exact(d, dformula="~ z + offset(-o)", family=E.tweedie(p, link), dlink=dlink, offset="o")
    x, z, w, o, y = (d[name].to_numpy() for name in "xzwoy")
    inverse = {"log": np.exp, "identity": np.positive, "sqrt": np.square}[dlink]

    def rows(t):
        eta = t[0] + t[1] * x + o
        return log_density(y, eta ** (1 / link) if link else np.exp(eta), inverse(t[2] + t[3] * z - o) / w, p)

    def total(t):
        return rows(t).sum()

    theta = fit.coef("full").to_numpy()
    best = scipy.optimize.minimize(lambda t: -total(t), theta + 0.05, jac="3-point", tol=1e-7)
    assert (y == 0).mean() > 0.1
    assert_allclose(theta, best.x, atol=1e-5)
    assert_allclose(
        [fit.logLik(), fit.m2loglik, fit.AIC()], [-best.fun, 2 * best.fun, 2 * best.fun + 8], rtol=1e-11
    )

    covariance, scores = np.linalg.inv(-slopes(lambda t: slopes(total, t), theta)), slopes(rows, theta)
    assert_allclose(fit.vcov(model="full"), covariance, rtol=1e-4, atol=1e-8)
    summary = fit.summary()
    shown = np.append(
        summary.coefficients["Std. Error"], summary.dispersion_summary.coefficients["Std. Error"]
    )
    assert_allclose(shown, np.diag(covariance) ** 0.5, rtol=1e-5)
    sandwich = covariance @ scores @ scores.T @ covariance
    assert_allclose(fit.vcov(model="full", type="HC0"), sandwich, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("family", [E.Gamma("log"), E.inverse_gaussian("log")])
def test_for_gamma_and_inverse_gaussian_it_is_the_default_fit(family):
    d, power = sample(), family.variance.theta
    d["y"] = E.rtweedie(len(d), mu=np.exp(0.3 * d.x), phi=np.exp(d.z - 1) / d.w, power=power, seed=1)
    want = dglm("y ~ x", "~ z", family, data=d, weights="w")
    for fit in (exact(d, family=family), exact(d, family=E.tweedie(power, 0))):
        assert_allclose(fit.coef("full"), want.coef("full"), atol=1e-8)
        assert_allclose(fit.m2loglik, want.m2loglik, rtol=1e-12)


def test_a_power_above_two():
    d = sample()
    d["y"] = E.rtweedie(len(d), mu=np.exp(0.3 * d.x), phi=np.exp(d.z - 1) / d.w, power=2.5, seed=1)
    fit = exact(d, family=E.tweedie(2.5, 0))

    def total(t):
        mu, phi = np.exp(t[0] + t[1] * d.x), np.exp(t[2] + t[3] * d.z) / d.w
        return E.dtweedie(d.y, mu=mu, phi=phi, power=2.5, log=True).sum()

    assert_allclose(fit.logLik(), total(fit.coef("full").to_numpy()), rtol=1e-12)
    assert_allclose(slopes(total, fit.coef("full").to_numpy()), 0, atol=1e-5)


@pytest.mark.parametrize("p", [1.02, 1.1, 1.5, 1.95])
def test_with_a_constant_dispersion_it_is_the_profile_of_the_power(p):
    d = sample(n=200)
    d["y"] = claims(np.random.default_rng(2), np.exp(1 + 0.3 * d.x), 1 / d.w, p)
    fit = exact(d, dformula="~ 1", family=E.tweedie(p, 0))
    profile = E.tweedie_profile("y ~ x", [p], data=d, weights="w")
    assert_allclose(fit.logLik(), profile.L_max, rtol=1e-10)
    assert_allclose(fit.predict(type="dispersion"), profile.phi_max, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The 95% interval is not closed")
def test_each_group_finds_its_own_ripple():
    d, family = sample(n=240), E.tweedie(1.02, 0)
    d["y"] = claims(np.random.default_rng(3), 6.0, np.where(d.g == "a", 1, 2.5) / d.w, 1.02)
    with pytest.warns(E.AssumptionWarning, match="All the fitted means are equal"):
        apart = [
            E.tweedie_profile("y ~ 1", [1.02], data=rows, weights="w").L_max for _, rows in d.groupby("g")
        ]
    assert_allclose(exact(d, "y ~ g", "~ g", family).logLik(), sum(apart), rtol=1e-10)


def test_the_unit_moves_only_the_density_of_the_positive_responses():
    d = sample()
    fit, cents = exact(d), exact(d.assign(y=100 * d.y))
    assert_allclose(cents.AIC() - fit.AIC(), 2 * (d.y > 0).sum() * np.log(100), rtol=1e-10)
    assert_allclose(cents.coef("full") - fit.coef("full"), np.log([100, 1, 10, 1]), atol=1e-7)


def test_tests_hold_their_size_and_intervals_cover_with_nine_zeros_in_ten():
    rng, x = np.random.default_rng(0), np.arange(1000) % 2
    truth, errors = np.array([0, 2, np.log(30), 0]), []
    for _ in range(60):
        y = claims(rng, np.exp(2.0 * x), 30, 1.5)
        fit = dglm("y ~ x", "~ x", TWEEDIE, data={"y": y, "x": x}, method="exact")
        errors.append((fit.coef("full") - truth) / np.diag(fit.vcov(model="full")) ** 0.5)
    assert np.abs(np.mean(errors, axis=0)).max() < 0.4
    assert_allclose(np.std(errors, axis=0), 1, atol=0.25)


def test_the_tools_rest_on_the_same_likelihood(tmp_path):
    d = sample()
    fit, flat, bare = exact(d), exact(d, dformula="~ 1"), exact(d, "y ~ 1")
    gains = [other.m2loglik - fit.m2loglik for other in (bare, flat)]
    assert_allclose(fit.anova()["Adj.Chisq"], gains)
    assert_allclose(E.lrtest(flat, fit).Chisq.iloc[1], gains[1])
    assert_allclose(fit.drop1().AIC, [fit.AIC(), bare.AIC()])
    assert_allclose(fit.drop1(model="dispersion").AIC, [fit.AIC(), flat.AIC()])
    assert_allclose(pickle.loads(pickle.dumps(fit)).update(dformula="~ 1").m2loglik, flat.m2loglik)
    a, b, c, e = fit.coef("full")
    assert_allclose(fit.predict({"x": [1], "z": [2]}, "variance"), np.exp(1.5 * (a + b) + c + 2 * e))
    assert "Method: maximum likelihood" in repr(fit.summary())
    assert len(fit.plot().axes) == 4
    page = E.write_report(fit, tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "Coefficients of the dispersion that differ" in page
    with pytest.raises(InputError, match="no method 'exact'"):
        E.r_script(fit)
    with pytest.warns(EqlWarning, match="chi-squared"):
        rough = flat.update(method="ml")
    with pytest.raises(InputError, match="different likelihoods"):
        E.lrtest(rough, fit)


def test_rows_of_weight_zero_are_left_out():
    d = sample()
    fit, fewer = exact(d.assign(w=d.w * (d.index >= 10))), exact(d.iloc[10:])
    assert_allclose(fit.m2loglik, fewer.m2loglik)
    assert_allclose(
        fit.summary().dispersion_summary.coefficients, fewer.summary().dispersion_summary.coefficients
    )


@pytest.mark.parametrize(
    ("family", "way_out"),
    [
        (E.poisson, "method='pl'"),
        (E.tweedie(1, 0), "method='pl'"),
        (E.quasi("log", "mu^2"), "method='pl'"),
        (E.gaussian, "method='ml', is exact"),
    ],
)
def test_other_families_are_refused(family, way_out):
    with pytest.raises(InputError, match=f"tweedie with a power above 1.*{way_out}"):
        exact(sample(), "I(ceiling(y) + 1) ~ x", family=family)


def test_zeros_that_leave_nothing_to_estimate():
    d = sample()
    with pytest.raises(InputError, match="edge of its range"):
        exact(d, family=E.tweedie(2, 0))
    with pytest.raises(InputError, match="0 in every row"):
        exact(d.assign(y=0.0))
    with pytest.warns(ConvergenceWarning, match=r"runs to zero in 50 rows \(0, 3.*merge their level"):
        assert not exact(d.assign(y=d.y * (d.g != "a")), dformula="~ g").converged


@pytest.mark.parametrize("vcov", [None, "HC3"])
def test_the_command(tmp_path, vcov):
    sample().to_csv(file := tmp_path / "claims.csv", index=False)
    words = ["dglm", str(file), "y ~ x", "--dformula", "~ z", "--family", "tweedie(1.5)", "--link", "log"]
    words += ["--weights", "w", "--method", "exact", "--json", *["--vcov", vcov] * bool(vcov)]
    got, fit = json.loads(CliRunner().invoke(app, words).stdout), exact(sample())
    assert_allclose(got["m2loglik"], fit.m2loglik)
    errors = [*got["std_errors"].values(), *got["dispersion_std_errors"].values()]
    assert_allclose(errors, np.diag(fit.vcov(model="full", type=vcov)) ** 0.5)
