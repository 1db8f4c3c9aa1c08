"""``eqlpy replicate``, on the first group of the published values."""

import json
import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from eqlpy import FitError
from eqlpy.cli.app import app
from eqlpy.replicate import figures, published, report, run

CHALLENGER = "[[group]]".join(published.DATA.read_text(encoding="utf-8").split("[[group]]")[:2])
ERRATUM = """
[[group.claim]]
quantity = "a <b>slip</b>"
key = "share_right"
published = "0.78"
erratum = "misprint"
"""
NO_DATA = """
[[group.claim]]
quantity = "a lost fit"
recipe = ""
published = "0.5"
unpublished = "survey"
"""


@pytest.fixture
def replicate(tmp_path, monkeypatch):
    monkeypatch.setattr(published, "DATA", tmp_path / "published.toml")
    monkeypatch.setattr(report, "FIGURES", {})

    def call(*arguments, text=CHALLENGER):
        published.DATA.write_text(text, encoding="utf-8")
        return CliRunner().invoke(app, ["replicate", *map(str, arguments)], catch_exceptions=False)

    return call


def checks_of(result):
    answer = json.loads(result.stdout, parse_constant=pytest.fail)
    assert answer["format_version"] == 1
    return answer["checks"]


def test_json(replicate):
    result = replicate("--json")
    first, *_, last = checks = checks_of(result)
    assert (result.exit_code, result.stderr) == (0, "")
    assert {check["verdict"] for check in checks} == {"reproduced"}
    assert (first["source"], first["labels"]) == ("Thaler (2009), section 2.4.1", ["intercept", "temp"])
    assert first["computed"] == pytest.approx(first["published"], abs=5e-8)
    assert (last["published"], last["computed"]) == (0.8695652, pytest.approx(20 / 23))


def test_a_changed_published_value_fails(replicate, tmp_path):
    text = CHALLENGER.replace("15.0429016", "15.0429017")
    result = replicate("--json", "--out", tmp_path, text=text)
    assert (result.exit_code, result.stderr) == (1, "Error: 1 of 7 checks failed.\n")
    assert [check["verdict"] for check in checks_of(result)] == ["failed"] + ["reproduced"] * 6
    assert '<tr class="failed">' in (tmp_path / "replication.html").read_text(encoding="utf-8")
    result = replicate(text=text)
    assert result.exit_code == 1
    assert "intercept: published 15.0429017, computed 15.0429016" in result.stdout


@pytest.mark.parametrize(("right", "verdict", "status"), [("0.870", "erratum", 0), ("0.871", "failed", 1)])
def test_an_erratum_must_match_the_right_value(replicate, right, verdict, status):
    result = replicate("--json", text=f'{CHALLENGER}{ERRATUM}right = "{right}"')
    assert (checks_of(result)[-1]["verdict"], result.exit_code) == (verdict, status)


def test_the_counts_come_first_and_leave_out_what_is_no_check(replicate, tmp_path):
    text = f'{CHALLENGER}two_readings = true{NO_DATA}{ERRATUM}right = "0.87"'
    lead = (
        "Of 8 checks, 7 reproduced, 1 found an erratum, 0 could not be reproduced, and none failed. "
        "Printed results without data, which are not checks: 1."
    )
    assert " ".join(replicate("--out", tmp_path, text=text).stdout.split()).startswith(lead)
    page = (tmp_path / "replication.html").read_text(encoding="utf-8")
    assert page.index(lead) < page.index("<table") < page.index("scan allow two readings")
    answer = json.loads(replicate("--json", text=text).stdout)
    assert answer["counts"] == {"reproduced": 7, "erratum": 1, "not reproducible": 0, "failed": 0}
    (listed,) = [check for check in answer["checks"] if not check["checked"]]
    assert (listed["verdict"], listed["computed"]) == ("not reproducible", None)


def test_a_fit_that_stops_is_a_failure(replicate, monkeypatch, tmp_path):
    def broken():
        raise FitError("No fit.")

    monkeypatch.setitem(run.RECIPES, "challenger", broken)
    result = replicate("--json", "--out", tmp_path)
    assert result.exit_code == 1
    assert {(check["verdict"], check["computed"]) for check in checks_of(result)} == {("failed", None)}
    assert "No fit." in (tmp_path / "replication.html").read_text(encoding="utf-8")


def test_full_adds_what_the_sample_leaves_out(replicate):
    text = CHALLENGER + "only_full = true"
    assert [len(checks_of(replicate("--json", *flag, text=text))) for flag in ([], ["--full"])] == [6, 7]


def test_the_page_has_every_figure(replicate, monkeypatch, tmp_path):
    monkeypatch.setattr(report, "FIGURES", figures.FIGURES)
    result = replicate("--out", tmp_path / "new" / "folder", text=f'{CHALLENGER}{ERRATUM}right = "0.87"')
    assert (result.exit_code, result.stderr) == (0, "")
    page = (tmp_path / "new" / "folder" / "replication.html").read_text(encoding="utf-8")
    numbers = re.findall(r"\d\.\d", " ".join(re.findall("<h3>(Figure.*?):", page)))
    assert " ".join(numbers) == "2.2 2.3 2.4 3.1 3.2 3.3 3.4 3.5 4.1 5.1 5.2 5.3"
    assert len(set(re.findall('src="(data:image/png[^"]+)"', page))) == 24
    assert "a &lt;b&gt;slip" in page
    assert "[1] Probably a misprint" in page
    assert 'class="failed"' not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--out", "file"), "it is a file"),
        (("--out", "file/below"), "Cannot use"),
        (("--out", "."), "it is a folder"),
        (("--n-jobs", "0"), "positive whole number"),
    ],
)
def test_bad_input(replicate, monkeypatch, tmp_path, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    (tmp_path / "replication.html").mkdir()
    result = replicate(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_other_commands_do_not_load_it():
    code = "import sys, eqlpy.cli.app; sys.exit('eqlpy.replicate' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
