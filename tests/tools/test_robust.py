"""Sandwiches, coeftest, simulate, glance and augment: on every kind of result, on large tables and on bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import eqlpy as E
from tests.tools.kinds import BETAS, DGLMS, GLMS, LIKE_SHARES, MODELS, NON_RESULTS, QUASI, close, result_of
from tests.tools.oracles import TABLE

pytestmark = pytest.mark.filterwarnings(LIKE_SHARES, "ignore:.*makes only")
TOOLS = [E.vcovHC, E.sandwich, E.vcovCL, E.coeftest, E.coefci, E.simulate, E.glance, E.augment]
TOOLS += [E.dispersiontest, E.gamma_shape, E.gamma_dispersion, E.AICtweedie]


def panel(n=240, firms=40, seed=1):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"firm": np.arange(n) % firms, "year": rng.integers(0, 4, n), "x": rng.normal(size=n)})
    d["w"], d["f"] = rng.integers(1, 4, n), rng.choice(list("abc"), n)
    d["y"] = rng.poisson(np.exp(2 + d.x / 3 + rng.normal(size=firms)[d.firm] / 3)) + 1
    return d.set_axis(np.arange(n) + 1000)


@pytest.mark.parametrize("tool", TOOLS)
def test_what_is_no_model_is_refused(tool):
    for result in [*NON_RESULTS.values(), result_of("eql_bare")]:
        with pytest.raises(E.InputError, match=r"needs|include_model"):
            tool(result)


@pytest.mark.parametrize("kind", sorted(MODELS))
def test_tables_of_every_kind(kind):
    result = result_of(kind)
    tests, tidied = E.coeftest(result), E.tidy(result)
    close(tests.iloc[:, :3], tidied[["estimate", "std_error", "statistic"]])
    close(E.coeftest(result, E.vcovHC, type="HC1")["Std. Error"], E.tidy(result, vcov="HC1").std_error)
    close(E.glance(result)[["AIC", "nobs"]].iloc[0], [E.AIC(result), len(TABLE)])
    table = E.augment(result, TABLE)
    assert_frame_equal(table[TABLE.columns], TABLE)
    close(table[".resid"], E.residuals(result))
    close(table[".cooksd"], E.cooks_distance(result))
    close(E.augment(result, newdata=TABLE[:3])[".fitted"], E.predict(result)[:3])
    assert (".hat" in table) == (kind not in BETAS)


@pytest.mark.parametrize("kind", sorted(GLMS | DGLMS))
def test_clusters_of_every_kind(kind):
    fit, n = result_of(kind).held("test"), len(TABLE)
    effects, codes = fit.case_effects("test"), np.arange(n) // 2
    close(effects.T @ effects, E.vcovHC(result_of(kind), "HC0"))
    close(E.sandwich(result_of(kind)), effects.T @ effects)
    sums = pd.DataFrame(effects).groupby(codes).sum().to_numpy()
    close(E.vcovCL(result_of(kind), codes, "HC0", False), sums.T @ sums)


def test_a_dglm_of_doubled_rows_has_the_sandwich_of_the_single_ones():
    d = panel()
    once, twice = (E.dglm("y ~ x", "~ x", E.Gamma("log"), data=each) for each in (d, pd.concat([d, d])))
    close(E.vcovCL(twice, twice.y.index, cadjust=False), E.sandwich(once))
    with pytest.raises(E.InputError, match="Use HC0 or HC1"):
        E.vcovCL(once, "firm", "HC2")


@pytest.mark.filterwarnings("ignore:Some draws are NaN")
@pytest.mark.parametrize("kind", sorted(MODELS - BETAS))
def test_draws_of_every_kind(kind):
    result = result_of(kind)
    if kind in QUASI | {"eql_u"}:
        with pytest.raises(E.InputError, match=r"only a mean and a variance\. Fit one"):
            E.simulate(result)
        return
    draws = E.simulate(result, 400, seed=1)
    assert_frame_equal(draws[["sim_1", "sim_2"]], E.simulate(result, 2, seed=1))
    law = result.law()
    if kind.startswith("boxcox"):
        draws, law = (draws**result.lambda_max - 1) / result.lambda_max, result.model.law()
    mu, phi = E.fitted(result), E.gamma_dispersion(result) if kind == "gamma" else law.dispersion()
    errors = draws.sub(mu, axis=0).div(np.sqrt(phi * law.variance(mu)), axis=0).to_numpy()
    assert_allclose([np.nanmean(errors), np.nanvar(errors)], [0, 1], atol=0.04)


def test_draws_follow_weights_and_keep_the_rows():
    d = panel().assign(x=lambda d: d.x.mask(d.index == 1003), w=lambda d: d.w.mask(d.index == 1005, 0))
    fit = E.glm("y ~ x", E.inverse_gaussian("log"), d, "w", na_action="exclude")
    draws = E.simulate(fit, 20, seed=1)
    assert draws.index.equals(d.index)
    assert list(draws.index[draws.isna().any(axis=1)]) == [1003, 1005]
    draws, spread = draws.dropna(), fit.summary().dispersion / d.w.drop([1003, 1005]).to_numpy()[:, None]
    mu = fit.fitted()[draws.index].to_numpy()[:, None]
    shares = scipy.stats.invgauss.cdf(draws, mu * spread, scale=1 / spread)
    assert scipy.stats.kstest(shares.ravel(), "uniform").pvalue > 0.01
    counts = E.simulate(E.glm("cbind(y, w) ~ x", E.binomial, d), 2)["sim_2"]
    assert list(counts) == ["y", "w"]
    assert_allclose(counts.sum(axis=1), (d.y + d.w).drop(1003))
    with pytest.warns(E.EqlWarning, match="ignores the weights"):
        E.simulate(E.glm("y ~ x", E.poisson, d, "w"))


def test_every_form_of_cluster_means_the_same():
    d = panel().assign(x=lambda d: d.x.mask(d.index == 1003), w=lambda d: d.w.mask(d.index == 1005, 0))
    fit = E.lm("y ~ x", d, subset="f != 'a' | firm < 9", weights="w", na_action="exclude")
    used = d.loc[fit.y.index].drop(1005)
    one, two = (E.vcovCL(E.lm("y ~ x", used, weights="w"), each) for each in ("~ firm", "~ firm + year"))
    firm = d.firm
    for form in [
        "firm",
        "~ factor(firm)",
        firm.astype(str).tolist(),
        firm.to_numpy() + 2**60,
        pd.Categorical(firm, range(99)),
        firm.mask(d.index.isin([1003, 1005])),
        firm[fit.y.index],
        firm[fit.fitted().index],
        used.firm,
    ]:
        assert_frame_equal(E.vcovCL(fit, form), one)
    both = d[["firm", "year"]]
    for form in [["firm", "year"], both, both.to_numpy(), dict(both), [firm, d.year]]:
        assert_frame_equal(E.vcovCL(fit, form), two)
    with pytest.warns(E.EqlWarning, match="in another order"):
        E.vcovCL(fit, firm[::-1])


def test_they_serve_as_vcov():
    d = panel()
    fit, errors = E.glm("y ~ x", E.poisson, d), lambda matrix: np.sqrt(np.diag(matrix))
    for vcov in (E.vcovHC, lambda fit: E.vcovCL(fit, "firm")):
        V, z = vcov(fit), scipy.stats.norm.ppf(0.975)
        assert_allclose(E.summary(fit, vcov=vcov).coefficients["Std. Error"], errors(V))
        assert_allclose(E.confint(fit, vcov=vcov).iloc[:, 1], fit.coef() + z * errors(V))
        assert_allclose(E.predict(fit, {"x": [1]}, se_fit=True, vcov=vcov).se_fit, V.to_numpy().sum() ** 0.5)
        square = (fit.coef() / errors(V))["x"] ** 2
        assert_allclose(E.waldtest(fit, vcov=vcov)["F"].iloc[1], square)
        assert_allclose(E.linearHypothesis(fit, "x", vcov=vcov)["Chisq"].iloc[1], square)


@pytest.mark.parametrize("type", ["HC4", "HC4m", "HC5"])
def test_every_sandwich_has_a_name(type):
    fit = E.glm("y ~ x + f", E.poisson, panel())
    V = E.vcovHC(fit, type)
    assert_frame_equal(E.vcov(fit, type=type), V)
    assert_allclose(E.summary(fit, vcov=type).coefficients["Std. Error"] ** 2, np.diag(V))
    assert f"the {type} sandwich" in str(E.summary(fit, vcov=type))
    assert_allclose(E.Anova(fit, white_adjust=type.lower()), E.Anova(fit, vcov=V))


def test_augment_standardizes_its_own_residuals_under_every_version():
    d = panel().assign(w=lambda d: d.w.mask(d.index == 1005, 0))
    fit = E.glm("y ~ x", E.Gamma("log"), d, "w")
    with E.r_version("4.6"):
        table = E.augment(fit)
    used, phi = table.drop(1005), fit.summary().dispersion
    assert_allclose(used[".std.resid"], used[".resid"] / np.sqrt(phi * (1 - used[".hat"])))
    assert_allclose(table.loc[1005, ".sigma"] ** 2, phi, 1e-4)  # whose weights lag an iteration behind


def test_an_indefinite_covariance_gives_nan_only_where_it_must():
    d = panel(seed=2)
    fit = E.lm("y ~ x + factor(year)", d)
    with pytest.warns(E.EqlWarning, match="is indefinite|rests on one cluster"):
        V = E.vcovCL(fit, "~ f + year")
    values, vectors = np.linalg.eigh(V)
    X = fit.model_matrix().to_numpy()
    variances = np.einsum("ij,jk,ik->i", X, V, X)
    assert 0 < (variances < 0).mean() < 1
    with pytest.warns(E.EqlWarning, match="negative, so"):
        assert_allclose(
            fit.predict(se_fit=True, vcov=V).se_fit ** 2, np.where(variances < 0, np.nan, variances)
        )
    with pytest.warns(E.EqlWarning, match="fix=True"):
        assert np.isnan(E.linear_combination(fit, vectors[:, :1].T, vcov=V)["Std. Error"].item())
    assert_allclose(E.linear_combination(fit, vectors[:, -1:].T, vcov=V)["Std. Error"] ** 2, values[-1])
    with pytest.warns(E.EqlWarning, match="fix=True"):
        summary = fit.summary(vcov=V)
    assert np.isnan(summary.fstatistic["value"])
    assert_allclose(summary.coefficients["Std. Error"] ** 2, np.where(np.diag(V) < 0, np.nan, np.diag(V)))


def test_few_clusters_warn_and_cannot_test_as_many_coefficients():
    fit = E.lm("y ~ x * f", panel())
    with pytest.warns(E.EqlWarning, match="only 4 clusters.*df=3"):
        V = E.vcovCL(fit, "year")
    assert np.isnan(fit.summary(vcov=V).fstatistic["value"])
    with pytest.warns(E.EqlWarning, match="singular"):
        assert np.isnan(E.linearHypothesis(fit, np.eye(6)[2:], vcov=V)["F"].iloc[1])


@pytest.mark.parametrize("contrast", ["contr.treatment", "contr.sum"])
@pytest.mark.filterwarnings("ignore:The clustered errors of")
def test_a_large_factor_against_dense_algebra(contrast):
    d = panel(900, 220).assign(firm=lambda d: d.firm.astype(str), pair=np.arange(900) // 2)
    fit = E.lm("y ~ x + f + firm", d, contrasts={"firm": contrast})
    assert fit.rows.large is not None
    X, residuals = fit.model_matrix().to_numpy(), fit.residuals().to_numpy()
    steps = np.linalg.pinv(X).T
    for name in ("pair", "year"):
        sums = pd.DataFrame(steps * residuals[:, None]).groupby(d[name].to_numpy()).sum().to_numpy()
        close(E.vcovCL(fit, name, "HC0", False), sums.T @ sums, 1e-8)
    pairs = np.arange(900).reshape(-1, 2)
    deleted = [np.linalg.solve(np.eye(2) - X[at] @ steps[at].T, residuals[at]) @ steps[at] for at in pairs]
    close(E.vcovCL(fit, "pair", "HC3"), np.transpose(deleted) @ deleted, 1e-8)


def test_fixed_effects_of_the_clusters():
    fit = E.lm("y ~ x + factor(firm)", panel())
    with pytest.warns(E.EqlWarning, match=r"factor\(firm\)2 and 37 more are too small"):
        V = E.vcovCL(fit, "firm")
    assert_allclose(E.tidy(fit, vcov=V).std_error ** 2, np.diag(V), 1e-7)
    with pytest.raises(E.InputError, match="its own fixed effect"):
        E.vcovCL(fit, "firm", "HC2")


@pytest.mark.parametrize("values", [("a", "z"), ("z", "a"), (1, 0), (0, 1), (7.5, 2.5)])
def test_a_level_of_one_row_or_one_cluster_is_flagged_however_it_is_coded(values):
    d = panel().assign(share=lambda d: d.y / (d.y + 9))
    d = d.assign(row=np.where(d.index == 1007, *values), treated=np.where(d.firm == 3, *values))
    for fit in (E.glm("y ~ x + row", E.poisson, d), E.betareg("share ~ x + row", d)):
        for tool in (E.sandwich, E.vcovCL, lambda fit: E.Anova(fit, white_adjust="hc1")):
            with pytest.warns(E.EqlWarning, match="far too small"):
                tool(fit)
        with pytest.warns(E.EqlWarning, match="treated.* too small, since each rests on one cluster"):
            E.vcovCL(fit.update(". ~ x + treated"), "firm")
        E.vcovCL(fit.update(". ~ x + f + I(firm < 2) + year"), "firm")  # with no warning


def test_augment_gives_each_value_to_its_own_row():
    d = panel().assign(x=lambda d: d.x.mask(d.index == 1003), w=lambda d: d.w.mask(d.index == 1005, 0))
    plain = E.augment(E.lm("y ~ x", d.drop([1003, 1005]), weights="w")).iloc[:, 3:]
    for action in ("omit", "exclude"):
        fit = E.lm("y ~ x", d, weights="w", na_action=action)
        for table in (E.augment(fit), E.augment(fit, d), E.augment(fit, d.drop(1003))):
            assert_frame_equal(table.loc[plain.index, plain.columns], plain)
            assert_allclose(table.loc[1005, [".hat", ".sigma", ".cooksd"]].tolist(), [0, fit.sigma(), 0])
        assert (1003 in E.augment(fit, d).index) == (action == "exclude")
    scaled = E.lm("scale(y) ~ firm", d)
    assert_allclose(E.augment(scaled, newdata=dict(d[:4]))[".resid"], scaled.residuals()[:4])
    assert ".fitted" not in d


def test_other_kinds_of_table():
    d = panel()
    fit = E.glm("y ~ x", E.poisson, d)
    polars = pytest.importorskip("polars").DataFrame(d.to_dict("list"))
    other = E.glm("y ~ x", E.poisson, polars)
    close(E.vcovCL(other, polars.select("firm")), E.vcovCL(fit, "firm"))
    close(E.vcovCL(other, "firm"), E.vcovCL(fit, "firm"))
    close(E.augment(other, polars).drop(columns="f"), E.augment(fit, d).drop(columns="f"))
    parts = E.glm("y ~ x", E.poisson, pytest.importorskip("dask.dataframe").from_pandas(d, 2))
    close(E.vcovHC(parts, "HC5"), E.vcovHC(fit, "HC5"))
    close(E.glance(parts), E.glance(fit))
    close(E.dispersiontest(parts).statistic, E.dispersiontest(fit).statistic)
    for tool in (E.vcovCL, E.simulate, E.augment):
        with pytest.raises(E.InputError, match="every row in memory"):
            tool(parts)


def test_results_pickle_and_have_html():
    counts, amounts = (E.glm("y ~ x", family, panel()) for family in (E.poisson, E.Gamma("log")))
    for result in (E.coeftest(counts, df=7), E.dispersiontest(counts), E.gamma_shape(amounts)):
        assert str(pickle.loads(pickle.dumps(result))) == str(result)
        assert "<table>" in result._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, d: E.vcovCL(fit, "frim"), "Did you mean 'firm'"),
        (lambda fit, d: E.vcovCL(fit, "firm + year"), "must be a formula such as"),
        (lambda fit, d: E.vcovCL(fit, "~ 1"), "1 to 8 groupings"),
        (lambda fit, d: E.vcovCL(fit, 3), "none of these"),
        (lambda fit, d: E.vcovCL(fit, [1, 2]), "has 2 values"),
        (lambda fit, d: E.vcovCL(fit, d.firm.mask(d.index == 1007)), "missing in row 1007"),
        (lambda fit, d: E.vcovCL(fit, d.firm * 0), "one cluster"),
        (lambda fit, d: E.vcovCL(fit, "firm", "HC4"), "type must be"),
        (lambda fit, d: E.vcovHC(result_of("beta")), "no HC3 sandwich. It has HC0 and HC1"),
        (lambda fit, d: E.Anova(result_of("beta"), white_adjust=True), "It has HC0 and HC1"),
        (lambda fit, d: E.vcovHC(result_of("normal_u"), "HC4"), "It has HC0, HC1, HC2 and HC3"),
        (lambda fit, d: E.summary(E.aov("y ~ f", d), vcov="HC3"), "Give vcov to Anova"),
        (lambda fit, d: E.coeftest(fit, cluster="firm"), "must then be a function"),
        (lambda fit, d: E.coeftest(fit, E.vcovCL, clustre="firm"), "Did you mean 'cluster'"),
        (lambda fit, d: E.coeftest(fit, np.eye(3)), "2 by 2 matrix"),
        (lambda fit, d: E.coeftest(fit, df="z"), "df must be"),
        (lambda fit, d: E.dispersiontest(fit.update(family=E.quasipoisson)), "family=poisson"),
        (lambda fit, d: E.dispersiontest(fit, np.negative), "positive, finite"),
        (lambda fit, d: E.gamma_shape(fit), "family=Gamma"),
        (lambda fit, d: E.gamma_shape(E.glm("y ~ x", E.Gamma, {"y": [1, 2], "x": [1, 2]})), "is exact"),
        (lambda fit, d: E.simulate(fit, 0), "nsim must be"),
        (lambda fit, d: E.simulate(E.glm("f ~ x", E.binomial, d)), "among 3 levels"),
        (lambda fit, d: E.simulate(result_of("normal_u").mean_fit), "the whole fit"),
        (lambda fit, d: E.augment(fit, d[:9]), "as newdata"),
        (lambda fit, d: E.augment(fit, type_predict="terms"), "several columns"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(E.InputError, match=message):
        call(E.glm("y ~ x", E.poisson, d := panel()), d)
