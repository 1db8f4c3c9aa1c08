"""Trees as a user meets them: against R's recorded ones, and against `betareg` on the rows of each leaf."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from typer.testing import CliRunner

import eqlpy
from eqlpy import (
    ArgumentError,
    ConvergenceWarning,
    EqlWarning,
    InputError,
    betareg,
    betatree,
    datasets,
    sctest,
)
from eqlpy.cli.app import app
from eqlpy.rcheck import python_code

TABLE, PARTITION = datasets.load("simulated_tree_shares"), "~ age + noise + region"
WEST = TABLE.region.isin(["north", "west"])
LEAVES = {2: ~WEST, 4: WEST & (TABLE.age <= 49.24), 5: WEST & (TABLE.age > 49.24)}
CASES = [
    "simulated_tree",
    *(f"simulated_tree_{x}" for x in ("weights", "options", "ordered")),
    "housework_tree_ties",
]


@cache
def tree():
    return betatree("y ~ x", PARTITION, TABLE)


@cache
def leaf_fit(id):
    return betareg("y ~ x | 1", TABLE[LEAVES[id]])


def by_leaf(function):
    return pd.concat([function(leaf_fit(id)) for id in LEAVES]).sort_index()


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_r(name, recorded):
    case = next(case for case in recorded("cran_betatree")["cases"] if case["name"] == name)
    table, expected = datasets.load(case["csv"].removesuffix(".csv")), case["expected"]
    found = betatree(case["formula"], case["partition"], table, **case["arguments"])
    for node, theirs in zip(found.nodes.values(), expected["nodes"], strict=True):
        assert (node.id, node.n, list(node.children)) == (
            theirs["id"],
            theirs["n"],
            theirs.get("children", []),
        )
        assert node.fit.coefficients.to_dict() == pytest.approx(theirs["coefficients"], abs=1e-7)
        for key, value in theirs.get("split", {}).items():
            assert getattr(node.split, key.replace("left_up_to", "cut")) == (
                tuple(value) if isinstance(value, list) else value
            )
        tests = sctest(found, node=node.id)
        if not theirs.get("tests"):
            assert tests.isna().all(axis=None)
            continue
        own, distinct, p = (
            np.array(theirs["tests"][k], float) for k in ("statistic", "statistic_distinct", "p_value")
        )
        assert list(tests.columns) == theirs["tests"]["variables"]
        assert_allclose(tests.loc["statistic"], distinct, 1e-7, 1e-7)
        for variable, ours, theirs_p, same in zip(
            tests, tests.loc["p.value"], p, np.isclose(own, distinct), strict=True
        ):
            if variable.startswith(("region", "position", "factor", "ordered")):
                assert_allclose(ours, theirs_p, 1e-5)
            elif same and theirs_p > 1e-7:  # R's are a fitted approximation
                assert abs(np.log(ours / theirs_p)) < np.log(1.15 if theirs_p > 0.01 else 2.2)
    assert (found.logLik(), found.logLik().df) == (
        pytest.approx(expected["loglik"], abs=1e-9),
        expected["df"],
    )
    assert eqlpy.AIC(found) == pytest.approx(expected["AIC"], abs=1e-8)
    assert found.predict(type="node").tolist() == found.predict(table, "node").tolist() == expected["node"]
    for type in ("response", "precision", "variance"):
        assert_allclose(found.predict(table.iloc[expected["rows"]], type), expected[type], 1e-7)


def test_printing():
    lines = [" ".join(line.split()) for line in str(tree()).splitlines()]
    assert lines[:8] == [
        *(
            "Beta regression tree",
            "",
            "Model formula:",
            "y ~ x | 1 | age + noise + region",
            "",
            "Fitted party:",
        ),
        *("[1] root", "| [2] region in east, south: n = 121"),
    ]
    assert lines[9:12] == [
        "| -0.7927391 0.4144727 2.4877534",
        "| [3] region in north, west",
        "| | [4] age <= 49.24: n = 59",
    ]
    assert [line.rpartition(" ")[2] for line in lines[-4:]] == ["2", "3", "3", "-196.7202"]
    assert "age &lt;= 49.24" in tree()._repr_html_()
    assert "Node 4: not tested" in str(sctest(tree()))


def test_a_leaf_is_the_beta_regression_of_its_rows():
    assert_allclose(eqlpy.coef(tree()), [leaf_fit(id).coefficients for id in LEAVES], 1e-7)
    assert_allclose(tree().coef("precision", node=4), leaf_fit(4).coef("precision"), 1e-7)
    assert_allclose(eqlpy.fitted(tree()), by_leaf(eqlpy.fitted), 1e-7)
    assert_allclose(eqlpy.residuals(tree(), "sweighted2"), by_leaf(lambda f: f.residuals("sweighted2")), 1e-6)
    assert_allclose(eqlpy.summary(tree()).coefficients.loc[5], leaf_fit(5).summary().coefficients, 1e-5)
    assert eqlpy.BIC(tree()) == pytest.approx(
        11 * np.log(240) - 2 * sum(leaf_fit(id).loglik for id in LEAVES)
    )
    own = tree().nodes[4].fit
    assert_allclose(
        own.update(". ~ . + age").coefficients, leaf_fit(4).update(". ~ . + age").coefficients, 1e-7
    )
    assert own.model_frame().equals(leaf_fit(4).model_frame())


def test_standard_errors_say_that_they_ignore_the_search():
    for shown in (tree().summary(), eqlpy.summary(tree(), node=4), tree().nodes[2].fit):
        assert "ignore that the splits were chosen" in " ".join(str(shown).split())
    assert "ignore" not in str(tree().summary(1))


@pytest.mark.parametrize(
    ("type", "at"),
    [("link", None), ("parameters", None), ("quantile", [0.1, 0.9]), ("density", np.linspace(0, 1, 59))],
)
def test_predictions(type, at):
    options = {} if at is None else {"at": at, "elementwise": False}
    expected = by_leaf(lambda fit: fit.predict(None, type, **options))
    for table in (
        None,
        TABLE,
        pl.from_pandas(TABLE),
    ):  # node 4 has 59 rows, and must not take one `at` for each
        assert_allclose(eqlpy.predict(tree(), table, type, at=at), expected, 1e-5)


def test_a_value_for_each_row_follows_it_to_its_leaf():
    assert np.log(tree().predict(TABLE, "density", at=TABLE.y)).sum() == pytest.approx(tree().loglik)


def test_new_rows_without_a_leaf():
    new = pd.DataFrame(
        {"x": 0, "age": [np.nan, np.nan, 49.24], "region": ["east", "west", "west"]}, list("abc")
    )
    assert_allclose(tree().predict(new, "node"), [2, np.nan, 4])
    assert tree().predict(new).isna().to_dict() == {"a": False, "b": True, "c": False}
    assert tree().predict(new[1:2], "parameters").isna().sum().to_dict() == {"mu": 1, "phi": 1}
    with pytest.raises(InputError, match="not seen the level 'moon'"):
        tree().predict(new.assign(region="moon"))
    kinds = np.where(LEAVES[2], np.array(list("aaaabbbbc"))[TABLE.index % 9], np.where(LEAVES[4], "a", "b"))
    found = betatree("y ~ x", "~ region + kind", TABLE.assign(kind=kinds))
    with pytest.warns(EqlWarning, match="had no row with the level of rows b, c"):
        assert_allclose(found.predict(new.assign(kind="c"), "node"), [2, np.nan, np.nan])


def test_weights_repeat_rows():
    weighted = betatree("y ~ x", PARTITION, TABLE, weights="w - 1")
    repeated = betatree("y ~ x", PARTITION, TABLE.loc[TABLE.index.repeat(TABLE.w - 1)])
    assert len(weighted.leaves) > 1
    for ours, theirs in zip(weighted.nodes.values(), repeated.nodes.values(), strict=True):
        assert (ours.n, ours.split) == (theirs.n, theirs.split)
        assert_allclose(ours.tests, theirs.tests, 1e-5)
    assert_allclose(weighted.fitted(), repeated.predict(TABLE), 1e-6)
    assert "160 rows for 244 cases" in weighted.notes[0]


def test_missing_values_and_zeros():
    table = TABLE.copy()
    table.loc[1, ["age", "y"]], table.loc[7, "region"], table.loc[9, "y"] = (np.nan, 0), None, 1
    with pytest.raises(InputError, match="exact ones in row 9"):
        betatree("y ~ x", PARTITION, table)
    found = betatree("y ~ x", PARTITION, table, zeros="shift", na_action="exclude", maxdepth=2)
    rest = table.drop([1, 7]).assign(y=lambda rows: (rows.y * 237 + 0.5) / 238)
    expected = betatree("y ~ x", PARTITION, rest, maxdepth=2)
    assert (found.nobs, found.n_missing) == (238, 2)
    assert_allclose(found.residuals(), expected.residuals().reindex(table.index), 1e-6)
    assert_allclose(found.fitted(), expected.fitted().reindex(table.index), 1e-6)
    assert "recoded" in str(found)


def test_dates_booleans_and_constants_as_partitioning_variables():
    day = pd.Timestamp("2000-01-01") + pd.to_timedelta((100 * TABLE.age).round(), "D")
    table = TABLE[["y", "x"]].assign(day=day, west=WEST, same="a", one=1)
    found = betatree("y ~ x", "~ .", table)
    assert found.nodes[4].rules == ("west in TRUE", f"day <= {day[LEAVES[4]].max():%Y-%m-%d}")
    assert found.predict(table, "node").equals(tree().predict(type="node"))
    assert_allclose(sctest(found, 1)[["same", "one"]], [[0, 0], [np.nan, np.nan]])


def test_a_cut_is_printed_with_the_digits_that_it_needs():
    found = betatree("y ~ x", "~ c", TABLE.assign(c=1 + (WEST + 1) * 1e-9))
    assert found.nodes[2].rules == ("c <= 1.000000001",)


def test_a_leaf_that_is_no_sign_of_stability_says_so():
    assert "No split was tested: the root has n = 50" in str(betatree("y ~ x", PARTITION, TABLE[:50]))
    assert "No split was tested" in str(
        betatree("y ~ x", "~ I(1 * (age > 79))", TABLE.assign(age=range(-155, 85)))
    )
    spread = TABLE.assign(west=WEST, y=np.where(WEST, TABLE.y, 0.3 + TABLE.y / 20))
    assert "unstable in node 1 along west" in str(betatree("y ~ west", "~ west", spread))
    with pytest.warns(ConvergenceWarning):
        failed = betatree("y ~ x", PARTITION, TABLE, control={"maxit": 1})
    assert (failed.converged, len(failed.nodes)) == (False, 1)
    assert "did not converge" in str(failed.summary())


def test_a_coefficient_that_rests_on_one_row_or_is_aliased_is_not_tested():
    found = betatree("y ~ x + I(2 * x) + lone", "~ region", TABLE.assign(lone=TABLE.index == 0))
    statistic, p = sctest(found, 1).region
    assert p == pytest.approx(chi2.sf(statistic, 3 * 3), rel=1e-9, abs=0)
    assert (found.growth.minsize, found.coef().isna().to_numpy().sum()) == (40, 1)


def test_update_and_pickle():
    again = pickle.loads(pickle.dumps(tree()))
    assert str(again) == str(tree())
    smaller = eqlpy.update(again, ". ~ . | x", partition="~ . - age", minsize=50)
    assert str(smaller) == str(betatree("y ~ x | x | noise + region", data=TABLE, minsize=50))
    names = {"data": TABLE, "print": str}
    exec(python_code(smaller), names)
    assert str(names["result"]) == str(smaller)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"partition": None}, "does not say what to split by"),
        ({"formula": "y ~ x | age", "partition": None}, "does not say what to split by"),
        ({"formula": "y ~ x | 1 | age"}, "given twice"),
        ({"partition": TABLE}, "Give the table as data="),
        ({"partition": "~ 1"}, "no variable to split by"),
        ({"partition": "~ I(y > 0.5)"}, "made of the response"),
        ({"partition": "~ age + offset(o)"}, "not to the partition"),
        ({"partition": "~ poly(age, 2)"}, "one column at a time"),
        ({"partition": "~ cut(age, 13)"}, "13 levels pass the limit of 12"),
        ({"formula": "y ~ factor(age)"}, "limit for each node of a tree is 100"),
        (
            {"formula": "y ~ cut(noise, 60) + 0 | cut(age, 30)", "subset": np.arange(120_000) % 240},
            "too large to",
        ),
        ({"formula": "I(100 * y) ~ x"}, "percentages"),
        ({"minsize": 3}, "a node has 3 coefficients"),
        ({"alpha": 5}, "alpha must be"),
        ({"trim": 0.6}, "trim is a share"),
        ({"maxdepth": 0}, "maxdepth must be"),
        ({"min_size": 30}, "Did you mean 'minsize'"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        betatree(**{"formula": "y ~ x", "partition": PARTITION, "data": TABLE} | changes)


REFUSING = """vcov confint deviance sigma anova drop1 add1 step waldtest lrtest hatvalues rstandard
cooks_distance dfbeta influence_measures qresiduals gleverage tidy ratios link_test park_test goodness_of_fit
compare_models information_criteria case_influence envelope plot_envelope bootstrap outlier_test"""


@pytest.mark.parametrize("name", REFUSING.split())
def test_a_tool_for_one_model_names_the_way_out(name):
    with pytest.raises(ArgumentError, match=r"does not apply to a tree.*tree\.nodes\[2\]\.fit"):
        getattr(eqlpy, name)(tree())


@pytest.mark.parametrize("test", [eqlpy.lrtest, eqlpy.anova, eqlpy.waldtest])
def test_a_tree_is_not_tested_against_its_root(test):
    with pytest.raises(ArgumentError, match="AIC and BIC compare"):
        test(tree().nodes[1].fit, tree())


def test_bad_nodes():
    with pytest.raises(InputError, match="from 1 to 5"):
        sctest(tree(), node=6)
    with pytest.raises(ArgumentError, match="needs a result of betatree"):
        sctest(leaf_fit(2))


def test_the_plot_shows_each_leaf(close_figures):
    ax = eqlpy.plot(tree())
    assert {"[3] age\np < 0.001", "≤ 49.24", "east, south"} <= {text.get_text() for text in ax.texts}
    for panel, (id, rows) in zip(ax.child_axes, LEAVES.items(), strict=True):
        assert panel.get_title() == f"[{id}] n = {rows.sum()}"
        assert_allclose(panel.collections[0].get_offsets(), TABLE[rows].sort_values("x")[["x", "y"]])
        x, mean = panel.lines[0].get_data()
        assert_allclose(mean, leaf_fit(id).predict({"x": x}), 1e-6)
    assert len(tree().plot("region", node=3).child_axes) == 2


def test_a_large_tree_is_drawn_down_to_eight_panels(close_figures):
    table = {
        "c": np.repeat(np.arange(16), 30),
        "y": np.repeat(np.arange(16), 30) / 20 + np.tile(TABLE.y[:30], 16) / 9,
    }
    found = betatree("y ~ 1", "~ c", table)
    titles = [panel.get_title() for panel in found.plot().child_axes]
    assert len(titles) <= 8
    assert (
        sum(int(title.split()[-2]) if "leaves" in title else 1 for title in titles) == len(found.leaves) == 16
    )


def test_the_r_script():
    script = eqlpy.r_script(tree().update(subset="age > 25", maxdepth=2), data="d")
    assert "formula <- y ~ x | 1 | age + noise + factor(region)" in script
    assert "minsize = 30, maxdepth = 2, trim = 0.1, data = d, subset = age > 25" in " ".join(script.split())


def run(*arguments):
    return CliRunner().invoke(app, ["betatree", *map(str, arguments)], catch_exceptions=False)


def test_the_command(tmp_path):
    data, plot, report, csv = (tmp_path / name for name in ("d.csv", "tree.svg", "tree.html", "tree.csv"))
    TABLE.replace({"east": "<b>$east$"}).to_csv(data, index=False)
    result = run(
        data, "y ~ x", "--partition", PARTITION, "--json", "--plot", plot, "--report", report, "-o", csv
    )
    answer = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (answer["leaves"], answer["df"], answer["nobs"]) == ([2, 4, 5], 11, 240)
    assert answer["coefficients"]["4"] == pytest.approx(leaf_fit(4).coefficients.to_dict())
    assert answer["nodes"][2]["split"] == {"variable": "age", "cut": 49.24, "left": None, "right": None}
    assert answer["nodes"][3]["tests"]["age"] == {"statistic": None, "p_value": None}
    assert_allclose(pd.read_csv(csv).query("node == 5").std_error, np.sqrt(np.diag(leaf_fit(5).vcov())), 1e-6)
    assert "49.24" in plot.read_text()
    page = report.read_text()
    assert all(
        text in page
        for text in ("<img", "differ by region and age", "splits were chosen", "betareg::betatree")
    )
    assert not any(text in page for text in ("<b>", "Not available"))


def test_the_command_refuses_a_formula_without_a_partition():
    result = run("simulated_tree_shares", "y ~ x | age")
    assert (result.exit_code, result.stdout) == (2, "")


def test_criteria_compare_a_tree_with_one_regression_of_the_same_rows():
    one = betareg("y ~ x", TABLE)
    assert eqlpy.AIC(tree(), one).AIC.tolist() == [tree().aic, one.aic]
    assert eqlpy.BIC(one, tree()).BIC.tolist() == [one.BIC(), tree().BIC()]


def test_the_bic_counts_weights_as_rows():
    weighted = betatree("y ~ x", "~ region", TABLE, weights="w")
    repeated = betatree("y ~ x", "~ region", TABLE.loc[TABLE.index.repeat(TABLE.w)])
    assert weighted.BIC() == pytest.approx(repeated.BIC(), abs=1e-8)


def test_a_leaf_of_equal_responses_is_named():
    heaped = betatree(
        "y ~ x", "~ age", TABLE.assign(y=TABLE.y.mask(TABLE.age > 60, 0)), zeros=0.001, maxdepth=2
    )
    count = (TABLE.age > 60).sum()
    assert f"equal in node 3 ({count} of {count + 1} are 0.001)" in " ".join(heaped.notes)
    assert not tree().notes
