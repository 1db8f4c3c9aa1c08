"""What a report says of effects, rows and the response, and whether its code brings the table into R."""

import html
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import eqlpy as E
from eqlpy.cli.app import app
from eqlpy.reports import effect_sizes, report_page
from eqlpy.reports import page as frame
from eqlpy.reports.term_meanings import meanings
from tests.r.conftest import unavailable

pytestmark = pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")


@pytest.fixture(autouse=True)
def _quick(monkeypatch, tmp_path):
    """Images take most of a report's time, and test_reports.py draws them."""
    monkeypatch.setattr(frame, "render", lambda *_: b"")
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    d = pd.DataFrame(
        {"x": rng.normal(size=60).round(3), "g": np.tile(list("abc"), 20), "h": np.repeat(list("uv"), 30)}
    )
    return d.assign(
        y=rng.poisson(np.exp(2 + 0.3 * d.x)) + 1, share=rng.beta(4, 6, 60), won=rng.binomial(1, 0.5, 60)
    )


def words(markup):
    return html.unescape(
        re.sub(r"<[^>]*>", "", re.sub(r"</t[dh]>", "|", markup.partition("<main>")[2] or markup))
    )


def section(page, heading):
    return words(page.partition(f"<h2>{heading}</h2>")[2].partition("<h2>")[0])


def command(*arguments, stdin=None):
    done = CliRunner().invoke(app, [*arguments, "--report", "a.html"], input=stdin)
    assert done.exit_code == 0, done.stderr
    return Path("a.html").read_text(encoding="utf-8")


def test_a_rate_ratio_is_the_ratio_of_the_means_and_has_its_profile_interval(table):
    sizes = section(report_page(E.glm("y ~ h", E.poisson, table), 0.9), "Sizes of the effects")
    ratio, low, high = map(float, re.search(r"hv\|[^|]*\|[^|]*\|(.*?)\|(.*?) to (.*?)\|", sizes).groups())
    u, v = table.groupby("h")["y"].sum()
    assert ratio == pytest.approx(v / u, 1e-3)
    for end in (low, high):  # given their sum, the counts are binomial
        p = end / (1 + end)
        assert 2 * (v * np.log(v / (u + v) / p) + u * np.log(u / (u + v) / (1 - p))) == pytest.approx(
            2.7055, 0.02
        )
    assert "90% profile-likelihood" in sizes


def test_wald_intervals_say_when_they_stand_in(table, monkeypatch):
    monkeypatch.setattr(effect_sizes, "_PROFILE_WORK", 100)
    page = report_page(E.glm("y ~ x", E.poisson, table), 0.95)
    assert re.search("Wald intervals.*stand in for profile", page)
    assert "confint.default(fit" in page


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda d: E.glm("won ~ x", E.binomial, d), ["Odds ratio"]),
        (lambda d: E.glm("won ~ x", E.binomial("probit"), d), []),
        (lambda d: E.glm("won ~ x", E.binomial("cloglog"), d), ["Hazard ratio"]),
        (lambda d: E.glm("y ~ x", E.Gamma("log"), d), ["Mean ratio"]),
        (lambda d: E.glm("y ~ poly(x, 2)", E.poisson, d), []),
        (lambda d: E.lm("y ~ x", d), []),
        (lambda d: E.betareg("share ~ x | h", d), ["Odds ratio", "Precision ratio"]),
        (lambda d: E.betareg("share ~ x", d, link="cloglog"), []),
        (lambda d: E.betareg("pmax(share - 0.2, 0) ~ x", d, dist="xbeta", nu=0.2), []),
    ],
)
def test_ratios_are_named_for_the_link(table, make, names):
    page = report_page(make(table), 0.95)
    assert re.findall(r"<th>(\w+ ratio)</th>", page) == names
    assert "<th>95% interval</th>" in page


@pytest.mark.parametrize(
    ("right", "said", "differences"),
    [
        ("g", "baseline level a,", "011"),
        ("relevel(factor(g), 'b')", "baseline level b,", "011"),
        ("C(factor(g), SAS)", "baseline level c,", "011"),
        ("C(factor(g), sum)", "no baseline. Its coefficients compare a and b", "011"),
        ("C(factor(g), helmert)", "Helmert", "000"),
        ("ordered(g)", "polynomial contrasts and no baseline", "000"),
        ("0 + g + h", "g has no baseline.*h has the baseline level u", "0001"),
        ("x * h", "only where h is u.*only where x is 0.*ratio of ratios", "0111"),
        ("x * C(factor(h), sum)", "on average over the levels", "0110"),
        ("h / x", "rise of 1 in x within each level of h", "0111"),
        ("x + I(x^2) + h", "cannot change one at a time", "0001"),
    ],
)
def test_what_a_term_compares(table, right, said, differences):
    found = meanings(E.glm(f"y ~ {right}", E.poisson, table).parts[0], True)
    assert re.search(said, " ".join(found.sentences))
    assert "".join(str(int(each)) for each in found.differences) == differences


def test_a_large_factor_is_cut_short_and_later_terms_stay():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"g": np.arange(600) % 150, "x": rng.normal(size=600), "y": rng.poisson(9, 600)})
    page = report_page(E.glm("y ~ factor(g) + x", E.poisson, d), 0.95)
    assert page.count("139 more rows") == page.count("<th>x</th>") == 2
    assert "There is no plot for g" in page


def test_under_separation_no_coefficient_is_judged(table):
    page = words(report_page(E.glm("I(won | g == 'c') ~ g", E.binomial, table), 0.95))
    assert all(text in page for text in ("No coefficient is judged", "to ∞", "do not bound gc"))


def test_a_factor_as_the_response_says_which_levels_succeed(table):
    page = report_page(E.glm("factor(g) ~ x", E.binomial, table), 0.95)
    assert "g counts as a success where it is b or c, and not a." in page


def test_dropped_rows_are_counted_by_their_cause(table):
    d = table.assign(x=table.x.mask(table.index < 2), w=1.0 * (table.index != 5))
    page = words(report_page(E.lm("y ~ x", d, weights="w", subset="h == 'u'"), 0.95))
    assert (
        "27 of 60 rows. It drops 2 for a missing value, 1 for a weight of zero and 30 by the subset" in page
    )


@pytest.mark.parametrize(
    ("left", "zeros"), [("ifelse(resp == 0, 1e-04, resp)", {}), ("resp", {"zeros": 1e-4})]
)
def test_a_recoding_is_stated_once(left, zeros):
    page = report_page(E.betareg(f"{left} ~ site", E.datasets.load("leafblotch"), **zeros), 0.95)
    assert "<h1>Beta regression: resp</h1>" in page
    text = words(page.partition("<h2>Python code")[0])
    assert (text.count("0 was recoded to 0.0001"), text.count("ifelse")) == (1, 0)


def test_rows_of_a_data_set_count_from_one_and_those_of_a_file_are_lines():
    model = ("cycles ~ x1 + x2 + x3", "--family", "Gamma", "--link", "log")
    yarn = E.datasets.load("yarn")
    worst = E.case_influence(E.glm(model[0], E.Gamma("log"), yarn)).flagged().index[0]
    assert re.search(rf"Row\|.*Why\|{worst + 1}\|", section(command("glm", "yarn", *model), "Flagged rows"))
    flagged = section(command("glm", "-", *model, stdin=yarn.to_csv(index=False)), "Flagged rows")
    assert re.search(rf"Line\|.*Why\|{worst + 2}\|", flagged)
    assert "_" not in flagged
    alone = yarn.assign(last=yarn.index == 26).to_csv(index=False)
    page = words(command("glm", "-", "cycles ~ x1 + last", stdin=alone))
    assert "line 28" in page
    assert "row 28" not in page


def test_a_balanced_linear_model_does_not_flag_every_row():
    page = report_page(E.lm("1/time ~ treat + factor(poison)", E.datasets.load("poisons")), 0.95)
    assert int(re.search(r"Of 48 rows, (\d+) stand", page)[1]) < 16


def test_a_tree_keeps_the_headings_of_its_nodes():
    tree = E.betatree("y ~ x", "~ age", E.datasets.load("simulated_tree_shares"))
    estimates = section(report_page(tree, 0.95), "Estimates and tests")
    assert len(tree.leaves) > 1
    assert all(f"Node {leaf.id}: " in estimates for leaf in tree.leaves)


def awkward_files(table):
    """Yield a name, its bytes, the formula, further flags, and whether R can read the file itself."""
    d, model = table[["y", "x", "g"]], "y ~ x + g"
    plain, gappy = d.to_csv(index=False), d.assign(x=d.x.mask(d.index == 3), g=d.g.mask(d.index == 7))
    odd = d.set_axis(["the y", 'x "mm"', "Größe"], axis=1).replace({"a": "ä;1", "b": "it's #2"})
    german = "Versuch 7\n" + odd.to_csv(index=False, sep=";", decimal=",")
    days = d.assign(day=pd.date_range("2024-01-30", periods=60))
    yield "plain.csv", plain.encode(), model, [], True
    yield """a "b" it's.csv""", german.encode("cp1252"), '`the y` ~ `x "mm"` + Größe', [], True
    yield (
        "marked.csv",
        odd.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
        "`the y` ~ .",
        [],
        True,
    )
    yield "wide.txt", odd.to_csv(index=False, sep="\t").encode("utf-16"), "`the y` ~ .", [], True
    yield "codes.tsv", gappy.to_csv(sep="\t", na_rep="-99").encode(), "y ~ .", ["--na=-99"], True
    yield "spaced.txt", d.to_csv(sep=" ", index_label=False).encode(), model, ["--nrows", "40"], True
    yield "padded.csv", gappy.to_csv(index=False).replace(",", ", ").encode(), model, [], True
    yield "days.csv", days.to_csv(index=False).encode(), "y ~ day", ["--dates"], True
    yield (
        "labels.csv",
        d.replace({"a": "01", "b": "1", "c": "2"}).to_csv(index=False).encode(),
        model,
        ["--labels", "g"],
        True,
    )
    yield "percent.csv", d.assign(x=d.x.astype(str) + "%").to_csv(index=False).encode(), model, [], False
    yield "inches.csv", plain.replace(",a", ',5" pipe').encode(), model, [], False
    yield "trailing.csv", plain.replace("\n", ",\n").encode(), "y ~ .", [], False
    yield "empty.csv", plain.replace("\n", "\n,,\n", 2).encode(), model, [], False


def awkward_tables(table):
    """Yield a table, a formula, further arguments, and the file that takes the table to R."""
    kinds = table.assign(
        g=pd.Categorical(table.g.replace({"a": "NA"}), ["c", "NA", "b"]),
        flag=table.won == 1,
        at=pd.date_range("2024-01-01 10:00", periods=60, freq="7h"),
        x=table.x.mask(table.index == 2),
    )
    yield kinds, "y ~ x + g + flag + at", {}, "table_for_r.csv"
    yield table.to_dict("list"), "y ~ x + h", {}, "table_for_r.csv"
    yield table.assign(g=pd.Categorical(table.won * 1.0)), "y ~ g", {}, "fit.R"
    yield table, "y ~ x", {"weights": table.share.to_numpy()}, "fit.R"


def follow(page, scope):
    """Do as the page says, and return the R script."""
    code = [
        (kind, words(text))
        for kind, text in re.findall(r'<pre class="(python|r)">(.*?)</pre>', page, re.DOTALL)
    ]
    for text in (text for kind, text in code if kind == "python"):
        exec(text, scope)
    return code[-1][1] if code[-1][0] == "r" else Path("fit.R").read_text(encoding="utf-8")


def test_the_code_of_a_report_gives_our_numbers_in_r(table, tmp_path, monkeypatch):
    if not shutil.which("Rscript"):
        unavailable("Rscript is not on the path")
    expected = []

    def add(page, scope):
        script = follow(page, scope)
        Path("run.R").write_text(script, encoding="utf-8")
        expected.append(scope["result"].coef().to_numpy())

    def enter():
        (folder := tmp_path / str(len(expected))).mkdir()
        monkeypatch.chdir(folder)

    for name, content, formula, flags, direct in awkward_files(table):
        enter()
        Path(name).write_bytes(content)
        add(command("glm", name, formula, "--family", "poisson", *flags), {})
        assert Path("table_for_r.csv").exists() != direct, name
    enter()
    add(command("glm", "poisons", "time ~ poison + treat"), {})
    for data, formula, more, written in awkward_tables(table):
        enter()
        page = report_page(E.glm(formula, E.quasipoisson, data, **more), 0.95)
        assert str(table.share[0])[:10] not in page
        add(page, {"data": data, **more})
        assert Path(written).exists(), formula
    driver = f"""invisible(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
    confint <- function(...) NULL
    for (i in seq_len({len(expected)}) - 1) {{
      setwd(file.path(commandArgs(TRUE), i))
      capture.output(source("run.R", encoding = "UTF-8"))
      cat(sprintf("%.15g", coef(fit)), "\\n")
    }}"""
    done = subprocess.run(["Rscript", "-e", driver, tmp_path], capture_output=True, text=True, check=False)
    assert done.returncode == 0, (done.stdout, done.stderr)
    for ours, line in zip(expected, done.stdout.splitlines(), strict=True):
        np.testing.assert_allclose(np.array(line.split(), dtype=float), ours, 1e-7, 1e-12)


def test_rows_of_weight_zero_are_counted_in_a_dask_table_too(yarn, tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    fit = E.lm("cycles ~ x1", dd.from_pandas(yarn.assign(w=[0] * 3 + [1] * 24), 2), weights="w")
    text = E.write_report(fit, tmp_path / "a.html").read_text(encoding="utf-8")
    assert "The fit uses 24 of 27 rows. It drops 3 for a weight of zero." in text
