"""rtweedie against the distribution's Laplace transform and its integrated density."""

import numpy as np
import pytest
import scipy.integrate
import scipy.stats

from eqlpy import InputError, dtweedie, rtweedie

N = 20_000


@pytest.mark.parametrize("p", [1.01, 1.5, 1.99, 2.001, 2.3, 3, 6, 50])
@pytest.mark.parametrize("xi", [1e-6, 0.01, 0.2, 1, 30])
def test_laplace_transform(p, xi):
    y = rtweedie(N, mu=3, phi=xi * 3 ** (2 - p), power=p, seed=1) / 3
    for t in np.array([0.3, 1.5]) / np.sqrt(xi):
        log_mean = ((1 + (p - 1) * xi * t) ** ((p - 2) / (p - 1)) - 1) / (xi * (2 - p))
        ratios = np.exp(-t * y - log_mean)
        assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(N)


@pytest.mark.parametrize(
    ("p", "phi"), [(1.4, 0.05), (2, 0.5), (2.1, 2), (2.5, 0.1), (4, 0.3), (4, 5), (12, 0.02)]
)
def test_distribution_function(p, phi):
    log_y = np.linspace(-40, 8, 50_000)
    density = dtweedie(np.exp(log_y), mu=1, phi=phi, power=p) * np.exp(log_y)
    below = scipy.integrate.cumulative_trapezoid(density, log_y, initial=0)
    drawn = np.log(rtweedie(N, mu=1, phi=phi, power=p, seed=2))
    assert scipy.stats.kstest(np.interp(drawn, log_y, below), "uniform").pvalue > 0.001


@pytest.mark.parametrize("p", [0, 1, 1.5, 2, 2 + 1e-12, 4])
@pytest.mark.parametrize("phi", [1e-24, 1e-15, 0.1])
def test_moments_with_a_mean_for_each_draw(p, phi):
    mu = np.linspace(0.5, 2, N)
    residuals = (rtweedie(N, mu=mu, phi=phi, power=p, seed=3) - mu) / np.sqrt(phi * mu**p)
    assert [residuals.mean(), residuals.std()] == pytest.approx([0, 1], abs=0.04)


def test_seeds_missing_values_and_refusals():
    law = {"mu": [1, np.nan, 2], "phi": 1, "power": 2.5}
    first = rtweedie(3, **law, seed=5)
    assert np.isnan(first).tolist() == [False, True, False]
    assert np.array_equal(first, rtweedie(3, **law, seed=np.random.default_rng(5)), equal_nan=True)
    assert rtweedie(0, mu=1, phi=1, power=3).shape == (0,)
    for n, seed, message in ((2, 1, "n = 2"), (1.5, 1, "whole number"), (3, "a", "seed")):
        with pytest.raises(InputError, match=message):
            rtweedie(n, **law, seed=seed)
