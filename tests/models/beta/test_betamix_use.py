"""What a mixture says, what it refuses, and the tools around it."""

import inspect
import json
import pickle
import warnings

import joblib
import numpy as np
import pytest
from scipy.special import expit
from typer.testing import CliRunner

import eqlpy
from eqlpy import (
    ArgumentError,
    AssumptionWarning,
    ConvergenceWarning,
    EqlWarning,
    FitError,
    InputError,
    betamix,
    betareg,
    datasets,
    extraComponent,
)
from eqlpy.cli.app import app

SHARES = datasets.load("simulated_mixed_shares")
HEAP = SHARES.assign(y=SHARES.y.where(SHARES.index >= 40, 0.5))
ONES = SHARES.assign(y=SHARES.y.where(SHARES.index >= 30, 1))


@pytest.fixture(scope="module")
def fit():
    return betamix("y ~ x", SHARES, 2, seed=1)


def words(result):
    return " ".join(repr(result).split())


def test_printing(fit):
    assert "Cluster sizes:\n  1   2 \n 90 110 \n\nconvergence after" in repr(fit)
    assert "All 3 starts reached this maximum." in repr(fit)
    assert not fit.warnings
    for text in (repr(fit.summary()), fit.summary()._repr_html_()):
        assert "Comp.2, precision model with log link" in text
        assert "Log-likelihood: 77.90264 on 7 Df" in text


def test_a_fit_repeats(fit):
    drawn = betamix("y ~ x", SHARES, 2)
    assert drawn.update().starts.equals(drawn.starts)
    assert "seed = " in drawn.call
    assert pickle.loads(pickle.dumps(fit)).posterior().equals(fit.posterior())
    with joblib.parallel_config("threading"):
        assert fit.update(n_jobs=2).coef().equals(fit.coef())
    assert fit.update(". ~ . | . | v").loglik == pytest.approx(91.429380776226)


def test_one_group_is_not_sold_as_two():
    for seed in range(6):
        generator = np.random.default_rng(seed)
        mu = expit(0.3 * (x := generator.normal(size=80)))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = betamix("y ~ x", {"x": x, "y": generator.beta(12 * mu, 12 - 12 * mu)}, 2, seed=seed)
        assert found.k == 1 or any(each.category is AssumptionWarning for each in caught)
        assert [str(each.message) for each in caught] == list(found.warnings)


def test_too_many_components():
    with pytest.warns(ConvergenceWarning, match="different maxima"):
        found = betamix("y ~ x", SHARES, 8, minprior=0, seed=1)
    assert found.loglik == found.starts.logLik.max() > found.starts.logLik.min() + 1
    assert "may be spurious" in words(found)
    assert "hard to tell apart" in words(found)


def test_a_heap_has_no_maximum():
    with pytest.raises(FitError, match=r"40 rows .* uniform component"):
        betamix("y ~ x", HEAP, 3, seed=1)
    with pytest.warns(ConvergenceWarning, match="For k = 3, each of the 3 starts failed"):
        assert betamix("y ~ x", HEAP, [1, 3], seed=1).k == 1
    cured = betamix("y ~ x", HEAP, 3, extra_components=extraComponent("uniform", 0.5, 0.005), seed=1)
    assert (cured.clusters()[:40] == 3).all()


def test_separation_and_unfinished_fits():
    with pytest.warns(ConvergenceWarning, match="separate the components"):
        separated = betamix("y ~ x | 1 | I(y > 0.5)", SHARES, cluster="start")
    assert separated.coef().iloc[0].tolist() == pytest.approx(
        betareg("y ~ x | 1", SHARES, subset="y <= 0.5").coef().tolist()
    )
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 iterations"):
        short = betamix("y ~ x", SHARES, cluster="start", control={"maxit": 2})
    assert "no convergence after 2 iterations" in repr(short)
    for tool in (eqlpy.posterior, eqlpy.predict, eqlpy.confint, eqlpy.tidy):
        with pytest.warns(EqlWarning, match="did not converge"):
            tool(short)


def test_ones():
    with pytest.warns(EqlWarning, match="30 rows with exact ones left out"):
        dropped = betamix("y ~ x | 1 | v", ONES, cluster="start", zeros="drop")
    assert dropped.coef().equals(betamix("y ~ x | 1 | v", SHARES[30:], cluster="start").coef())
    heap = {"type": "uniform", "coef": 0.99, "delta": 0.01}
    recoded = betamix("y ~ x", ONES, 3, zeros=0.01, extra_components=heap, seed=1)
    assert "1 was recoded to 0.99" in words(recoded)
    assert recoded.clusters(ONES[:2]).tolist() == [3, 3]
    with pytest.warns(AssumptionWarning, match="reaches beyond 0 or 1"):
        recoded.update(extra_components=heap | {"delta": 0.02})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"k": None}, "needs the number of components"),
        ({"k": 21}, "from 1 to 20"),
        ({"k": [[1, 2], [3]]}, "k must be"),
        ({"k": [2, 3], "cluster": "start"}, "one number of components"),
        ({"k": 3, "cluster": SHARES.start - 1}, "2 groups, but k is 3"),
        ({"cluster": [1, 2]}, "2 values"),
        ({"cluster": -np.ones((200, 2))}, "must hold probabilities"),
        ({"which": "CAIC"}, "must be one of"),
        ({"minprior": 1}, "minprior"),
        ({"data": ONES}, "exact ones in 30 rows"),
        ({"data": SHARES[:7]}, "7 parameters, but only 7 rows"),
        ({"formula": "y ~ x | 1 | v | w"}, "at most three parts"),
        ({"formula": "y ~ x | 1 | offset(v)"}, "takes no offset"),
        ({"formula": "y ~ x | 1 | v", "ID": "person"}, "must share the variables"),
        ({"formula": "y ~ 0 | 0", "fixed": "~ x | 1"}, "no coefficient of their own"),
        ({"fixed": "~ 1"}, "To share an intercept"),
        ({"ID": np.ones(200)}, "fewer units"),
        ({"k": 1, "extra_components": extraComponent("u", 0.5, 0.1)}, "count towards k"),
        ({"extra_components": extraComponent("u", [0.5, 0, 0], 0.1)}, "3 coefficients for the mean"),
        ({"extra_components": {"type": "uniform", "coef": 0.5}}, "half-width"),
        ({"extra_components": {"type": "betareg", "coef": [1]}}, "'precision'"),
        ({"extra_components": "uniform"}, "extraComponent"),
        ({"formula": "y ~ factor(x)", "k": 5}, "999 parameters, and the limit is 500"),
        (
            {"k": range(2, 21), "nstart": 1000, "formula": "y ~ x * v | x * v", "subset": [*range(200)] * 2},
            "the limit is 500,000,000",
        ),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        betamix(**{"formula": "y ~ x", "data": SHARES, "k": 2} | changes)


def test_bad_new_data(fit):
    for new, message in (({"x": [0]}, "need the response y"), ({"x": [0], "y": [1]}, "strictly between")):
        with pytest.raises(InputError, match=message):
            fit.posterior(new)
    with pytest.raises(ArgumentError, match="needs a result of betamix"):
        eqlpy.clusters(betareg("y ~ x", SHARES))


def test_wald_tools(fit):
    covariance, slopes = fit.vcov().loc[["Comp.1.x", "Comp.2.x"], ["Comp.1.x", "Comp.2.x"]], fit.coef()["x"]
    statistic = np.diff(slopes)[0] ** 2 / (covariance.to_numpy() @ [1, -1] @ [1, -1])
    assert eqlpy.linearHypothesis(fit, "Comp.1.x = Comp.2.x").Chisq[2] == pytest.approx(statistic)
    table = eqlpy.tidy(fit, conf_int=True).set_index("term")
    assert table[["conf_low", "conf_high"]].to_numpy() == pytest.approx(eqlpy.confint(fit).to_numpy())
    assert table.conf_high["Comp.1.x"] == pytest.approx(0.585819 + 1.959964 * 0.054411, abs=1e-5)


def test_no_likelihood_ratio_test(fit):
    single = betareg("y ~ x", SHARES)
    for tool in (eqlpy.lrtest, eqlpy.anova, eqlpy.waldtest, eqlpy.compare_models):
        for pair in ((single, fit), (fit, single), (fit.update(k=1), fit)):
            with pytest.raises(ArgumentError, match="no chi-squared distribution"):
                tool(*pair)
    assert eqlpy.BIC(single, fit).BIC.tolist() == [single.BIC(), fit.BIC()]
    with pytest.warns(EqlWarning, match="cannot be compared"):
        eqlpy.BIC(single.update(weights="w"), fit.update(weights="w"))


def test_every_other_tool_refuses(fit):
    working = (
        "AIC AICc BIC ICL check clusters coef confint extractAIC fitted linearHypothesis linear_combination logLik "
        "nobs plot posterior predict r_script residuals summary tidy update vcov write_report "
        "coefficients confint_default df_residual resid model_frame model_matrix weights"
    )
    tried = 0
    for name in set(eqlpy.__all__) - set(working.split()):
        if inspect.isfunction(tool := getattr(eqlpy, name)):
            first, *others = [*inspect.signature(tool).parameters.values()] or [None]
            if first and first.name in ("object", "model", "fit"):
                needed = [p for p in others if p.default is p.empty and p.kind == p.POSITIONAL_OR_KEYWORD]
                with pytest.raises(InputError):
                    tool(fit, *["x"] * len(needed))
                tried += 1
    assert tried > 30


@pytest.mark.usefixtures("close_figures")
def test_plots(fit):
    scatter, density, sureness, _ = fit.plot().axes
    assert [len(points.get_offsets()) for points in scatter.collections] == [90, 110]
    x, mean = scatter.lines[1].get_data()
    assert mean == pytest.approx(fit.predict({"x": x})["Comp.1"].to_numpy())
    areas = [line.get_ydata().sum() * np.diff(line.get_xdata())[0] for line in density.lines]
    assert areas == pytest.approx([1, *fit.prior], abs=1e-3)
    assert sum(bar.get_height() for bar in sureness.patches) == 200
    for formula, label in (("y ~ 1", "Row"), ("y ~ x + v", "Fitted mean of the row's component")):
        assert betamix(formula, SHARES, cluster="start").plot(1).get_xlabel() == label


def test_the_r_script_works_around_what_r_ignores():
    own = {"subset": "x > -1", "offset": "w/10", "fixed": "~ v", "cluster": "start"}
    script = eqlpy.r_script(betamix("y ~ x + v + offset(x/10)", SHARES, **own), data="d")
    for line in (
        "formula <- y ~ x | 1\n",
        "quote((x/10) + (w/10))",
        "d <- d[eval(quote(x > -1)",
        "fixed = ~ v | 0",
    ):
        assert line in script
    with pytest.raises(InputError, match="fractional weights"):
        eqlpy.r_script(betamix("y ~ x", SHARES, cluster="start", weights="w/2"))


def run(*arguments):
    given = ["betamix", "simulated_mixed_shares", *map(str, arguments)]
    return CliRunner().invoke(app, given, catch_exceptions=False)


def test_the_command(fit, tmp_path):
    result = run(
        "y ~ x", "--k", "1:2", "--json", "--report", tmp_path / "a.html", "--plot", tmp_path / "a.svg"
    )
    answer = json.loads(result.stdout, parse_constant=pytest.fail)
    assert answer["coefficients"] == pytest.approx(fit.estimates().to_dict())
    assert (answer["k"], answer["sizes"], len(answer["selection"])) == (2, {"Comp.1": 90, "Comp.2": 110}, 2)
    assert list(answer["clusters"].values()) == fit.clusters().tolist()
    assert "How sure the clusters are" in (tmp_path / "a.svg").read_text()
    page = (tmp_path / "a.html").read_text()
    assert "They make up 44% and 56% of the rows" in page
    assert (page.count("<figure"), page.count("Not available")) == (4, 0)
    assert (
        "Log-likelihood: 168.2152"
        in run("y_person ~ x", "--id", "person", "--cluster", "start_person").stdout
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((), "--k 2"), (("--k", "two"), "range"), (("--k", 2, "--uniform", 1), "midpoint")],
)
def test_bad_flags(arguments, message):
    result = run("y ~ x", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
