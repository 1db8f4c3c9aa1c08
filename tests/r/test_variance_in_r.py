"""`estimate_variance` against its R script, which is written from the formulas and finds everything by itself."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from typer.testing import CliRunner

import eqlpy as E
from eqlpy.cli.app import app
from eqlpy.models.variance import equation

pytestmark = pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")

N, rng = 150, np.random.default_rng(15)
x, w, g = rng.uniform(-1, 1, N), rng.uniform(0.5, 3, N), rng.choice(["a", "B", "é"], N)
mu, p, trials = np.exp(1 + 1.3 * x + 0.3 * (g == "a")), expit(2.2 * x), rng.integers(4, 20, N)
TABLE = pd.DataFrame(
    {
        "x": x,
        "w": w,
        "g": g,
        "n": trials,
        "noise": rng.normal(size=N),
        "gaps": np.where(np.arange(N) % 17, x, np.nan),
        "alone": np.arange(N) == 5,
        "amount": rng.gamma(4 * w, mu / (4 * w)),
        "skewed": mu * rng.lognormal(0, 1, N),
        "steep": rng.wald(mu, 30),
        "line": rng.gamma(9, (3 + 2 * x) / 9),
        "claims": rng.gamma(2 * rng.poisson(np.sqrt(mu) * 0.8), np.sqrt(mu)),
        "sparse": rng.gamma(3, mu**1.3) * (rng.random(N) < 0.8),
        "count": rng.poisson(rng.gamma(3, mu * w / 3)),
        "plain": rng.binomial(40, mu / 40),
        "share": rng.beta(12 * p, 12 * (1 - p)),
        "hits": rng.binomial(trials, rng.beta(8 * p, 8 * (1 - p))),
        "signed": rng.normal(mu, np.sqrt(mu)),
        "event": rng.binomial(1, p),
    }
)
HITS, NEGBIN, EXTENDED = (
    "cbind(hits, n - hits) ~ x",
    E.negativeBinomialVarianceFamily(),
    E.extBinomialVarianceFamily(),
)


def estimate(formula, **options):
    return E.estimate_variance(formula, TABLE, **options)


def held(v):
    """Whether the interval reaches past the last fit, to where the residuals are corrected."""
    return v.confint().iloc[0, 1] > v.found.equation.high[0]


def left_out(v):
    return "were left out" in " ".join(v.notes)


def bounded(v):
    return np.isfinite(v.parameters(0.95)).all(axis=None)


def unknown(v):
    return v.param_max.isna().all(axis=None)


# Each case says what it must show to be worth its name.
CASES = {
    "weights": ("amount ~ x + g", {"weights": "w"}, bounded),
    "arrays": ("amount ~ x", {"weights": np.arange(N) % 4, "offset": w / 9, "subset": x > -0.9}, bounded),
    "long tails": ("skewed ~ x + g + noise", {}, bounded),
    "above gamma": ("steep ~ x", {}, lambda v: v.param_max["theta"][0] > 2),
    "missing and aliased": (
        "amount ~ gaps + I(2 * gaps) + g",
        {"na_action": "exclude"},
        lambda v: v.n_missing,
    ),
    "leverage 1": ("amount ~ x + alone", {"contrasts": {"alone": "sum"}}, bounded),
    "identity": ("line ~ x", {"link": "identity"}, bounded),
    "inverse": ("line ~ x", {"link": "inverse"}, bounded),
    "power link": ("amount ~ x", {"link": E.power(1 / 3)}, bounded),
    "zeros": ("claims ~ x + g", {}, lambda v: "zeros" in v.response.words),
    "zeros, held": ("sparse ~ x + g", {"weights": "w"}, held),
    "counts": ("count ~ x + offset(log(w))", {}, lambda v: v.kind == "counts"),
    "rates": ("I(count / w) ~ x", {"weights": "w", "link": "sqrt"}, lambda v: "rates" in v.response.words),
    "negative binomial": ("count ~ x", {"offset": "log(w)", "family": NEGBIN}, bounded),
    "no overdispersion": ("plain ~ x", {"family": NEGBIN}, lambda v: np.isinf(v.confint().iloc[0, 1])),
    "shares": ("share ~ x + g", {"link": "probit"}, lambda v: v.kind == "shares"),
    "cbind": (HITS, {"weights": "1 + (x > 0)", "link": "loglog"}, lambda v: "ones" in v.response.words),
    "trials as weights": ("I(hits / n) ~ x", {"weights": "n"}, lambda v: "trials" in v.response.words),
    "two exponents": ("share ~ x", {"family": EXTENDED}, bounded),
    "two exponents, cbind": (HITS, {"family": EXTENDED}, bounded),
    "signed": ("signed ~ x", {}, lambda v: v.kind == "signed"),
    "separated counts": ("I(count * (g != 'B')) ~ x + g", {}, left_out),
    "separated shares": ("I(ifelse(g == 'a', 0, hits / n)) ~ x * g", {"weights": "n"}, left_out),
    "one open end": ("amount ~ noise", {}, lambda v: np.isinf(v.confint()).to_numpy().sum() == 1),
    "two open ends": ("amount ~ I(n %% 2)", {}, unknown),
    "one mean": ("amount ~ 1", {}, unknown),
    "0/1 rows": ("event ~ x", {}, lambda v: v.kind == "binary"),
}


@pytest.mark.parametrize("name", CASES)
def test_r_agrees(r, name):
    formula, options, shows = CASES[name]
    v = estimate(formula, **options)
    assert shows(v)
    E.assert_agrees_with_r(v)
    assert "::" not in E.r_script(v)


@pytest.mark.parametrize(
    "options", [{"formula": "skewed ~ x + g"}, {"formula": "count ~ x", "family": NEGBIN}]
)
def test_one_fit_serves_the_points_near_it_on_a_large_table(r, monkeypatch, options):
    monkeypatch.setattr(equation, "LARGE", N)
    v = estimate(**options)
    assert "anchor <-" in E.r_script(v)
    E.assert_agrees_with_r(v)


def test_a_wrong_estimate_is_caught(r):
    v, other = estimate("amount ~ x"), estimate("amount ~ x", weights="w^0.01")
    table = E.compare_with_r(replace(v, found=other.found, choice=other.choice))
    differing = " ".join(table["quantity"][~table["agrees"]])
    for quantity in (
        "param_max",
        "2.5 %",
        "97.5 %",
        "statistic at theta = 2",
        "coefficient x",
        "std. error x",
    ):
        assert quantity in differing


def test_the_script_runs_by_itself(r, tmp_path):
    v = estimate("claims ~ x + g", weights="w")
    (tmp_path / "script.R").write_text(E.r_script(v), encoding="utf-8")
    run = subprocess.run(["Rscript", "script.R"], cwd=tmp_path, capture_output=True, text=True, check=True)
    (line,) = (line for line in run.stdout.splitlines() if line.startswith("theta "))
    assert list(map(float, line.split()[1:])) == pytest.approx(v.parameters(0.95).iloc[0].tolist(), abs=1e-5)
    assert "Dispersion parameter" in run.stdout
    assert not run.stderr


def test_the_command_checks_itself(r):
    run = CliRunner().invoke(app, ["variance", "yarn", "cycles ~ x1 + x2 + x3", "--check-r", "--json"])
    checked = {row["quantity"]: row["agrees"] for row in json.loads(run.stdout)["r_check"]}
    assert run.exit_code == 0
    assert all(checked.values())
    assert {"param_max theta", "confint theta 97.5 %", "statistic at theta = 0", "coefficient x1"} < set(
        checked
    )


def test_python_functions_are_refused():
    own = E.varianceFamily(lambda mu, a: mu**a)
    with pytest.raises(E.InputError, match="made of Python functions"):
        E.r_script(estimate("amount ~ x", family=own))
    with pytest.raises(E.InputError, match="Python function 'f'"):
        E.r_script(estimate("amount ~ f(x)", env={"f": np.sin}))
