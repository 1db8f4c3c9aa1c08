"""Every published value that needs no simulation, and some that do."""

import dataclasses
import tomllib
import warnings
from decimal import Decimal

import pytest
from scipy import stats

from eqlpy import AssumptionWarning
from eqlpy.replicate import auer
from eqlpy.replicate.published import DATA, read_claims
from eqlpy.replicate.report import summary_text
from eqlpy.replicate.run import RECIPES, run_checks

CLAIMS = read_claims()


@pytest.fixture(scope="module")
def checks():
    with warnings.catch_warnings():
        warnings.simplefilter("error", AssumptionWarning)  # a replication prints none
        return run_checks([claim for claim in CLAIMS if not claim.samples])


def test_nothing_fails(checks):
    assert {check.verdict for check in checks} == {"reproduced", "erratum", "not reproducible"}, summary_text(
        checks
    )
    assert {check.verdict for check in checks if check.claim.work == "Schalk (2016)"} == {"not reproducible"}


def test_no_erratum_agrees_with_the_printed_value(checks):
    for check in checks:
        if check.verdict == "erratum":
            plain = dataclasses.replace(check.claim, right=(), erratum="")
            assert dataclasses.replace(check, claim=plain).verdict == "failed", plain


def changed(text, tolerance):
    """Two units more in the last digit, beyond the allowance."""
    if text.startswith("<") or "," in text or text.isalpha():
        return "<0" if text.startswith("<") else "other"
    value = Decimal(text)
    return str(
        value + (2 * Decimal(1).scaleb(value.as_tuple().exponent) + 3 * abs(value) * Decimal(tolerance))
    )


def test_every_single_value_counts(checks):
    for check in checks:
        claim = check.claim
        if check.verdict != "not reproducible":
            name = "right" if claim.right else "published"
            values = getattr(claim, name)
            for i in [i for i, text in enumerate(values) if text != "="]:
                other = (*values[:i], changed(values[i], claim.tolerance), *values[i + 1 :])
                wrong = dataclasses.replace(check, claim=dataclasses.replace(claim, **{name: other}))
                assert (wrong.verdict, wrong.worst) == ("failed", i), (claim.source, claim.quantity)


def test_the_file_is_whole():
    assert {claim.recipe for claim in CLAIMS} == {"", *RECIPES}
    used = {text for claim in CLAIMS for text in (claim.erratum, claim.unpublished, claim.note)}
    reasons = tomllib.loads(DATA.read_text(encoding="utf-8"))["reasons"]
    assert [name for name, text in reasons.items() if " ".join(text.split()) not in used] == []
    assert len({(claim.source, claim.topic, claim.quantity) for claim in CLAIMS}) == len(CLAIMS)
    assert all(claim.note for claim in CLAIMS if claim.tolerance)
    sample = read_claims(full=False)
    assert {claim.source for claim in sample} == {claim.source for claim in CLAIMS}
    assert all(claim.samples for claim in CLAIMS if claim not in sample)


def test_quick_simulations_whatever_the_workers():
    quick = [
        claim
        for claim in read_claims(full=False)
        if claim.given.get("model") in ([0, 0], [6, 0]) or claim.place == "table 4.7"
    ]
    alone = run_checks(quick)
    assert "failed" not in {check.verdict for check in alone}, summary_text(alone)
    assert sum(check.verdict == "erratum" for check in alone) == 5
    assert run_checks(quick[:3], n_jobs=2) == alone[:3]


def test_the_error_of_a_single_contrasts_quantile():
    """Without dispersion effects, a difference is n log(1 + F / df)."""
    law, found = stats.f(1, 27), auer.limits(32, [3, 0], "location", scope="pointwise")
    for level in (0.8, 0.9, 0.95):
        f = law.ppf(level)
        exact = (level * (1 - level)) ** 0.5 / law.pdf(f) * 32 / (27 + f)
        assert found[f"{level:.0%}"].spread == pytest.approx(exact, rel=0.1)
