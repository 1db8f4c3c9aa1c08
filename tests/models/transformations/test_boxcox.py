import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import EqlWarning, InputError, datasets

FORMULA = "cycles ~ x1 + x2 + x3"


def boxcox(*args, **kwargs):
    return E.boxcox(*args, plotit=False, **kwargs)


def test_published_values(yarn):
    poisons = boxcox("time ~ factor(poison) + treat", data=datasets.load("poisons"))
    assert_allclose([poisons.lambda_max, -2 * poisons.L_max], [-0.7502, -103.9791], atol=5e-5)
    wool = boxcox(FORMULA, data=yarn)  # Box and Cox (1964)
    assert_allclose([wool.lambda_max, *wool.ci], [-0.06, -0.18, 0.06], atol=5e-3)


@pytest.mark.parametrize("seed", range(5))
def test_one_sample_against_scipy(seed):
    y = np.random.default_rng(seed).gamma(2 + 3 * seed, size=40)
    _, best, interval = scipy.stats.boxcox(y, alpha=0.1)
    found = boxcox("y ~ 1", data={"y": y})
    assert_allclose(
        [found.lambda_max, *E.confint(found, level=0.9).loc["lambda"]], [best, *interval], atol=1e-6
    )


@pytest.mark.parametrize("unit", [1e-150, 1e-6, 1e150])
def test_the_unit_changes_only_the_constant(yarn, unit):
    plain, scaled = boxcox(FORMULA, data=yarn), boxcox(FORMULA, data=yarn.assign(cycles=yarn.cycles * unit))
    assert_allclose(scaled.y, plain.y, atol=1e-9)
    assert_allclose(scaled.ci, plain.ci, atol=1e-7)
    assert scaled.L_max == pytest.approx(plain.L_max - 27 * np.log(unit))


def test_the_grid_does_not_move_the_maximum(yarn):
    plain, beside = boxcox(FORMULA, data=yarn), boxcox(FORMULA, [3, 2], data=yarn)
    assert beside.x.tolist() == [3, 2]
    assert_allclose([beside.lambda_max, *beside.ci], [plain.lambda_max, *plain.ci], atol=1e-7)
    assert "beyond the grid" in repr(beside)
    assert np.ptp(boxcox(FORMULA, [-1e-13, 0, 1e-300, 1e-13], data=yarn).y) < 1e-10


def test_kinds_of_table_and_fit(yarn):
    plain = boxcox(FORMULA, data=yarn)
    idle = pd.concat(
        [yarn.assign(w=1), yarn.head(3).assign(w=0, cycles=-1), yarn.head(1).assign(cycles=None)]
    )
    for other in (
        boxcox(FORMULA, data=pl.from_pandas(yarn)),
        boxcox(FORMULA, data=dd.from_pandas(yarn, npartitions=2)),
        boxcox(FORMULA, data=idle.astype(float), weights="w", na_action="exclude"),
        boxcox(E.glm(FORMULA, data=yarn)),
    ):
        assert_allclose([other.lambda_max, other.L_max, *other.y], [plain.lambda_max, plain.L_max, *plain.y])


def test_an_ill_conditioned_model(yarn):
    yarn["year"] = 1990 + np.arange(27)
    raw = boxcox("cycles ~ x1 + year + I(year^2)", data=yarn)
    assert_allclose(raw.y, boxcox("cycles ~ x1 + poly(year, 2)", data=yarn).y, atol=1e-8)


def test_data_that_say_little():
    with pytest.warns(EqlWarning, match="interval is not closed"):
        assert boxcox("y ~ 1", data={"y": [1000, 1001, 1002.001, 1003]}).ci.tolist() == [-30, 30]
    with pytest.warns(EqlWarning) as caught:
        assert boxcox("y ~ 1", data={"y": [1000, 1000.1, 1000.2, 1003]}).lambda_max == -30
    assert "no interior maximum" in str(caught[0].message)
    with pytest.warns(EqlWarning, match="cannot be computed at 1 of the 2"):
        assert np.isnan(boxcox("y ~ 1", [0, 900], data={"y": [1, 5, 20, 300]}).y[1])


def test_tests_plots_text_and_pickle(yarn):
    ax = Figure().subplots()
    found = E.boxcox(
        "`a$<b>` ~ x1 + x2 + x3", data=yarn.rename(columns={"cycles": "a$<b>"}), xlab="power", ax=ax
    )
    assert (len(found.x), ax.get_xlabel()) == (100, "power")
    assert [float(text.get_text()) for text in ax.texts] == pytest.approx(found.ci, rel=1e-3)
    found = pickle.loads(pickle.dumps(found))
    assert E.profile_test(found, lambda_=found.ci[1])["Pr(>Chisq)"].item() == pytest.approx(0.05)
    summary = E.summary(found)
    assert summary.familiar["admitted"].tolist() == [False, True, False, False]
    assert summary.familiar.loc["log", "Chisq"] == E.profile_test(found, 0)["Chisq"].item()
    assert "square root" in repr(summary)
    assert all("&lt;b&gt;" in each._repr_html_() for each in (found, summary))
    both = E.plot_profiles([found, boxcox("cycles ~ x1", data=yarn)], ax=Figure().subplots())
    assert both.get_xlabel() == "lambda"
    assert both.lines[0].get_ydata().max() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: boxcox("I(cycles - 90) ~ x1", data=d), "zero or negative in row 8"),
        (lambda d: boxcox("I(0 * cycles + 0.7) ~ x1", data=d), "exactly at lambda = 1"),
        (lambda d: boxcox("cycles ~ log(cycles)", data=d), "exactly at lambda = 0"),
        (lambda d: boxcox("cycles ~ factor(x1) * factor(x2) * factor(x3)", data=d), "saturated"),
        (lambda d: boxcox(FORMULA, d), "data=table"),
        (lambda d: boxcox(FORMULA, [0, np.nan], data=d), "finite numbers"),
        (lambda d: boxcox(FORMULA, [900], data=d), "any value of lambda_"),
        (lambda d: boxcox(d.cycles), "formula or a fit"),
        (lambda d: boxcox(E.lm(FORMULA, d), subset="x1 > 0"), "subset= does not apply"),
        (lambda d: boxcox(E.glm(FORMULA, E.poisson, d)), "linear model"),
        (lambda d: boxcox(FORMULA, data=d, lamda=[1]), "Did you mean 'lambda_'"),
    ],
)
def test_refusals(yarn, call, message):
    with pytest.raises(InputError, match=message):
        call(yarn)


@pytest.mark.parametrize("dformula", [None, "~ x1"])
def test_update(yarn, dformula):
    larger = boxcox(E.lm(f"{FORMULA} + x1:x2", yarn, weights="x3 + 2"), dformula=dformula)
    direct = boxcox(FORMULA, data=yarn, weights="x3 + 2", dformula=dformula)
    assert_allclose(E.update(larger, ". ~ . - x1:x2").y, direct.y)
