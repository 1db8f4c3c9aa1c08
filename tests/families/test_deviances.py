"""Unit deviances against mpmath and closed forms."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import eqlpy as E

POWER, SHARES = E.powerVarianceFamily(), E.extBinomialVarianceFamily()
OWN_POWER = E.varianceFamily(lambda mu, theta: mu**theta)
OWN_SHARES = E.varianceFamily(lambda mu, k, l: mu**k * (1 - mu) ** l, link="logit")


@mpmath.workdps(60)
def exact_power(y, mu, theta):
    y, mu, theta = map(mpmath.mpf, (y, mu, theta))

    def integral(a):
        return mpmath.log(y / mu) if a == 0 else (y**a - mu**a) / a

    return float(2 * (y * integral(1 - theta) - integral(2 - theta)))


@mpmath.workdps(25)
def exact_shares(y, mu, k, l):
    def integrand(u):
        t, rest = 1 / (1 + mpmath.exp(-u)), 1 / (1 + mpmath.exp(u))
        return (y - t) * t ** (1 - k) * rest ** (1 - l)

    ends = [mpmath.log(t / (1 - mpmath.mpf(t))) for t in (mu, y)]
    return float(2 * mpmath.quad(integrand, mpmath.linspace(*ends, 8), method="gauss-legendre"))


@pytest.mark.parametrize(
    "theta", [-1, 0, 1e-14, 0.5, 1 - 1e-9, 1, 1 + 1e-15, 1.5, 2 - 2e-16, 2, 2 + 1e-7, 3, 9]
)
@pytest.mark.parametrize("family", [POWER, OWN_POWER], ids=["explicit", "numerical"])
def test_power_deviance_is_smooth_through_one_and_two(family, theta):
    y, mu = np.array([0.5, 3, 40, 1e-6, 1e9, 1.001]), np.array([1, 2.5, 44, 30, 2, 1])
    expected = [exact_power(*row, theta) for row in zip(y, mu, strict=True)]
    assert_allclose(family.family(theta).dev_resids(y, mu, 1), expected, rtol=1e-11)


@pytest.mark.parametrize(("k", "l"), [(0, 0), (1.3, 2.4), (3, 1), (6, 5), (-1, 0.5)])
def test_ext_binomial_deviance_over_long_and_short_intervals(k, l):
    y, mu = np.array([1e-4, 0.95, 0.3, 1e-12, 0.9999, 0.2]), np.array([0.6, 1e-5, 0.301, 0.01, 0.1, 0.45])
    expected = [exact_shares(*row, k, l) for row in zip(y, mu, strict=True)]
    for family in (SHARES, OWN_SHARES):
        assert_allclose(family.family(k, l).dev_resids(y, mu, 1), expected, rtol=1e-10)


@pytest.mark.parametrize(("most", "spread"), [(3, 0), (3, 0.3), (3, 3), (7, 0.1)])
def test_a_grid_of_exponents_shares_its_nodes(most, spread):
    rng, axis = np.random.default_rng(0), np.linspace(0, most, 12)
    points = np.array([(k, l) for k in axis for l in axis])
    logits = rng.uniform(-5, 5, 30)
    y = expit(logits)
    mu = expit(logits + np.geomspace(0.01, 9, 30) * (-1) ** np.arange(30) + rng.uniform(0, spread, (144, 30)))
    with np.errstate(all="ignore"):
        ours = SHARES.batch(points).variance.unit_deviance(y, mu)
    chosen = list(zip(rng.integers(144, size=30), range(30), strict=True))
    expected = [exact_shares(y[i], mu[g, i], *points[g]) for g, i in chosen]
    assert_allclose([ours[at] for at in chosen], expected, rtol=1e-9)


@given(st.floats(0, 1), st.floats(1e-6, 1 - 1e-6))
def test_k_and_l_of_one_are_the_binomial(y, mu):
    expected = E.binomial().dev_resids(y, mu, 2)
    for family in (SHARES, OWN_SHARES):
        assert family.family(1, 1).dev_resids(y, mu, 2) == pytest.approx(expected, rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("theta", [0.5, 1, 1.9, 1.999])
def test_deviance_of_a_zero(theta):
    expected = 2 * np.array([0.3, 7]) ** (2 - theta) / (2 - theta)
    for family in (POWER, OWN_POWER):
        assert_allclose(family.family(theta).dev_resids(0, [0.3, 7], 1), expected, rtol=1e-9)
    assert SHARES.family(theta, 0).dev_resids(0, 0.3, 1) == pytest.approx(expected[0], rel=1e-9)
    assert SHARES.family(0, theta).dev_resids(1, 0.7, 1) == pytest.approx(expected[0], rel=1e-9)


def test_deviance_of_a_zero_is_infinite_from_two_on():
    for member in (POWER.family(2), POWER.family(2.5), OWN_POWER.family(2), SHARES.family(2, 1)):
        assert member.dev_resids([0], [0.3], 1)[0] == np.inf


def test_kink_and_negative_means():
    member = E.varianceFamily(lambda mu, c: c + np.abs(mu), link="identity").family(0.5)
    expected = 2 * mpmath.quad(lambda t: (3 - t) / (0.5 + abs(t)), [-1.3, 0, 3])
    assert member.dev_resids(3, -1.3, 1) == pytest.approx(float(expected), rel=1e-8)


def test_variance_that_vanishes_on_the_way_has_no_deviance():
    member = E.varianceFamily(lambda mu, c: (mu - c) ** 2).family(2)
    assert not np.isfinite(member.dev_resids(3, 1.1, 1))


@pytest.mark.parametrize(
    "varf",
    [
        lambda mu, theta: mu if theta == 1 else mu**theta,
        lambda mu, theta: math.pow(mu, theta),
        lambda mu, theta: np.ones(len(mu)) * mu ** np.max(theta),
    ],
    ids=["branches", "scalar", "reduces"],
)
def test_functions_that_do_not_broadcast(varf):
    points, y, mu = np.array([[1.0], [2.5], [1.5]]), np.array([1.0, 4.0]), np.array([[2.0, 3.0]] * 3)
    with np.errstate(all="ignore"):
        ours = E.varianceFamily(varf).batch(points).variance.unit_deviance(y, mu)
    assert_allclose(ours, [[exact_power(1, 2, t), exact_power(4, 3, t)] for t in points[:, 0]], rtol=1e-11)


def test_fields_of_a_variance_family():
    assert (POWER.name, POWER.params, POWER.type_dev, E.dim(POWER)) == (
        "Power-Family",
        ["theta"],
        "explicit",
        1,
    )
    assert (SHARES.name, SHARES.params, SHARES.type_dev) == (
        "Extended-Binomial-Family",
        ["k", "l"],
        "numerical",
    )
    member = pickle.loads(pickle.dumps(OWN_SHARES.family(l=2, k=1)))
    assert member.params == {"k": 1, "l": 2}
    assert member.variance([0.5]) == 0.125
    assert member.validmu([0.2]) and not member.validmu([-0.2])  # noqa: PT018
    assert np.isnan(member.aic([0.5], 1, [0.5], 1, 0))
    assert str(POWER.family(0)).split() == [
        "Family:",
        "Power-Family",
        "Link",
        "function:",
        "log",
        "Family-Parameters:",
        "theta",
        "=",
        "0",
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SHARES.family(1), "one value for each"),
        (lambda: POWER.family(1, 2), "one value for each"),
        (lambda: POWER.family(teta=1), "Did you mean 'theta'"),
        (lambda: POWER.family("2"), "theta must be one finite number"),
        (lambda: E.varianceFamily(lambda mu: mu), "must name its parameters"),
        (lambda: E.varianceFamily(3), "varf must be a function"),
        (
            lambda: E.varianceFamily(lambda mu, a: mu, lambda y, mu: y),
            r"devf must be a function of \(y, mu, a\)",
        ),
        (lambda: E.varianceFamily(lambda mu, a, b: mu, lambda y, mu, b, a: y), "in the order"),
        (lambda: E.binomial("logti"), "Did you mean 'logit'"),
        (lambda: E.quasi(variance="mu^4"), "varianceFamily"),
        (lambda: E.negative_binomial(0), "positive"),
        (lambda: E.poisson().dev_resids([1, 2], [1, 2, 3], 1), "y has 2, mu has 3"),
    ],
)
def test_bad_families(call, message):
    with pytest.raises(E.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "link",
    [*map(E.make_link, ["logit", "probit", "cauchit", "cloglog", "loglog", "log", "1/mu^2"]), E.power(-0.4)],
)
def test_link_derivatives(link):
    mu, h = np.array([0.03, 0.4, 0.9]), 1e-6
    eta = link.linkfun(mu)
    assert_allclose(link.linkinv(eta), mu, rtol=1e-13)
    for f, derivative in [
        (link.linkinv, link.mu_eta(eta)),
        (link.mu_eta, link.mu_eta(eta) * link.bend(eta, mu)),
    ]:
        assert_allclose((f(eta * (1 + h)) - f(eta * (1 - h))) / (2 * h * eta), derivative, rtol=1e-6)


@pytest.mark.parametrize("reach", [1.5, 6, 25])
def test_gauss_rules_of_a_large_batch_agree_with_bisection(reach):
    rng = np.random.default_rng(1)
    points = 1.5 + rng.uniform(-reach, reach, (40, 2))
    logit = rng.normal(0, 2, 200)
    y = 1 / (1 + np.exp(-logit))
    mu = 1 / (1 + np.exp(-logit - np.linspace(-6, 6, 200) * rng.uniform(0.9, 1, (40, 200))))
    one_by_one = [SHARES.family(*point).dev_resids(y, m, 1) for point, m in zip(points, mu, strict=True)]
    assert_allclose(SHARES.batch(points).variance.unit_deviance(y, mu), one_by_one, rtol=1e-10)
