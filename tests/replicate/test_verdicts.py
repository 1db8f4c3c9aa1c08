"""The rules by which a computed value is judged."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eqlpy.replicate.published import Check, Claim, Simulated, miss


def claim(published, right="", **fields):
    values, fields = tuple(published.split()), {"recipe": "any"} | fields
    return Claim("Work", "Topic", "place", "quantity", values, values, right=tuple(right.split()), **fields)


@given(st.floats(-1e5, 1e5), st.sampled_from([".0f", ".2f", ".6f", ".3e"]))
def test_a_value_matches_its_own_rounding_and_no_neighbour(value, form):
    printed = format(value, form)
    unit = 10.0 ** (int(printed.partition("e")[2] or 0) - int(form[1]))
    if unit > 1e-300:
        assert miss(value, printed) <= 1
        assert miss(float(printed) + 0.7 * unit, printed) > 1
        assert miss(float(printed) - 0.7 * unit, printed) > 1


@pytest.mark.parametrize(
    ("value", "printed", "settings", "matches"),
    [
        (2.51, "2.5", {}, True),
        (2.51, "2.50", {}, False),
        (5.08, "5.0", {"truncated": True}, True),
        (4.98, "5.0", {"truncated": True}, False),
        (-5.08, "-5.0", {"truncated": True}, True),
        (100.09, "100.000", {"tolerance": 1e-3}, True),
        (100.11, "100.000", {"tolerance": 1e-3}, False),
        (3.37, "3.35", {"rounded_to": 0.05}, True),
        (3.38, "3.35", {"rounded_to": 0.05}, False),
        (1e-17, "<2.2e-16", {}, True),
        (1e-15, "<2.2e-16", {}, False),
        ("6,47", "6,47", {}, True),
        ("47,6", "6,47", {}, False),
        (math.nan, "1", {}, False),
        (math.nan, "<1", {}, False),
        (math.inf, "1", {}, False),
        # The errors 0.3 and 4 / √100 make 0.5, four of which are allowed.
        (Simulated(12.0, 0.3, 4), "10.0", {"samples": 100}, True),
        (Simulated(12.1, 0.3, 4), "10.0", {"samples": 100}, False),
        (Simulated(12.0, 0.3, 4), "10.0", {}, False),
        (Simulated(12.0, math.inf, 4), "10.0", {}, False),
    ],
)
def test_precision(value, printed, settings, matches):
    assert (miss(value, printed, **settings) <= 1) is matches


@pytest.mark.parametrize(
    ("fields", "computed", "verdict"),
    [
        ({}, (1, 2), "reproduced"),
        ({}, (1, 3), "failed"),
        ({}, (1, math.nan), "failed"),
        ({"right": "= 3.0", "erratum": "why"}, (1, 3), "erratum"),
        ({"right": "= 3.0", "erratum": "why"}, (1, 2), "failed"),
        ({"right": "= 3.0", "erratum": "why"}, (1, 4), "failed"),
        ({"right": "= 3.0", "erratum": "why"}, (0, 3), "failed"),
        ({"right": "= 2.04", "erratum": "why"}, (1, 2.04), "reproduced"),  # the printed value is met too
        ({"unpublished": "why", "recipe": ""}, (), "not reproducible"),
        ({"right": "1.0 2.04", "unpublished": "why"}, (1, 2.04), "reproduced"),
        ({"right": "1.0 3.0", "unpublished": "why"}, (1, 2), "failed"),
        ({"right": "1.0 3.0", "unpublished": "why"}, (1, 3), "not reproducible"),
        ({"right": "1.0 3.0", "unpublished": "why"}, (1, 4), "failed"),
    ],
)
def test_verdicts(fields, computed, verdict):
    check = Check(claim("1.0 2.0", **fields), computed)
    assert check.verdict == verdict
    assert (check.reason == "why") is (verdict in ("erratum", "not reproducible"))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"erratum": "why"}, "needs the right value"),
        ({"right": "2"}, "needs a reason"),
        ({"right": "2 3", "erratum": "why"}, "differ in number"),
        ({"unpublished": "why"}, "any result would pass"),
        ({"recipe": ""}, "give a recipe"),
    ],
)
def test_a_claim_that_cannot_be_judged_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        claim("1", **fields)
