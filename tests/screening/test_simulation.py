"""Simulated critical values and detection rates, against Auer (2010) recomputed and against exact values."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats

from eqlpy import InputError, auer, critical_values, detection_rates, tabled_critical_values
from eqlpy.replicate.published import read_claims

REFERENCE = Path(__file__).parents[2] / "r_reference"
QUANTILES = pd.read_csv(REFERENCE / "auer_quantiles.csv", dtype={"table": str}).replace("local", "pointwise")
RATES = pd.read_csv(REFERENCE / "auer_simulations.csv", dtype={"table": str})
CELL = ["table", "n_location", "n_dispersion"]
HARD = {"A": 0.5, "B": 1, "C": 2, "AB": 0.5}


def test_the_shipped_tables_are_the_published_ones_but_for_one_row():
    shipped = tabled_critical_values().groupby(CELL)
    printed = {
        (claim.place.removeprefix("table "), *claim.given["model"]): claim
        for claim in read_claims()
        if claim.recipe == "limits"
    }
    assert len(shipped) == 105
    for cell, rows in shipped:
        claim = printed[cell]
        assert all((rows[name] == claim.given[name]).all() for name in ("runs", "submodel", "scope"))
        expected = claim.right if cell[:2] == ("C.3", 6) else claim.published
        assert rows.limit.tolist() == pytest.approx([float(value) for value in expected], abs=0.051)


@pytest.mark.parametrize(
    "cell",
    [
        ("4.2", 0, 0),
        ("4.2", 5, 2),
        ("4.3", 3, 1),
        ("C.1", 3, 1),
        ("C.2", 6, 1),
        ("C.2", 2, 2),
        ("C.3", 5, 0),
        ("C.3", 1, 2),
    ],
    ids=str,
)
def test_critical_values_agree_with_the_recomputed_tables(cell):
    rows = QUANTILES.groupby(CELL).get_group(cell)
    first = rows.iloc[0]
    found = critical_values(first.runs, *cell[1:], first.added_effect, scope=first.scope, seed=1)
    error = found["Std. Error"] * np.sqrt(1 + 2000 / 10_000)  # the reference has 10,000 samples
    assert (np.abs(found.limit - rows.recomputed.to_numpy()) < 3.5 * error).all()
    assert (error < 0.04 * found.limit).all()


def test_an_exact_critical_value_and_the_honesty_of_its_error():
    exact = 16 * np.log1p(stats.f.ppf(0.9, 1, 11) / 11)
    runs = pd.concat(critical_values(16, 3, level=0.9, scope="pointwise", seed=seed) for seed in range(60))
    scores = (runs.limit - exact) / runs["Std. Error"]
    assert abs(scores.mean()) < 3 / np.sqrt(60)
    assert 0.7 < scores.std() < 1.3


def test_limits_from_the_current_model_depend_on_its_columns(welding):
    on_a, on_d = (critical_values(16, 6, [k], level=0.8, n_samples=500, seed=1).limit[0.8] for k in "AD")
    assert (on_a, on_d) == pytest.approx((14, 34), rel=0.1)
    found = auer("Strength ~ .", welding, critical="model", last_step=2, seed=4)
    model = {"location": "Drying + Material", "submodel": "dispersion", "candidates": "main"}
    assert found.steps.limit.iloc[-1] == critical_values(welding.iloc[:, :9], **model, seed=4).limit[0.95]


@pytest.mark.parametrize(
    ("key", "location", "dispersion", "settings", "column"),
    [
        (("4.7", "LM1", "DM0", "PSE"), HARD, {}, {"method": "lenth"}, "recomputed_pct"),
        (("4.7", "LM1", "DM2", "ASE"), HARD, {"A": 1, "B": -2}, {"method": "dong"}, "recomputed_pct"),
        (("4.7", "LM1", "DM1", "DD_step1"), HARD, {"A": 0.5, "B": 1}, {"last_step": 1}, "recomputed_pct"),
        (
            ("4.10", "LM1", "DM2", "DD_steps1to3"),
            {"A": 2, "B": 1, "AB": 1},
            {"A": -1},
            {"last_step": 3},
            "recomputed_pct",
        ),
        (
            ("4.9", "LM2", "DM1", "DD_steps1to4"),
            HARD | {"AB": -0.5},
            {"A": 0.5, "B": 1},
            {},
            "recomputed_pct",
        ),
        (
            ("4.11", "LM1", "DM2", "DD_steps1to4"),
            HARD,
            {"A": 0.5, "B": -1},
            {"step4": "liberal", "level": 0.8},
            "recomputed_liberal_pct",
        ),
    ],
)
def test_detection_rates_agree_with_the_recomputed_tables(key, location, dispersion, settings, column):
    rows = RATES.groupby(["table", "location_model", "dispersion_model", "method"]).get_group(key)
    found = detection_rates(rows.runs.iloc[0], location, dispersion, seed=1, **settings)
    for row in rows.itertuples():
        if row.effect in found.errors:
            rate = found.errors.at[row.submodel, row.effect]
        else:
            rate = getattr(found, row.submodel).rate[":".join(row.effect)]
        expected = getattr(row, column) / 100
        variance = max(expected * (1 - expected), 0.01) * (1 / 1000 + 1 / 3000)
        assert rate == pytest.approx(expected, abs=3.5 * variance**0.5), row


def test_pan_and_taams_rates_agree_with_a_separate_simulation():
    """It had 1,000 samples and our default levels, since theirs are not published."""
    expected = np.array([0.248, 0.729, 0.998, 0.294, 0.603, 0.091, 0.138])
    found = detection_rates(16, HARD, {"A": 0.5, "B": 1}, "pan_taam", seed=1)
    rates = np.append(found.location.rate[:3], found.dispersion.rate[:4])
    assert (np.abs(rates - expected) < 3.5 * np.sqrt(expected * (1 - expected) * 2 / 1000)).all()


@pytest.mark.parametrize("method", ["box_meyer", "bergman_hynen"])
def test_tests_of_dispersion_hold_their_level_in_any_orthogonal_design(plackett_burman, method):
    settings = {"location": ["A", "B"], "scope": "pointwise", "level": 0.9}
    found = detection_rates(
        plackett_burman, {"A": 3}, None, method, n_samples=4000, seed=2, settings=settings
    )
    assert found.errors.at["dispersion", "mean_false"] == pytest.approx(0.1, abs=0.01)


def test_workers_change_nothing():
    def both(n_jobs):
        shared = {"n_samples": 1100, "seed": 3, "n_jobs": n_jobs}
        return critical_values(16, 1, 1, **shared), detection_rates(8, {"A": 4}, last_step=2, **shared)

    alone, processes = both(1), both(2)
    with parallel_config("threading"):
        threads = both(3)
    for limits, rates in (processes, threads):
        assert limits.equals(alone[0])
        assert rates.location.equals(alone[1].location)
        assert str(pickle.loads(pickle.dumps(rates))) == str(alone[1])
    assert not critical_values(16).equals(critical_values(16))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: critical_values(12), "pass the table"),
        (lambda: critical_values(8, 7), "leaves no location effect"),
        (lambda: critical_values(8, 6), "leaves no location effect"),
        (lambda: critical_values(8, 7, 0, "dispersion"), "leaves no dispersion effect"),
        (lambda: critical_values(64, 0, 5, "dispersion"), "at most 5"),
        (lambda: critical_values(16, 0, 1, gamma=50), "log variance"),
        (lambda: critical_values(16, n_samples=20), "too few"),
        (lambda: critical_values(16, level=[]), "at least one"),
        (lambda: detection_rates(16, {"E": 1}), "not an effect of the factors A, B, C, D"),
        (lambda: detection_rates(16, ["A"]), "dict of coefficients"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(InputError, match=message):
        call()
