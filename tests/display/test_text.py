"""What needs no R. tests/r/test_printing.py compares the text with R's on many inputs."""

import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import eqlpy as E
from eqlpy import display
from eqlpy.display.notebook import html_page_fragment
from eqlpy.display.page import MISSING, Page, Shown, tabulated
from eqlpy.display.tables import format_named
from eqlpy.models.glm.summary import GlmSummary


@pytest.mark.parametrize(
    ("x", "digits", "text"),
    [
        (1e5, 7, "1e+05"),
        (10000, 7, "10000"),
        (0.00012, 7, "0.00012"),
        (123456.7, 3, "123457"),
        (9.9996, 4, "10"),
        (-0.0, 7, "0"),
        (-np.inf, 7, "-Inf"),
        (np.nan, 7, "NA"),
    ],
)
def test_numbers(x, digits, text):
    assert display.format_number(x, digits) == text


def test_tables_take_counts_flags_and_text():
    frame = pd.DataFrame({"n": [100000, 3], "ok": [True, False], "kind": ["gamma", None]}, ["a", "bb"])
    assert display.format_table(frame).split("\n") == [
        "        n    ok  kind",
        "a  100000  TRUE gamma",
        "bb      3 FALSE    NA",
    ]


def test_wide_characters_stay_aligned():
    assert format_named(pd.Series({"温度": 1.0, "x": 2.0})) == "温度    x \n   1    2 "


def test_a_summary_places_aliased_rows_and_wraps_notes():
    columns = ["Estimate", "Std. Error", "z value", "Pr(>|z|)"]
    note = "The fit did not converge. " * 5
    summary = GlmSummary(
        call="glm()",
        family=E.poisson(),
        deviance_resid=pd.Series(np.arange(10.0)),
        coefficients=pd.DataFrame([[1, 2, 0.5, 0.617], [3, 4, 0.75, 0.453]], ["a", "a"], columns),
        aliased=pd.Series([False, True, False], ["a", "b", "a"]),
        dispersion=1,
        null_deviance=10,
        df_null=9,
        deviance=5,
        df_residual=8,
        aic=np.nan,
        n_missing=2,
        iter=25,
        warnings=(note,),
        **dict.fromkeys(["cov_unscaled", "cov_scaled", "vcov_type", "correlation"]),
    )
    text = repr(summary)
    lines = text.split("\n")
    assert lines[8] == "Coefficients: (1 not defined because of singularities)"
    assert [line.split()[:2] for line in lines[10:13]] == [["a", "1"], ["b", "NA"], ["a", "3"]]
    assert "  (2 observations deleted due to missingness)" in lines
    assert " ".join(text.split()).endswith(note.strip())
    assert max(map(len, lines)) <= 80


def test_html_shows_markup_as_text():
    odd = "<b>a & $b$</b>"
    blocks = [odd, f"{odd}\n{odd}", pd.Series({odd: 1.5}), pd.DataFrame({odd: [odd], "Pr(>F)": [0.0]}, [odd])]
    page = ElementTree.fromstring(html_page_fragment(odd, blocks))
    assert page.find(".//b") is None
    assert "".join(page.itertext()).count(odd) == 8
    assert ["".join(cell.itertext()) for cell in page.iter("td")] == ["1.5", odd, "<2e-16"]


def test_a_page_has_its_dropped_rows_and_warnings_in_both_forms():
    blocks = ["both", MISSING, Shown(["text only"]), Shown(html=["HTML only"])]
    page = Page("{title}", blocks, 1, ["x < 2"])
    missing = "(1 observation deleted due to missingness)"
    assert page.text().split("\n\n") == ["{title}", "both", missing, "text only", "Warning: x < 2"]
    shown = [part.text for part in ElementTree.fromstring(page.html())]
    assert shown == ["{title}", "both", missing, "HTML only", "x < 2"]


def test_a_caption_stays_with_its_table():
    page = Page("t", [tabulated(pd.DataFrame({"x": [1.2345]}, ["a"]), 2, "Values:")])
    assert page.text() == "t\n\nValues:\n    x\na 1.2"
    assert [part.tag for part in ElementTree.fromstring(page.html())] == ["h4", "p", "table"]


def test_a_dglm_counts_its_dropped_rows_in_html_too():
    yarn = E.datasets.load("yarn")
    fit = E.dglm("cycles ~ x1", "~ x2", data=yarn.assign(cycles=yarn["cycles"].mask(yarn.index < 2)))
    assert "(2 observations deleted due to missingness)" in repr(fit)
    assert "Rows deleted due to missingness: 2" in fit._repr_html_()


@pytest.mark.parametrize(("total", "verbose"), [(20, 0), (20, 1), (None, 1), (20, 2)])
def test_the_bar_goes_to_standard_error_only_at_verbose_1(capsys, monkeypatch, total, verbose):
    monkeypatch.setattr("eqlpy.display.progress_bar._PATIENCE", 0)
    with display.progress(total, verbose) as bar:
        bar.update(20)
    shown = capsys.readouterr()
    assert shown.out == ""
    assert "points" in shown.err if verbose == 1 else shown.err == ""


def test_a_bar_waits_until_the_work_has_taken_a_moment(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    with display.progress(20, 1) as bar:
        now[0] = 1.0
        bar.update(5)
        assert capsys.readouterr().err == ""
        now[0] = 3.0
        bar.update(5)
        assert "10/20" in capsys.readouterr().err


def test_quick_work_writes_nothing(capsys, monkeypatch):
    monkeypatch.setattr("tqdm.std.time", lambda: 0.0)
    yarn = E.datasets.load("yarn")
    E.eql("cycles ~ x1 + x2 + x3", data=yarn)
    fit = E.glm("cycles ~ x1 + x2 + x3", E.poisson, yarn)
    E.alpha_sweep(fit, [0, 1])
    E.case_influence(fit, exact=True)
    assert capsys.readouterr().err == ""


def test_importing_loads_no_plotting_or_progress_library():
    code = "import sys, eqlpy.display.page, eqlpy.display.panels; print({'matplotlib', 'tqdm'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
