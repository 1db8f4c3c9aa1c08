"""The deviance plot, the β-methods and the λ-plot."""

import itertools
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import EqlWarning, InputError, beta_method, deviance_curves, lambda_effects

MEAN, GRID = "time ~ poison + treat", [-1.2, -0.6, 0, 1]


@pytest.fixture
def poisons():
    return E.datasets.load("poisons").astype({"poison": "category"})


def experiment(replicates, seed=0):
    """√y is linear in A, B and C, and only C moves its variance."""
    d = pd.DataFrame(list(itertools.product([-1, 1], repeat=4)) * replicates, columns=list("ABCD"))
    noise = np.random.default_rng(seed).normal(size=len(d))
    return d.assign(y=(10 + 3 * d.A + 2 * d.B + 2 * d.C + 0.05 * np.exp(d.C) * noise) ** 2)


@pytest.mark.parametrize(
    ("criterion", "want"),
    [
        ("boxcox", [[-0.4583, -112.2396], [-0.7502, -103.9791]]),
        ("eql", [[-0.4943, -112.0814], [-0.8089, -104.0081]]),
        ("pseudo", [[-0.4984, -107.8088], [-0.7962, -100.1265]]),
    ],
)
def test_the_minima_of_the_poisons(poisons, criterion, want):
    found = deviance_curves(MEAN, poisons, lambda_=GRID, criterion=criterion)
    assert (found.best, found.table.Df.tolist()) == ("poison", [2, 3, 0])
    assert_allclose(found.table.loc[["poison", "<none>"], ["lambda", "deviance"]], want, rtol=0, atol=5e-5)


def test_all_curves_have_the_same_rows(poisons):
    d = poisons.assign(w=np.linspace(1, 2, 48), **{"oven no": np.append(np.nan, np.arange(47) % 2)})
    found = deviance_curves(MEAN, d, ["treat", "oven no", "w > 1.5"], lambda_=GRID, weights="w")
    assert (found.nobs, found.n_missing) == (47, 1)
    for name, dformula in zip(found.curves, ["~ 1", "~ treat", "~ `oven no`", "~ (w > 1.5)"], strict=True):
        fit = E.dglm("log(time) ~ poison + treat", dformula, data=d[1:], weights="w")
        assert_allclose(found.curves.loc[0, name], fit.m2loglik + 2 * np.log(d.time[1:]).sum())


def test_all_three_find_a_planted_power_and_factor():
    curves = deviance_curves("y ~ A + B + C", experiment(2), "~ .", lambda_=[0, 0.4, 1])
    assert (curves.best, curves.lambda_) == ("C", pytest.approx(0.5, abs=0.02))
    d = experiment(200)
    general = beta_method("y ~ .", d, "~ .")
    assert (general.dispersion, general.lambda_) == ("C", pytest.approx(0.5, abs=0.04))
    assert beta_method("y ~ .", d).lambda_ < 0.2  # misled by C
    effects = lambda_effects("y ~ A * B + C + D", d, lambda_=[0, 0.5, 1])
    assert effects.location["A:B"].abs().idxmin() == 0.5
    assert (effects.dispersion.loc[0.5].abs() > 3).tolist() == [False, False, True, False, False]


def test_curves_that_fail_or_end_on_the_edge_say_so(poisons):
    with pytest.warns(EqlWarning, match="edge of the grid"):
        assert deviance_curves(MEAN, poisons, lambda_=[0, 1]).lambda_ == 0
    flat = poisons.assign(time=poisons.time.mask(poisons.treat == "B", 0.5))
    with pytest.warns(E.ConvergenceWarning, match=r"treat \(3\)"):
        found = deviance_curves("time ~ treat", flat, ["treat", "poison"], lambda_=[-2, 0, 2])
    assert found.table.deviance.isna().to_dict() == {"poison": False, "<none>": False, "treat": True}
    assert len(found.plot(ax=Figure().subplots()).get_legend().texts) == 2


@pytest.mark.parametrize("factor", [None, "poison", "treat"])
def test_the_beta_method_is_a_regression_on_the_cells(poisons, factor):
    cells = poisons.groupby(["poison", "treat"], observed=True).time.agg(m="mean", s="std").reset_index()
    want = E.lm(f"log(s) ~ log(m) + {factor or 1}", cells)
    found = beta_method(MEAN, poisons.sample(frac=1, random_state=1), factor)
    assert_allclose([found.beta, found.table.sigma.iloc[-1]], [want.coefficients["log(m)"], want.sigma()])
    assert_allclose(found.confint("beta", 0.9), want.confint("log(m)", 0.9))
    assert_allclose(found.cells[["mean", "sd"]], cells[["m", "s"]])
    for unit in (1e-200, 1e200):
        assert_allclose(beta_method(MEAN, poisons.assign(time=poisons.time * unit), factor).beta, found.beta)


def test_unequal_replicates_do_not_bias_the_slope():
    rng = np.random.default_rng(3)
    mean = np.exp(rng.uniform(0, 2, 4000))
    cell = np.repeat(np.arange(4000), np.where(mean > np.e, 8, 2))
    d = {"cell": cell, "y": rng.normal(mean[cell], 0.01 * mean[cell])}
    assert beta_method("y ~ cell", d).beta == pytest.approx(1, abs=0.05)  # least squares would give 1.4


def test_terms_of_several_columns_get_their_f_ratios(poisons):
    found = lambda_effects("time ~ poison * treat", poisons, lambda_=[-1])
    want = E.anova(E.lm("I(1 / time) ~ poison * treat", poisons))["F value"][:3]
    assert_allclose(found.location.loc[-1] ** 2, want)


@pytest.mark.parametrize("power", [-1, 0, 0.5])
def test_effects_are_t_ratios_in_any_coding(power):
    d = experiment(3).assign(t=lambda d: scipy.special.boxcox(d.y, power))
    recoded = d.assign(A=d.A + 5, B=np.where(d.B > 0, "b", "a"))
    found = lambda_effects("y ~ A * B * C * D", recoded, "~ A * C", lambda_=[power])
    assert_allclose(
        found.location.iloc[0], E.lm("t ~ A * B * C * D", d).summary().coefficients["t value"][1:]
    )
    cells = d.groupby(list("ABCD")).t.var().reset_index()
    want = E.lm("log(t) ~ A * C", cells).coefficients[1:] / np.sqrt(np.pi**2 / 6 / 16)
    assert_allclose(found.dispersion.iloc[0], want)


def test_a_cell_far_from_the_rest_keeps_its_spread():
    d = {"g": [0, 0, 1, 1], "y": [1, 2, 1e12, 3e12]}
    with mpmath.workdps(60):
        a, b, c, e = (mpmath.mpf(y) ** -2 for y in d["y"])
        want = float(2 * mpmath.log((c - e) / (a - b)) / mpmath.pi)
    assert_allclose(lambda_effects("y ~ g", d, lambda_=[-2]).dispersion.g, want)


def test_cells_without_spread_and_aliased_terms_are_named(poisons):
    d = poisons.drop([1, 2, 3]).assign(time=lambda d: d.time.mask(d.index >= 44, 0.3))
    with pytest.warns(EqlWarning, match="cell of row (0|44)") as caught:
        found = beta_method(MEAN, d)
    assert len(caught) == 2
    assert_allclose(found.beta, beta_method(MEAN, poisons[4:44]).beta)
    with pytest.warns(EqlWarning, match="leave out C:D: aliased"):
        found = lambda_effects("y ~ A * B + C * D", experiment(2).query("A * B == C * D"))
    assert list(found.location) == ["A", "B", "C", "D", "A:B"]


@pytest.mark.parametrize("tool", [deviance_curves, beta_method, lambda_effects])
def test_results_print_pickle_and_plot(poisons, tool, close_figures):
    d = poisons.rename(columns={"treat": "<b>$^$"}).assign(time=poisons.time.mask(poisons.index == 0))
    found = tool("time ~ .", d, "~ `<b>$^$`", subset="time < 1.2")
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert "<b>$^$" in str(found)
    assert "<b>" not in found._repr_html_()
    found.plot().figure.canvas.draw()


def test_the_plots_draw_the_numbers(poisons):
    ax = E.deviance_plot(MEAN, poisons, lambda_=GRID, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), deviance_curves(MEAN, poisons, lambda_=GRID).curves.poison)
    figure = E.lambda_plot(MEAN, poisons, ax=Figure().subplots(2))
    assert_allclose(figure.axes[1].lines[1].get_ydata(), lambda_effects(MEAN, poisons).dispersion.treat)
    found = beta_method(MEAN, poisons, "poison")
    line, points = (np.log(each.get_xydata()) for each in found.plot(ax=Figure().subplots()).lines[2:4])
    assert_allclose(np.interp(points[:, 0], *line.T).mean(), points[:, 1].mean())


@pytest.mark.parametrize(
    ("tools", "changes", "message"),
    [
        ((beta_method, lambda_effects), {"subset": np.arange(0, 48, 4)}, "needs replicates"),
        ((beta_method, lambda_effects), {"formula": "as.numeric(poison) ~ poison"}, "does not vary"),
        ((beta_method, lambda_effects), {"formula": "time ~ treat + offset(time)"}, "offset"),
        ((beta_method, lambda_effects), {"formula": "poison ~ treat"}, "numeric response"),
        (
            (beta_method, lambda_effects, deviance_curves),
            {"formula": "log(time) ~ treat"},
            "zero or negative",
        ),
        ((beta_method, deviance_curves), {"candidates": ["traet"]}, "Did you mean 'treat'"),
        ((beta_method, deviance_curves), {"candidates": [1]}, "list of factors"),
        ((beta_method,), {"candidates": "poison:treat"}, "single factor"),
        ((beta_method,), {"formula": "time ~ 1"}, "at least three cells"),
        ((beta_method,), {"formula": "time ~ treat", "candidates": "treat"}, "too few cells"),
        ((lambda_effects,), {"formula": "time ~ 0 + treat"}, "intercept"),
        ((lambda_effects, deviance_curves), {"lambda_": [0, np.nan]}, "finite numbers"),
        ((deviance_curves,), {"lambda_": 1}, "at least two"),
        ((deviance_curves,), {"formula": "time ~ 1"}, "no factor to try"),
        ((deviance_curves,), {"criterion": "reml"}, "criterion must be"),
    ],
)
def test_bad_input(poisons, tools, changes, message):
    for tool in tools:
        with pytest.raises(InputError, match=message):
            tool(**{"formula": MEAN, "data": poisons} | changes)
