import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import eqlpy as ep


@given(st.floats(-8, 8), st.integers(0, 150))
def test_hermite_against_mpmath(x, n):
    size = abs(mpmath.hermite(n, x)) + mpmath.sqrt(2 * n) * abs(mpmath.hermite(max(n - 1, 0), x))
    assert abs(ep.hermite(x, n, prob=False) - mpmath.hermite(n, x)) <= 1e-12 * size


def test_hermite_keeps_shapes():
    rng = np.random.default_rng(0)
    x, n = rng.normal(size=(2, 3, 4)), rng.integers(0, 12, (2, 3, 4))
    for points, degrees in [(x, n), (x, 5), (0.7, n), (x[:0], n[:0]), (x[:0], 2), (0.7, n[:0])]:
        expected = special.eval_hermitenorm(degrees, points)
        assert np.shape(ep.hermite(points, degrees)) == np.shape(expected)
        assert_allclose(ep.hermite(points, degrees), expected, rtol=1e-11)


def test_hermite_overflows_with_the_right_sign():
    for x, n in [(0.3, 1000), (0.3, 1001), (-2.0, 5000), (-1e200, 5)]:
        assert ep.hermite(x, n, prob=False) == float(mpmath.hermite(n, x))
    assert_array_equal(
        ep.hermite([0, -np.inf, np.inf, np.nan], [1001, 5, 4, 2]), [0, -np.inf, np.inf, np.nan]
    )


def test_the_standardized_mean_needs_no_variance():
    z = np.linspace(-3, 3, 12).reshape(2, 3, 2)
    terms = 1 + 2 / 6 / 3 * special.eval_hermitenorm(3, z) + 6 / 24 / 9 * special.eval_hermitenorm(4, z)
    terms += 4 / 72 / 9 * special.eval_hermitenorm(6, z)
    assert np.shape(ep.edgeworth(z, 9, 2, 6).approx) == np.shape(stats.norm.pdf(z) * terms)
    assert_allclose(ep.edgeworth(z, 9, 2, 6).approx, stats.norm.pdf(z) * terms, rtol=1e-12)


@pytest.mark.parametrize("deg", [1, 2, 3])
@pytest.mark.parametrize("type", ["st", "mean", "sum"])
def test_the_distribution_function_integrates_the_density(deg, type):
    arguments = (7, 1.2, 2.5, 0.3, 2, deg, type)
    for x in (-2, -0.0, 0.0, 0.3, 2.1, 4):
        area = integrate.quad(lambda t: ep.edgeworth(t, *arguments).approx, -np.inf, x)[0]
        assert ep.edgeworth_cdf(x, *arguments).approx == pytest.approx(area, abs=1e-9)
        assert ep.edgeworth_cdf(x, *arguments, lower_tail=False).approx == pytest.approx(1 - area, abs=1e-9)


def test_far_tails():
    z = np.array([-np.inf, -1e100, -500, -30, 0, 9, 30, 500, np.inf, np.nan])
    assert_allclose(ep.edgeworth(z, 1, deg=1, log=True).approx, stats.norm.logpdf(z), rtol=1e-13)
    assert_allclose(ep.edgeworth_cdf(z, 1, deg=1, log=True).approx, special.log_ndtr(z), rtol=1e-12)
    assert_allclose(ep.edgeworth_cdf(z, 1, deg=1, lower_tail=False).approx, stats.norm.sf(z), rtol=1e-12)
    assert ep.edgeworth([-np.inf, 1e200], 3, 2, 6).approx.tolist() == [0, 0]
    assert ep.edgeworth_cdf([-np.inf, 1e200], 3, 2, 6).approx.tolist() == [0, 1]
    with pytest.warns(ep.EqlWarning, match="x = -3: the expansion is negative"):
        assert np.isnan(ep.edgeworth(-3, 3, 2, 6, log=True).approx)


def test_result(close_figures):
    x = np.linspace(2, -2, 12)
    result = pickle.loads(pickle.dumps(ep.edgeworth(x, 4.0, 1, 2, 0, 1, type="m")))
    assert (result.n, result.type, result.approx_type) == (4, "mean", "Edgeworth")
    assert not np.shares_memory(ep.edgeworth(x, 4, deg=1).y, x)
    assert repr(result).endswith("... and 2 more")
    assert "<table" in result._repr_html_()
    ax = result.plot(main="a $b$", sub="below", xlab="x", ylab="f", type="p", col=2, ylim=(0, 3))
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) == (r"a \$b\$", "x\nbelow", "f")
    assert_array_equal(ax.lines[0].get_xydata(), np.column_stack([x, result.approx])[::-1])
    assert ([text.get_text() for text in ax.texts], ax.get_ylim()) == (["n = 4"], (0, 3))
    assert result.plot(False, ax=ax, type="h", lw=3) is ax
    assert (len(ax.texts), len(ax.lines)) == (1, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ep.hermite(1, -1), "non-negative integer"),
        (lambda: ep.hermite(1, [2, 2.5]), "n = 2.5"),
        (lambda: ep.hermite(1, np.nan), "non-negative integer"),
        (lambda: ep.hermite("1", 2), "x must hold numbers"),
        *[
            (lambda n=n: ep.edgeworth(0, n, 1, 1), "positive integer")
            for n in (0, -2, 2.5, True, "3", [1, 2])
        ],
        (lambda: ep.edgeworth(0, 3), "rho3 is missing"),
        (lambda: ep.edgeworth_cdf(0, 3, 1), "rho4 is missing"),
        (lambda: ep.edgeworth(0, 3, 1, 1, type="sum"), "mu is missing"),
        (lambda: ep.edgeworth(0, 3, 1, 1, 0, type="mean"), "sigma2 is missing"),
        (lambda: ep.edgeworth(0, 3, 1, 1, 0, 0), "sigma2 must be positive"),
        (lambda: ep.edgeworth(0, 3, 1, 1, deg=4), "1, 2 or 3"),
        (lambda: ep.edgeworth(0, 3, 1, 1, type="s"), "type must be one of"),
        (lambda: ep.approximation([1, 2], [1], 3), "same length"),
        (lambda: ep.approximation(1, 1, 3).plot(mian="a"), "Did you mean 'main'"),
        (lambda: ep.approximation(1, 1, 3).plot(col="no colour"), "cannot be drawn"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ep.InputError, match=message):
        call()
