"""Each tool on each kind of result, against that result's own predictions."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import eqlpy as E
from eqlpy.core.fit import as_fit
from tests.effects.data import D
from tests.tools.kinds import LIKE_SHARES, MODELS, NON_RESULTS, result_of
from tests.tools.oracles import TABLE

pytestmark = [pytest.mark.filterwarnings(LIKE_SHARES), pytest.mark.usefixtures("close_figures")]
TOOLS = [lambda m: E.emmeans(m, "~ 1"), E.marginal_effects, E.plot_effects, E.termplot]


@pytest.mark.parametrize("kind", sorted(MODELS))
def test_the_tools_agree_with_predict(kind):
    result = result_of(kind)

    def mean(table):
        fit = as_fit(result, "predict")
        return fit.predict(table, type="response").to_numpy()

    grid = pd.DataFrame({"x": [-0.5, 0.5], "z": TABLE.z.mean(), "u": 0.0})
    expected = mean(grid)
    if kind.startswith("boxcox"):
        expected = (1 + result.lambda_max * expected) ** (1 / result.lambda_max)
    means = pickle.loads(pickle.dumps(E.emmeans(result, "pairwise ~ x", at={"x": grid.x}, type="response")))
    assert_allclose(E.summary(means).emmeans.iloc[:, 1], expected, 1e-9)
    assert_allclose(E.plot_effects(result, "x", at={"x": grid.x}).lines[0].get_ydata(), expected, 1e-9)

    slope = (mean(TABLE.assign(x=TABLE.x + 1e-5)) - mean(TABLE.assign(x=TABLE.x - 1e-5))).mean() / 2e-5
    effects = pickle.loads(pickle.dumps(E.marginal_effects(result)))
    assert list(effects.index) == ["x", "z"]
    assert effects.loc["x", "Estimate"] == pytest.approx(slope, 1e-7)
    assert "Averaged over the 60 rows." in str(effects)

    tidy, term = E.tidy(result).set_index("term").loc["x"], E.termplot(result, se=True, plot=False)["x"]
    assert_allclose(term["y"], tidy["estimate"] * (term["x"] - TABLE.x.mean()), atol=1e-12)
    assert_allclose(term["se"], tidy["std_error"] * abs(term["x"] - TABLE.x.mean()), 1e-7)


@pytest.mark.parametrize("tool", TOOLS)
def test_what_has_no_model_is_refused(tool):
    for thing in [*NON_RESULTS.values(), result_of("eql_bare")]:
        with pytest.raises(E.InputError, match=r"needs|include_model"):
            tool(thing)


def test_a_dask_fit_is_refused():
    dd = pytest.importorskip("dask.dataframe")
    fit = E.lm("y ~ x", dd.from_pandas(TABLE, 2))
    for tool in TOOLS:
        with pytest.raises(E.InputError, match="every row in memory"):
            tool(fit)


def test_a_profile_says_that_its_parameter_is_taken_as_known():
    for tool in TOOLS[:2]:
        assert "parameter as known" in " ".join(str(tool(result_of("eql"))).split())
        assert "known" not in str(tool(result_of("gamma")))


def test_trees_and_mixtures_are_refused():
    for thing in (E.betatree("p ~ x", "~ b", D), E.betamix("p ~ x", D, k=1)):
        for tool in TOOLS:
            with pytest.raises(E.InputError, match="does not apply to a"):
                tool(thing)


@pytest.mark.parametrize(
    ("name", "response"), [("aov", "y"), ("glm_nb", "c"), ("dglm", "y"), ("betareg", "p")]
)
def test_a_covariance_by_name_matrix_or_function(name, response):
    fit = getattr(E, name)(f"{response} ~ a + x", data=D)
    matrix = E.vcovHC(fit, type="HC0")
    for vcov in ("HC0", matrix, matrix.to_numpy(), partial(E.vcovHC, type="HC0")):
        errors = E.contrast(E.emmeans(fit, "a", vcov=vcov), "trt.vs.ctrl").summary()["SE"]
        assert_allclose(errors, np.sqrt(np.diag(matrix))[1:3], 1e-8)
        term = E.termplot(fit, terms="x", se=True, plot=False, vcov=vcov)["x"]
        assert_allclose(term["se"], matrix.iloc[3, 3] ** 0.5 * abs(term["x"] - D.x.mean()), 1e-8)


def test_an_extended_beta_fit_has_the_means_of_its_censored_response():
    d = D.assign(q=(1.6 * D.p - 0.3).clip(0, 1), firm=np.arange(150) % 40)
    fit = E.betareg("q ~ a + x | b + x", d, dist="xbetax")
    beta, V = fit.estimates().to_numpy(), E.vcovCL(fit, cluster="~ firm")
    nodes, shares = special.roots_laguerre(20)

    def mean(beta, d):
        mu = special.expit(beta[0] + beta[1] * (d.a == "B") + beta[2] * (d.a == "C") + beta[3] * d.x)
        phi, u = np.exp(beta[4] + beta[5] * (d.b == "v-1") + beta[6] * d.x), np.exp(beta[7]) * nodes[:, None]
        p, q = (mu * phi).to_numpy(), ((1 - mu) * phi).to_numpy()

        def excess(c):  # the mean of what a beta variable has above c
            return p / (p + q) * special.betainc(q, p + 1, 1 - c) - c * special.betainc(q, p, 1 - c)

        return np.mean(shares @ ((1 + 2 * u) * (excess(u / (1 + 2 * u)) - excess((1 + u) / (1 + 2 * u)))))

    def delta(f):
        gradient = np.array([(f(beta + h) - f(beta - h)) / 2e-4 for h in 1e-4 * np.eye(8)])
        return [f(beta), np.sqrt(gradient @ V @ gradient)]

    grid = pd.DataFrame({"a": "B", "b": ["u", "v-1"], "x": d.x.mean()})
    means = E.emmeans(fit, "~ a", type="response", vcov=V)
    assert_allclose(means.summary().loc[1, ["emmean", "SE"]].tolist(), delta(lambda b: mean(b, grid)), 1e-6)
    assert "no link carries back" in str(means)
    effects = E.marginal_effects(fit, vcov=V)[["Estimate", "Std. Error"]]
    slope = delta(lambda b: (mean(b, d.assign(x=d.x + 1e-4)) - mean(b, d.assign(x=d.x - 1e-4))) / 2e-4)
    assert_allclose(effects.loc["x"], slope, 1e-6)
    change = delta(lambda b: mean(b, d.assign(b="v-1")) - mean(b, d.assign(b="u")))
    assert_allclose(effects.loc["bv-1"], change, 1e-6)

    at = {"a": "B", "x": [1, 2]}
    expected = [mean(beta, grid.assign(x=x)) for x in at["x"]]
    assert_allclose(E.plot_effects(fit, "x", at=at).lines[0].get_ydata(), expected, 1e-9)
    ax = E.plot_effects(fit, "x", at=at, type="link")
    assert_allclose(ax.lines[0].get_ydata(), beta[0] + beta[1] + beta[3] * np.array(at["x"]))
    assert ax.get_ylabel() == "mu, on the logit scale"


@pytest.mark.parametrize(
    ("formula", "family", "far"),
    [
        ("y ~ x", E.Gamma, 50),
        ("c ~ x", E.poisson("identity"), -50),
        ("c ~ x", E.poisson("sqrt"), -50),
        ("cbind(s, n - s) ~ x", E.binomial("log"), 50),
        ("sqrt(y) ~ x", E.gaussian, -50),
        ("1 / y ~ x", E.gaussian, 50),
    ],
)
def test_an_impossible_mean_is_pointed_out(formula, family, far):
    fit, words = E.glm(formula, family, D), "outside the range of the response"
    for x in (3, far):
        at = {"x": [2, x]}
        texts = [
            str(E.pairs(E.emmeans(fit, "x", at=at))),
            str(E.emmeans(fit, "~ 1", at=at, regrid="response")),
        ]
        texts.append(E.plot_effects(fit, "x", at=at).get_title())
        assert [words in " ".join(text.split()) for text in texts] == [x == far] * 3
    E.marginal_effects(fit, change={"x": (2, 3)})
    if family is not E.gaussian:
        with pytest.warns(E.EqlWarning, match=words):
            E.marginal_effects(fit, change={"x": (2, far)})


def test_termplot_warns_of_aliased_terms():
    with pytest.warns(E.EqlWarning, match=r"aliased coefficients \(twice\)"):
        E.termplot(E.lm("y ~ x + twice", D), plot=False)
