import io
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import eqlpy as E
from eqlpy.cli.app import app
from eqlpy.cli.messages import with_flags

MODEL, BLOTCH = "cycles ~ x1 + x2 + x3", "resp ~ factor(site) + factor(variety)"


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, ["variance", *map(str, arguments)], input=stdin, catch_exceptions=False)


def answer(*arguments, stdin=None):
    result = run(*arguments, "--json", stdin=stdin)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_it_is_the_first_command():
    assert CliRunner().invoke(app, ["--help"]).stdout.split("Commands:")[1].split()[0] == "variance"


def test_json_has_what_the_function_gives(yarn):
    found, v = answer("yarn", MODEL, "--level", 0.9, "--test", "theta=2.2"), E.estimate_variance(MODEL, yarn)
    summary = v.summary(0.9)
    assert found["param_max"] == found["model"]["point"] == v.param_max.iloc[0].to_dict()
    assert found["confint"] == {"theta": pytest.approx(v.confint(level=0.9).iloc[0].tolist())}
    assert found["coefficients"] == pytest.approx(E.coef(v).to_dict())
    assert [found[key] for key in ("kind", "level", "nobs", "warnings")] == [v.kind, 0.9, 27, []]
    assert found["model"]["call"] == v.call
    assert found["tests"][0]["Chisq"] == pytest.approx(E.profile_test(v, 2.2)["Chisq"].item())
    assert {row["hypothesis"]: row["admitted"] for row in found["familiar"]} == dict(
        summary.familiar["admitted"]
    )
    assert found["checks"]["curvature"]["p_value"] == pytest.approx(v.checks.loc["curvature", "Pr(>|t|)"])
    assert found["sensitivity"]["x1"]["least_ratio"] == pytest.approx(
        summary.sensitivity.loc["x1", "least ratio"]
    )
    assert [row["estimate"] for row in found["others"]] == pytest.approx(summary.others["Estimate"].tolist())


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--kind", "amounts"], {"kind": "amounts"}),
        (["--link", "probit", "--n-jobs", 2], {"link": "probit"}),
        (
            ["--family", "ExtBinomial", "--link", "cloglog"],
            {"family": E.extBinomialVarianceFamily("cloglog")},
        ),
        (
            ["--weights", "site", "--offset", "site / 9", "--subset", "resp > 0"],
            {"weights": "site", "offset": "site / 9", "subset": "resp > 0"},
        ),
    ],
)
def test_flags_reach_the_function(flags, options):
    v = E.estimate_variance("resp ~ site + variety", E.datasets.load("leafblotch"), **options)
    found = answer("leafblotch", "resp ~ site + variety", "--no-others", *flags)
    assert found["coefficients"] == pytest.approx(E.coef(v).to_dict())
    assert (list(found["param_max"]), found["others"]) == (v.parameter_names, None)


def test_every_output(tmp_path):
    files = ["-o", tmp_path / "a.txt", "--plot", tmp_path / "a.png", "--report", tmp_path / "a.html"]
    result = run("leafblotch", BLOTCH, "--csv", "--no-others", "--test", "Wedderburn", *files)
    table, text = pd.read_csv(io.StringIO(result.stdout)), (tmp_path / "a.txt").read_text(encoding="utf-8")
    assert table["term"][0] == "theta"
    assert f"theta = {table['estimate'][0]:.3f}" in text
    assert all(words in text for words in ("--kind amounts", "--others", "Score tests"))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "Score tests" in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("data", "formula", "why"),
    [("yarn", "cycles ~ 1", "one fitted mean"), ("challenger", "fail ~ temp", "0 or 1")],
)
def test_no_estimate_is_an_answer(data, formula, why, tmp_path):
    found = answer(data, formula, "--plot", tmp_path / "a.png")
    assert (found["param_max"], found["confint"]) == ({"theta": None}, {"theta": [None, None]})
    assert found["sensitivity"] is None
    assert [why in message for message in found["warnings"]] == [True]
    result = run(data, formula)
    assert (result.exit_code, why in result.stderr, "cannot be estimated" in result.stdout) == (0, True, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--kind", "money"], "--kind must be one of"),
        (["--kind", "shares"], "A share"),
        (["--family", "Gamma"], "belongs in `eqlpy glm`"),
        (["--link", "lgo"], "lgo"),
        (["--level", 95], "--level"),
        (["--test", "cauchy"], "No member is called"),
    ],
)
def test_bad_input(flags, message):
    result = run("yarn", MODEL, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_refusal_names_commands():
    table = pd.DataFrame({"x": np.arange(40), "y": np.arange(40) - 30 + np.sin(np.arange(40))})
    result = run("-", "y ~ x", stdin=table.to_csv(index=False))
    assert result.exit_code == 2
    assert '`eqlpy dglm --dformula "~ x"`' in result.stderr


@pytest.mark.parametrize(
    ("message", "spelt"),
    [
        ("Use method='pl' and vcov='HC3'.", "Use --method pl and --vcov HC3."),
        ("Use method='cases'.", "Use --resample cases."),
        (
            'Pass family=extBinomialVarianceFamily() or kind="amounts".',
            "Pass --family extbinomial or --kind amounts.",
        ),
        ("estimate_variance allows for both.", "`eqlpy variance` allows for both."),
        ("Use method='lr'.", None),
        ("There is no column 'estimate_variance'.", None),
    ],
)
def test_messages_name_flags(message, spelt):
    assert with_flags(message) == (spelt or message)
