"""The exact maximum and its intervals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import eqlpy as E
from eqlpy import eql
from eqlpy.search.climb import Scales, maximise
from eqlpy.search.curve import Curve
from eqlpy.search.intervals import chi_squared_cutoff, interval_end
from eqlpy.search.maximum import Maximum

YARN = "cycles ~ x1 + x2 + x3"


@pytest.mark.parametrize("d", [1, 2, 4])
def test_normal_log_density_has_known_peak_and_intervals(d):
    rng = np.random.default_rng(d)
    root, centre = rng.normal(size=(d, d + 2)), rng.normal(0, 20, d)
    covariance = root @ root.T
    scales = Scales(np.ones(d), 1e6, 1e-11)

    def f(points):
        return np.atleast_1d(stats.multivariate_normal(centre, covariance).logpdf(points))

    peak = maximise(f, np.ones(d), scales)
    assert_allclose(peak.x, centre, atol=1e-6)
    ends = [interval_end(f, peak, 0, side, chi_squared_cutoff(0.9, 1), scales).value for side in (-1, 1)]
    assert_allclose(ends, stats.norm(centre[0], np.sqrt(covariance[0, 0])).interval(0.9), atol=1e-6)


def grouped(variance, means, n=40, seed=0):
    g = np.repeat(np.arange(len(means)), n)
    mu = np.asarray(means, dtype=float)[g]
    shape = mu**2 / variance(mu)
    return {"g": g, "y": np.random.default_rng(seed).gamma(shape, mu / shape)}


@pytest.mark.parametrize("theta", [-6, 0.3, 9])
@pytest.mark.filterwarnings("ignore:The estimate theta = .* is extreme")
def test_range_widens_to_a_far_maximum(theta):
    d = grouped(lambda mu: 1e-3 * mu**theta, [0.7, 1, 1.4])
    y, mu = d["y"], np.repeat(d["y"].reshape(3, -1).mean(axis=1), 40)  # the fit, whatever the variance

    def Q(t):
        phi = np.sum((y - mu) ** 2 / mu**t) / 117
        deviance = 2 * np.sum(
            y * (y ** (1 - t) - mu ** (1 - t)) / (1 - t) - (y ** (2 - t) - mu ** (2 - t)) / (2 - t)
        )
        return -0.5 * np.sum(np.log(2 * np.pi * phi * y**t)) - deviance / (2 * phi)

    best = optimize.minimize_scalar(lambda t: -Q(t), bracket=(theta - 0.4, theta + 0.4)).x
    cut = Q(best) - stats.chi2.ppf(0.99, 1) / 2
    ends = [optimize.brentq(lambda t: Q(t) - cut, best, best + side * 3) for side in (-1, 1)]
    e = eql("y ~ factor(g)", data=d)
    assert_allclose([e.param_max.theta[0], *e.confint(level=0.99).iloc[0]], [best, *ends], atol=2e-5)
    assert list(e.confint("theta", 0.99)) == ["0.5 %", "99.5 %"]
    assert e.param.theta.min() < ends[0] < ends[1] < e.param.theta.max()
    assert e.eql.max() == e.eql_max


def test_parameter_on_a_scale_of_its_own():
    d = grouped(lambda mu: 0.01 * (4e8 + mu**2), [1e4, 3e4, 1e5])
    raw = eql("y ~ factor(g)", family=E.varianceFamily(lambda mu, c: c + mu**2), data=d)
    logged = eql("y ~ factor(g)", family=E.varianceFamily(lambda mu, c: np.exp(c) + mu**2), data=d)
    assert_allclose(np.log(raw.param_max), logged.param_max, atol=1e-4)
    assert_allclose(np.log(raw.confint()), logged.confint(), atol=1e-4)


def test_three_parameters():
    d = grouped(lambda mu: 0.01 * mu * np.exp(mu / 9), [1, 2, 4, 8, 12, 20], n=15)
    family = E.varianceFamily(lambda mu, a, b, c: mu**a * np.exp(b * mu / 20 + c / mu))
    e = eql("y ~ factor(g)", family=family, data=d)

    def loss(point):
        return -eql("y ~ factor(g)", point[:, None], family, include_model=False, verbose=0, data=d).eql_max

    found = optimize.minimize(loss, [1, 2, 0], method="BFGS", jac="3-point")
    assert_allclose(e.param_max.iloc[0], found.x, atol=1e-3)
    upper = e.confint("b").iloc[0, 1]
    held = optimize.minimize(lambda p: loss(np.array([p[0], upper, p[1]])), found.x[[0, 2]], jac="3-point")
    assert e.eql_max + held.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-5)
    with pytest.raises(E.InputError, match="one or two parameters"):
        e.plot()


@pytest.mark.parametrize(
    "varf", [lambda mu, a: a * mu**2, lambda mu, a, b: mu ** (a + b)], ids=["scale", "ridge"]
)
def test_flat_profile(yarn, varf):
    with pytest.warns(E.EqlWarning, match="profile is flat"):
        e = eql(YARN, family=E.varianceFamily(varf), data=yarn)
    assert round(e.eql_max, 4) == (-161.3852 if e.dim == 1 else -160.5579)


def test_maximum_at_infinity():
    d = grouped(lambda mu: 0.1 * mu**0.7, [3, 10, 40])
    with pytest.warns(E.EqlWarning, match="no interior maximum: it keeps rising as k goes up"):
        e = eql("y ~ factor(g)", family=E.varianceFamily(lambda mu, k: mu + mu**2 / abs(k)), data=d)
    assert e.eql_max == pytest.approx(eql("y ~ factor(g)", [[1]], do_smooth=False, data=d).eql_max, abs=1e-4)
    with pytest.warns(E.EqlWarning, match="no interior maximum"):
        lower, upper = e.confint().iloc[0]
    assert upper == np.inf
    at_lower = eql("y ~ factor(g)", [[lower]], e.family, do_smooth=False, data=d)
    assert e.eql_max - at_lower.eql_max == pytest.approx(1.920729, abs=1e-5)


def test_maximum_at_the_end_of_the_domain(yarn):
    family = E.varianceFamily(lambda mu, c: mu ** (3 + np.sqrt(c)))
    with pytest.warns(E.EqlWarning, match="no interior maximum: it keeps rising as c goes down"):
        e = eql(YARN, family=family, data=yarn)
    assert e.param_max.c[0] == pytest.approx(0, abs=1e-6)


class Function(Curve):
    names = ("a",)

    def __init__(self, f):
        self.f = f

    def __call__(self, points):
        return self.f(points[:, 0])

    def noise(self, value):
        return 1e-14


def test_interval_ends_in_a_valley_that_the_walk_leaps():
    def curve(x):  # level at first, so that the walk takes long steps
        return -np.tanh(x**2) - 5 * np.exp(-(((x - 11) / 2) ** 2)) + (x / 20) ** 8 * (x > 0)

    maximum = Maximum(Function(curve), np.array([[0.1]]), bounds=(-1, 30), degenerate=True)
    end = optimize.brentq(lambda x: curve(x) + stats.chi2.ppf(0.95, 1) / 2, 0, 11)
    assert_allclose([*maximum.point, maximum.intervals(0.95)[0, 1], *maximum.rises], [0, end, 30], atol=1e-6)


def parabola_with_hole(low, high):
    return lambda x: np.where((low < x) & (x < high), np.nan, -(x**2) / 2 - 0.05 * x**4)


@pytest.mark.parametrize("bounds", [(-9, 9), (-np.inf, np.inf)])
@pytest.mark.parametrize("hole", [(1.9, 2.0), (1.3, 1.6), (1.8, 5), (0.9, 1.0), (1.55, 1.65), (1.45, 1.62)])
def test_failed_fits_are_not_taken_for_an_end(hole, bounds):
    end = optimize.brentq(lambda x: x**2 / 2 + 0.05 * x**4 - stats.chi2.ppf(0.95, 1) / 2, 0, 3)
    maximum = Maximum(Function(parabola_with_hole(*hole)), np.array([[0.1]]), bounds=bounds)
    assert_allclose(maximum.intervals(0.95)[0], [-end, end], atol=1e-6)
    assert not maximum.remarks()


def test_a_failed_fit_inside_a_known_bracket():
    def curve(x):  # the walk leaps the valley, and its bisection then meets a hole
        values = -np.tanh(x**2) - 5 * np.exp(-(((x - 11) / 2) ** 2)) + (x / 20) ** 8 * (x > 0)
        return np.where((x > 6.5) & (x < 8.2), np.nan, values)

    maximum = Maximum(Function(curve), np.array([[0.1]]), bounds=(-1, 30), degenerate=True)
    end = optimize.brentq(lambda x: curve(x) + stats.chi2.ppf(0.95, 1) / 2, 8.2, 11)
    assert maximum.intervals(0.95)[0, 1] == pytest.approx(end, abs=1e-6)


def test_an_end_among_failed_fits_is_not_called_a_root():
    maximum = Maximum(Function(parabola_with_hole(1.5, 2.2)), np.array([[0.1]]), bounds=(-9, 9))
    assert maximum.ends(0.95)[0][1].kind == "wall"
    assert "not closed" in maximum.remarks()[0]


def test_a_hole_over_the_end_leaves_the_maximum_interior(yarn):
    family = E.varianceFamily(lambda mu, theta: mu**theta * (np.nan if 3.34 < theta < 3.38 else 1))
    e = eql(YARN, {"theta": np.linspace(1, 4, 7)}, family=family, data=yarn)
    with pytest.warns(E.EqlWarning, match="too flat to close the 95% interval.* up to 3.34"):
        assert_allclose(e.confint().iloc[0], [1.746, 3.34], atol=5e-4)
    assert len(E.param_influence(e)) == 27
