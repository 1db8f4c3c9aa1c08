"""Quantile residuals and simulated responses, against the laws that they stand for."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import eqlpy as E
from eqlpy.diagnostics.case_frame import CaseFrame
from eqlpy.diagnostics.distributions import simulate

N = 4000


def draw(law):
    rng = np.random.default_rng(1)
    x, w = rng.uniform(size=N), rng.integers(1, 6, N)
    mu, share = np.exp(x), 0.2 + x / 2
    family, y = {
        "normal": (E.gaussian, rng.normal(x, w**-0.5)),
        "gamma": (E.Gamma("log"), rng.gamma(3 * w, mu / (3 * w))),
        "inverse Gaussian": (E.inverse_gaussian("log"), rng.wald(mu, 4 * w)),
        "Tweedie": (E.tweedie(1.5, 0), rng.gamma(rng.poisson(w * mu**0.5), mu**0.5 / w)),
        "binomial": (E.binomial("identity"), rng.binomial(w, share) / w),
        "rates": (E.negative_binomial(2), rng.negative_binomial(2 * w, 2 / (2 + mu)) / w),
        "quasi-Poisson": (E.quasipoisson, rng.negative_binomial(mu, 1 / 3)),
        "too even": (E.quasipoisson, rng.binomial(4, share)),
        "quasi-binomial": (
            E.quasibinomial("identity"),
            rng.binomial(8, rng.beta(3 * share, 3 - 3 * share)) / 8,
        ),
        "shares": (E.quasibinomial("identity"), rng.beta(9 * share, 9 - 9 * share)),
        "power": (E.tweedie(2.5, 0), rng.gamma(3 * w, mu / (3 * w))),
    }[law]
    return E.glm("y ~ x", family, {"x": x, "y": y}, weights=np.full(N, 8) if law == "quasi-binomial" else w)


LAWS = ["normal", "gamma", "inverse Gaussian", "Tweedie", "binomial", "rates"]


@pytest.mark.parametrize("law", LAWS)
def test_quantile_residuals_of_the_true_model_are_normal(law):
    assert scipy.stats.kstest(E.qresiduals(draw(law), seed=2), "norm").pvalue > 0.01


@pytest.mark.parametrize("law", [*LAWS, "quasi-Poisson", "too even", "quasi-binomial", "shares", "power"])
def test_simulated_responses_have_the_fitted_mean_and_variance(law):
    frame, rng = CaseFrame.of(draw(law), "test"), np.random.default_rng(3)
    cases, phi = frame.cases, frame.known or frame.cases.dispersion
    errors = np.array([simulate(cases, phi, rng) for _ in range(25)]) - cases.local.mu
    errors /= np.sqrt(phi * cases.local.variance / cases.block.prior_weights)
    assert_allclose([errors.mean(), errors.var()], [0, 1], atol=0.03)


def test_the_tweedie_distribution_against_its_closed_form():
    # With the power 1.5 the jumps are exponential, and P(Y > y) is a noncentral chi-squared probability.
    y = np.array([0.01, 0.5, 2, 9, 40])
    fit = E.glm("y ~ 1", E.tweedie(1.5, 0), {"y": y})
    rate, scale = 2 * y.mean() ** 0.5 / 0.7, 0.7 * y.mean() ** 0.5 / 2
    expected = scipy.stats.norm.isf(scipy.stats.ncx2.cdf(2 * rate, 2, 2 * y / scale))
    assert_allclose(E.qresiduals(fit, 0.7), expected, 1e-8)


def test_far_tails_stay_finite():
    fit = E.glm("y ~ 1", E.poisson, {"y": [0, 900, 1000, 1100, 1400, 9000]})
    assert_allclose(E.qresiduals(fit, seed=1), fit.residuals(), 0.01)


def test_a_family_without_a_distribution_is_refused():
    for law in ("quasi-Poisson", "power"):
        with pytest.raises(E.InputError, match="only a mean and a variance"):
            E.qresiduals(draw(law))
    with pytest.raises(E.InputError, match="whole counts, unlike those in row 1"):
        E.qresiduals(E.glm("y ~ 1", E.negative_binomial(2), {"y": [1, 2.5, 3]}))
    with pytest.raises(E.InputError, match="seed must be"):
        E.qresiduals(draw("normal"), seed=-1)


def test_the_envelope_tells_the_right_family_from_a_wrong_one():
    rng = np.random.default_rng(4)
    x = rng.normal(size=80)
    d = pd.DataFrame({"x": x, "y": rng.negative_binomial(3, 3 / (3 + np.exp(3 + x / 2)))})
    right = E.envelope(E.glm_nb("y ~ x", d), 39, seed=1, verbose=0)
    wrong = E.envelope(E.glm("y ~ x", E.poisson, d), 39, seed=1, verbose=0)
    assert right.residual.between(right.lower, right.upper).mean() > 0.85
    assert wrong.residual.between(wrong.lower, wrong.upper).mean() < 0.15
    assert_allclose(right.residual, E.rstandard(E.glm_nb("y ~ x", d)).abs()[right.index], 1e-6)
    with pytest.importorskip("joblib").parallel_config("threading"):
        assert_frame_equal(E.envelope(E.glm("y ~ x", E.poisson, d), 39, seed=1, n_jobs=2, verbose=0), wrong)
    with pytest.raises(E.InputError, match=r"cover at most 0\.9"):
        E.envelope(E.lm("y ~ x", d), 19)


def test_the_envelope_of_many_normal_rows_follows_the_half_normal_quantiles():
    band = E.envelope(E.lm("y ~ 1", {"y": np.arange(10_000.0)}), 19, 0.9, seed=1, verbose=0)
    expected = scipy.stats.halfnorm.ppf((np.arange(10_000) + 0.5) / 10_000)
    assert_allclose(band["median"][:-100], expected[:-100], atol=0.03)
