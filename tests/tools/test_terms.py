"""The tests of terms on every kind of result, their remarks, and what they refuse."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import stats

import eqlpy as E
from eqlpy import Anova, TukeyHSD, addterm, aov, dropterm, stepAIC, vif
from eqlpy.errors import AssumptionWarning, ConvergenceWarning, EqlWarning, InputError
from tests.tools.kinds import GLMS, LIKE_SHARES, MODELS, NON_RESULTS, close, result_of

pytestmark = pytest.mark.filterwarnings(LIKE_SHARES)


def table(seed=0, n=96):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"a": np.repeat(list("pqr"), n // 3), "b": np.tile(list("st"), n // 2)})
    d = d.assign(f=rng.choice(list("uvw"), n), x=rng.normal(size=n), w=rng.integers(1, 4, n))
    d["z"] = d.x + rng.normal(size=n)
    return d.assign(y=d.x + (d.a == "q") + rng.normal(size=n), k=rng.poisson(np.exp(1 + d.x / 3)))


D = table()


@pytest.mark.parametrize("kind", sorted(MODELS))
def test_every_kind_of_result(kind):
    result = result_of(kind)
    model = result.held("a test")
    covariance = E.vcov(model).loc[["x", "z"], ["x", "z"]].to_numpy()
    wald = model.estimates("mean")[["x", "z"]] ** 2 / np.diag(covariance)
    tests = Anova(result, test_statistic="Wald")
    close(tests["Chisq" if "Chisq" in tests else "F value"][:2], wald)
    close(vif(result), [1 / (1 - covariance[0, 1] ** 2 / np.prod(np.diag(covariance)))] * 2)

    smaller = [model.update(f". ~ . - {term}") for term in "xz"]
    if kind in GLMS and kind != "negbin":
        rises = np.array([each.deviance - model.deviance for each in smaller])
        close(Anova(result, test="F")["Sum Sq"][:2], rises)
        close(dropterm(result)["RSS" if model.least_squares else "Deviance"][1:], model.deviance + rises)
    else:
        ratios = [2 * (model.logLik() - each.logLik()) for each in smaller]
        close(dropterm(result, test="Chisq")["LRT"][1:], ratios)
        close(addterm(smaller[0], "~ . + x", test="Chisq")["LRT"][1:], ratios[:1])
        if kind != "negbin":
            close(Anova(result, test="LR")["LR Chisq"], ratios)
    assert stepAIC(result, trace=0, k=1e4).anova["Df"].sum() == 2
    with pytest.raises(InputError, match=r"no factor to compare|needs a fit of aov or lm"):
        TukeyHSD(result)


@pytest.mark.parametrize("tool", [Anova, TukeyHSD, addterm, dropterm, stepAIC, vif])
def test_what_is_no_fit_is_refused(tool):
    for name, value in NON_RESULTS.items():
        with pytest.raises(InputError, match=f"{tool.__name__} needs a fitted model, not a {name}"):
            tool(value)


def test_the_terms_of_a_second_part():
    fit = E.dglm("y ~ x", "~ z * b", data=D)
    inner, outer = (fit.update(dformula=f"~ {terms}") for terms in ("b", "z + b"))
    tests = Anova(fit, test="LR", model="dispersion")
    close(tests["LR Chisq"]["z"], 2 * (outer.logLik() - inner.logLik()))
    assert "Terms of the dispersion" in str(tests)
    block = E.vcov(outer, model="dispersion").iloc[1:, 1:].to_numpy()
    close(vif(outer, model="dispersion"), np.diag(np.linalg.inv(block)) * np.diag(block))


@pytest.mark.parametrize("test", ["LR", "Wald", "F"])
def test_type_two_depends_on_neither_order_nor_contrasts(test):
    tight = {"epsilon": 1e-13}
    one = E.glm("k ~ a * f + x * f", E.poisson, D, control=tight)
    other = E.glm("k ~ x + f + a + x:f + f:a", E.poisson, D, control=tight, contrasts={"f": "contr.helmert"})
    close(Anova(other, 2, test).iloc[:5], Anova(one, 2, test).loc[["x", "f", "a", "f:x", "a:f"]])


def test_wald_tests_beside_aliased_columns():
    d = D[(D.a != "p") | (D.b != "s")]
    fit = E.glm("y ~ a * b + x + I(2 * x)", data=d)
    close(Anova(fit, 2, "Wald")["Chisq"], Anova(fit)["LR Chisq"])  # the same in a normal model
    stood_in = Anova(fit, 3, "Wald", singular_ok=True)
    assert np.isnan(stood_in["Chisq"]["a"])
    assert "no test of" in str(stood_in)


def test_aliased_columns_leave_the_offset_in_place():
    close(Anova(E.lm("y ~ x + I(-x) + a", D, offset="z")), Anova(E.lm("I(y - z) ~ x + I(-x) + a", D)))


@pytest.mark.parametrize(
    ("formula", "contrasts", "type", "expected"),
    [
        ("y ~ a * b", None, 3, ["contrasts of a, b do not"]),
        ("y ~ a * b + f", {"a": "contr.sum"}, 3, ["contrasts of b do not"]),
        ("y ~ a * b + f", {"a": "contr.sum", "b": "contr.helmert"}, 3, []),
        ("y ~ a * x", {"a": "contr.poly"}, 3, ["with x is tested where"]),
        ("y ~ a * b", None, 2, []),
        ("y ~ a + b", None, 3, []),
        ("y ~ 0 + a", None, 2, ["no intercept"]),
    ],
)
def test_the_notes_of_anova_apply(formula, contrasts, type, expected):
    tests = Anova(E.lm(formula, D, contrasts=contrasts), type)
    assert len(tests.notes) == len(expected)
    assert all(words in " ".join(str(tests).split()) and words in tests._repr_html_() for words in expected)


def test_doubtful_fits_are_flagged():
    with warnings.catch_warnings(action="ignore"):
        early = E.glm("k ~ x + z", E.poisson, D, control={"maxit": 1})
        separated = E.glm("I(x > 0) ~ x + b", E.binomial, D)
        assert "separated" in str(Anova(separated, test="Wald"))
    for tool in (vif, lambda fit: Anova(fit, test="Wald")):
        with pytest.warns(ConvergenceWarning, match="did not converge"):
            tool(early)
    assert "hold theta" in str(Anova(result_of("negbin")))
    with pytest.warns(EqlWarning, match="essentially perfect"):
        Anova(E.lm("I(x + z) ~ x + z", D))
    with pytest.warns(EqlWarning, match="no intercept"):
        vif(E.lm("y ~ 0 + x + z", D))
    with pytest.warns(AssumptionWarning, match="interactions"):
        vif(E.lm("y ~ x * z", D))


LM, COUNTS = E.lm("y ~ a + x", D), E.glm("k ~ a + x", E.poisson, D)
ALIASED, SATURATED = E.lm("y ~ x + I(-x)", D), E.lm("y ~ a", D.iloc[::32])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Anova(LM, 1), "use anova"),
        (lambda: Anova(LM, LM), "type must be"),
        (lambda: Anova(LM, white_adjust=True, vcov="HC0"), "Give one"),
        (lambda: Anova(LM, white_adjust="hc9"), "white_adjust must be"),
        (lambda: Anova(LM, error=E.lm("y ~ a", D[1:])), "rows"),
        (lambda: Anova(COUNTS, 2, "LR", vcov="HC0"), "takes no covariance"),
        (lambda: Anova(COUNTS, error_estimate="deviance"), "for the F tests"),
        (lambda: Anova(COUNTS.update("~ 1")), "no terms"),
        (lambda: Anova(ALIASED, 3), r"such as I\(-x\)"),
        (lambda: Anova(SATURATED), "no residual degrees"),
        (lambda: vif(ALIASED), "aliased"),
        (lambda: vif(SATURATED), "fewer than 2"),
        (lambda: dropterm(result_of("negbin"), test="F"), "test must be"),
        (lambda: dropterm(result_of("beta"), scale=2), "Leave scale"),
        (lambda: addterm(LM), "no term to add"),
        (lambda: stepAIC(LM, use_start="no"), "True or False"),
        (lambda: aov("y ~ a + Error(b / a)", D), "no Error"),
        (lambda: TukeyHSD(LM, "x"), "not among"),
        (lambda: TukeyHSD(LM, 1), "which must"),
        (lambda: TukeyHSD(LM, conf_level=95), "between 0 and 1"),
        (lambda: TukeyHSD(LM)["b"], "The terms are: a"),
        (lambda: TukeyHSD(SATURATED), "no residual degrees"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_trace_names_each_term(capsys):
    dropterm(COUNTS, trace=True)
    addterm(result_of("negbin"), "~ . + u", trace=True)
    stepAIC(COUNTS, trace=1)
    stepAIC(COUNTS.update("~ x"), trace=2)
    assert capsys.readouterr().err == "trying - a\ntrying - x\ntrying + u\ntrying - x\n"


@pytest.mark.parametrize("contrasts", [None, {"g": "contr.sum"}])
def test_a_large_factor_gives_what_its_dense_columns_do(contrasts):
    d = table(1, 1800).assign(g=np.arange(1800) % 300).astype({"g": "category"})
    fit = E.lm("y ~ x + g + z + f", d, contrasts=contrasts)
    assert fit.factored_covariance().diagonal is not None
    correlations = np.corrcoef(fit.model_matrix().iloc[:, 1:].T)
    assign, expected = np.array(fit.data.spec.assign[1:]), []
    for own in (assign == number for number in range(1, 5)):
        logs = [np.linalg.slogdet(correlations[np.ix_(at, at)])[1] for at in (own, ~own, own | ~own)]
        expected.append(np.exp(logs[0] + logs[1] - logs[2]))
    assert_allclose(vif(fit)["GVIF"], expected, rtol=1e-8)
    rises = [fit.update(f"~ . - {term}").deviance - fit.deviance for term in "xgzf"]
    assert_allclose(Anova(fit)["Sum Sq"][:4], rises, rtol=1e-8)


def test_a_dask_table():
    dd = pytest.importorskip("dask.dataframe")
    parted, whole = (aov("y ~ a * x + z", data) for data in (dd.from_pandas(D, npartitions=2), D))
    for tool in (Anova, vif, dropterm, E.summary):
        close(tool(parted), tool(whole))
    with pytest.raises(InputError, match="Dask"):
        TukeyHSD(parted)


def test_tukey_of_one_factor_is_that_of_scipy():
    d = D.assign(w=np.arange(len(D)) > 9)
    ours = TukeyHSD(E.lm("y ~ f", d, weights=d.w * 1.0))["f"]
    theirs = stats.tukey_hsd(*(group.y for _, group in d[d.w].groupby("f")))
    at, interval = ([1, 2, 2], [0, 0, 1]), theirs.confidence_interval()
    expected = [each[at] for each in (theirs.statistic, interval.low, interval.high, theirs.pvalue)]
    assert_allclose(ours.T, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "weights", "doubt"),
    [
        ("y ~ f", None, ""),
        ("y ~ a * b", None, ""),
        ("y ~ a / b + offset(x)", None, ""),
        ("y ~ a:f", None, ""),
        ("y ~ a * f", None, "levels of a, f, so"),
        ("y ~ a + b + x", None, "levels of a, b, so"),
        ("y ~ a", "w", "no notice of the weights"),
    ],
)
def test_tukey_warns_just_where_its_numbers_are_not_the_models(formula, weights, doubt):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = TukeyHSD(aov(formula, D, weights=weights))
    assert len(caught) == len(result.warnings) == bool(doubt)
    assert doubt in " ".join(str(result).split())


def test_the_plot_of_tukey():
    result = TukeyHSD(aov("y ~ a * b", D))
    figure = E.plot(result)
    for ax, expected in zip(figure.axes, result.values(), strict=True):
        assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], expected[["lwr", "upr"]])
        assert [label.get_text() for label in ax.get_yticklabels()] == list(expected.index)
    ax = plt.subplots()[1]
    assert TukeyHSD(aov("y ~ a", D)).plot(main="Mine", ax=ax) is ax
    assert ax.get_title() == "Mine"
    plt.close("all")


def test_aov_is_an_lm_to_other_tools(tmp_path):
    fit = aov("y ~ a + x", D.assign(x=D.x.where(D.w > 1)))
    close(fit.summary_lm().coefficients, E.lm("y ~ a + x", D[D.w > 1]).summary().coefficients)
    assert isinstance(fit.update("~ . - x"), E.AovFit)
    E.write_report(fit, tmp_path / "report.html")
    assert "Mean Sq" in (tmp_path / "report.html").read_text()
    for result in (
        fit,
        fit.summary(),
        TukeyHSD(fit),
        Anova(fit.update("~ a * x"), 3),
        stepAIC(fit, trace=0).anova,
    ):
        assert str(pickle.loads(pickle.dumps(result))) == str(result)
