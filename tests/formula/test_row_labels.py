"""A Series goes to the rows by position, with a warning where its labels say otherwise."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import eqlpy as E
from eqlpy.errors import EqlWarning
from eqlpy.formula import build_design

rng = np.random.default_rng(4)
D = pd.DataFrame({"x": rng.normal(size=60), "w": rng.uniform(0.2, 0.8, 60), "y": rng.beta(4, 6, 60)})
D["n"] = rng.negative_binomial(2, 0.3, 60)
SORTED = D.sort_values("x")
INDEXES = {
    "numbers": D.index,
    "text": pd.Index([f"r{i}" for i in D.index]),
    "dates": pd.date_range("2020", periods=60, tz="UTC"),
    "levels": pd.MultiIndex.from_product([range(6), list("abcdefghij")]),
    "mixed": pd.Index([*range(58), "a", None]),
    "repeated": D.index // 2,
}


def said(function, *args, **kwargs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args, **kwargs)
    return [str(w.message) for w in caught if "another order" in str(w.message)]


@pytest.mark.parametrize("kind", INDEXES)
def test_the_pairing_stays_by_position(kind):
    d = D.set_axis(INDEXES[kind])
    advice = "one table" if kind == "repeated" else r"offset.reindex\(data.index\)"
    with pytest.warns(EqlWarning, match=f"offset has the row labels of data in another order.*{advice}"):
        design = build_design("y ~ x", d.sort_values("x"), offset=d.w)
    assert_array_equal(design.offset, d.w)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (E.glm, ["weights", "offset", "subset", "mustart", "etastart"]),
        (E.lm, ["weights", "offset", "subset"]),
        (E.glm_nb, ["weights", "subset"]),
        (E.eql, ["weights", "offset"]),
        (E.estimate_variance, ["weights"]),
        (E.betareg, ["weights", "offset", "subset"]),
        (E.dglm, ["weights", "mustart", "phistart"]),
        (E.tweedie_profile, ["weights"]),
    ],
)
def test_each_argument_of_each_model_warns_once(function, arguments):
    for name in arguments:
        given = {name: D.w > 0.3 if name == "subset" else D.w}
        [message] = said(function, "n ~ x" if function is E.glm_nb else "y ~ x", data=SORTED, **given)
        assert message.startswith(f"{name} has")


def test_env_dicts_and_new_data():
    assert said(E.lm, "y ~ x + v + I(v^2)", SORTED, env={"v": D.w})[0].startswith(
        "v has the row labels of data"
    )
    assert len(said(E.lm, "y ~ m", SORTED, env={"m": D[["w", "n"]]})) == 1
    assert len(said(E.lm, "y ~ x", SORTED, weights="1 / v", env={"v": D.w})) == 1
    for arguments in ({"data": {"y": SORTED.y, "x": D.x}}, {"env": {"y": SORTED.y, "x": D.x}}):
        [message] = said(E.lm, "y ~ x", **arguments)
        assert "x.reindex(y.index)" in message
    assert len(said(E.lm, "y ~ x", dict(SORTED.items()), weights=D.w)) == 1
    assert len(said(E.lm("y ~ x + w", D).predict, {"x": SORTED.x, "w": D.w})) == 1


@pytest.mark.parametrize(
    ("data", "arguments"),
    [
        (SORTED, {"weights": SORTED.w}),
        (SORTED, {"weights": D.w.reindex(SORTED.index)}),
        (SORTED, {"weights": D.w.to_numpy()}),
        (SORTED, {"weights": D.w.set_axis(D.index + 1)}),
        (SORTED, {"weights": D.w.set_axis(INDEXES["text"])}),
        (SORTED, {"weights": D.w.set_axis(INDEXES["levels"])}),
        (SORTED, {"subset": pd.Series(range(60))}),  # positions, which have no rows of their own
        (SORTED, {"env": {"unused": D.w}}),
        (SORTED.iloc[:40], {"weights": SORTED.w.iloc[:40].reset_index(drop=True)}),
        (pl.from_pandas(SORTED), {"weights": SORTED.w}),
        ({"y": SORTED.y.to_numpy(), "x": SORTED.x, "unused": D.w}, {"weights": SORTED.w}),
    ],
)
def test_no_false_alarm(data, arguments):
    assert not said(E.lm, "y ~ x", data, **arguments)


@pytest.mark.parametrize("name", ["weights", "pred_var"])
def test_the_variances_of_new_rows(name):
    predict = E.lm("y ~ x", SORTED).predict
    for newdata in (SORTED, {"x": SORTED.x}, None):
        assert len(said(predict, newdata, interval="prediction", **{name: D.w})) == 1
        assert not said(predict, newdata, interval="prediction", **{name: SORTED.w})


def test_the_regressor():
    from eqlpy.sklearn import EqlRegressor

    assert len(said(EqlRegressor(power=2).fit, SORTED[["x"]], D.y, D.w)) == 2
    assert not said(EqlRegressor(power=2).fit, SORTED[["x"]], SORTED.y, SORTED.w)
