"""Case influence against refits and its own definitions, and on awkward data."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import eqlpy as E
from eqlpy import case_influence, downweight, glm, lm
from eqlpy.diagnostics import deletion

TIGHT = {"epsilon": 1e-14, "maxit": 100}


def table(n=30, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=n), "f": np.resize(["a", "b", "c"], n), "w": rng.uniform(1, 2, n)})
    mean = np.exp(2 + 0.3 * d.x)
    return d.assign(y=rng.negative_binomial(4, 4 / (4 + mean)), amount=rng.gamma(9, mean / 9))


def exact(fit, **more):
    return case_influence(fit, exact=True, verbose=0, **more)


def one_warning(function, match):
    with pytest.warns(E.EqlWarning, match=match) as caught:
        result = function()
    assert len(caught) == 1
    return result


@pytest.mark.parametrize("family", [E.Gamma("inverse"), E.Gamma("identity"), E.tweedie(1.5, 0)], ids=str)
def test_one_step_is_one_step_of_the_solver(family):
    d = table()
    result = case_influence(glm("amount ~ x + f", family, d, weights="w"))
    rest = d.drop(4)
    with pytest.warns(E.ConvergenceWarning):
        step = glm("amount ~ x + f", family, rest, "w", start=result.estimates, control={"maxit": 1})
    assert_allclose(result.coefficients.loc[4], step.coefficients, 1e-8)


def test_linear_statistics_are_those_of_a_refit():
    d = table()
    fit, rest = lm("amount ~ x + f", d, weights="w"), lm("amount ~ x + f", d.drop(7), weights="w")
    before, after = (each.predict(d.loc[[7]], se_fit=True).iloc[0] for each in (fit, rest))
    result = exact(fit)
    assert_allclose(result.coefficients.loc[7], rest.coefficients)
    assert_allclose(result["press"][7], d.amount[7] - after["fit"])
    assert_allclose(result["fvratio"][7], (after["se_fit"] / before["se_fit"]) ** 2)
    assert_allclose(E.press(fit)["r_squared"], 1 - d.w @ result["press"] ** 2 / fit.null_deviance)
    assert list(E.outlier_test(fit, [7, 9]).index) == [7, 9]
    assert E.outlier_test(fit, 7)["Bonferroni p"][7] == 1


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("model", ["lm", "Gamma", "nb"])
def test_down_weighting(model, refit):
    d = table()
    fit = {
        "lm": lambda w: lm("amount ~ x", d, weights=w),
        "Gamma": lambda w: glm("amount ~ x", E.Gamma, d, weights=w, control=TIGHT),
        "nb": lambda w: E.glm_nb("y ~ x", d, weights=w),
    }[model]
    path = downweight(fit(d.w), 3, [0, 0.299, 0.3, 0.301, 1], exact=refit, verbose=0)
    deleted = case_influence(fit(d.w), exact=refit, verbose=0)
    assert_allclose(path.coefficients.iloc[[0, -1]], [deleted.coefficients.loc[3], deleted.estimates], 1e-8)
    assert_allclose(path.table.cook[0], deleted["cook"][3], 1e-7)
    assert_allclose(
        path.table.deviance[1] - path.table.deviance[0], deleted["deviance_drop"][3] * deleted.dispersion
    )
    assert_allclose(path.influence_curve.loc[0.3], path.coefficients.diff(2).loc[0.301] / 0.002, 1e-5)
    assert_allclose(path.table.deviance_slope[0.3], path.table.deviance.diff(2)[0.301] / 0.002, 1e-5)
    if refit or model == "lm":
        lighter = fit(d.w * np.where(d.index == 3, 0.3, 1))
        assert_allclose(path.coefficients.loc[0.3], lighter.coefficients, 1e-7)
        assert_allclose(path.table.deviance[0.3], lighter.deviance, 1e-7)
        if model != "nb":
            assert_allclose(path.table.dispersion[0.3], (lighter.residuals("pearson") ** 2).sum() / 28, 1e-6)
    if not refit:
        assert_allclose(E.influence_curve(fit(d.w), 0.3).loc[3], path.influence_curve.loc[0.3])
        assert_allclose(E.influence_curve(fit(d.w), "mean"), deleted.estimates - deleted.coefficients)


def test_a_leverage_of_one():
    d = table()
    d.loc[5, "f"] = "alone"
    for fit in (glm("y ~ x + f", E.poisson, d), lm("y ~ x + f", d), E.glm_nb("y ~ x + f", d)):
        assert E.hatvalues(fit)[5] == 1
        calls = [E.rstandard, E.rstudent, E.cooks_distance, E.dfbeta, E.dfbetas, E.dffits, E.covratio]
        calls += [E.influence_curve, lambda f: case_influence(f).table, lambda f: exact(f).table]
        for call in calls:
            result = pd.DataFrame(one_warning(lambda: call(fit), "row 5 have NaN: the leverage is 1"))  # noqa: B023
            assert list(result.index[result.isna().any(axis=1)]) == [5]
        assert one_warning(lambda: downweight(fit, 5), "leverage is 1").dfbetas.isna().all(axis=None)  # noqa: B023


def test_a_wild_covariate_and_a_wild_response_keep_their_digits():
    d = table()
    d.loc[2, "x"] = 1e6
    assert_allclose(
        case_influence(lm("amount ~ x", d)).coefficients.loc[2], lm("amount ~ x", d.drop(2)).coef(), 1e-4
    )
    d = table()
    d.loc[2, "amount"] = 1e10
    fit, rest = lm("amount ~ x", d), lm("amount ~ x", d.drop(2))
    assert_allclose(
        E.rstudent(fit)[2], fit.residuals()[2] / rest.sigma() / np.sqrt(1 - fit.hatvalues()[2]), 1e-6
    )


def test_a_refit_that_separates():
    d = pd.DataFrame({"x": np.arange(8.0), "y": [0, 0, 0, 1, 0, 1, 1, 1]})
    result = one_warning(lambda: exact(glm("y ~ x", E.binomial, d)), "rows 3, 4 have NaN: the refit failed")
    assert list(d.index[result["cook"].isna()]) == [3, 4]
    assert "refit failed" in repr(result)
    d = pd.DataFrame({"f": list("aaabbb"), "y": [3, 4, 5, 0, 0, 2]})
    assert one_warning(lambda: exact(glm("y ~ f", E.poisson, d)), "row 5 have")["cook"].isna().sum() == 1


def test_a_refit_that_puts_the_deleted_mean_out_of_range():
    d = pd.DataFrame({"x": [0, 5, 6, 7, 8, 9], "y": [2, 3, 9, 14, 22, 27]})
    fit = glm("y ~ x", E.poisson("identity"), d, start=[1, 2], control=TIGHT)
    result = one_warning(lambda: exact(fit), "row 0 have NaN")
    rest = glm("y ~ x", E.poisson("identity"), d.drop(0), control=TIGHT)
    assert_allclose(result.coefficients.loc[0], rest.coefficients, 1e-7)
    assert result.table.loc[0, ["dffits", "likelihood_distance"]].isna().all()


def test_a_refit_can_end_at_the_poisson_limit():
    d = pd.DataFrame({"y": [5, 6, 4, 5, 7, 5, 6, 4, 30]})
    result = exact(E.glm_nb("y ~ 1", d))
    assert list(np.isinf(result["theta"])) == [False] * 8 + [True]
    assert_allclose(result.coefficients.iloc[8], np.log(d.y[:8].mean()))
    assert np.isfinite(result.table.drop(columns="theta").to_numpy(dtype=float)).all()
    with pytest.warns(E.EqlWarning, match="not overdispersed"):
        limit = E.glm_nb("y ~ 1", d[:8])
    assert_allclose(
        exact(limit).table.drop(columns="theta") * 1.0, exact(glm("y ~ 1", E.poisson, d[:8])).table * 1.0
    )


@pytest.mark.parametrize("formula", ["y ~ factor(x)", "y ~ 0 + offset(log(w))"])
@pytest.mark.parametrize("family", [E.poisson, E.quasipoisson, E.gaussian])
def test_models_with_nothing_to_spare(formula, family):
    fit = glm(formula, family, table(4))
    for call in (E.cooks_distance, lambda f: case_influence(f)["cook"], lambda f: exact(f)["cook"]):
        assert one_warning(lambda: call(fit), "NaN").isna().all()  # noqa: B023


def test_a_separated_or_perfect_fit_is_named():
    with pytest.warns(E.ConvergenceWarning):
        fit = glm("y ~ f", E.poisson, {"f": list("aaabbb"), "y": [3, 4, 5, 0, 0, 0]})
    one_warning(lambda: case_influence(fit), "no interior maximum")
    one_warning(lambda: E.rstandard(lm("I(x / 3) ~ x", table())), "essentially perfect")


def test_rows_keep_their_labels():
    d = table().set_axis(list("abcdefghij") * 3)
    d.iloc[1, 0], d.iloc[4, 2] = np.nan, 0
    clean = d.iloc[np.delete(np.arange(30), [1, 4])]
    result = exact(glm("y ~ x + I(2 * x) + f", E.quasipoisson, d, weights="w", na_action="exclude"))
    plain = exact(glm("y ~ x + f", E.quasipoisson, pl.from_pandas(clean), weights="w"))
    assert list(result.table.index) == list(np.delete(d.index, 4))
    assert result.coefficients.iloc[1].isna().all()
    assert not result["flagged"].iloc[1]
    assert_allclose(result.table.dropna() * 1.0, plain.table * 1.0, 1e-6)
    assert_allclose(result.coefficients.dropna(), plain.coefficients, 1e-7)
    for call in (exact, case_influence):
        whole = call(result._fit)
        some = call(result._fit, cases=whole["flagged"])
        assert_frame_equal(some.table, whole.table[whole["flagged"].to_numpy()])
    with pytest.raises(E.InputError, match="fits 3"):
        downweight(result._fit, "a")


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    d = table()
    scaled = d.assign(amount=d.amount * scale, x=d.x / 100 + 2000)
    results = [exact(glm("amount ~ x", E.Gamma("log"), each)) for each in (d, scaled)]
    for name in ["leverage", "std_deviance", "dffits", "cook", "covratio", "deviance_drop", "dfbetas:x"]:
        assert_allclose(results[1][name], results[0][name], 1e-5, 1e-7)


def test_cutoffs():
    fit = glm("y ~ x", E.poisson, table())
    usual, kulich = case_influence(fit), case_influence(fit, cutoffs="kulich")
    assert kulich.cutoffs == usual.cutoffs | {"leverage": 4 / 26, "cook": 8 / 26}
    assert kulich.flags["cook"].equals(kulich["cook"] > 8 / 26)
    scaled = case_influence(fit, cutoffs="scaled")
    assert scaled.flags["dfbetas"].equals((scaled.dfbetas.abs() > 2 / 30**0.5).any(axis=1))
    own = exact(fit, cutoffs=dict.fromkeys(usual.cutoffs) | {"covratio": 0.1})
    assert list(own["flagged"]) == list((own["covratio"] - 1).abs() > 0.1)
    assert set(own.flagged()["flags"]) == {"covratio"}
    assert own.one_step.cutoffs == own.cutoffs
    linear = case_influence(lm("y ~ x", table())).cutoffs
    assert (linear["covratio"], linear["fvratio"], linear["dfbetas"]) == (0.2, 0.1, 2 / 30**0.5)


def test_the_dispersion():
    d = table()
    known = case_influence(glm("y ~ x", E.quasipoisson, d), dispersion=1)
    assert_frame_equal(known.table, case_influence(glm("y ~ x", E.poisson, d)).table)
    fit = E.glm_nb("y ~ x", d)
    fixed = case_influence(glm("y ~ x", E.negative_binomial(fit.theta), d))
    assert_frame_equal(fixed.table, case_influence(fit).table, rtol=1e-6)


def test_an_eql_result_stands_for_its_model(yarn, leafblotch):
    e = E.eql("cycles ~ x1 + x2 + x3", data=yarn)
    member = glm("cycles ~ x1 + x2 + x3", E.tweedie(e.param_max.theta[0], 0), yarn)
    assert_frame_equal(exact(e).table, exact(member).table, rtol=1e-6)
    family = E.extBinomialVarianceFamily()
    e = E.eql("resp ~ site + variety", None, family, data=leafblotch, criterion="pseudo")
    result = exact(e)
    assert np.isfinite(result["cook"]).all()
    assert np.corrcoef(result["dffits"], result.one_step["dffits"])[0, 1] > 0.9


def test_workers_change_nothing_and_results_pickle(capsys, monkeypatch):
    monkeypatch.setattr("eqlpy.display.progress_bar._PATIENCE", 0)
    fit = glm("y ~ x + f", E.poisson, table(700).rename(columns={"w": "<b>"}))
    result = case_influence(fit, exact=True)
    assert "700" in capsys.readouterr().err
    assert_frame_equal(exact(fit, n_jobs=2).table, result.table, check_exact=True)
    others = [downweight(fit, 1), E.alpha_sweep(fit, [0, 1], verbose=0), E.influence_measures(fit)]
    for each in [result, *others]:
        assert repr(pickle.loads(pickle.dumps(each))) == repr(each)
        assert "<table>" in each._repr_html_()


@pytest.mark.parametrize(
    "family", [E.poisson, E.Gamma("inverse"), E.binomial("probit")], ids=["log", "1/mu", "probit"]
)
def test_the_expanded_covratio_is_close_to_the_determinant(family, monkeypatch):
    d = table(1200)
    d["y"] = d.y > 7 if getattr(family, "link", "") == "probit" else d.y + 1
    fit = glm("y ~ x + f", family, d)
    full = case_influence(fit)["covratio"]
    monkeypatch.setattr(deletion, "_INSERTION_WORK", 1e6)  # enough for a few cases
    expanded = case_influence(fit)["covratio"]
    assert not expanded.equals(full)
    assert_allclose(expanded, full, 1e-3)
    assert np.median(np.abs(expanded - full)) < (4 / 1200) ** 2  # the order of the first term left out


def test_memory_grows_with_the_rows_alone():
    fit = glm("y ~ x + f", E.poisson, table(100_000))
    tracemalloc.start()
    result = case_influence(fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 * 8 * 100_000
    assert result["leverage"].sum() == pytest.approx(4)
    top = result["cook"].nlargest(2).index.sort_values()
    assert_allclose(exact(fit, cases=top)["covratio"], result["covratio"][top], 1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: case_influence(f, cutoffs="cook"), "cutoffs must be one of"),
        (lambda f: case_influence(f, cutoffs={"cooks": 1}), "Did you mean 'cook'"),
        (lambda f: case_influence(f, cutoffs={"cook": -1}), "must be positive"),
        (lambda f: case_influence(lm("y ~ x + f", table(8)), cutoffs="kulich"), "twice as many"),
        (lambda f: case_influence(f, cases=[99]), "has no row 99"),
        (lambda f: case_influence(f, cases=[True]), "As a mask"),
        (lambda f: case_influence(f, cases=[]), "selects no case"),
        (lambda f: case_influence(f, exat=True), "Did you mean 'exact'"),
        (lambda f: case_influence(f)["cooks"], "Did you mean 'cook'"),
        (lambda f: case_influence(table()), "not a DataFrame"),
        (lambda f: downweight(f, 1, [2]), "from 0 to 1"),
        (lambda f: E.influence_curve(f, "sample"), "from 0 to 1"),
        (lambda f: E.press(f), "only for a linear model"),
        (lambda f: E.outlier_test(lm("y ~ x", table(3))), "two residual degrees"),
        (lambda f: E.alpha_sweep(f, signal_to_noise=9), "root of the mean count"),
        (lambda f: E.alpha_sweep(f, [-1]), "from 0 up"),
        (lambda f: E.alpha_sweep(lm("y ~ x", table())), "Poisson or negative binomial"),
        (lambda f: E.residuals(f, "quantile"), "qresiduals"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(E.InputError, match=message):
        call(glm("y ~ x", E.poisson, table()))


def test_a_dask_table_is_refused_by_name():
    fit = glm("y ~ x", E.poisson, pytest.importorskip("dask.dataframe").from_pandas(table(), 2))
    for call in (E.hatvalues, E.plot, case_influence, E.alpha_sweep, E.qresiduals):
        with pytest.raises(E.InputError, match=f"{call.__name__}.* needs every row"):
            call(fit)


def test_rs_dfbeta_has_the_opposite_sign_under_a_decreasing_link():
    d = table()
    for link, sign in (("log", 1), ("inverse", -1)):
        fit = glm("amount ~ x", E.Gamma(link), d)
        change = fit.coefficients.x - exact(fit).coefficients.x
        assert sign * np.corrcoef(E.dfbeta(fit).x, change)[0, 1] > 0.95


def test_a_rough_covratio_is_announced(monkeypatch):
    fit = glm("y ~ x + g", E.poisson, table(300).assign(g=(np.arange(300) % 30).astype(str)))
    full = case_influence(fit)["covratio"]
    monkeypatch.setattr(deletion, "_INSERTION_WORK", 0)
    result = one_warning(lambda: case_influence(fit), "expanded to first order")
    announced = float(result.warnings[0].split("about ")[1].split("%")[0]) / 100
    assert np.abs(result["covratio"] / full - 1).max() < announced


def test_limits_that_ordinary_cases_pass_are_said_to():
    fit = lm("time ~ factor(poison) + treat", E.datasets.load("poisons"))
    assert "Only COVRATIO or FVRATIO" in " ".join(str(case_influence(fit)).split())
    rest = case_influence(fit, cutoffs={"covratio": None, "fvratio": None})
    assert len(rest.flagged()) < 12
    assert "FVRATIO" not in str(rest)
