"""What all commands share, and the flags of each."""

import csv
import io
import json
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import eqlpy as E
from eqlpy.cli.app import app

YARN, PATENT = ["yarn", "cycles ~ x1 + x2 + x3"], ["patent", "Patents ~ lgRD + RDS"]
COMMANDS = ["profile", "glm", "dglm", "betareg", "screen"]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def answer(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_examples_in_the_help_run_in_every_form(command):
    examples = re.findall(rf"^ +eqlpy ({command} .*)$", run(command, "--help").stdout, re.MULTILINE)
    assert examples
    for example in examples:
        result = run(*shlex.split(example), "--json", "--report", "a.html", "--output", "a.csv")
        assert (result.exit_code, json.loads(result.stdout)["format_version"]) == (0, 1)
        assert len(E.read_table("a.csv")) > 1
        assert "Python code" in Path("a.html").read_text()


def documented():
    pages = sorted((Path(__file__).parents[2] / "docs").glob("*.md"))
    lines = (
        line
        for page in pages
        for line in re.findall(r"^    eqlpy (\w+ (\w+) .*)$", page.read_text(), re.MULTILINE)
    )
    return [line for line, data in lines if data in E.datasets.names() and "--check-r" not in line]


@pytest.mark.parametrize("line", documented())
def test_the_commands_in_the_manual(line):
    assert run(*shlex.split(line)).exit_code == 0


def test_glm_gives_the_published_challenger_fit():
    found = answer("glm", "challenger", "fail ~ temp", "--family", "binomial")
    assert found["coefficients"] == pytest.approx({"(Intercept)": 15.0429016, "temp": -0.2321627}, abs=1e-7)
    assert (found["null_deviance"], found["deviance"]) == pytest.approx((28.2672, 20.3152), abs=5e-5)
    wald = answer("glm", "challenger", "fail ~ temp", "--family", "binomial", "--intervals", "wald")
    assert sum(wald["confint"]["temp"]) / 2 == pytest.approx(-0.2321627)
    assert found["confint"]["temp"][0] < wald["confint"]["temp"][0]


@pytest.mark.parametrize(
    ("flags", "family"),
    [
        (["tweedie(1.5)"], E.tweedie(1.5, 0)),
        (["negative.binomial(2)", "--link", "log"], E.negative_binomial(2)),
        (["quasi(mu)", "--link", "log"], E.quasipoisson),
    ],
)
def test_families_with_an_argument(flags, family):
    fit = E.glm(PATENT[1], family, E.datasets.load("patent"))
    assert answer("glm", *PATENT, "--family", *flags)["deviance"] == pytest.approx(fit.deviance)


def test_dglm():
    model = [
        "poisons",
        "time ~ factor(poison) + treat",
        "--dformula",
        "~ factor(poison)",
        "--family",
        "Gamma",
    ]
    found = answer("dglm", *model, "--method", "eql")
    assert list(found["dispersion_coefficients"].values()) == pytest.approx(
        [-2.854493, 0.384681, -1.857588], abs=1e-5
    )


@pytest.mark.parametrize(
    ("model", "flags", "keywords"),
    [
        (PATENT, "--zeros adjust", {"zeros": "adjust"}),
        (PATENT, "--zeros 0.5", {"zeros": 0.5}),
        (PATENT, "--criterion pseudo", {"criterion": "pseudo"}),
        (
            PATENT,
            "--family negbinomial --zeros adjust --dispersion 1",
            {"family": E.negativeBinomialVarianceFamily(), "zeros": "adjust", "dispersion": 1},
        ),
        (YARN, "--link power", {"link": E.powerLinkFamily()}),
        (YARN, "--link power-tied", {"link": E.powerLinkFamily(tied=True)}),
        (YARN, "--link power --family Gamma", {"link": E.powerLinkFamily(), "family": E.Gamma}),
        (YARN, "--dformula ~x1 --criterion reml", {"dformula": "~ x1", "criterion": "reml"}),
    ],
)
def test_profile_flags(model, flags, keywords):
    wanted = E.eql(model[1], data=E.datasets.load(model[0]), **keywords).param_max.iloc[0].to_dict()
    assert answer("profile", *model, *flags.split())["param_max"] == pytest.approx(wanted)


def test_likelihoods_tests_and_the_bootstrap():
    assert answer("profile", *YARN, "--family", "tweedie")["confint"]["p"] == pytest.approx(
        [1.746577, 3.380402], abs=1e-5
    )
    box = answer("profile", "poisons", "time ~ factor(poison) + treat", "--family", "boxcox")
    assert box["param_max"]["lambda"] == pytest.approx(-0.7502, abs=1e-4)
    flags = ["--test", "theta=2", "--also", "tweedie", "--bootstrap", 40, "--seed", 1, "--plot", "both.png"]
    found = answer("profile", *YARN, *flags)
    assert found["tests"][0]["Chisq"] == pytest.approx(2 * (161.3852 - 160.557852), abs=2e-4)
    assert found["also"]["tweedie"]["param_max"]["p"] == pytest.approx(2.494745, abs=1e-5)
    low, high = found["bootstrap_confint"]["theta"]
    assert low < 2.49 < high


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["glm", *YARN, "--family", "gama"], "Did you mean 'Gamma'"),
        (["glm", "yarn", "Cycles ~ x1"], "Did you mean 'cycles'"),
        (["glm", *YARN, "--json", "--csv"], "not both"),
        (["glm", *YARN, "--report", "a.pdf"], "ends in one of .html"),
        (["glm", *YARN, "--output", "no/a.csv"], "no folder"),
        (["glm", *YARN, "--sheet", "1"], "--sheet is for files"),
        (["profile", *YARN, "--seed", "1"], "need --bootstrap"),
        (["profile", *YARN, "--family", "tweedie", "--zeros", "drop"], "--zeros does not apply"),
        (["dglm", *YARN, "--method", "best"], "method must be"),
    ],
)
def test_bad_input(arguments, message):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_the_data_are_never_overwritten():
    Path("a.csv").write_text(content := "x,y\n1,2\n2,3\n3,5\n")
    assert "overwrite the data" in run("glm", "a.csv", "y ~ x", "--output", "./a.csv").stderr
    assert Path("a.csv").read_text() == content


def test_a_name_that_a_spreadsheet_would_run_is_marked_as_text():
    table = "y,x\n1,1\n3,2\n4,3\n4,5\n"
    rows = list(csv.DictReader(io.StringIO(run("glm", "-", "y ~ I(x)", "--csv", stdin=table).stdout)))
    assert [row["term"] for row in rows] == ["(Intercept)", "I(x)"]
    design = "y,=1+1,b\n" + "".join(f"{i**3 % 11},{i % 2},{i // 2 % 2}\n" for i in range(8))
    printed = run("screen", "-", "y ~ .", "--method", "lenth", "--csv", stdin=design).stdout
    cells = [cell for row in csv.reader(io.StringIO(printed)) for cell in row]
    assert any("=1+1" in cell for cell in cells)
    assert not any(cell.startswith("=") for cell in cells)


def test_check_r_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "rpy2", None)
    monkeypatch.setitem(sys.modules, "rpy2.robjects", None)
    result = run("glm", *YARN, "--check-r")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "pip install rpy2" in result.stderr


def started(*arguments):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-m", "eqlpy", *arguments], **pipes)


def test_a_closed_pipe_ends_quietly():
    with started("glm", *YARN) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_ctrl_c_while_the_program_loads_ends_quietly():
    code = """
import sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == "numpy":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupter())
import runpy; runpy.run_module("eqlpy", run_name="__main__")
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (ended.stderr, ended.returncode) == (b"", 130)


def test_the_way_out_of_an_error_is_a_flag_that_works():
    flags = re.findall(r"(--\w+) (\w+) ", run("profile", *PATENT).stderr)
    assert len(flags) == 3
    assert all(run("profile", *PATENT, *flag).exit_code == 0 for flag in flags)


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGINT")
def test_ctrl_c_ends_quietly_and_leaves_no_file():
    with started(
        "profile", *PATENT, "--zeros", "drop", "--bootstrap", "100000", "--output", "a.json"
    ) as process:
        assert b"left out" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"", 130)
    assert not list(Path().iterdir())
