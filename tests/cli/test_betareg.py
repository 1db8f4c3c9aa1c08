import json

import pytest
from typer.testing import CliRunner

from eqlpy.cli.app import app

MODEL = "resp ~ site + variety | site"


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, ["betareg", *map(str, arguments)], input=stdin, catch_exceptions=False)


def test_json_agrees_with_r(recorded):
    case = next(case for case in recorded("cran_betareg")["cases"] if case["name"] == "leafblotch_BR")
    result = run("leafblotch", MODEL, "--zeros", "drop", "--type", "BR", "--json")
    answer = json.loads(result.stdout, parse_constant=pytest.fail)
    assert answer["coefficients"] == pytest.approx(dict(zip(case["coef_names"], case["coef"], strict=True)))
    assert list(answer["std_errors"].values()) == pytest.approx(case["se"])
    assert (answer["format_version"], answer["nobs"], answer["converged"]) == (1, 86, True)
    assert "left out" in answer["warnings"][0]


def test_summary_and_plot(tmp_path):
    result = run("leafblotch", MODEL, "--zeros", "1e-4", "--plot", tmp_path / "checks.svg")
    assert result.exit_code == 0
    assert "0 was recoded to 0.0001" in result.stdout
    assert "Generalized leverage" in (tmp_path / "checks.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "exact zeros"),
        ((), "--dist xbetax"),
        (("--nu", "0.1"), "needs --dist xbeta"),
        (("--zeros", "0.7"), "below 0.5"),
        (("--link", "x"), "logit"),
    ],
)
def test_bad_input(arguments, message):
    result = run("leafblotch", MODEL, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_fit_that_does_not_converge_exits_with_1():
    result = run("-", "y ~ g | g", "--json", stdin="y,g\n0.2,a\n0.3,a\n0.5,a\n0.4,a\n0.7,b\n")
    assert result.exit_code == 1
    assert not json.loads(result.stdout)["converged"]


@pytest.mark.parametrize("name", ["leaf_xbetax", "leaf_xbeta"])
def test_extended_json_agrees_with_r(recorded, name):
    case = next(case for case in recorded("cran_xbeta")["cases"] if case["name"] == name)
    flags = [f"--{flag}={value}" for flag, value in case["arguments"].items()]
    answer = json.loads(
        run("leafblotch", case["formula"], *flags, "--json").stdout, parse_constant=pytest.fail
    )
    for key in ("coefficients", "dist", "nu", "loglik"):
        assert answer[key] == pytest.approx(case["expected"][key])
    assert answer["pseudo_r_squared"] is None


def test_extended_plot_and_report(tmp_path):
    files = ("--plot", tmp_path / "checks.svg", "--report", tmp_path / "report.html")
    result = run("simulated_censored_shares", "y ~ x | z", "--dist", "xbetax", *files)
    assert "Exceedance parameter nu: 0.1933" in result.stdout
    assert "Randomized quantile residuals" in (tmp_path / "checks.svg").read_text()
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Coefficients of mu that differ" in report
    assert "of the mean" not in report
    assert "Not available" not in report


def test_a_doubtful_rule_names_its_flag():
    result = run("simulated_censored_shares", "y ~ x", "--dist", "xbetax", "--quad", "2")
    assert "2-point rule" in result.stderr
    assert "--quad 10" in result.stderr
