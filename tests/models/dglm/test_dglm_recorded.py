"""dglm against numbers recorded from dglm 1.8.6, and against the values of Auer's (2010) criteria."""

import mpmath
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from eqlpy import Gamma, anova, datasets, dglm, inverse_gaussian, summary

WELDING = "Strength ~ Drying + Material"
POISONS = "time ~ poison + treat", "~ poison"
CALLS = {
    "welding_gaussian_ml": ((WELDING, "~ Material + Preheating"), {}),
    "welding_gaussian_reml": ((WELDING, "~ Material + Method + Preheating"), {"method": "reml"}),
    "clotting_gaussian_weights": (("I(1/lot1) ~ log(u)", "~ log(u)"), {"weights": "lot2"}),
    "clotting_gaussian_reml": (("I(1/lot1) ~ log(u)", "~ log(u)"), {"method": "reml"}),
    "clotting_invgauss_ml": (("lot1 ~ u", "~ 1", inverse_gaussian), {"mustart": "lot1"}),
    "poisons_gaussian_dlink_sqrt": (
        ("I(1/time) ~ poison + treat", "~ poison + treat"),
        {"dlink": "sqrt", "phistart": np.full(48, 0.2)},
    ),
    "clotting_gamma_const_ml": (("lot1 ~ log(u)", "~ 1", Gamma), {}),
    "clotting_gamma_ml": (("lot1 ~ log(u)", "~ u", Gamma), {}),
    "poisons_gamma_reml": ((*POISONS, Gamma), {"method": "reml"}),
    "poisons_gamma_loglink_ml": ((*POISONS, Gamma("log")), {}),
}
R_IS_WRONG = ("clotting_gaussian_reml", "poisons_gamma_reml", "poisons_gamma_loglink_ml")


def table(name):
    data = datasets.load(name)
    if name == "clotting":
        return (
            data.pivot(index="u", columns="lot", values="clotting")
            .set_axis(["lot1", "lot2"], axis=1)
            .reset_index()
        )
    return data.astype({"poison": "category"}) if name == "poisons" else data


def fit_case(name, **changes):
    arguments, keywords = CALLS[name]
    return dglm(*arguments, data=table(name.partition("_")[0]), **keywords | changes)


@pytest.fixture
def cran(recorded):
    return recorded("cran_dglm")["fits"]


@pytest.mark.parametrize("name", [name for name in CALLS if name not in R_IS_WRONG])
def test_fits_agree_with_r(name, cran):
    fit, want = fit_case(name), cran[name]
    assert fit.converged
    assert fit.iter <= 20
    for half, theirs in ((fit, want["mean"]), (fit.dispersion_fit, want["dispersion"])):
        assert list(half.coefficients.index) == list(np.atleast_1d(theirs["names"]))
        assert_allclose(half.coefficients, theirs["coef"], rtol=1e-5)
        assert_allclose(half.fitted_values, theirs["fitted"], rtol=1e-5)
    assert_allclose([fit.m2loglik, fit.deviance], [want["m2loglik"], want["mean"]["deviance"]], rtol=1e-6)
    shown = summary(fit)
    # R's weights are four times too large under the link 1/μ², which its estimate of the scale makes up for.
    excess = 4 if fit.family.link == "1/mu^2" else 1
    assert_allclose(shown.dispersion * excess, want["mean"]["summary_dispersion"], rtol=1e-6)
    assert_allclose(shown.coefficients["Std. Error"], want["mean"]["se"], rtol=1e-5)
    assert_allclose(
        np.diag(fit.vcov(dispersion=1) / excess) ** 0.5, want["mean"]["se_dispersion_1"], rtol=1e-5
    )
    assert fit.dispersion_fit.family.family == want["dispersion"]["family"]
    if fit.method == "ml":
        assert_allclose(
            shown.dispersion_summary.coefficients["Std. Error"], want["dispersion"]["se"], rtol=1e-5
        )
    if fit.method == "ml" and name != "clotting_gamma_ml":  # that one is checked against mpmath below
        assert_allclose(fit.dispersion_fit.deviance, want["dispersion"]["deviance"], rtol=1e-5)
    tests = anova(fit)
    assert list(tests.index) == want["anova"]["rows"]
    for column in tests:
        assert_allclose(tests[column], np.array(want["anova"][column], dtype=float), rtol=1e-5, atol=1e-15)


@pytest.mark.parametrize("name", CALLS)
def test_estimating_equations_agree_with_another_solver(name, cran):
    methods = {"eql": "eql", "eql_L_weighted": "reml", "eql_L_unweighted": "eql_l"}
    for key, want in cran[name]["not_dglm_reference"].items():
        fit = fit_case(name, method=methods[key])
        assert_allclose(fit.coefficients, want["mean_coef"], rtol=1e-7)
        assert_allclose(fit.coef("dispersion"), want["dispersion_coef"], rtol=1e-7)
        if key == "eql":
            assert_allclose(fit.m2loglik, want["minus2_eql"], rtol=1e-10)


@pytest.mark.parametrize("name", ["welding_gaussian_reml", "clotting_gaussian_reml"])
def test_reml_is_that_of_remlscore(name, cran):
    fit, want = fit_case(name), cran[name]["statmod_remlscore"]
    assert_allclose(fit.coef("dispersion"), want["dispersion_coef"], rtol=1e-7)
    assert_allclose(
        np.diag(fit.vcov(model="full")) ** 0.5, want["mean_se"] + want["dispersion_se"], rtol=1e-6
    )
    assert_allclose(fit.m2criterion + fit.rank * np.log(2 * np.pi), want["deviance"], rtol=1e-9)


def test_the_deviance_of_a_gamma_dispersion_is_exact():
    fit = fit_case("clotting_gamma_ml")

    def excess(y, mu, phi):
        def log_density(log_shape):
            k = mpmath.exp(log_shape)
            return k * mpmath.log(k * y / mu) - k * y / mu - mpmath.loggamma(k)

        unit = 2 * (y / mu - 1 - mpmath.log(y / mu))
        best = mpmath.findroot(lambda t: mpmath.diff(log_density, t), -mpmath.log(unit))
        return 2 * (log_density(best) - log_density(-mpmath.log(phi)))

    def deviance(phi):
        with mpmath.workdps(40):
            rows = zip(fit.y, fit.fitted_values, np.broadcast_to(phi, 9), strict=True)
            return float(sum(excess(*map(mpmath.mpf, row)) for row in rows))

    half = fit.dispersion_fit
    assert_allclose(
        [half.deviance, np.sum(half.residuals() ** 2) / 2], deviance(half.fitted_values), rtol=1e-8
    )
    constant = scipy.optimize.minimize_scalar(
        lambda t: -scipy.stats.gamma.logpdf(fit.y, np.exp(-t), scale=fit.fitted_values * np.exp(t)).sum(),
        (-7, -6),
    )
    assert_allclose(half.null_deviance, deviance(np.exp(constant.x)), rtol=1e-8)


def test_a_link_that_is_not_canonical_reaches_a_higher_likelihood_than_in_r(cran):
    assert fit_case("poisons_gamma_loglink_ml").m2loglik < cran["poisons_gamma_loglink_ml"]["m2loglik"] - 8


@pytest.mark.parametrize(
    ("method", "want"),
    [
        ("eql", [-1.751122, -2.854493, 0.384681, -1.857588, -106.521220]),
        ("eql_m", [-1.751122, -2.720962, 0.384681, -1.857588, -87.597749]),
        ("eql_l", [-1.745635, -2.742192, 0.396768, -1.792871, -99.901886]),
        ("reml", [-1.748144, -2.728997, 0.363519, -1.811259, -92.919181]),
        ("pl", [-1.829673, -2.630450, 0.125753, -2.153164, -102.935700]),
        ("qpl_m", [-1.829673, -2.630450, 0.125753, -2.153164, -102.935700]),
        ("pl_m", [-1.829673, -2.496919, 0.125753, -2.153164, -84.460419]),
        ("pl_l", [-1.839344, -2.517293, 0.135509, -2.089588, -96.396977]),
        ("pl_l_direct", [-1.836870, -2.517564, 0.134352, -2.088062, -96.397363]),
        ("qpl_l", [-1.838116, -2.513248, 0.131430, -2.096893, -102.855306]),
    ],
)
def test_every_criterion_on_the_poisons(method, want):
    fit = dglm(*POISONS, Gamma, data=table("poisons"), method=method)
    # These values are for the link 1 − 1/μ.
    got = [1 - fit.coefficients.iloc[0], *fit.coef("dispersion"), fit.m2criterion]
    assert_allclose(got, want, rtol=0, atol=1e-6)
