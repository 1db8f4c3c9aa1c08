"""The studentized range against closed forms and scipy's integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from eqlpy.inference.studentized_range import ptukey, qtukey


@pytest.mark.parametrize("df", [0.5, 1, 2.5, 30, 1e4, 1e12, np.inf])
def test_two_means_follow_t_far_into_the_tail(df):
    q = np.geomspace(0.01, 50, 40)
    assert_allclose(ptukey(q, 2, df, lower_tail=False), 2 * stats.t.sf(q / 2**0.5, df), rtol=1e-10)


@pytest.mark.parametrize("k", [3, 12, 500])
def test_quantiles_agree_with_scipy(k):
    p, df = np.array([0.01, 0.5, 0.95]), np.array([[1], [7.5], [np.inf]])
    q = qtukey(p, k, df)
    assert_allclose(stats.studentized_range.cdf(q, k, df), np.tile(p, (3, 1)), rtol=0, atol=1e-9)
    assert_allclose(ptukey(q, k, df), np.tile(p, (3, 1)), rtol=1e-10)


def test_a_far_tail_is_the_sum_over_pairs():
    assert_allclose(ptukey(30, 6, np.inf, lower_tail=False), 30 * stats.norm.sf(30 / 2**0.5), rtol=1e-10)


def test_a_far_tail_on_one_degree_of_freedom_follows_the_mean_range():
    """Here scipy's integration misses the tail."""
    mean = integrate.quad(lambda z: 1 - stats.norm.cdf(z) ** 500 - stats.norm.sf(z) ** 500, -10, 10)[0]
    assert_allclose(ptukey(1e6, 500, 1, lower_tail=False), (2 / np.pi) ** 0.5 * mean / 1e6, rtol=1e-9)


def test_many_values_are_interpolated_without_loss():
    q = np.abs(np.random.default_rng(0).normal(0, 5, 10_000))
    assert_allclose(ptukey(q, 40, 90, False)[:200], ptukey(q[:200], 40, 90, False), rtol=1e-9)


def test_the_ends_of_the_range():
    assert_array_equal(ptukey([-1, 0, np.inf, np.nan], 3, 5), [0, 0, 1, np.nan])
    assert_array_equal(qtukey([0, 1, 2], 3, 5), [0, np.inf, np.nan])
    assert np.isnan(ptukey(2, [1, 3], [5, 0])).all()
