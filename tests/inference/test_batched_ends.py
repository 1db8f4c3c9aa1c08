"""The profile intervals of many coefficients are those found one by one, from few passes over the rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import eqlpy as E
from eqlpy.inference.coefficient_intervals import CoefficientProfile


def table(seed, levels=9, n=160):
    rng = np.random.default_rng(seed)
    code = np.arange(n) % levels
    d = pd.DataFrame({"g": [f"l{i:03}" for i in code], "x": rng.normal(size=n), "w": rng.integers(1, 4, n)})
    d["year"], eta = rng.integers(2000, 2020, n), rng.normal(0, 0.5, levels)[code] + 0.4 * d.x
    d["count"], d["amount"] = rng.poisson(np.exp(eta)), rng.gamma(3, np.exp(eta))
    d["yes"] = rng.random(n) < 1 / (1 + np.exp(-eta))
    d["some"], d["first"] = d["count"] * ~np.isin(code, [2, 5]), d["count"] * ~np.isin(code, [0, 5])
    d["sure"] = (d.yes | (code == 3)) & (code != 4)
    return d


@pytest.fixture
def searches(monkeypatch):
    """The ends that were left to the search for one end."""
    left, end = [], CoefficientProfile.end
    monkeypatch.setattr(CoefficientProfile, "end", lambda self, task: left.append(task) or end(self, task))
    return left


@pytest.mark.parametrize(
    ("formula", "family", "most_left"),
    [
        ("count ~ x + g", E.poisson, 0),
        ("count ~ x + I(2 * x) + g + offset(log(w))", E.quasipoisson, 0),
        ("amount ~ year + I(year^2) + g", E.Gamma("log"), 0),
        ("amount ~ x + g", E.inverse_gaussian("log"), 4),
        ("amount ~ x + g", E.Gamma, 20),
        ("count ~ x + g", E.quasi("log", "mu^2"), 0),
        ("yes ~ x + g", E.binomial("cloglog"), 0),
        ("some ~ x + g", E.poisson, 0),
        ("first ~ x + g", E.poisson, 2),
        ("sure ~ x + g", E.binomial, 0),
        ("sure ~ x + g", E.binomial("probit"), 4),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_ends_and_warnings_are_those_of_the_search(
    monkeypatch, searches, formula, family, most_left, seed
):
    with warnings.catch_warnings(action="ignore"):
        fit = E.glm(formula, family, table(seed), weights="w", control={"epsilon": 1e-11, "maxit": 60})

    def intervals():
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            return fit.confint(level=0.9), [str(each.message) for each in said]

    batched, said = intervals()
    assert len(searches) <= most_left
    monkeypatch.setattr("eqlpy.inference.coefficient_intervals._MANY_ENDS", 10**6)
    searched, expected = intervals()
    assert_allclose(batched, searched, rtol=1e-6, atol=1e-7)
    assert said == expected


def test_rates_of_300_levels_have_their_closed_form(searches, capsys):
    d = table(2, 300, 1500)
    totals, cutoff = d.groupby("g")["count"].sum().to_numpy(), stats.chi2.ppf(0.95, 1)
    assert 0 < np.count_nonzero(totals == 0) <= 20
    with pytest.warns(E.ConvergenceWarning, match="Separation"):
        fit = E.glm("count ~ 0 + g", E.poisson, d)
    with pytest.warns(E.EqlWarning, match="infinite at the lower end"):
        ends = fit.confint(n_jobs=2, verbose=0).to_numpy()

    def right(k):
        if not k:
            return -np.inf, np.log(cutoff / 10)
        centre = np.log(k / 5)

        def rise(b):
            return 2 * (5 * np.exp(b) - k - k * (b - centre)) - cutoff

        return optimize.brentq(rise, centre - 9, centre), optimize.brentq(rise, centre, centre + 9)

    assert_allclose(ends, [right(k) for k in totals], atol=1e-7)
    assert not searches
    assert not capsys.readouterr().err


def test_combinations_of_levels_are_those_of_the_search(monkeypatch, searches):
    fit = E.glm("amount ~ x + g", E.Gamma("log"), table(3, 210, 900))
    combinations = ["gl003 - gl004", "(Intercept) + 2 * x + gl009 = 1"]
    batched = E.linear_combination(fit, combinations, method="profile")
    assert not searches
    monkeypatch.setattr(CoefficientProfile, "may_be_slow", lambda self, count: False)
    assert_allclose(batched, E.linear_combination(fit, combinations, method="profile"), rtol=1e-6)
    assert len(searches) == 4


def test_slow_intervals_show_their_progress(monkeypatch, capsys):
    monkeypatch.setattr("eqlpy.display.progress_bar._PATIENCE", 0)
    fit = E.glm("count ~ x + g", E.poisson, table(0))
    E.confint(fit)
    assert "0/20" in capsys.readouterr().err
    E.confint(fit, verbose=0)
    assert not capsys.readouterr().err
