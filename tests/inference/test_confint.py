"""Profile intervals of coefficients where R's interpolation is no guide: exact, infinite and bounded ends."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import eqlpy as E
from eqlpy import confint, glm

CUTOFF = stats.chi2.ppf(0.95, 1)

pytestmark = pytest.mark.filterwarnings("ignore::eqlpy.ConvergenceWarning")


@pytest.mark.parametrize("seed", range(5))
def test_the_deviance_at_an_end(seed):
    rng = np.random.default_rng(seed)
    d = {"x": 1e6 * rng.random(12), "z": rng.random(12), "y": 1e-8 * rng.gamma(3, size=12)}
    fit = glm("y ~ x + z", E.Gamma("log"), d)
    for end in confint(fit, "x", 0.95).iloc[0]:
        held = glm("y ~ z", fit.family, d, offset=end * d["x"], control={"epsilon": 1e-13, "maxit": 99})
        assert_allclose((held.deviance - fit.deviance) / fit.summary().dispersion, CUTOFF, rtol=1e-5)


def test_a_group_of_zeros_has_an_infinite_end():
    fit = glm("y ~ 0 + g", E.poisson, {"y": [0, 0, 0, 3, 2, 5], "g": list("aaabbb")})
    with pytest.warns(E.EqlWarning, match="infinite at the lower end of ga"):
        assert_allclose(confint(fit).loc["ga"], [-np.inf, np.log(CUTOFF / 6)], rtol=1e-6)


def test_complete_separation():
    x, signs = np.array([0.02, 0.24, 0.4, 0.59, 0.628, 0.647, 1.6, 1.9]), np.repeat([-1, 1], [5, 3])
    with pytest.warns(E.EqlWarning, match=r"lower end of \(Intercept\), the upper end of x"):
        ends = confint(glm("y ~ x", E.binomial, {"y": signs > 0, "x": x}))
    assert (ends.iloc[0, 0], ends.iloc[1, 1]) == (-np.inf, np.inf)
    least = optimize.minimize_scalar(
        lambda a: -2 * special.log_expit(signs * (a + ends.iloc[1, 0] * x)).sum()
    )
    assert_allclose(least.fun, CUTOFF, rtol=1e-5)


def test_a_profile_that_levels_off():
    """As an inverse Gaussian mean grows, the deviance tends to Σ 1/y."""
    fit = glm("y ~ 1", E.inverse_gaussian("log"), {"y": [0.1, 0.2, 9]})
    assert (1 / fit.y).sum() - fit.deviance < 5 * CUTOFF
    with pytest.warns(E.EqlWarning, match="infinite at the upper end"):
        assert confint(fit, dispersion=5).iloc[0, 1] == np.inf


def test_an_end_along_the_edge_of_the_valid_means():
    x, y = np.arange(1.0, 7), np.array([0, 1, 1, 3, 2, 6])
    lower = confint(glm("y ~ x", E.poisson("identity"), {"y": y, "x": x}), 0).iloc[0, 0]

    def deviance(a):  # the first mean stays at 0, so the slope is −a
        return 2 * special.kl_div(y, a - a * x).sum()

    assert_allclose(deviance(lower) - deviance(-y.sum() / (x - 1).sum()), CUTOFF, rtol=1e-5)


def test_an_end_at_the_edge_of_the_valid_means():
    with pytest.warns(E.EqlWarning, match="stops at that boundary"):
        ends = confint(glm("y ~ 0 + g", E.binomial("log"), {"y": [1, 1, 1, 0, 1], "g": list("aaabb")}))
    assert_allclose(ends.loc["ga"], [-CUTOFF / 6, 0], atol=1e-6)


def test_exact_and_saturated_fits():
    assert_allclose(confint(glm("y ~ x", data={"y": [1, 3, 5], "x": [0, 1, 2]})), [[1, 1], [2, 2]])
    assert confint(glm("y ~ x", E.Gamma, {"y": [1, 3], "x": [0, 1]})).isna().all(axis=None)


def test_a_sandwich_gives_wald_intervals(yarn):
    fit = glm("cycles ~ x1", E.Gamma("log"), yarn)
    errors = np.sqrt(np.diag(fit.vcov(type="HC3")))
    assert_allclose(confint(fit, vcov="HC3")["97.5 %"], fit.coefficients + stats.norm.ppf(0.975) * errors)
