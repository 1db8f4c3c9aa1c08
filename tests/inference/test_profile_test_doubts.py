"""profile_test warns exactly where the summary marks its tests as in doubt."""

import warnings

import numpy as np
import pytest

import eqlpy as E

YARN = "cycles ~ x1 + x2 + x3"


def warns(profile, **values):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        E.profile_test(profile, **values)
    assert all(each.category is E.AssumptionWarning and "in doubt" in str(each.message) for each in given)
    return bool(given)


def test_eql(yarn, leafblotch):
    shares = E.extBinomialVarianceFamily()
    skewed = E.eql("resp ~ site + variety", family=shares, data=leafblotch, subset="resp > 0")
    assert warns(skewed, k=2, l=2)
    assert not warns(E.eql(YARN, data=yarn), theta=2)


def test_narrow_powers_leave_the_tweedie_tests_standing(yarn):
    with pytest.warns(E.EqlWarning, match="Widen p_vec"):
        narrow = E.tweedie_profile(YARN, [1.3, 1.5], data=yarn)
    assert not warns(narrow, p=2)
    assert warns(E.tweedie_profile("cycles ~ 1", data=yarn), p=2)


def test_estimate_variance_after_a_failed_check():
    rng, x = np.random.default_rng(2), np.linspace(0, 1, 2000)
    mu, noise = np.exp(3 + 2 * x), rng.normal(size=len(x)) / 20
    power = E.estimate_variance("y ~ x", data={"y": mu * (1 + noise), "x": x})
    hump = E.estimate_variance("y ~ x", data={"y": mu * (1 + noise * (1 + 8 * x * (1 - x))), "x": x})
    assert [each.summary(others=False).in_doubt for each in (power, hump)] == [False, True]
    assert [warns(each, theta=2) for each in (power, hump)] == [False, True]
