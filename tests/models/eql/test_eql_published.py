"""eql against the numbers recorded from CRAN's EQL, and exact maxima. tests/replicate has the thesis's numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import datasets, eql

YARN = "cycles ~ x1 + x2 + x3"
N_CASES = 11


@pytest.mark.filterwarnings("ignore:The maximum lies on the edge", "ignore:R's iteration did not converge")
@pytest.mark.parametrize(
    ("method", "run", "tolerance"), [("newton", "converged", 1e-5), ("glm.fit", "default", 1e-6)]
)
@pytest.mark.parametrize("number", range(N_CASES))
def test_recorded_cases(recorded, number, method, run, tolerance):
    cases = recorded("cran_eql")["eql"]
    assert len(cases) == N_CASES
    case = cases[number]
    family = getattr(E, case["family"])(*filter(None, [case["link"]]))
    data = datasets.load(case["data"])
    e = eql(case["formula"], case["param_space"], family, data=data, method=method, **(case["args"] or {}))
    expected = case[run]
    assert_allclose(e.eql, expected["eql"], rtol=0, atol=tolerance)
    assert e.eql_max == pytest.approx(expected["eql_max"], abs=tolerance)
    assert e.param_max.iloc[0].to_dict() == pytest.approx(expected["param_max"], abs=1e-12)
    assert e.model.coefficients.to_dict() == pytest.approx(expected["coefficients"], abs=tolerance)
    assert e.model.summary().dispersion == pytest.approx(expected["dispersion"], rel=tolerance)
    assert list(e.is_smoothed) == case["default"]["is_smoothed"]
    for name, values in case["default"]["param"].items():
        assert_allclose(e.param[name], values, atol=1e-12)


@pytest.mark.filterwarnings("ignore:R's iteration did not converge")
def test_recorded_shares(recorded):
    case = recorded("cran_proportions")["cases"][-1]
    grid = [np.linspace(1, 5, 9), np.linspace(1.6, 2.8, 7)]
    formula = "share_open ~ nosupport + children + hours + position + mother"
    data = datasets.load("simulated_housework")
    e = eql(formula, grid, E.extBinomialVarianceFamily(), data=data, method="glm.fit")
    assert_allclose(e.eql, case["eql"], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "point", "value"),
    [
        ("resp ~ site + variety", [1.93689, 2.41937], 150.620627),
        ("resp ~ factor(site) + factor(variety)", [1.97560, 2.38952], 168.487927),
    ],
)
def test_exact_leaf_blotch(leafblotch, formula, point, value):
    e = eql(formula, family=E.extBinomialVarianceFamily(), data=leafblotch, subset="resp > 0")
    assert_allclose(e.param_max.iloc[0], point, atol=1e-5)
    assert e.eql_max == pytest.approx(value, abs=1e-6)
    assert e.summary().familiar["admitted"].to_dict() == {"binomial": False, "Wedderburn": True}


def test_a_second_peak_is_named():
    model = {
        "family": E.extBinomialVarianceFamily(),
        "data": datasets.load("leafblotch"),
        "subset": "resp > 0",
    }
    formula = "resp ~ factor(site) + factor(variety)"
    near = eql(formula, **model)
    (note,) = near.notes
    assert "higher peak of 176.47" in note
    assert "k = 2.45, l = 7.23" in note
    with pytest.warns(E.EqlWarning, match="l = 7.23 is extreme"):
        far = eql(formula, {"k": [2.35, 2.45, 2.55], "l": np.linspace(6.23, 8.23, 3)}, **model)
    assert far.eql_max == pytest.approx(176.472, abs=2e-3)
    assert far.eql_max > near.eql_max
    assert not eql(YARN, data=datasets.load("yarn")).notes
