"""Stirling's remainders against high precision."""

import mpmath
import numpy as np
from numpy.testing import assert_allclose

from eqlpy.families.stirling import digamma_tail, stirling_error

POINTS = np.array([1e-8, 0.3, 1, 7.5, 11.99, 12, 39, 1e3, 1e9])


def exactly(function):
    with mpmath.workdps(60):
        return [float(function(mpmath.mpf(x))) for x in POINTS]


def test_digamma_tail():
    tail, slope = digamma_tail(POINTS)
    assert_allclose(tail, exactly(lambda x: mpmath.log(x) - 0.5 / x - mpmath.psi(0, x)), rtol=2e-12)
    assert_allclose(slope, exactly(lambda x: 1 / x + 0.5 / x**2 - mpmath.psi(1, x)), rtol=2e-12)


def test_stirling_error_of_arrays_and_numbers():
    expected = exactly(lambda x: mpmath.loggamma(x) + x - mpmath.log(x ** (2 * x - 1) * 2 * mpmath.pi) / 2)
    assert_allclose(stirling_error(POINTS), expected, rtol=2e-12)
    assert_allclose([stirling_error(float(x)) for x in POINTS], expected, rtol=2e-12)
    assert stirling_error(np.inf) == 0
