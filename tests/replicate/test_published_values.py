"""Every check. Those that take a simulation are judged by a recording of it, and a few are run."""

import dataclasses
import math
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from eqlpy import AssumptionWarning, FitError, detection_rates
from eqlpy.replicate import auer
from eqlpy.replicate.published import DATA, Simulated, last_place, miss, read_claims
from eqlpy.replicate.report import summary_text, tally
from eqlpy.replicate.run import RECIPES, run_checks
from tests.replicate.simulated import recorded

CLAIMS, SAMPLE = read_claims(), read_claims(full=False)
SIMULATED = [claim for claim in CLAIMS if claim.samples]
SAMPLED_POOLS = [claim for claim in SAMPLE if claim.rows]


@pytest.fixture(scope="module")
def checks():
    with warnings.catch_warnings():
        warnings.simplefilter("error", AssumptionWarning)  # a replication prints none
        return run_checks([claim for claim in CLAIMS if not claim.samples]) + recorded(SIMULATED)


def test_nothing_fails(checks):
    assert {check.verdict for check in checks} == {"reproduced", "erratum", "not reproducible"}, summary_text(
        checks
    )
    assert all(check.counts == bool(check.computed) for check in checks)


def test_the_manual_has_todays_counts(checks):
    manual = (Path(__file__).parents[2] / "docs" / "replication.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (.+?) \| .+? \| (\d+) \| (\d+) \| (\d+) \| (\d+) \|$", manual, re.MULTILINE)
    counts = tally(checks).drop(columns="failed").astype(str)
    assert sorted(rows) == sorted(counts.itertuples(name=None))


def test_an_erratum_misses_the_printed_values_and_meets_the_right_ones(checks):
    for check in [check for check in checks if check.claim.erratum]:
        claim = check.claim
        assert check.verdict == "erratum", claim.quantity
        accused = [
            row for row in zip(check.computed, claim.published, claim.right, strict=True) if row[2] != "="
        ]
        assert all(miss(value, right, claim.right_samples) <= 1 for value, _, right in accused)
        # Nor does the loosest allowance that the author gets anywhere excuse it.
        met = sum(miss(value, printed, claim.samples, tolerance=1e-4) <= 1 for value, printed, _ in accused)
        assert met <= len(accused) // 10, (claim.source, claim.quantity)


def wrong_values(claim, i, value):
    """The least errors that a check must see, and some gross ones. No size is taken from `miss`."""
    if isinstance(value, str):
        return ["other"]
    gross = [1e9, math.inf, math.nan] * (i == 0)
    if isinstance(value, Simulated):
        if claim.recipe == "limits":
            near = [0.75 * value.value, 1.25 * value.value]
        elif claim.rows:
            near = [0, (3 if claim in SAMPLED_POOLS else 2) * value.value]  # the sample has fewer finds
        else:
            near = [value.value + side * (15 if value.value > 2 else 3) for side in (-1, 1)]
        return [value._replace(value=number) for number in near + gross]
    target = claim.right[i] if claim.right and claim.right[i] != "=" else claim.published[i]
    if target.startswith("<"):
        return [2 * float(target[1:]), *gross]
    step = 1.01 * (claim.rounded_to or 10.0 ** last_place(target)) + 2.1 * claim.tolerance * abs(value)
    return [value - step, value + step, *gross]


def test_every_check_fails_when_any_computed_value_is_perturbed(checks):
    counted = [check for check in checks + recorded(SAMPLED_POOLS) if check.counts]
    assert len(counted) > 350
    for check in counted:
        for i, value in enumerate(check.computed):
            for wrong in wrong_values(check.claim, i, value):
                computed = (*check.computed[:i], wrong, *check.computed[i + 1 :])
                verdict = dataclasses.replace(check, computed=computed).verdict
                assert verdict == "failed", (check.claim.source, check.claim.quantity, i, wrong)


def test_a_procedure_that_detects_nothing_fails_every_claim_of_auers(monkeypatch):
    def no_finds(runs, mean, log_variance, **_):
        real = detection_rates(runs, mean, log_variance, "lenth", n_samples=100, seed=1)
        tables = {name: getattr(real, name).assign(rate=0.0) for name in ("location", "dispersion")}
        return dataclasses.replace(real, **tables, errors=real.errors.fillna(0) * 0)

    def no_differences(*_, level, **__):
        return pd.DataFrame({"limit": 0.0, "Std. Error": 0.0}, level)

    monkeypatch.setattr(auer, "detection_rates", no_finds)
    monkeypatch.setattr(auer, "critical_values", no_differences)
    checks = run_checks([c for c in CLAIMS if c.work == "Auer (2010)" and c.recipe] + SAMPLED_POOLS)
    assert [check.claim.quantity for check in checks if check.verdict != "failed" or check.error] == []
    pools = [check for check in checks if check.claim.rows]
    assert len(pools) == 16
    assert all(min(check.misses) > 1 for check in pools)


def test_a_pool_averages_its_rows_without_their_errata():
    pools = {(claim.place, claim.topic.split(": ")[1]): claim for claim in CLAIMS if claim.rows}
    step_one = pools["table 4.7", "deviance differences, step 1"]
    any_false = [4.1, 2.0, 0.5, 0.4, 0.4, 0.2, 0.1, 0.0, 0.1]
    single = [4.2 / 15, 2.2 / 15, 0.5 / 15, 0.4 / 11, 0.4 / 11, 0.2 / 11, 0.1 / 11, 0, 0.1 / 11]
    assert step_one.published == (f"{np.mean(any_false):.3f}", f"{np.mean(single):.3f}")
    without_slip = [0.47, 0.49, 0.44, 0.48, 0.53, 0.44, 0.59, 0.48, 0.46, 0.51]
    assert (
        pools["table 4.10", "deviance differences, steps 1 to 4"].published[0]
        == f"{np.mean(without_slip):.3f}"
    )


def test_a_row_that_stops_fails_its_pool(monkeypatch):
    def broken(**_):
        raise FitError("No fit.")

    monkeypatch.setitem(RECIPES, "rates", broken)
    (check,) = run_checks(SAMPLED_POOLS[:1])
    assert (check.verdict, "No fit." in check.reason) == ("failed", True)


@pytest.mark.parametrize("log_variance", [(0, 0), (1, -2)])
def test_the_spread_of_a_mean_false_rate(log_variance):
    """Against the false finds of Lenth's method, counted sample by sample."""
    columns = linalg.hadamard(16)[:, 1:]
    y = np.random.default_rng(1).normal(0, np.exp(columns[:, :2] @ log_variance / 2), (40_000, 16))
    sizes = np.abs(y @ columns)
    small = np.ma.masked_greater(sizes, 3.75 * np.median(sizes, axis=1, keepdims=True))
    shares = (sizes > 5.2187 * 1.5 * np.ma.median(small, axis=1, keepdims=True).data).mean(axis=1)
    found = auer._mean_percent(shares.mean(), 15, np.mean(shares > 0))
    assert found.spread == pytest.approx(100 * shares.std(), rel=0.15)


def test_the_file_is_whole():
    assert {claim.recipe for claim in CLAIMS} == {"", *RECIPES}
    used = {text for claim in CLAIMS for text in (claim.erratum, claim.unpublished, claim.note)}
    reasons = tomllib.loads(DATA.read_text(encoding="utf-8"))["reasons"]
    assert [name for name, text in reasons.items() if " ".join(text.split()) not in used] == []
    assert len({(claim.source, claim.topic, claim.quantity) for claim in CLAIMS}) == len(CLAIMS)
    assert all(claim.note for claim in CLAIMS if claim.tolerance)
    assert {claim.source for claim in SAMPLE} == {claim.source for claim in CLAIMS}
    assert all(claim.samples for claim in CLAIMS if claim not in SAMPLE)


def test_quick_simulations_whatever_the_workers():
    quick = [
        claim
        for claim in SAMPLE
        if claim.given.get("model") in ([0, 0], [6, 0]) or claim.place == "table 4.7"
    ]
    alone = run_checks(quick)
    assert "failed" not in {check.verdict for check in alone}, summary_text(alone)
    assert sum(check.verdict == "erratum" for check in alone) == 5
    for live, kept in zip(alone, recorded(quick), strict=True):
        assert np.array(live.computed) == pytest.approx(np.array(kept.computed), rel=1e-3)
    assert run_checks(quick[:3], n_jobs=2) == alone[:3]


def test_the_error_of_a_single_contrasts_quantile():
    """Without dispersion effects, a difference is n log(1 + F / df)."""
    law, found = stats.f(1, 27), auer.limits(32, [3, 0], "location", scope="pointwise")
    for level in (0.8, 0.9, 0.95):
        f = law.ppf(level)
        exact = (level * (1 - level)) ** 0.5 / law.pdf(f) * 32 / (27 + f)
        assert found[f"{level:.0%}"].spread == pytest.approx(exact, rel=0.1)
