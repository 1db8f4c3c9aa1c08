"""Comparing models: published tables, the fits of eql, the call record, and what is refused."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy import add1, anova, confint, datasets, drop1, eql, glm, lm, lrtest, step, update, waldtest
from eqlpy.matrix import ModelMatrix
from tests.models.glm.test_published_fits import printed_as, share_fit

from ..r.test_glm import table


@pytest.fixture
def d():
    return table(1)


@pytest.fixture
def fit(d):
    return glm("count ~ x + f + z", E.poisson, d)


def test_challenger():
    fit = glm("fail ~ temp", E.binomial, datasets.load("challenger"))
    tests = anova(fit, test="Chisq")
    printed_as([*tests["Resid. Dev"], *tests.loc["temp"].iloc[[1, 4]]], [28.2672, 20.3152, 7.9520, 0.0048], 4)
    printed_as(E.dose_p(fit).iloc[0], [64.79464, 2.80903], 5)


@pytest.mark.parametrize(
    ("first", "deviance", "falls", "f_values", "p_values"),
    [
        ("log(u)", 1.0183, [6.6904, 0.7178], [3141.47, 337.06], ["< 2.2e-16", "3.420e-11"]),
        ("lot", 6.6314, [1.0773, 6.3310], [505.84, 2972.69], ["2.178e-12", "< 2.2e-16"]),
    ],
)
def test_the_two_tables_of_clotting(first, deviance, falls, f_values, p_values):
    """Thaler (2009), section 2.4.2."""
    clotting = datasets.load("clotting")
    fits = [
        glm(f"clotting ~ {terms}", E.Gamma, clotting)
        for terms in ["1", first, "log(u) + lot", "log(u) * lot"]
    ]
    tests = anova(*fits, test="F")
    assert tests["Resid. Df"].tolist() == [17, 16, 15, 14]
    printed_as(tests["Resid. Dev"], [7.7087, deviance, 0.3004, 0.0294], 4)
    printed_as(tests.Deviance.iloc[1:], [*falls, 0.2710], 4)
    printed_as(tests.F.iloc[1:], [*f_values, 127.26], 2)
    for line, p in zip(str(tests).splitlines()[-5:-2], [*p_values, "2.059e-08"], strict=True):
        assert line.endswith(f"{p} ***")


@pytest.mark.filterwarnings("ignore:An F test")
@pytest.mark.parametrize("position", range(5))
def test_recorded_tables_of_shares(recorded, position):
    case = recorded("cran_proportions")["cases"][position]
    tests, expected = anova(share_fit(case["name"]), test="F").iloc[1:], case.get("model", case)["anova_F"]
    assert list(tests.index) == expected["terms"]
    assert_allclose(tests[["Deviance", "F"]].T, [expected["deviance"], expected["F"]], rtol=1e-7)


def test_criteria_by_their_formulas(yarn):
    small, full = (lm(f"log(cycles) ~ {terms}", yarn) for terms in ["x1 + x2", "x1 * x2 + x3"])
    n, p, squares = 27, 3, np.sum(small.residuals() ** 2)
    row = E.information_criteria(small, full).iloc[0]
    corrected = n * np.log(squares / n) + n * (n + p) / (n - p - 2)  # eq. 3.37, which is 3.41 here
    assert_allclose([row.AICc - n * np.log(2 * np.pi), row.AICc_eql], corrected)
    assert_allclose([row.Cp_pearson, row.Cp_deviance], squares / full.sigma() ** 2 + 2 * p - n)
    assert_allclose([row.AIC, row.BIC], [E.AIC(small), E.AIC(small, k=np.log(n))])
    assert E.BIC(small, full).BIC.iloc[0] == row.BIC
    small, full = (glm(fit.formula, E.Gamma, yarn) for fit in (small, full))
    pearson = [np.sum(fit.residuals("pearson") ** 2) for fit in (small, full)]
    assert_allclose(E.information_criteria(small, full=full).Cp_pearson, 22 * pearson[0] / pearson[1] + 6 - n)
    with pytest.warns(E.EqlWarning, match=r"does not contain log\(cycles\) ~ x3"):
        E.information_criteria(small, update(small, ". ~ x3"))


def test_step_selects_a_quasi_likelihood_model(yarn, capsys):
    e = eql("cycles ~ x1 + x2 + x3", data=yarn, verbose=0)
    chosen = step(e, "~ .^2", keep=lambda fit, value: value)
    assert "AICc=" in capsys.readouterr().out
    pairs = ["x1:x2", "x1:x3", "x2:x3"]
    everyone = [
        update(e.model, " + ".join([". ~ .", *(pair for i, pair in enumerate(pairs) if subset >> i & 1)]))
        for subset in range(8)
    ]
    criteria = E.information_criteria(*everyone).AICc_eql
    assert chosen.formula == criteria.idxmin()
    assert_allclose(chosen.keep, [criteria.iloc[0], criteria.min()])
    assert_allclose(add1(e, "~ .^2", criterion="AICc_eql").AICc, criteria.iloc[[0, 1, 2, 4]])
    copy = pickle.loads(pickle.dumps(chosen))
    assert str(copy.anova) == str(chosen.anova)
    assert list(anova(copy).index) == ["NULL", "x1", "x2", "x3", "x1:x3"]
    assert callable(e.model.anova)
    assert not isinstance(e.model.anova, pd.DataFrame)


@pytest.mark.filterwarnings("ignore:4 rows with exact zeros")
@pytest.mark.parametrize("zeros", ["drop", "shift", 1e-4])
def test_refits_repeat_what_eql_did_with_zeros(leafblotch, zeros):
    e = eql(
        "resp ~ site + variety", family=E.extBinomialVarianceFamily(), data=leafblotch, zeros=zeros, verbose=0
    )
    small = update(e.model, ". ~ . - variety")
    assert_allclose(small.y, e.model.y)
    assert_allclose(anova(small, e)["Resid. Dev"], anova(e)["Resid. Dev"].iloc[1:])


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
def test_an_infinite_deviance_is_refused(d):
    e = eql("sparse ~ z + f", {"theta": [2.1, 2.2]}, data=d, criterion="pseudo", verbose=0)
    for function in [anova, drop1, step, confint, E.information_criteria, lambda m: add1(m, "w")]:
        with pytest.raises(E.InputError, match=r"is infinite.*waldtest"):
            function(e.model)
    assert_allclose(waldtest(e, "z").F[2], e.model.summary().coefficients.loc["z", "t value"] ** 2)
    assert np.isfinite(confint(e.model, method="wald")).all(axis=None)


@pytest.mark.parametrize("kind", [pd.DataFrame, dict, pl.DataFrame])
def test_later_changes_do_not_reach_a_refit(kind):
    rng = np.random.default_rng(0)
    columns, weights, env = (
        {name: rng.normal(size=20) for name in "yxz"},
        np.arange(1.0, 21),
        {"k": np.ones(1)},
    )
    data = kind(columns)
    fit = lm("y ~ I(k * x)", data, weights=weights, env=env | {"f": lambda v: v**2, "module": np})
    expected = update(fit, ". ~ . + f(z)").coefficients
    for values in [*columns.values(), weights, env["k"]]:
        values[:] = 7
    if kind is pd.DataFrame:
        data.loc[3, "z"] = 100
        del data["x"]
    for held in (fit, pickle.loads(pickle.dumps(fit))):
        assert update(held, ". ~ . + f(z)").coefficients.equals(expected)


def test_a_column_that_does_not_pickle(d):
    fit = lm("amount ~ z", d.assign(note=[(i for i in ()) for _ in range(len(d))]))
    assert update(pickle.loads(pickle.dumps(fit)), ". ~ . + w").rank == 3


def test_update(d):
    fit = glm("count ~ .", E.poisson, d[["count", "f", "z"]], start=[2, 0, 0, 0], contrasts={"f": "sum"})
    assert list(update(update(fit, ". ~ . - f"), ". ~ . + f").coefficients.index) == [
        "(Intercept)",
        "z",
        "f1",
        "f2",
    ]
    changed = update(fit, formula="amount ~ .", family=E.Gamma, data=d, weights="w")
    assert changed.deviance == glm("amount ~ f + z", E.Gamma, d, "w", contrasts={"f": "sum"}).deviance
    assert update(changed, weights=None).prior_weights.eq(1).all()


@pytest.mark.parametrize("subset", [None, "z > -1", np.arange(100)])
def test_a_removed_variable_brings_no_rows_back(d, subset):
    d.index = np.arange(len(d)) // 2
    fit = glm("count ~ log(x) + z", E.poisson, d, subset=subset)
    without = drop1(fit, test="LRT").loc["log(x)"]
    assert_allclose(lrtest(fit, "log(x)").Chisq[2], without.LRT)
    chosen = step(fit, k=1000, trace=0)
    assert (chosen.formula, chosen.nobs, chosen.deviance) == (
        "count ~ 1",
        fit.nobs,
        pytest.approx(fit.null_deviance),
    )


def test_the_score_with_the_smaller_models_dispersion(d):
    small, large = (glm(f"amount ~ {terms}", E.Gamma, d) for terms in ["w", "w + z"])
    options = {"test": "Rao", "score_dispersion": "smaller"}
    expected = add1(small, "z", test="Rao").iloc[-1, -1]  # where the fit is the smaller model
    for tests in (anova(small, large, **options), anova(large, **options), drop1(large, **options)):
        assert_allclose(tests.iloc[-1, -1], expected)


def test_models_that_cannot_be_compared(d, fit):
    for function in (anova, lrtest, waldtest, E.information_criteria):
        with pytest.raises(
            E.InputError, match=r"and count ~ f \+ z were fitted to different rows.*rows 3, 17"
        ):
            function(fit, update(fit, ". ~ . - x"))
        with pytest.raises(E.InputError, match="different responses or weights"):
            function(fit, update(fit, weights="w"))
    for function in (anova, lrtest):
        with pytest.warns(E.EqlWarning, match=r"count ~ x \+ w are not nested"):
            function(fit, update(fit, ". ~ x + w"))
        with pytest.warns(E.EqlWarning, match="their links differ"):
            function(fit, update(fit, ". ~ x", family=E.poisson("sqrt")))
        with pytest.warns(E.EqlWarning, match="different variance functions|their families are"):
            function(fit, update(fit, ". ~ x", family=E.Gamma("log")))
        assert function(update(fit, ". ~ x + offset(z / 9)"), update(fit, ". ~ poly(z, 2) + x")).Df[2] == 2
    same_sums = {"y": [0, 1, 1, 0, 1, 0], "x": [1, 2, 3, 4, 5, 6]}
    with pytest.warns(E.EqlWarning, match="seem to be fitted to different rows"):
        anova(lm("y ~ 1", same_sums, subset="x < 6"), lm("y ~ x", same_sums, subset="x > 1"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: anova(m, "Chisq"), "write test='Chisq'"),
        (lambda m: anova(m, tset="F"), "Did you mean 'test'"),
        (lambda m: drop1(m, "~ w"), "the term w, which is not in the model"),
        (lambda m: add1(m, "~ ."), "no term to add"),
        (lambda m: step(m, "~ x + w"), "the term f, which is not in the upper scope"),
        (lambda m: step(m, {"low": "~ x"}), "'lower' and 'upper'"),
        (lambda m: step(update(m, family="quasipoisson"), criterion="AIC"), "criterion='AICc_eql'"),
        (lambda m: lrtest(update(m, family="quasipoisson")), "no likelihood"),
        (lambda m: waldtest(m, 0), "count from 1"),
        (lambda m: waldtest(m, update(m, ". ~ x + w")), "only the first has w"),
        (lambda m: waldtest(m, update(m, ". ~ x + offset(z)")), "differ in their offsets"),
        (lambda m: update(m, famly="Gamma"), "Did you mean 'family'"),
        (lambda m: confint(m, 0.9), "write level="),
        (lambda m: confint(m, method="profile", vcov="HC0"), "method='wald'"),
        (lambda m: E.dose_p(m, p=0), "finite dose"),
        (lambda m: E.dose_p(m, cf=[1]), "two coefficients"),
    ],
)
def test_bad_arguments(fit, call, message):
    with pytest.raises(E.InputError, match=message):
        call(fit)


def test_tables_pickle_and_escape_their_text(d):
    tests = drop1(lm("amount ~ `<b>`", d.rename(columns={"z": "<b>"})), test="F")
    assert str(pickle.loads(pickle.dumps(tests))) == str(tests)
    assert "<b>" not in tests._repr_html_()
    assert "&lt;b&gt;" in tests._repr_html_()


def test_a_dask_table(d):
    whole, parts = (glm("count ~ x + f + z", E.poisson, data, "w") for data in (d, dd.from_pandas(d, 2)))
    for function in [
        lambda m: anova(m, test="Rao"),
        lambda m: anova(update(m, ". ~ x"), m, test="Rao"),
        lambda m: add1(m, "~ . + o", test="LRT"),
        lambda m: lrtest(m, "x"),
        lambda m: confint(m, "z"),
    ]:
        assert_allclose(function(parts), function(whole), rtol=1e-7)


def test_selecting_columns_of_a_matrix_with_factors():
    d, rng = table(2, 5000), np.random.default_rng(0)
    X = lm("amount ~ z * f + factor(w) + factor(hit) + answer:o", d).rows.blocks[0].X
    assert X.cells
    weights = rng.random((1, X.shape[0]))
    for share in [0, 0.05, 0.1, 0.1, 0.3, 0.5, 0.9, 1]:
        columns = rng.permutation(np.flatnonzero(rng.random(X.shape[1]) < share))
        expected = ModelMatrix(X.toarray()[:, columns].T)
        for matrix in (X, X.dense()):
            assert_allclose(matrix.select(columns).toarray(), expected.toarray())
            assert_allclose(matrix.select(columns).gram(weights), expected.gram(weights), atol=1e-9)


def test_the_positions_that_r_would_take_are_pointed_out(yarn):
    fit = E.glm("cycles ~ x1 + x2", E.Gamma("log"), yarn)
    with pytest.warns(E.EqlWarning, match="the intercept is x1 and the slope is x2"):
        E.dose_p(fit, [1, 2])
    with pytest.raises(E.InputError, match="terms, not formulas"):
        E.step(fit, ["~ 1", "~ x1 * x2"])


def test_printing_a_combination_hides_no_column(yarn):
    table = E.linear_combination(E.lm("cycles ~ x1 + x2", yarn), "(Intercept) + 3 * x1 + 2 * x2")
    assert all(name in repr(table) for name in table)


def test_criteria_leave_out_rows_of_weight_zero(yarn):
    used = yarn.index % 5 > 0
    weighted = E.glm("cycles ~ x1", E.poisson, yarn, weights=used.astype(float))
    without = E.glm("cycles ~ x1", E.poisson, yarn[used])
    assert [E.BIC(weighted), *E.extractAIC(weighted)] == pytest.approx(
        [E.BIC(without), *E.extractAIC(without)]
    )
