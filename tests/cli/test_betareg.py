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
    [((), "exact zeros"), (("--zeros", "0.7"), "below 0.5"), (("--link", "x"), "logit")],
)
def test_bad_input(arguments, message):
    result = run("leafblotch", MODEL, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_fit_that_does_not_converge_exits_with_1():
    result = run("-", "y ~ g | g", "--json", stdin="y,g\n0.2,a\n0.3,a\n0.5,a\n0.4,a\n0.7,b\n")
    assert result.exit_code == 1
    assert not json.loads(result.stdout)["converged"]
