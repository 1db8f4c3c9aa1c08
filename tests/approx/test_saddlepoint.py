import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import eqlpy as ep
from ttutils import interval

HALF_LINE = interval(0, np.inf)
# Each distribution with its K for mpmath, and points from tail to tail.
CASES = {
    "normal": (ep.gaussianCumulants(-3, 0.2), lambda s: -3 * s + s * s / 10, [-30, -3, -2.9, 10]),
    "gamma": (
        ep.gammaCumulants(2.5, 0.5),
        lambda s: -2.5 * mpmath.log(1 - s / 2),
        [1e-6, 0.4, 1.25, 1.3, 90],
    ),
    "inverse": (ep.inverseGaussianCumulants(2, 1), lambda s: 2 - 2 * mpmath.sqrt(1 - s), [0.01, 1, 1.01, 30]),
    "poisson": (ep.poissonCumulants(3), lambda s: 3 * mpmath.expm1(s), [0.2, 3, 3.2, 200]),
    "binomial": (
        ep.binomialCumulants(8, 0.25),
        lambda s: 8 * mpmath.log((3 + mpmath.exp(s)) / 4),
        [0.2, 2, 7.8],
    ),
    "tweedie": (ep.tweedieCumulants(1, 0.5, 1.5), lambda s: 4 / (1 - s / 4) - 4, [0.2, 1, 1.02, 100]),
}


def without_saddlef(known):
    return ep.cumulants(
        None, known.K, known.kappa2, known.rho3, known.rho4, None, known.domain, lattice=known.lattice
    )


def gamma_derivative(n, s, shape):
    return -shape * np.log(1 - s) if n == 0 else shape * math.factorial(n - 1) / (1 - s) ** n


@pytest.mark.parametrize("name", CASES)
def test_cumulants_and_density_against_mpmath(name):
    cc, K, points = CASES[name]
    for x in points:
        s = float(cc.mu_inv(x))
        with mpmath.workdps(40):
            k0, k1, k2, k3, k4 = map(float, mpmath.diffs(K, s, 4))
        rho3, rho4 = k3 / k2**1.5, k4 / k2**2
        ours = [cc.K(s), x, cc.kappa2(s), cc.rho3(s), cc.rho4(s)]
        assert_allclose(ours, [k0, k1, k2, rho3, rho4], rtol=1e-11, atol=1e-13)
        exact = 5 * (k0 - s * x) + math.log(
            math.sqrt(5 / (2 * math.pi * k2)) * (1 + (3 * rho4 - 5 * rho3**2) / 120)
        )
        assert ep.saddlepoint(x, 5, cc, log=True).approx == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("name", CASES)
def test_the_numerical_saddlepoint(name):
    cc, _, x = CASES[name]
    numerical = pickle.loads(pickle.dumps(without_saddlef(cc)))
    assert ep.check(numerical)
    assert_allclose(numerical.mu_inv(x), cc.mu_inv(x), rtol=1e-9, atol=1e-10)
    for options in ({}, {"correct": False, "normalize": True}):
        ours, closed = (ep.saddlepoint(x, 5, c, log=True, **options).approx for c in (numerical, cc))
        assert_allclose(ours, closed, rtol=1e-8)
    ours, closed = (ep.saddlepoint_cdf(x, 5, c, log=True).approx for c in (numerical, cc))
    assert_allclose(ours, closed, rtol=1e-7)


def test_the_numerical_saddlepoint_over_many_magnitudes():
    cc = ep.cumulants(cgf_deriv=gamma_derivative, domain=HALF_LINE, shape=2)
    x = np.geomspace(1e-100, 1e8, 60).reshape(3, 4, 5)
    assert np.shape(cc.mu_inv(x)) == np.shape(1 - 2 / x)
    assert_allclose(cc.mu_inv(x), 1 - 2 / x, rtol=1e-12)


def test_functions_for_single_numbers_that_are_undefined_at_zero():
    with pytest.warns(ep.EqlWarning, match="rho3f or rho4f is missing"):
        uniform = ep.cumulants(
            cgf=lambda s: math.log(math.sinh(s) / s),
            kappa2f=lambda s: 1 / s**2 - 1 / math.sinh(s) ** 2,
            domain=interval(-1, 1),
        )
    assert (uniform.missing, uniform.rho3, uniform.type) == (True, None, "explicit")
    with pytest.warns(ep.EqlWarning, match="cgf fails"):
        assert not ep.check(uniform)
    x = np.array([-0.9, -0.3, 0.2, 0.8])
    exact = [sum((-1) ** k * math.comb(10, k) * max(5 * (t + 1) - k, 0) ** 10 for k in range(11)) for t in x]
    with pytest.warns(ep.EqlWarning, match="turned off"):
        assert_allclose(
            ep.saddlepoint_cdf(x, 10, uniform).approx, np.divide(exact, math.factorial(10)), rtol=0.02
        )


def test_check_finds_a_function_that_is_not_vectorised():
    cc = ep.cumulants(lambda x: x, lambda s: s * s / 2, lambda s: 1, np.zeros_like, np.zeros_like)
    with pytest.warns(ep.EqlWarning, match="^kappa2f is not vectorised"):
        assert not ep.check(cc)
    assert_allclose(ep.saddlepoint([0, 1], 1, cc).approx, stats.norm.pdf([0, 1]))


def test_warnings():
    with pytest.warns(ep.EqlWarning, match="negative at x = 0.001"):
        ep.saddlepoint([1e-3, 1], 1, ep.tweedieCumulants(1, 0.5, 1.5))
    with pytest.warns(ep.EqlWarning, match="in place of cgf"):
        cc = ep.cumulants(cgf=np.sin, cgf_deriv=gamma_derivative, shape=2)
    assert cc.K(0.5) == pytest.approx(2 * math.log(2))
    with pytest.warns(ep.EqlWarning, match="shape of cgf_deriv"):
        ep.cumulants(cgf_deriv=gamma_derivative)
    with pytest.warns(ep.EqlWarning, match="normalize=True"):
        assert ep.saddlepoint(1, 1, ep.gammaCumulants(1, 1), normalize=True).approx == pytest.approx(
            1 / math.e
        )


@given(st.floats(-3, 5), st.floats(-30, 30), st.sampled_from([1, 2, 10, 1000]))
def test_normalized_gamma_is_exact(log_shape, log_scale, n):
    shape, scale = 10**log_shape, 10**log_scale
    x = stats.gamma.isf([0.6, 0.3, 1e-3, 1e-50], n * shape, scale=scale / n) + 1e-100 * scale
    with mpmath.workdps(40):
        a, rate = n * mpmath.mpf(shape), n / mpmath.mpf(scale)
        exact = [
            float(rate**a * mpmath.mpf(t) ** (a - 1) * mpmath.exp(-rate * t) / mpmath.gamma(a)) for t in x
        ]
    assert_allclose(
        ep.saddlepoint(x, n, ep.gammaCumulants(shape, scale), False, True).approx, exact, rtol=1e-9
    )


@given(st.floats(-3, 3), st.floats(-3, 3), st.sampled_from([1, 3, 50]), st.sampled_from([0, 1, 2]))
def test_inverse_gaussian_is_exact(log_lambda, log_nu, n, variant):
    lambda_, nu = 10**log_lambda, 10**log_nu
    x = nu * np.array([1e-4, 0.5, 1, 1.001, 3, 1e6])
    ours = ep.saddlepoint(
        x, n, ep.inverseGaussianCumulants(lambda_, nu), variant == 1, variant == 2, log=True
    )
    exact = stats.invgauss.logpdf(x, nu / (n * lambda_), scale=n * lambda_)
    assert_allclose(ours.approx, exact, rtol=1e-11, atol=1e-9)


@pytest.mark.parametrize("shape", [0.02, 1, 40])
def test_normalizing_a_users_functions(shape):
    cc = ep.cumulants(
        lambda x, shape: 1 - shape / x, cgf_deriv=gamma_derivative, domain=HALF_LINE, shape=shape
    )
    assert_allclose(
        ep.saddlepoint([0.1, 9], 1, cc, False, True).approx, stats.gamma.pdf([0.1, 9], shape), rtol=1e-8
    )


@pytest.mark.parametrize("power", [0, 1, 1 + 1e-12, 1.5, 2, 2.5, 3])
def test_the_saddlepoint_at_one_is_the_extended_quasi_likelihood(power):
    y, mu, phi, family = np.array([0.1, 1, 2.1, 9]), 2, 0.7, ep.powerVarianceFamily().family(power)
    eql = -0.5 * np.log(2 * np.pi * phi * family.variance(y)) - family.dev_resids(y, mu) / (2 * phi)
    assert_allclose(
        ep.saddlepoint(y, 1, ep.tweedieCumulants(mu, phi, power), False).approx, np.exp(eql), rtol=1e-12
    )


def test_ends_of_the_domain():
    for shape in (0.5, 1, 2):
        ours = ep.saddlepoint([0, np.nan], 1, ep.gammaCumulants(shape, 2), False, True).approx
        assert_allclose(ours, stats.gamma.pdf([0, np.nan], shape, scale=2), rtol=1e-9)
    assert ep.saddlepoint([0, 1e-300, 1e300], 2, ep.inverseGaussianCumulants(2, 1)).approx.tolist() == [
        0,
        0,
        0,
    ]
    assert ep.saddlepoint([-np.inf, np.inf], 2, ep.gaussianCumulants(2, 1)).approx.tolist() == [0, 0]
    assert ep.saddlepoint(np.empty((0, 2)), 2, ep.gammaCumulants(2, 1)).approx.shape == (0, 2)
    tweedie = ep.tweedieCumulants(1, 2, 1.5)
    area = integrate.quad(lambda t: 4 * t**3 * ep.saddlepoint(t**4, 2, tweedie, False, True).approx, 0, 4)[0]
    assert area == pytest.approx(1 - math.exp(-2))
    for cc in (tweedie, without_saddlef(tweedie)):
        assert ep.saddlepoint(0, 2, cc).approx == pytest.approx(math.exp(-2))
        assert ep.saddlepoint_cdf(0, 2, cc).approx == pytest.approx(math.exp(-2))


@pytest.mark.parametrize(("size", "n"), [(1, 1), (1, 7), (8, 3), (10**6, 1)])
def test_counts(size, n):
    k, cc = np.arange(size * n + 1), ep.binomialCumulants(size, 0.3)
    assert_allclose(ep.saddlepoint(k / n, n, cc).approx / n, stats.binom.pmf(k, size * n, 0.3), 0.008, 1e-300)
    assert ep.saddlepoint(k / n, n, cc, False, True).approx.sum() / n == pytest.approx(1, rel=1e-11)


def test_tails_of_the_mean_of_five_exponentials():
    p, exact, cc = np.geomspace(1e-12, 0.999, 400), stats.gamma(5, scale=0.2), ep.gammaCumulants(1, 1)
    assert_allclose(ep.saddlepoint_cdf(exact.ppf(p), 5, cc).approx, p, rtol=5e-4)
    assert_allclose(ep.saddlepoint_cdf(exact.isf(p), 5, cc, lower_tail=False).approx, p, rtol=5e-4)


@pytest.mark.parametrize("correct", [False, True])
@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("shape", [1, 1e4])
def test_tails_through_the_mean(correct, own, shape):
    steps = np.geomspace(1e-15, 0.9, 150) / math.sqrt(shape)
    x = shape * (1 + np.concatenate([-steps, [0], steps]))

    def formula(point):
        ratio, a = mpmath.mpf(point) / shape + mpmath.mpf(10) ** -25, 5 * mpmath.mpf(shape)
        u = mpmath.sqrt(a) * (ratio - 1)
        w = mpmath.sign(u) * mpmath.sqrt(2 * a * (ratio - 1 - mpmath.log(ratio)))
        second = -1 / (12 * a * u) - 1 / (mpmath.sqrt(a) * u**2) - 1 / u**3 + 1 / w**3
        return float(mpmath.ncdf(w) - mpmath.npdf(w) * (1 / u - 1 / w + correct * second))

    with mpmath.workdps(160):
        expected = [formula(point) for point in x]
    cc = ep.cumulants(cgf_deriv=gamma_derivative, domain=HALF_LINE, shape=shape)
    cc = cc if own else ep.gammaCumulants(shape, 1)
    assert_allclose(ep.saddlepoint_cdf(x, 5, cc, correct).approx, expected, rtol=1e-9)


def test_far_tails():
    z = np.array([-np.inf, -1e9, -60, -3, -1e-9, 0, 0.3, 2, 30, np.inf, np.nan])
    ours = ep.saddlepoint_cdf(1 + z, 4, ep.gaussianCumulants(1, 4), log=True).approx
    assert_allclose(ours, special.log_ndtr(z), rtol=1e-11)
    cc = ep.gammaCumulants(1, 1)
    for x, lower in [(1e-200, True), (1e3, False), (1e9, False)]:
        exact = mpmath.log(
            mpmath.gammainc(5, *((0, 5 * x) if lower else (5 * x, mpmath.inf)), regularized=True)
        )
        ours = ep.saddlepoint_cdf(x, 5, cc, lower_tail=lower, log=True).approx
        assert ours == pytest.approx(float(exact), abs=1e-3)


@pytest.mark.parametrize(
    ("cc", "n", "exact", "top"),
    [
        (ep.poissonCumulants(2), 3, stats.poisson(6), 80),
        (ep.poissonCumulants(0.5), 1, stats.poisson(0.5), 30),
        (ep.poissonCumulants(20.5), 1, stats.poisson(20.5), 99),
        (ep.binomialCumulants(1, 0.5), 21, stats.binom(21, 0.5), 21),
        (ep.binomialCumulants(7, 0.1), 7, stats.binom(49, 0.1), 49),
        (ep.tweedieCumulants(1, 0.1, 1), 1, stats.poisson(10), 60),
    ],
)
def test_tails_of_counts(cc, n, exact, top):
    k = np.concatenate([np.arange(top + 1), np.arange(top) + 0.7])
    x = k * cc.lattice / n
    assert_allclose(ep.saddlepoint_cdf(x, n, cc).approx, exact.cdf(k), rtol=0.01)
    assert_allclose(ep.saddlepoint_cdf(x, n, cc, lower_tail=False).approx, exact.sf(k), rtol=0.01)


def test_tails_say_when_they_fail():
    with pytest.warns(ep.EqlWarning, match="no probability"):
        assert np.isnan(ep.saddlepoint_cdf(0.01, 1, ep.gammaCumulants(0.01, 1), False).approx)
    with pytest.warns(ep.EqlWarning, match="unreliable at x = 0.1"):
        ep.saddlepoint_cdf(0.1, 1, ep.gammaCumulants(0.1, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ep.saddlepoint([1, -2], 3, ep.gammaCumulants(1, 1)), r"domain \[0, Inf\), which x = -2"),
        (lambda: ep.saddlepoint_cdf(9, 3, ep.binomialCumulants(8, 0.5)), "domain"),
        (lambda: ep.saddlepoint(1, 1.5, ep.gammaCumulants(1, 1)), "positive integer"),
        (lambda: ep.saddlepoint(1, 1, ep.gammaCumulants), "cumulants must come from"),
        (lambda: ep.gaussianCumulants(0, -1), "sigma2 must be positive"),
        (lambda: ep.gammaCumulants(0, 1), "shape must be positive"),
        (lambda: ep.binomialCumulants(3, 1), "prob"),
        (lambda: ep.tweedieCumulants(1, 1, 0.5), "power"),
        (lambda: ep.cumulants(np.sin, np.sin), "no kappa2f"),
        (lambda: ep.cumulants(cgf_deriv=3), "must be a function"),
        (lambda: ep.cumulants(cgf_deriv=gamma_derivative, shape=1, domian=1), "Did you mean 'domain'"),
        (lambda: ep.cumulants(cgf_deriv=gamma_derivative, shape=1, domain=(0, 1)), "must be an interval"),
        (
            lambda: ep.saddlepoint(1, 1, ep.cumulants(cgf_deriv=gamma_derivative, shape=-1)),
            "must be positive",
        ),
        (lambda: ep.saddlepoint(-1, 1, ep.cumulants(cgf_deriv=gamma_derivative, shape=1)), "no solution"),
        (
            lambda: ep.saddlepoint(1, 1, ep.cumulants(cgf_deriv=gamma_derivative, shape=1), False, True),
            "normalized",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ep.InputError, match=message):
        call()
