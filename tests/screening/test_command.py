import json

import pytest
from typer.testing import CliRunner

from eqlpy import screen
from eqlpy.cli.app import app


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, ["screen", *map(str, arguments)], input=stdin, catch_exceptions=False)


def test_text_and_plot(welding, tmp_path):
    result = run("welding", "Strength ~ .", "--plot", tmp_path / "a.png", "--which", "half")
    assert result.stdout == f"{screen('Strength ~ .', welding)}\n"
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_json_from_a_table_of_labels(welding):
    table = welding.replace({-1: "low", 1: "high"}).to_csv(index=False)
    options = (
        "--method",
        "bergman-hynen",
        "--location",
        "Drying + Material",
        "--candidates",
        "Material + Rods",
    )
    found = json.loads(
        run("-", "Strength ~ .", *options, "--json", stdin=table).stdout, parse_constant=pytest.fail
    )
    assert (found["location"], found["dformula"], found["nobs"]) == (["Drying", "Material"], "~ Material", 16)
    assert found["coefficients"]["Material"] == pytest.approx(-1.55)
    assert found["levels"]["Rods"] == {"low": "low", "high": "high"}
    assert [step["decision"] for step in found["steps"]] == ["active", ""]


def test_a_conclusion_from_a_diverged_fit_is_printed_and_fails(factorial):
    table = factorial(4).eval("y = 5 * A + y * (B > 0)").to_csv(index=False)
    result = run("-", "y ~ .", "--json", stdin=table)
    assert (result.exit_code, json.loads(result.stdout)["converged"]) == (1, False)
    assert "diverged" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["yarn", "cycles ~ ."], "x1 has 3 levels"),
        (["welding", "Strength ~ .", "--method", "lenth", "--step4", "liberal"], "--step4 does not apply"),
        (["welding", "Strength ~ .", "--which", "steps"], "needs --plot"),
        (["welding", "Strength ~ .", "--subset", "Strength > 41"], "not orthogonal"),
    ],
)
def test_bad_input(arguments, message):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
