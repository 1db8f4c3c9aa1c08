import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from eqlpy import datasets
from eqlpy.cli.app import app
from eqlpy.errors import FitError

MODEL = "cycles ~ x1 + x2 + x3"


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, ["profile", *map(str, arguments)], input=stdin, catch_exceptions=False)


def answer(*arguments, stdin=None):
    result = run(*arguments, "--json", stdin=stdin)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_the_program_prints_the_yarn_estimate_from_any_folder(tmp_path):
    command = [sys.executable, "-m", "eqlpy", "profile", "yarn", MODEL, "--plot", "yarn.png"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert all(number in result.stdout for number in ("2.494", "1.746", "3.359"))
    assert [path.name for path in tmp_path.iterdir()] == ["yarn.png"]
    assert (tmp_path / "yarn.png").read_bytes().startswith(b"\x89PNG")


def test_json_from_standard_input():
    found = answer("-", MODEL, stdin=datasets.load("yarn").to_csv(sep=";"))
    assert found["param_max"] == pytest.approx({"theta": 2.493629}, abs=1e-6)
    assert found["eql_max"] == pytest.approx(-160.557852, abs=1e-6)
    assert found["confint"]["theta"] == pytest.approx([1.746285, 3.358549], abs=1e-6)
    assert list(found["coefficients"]) == ["(Intercept)", "x1", "x2", "x3"]
    assert (found["format_version"], found["nobs"], found["warnings"]) == (1, 27, [])


def test_the_published_grid():
    found = answer("yarn", MODEL, "--grid", "theta=1.1:4:20", "--method", "glm.fit")
    assert found["param_max"]["theta"] == pytest.approx(2.4906, abs=5e-5)
    assert list(found["coefficients"].values()) == pytest.approx([6.3477, 0.8408, -0.6288, -0.3707], abs=5e-5)


def test_phi_method_and_level():
    found = answer("yarn", MODEL, "--phi-method", "mean.dev", "--level", 0.5)
    assert found["param_max"]["theta"] == pytest.approx(2.486890, abs=1e-6)
    lower, upper = found["confint"]["theta"]
    assert 2.1 < lower < 2.48 < upper < 2.9


def test_two_parameters_and_a_subset(tmp_path):
    options = ["--family", "extbinomial", "--subset", "resp > 0", "--plot", tmp_path / "leaf.SVG"]
    found = answer("leafblotch", "resp ~ site + variety", *options)
    assert found["param_max"] == pytest.approx({"k": 1.93689, "l": 2.41937}, abs=1e-5)
    assert found["nobs"] == 86
    assert "<svg" in (tmp_path / "leaf.SVG").read_text(encoding="utf-8")


def test_link_weights_and_offset():
    # With the identity link and a constant variance, an intercept is the weighted mean of y - offset.
    options = ["--link", "identity", "--weights", "w", "--offset", "2 * x", "--grid", "theta=0"]
    found = answer("-", "y ~ 1", *options, stdin="x,y,w\n1,12,1\n2,24,1\n3,46,2\n")
    assert found["coefficients"]["(Intercept)"] == pytest.approx((10 + 20 + 2 * 40) / 4)


def test_an_aliased_coefficient_is_null():
    assert answer("yarn", "cycles ~ x1 + I(2 * x1)")["coefficients"]["I(2 * x1)"] is None


def test_warnings_are_sentences_on_standard_error_and_in_the_json():
    result = run("yarn", MODEL, "--grid", "theta=1.1:2:6", "--json")
    (warning,) = json.loads(result.stdout)["warnings"]
    assert "edge" in warning
    assert result.stderr == f"Warning: {warning}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["yran", MODEL], "Did you mean 'yarn'"),
        ([Path(__file__).parent, MODEL], "Cannot read"),
        (["yarn", "cycle ~ x1"], "cycles"),
        (["yarn", MODEL, "--family", "poisson"], "--family"),
        (["yarn", MODEL, "--link", "lgo"], "log"),
        (["yarn", MODEL, "--level", "95"], "--level"),
        (["yarn", MODEL, "--grid", "1:4:20"], "NAME=FROM:TO:COUNT"),
        (["yarn", MODEL, "--grid", "theta=1:4"], "NAME=FROM:TO:COUNT"),
        (["yarn", MODEL, "--grid", "theta=1:4:0.1"], "whole number"),
        (["yarn", MODEL, "--grid", "theta=1,nan"], "finite"),
        (["yarn", MODEL, "--grid", "theta=1", "--grid", "theta=2"], "twice"),
        (["yarn", MODEL, "--grid", "p=1:4:20"], "theta"),
        (["yarn", MODEL, "--grid", "theta=1:4:1e15"], "limit is 10,000,000"),
        (["yarn", MODEL, "--grid", "k=1:2:4000", "--grid", "l=1:2:4000"], "16,000,000 points"),
        (["yarn", MODEL, "--plot", "yarn.docx"], ".png"),
        (["yarn", MODEL, "--plot", "no/such/folder/yarn.png"], "no folder"),
    ],
)
def test_bad_input_gets_one_paragraph_and_status_2(arguments, message):
    result = run(*arguments, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("Error: ")
    assert "\n\n" not in result.stderr
    assert message in result.stderr


def test_a_bad_row_is_named_by_its_line():
    result = run("-", "y ~ x", stdin="x,y\n1,2\n\n2,3\n3,-1\n4,5\n5,9\n")
    assert result.exit_code == 2
    assert "row 5" in result.stderr


def test_a_failed_fit_has_status_1(monkeypatch):
    def fail(*_, **__):
        raise FitError("No point could be fitted.")

    monkeypatch.setattr("eqlpy.cli.profile.eql", fail)
    result = run("yarn", MODEL)
    assert (result.exit_code, result.stderr) == (1, "Error: No point could be fitted.\n")


def test_a_full_disk_leaves_the_old_plot(tmp_path, monkeypatch):
    def write_part(path, content):
        path.write_text("part")
        raise OSError(28, "No space left on device")

    old = tmp_path / "plot.png"
    old.write_text("old")
    monkeypatch.setattr(Path, "write_bytes", write_part)
    result = run("yarn", MODEL, "--plot", old)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "No space left" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_bootstrap_of_a_tweedie_or_box_cox_power():
    flags = ["--bootstrap", 12, "--seed", 1, "--resample", "residuals"]
    low, high = answer("yarn", MODEL, "--family", "tweedie", *flags)["bootstrap_confint"]["p"]
    assert low < 2.4947 < high
    found = answer("yarn", MODEL, "--family", "boxcox", *flags)
    assert found["coefficients"] == {}
    low, high = found["bootstrap_confint"]["lambda"]
    assert low < -0.0593 < high


def test_version():
    assert CliRunner().invoke(app, ["--version"]).stdout.startswith("eqlpy 0.")
