"""The extended-support beta law and its derivatives, against mpmath and simulation."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from eqlpy.models.beta.distribution import Beta
from eqlpy.models.beta.extended_distribution import FIXED, ExtendedBeta, fine_rule, laguerre_rule
from eqlpy.models.beta.extended_equations import log_likelihoods

ORDERS = [
    (0, 0, 0),
    (1, 0, 0),
    (0, 1, 0),
    (0, 0, 1),
    (2, 0, 0),
    (1, 1, 0),
    (0, 2, 0),
    (1, 0, 1),
    (0, 1, 1),
    (0, 0, 2),
]


def law_of(mu, phi, nu, rule=FIXED):
    mu, phi = np.broadcast_arrays(np.atleast_1d(mu).astype(float), np.atleast_1d(phi).astype(float))
    return ExtendedBeta(Beta(mu, 1 - mu, phi), nu, rule)


def exact_likelihood(y, a, b, nu, rule):
    def at(u):
        if y in (0, 1):
            return mpmath.betainc(*((b, a) if y else (a, b)), 0, u / (1 + 2 * u), regularized=True)
        s = (y + u) / (1 + 2 * u)
        return s ** (a - 1) * (1 - s) ** (b - 1) / mpmath.beta(a, b) / (1 + 2 * u)

    return sum(weight * at(nu * node) for node, weight in zip(*(part.tolist() for part in rule), strict=True))


@pytest.mark.parametrize("y", [0, 0.003, 0.7, 1])
@pytest.mark.parametrize(
    ("mu", "phi", "nu"),
    [(0.5, 4, 0.2), (1e-5, 0.3, 1e-9), (0.2, 300, 0.4), (0.9, 2000, 0.01), (0.47, 200, 8)],
)
@mpmath.workdps(30)
def test_log_likelihood_and_its_derivatives(y, mu, phi, nu):
    rule, a, b = laguerre_rule(2), mu * phi, (1 - mu) * phi

    def value(a, b, log_nu):
        return mpmath.log(exact_likelihood(y, a, b, mpmath.exp(log_nu), rule))

    exact = np.array([float(mpmath.diff(value, (a, b, np.log(nu)), order)) for order in ORDERS])
    scale = np.prod(np.array([a, b, 1]) ** np.array(ORDERS), axis=1)
    found = log_likelihoods(law_of(mu, phi, nu, rule), np.array([float(y)]))[:, 0]
    assert_allclose(found * scale, exact * scale, rtol=1e-9, atol=1e-9)


def test_masses_agree_with_scipy_over_a_wide_range():
    rng = np.random.default_rng(0)
    law = law_of(
        special.expit(rng.normal(-1, 3, 2000)), 10 ** rng.uniform(-2, 6, 2000), 0.3, laguerre_rule(20)
    )
    mass = law.density(np.zeros(1))
    found, seen = log_likelihoods(law, np.zeros(2000))[0], mass > 1e-250
    assert np.isfinite(found).all()
    assert 1000 < seen.sum() < 2000
    assert_allclose(found[seen], np.log(mass[seen]), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    ("mu", "phi", "u"), [(0.3, 5, 0.2), (1e-12, 3, 0.1), (0.97, 0.4, 1e-6), (0.52, 900, 6)]
)
@mpmath.workdps(30)
def test_moments_are_integrals_of_the_upper_tail(mu, phi, u):
    def above(y):
        return special.betaincc(mu * phi, (1 - mu) * phi, (y + u) / (1 + 2 * u))

    first, second = (
        mpmath.quad(lambda y, k=k: k * y ** (k - 1) * above(float(y)), [0, 0.5, 1]) for k in (1, 2)
    )
    law = law_of(mu, phi, u)
    assert_allclose([law.mean[0], law.variance[0]], [float(first), float(second - first**2)], rtol=1e-9)


def test_rules_approach_the_integral():
    def mass(x):
        return np.exp(-x) * special.betainc(0.4, 1.6, 0.2 * x / (1 + 0.4 * x))

    rules = [*map(laguerre_rule, (5, 20, 100)), fine_rule(80)]
    found = [law_of(0.2, 2, 0.2, rule).density(np.zeros(1))[0] for rule in rules]
    assert_allclose(found[:3], [0.497363, 0.490653, 0.489682], atol=5e-7)
    assert_allclose(found[3], integrate.quad(mass, 0, np.inf)[0], rtol=1e-7)


@pytest.mark.parametrize("rule", [FIXED, laguerre_rule(20)], ids=["xbeta", "xbetax"])
@np.errstate(all="ignore")
def test_quantiles_invert_the_distribution_function(rule):
    rng = np.random.default_rng(1)
    law, p = law_of(rng.uniform(size=300), 10 ** rng.uniform(-1, 4, 300), 0.1, rule), rng.uniform(size=300)
    y, zeros, ones = law.quantile(p), law.density(np.zeros(1)), law.density(np.ones(1))
    assert ((y == 0) == (p <= zeros)).all()
    assert ((y == 1) == (p >= 1 - ones)).all()
    inside = (y > 0) & (y < 1)
    assert 100 < inside.sum() < 290
    assert_allclose(law.probability(y)[inside], p[inside], atol=1e-10)


@pytest.mark.parametrize("rule", [FIXED, laguerre_rule(20)], ids=["xbeta", "xbetax"])
@np.errstate(all="ignore")
def test_draws_have_normal_scores_and_the_mean(rule):
    rng = np.random.default_rng(2)
    law = law_of(rng.uniform(0.1, 0.8, 5000), 4, 0.3, rule)
    y = law.draw(rng)
    assert stats.kstest(law.normal_scores(y, rng), "norm").pvalue > 0.01
    assert abs((y - law.mean).sum()) < 3 * np.sqrt(law.variance.sum())


@mpmath.workdps(30)
def test_normal_scores_reach_beyond_underflow():
    scores = law_of([0.9, 0.1], 2000, 0.01).normal_scores(np.array([0.05, 0.95]), np.random.default_rng(0))
    tail = mpmath.log(mpmath.betainc(1800, 200, 0, 0.06 / 1.02, regularized=True))
    assert_allclose(scores, np.array([1, -1]) * special.ndtri_exp(float(tail)), rtol=1e-6)
