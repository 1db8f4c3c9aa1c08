"""Dask tables on a local scheduler, against the same rows in memory."""

import itertools
import pickle
import re
import subprocess
import sys

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from eqlpy import binomial, eql, glm, poisson
from eqlpy.errors import EqlWarning, InputError
from eqlpy.matrix import ModelMatrix
from eqlpy.partitioned.quartiles import quartiles
from eqlpy.solver.rows import Block, Rows

N = 240
CUTS = [0, 0, 1, 60, 60, 130, 132, 200, N]  # with empty partitions, and ones of one and two rows
ENV = {"edges": [0, 1, 1.5, 3], "k": 2, "root": np.sqrt}


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set({"scheduler": "sync", "dataframe.convert-string": False}):
        yield


@pytest.fixture(scope="module")
def table():
    rng, at = np.random.default_rng(1), np.arange(N)
    d = pd.DataFrame({"x": rng.uniform(0.5, 2.5, N), "z": rng.normal(size=N), "at": at})
    d["g"] = np.where(at < 130, rng.choice(["b", "B", "é"], N), rng.choice(["_a", "b", "Z"], N))
    d["n"] = np.where(at < 130, rng.choice([10, 9], N), rng.choice([100000, 2, 9], N))
    d["c"] = pd.Categorical(rng.choice(["lo", "hi", "mid"], N), ["never", "mid", "lo", "hi"])
    d["o"] = d.c.cat.as_ordered()
    d["flag"] = (at > 140) & (d.z > 0)
    d["gappy"] = pd.Series(np.where((at >= 60) & (at < 132), None, d.g), dtype=object)
    d["maybe"] = pd.Series(np.where(at < 60, None, d.z > 0), dtype=object)
    d["w"] = np.where(at >= 200, 0, rng.integers(0, 4, N))
    d["y"] = rng.gamma(4, np.exp(0.4 * d.x) / 4)
    d["s"], d["f"] = rng.poisson(2, (2, N))
    d["when"] = pd.Timestamp("2020-01-01")
    d.loc[[5, 150], "when"] = pd.NaT
    return d


def cut_up(d, change=lambda part: part, cuts=CUTS):
    parts = [change(d.iloc[i:j]) for i, j in itertools.pairwise(cuts)]
    return dd.from_delayed([dask.delayed(p) for p in parts], meta=parts[-1].iloc[:0], verify_meta=False)


def assert_same(ours, serial):
    pd.testing.assert_series_equal(ours.coef(), serial.coef(), rtol=1e-8, atol=1e-10)
    assert_allclose(ours.vcov(), serial.vcov(), rtol=1e-8, atol=1e-11)
    for name in ["deviance", "null_deviance", "aic", "nobs", "n_missing", "df_residual", "iter"]:
        assert_allclose(getattr(ours, name), getattr(serial, name), rtol=1e-8, err_msg=name)


@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        ("y ~ x * g + flag", {}),
        ("y ~ c + o + factor(n)", {"weights": "w"}),
        ("y ~ relevel(factor(g), 'Z') + cut(x, edges) + I(z^k) + root(x)", {"offset": "log(x)"}),
        ("y ~ gappy + maybe + offset(z / 10)", {"na_action": "exclude"}),
        ("y ~ g + factor(n)", {"subset": "at >= 132 & g != '_a'", "weights": "1 / x"}),
        ("y ~ as.numeric(factor(n)) + addNA(gappy)", {"subset": "as.integer(factor(g)) > 1"}),
        ("y ~ interaction(n, flag, drop = TRUE) + I(o > 'mid') + I(g %in% c('b', 'Z'))", {}),
        ("y ~ C(factor(g), sum) + c + paste(flag)", {"contrasts": {"c": "contr.helmert"}}),
        ("y ~ poly(z, 2, raw = TRUE) + ns(x, knots = 1:2, Boundary.knots = c(0, 3)) + scale(at, 9, 99)", {}),
        ("y ~ x + I(2 * x) + g - when", {"mustart": "y"}),
        ("y ~ 0 + g:x", {"subset": "maybe"}),
        ("cbind(s, f) ~ x + g", {"family": binomial, "weights": "w"}),
        ("g ~ x", {"family": binomial}),
        ("s ~ . - when - gappy - o", {"family": poisson}),
    ],
)
def test_fits_equal_those_in_memory(table, formula, arguments):
    ours, serial = (glm(formula, data=d, env=ENV, **arguments) for d in (cut_up(table), table))
    assert_same(ours, serial)
    assert str(ours) == str(serial)
    assert str(ours.summary()) == str(serial.summary())
    new = table.iloc[140:200].query("g != '_a' and w > 0 and maybe == True")
    pd.testing.assert_frame_equal(ours.predict(new, se_fit=True), serial.predict(new, se_fit=True), rtol=1e-8)


@pytest.mark.parametrize("scheduler", ["threads", "sync"])
def test_unknown_categories_and_many_partitions(table, scheduler):
    with dask.config.set(scheduler=scheduler):
        lazy = dd.from_pandas(table, npartitions=40).astype({"g": "category", "n": "category"})
        assert not lazy.g.cat.known
        serial = glm("y ~ g + n", data=lazy.compute())
        assert_same(glm("y ~ g + n", data=lazy), serial)


def test_types_that_differ_between_partitions(table):
    d = table.assign(n=table.n.where(table["at"] != 70))
    lazy = cut_up(d, lambda part: part if part.n.isna().any() else part.astype({"n": int}))
    assert_same(glm("y ~ factor(n)", data=lazy), glm("y ~ factor(n)", data=d))
    lazy = cut_up(table, lambda part: part.astype({"n": str}) if len(part) == 2 else part)
    with pytest.raises(InputError, match="text in partition 5"):
        glm("y ~ n", data=lazy)


@pytest.mark.usefixtures("close_figures")
def test_eql_and_its_results(table):
    ours, serial = (eql("y ~ x + g", data=d, verbose=0) for d in (cut_up(table, cuts=[0, 99, N]), table))
    assert_allclose(ours.param_max, serial.param_max, rtol=1e-8)
    assert_allclose(ours.eql, serial.eql, rtol=1e-8)
    assert_allclose(ours.confint(), serial.confint(), rtol=1e-8)
    assert str(ours) == str(serial)
    assert str(ours.summary()) == str(serial.summary())
    assert_allclose(ours.plot().lines[0].get_ydata(), serial.plot().lines[0].get_ydata(), rtol=1e-8)
    assert_same(pickle.loads(pickle.dumps(ours)).model, serial.model)


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ poly(x, 2)", {}, r"poly\(x, 2\) cannot .* raw = TRUE"),
        ("y ~ ns(x, 3, Boundary.knots = c(0, 3))", {}, "knots= and"),
        ("y ~ scale(x, 1)", {}, "center= and scale="),
        ("y ~ cut(x, 3)", {}, "Give the breaks"),
        ("y ~ cut(g, 0:2)", {}, "is text.* This is in partition 1"),
        ("y ~ cut(x, quantile(x))", {}, r"quantile\(\) summarises"),
        ("y ~ I(x - mean(x))", {}, r"mean\(x\) cannot .* env"),
        ("y ~ ave(x, g)", {}, "ave"),
        ("y ~ cumsum(x)", {}, "positions"),
        ("y ~ I(x - x[1])", {}, "positions"),
        ("y ~ I(n %in% s)", {}, "all of s"),
        ("y ~ factor(g, levels = g)", {}, "all of g"),
        ("y ~ gl(2, 120)", {}, "uses no column"),
        ("y ~ I(x * v)", {"env": {"v": np.ones(N)}}, "240 values"),
        ("y ~ f(x)", {"env": {"f": lambda x: x - x.mean()}}, "your function f"),
        ("y ~ x", {"weights": np.ones(N)}, "weights must be the name of a column"),
        ("y ~ x", {"subset": "1:10"}, "by position"),
        ("y ~ x", {"subset": "w"}, "by position"),
        ("y ~ x", {"weights": "ifelse(at == 70, -1, 1)"}, "in row 70. This is in partition 4"),
    ],
)
def test_refusals(table, formula, arguments, message):
    with pytest.raises(InputError, match=message):
        glm(formula, data=cut_up(table), **arguments)


@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        ("y ~ xx", {}),
        ("y ~ log(xx + x)", {}),
        ("y ~ lgo(x)", {}),
        ("y ~ log(when)", {}),
        ("g ~ x", {}),
        ("y ~ gappy + maybe", {"na_action": "fail"}),
        ("y ~ maybe", {"subset": "at < 50"}),
        ("y ~ x", {"subset": "x < 0"}),
        ("y ~ x", {"weights": "0 * x"}),
        ("y ~ g", {"subset": "g == 'b'"}),
        ("y ~ relevel(factor(g), 'q')", {}),
        ("z ~ x", {"family": poisson}),
        ("y ~ log(z)", {}),
    ],
)
def test_errors_and_warnings_are_those_in_memory(table, formula, arguments):
    with pytest.raises((InputError, EqlWarning)) as serial:
        glm(formula, data=table, **arguments)
    with pytest.raises(serial.type, match=f"^{re.escape(str(serial.value))}$"):
        glm(formula, data=cut_up(table), **arguments)


def test_labels_that_repeat_get_their_partition(table):
    lazy = cut_up(table, lambda part: part.reset_index(drop=True))
    with pytest.raises(InputError, match="row 10 of partition 4"):
        glm("ifelse(at == 70, -1, s) ~ x", poisson, lazy)


def test_results_for_each_row_are_refused_by_name(table):
    fit = glm("y ~ x", data=cut_up(table), offset="z")
    for name in ["y", "weights", "prior_weights", "offset", "fitted_values", "linear_predictors"]:
        with pytest.raises(InputError, match=f"^{name} needs every row"):
            getattr(fit, name)
    for name in ["fitted", "residuals", "predict"]:
        with pytest.raises(InputError, match=rf"^{name}\(\).* needs every row"):
            getattr(fit, name)()
    with pytest.raises(InputError, match=r"compute\(\)"):
        fit.predict(cut_up(table))


def test_only_needed_columns_are_read_and_only_once(table):
    asked = []

    def read(first, columns=None):
        asked.append(columns)
        return table.iloc[first : first + 120][columns or table.columns]

    glm("y ~ factor(n)", data=dd.from_map(read, [0, 120], meta=table.iloc[:0]), weights="w").summary()
    assert [sorted(columns) for columns in asked] == [["n", "w", "y"]] * 2


def test_a_table_that_changed_is_noticed_when_read_again(table, tmp_path):
    table[["y", "g"]].to_csv(tmp_path / "a.csv")
    saved = pickle.dumps(glm("y ~ g", data=dd.from_map(pd.read_csv, [tmp_path / "a.csv"])))
    table[["y", "g"]].replace("Z", "new").to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="has changed"):
        pickle.loads(saved).summary()


@pytest.mark.parametrize("seed", range(12))
def test_quartiles_are_exact(seed):
    rng = np.random.default_rng(seed)
    parts = [
        rng.normal(rng.normal(), size=rng.integers(1, 3000)).round(seed % 4 * 2) for _ in range(seed + 1)
    ]
    rows = Rows([Block(ModelMatrix(y[None]), y, pd.RangeIndex(len(y))) for y in parts])
    zeros = [0, 5, 4000][seed % 3]
    expected = np.quantile(np.concatenate([*parts, np.zeros(zeros)]), np.linspace(0, 1, 5))
    assert_allclose(quartiles(rows, lambda block: block.y, zeros), expected, rtol=1e-13, atol=1e-15)


def test_dask_is_not_imported_for_a_table_in_memory():
    code = "import sys, eqlpy; eqlpy.glm('y ~ 1', data={'y': [1, 2]}); sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
