"""Weiderer's (2004) tables as recomputed with the right forms. tests/replicate has the printed ones."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E

MODELS = {
    "patent": "Patents ~ RDS * exp(lgRD / 5)",
    "canadian_car_insurance": "Claims ~ factor(Merit) + factor(Class) + offset(log(Insured))",
}
COLUMNS = {"dffits": "dffits", "cook": "cook", "covratio": "covratio_det", "deviance_drop": "devred"}


def recomputed(name):
    return pd.read_csv(Path(__file__).parents[2] / "r_reference" / f"weiderer_{name}_recomputed.csv")


def poisson_fit(name):
    return E.glm(MODELS[name], E.poisson, E.datasets.load(name))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("model", "exact"), [("poi", False), ("poi", True), ("nb", True)])
def test_recomputed_tables(name, model, exact):
    fit = poisson_fit(name) if model == "poi" else E.glm_nb(MODELS[name], E.datasets.load(name))
    result, known = E.case_influence(fit, exact=exact, verbose=0), recomputed(name)
    assert_allclose(result["leverage"], known[f"{model}_hat"], 1e-7)
    for ours, theirs in COLUMNS.items():
        assert_allclose(result[ours], known[f"{model}_{theirs}{'' if exact else '1'}"], 1e-5, err_msg=ours)
    if model == "nb":
        assert_allclose(result["theta"], known["nb_theta_deleted"], 1e-6)


def test_flagged_patents():
    result = E.case_influence(poisson_fit("patent"))
    assert set(result.flagged("leverage").index + 1) == {6, 47, 52, 44, 40, 54, 7, 16}
    assert list(result.flagged("dffits").index + 1) == [6, 47, 40, 66]
    assert_allclose(result.dfbetas.iloc[46, [1, 3]], [2.273, -2.280], atol=1e-3)
    error = result.coefficients - E.case_influence(poisson_fit("patent"), exact=True, verbose=0).coefficients
    assert_allclose(error.iloc[5, [1, 3]].abs(), [1.697, 0.695], atol=1e-3)


def test_sweep_of_the_patents():
    fit = poisson_fit("patent")
    sweep = E.alpha_sweep(fit, np.arange(6) * 0.05, exact=True, verbose=0)
    sixth = np.sort(sweep["deviance_drop"], axis=0)[-6]
    assert_allclose(sixth, [18.02, 7.03, 5.95, 5.08, 4.43, 3.91], atol=0.005)
    sweep = E.alpha_sweep(fit, signal_to_noise=1.5, verbose=0)
    assert_allclose(sweep.alphas, np.linspace(0, 0.4, 9), atol=0.002)
    assert sweep.signal_to_noise.iloc[-1] == pytest.approx(1.5)
    assert [list(cases.index + 1) for cases in sweep.flagged("cook").values()][1:] == [[6]] * 8
    assert [39 in cases for cases in sweep.flagged("leverage").values()] == [True] * 2 + [False] * 7


def test_half_the_weight_of_a_patent_case():
    fit = poisson_fit("patent")
    deviances = [E.downweight(fit, 46, 0.5, exact=exact, verbose=0).table.deviance[0.5] for exact in (0, 1)]
    assert_allclose(deviances, [370.756, 370.760], atol=5e-4)
