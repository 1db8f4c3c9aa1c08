"""What a user of R writes either works, or gets a message with the Python form."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import eqlpy as E
from eqlpy.conventions import VERSIONS, nearest_version

PATENT, YARN = E.datasets.load("patent"), E.datasets.load("yarn")
FORMULA, CYCLES = "Patents ~ lgRD + RDS", "cycles ~ x1 + x2 + x3"
FIT = E.glm(FORMULA, E.poisson, PATENT)


def test_a_version_lasts_or_ends_with_its_block():
    try:
        assert (E.r_version(), E.r_version("4.5.3"), E.r_version()) == ("4.2", "4.5", "4.5")
        with pytest.raises(ZeroDivisionError), E.r_version(4.2):
            assert E.sigma(FIT) / 0
        seen = []
        other = threading.Thread(target=lambda: seen.append(E.sigma(FIT)))
        other.start()
        other.join()
        assert (E.r_version(), seen) == ("4.5", [1])
    finally:
        E.r_version("4.2")


@pytest.mark.parametrize("version", ["4.1", "4.7", "4", "new", 4.25, True])
def test_an_unknown_version_changes_nothing(version):
    with pytest.raises(E.InputError, match=r"one of '4\.2'"):
        E.r_version(version)
    assert E.r_version() == "4.2"


def test_any_r_has_a_nearest_version():
    assert [nearest_version(each) for each in ("3.6.3", "4.4.1", "4.10.0", "5.0.0")] == [
        "4.2",
        "4.4",
        "4.6",
        "4.6",
    ]


def test_each_convention_starts_with_its_version():
    """The figures are those of R 4.2.2, 4.3, 4.4, 4.5.3 and 4.6.1."""
    fit, found = E.glm("fail ~ temp", E.quasibinomial, E.datasets.load("challenger")), []
    for version in VERSIONS:
        with E.r_version(version):
            shown = "Deviance Residuals" in str(E.summary(fit))
            found.append((round(E.sigma(fit), 4), E.logLik(fit).df, shown, list(E.anova(fit))[-1]))
            found[-1] += (round(E.rstandard(fit).max(), 4),)
    assert found == [
        (0.9836, 2, True, "Resid. Dev", 2.1882),
        (1.0504, 3, False, "Resid. Dev", 2.1882),
        (1.0504, 3, False, "Pr(>F)", 2.1882),
        (1.0504, 3, False, "Pr(>F)", 2.1882),
        (1.0504, 3, False, "Pr(>F)", 3.2263),
    ]


def test_a_model_keeps_its_columns():
    table = YARN.assign(g=pd.Categorical(list("abc") * 9))
    with E.r_version("4.6"):
        fit = pickle.loads(pickle.dumps(E.lm("cycles ~ C(g, base = 2)", table)))
    assert list(E.update(fit, ". ~ . + x1").coef().index[1:3]) == ["C(g, base = 2)a", "C(g, base = 2)c"]


def test_unnamed_arguments_take_the_places_that_are_left():
    assert E.glm(FORMULA, PATENT, family=E.poisson).coef().equals(FIT.coef())
    assert E.glm(E.poisson, PATENT, formula=FORMULA).coef().equals(FIT.coef())
    assert E.update(FIT, ". ~ . - RDS").family.family == "poisson"
    assert FIT.predict("response", newdata=PATENT).equals(FIT.predict(PATENT, "response"))


def test_settings_beside_control():
    with pytest.warns(E.ConvergenceWarning):
        short = E.glm(FORMULA, E.poisson, PATENT, maxit=2, control={"maxit": 50, "epsilon": 1e-9})
    assert (short.iter, short.control.epsilon) == (2, 1e-9)
    assert E.update(short, maxit=50).converged
    assert E.glm(FORMULA, E.poisson, PATENT, epsilon=1e-2).iter < FIT.iter
    grid, rough = {"theta": np.linspace(2, 3, 5)}, {"data": YARN, "method": "glm.fit"}
    ours = E.eql(CYCLES, grid, epsilon=1e-3, **rough).eql
    assert np.array_equal(ours, E.eql(CYCLES, grid, control={"epsilon": 1e-3}, **rough).eql)
    assert not np.array_equal(ours, E.eql(CYCLES, grid, **rough).eql)


def test_xi_is_the_tweedie_power():
    assert E.tweedie_profile(CYCLES, xi_vec=[2.2], data=YARN).xi_max == 2.2


def test_titles_and_labels(close_figures):
    ax = E.plot(
        E.eql(CYCLES, data=YARN), main="In $", xlab="θ", ylab="Q", xlim=(1, 4), ax=Figure().subplots()
    )
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == (r"In \$", "θ", "Q", (1, 4))
    figure = E.plot(FIT, main="All", ylab="r", las=1)
    assert (figure.get_suptitle(), {ax.get_ylabel() for ax in figure.axes}) == ("All", {"r"})
    assert E.plot(FIT, 1, main="One", ax=Figure().subplots()).get_title() == "One"
    E.boxcox(CYCLES, data=YARN, main="λ", ax=(ax := Figure().subplots()))
    assert ax.get_title() == "λ"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: E.glm(FORMULA, E.poisson, PATENT, x=True), r"model_matrix\(fit\)"),
        (lambda: E.glm(FORMULA, E.poisson, PATENT, **{"na.action": "omit"}), "Did you mean 'na_action'"),
        (lambda: E.glm(FORMULA, E.poisson, PATENT, eps=1e-9), "Did you mean 'epsilon'"),
        (lambda: E.glm(data=PATENT), "missing a required argument: 'formula'"),
        (lambda: E.lm(FORMULA, PATENT, family=E.poisson), r"Write glm\("),
        (lambda: E.summary(FIT, cor=False), "Write correlation="),
        (lambda: E.summary(PATENT), r"describe\(\)"),
        (lambda: E.predict(FIT, se=True), "se_fit=True"),
        (lambda: E.plot(FIT, col="red"), "matplotlib Axes"),
        (lambda: E.fitted(FIT, PATENT), "By position it takes only: object"),
        (lambda: E.tweedie_profile(CYCLES, data=YARN, do_plot=True), r"plot\(result\)"),
        (lambda: E.model_matrix("~ x1"), "needs its table"),
    ],
)
def test_the_python_form_is_named(call, message):
    with pytest.raises(E.ArgumentError, match=message):
        call()


@pytest.mark.parametrize(
    "given", [{"xlim": (0, np.inf)}, {"ylim": (1, 1)}, {"xlim": "ab"}, {"xlim": 3}, {"las": 4}]
)
def test_a_bad_graphical_parameter_is_named(given):
    with pytest.raises(E.InputError, match=f"{next(iter(given))} must be"):
        E.plot(FIT, **given)


def test_a_function_that_is_a_field_here():
    with pytest.raises(AttributeError, match=r"write fit\.terms"):
        E.terms(FIT)


def test_fits_of_one_formula_are_told_apart():
    others = [E.glm_nb(FORMULA, PATENT), FIT.update(offset="RDS / 9"), FIT.update(". ~ lgRD")]
    assert list(E.AIC(FIT, *others).index) == [
        f"{FORMULA} (poisson)",
        f"{FORMULA} (negbin)",
        f"{FORMULA} (poisson, offset = RDS / 9)",
        "Patents ~ lgRD",
    ]
    links = E.AIC(*(E.glm(CYCLES, E.Gamma(link), YARN) for link in ("log", "inverse")))
    assert list(links.index) == [f"{CYCLES} (log link)", f"{CYCLES} (inverse link)"]
    assert list(E.BIC(FIT, FIT).index) == [f"{FORMULA} (model 1)", f"{FORMULA} (model 2)"]


@pytest.mark.parametrize("table", [E.summary(FIT), E.anova(FIT, test="Chisq")], ids=["summary", "anova"])
def test_a_notebook_has_the_stars(table):
    html, text = table._repr_html_(), str(table)
    assert html.count(">***<") == sum(line.endswith("***") for line in text.splitlines()) > 0
    assert "Signif. codes" in html


def test_the_order_of_a_grid_is_the_familys(leafblotch):
    family, grid = E.extBinomialVarianceFamily(), {"l": [3, 2], "k": [2, 1.5]}
    with pytest.warns(E.EqlWarning, match="edge"):
        found = E.eql("resp ~ site", grid, family, data=leafblotch, subset="resp > 0", verbose=0)
    assert found.param.to_dict("list") == {"k": [1.5, 2, 1.5, 2], "l": [2, 2, 3, 3]}


def test_a_submodel_has_the_errors_of_the_whole_fit():
    fit = E.dglm("time ~ treat", "~ poison", data=E.datasets.load("poisons"))
    own = E.summary(fit.dispersion_fit)
    assert own.dispersion == 2
    assert np.allclose(own.coefficients, E.summary(fit).dispersion_summary.coefficients)


def test_a_familys_aic_needs_only_what_it_reads():
    for fit in (FIT, E.glm(CYCLES, E.Gamma, YARN)):
        assert fit.family.aic(fit.y, mu=E.fitted(fit), wt=1) + 2 * fit.rank == pytest.approx(fit.aic)


def test_fields_by_their_names_in_r():
    table = E.summary(FIT)
    assert (FIT["df.residual"], table["df"]) == (67, (3, 67, 3))
    assert table["coefficients"] is table.coefficients
    assert np.array([FIT, FIT], dtype=object).shape == (2,)
    assert not pd.api.types.is_list_like(FIT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIT["residuals"], r'residuals\(fit, "working"\)'),
        (lambda: FIT["df.resid"], "Did you mean 'df_residual'"),
        (lambda: E.summary(FIT)[4], "by its name"),
        (lambda: E.lm_influence(FIT)["pear.res"], "no field"),
        (lambda: E.formula(FIT), r"fit\.formula"),
        (lambda: E.predict(model=FIT), "missing a required argument: 'object'"),
        (lambda: E.model_matrix(FIT.terms, PATENT), r"model_matrix\(fit, newdata\)"),
        (lambda: E.model_frame(FORMULA, PATENT, subset="RDS < 1"), "in pandas"),
        (lambda: E.plot(FIT, las=np.array([1, 2])), "las must be"),
    ],
)
def test_no_habit_ends_in_a_bare_error(call, message):
    with pytest.raises(E.EqlError, match=message):
        call()


def test_labels_reach_only_the_plots_own_axes(close_figures):
    import matplotlib.pyplot as plt

    axes = plt.subplots(3)[1]
    E.plot(FIT, [1, 2], ylab="r", ax=axes[:2])
    E.boxcox(CYCLES, np.linspace(-1, 1, 5), False, data=YARN, main="not drawn")
    assert [ax.get_ylabel() for ax in axes] == ["r", "r", ""]
    assert axes[2].get_title() == ""


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
def test_a_tree_and_a_mixture_have_rows_and_columns():
    table = E.datasets.load("simulated_tree_shares").head(150).assign(w=np.tile([1, 2], 75))
    table.loc[3, "age"] = np.nan
    whole, plain = table.drop(index=3), E.betareg("y ~ x", table.drop(index=3), weights="w")
    tree = E.betatree("y ~ x", "~ age", table, weights="w", maxdepth=2)
    mixture = E.betamix("y ~ x | 1 | age", table, k=2, weights="w", nstart=1, seed=1)
    for fit in (tree, mixture):
        assert np.array_equal(E.model_frame(fit), whole[["y", "x", "age", "w"]])
        assert E.weights(fit).equals(whole.w.astype(float))
        assert E.model_matrix(fit).equals(E.model_matrix(plain))
        assert E.model_matrix(fit, whole).equals(E.model_matrix(plain))
        assert E.AIC(fit, plain).AIC.tolist() == [fit.AIC(), plain.AIC()]


def test_a_profile_has_terms_and_levels():
    found = E.eql("cycles ~ x1 + factor(x2)", data=YARN)
    assert (found.terms.term_labels, found.xlevels) == (
        ["x1", "factor(x2)"],
        {"factor(x2)": ["-1", "0", "1"]},
    )


def test_default_intervals_have_the_rows_of_coef():
    fit = E.dglm("time ~ treat", "~ poison", data=E.datasets.load("poisons"))
    assert np.allclose(E.confint_default(fit).mean(axis=1), E.coef(fit))


def test_a_score_interval_does_not_end_where_the_means_overflow():
    """As the second mean grows, the statistic rises only to (1/2 + 1/8) × 2² / φ."""
    table = {"g": list("aaaaaaaabb"), "y": [0.1, 0.2, 0.1, 0.5, 2.3, 0.05, 0.3, 0.9, 0.2, 1.4]}
    fit = E.glm("y ~ g", E.Gamma("log"), table)
    assert 2.5 / E.summary(fit).dispersion < 3.84
    with pytest.warns(E.EqlWarning, match="score statistic never reaches"):
        assert E.confint(fit, "gb", test="Rao").iloc[0, 1] == np.inf
