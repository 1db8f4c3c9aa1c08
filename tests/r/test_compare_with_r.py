"""`compare_with_r` and `r_script` in a live R."""

import json
import os
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import eqlpy as E
from eqlpy import assert_agrees_with_r, compare_with_r, datasets, eql, glm, r_script
from eqlpy.cli.app import app
from eqlpy.diagnostics.classical import Classical

YARN, PATENT, BLOTCH = (datasets.load(name) for name in ("yarn", "patent", "leafblotch"))
CYCLES, PATENTS, SHARES = (
    "cycles ~ x1 + x2 + x3",
    "Patents ~ lgRD + RDS",
    "resp ~ factor(site) + factor(variety)",
)
GRID = {"theta": np.linspace(1.1, 4, 20)}
rng = np.random.default_rng(5)
MIXED = pd.DataFrame(
    {
        "x": rng.uniform(1, 3, 80),
        "g": rng.choice(["b", "A", "a", "<5", "é"], 80),
        "o": pd.Categorical(rng.choice(["low", "mid", "high"], 80), ["low", "mid", "high"], ordered=True),
        "flag": rng.random(80) < 0.5,
        "big": rng.choice([100_000, 200_000], 80),
        "n": rng.integers(3, 12, 80),
        "day": pd.date_range("2020-01-01", periods=80),
        "d": rng.uniform(0.5, 2, 80),
    }
)
MIXED["y"] = rng.gamma(8, np.exp(0.5 * MIXED["x"]) / 8)
MIXED["hits"] = rng.binomial(MIXED["n"], MIXED["x"] / 4)
MIXED.loc[[3, 40], "x"] = np.nan
MIXED.loc[7, "g"] = None
HITS = "cbind(hits, n - hits) ~ x"

FITS = {
    "binomial": lambda: glm("fail ~ temp", E.binomial, datasets.load("challenger")),
    "gamma": lambda: glm("clotting ~ log(u) * lot", E.Gamma, datasets.load("clotting")),
    "levels": lambda: glm("y ~ x + g + o + flag + factor(big)", E.Gamma("log"), MIXED, na_action="exclude"),
    "dot": lambda: glm("y ~ . - day - hits", data=MIXED),
    "text": lambda: glm(
        "y ~ nchar(g) + factor(x) %in% flag", data=MIXED.assign(x=MIXED["x"].round()).drop(7)
    ),
    "aliased": lambda: glm(
        "hits ~ x + I(2 * x) + ns(d, 2)", E.poisson, MIXED, offset="log(n)", subset="n > 3"
    ),
    "arrays": lambda: glm(
        "y ~ x", E.inverse_gaussian("log"), MIXED, np.arange(80) % 4, np.arange(80) > 9, offset=MIXED["d"] / 9
    ),
    "env": lambda: glm("y ~ I(x > d) + z", data=MIXED[["x", "y"]], env={"d": 2, "z": MIXED["o"]}),
    "no table": lambda: glm("y ~ X", env={"y": YARN["cycles"], "X": YARN[["x1", "x2"]]}),
    "contrasts": lambda: E.lm("y ~ g + o", MIXED, contrasts={"g": "sum", "o": [[1, 0], [0, 2], [-1, 1]]}),
    "trials": lambda: glm(HITS, E.binomial("loglog"), MIXED),
    "asymmetric": lambda: glm(HITS, E.quasibinomial(E.asymmetricLinkFamily().link(0.4)), MIXED),
    "quasi": lambda: glm(CYCLES, E.quasi(E.power(-0.25), "mu^2"), YARN, control={"epsilon": 1e-10}),
    "tweedie": lambda: glm(PATENTS, E.tweedie(1.4, 0), PATENT),
    "known theta": lambda: glm(PATENTS, E.negative_binomial(2), PATENT),
    "wedderburn": lambda: glm(SHARES, E.wedderburn, BLOTCH),
    "member": lambda: glm(CYCLES, E.powerVarianceFamily().family(2.5), YARN),
    "saturated": lambda: glm("y ~ g", E.poisson, {"y": [3, 3, 9], "g": list("abc")}),
    "exact": lambda: E.lm("y ~ x + I(x^2)", {"y": [1, 3, 5, 7, 9], "x": [0, 1, 2, 3, 4]}),
    "glm_nb": lambda: E.glm_nb("Patents ~ RDS * exp(lgRD / 5)", PATENT),
    "poisson limit": lambda: E.glm_nb("hits ~ x", MIXED, offset="log(n)"),
    "eql": lambda: eql(CYCLES, data=YARN),
    "model of eql": lambda: eql(CYCLES, data=YARN).model,
    "grid": lambda: eql(CYCLES, GRID, data=YARN, phi_method="mean.dev"),
    "R's steps": lambda: eql(CYCLES, GRID, data=YARN, method="glm.fit"),
    "rows": lambda: eql("y ~ x + g", data=MIXED, weights="n - 3", offset="d / 9", criterion="reml"),
    "adjust": lambda: eql(PATENTS, data=PATENT, zeros="adjust"),
    "drop": lambda: eql(PATENTS, data=PATENT, zeros="drop"),
    "pseudo": lambda: eql(PATENTS, data=PATENT, criterion="pseudo"),
    "k": lambda: eql(
        PATENTS, None, E.negativeBinomialVarianceFamily(), data=PATENT, zeros="adjust", dispersion=1
    ),
    "link": lambda: eql(CYCLES, data=YARN, link=E.powerLinkFamily()),
    "tied": lambda: eql(CYCLES, data=YARN, link=E.powerLinkFamily(tied=True)),
    "link alone": lambda: eql(
        HITS, {"lambda": [0, 0.5, 1]}, E.binomial, data=MIXED, link=E.asymmetricLinkFamily()
    ),
    "shares": lambda: eql(SHARES, None, E.extBinomialVarianceFamily(), data=BLOTCH, subset="resp > 0"),
    "surface": lambda: eql(
        "resp ~ site + variety",
        {"k": np.linspace(1, 2, 30), "l": np.linspace(1, 3, 30)},
        E.extBinomialVarianceFamily(),
        data=BLOTCH,
        zeros="drop",
    ),
}


def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", E.EqlWarning)
        return FITS[name]()


@pytest.mark.parametrize("name", FITS)
def test_agreement(r, name):
    assert_agrees_with_r(fitted(name), max_points=12)


def test_text_as_a_binomial_response(r):
    shuttle = datasets.load("challenger")
    assert_agrees_with_r(
        glm("broke ~ temp", E.binomial, shuttle.assign(broke=np.where(shuttle["fail"], "yes", "no")))
    )


def test_the_table_holds_the_values_of_the_thesis(r):
    table = compare_with_r(fitted("grid")).set_index("quantity")
    assert list(table) == ["python", "r", "difference", "agrees"]
    assert table.index.str.fullmatch(r"eql at theta = [\d.]+").sum() == 20
    table = compare_with_r(fitted("eql")).set_index("quantity")["r"]
    wanted = {"param_max theta": 2.493629, "confint theta 2.5 %": 1.746285, "confint theta 97.5 %": 3.358549}
    assert table[list(wanted)].to_dict() == pytest.approx(wanted, abs=2e-6)


def test_an_altered_fit_is_reported(r):
    fit = fitted("gamma")
    altered = replace(fit, solution=replace(fit.solution, beta=fit.solution.beta * [1, 1.0001, 1, 1]))
    agrees = compare_with_r(altered).set_index("quantity")["agrees"]
    assert (agrees["coefficient (Intercept)"], agrees["coefficient log(u)"]) == (True, False)
    with pytest.raises(AssertionError, match=r"coefficient log\(u\)"):
        assert_agrees_with_r(altered)
    assert compare_with_r(altered, tolerance=0.1)["agrees"].all()


@pytest.mark.parametrize("name", ["eql", "grid", "link"])
def test_an_altered_profile_is_reported(r, name):
    result = fitted(name)
    altered = replace(result, param_max=result.param_max + 0.01, eql_max=result.eql_max + 0.001)
    table = compare_with_r(altered)
    assert {"param_max theta", "eql_max"} <= set(table["quantity"][~table["agrees"]])


@pytest.mark.parametrize(
    "name", ["levels", "arrays", "env", "no table", "contrasts", "aliased", "eql", "adjust"]
)
def test_the_script_runs_by_itself(r, name):
    result = fitted(name)
    found = r(
        f"capture.output({{\n{r_script(result)}}})\nunname(coef({'model' if hasattr(result, 'eql') else 'fit'}))"
    )
    assert found == pytest.approx(
        (result.model if hasattr(result, "eql") else result).coef().to_numpy(), rel=1e-5, nan_ok=True
    )


def test_a_script_for_the_users_own_table(r):
    fit = glm("y ~ g + o", data=MIXED)
    table = MIXED[["y", "g"]].assign(o=MIXED["o"].astype(str))
    found = r(
        f"capture.output({{\n{r_script(fit, data='my table')}}})\nunname(coef(fit))", **{"my table": table}
    )
    assert found == pytest.approx(fit.coef().to_numpy())


def test_the_scripts_of_other_models(r):
    poisons = datasets.load("poisons")
    box = E.boxcox("time ~ factor(poison) + treat", data=poisons, plotit=False)
    assert r(f"capture.output({{{r_script(box)}}}); profile$y") == pytest.approx(box.y)
    tweedie = E.tweedie_profile(CYCLES, data=YARN)
    assert r(f"capture.output({{{r_script(tweedie)}}}); coef(fit)") == pytest.approx(tweedie.model.coef())
    others = [
        E.dglm("time ~ treat", "~ poison", E.Gamma, data=poisons),
        E.betareg("I(time / 2) ~ treat | poison", poisons),
    ]
    for result, function in zip(others, ["dglm::dglm", "betareg::betareg"], strict=True):
        assert r("deparse(rev(parse(text = s))[[2]][[3]][[1]])", s=r_script(result)) == [function]


def test_text_stays_text(r, tmp_path):
    mark = tmp_path / "ran"
    attack = f'"); file.create("{mark}'
    names = [attack, f"`); file.create('{mark}'); (`", "a\\", "line\nbreak", "{x}", "\u202eabc"]
    table = pd.DataFrame(
        {"y": np.sin(np.arange(30)), **{n: np.cos(np.arange(30) * (i + 2)) for i, n in enumerate(names[:3])}}
    )
    table["g"] = names * 5
    fit = glm("y ~ .", data=table)
    assert_agrees_with_r(fit)
    found = r(f"capture.output({{\n{r_script(fit)}}})\nlist(unname(coef(fit)), levels(d$g))")
    assert found[0] == pytest.approx(fit.coef().to_numpy())
    assert sorted(found[1]) == sorted(names)
    assert not mark.exists()


def test_the_users_r_session_is_neither_read_nor_changed(r):
    r(
        'assign("glm", function(...) stop("mine"), globalenv()); options(contrasts = c("contr.sum", "contr.poly"))'
    )
    try:
        before = r("list(ls(globalenv()), search(), unname(getOption('contrasts')))")
        assert_agrees_with_r(glm("y ~ g + bs(d)", data=MIXED))
        assert r("list(ls(globalenv()), search(), unname(getOption('contrasts')))") == before
    finally:
        r('rm("glm", envir = globalenv()); options(contrasts = c("contr.treatment", "contr.poly"))')


STAND_IN = """
powerVarianceFamily <- function(link) link
eql <- function(formula, param.space, family, phi.method, include.model, do.smooth, verbose, ...) {
  fit <- glm(formula, family = statmod::tweedie(param.space$theta, 0), ...)
  phi <- summary(fit)$dispersion
  list(eql = -sum(log(2 * pi * phi * fit$y^param.space$theta)) / 2 - deviance(fit) / (2 * phi))
}
"""


def test_crans_package_is_used_if_it_is_there(r, tmp_path):
    """CRAN's EQL is not packaged for Debian, so a package with its name and arguments stands in."""
    r.require("statmod")
    if not r.has("EQL"):
        (tmp_path / "EQL/R").mkdir(parents=True)
        (tmp_path / "EQL/R/eql.R").write_text(STAND_IN)
        (tmp_path / "EQL/NAMESPACE").write_text("import(stats)\nexport(eql, powerVarianceFamily)\n")
        (tmp_path / "EQL/DESCRIPTION").write_text("Package: EQL\nVersion: 0.0.1\nImports: stats\n")
        (tmp_path / "lib").mkdir()
        subprocess.run(
            ["R", "CMD", "INSTALL", "-l", "lib", "EQL"], cwd=tmp_path, check=True, capture_output=True
        )
        r("invisible(loadNamespace('EQL', lib.loc = lib)); NULL", lib=str(tmp_path / "lib"))
    try:
        table = compare_with_r(
            eql("y ~ x", {"theta": [0.5, 1.5, 3]}, do_smooth=False, data=MIXED, weights="n", subset="d < 1.9")
        )
        large = eql(CYCLES, GRID, data=YARN.assign(cycles=YARN["cycles"] * 1e4))
        in_other_units, printed = compare_with_r(large), r(f"capture.output({{\n{r_script(large)}}})")
    finally:
        r("unloadNamespace('EQL'); NULL")
    assert in_other_units["quantity"].str.endswith("(EQL package)").sum() == 20
    assert in_other_units["agrees"].all()
    assert printed[-21].split() == ["theta", "eql", "EQL.package"]
    assert table["quantity"].str.endswith("(EQL package)").sum() == 3
    assert table["agrees"].all()


def test_check_r_from_the_command_line(r):
    result = CliRunner().invoke(app, ["glm", "yarn", CYCLES, "--family", "Gamma", "--check-r", "--json"])
    assert result.exit_code == 0
    assert {row["agrees"] for row in json.loads(result.stdout)["r_check"]} == {True}


@pytest.mark.parametrize(
    ("formula", "rows"),
    [
        ("x1 + x2", {}),
        ("x1 + x2", {"weights": "x3 + 1"}),
        ("x1", {"offset": "x2 / 9"}),
        ("0 + I(x1 + 3)", {}),
    ],
)
def test_a_box_cox_profile(r, yarn, formula, rows):
    E.assert_agrees_with_r(E.boxcox(f"cycles ~ {formula}", data=yarn, plotit=False, **rows))


def test_the_model_of_a_tweedie_profile(r, yarn):
    E.assert_agrees_with_r(E.tweedie_profile("cycles ~ x1 + x2 + x3", data=yarn))


APART = """if True:
    import os, subprocess, sys
    from concurrent.futures import ThreadPoolExecutor
    {first}
    import eqlpy as E
    yarn, before = E.datasets.load("yarn"), dict(os.environ)
    seen = lambda: subprocess.run(["env"], capture_output=True).stdout
    inherited = seen()
    fits = [E.glm(f"cycles ~ x{{i % 3 + 1}}", E.Gamma, yarn.iloc[i:]) for i in range(8)]
    with ThreadPoolExecutor(4) as pool:
        tables = [table.set_index("quantity") for table in pool.map(E.compare_with_r, fits)]
    assert all(table["agrees"].all() for table in tables)
    assert [table.loc["rows", "r"] for table in tables] == list(range(27, 19, -1))
    assert (dict(os.environ), seen()) == (before, inherited)
    assert ("rpy2.robjects" in sys.modules) == {started}
"""


@pytest.mark.parametrize("first", ["", "import rpy2.robjects"])
def test_threads_can_compare_and_the_environment_stays(r, first):
    code = APART.format(first=first, started=bool(first))
    environment = {name: value for name, value in os.environ.items() if first or name != "LD_PRELOAD"}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)


def test_an_r_that_does_not_start_is_named(r, tmp_path):
    code = "import eqlpy as E; E.compare_with_r(E.lm('y ~ 1', {'y': [1, 2]}))"
    environment = os.environ | {"R_HOME": str(tmp_path), "LD_LIBRARY_PATH": ""}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert "RUnavailableError: A comparison with R needs R and rpy2, but R did not run" in run.stderr


def test_altered_diagnostics_are_reported(r, monkeypatch):
    monkeypatch.setattr(Classical, "sigma", property(lambda self: np.ones(self.cases.n)))
    table = compare_with_r(fitted("gamma"))
    wrong = {name.split()[0] for name in table["quantity"][~table["agrees"]]}
    assert wrong == {"rstudent", "dffits", "covratio", "dfbetas"}
