"""The batched fits, against dglm and against a search that shares nothing with them."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from eqlpy import dglm
from eqlpy.screening import fits
from eqlpy.screening.backward import t_ratios
from eqlpy.screening.contrasts import build_contrasts, full_factorial
from eqlpy.screening.fits import ModelSet, fit_models

MODELS = [
    ([], []),
    ([0, 1], []),
    ([], [2]),
    ([0, 1, 5], [0]),
    ([0, 3], [1, 2]),
    ([0, 2], [0, 1, 5]),
    ([0], [0, 1, 2, 3]),
]


def fit(columns, y, location, dispersion):
    request = ModelSet(np.atleast_2d(y), np.array([location], dtype=int), np.array([dispersion], dtype=int))
    found = fit_models(columns, [request])[0]
    return found.deviance[0], found.diverged[0]


def by_dglm(columns, y, location, dispersion, method):
    data = pd.DataFrame(columns).add_prefix("x").assign(y=y)
    mean, spread = (" + ".join(["1", *(f"x{j}" for j in model)]) for model in (location, dispersion))
    return dglm(f"y ~ {mean}", f"~ {spread}", data=data, method=method)


@pytest.mark.parametrize(("location", "dispersion"), MODELS)
def test_against_dglm(location, dispersion, dispersion_t):
    columns = full_factorial(32).columns
    y = 3 * columns[:, 0] + np.random.default_rng(1).normal(size=(3, 32)) * np.exp(columns[:, 1] / 2)
    deviance, diverged = fit(columns, y, location, dispersion)
    assert not diverged.any()
    assert deviance == pytest.approx(
        [by_dglm(columns, r, location, dispersion, "ml").m2loglik for r in y], abs=1e-7
    )
    marks = [np.isin(range(31), model)[None] for model in (location, dispersion)]
    ratios, restricted = (
        t_ratios(columns, *marks, y[:1]),
        by_dglm(columns, y[0], location, dispersion, "reml"),
    )
    assert ratios.location[0, location] == pytest.approx(
        restricted.summary().coefficients.iloc[1:, 2], abs=1e-5
    )
    assert ratios.dispersion[0, dispersion] == pytest.approx(dispersion_t(restricted), abs=1e-5)


def test_a_design_that_is_not_regular(plackett_burman):
    columns = build_contrasts(list(plackett_burman), plackett_burman.to_numpy(float)).columns
    y = np.random.default_rng(2).normal(size=12)
    assert fit(columns, y, [0], [1, 2])[0] == pytest.approx(
        by_dglm(columns, y, [0], [1, 2], "ml").m2loglik, abs=1e-7
    )


def test_the_least_of_several_minima_is_found():
    """With six location effects in 16 runs, the likelihood often has a mode on each side of zero."""
    columns = full_factorial(16).columns
    x, grid = np.column_stack([np.ones(16), columns[:, :6]]), np.linspace(-11, 11, 45)

    def profile(gamma, y):
        root = np.exp(-gamma * columns[:, 14] / 2)
        return 16 * np.log(
            2 * np.pi * np.e * np.linalg.lstsq(x * root[:, None], y * root, rcond=None)[1][0] / 16
        )

    samples, expected, modes = np.random.default_rng(3).normal(size=(40, 16)), [], 0
    for y in samples:
        values = np.array([profile(gamma, y) for gamma in grid])
        dips = grid[1:-1][(values[1:-1] < values[2:]) & (values[1:-1] < values[:-2])]
        expected.append(
            min(optimize.minimize_scalar(profile, (g - 0.5, g, g + 0.5), args=(y,)).fun for g in dips)
        )
        modes += len(dips)
    assert modes > 50
    assert fit(columns, samples, range(6), [14])[0] == pytest.approx(expected, abs=1e-6)


def test_a_start_on_the_ridge_between_two_minima():
    """Here S = 16 (0.01 cosh γ + 1 / cosh γ), which is stationary at 0 and least at 16 × 0.2."""
    columns = full_factorial(16).columns
    deviance, diverged = fit(columns, columns[:, 0] + 0.1 * columns[:, 2], [], [0])
    assert deviance == pytest.approx(16 * np.log(2 * np.pi * np.e * 0.2), abs=1e-7)
    assert not diverged


def test_divergence_is_flagged(welding):
    columns, y = welding.to_numpy(float)[:, :9], welding.Strength.to_numpy()
    drying, material, method, preheating = 1, 2, 7, 8
    assert fit(columns, y, [drying, material], [material, method])[1]
    assert not fit(columns, y, [drying, material], [material, preheating])[1]


def test_a_model_that_fits_half_of_any_data_is_not_tested():
    columns, y = full_factorial(8).columns, np.random.default_rng(4).normal(size=8)
    assert np.isnan(fit(columns, y, [0, 1, 3], [2])[0])  # A, B and A:B saturate each level of C
    assert np.isfinite(fit(columns, y, [0, 1, 3], [0])[0])


def test_the_cut_into_batches_changes_nothing(monkeypatch):
    columns, y = full_factorial(16).columns, np.random.default_rng(5).normal(size=(30, 16))
    requests = [ModelSet(y[i:], np.array([[0], [4], [i]]), np.array([[1], [2], [3]])) for i in (0, 9)]
    requests.insert(1, ModelSet(y, np.array([[0, 1]]), np.array([[1, 2]])))
    whole = fit_models(columns, requests)
    monkeypatch.setattr(fits, "_BATCH_NUMBERS", 900)
    for a, b in zip(whole, fit_models(columns, requests), strict=True):
        np.testing.assert_allclose(a.deviance, b.deviance, rtol=1e-12)
