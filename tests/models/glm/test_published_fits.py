"""Fits of shares after Schalk (2016), recorded from R. tests/replicate has the published fits."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import eqlpy as E
from eqlpy import datasets, glm


def printed_as(values, expected, decimals):
    assert_allclose(values, expected, rtol=0, atol=0.5001 * 10.0**-decimals)


HOUSEWORK = "nosupport + children + hours + position + mother"


def share_fit(name):
    d = datasets.load("simulated_housework")
    if name == "eql_extbinomial":
        grid = [np.linspace(1, 5, 9), np.linspace(1.6, 2.8, 7)]
        family = E.extBinomialVarianceFamily()
        return E.eql(f"share_open ~ {HOUSEWORK}", grid, family, data=d, method="glm.fit").model
    if name == "wedderburn_barley":
        return glm("resp ~ factor(site) + factor(variety)", E.wedderburn, datasets.load("leafblotch"))
    if name == "binomial_weight_100":
        return glm(f"share ~ {HOUSEWORK}", E.binomial, d, weights=np.full(229, 100))
    return glm(f"share ~ {HOUSEWORK}", name, d)


@pytest.mark.parametrize("position", range(5))
def test_recorded_shares(recorded, position):
    case = recorded("cran_proportions")["cases"][position]
    fit, case = share_fit(case["name"]), case.get("model", case)
    s = fit.summary()
    assert (list(fit.coefficients.index), fit.iter) == (case["coef_names"], case["iter"])
    assert np.sum(fit.family.dev_resids(fit.y, fit.fitted_values) < 0) == case["negative_unit_deviances"]
    ours = {
        "coef": fit.coefficients,
        "se": s.coefficients["Std. Error"],
        "dispersion": s.dispersion,
        "null_deviance": fit.null_deviance,
        "deviance": fit.deviance,
        "aic": fit.aic,
        "deviance_residual_quantiles": np.quantile(s.deviance_resid, np.linspace(0, 1, 5)),
    }
    for name, value in ours.items():
        assert_allclose(value, np.array(case[name], dtype=float), rtol=1e-7, err_msg=name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", E.EqlWarning)  # an F test of a binomial fit
        table = fit.anova(test="F").iloc[1:]
    assert list(table.index) == case["anova_F"]["terms"]
    for name, column in [("deviance", "Deviance"), ("F", "F"), ("p", "Pr(>F)")]:
        assert_allclose(table[column], case["anova_F"][name], rtol=1e-7, err_msg=name)
    standardized = E.rstandard(fit)
    assert_allclose(standardized.iloc[:5], case["rstandard"], rtol=1e-7)
    assert_allclose(stats.shapiro(standardized), list(case["shapiro"].values()), rtol=1e-5)
