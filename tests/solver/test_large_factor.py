"""A factor that is eliminated from X'WX gives what the dense equations give, and never needs their memory."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy.formula import build_design
from eqlpy.solver.elimination import Eliminated

LEVELS = 210


def postcodes(seed=0, levels=LEVELS, n=1500):
    """Every level has two rows or more. `region` and `density` depend on the level alone."""
    rng = np.random.default_rng(seed)
    code = np.r_[np.arange(levels), np.arange(levels), rng.integers(levels, size=n - 2 * levels)]
    d = pd.DataFrame(
        {"x": rng.normal(size=n), "w": rng.uniform(0.5, 2, n), "year": rng.integers(2010, 2020, n)}
    )
    d["g"], d["h"] = [f"p{i:05}" for i in code], rng.choice(list("abc"), n)
    d["region"] = rng.choice(list("NESW"), levels)[code]
    d["district"] = (code // 3).astype(str)
    d["density"] = rng.lognormal(size=levels)[code]
    mu = np.exp(1.5 + rng.normal(0, 0.6, levels)[code] + 0.3 * d.x + 0.2 * (d.h == "b"))
    d["y"] = rng.gamma(4 * mu**0.4, mu**0.6 / 4)
    d["count"] = rng.negative_binomial(4, 4 / (4 + 4 * mu))
    d["gaps"] = np.where(
        np.isin(code, [0, 7, 90]), 0, d.w
    )  # the baseline and two other levels have no weight
    d["none"] = d["count"] * ~np.isin(code, [0, 5, 33])  # the baseline and two other levels have only zeros
    return d


@pytest.fixture
def both(monkeypatch):
    """Return what a function gives with the factor eliminated, and with dense equations."""

    def run(function):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            ours, count = function(), len(said)
            with monkeypatch.context() as patch:
                patch.setattr("eqlpy.matrix.large_factor.MANY_LEVELS", 10**9)
                dense = function()
        assert len(said) == 2 * count, [str(each.message) for each in said]
        return ours, dense

    return run


def close(ours, dense, rtol=1e-7):
    ours, dense = np.asarray(ours, dtype=float), np.asarray(dense, dtype=float)
    assert_allclose(ours, dense, rtol=rtol, atol=rtol * 1e-2 * np.nanmax(np.abs(dense), initial=0))


DESIGNS = [
    ("x + g + h", {}),
    ("g", {}),
    ("0 + g", {}),
    ("0 + h + x + g", {}),
    ("region + density + g + x", {}),
    ("g + region + x + density", {}),
    ("region * h + g", {"contrasts": {"g": "contr.SAS"}}),
    ("x + I(2 * x) + g", {"weights": "gaps"}),
    ("x + g + h", {"contrasts": {"g": "contr.sum"}}),
    ("region + g + density + x", {"contrasts": {"g": "contr.sum"}}),
    ("g + x", {"contrasts": {"g": "contr.sum"}, "weights": "gaps"}),
    ("year + I(year^2) + g", {"weights": "w"}),
    ("h + g:w", {}),
    ("h + w + g:w", {"contrasts": {"g": "contr.sum"}}),
    ("district + g", {"contrasts": {"district": "contr.sum"}}),
    ("g:h + x", {}),
]


@pytest.mark.parametrize(("right", "options"), DESIGNS)
def test_a_fit_and_its_tools(both, right, options):
    d = postcodes(n=4000 if ":h" in right else 1500)

    def run():
        fit = E.glm(f"y ~ {right}", E.Gamma("log"), d, **options)
        new = d.iloc[1:40:3]
        values = [
            fit.iter,
            fit.coefficients,
            fit.deviance,
            fit.summary().coefficients.iloc[:, :3],
            fit.vcov(),
        ]
        values += [fit.summary(vcov=type).coefficients.iloc[:, 1] for type in ("observed", "HC1")]
        values += [fit.hatvalues(), fit.cooks_distance(), fit.vcov(type="HC0"), E.tidy(fit).std_error]
        values += [fit.predict(new, se_fit=True), fit.predict(new, "terms", True, vcov="HC0")]
        return fit, values

    (fit, ours), (plain, dense) = both(run)
    assert isinstance(fit.solution.triangle, Eliminated)
    assert not isinstance(plain.solution.triangle, Eliminated)
    for a, b in zip(ours, dense, strict=True):
        close(a, b, 1e-6 if "year" in right else 1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_aliasing_follows_the_order_of_the_columns(both, seed):
    rng, d = np.random.default_rng(seed), postcodes(seed, n=700)
    terms = rng.permutation(["g", "region", "density", "x", "I(x + density)", "h", "I(g < 'p00100')"])
    options = {"contrasts": {"g": rng.choice(["contr.treatment", "contr.sum", "contr.SAS"])}}
    d["w"] *= ~d.g.isin(rng.choice(d.g, seed % 4))
    formula = f"log(y) ~ {seed % 3 % 2} + {' + '.join(terms)}"
    ours, dense = both(lambda: E.lm(formula, d, weights="w", **options))
    close(ours.coefficients, dense.coefficients)
    close(ours.anova(), dense.anova())
    close(ours.summary().r_squared, dense.summary().r_squared)


@pytest.mark.parametrize("contrast", ["contr.treatment", "contr.sum"])
def test_tests_of_the_whole_factor(both, contrast):
    d = postcodes(n=3000)

    def run():
        fit = E.lm("log(y) ~ x + g + h", d, contrasts={"g": contrast})
        names = fit.coefficients.index
        return [
            fit.drop1(test="F"),
            fit.summary(vcov="HC1").fstatistic,
            E.waldtest(fit.update(". ~ . - g"), fit, vcov="HC0"),
            E.linearHypothesis(fit, [f"{names[3]} = {names[9]}", "x = 0.3"], vcov="HC3"),
            E.linearHypothesis(fit, "x = 0.3", method="lr"),
        ]

    for a, b in zip(*both(run), strict=True):
        close(a, b)


PROFILES = {
    "eql": lambda f, d: E.eql(f"y ~ {f}", data=d, verbose=0),
    "reml": lambda f, d: E.eql(f"y ~ {f}", data=d, criterion="reml", verbose=0),
    "pseudo": lambda f, d: E.eql(f"y ~ {f}", data=d, criterion="pseudo", verbose=0),
    "tweedie": lambda f, d: E.tweedie_profile(f"none ~ {f}", data=d),
    "variance": lambda f, d: E.estimate_variance(f"y ~ {f}", d),
    "variance with zeros": lambda f, d: E.estimate_variance(f"none ~ {f}", d),
    "boxcox": lambda f, d: E.boxcox(f"y ~ {f}", data=d),
}


@pytest.mark.parametrize("right", ["x + g", "region + year + I(year^2) + g"])
@pytest.mark.parametrize("name", PROFILES)
def test_profiles(both, name, right):
    d = postcodes()
    close(*both(lambda: PROFILES[name](right, d).confint()), 1e-5)


@pytest.mark.parametrize("response", ["count", "none"])
def test_counts_also_with_levels_of_zeros(both, response):
    d = postcodes()

    def run():
        fits = E.glm(f"{response} ~ x + g + h", E.poisson, d), E.glm_nb(f"{response} ~ x + g + h", d)
        values = [[fit.deviance, *fit.summary().coefficients.loc["x"].iloc[:2]] for fit in fits]
        return [*values, fits[1].theta, [fit.ending.separated for fit in fits], fits[0].confint("x")]

    for a, b in zip(*both(run), strict=True):
        close(a, b, 1e-6)


@pytest.mark.parametrize("right", ["x + g", "region + x + g", "x * g"])
@pytest.mark.parametrize("seed", range(2))
def test_a_baseline_of_zeros_is_seen_to_be_separated_however_far_it_has_run(right, seed):
    d = postcodes(seed, n=3000)
    d["first"] = (d["count"] + 1) * (d.g != "p00000")
    with pytest.warns(E.ConvergenceWarning, match="Separation"):
        fit = E.glm(f"first ~ {right}", E.poisson, d, control={"epsilon": 1e-15, "maxit": 40})
    others = E.glm(f"first ~ {right}", E.poisson, d[d.g != "p00000"])
    assert_allclose(fit.deviance, others.deviance, rtol=1e-9)
    assert fit.fitted_values[d.g == "p00000"].max() < 1e-11


@pytest.mark.parametrize("light", [[7], [3, 7, 50], [LEVELS - 1]])
@pytest.mark.parametrize("weight", [1e-8, 1e-14])
def test_sum_contrasts_beside_levels_of_next_to_no_weight(light, weight):
    """The means of the other levels, and their errors, do not depend on the contrasts."""
    d = postcodes()
    faint = d.g.isin([f"p{i:05}" for i in light])
    d["w"] *= np.where(faint, weight, 1)
    fit, plain = (
        E.lm("y ~ x + g", d, weights="w", contrasts={"g": c}) for c in ("contr.sum", "contr.treatment")
    )
    close(fit.hatvalues(), plain.hatvalues(), 1e-6)
    for vcov in (None, "HC0"):
        close(*(each.predict(d[~faint], se_fit=True, vcov=vcov) for each in (fit, plain)), 1e-6)
    last = [E.model_matrix(each)[d.g == "p00209"].to_numpy()[:1] for each in (fit, plain)]
    close(
        E.linear_combination(fit, last[0]).iloc[:, :2], E.linear_combination(plain, last[1]).iloc[:, :2], 1e-6
    )


def test_models_that_need_dense_equations_still_fit(both):
    d = postcodes().eval("share = y / (y + 5)")

    def run():
        fit = E.glm("y ~ x + g", E.Gamma("log"), d)
        return [
            E.coef(E.betareg("share ~ x + g", d)),
            E.coef(E.dglm("y ~ x + g", "~ h", E.Gamma("log"), data=d)),
            fit.dfbetas(),
            E.linear_combination(fit, "gp00003 - gp00004", method="profile"),
            E.link_test(fit),
            E.goodness_of_fit(E.glm("count ~ h + g", E.poisson, d), group=True),
        ]

    for a, b in zip(*both(run), strict=True):
        close(a, b, 1e-6)


def test_group_means_in_closed_form_at_100_000_levels():
    """Without other columns, a level's estimate is the log of its mean, with the variance φ/n."""
    rng, levels = np.random.default_rng(1), 100_000
    code = np.arange(3 * levels) % levels
    d = pd.DataFrame({"y": rng.gamma(20, size=len(code)), "g": pd.Categorical(code)})
    tracemalloc.start()
    fit = E.glm("y ~ g", E.Gamma("log"), d, control={"epsilon": 1e-12})
    summary, leverages = fit.summary(), fit.hatvalues()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    logs = np.log(d.y.groupby(code).mean().to_numpy())
    assert_allclose(fit.coefficients, np.r_[logs[0], logs[1:] - logs[0]], atol=1e-9)
    assert_allclose(
        summary.coefficients["Std. Error"].iloc[1:], np.sqrt(2 * summary.dispersion / 3), rtol=1e-9
    )
    assert_allclose(leverages, 1 / 3, rtol=1e-9)
    assert peak < 2e8


@pytest.fixture(scope="module")
def wide():
    d = postcodes(levels=12_000, n=40_000)
    return d, E.glm("y ~ x + g", E.Gamma("log"), d)


@pytest.mark.parametrize(
    "use",
    [
        lambda d, fit: fit.vcov(),
        lambda d, fit: fit.summary().cov_scaled,
        lambda d, fit: fit.summary(correlation=True),
        lambda d, fit: fit.dfbeta(),
        lambda d, fit: fit.influence_measures(),
        lambda d, fit: E.case_influence(fit),
        lambda d, fit: E.model_matrix(fit),
        lambda d, fit: E.dglm("y ~ x + g", "~ h", E.Gamma("log"), data=d),
        lambda d, fit: E.betareg("I(y / (y + 5)) ~ x + g", d),
    ],
)
def test_a_dense_matrix_that_will_not_fit_is_refused_with_its_size(wide, monkeypatch, use):
    monkeypatch.setattr("eqlpy.memory.free_memory", lambda: 1e9)
    with pytest.raises(
        E.InputError, match=r"dense matrix of [\d,]+ by 12,00\d numbers, which takes \d\.\d GB"
    ):
        use(*wide)


def test_a_summary_pickles_without_its_matrices(wide):
    stored = pickle.dumps(wide[1].summary())
    assert len(stored) < 1e7
    assert pickle.loads(stored).coefficients.shape == (12_001, 4)


def test_identifiers_and_a_second_large_factor_are_refused(wide):
    d = wide[0].assign(id=lambda d: d.index.astype(str), other=lambda d: d.g.to_numpy()[::-1])
    with pytest.raises(
        E.FormulaError, match=r"With factor\(id\), the model has 40,001 columns for 40,000 rows"
    ):
        E.lm("y ~ x + factor(id)", d)
    with pytest.raises(E.FormulaError, match="limit of 10,000 columns, beside one factor"):
        E.lm("y ~ g + other", d)


def test_cross_products_hold_the_blocks_of_the_dense_matrix():
    d = postcodes()
    X = build_design("y ~ h * x + g + region", d).X
    dense, large, size = X.toarray(), X.large, LEVELS
    gram, products = dense.T @ (dense * d.w.to_numpy()[:, None]), X.cross_products(d.w.to_numpy()[None])[0]
    assert_allclose(products[:-1, size:], gram[np.ix_(large.others, large.others)], atol=1e-9)
    assert_allclose(products[:-1, large.cells], gram[np.ix_(large.others, large.levels)], atol=1e-9)
    assert_allclose(products[-1, large.cells], np.diag(gram)[large.levels])


@pytest.mark.filterwarnings("ignore::eqlpy.errors.EqlWarning")
def test_partitions_that_each_lack_most_levels():
    dd = pytest.importorskip("dask.dataframe")
    d = postcodes(levels=12_000, n=30_000).sort_values("g", ignore_index=True)
    table = dd.from_pandas(d, npartitions=3).repartition(divisions=[0, 3, 10_000, len(d) - 1])
    for run in (
        lambda data: E.glm("y ~ region + x + g", E.Gamma("log"), data).summary(vcov="HC1").coefficients,
        lambda data: E.eql("y ~ x + g", [[1, 2]], do_smooth=False, verbose=0, data=data).eql,
    ):
        close(run(table), run(d))
