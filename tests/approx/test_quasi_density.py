import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import eqlpy as ep
from ttutils import interval


@pytest.mark.parametrize("phi", [1e-4, 0.3, 1, 20])
def test_exponential_families(phi):
    y, mu = np.array([0, 1e-3, 0.7, 2, 50]), np.array([[0.5], [2]])
    exact = {
        "gaussian": stats.norm(mu, np.sqrt(phi)),
        "Gamma": stats.gamma(1 / phi, scale=mu * phi),
        "inverse.gaussian": stats.invgauss(mu * phi, scale=1 / phi),
    }
    for family, law in exact.items():
        ours = ep.quasi_density(y, mu, family, phi, extended=True, log=True)
        assert np.shape(ours) == np.shape(law.logpdf(y))
        assert_allclose(ours, law.logpdf(y), rtol=1e-9, atol=1e-9)
        assert_allclose(ep.quasi_mean(mu, family, phi, extended=True), mu, rtol=1e-9)
    assert_allclose(
        ep.quasi_density(y, 2, "Gamma", phi), stats.gamma.pdf(y, 1 / phi + 1, scale=2 * phi), rtol=1e-9
    )


@pytest.mark.parametrize("extended", [False, True])
@pytest.mark.parametrize(
    "family", [ep.quasibinomial(), ep.varianceFamily(lambda mu, k: (mu * (1 - mu)) ** k).family(1)]
)
def test_shares_against_mpmath(family, extended):
    def kernel(y):
        half_deviance = y * mpmath.log(y / 0.7) + (1 - y) * mpmath.log((1 - y) / 0.3)
        return mpmath.exp(-half_deviance / 0.5) / (y * (1 - y)) ** (extended / 2)

    with mpmath.workdps(30):
        total, moment = (mpmath.quad(lambda y, k=k: y**k * kernel(y), [0, 0.7, 1]) for k in (0, 1))
    assert ep.quasi_density(0.2, 0.7, family, 0.5, extended=extended) == pytest.approx(
        kernel(0.2) / total, rel=1e-8
    )
    assert ep.quasi_mean(0.7, family, 0.5, extended=extended) == pytest.approx(moment / total, rel=1e-8)


@pytest.mark.parametrize(
    ("family", "mu"),
    [
        (ep.powerVarianceFamily().family(2.5), 3),
        (ep.poisson(), 3),
        (ep.negative_binomial(2), 3),
        (ep.wedderburn(), 0.3),
        (ep.varianceFamily(lambda mu, k: 1 + k * mu**2).family(0.2), -1),
    ],
)
def test_the_quasi_mean_measures_the_gap_between_the_scores(family, mu):
    y, phi, h = 0.6, 0.4, 1e-5
    score = np.diff(ep.quasi_density(y, [mu - h, mu + h], family, phi, log=True))[0] / (2 * h)
    assert score == pytest.approx(
        (y - ep.quasi_mean(mu, family, phi)) / (phi * family.variance(mu)), rel=1e-6
    )


def test_a_narrower_domain():
    domain, law = interval(-1, 2), stats.truncnorm(-1, 2)
    assert_allclose(ep.quasi_density([-1, 1, np.nan], 0, "gaussian", domain=domain), law.pdf([-1, 1, np.nan]))
    assert ep.quasi_mean(0, "gaussian", domain=domain) == pytest.approx(law.mean())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ep.quasi_density(-1, 1, "Gamma"), "y = -1"),
        (lambda: ep.quasi_density([1, 2], [1, 2, 3], "Gamma"), "equal lengths"),
        (lambda: ep.quasi_mean(1, "binomial"), "mu = 1"),
        (lambda: ep.quasi_mean(1, "Gamma", 0), "phi must be positive"),
        (lambda: ep.quasi_mean(1, ep.powerVarianceFamily()), "one member"),
        (lambda: ep.quasi_mean(1, "Gamma", domain=interval(-1, 3)), "range of the family"),
        (
            lambda: ep.quasi_mean(0, ep.varianceFamily(lambda mu, k: k - mu**2).family(4)),
            "cannot be integrated",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ep.InputError, match=message):
        call()
