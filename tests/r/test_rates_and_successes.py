"""The R scripts of rates with an exposure, and of successes and failures."""

import pytest

import eqlpy as E
from tests.models.eql.test_kinds_of_response import ONE_POINT, SHARES, D

ADJUSTED, POINT = {"data": D[::3], "zeros": "adjust", **ONE_POINT}, [[0.8], [1.3]]
PAIRS = "cbind(s, f) ~ x"
RESULTS = {
    "rate": lambda: E.eql("rate ~ x", [[1.3]], weights="t", **ADJUSTED),
    "negative binomial rate": lambda: E.eql(
        "rate ~ x", [[0.1]], E.negativeBinomialVarianceFamily(), weights="t", **ADJUSTED
    ),
    "pairs": lambda: E.eql(PAIRS, POINT, SHARES, **ADJUSTED),
    "weighted pairs": lambda: E.eql(PAIRS, POINT, SHARES, weights="t", **ADJUSTED),
    "by scoring": lambda: E.eql(PAIRS, POINT, SHARES, method="glm.fit", **ADJUSTED | {"zeros": "drop"}),
    "recoded pairs": lambda: E.eql(PAIRS, POINT, SHARES, **ADJUSTED | {"zeros": 0.01}),
    "model": lambda: E.eql(PAIRS, POINT, SHARES, **ADJUSTED).model,
    "glm": lambda: E.glm(PAIRS, SHARES.family(0.8, 1.3), D[::3], weights="t"),
    "factor": lambda: E.glm("factor(s > f) ~ x", SHARES.family(0.8, 1.3), D[::3]),
}


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize("name", RESULTS)
def test_r_agrees(r, name):
    E.assert_agrees_with_r(RESULTS[name]())
