"""compare_models, and the generalized leverage of a GLM."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy
from eqlpy import Gamma, InputError, betareg, compare_models, datasets, eql, gleverage, glm

pytestmark = pytest.mark.usefixtures("close_figures")
BLOTCH = "resp ~ factor(site) + factor(variety)"


def test_shares(leafblotch):
    quasi, beta = glm(BLOTCH, "quasibinomial", leafblotch), betareg(BLOTCH, leafblotch, zeros=1e-4)
    both = compare_models(quasi, beta, beta.update(". ~ . | site"), shifted=beta.update(zeros="shift"))
    both = pickle.loads(pickle.dumps(both))
    assert both.coefficients.columns.tolist() == ["quasibinomial", "beta", "beta 2", "shifted"]
    assert_allclose(both.coefficients["beta"].dropna(), beta.coefficients)
    assert_allclose(both.std_errors["quasibinomial"].dropna(), quasi.summary().coefficients["Std. Error"])
    phi = quasi.summary().dispersion
    assert_allclose(both.models["Dispersion"][:3], [phi, 1 / (1 + beta.coefficients["(phi)"]), np.nan])
    # The shifted response is other data, so its AIC is ranked with none.
    assert_allclose(both.models["dAIC"], [np.nan, beta.aic - both.models["AIC"]["beta 2"], 0, np.nan])
    assert "recoding" in repr(both)
    ax = both.plot(bins=6)
    assert (ax.get_xscale(), ax.get_yscale()) == ("logit", "log")
    mu, variance = ax.lines[0].get_data()
    assert_allclose(variance, phi * mu * (1 - mu))
    table = both.variances(6)
    assert table["rows"].tolist() == [15] * 6
    assert_allclose(
        table["squared residual"].mean(), np.sum(quasi.residuals("response") ** 2) / quasi.df_residual
    )


def test_only_like_likelihoods_are_ranked():
    table, formula = datasets.load("patent"), "Patents ~ lgRD"
    fits = [glm(formula, "poisson", table), eqlpy.glm_nb(formula, table), glm(formula, "quasipoisson", table)]
    both = compare_models([*fits, eqlpy.lm(formula, table), eqlpy.tweedie_profile(formula, data=table)])
    assert both.models.index.tolist() == ["poisson", "negbin", "quasipoisson", "lm", "Tweedie"]
    assert_allclose(both.models["dAIC"], [fits[0].aic - fits[1].aic, 0, np.nan, np.nan, np.nan])
    mu, variance = both.plot().lines[1].get_data()
    assert_allclose(variance, mu + mu**2 / fits[1].theta)


def test_amounts(yarn):
    formula = "cycles ~ x1 + x2 + x3"
    joint, tweedie = (
        eqlpy.dglm(formula, "~ x1", Gamma("log"), data=yarn),
        eqlpy.tweedie_profile(formula, data=yarn),
    )
    both = compare_models({"<b>$": eql(formula, data=yarn, verbose=0), "joint": joint, "tweedie": tweedie})
    assert_allclose(both.models["dAIC"], [np.nan, 0, tweedie.AIC() - joint.aic])
    assert not any("links differ" in note for note in both.notes)
    own = both.variances(1, reference="joint")["joint"]
    assert_allclose(own, np.mean(joint.dispersion_fit.fitted_values * joint.fitted_values**2))
    assert "<b>" not in both._repr_html_()
    both.plot().figure.canvas.draw()


def test_the_true_variance_meets_the_residuals_under_weights():
    rng = np.random.default_rng(1)
    x, w = rng.normal(size=20_000), rng.integers(0, 6, 20_000)
    y = rng.gamma(4 * np.maximum(w, 1), np.exp(1 + x) / (4 * np.maximum(w, 1)))
    fits = [glm("y ~ x", family, {"x": x, "y": y}, w) for family in (Gamma("log"), "quasipoisson")]
    table = compare_models(*fits).variances(10)
    misfit = (table[["Gamma", "quasipoisson"]].T - table["squared residual"]).abs() / table["Std. Error"]
    assert misfit.loc["Gamma"].max() < 3 < misfit.loc["quasipoisson"].median()  # the two curves cross


def test_other_data_are_refused(leafblotch):
    fit = glm(BLOTCH, "quasibinomial", leafblotch)
    with pytest.raises(InputError, match=r"90 and 86\. Only one of them has rows 1, 2, 10, 26"):
        compare_models(fit, betareg(BLOTCH, leafblotch, subset="resp > 0"))
    for other in (fit.update("I(resp^2) ~ ."), betareg("I(resp^2) ~ site", leafblotch, zeros=0.01)):
        with pytest.raises(InputError, match="different responses"):
            compare_models(fit, other)
    with pytest.raises(InputError, match="not a str"):
        compare_models(fit, "beta")


@pytest.mark.parametrize("family", [Gamma("log"), Gamma("identity"), eqlpy.quasipoisson("sqrt")])
def test_generalized_leverage_is_the_derivative(yarn, family):
    weights, control = np.arange(27) % 4, {"epsilon": 1e-15, "maxit": 200}
    fit = glm("cycles ~ x1 + x2 + I(2 * x2) + offset(x3^2)", family, yarn, weights, control=control)
    for row in (1, 14, 26):
        up, down = (
            fit.update(data=yarn.assign(cycles=yarn.cycles + h * (yarn.index == row))) for h in (0.5, -0.5)
        )
        assert_allclose(gleverage(fit)[row], up.fitted()[row] - down.fitted()[row], rtol=1e-4)


def test_generalized_leverage_under_the_canonical_link(yarn):
    fit = glm("cycles ~ x1 + x2", "poisson", yarn, control={"epsilon": 1e-14})
    assert_allclose(gleverage(fit), fit.hatvalues(), rtol=1e-7)
