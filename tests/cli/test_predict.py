"""``--save`` and ``eqlpy predict``."""

import doctest
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import eqlpy as E
from eqlpy.cli.app import app
from tests.cli.test_commands import in_a_new_folder, run  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
YARN, SHARES = ["yarn", "cycles ~ x1 + x2 + x3"], ["simulated_tree_shares", "y ~ x"]
FITS = {
    "variance": (YARN, [], lambda d: E.estimate_variance(YARN[1], d)),
    "profile": (YARN, [], lambda d: E.eql(YARN[1], data=d, verbose=0)),
    "glm": (YARN, ["--family", "Gamma"], lambda d: E.glm(YARN[1], E.Gamma, d)),
    "dglm": (YARN, ["--dformula", "~ x1"], lambda d: E.dglm(YARN[1], "~ x1", data=d)),
    "betareg": (SHARES, [], lambda d: E.betareg(SHARES[1], d)),
    "betatree": ([SHARES[0], "y ~ x | 1 | region"], [], lambda d: E.betatree("y ~ x | 1 | region", data=d)),
    "betamix": (
        ["simulated_mixed_shares", "y ~ x"],
        ["--k", 2, "--nstart", 1, "--seed", 1],
        lambda d: E.betamix("y ~ x", d, k=2, nstart=1, seed=1),
    ),
    "screen": (
        ["welding", "Strength ~ ."],
        ["--method", "lenth"],
        lambda d: E.lm("Strength ~ Drying + Material", d),
    ),
}


def predicted(*arguments, stdin=None, **reading):
    result = run("predict", *arguments, stdin=stdin)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), **reading)


def save(*arguments):
    assert run(*arguments, "--save", "m.json").exit_code == 0


def test_every_fitting_command_is_tried():
    assert set(typer.main.get_command(app).commands) - {"predict", "replicate"} == set(FITS)


@pytest.mark.parametrize("command", FITS)
def test_a_saved_model_predicts_as_the_fit_does(command):
    (name, formula), flags, fit = FITS[command]
    save(command, name, formula, *flags)
    data, own = E.datasets.load(name), {"aggregate": True} if command == "betamix" else {}
    expected = E.predict(fit(data), data, type="response", se_fit=True, interval="confidence", **own)
    found = predicted("m.json", name)
    assert list(found) == ["fit", "se_fit", "lwr", "upr"]
    columns = slice(2 if command == "screen" else 4)  # a dglm has normal quantiles
    np.testing.assert_allclose(
        found.iloc[:, columns], expected.iloc[:, columns], 1e-6 if command == "screen" else 1e-12
    )


def test_a_sandwich_that_was_shown_is_the_one_that_is_saved():
    shown = run("dglm", *YARN, "--vcov", "HC3", "--json", "--save", "m.json")
    errors = E.tidy(E.load_model("m.json"))["std_error"][:4]
    np.testing.assert_allclose(errors, list(json.loads(shown.stdout)["std_errors"].values()), 1e-12)


def test_new_rows_are_read_with_the_types_of_the_fit():
    rows = [f"{3 + i % 5 + i % 3},{['01', '2', 'A'][i % 3]},2024-01-{i + 1:02}" for i in range(20)]
    Path("old.csv").write_text("\n".join(["y,lot,day", *rows]))
    save("glm", "old.csv", "y ~ lot + day", "--dates", "--labels", "lot")
    fit = E.glm("y ~ lot + day", data=E.read_table("old.csv", dates=True, labels="lot"))
    new = "id;lot;day\n007;01;2024-02-01\n=1+1;2;2024-02-02\n009;;2024-02-03\n"
    found = predicted("m.json", "-", "--keep", "id", "--interval", "none", stdin=new, dtype={"id": str})
    assert found["id"].tolist() == ["007", "'=1+1", "009"]
    expected = fit.predict(
        {"lot": ["01", "2", None], "day": pd.date_range("2024-02-01", periods=3)}, se_fit=True
    )
    np.testing.assert_allclose(found[["fit", "se_fit"]], expected, 1e-12)


@pytest.mark.parametrize(
    ("new", "flags", "lines"),
    [
        ("x1\n1\n\n0\nNA\n", [], [2, 4, 5]),
        ("x1,x2\n,\n1,1\n0,0\n", [], [3, 4]),
        ("id,x1,y\na,1.5,10\nb,2.25,20\nc,3,35\nd,4,7\nTotal,10.75,72\n", ["--totals", "drop"], [2, 3, 4, 5]),
        ("x1\n1\nNA\n\n", [], []),
        ("title\nx1\n1\n", ["--skip", 1], []),
    ],
)
def test_lines_are_numbered_where_some_get_no_prediction(new, flags, lines):
    save("glm", "yarn", "cycles ~ x1")
    assert list(predicted("m.json", "-", *flags, stdin=new).get("line", [])) == lines


def test_kept_columns_come_back_as_they_were():
    new = pd.DataFrame(
        {"y": [3, 1, 4, 1.5], "day": pd.date_range("2024-01-30", periods=4), "lat": [-5.25, 1, -1e-7, 0]}
    ).assign(note=['a "b", c', "-1+2", None, "Ö"])
    new.to_csv("new.csv", index=False)
    save("glm", "new.csv", "y ~ day", "--dates")
    keep = ["--keep", "day", "--keep", "lat", "--keep", "note"]
    found = predicted("m.json", "new.csv", "--dates", *keep)
    assert found["day"].tolist() == new["day"].astype(str).tolist()
    assert found["lat"].tolist() == new["lat"].tolist()
    assert found["note"].fillna("").tolist() == ['a "b", c', "'-1+2", "", "Ö"]


def test_other_types():
    data = E.datasets.load(SHARES[0])
    fit = E.load_model(E.save_model(E.betareg(SHARES[1], data), "m.json"))
    found = predicted("m.json", SHARES[0], "--type", "quant", "--at", 0.1, "--at", 0.9)
    pd.testing.assert_frame_equal(found, fit.predict(data, "quantile", at=[0.1, 0.9]))
    fit = E.load_model(E.save_model(E.lm("y ~ x", data, weights="age"), "m.json"))
    assert (
        run("predict", "m.json", SHARES[0], "--interval", "pred", "--weights", "age", "-o", "out.csv").stdout
        == ""
    )
    expected = fit.predict(data, True, interval="prediction", weights="age")
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), expected)
    assert list(predicted("m.json", SHARES[0], "--type", "terms", "--interval", "none")) == [
        "fit.x",
        "se_fit.x",
    ]


def test_whoever_predicts_is_told_what_the_fit_warned_of():
    save("glm", "patent", "Patents ~ lgRD", "--family", "poisson")
    assert "Warning: Overdispersion" in run("predict", "m.json", "patent").stderr
    save("profile", "simulated_costs", "cost ~ age + care")
    assert "`eqlpy variance`" in run("predict", "m.json", "simulated_costs").stderr
    save("glm", "yarn", "log(cycles) ~ x1")
    assert "log(cycles), so the predictions are on that scale" in run("predict", "m.json", "yarn").stderr
    save("glm", *YARN)
    assert run("predict", "m.json", "yarn").stderr == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["predict", "none.json", "yarn"], "no file none.json"),
        (["predict", "new.csv", "m.json"], "not a model of eqlpy"),
        (["predict", "out.json", "yarn"], "--json prints"),
        (["predict", "m.json", "new.csv"], "no column 'x3'"),
        (["predict", "m.json", "yarn", "--keep", "x4"], "--keep names 'x4'"),
        (["predict", "m.json", "yarn", "--type", "node"], "must be one of"),
        (["predict", "m.json", "yarn", "--at", 0.5], "--at is for"),
        (["predict", "m.json", "yarn", "--interval", "prediction"], "lm or aov"),
        (["predict", "m.json", "new.csv", "-o", "new.csv"], "would overwrite"),
        (["glm", *YARN, "--save", "m.pkl"], "ends in one of .json"),
        (["glm", *YARN, "--save", "m.json", "-o", "./m.json"], "both name"),
        (["glm", "yarn", "cycles ~ x9", "--save", "m.json"], "x9"),
    ],
)
def test_bad_input_changes_no_file(arguments, message):
    save("glm", *YARN, "--family", "Gamma", "-o", "out.json")
    Path("new.csv").write_text("x1,x2\n0,1\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_commands_in_the_manual_print_what_it_shows():
    page = (Path(__file__).parents[2] / "docs" / "saving.md").read_text(encoding="utf-8")
    examples = re.findall(r"^\$ eqlpy (.*)\n((?:[^$`].*\n)*)", page, re.MULTILINE)
    assert len(examples) == 2
    for command, shown in examples:
        assert doctest.OutputChecker().check_output(
            shown, run(*shlex.split(command)).stdout, doctest.ELLIPSIS
        )
