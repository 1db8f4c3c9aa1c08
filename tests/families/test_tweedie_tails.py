"""ptweedie, qtweedie and AICtweedie, against mpmath, closed forms and CRAN's tweedie package."""

from itertools import pairwise

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.stats
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import ptweedie, qtweedie


def log_tails(y, **law):
    return np.array([ptweedie(y, **law, lower_tail=side, log_p=True) for side in (True, False)])


def assert_same_logs(ours, exact):
    assert_allclose(ours, [float(mp.log(each)) for each in exact], rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize(
    ("p", "y", "mu", "phi"),
    [
        (1.01, 3.05, 2, 1),
        (1.2, 1e-6, 30, 0.1),
        (1.2, 40, 1e-3, 2),  # the terms underflow
        (1.5, 0.01, 1, 1e4),
        (1.5, 1.5, 1, 0.015),  # the integral of the density
        (1.7, 0.5, 1, 0.02),
        (1.95, 60, 1, 1),
    ],
)
@mp.workdps(30)
def test_the_series_in_high_precision(p, y, mu, phi):
    p = mp.mpf(p)
    rate, shape = mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1)
    x, chance = y / (phi * (p - 1) * mu ** (p - 1)), mp.exp(-rate)
    tails = [chance, 0]
    for j in range(1, int(1.5 * rate * max(y / mu, 1) ** (2 - p)) + 80):
        chance *= rate / j
        tails[0] += chance * mp.gammainc(j * shape, 0, x, regularized=True)
        tails[1] += chance * mp.gammainc(j * shape, x, mp.inf, regularized=True)
    assert_same_logs(log_tails(y, mu=mu, phi=phi, power=float(p)), tails)


@pytest.mark.parametrize("phi", [1e-7, 0.3, 1e6])
@mp.workdps(80)
def test_the_inverse_gaussian_in_both_far_tails(phi):
    for y in [1e-9, 0.01, 1.999, 2, 2.3, 50, 1e9]:
        root = mp.sqrt(mp.mpf(phi) * y)
        z, second = (mp.mpf(y) / 2 - 1) / root, mp.exp(1 / mp.mpf(phi)) * mp.ncdf(-(mp.mpf(y) / 2 + 1) / root)
        assert_same_logs(log_tails(y, mu=2, phi=phi, power=3), [mp.ncdf(z) + second, mp.ncdf(-z) - second])


@mp.workdps(30)
def test_gamma_tails_that_scipy_loses():
    for y, phi in [(900, 1), (1e-200, 0.1), (1e-300, 1e30), (0.997, 2.5e-7)]:
        shape, x = 1 / mp.mpf(phi), mp.mpf(y) / phi
        if y < 1:
            lower = x**shape * mp.exp(-x) / mp.gamma(shape + 1) * mp.hyp1f1(1, shape + 1, x, maxterms=10**6)
        exact = lower if y < 1 else mp.gammainc(shape, x, mp.inf, regularized=True)
        assert_same_logs(log_tails(y, mu=1, phi=phi, power=2)[[int(y > 1)]], [exact])


@pytest.mark.parametrize("p", [2.05, 2.5, 6, 40])
def test_differences_are_integrals_of_the_density(p):
    law, y = {"mu": 1.1, "phi": 0.4, "power": p}, np.array([0.9, 1, 1.2, 3, 8])
    pieces = [
        scipy.integrate.fixed_quad(lambda x: E.dtweedie(x, **law), a, b, n=150)[0] for a, b in pairwise(y)
    ]
    assert_allclose(-np.diff(ptweedie(y, **law, lower_tail=False)), pieces, 1e-9)


def test_the_normal_and_the_poisson():
    y, p = np.array([-1, 0, 0.3, 0.9, 1.2, 30]), np.array([1e-9, 0.1, 0.5, 0.99, 1 - 1e-9])
    assert_allclose(ptweedie(y, mu=-1, phi=4, power=0), scipy.stats.norm.cdf(y, -1, 2))
    assert_allclose(qtweedie(p, mu=-1, phi=4, power=0), scipy.stats.norm.ppf(p, -1, 2))
    law = {"mu": 1.5, "phi": 0.3, "power": 1}
    assert_allclose(ptweedie(y, **law, lower_tail=False), scipy.stats.poisson.sf([-1, 0, 1, 3, 4, 100], 5))
    assert_allclose(qtweedie(p, **law), 0.3 * scipy.stats.poisson.ppf(p, 5))
    assert_allclose(qtweedie(ptweedie(y[1:5], **law), **law), y[1:5])


@pytest.mark.parametrize("p", [1.01, 1.5, 1.99, 2, 2.3, 10, 100])
def test_quantiles_invert_the_tails(p):
    rng = np.random.default_rng(1)
    law = {"mu": np.exp(rng.uniform(-0.1, 0.1, 20)), "phi": np.exp(rng.uniform(-9, 2, 20)), "power": p}
    logs = -np.exp(rng.uniform(-3, 5, 20))
    for side in (True, False):
        y = qtweedie(logs, **law, lower_tail=side, log_p=True)
        back = ptweedie(y, **law, lower_tail=side, log_p=True)
        assert (y > 0).sum() > 10
        assert_allclose(back[y > 0], logs[y > 0], 1e-9)
        assert np.all((back >= logs)[y == 0] == side)


def test_edges_labels_and_bad_input():
    law = {"mu": 1, "phi": 1, "power": 1.5}
    found = ptweedie(pd.Series([-1, 0, np.nan, np.inf], list("abcd")), **law)
    pd.testing.assert_series_equal(found, pd.Series([0, np.exp(-2), np.nan, 1], list("abcd")))
    assert_allclose(qtweedie([0, np.exp(-2), np.nan, 1], **law), [0, 0, np.nan, np.inf])
    assert qtweedie([], **law).shape == (0,)
    with pytest.raises(E.InputError, match=r"from 0 to 1, not 1\.5"):
        qtweedie(1.5, **law)
    with pytest.raises(E.InputError, match="q, mu and phi need"):
        ptweedie([1, 2], mu=[1, 2, 3], phi=1, power=2)


def test_values_recorded_from_cran(recorded):
    for case in recorded("cran_tweedie")["laws"]:
        law = {"mu": 2, "phi": 0.7, "power": case["power"][0]}
        # Above the power 2 CRAN's values have three digits, even beside the inverse Gaussian's closed form.
        tolerance = 1e-12 if law["power"] <= 2 else 3e-3
        assert_allclose(ptweedie(case["q"], **law), case["ptweedie"], tolerance)
        assert_allclose(qtweedie(case["p"], **law), case["qtweedie"], tolerance)


@pytest.mark.parametrize("p", [2.5, 4])
@mp.workdps(20)
def test_the_inverse_of_the_laplace_transform(p):
    def transform(s):
        power, phi = mp.mpf(p), mp.mpf(0.7)
        tilted = (1 + s * phi * (power - 1) * 2 ** (power - 1)) ** ((2 - power) / (1 - power))
        return mp.exp(2 ** (2 - power) / (phi * (2 - power)) * (tilted - 1)) / s

    exact = [float(mp.invertlaplace(transform, q, method="dehoog")) for q in (0.2, 6)]
    assert_allclose(ptweedie([0.2, 6], mu=2, phi=0.7, power=p), exact, 1e-12)


def test_the_aic_recorded_from_cran(recorded):
    for case in recorded("cran_tweedie")["fits"]:
        table, family = {name: case[name] for name in "xyw"}, E.tweedie(case["power"][0], 0)
        fit = E.glm("y ~ x", family, table, "w", control={"epsilon": 1e-14, "maxit": 100})
        found = [E.AICtweedie(fit, verbose=False), E.AICtweedie(fit, 0.8, 3, False)]
        assert_allclose(found, case["AIC"] + case["given"], 1e-7)


def test_the_aic_of_familiar_powers_and_its_warnings(yarn):
    counts = E.glm("cycles ~ x1", E.tweedie(1, 0), yarn)
    assert_allclose(E.AICtweedie(counts, 1), E.glm("cycles ~ x1", E.poisson, yarn).aic)
    assert_allclose(E.AICtweedie(E.lm("cycles ~ x1", yarn)), E.lm("cycles ~ x1", yarn).aic)
    with pytest.warns(E.EqlWarning, match="dispersion=1"):
        assert E.AICtweedie(counts) == np.inf
    with pytest.warns(E.EqlWarning, match="repeat its row"):
        E.AICtweedie(E.glm("cycles ~ x1", E.tweedie(2, 0), yarn, "x2 + 2"))
    with pytest.raises(E.InputError, match="only a mean and a variance"):
        E.AICtweedie(E.glm("cycles ~ x1", E.quasipoisson, yarn))
