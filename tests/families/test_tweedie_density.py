"""dtweedie against mpmath and closed forms."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from eqlpy import InputError, dtweedie


def poisson_gamma(y, mu, phi, p):
    """Sum Poisson probabilities times gamma densities, outward from the largest term."""
    rate, shape, scale = mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1)
    slope = mp.log(rate) + shape * mp.log(y / scale)

    def term(j):
        return j * slope - mp.loggamma(j + 1) - mp.loggamma(j * shape)

    centre = max(int(y ** (2 - p) / (phi * (2 - p))), 1)
    top, total = term(centre), mp.mpf(0)
    for j, step in ((centre, 1), (centre - 1, -1)):
        while j > 0 and (part := mp.exp(term(j) - top)) > 1e-14:
            total, j = total + part, j + step
    return top + mp.log(total / y) - rate - y / scale


def stable_series(y, mu, phi, p):
    """Sum the alternating series (Jørgensen 1997, section 4.2), with the digits that it cancels to spare."""
    lost = y ** (2 - p) / (phi * (p - 2))
    with mp.workdps(30 + int(lost)):
        alpha = (p - 2) / (p - 1)
        x = (p - 1) ** alpha * phi ** (alpha - 1) / ((p - 2) * y**alpha)
        total, k, size = 0, 0, 1
        while k < lost or size > abs(total) * 1e-16:
            k += 1
            size = mp.gamma(1 + alpha * k) * x**k / mp.factorial(k)
            total -= (-1) ** k * size * mp.sinpi(k * alpha)
        return mp.log(total / (mp.pi * y)) + (y * mu ** (1 - p) / (1 - p) - mu ** (2 - p) / (2 - p)) / phi


def inversion(y, mu, phi, p):
    """Invert the characteristic function of the member whose mean is y, and tilt that to mu."""
    xi, alpha = phi * y ** (p - 2), (p - 2) / (p - 1)

    def wave(s):
        t = 1j * s / mp.sqrt(xi)
        return mp.exp(((1 - (p - 1) * xi * t) ** alpha - 1) / (xi * (2 - p)) - t).real

    area = mp.quad(wave, [0, 3, 7, 15, 40], method="gauss-legendre", maxdegree=4)
    tilt = y * (mu ** (1 - p) - y ** (1 - p)) / (1 - p) - (mu ** (2 - p) - y ** (2 - p)) / (2 - p)
    return mp.log(area / (mp.pi * y * mp.sqrt(xi))) + tilt / phi


@mp.workdps(40)
def exact(*arguments):
    y, mu, phi, p = map(mp.mpf, arguments)
    xi = phi * y ** (p - 2)
    narrow = xi * abs(p - 2) < (p - 1) / 3000 if p < 2 else xi * max(p - 2, 1) < 0.01
    return float((inversion if narrow else poisson_gamma if p < 2 else stable_series)(y, mu, phi, p))


@pytest.mark.parametrize("p", [1.01, 1.1, 1.5, 1.9, 1.99, 2.15, 2.5, 3.7, 6])
def test_against_mpmath(p):
    phi, y = (each.ravel() for each in np.meshgrid([1e-4, 3e-3, 0.07, 1, 8, 100], [0.03, 0.9, 25]))
    mu = y * np.resize([1, 1.02, 0.5, 3, 0.99], len(y))
    truth = [exact(*point, p) for point in zip(y, mu, phi, strict=True)]
    assert_allclose(dtweedie(y, mu=mu, phi=phi, power=p, log=True), truth, rtol=1e-13, atol=1e-10)


@pytest.mark.parametrize(
    ("phi", "p"), [(1e-3, 1.00001), (0.3, 1.0001), (1e-9, 1.5), (1e-9, 4), (1e12, 2.3), (0.1, 20), (1e9, 100)]
)
def test_far_corners(phi, p):
    assert dtweedie(1, mu=1, phi=phi, power=p, log=True) == pytest.approx(exact(1, 1, phi, p), 1e-11, 1e-10)


@pytest.mark.parametrize("phi", [1e-4, 0.2, 100])
@pytest.mark.parametrize("nudge", [-1e-12, -4e-16, 0, 4e-16, 1e-12])
def test_through_gamma_and_inverse_gaussian(phi, nudge):
    y = np.array([0.01, 1.9, 2, 30])
    for p, law in (
        (2, scipy.stats.gamma(1 / phi, scale=2 * phi)),
        (3, scipy.stats.invgauss(2 * phi, scale=1 / phi)),
    ):
        ours = dtweedie(y, mu=2, phi=phi, power=p + nudge, log=True)
        assert_allclose(ours, law.logpdf(y), rtol=1e-10, atol=1e-9)


def test_normal_and_poisson():
    y = np.array([-1, 0, 0.5, 0.7, 3])
    assert_allclose(dtweedie(y, mu=-1, phi=4, power=0), scipy.stats.norm.pdf(y, -1, 2))
    assert_allclose(dtweedie(y, mu=2, phi=0.5, power=1), scipy.stats.poisson.pmf(2 * y, 4))


@given(st.floats(1.02, 8).filter(lambda p: abs(p - 2) > 0.01), st.floats(-4, 0))
def test_mass_mean_and_variance(p, log_phi):
    phi, (log_y, step) = np.exp(log_phi), np.linspace(-300, 7, 40_000, retstep=True)
    y = np.exp(log_y)
    mass = dtweedie(y, mu=1, phi=phi, power=p) * y * step
    assert_allclose([mass @ y, mass @ y**2], [1, 1 + phi], rtol=1e-9)
    if not 1.9 < p < 2:  # there, some mass lies below these y
        assert mass.sum() + dtweedie(0, mu=1, phi=phi, power=p) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("p", [1.01, 1.2, 1.7, 1.9999, 2.0001, 2.6, 6, 40])
def test_many_points_give_what_a_few_do(p):
    phi = np.exp(np.random.default_rng(0).uniform(-10, 6, 40_000))
    few = [dtweedie(1, mu=1, phi=part, power=p, log=True) for part in phi[:400].reshape(20, 20)]
    assert_allclose(
        dtweedie(1, mu=1, phi=phi, power=p, log=True)[:400], np.ravel(few), rtol=1e-12, atol=1e-11
    )


@pytest.mark.parametrize("p", [1.3, 2, 2.5, 3, 4])
@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_the_unit(p, unit):
    y = np.array([0.2, 1, 9])
    scaled = dtweedie(y * unit, mu=2 * unit, phi=0.5 * unit ** (2 - p), power=p, log=True)
    assert_allclose(scaled + np.log(unit), dtweedie(y, mu=2, phi=0.5, power=p, log=True), atol=1e-10)


def test_edges_shapes_and_labels():
    y = pd.Series([-1, 0, np.nan, np.inf], list("abca"))
    expected = pd.Series([0, np.exp(-4), np.nan, 0], y.index)
    pd.testing.assert_series_equal(dtweedie(y, mu=4, phi=1, power=1.5), expected)
    assert dtweedie(0, mu=1, phi=1, power=2) == dtweedie(0, mu=1, phi=1, power=3.5) == 0
    assert dtweedie([[1], [2]], mu=[1, 2, 3], phi=1, power=2.5).shape == (2, 3)
    assert dtweedie([], mu=1, phi=1, power=1.5).shape == (0,)
    assert dtweedie(1, mu=1e200, phi=1, power=6, log=True) == pytest.approx(exact(1, 1e200, 1, 6))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"power": 0.5}, "No distribution"),
        ({"power": 101}, "from 1 to 100"),
        ({"power": [1.5, 2]}, "one finite number"),
        ({"mu": [1, 0]}, "mu must be positive"),
        ({"phi": np.inf}, "phi must be positive and finite"),
        ({"mu": [1, 2, 3]}, "equally many"),
        ({"log": "yes"}, "True or False"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        dtweedie([1, 2], **{"mu": 1, "phi": 1, "power": 1.5} | change)
