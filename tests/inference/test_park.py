"""The modified Park test: a closed form, what it prints, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E

GROUPS = pd.DataFrame({"y": [1, 2, 3, 2, 4, 9, 20, 7.0], "g": list("aaaabbbb"), "x": range(8)})


@pytest.mark.parametrize("unit", [1, 1e-9, 1e12])
def test_two_groups_give_the_ratio_of_log_variances_to_log_means(unit):
    by_group = GROUPS.groupby("g").y
    slope = np.diff(np.log(by_group.var())) / np.diff(np.log(by_group.mean()))
    assert_allclose(E.park_test(E.lm("y ~ g", GROUPS.assign(y=GROUPS.y * unit))).slope, slope[0], 1e-7)


def test_it_prints_its_limit_and_pickles():
    test = pickle.loads(pickle.dumps(E.park_test(E.lm("y ~ g", GROUPS), 0.9)))
    text = " ".join(str(test).split())
    assert f"Slope: {test.slope:.3f}, 90% interval ({test.conf_int[0]:.3f}, " in text
    assert all(part in text for part in ("HC0", "too narrow", "estimate_variance", "inverse Gaussian"))


def test_a_dask_table_gives_the_same(yarn):
    dd = pytest.importorskip("dask.dataframe")
    tables = yarn, dd.from_pandas(yarn, 3)
    whole, parts = (E.park_test(E.glm("cycles ~ x1 + x2", E.Gamma("log"), d)) for d in tables)
    assert_allclose(parts.conf_int, whole.conf_int, 1e-7)


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ 1", E.Gamma, "one fitted mean only"),
        ("I(y > 2) ~ I(x %% 2)", E.binomial, "0 or 1"),
        ("I(y - 5) ~ g", E.gaussian, "not positive in rows 0, 1, 2, 3"),
        ("y ~ factor(x)", E.quasipoisson, "residual degrees of freedom"),
        ("I(x + 1) ~ x", E.gaussian, "every row exactly"),
        ("pmax(y, 3) ~ g", E.gaussian, "low means exactly"),
        ("I(y * (x > 3)) ~ g", E.poisson, "separated"),
        ("I(x %% 2 + 1 + 5 * (x > 3)) ~ g", E.gaussian, "no standard error"),
    ],
)
def test_refusals(formula, family, message):
    with pytest.raises(E.InputError, match=message):
        E.park_test(E.glm(formula, family, GROUPS))


def test_heavy_tails_on_few_rows_still_give_the_root():
    rng = np.random.default_rng(0)
    for _ in range(40):
        x = rng.normal(size=15)
        fit = E.glm("y ~ x", E.quasipoisson, {"x": x, "y": rng.lognormal(x, 1.5)})
        logs = np.log(fit.fitted_values)
        ratios = fit.residuals("response") ** 2 / fit.fitted_values ** E.park_test(fit).slope
        assert_allclose(np.average(logs, weights=ratios), logs.mean(), atol=1e-7)
