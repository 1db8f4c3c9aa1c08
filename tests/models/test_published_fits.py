"""The GLMs of Thaler (2009, section 2.4) and Weiderer (2004), and recorded fits of shares."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import eqlpy as E
from eqlpy import datasets, glm, glm_nb


def printed_as(values, expected, decimals):
    assert_allclose(values, expected, rtol=0, atol=0.5001 * 10.0**-decimals)


def test_challenger():
    d = datasets.load("challenger")
    fit = glm("fail ~ temp", E.binomial, d)
    printed_as(fit.coefficients, [15.0429016, -0.2321627], 7)
    printed_as(fit.predict({"temp": [31]}), 7.846, 3)
    printed_as(fit.predict({"temp": [31]}, "response"), 0.9996088, 7)
    printed_as((fit.family.linkfun(0.5) - fit.coefficients.iloc[0]) / fit.coefficients.temp, 64.79464, 5)
    assert pd.crosstab(d.fail, fit.predict(type="response") > 0.5).to_numpy().tolist() == [[16, 0], [3, 4]]
    printed_as(1 - E.error_rate(fit).apparent.counting, 0.8695652, 7)


@pytest.fixture
def clotting():
    return glm("clotting ~ log(u) * lot", E.Gamma, datasets.load("clotting"))


def test_clotting_estimates_and_predictions(clotting):
    printed_as(clotting.coefficients, [-0.016554382, 0.015343115, -0.007354088, 0.008256099], 9)
    second_lot = E.linear_combination(clotting, ["(Intercept) + lotLot 2", "log(u) + log(u):lotLot 2"])
    printed_as(second_lot.Estimate, [-0.02391, 0.02360], 5)
    new = {"u": np.linspace(4.5, 150, 5), "lot": ["Lot 1"] * 5}
    printed_as(clotting.predict(new), [0.00652285, 0.04037653, 0.05014286, 0.05606310, 0.06032437], 8)
    printed_as(clotting.predict(new, "response"), [153.30721, 24.76686, 19.94302, 17.83704, 16.57705], 5)


# The transformed interval around the mean, and then the ends by the delta method.
INTERVALS = """
113.16062 122.85904 134.37570 112.32942 133.38867
51.57904 53.26389 55.06252 51.52401 55.00377
38.83616 40.00713 41.25091 38.80086 41.21341
32.98756 34.00264 35.08217 32.95632 35.04895
27.18438 28.06578 29.00624 27.15581 28.97575
24.15935 24.97221 25.84166 24.13200 25.81241
20.87905 21.61432 22.40328 20.85315 22.37549
19.04256 19.73182 20.47285 19.01762 20.44603
17.82574 18.48317 19.19096 17.80149 19.16485
65.49079 71.05806 77.65980 65.01752 77.09860
31.80377 32.86152 33.99205 31.76859 33.95445
24.26856 25.00038 25.77772 24.24649 25.75428
20.73673 21.37279 22.04912 20.71721 22.02837
17.18714 17.74399 18.33812 17.16910 18.31888
15.31950 15.83627 16.38912 15.30207 16.37047
13.28116 13.75235 14.25820 13.26444 14.24026
12.13415 12.57800 13.05555 12.11791 13.03808
11.37187 11.79664 12.25437 11.35600 12.23727
"""


def test_clotting_intervals(clotting):
    link, delta = (clotting.predict(type="response", interval="conf", method=m) for m in ["link", "delta"])
    ours = np.column_stack([link.lwr, link.fit, link.upr, delta.lwr, delta.upr])
    printed_as(ours, np.array(INTERVALS.split(), dtype=float).reshape(-1, 5), 5)


PATENTS = "Patents ~ RDS * exp(lgRD / 5)"
CARS = "Claims ~ factor(Merit) + factor(Class) + offset(log(Insured))"


def twice_the_kernel(fit):
    """The thesis leaves the factorials out of the likelihood."""
    return fit.twologlik + 2 * special.gammaln(fit.y + 1).sum()


def test_patents_poisson():
    fit = glm(PATENTS, E.poisson, datasets.load("patent"))
    # The printed fit stopped after four iterations, which shows in its last digits and its errors.
    assert_allclose(fit.coefficients, [-1.165792, -5.500628, 2.299744, 3.903443], rtol=3e-6)
    errors = fit.summary().coefficients["Std. Error"]
    assert_allclose(errors, [0.1850514, 1.9909157, 0.1035849, 1.3119114], rtol=6e-4)
    printed_as([fit.null_deviance / 10, fit.deviance], [332.4765, 377.1818], 4)
    printed_as(fit.residuals().agg(["min", "max"]), [-4.81634, 7.27956], 5)
    assert (fit.df_null, fit.df_residual) == (69, 66)


def test_patents_negative_binomial():
    fit = glm_nb(PATENTS, datasets.load("patent"))
    assert_allclose(fit.coefficients, [-1.855345, -8.234816, 2.636001, 5.742963], rtol=1e-5)
    errors = fit.summary().coefficients["Std. Error"]
    assert_allclose(errors, [0.3980563, 5.9981504, 0.2514156, 3.9631379], rtol=2e-5)
    assert_allclose([fit.theta, fit.null_deviance, fit.deviance], [3.40016, 524.2385, 78.53238], rtol=1e-5)
    printed_as(fit.SE_theta, 0.9251, 4)
    printed_as(twice_the_kernel(fit), 10233.61782, 5)


def test_cars_poisson():
    fit = glm(CARS, E.poisson, datasets.load("canadian_car_insurance"))
    expected = [-2.0357359, -0.1377590, -0.2206796, -0.4929506, 0.2998302, 0.4690550, 0.5258551, 0.2155504]
    printed_as(fit.coefficients, expected, 7)
    errors = np.array([4311305, 7172219, 7997189, 4502371, 7258049, 5039141, 5364533, 10734511]) / 1e9
    assert_allclose(fit.summary().coefficients["Std. Error"], errors, rtol=4e-6)
    printed_as([fit.null_deviance / 100, fit.deviance], [338.5416, 579.5163], 4)
    assert (fit.df_null, fit.df_residual, int(fit.fitted().iloc[0])) == (19, 12, 219950)


def test_cars_negative_binomial():
    fit = glm_nb(CARS, datasets.load("canadian_car_insurance"))
    expected = [-2.0406606, -0.1383142, -0.1882696, -0.4131854, 0.2421677, 0.4312753, 0.4642906, 0.1430389]
    printed_as(fit.coefficients, expected, 7)
    errors = np.array([2473653, 2649014, 2695719, 2495160, 2881989, 2765678, 2755253, 3082644]) / 1e8
    printed_as(fit.summary().coefficients["Std. Error"], errors, 8)
    printed_as([fit.theta, fit.deviance], [708.21234, 17.67152], 5)
    printed_as([fit.SE_theta, fit.null_deviance], [243.2665, 671.294], 3)
    printed_as(twice_the_kernel(fit), 8163155.1053, 4)
    assert int(fit.fitted().iloc[0]) == 237042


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
