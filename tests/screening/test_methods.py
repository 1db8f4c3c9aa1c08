"""Each method on one experiment, and its result."""

import inspect
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import eqlpy
from eqlpy import (
    ArgumentError,
    ConvergenceWarning,
    EqlWarning,
    InputError,
    auer,
    bergman_hynen,
    box_meyer,
    dglm,
    dong,
    lenth,
    lm,
    pan_taam,
    screen,
)
from eqlpy.screening.contrasts import full_factorial
from eqlpy.screening.methods import METHODS
from eqlpy.screening.procedure import RunLog

WELD = "Strength ~ ."


@pytest.mark.parametrize(
    ("method", "scale", "limits"), [(lenth, 0.1125, (5.2187, 4.2180)), (dong, 0.1417083, (3.7758, 3.5982))]
)
def test_scales_and_limits(welding, factorial, method, scale, limits):
    found = method(WELD, welding)
    assert (found.location, found.dispersion) == (["Drying", "Material"], [])
    assert found.scale == pytest.approx(scale, abs=1e-7)
    for_32_runs = method("y ~ .", factorial(5)).steps.limit[1]
    assert (found.margin / found.scale, for_32_runs) == pytest.approx(limits, abs=1e-4)


def test_a_pointwise_limit(welding):
    assert lenth(WELD, welding, level=0.9, scope="point").steps.limit[1] == pytest.approx(
        stats.t.ppf(0.95, 5)
    )


def test_dispersion_statistics_follow_their_definitions(welding):
    ratios, tests = box_meyer(WELD, welding).effects, bergman_hynen(WELD, welding).effects
    plain = lm("Strength ~ Drying + Material", welding).residuals() ** 2
    for k in welding.columns[:9]:
        high, wider = welding[k] > 0, lm(f"Strength ~ (Drying + Material) * {k}", welding)
        assert ratios.at[k, "log ratio"] == pytest.approx(np.log(plain[high].sum() / plain[~high].sum()))
        squares, df = wider.residuals() ** 2, wider.df_residual / 2
        f = squares[high].sum() / squares[~high].sum()
        expected = [f, df, df, 2 * stats.f.sf(max(f, 1 / f), df, df)]
        assert tests.loc[k, ["F value", "Df high", "Df low", "Pr(>F)"]].tolist() == pytest.approx(expected)


def test_deviance_differences_of_the_welding_data(welding):
    found = auer(WELD, welding, candidates="all", last_step=3)
    assert (found.location, found.dispersion) == (["Material", "Drying"], [])
    assert found.steps.statistic[[1, 2]].tolist() == pytest.approx([16.006, 28.073], abs=5e-4)
    assert found.steps.limit.tolist() == [10.3, 10.3, 11.7, 15.3]
    top = found.differences.loc[4].nlargest(2).to_dict()
    assert top == pytest.approx({"Preheating": 14.501, "Material": 14.256}, abs=5e-4)


def hidden(factorial, seed):
    return factorial(4, lambda d: (d.A - d.A * d.B) / 2 + d.B + 2 * d.C, lambda d: d.A / 2 + d.B, seed)


def test_step_4_uncovers_effects_that_hide_each_other(factorial):
    d = hidden(factorial, 12)
    early, found = auer("y ~ .", d, last_step=3), auer("y ~ .", d)
    assert (early.location, early.dispersion) == (["C"], [])
    assert (found.location, found.dispersion) == (["C", "A"], ["B"])
    test = found.steps.query("step == 4 and submodel == 'dispersion' and effect == 'B'").squeeze()
    saved = dglm(found.formula, data=d).m2loglik - dglm(found.formula, found.dformula, data=d).m2loglik
    assert (test.statistic, test.limit) == pytest.approx((saved, 15.3))  # Table C.3, two location effects
    assert found.steps.query("decision == 'added'").effect.tolist() == ["C", "A", "B"]


def test_the_liberal_reading_of_step_4(factorial):
    d = hidden(factorial, 1)
    assert auer("y ~ .", d).dispersion == []
    test = auer("y ~ .", d, step4="liberal").steps.query("submodel == 'dispersion' and decision == 'added'")
    assert (test.effect.item(), test.limit.item()) == ("B", pytest.approx(stats.chi2.ppf(0.95, 1)))


def test_effects_that_mask_each_other_are_pointed_out(factorial):
    d = factorial(5, lambda d: 8 * (d.A + d.B + d.C + d.A * d.B + d.D * d.E), lambda d: 2 * d.C, seed=1)
    with pytest.warns(EqlWarning, match="also finds the location effects .*A:B"):
        auer("y ~ .", d)
    found = auer("y ~ .", d, step1="dong")
    assert (found.formula, found.dformula) == ("y ~ A + B + C + A:B + D:E", "~ C")
    assert len(auer("y ~ .", d, step1="dong", max_location=2).location) == 2


def test_pan_and_taam_on_the_welding_data(welding, dispersion_t):
    found = pan_taam(WELD, welding)
    assert (found.location, found.dispersion) == (
        ["Drying", "Material"],
        ["Material", "Method", "Preheating"],
    )
    test = found.steps.query("step == 5 and effect == 'Method'").squeeze()
    assert test.given == "Material, Preheating"
    fit = dglm(
        "Strength ~ Drying + Material + Preheating", "~ Material + Method", data=welding, method="reml"
    )
    assert test.statistic == pytest.approx(dispersion_t(fit)[1], abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_is_screened_as_its_samples_are_one_by_one(method):
    design = full_factorial(16)
    a, b, c = design.columns[:, :3].T
    y = b + 2 * c - a * b + np.exp(a / 4 + b / 2) * np.random.default_rng(1).normal(size=(12, 16))
    procedure = METHODS[method](design, level=0.8)
    together = procedure.run(y)
    assert len(np.unique(together.location, axis=0)) > 2
    for i in range(len(y)):
        for alone, batch in zip(procedure.run(y[i : i + 1], RunLog()), together, strict=True):
            np.testing.assert_array_equal(alone[0], batch[i])


def test_a_variance_that_runs_to_zero_is_flagged(factorial):
    d = factorial(4, lambda d: 5 * d.A, lambda d: np.where(d.B > 0, 0, -np.inf))
    with pytest.warns(ConvergenceWarning, match="runs to zero"):
        found = auer("y ~ .", d)
    assert "B" in found.dispersion
    assert not found.converged
    assert "added (diverged)" in str(found)
    with pytest.warns(EqlWarning, match="B has only zero residuals"):
        assert bergman_hynen("y ~ .", d, location="A").dispersion == ["B"]


def test_a_response_without_noise(factorial):
    d = factorial(4).eval("y = 0.1 + 3.3 * A + 0.7 * B")
    with pytest.warns(EqlWarning, match="fit the response exactly"):
        found = auer("y ~ .", d)
    assert (found.location, found.dispersion) == (["A", "B"], [])
    with pytest.warns(EqlWarning, match="cannot be tested"):
        assert box_meyer("y ~ .", d, location="A + B").dispersion == []


@pytest.mark.parametrize("k", [3, 6])
def test_other_run_sizes_get_simulated_limits(factorial, k):
    d = factorial(k, lambda d: 30 * d.A, lambda d: 2 * d.B * (k > 3))
    found = auer("y ~ .", d, n_samples=200, last_step=3)
    assert (found.location, found.dispersion) == (["A"], ["B"] * (k > 3))
    assert "from 200 samples" in str(found)


@pytest.mark.parametrize("method", METHODS)
def test_results_print_pickle_and_plot(welding, method):
    found = screen(WELD, welding.rename(columns={"Material": "<b>$x^$"}), method)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert "`<b>$x^$` = -Drying:Thickness" in str(found)
    assert "<b>" not in found._repr_html_()
    assert eqlpy.summary(found).index[0] == eqlpy.coef(found).idxmin()
    for which in ["halfnormal", "dispersion", "steps"]:
        ax = eqlpy.plot(found, which, ax=Figure().subplots())
        assert r"<b>\$x^\$" in "".join(text.get_text() for text in [*ax.texts, *ax.get_yticklabels()])


def test_the_half_normal_plot(welding):
    ax = eqlpy.halfnormal_plot(WELD, welding, ax=Figure().subplots())
    points = np.sort(np.vstack([line.get_xydata() for line in ax.lines[:2]]), axis=0)
    assert points[:, 0] == pytest.approx(stats.halfnorm.ppf((np.arange(15) + 0.5) / 15))
    assert points[-2:, 1] == pytest.approx([1.075, 1.55])


@pytest.mark.parametrize("method", METHODS)
def test_a_named_method_has_the_defaults_of_screen(method):
    settings = list(inspect.signature(METHODS[method]).parameters.values())[1:]
    named = inspect.signature(getattr(eqlpy, method)).parameters
    assert {p.name: p.default for p in settings} == {p.name: named[p.name].default for p in settings}


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"method": "Box-Mayer"}, InputError, "Did you mean 'box_meyer'"),
        ({"method": "lenth", "step4": "strict"}, ArgumentError, "belongs to auer"),
        ({"levle": 0.9}, ArgumentError, "Did you mean 'level'"),
        ({"level": 95}, InputError, "between 0 and 1"),
        ({"level": 0.99, "critical": "table"}, InputError, "only the levels"),
        ({"level": 0.9999}, InputError, "at least 50,000"),
        ({"candidates": ["Materal"]}, InputError, "Did you mean 'Material'"),
        ({"candidates": ["Material + Rods"]}, InputError, "not an effect"),
        ({"candidates": 3}, InputError, "list of effects"),
        ({"seed": -1}, InputError, "seed must be"),
        ({"max_dispersion": 2.5}, InputError, "whole number"),
    ],
)
def test_bad_settings(welding, settings, error, message):
    with pytest.raises(error, match=message):
        screen(WELD, welding, **settings)


def test_bergman_and_hynens_plot_shows_their_own_ratio_and_limit(welding):
    ax = eqlpy.bergman_hynen(WELD, welding).plot(ax=Figure().subplots())
    high, low = (eqlpy.lm("Strength ~ Drying", welding[welding.Material == s]).deviance for s in (1, -1))
    assert np.abs(np.array([bar.get_width() for bar in ax.patches]) - np.log(high / low)).min() < 1e-9
    assert "limit" in [text.get_text() for text in ax.get_legend().get_texts()]
