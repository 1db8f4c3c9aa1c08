"""Sandwiches, coeftest, simulate, glance and augment on beta regressions, their trees and their mixtures."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit

import eqlpy as E
from tests.tools.kinds import close

pytestmark = pytest.mark.filterwarnings("ignore:.*makes only", "ignore:As in R, this sandwich")
CALLS = {
    "plain": ("y ~ x", {}),
    "weighted": ("y ~ x + offset(u) | u", {"weights": "w", "link": "probit"}),
    "reduced": ("y ~ x | u", {"type": "BR"}),
    "corrected": ("y ~ x | u", {"type": "BC"}),
}


@pytest.fixture
def d(recorded):
    table = pd.DataFrame(recorded("cran_beta_sandwiches")["data"])
    return table.assign(ends=np.clip(1.4 * table.y - 0.2, 0, 1))


@pytest.mark.filterwarnings("ignore:The clustered covariance is indefinite")
@pytest.mark.parametrize("name", CALLS)
def test_values_recorded_from_cran(recorded, d, name):
    fit = E.betareg(CALLS[name][0], d, **CALLS[name][1])
    ours = [E.sandwich(fit), E.vcovCL(fit, "firm"), E.vcovCL(fit, "~ firm + w", "HC1"), E.coeftest(fit)]
    for table, theirs in zip(ours, recorded("cran_beta_sandwiches")["fits"][name].values(), strict=True):
        assert_allclose(table.to_numpy().T.ravel(), theirs, 1e-6)


def log_densities(d, theta, nu):
    """Return each row's, for a beta variable that is stretched by `nu` and cut off at 0 and 1."""
    mu, phi = expit(theta[0] + theta[1] * d.x), np.exp(theta[2] + theta[3] * d.u)
    law, y = scipy.stats.beta(mu * phi, (1 - mu) * phi, -nu, 1 + 2 * nu), d.ends if nu else d.y
    return np.select([y == 0, y == 1], [law.logcdf(y), law.logsf(y)], law.logpdf(y))


def slopes(f, theta):
    return np.array([f(theta + h) - f(theta - h) for h in 1e-4 * np.eye(len(theta))]) / 2e-4


@pytest.mark.parametrize("nu", [0, 0.2])
def test_each_sandwich_is_what_it_claims(d, nu):
    options = {"dist": "xbeta", "nu": nu} if nu else {"hessian": True}
    fit = E.betareg(f"{'ends' if nu else 'y'} ~ x | u", d, weights="w", **options)
    theta, w = fit.coef().to_numpy(), d.w.to_numpy()

    def scores(at):
        return slopes(lambda t: log_densities(d, t, nu), at)

    steps = np.linalg.solve(slopes(lambda t: scores(t) @ w, theta), scores(theta))
    close(E.vcovHC(fit, "HC0"), steps * w @ steps.T, 1e-4)
    close(E.vcov(fit, type="HC0"), steps * w @ steps.T, 1e-4)
    with pytest.warns(E.EqlWarning, match="each row as one case"):
        close(E.sandwich(fit), steps * w**2 @ steps.T, 1e-4)
    sums = pd.DataFrame((steps * w).T).groupby(d.firm).sum().to_numpy()
    close(E.vcovCL(fit, "firm", cadjust=False), sums.T @ sums, 1e-4)


def test_an_estimated_exceedance_has_its_score(d):
    fit = E.betareg("ends ~ x | u", d, dist="xbetax")
    close(E.sandwich(fit), E.vcovHC(fit, "HC0"))
    assert E.vcovCL(fit, "firm").index[-1] == "Log(nu)"


@pytest.mark.parametrize("response", ["y", "ends"])
def test_draws_follow_the_fitted_distribution(d, response):
    d = d.assign(x=d.x.mask(d.index == 3))
    options = {"dist": "xbetax"} if response == "ends" else {}
    fit = E.betareg(f"{response} ~ x | u", d, weights="w", na_action="exclude", **options)
    draws = E.simulate(fit, 500, seed=1)
    assert list(draws.index[draws.isna().any(axis=1)]) == [3]
    for at in (0, 0.3, 0.7, 1 - 1e-12):
        expected = fit.predict(type="probability", at=at).drop(3)
        errors = (draws.drop(3) <= at).mean(axis=1) - expected
        assert np.all(np.abs(errors) <= 4.5 * np.sqrt(expected * (1 - expected) / 500) + 0.004)


def test_augment_of_an_extended_fit(d):
    fit = E.betareg("ends ~ x", d, dist="xbetax")
    table = E.augment(fit, seed=1)
    assert list(table) == ["ends", "x", ".fitted", ".resid"]
    assert_allclose(table[".fitted"], fit.fitted())
    assert_allclose(table[".resid"], fit.residuals(seed=1))
    assert_allclose(E.augment(fit, type_residuals="response")[".resid"], d.ends - fit.fitted())


def test_trees_and_mixtures():
    shares = E.datasets.load("simulated_mixed_shares")
    table = pd.DataFrame({"y": shares.y, "u": np.arange(len(shares))})
    mixture, tree = E.betamix("y ~ 1", table, k=2, nstart=1, seed=1), E.betatree("y ~ 1", "~ u", table)
    for result, way_out in [(mixture, "Its own tools"), (tree, "Use the fit of a leaf")]:
        expected = {"logLik": float(E.logLik(result)), "AIC": E.AIC(result), "BIC": E.BIC(result)}
        expected |= {"df.residual": result.df_residual, "nobs": len(table)}
        assert_frame_equal(E.glance(result), pd.DataFrame([expected]))
        for tool in (E.simulate, E.augment, E.sandwich, E.vcovCL, E.Anova, E.vif, E.stepAIC):
            with pytest.raises(E.InputError, match=way_out):
                tool(result)
    assert_allclose(E.coeftest(mixture)["Std. Error"] ** 2, np.diag(E.vcov(mixture)))
    assert_allclose(E.coefci(mixture), E.confint(mixture))
